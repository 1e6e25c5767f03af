"""The spectrum of the series behind a statistic, near frequency 0.

It is fitted without cosine 0, which is the statistic, so a real effect does not pass
for memory.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg import toeplitz

from .._runtime import Array
from .._statistics import Statistic

# More cosines give a sharper null on independent rows, and take more time
# (benchmarks/constants.py rates).
_MAX_COSINES = 128
# The shapes to fit: the cosine at which a peak has half its height, the share of the
# power that is flat, and the order of long memory. The grids cover their ranges; finer
# ones would only add time.
_CORNERS = np.geomspace(1, 500, 28)
_FLOORS = np.array([0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.75])
_ORDERS = np.arange(1, 7) / 20
# What a parameter must gain in deviance. Long memory, the cautious choice, wins ties.
# Higher finds less memory, which gives more power and more false alarms
# (benchmarks/constants.py rates).
_PENALTY, _LONG_MEMORY_PENALTY = 3.0, 2.5
# A whitened peak is trusted over this many cosines at least. More gives power, and
# leans harder on the fitted shape (benchmarks/constants.py rates).
_PEAK_BLOCK, _LONG_MEMORY_BLOCK = 4, 8
# A cosine is used if it has this share of the power at 0. Lower uses more of them, with
# the same trade (benchmarks/constants.py rates).
_NEARLY_FLAT = 0.8
# On independent rows, some shape beats white noise in a quarter of the fits, by a
# little. In a long sample real memory seldom wins so narrowly, so there a shape must
# gain this much more deviance; the demand rises from nothing between these lengths.
# Higher gives smaller p-values, and more false alarms on a faint, slow memory
# (benchmarks/tables.py memory).
_LONG_DOUBT, _DOUBT_LENGTHS = 3.0, (300, 500)
# It is waived if the cosines hold this many standard errors more than their share of
# the variance, which is evidence of memory too (the same benchmark).
_EXCESS_Z = 2.0


class _Shapes(NamedTuple):
    """Candidates for the power at each cosine relative to cosine 0, one a row."""

    power: Array
    penalty: Array
    #: The mean lag of the autocovariance, in rows.
    memory: Array
    #: From cosine 1 on, one over the power, and the running sum of its logarithm.
    inverse: Array
    log_sums: Array


class _Fit(NamedTuple):
    power: Array
    memory: float
    #: How far the best shape beat white noise, in deviance after its penalty.
    gain: float = 0.0
    #: The degrees of freedom of the power in one cosine.
    dimensions: float = 1.0


def flat_block(
    statistic: Statistic, from_longest: bool = False, doubt: float = 0.0
) -> tuple[Array, bool]:
    """Inner products of the projections on the cosines where the spectrum is nearly
    flat, whitened. Entry [0, 0] is the statistic. Also whether there was any memory.
    """
    n = max(statistic.segments) if from_longest else min(statistic.segments)
    project = statistic.cosines_of_longest if from_longest else statistic.cosines
    products, spectrum, floor = project(min(_MAX_COSINES, n))
    fit = _fit(spectrum, _shapes(n, long_memory=True))
    doubt += np.interp(n, _DOUBT_LENGTHS, (0, _LONG_DOUBT))
    shape, memory = fit.power, fit.memory
    if 0 < fit.gain < doubt and _holds_its_share(products, floor, fit.dimensions, n):
        shape, memory = np.ones(len(shape)), 0.0
    size = int(np.count_nonzero(shape >= _NEARLY_FLAT))
    if memory:
        # More cosines estimate the variance better, but reach frequencies at which an
        # error in the shape matters. n^(2/3) balances the two, as it does for the
        # equal-weighted cosine t-test of econometrics.
        size = min(size, int(0.4 * n ** (2 / 3)) + 1)
    size = max(size, _LONG_MEMORY_BLOCK if memory == np.inf else _PEAK_BLOCK)
    scale = shape[:size] ** -0.5
    block = products[:size, :size] * np.outer(scale, scale)
    return _with_floor(block, floor, statistic.noise), bool(memory)


def _holds_its_share(products: Array, floor: float, dimensions: float, n: int) -> bool:
    """Whether the cosines have no more power than permutations would give them."""
    power = products.diagonal()[1:]
    for count in (min(len(power), _MAX_COSINES // 2), len(power)):
        error = np.sqrt(2 * (1 - count / n) / (dimensions * count))
        if power[:count].mean() > floor * (1 + _EXCESS_Z * error):
            return False
    return True


def _with_floor(block: Array, floor: float, noise: float) -> Array:
    """The block, with its oscillations scaled up to a mean power of ``floor``."""
    observed, power = block[0, 0], block.diagonal()[1:].mean()
    if power >= floor or floor <= noise:
        return block
    if power <= 1e-9 * floor:  # No oscillation to scale up: take the widest law.
        block[:] = np.sqrt(abs(block[0, 0]) * floor)
        block[0, 0], block[1:, 1:] = observed, floor
        return block
    scale = np.append(1, np.full(len(block) - 1, np.sqrt(floor / power)))
    return block * np.outer(scale, scale)


def memory(statistic: Statistic) -> float:
    """The mean lag of the autocovariance of the series behind the statistic.

    For two independent variables it is the product of their own autocovariances,
    whose rates of decay add, and in which a weak slow part shows far better.
    """
    n = min(statistic.segments)
    m, shapes = min(_MAX_COSINES, n), _shapes(n, long_memory=False)
    own = _fit(statistic.cosines(m).spectrum, shapes).memory
    lags = [_fit(products, shapes).memory for products in statistic.marginal_cosines(m)]
    return max(own, 1 / sum(1 / lag for lag in lags)) if lags and all(lags) else own


@lru_cache(maxsize=8)
def _shapes(n: int, long_memory: bool) -> _Shapes:
    """White noise, AR(1) peaks on a floor and, if asked, fractional noise."""
    m = min(_MAX_COSINES, n)
    frequency = 2 * n / np.pi * np.sin(np.pi * np.arange(m) / (2 * n))
    floors = np.append(1.0, np.repeat(_FLOORS, len(_CORNERS)))
    corners = np.append(1.0, np.tile(_CORNERS, len(_FLOORS)))
    peaks = 1 / (1 + (frequency / corners[:, None]) ** 2)
    power = floors[:, None] + (1 - floors[:, None]) * peaks
    penalty = _PENALTY * np.where(floors == 1, 0, 1 + (floors > 0))
    memory = (1 - floors) * n / (np.pi * corners)
    if long_memory:
        # It is self-similar, so any long series has the shape of a short one.
        power = np.vstack([power, _fractional_noise(min(n, 2 * _MAX_COSINES))[:, :m]])
        penalty = np.append(penalty, [_LONG_MEMORY_PENALTY] * len(_ORDERS))
        memory = np.append(memory, [np.inf] * len(_ORDERS))
    log_sums = np.log(power[:, 1:]).cumsum(axis=1)
    return _Shapes(power, penalty, memory, 1 / power[:, 1:], log_sums)


@lru_cache(maxsize=8)
def _fractional_noise(n: int) -> Array:
    lags, shapes = np.arange(1, n), []
    for d in _ORDERS:
        correlations = np.append(1, np.cumprod((lags - 1 + d) / (lags - d)))
        power = fft.dctn(toeplitz(correlations), norm="ortho").diagonal()
        shapes.append(power / power[0])
    return np.array(shapes)


def _fit(products: Array, shapes: _Shapes) -> _Fit:
    """The best shape by Whittle's likelihood.

    Several ranges are fitted and the most cautious fit kept: a cycle or a season puts
    peaks at high frequencies, which hide a narrow peak at 0 from one wide fit.
    """
    products = products[1:, 1:]
    m, size = len(products), np.abs(products).max(initial=0)
    if m < 2 or not 0 < size < np.inf:
        return _Fit(shapes.power[0], 0.0)
    power = np.maximum(np.abs(products.diagonal()) / size, 1e-30)
    correlation = products / size / np.sqrt(np.outer(power, power))
    dimensions = m * (m - 1) / max(np.square(correlation).sum() - m, 1e-12)
    fits, gain = [], 0.0
    for k in [k for k in (16, 32, 64) if k < m] + [m]:
        mean_ratios = shapes.inverse[:, :k] @ power[:k] / k
        whittle = k * np.log(mean_ratios) + shapes.log_sums[:, k - 1]
        deviance = dimensions * whittle + shapes.penalty
        fits.append(int(deviance.argmin()))
        gain = max(gain, deviance[0] - deviance.min())
    fit = min(fits, key=lambda i: shapes.power[i, : _PEAK_BLOCK + 1].sum())
    return _Fit(shapes.power[fit], float(shapes.memory[fit]), gain, dimensions)
