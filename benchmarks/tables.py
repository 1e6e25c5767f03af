"""The adaptive kernel and n_components: false alarms and power, at a nominal 5%."""

from functools import partial
from unittest import mock

import numpy as np
from common import (
    ALPHA,
    best_times,
    duration,
    header,
    main,
    peak,
    rejections,
    rounded,
    row,
    runs_of,
    simulate,
)
from differences import DIFFERENCES, mixed_table
from scipy.spatial.distance import pdist
from scipy.stats import ks_2samp
from series import KINDS, filtered
from structure import ar, watched

import sklearn_kerneltests as kt
from sklearn_kerneltests._constants import tuning

N = 300


def adaptive(rng, **params):
    return {"kernel": "adaptive", "n_resamples": 199, "random_state": rng, **params}


def _level_trial(rng, kind):
    x, y = kind(rng, N), kind(rng, N)
    a, b = mixed_table(rng, kind, N), mixed_table(rng, kind, N)
    settings = adaptive(rng, n_components=None), adaptive(rng, n_components=32)
    pvalues = [kt.mmd_test(x, y, **settings[0]), kt.hsic_test(x, y, **settings[0])]
    for params in settings:
        pvalues += [kt.mmd_test(a, b, **params), kt.hsic_test(a, y, **params)]
    b["noise"] += 2
    moved = kt.MMDTest(**settings[1]).fit(*kt.pool_samples(a, b))
    return [*(result.pvalue for result in pvalues), moved.column_pvalues_[:-1].min()]


def level(quick):
    """False alarms of the adaptive kernel; n = 300, 199 draws, 300 runs. A table has
    eight columns: in unlike units, skewed, heavy-tailed, boolean and text. HSIC tests
    it against one series. In the last case one column moves.
    """
    header(
        "Series",
        "MMD",
        "HSIC",
        "MMD, table",
        "HSIC, table",
        "MMD, table, 32 features",
        "HSIC, table, 32 features",
        "Another column is named",
    )
    for name, kind in KINDS.items():
        row(name, *rejections(name, runs_of(quick, 300), _level_trial, kind))


def _sizes_trial(rng, kind, n, m):
    a, b = mixed_table(rng, kind, n), mixed_table(rng, kind, m)
    return kt.mmd_test(a, b, **adaptive(rng, n_components=32)).pvalue


def _nulls_trial(rng, kind):
    a, b = mixed_table(rng, kind, 200), mixed_table(rng, kind, 200)
    y, units, settings = (
        b["plain"],
        np.arange(200) // 10,
        adaptive(rng, n_components=32),
    )
    levels = rng.normal(size=(2, 20, 1))[:, units]
    u, v = levels + [a[["plain", "noise"]], b[["plain", "noise"]]]
    return [
        kt.LagHSICTest(lags=3, **settings).fit(a, y).pvalue_,
        kt.hsic_test(a, y, null="rotation", **settings).pvalue,
        kt.mmd_test(a, b, paired=True, **settings).pvalue,
        kt.hsic_test(u, v, groups=units, **settings).pvalue,
        kt.mmd_test(u, v, groups=(units, units + 20), **settings).pvalue,
    ]


def designs(quick):
    """False alarms on those tables, with 32 features and 300 runs: MMD at other
    sizes; then, on 200 rows, other tests, and two columns in units of ten rows.
    """
    sizes = [(60, 60), (1000, 1000), (1000, 20), (1000, 100)]
    others = ["7 lags", "HSIC, rotation", "Paired", "HSIC, units", "MMD, units"]
    header("Series", *(f"{n:,} and {m:,}" for n, m in sizes), *others)
    for name in ("independent", "AR(0.8)", "GARCH"):
        runs, kind = runs_of(quick, 300), KINDS[name]
        rates = [rejections(f"{name} {s}", runs, _sizes_trial, kind, *s) for s in sizes]
        row(name, *np.ravel(rates), *rejections(name, runs, _nulls_trial, kind))


def _alarms_trial(rng, kind, n, step):
    a, b = mixed_table(rng, kind, n), mixed_table(rng, kind, n)
    b["noise"] = rng.normal(size=n) + step * (np.arange(n) >= n // 2)
    a["noise"] = rng.normal(size=n)
    return watched(lambda: kt.mmd_test(a, b, **adaptive(rng, n_components=32)))


def alarms(quick):
    """Warnings of adaptive MMD on those tables; 200 runs."""
    header("Tables", "Warns", "Rejects or warns")
    for name, case in {
        "independent, 100 rows": (filtered, 100, 0),
        "AR(0.8), 300 rows": (KINDS["AR(0.8)"], 300, 0),
        "AR(0.9), 1,000 rows": (ar(0.9), 1000, 0),
        "One column steps by 2 half way": (filtered, 300, 2),
    }.items():
        found = simulate(name, runs_of(quick, 200), _alarms_trial, *case)
        row(name, found[:, 1].mean(), found.any(axis=1).mean())


def _power_trial(rng, draw, permute):
    a, b = draw(rng)
    smallest = ks_2samp(a, b, method="asymp").pvalue.min()
    nulls = ["auto", "permutation"] if permute else ["auto"]
    return [
        kt.mmd_test(a, b, n_resamples=20).pvalue,
        smallest * a.shape[1],
        *(
            kt.mmd_test(a, b, kernel="adaptive", null=null, random_state=rng).pvalue
            for null in nulls
        ),
    ]


def power(quick):
    """Two samples of 280 to 500 rows, 300 runs. The Kolmogorov-Smirnov test takes each
    column, with Bonferroni's correction; it is not valid on the chains.
    """
    header("Difference", "Default", "KS", "Adaptive", "Adaptive, permutations")
    for position, (name, draw) in enumerate(DIFFERENCES.items()):
        rates = rejections(name, runs_of(quick, 300), _power_trial, draw, position < 3)
        row(name, *(f"{rate:.2f}" for rate in rates), *[""] * (4 - len(rates)))


COUNTS = [16, 64, 256, 512, None]


def _components_trial(rng, d):
    a, b, c = rng.normal(size=(3, 500, d))
    b[:, 0] += 0.15 * d**0.25
    x, y = np.vstack([a, c]), rng.normal(size=1000)
    y += 0.07 * d**0.25 * x[:, 0]
    return [
        test(*data, n_components=count, n_resamples=20).pvalue
        for test, data in [(kt.mmd_test, (a, b)), (kt.hsic_test, (x, y))]
        for count in COUNTS
    ]


def components(quick):
    """Power of the default kernel on 1,000 normal rows, when one column moves or is
    related to y; 300 runs. Each cell holds MMD, then HSIC.
    """
    header("Columns", *(count or "Exact" for count in COUNTS))
    for d in (10, 50, 384):
        rates = rejections(str(d), runs_of(quick, 300), _components_trial, d)
        row(d, *(f"{a:.2f}, {b:.2f}" for a, b in rates.reshape(2, -1).T))


def _long_samples_trial(rng, kind, n, shift):
    a, b, pvalues = kind(rng, n), kind(rng, n) + shift, []
    for penalty in (0, tuning.LONG_SAMPLE_PENALTY, 2 * tuning.LONG_SAMPLE_PENALTY):
        with mock.patch.object(tuning, "LONG_SAMPLE_PENALTY", penalty):
            pvalues.append(kt.mmd_test(a, b, n_resamples=20).pvalue)
    return pvalues


def _faint(rng, n):
    """A twentieth of the variance is slow, and the rest is white."""
    return filtered(rng, n) + 0.056 * filtered(rng, n, [0.97])


def long_samples(quick):
    """The default MMD test on 500 + 500 rows, by the penalty that long samples pay
    before they count as autocorrelated (LONG_SAMPLE_PENALTY); 1,000 runs.
    """
    header("Measure", "No penalty", "As it is", "Twice as much")
    pvalues = simulate("shift", runs_of(quick), _long_samples_trial, filtered, 500, 0.5)
    row(
        "p above 1e-4, independent rows half a deviation apart",
        *(pvalues > 1e-4).mean(0),
    )
    rates = {
        name: rejections(name, runs_of(quick), _long_samples_trial, kind, 500, 0)
        for name, kind in {**KINDS, "faint": _faint}.items()
    }
    row("False alarms, white noise with a faint slow part", *rates.pop("faint"))
    row("False alarms, long memory", *rates.pop("long memory (not mixing)"))
    row(
        "False alarms, worst of the short-range kinds", *np.max(list(rates.values()), 0)
    )


def _compression_trial(rng, n):
    from goodpoints.ctt import ctt

    a, b = rng.normal(size=(2, n, 10))
    b[:, 0] += 4.5 / n**0.5
    # Its kernel is exp(-d^2 / lam^2), so this is our median bandwidth.
    lam = 2**0.5 * np.median(pdist(a[:500]))
    seeds = dict(zip(["null_seed", "statistic_seed"], rng.integers(2**31, size=2)))
    rejects = []
    times = best_times(
        lambda: rejects.append(kt.mmd_test(a, b, n_components=128).pvalue <= ALPHA),
        lambda: rejects.append(ctt(a, b, 2, lam=lam, **seeds).rejects),
        repeats=1,
    )
    return [*times, *rejects]


def speed(quick):
    """The adaptive kernel against the default; and 128 features against goodpoints'
    compress-then-test with g = 2, with their power for a small shift in one of ten
    columns, in 100 runs.
    """
    rng, n = np.random.default_rng(0), 4096 if quick else 65_536
    header("MMD", "Time", "Peak", "Against", "Its time", "Ratio", "Power", "Its power")
    fit = partial(kt.mmd_test, *rng.normal(size=(2, 1000, 30)))
    own, other = best_times(partial(fit, kernel="adaptive"), fit)
    cells = (
        duration(own),
        peak(partial(fit, kernel="adaptive")),
        "the default",
        duration(other),
    )
    row(
        "Adaptive, 1,000 + 1,000 rows of 30 columns",
        *cells,
        rounded(own / other),
        "",
        "",
    )
    results = simulate("ctt", runs_of(quick, 100), _compression_trial, n)
    own, other = np.median(results[:, :2], axis=0)
    memory = peak(partial(kt.mmd_test, *rng.normal(size=(2, n, 10)), n_components=128))
    cells = duration(own), memory, "`ctt`", duration(other), rounded(own / other)
    row(
        f"128 features, {n:,} rows a sample",
        *cells,
        *(f"{p:.2f}" for p in results[:, 2:].mean(0)),
    )


if __name__ == "__main__":
    main(__doc__, level, designs, alarms, power, components, long_samples, speed)
