"""Feature screening and parameter search."""

import enum
import tracemalloc
from dataclasses import replace

import formulas as F
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from formulas import at_least, at_most
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import feature_selection as fs
from sklearn import model_selection as ms
from sklearn.datasets import load_digits
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_kerneltests as kt
from sklearn_kerneltests._pipeline import plan
from sklearn_kerneltests.datasets import make_autoregression
from sklearn_kerneltests.exceptions import LowPowerWarning


def problem(seed=0, n=600, d=40):
    X = (
        make_autoregression(n, n_features=d + 1, coefficient=0.7, random_state=seed)
        * 0.7
    )
    return X[:, :-1], X[:, 0] ** 2 + 1.5 * np.sin(2 * X[:, 1]) + X[:, -1] / 2


@pytest.mark.parametrize("n", [60, 700])
@pytest.mark.parametrize("target", ["number", "label", "outputs", "wide"])
@pytest.mark.parametrize("null", ["auto", "permutation"])
@pytest.mark.usefixtures("screening_with_every_bandwidth")
def test_batches_agree_with_single_tests(n, target, null, rng):
    x = rng.normal(size=n)
    y = {
        "number": np.sin(6 * x) + rng.normal(size=n),
        "label": np.where(x + rng.normal(size=n) > 0, "up", "down"),
        "outputs": np.column_stack([x**2, rng.normal(size=n)]),
        "wide": rng.normal(size=(n, 12)),
    }[target]
    frame = pd.DataFrame(
        {
            "x": x,
            "heavy": rng.standard_cauchy(n) ** 3,
            "binary": rng.random(n) < 0.3,
            "text": rng.choice(list("abcde"), n),
            "constant": 3.0,
        }
    )
    # A column is looked at more strictly among many, so its views may differ.
    settings = {
        "prewhiten": False,
        "null": null,
        "n_resamples": 59,
        "random_state": 0,
        "bandwidth_y": "median",
    }
    scores, pvalues = kt.hsic_scores(frame, y, **settings)
    L = F.delta(y) if target == "label" else F.rbf(y)
    for j, name in enumerate(frame):
        K = (F.ranks if name in ("x", "heavy") else F.delta)(frame[name])
        if (name, target) == (
            "x",
            "number",
        ):  # A narrower bandwidth may raise this one.
            assert scores[j] > 0.99 * F.normalised_hsic(K, L)
        else:
            assert_allclose(scores[j], F.normalised_hsic(K, L), rtol=0.01)
        assert_allclose(
            pvalues[j], kt.hsic_test(frame[name], y, **settings).pvalue, atol=0.035
        )


@pytest.mark.parametrize(
    ("mode", "param", "selector"),
    [
        ("fdr", 1e-3, fs.SelectFdr(kt.hsic_scores, alpha=1e-3)),
        ("fwe", 0.01, fs.SelectFwe(kt.hsic_scores, alpha=0.01)),
        ("fpr", 1e-4, fs.SelectFpr(kt.hsic_scores, alpha=1e-4)),
        ("k_best", 2, fs.SelectKBest(kt.hsic_scores, k=2)),
        ("percentile", 5, fs.GenericUnivariateSelect(kt.hsic_scores, param=5)),
    ],
)
def test_modes(mode, param, selector):
    X, y = problem()
    assert_array_equal(selector.fit(X, y).get_support(indices=True), [0, 1])
    assert_array_equal(kt.HSICSelector(mode, param).fit_transform(X, y), X[:, :2])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("sort", [False, True])
def test_false_discoveries(sort):
    runs, false, found = 100, 0, 0
    for seed in range(runs):
        X, y = problem(seed, n=300, d=20)
        if sort:  # Independent rows, sorted by class.
            X = np.random.default_rng(seed).normal(size=(100, 20))
            y = np.arange(100) // 50
            X[:, :2] += 1.5 * y[:, None]
        selector = kt.HSICSelector(n_resamples=199, random_state=seed)
        kept = selector.fit(X, y).get_support()
        found += kept[:2].all()
        false += kept[2:].any()
    # Beside two true columns, each of the 18 others has to pass 3 / 20 of the level.
    assert false <= at_most(runs, 1 - (1 - 0.05 * 3 / 20) ** 18)
    assert found >= at_least(runs, 0.85)


@pytest.mark.parametrize("output", ["pandas", "polars"])
def test_names_and_set_output(output):
    X, y = problem(d=4)
    frame = pd.DataFrame(X, columns=list("abcd"))
    selector = kt.HSICSelector(param=0.001).set_output(transform=output)
    assert list(selector.fit_transform(frame, y).columns) == ["a", "b"]
    assert list(selector.get_feature_names_out()) == ["a", "b"]


def test_sparse_columns_are_never_dense_all_at_once(rng):
    X = sparse.random(4000, 1300, density=0.001, format="csr", random_state=0)  # 40 MiB
    y = rng.integers(2, size=4000)
    tracemalloc.start()
    scores = kt.hsic_scores(X, y)[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * 2**20
    assert_allclose(scores[:20], kt.hsic_scores(X[:, :20].toarray(), y)[0], rtol=1e-4)


@pytest.fixture
def wiggly(rng):
    x = rng.normal(size=900)
    return x[:, None], np.sin(6 * x) + rng.normal(size=900) / 2


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("cv", [ms.KFold(3), ms.TimeSeriesSplit(2)])
@pytest.mark.parametrize("prefix", ["", "test__"])
def test_searches(wiggly, prefix, cv, routing):
    test = kt.HSICTest(n_resamples=99)
    model = Pipeline([("scale", StandardScaler()), ("test", test)]) if prefix else test
    common = {"cv": cv, "error_score": "raise"}
    with sklearn.config_context(enable_metadata_routing=routing):
        grid = {f"{prefix}bandwidth_scale": [0.125, 1, 4]}
        best = ms.GridSearchCV(model, grid, **common).fit(*wiggly).best_params_
        assert list(best.values()) == [0.125]
        grid = {f"{prefix}kernel": ["rbf", "laplacian"], f"{prefix}bandwidth": [0.2]}
        assert (
            ms.RandomizedSearchCV(model, grid, n_iter=2, **common)
            .fit(*wiggly)
            .best_score_
            > 3
        )
        model.set_params(**{f"{prefix}null": "vb2", f"{prefix}bandwidth": 0.2})
        name = f"{prefix}null__block_length"
        curves = ms.validation_curve(
            model, *wiggly, param_name=name, param_range=[2, 9], params={}, **common
        )
        assert (curves[1] > 3).all()
        assert (ms.cross_val_score(model, *wiggly, params={}, **common) > 3).all()


def test_folds_of_pooled_samples(rng):
    a, b = rng.normal(size=300), rng.normal(1, size=200)
    assert (ms.cross_val_score(kt.MMDTest(), *kt.pool_samples(a, b), cv=3) > 2).all()
    stacked = np.append(a, b)[:, None], np.arange(500) >= 300
    with pytest.raises(ValueError, match="pool_samples"):
        ms.cross_val_score(kt.MMDTest(), *stacked, cv=ms.KFold(3), error_score="raise")


@pytest.mark.parametrize("library", [pd, pl])
def test_transform_keeps_the_column_types(library, rng):
    y = rng.integers(3, size=90)
    dates = rng.permutation(90).astype("M8[D]").astype("M8[ms]")
    frame = library.DataFrame(
        {"day": dates, "text": np.array(list("abc"))[y], "count": y}
    )
    selector = kt.HSICSelector("k_best", 2).fit(frame, y)
    assert selector.transform(frame)[:, 1].tolist() == y.tolist()
    kept = selector.set_output(transform=library.__name__).transform(frame)
    assert kept.equals(frame[["text", "count"]])
    with pytest.raises(ValueError, match="feature names should match"):
        selector.transform(frame[["count", "text", "day"]])


@pytest.mark.parametrize("view", ["transposed", "reversed", "edited", "frame"])
def test_memory_maps_reach_the_workers_as_they_are(view, tmp_path, rng):
    np.save(tmp_path / "m.npy", rng.normal(size=(1100, 60)))
    m = np.load(tmp_path / "m.npy", mmap_mode="c" if view == "edited" else "r")
    X, y = m.T, m[3]
    if view == "reversed":
        X, y = m.T[::-1], m[3, ::-1]
    elif view == "edited":
        m[3] = m[700] ** 2
    elif view == "frame":
        X = pd.DataFrame(m.T[:, ::-1], copy=False)
    assert_array_equal(kt.hsic_scores(X, y, n_jobs=2), kt.hsic_scores(X, y))


def mixed_columns(rng):
    """One column of dates would be the time. Two are data."""
    y = rng.integers(3, size=90)
    columns = {
        "day": (40 * y + rng.integers(9, size=90)).astype("M8[D]").astype("M8[ms]"),
        "due": (50 * y + rng.integers(9, size=90)).astype("M8[D]").astype("M8[ms]"),
        "text": np.array(list("abc"))[y],
        "count": y.astype("int32"),
        "flag": y > 0,
        "noise": rng.normal(size=90),
    }
    return columns, y


FRAMES = {"pandas": pd.DataFrame, "polars": pl.DataFrame, "arrow": pa.table}


@pytest.mark.parametrize("source", FRAMES)
@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
def test_keeping_no_column_keeps_the_rows(source, output, rng):
    columns, y = mixed_columns(rng)
    selector = kt.HSICSelector("k_best", 0).set_output(transform=output)
    assert selector.fit_transform(FRAMES[source](columns), y).shape == (90, 0)


def check_types(kept, columns):
    assert list(kept.columns) == ["day", "due", "text", "count", "flag"]
    for name in kept.columns:
        assert_array_equal(kept[name].to_numpy(), columns[name])
    assert [kept[name].to_numpy().dtype.kind for name in kept.columns] == list("MMOib")
    assert "categor" in str(kept["text"].dtype).lower()


def with_categories(source, columns):
    frame = pd.DataFrame(columns).astype({"text": "category"})
    convert = {"pandas": pd.DataFrame, "polars": pl.from_pandas, "arrow": pa.table}
    return convert[source](frame)


@pytest.mark.parametrize("source", FRAMES)
@pytest.mark.parametrize("output", ["pandas", "polars"])
def test_types_are_kept_between_libraries(source, output, rng):
    columns, y = mixed_columns(rng)
    selector = kt.HSICSelector("k_best", 5).set_output(transform=output)
    kept = selector.fit_transform(with_categories(source, columns), y)
    assert isinstance(kept, FRAMES[output])
    check_types(kept, columns)


@pytest.mark.parametrize(
    ("source", "output"), [("pandas", "polars"), ("polars", "pandas")]
)
def test_types_are_kept_without_pyarrow(source, output, rng, monkeypatch):
    def missing(*arguments):
        raise ModuleNotFoundError("pyarrow")

    columns, y = mixed_columns(rng)
    frame = with_categories(source, columns)
    monkeypatch.setattr(pl, "from_pandas", missing)
    monkeypatch.setattr(pl.DataFrame, "to_pandas", missing)
    selector = kt.HSICSelector("k_best", 5).set_output(transform=output)
    check_types(selector.fit_transform(frame, y), columns)


@pytest.mark.parametrize("output", ["pandas", "polars"])
def test_columns_that_the_libraries_cannot_convert(output, rng):
    y = rng.integers(3, size=90)
    members = np.array(list(enum.Enum("Shape", ["A", "B", "C"])))
    frame = pd.DataFrame({"code": pd.Categorical(y), "x": y / 2}, rng.permutation(90))
    selector = kt.HSICSelector("k_best", "all").set_output(transform=output)
    for X in frame, pa.Table.from_pandas(frame):
        assert "categor" in str(selector.fit_transform(X, y)["code"].dtype).lower()
    for column in pd.arrays.SparseArray(y), members[y]:
        assert selector.fit_transform(pd.DataFrame({"c": column}), y).shape == (90, 1)


def test_a_sampler_given_by_name_gets_a_refined_tail():
    X = np.random.default_rng(0).normal(size=(200, 3))
    pvalues = kt.hsic_scores(X, X[:, 0], null="permutation", n_resamples=99)[1]
    assert pvalues[0] < 1e-6


def patterned(rng, memory):
    y = np.concatenate([np.arange(24) % 2, np.ones(18), rng.integers(2, size=20)])
    X = make_autoregression(62, n_features=1000, coefficient=memory, random_state=rng)
    X[:, :60] += 1.2 * y[:, None]
    return X, y


def test_patterned_labels_keep_what_permutations_keep(rng):
    X, y = patterned(rng, 0)
    default, permuted = (
        kt.HSICSelector(null=null, random_state=0).fit(X, y).get_support()[:60].sum()
        for null in ("auto", "permutation")
    )
    assert default >= 0.8 * permuted > 20


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_columns_with_memory_are_not_permuted_against_patterned_labels(rng):
    X, y = patterned(rng, 0.7)[0][:, 60:260], np.arange(62) // 9 % 3 == rng.integers(3)
    y[:3] = ~y[:3]
    of_values = kt.hsic_scores(X, y, prewhiten=False)
    assert_array_equal(of_values, kt.hsic_scores(X, y, null="shift"))
    assert (kt.hsic_scores(X, y)[1] <= 0.05).sum() <= at_most(200, 0.05)


def test_digits_are_screened_with_no_warning():
    assert (
        kt.HSICSelector(random_state=0)
        .fit(*load_digits(return_X_y=True))
        .get_support()
        .sum()
        > 50
    )


def test_screening_sees_what_preprocessing_does_to_y(monkeypatch):
    """Its Gram is shared by the blocks, and must not be built from y as it came."""
    bind = plan.bind_kernels

    def with_y_reversed(choices, data, learned=None):
        *of_x, of_y = bind(choices, data, learned)
        y = of_y.variable
        return [*of_x, replace(of_y, variable=replace(y, values=y.values[::-1]))]

    X = np.random.default_rng(0).normal(size=(200, 3))
    expected = kt.hsic_scores(X, X[::-1, 0], prewhiten=False)[0]
    monkeypatch.setattr(plan, "bind_kernels", with_y_reversed)
    np.testing.assert_allclose(
        kt.hsic_scores(X, X[:, 0], prewhiten=False)[0], expected, rtol=1e-4
    )


def test_the_best_score_is_that_of_a_wiggly_link(rng):
    X = rng.normal(size=(400, 50))
    y = np.sin(6 * X[:, 7]) + rng.normal(size=400) / 2
    assert kt.HSICSelector("k_best", 1).fit(X, y).get_support(indices=True) == [7]


def test_an_inconclusive_column_is_named_among_many_that_are_kept(rng):
    y = np.arange(300) // 150
    X = rng.normal(size=(300, 13)) + y[:, None]
    X[:, -1] = np.arange(300) + rng.normal(size=300).cumsum() * 5
    with pytest.warns(LowPowerWarning, match="column 12"):
        selector = kt.HSICSelector(random_state=0).fit(X, y)
    assert selector.get_support().tolist() == [True] * 12 + [False]
