"""Columns that matter only together, in the selector and in the lasso."""

import numpy as np
import pandas as pd
import pytest
from catalogue import quietly
from scipy import sparse
from scipy.signal import lfilter
from scipy.stats import binom

from sklearn_kerneltests import HSICLasso, HSICSelector, ScreeningDisplay, hsic_scores


def xor(rng, n=500, p=20):
    X = rng.normal(size=(n, p))
    return X, (X[:, 3] * X[:, 7] > 0).astype(int)


def flags(rng):
    X = (rng.random((500, 20)) < 0.5) * 1.0
    return X, X[:, 3] != X[:, 7]


def labels(rng):
    X = pd.DataFrame(rng.choice(list("abc"), (900, 20)))
    return X, X[3] == X[7]


def gaps(rng):
    X, y = xor(rng)
    return np.where(rng.random(X.shape) < 0.1, np.nan, X), np.where(
        X[:, 0] > 1.5, np.nan, y
    )


def walks(rng):
    X, y = xor(rng)
    return X.cumsum(axis=0), y


def persistent(rng):
    X = lfilter([1], [1, -0.8], rng.normal(size=(800, 20)), axis=0)
    return X, X[:, 3] * X[:, 7] > 0


def sorted_by_class(rng):
    X, y = xor(rng)
    return X[np.argsort(y)], np.sort(y)


def sorted_by_a_member(rng):
    X, y = xor(rng)
    return X[X[:, 3].argsort()], y[X[:, 3].argsort()]


def sparse_flags(rng):
    X, y = flags(rng)
    return sparse.csr_matrix(X), y


def with_a_line(rng):
    X = rng.uniform(-1, 1, (800, 20))
    return X, (X[:, 3] ** 2 - 1 / 3) * np.sign(X[:, 7]) + rng.normal(size=800) / 5


def paired(selector):
    return {j: k for j, k in enumerate(selector.partners_.tolist()) if k >= 0}


@quietly
@pytest.mark.parametrize(
    "draw",
    [
        xor,
        flags,
        labels,
        gaps,
        walks,
        persistent,
        sorted_by_class,
        sorted_by_a_member,
        sparse_flags,
        with_a_line,
    ],
)
def test_both_members_of_a_pair_are_kept(rng, draw):
    selector = HSICSelector(param=1e-4).fit(*draw(rng))
    assert selector.get_support(indices=True).tolist() == [3, 7]
    assert paired(selector) == {3: 7, 7: 3}


@pytest.mark.parametrize(
    ("mode", "param"), [("fwe", 1e-3), ("fpr", 1e-4), ("k_best", 2), ("percentile", 10)]
)
def test_every_mode_keeps_the_pair(rng, mode, param):
    selector = HSICSelector(mode, param).fit(*xor(rng))
    assert selector.get_support(indices=True).tolist() == [3, 7]


def test_columns_alone_miss_it(rng):
    X, y = xor(rng)
    alone = HSICSelector(interactions=False, random_state=0).fit(X, y)
    assert alone.pvalues_[[3, 7]].min() > 1e-3 and not paired(alone)
    np.testing.assert_array_equal(alone.pvalues_, hsic_scores(X, y)[1])


def test_pairs_take_a_fifth_of_alpha(rng):
    X = rng.normal(size=(300, 10))
    y = X[:, 0] + rng.normal(size=300)
    both = HSICSelector(random_state=0).fit(X, y)
    assert both.pvalues_[0] == pytest.approx(hsic_scores(X, y)[1][0] / 0.8)


@pytest.mark.parametrize("n_units", [4, 25])
def test_a_pair_within_units(rng, n_units):
    X, y = xor(rng, 1000)
    groups = np.arange(1000) % n_units
    selector = HSICSelector(param=1e-4).fit(X, y, groups=groups)
    assert paired(selector) == {3: 7, 7: 3}


def test_a_pair_beside_a_given_column(rng):
    X, y = xor(rng)
    X[:, 1:3] += 2 * X[:, :1]  # Their product follows y, but only through column 0.
    y = y + X[:, 0] ** 2
    selector = HSICSelector(param=1e-3, given=[0], interactions=True).fit(X, y)
    assert selector.get_support(indices=True).tolist() == [0, 3, 7]
    assert not paired(HSICSelector(given=[0]).fit(X, y))


@pytest.mark.parametrize("given", [None, [0]])
def test_a_pair_that_leads_y(rng, given):
    X, y = xor(rng, p=8)
    selector = HSICSelector(param=1e-3, lags=3, given=given, interactions=True)
    assert paired(selector.fit(X, np.roll(y, 2))) == {3: 7, 7: 3}
    assert selector.best_lags_[[3, 7]].tolist() == [2, 2]


def test_workers_change_nothing(rng):
    X, y = xor(rng, 200, 150)
    one, two = (HSICSelector(n_jobs=k, random_state=0).fit(X, y) for k in (1, 2))
    assert one.pvalues_ == pytest.approx(two.pvalues_) and paired(two)


@quietly
@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: lfilter([1], [1, -0.95], rng.normal(size=(300, 21)), axis=0),
        lambda rng: rng.normal(size=(30, 21)).repeat(10, axis=0),
        lambda rng: (rng.random((300, 3)) < 0.04)[:, [0] * 10 + [1] * 10 + [2]] * 1.0,
    ],
    ids=["AR(0.95)", "held", "copied flags"],
)
def test_no_pair_is_invented(rng, draw):
    tables = [draw(rng) for _ in range(20)]
    fits = (HSICSelector(param=0.25).fit(X[:, :-1], X[:, -1]) for X in tables)
    assert sum(bool(paired(fit)) for fit in fits) <= binom.ppf(0.99, 20, 0.05)


def test_the_summary_and_the_plot_name_the_partner(rng):
    X, y = xor(rng, p=8)
    selector = HSICSelector(param=1e-3).fit(
        pd.DataFrame(X, columns=list("abcdefgh")), y
    )
    assert selector.summary().table["partner"] == [*[None] * 3, "h", *[None] * 3, "d"]
    assert set(ScreeningDisplay.from_estimator(selector).names[:2]) == {
        "d (with h)",
        "h (with d)",
    }


@pytest.mark.parametrize("kind", [HSICSelector, HSICLasso])
def test_a_bad_choice_is_refused(rng, kind):
    with pytest.raises(ValueError, match="interactions"):
        kind(interactions="yes").fit(*xor(rng))


@pytest.mark.parametrize("draw", [xor, flags, labels, gaps, with_a_line])
def test_the_lasso_takes_both_members(rng, draw):
    lasso = HSICLasso(2).fit(*draw(rng))
    assert sorted(lasso.order_) == [3, 7] and paired(lasso) == {3: 7, 7: 3}
    assert lasso.coef_[3] == lasso.coef_[7] > 0


def test_the_lasso_takes_no_pair_of_copies(rng):
    X = rng.normal(size=(500, 10))
    X[:, 1] = X[:, 0] + X[:, 1] / 10
    assert 5 in HSICLasso(2).fit(X, X[:, 0] ** 2 + X[:, 5] / 2).order_


def test_the_lasso_chooses_what_adds_to_the_given_columns(rng):
    X = pd.DataFrame(rng.normal(size=(500, 6)), columns=list("abcdef"))
    X["b"] = X.a**2 + X.b / 2
    y = 3 * X.a**2 + np.sin(2 * X.e) + rng.normal(size=500) / 3
    lasso = HSICLasso(1, given="a").fit(X, y)
    assert lasso.get_feature_names_out().tolist() == ["a", "e"]


@pytest.mark.parametrize("selector", [HSICSelector("k_best", 2), HSICLasso(2)])
def test_a_proxy_is_no_partner(rng, selector):
    X = rng.normal(size=(1000, 8))
    X[:, 2] += X[:, 0] / 2
    y = X[:, 0] ** 2 + 0.4 * X[:, 1] + 0.3 * rng.normal(size=1000)
    assert selector.fit(X, y).get_support(indices=True).tolist() == [0, 1]


def test_shared_gaps_make_no_pair(rng):
    X, is_missing = rng.normal(size=(500, 8)), rng.random(500) < 0.5
    X[:, 1] = X[:, 0] + 0.3 * X[:, 1]
    X[is_missing, :2] = np.nan
    assert not paired(HSICSelector().fit(X, is_missing + rng.normal(size=500) / 2))


def test_the_lasso_takes_no_half_of_a_pair(rng):
    X = rng.normal(size=(500, 8))
    y = (X[:, 0] * X[:, 1] > 0) + 0.9 * X[:, 2] + 0.3 * X[:, 3]
    assert HSICLasso(2).fit(X, y).order_.tolist() == [2, 3]
