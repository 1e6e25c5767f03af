"""Seasons as sums of harmonics."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._constants import tuning
from .._utils.arrays import Array
from .._utils.caching import lazy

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

    @staticmethod
    def of_period(period: float, steps: Array) -> "Season":
        """``steps`` counts each row's time, from 0 on."""
        if period % 1 == 0:
            return Season(period, steps % int(period), np.arange(period) / period)
        return Season.of_turns(period, steps / period % 1)

    @staticmethod
    def of_turns(period: float, turns: Array, name: str = "") -> "Season":
        """``turns`` says how far each row is through its cycle, from 0 to 1."""
        points = np.rint(turns * _PHASES).astype(np.intp) % _PHASES
        occurs = np.bincount(points) > 0
        distinct = np.flatnonzero(occurs) / _PHASES
        # Five working days, say, are a whole cycle of five even steps.
        if len(distinct) <= min(1.5 * period, tuning.FREE_SEASON_ROWS):
            period = float(len(distinct))
            distinct = np.arange(period) / period
        return Season(period, (occurs.cumsum() - 1)[points], distinct, name)

    def beside(self, others: Sequence["Season"]) -> "Season":
        """Without the harmonics that it shares with those, as a week and a day do."""
        taken = [k / other.period for other in others for k in other.multiples.tolist()]
        return replace(self, taken=taken)

    @lazy
    def multiples(self) -> Array:
        """The k of each harmonic. They spend at most a third of the rows."""
        n = len(self.phases)
        is_free = self.period % 1 == 0 and self.period <= tuning.FREE_SEASON_ROWS
        most = min(
            self.period / 2, n / 6, np.inf if is_free else tuning.SEASON_HARMONICS
        )
        k = np.arange(1, max(int(most), 1) + 1)
        gaps = np.abs(k[:, None] / self.period - np.array(self.taken))
        return np.asarray(k[(gaps * n > 0.5).all(axis=1)])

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

    def sums(self, values: Array) -> Array:
        """The sum over the rows of each harmonic times the values."""
        at_phase = np.bincount(self.phases, values, len(self.turns))
        return np.asarray(at_phase @ self.harmonics)


class Seasons(NamedTuple):
    """Where a model is to look for its seasons."""

    #: Those that it must have, shortest first.
    given: Sequence[Season] = ()
    #: Those that it takes if the data bear them out.
    calendar: Sequence[Season] = ()
    #: Whether it searches the data for more.
    are_sought: bool = True


def with_season(seasons: Sequence[Season], new: Season) -> list[Season]:
    """The seasons, and the new one if it has a harmonic that they lack."""
    new = new.beside(seasons) if seasons else new
    return [*seasons, new] if new.n_terms else list(seasons)
