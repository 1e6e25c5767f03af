"""The regression on the given columns, against plain linear algebra."""

import numpy as np
import pytest
import sklearn
from formulas import centre, cosines, rbf
from numpy.testing import assert_allclose

from sklearn_kerneltests._data.readers import read_three
from sklearn_kerneltests._data.table import Table
from sklearn_kerneltests._data.timeline import ReadOptions
from sklearn_kerneltests._features.choice import gaussian_kernel
from sklearn_kerneltests._features.low_rank import Factored, leading_features
from sklearn_kerneltests._pipeline.conditioning import link_weights, without_mean
from sklearn_kerneltests._statistics import regression as model
from sklearn_kerneltests._statistics.hsic import ResidualHSIC, TimeVaryingHSIC
from sklearn_kerneltests._statistics.regression import (
    Regression,
    Ridge,
    Strata,
    _folds,
    regress_on,
)


def variable(values):
    return Table(values, "v", allow_1d=True).read()


def ridge_weights(features, targets, penalty):
    squares = features.T @ features + penalty * np.eye(features.shape[1])
    return np.linalg.solve(squares, features.T @ targets)


@pytest.mark.parametrize("held", [True, False])
@pytest.mark.parametrize("n_cells", [1, 4])
@pytest.mark.parametrize("columns", [1, 3])
def test_ridge_agrees_with_refitting_without_each_fold(held, n_cells, columns, rng):
    n, z = 150, rng.normal(size=(150, columns))
    codes, folds = rng.integers(n_cells, size=n), np.arange(n) // 30
    dummies = np.eye(n_cells)[codes]
    within = np.eye(n) - dummies @ np.linalg.pinv(dummies)
    targets = within @ (np.sin(2 * z[:, :1]) + rng.normal(size=(n, 2)))
    for basis in model._bases(z, z**3, z):
        features = within @ basis.values(np.arange(n)) @ basis.mixing
        ridge = Ridge(basis, Strata(codes), folds, held)
        moments = ridge.moments(targets)
        for k in (3, 5):
            penalty, errors = n * model._PENALTIES[k], 0
            for out in folds == np.arange(5)[:, None]:
                weights = ridge_weights(features[~out], targets[~out], penalty)
                errors += np.square(targets[out] - features[out] @ weights).sum(axis=0)
            gains = np.square(targets).sum(axis=0) - errors
            assert_allclose(ridge.gains(moments)[k], gains, atol=1e-2)
            penalty /= 1 if basis.radial else 100
            hat = features @ ridge_weights(features, np.eye(n), penalty)
            fitted, freedom = ridge.fit(moments, np.array([k, k]))
            assert_allclose(fitted, hat @ targets, atol=1e-3)
            assert_allclose(freedom, hat.trace(), atol=1e-3)


def test_little_working_memory_changes_no_residual(rng):
    z = rng.normal(size=(600, 2))
    targets = np.sin(z) + rng.normal(size=(600, 2))
    expected = Regression(variable(z), None).residuals(targets)[0].values
    with sklearn.config_context(working_memory=1):
        found = Regression(variable(z), None).residuals(targets)[0].values
    assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize(
    "mean",
    [lambda z: 3 * z[:, 0], lambda z: np.sin(3 * z[:, 0]), lambda z: z.prod(axis=1)],
)
def test_the_mean_is_found(mean, rng):
    z, noise = rng.normal(size=(1000, 2)), rng.normal(0, 0.3, 1000)
    left = Regression(variable(z), None).residuals((mean(z) + noise)[:, None])[0].values
    assert np.mean(np.square(left[:, 0] - noise)) < 0.2 * 0.3**2


def test_labels_and_codes_get_a_mean_each(rng):
    codes, values = rng.integers(30, size=300), rng.normal(size=(300, 1))
    means = np.bincount(codes, values[:, 0]) / np.bincount(codes)
    for z in (codes, np.char.add("s", codes.astype(str))):
        left = Regression(variable(z), None).residuals(values)[0].values
        assert_allclose(left[:, 0], values[:, 0] - means[codes], atol=1e-12)
    assert len(Regression(variable(values), None).strata) == 1


def test_folds_are_whole_units_or_runs_of_rows(rng):
    one_cell, units = Strata(np.zeros(200, dtype=int)), rng.integers(12, size=200)
    folds = _folds(one_cell, units)
    assert len(set(zip(units, folds))) == 12
    assert len(set(folds)) == 4
    assert np.count_nonzero(np.diff(_folds(one_cell, None))) == 19


def test_work_is_kept_for_equal_units_only(rng):
    z, x = variable(rng.normal(size=60)), variable(rng.normal(size=60))
    units = np.arange(60) // 6
    given = regress_on(z, units)
    assert regress_on(z, units.copy()) is given
    assert without_mean(x, given) is without_mean(x, given)
    assert regress_on(z, None) is not given


@pytest.mark.parametrize("columns", [1, 5])
def test_leading_features_hold_the_gram(columns, rng):
    points = rng.normal(size=(200, columns))
    features = leading_features(gaussian_kernel(points), 60)
    expected = centre(rbf(points))
    error = np.linalg.norm(features.T @ features - expected)
    assert error < 0.05 * np.linalg.norm(expected)


def test_the_statistic_is_hsic_of_the_residuals_with_a_wider_null(rng):
    a, b = (
        own - own.mean(axis=1, keepdims=True) for own in rng.normal(size=(2, 3, 50))
    )
    statistic = ResidualHSIC([*map(Factored, (a, b))], np.ones((1, 50)), 1.44)
    core, basis = (a.T @ a) * (b.T @ b), cosines(50, 6) * [1, 1.2, 1.2, 1.2, 1.2, 1.2]
    assert_allclose(statistic.observed, core.sum() / 50)
    assert_allclose(statistic.cosines(6).products, basis.T @ core @ basis / 50)


def test_a_drifting_link_agrees_with_explicit_projections(rng):
    a, b = rng.normal(size=(2, 2, 60))
    weights = np.array([np.ones(60), np.linspace(-1, 1, 60)])
    statistic = TimeVaryingHSIC([*map(Factored, (a, b))], weights, 1.0)
    links = (a[:, None] * b).reshape(4, 60)
    off_weights = np.eye(60) - np.linalg.pinv(weights) @ weights
    sums = [weights @ links.T]
    for cosine in cosines(60, 8).T[1:]:
        directions = (weights * cosine) @ off_weights
        lost = np.square(weights * cosine - directions).sum() / np.square(weights).sum()
        sums.append(directions @ links.T / np.sqrt(1 - min(lost, 0.9)))
    flat = np.reshape(sums, (8, -1))
    assert_allclose(statistic.cosines(8).products, flat @ flat.T / 60)


def test_the_inflation_of_cells_is_the_true_one(rng):
    codes = np.repeat(np.arange(30), [2, 3, 10] * 10)
    regression = Regression(variable(np.char.add("s", codes.astype(str))), None)
    cells = regression.strata
    a, b = (cells.centre(own) for own in rng.normal(size=(2, 150, 20_000)))
    ratio = np.square((a * b).sum(axis=0)).mean() / np.square(a * b).sum(axis=0).mean()
    assert_allclose(regression.inflation(0), ratio, rtol=4 * np.sqrt(2 / 20_000))


@pytest.mark.parametrize("sizes", [1, np.linspace(1, 2, 300)], ids=["flag", "amounts"])
def test_weights_follow_the_given_columns_alone(sizes, rng):
    z = (rng.random(300) < 0.1) * sizes
    data = read_three(
        z + rng.normal(size=300), rng.normal(size=300), z, ReadOptions("")
    )
    given = regress_on(data.given, None)
    weights = link_weights([without_mean(v, given) for v in data.variables], given)
    assert_allclose(np.ptp(weights[:, z == 0], axis=1), 0, atol=1e-9)
