"""HSICLasso."""

import pickle
from functools import partial

import formulas
import numpy as np
import pandas as pd
import pytest
from catalogue import peak_mib
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.linear_model import lars_path
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline

import sklearn_kerneltests as kt
from sklearn_kerneltests._selection.lasso import follow_path
from sklearn_kerneltests.exceptions import KernelTestWarning


def problem(rng, n=150, d=12):
    X = rng.normal(size=(n, d)) + rng.normal(size=(n, 1)) / 2
    return X, 2 * np.sin(2 * X[:, 0]) + X[:, 1] ** 2 + X[:, 2] + rng.normal(0, 0.3, n)


def unit(K):
    K = formulas.centre(K)
    return K.ravel() / np.linalg.norm(K)


def by_scikit_learn(design, target, count):
    """The weights where the lasso path is about to take one more column."""
    path = lars_path(design, target, method="lasso", positive=True)[2].T
    sizes = np.count_nonzero((path[:-1] > 1e-12) | (path[1:] > 1e-12), axis=1)
    return path[np.argmax(sizes > count)] if sizes.max() > count else None


def test_the_path_agrees_with_scikit_learn_when_columns_leave(rng):
    leavers = 0
    for _ in range(60):
        design = rng.normal(size=(30, 4)) @ rng.random((4, 12)) + rng.random((30, 12))
        design /= np.linalg.norm(design, axis=0)
        target, products = design @ rng.random(12), design.T @ design
        expected = by_scikit_learn(design, target, 7)
        path = partial(follow_path, design.T @ target, products.__getitem__, noise=1e-9)
        order, weights = path(7)
        assert_allclose(weights, expected, atol=1e-6)
        leavers += not set(path(4)[0]) <= set(order)
    assert leavers


def laplacian(x):
    x = formulas.columns(x)
    return np.exp(-cdist(x, x, "cityblock") / formulas.median(x, "cityblock"))


@pytest.mark.parametrize("kernel", ["auto", "rbf", "laplacian"])
@pytest.mark.parametrize("target", ["number", "labels", "columns"])
def test_it_agrees_with_the_dense_lasso(kernel, target, rng):
    X, y = problem(rng)
    X[:, 3] = rng.standard_cauchy(150)
    y = {
        "number": y,
        "labels": np.array(["low", "mid", "high"])[np.digitize(y, [0, 2])],
        "columns": np.column_stack([y, X[:, 4:9]]),
    }[target]
    gram = {"auto": formulas.ranks, "rbf": formulas.rbf, "laplacian": laplacian}[kernel]
    design = np.column_stack([unit(gram(column)) for column in X.T])
    L = formulas.delta(y) if target == "labels" else formulas.rbf(y)
    fitted = kt.HSICLasso(5, kernel=kernel, bandwidth_y="median").fit(X, y)
    assert_allclose(fitted.coef_, by_scikit_learn(design, unit(L), 5), atol=2e-4)
    assert fitted.order_[0] == np.argmax(unit(L) @ design)


def test_gaps_count_as_no_information(rng):
    X, y = problem(rng)
    X[rng.random(X.shape) < 0.1], X[:, 5], y[:10] = np.nan, np.nan, np.nan
    design = np.zeros((140, 140, 12))
    for j in set(range(12)) - {5}:
        (has,) = np.nonzero(~np.isnan(X[10:, j]))
        design[has[:, None], has, j] = unit(formulas.ranks(X[10:, j][has])).reshape(
            len(has), -1
        )
    expected = by_scikit_learn(design.reshape(-1, 12), unit(formulas.ranks(y[10:])), 4)
    fitted = kt.HSICLasso(4).fit(X, y)
    assert_allclose(fitted.coef_, expected, atol=2e-4)
    with pytest.raises(ValueError, match="nan_policy"):
        kt.HSICLasso(nan_policy="raise").fit(X, y)


@pytest.mark.parametrize("noise", [0, 1e-6, 0.01])
def test_copies_are_skipped(noise, rng):
    X, y = problem(rng, 400)
    copies = np.tile(X, 3) + noise * rng.normal(size=(400, 36))
    assert sorted(kt.HSICLasso(3).fit(copies, y).order_ % 12) == [0, 1, 2]


@pytest.mark.parametrize("noise", [0.02, 0.1])
def test_near_copies_do_not_crowd_out_a_weak_column(noise, rng):
    for _ in range(8):
        X = rng.normal(size=(500, 10))
        y = 2 * X[:, 0] + 1.5 * X[:, 1] ** 2 + X[:, 2] + rng.normal(size=500) / 2
        doubled = np.hstack([X, X + noise * rng.normal(size=X.shape)])
        assert sorted(kt.HSICLasso(3).fit(doubled, y).order_ % 10) == [0, 1, 2]


@pytest.mark.parametrize("width", [1, 2, 10])
def test_a_narrow_table_keeps_all_that_vary(width, rng):
    X, y = problem(rng)
    fitted = kt.HSICLasso().fit(np.column_stack([X[:, :width], np.ones(150)]), y)
    assert sorted(fitted.order_) == list(range(width))
    assert fitted.coef_.shape == (width + 1,)
    assert fitted.coef_.min() >= 0


def test_a_path_that_ends_warns(rng):
    X, _ = problem(rng)
    with pytest.warns(KernelTestWarning, match="ended after 1 of the 3"):
        assert kt.HSICLasso(3).fit(X, X[:, 4]).order_.tolist() == [4]
    for data in [(X, np.ones(150)), (np.ones((150, 4)), X[:, 0])]:
        with pytest.warns(KernelTestWarning, match="ended after 0"):
            assert not kt.HSICLasso(3).fit(*data).get_support().any()


def test_mixed_and_sparse_tables(rng):
    frame = pd.DataFrame(rng.normal(size=(300, 4)), columns=list("abcd"))
    frame = frame.assign(town=rng.choice(list("uvw"), 300), flag=frame.d > 9)
    y = 3 * (frame.town == "v") + 2 * frame.b**2
    selector = kt.HSICLasso(2).set_output(transform="pandas")
    pd.testing.assert_frame_equal(
        selector.fit_transform(frame, y), frame[["b", "town"]]
    )
    X, y = problem(rng)
    X[X < 0.3] = 0
    expected = kt.HSICLasso(4).fit(X, y).order_
    assert_array_equal(kt.HSICLasso(4).fit(sparse.csr_matrix(X), y).order_, expected)


def test_workers_pickles_and_the_callers_arrays(rng, capsys):
    X, y = problem(rng, 60, 1100)
    X.flags.writeable = y.flags.writeable = False
    plain, shared = (
        kt.HSICLasso(**params).fit(X, y) for params in ({}, {"n_jobs": 2, "verbose": 1})
    )
    assert "columns" in "".join(capsys.readouterr())
    assert_array_equal(pickle.loads(pickle.dumps(shared)).coef_, plain.coef_)


def test_in_a_grid_search(rng):
    pipeline = make_pipeline(kt.HSICLasso(), KNeighborsRegressor())
    grid = {"hsiclasso__n_features_to_select": [1, 3, 12]}
    search = GridSearchCV(pipeline, grid, cv=3).fit(*problem(rng, 600))
    assert search.best_estimator_[0].get_support(indices=True).tolist() == [0, 1, 2]


def test_memory_is_linear(rng):
    X, y = problem(rng, 20_000, 5)
    assert peak_mib(lambda: kt.HSICLasso(3).fit(X, y)) < 100


@pytest.mark.parametrize(
    "params",
    [{"n_features_to_select": 0}, {"kernel": "precomputed"}],
)
def test_bad_parameters(params, rng):
    with pytest.raises(ValueError, match=next(iter(params))):
        kt.HSICLasso(**params).fit(*problem(rng))


@pytest.mark.parametrize(
    "make",
    [partial(RFE, n_features_to_select=2), partial(SelectFromModel, max_features=2)],
)
def test_importances_are_by_column(make, rng):
    X = rng.normal(size=(400, 8))
    y = 2 * X[:, 4] + X[:, 5] ** 2
    selector = make(kt.HSICLasso())
    assert selector.fit(X, y).get_support(indices=True).tolist() == [4, 5]
