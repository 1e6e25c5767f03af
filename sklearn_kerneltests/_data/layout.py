"""What reading gives: the variables, the design, and how the rows lie in time.

``Data`` is the checked input of any test, and its ``Layout`` holds all that is known of
the rows but their values. The functions leave rows out, or lead back to the caller's.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from .._report.words import joined
from .._utils.arrays import Array, lazy, renumbered, slices_of
from .dates import date_in_words
from .variable import Variable


class Design(Enum):
    """What a row is, which decides what can be tested and which nulls apply."""

    #: All the variables at one time. The tests of dependence have these.
    JOINT = auto()
    #: y at one time, beside earlier values of the others, as in Granger's test.
    PAST = auto()
    #: One member of a sample. The samples lie end to end, for MMD.
    SAMPLES = auto()
    #: The same, where row i of the first sample belongs with row i of the second.
    PAIRED_SAMPLES = auto()


@dataclass(frozen=True, eq=False)
class Layout:
    """How the rows lie in time, in samples and in units."""

    n_rows: int
    #: The pandas index of each input that has one, by the input's name. It is whole,
    #: even if rows were left out.
    indexes: dict[str, Any] = field(default_factory=dict)
    design: Design = Design.JOINT
    #: The length and the label of each sample, if the design has samples.
    sizes: tuple[int, ...] = ()
    labels: Array | None = None
    #: Each row's position in X, if they were sorted in time or into samples. A gap has
    #: -1.
    order: Array | None = None
    #: Each row's unit, from 0 on, if there are units; and whether those are too few
    #: for sign flips, and so lie end to end as one series.
    units: Array | None = None
    are_units_few: bool = False
    #: The rows of the input, if some have been left out since.
    n_read: int | None = None
    #: Each row's date by the local clock, and the cycles of a season that samples lose.
    dates: Array | None = None
    cycles: Sequence[str] = ()
    #: The time from one row to the next, such as "month", if the test counts steps.
    step: str = "row"
    #: The positions of X's columns that are not tested: the time, the units and ids.
    set_aside: Sequence[int] = ()
    #: The ids among those.
    ids: Sequence[int] = ()
    #: What reading did to the rows, in sentences for the summary.
    notes: Sequence[str] = ()

    @property
    def compares_samples(self) -> bool:
        return self.design in (Design.SAMPLES, Design.PAIRED_SAMPLES)

    @lazy
    def segments(self) -> list[slice]:
        """The rows of each separate series."""
        return slices_of(self.sizes or [self.n_rows])

    @property
    def has_unit(self) -> Array:
        """Whether each row has its unit. If there are no units, every row counts."""
        return np.ones(self.n_rows, bool) if self.units is None else self.units >= 0

    @property
    def n_units(self) -> int:
        return 0 if self.units is None else int(self.units.max(initial=-1)) + 1

    @property
    def typical_unit_size(self) -> int:
        """How many rows the median row's unit has."""
        assert self.units is not None
        return int(np.median(np.bincount(self.units)[self.units]))

    def only(self, kept: Array) -> "Layout":
        """Return the layout of the rows for which ``kept`` holds."""
        sizes = [int(kept[rows].sum()) for rows in self.segments]
        return replace(
            self,
            n_rows=sum(sizes),
            n_read=self.n_read or self.n_rows,
            sizes=tuple(sizes) if self.compares_samples else (),
            order=None if self.order is None else self.order[kept],
            dates=None if self.dates is None else self.dates[kept],
            units=None if self.units is None else renumbered(self.units[kept]),
        )


class Series(NamedTuple):
    """The variables with every row in its place in time, and NaN in their gaps."""

    #: The given columns, if there are any, come last.
    variables: list[Variable]
    layout: Layout
    #: Whether each keeps its own gaps in the test.
    keeps_gaps: bool


@dataclass(frozen=True, eq=False)
class Data:
    """The checked input of a test. With ``has_y``, the last variable is y."""

    variables: list[Variable]
    names: list
    layout: Layout
    has_y: bool = False
    #: The columns that a conditional test allows for.
    given: Variable | None = None
    #: If the variables were made of lags: the user's columns behind x, y and the given.
    sources: list[tuple] | None = None
    #: And those lags.
    past: Array | None = None
    #: Whether those were left to the package, so that each is a test of its own.
    scans_past: bool = False
    #: What the variables were made from, before any row was lagged or left out.
    series: Series | None = None
    #: Whether prewhitening has been done.
    are_innovations: bool = False
    #: If samples lost rows: each one's rows as they were passed, and its share of
    #: missing values in each column.
    missing: list[tuple[int, Array]] | None = None
    #: Whether samples still hold NaN, and so are tested in parts; and whether their
    #: shares of missing values are among those.
    has_gaps: bool = False
    includes_gaps: bool = False


def complete_rows(variables: Sequence[Variable], n_rows: int) -> Array:
    """Return whether each row is present in all of the variables."""
    complete = np.ones(n_rows, dtype=bool)
    for variable in variables:
        if variable.present is not None:
            complete &= variable.present
    return complete


def only_rows(data: Data, kept: Array) -> Data:
    """Return the data as if the other rows had never been passed."""
    if kept.all():
        return data
    require_rows(kept, data.variables)
    variables = [variable.only(kept) for variable in data.variables]
    return replace(data, variables=variables, layout=data.layout.only(kept))


def require_rows(kept: Array, variables: Sequence[Variable]) -> None:
    """Raise an error that names the emptiest columns, unless 2 rows or more are
    kept.
    """
    if kept.sum() >= 2:
        return
    names = " and ".join(variable.name for variable in variables)
    raise ValueError(
        f"Only {kept.sum()} of the {len(kept)} rows of {names} have no missing value, "
        f"and a test needs at least 2.{most_missing(variables)} Drop the columns that "
        "are mostly missing, and check that dated series have dates in common."
    )


def most_missing(variables: Sequence[Variable]) -> str:
    """Return a sentence, after a space, that names the columns with the most NaN; or
    nothing if the variables hold none.
    """
    counts = {
        variable.where(j): count
        for variable in variables
        for j, count in enumerate(np.isnan(variable.values).sum(axis=0).tolist())
    }
    most = max(counts.values())
    ranked = sorted(counts.items(), key=lambda item: -item[1])
    parts = [
        f"{name} lacks {count:,} values" for name, count in ranked if 2 * count > most
    ]
    return f" {joined(parts)}." if parts else ""


def rows_of_units(units: Array) -> list[Array]:
    """Return each unit's rows, in their order."""
    return np.split(np.argsort(units, kind="stable"), np.bincount(units).cumsum()[:-1])


def with_like_gaps(values: Array) -> Iterator[tuple[list[int], Array]]:
    """Yield the positions of each set of columns that lack the same rows, and which
    rows they have. Columns with under 2 rows are left out.
    """
    present = ~np.isnan(values.T)
    alike: dict[bytes, list[int]] = {}
    for j, rows in enumerate(present):
        alike.setdefault(rows.tobytes(), []).append(j)
    for positions in alike.values():
        if present[positions[0]].sum() >= 2:
            yield positions, present[positions[0]]


def rows_as_passed(layout: Layout, rows: Sequence[int] | Array) -> Array:
    """Return the positions that these rows of the series have in the caller's X."""
    places = np.array(rows, dtype=np.intp)
    return places if layout.order is None else layout.order[places]


def row_names(data: Data, rows: Sequence[int]) -> list[str] | None:
    """Return the names of these rows: their dates, or their labels in an index that is
    not just their positions. Return None if they have neither.
    """
    index, dates = data.layout.indexes.get("X"), data.layout.dates
    if dates is not None and type(index).__name__ != "PeriodIndex":
        return [
            f"row {i:,}" if np.isnat(dates[i]) else date_in_words(dates[i])
            for i in rows
        ]
    has_numbers = index is not None and index.dtype.kind in "iu"
    if index is None or (has_numbers and np.array_equal(index, range(len(index)))):
        return None
    labels = index[rows_as_passed(data.layout, rows)].tolist()
    return [f"{x:.10g}" if isinstance(x, float) else str(x) for x in labels]


def later_rows(lag: int, n: int, units: Array | None) -> Array:
    """Return the row that lies ``lag`` after each one, wrapping around within its
    unit.
    """
    if units is None:
        return (np.arange(n) + lag) % n
    by_unit, sizes = np.argsort(units, kind="stable"), np.bincount(units)
    starts, lengths = np.repeat(sizes.cumsum() - sizes, sizes), np.repeat(sizes, sizes)
    order = np.empty_like(by_unit)
    order[by_unit] = by_unit[starts + (np.arange(n) - starts + lag) % lengths]
    return order
