"""Too few draws or rows."""

import pytest
from catalogue import PERMUTING, caught, each, fit, may_be_inconclusive, related

import sklearn_kerneltests as kt
from sklearn_kerneltests.exceptions import (
    ResolutionWarning,
)


@each(PERMUTING)
@may_be_inconclusive
def test_too_few_draws_or_rows(make):
    with pytest.warns(ResolutionWarning, match="n_resamples"):
        fit(make, *related(), null=kt.Permutation(), n_resamples=9)
    if make is not kt.JointIndependenceTest:
        with pytest.warns(ResolutionWarning):
            fit(make, *related(10), null="shift")


def test_a_few_constant_rows_are_little_evidence():
    # Two of the twenty ways to split six rows are as extreme.
    assert kt.mmd_test([0, 0, 0], [1, 1, 1], null="rotation").pvalue > 0.05
    with pytest.warns(ResolutionWarning):
        assert kt.mmd_test([1, 2], [11, 12], random_state=0).pvalue > 0.25


def test_a_correction_needs_more_draws(rng):
    """99 draws resolve 0.01: enough for one pair, and not for a tenth of 0.05."""
    X, settings = rng.normal(size=(60, 5)), {"null": "permutation", "n_resamples": 99}
    assert not caught(lambda: kt.DependenceGraph(**settings).fit(X[:, :2]))
    with pytest.warns(ResolutionWarning, match="is 0.1,"):
        kt.DependenceGraph(**settings).fit(X)
