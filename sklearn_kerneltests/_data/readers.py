"""The readers that turn X, y and ``groups`` into ``Data``, one for each design.

Each reader puts its tables on the timeline, reads them into variables that may hold
NaN, and then settles those gaps. Rows are left out, and never imputed.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._report.words import column_in_words
from .._utils.arrays import Array, listed, slices_of
from .._utils.parallel import require_memory
from .dates import Dates, find_dates, years_in
from .layout import (
    Data,
    Design,
    Layout,
    Series,
    complete_rows,
    most_missing,
    only_rows,
    require_rows,
)
from .past import with_past
from .table import Table
from .timeline import (
    ReadOptions,
    once_in_each_unit,
    read_timeline,
    require_same_rows,
    unit_codes,
    unit_table,
)
from .variable import MAX_CLASSES, Variable, sorting_column

#: The name of the variable that holds the given columns.
GIVEN = "the given columns"
_POOL = "To compare samples a and b, call fit(*pool_samples(a, b)) or mmd_test(a, b)."


def read_pair(
    X: Any,
    y: Any,
    options: ReadOptions,
    given: Any = None,
    lags: Sequence[int] | None = None,
) -> Data:
    """Read X as one variable and y as another, with X's columns ``given`` set apart.

    With ``lags``, in rising order, it is X's past against y's present, given the past
    of y and of the given columns. An empty list of them lets the data choose. Rows that
    lack some of that past, at the start of a series or after a gap, are left out.
    """
    tables = [Table(X, "X"), target_table(y, options.owner)]
    (table, target), layout, _ = read_timeline(tables, options)
    others, positions = split_given(table, given, layout.set_aside)
    x = table.take(others) if positions else table.without(layout.set_aside)
    data = _read([x, target], layout, options)
    if positions:
        z = table.take(positions).read(allow_missing=options.omits)
        data.variables.append(replace(z, name=GIVEN))
    return _settled(data, options, lags, has_given=True)


def read_three(
    x: Any, y: Any, z: Any, options: ReadOptions, names: Sequence[str] = ("x", "y", "z")
) -> Data:
    """Read x, y and the given columns z, each from a container of its own. z may be
    None.
    """
    is_empty = z is None or getattr(z, "shape", ())[1:] == (0,)
    inputs = zip([x, y] if is_empty else [x, y, z], names)
    tables = [Table(container, name, allow_1d=True) for container, name in inputs]
    tables, layout, _ = read_timeline(tables, options)
    tables[0] = tables[0].without(layout.set_aside)
    return _settled(_read(tables, layout, options), options, has_given=True)


def read_one(X: Any, options: ReadOptions) -> Data:
    """Read all of X as the only variable."""
    (table,), layout, _ = read_timeline([Table(X, "X")], options)
    return _settled(_read([table.without(layout.set_aside)], layout, options), options)


def read_series(X: Any, options: ReadOptions) -> tuple[Data, Dates | None]:
    """Read all of X as one variable, with NaN left in its gaps. Return the data, and
    the dates of its rows.

    All of X is a series, so a column of years is its time if no unit has a year twice.
    Otherwise it may be anything, such as a car's model year.
    """

    def find(table: Table) -> Dates | None:
        if (dates := find_dates(table)) or not (years := years_in(table)):
            return dates
        named, _ = unit_table(table, options, None)
        units = np.zeros(table.n_rows, np.intp)
        if named is not None:
            units = unit_codes(named, allow_missing=True)
        return years if once_in_each_unit(years.local.view(np.int64), units) else None

    (whole,), layout, dates = read_timeline([Table(X, "X")], options, find)
    table = whole.without(layout.set_aside).read(allow_missing=options.omits)
    return Data([table], ["X"], layout, includes_gaps=options.includes), dates


def read_variables(
    X: Any, y: Any, groups_of_columns: Any, options: ReadOptions
) -> Data:
    """Read groups of the columns of X as variables, or for None each column; and y, if
    given, as the last. A variable is named by its column, or by a tuple of them.
    """
    tables = [Table(X, "X"), *([] if y is None else [target_table(y, options.owner)])]
    (table, *targets), layout, _ = read_timeline(tables, options)
    groups = _groups_of_columns(table, groups_of_columns, layout.set_aside)
    names: list[Any] = [tuple(table.columns[j] for j in group) for group in groups]
    names = [name[0] if len(name) == 1 else name for name in names]
    variables = []
    if used := [j for group in groups for j in group]:  # The others may hold anything.
        whole = table.take(used).read(allow_missing=options.omits)
        for name, own in zip(names, slices_of(list(map(len, groups)))):
            positions = list(range(own.start, own.stop))
            variables.append(whole.select(positions, f"variable {name!r}"))
    last = _read(targets, layout, options)
    data = Data(variables + last.variables, names + last.names, layout, y is not None)
    return _settled(data, options)


def _groups_of_columns(
    table: Table, asked: Any, set_aside: Sequence[int]
) -> list[list[int]]:
    """Return the positions of each variable's columns, from the parameter
    ``variables``.
    """
    if asked is None:
        return [[j] for j in range(table.n_columns) if j not in set_aside]
    if isinstance(asked, str | dict) or not np.iterable(asked):
        raise TypeError(
            "variables must be None or a list of column groups, such as "
            f"[[0, 1], 'price', slice(3, None)]; got {asked!r}."
        )
    groups = [table.positions_of(group, "variables") for group in asked]
    counts = np.bincount([j for group in groups for j in group], minlength=1)
    if counts.max() > 1:
        raise ValueError(
            f"The variables overlap: column {table.columns[counts.argmax()]!r} is "
            "listed more than once. Put each column in one variable at most."
        )
    return groups


def target_table(y: Any, owner: str) -> Table:
    if y is None:
        raise ValueError(f"{owner} requires y to be passed, but the target y is None.")
    return Table(y, "y", allow_1d=True)


def split_given(
    table: Table, given: Any, set_aside: Sequence[int]
) -> tuple[list[int], list[int]]:
    """Return the positions of the columns to test, and of those that ``given`` names.
    Those that are ``set_aside`` may be given, and are tested only if nothing else is
    left.
    """
    parts = [] if given is None else listed(given)
    if len(parts) == table.n_rows > table.n_columns:
        raise ValueError(
            "given names columns of X; it got a value for each row. Put those in X as "
            "a column, or call conditional_hsic_test(x, y, z)."
        )
    positions = {j for part in parts for j in table.positions_of(part, "given")}
    if not (others := [j for j in range(table.n_columns) if j not in positions]):
        raise ValueError(
            f"given={given!r} takes all of the {table.n_columns} feature(s) of X, so "
            "none is left to test. Put the columns to test in X as well."
        )
    return [j for j in others if j not in set_aside] or others, sorted(positions)


def _read(tables: list[Table], layout: Layout, options: ReadOptions) -> Data:
    """Read each table as a variable, which may still hold NaN. A second one is y, and a
    third holds the given columns. A table of one named column takes that name.
    """
    variables = [table.read(allow_missing=options.omits) for table in tables]
    names = [
        t.columns[0] if t.n_columns == 1 and isinstance(t.columns, list) else t.name
        for t in tables[:2]
    ]
    return Data(variables, names, layout, has_y=len(tables) > 1)


def with_series(
    data: Data, variables: list[Variable], layout: Layout, **fields: Any
) -> Data:
    """Return the data as if these had been its series. ``fields`` are any more to
    replace.
    """
    assert data.series is not None
    whole = replace(data, variables=variables, layout=layout, given=None, **fields)
    options = ReadOptions("", keeps_gaps=data.series.keeps_gaps)
    lags = None if data.past is None else [] if data.scans_past else data.past.tolist()
    return _settled(whole, options, lags, has_given=data.given is not None)


def _settled(
    whole: Data,
    options: ReadOptions,
    lags: Sequence[int] | None = None,
    has_given: bool = False,
) -> Data:
    """Return the rows that a test takes, which remember the series that they came from.
    With ``has_given``, a third variable, if there is one, is set apart as the given
    columns.
    """
    series = Series(whole.variables, whole.layout, options.keeps_gaps)
    data = _settle_gaps(whole if lags is None else with_past(whole, lags), options)
    if has_given and len(data.variables) > 2:
        data = replace(data, variables=data.variables[:2], given=data.variables[2])
    return replace(data, series=series)


def _settle_gaps(data: Data, options: ReadOptions) -> Data:
    """Return the data with no NaN left in any variable, and no row that lacks its
    unit.
    """
    whole, layout = data.variables, data.layout
    if layout.units is None and not any(np.isnan(v.values).any() for v in whole):
        return data
    data = replace(data, variables=[variable.without_gaps() for variable in whole])
    kept = _usable(complete_rows(data.variables, layout.n_rows), layout)
    if options.precomputed and not kept.all():
        raise ValueError(
            "Rows with missing values cannot be left out of a precomputed kernel. Drop "
            "them, and the same columns of the matrix, before the test."
        )
    if options.keeps_gaps:
        for variable in whole:
            require_rows(variable.complete, [variable])
        kept = layout.has_unit
    require_rows(kept, whole)
    # Even if all rows here stay, a unit may have had only rows with no sample label.
    return replace(only_rows(data, kept), layout=layout.only(kept))


def _usable(kept: Array, layout: Layout) -> Array:
    """Return a mask of the ``kept`` rows that have their unit. Of paired samples, a
    pair is kept or dropped as a whole.
    """
    n_together = 2 if layout.design is Design.PAIRED_SAMPLES else 1
    members = (kept & layout.has_unit).reshape(n_together, -1)
    return np.tile(members.all(axis=0), n_together)


def read_samples(
    X: Any,
    y: Any,
    options: ReadOptions,
    *,
    paired: bool = False,
    by_column: bool = False,
) -> tuple[Data, Dates | None]:
    """Read X as one variable, its rows sorted by the labels in y and then in time.
    Return the data, and the dates of those rows. ``by_column`` says that each column is
    to keep the rows that it has.
    """
    whole, labels, codes = _labelled(X, y, options)
    _, layout, dates = read_timeline([whole], options)
    rows, sizes = np.flatnonzero(codes >= 0), np.bincount(codes[codes >= 0])
    # Each row's place in the timeline.
    places = np.arange(len(codes)) if layout.order is None else np.argsort(layout.order)
    units = None if layout.units is None else layout.units[places]
    if paired:  # A pair stays together, at its first row's place.
        pairs = _pairs(codes, dict(zip(labels.tolist(), sizes.tolist())), units)
        order = pairs[:, np.argsort(places[pairs[0]])].ravel()
    else:
        order = rows[np.argsort(codes[rows] * len(codes) + places[rows], kind="stable")]
    table = whole.without(layout.set_aside)
    variable = table.read(allow_missing=options.omits).take(order)
    if options.precomputed and table.n_columns == table.n_rows:
        variable = replace(variable, values=variable.values[:, order])
    # A null that the user chose says what the rows are, as dates and units do.
    is_open = options.finds_units and not (dates or paired or options.precomputed)
    is_open &= units is None
    j = sorting_column(variable, slices_of(sizes)) if is_open else None
    if j is not None:
        keys = np.random.default_rng(0).random(len(order))
        shuffle = np.lexsort([keys, codes[order]])
        variable, order = variable.take(shuffle), order[shuffle]
        note = f"The rows are sorted by {column_in_words(variable.columns[j])}"
        layout = replace(layout, notes=[*layout.notes, f"{note}, and so no series."])
    layout = replace(
        layout,
        design=Design.PAIRED_SAMPLES if paired else Design.SAMPLES,
        n_rows=len(order),
        n_read=whole.n_rows,
        sizes=tuple(sizes.tolist()),
        labels=labels,
        order=order,
        units=None if units is None else units[order],
    )
    if dates is not None and layout.dates is not None:  # All take the first's clock.
        dates = dates.take(places[order])
        clock = dates.zone, dates.usual_offset(layout.segments[0])
        each = [dates.take(rows).on_clock(*clock).local for rows in layout.segments]
        layout = replace(layout, dates=np.concatenate(each))
    return _settle_samples(Data([variable], ["X"], layout), options, by_column), dates


def _labelled(X: Any, y: Any, options: ReadOptions) -> tuple[Table, Array, Array]:
    """Return the table of X; the distinct labels in y, as the user wrote them; and each
    row's position among those, or -1 if it has none.
    """
    try:
        table, target = Table(X, "X"), target_table(y, options.owner)
        require_same_rows(table, target)
        if target.n_columns != 1:
            raise ValueError(f"y must be one column; got {target.n_columns} columns.")
    except MemoryError:
        raise
    except ValueError as error:  # All of these are what fit(a, b) would meet.
        raise ValueError(f"{error} {_POOL}") from None
    read = target.read(any_labels=True, allow_missing=options.omits)
    values, codes = read.values[read.complete, 0], np.full(len(read), -1)
    distinct, firsts, codes[read.complete] = np.unique(values, True, True)
    labels = target.column(0).entries[firsts]
    if read.levels[0] is not None:  # These have text in place of an enumeration.
        labels = read.levels[0][distinct.astype(int)]
    if 2 * len(labels) > len(values) > MAX_CLASSES:
        raise ValueError(
            f"y has {len(labels)} distinct values in {len(values)} rows, so it holds "
            f"measurements, not sample labels. To relate X to it, use HSICTest. {_POOL}"
        )
    if len(labels) < 2:
        raise ValueError(
            f"These rows hold {len(labels)} class, {labels.tolist()}, and a comparison "
            "needs two samples. If they are a cross-validation fold, build X and y "
            "with pool_samples, which puts every sample in every fold."
        )
    work = f"Comparing {len(labels)} samples"
    require_memory(3 * 8 * table.n_rows * (len(labels) - 2), work, "Merge some samples")
    return table, labels, codes


def _pairs(codes: Array, sizes: dict[Any, int], units: Array | None) -> Array:
    """Return the rows of each pair, of shape (2, n_pairs): the i-th of each sample."""
    if list(sizes.values()) != [len(codes) / 2] * 2:
        raise ValueError(
            "paired=True needs two samples of one size, and no label in y may be "
            f"missing; of {len(codes)} rows, the samples have {sizes}. Use "
            "paired=False, or drop the rows that have no partner."
        )
    pairs = np.argsort(codes, kind="stable").reshape(2, -1)
    if units is not None:
        first, second = units[pairs]
        if (apart := (first != second) & (first >= 0) & (second >= 0)).any():
            raise ValueError(
                "With paired=True both rows of a pair must be in one unit, but groups "
                f"puts those of pair {apart.argmax()} in two. Give both samples the "
                "same units, or use paired=False."
            )
    return pairs


def _settle_samples(whole: Data, options: ReadOptions, by_column: bool) -> Data:
    """Return the samples without their incomplete rows; unless those still have
    something to test, which is their other columns or the gaps themselves. Then it
    ``has_gaps``.
    """
    (variable,), layout = whole.variables, whole.layout
    is_missing = np.isnan(variable.values)
    has_use = options.includes | (by_column & ~is_missing.all(axis=1))
    if (is_missing.any(axis=1) & has_use).any() and not options.precomputed:
        data = only_rows(whole, _usable(layout.has_unit, layout))
        data = replace(data, has_gaps=True, includes_gaps=options.includes)
    else:
        data = _settle_gaps(whole, options)
    if 0 in data.layout.sizes:
        g, labels = data.layout.sizes.index(0), np.asarray(layout.labels).tolist()
        raise ValueError(
            f"Every row of sample {labels[g]!r} has a missing value, so nothing is "
            f"left to compare.{most_missing([variable.take(layout.segments[g])])} Drop "
            "the columns that are missing in that sample."
        )
    if data.has_gaps or data.layout.n_rows == layout.n_rows:
        return data
    shares = (is_missing[rows].mean(axis=0) for rows in layout.segments)
    return replace(data, missing=list(zip(layout.sizes, shares)))
