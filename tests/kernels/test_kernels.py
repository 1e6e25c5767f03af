import formulas as F
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from sklearn.gaussian_process.kernels import Matern
from sklearn.metrics.pairwise import kernel_metrics, pairwise_kernels, rbf_kernel

from sklearn_kerneltests import HSICTest, MMDTest, hsic, mmd, pool_samples

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def statistic(X, y, **params):
    return HSICTest(**params).fit(X, y).statistic_


@pytest.mark.parametrize("name", sorted(set(kernel_metrics()) - {"rbf", "laplacian"}))
def test_scikit_learn_kernels(name, form, rng):
    X, y = rng.random((260, 2)), rng.normal(size=260)
    expected = F.hsic(pairwise_kernels(X, metric=name), F.rbf(y))
    assert_allclose(statistic(X, y, kernel=name), expected, rtol=1e-5)


def test_bandwidths_and_gamma(form, rng):
    X, y = rng.normal(size=(80, 3)), rng.normal(size=80)
    L, d1 = F.rbf(y), cdist(X, X, "cityblock")
    cases = [
        ({"bandwidth": 2, "bandwidth_scale": 0.5}, F.rbf(X, 1)),
        ({"kernel": "rbf", "kernel_params": {"gamma": 0.3}}, rbf_kernel(X, gamma=0.3)),
        ({"kernel": "laplacian"}, np.exp(-d1 / F.median(X, "cityblock"))),
        ({"kernel": "laplacian", "kernel_params": {"gamma": 2}}, np.exp(-2 * d1)),
        ({"kernel": "poly", "kernel_params": {"degree": 2}}, (X @ X.T / 3 + 1) ** 2),
        ({"kernel": "poly", "kernel_params": {"coef0": -1}}, (X @ X.T / 3 - 1) ** 3),
        ({"kernel": Matern(2.0)}, Matern(2.0)(X)),
        ({"kernel": rbf_kernel}, rbf_kernel(X)),
        ({"kernel": lambda a, b: np.exp(-np.abs(a - b).sum())}, np.exp(-d1)),
    ]
    for params, K in cases:
        assert_allclose(statistic(X, y, **params), F.hsic(K, L), rtol=1e-5)


def test_precomputed(form, rng):
    X, y = rng.normal(size=(60, 2)), rng.normal(size=60)
    K, L, groups = F.rbf(X), F.rbf(y), rng.integers(3, size=60)
    both = statistic(K, L, kernel="precomputed", kernel_y="precomputed")
    assert_allclose(both, F.hsic(K, L))
    test = MMDTest(kernel="precomputed").fit(K, groups)
    assert_allclose(test.statistic_, F.mmd(K, groups))


def test_one_kernel_on_a_mixed_table_is_rbf_times_delta(form, rng):
    x, y = rng.normal(size=(2, 300))
    city = rng.choice(["Oslo", "Rome", "Lima"], 300)
    expected = F.hsic(F.rbf(x) * F.delta(city), F.rbf(y))
    assert_allclose(
        statistic(pd.DataFrame({"x": x, "c": city}), y, bandwidth="median"),
        expected,
        rtol=1e-5,
    )


@pytest.mark.parametrize(("classes", "labels"), [(2, True), (20, True), (21, False)])
@pytest.mark.parametrize("dtype", [int, np.float32, object])
def test_few_whole_numbers_in_y_are_labels(classes, labels, dtype, rng):
    x, y = rng.normal(size=100), rng.permutation(100) % classes
    test = HSICTest().fit(x[:, None], y.astype(dtype))
    assert_allclose(
        test.statistic_, F.hsic(F.ranks(x), F.delta(y) if labels else F.ranks(y))
    )
    assert (test.bandwidth_y_ is None) == labels


def test_distance_kernel_agrees_with_dcor(form, rng):
    import dcor

    x, y, z = rng.normal(size=(3, 70, 3))
    y, z = y + x**2, 2 * z[:50] + 1e3
    both = {"kernel": "distance", "kernel_y": "distance"}
    assert_allclose(4 * hsic(x, y, **both), dcor.distance_covariance_sqr(x, y))
    unbiased = 4 * hsic(x, y, **both, unbiased=True)
    assert_allclose(unbiased, dcor.u_distance_covariance_sqr(x, y))
    assert_allclose(
        hsic(x, y, **both, normalize=True), dcor.distance_correlation_sqr(x, y)
    )
    x = x + 1e3
    assert_allclose(2 * mmd(x, z, kernel="distance"), dcor.energy_distance(x, z))
    unbiased = dcor.energy_distance(x, z, estimation_stat="u_statistic")
    assert_allclose(2 * mmd(x, z, kernel="distance", unbiased=True), unbiased)


SHAPES = {
    "normal": lambda r, n, d: r.normal(size=(n, d)),
    "Cauchy": lambda r, n, d: r.standard_cauchy((n, d)),
    "periodic": lambda r, n, d: np.sin(np.arange(n * d).reshape(n, d) * np.pi / 3),
    "counts": lambda r, n, d: r.poisson(3, (n, d)),
    "rarely not 0": lambda r, n, d: r.normal(size=(n, d)) * (r.random((n, 1)) < 0.01),
    "trend": lambda r, n, d: np.arange(n)[:, None] ** 2 + r.normal(size=(n, d)),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("d", [1, 2, 10])
def test_median_bandwidth(shape, d, rng):
    for n, tolerance in [(500, 1e-12), (3000, 0.05)]:
        X = SHAPES[shape](rng, n, d).round(9)
        fitted = MMDTest(kernel="rbf").fit(X, np.arange(n) % 2)
        assert_allclose(fitted.bandwidth_, F.median(X), rtol=tolerance)


def test_median_is_over_the_pooled_rows_in_any_order(rng):
    a, b = rng.normal(size=(2, 400, 2))
    fits = [
        MMDTest(kernel="rbf").fit(*pool_samples(*pair))
        for pair in [(a, 3 * b), (3 * b, a)]
    ]
    assert_allclose(fits[0].bandwidth_, fits[1].bandwidth_)
    assert_allclose(fits[0].bandwidth_, F.median(np.vstack([a, 3 * b])), rtol=0.05)


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (lambda a, b: np.log(a @ b), "NaN"),
        (lambda a, b: a[0] - 2 * b[0], "not symmetric"),
        (lambda A, B: np.exp(A[:, :1] - B[:, 0]), "not symmetric"),
    ],
)
def test_broken_kernels(kernel, message, rng):
    with pytest.raises(ValueError, match=message):
        HSICTest(kernel=kernel).fit(rng.normal(size=(30, 2)), rng.normal(size=30))


def test_broken_precomputed_kernels(rng):
    X, y = rng.normal(size=(30, 2)), rng.normal(size=30)
    for K, message in [(X, "square"), (np.triu(F.rbf(X)), "not symmetric")]:
        with pytest.raises(ValueError, match=message):
            HSICTest(kernel="precomputed").fit(K, y)
