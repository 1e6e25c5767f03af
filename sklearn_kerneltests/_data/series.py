"""From X to one series, with its dates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .dates import Dates, find_dates, other_columns, season_dates
from .layout import Data, Layout
from .readers import ReadOptions
from .table import Table
from .time_index import date_in_words


def read_series(
    X: Any, options: ReadOptions, cycles: Sequence[str] = ()
) -> tuple[Data, Dates | None]:
    """All of X but a column of dates, as one variable that keeps NaN in its gaps.
    ``cycles`` are those of a season.
    """
    whole = Table(X, "X")
    dates = season_dates(whole, cycles) if cycles else find_dates(whole)
    table = other_columns(whole, dates).read(allow_missing=options.omits)
    layout = Layout(
        whole.n_rows,
        indexes={} if whole.index is None else {"X": whole.index},
        cycles=cycles,
        dates=dates.local if dates else None,
    )
    data = Data(
        [table],
        ["X"],
        layout,
        includes_gaps=options.includes,
        time_column=dates.position if dates else None,
    )
    return data, dates


def row_names(data: Data, rows: Sequence[int]) -> list[str] | None:
    """Those rows by their dates, or by an index that is not their positions."""
    index, dates = data.layout.indexes.get("X"), data.layout.dates
    is_period = type(index).__name__ == "PeriodIndex"
    if dates is not None and not is_period:
        return [
            f"row {row:,}" if np.isnat(dates[row]) else date_in_words(dates[row])
            for row in rows
        ]
    if index is None or (index.dtype.kind in "iu" and _counts_rows(index)):
        return None
    labels = index[list(rows)].tolist()
    return [f"{x:.10g}" if isinstance(x, float) else str(x) for x in labels]


def _counts_rows(index: Any) -> bool:
    return bool(np.array_equal(index, np.arange(len(index))))
