"""Screening and HSIC's power beside their peers, and the scale of the effect sizes."""

from functools import partial

import numpy as np
from commits import RELEASE, released
from common import header, main, rejections, row, runs_of, simulate
from scipy.stats import chatterjeexi, false_discovery_control
from sklearn.feature_selection import f_regression, mutual_info_regression

import sklearn_kerneltests as kt
from sklearn_kerneltests import datasets

N = 300


def _screening_trial(rng):
    X = 0.6 * datasets.make_autoregression(
        1000, n_features=101, coefficient=0.8, random_state=rng
    )
    X, y = X[:, :-1], X[:, 0] ** 2 + np.sin(2 * X[:, 1]) + X[:, -1] / 2
    information = mutual_info_regression(X, y, random_state=0)
    selections = [
        kt.HSICSelector().fit(X, y).get_support(),
        false_discovery_control(f_regression(X, y)[1]) <= 0.05,
        information >= np.sort(information)[-2],
    ]
    return [
        [s[0], s[1], s[2:].sum(), s[2:].sum() / max(s.sum(), 1)] for s in selections
    ]


def screening(quick):
    """y = x0^2 + sin(2 x1) + noise, 100 AR(0.8) columns of 1,000 rows; 300 runs."""
    results = simulate("screening", 10 if quick else 300, _screening_trial).mean(axis=0)
    header("Selector", "Finds x0", "Finds x1", "False columns", "False discovery rate")
    names = [
        "`HSICSelector`",
        "`f_regression`, FDR 5%",
        "`mutual_info_regression`, told k = 2",
    ]
    for name, values in zip(names, results):
        row(name, *values)


def _regression(function, columns=1):
    def draw(rng):
        X = rng.normal(size=(N, columns))
        return X, function(*X.T[:2], rng.normal(size=N))

    return draw


def _circle(rng):
    angle = rng.uniform(0, 2 * np.pi, N)
    x, y = rng.normal([np.cos(angle), np.sin(angle)], 0.45)
    return x[:, None], y


def _checkerboard(rng):
    x, y = rng.uniform(0, 4, (2, N))
    flip = ((x.astype(int) + y.astype(int)) % 2 == 1) & (rng.random(N) < 0.5)
    return x[:, None], np.where(flip, (y + 1) % 4, y)


def _extinct(rng):
    X = datasets.make_extinct_gaussian(N, random_state=rng)
    return X[:, :1], X[:, 1]


ALTERNATIVES = {
    "linear": _regression(lambda x, e: 0.17 * x + e),
    "quadratic": _regression(lambda x, e: 0.17 * x**2 + e),
    "step": _regression(lambda x, e: 0.35 * (x > 0) + e),
    "variance": _regression(lambda x, e: e * np.exp(0.15 * x)),
    "sin 3x": _regression(lambda x, e: 0.45 * np.sin(3 * x) + e),
    "sin 6x": _regression(lambda x, e: 0.6 * np.sin(6 * x) + e),
    "circle": _circle,
    "checkerboard": _checkerboard,
    "extinct Gaussian": _extinct,
    "spread by size": _regression(lambda x, e: e * (1 + 0.4 * np.abs(x))),
    "x1 x2 in 5 columns": _regression(lambda a, b, e: 0.6 * a * b + e, 5),
}


def _power_trial(rng, draw):
    from causallearn.utils.KCI.KCI import KCI_UInd
    from hyppo.independence import Hsic

    X, y = draw(rng)
    # Screening and xi take each column alone, with Bonferroni's correction.
    width = X.shape[1]
    return [
        kt.hsic_test(X, y).pvalue,
        kt.hsic_scores(X, y)[1].min() * width,
        released(RELEASE).hsic_test(X, y).pvalue,
        Hsic().test(X, y[:, None]).pvalue,
        KCI_UInd().compute_pvalue(X, y[:, None])[0],
        min(chatterjeexi(x, y).pvalue for x in X.T) * width,
    ]


def _table_of_power(cases, runs):
    names = "Default", "Screening", "0.3.0", "hyppo", "causal-learn", "Chatterjee"
    header("Alternative", *names)
    table = []
    for name, draw in cases.items():
        table.append(rejections(name, runs, _power_trial, draw))
        row(name, *(f"{rate:.2f}" for rate in table[-1]))
    row("**Mean**", *(f"{rate:.2f}" for rate in np.mean(table, axis=0)))


def power(quick):
    """n = 300, 400 runs. Each has its defaults; the peers' assume independent rows."""
    _table_of_power(ALTERNATIVES, runs_of(quick, 400))


def _of_hyppo(name, rng):
    from hyppo.tools import SIMULATIONS

    np.random.seed(rng.integers(2**32))  # noqa: NPY002 (hyppo has no other generator)
    noise = {} if name == "multiplicative_noise" else {"noise": True}
    X, y = SIMULATIONS[name](60, 1, **noise)
    return X, y.ravel()


def small_samples(quick):
    """hyppo's 19 alternatives, with their noise; n = 60, 200 runs."""
    from hyppo.tools import SIMULATIONS

    names = [name for name in SIMULATIONS if name != "multimodal_independence"]
    cases = {name: partial(_of_hyppo, name) for name in names}
    _table_of_power(cases, runs_of(quick, 200))


def _correlated(rng, correlation):
    x, noise = rng.normal(size=(2, N))
    y = correlation * x + np.sqrt(1 - correlation**2) * noise
    return kt.HSICTest().fit(x[:, None], y).effect_size_


def _shifted(rng, shift):
    a, b = rng.normal(size=(2, N))
    return kt.MMDTest().fit(*kt.pool_samples(a, b + shift)).effect_size_


def effects(quick):
    """The mean effect size on independent rows of normal columns."""
    header("Effect", "Mean effect size")
    for name, trial, strength in [
        ("HSIC, a correlation of 0.5", _correlated, 0.5),
        ("HSIC, a correlation of 0.8", _correlated, 0.8),
        ("MMD, means half a standard deviation apart", _shifted, 0.5),
        ("MMD, means one standard deviation apart", _shifted, 1.0),
    ]:
        row(name, simulate(name, runs_of(quick), trial, strength).mean())


if __name__ == "__main__":
    main(__doc__, screening, power, small_samples, effects)
