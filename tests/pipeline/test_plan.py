"""What a plan takes from the parameters, and from an earlier fit."""

import numpy as np
import pytest
from catalogue import related
from numpy.testing import assert_allclose

import sklearn_kerneltests as kt


@pytest.mark.parametrize("aggregate", [False, True])
def test_score_reads_y_as_the_fit_did(aggregate, rng):
    def make(**params):
        test = kt.HSICTest(bandwidth=1, bandwidth_y=3, prewhiten=False, **params)
        return kt.AggregatedTest(test, {"bandwidth": [1]}) if aggregate else test

    X = rng.normal(size=(150, 1))
    many, few = rng.integers(40, size=150), rng.integers(8, size=150)
    for fitted_on, scored_on, kernel in [(many, few, "rbf"), (few, many, "delta")]:
        expected = make(kernel_y=kernel).fit(X, scored_on).pvalue_
        score = make().fit(X, fitted_on).score(X, scored_on)
        assert_allclose(score, -np.log10(expected))


def test_aggregated_score_keeps_each_candidates_bandwidth():
    (X, y), (new_X, new_y) = related(), related(seed=1)
    fitted = kt.AggregatedTest(
        kt.HSICTest(kernel="rbf", prewhiten=False), {"bandwidth_scale": [0.5, 2]}
    ).fit(X, y)
    plain = kt.HSICTest(kernel="rbf", prewhiten=False).fit(X, y)
    fixed = kt.AggregatedTest(
        kt.HSICTest(bandwidth_y=plain.bandwidth_y_, prewhiten=False),
        {"bandwidth": [plain.bandwidth_ / 2, plain.bandwidth_ * 2]},
    ).fit(5 * new_X, new_y)
    assert_allclose(fitted.score(5 * new_X, new_y), -np.log10(fixed.pvalue_))


def test_each_candidate_reads_y_by_its_own_kernel(rng):
    X, y = rng.normal(size=(90, 1)), rng.integers(5, size=90)
    kernels = ["auto", "rbf"]
    test = kt.AggregatedTest(kt.HSICTest(), {"kernel_y": kernels}).fit(X, y)
    assert_allclose(
        test.pvalues_,
        [kt.hsic_test(X, y, kernel="rbf", kernel_y=k).pvalue for k in kernels],
    )


def test_score_needs_the_variables_of_the_fit():
    X, y = related()
    with pytest.raises(ValueError, match="fitted on 3 variables and got 2"):
        kt.JointIndependenceTest(n_resamples=19).fit(X, y).score(X)
