"""From the result of each hypothesis to one p-value."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_kerneltests import Shift
from sklearn_kerneltests._nulls.distributions import (
    EmpiricalDistribution,
    PValue,
    Result,
)
from sklearn_kerneltests._pipeline.decide import combine
from sklearn_kerneltests._pipeline.specification import Question

PVALUES = [0.021, 0.02, 0.03]


@pytest.mark.parametrize(
    ("needs", "correction", "pvalue", "decider", "adjusted"),
    [
        ("all", None, 0.03, 2, PVALUES),
        ("all", "holm", 0.06, 1, [0.06, 0.06, 0.06]),
        ("any", "holm", 0.06, 1, [0.06, 0.06, 0.06]),
        ("any", "fdr", 0.03, 1, [0.03, 0.03, 0.03]),
        ("any", None, 0.06, 1, PVALUES),
    ],
)
def test_rules(needs, correction, pvalue, decider, adjusted):
    distribution = EmpiricalDistribution(np.ones(9))
    results = [
        Result(i, PValue(p), distribution, Shift()) for i, p in enumerate(PVALUES)
    ]
    decision = combine(Question([], needs, correction), results)
    assert_allclose(decision.pvalue.value, pvalue)
    assert decision.decider is results[decider]
    assert_allclose(decision.adjusted_pvalues, adjusted)
