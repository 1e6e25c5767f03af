"""The null distribution of a statistic: from values to p-values and back."""

import math
import sys
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from .._statistics.rare_events import NEARLY_GAUSSIAN
from .._utils.arrays import Array, deviation_of, lazy, poisson_half_deviance

#: Widens the fitted exponential tail, since the upper half of the draws is not yet the
#: far tail. Higher makes small p-values safer and weaker.
TAIL_WIDENING = 1.25
#: In screening by lags, up to so many shifts may hold links at lags that were not asked
#: for. Setting them aside costs this factor; less is unsafe where draws tie.
OTHER_EFFECTS, OTHER_EFFECT_COST = 8, 100.0
#: The draws that a Pareto tail is fitted to. More is steadier, and less of a tail.
PARETO_FRACTION = 0.1

# Values closer than this fraction of their size are ties that rounding split.
TIE = 1e-9


class PValue(NamedTuple):
    """``rank * exp(log_tail)``: the empirical p-value, and a fitted tail beyond it."""

    rank: float
    log_tail: float = 0.0

    @property
    def value(self) -> float:
        return min(max(self.rank * math.exp(self.log_tail), sys.float_info.min), 1.0)

    @property
    def log(self) -> float:
        return min(math.log(self.rank) + self.log_tail, 0.0)

    @property
    def minus_log10(self) -> float:
        return abs(self.log) / math.log(10)

    def times(self, factor: float) -> "PValue":
        return PValue(self.rank * factor, self.log_tail)


class NullDistribution(ABC):
    draws: Array
    #: The smallest p-value that needs no fitted tail.
    floor: float
    #: How p-values below the floor are found, if they are.
    tail: str | None
    #: Values that differ by no more than this are rounding errors of each other.
    noise = 0.0

    @property
    def n_draws(self) -> int:
        return len(self.draws)

    @property
    def mean(self) -> float:
        return float(self.draws.mean())

    @property
    def deviation(self) -> float:
        return deviation_of(self.draws)

    @abstractmethod
    def pvalue(self, value: float) -> PValue: ...

    @abstractmethod
    def threshold(self, level: float) -> float:
        """Values above it have a p-value of at most ``level``."""


class EmpiricalDistribution(NullDistribution):
    """p = (1 + draws at least as large) / (1 + draws) (Phipson and Smyth, 2010).

    Beyond the largest draw, a fitted ``tail`` may refine that. Where the draws overlap
    the observed value, as windows of lags do, ``outside`` holds those that do not, and
    ``n_top`` counts the places in the top rank.
    """

    def __init__(
        self,
        draws: Array,
        tail: str | None = None,
        skewness: float = 0.0,
        *,
        noise: float = 0.0,
        outside: Array | None = None,
        n_top: int = 1,
    ) -> None:
        self.draws, self.tail, self.skewness, self.noise = draws, tail, skewness, noise
        self._outside = draws if outside is None else outside
        self.floor = n_top / (len(draws) + 1)
        self.tolerance = TIE * float(np.abs(draws).sum()) / len(draws) + noise

    @lazy
    def _ordered(self) -> Array:
        return np.sort(self._outside)

    def pvalue(self, value: float) -> PValue:
        tied = value - TIE * abs(value) - self.tolerance
        if self.tail == "pareto":
            log = log_pareto(value, self._ordered)
            if log is not None:
                return PValue(1.0, log)
        count = np.count_nonzero(self.draws >= tied)
        if count and self._outside.max() >= tied:
            # The observed value counts as one more draw, which makes the rank exact.
            return PValue((1 + int(count)) / (1 + len(self.draws)))
        if self.tail != "exponential":
            return PValue(self.floor)
        # Above every draw, extrapolate. That is the default of Shift.
        log = log_beyond_largest(value, self._ordered, self.skewness, self.tolerance)
        return PValue(self.floor, log)

    def pvalue_beside_effects(self, value: float, plain: PValue) -> PValue:
        """Its ``plain`` p-value, or less if a few draws hold real effects.

        Suppose that the value and the j largest draws all lie so far beyond the rest
        that the tail gives the nearest of them the chance t. Under the null that has
        about the chance floor t^(j + 1), so the bound floor OTHER_EFFECT_COST (j + 1) t
        adds next to nothing to the false alarms.
        """
        best, most = plain, OTHER_EFFECTS
        n_above = int(np.count_nonzero(self._outside >= value - self.tolerance))
        # Those lie far apart anyway.
        are_counts = self.skewness > NEARLY_GAUSSIAN
        if self.tail != "exponential" or n_above > most or are_counts:
            return best
        for j in range(max(n_above, 1), min(most, len(self._outside) // 4) + 1):
            nearest, rest = min(value, self._ordered[-j]), self._ordered[:-j]
            log = log_beyond_largest(nearest, rest, self.skewness, self.tolerance)
            bound = PValue(self.floor * OTHER_EFFECT_COST * (j + 1), log)
            best = bound if bound.log < best.log else best
        return best

    def threshold(self, level: float) -> float:
        if level >= self.floor and self.tail != "pareto":
            rank = max(int(level * (len(self.draws) + 1) + 1e-9), 1)
            by_rank = float(np.partition(self.draws, -rank)[-rank])
            return min(by_rank, float(self._outside.max()))

        def excess(value: float) -> float:
            return self.pvalue(value).log - math.log(level)

        low = float(self._outside.min())  # Windows may all lie beyond those.
        step = float(self.draws.max()) - low
        for _ in range(40 if self.tail and step > 0 else 0):
            if excess(low + step) <= 0:
                return float(brentq(excess, low, low + step, xtol=1e-10 * step))
            step *= 4
        return math.inf


def log_beyond_largest(
    value: float, ordered: Array, skewness: float = 0.0, tolerance: float = 0.0
) -> float:
    """log P(T >= value | T > every draw), for draws in rising order.

    The tail is exponential, with a scale estimated from the k = n_draws / 2 largest
    draws. Allowing for the error of that estimate gives the Lomax form

        -k log(1 + (value - largest) / spread)
        spread = TAIL_WIDENING max(sum of the k excesses, 2 ties)

    The two values are on the scale of ``poisson_deviance``, on which rare events have
    the tail that the excesses show for Gaussian sums. Draws within ``tolerance`` of
    each other are ties.
    """
    k = len(ordered) // 2
    top = np.append(ordered[-k - 1 :], value)
    mean = (np.abs(ordered).sum() + abs(value)) / (len(ordered) + 1)
    if not k or not mean:
        return 0.0
    ties = np.count_nonzero(np.diff(top[:-1]) <= min(tolerance, mean / (10 * k)))
    top = top / mean
    largest, observed = poisson_deviance(top[-2:], skewness * (top[0] >= 0))
    # Draws on a coarse lattice show little of the tail. So a tie counts as 2, the
    # scale of chi-square(1), which has the heaviest tail among sums of mean 1.
    spread = TAIL_WIDENING * max((top[1:-1] - top[0]).sum(), 2 * ties)
    return -k * math.log1p(max(observed - largest, 0) / spread) if spread else 0.0


def poisson_deviance(squares: Array, skewness: float) -> Array:
    """The deviance of a Poisson count with this skewness s, from its squared z-score:

        2 h(s |z|) / s^2,   h(x) = (1 + x) log(1 + x) - x

    On that scale the tail is exponential again (Bennett's inequality). It tends to z^2
    as s tends to 0.
    """
    if skewness < 1e-4:
        return squares
    return 2 * poisson_half_deviance(np.sqrt(squares) * skewness) / skewness**2


def log_pareto(value: float, ordered: Array) -> float | None:
    """log P(T >= value) from a generalised Pareto fit to the k of B draws above u:

        P = (k + 1) / (B + 1) (1 + shape (value - u) / scale)^(-1 / shape)

    The fit is by probability-weighted moments (Hosking and Wallis, 1987). None where
    there is none, or the value is below u.
    """
    k = min(max(int(PARETO_FRACTION * len(ordered)), 10), len(ordered) // 2)
    start = ordered[-k - 1]
    excess = ordered[len(ordered) - k :] - start
    if k < 2 or value <= start or excess[-1] <= 1e-9 * abs(start):
        return None
    # A negative shape would end the tail at p = 0.
    mean = excess.mean()
    weighted = excess @ (1 - (np.arange(1, k + 1) - 0.35) / k) / k
    shape = min(max(2 - mean / (mean - 2 * weighted), 1e-9), 0.9)
    z = (value - start) / (mean * (1 - shape))
    return math.log((k + 1) / (len(ordered) + 1)) - math.log1p(shape * z) / shape
