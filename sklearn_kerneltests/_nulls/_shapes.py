"""Shapes that a spectrum may have near frequency 0, and their fit."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg import toeplitz

from .._runtime import Array

# More cosines give a sharper null on independent rows, and take more time
# (benchmarks/constants.py rates).
MAX_COSINES = 128
# The shapes to fit: the cosine at which a peak has half its height, the share of the
# power that is flat, and the order of long memory. The grids cover their ranges; finer
# ones would only add time.
_CORNERS = np.geomspace(1, 500, 28)
_FLOORS = np.array([0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.75])
_ORDERS = np.arange(1, 7) / 20
# A narrow kernel or one on many columns has much white noise beside any long memory:
# these shares of it, beside these orders.
_FAINT_FLOORS, _FAINT_ORDERS = (0.3, 0.5, 0.7, 0.85), (0.2, 0.3)
# What a parameter must gain in deviance. Long memory, the cautious choice, wins ties.
# Higher finds less memory, which gives more power and more false alarms
# (benchmarks/constants.py rates).
_PENALTY, _LONG_MEMORY_PENALTY = 3.0, 2.5
# Of several fits, the one with the least power in this many cosines is the most
# cautious.
_FIRST = 5


class Shapes(NamedTuple):
    """Candidates for the power at each cosine relative to cosine 0, one a row. The
    first is white noise.
    """

    power: Array
    penalty: Array
    #: The mean lag of the autocovariance, in rows.
    memory: Array
    #: The order of long memory, or 0.
    order: Array
    #: From cosine 1 on, one over the power, and the running sum of its logarithm.
    inverse: Array
    log_sums: Array


class Fit(NamedTuple):
    """One of the shapes, and how well it fits."""

    power: Array
    memory: float = 0.0
    order: float = 0.0
    #: How far the best shape beat white noise, in deviance after its penalty.
    gain: float = 0.0
    #: The degrees of freedom of the power in one cosine.
    dimensions: float = 1.0


@lru_cache(maxsize=8)
def shapes_for(n: int, long_memory: bool, faint: bool = False) -> Shapes:
    """White noise, AR(1) peaks on a floor and, if asked, fractional noise: plain, or
    also ``faint`` on a floor.
    """
    m = min(MAX_COSINES, n)
    frequency = 2 * n / np.pi * np.sin(np.pi * np.arange(m) / (2 * n))
    floors = np.append(1.0, np.repeat(_FLOORS, len(_CORNERS)))
    corners = np.append(1.0, np.tile(_CORNERS, len(_FLOORS)))
    peaks = 1 / (1 + (frequency / corners[:, None]) ** 2)
    power = floors[:, None] + (1 - floors[:, None]) * peaks
    penalty = _PENALTY * np.where(floors == 1, 0, 1 + (floors > 0))
    memory, order = (1 - floors) * n / (np.pi * corners), np.zeros(len(power))
    kinds = [(0.0, d) for d in _ORDERS] if long_memory else []
    if faint:
        kinds += [(floor, d) for floor in _FAINT_FLOORS for d in _FAINT_ORDERS]
    for floor, d in kinds:
        # It is self-similar, so any long series has the shape of a short one.
        own = _fractional_noise(min(n, 2 * MAX_COSINES), d)[:m]
        power = np.vstack([power, floor + (1 - floor) * own])
        penalty = np.append(penalty, _LONG_MEMORY_PENALTY)
        memory, order = np.append(memory, np.inf), np.append(order, d)
    log_sums = np.log(power[:, 1:]).cumsum(axis=1)
    return Shapes(power, penalty, memory, order, 1 / power[:, 1:], log_sums)


@lru_cache(maxsize=64)
def _fractional_noise(n: int, order: float) -> Array:
    lags = np.arange(1, n)
    correlations = np.append(1, np.cumprod((lags - 1 + order) / (lags - order)))
    power = fft.dctn(toeplitz(correlations), norm="ortho").diagonal()
    return np.asarray(power / power[0])


def fit_shape(products: Array, shapes: Shapes, may_be_white: bool = True) -> Fit:
    """The best shape by Whittle's likelihood.

    Several ranges are fitted and the most cautious fit kept: a cycle or a season puts
    peaks at high frequencies, which hide a narrow peak at 0 from one wide fit.
    """
    products = products[1:, 1:]
    m, size = len(products), np.abs(products).max(initial=0)
    if m < 2 or not 0 < size < np.inf:
        return Fit(shapes.power[0])
    power = np.maximum(np.abs(products.diagonal()) / size, 1e-30)
    correlation = products / size / np.sqrt(np.outer(power, power))
    dimensions = m * (m - 1) / max(np.square(correlation).sum() - m, 1e-12)
    fits, gain, first = [], 0.0, 0 if may_be_white else 1
    for k in [k for k in (16, 32, 64) if k < m] + [m]:
        mean_ratios = shapes.inverse[:, :k] @ power[:k] / k
        whittle = k * np.log(mean_ratios) + shapes.log_sums[:, k - 1]
        deviance = dimensions * whittle + shapes.penalty
        i = first + int(deviance[first:].argmin())
        fits.append(Fit(shapes.power[i], shapes.memory[i], shapes.order[i]))
        gain = max(gain, deviance[0] - deviance.min())
    power, memory, order, *_ = most_cautious(fits)
    return Fit(power, float(memory), float(order), float(gain), float(dimensions))


def most_cautious(fits: list[Fit]) -> Fit:
    """The fit that puts the most power at frequency 0."""
    return min(fits, key=lambda fit: fit.power[:_FIRST].sum())
