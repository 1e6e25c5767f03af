"""One test of a series against its own past, at several lags."""

import numpy as np

from .._gram.choose_form import features_of
from .._nulls.distributions import EmpiricalDistribution, PValue
from .._nulls.permutation import Permutation
from .._nulls.sampler import NullSampler, Resampling, Result, in_batches
from .._statistics.serial import SerialHSIC
from .._utils.arrays import Array
from .base import Observed, Scan, scan_result


class OwnLagScan(Scan):
    """HSIC of x at time t with x at t + lag. The largest is ranked among the largest
    under each permutation of the rows, which is exact for independent ones.
    """

    def __init__(self, lags: Array) -> None:
        self.lags = lags

    def required_null(self, has_units: bool) -> tuple[NullSampler, str]:
        within = ", within each unit" * has_units
        return Permutation(tail="exponential"), f"that is the hypothesis{within}"

    def test(
        self, observed: Observed, sampler: NullSampler, resampling: Resampling
    ) -> Result:
        (gram,), (present,) = observed.grams, observed.present
        statistic = SerialHSIC(features_of(gram), self.lags, present, observed.units)
        (values,) = statistic.at_orders(np.arange(gram.n)[None])
        draws = in_batches(_draw, statistic, resampling)
        tail, skewness = resampling.tail_of(sampler), statistic.skewness
        joint = EmpiricalDistribution(draws.max(axis=1), tail, skewness)
        adjusted = [joint.pvalue(value) for value in values]
        raw = [
            min(
                EmpiricalDistribution(of_lag, tail, skewness).pvalue(value),
                corrected,
                key=lambda p: p.log,
            )
            for of_lag, value, corrected in zip(draws.T, values, adjusted)
        ]
        decider = Result(0.0, PValue(1.0), joint, sampler, n_effective=gram.n)
        return scan_result(values, raw, adjusted, int(values.argmax()), decider)


def _draw(statistic: SerialHSIC, n_draws: int, rng: np.random.Generator) -> Array:
    """Shape (n_draws, n_lags)."""
    return statistic.at_orders(
        np.array([statistic.shuffled(rng) for _ in range(n_draws)])
    )
