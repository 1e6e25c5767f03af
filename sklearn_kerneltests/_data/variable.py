"""The rows of one variable, and what they show by themselves.

A ``Variable`` holds numbers and the codes of labels. It knows which of its columns are
classes, which values differ only by rounding, and whether its rows were arranged by
design: sorted, periodic, or in steps. A shift can leave such rows as they are, so they
call for another null.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import fft
from scipy.special import ndtri
from scipy.stats import rankdata

from .._utils.arrays import BLOCK, Array, Index, chunks, lazy, renumbered

#: Far beyond the reach of any bandwidth, and still safe to square and sum.
FAR = 1e100
#: Up to this many distinct whole numbers in y are class labels. It is part of the API.
MAX_CLASSES = 20
# So often a sorted sample is taken for a series, which costs it power but not its
# level.
_SERIES_LEVEL = 0.01
#: The columns of a variable that are searched for a period or for steps.
ORDER_COLUMNS = 64
# A column is periodic if its mean squared change over a period is under this fraction
# of that between unrelated rows. Higher sends smooth series to the weaker rotation.
# Series of fewer rows than the second repeat by chance, and so must match closer. Fewer
# spikes than the third line up by chance, and do not count.
_PERIOD_MISMATCH, _PERIOD_ROWS, _PERIOD_SPIKES = 0.05, 200, 3.9
# A step under noise is this many median absolute changes: about 5 standard deviations.
# Between steps, the changes must correlate below the second: -1/2 is noise, 0 a walk.
_STEP_JUMP, _STEP_NOISE_CORRELATION = 7.5, -0.35
# More runs of one row mean isolated events. Shared steps must have this z-score.
_STEP_SINGLE_ROWS, _STEP_Z = 0.4, 4.0
# A monotone column was sorted if its spacings are this ragged. Those of a sorted sample
# have 1/2. Lower takes growing totals for sorted rows.
_RAGGED_SPACINGS = 0.4
# So many rows are not in order by chance, and most series show within them that they
# are not sorted.
_HEAD = 32
# Values that differ only by rounding are at most so many steps of float64 apart, and so
# many times closer to each other than to any third.
_TWIN_ULPS, _TWIN_ISOLATION = 4, 100


@dataclass(frozen=True, eq=False)
class Variable:
    """One or more columns. ``values`` has shape (n, n_columns), and may be the caller's
    array: never write to it.

    A column for which ``is_label`` holds has class labels, of which only equality
    counts. ``levels`` gives the text behind the codes, where there was any.
    """

    name: str
    values: Array
    is_label: Array
    columns: tuple
    levels: tuple[Array | None, ...]
    #: If the variable has gaps: for each row of the data, whether ``values`` holds it.
    present: Array | None = None
    #: Whether the rows are known to be independent, so that any order is as likely.
    is_exchangeable: bool = False
    #: Whether ``values`` are as ``standardised`` would give them, which spares a copy.
    is_standardised: bool = False
    #: False if a search of its whole table showed it neither sorted nor periodic.
    may_be_arranged: bool = True

    @staticmethod
    def of(values: Array, is_label: Any = False, columns: Any = None) -> "Variable":
        """Wrap an array as a variable named X. Its labels have no text behind their
        codes.
        """
        width = values.shape[1]
        columns = tuple(range(width) if columns is None else columns)
        return Variable("X", values, np.full(width, is_label), columns, (None,) * width)

    def beside(self, *others: "Variable") -> "Variable":
        """Return a new variable with these columns, and then those of the others."""
        parts = self, *others
        values = np.hstack([part.values for part in parts])
        is_label = np.concatenate([part.is_label for part in parts])
        columns = tuple(column for part in parts for column in part.columns)
        levels = tuple(level for part in parts for level in part.levels)
        return Variable(self.name, values, is_label, columns, levels)

    def with_points(self, points: Array) -> "Variable":
        """Return the same rows in other coordinates, which vary, near 0 and of order
        1.
        """
        count = points.shape[1]
        columns = self.columns if count == len(self.columns) else tuple(range(count))
        return replace(
            self,
            values=points,
            is_label=np.zeros(count, dtype=bool),
            columns=columns,
            levels=(None,) * count,
            is_standardised=True,
        )

    def __len__(self) -> int:
        return len(self.values)

    def where(self, position: int) -> str:
        """Name one of its columns, for the start of a message."""
        column = f"Column {self.columns[position]!r}"
        return column + f" of {self.name}" * (self.name.lower() != column.lower())

    def take(self, rows: Index) -> "Variable":
        return replace(self, values=self.values[rows])

    @property
    def complete(self) -> Array:
        """Whether each row is free of NaN."""
        return np.asarray(~np.isnan(self.values).any(axis=1))

    def without_gaps(self) -> "Variable":
        """Return the variable without the rows that hold a NaN. ``present`` then says
        where they were.
        """
        present = self.complete
        if present.all():
            return self
        return replace(self, values=self.values[present], present=present)

    def only(self, kept: Array) -> "Variable":
        """Return the variable on those rows of the data for which ``kept`` holds."""
        if self.present is None:
            return self.take(kept)
        present = None if self.present[kept].all() else self.present[kept]
        return replace(self, values=self.values[kept[self.present]], present=present)

    def select(self, positions: list[int], name: str) -> "Variable":
        """Return a new variable of some columns, which inherits nothing else."""
        columns = tuple(self.columns[j] for j in positions)
        levels = tuple(self.levels[j] for j in positions)
        values, is_label = self.values[:, positions], self.is_label[positions]
        return Variable(name, values, is_label, columns, levels)

    def column(self, position: int) -> "Variable":
        """Return one of its columns as a variable, with no copy."""
        if len(self.columns) == 1:  # So that what is known of it is kept.
            return self
        return replace(self, **self._fields_of(position))

    def split(self, are_exchangeable: Array | None = None) -> list["Variable"]:
        """Return each column as a variable of its own. One search of them all for an
        arrangement spares most of them their own.
        """
        suspects = _maybe_arranged(self.values).tolist()
        return [
            Variable(
                f"column {name!r}",
                **self._fields_of(j),
                is_exchangeable=are_exchangeable is not None
                and bool(are_exchangeable[j]),
                may_be_arranged=suspects[j],
            )
            for j, name in enumerate(self.columns)
        ]

    def _fields_of(self, position: int) -> dict[str, Any]:
        """Return the fields that have an entry for each column, cut to one column."""
        one = slice(position, position + 1)
        fields = {f: getattr(self, f)[one] for f in ("is_label", "columns", "levels")}
        return {"values": self.values[:, one], **fields}

    @lazy
    def varies(self) -> Array:
        """Whether each column has more than one value."""
        first = self.values[0]
        if (ends_differ := self.values[-1] != first).all():  # It saves a pass.
            return np.asarray(ends_differ)
        return np.asarray((self.values != first).any(axis=0))

    def codes(self, columns: Array) -> Array:
        """Return one integer for each distinct row of the given columns."""
        codes = np.zeros(len(self), dtype=np.intp)
        for j in np.flatnonzero(columns & self.varies):
            codes = renumbered(codes * len(self) + renumbered(self.values[:, j]))
        return codes

    @lazy
    def standardised(self) -> tuple[Array, float]:
        """(x - origin) / unit for the numeric columns that vary, and that one unit.

        The points have shape (n, n_numeric), lie near 0 and are of order 1. The origin
        is a data value and the unit a power of two, so no digit is lost at any offset
        or scale.
        """
        if self.is_standardised:
            return self.values, 1.0
        values = _columns(self.values, self.varies & ~self.is_label)
        if not values.size:
            return values, 1.0
        exponent = math.frexp(max(values.max(), -values.min()))[1]
        values = np.ldexp(values, -exponent, order="C")
        thinned = slice(None, None, max(1, len(values) // 200))
        sample = np.sort(values[thinned], axis=0)
        values -= sample[len(sample) // 2]
        sizes = np.sort(np.abs(values[thinned]).max(axis=1))
        sizes = sizes[sizes > 0]
        typical = sizes[len(sizes) // 2] if len(sizes) else np.abs(values).max()
        shrink = max(math.frexp(typical)[1] - 1, -1000, -1074 - exponent)
        shrink = min(shrink, 1023 - exponent)
        np.ldexp(values, -shrink, out=values)
        return values.clip(-FAR, FAR, out=values), math.ldexp(1, exponent + shrink)

    @lazy
    def arrangement(self) -> str | None:
        """How the rows were arranged by design: "sorted", "periodic", or None if
        not.
        """
        if not (self.may_be_arranged and self.varies.any()):
            return None
        values = _columns(self.values, self.varies)
        if _is_monotone(values) or _in_runs(values, self.is_label[self.varies]):
            return "sorted"
        blocks = chunks(min(values.shape[1], ORDER_COLUMNS), BLOCK / 4 / len(values))
        repeats = (_are_periodic(values[:, b], self.present).any() for b in blocks)
        return "periodic" if any(repeats) else None

    @lazy
    def period(self) -> int:
        """The period of a counter, such as the hour, or 0 for any other variable. A
        counter comes round to each of its values once in a cycle, and does so at least
        twice.
        """
        if self.arrangement != "periodic":
            return 0
        codes = self.codes(self.varies)
        period = int(codes.max()) + 1
        present = np.ones(len(self), bool) if self.present is None else self.present
        n_pairs = len(np.unique(codes * period + np.flatnonzero(present) % period))
        return period * (n_pairs == period <= len(present) / 2)

    @lazy
    def steps(self) -> list[Array]:
        """The rows on which a new level starts, for each column that keeps a level for
        runs of rows, as monthly values do when they are filled to days.
        """
        searched = np.flatnonzero(self.varies)[:ORDER_COLUMNS]
        found = (_step_rows(self.values[:, j], self.is_label[j]) for j in searched)
        times = None if self.present is None else np.flatnonzero(self.present)
        return [rows if times is None else times[rows] for rows in found if len(rows)]

    @property
    def without_rounding(self) -> "Variable":
        """The variable with values that differ only by rounding made equal, if rounding
        errors are most of what its rows differ by. Otherwise it is the variable itself.
        """
        return self._without_rounding or self

    @lazy
    def _without_rounding(self) -> "Variable | None":
        """The cached ``without_rounding``. None stands for the variable itself, since a
        reference cycle would keep its rows alive.
        """
        points, unit = self.standardised
        # float32 keeps seven digits, so larger differences are real.
        size = np.abs(self.values[:: len(self) // 16 + 1]).max()
        if not points.size or unit > 1e-6 * size:
            return None
        columns = [merge_rounding_twins(column) for column in self.values.T]
        merged = replace(self, values=np.column_stack(columns))
        points, real_unit = merged.standardised
        return merged if not points.size or real_unit > 10 * unit else None

    @property
    def with_classes(self) -> "Variable":
        """The variable with each column of a few whole numbers taken as class
        labels.
        """
        return self._with_classes or self

    @lazy
    def _with_classes(self) -> "Variable | None":
        marked = self.with_labels(np.array([_is_class_like(c) for c in self.values.T]))
        return None if marked is self else marked  # A cycle would keep the rows alive.

    @property
    def as_labels(self) -> "Variable":
        """The variable with every column taken as labels."""
        return self if self.is_label.all() else self._as_labels

    @lazy
    def _as_labels(self) -> "Variable":
        return replace(self, is_label=np.ones_like(self.is_label))

    def with_labels(self, is_label: Array) -> "Variable":
        """Return the variable with these columns taken as labels too."""
        if not (is_label & ~self.is_label).any():
            return self
        return replace(self, is_label=self.is_label | is_label)


def _columns(values: Array, kept: Array) -> Array:
    """Return the columns that are ``kept``, with no copy if all are."""
    return values if kept.all() else values[:, kept]


def _is_class_like(column: Array) -> bool:
    """Return whether a column holds up to 20 distinct whole numbers, some repeated."""
    head = column[:256]
    if (head != np.round(head)).any() or len(np.unique(head)) > MAX_CLASSES:
        return False
    distinct = np.unique(column)
    whole = bool((distinct == np.round(distinct)).all())
    return whole and len(distinct) <= min(MAX_CLASSES, len(column) - 1)


def thins_out(column: Array) -> bool:
    """Return whether four or more distinct values get rare towards the highest, as
    counts do: the highest quarter of them have under a third of an even share of the
    rows.
    """
    sizes = np.unique(column, return_counts=True)[1]
    return bool(len(sizes) > 3 and 3 * sizes[-len(sizes) // 4 :].mean() < sizes.mean())


def merge_rounding_twins(column: Array) -> Array:
    """Return the column with each two ``rounding_twins`` made one."""
    values, codes = np.unique(column, return_inverse=True)
    twins = rounding_twins(values)
    values[twins + 1] = values[twins]
    return values[codes]


def rounding_twins(values: Array) -> Array:
    """Return, among distinct values in rising order, the position of each that differs
    from the next only by how it was stored, such as 9.99 in 32 and in 64 bits.

    The one must be the other's rounding to float32, or within the few steps of float64
    that arithmetic leaves, as between 0.1 + 0.2 and 0.3. And the two must be far closer
    to each other than to any third value, or they are neighbours on a fine scale.
    """
    with np.errstate(over="ignore"):
        gaps = np.concatenate([[np.inf], np.diff(values), [np.inf]])
        is_isolated = gaps[1:-1] < np.minimum(gaps[:-2], gaps[2:]) / _TWIN_ISOLATION
        (places,) = np.nonzero(is_isolated)
        low, high = values[places], values[places + 1]
        is_rounded = (low.astype("f4") == high) | (high.astype("f4") == low)
        is_error = high - low <= _TWIN_ULPS * np.spacing(np.abs(low))
    # Whole numbers, such as timestamps, are stored exactly and mean what they say.
    are_whole = (low % 1 == 0) & (high % 1 == 0)
    return places[(is_rounded | is_error) & ~are_whole]


def _maybe_arranged(values: Array) -> Array:
    """Return whether each column of an (n, d) array may be sorted or periodic. False
    means that it surely is not.
    """
    in_runs = 2 * (values[1:] != values[:-1]).sum(axis=0) < len(values)
    return _are_monotone(values[:_HEAD]) | in_runs | _are_periodic(values)


def _are_monotone(values: Array) -> Array:
    rises, falls = values[1:] > values[:-1], values[1:] < values[:-1]
    return np.asarray(~(rises.any(axis=0) & falls.any(axis=0)))


def _is_monotone(values: Array) -> bool:
    """Return whether all the columns are monotone, or any one that has more than a few
    events.
    """
    found = _are_monotone(values[:_HEAD])
    found[found] = _are_monotone(values[:, found])
    moves = values[len(values) // 4] != values[-1 - len(values) // 4]
    return bool(found.all() or (len(values) >= _HEAD and (found & moves).any()))


def is_sorted_sample(column: Array, *, or_grid: bool = True) -> bool:
    """Return whether a monotone column is as ragged as independent rows that were
    sorted, and not as smooth as a total that grows. Neighbouring spacings d of a sorted
    sample are independent exponentials, so |d' - d| / (d' + d) is uniform, and ties
    raise it.

    With ``or_grid`` a grid, such as a geometric one, counts too. Its spacings turn at
    most twice, where those of a total turn at two rows in three.
    """
    spacings = np.abs(np.diff(column / 4))
    sums = spacings[1:] + spacings[:-1]
    ratios = np.diff(spacings)[sums > 0] / sums[sums > 0]
    is_grid = len(ratios) >= _HEAD and np.count_nonzero(np.diff(ratios > 0)) <= 2
    is_ragged = np.abs(ratios).sum() > _RAGGED_SPACINGS * len(ratios)
    return bool(is_ragged or (or_grid and is_grid))


def sorting_column(variable: Variable, samples: Sequence[slice]) -> int | None:
    """Return the position of a measurement by which each of the samples is sorted, or
    None if there is none.

    A column that may be the time does not count: one in which a sample starts where
    another ends, or one that ``_may_be_time`` in any sample.
    """
    heads = (_are_monotone(variable.values[rows][:_HEAD]) for rows in samples)
    for j in np.flatnonzero(np.all([*heads, ~variable.is_label], axis=0)).tolist():
        tables = [variable.values[rows] for rows in samples]
        tables = [table[~np.isnan(table[:, j])] for table in tables]
        columns = [table[:, j] for table in tables]
        if (
            all(map(_are_monotone, columns))
            and not any(_may_be_time(table, j) for table in tables)
            and max(map(np.min, columns)) < min(map(np.max, columns))
        ):
            return j
    return None


def _may_be_time(table: Array, j: int) -> bool:
    """Return whether the monotone column j has few values or even steps, or another
    column is a series along it, as along the times of events.

    Along a sorting, the other columns follow a smooth curve with independent errors.
    Here that is a cubic in their ranks, and the errors' autocorrelation at lag 1 is
    about normal with the variance 1 / n. Ties count once, since another column may
    break them. A monotone column, such as a band of column j, does not count.
    """
    table = table[np.unique(table[:, j], return_index=True)[1]]
    n, width = table.shape
    if n <= MAX_CLASSES or not is_sorted_sample(table[:, j], or_grid=False):
        return True
    ranks = np.nan_to_num(rankdata(table, axis=0, nan_policy="omit") - (n + 1) / 2)
    ranks = ranks[:, ~_are_monotone(ranks)]
    curve = np.linalg.qr(np.vander(np.linspace(-1, 1, n), 4))[0]
    errors = (ranks - curve @ (curve.T @ ranks)).round(6)
    products = (errors[1:] * errors[:-1]).sum(axis=0)
    bound = -ndtri(_SERIES_LEVEL / width) / n**0.5
    return bool((products > bound * np.square(errors).sum(axis=0)).any())


def run_starts(values: Array) -> Array:
    """Return the first row of each run of equal rows."""
    return np.flatnonzero(np.append(True, (values[1:] != values[:-1]).any(axis=1)))


def _in_runs(values: Array, is_label: Array) -> bool:
    """Return whether each class is one run. Only classes count: a Metropolis chain also
    never returns to a value.
    """
    starts = run_starts(values)
    if 2 * len(starts) > len(values):
        return False
    firsts = values[starts]
    if len(np.unique(firsts[:_HEAD], axis=0)) < len(firsts[:_HEAD]):
        return False
    numeric = values[:, ~is_label]
    distinct = len(np.unique(firsts, axis=0)) == len(starts)
    return distinct and all(map(_is_class_like, numeric.T))


def _are_periodic(values: Array, present: Array | None = None) -> Array:
    """Return whether each column of an (n, d) array nearly repeats itself at some lag
    h:

        mean_t (x[t + h] - x[t])^2 < _PERIOD_MISMATCH * 2 var(x),  n / 4 <= h <= n / 2

    Any shorter period has a multiple among those lags, and no series with short-range
    dependence comes so close. ``present`` says which rows in time the values are, if
    there are gaps. With m for that mask, the sum over t is that of

        x[t]^2 m[t + h] + m[t] x[t + h]^2 - 2 x[t] x[t + h].

    The FFT gives each term at all lags. With no gaps, the first two are running sums.
    """
    n, span = len(values), len(values if present is None else present)
    x = np.ascontiguousarray(values.T) / 2  # No difference can then overflow.
    x -= x[:, :1].copy()
    x /= np.abs(x).max(axis=1, keepdims=True).clip(np.finfo(float).tiny)
    x -= x.mean(axis=1, keepdims=True)
    lags = np.arange(max(span // 4, 2), span // 2 + 1)
    length = fft.next_fast_len(3 * span // 2 + 1, real=True)
    sums = np.square(x).cumsum(axis=1)
    if present is None:
        pairs, squares = n - lags, sums[:, -1 - lags] + sums[:, -1:] - sums[:, lags - 1]
    else:
        x = np.where(present, x[:, present.cumsum() - 1], 0)
        mask = fft.rfft(present, length).conj()
        pairs = fft.irfft(mask * mask.conj(), length)[lags].round()
        squares = 2 * fft.irfft((fft.rfft(x * x, length) * mask).real, length)[:, lags]
    # In a long series a repeat need not be exact, and single precision is enough.
    spectrum = fft.rfft(x.astype("f4") if n >= _PERIOD_ROWS else x, length)
    changes = squares - 2 * fft.irfft(spectrum * spectrum.conj(), length)[:, lags]
    tolerance = _PERIOD_MISMATCH * min(1, n / _PERIOD_ROWS) ** 3
    is_close = changes < tolerance * 2 * sums[:, -1:] / n * pairs
    repeats = (is_close & (4 * pairs >= n)).any(axis=1)  # Few pairs agree by chance.
    # For k equal spikes, (sum x^2)^2 / sum x^4 is k.
    fourth = np.square(np.square(x[repeats])).sum(axis=1)
    repeats[repeats] = sums[repeats, -1] ** 2 > _PERIOD_SPIKES * fourth
    return np.asarray(repeats)


def _step_rows(column: Array, is_label: bool) -> Array:
    """Return the rows on which a new level starts, or none if the column does not keep
    levels.

    Most of its changes must be 0; or else a few must dwarf the others, and between
    those there must be only noise about a level. Without that second case, two
    unrelated series of 36 monthly values, filled to days under noise of 2%, are found
    dependent at the 5% level in a quarter of all runs.
    """
    changes = np.diff(column / 2)  # Halved, so that no difference overflows.
    sizes = np.abs(changes)
    is_step = sizes > 0
    if 2 * np.count_nonzero(is_step) >= len(column):
        if is_label or sizes.max() / _STEP_JUMP <= (sizes / len(sizes)).sum():
            return np.zeros(0, dtype=int)
        is_step = sizes / _STEP_JUMP > np.median(sizes)
        rest = np.where(is_step, 0, changes) / sizes[~is_step].max()
        is_step &= rest[1:] @ rest[:-1] < _STEP_NOISE_CORRELATION * (rest @ rest)
    rows = np.flatnonzero(is_step) + 1
    # Isolated events also leave long runs, but about every second run is a single row.
    n_single = np.sum(np.diff(rows) == 1)
    return rows if n_single <= _STEP_SINGLE_ROWS * (len(rows) + 1) else rows[:0]


def step_together(a: list[Array], b: list[Array], n_rows: int) -> bool:
    """Return whether some columns of two variables, whose ``steps`` are given, change
    level on the same rows.

    The rows that they share must exceed their Poisson expectation, |a| |b| / n, by
    _STEP_Z standard deviations plus 2. They must also be a third of the fewer: two
    binary series on one grid share half of their changes.
    """
    for first, second in itertools.product(a, b):
        shared = len(np.intersect1d(first, second, assume_unique=True))
        by_chance = len(first) * len(second) / n_rows
        is_common = 3 * shared >= min(len(first), len(second))
        if is_common and shared > by_chance + _STEP_Z * math.sqrt(by_chance) + 2:
            return True
    return False
