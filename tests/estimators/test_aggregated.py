"""One test over many kernels."""

import numpy as np
import pytest
from catalogue import NULLS, SEVERAL, TWO, arguments, each, related, supports

import sklearn_kerneltests as kt


@each([*TWO, kt.MMDTest, *SEVERAL])
@pytest.mark.parametrize("null", NULLS)
def test_every_test_aggregates(make, null):
    data = arguments(make, *related(120))
    grid = [{"kernel": ["laplacian"]}, {"bandwidth_scale": [0.5]}]
    test = make(null=null, n_resamples=499, random_state=0)
    if make is not kt.MMDTest:  # Two views would share alpha.
        test.set_params(prewhiten=False)
    if not supports(make, null):
        with pytest.raises(ValueError, match="not a sum over the rows"):
            kt.AggregatedTest(test, grid).fit(*data)
        return
    aggregated = kt.AggregatedTest(test, grid).fit(*data)
    best = test.set_params(**aggregated.best_params_).fit(*data)
    assert aggregated.pvalues_.min() == best.pvalue_
    assert aggregated.bandwidth_ == best.bandwidth_
    assert aggregated.bandwidth_y_ == best.bandwidth_y_
    assert 0.999 * best.pvalue_ <= aggregated.pvalue_ <= 2.5 * best.pvalue_ + 0.01


def test_aggregated_pvalue_is_the_rank_of_the_smallest_rank(rng):
    X, y = rng.normal(size=(100, 1)), rng.normal(size=100)
    ranks = []
    for scale in (0.25, 2):
        test = kt.HSICTest(bandwidth_scale=scale).fit(X, y)
        values = np.append(test.statistic_, test.null_distribution_)
        ranks.append((values >= values[:, None]).sum(axis=1))
    smallest = np.min(ranks, axis=0)
    test = kt.AggregatedTest(kt.HSICTest(), {"bandwidth_scale": [0.25, 2]}).fit(X, y)
    assert test.pvalue_ == np.mean(smallest <= smallest[0])
