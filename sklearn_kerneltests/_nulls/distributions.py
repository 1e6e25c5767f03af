"""From a statistic and its null distribution to a p-value, and back to a threshold.

A p-value is a rank among the draws. That cannot go below 1 / (1 + draws), so beyond the
largest draw an exponential tail may refine it; ``log_beyond_largest`` has the formula.
A ``Result`` holds all that a test found for one hypothesis.
"""

import math
import sys
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.optimize import brentq

from .._statistics.effects import EffectSize, Shape
from .._utils.arrays import Array, deviation_of, lazy, poisson_half_deviance

if TYPE_CHECKING:
    from .samplers import NullSampler

#: Values closer than this fraction of their size are ties that rounding split.
TIE = 1e-9
#: A sum with less skewness counts as Gaussian. A Poisson count of mean 100 has this.
NEARLY_GAUSSIAN = 0.1
#: The share of the draws that shows the shape of the tail. More is steadier, and less
#: of a tail.
TAIL_SHARE = 0.1
# Widens the fitted exponential tail, since the upper half of the draws is not yet the
# far tail. Higher makes small p-values safer and weaker.
_TAIL_WIDENING = 1.25
# In screening by lags, up to so many shifts may hold links at lags that were not asked
# for. Setting them aside costs this factor; less is unsafe where draws tie.
_OTHER_EFFECTS, _OTHER_EFFECT_COST = 8, 100.0


class PValue(NamedTuple):
    """A p-value held as ``rank * exp(log_tail)``: the empirical p-value, and the factor
    from a fitted tail beyond it. Its logarithm so never underflows.
    """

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
        """Return the p-value multiplied by a factor, as for a multiple-testing
        correction.
        """
        return PValue(self.rank * factor, self.log_tail)


class NullDistribution(ABC):
    """The distribution of a statistic under the null hypothesis."""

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
        """Return the critical value, above which the p-value is at most ``level``."""

    def _solve(self, level: float, low: float, step: float) -> float:
        """Return the value above ``low`` that has this p-value, or infinity if none
        does. The search starts with that step, and widens it.
        """
        excess = cache(lambda value: self.pvalue(value).log - math.log(level))
        for _ in range(40 if self.tail and step > 0 else 0):
            if excess(low + step) <= 0:
                return float(brentq(excess, low, low + step, xtol=1e-10 * step))
            step *= 4
        return math.inf


@dataclass(eq=False)
class EmpiricalDistribution(NullDistribution):
    """A null given by its draws, in which p = (1 + draws at least as
    large) / (1 + draws) (Phipson and Smyth, 2010).
    """

    draws: Array
    tail: str | None = None
    #: The skewness of the sum behind the statistic. It makes the fitted tail heavier.
    skewness: float = 0.0
    noise: float = 0.0
    #: Where the draws overlap the observed value, as windows of lags do: the values
    #: that do not, to which the tail is fitted; and the places in the top rank.
    outside: Array | None = None
    n_top: float = 1
    #: The logarithm of a p-value below which no fitted tail may go.
    log_least: float = -math.inf

    def __post_init__(self) -> None:
        self._outside = self.draws if self.outside is None else self.outside
        self.floor = self.n_top / (self.n_draws + 1)
        self.tolerance = TIE * np.abs(self.draws).sum() / self.n_draws + self.noise

    @lazy
    def _ordered(self) -> Array:
        return np.sort(self._outside)

    def pvalue(self, value: float) -> PValue:
        tied = value - TIE * abs(value) - self.tolerance
        if self.tail == "pareto" and (log := _log_pareto(value, self._ordered)):
            return PValue(1.0, max(log, self.log_least))
        count = int(np.count_nonzero(self.draws >= tied))
        if count and self._outside.max() >= tied:
            # The observed value counts as one more draw, which makes the rank exact.
            return PValue((1 + count) / (1 + self.n_draws))
        if self.tail != "exponential":
            return PValue(self.floor)
        log = log_beyond_largest(value, self._ordered, self.skewness, self.tolerance)
        return PValue(self.floor, max(log, self.log_least - math.log(self.floor)))

    def pvalues(self, values: Array) -> Array:
        """Return the p-value of each of the values, as plain numbers. All but those in
        the tail are ranked at once.
        """
        tied, count = values - TIE * np.abs(values) - self.tolerance, self.n_draws + 1
        pvalues = (count - np.sort(self.draws).searchsorted(tied)) / count
        in_tail = (values >= self._outside.max()) | (self.tail == "pareto")
        pvalues[in_tail] = [self.pvalue(value).value for value in values[in_tail]]
        return pvalues

    def pvalue_beside_effects(self, value: float, plain: PValue) -> PValue:
        """Return the value's ``plain`` p-value, or less if a few draws hold real
        effects.

        Suppose that the value and the j largest draws all lie so far beyond the rest
        that the tail gives the nearest of them the chance t. Under the null that has
        about the chance floor t^(j + 1), so the bound floor _OTHER_EFFECT_COST (j + 1)
        t adds next to nothing to the false alarms.
        """
        best, most = plain, _OTHER_EFFECTS
        n_above = int(np.count_nonzero(self._outside >= value - self.tolerance))
        are_counts = self.skewness > NEARLY_GAUSSIAN  # Those lie far apart anyway.
        if self.tail != "exponential" or n_above > most or are_counts:
            return best
        for j in range(max(n_above, 1), min(most, len(self._outside) // 4) + 1):
            nearest, rest = min(value, self._ordered[-j]), self._ordered[:-j]
            log = log_beyond_largest(nearest, rest, self.skewness, self.tolerance)
            bound = PValue(self.floor * _OTHER_EFFECT_COST * (j + 1), log)
            best = bound if bound.log < best.log else best
        return best

    def threshold(self, level: float) -> float:
        if math.log(level) < self.log_least:
            return math.inf
        if level >= self.floor and self.tail != "pareto":
            rank = max(int(level * (self.n_draws + 1) + TIE), 1)
            by_rank = float(np.partition(self.draws, -rank)[-rank])
            return min(by_rank, float(self._outside.max()))
        low = float(self._outside.min())  # Windows may all lie beyond those.
        return self._solve(level, low, float(self.draws.max()) - low)


def log_beyond_largest(
    value: float, ordered: Array, skewness: float = 0.0, tolerance: float = 0.0
) -> float:
    """Return log P(T >= value | T > every draw), for draws in rising order.

    The tail is exponential, with a scale estimated from the k = n_draws / 2 largest
    draws. Allowing for the error of that estimate gives the Lomax form

        -k log(1 + (value - largest) / spread)
        spread = _TAIL_WIDENING max(sum of the k excesses, 2 ties)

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
    spread = _TAIL_WIDENING * max((top[1:-1] - top[0]).sum(), 2 * ties)
    return -k * math.log1p(max(observed - largest, 0) / spread) if spread else 0.0


def poisson_deviance(squares: Array, skewness: float) -> Array:
    """Return the deviance of a Poisson count with this skewness s, from its squared
    z-score:

        2 h(s |z|) / s^2,   h(x) = (1 + x) log(1 + x) - x

    On that scale the tail is exponential again (Bennett's inequality). It tends to z^2
    as s tends to 0.
    """
    if skewness < 1e-4:
        return squares
    return 2 * poisson_half_deviance(np.sqrt(squares) * skewness) / skewness**2


def _log_pareto(value: float, ordered: Array) -> float | None:
    """Return log P(T >= value) from a generalised Pareto fit to the k of B draws above
    u:

        P = (k + 1) / (B + 1) (1 + shape (value - u) / scale)^(-1 / shape)

    The fit is by probability-weighted moments (Hosking and Wallis, 1987). None where
    there is none, or the value is below u.
    """
    k = min(max(int(TAIL_SHARE * len(ordered)), 10), len(ordered) // 2)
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


@dataclass(frozen=True)
class Result:
    """The outcome for one hypothesis.

    ``pvalue`` is that of ``statistic`` under ``distribution``, times ``multiplicity``.
    """

    statistic: float
    pvalue: PValue
    distribution: NullDistribution
    sampler: "NullSampler"
    multiplicity: int = 1
    #: How many independent rows would give this distribution.
    n_effective: float = math.inf
    #: The most features that one of the variables was cut to, if any was.
    n_components: int | None = None
    effect: EffectSize | None = None
    #: In screening, normalised HSIC at each lag.
    scores: Array | None = None
    #: The mean of the statistic's own null, where ``distribution`` is another: that of
    #: the largest in a scan.
    null_mean: float | None = None
    #: On a column's ranks, the statistic and its distribution are those of the widest
    #: bandwidth. The p-value is from this result, which joins all of them.
    joined: "Result | None" = None
    #: There, the value that the widest would need to match them all; one for each lag.
    matched: Array | None = None
    shape: Shape | None = None

    def threshold(self, level: float) -> float:
        """Return the statistic above which the p-value is at most the level, before its
        ``multiplicity``. It is 0 if a narrower bandwidth has rejected by itself.
        """
        threshold = self.distribution.threshold(level)
        if self.joined is None:
            return threshold
        if self.joined.pvalue.value > level * self.multiplicity:
            return max(threshold, self.statistic)
        return threshold if threshold < self.statistic else 0.0


@dataclass(frozen=True, kw_only=True)
class ScanResult(Result):
    """The outcome of a scan over lags or frequencies, of which ``best`` is reported.

    The arrays have an entry for each. Screening leaves out the p-values.
    """

    best: int
    statistics: Array
    #: The p-values before and after the correction for their number.
    pvalues: Array
    adjusted: Array


def statistics_of(result: Result) -> Array:
    """Return the statistic of each lag, or the only one."""
    if isinstance(result, ScanResult):
        return result.statistics
    return np.array([result.statistic])


def without_draws(result: Result) -> Result:
    """Return the result with its draws replaced by two that have the same mean and
    standard deviation, which saves memory.
    """
    null = result.distribution
    draws = null.mean + null.deviation * np.array([-1, 1])
    return replace(result, distribution=EmpiricalDistribution(draws), joined=None)
