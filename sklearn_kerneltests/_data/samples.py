"""From X and its labels to samples that lie end to end."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._utils.arrays import Array
from .._utils.memory_limits import require_memory
from .dates import check_clocks, other_columns, season_dates
from .layout import Data, Design, Layout, most_missing, only_rows
from .readers import ReadOptions, read_layout, settle_gaps, target_table
from .table import Table, as_container
from .variable import Variable

_POOL = (
    "To compare two samples a and b, call fit(*pool_samples(a, b)) or mmd_test(a, b)."
)


def read_samples(
    X: Any,
    y: Any,
    options: ReadOptions,
    *,
    paired: bool = False,
    cycles: Sequence[str] = (),
    by_column: bool = False,
) -> Data:
    """X as one variable, its rows sorted by the labels in y and otherwise in order.

    ``cycles`` are those of a season. ``by_column`` says that each column is to keep the
    rows that it has.
    """
    whole, target = _sample_tables(X, y, options.owner)
    dates = season_dates(whole, cycles) if cycles else None
    table = other_columns(whole, dates)
    labelled = target.read(any_labels=True, allow_missing=options.omits)
    rows = np.flatnonzero(labelled.complete)
    labels, codes = _sample_labels(y, labelled, rows)
    require_memory(
        3 * 8 * table.n_rows * (len(labels) - 2),
        f"Comparing {len(labels)} samples",
        "Merge some samples",
    )
    order = rows[np.argsort(codes, kind="stable")]
    variable = table.read(allow_missing=options.omits).take(order)
    if options.precomputed and table.n_columns == table.n_rows:
        variable = replace(variable, values=variable.values[:, order])
    layout = read_layout([whole, target], options)
    layout = replace(
        layout,
        design=Design.PAIRED_SAMPLES if paired else Design.SAMPLES,
        n_rows=len(order),
        n_read=table.n_rows,
        sizes=tuple(np.bincount(codes).tolist()),
        labels=labels,
        order=order,
        units=None if layout.units is None else layout.units[order],
        cycles=cycles,
        dates=dates.local[order] if dates else None,
    )
    if dates:
        offsets = [dates.usual_offset(order[rows]) for rows in layout.segments]
        check_clocks(offsets, "The samples")
    if paired:
        if len(rows) < table.n_rows:
            raise ValueError(
                "With paired=True no label in y may be missing, since the labels say "
                "which rows make a pair. Restore them, or drop those pairs."
            )
        _check_pairs(layout)
    data = Data(
        [variable], ["X"], layout, time_column=dates.position if dates else None
    )
    return _without_gaps(data, options, by_column)


def _without_gaps(whole: Data, options: ReadOptions, by_column: bool) -> Data:
    """Unless rows that lack some values have others to test: then it ``has_gaps``."""
    if not options.omits:
        return whole
    (variable,), layout = whole.variables, whole.layout
    assert layout.labels is not None
    is_missing = np.isnan(variable.values)
    has_use = options.includes | (by_column & ~is_missing.all(axis=1))
    if (is_missing.any(axis=1) & has_use).any() and not options.precomputed:
        has_unit = (
            np.ones(layout.n_rows, bool) if layout.units is None else layout.units >= 0
        )
        if layout.design is Design.PAIRED_SAMPLES:
            has_unit = np.tile(has_unit.reshape(2, -1).all(axis=0), 2)
        data = only_rows(whole, has_unit)
        data = replace(data, has_gaps=True, includes_gaps=options.includes)
    else:
        data = settle_gaps(whole, options)
    if not min(data.layout.sizes):
        position = data.layout.sizes.index(0)
        empty, rows_of_it = layout.labels.tolist()[position], layout.segments[position]
        raise ValueError(
            f"Every row of sample {empty!r} has a missing value, so nothing is left to "
            f"compare.{most_missing([variable.take(rows_of_it)])} Drop the columns "
            "that are missing in that sample, or use kernel='adaptive', which tests "
            "each on the rows that it has."
        )
    if data.has_gaps or data.layout.n_rows == layout.n_rows:
        return data
    shares = (is_missing[rows].mean(axis=0) for rows in layout.segments)
    return replace(data, missing=list(zip(layout.sizes, shares)))


def _sample_tables(X: Any, y: Any, owner: str) -> tuple[Table, Table]:
    try:
        table = Table(X, "X")
        target = target_table(y, table, owner)
        if target.n_columns != 1:
            raise ValueError(
                f"y must be one column of labels; got {target.n_columns} columns."
            )
    except MemoryError:
        raise
    except ValueError as error:  # All of these are what fit(a, b) would meet.
        raise ValueError(f"{error} {_POOL}") from None
    return table, target


def _sample_labels(y: Any, variable: Variable, rows: Array) -> tuple[Array, Array]:
    """The distinct labels as the user wrote them, and each row's position in those."""
    values, (levels,) = variable.values[rows, 0], variable.levels
    _, firsts, codes = np.unique(values, return_index=True, return_inverse=True)
    labels = values[firsts]
    if not sparse.issparse(y):
        given = np.asarray(as_container(y, "y")).ravel()[rows[firsts]]
        labels = np.array(given.tolist()) if isinstance(y, list | tuple) else given
    if levels is not None and isinstance(levels[0], str):  # NumPy garbles enumerations.
        text = levels[values[firsts].astype(int)]
        labels = text.astype(object if labels.dtype == object else str)
    if 2 * len(labels) > len(values) > 20:
        raise ValueError(
            f"y has {len(labels)} distinct values in {len(values)} rows, so it holds "
            f"measurements, not sample labels. To relate X to it, use HSICTest. {_POOL}"
        )
    if not len(labels):
        raise ValueError("Every label in y is missing. Give each row its sample.")
    if len(labels) < 2:
        raise ValueError(
            f"These rows hold one sample only (1 class, {labels.tolist()[0]!r}), and a "
            "comparison needs two. If they are a cross-validation fold, build X and y "
            "with pool_samples, which puts every sample in every fold."
        )
    return labels, codes


def _check_pairs(layout: Layout) -> None:
    if layout.sizes != (layout.n_rows // 2,) * 2:
        sizes = dict(zip(np.asarray(layout.labels).tolist(), layout.sizes))
        raise ValueError(
            f"paired=True needs two samples of one size; the sizes are {sizes}. "
            "Use paired=False, or drop the rows that have no partner."
        )
    if layout.units is not None:
        first, second = layout.units.reshape(2, -1)
        apart = (first != second) & (first >= 0) & (second >= 0)
        if apart.any():
            raise ValueError(
                "With paired=True both rows of a pair must be in one unit, but groups "
                f"puts those of pair {apart.argmax()} in two. Give both samples the "
                "same units, or use paired=False."
            )
