"""The periods that stand out of a series."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import fft

from .._utils.arrays import Array

#: A whole period has the harmonics for any shape of up to so many rows; others so many.
FREE_SEASON_ROWS, SEASON_HARMONICS = 168, 12
#: A season is sought if it would turn so often, and taken at this p-value. At most so
#: many are.
MIN_CYCLES, SEASON_LEVEL, MAX_SEASONS = 3, 0.01, 3

# The frequencies around a peak that its own leakage does not reach.
_BESIDE = np.r_[-9:-1, 2:10]
# Up to so many rows, the multiples of all the periods are listed at once, and kept.
_FEW_ROWS = 2**15
# A year in days, weeks and hours, and a month in days.
_CALENDAR_PERIODS = 365.25, 365.25 / 7, 365.25 * 24, 365.25 / 12


def likely_periods(series: Array) -> dict[float, float]:
    """Periods that stand out of a nearly white series, in which a gap is 0. Each comes
    with the log of the number of trials that it is the best of.

    There are up to two: the whole period whose phases differ most in their means, and
    that of the highest peak of the periodogram.
    """
    return _periods(series, _height_over_all)


def prominent_periods(series: Array) -> dict[float, float]:
    """The same for a series that is far from white. Its highest peak must tower over
    the eight frequencies on each side.
    """
    return _periods(series, _height_over_neighbours)


def _periods(
    series: Array, height_of: Callable[[Array, int, int, int], float]
) -> dict[float, float]:
    """``height_of`` gives about minus the log p-value of one ordinate."""
    n = len(series)
    if n < 2 * MIN_CYCLES or not series.any():
        return {}
    power, length = _periodogram(series)
    log_level = np.log(SEASON_LEVEL)
    found = _whole_period(power, length, n, log_level, FREE_SEASON_ROWS)
    peak = _highest(power, length / n)
    height = height_of(power, peak, length, n) if peak else 0
    if height > np.log(n) - log_level:
        period = _simplest_period(_refined(series, peak / length), height, n)
        found.setdefault(period, float(np.log(n)))
    return found


def _height_over_all(power: Array, peak: int, length: int, n: int) -> float:
    """An ordinate of white noise is exponential, and a share of the whole variance."""
    return float(-n / 2 * np.log1p(-min(2 * power[peak] / n, 1 - 1e-9)))


def _height_over_neighbours(power: Array, peak: int, length: int, n: int) -> float:
    beside = peak + (_BESIDE * length) // n
    beside = beside[(beside > 0) & (beside < len(power))]
    return float(power[peak] / (power[beside].mean() + 1e-300)) if len(beside) else 0


def _whole_period(
    power: Array, length: int, n: int, log_level: float, longest: int
) -> dict[float, float]:
    """The fraction of the variance that lies between the phases of the period s is
    about (s / n) sum_j rho(j s), over all whole j. For a first-order autoregression,
    n times that is about c chi-square(s / c - 1), with c = (1 + rho^2) / (1 - rho^2).
    """
    periods = np.arange(2, min(n // MIN_CYCLES, longest) + 1)
    rho = np.fft.irfft(power, length)
    between = periods / n * (1 + 2 * sums_at_multiples(rho[:n], int(periods[-1])))
    c = (1 + rho[1] ** 2) / (1 - rho[1] ** 2)
    gains = (periods / 2 - n) / c * np.log1p(-np.minimum(between, 1 - 1e-9))
    degrees = np.maximum(periods / c - 1, 1)
    if (gains < degrees + 4 * np.sqrt(degrees)).all():  # It saves time only.
        return {}
    # Short periods are the likelier, so they count as fewer trials.
    trials = np.log(np.minimum(periods**2, 2 * len(periods)))
    logs = log_chi_square_tail(gains, degrees) + trials
    best = logs.argmin()
    return {float(periods[best]): float(trials[best])} if logs[best] < log_level else {}


def _periodogram(series: Array) -> tuple[Array, int]:
    """Its ordinates, which have the mean 1; and the length that it was padded to."""
    length = fft.next_fast_len(2 * len(series), real=True)
    spectrum = np.fft.rfft(series, length)
    power = np.square(spectrum.real) + np.square(spectrum.imag)
    return power / (series @ series), length


def _highest(power: Array, padding: float) -> int:
    """The place of the highest peak, or 0 if that is so slow as to be a trend."""
    slowest = int((MIN_CYCLES - 0.5) * padding)
    beyond = int(power[slowest:].argmax())
    return slowest + beyond if beyond else 0


def sums_at_multiples(rho: Array, longest: int) -> Array:
    """sum_{j >= 1} rho[..., j s] for each s from 2 to the longest, on the last axis."""
    if rho.shape[-1] > _FEW_ROWS:
        return np.array([rho[..., s::s].sum(axis=-1) for s in range(2, longest + 1)]).T
    lags, starts = _multiples(longest, rho.shape[-1] - 1)
    return np.add.reduceat(rho.take(lags, axis=-1), starts, axis=-1)


@lru_cache(maxsize=12)
def _multiples(longest: int, highest: int) -> tuple[Array, Array]:
    """Those of each period from 2 on, end to end; and where each period's start."""
    periods = np.arange(2, longest + 1)
    counts = highest // periods
    starts = counts.cumsum() - counts
    j = np.arange(1, counts.sum() + 1) - starts.repeat(counts)
    return periods.repeat(counts) * j, starts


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
