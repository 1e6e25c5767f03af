"""Screening beside given columns and at lags: false discoveries, power and speed."""

from functools import partial

import numpy as np
from commits import released
from common import (
    best_times,
    duration,
    header,
    main,
    peak,
    rounded,
    row,
    simulate,
)
from prewhitening import collection
from scipy.signal import lfilter
from scipy.stats import false_discovery_control
from sklearn.feature_selection import mutual_info_regression

import sklearn_kerneltests as kt

RELEASE = "830c723"
N, LAGS, BLOCK = 300, 6, 100


def _series(rng, n, count, memory):
    """Of variance 1; or random walks, for a memory of 1."""
    shocks = rng.normal(size=(n + 200, count))
    if memory == 1:
        return shocks[200:].cumsum(axis=0)
    return lfilter([1], [1, -memory], shocks, axis=0)[200:] * (1 - memory**2) ** 0.5


def _curves(rng, z, count):
    """Each has the square of z's first column, and about three other terms."""
    a, b = (z / z.std(axis=0)).T
    terms = [a, a**2, np.sin(2 * a), np.tanh(2 * b), np.abs(b), a * b, np.cos(a + b)]
    terms = np.transpose([(term - term.mean()) / term.std() for term in terms])
    weights = rng.normal(size=(7, count)) * (rng.random((7, count)) < 0.4)
    return 0.7 * (terms @ weights + terms[:, [1]])


def _following(rng, count, memory, noise=1.0, is_shared=False):
    """Two given columns and then ``count`` others; and y, which follows the two too."""
    z = _series(rng, N, 2, memory)
    means = _curves(rng, z, 1 if is_shared else count + 1)
    table = means + noise * _series(rng, N, count + 1, memory)
    return np.hstack([z, table[:, 1:]]), table[:, 0]


def _walks(rng, count):
    table = _series(rng, N, count + 1, 1)
    return table[:, 1:], table[:, 0]


def _seasonal(rng, count):
    t, size = np.arange(N)[:, None], count + 1
    waves = rng.uniform(1, 3, size) * np.sin(np.pi * (t / 6 + 2 * rng.random(size)))
    table = _series(rng, N, size, 0.5) + waves + 3 * t / N * rng.normal(size=size)
    return table[:, 1:], table[:, 0]


GIVEN, LEADS = {"given": [0, 1]}, {"lags": LAGS, "prewhiten": True}
# Each case's data, parameters, and runs of 100 and of 2,000 columns.
CASES = {
    "Given, independent rows": (partial(_following, memory=0), GIVEN, 300, 40),
    "Given, AR(0.8)": (partial(_following, memory=0.8), GIVEN, 300, 40),
    "Lags, prewhitened walks": (_walks, LEADS, 300, 40),
    "Lags, prewhitened seasons": (_seasonal, LEADS, 300, 40),
}


def _pvalues(rng, draw, count, params):
    pvalues = kt.hsic_scores(*draw(rng, count), **params)[1]
    return pvalues[len(params.get("given", ())) :]


def _any_kept(pvalues):
    return np.mean([false_discovery_control(run).min() <= 0.05 for run in pvalues])


def discoveries(quick):
    """No column adds to the given ones, or leads y by 1 to 6 rows; 300 rows. So the
    false discovery rate is the share of runs that keep any column.
    """
    results = {}
    for name, (draw, params, *runs) in CASES.items():
        results[name] = [
            simulate(
                f"{name} {d}", max(r // (1 + 19 * quick), 2), _pvalues, draw, d, params
            )
            for d, r in zip((100, 2000), runs)
        ]
    levels = 0.05, 0.01, 1e-3, 1e-4
    header("Case", "FDR, 100 columns", "FDR, 2,000", *(f"p = {p:g}" for p in levels))
    for name, each in results.items():
        pooled = np.concatenate([pvalues.ravel() for pvalues in each])
        ratios = (f"{np.mean(pooled <= p) / p:.1f}" for p in levels)
        row(name, *map(_any_kept, each), *ratios)


def _last_decades(name):
    return np.array([s[-120:] for s in collection(name, "monthly") if len(s) >= 120])


def _real(m3, tourism, rng, count):
    """Monthly series of the M3 competition, against one of the tourism competition."""
    return rng.permutation(m3)[:count].T, rng.choice(tourism)


def _of_kind(kind, rng, count):
    X, y = _following(rng, count, 0.5)
    X[:, 2:], y = kind(X[:, 2:]), kind(y)
    return X, y


def _flags(values):
    return values > np.quantile(values, 0.95, axis=0)


def others(quick):
    """The same for harder cases, with 20 columns in 200 runs."""
    shared = partial(_following, memory=0, is_shared=True)
    real = partial(_real, _last_decades("M3"), _last_decades("Tourism"))
    cases = {
        "Given, one mean for all": (shared, GIVEN),
        "The same, with a tenth of the noise": (partial(shared, noise=0.1), GIVEN),
        "Given, flags at 5%": (partial(_of_kind, _flags), GIVEN),
        "Given and 2 lags, AR(0.8)": (
            partial(_following, memory=0.8),
            {**GIVEN, "lags": 2},
        ),
        "Given, prewhitened AR(0.8)": (
            partial(_following, memory=0.8),
            {**GIVEN, "prewhiten": True},
        ),
        "Given, prewhitened walks": (
            partial(_following, memory=1),
            {**GIVEN, "prewhiten": True},
        ),
        "Given and 2 lags, prewhitened AR(0.8)": (
            partial(_following, memory=0.8),
            {**GIVEN, **LEADS, "lags": 2},
        ),
        "Given and 2 lags, prewhitened walks": (
            partial(_following, memory=1),
            {**GIVEN, **LEADS, "lags": 2},
        ),
        "Lags, prewhitened real series": (real, LEADS),
    }
    header("Case", "False discovery rate", "Columns with p under 0.05")
    for name, (draw, params) in cases.items():
        pvalues = simulate(name, 10 if quick else 200, _pvalues, draw, 20, params)
        row(name, _any_kept(pvalues), np.mean(pvalues <= 0.05))


def _given_pair(rng, memory, link):
    z, noise = _series(rng, N, 2, memory), _series(rng, N, 6, memory)
    noise[:, 1:] += link(noise[:, :1], z[:, :1])
    y, *columns = (_curves(rng, z, 6) + noise).T
    screened = kt.hsic_scores(np.column_stack([z, *columns]), y, **GIVEN)[1][2:]
    return screened, [kt.conditional_hsic_test(x, y, z).pvalue for x in columns]


def _lag_pair(rng, memory, link):
    shocks = rng.normal(size=(N + 2, 6))
    shocks[:-2, 1:] += link(shocks[2:, :1], None)
    y, *columns = lfilter([1], [1, -memory], shocks, axis=0).T
    single = kt.LagHSICTest(lags=range(1, LAGS + 1), prewhiten=True)
    screened = kt.hsic_scores(np.transpose(columns), y, **LEADS)[1]
    return screened, [single.fit(x[:, None], y).pvalue_ for x in columns]


def power(quick):
    """The share of linked columns with p under 0.05, and under 0.001; 300 rows, and 100
    runs of 5 columns. The gap is between a column's two p-values, as a factor.
    """
    cases = {
        "Given, a straight link": (_given_pair, 0, lambda e, z: 0.2 * e),
        "Given, a square, AR(0.8)": (_given_pair, 0.8, lambda e, z: 0.35 * e**2),
        "Given, a link whose sign follows z": (
            _given_pair,
            0,
            lambda e, z: 0.4 * e * z,
        ),
        "Lags, prewhitened walks": (_lag_pair, 1, lambda e, _: 0.25 * e),
        "Lags, a square, prewhitened AR(0.8)": (
            _lag_pair,
            0.8,
            lambda e, _: 0.25 * e**2,
        ),
    }
    header("Case", "At 0.05", "Single tests", "At 0.001", "Single tests", "Median gap")
    for name, (trial, *arguments) in cases.items():
        pvalues = simulate(name, 10 if quick else 100, trial, *arguments)
        gap = np.exp(np.median(np.abs(np.diff(np.log(pvalues), axis=1))))
        rates = [(pvalues <= level).mean(axis=(0, 2)) for level in (0.05, 1e-3)]
        row(name, *np.concatenate(rates), f"{gap:.2f}")


def speed(quick):
    """Normal columns of 1,000 rows against a numeric target, unless stated. The peak is
    what a call allocates. The release is 0.2.0.
    """
    rng, old, scale = np.random.default_rng(0), released(RELEASE), 10 if quick else 1
    X, y = rng.normal(size=(1000, 5000 // scale)), rng.normal(size=1000)
    long, long_y = rng.normal(size=(100_000, 50 // scale)), rng.normal(size=100_000)
    tenth = X[:, : X.shape[1] // 10]
    following = np.hstack(
        [X[:, :2], _curves(rng, X[:, :2], tenth.shape[1]) + tenth[::-1]]
    )
    y_given = _curves(rng, X[:, :2], 1)[:, 0] + y
    plain, few = (partial(kt.hsic_scores, each, y) for each in (X, tenth))

    def one_by_one():
        for x in following.T[2:22]:
            kt.conditional_hsic_test(x, y_given, X[:, :2])

    # Each has its call, the one to compare it with, and the share of the work that
    # the latter does.
    cases = [
        ("5,000 columns", plain, "The release", partial(old.hsic_scores, X, y), 1),
        (
            "5,000 columns",
            plain,
            "`mutual_info_regression`",
            partial(mutual_info_regression, tenth, y),
            0.1,
        ),
        ("5,000 columns", plain, "Ten times 500 columns", few, 0.1),
        ("500 columns", few, "The release", partial(old.hsic_scores, tenth, y), 1),
        (
            "50 columns of 100,000 rows",
            partial(kt.hsic_scores, long, long_y),
            "The release",
            partial(old.hsic_scores, long, long_y),
            1,
        ),
        (
            "500 columns, given 2",
            partial(kt.hsic_scores, following, y_given, **GIVEN),
            "`conditional_hsic_test` on each",
            one_by_one,
            20 / tenth.shape[1],
        ),
        ("500 columns, 10 lags", partial(few, lags=10), "No lags", few, 1),
    ]
    header("Work", "Time", "Peak", "Against", "Times faster")
    for work, call, against, other, share in cases:
        ours, theirs = best_times(call, other, repeats=4)
        row(work, duration(ours), peak(call), against, rounded(theirs / share / ours))
    ranks = np.abs(plain()[1] - old.hsic_scores(X, y)[1]) * len(X)
    exact = [kt.hsic(column, y, normalize=True) for column in tenth.T]
    header(
        "Same rank as in the release", "Largest gap in rank", "Largest error of a score"
    )
    error = np.abs(few()[0] / exact - 1).max()
    row(f"{np.mean(ranks < 0.5):.1%}", f"{ranks.max():.0f}", f"{error:.2%}")


if __name__ == "__main__":
    main(__doc__, discoveries, others, power, speed)
