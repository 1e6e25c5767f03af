"""The tests with sub-hypotheses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import sklearn_kerneltests as kt


@pytest.mark.parametrize(
    "make", [kt.LancasterTest, kt.ThreeWayHSICTest, kt.StreitbergTest]
)
def test_sub_hypotheses(make, rng):
    frame = pd.DataFrame(rng.normal(size=(150, 3)), columns=["a", "b", "c"])
    simple, holm = (
        make().fit(frame),
        make(correction="holm").fit(frame[["a", "b"]], frame.c),
    )
    assert simple.hypotheses_ == holm.hypotheses_
    assert simple.hypotheses_[1] == "b independent of (a, c)"
    assert simple.pvalue_ == simple.pvalues_.max()
    assert holm.pvalue_ == min(max(np.sort(simple.pvalues_) * [3, 2, 1]), 1)
    decider = simple.pvalues_.argmax()
    assert_array_equal(simple.null_distribution_, simple.null_distributions_[decider])


def test_streitberg_sees_two_independent_pairs(rng):
    a, b, *noise = rng.normal(size=(4, 100))
    X = np.column_stack([a, b, a + noise[0] / 5, b + noise[1] / 5])
    test = kt.StreitbergTest(alpha=0.02).fit(X)
    assert test.pvalues_[test.hypotheses_.index("(0, 2) independent of (1, 3)")] > 0.02
    assert kt.JointIndependenceTest(measure="lancaster", random_state=0).fit(X).reject_
