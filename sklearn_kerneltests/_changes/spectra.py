"""The null for change points: one stationary series, of any short-range spectrum."""

import math

import numpy as np

from .._nulls.distributions import NullDistribution, PValue, Result
from .._nulls.samplers import NullSampler, Resampling
from .._statistics.base import Statistic
from .._utils.arrays import Array
from .splits import Axis, Splits
from .step_fit import StepFit


class Spectra(NullSampler):
    """Steps must explain some axis better than its spectrum can. Bonferroni's
    correction joins the axes. It has formulas, and so no draws.
    """

    _many_passes = False

    def draw(
        self, statistic: Statistic, n_draws: int, rng: np.random.Generator
    ) -> Array:
        raise ValueError("This null has no draws. Use null='permutation'.")

    def _test(self, statistic: Statistic, resampling: Resampling) -> Result:
        assert isinstance(statistic, Splits)
        log = min(map(weighted_log_pvalue, statistic.fits), default=0.0)
        value = max(-log, 0) / math.log(10)
        return Result(value, _MinusLog10().pvalue(value), _MinusLog10(), self)


def weighted_log_pvalue(found: tuple[Axis, StepFit]) -> float:
    axis, fit = found
    return fit.log_pvalue - math.log(axis.weight)


class _MinusLog10(NullDistribution):
    """That of -log10 p, for a uniform p."""

    draws, floor, tail = np.empty(0), 0.0, "exact"

    @property
    def mean(self) -> float:
        return 1 / math.log(10)

    def pvalue(self, value: float) -> PValue:
        return PValue(1.0, -value * math.log(10))

    def threshold(self, level: float) -> float:
        return -math.log10(level)
