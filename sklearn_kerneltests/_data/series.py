"""From X to one series, with its dates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._utils.arrays import Array
from .dates import Dates, date_in_words
from .layout import Data, Layout
from .table import Table
from .timeline import ReadOptions, read_timeline


def read_series(X: Any, options: ReadOptions) -> tuple[Data, Dates | None]:
    """All of X but a column of dates, in time order, as one variable that keeps NaN in
    its gaps.
    """
    (whole,), layout, dates = read_timeline([Table(X, "X")], options)
    table = whole.without(layout.set_aside).read(allow_missing=options.omits)
    return Data([table], ["X"], layout, includes_gaps=options.includes), dates


def rows_as_passed(layout: Layout, rows: Sequence[int] | Array) -> Array:
    """The positions that these rows of the series have in the caller's X."""
    places = np.array(rows, dtype=np.intp)
    return places if layout.order is None else layout.order[places]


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
    labels = index[rows_as_passed(data.layout, rows)].tolist()
    return [f"{x:.10g}" if isinstance(x, float) else str(x) for x in labels]


def _counts_rows(index: Any) -> bool:
    return bool(np.array_equal(index, np.arange(len(index))))
