"""Too few draws or rows."""

import pytest
from catalogue import ESTIMATORS, each, fit, related

import sklearn_kerneltests as kt
from sklearn_kerneltests.exceptions import (
    ResolutionWarning,
)


@each(ESTIMATORS)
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
