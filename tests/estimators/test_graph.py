"""The graph of pairwise dependence."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.csgraph import connected_components

import sklearn_kerneltests as kt


@pytest.fixture
def collider():
    a, b, d, noise = np.random.default_rng(0).normal(size=(4, 600))
    return pd.DataFrame({"a": a, "c": a * b + noise / 3, "b": b, "d": d})


@pytest.mark.parametrize("correction", ["holm", "fdr", None])
def test_graph(collider, correction):
    graph = kt.DependenceGraph(
        correction=correction, alpha=0.005, find_v_structures=True
    )
    graph.fit(collider)
    assert graph.edges_ == [("a", "c"), ("c", "b")]
    assert graph.v_structures_ == [("a", "c", "b")]
    assert graph.pvalues_[3, 0] == kt.hsic_test(collider.a, collider.d).pvalue
    assert nx.from_numpy_array(graph.adjacency_).number_of_edges() == 2
    assert connected_components(graph.adjacency_)[0] == 2
    if correction:
        assert_allclose(graph.pvalue_, graph.adjusted_pvalues_.min())


def test_graph_with_lags(collider):
    collider["d"] += np.roll(collider.a, 3)
    assert ("a", "d") not in kt.DependenceGraph(alpha=0.005).fit(collider).edges_
    assert ("a", "d") in kt.DependenceGraph(alpha=0.005, lags=5).fit(collider).edges_
