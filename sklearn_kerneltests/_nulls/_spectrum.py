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


class _Shapes(NamedTuple):
    """Candidates for the power at each cosine relative to cosine 0, one a row."""

    power: Array
    penalty: Array
    #: The mean lag of the autocovariance, in rows.
    memory: Array


def flat_block(statistic: Statistic, from_longest: bool = False) -> Array:
    """Inner products of the projections on the cosines where the spectrum is nearly
    flat, whitened. Entry [0, 0] is the statistic.
    """
    n = max(statistic.segments) if from_longest else min(statistic.segments)
    project = statistic.cosines_of_longest if from_longest else statistic.cosines
    products, spectrum, floor = project(min(_MAX_COSINES, n))
    shape, memory = _fit(spectrum, _shapes(n, long_memory=True))
    size = int(np.count_nonzero(shape >= _NEARLY_FLAT))
    if memory:
        # More cosines estimate the variance better, but reach frequencies at which an
        # error in the shape matters. n^(2/3) balances the two, as it does for the
        # equal-weighted cosine t-test of econometrics.
        size = min(size, int(0.4 * n ** (2 / 3)) + 1)
    size = max(size, _LONG_MEMORY_BLOCK if memory == np.inf else _PEAK_BLOCK)
    scale = shape[:size] ** -0.5
    block = products[:size, :size] * np.outer(scale, scale)
    power = block.diagonal()[1:].mean()
    if power >= floor or floor <= statistic.noise:
        return block
    if power <= 1e-9 * floor:  # No oscillation to scale up: take the widest law.
        block[:] = np.sqrt(abs(block[0, 0]) * floor)
        block[0, 0], block[1:, 1:] = products[0, 0], floor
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
    own = _fit(statistic.cosines(m).spectrum, shapes)[1]
    lags = [_fit(products, shapes)[1] for products in statistic.marginal_cosines(m)]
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
    return _Shapes(power, penalty, memory)


@lru_cache(maxsize=8)
def _fractional_noise(n: int) -> Array:
    lags, shapes = np.arange(1, n), []
    for d in _ORDERS:
        correlations = np.append(1, np.cumprod((lags - 1 + d) / (lags - d)))
        power = fft.dctn(toeplitz(correlations), norm="ortho").diagonal()
        shapes.append(power / power[0])
    return np.array(shapes)


def _fit(products: Array, shapes: _Shapes) -> tuple[Array, float]:
    """The best shape by Whittle's likelihood, and its memory.

    Several ranges are fitted and the most cautious fit kept: a cycle or a season puts
    peaks at high frequencies, which hide a narrow peak at 0 from one wide fit.
    """
    products = products[1:, 1:]
    m, size = len(products), np.abs(products).max(initial=0)
    if m < 2 or not 0 < size < np.inf:
        return shapes.power[0], 0.0
    power = np.maximum(np.abs(products.diagonal()) / size, 1e-30)
    correlation = products / size / np.sqrt(np.outer(power, power))
    dimensions = m * (m - 1) / max(np.square(correlation).sum() - m, 1e-12)
    ratios, logs = power / shapes.power[:, 1:], np.log(shapes.power[:, 1:])

    def best(k: int) -> int:
        whittle = k * np.log(ratios[:, :k].mean(axis=1)) + logs[:, :k].sum(axis=1)
        return int(np.argmin(dimensions * whittle + shapes.penalty))

    fits = [best(k) for k in (16, 32, 64) if k < m] + [best(m)]
    fit = min(fits, key=lambda i: shapes.power[i, : _PEAK_BLOCK + 1].sum())
    return shapes.power[fit], float(shapes.memory[fit])
