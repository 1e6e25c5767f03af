"""Each adapter in a real run of its host. The extra "causal" installs the hosts."""

import doctest
import json
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from catalogue import caught
from joblib import Parallel, delayed

import sklearn_kerneltests as kt
from sklearn_kerneltests import causal
from sklearn_kerneltests._statistics.regression import Regression

# Low enough that a whole search makes no false link, but once in hundreds of seeds.
LEVEL = 1e-3
EDGES = {("a", "c"), ("b", "c"), ("c", "d")}


@pytest.fixture
def table(rng):
    """No correlation shows the link from a."""
    a, b, e, f = rng.normal(size=(4, 600))
    c = a**2 + b + e / 2
    return pd.DataFrame({"a": a, "b": b, "c": c, "d": c + np.sin(c) + f})


@pytest.mark.parametrize(
    ("name", "host"),
    [
        ("for_causal_learn", "causallearn"),
        ("for_tigramite", "tigramite"),
        ("for_pgmpy", "pandas"),
        ("for_dowhy", "numpy"),
    ],
)
def test_docstring(name, host):
    pytest.importorskip(host)
    (test,) = doctest.DocTestFinder().find(getattr(causal, name), globs={})
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted
    assert not failed


def test_pc_in_causal_learn(table, tmp_path):
    pc = pytest.importorskip("causallearn.search.ConstraintBased.PC").pc
    name, cache = causal.for_causal_learn(), str(tmp_path / "cache.json")
    found = pc(table.to_numpy(), LEVEL, name, node_names=list(table), cache_path=cache)
    edges = {tuple(str(edge).split(" --> ")) for edge in found.G.get_graph_edges()}
    assert edges == EDGES
    stored = pickle.loads(pickle.dumps(found))
    assert stored.ci_test(0, 1, [2, 3]) == found.ci_test(0, 1, [2, 3])
    assert causal.for_causal_learn(kernel=lambda a, b: a @ b.T) != name
    assert name == causal.for_causal_learn() != causal.for_causal_learn(kernel="rbf")


@pytest.mark.parametrize(
    "options",
    [
        {"variant": "stable", "orient_rule": "pvalue"},
        {"variant": "parallel", "n_jobs": 2},
    ],
)
def test_pc_in_pgmpy(table, options):
    PC = pytest.importorskip("pgmpy.causal_discovery").PC
    ci_test = pickle.loads(pickle.dumps(causal.for_pgmpy(table)))
    search = PC(ci_test=ci_test, significance_level=LEVEL, **options).fit(table)
    assert set(search.causal_graph_.edges()) == EDGES


@pytest.mark.parametrize("method", ["run_pcmci", "run_pcmciplus"])
def test_pcmci(method, rng):
    PCMCI = pytest.importorskip("tigramite.pcmci").PCMCI
    from tigramite.data_processing import DataFrame

    series = rng.normal(size=(500, 3))
    for t in range(2, 500):
        before, earlier = series[t - 1], series[t - 2]
        series[t] += [before[0] / 2, before[0] ** 2, 2 * np.tanh(earlier[1] - 1)]
    series[100:110, 1] = 999
    search = PCMCI(DataFrame(series, missing_flag=999), causal.for_tigramite())
    level = {"alpha_level": LEVEL} if method == "run_pcmci" else {"pc_alpha": LEVEL}
    found = getattr(search, method)(tau_max=2, **level)
    links = np.argwhere(found["graph"] == "-->").tolist()
    assert links == [[0, 0, 1], [0, 1, 1], [1, 2, 2]]
    values = search.get_lagged_dependencies(tau_max=2)["val_matrix"]
    assert 0 <= values[1, 0, 2] < values[0, 1, 1] < 1
    with pytest.raises(ValueError, match="Pass one number"):
        search.run_pcmci(pc_alpha=None)


def test_tigramite_keeps_the_links_of_persistent_series_to_their_past(rng):
    PCMCI = pytest.importorskip("tigramite.pcmci").PCMCI
    from tigramite.data_processing import DataFrame

    series = kt.datasets.make_autoregression(
        300, n_features=4, coefficient=0.95, random_state=rng
    )
    found = []
    search = PCMCI(DataFrame(series), causal.for_tigramite())
    caught(lambda: found.append(search.run_pcmciplus(tau_max=1)))
    assert (found[0]["graph"][:, :, 1].diagonal() == "-->").all()


def test_tigramites_vectors_and_discrete_columns(rng):
    DataFrame = pytest.importorskip("tigramite.data_processing").DataFrame
    codes = rng.integers(90, size=300)
    x, y = 3 * rng.normal(size=90)[codes] + rng.normal(size=(2, 300))
    data, test = np.column_stack([x, y, codes]), causal.for_tigramite()
    test.set_dataframe(DataFrame(data, data_type=np.tile([0, 0, 1], (300, 1))))
    assert test.run_test([(0, 0)], [(1, 0)], [(2, 0)])[1] > LEVEL
    vectors = {0: [(0, 0)], 1: [(1, 0), (2, 0)]}
    test.set_dataframe(DataFrame(data, vector_vars=vectors))
    assert test.run_test([(1, -1)], [(0, 0)], [(1, 0)], tau_max=1)[1] > LEVEL


def test_falsify_graph_in_dowhy(table):
    falsify = pytest.importorskip("dowhy.gcm.falsify")
    from networkx import DiGraph

    def violations(edges):
        pvalue = causal.for_dowhy()
        result = falsify.falsify_graph(
            DiGraph(sorted(edges)),
            table,
            independence_test=pvalue,
            conditional_independence_test=pvalue,
            significance_ci=LEVEL,
            n_permutations=5,
            n_jobs=1,
        )
        names = falsify.FalsifyConst
        return result.summary[names.VALIDATE_LMC][names.GIVEN_VIOLATIONS]

    assert violations(EDGES) == 0
    assert violations({("a", "b"), ("b", "c"), ("c", "d")}) > 0


def test_a_search_gives_the_tests_own_pvalues_and_reuses_its_work(table, monkeypatch):
    units, built, build = np.arange(600) // 60, [], Regression.__init__
    pairs = [("a", "d"), ("b", "d"), ("a", "b")]
    expected = [
        kt.conditional_hsic_test(
            table[x], table[y], table.c, groups=units, prewhiten=False
        ).pvalue
        for x, y in pairs
    ]
    pvalue = causal.for_dowhy(groups=units)
    monkeypatch.setattr(Regression, "__init__", lambda *own: built.append(build(*own)))
    assert [pvalue(table[x], table[y], table.c) for x, y in pairs] == expected
    assert len(built) == 1


def test_a_reused_array_is_read_again(rng):
    x, y, z = rng.normal(size=(3, 200))
    pvalue, original = causal.for_dowhy(), x.copy()
    pvalue(x, y, z)
    x += 2 * y
    assert pvalue(x, y, z) < 1e-6
    assert pvalue(original, y, y + z) == causal.for_dowhy()(original, y, y + z)


def test_a_search_warns_once_and_names_the_columns(table):
    independent = causal.for_pgmpy(table.assign(copy=table.a))
    records = caught(lambda: [independent("copy", y, ["a"]) for y in "bcd"])
    assert len(records) == 1
    assert "allowing for [a], nothing is left of variable copy" in str(records[0])


def test_errors(table):
    with pytest.raises(TypeError, match="bandwith"):
        causal.for_dowhy(bandwith=1)
    with pytest.raises(ValueError, match="cannot shift"):
        causal.for_dowhy(null="shift")
    with pytest.raises(ValueError, match="mask_type"):
        causal.for_tigramite(mask_type="q")
    with pytest.raises(ValueError, match="variable b has a missing"):
        causal.for_pgmpy(table.assign(b=table.b.shift()), nan_policy="raise")("a", "b")
    with pytest.raises(TypeError, match="Leave out given"):
        causal.for_dowhy(given=0)
    with pytest.raises(TypeError, match="no groups"):
        causal.for_tigramite(groups=[0])
    with pytest.raises(TypeError, match="data frame"):
        causal.for_pgmpy(table.to_numpy())
    with pytest.raises(ValueError, match="no column 'e'"):
        causal.for_pgmpy(table)("a", "e")


def test_no_host_is_imported():
    code = (
        "import sys, sklearn_kerneltests as kt; kt.causal.for_tigramite();"
        "assert not {'tigramite', 'causallearn', 'pgmpy', 'dowhy'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_threads_leave_the_warning_filters_alone(table, monkeypatch):
    """catch_warnings is not thread-safe, so no search may reach it."""
    pytest.importorskip("causallearn")
    from causallearn.utils.cit import CIT

    values, entered = table.to_numpy(), []
    with monkeypatch.context() as patch:
        patch.setattr(warnings.catch_warnings, "__enter__", entered.append)
        patch.setattr(warnings.catch_warnings, "__exit__", lambda *error: None)
        test = CIT(values, causal.for_causal_learn())
        assert test(0, 2) < LEVEL < test(0, 3, [2])
    assert not entered


def test_causal_learns_name_works_in_a_worker(table):
    pc = pytest.importorskip("causallearn.search.ConstraintBased.PC").pc
    name = causal.for_causal_learn(bandwidth_scale=1.5)
    task = delayed(pc)(table.to_numpy(), LEVEL, name, show_progress=False)
    for found in Parallel(2)([task, task]):
        assert len(found.G.get_graph_edges()) == len(EDGES)


def test_the_cache_of_another_test_is_refused(table, tmp_path):
    CIT = pytest.importorskip("causallearn.utils.cit").CIT
    values, cache = table.to_numpy(), tmp_path / "cache.json"

    def write(name):
        test = CIT(values, name)
        pvalue = test(0, 2)
        cache.write_text(json.dumps(test.pvalue_cache))
        return pvalue

    name = causal.for_causal_learn()
    for other in "fisherz", causal.for_causal_learn(bandwidth_scale=2):
        write(other)
        with pytest.raises(ValueError, match="another test.*new file"):
            CIT(values, name, cache_path=str(cache))
    assert write(name) == CIT(values, name, cache_path=str(cache))(0, 2)


def test_pc_with_gaps(table, rng):
    pc = pytest.importorskip("causallearn.search.ConstraintBased.PC").pc
    values = table.mask(rng.random(table.shape) < 0.05).to_numpy()
    name = causal.for_causal_learn()
    found = pc(values, LEVEL, name, node_names=list(table))
    assert {tuple(str(e).split(" --> ")) for e in found.G.get_graph_edges()} == EDGES


@pytest.mark.parametrize("in_domains", [False, True])
def test_cdnod_finds_the_link_from_the_time(in_domains, rng):
    cdnod = pytest.importorskip("causallearn.search.ConstraintBased.CDNOD").cdnod
    time = np.arange(600.0)[:, None]
    time = time // 200 * 200 if in_domains else time
    x = time / 200 + rng.normal(size=(600, 1))
    values = np.hstack([x, x + rng.normal(size=(600, 1))])

    def search(**params):
        name = causal.for_causal_learn(**params)
        return cdnod(values, time, LEVEL, name, show_progress=False).G.graph != 0

    found = []
    caught(lambda: found.append(search(null=kt.Rotation(memory="none"))))
    assert np.argwhere(np.triu(found[0])).tolist() == [[0, 1], [0, 2]]
    assert any("memory='none'" in str(own.message) for own in caught(search))


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_tigramites_discrete_x_and_y(order, rng):
    DataFrame = pytest.importorskip("tigramite.data_processing").DataFrame
    codes, z, noise = rng.integers(30, size=300), *rng.normal(size=(2, 300))
    columns = [codes, codes % 2 + noise, z]
    test = causal.for_tigramite()
    types = np.tile([1, 0, 0], (300, 1))
    test.set_dataframe(DataFrame(np.column_stack(columns), data_type=types))
    columns[0] = pd.Categorical(codes)
    expected = kt.conditional_hsic_test(*(columns[j] for j in order), z).pvalue
    found = test.run_test(*([(j, 0)] for j in order), [(2, 0)])[1]
    assert found == pytest.approx(expected)


def test_pgmpy_uses_the_data_that_it_is_passed(table, rng):
    unrelated = pd.DataFrame(rng.normal(size=table.shape), columns=list(table))
    independent = causal.for_pgmpy(unrelated)
    assert not independent("a", "c", [], data=table, significance_level=LEVEL)
    assert independent("a", "c", [], significance_level=LEVEL)


def test_fisher_c_in_pgmpy(table):
    FisherC = pytest.importorskip("pgmpy.metrics").FisherC
    from pgmpy.base import DAG

    metric = FisherC(ci_test=causal.for_pgmpy(table), show_progress=False)
    assert metric(table, DAG(sorted(EDGES))) > LEVEL
    assert metric(table, DAG([("a", "b"), ("b", "c"), ("c", "d")])) < LEVEL


def test_the_advice_on_digits_works_where_the_host_drops_the_dtype(rng):
    codes = rng.integers(30, size=300)
    digits = pd.Series(codes.astype(str), dtype="category")
    y, pvalue = codes % 2 + rng.normal(size=300), causal.for_dowhy()
    with pytest.raises(ValueError, match="put a letter before each"):
        pvalue(digits.to_numpy(), y)
    assert pvalue(np.array(["c" + label for label in digits], dtype=object), y) < 0.05
