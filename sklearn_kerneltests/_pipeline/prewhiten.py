"""The innovations of a table: each column of numbers under a model of its own.

``Prewhitener`` shares out the rows among the models, and ``_time/innovations.py`` has
the steps for one column. Beside given columns, ``GivenSeries`` comes first.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from .._data.dates import (
    read_season,
)
from .._data.layout import Layout, rows_of_units, with_like_gaps
from .._data.variable import Variable
from .._features.choice import KernelChoice
from .._regression.model import label_points, regress_on
from .._report.words import name_in_words
from .._time.clock import Clock
from .._time.innovations import TakenOut, innovations_of
from .._time.persistence import signs_in_time
from .._utils.arrays import Array, renumbered, standardise
from .._utils.parallel import map_batches

#: Each column by its name in words, with what each of its models found.
TakenOutOf = Sequence[tuple[str, list[TakenOut]]]


#: The fewest rows that a model is fitted to, and that a unit needs for one of its own.
MIN_ROWS_TO_PREWHITEN, _ROWS_FOR_OWN_MODEL = 8, 50
#: The kernels that cannot take innovations.
NEED_VALUES = "precomputed", "chi2", "additive_chi2"


class Prewhitened(NamedTuple):
    """A variable's innovations, with NaN where a row has none."""

    variable: Variable
    #: Whether each row is far enough into its unit for every column to have a past.
    has_past: Array
    #: For each column, what each of its models found. Labels have no model.
    taken_out: list[list[TakenOut]]


class Prewhitener:
    """What all the columns of a table share: its units, and the seasons to try."""

    def __init__(self, layout: Layout, season: Any = "auto") -> None:
        asked, dates, self._n_rows = read_season(season), layout.dates, layout.n_rows
        if dates is not None and np.isnat(dates).any():
            dates = None
        #: The rows that each model is fitted to, and their clock.
        self._parts = [
            (rows, Clock(steps, None if dates is None else dates[rows], asked))
            for rows, steps in _rows_by_model(layout)
        ]
        for (_, clock), item in product(self._parts, asked):
            if item != "auto":
                _require_cycles(item, clock)

    @property
    def waves(self) -> Array:
        """The harmonics of the seasons that a single series must have; shape (n, k)."""
        blocks = [s.harmonics[s.phases] for s in self._parts[0][1].given]
        return np.hstack([np.empty((self._n_rows, 0)), *blocks])

    def look_at(self, values: Array) -> Array:
        """Return the ``signs_in_time`` of each of the columns, in any of the units."""
        found = np.zeros((2, values.shape[1]), dtype=bool)
        for rows, clock in self._parts:
            if len(clock.steps) >= MIN_ROWS_TO_PREWHITEN:
                cycles = [] if clock.dates is None else sum(clock.calendar, [])
                found |= signs_in_time(values[rows], [s.phases for s in cycles])
        return found

    def apply(self, variable: Variable, *, may_be_empty: bool = False) -> Prewhitened:
        """Return the innovations of a variable that has all the rows, with NaN in its
        gaps. A column with too few is refused, or if it ``may_be_empty`` becomes NaN.
        """
        values, has_past = variable.values.copy(), np.ones(self._n_rows, dtype=bool)
        taken_out: list[list[TakenOut]] = [[] for _ in variable.columns]
        numeric = np.flatnonzero(~variable.is_label).tolist()
        tasks = [variable.values[:, j] for j in numeric]
        each = map_batches(_of_column, tasks, self._parts, label="columns")
        for j, (column, column_has_past, found) in zip(numeric, each):
            if not (found or may_be_empty):
                count = np.count_nonzero(~np.isnan(variable.values[:, j]))
                raise ValueError(
                    f"{variable.where(j)} has too few consecutive values to prewhiten. "
                    f"It has {count:,} sample(s), and at least "
                    f"{MIN_ROWS_TO_PREWHITEN - 1} must directly follow another. Use a "
                    "longer series or a coarser step, or drop the column if it is "
                    "mostly missing."
                )
            values[:, j], taken_out[j] = column, found or [TakenOut()]
            has_past &= column_has_past
        return Prewhitened(replace(variable, values=values), has_past, taken_out)


def named_columns(variable: Variable, taken_out: list[list[TakenOut]]) -> TakenOutOf:
    """Pair each column's name with what it lost. A lone one has its array's name."""
    names = list(map(name_in_words, variable.columns))
    if variable.name in ("X", "y") and not isinstance(variable.columns[0], str):
        alone = len(names) == 1
        names = [
            variable.name if alone else f"{name} of {variable.name}" for name in names
        ]
    return list(zip(names, taken_out))


def prewhiten_for(
    choice: KernelChoice,
    variable: Variable,
    prewhitener: Prewhitener,
    *,
    may_be_empty: bool = False,
) -> Prewhitened:
    """Return the innovations for one kernel. What that would take as labels stays as it
    is. So do whole numbers in y, if there is nothing to take out of them.
    """
    if choice.name in NEED_VALUES:
        raise ValueError(
            f"prewhiten=True gives innovations of either sign, which "
            f"kernel{choice.suffix}={choice.name!r} cannot take. Use 'auto'; or call "
            "innovations() on the series, and compute your kernel from those."
        )
    seen = variable.as_labels if choice.name == "delta" else variable
    result = prewhitener.apply(seen, may_be_empty=may_be_empty)
    if choice.finds_classes:
        classes = variable.take(variable.complete).with_classes.is_label
        stays = classes & [not any(found) for found in result.taken_out]
        result.variable.values[:, stays] = variable.values[:, stays]
    return result


def _rows_by_model(layout: Layout) -> list[tuple[Array | slice, Array]]:
    """Return the rows of each model, and the step of each row within its unit.

    A fit to T rows lets each innovation see 1 / T of its future, and over G units that
    adds up to sqrt(G / T) standard errors. So only long units get a model of their own.
    """
    if layout.units is None:
        return [(slice(None), np.arange(layout.n_rows))]
    by_unit = rows_of_units(layout.units)
    enough = max(_ROWS_FOR_OWN_MODEL, 2 * len(by_unit))
    parts = [[rows] for rows in by_unit if len(rows) >= enough]
    parts.append([rows for rows in by_unit if 0 < len(rows) < enough])
    return [
        (np.concatenate(units), np.concatenate([np.arange(len(u)) for u in units]))
        for units in parts
        if units
    ]


def _require_cycles(season: str | float, clock: Clock) -> None:
    if isinstance(season, str) and clock.dates is None:
        raise ValueError(
            f"season={season!r} needs the date of every row, as the index or as a "
            "frame's only column of dates. Or pass the period in rows, as in season=12."
        )
    if not clock.has_cycles(season):
        raise ValueError(
            f"season={season!r} needs at least 2 cycles of at least 2 rows; a series "
            f"has {len(clock.steps):,} rows, and {clock.period_of(season):.4g} in a "
            "cycle. Leave that season out, or pass season='auto'."
        )


def _of_column(
    column: Array, parts: Sequence[tuple[Array | slice, Clock]]
) -> tuple[Array, Array, list[TakenOut]]:
    """Return the innovations, which rows have a past, and what each model found."""
    values, has_past = np.full(len(column), np.nan), np.ones(len(column), dtype=bool)
    found = []
    for rows, clock in parts:
        series = np.ascontiguousarray(column[rows])
        follows = ~np.isnan(series) & clock.lagged(~np.isnan(series), 1)
        if np.count_nonzero(follows) + 1 >= MIN_ROWS_TO_PREWHITEN:
            values[rows], reach, taken_out = innovations_of(series, clock)
            has_past[rows] = clock.steps >= reach
            found.append(taken_out)
    return values, has_past, found


# Before prewhitening, a screened series loses its regression on the given columns,
# unless that multiplies the variance of its changes by more. Higher keeps chance fits.
_ROUGHER_BY_FIT = 1.01


class GivenSeries:
    """Prewhitening beside given columns, which have all their rows and NaN in gaps.

    If a series follows the given ones, its innovations hold their past too, since that
    is in its own. So would those of y, and every such column would seem linked to it.
    So each series loses its mean first, and the test is then given both the levels and
    the innovations of the given columns, which between them tell of their last step.
    """

    def __init__(self, given: Variable, units: Array | None) -> None:
        self._given, self._units = given, units
        self._complete = given.take(given.complete)  # Its regression is kept with it.

    def without_means(
        self, series: Variable, choice: KernelChoice, waves: Array
    ) -> Variable:
        """Return each column of measurements less its regression on the given ones.

        ``waves`` has the harmonics of their seasons, since to share those is not to
        follow them.
        """
        if choice.name == "delta":
            return series
        values = np.where(self._given.complete[:, None], series.values, np.nan)
        result = series.values.copy()
        for positions, rows in with_like_gaps(values):
            part = series.select(positions, series.name).take(rows)
            numeric = np.flatnonzero(~part.with_classes.is_label & part.varies)
            columns = standardise(part.values[:, numeric])
            left, is_real = self._regress(columns, rows, waves[rows])
            replaced = np.array(positions)[numeric[is_real]]
            result[:, replaced] = np.nan
            result[np.ix_(rows, replaced)] = left[:, is_real]
        return replace(series, values=result)

    def _regress(
        self, columns: Array, rows: Array, waves: Array
    ) -> tuple[Array, Array]:
        """Return the residuals on these rows, and whether each column has a mean.

        Any two series that wander fit each other by chance, so a fit is judged by the
        changes from row to row. It must leave no more of them than a straight line does
        that is fitted to the changes themselves; or else that line is taken.
        """
        is_usual = np.count_nonzero(rows) == len(self._complete)
        given = self._complete if is_usual else self._given.take(rows)
        units = None if self._units is None else renumbered(self._units[rows])
        left = regress_on(given, units).residuals(columns)[0].values
        codes = np.zeros(len(given), dtype=int) if units is None else units
        order = np.argsort(codes, kind="stable")
        follows = np.diff(codes[order]) == 0

        def changes(values: Array) -> Array:
            return np.asarray(np.diff(values[order], axis=0)[follows])

        def roughness(values: Array) -> Array:
            return np.asarray(np.square(changes(values)).sum(axis=0))

        numbers = standardise(given.values[:, ~given.is_label])
        terms = np.hstack([numbers, label_points(given)])

        def off_line(values: Array, *blocks: Array) -> Array:
            terms = np.hstack([*blocks, waves])
            slopes = np.linalg.lstsq(changes(terms), changes(values), rcond=None)[0]
            return np.asarray(values - terms @ slopes)

        straight, curved = off_line(columns, terms), off_line(left, terms)
        is_curved = roughness(curved) <= _ROUGHER_BY_FIT * roughness(straight)
        left = np.where(is_curved, curved, straight)
        # Schwarz's criterion. A series that stays as it is may still be put in
        # logarithms.
        count = max(len(changes(terms)), 1)
        by_chance = count ** (terms.shape[1] / count)
        off_season = off_line(columns)
        is_real = by_chance * roughness(left) < roughness(off_season)
        return left + columns - off_season, is_real  # A season is left for the model.

    def beside(self, innovations: Prewhitened) -> Variable:
        """Return the given columns, and the innovations of those that lost anything."""
        changed = [j for j, models in enumerate(innovations.taken_out) if any(models)]
        return self._given.beside(innovations.variable.select(changed, ""))
