"""From a plan to results."""

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import sklearn_kerneltests as kt


@pytest.fixture
def collider(rng):
    a, b, d, noise = rng.normal(size=(4, 600))
    return pd.DataFrame({"a": a, "c": a * b + noise / 3, "b": b, "d": d})


def test_a_graph_reports_the_draws_of_its_strongest_pair(rng):
    X = rng.normal(size=(120, 4))
    X[:, 2] += X[:, 1]
    for correction in ("holm", "fdr"):
        graph = kt.DependenceGraph(correction=correction).fit(X)
        pair = kt.HSICTest(alpha=0.05 / 6).fit(X[:, 1:2], X[:, 2])
        assert_array_equal(graph.null_distribution_, pair.null_distribution_)
        assert graph.threshold_ == pair.threshold_
