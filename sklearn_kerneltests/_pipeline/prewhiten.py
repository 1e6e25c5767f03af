"""The innovations of a table: each column of numbers under a model of its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._data.dates import (
    CYCLES,
    are_weekdays,
    by_other_clocks,
    place_in_cycle,
    read_season,
)
from .._data.layout import Layout, rows_of_units
from .._data.variable import Variable
from .._features.choice import KernelChoice
from .._report.words import name_in_words
from .._time.clock import Clock
from .._time.designs import MIN_ROWS_TO_PREWHITEN, ROWS_FOR_OWN_MODEL
from .._time.innovations import TakenOut, innovations_of
from .._time.persistence import signs_in_time
from .._time.seasons import Season, Seasons
from .._utils.arrays import Array
from .._utils.parallel import map_batches

#: Each column by its name in words, with what each of its models found.
TakenOutOf = Sequence[tuple[str, list[TakenOut]]]


#: The kernels that cannot take innovations.
NEED_VALUES = "precomputed", "chi2", "additive_chi2"


class Prewhitened(NamedTuple):
    """A variable's innovations, with NaN where a row has none."""

    variable: Variable
    #: Whether each row is far enough into its unit for every column to have a past.
    has_past: Array
    #: For each column, what each of its models found. Labels have no model.
    taken_out: list[list[TakenOut]]


@dataclass(frozen=True, eq=False)
class _Part:
    """The rows that one model is fitted to: a unit, or several, end to end."""

    rows: Array | slice
    clock: Clock
    seasons: Seasons


class Prewhitener:
    """What all the columns of a table share: its units, and the seasons to try."""

    def __init__(self, layout: Layout, season: Any = "auto") -> None:
        asked, self._n_rows = read_season(season), layout.n_rows
        dates = layout.dates
        if dates is not None and np.isnat(dates).any():
            dates = None
        self._parts = []
        for rows, units in _rows_by_model(layout):
            is_first = np.diff(units, prepend=-1) != 0
            places = np.arange(len(units))
            clock = Clock(places - np.maximum.accumulate(places * is_first))
            own_dates = None if dates is None else dates[rows]
            seasons = _seasons(asked, clock, units, own_dates)
            self._parts.append(_Part(rows, clock, seasons))

    @property
    def waves(self) -> Array:
        """The harmonics of the seasons that a single series must have; shape (n, k)."""
        blocks = [s.harmonics[s.phases] for s in self._parts[0].seasons.given]
        return np.hstack([np.empty((self._n_rows, 0)), *blocks])

    def look_at(self, values: Array) -> Array:
        """The ``signs_in_time`` of each of the columns, in any of the units."""
        looks = [
            signs_in_time(values[part.rows], [s.phases for s in part.seasons.calendar])
            for part in self._parts
            if len(part.clock) >= MIN_ROWS_TO_PREWHITEN
        ]
        return np.any([np.zeros((2, values.shape[1]), dtype=bool), *looks], axis=0)

    def apply(self, variable: Variable, *, may_be_empty: bool = False) -> Prewhitened:
        """``variable`` has all the rows, with NaN in its gaps. A column with too few
        is refused, or if it ``may_be_empty`` becomes all NaN.
        """
        values, has_past = variable.values.copy(), np.ones(self._n_rows, dtype=bool)
        taken_out: list[list[TakenOut]] = [[] for _ in variable.columns]
        numeric = np.flatnonzero(~variable.is_label).tolist()
        tasks = [variable.values[:, j] for j in numeric]
        each = map_batches(_of_column, tasks, self._parts, label="columns")
        for j, (column, column_has_past, found) in zip(numeric, each):
            if not (found or may_be_empty):
                raise _too_short(variable, j)
            values[:, j], taken_out[j] = column, found or [TakenOut()]
            has_past &= column_has_past
        return Prewhitened(replace(variable, values=values), has_past, taken_out)


def named_columns(variable: Variable, taken_out: list[list[TakenOut]]) -> TakenOutOf:
    """An array's only column goes by the array's name."""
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
    """What that kernel would take as labels stays as it is. So do whole numbers in y,
    if there is nothing to take out of them.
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
    """The rows of each model, and their units.

    A fit to T rows lets each innovation see 1 / T of its future, and over G units that
    adds up to sqrt(G / T) standard errors. So only long units get a model of their own.
    """
    if layout.units is None:
        return [(slice(None), np.zeros(layout.n_rows, dtype=int))]
    by_unit = rows_of_units(layout.units)
    enough = max(ROWS_FOR_OWN_MODEL, 2 * len(by_unit))
    parts = [rows for rows in by_unit if len(rows) >= enough]
    if short := [rows for rows in by_unit if 0 < len(rows) < enough]:
        parts.append(np.concatenate(short))
    return [(rows, layout.units[rows]) for rows in parts]


def _seasons(
    asked: list[str | float], clock: Clock, units: Array, dates: Array | None
) -> Seasons:
    """By the clock of the dates; and if a day has several rows, by other clocks too."""
    seasons = _seasons_by_clock(asked, clock, units, dates)
    cycles = [s for s in (*seasons.given, *seasons.calendar) if s.name]
    if dates is None or not any(s.period > 2 * CYCLES[s.name] for s in cycles):
        return seasons
    others = (_seasons_by_clock(asked, clock, units, d) for d in by_other_clocks(dates))
    return seasons._replace(other_clocks=list(others))


def _seasons_by_clock(
    asked: list[str | float], clock: Clock, units: Array, dates: Array | None
) -> Seasons:
    given = []
    for item in dict.fromkeys(item for item in asked if item != "auto"):
        if not isinstance(item, str):
            _require_cycles(item, item, len(clock))
            given.append(Season.of_period(item, clock.steps))
            continue
        if dates is None:
            raise ValueError(
                f"season={item!r} needs the date of every row, as the index or as a "
                "frame's only column of dates. Or pass the period in rows, as in "
                "season=12."
            )
        period, turns = place_in_cycle(
            item, dates, units, by_weekday=are_weekdays(dates)
        )
        _require_cycles(item, period, len(clock))
        given.append(Season.of_turns(period, turns, item))
    calendar = []
    for name in CYCLES if "auto" in asked and dates is not None else ():
        assert dates is not None
        # A month may end on its last day, or on its last business day.
        for by_weekday in (False, True) if name == "month" else (False,):
            period, turns = place_in_cycle(name, dates, units, by_weekday=by_weekday)
            if name not in asked and _has_cycles(period, len(clock)):
                calendar.append(Season.of_turns(period, turns, name))
    return Seasons(sorted(given, key=lambda s: s.period), calendar, "auto" in asked)


def _has_cycles(period: float, n_rows: int) -> bool:
    """Whether there are two cycles of two rows, but for uneven steps and leap years."""
    return period > 1.9 and n_rows > 1.99 * period


def _require_cycles(season: str | float, period: float, n_rows: int) -> None:
    if not _has_cycles(period, n_rows):
        raise ValueError(
            f"season={season!r} needs at least 2 cycles of at least 2 rows; a series "
            f"has {n_rows:,} rows, and {period:.4g} in a cycle. Leave that season out, "
            "or pass season='auto'."
        )


def _of_column(
    column: Array, parts: Sequence[_Part]
) -> tuple[Array, Array, list[TakenOut]]:
    """The innovations, whether each row has a past, and what each model found."""
    values, has_past = np.full(len(column), np.nan), np.ones(len(column), dtype=bool)
    found = []
    for part in parts:
        series = np.ascontiguousarray(column[part.rows])
        is_present = ~np.isnan(series)
        follows = is_present & part.clock.lagged(is_present, 1)
        if np.count_nonzero(follows) + 1 >= MIN_ROWS_TO_PREWHITEN:
            result = innovations_of(series, part.clock, part.seasons)
            values[part.rows] = result.values
            has_past[part.rows] = part.clock.steps >= result.reach
            found.append(result.taken_out)
    return values, has_past, found


def _too_short(variable: Variable, position: int) -> ValueError:
    count = np.count_nonzero(~np.isnan(variable.values[:, position]))
    return ValueError(
        f"{variable.where(position)} has too few consecutive values to prewhiten. "
        f"It has {count:,} sample(s), and at least {MIN_ROWS_TO_PREWHITEN - 1} "
        "must directly follow another. Use a longer series or a coarser step, or drop "
        "the column if it is mostly missing."
    )
