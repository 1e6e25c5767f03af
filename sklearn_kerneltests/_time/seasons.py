"""Seasons as sums of harmonics."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array, Index, lazy
from .periods import FREE_SEASON_ROWS, SEASON_HARMONICS

# The points of a cycle that are told apart, if its period is not a whole number.
_PHASES = 2**14


@dataclass(frozen=True, eq=False)
class Season:
    """A pattern that repeats every ``period`` rows."""

    period: float
    #: Each row's position in ``turns``, which holds fractions of a cycle.
    phases: Array
    turns: Array
    #: The calendar's name for it, if dates gave it.
    name: str = ""
    #: The frequencies, in cycles a row, that other seasons of the model have already.
    taken: Sequence[float] = ()
    #: The most terms that the rows can bear.
    most_terms: float = np.inf
    #: The k of each harmonic, if those were settled elsewhere.
    given: Array | None = None

    @staticmethod
    def of_period(period: float, steps: Array) -> "Season":
        """``steps`` counts each row's time, from 0 on."""
        if period % 1 == 0 and period <= _PHASES:
            return Season(period, steps % int(period), np.arange(period) / period)
        return Season.of_turns(period, steps / period % 1)

    @staticmethod
    def of_turns(period: float, turns: Array, name: str = "") -> "Season":
        """``turns`` says how far each row is through its cycle, from 0 to 1."""
        phases, distinct = _distinct_turns(turns)
        if name == "month":  # Its points are days, however many rows a day has.
            multiples = np.arange(1, min(len(distinct) // 2, len(turns) // 6 + 1) + 1)
            return Season(period, phases, distinct, name, given=multiples)
        # Five working days, say, are a whole cycle of five even steps.
        if len(distinct) <= min(1.5 * period, FREE_SEASON_ROWS):
            period = float(len(distinct))
            distinct = np.arange(period) / period
        return Season(period, phases, distinct, name)

    @staticmethod
    def of_multiples(multiples: Array, turns: Array) -> "Season":
        """With the cosine and the sine of each of these harmonics, on any rows."""
        return Season(np.inf, *_distinct_turns(turns), given=multiples)

    @lazy
    def multiples(self) -> Array:
        """The k of each harmonic."""
        if self.given is not None:
            return self.given
        is_whole = self.period % 1 == 0
        most = FREE_SEASON_ROWS // 2 if is_whole else SEASON_HARMONICS
        k = np.arange(1, max(int(min(self.period / 2, most)), 1) + 1)
        gaps = np.abs(k[:, None] / self.period - np.array(self.taken))
        k = k[(gaps * len(self.phases) > 0.5).all(axis=1)]
        return np.asarray(k[: int(min(len(k), max(self.most_terms / 2, 1)))])

    @lazy
    def n_terms(self) -> int:
        """The sine of half a cycle a row is 0."""
        return 2 * len(self.multiples) - int(self.period / 2 in self.multiples)

    @lazy
    def harmonics(self) -> Array:
        """cos(2 pi k u) and sin(2 pi k u) in turn, for each of the multiples k and of
        the turns u; shape (n_turns, n_terms).
        """
        first = np.exp(2j * np.pi * self.turns)[:, None]
        powers = np.repeat(first, self.multiples[-1], axis=1).cumprod(axis=1)
        waves = powers.take(self.multiples - 1, axis=1).view(float)
        return np.ascontiguousarray(waves[:, : self.n_terms])

    def take(self, rows: Index) -> "Season":
        """At some of the rows, with the harmonics that were found for all."""
        part = replace(self, phases=self.phases[rows], given=self.multiples)
        vars(part)["harmonics"] = self.harmonics
        return part

    def sums(self, values: Array) -> Array:
        """The sum over the rows of each harmonic times the values."""
        at_phase = np.bincount(self.phases, values, len(self.turns))
        return np.asarray(at_phase @ self.harmonics)


def _distinct_turns(turns: Array) -> tuple[Array, Array]:
    """Each row's position among them, and those turns."""
    points = np.rint(turns * _PHASES).astype(np.intp) % _PHASES
    occurs = np.bincount(points) > 0
    return (occurs.cumsum() - 1)[points], np.flatnonzero(occurs) / _PHASES


class Seasons(NamedTuple):
    """Where a model is to look for its seasons."""

    #: Those that it must have, shortest first.
    given: Sequence[Season] = ()
    #: Those that it takes if the data bear them out: the best of each name.
    calendar: Sequence[Season] = ()
    #: Whether it searches the data for more.
    are_sought: bool = True
    #: The same by clocks that move against that of the dates, for summer time.
    other_clocks: Sequence["Seasons"] = ()

    def take(self, rows: Array) -> "Seasons":
        """At some of the rows, which must span two cycles of a calendar's season."""
        spanned = [s for s in self.calendar if np.ptp(rows) + 1 > 1.99 * s.period]
        given, calendar = (
            [replace(season, phases=season.phases[rows]) for season in seasons]
            for seasons in (self.given, spanned)
        )
        return Seasons(given, calendar, self.are_sought)


def with_season(seasons: Sequence[Season], new: Season, n_rows: int) -> list[Season]:
    """The seasons, and the new one with the harmonics that they lack, if any: a week
    holds those of a day. One spends at most a third of the rows, and all a half.
    """
    taken = [k / season.period for season in seasons for k in season.multiples.tolist()]
    new = replace(
        new, taken=taken, most_terms=min(n_rows / 3, n_rows / 2 - 2 * len(taken))
    )
    return [*seasons, new] if new.n_terms else list(seasons)
