"""From X and its labels to samples that lie end to end."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._utils.arrays import Array
from .._utils.memory_limits import require_memory
from .dates import Dates
from .layout import Data, Design, most_missing, only_rows
from .readers import settle_gaps, target_table
from .table import Table, as_container
from .timeline import ReadOptions, read_timeline, require_same_rows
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
    by_column: bool = False,
) -> tuple[Data, Dates | None]:
    """X as one variable, its rows sorted by the labels in y and then in time; and the
    dates of those rows. ``by_column`` says that each column is to keep the rows that it
    has.
    """
    whole, target = _sample_tables(X, y, options.owner)
    _, layout, dates = read_timeline([whole], options)
    table = whole.without(layout.set_aside)
    labelled = target.read(any_labels=True, allow_missing=options.omits)
    rows = np.flatnonzero(labelled.complete)
    labels, codes = _sample_labels(y, labelled, rows)
    require_memory(
        3 * 8 * table.n_rows * (len(labels) - 2),
        f"Comparing {len(labels)} samples",
        "Merge some samples",
    )
    # Each row's place in the timeline. A pair stays together, at its first row's place.
    places = (
        np.arange(table.n_rows) if layout.order is None else np.argsort(layout.order)
    )
    order, sizes = rows[np.argsort(codes, kind="stable")], np.bincount(codes)
    if paired:
        if len(rows) < table.n_rows:
            raise ValueError(
                "With paired=True no label in y may be missing, since the labels say "
                "which rows make a pair. Restore them, or drop those pairs."
            )
        _check_pairs(
            labels, sizes, None if layout.units is None else layout.units[places[order]]
        )
        order = order.reshape(2, -1)[:, np.argsort(places[order[: sizes[0]]])].ravel()
    elif layout.order is not None:
        order = rows[np.lexsort([places[rows], codes])]
    variable = table.read(allow_missing=options.omits).take(order)
    if options.precomputed and table.n_columns == table.n_rows:
        variable = replace(variable, values=variable.values[:, order])
    layout = replace(
        layout,
        design=Design.PAIRED_SAMPLES if paired else Design.SAMPLES,
        n_rows=len(order),
        n_read=table.n_rows,
        sizes=tuple(sizes.tolist()),
        labels=labels,
        order=order,
        units=None if layout.units is None else layout.units[places[order]],
    )
    if dates is not None and layout.dates is not None:
        dates = dates.take(places[order])
        clock = dates.zone, dates.usual_offset(layout.segments[0])
        each = [dates.take(rows).on_clock(*clock).local for rows in layout.segments]
        layout = replace(layout, dates=np.concatenate(each))
    return _without_gaps(Data([variable], ["X"], layout), options, by_column), dates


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
            "that are missing in that sample."
        )
    if data.has_gaps or data.layout.n_rows == layout.n_rows:
        return data
    shares = (is_missing[rows].mean(axis=0) for rows in layout.segments)
    return replace(data, missing=list(zip(layout.sizes, shares)))


def _sample_tables(X: Any, y: Any, owner: str) -> tuple[Table, Table]:
    try:
        table = Table(X, "X")
        target = target_table(y, owner)
        require_same_rows(table, target)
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


def _check_pairs(labels: Array, sizes: Array, units: Array | None) -> None:
    if len(sizes) != 2 or sizes[0] != sizes[1]:
        found = dict(zip(labels.tolist(), sizes.tolist()))
        raise ValueError(
            f"paired=True needs two samples of one size; the sizes are {found}. "
            "Use paired=False, or drop the rows that have no partner."
        )
    if units is not None:
        first, second = units.reshape(2, -1)
        apart = (first != second) & (first >= 0) & (second >= 0)
        if apart.any():
            raise ValueError(
                "With paired=True both rows of a pair must be in one unit, but groups "
                f"puts those of pair {apart.argmax()} in two. Give both samples the "
                "same units, or use paired=False."
            )
