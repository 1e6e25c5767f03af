"""Candidates with unequal weights, and their corrected p-values, by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import rankdata

from sklearn_kerneltests import Permutation
from sklearn_kerneltests._nulls.distributions import EmpiricalDistribution, Result
from sklearn_kerneltests._nulls.multiple_testing import adjust_columns, aggregate


@pytest.fixture
def table(rng):
    """A row for each candidate: a middling observed value, then 199 draws."""
    values = rng.normal(size=(3, 200)) + rng.normal(size=200)
    values[:, 0] = 1.5, 2.0, 0.5
    return values


def evidence(table):
    laws = [EmpiricalDistribution(row[1:]) for row in table]
    return [
        Result(v, law.pvalue(v), law, Permutation())
        for v, law in zip(table[:, 0], laws)
    ]


def test_shares_weight_the_rank_pvalues(table):
    shares = np.array([1, 0.37, 0.61])
    smallest = (rankdata(-table, axis=1) / 200 / shares[:, None]).min(axis=0)
    result = aggregate(evidence(table), 5 * shares)
    assert result.statistic == pytest.approx(-np.log10(smallest[0]))
    assert result.pvalue.value == pytest.approx(np.mean(smallest <= smallest[0]))


def test_each_candidate_is_ranked_against_the_strongest(table):
    ranks = rankdata(-table, axis=1)
    expected = [(1 + np.sum(ranks[:, 1:].min(axis=0) <= r)) / 200 for r in ranks[:, 0]]
    assert_allclose(adjust_columns(evidence(table)), expected)
