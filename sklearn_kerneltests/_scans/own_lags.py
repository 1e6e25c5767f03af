"""One test of a series against its own past, at several lags."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._features.factored import features_of
from .._features.ranks import RankGram
from .._nulls.distributions import EmpiricalDistribution, NullDistribution, PValue
from .._nulls.permutation import Permutation
from .._nulls.sampler import NullSampler, Resampling, Result, ScanResult, in_batches
from .._statistics.adaptive import ROUNDING, join_candidates, skewness_of_joined
from .._statistics.serial import SerialHSIC
from .._utils.arrays import Array
from .._utils.parallel import map_batches
from .base import Observed, Scan, scan_result, with_joined


class OwnLagScan(Scan):
    """HSIC of x at time t with x at t + lag. The largest is ranked among the largest
    under each permutation of the rows, which holds for independent ones.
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
        # All of a flag's candidates are alike.
        if isinstance(gram, RankGram) and len(np.unique(features_of(gram)[:1])) > 2:
            features, shares = gram.family.rows[:, 0], gram.family.shares
            weights = np.einsum("ki,kj->kij", *gram.family.weights)
        else:
            features, shares = features_of(gram), np.ones(1)
            weights = np.ones((1, len(features), len(features)))
        statistic = SerialHSIC(features, weights, self.lags, present, observed.units)
        at_lags = statistic.at_orders(np.arange(gram.n)[None])
        values = np.concatenate([at_lags, _draws(statistic, resampling)])
        widest, tail = values[..., 0], resampling.tail_of(sampler)
        null = partial(EmpiricalDistribution, tail=tail, skewness=statistic.skewness)
        if len(shares) == 1:
            return _by_largest(widest, null, sampler, gram.n)
        joined = join_candidates(values.reshape(-1, len(shares)).T, shares)
        skewness = skewness_of_joined(statistic.skewness, widest.ravel(), joined)
        null = partial(null, skewness=skewness, noise=ROUNDING * joined.max())
        tables = widest, joined.reshape(widest.shape)
        return with_joined(*(_by_largest(t, null, sampler, gram.n) for t in tables))

    test_together = test


def _by_largest(
    table: Array, null: Callable[..., NullDistribution], sampler: NullSampler, n: int
) -> ScanResult:
    """The table has a column for each lag: first the observed value, then its draws."""
    values, joint = table[0], null(table[1:].max(axis=1))
    adjusted = [joint.pvalue(value) for value in values]
    raw = [
        min(null(of_lag).pvalue(value), corrected, key=lambda p: p.log)
        for of_lag, value, corrected in zip(table[1:].T, values, adjusted)
    ]
    decider = Result(0.0, PValue(1.0), joint, sampler, n_effective=n)
    return scan_result(values, raw, adjusted, int(values.argmax()), decider)


def _draws(statistic: SerialHSIC, resampling: Resampling) -> Array:
    """Shape (n_resamples, n_lags, n_candidates)."""
    if not statistic.n_windows:
        return in_batches(_of_orders, statistic, resampling)
    count = -(-resampling.n_resamples // statistic.n_windows)
    each = map_batches(_of_windows, range(count), statistic, resampling, label="draws")
    return np.concatenate(list(each))[: resampling.n_resamples]


def _of_orders(statistic: SerialHSIC, n_draws: int, rng: np.random.Generator) -> Array:
    return statistic.at_orders(statistic.shuffled(n_draws, rng))


def _of_windows(batch: int, statistic: SerialHSIC, resampling: Resampling) -> Array:
    return statistic.at_far_lags(statistic.shuffled(1, resampling.rng(batch))[0])
