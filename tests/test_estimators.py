"""What each test has of its own: lags, sub-hypotheses, graphs, aggregation."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from catalogue import NULLS, SEVERAL, TWO, arguments, each, related, supports
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.csgraph import connected_components

import sklearn_kerneltests as kt
from sklearn_kerneltests import datasets
from sklearn_kerneltests._steps import _evaluate as _base


def test_a_positive_lag_means_that_x_leads(rng):
    x = rng.normal(size=400)
    y = np.roll(x, 4) ** 2 + np.roll(x, -2) / 2 + rng.normal(size=400) / 2
    test = kt.LagHSICTest().fit(x[:, None], y)
    assert test.best_lag_ == 4
    assert_array_equal(test.lags_, range(-10, 11))
    assert_array_equal(test.lags_[test.adjusted_pvalues_ < 0.01], [-2, 4])
    assert test.pvalue_ == test.adjusted_pvalues_.min()
    assert (test.pvalues_ <= test.adjusted_pvalues_).all()


@pytest.mark.parametrize("lags", [3, range(31), [9, -4, 1, 20], [5]])
def test_lag_pvalue_is_the_rank_of_the_window(lags, rng):
    X, y = rng.normal(size=(200, 1)), rng.normal(size=200)
    plain = kt.HSICTest().fit(X, y)
    shifts = np.append(plain.statistic_, plain.null_distribution_)
    test = kt.LagHSICTest(lags=lags, null=kt.Shift(tail=None), alpha=0.2).fit(X, y)
    windows = np.array([shifts[(c + test.lags_) % 200].max() for c in range(200)])
    assert test.pvalue_ == np.mean(windows >= windows[0])


def test_the_papers_lag_procedure_is_bonferroni():
    X = datasets.make_shared_volatility(300, random_state=0)
    null = kt.WildBootstrap("vb2", 20, tail="pareto")
    test = kt.LagHSICTest(null=null, random_state=0).fit(X[:, :1], X[:, 1])
    assert_allclose(test.adjusted_pvalues_, np.minimum(21 * test.pvalues_, 1))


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


@pytest.fixture
def collider(rng):
    a, b, d, noise = rng.normal(size=(4, 600))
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


def test_each_gram_is_built_once(collider, monkeypatch):
    built, make_gram = [], _base.make_gram
    monkeypatch.setattr(
        _base, "make_gram", lambda k, **kw: built.append(k) or make_gram(k, **kw)
    )
    kt.DependenceGraph(find_v_structures=True).fit(collider)
    assert len(built) == 4
    test = kt.AggregatedTest(kt.HSICTest()).fit(collider[["a"]], collider.b)
    assert (len(test.params_), len(built)) == (9, 4 + 5 + 5)


@each([*TWO, kt.MMDTest, *SEVERAL])
@pytest.mark.parametrize("null", NULLS)
def test_every_test_aggregates(make, null):
    if supports(make, null):
        data = arguments(make, *related(120))
        grid = [{"kernel": ["laplacian"]}, {"bandwidth_scale": [0.5]}]
        test = make(null=null, n_resamples=499, random_state=0)
        aggregated = kt.AggregatedTest(test, grid).fit(*data)
        own = test.set_params(**aggregated.best_params_).fit(*data).pvalue_
        assert aggregated.pvalues_.min() == own
        assert 0.999 * own <= aggregated.pvalue_ <= 2.5 * own + 0.01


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


@pytest.mark.parametrize(
    ("test", "columns", "message"),
    [
        (kt.LancasterTest(), 4, "exactly 3 variables; got 4"),
        (kt.ThreeWayHSICTest(), 2, "exactly 3 variables; got 2"),
        (kt.StreitbergTest(), 6, "2 to 5 variables.*partitions"),
        (kt.JointIndependenceTest(), 1, "at least 2"),
        (kt.LancasterTest(variables=[0, [1, 2], [2]]), 3, "overlap: column 2"),
        (kt.LancasterTest(variables=[0, 1, "z"]), 3, "unknown column 'z'"),
        (kt.DependenceGraph(variables=[0, 7]), 3, "from 0 to 2"),
        (kt.LancasterTest(kernel=["rbf", "rbf"]), 3, "2 entries for 3"),
        (kt.LancasterTest(uncentered=3), 3, "0, 1 or 2"),
        (kt.LancasterTest(correction="fdr"), 3, "'simple', 'holm'"),
        (kt.JointIndependenceTest(measure="x"), 3, "'joint', 'lancaster'"),
        (kt.DependenceGraph(lags=30), 3, "up to 12"),
        (kt.DependenceGraph(lags=[1, 1]), 3, "distinct integers"),
        (kt.AggregatedTest(kt.DependenceGraph(), {"null": ["vb1"]}), 3, "share"),
    ],
)
def test_errors_say_what_to_pass(test, columns, message, rng):
    with pytest.raises(ValueError, match=message):
        test.fit(rng.normal(size=(50, columns)))
