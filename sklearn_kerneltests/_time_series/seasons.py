"""Seasons as sums of harmonics, and the search for their periods."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._constants import tuning
from .._utils.arrays import Array
from .._utils.caching import lazy

# The points of a cycle that are told apart, if its period is not a whole number.
_PHASES = 2**14
# A year in days, weeks and hours, and a month in days.
_CALENDAR_PERIODS = 365.25, 365.25 / 7, 365.25 * 24, 365.25 / 12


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


def likely_periods(series: Array) -> dict[float, float]:
    """Periods that stand out of a nearly white series, in which a gap is 0. Each comes
    with the log of the number of trials that it is the best of.

    There are up to two: the whole period whose phases differ most in their means, and
    that of the highest peak of the periodogram.
    """
    n, total = len(series), series @ series
    if n < 2 * tuning.MIN_CYCLES or not total:
        return {}
    length = fft.next_fast_len(2 * n, real=True)
    spectrum = fft.rfft(series, length)
    power = (np.square(spectrum.real) + np.square(spectrum.imag)) / total
    found, log_level = {}, np.log(tuning.SEASON_LEVEL)

    # The fraction of the variance that lies between the phases of the period s is about
    # (s / n) sum_j rho(j s), over all whole j.
    periods, multiples, starts = _multiples(n)
    rho = fft.irfft(power, length)
    between = periods / n * (1 + 2 * np.add.reduceat(rho[multiples], starts))
    trials = 2 * np.log(periods)
    gains = -(n - periods / 2) * np.log1p(-between.clip(0, 1 - 1e-9))
    logs = log_chi_square_tail(gains, periods - 1) + trials
    if logs.min() < log_level:
        found[float(periods[logs.argmin()])] = float(trials[logs.argmin()])

    # An ordinate of white noise is exponential. Those of the slowest cycles are trends.
    slowest = int((tuning.MIN_CYCLES - 0.5) * length / n)
    peak = slowest + int(power[slowest:].argmax())
    height = -n / 2 * np.log1p(-min(2 * power[peak] / n, 1 - 1e-9))
    if height > np.log(n) - log_level and peak > slowest:
        period = _simplest_period(_refined(series, peak / length), height, n)
        found.setdefault(period, float(np.log(n)))
    return found


@lru_cache(maxsize=4)
def _multiples(n: int) -> tuple[Array, Array, Array]:
    """The whole periods to try, their multiples below n, and where each one's start."""
    periods = np.arange(2, min(n // tuning.MIN_CYCLES, tuning.FREE_SEASON_ROWS) + 1)
    multiples = [np.arange(period, n, period, dtype=np.int32) for period in periods]
    counts = (n - 1) // periods
    return periods, np.concatenate(multiples), counts.cumsum() - counts


def _refined(series: Array, frequency: float) -> float:
    """The top of a peak, by Newton's method on log |sum_t h_t x_t exp(-i omega t)|^2.
    Hann's taper h keeps other peaks from pulling it aside.
    """
    n = len(series)
    t = np.linspace(-0.5, 0.5, n)
    tapered = series * np.square(np.cos(np.pi * t))
    omega = 2 * np.pi * frequency * (n - 1)
    for _ in range(2):
        terms = tapered * np.exp(-1j * omega * t)
        mean, square = terms @ t / terms.sum(), terms @ np.square(t) / terms.sum()
        curvature = (square - mean**2).real
        omega += np.clip(mean.imag / curvature, -2, 2) if curvature > 0 else 0
    return float(min(omega / (2 * np.pi * (n - 1)), 0.5))


def _simplest_period(frequency: float, height: float, n: int) -> float:
    """One of the calendar's or a whole number, if it is within about three standard
    errors of the peak, which are 2 / (n sqrt(height)) in frequency.
    """
    for period in (*_CALENDAR_PERIODS, round(1 / frequency)):
        if abs(1 / period - frequency) * n * np.sqrt(height) < 2:
            return float(period)
    return 1 / frequency


def log_chi_square_tail(values: Array | float, degrees: Array | int) -> Array:
    """About log P(chi-square > value), with no underflow. For r = value / degrees > 1:

    -degrees (r - 1 - log r) / 2 - log(2 + (r - 1) sqrt(pi degrees))
    """
    excess = np.maximum(values / degrees - 1, 0)
    deviance = degrees * (excess - np.log1p(excess))
    return np.asarray(-deviance / 2 - np.log(2 + excess * np.sqrt(np.pi * degrees)))
