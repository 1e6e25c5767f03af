"""The form for n_components, against Nystroem's formula on whole matrices."""

import itertools

import formulas as F
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context

from sklearn_kerneltests._features.kernels import Gaussian, LeanGaussian
from sklearn_kerneltests._features.low_rank import Streamed, limit_products, make_gram
from sklearn_kerneltests._features.products import (
    block_sums,
    inner,
    reordered_inner,
    shifted_inner,
    spaced_inner,
)
from sklearn_kerneltests._features.scales import spread_rows

N = 230
FORMS = ["held", "streamed", "exact"]


@pytest.fixture(autouse=True)
def little_memory():
    """So that streamed features come in several blocks."""
    with config_context(working_memory=0.03):
        yield


def build(form, rng, n=N, count=12):
    """A Gram and its matrix, which for an approximation comes from its landmarks."""
    x = rng.normal(size=(n, 1 if form == "exact" else 4)) / 2
    K = F.rbf(x, 1)
    if form == "exact":
        return make_gram(Gaussian(x), n_components=40), K
    streamed = make_gram(Gaussian(x), n_components=count)
    (landmarks,) = streamed._read.args
    assert isinstance(streamed, Streamed) and len(set(landmarks)) == count
    with config_context(working_memory=100):
        held = make_gram(Gaussian(x), n_components=count)
    assert not isinstance(held, Streamed)
    nystroem = K[:, landmarks] @ np.linalg.solve(F.reorder(K, landmarks), K[landmarks])
    return (held if form == "held" else streamed), nystroem


def close(actual, expected):
    assert_allclose(actual, expected, rtol=0, atol=1e-4 * np.abs(expected).mean())


@pytest.mark.parametrize("forms", list(itertools.product(FORMS, FORMS)), ids="-".join)
def test_every_operation(forms, rng):
    (a, K), (b, L) = (build(form, rng) for form in forms)
    close(a.matrix(), K)
    a, b, K, L = a.centre(), b.centre(), F.centre(K), F.centre(L)
    orders, weights = rng.random((3, N)).argsort(), rng.normal(size=(4, N))
    close(a.diagonal(), K.diagonal())
    close(a.dot_at(orders[0, :9], weights.T), K[orders[0, :9]] @ weights.T)
    close(inner(a, b), np.vdot(K, L))
    close(shifted_inner(a, b), N * F.shifts(K, L))
    close(spaced_inner(a, b, 10), N * F.shifts(K, L)[::23])
    close(reordered_inner(a, b, orders), [np.vdot(K, F.reorder(L, o)) for o in orders])
    product, H = (a * b.take(orders[0])).centre(), F.centre(K * F.reorder(L, orders[0]))
    close(product.quadratic(weights), np.diag(weights @ H @ weights.T))
    members = np.eye(5)[np.arange(N) % 5]
    close(block_sums(a, np.arange(N) % 5), members.T @ K @ members)
    rows = np.array([7, -1, 3, 100])
    close(a.take(rows).matrix(), F.reorder(K, rows) * np.outer(rows >= 0, rows >= 0))


@pytest.mark.parametrize("m", [3, 20])  # By interpolation, and by the basis itself.
def test_streamed_cosines(m, rng):
    gram, K = build("streamed", rng)
    basis = np.vstack([F.cosines(100, m), F.cosines(130, m)])
    total, within = gram.centre().cosines(m, [100, 130])
    close(total, basis.T @ F.centre(K) @ basis)
    close(within[0], basis[:100].T @ F.centre(K)[:100, :100] @ basis[:100])


@pytest.mark.parametrize("count", [7, 9, 60])  # With 60, whole stretches are empty.
def test_spaced_shifts_that_do_not_divide_the_rows(count, rng):
    (a, K), (b, L) = build("streamed", rng), build("exact", rng)
    step = -(-N // count)
    empty = count * step - N
    K, L, real = (np.pad(M, (0, empty)) for M in (F.centre(K), F.centre(L), np.ones(N)))
    expected = [
        np.vdot(K, np.roll(L, -c, (0, 1))) * N / (real @ np.roll(real, -c))
        for c in step * np.arange(count)
    ]
    close(spaced_inner(a, b.centre(), count), expected)


def test_a_small_exact_factor_is_used(rng):
    gram, K = build("exact", rng)
    assert gram.n_components is None and gram.rank <= 40
    close(gram.features().T @ gram.features(), K)


def test_rows_outside_the_sample_keep_a_factor_exact():
    x = np.zeros((20_000, 2))
    x[777], x[:9000, 0] = (1, -0.2), 3
    gram = make_gram(Gaussian(x), n_components=8)
    assert (gram.n_components, gram.rank) == (None, 3)


def test_landmarks_ignore_the_order_of_the_rows(rng):
    x, order = rng.normal(size=(3000, 5)), rng.permutation(3000)
    a, b = (make_gram(Gaussian(own), n_components=16) for own in (x, x[order]))
    close(a.diagonal()[order], b.diagonal())


@pytest.mark.parametrize("period", [2, 4, 12, 24])
def test_the_sample_covers_every_season(period):
    keys = np.arange(768 * 24) % period
    counts = np.bincount(keys[spread_rows(keys, 768)])
    assert counts.tolist() == [768 // period] * period


@pytest.mark.parametrize("form", FORMS[:2])
def test_wide_variables_keep_their_heaviest_features(form, rng):
    gram, K = build(form, rng, count=100)
    assert [g.rank for g in limit_products([gram], 1, 100)] == [100]
    cut = limit_products([gram, gram], 2, 100)
    assert [g.rank for g in cut] == [80, 80]  # 64 products for each of n_components.
    close(cut[0].diagonal().sum(), np.linalg.eigvalsh(K)[-80:].sum())


def test_the_lean_kernel(rng):
    x, rows = rng.normal(size=(40, 3)), np.array([5, 1, 9])
    close(LeanGaussian(x, 0.5).tile(rows, slice(10, 30)), F.rbf(x, 2)[rows, 10:30])
