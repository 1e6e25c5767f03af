"""The spectrum of the series behind a statistic, near frequency 0.

It is fitted without cosine 0, which is the statistic, so a real effect does not pass
for memory.
"""

from typing import NamedTuple

import numpy as np

from .._runtime import Array
from .._statistics import Statistic

MIN_BLOCK = 4
_MAX_COSINES = 128
_CORNERS = np.geomspace(1, 500, 28)
_FLOORS = np.array([0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.75])


class Spectrum(NamedTuple):
    #: Inner products of the cosine projections; [0, 0] is the statistic.
    products: Array
    #: Power at each cosine, relative to frequency 0.
    shape: Array
    #: The mean lag of the autocovariance, in rows.
    memory: float


def spectrum(statistic: Statistic) -> Spectrum:
    n = min(statistic.segments)
    products, within = statistic._cosines(min(_MAX_COSINES, n))
    return Spectrum(products, *_fit(within[1:, 1:], n))


def _fit(products: Array, n: int) -> tuple[Array, float]:
    """White noise, or an AR(1) peak on a floor, by Whittle's likelihood.

    Several ranges are fitted and the most cautious fit kept: a cycle or a season puts
    peaks at high frequencies, which hide a narrow peak at 0 from one wide fit.
    """
    m, size = len(products), np.abs(products).max(initial=0)
    if m < 2 or not 0 < size < np.inf:
        return np.ones(m + 1), 0.0
    power = np.maximum(np.abs(products.diagonal()) / size, 1e-30)
    correlation = products / size / np.sqrt(np.outer(power, power))
    dimensions = m * (m - 1) / max(np.square(correlation).sum() - m, 1e-12)

    frequency = 2 * n / np.pi * np.sin(np.pi * np.arange(m + 1) / (2 * n))
    floors = np.append(1.0, np.repeat(_FLOORS, len(_CORNERS)))
    corners = np.append(1.0, np.tile(_CORNERS, len(_FLOORS)))
    peaks = 1 / (1 + (frequency / corners[:, None]) ** 2)
    shapes = floors[:, None] + (1 - floors[:, None]) * peaks
    n_parameters = np.where(floors == 1, 0, 1 + (floors > 0))
    ratios, logs = power / shapes[:, 1:], np.log(shapes[:, 1:])

    def best(k: int) -> int:
        whittle = k * np.log(ratios[:, :k].mean(axis=1)) + logs[:, :k].sum(axis=1)
        return int(np.argmin(dimensions * whittle + 3 * n_parameters))

    fits = [best(k) for k in (16, 32, 64) if k < m] + [best(m)]
    fit = min(fits, key=lambda i: shapes[i, : MIN_BLOCK + 1].sum())
    return shapes[fit], float((1 - floors[fit]) * n / (np.pi * corners[fit]))
