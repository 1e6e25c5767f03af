"""Each operation, in each form and mixture of forms, against the whole matrix."""

import itertools

import formulas as F
import numpy as np
import pytest
from catalogue import forced_form
from numpy.testing import assert_allclose
from sklearn import config_context

import sklearn_kerneltests as kt
from sklearn_kerneltests._features import choice
from sklearn_kerneltests._features.kernels import Gaussian
from sklearn_kerneltests._features.low_rank import Factored, make_gram
from sklearn_kerneltests._features.products import inner, reordered_inner, shifted_inner

FORMS = ["dense", "factored", "streamed"]
PAIRS = list(itertools.product(FORMS, repeat=2))


def build(form, n, rng):
    x = rng.normal(size=(n, 1))
    x[:3, 0] = 1e3, 1e3 + 1, -1e9
    with forced_form(form):
        return choice.make_gram(Gaussian(x)), F.rbf(x, 1)


def close(actual, expected):
    assert_allclose(actual, expected, rtol=0, atol=1e-4 * np.abs(expected).mean())


@pytest.mark.parametrize("n", [140, 211])  # One length is prime.
@pytest.mark.parametrize("forms", PAIRS, ids="-".join)
def test_pairs(forms, n, rng):
    (a, K), (b, L) = (build(form, n, rng) for form in forms)
    a, b, K, L = a.centre(), b.centre(), F.centre(K), F.centre(L)
    orders = rng.random((3, n)).argsort()
    close(inner(a, b), np.vdot(K, L))
    close(shifted_inner(a, b), n * F.shifts(K, L))
    close(reordered_inner(a, b, orders), [np.vdot(K, F.reorder(L, o)) for o in orders])


@pytest.mark.parametrize("forms", PAIRS, ids="-".join)
def test_products(forms, rng):
    (a, K), (b, L), (c, M) = (build(form, 150, rng) for form in (*forms, forms[0]))
    order, weights = rng.permutation(150), rng.normal(size=(4, 150))
    gram, H = (
        (a.centre() * b.take(order)).centre(),
        F.centre(F.centre(K) * F.reorder(L, order)),
    )
    close(gram.diagonal(), H.diagonal())
    close(gram.dot(weights.T), H @ weights.T)
    close((gram * c).quadratic(weights), np.diag(weights @ (H * M) @ weights.T))
    close(shifted_inner(gram, c.centre()), 150 * F.shifts(H, M))
    basis = np.vstack([F.cosines(60, 9), F.cosines(90, 9)])
    total, within = gram.cosines(9, [60, 90])
    close(total, basis.T @ H @ basis)
    close(within[1], basis[60:].T @ H[60:, 60:] @ basis[60:])


def test_streamed_across_many_tiles(rng):
    X, y = rng.normal(size=(1100, 6)), rng.normal(size=1100)
    X[:2] = 1e7 + rng.normal(size=(2, 6))  # Close to each other, far from the rest.
    with forced_form("streamed"), config_context(working_memory=8):
        test = kt.HSICTest(bandwidth=2, bandwidth_y=1).fit(X, y)
    K, L = F.centre(F.rbf(X, 2)), F.centre(F.rbf(y, 1))
    values = np.append(test.statistic_, test.null_distribution_)
    for c in [0, 1, 549, 550, 1099]:
        assert_allclose(values[c], F.total(K, np.roll(L, -c, (0, 1))), rtol=1e-9)


@pytest.mark.parametrize("scale", [0.05, 1, 300])
@pytest.mark.parametrize("tail", ["standard_normal", "standard_cauchy"])
def test_factors_are_accurate_at_any_bandwidth(scale, tail, rng):
    x, y = getattr(rng, tail)((2, 400))
    expected = F.hsic(F.rbf(x, scale * F.median(x)), F.rbf(y))
    with forced_form("factored"):
        assert_allclose(400 * kt.hsic(x, y, bandwidth_scale=scale), expected, rtol=1e-5)


def test_the_form_follows_the_data(rng):
    def form(n, d):
        return type(make_gram(Gaussian(rng.normal(size=(n, d))))).__name__

    assert form(50, 1) == form(250, 20) == form(900, 100) == "Dense"
    assert form(5000, 1) == "Factored"
    assert form(5000, 20) == "Gaussian"


@pytest.mark.parametrize("n", [150_000, 140_009])  # Folded; also padded.
def test_long_series_against_explicit_features(n, rng):
    f, g = rng.normal(size=(2, 2, n))
    a, b = Factored(f), Factored(g)
    shifts = [0, 1, 77_777, n - 1]
    expected = [np.square(f @ np.roll(g, -c, axis=1).T).sum() for c in shifts]
    close(shifted_inner(a, b)[shifts], expected)
    projections = f @ F.cosines(n, 128)
    close(a.cosines(128, [n])[0], projections.T @ projections)
