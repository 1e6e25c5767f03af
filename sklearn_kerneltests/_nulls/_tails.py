"""Tail probabilities beyond the resolution of the draws."""

import math

import numpy as np

from .._runtime import Array

# Widens the fitted scale, since the upper half of the draws is not yet the far tail.
# Higher makes small p-values safer and weaker (benchmarks/calibration.py tail).
_CAUTION = 1.25
# The share of the draws that a Pareto law is fitted to. More gives a steadier fit, to
# what is less of a tail (benchmarks/papers.py).
_PARETO_SHARE = 0.1


def log_beyond_largest(
    value: float, ordered: Array, skewness: float = 0.0, tolerance: float = 0.0
) -> float:
    """log P(T >= value | T > every draw), for draws in rising order.

    The tail is exponential with a scale estimated from the upper half of the draws,
    hence the Lomax form. Draws within ``tolerance`` of each other are ties.
    """
    k = len(ordered) // 2
    top = np.append(ordered[-k - 1 :], value)
    mean = (np.abs(ordered).sum() + abs(value)) / (len(ordered) + 1)
    if not k or not mean:
        return 0.0
    ties = np.count_nonzero(np.diff(top[:-1]) <= min(tolerance, mean / (10 * k)))
    top = poisson_deviance(top / mean, skewness) if top[0] >= 0 else top / mean
    # Draws on a coarse lattice show little of the tail. So a tie counts as the scale
    # of a chi-square with one degree of freedom, the widest that the mean allows.
    spread = _CAUTION * max((top[1:-1] - top[0]).sum(), 2 * ties)
    return -k * math.log1p(max(top[-1] - top[-2], 0) / spread) if spread else 0.0


def poisson_deviance(squares: Array, skewness: float) -> Array:
    """Maps squared z-scores of a Poisson count with this skewness to a scale on which
    their tail is exponential again (Bennett's exponent). The identity as it nears 0.
    """
    if skewness < 1e-4:
        return squares
    x = np.sqrt(squares) * skewness
    return 2 * ((1 + x) * np.log1p(x) - x) / skewness**2


def log_pareto(value: float, ordered: Array) -> float | None:
    """log P(T >= value) from a generalised Pareto fit to the top tenth of the draws,
    or None where there is no fit or the value is below that tenth.
    """
    k = min(max(int(_PARETO_SHARE * len(ordered)), 10), len(ordered) // 2)
    start = ordered[-k - 1]
    excess = ordered[len(ordered) - k :] - start
    if k < 2 or value <= start or excess[-1] <= 1e-9 * abs(start):
        return None
    # Probability-weighted moments. A negative shape would end the tail at p = 0.
    mean = excess.mean()
    weighted = excess @ (1 - (np.arange(1, k + 1) - 0.35) / k) / k
    shape = min(max(2 - mean / (mean - 2 * weighted), 1e-9), 0.9)
    z = (value - start) / (mean * (1 - shape))
    return math.log((k + 1) / (len(ordered) + 1)) - math.log1p(shape * z) / shape
