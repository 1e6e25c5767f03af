"""Intervals, the tolerance and the inconclusive verdict, at a nominal 5%."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
from common import header, main, note, rejections, row, runs_of, simulate
from currency_converter import CURRENCY_FILE
from series import KINDS, filtered
from sklearn.datasets import load_breast_cancer, load_wine
from structure import FEW, ar, watched

import sklearn_kerneltests as kt
from sklearn_kerneltests._pipeline.run import run_fit
from sklearn_kerneltests._utils.parallel import execution
from sklearn_kerneltests.exceptions import LowPowerWarning


def _numbers(values):
    return values


def _labels(values):
    return np.array(["low", "middle", "high"])[np.digitize(values, [-0.5, 0.7])]


def _rare(values):
    return values > 1.9


# Each is a series, and what becomes of it once it is scaled and the effect is added.
COLUMNS = {
    **{name: (kind, _numbers) for name, kind in KINDS.items() if "long" not in name},
    "independent Cauchy": (lambda rng, n: rng.standard_cauchy(n), _numbers),
    "independent labels": (filtered, _labels),
    "labels of AR(0.8)": (ar(0.8), _labels),
    "rare events of AR(0.8)": (ar(0.8), _rare),
}
# None, a moderate one and a large one: shifts in standard deviations, or correlations.
STRENGTHS = {"MMD": (0, 0.5, 2), "HSIC": (0, 0.4, 0.9)}
# The rows that lie between two units, which leaves them independent.
_APART = 150


def _spread(kind):
    values = kind(np.random.default_rng(0), 20_000)
    return np.diff(np.quantile(values, [0.16, 0.84]))[0] / 2


SPREADS = {name: _spread(kind) for name, (kind, _) in COLUMNS.items()}


def _series(rng, name, n, n_units):
    """On a scale of 1. Each unit has a level of its own."""
    if not n_units:
        return COLUMNS[name][0](rng, n) / SPREADS[name]
    length = n // n_units
    gap = _APART if length > 1 else 0
    runs = COLUMNS[name][0](rng, n_units * (length + gap)).reshape(n_units, -1)
    levels = rng.normal(0, 0.7, (n_units, 1))
    return (runs[:, :length] / SPREADS[name] + levels).ravel()


def _with_effect(test, name, a, b, strength):
    other = b + strength
    if test == "HSIC":
        other = strength * a + (1 - strength**2) ** 0.5 * b
    return COLUMNS[name][1](a), COLUMNS[name][1](other)


@cache
def _true_effects(test, name, has_units):
    """On 400,000 rows."""
    rng, n = np.random.default_rng(0), 400_000
    a, b = (_series(rng, name, n, n * has_units) for _ in range(2))
    measure = kt.mmd if test == "MMD" else partial(kt.hsic, normalize=True)
    return [0.0] + [
        measure(*_with_effect(test, name, a, b, strength), n_components=24)
        for strength in STRENGTHS[test][1:]
    ]


def _effect(make, rng, X, y, groups):
    """The effect size and the interval of a fit, without the time for its warnings."""
    test = make(n_resamples=99, random_state=rng)
    with execution():
        data = test.read_data(X, y, groups)
        outcome = run_fit(data, replace(test.specify(data), wants_warnings=False))
    return outcome.decision.decider.effect.size, *outcome.interval


def _interval_trial(rng, name, n, n_units):
    a, b = (_series(rng, name, n, n_units) for _ in range(2))
    units = np.arange(n) * n_units // n if n_units else None
    samples = np.repeat([0, 1], n)
    of_both = np.append(units, units + n_units) if n_units else None
    found = []
    for strength in STRENGTHS["MMD"]:
        pooled = np.concatenate(_with_effect("MMD", name, a, b, strength))
        found.append(_effect(kt.MMDTest, rng, pooled[:, None], samples, of_both))
    for strength in STRENGTHS["HSIC"]:
        x, y = _with_effect("HSIC", name, a, b, strength)
        found.append(_effect(kt.HSICTest, rng, x[:, None], y, units))
    return found


def _coverage(runs, n, n_units):
    cases = [f"{test} {s}" for test, each in STRENGTHS.items() for s in each]
    widths = {}
    header("Series", *cases)
    for name in COLUMNS:
        true = np.ravel([_true_effects(t, name, n_units > 0) for t in STRENGTHS])
        found = simulate(name, runs, _interval_trial, name, n, n_units)
        sizes, lows, highs = found.transpose(2, 0, 1)
        row(name, *((lows <= true) & (true <= highs)).mean(axis=0))
        if name.startswith("independent") and not n_units:
            widths[name] = (highs - lows).mean(axis=0) / (2 * 1.96 * sizes.std(axis=0))
    if widths:
        header("Width over 3.92 standard errors", *cases[1:3], *cases[4:])
    for name, ratios in widths.items():
        row(name, *(f"{ratio:.2f}" for ratio in ratios[[1, 2, 4, 5]]))


def short(quick):
    """How often the 95% interval holds the true effect: 200 rows a sample, 1,000 runs.
    Each heading has the shift in standard deviations, or the correlation.
    """
    _coverage(runs_of(quick), 200, 0)


def long(quick):
    """The same with 2,000 rows."""
    _coverage(runs_of(quick), 2000, 0)


def short_units(quick):
    """The same with 200 rows in 10 units, each with a level of its own."""
    _coverage(runs_of(quick), 200, 10)


def long_units(quick):
    """The same with 2,000 rows in 40 units; 500 runs."""
    _coverage(runs_of(quick, 500), 2000, 40)


def _unit_ar(rng, n, a):
    return filtered(rng, n, [a]) * (1 - a * a) ** 0.5


def _lagged(rng, n, a):
    x = _unit_ar(rng, n + 2, a)
    return x[2:, None], x[:-2] + _unit_ar(rng, n, a)


def _confounded(rng, n, a):
    z, e, f = (_unit_ar(rng, n, a) for _ in range(3))
    return np.column_stack([z + e, z]), z**2 + e + f


def _driven(rng, n, a):
    x = _unit_ar(rng, n + 1, a)
    return x[1:, None], x[:-1] + rng.normal(size=n)


def _table(rng, n, a, width=5):
    return np.column_stack([_unit_ar(rng, n, a) for _ in range(width)])


def _linked_table(rng, n, a):
    X = _table(rng, n, a)
    return X, X[:, 0] + X[:, 1] + _unit_ar(rng, n, a)


def _graph(rng, n, a):
    X, y = _linked_table(rng, n, a)
    return (np.column_stack([X[:, [0, 2, 3]], y]),)


def _pairs(rng, n, a):
    first = _unit_ar(rng, n, a)
    return kt.pool_samples(first, 0.8 * first + 0.6 * _unit_ar(rng, n, a) + 0.5)


def _fitted(test, draw, rng, n, a):
    test = test(random_state=rng, **({"n_components": 32} if n > 10_000 else {}))
    test.fit(*draw(rng, n, a))
    return test.effect_size_, *test.effect_interval_


def _batch(width, change, rng, n, a):
    detector = kt.DriftDetector().fit(_table(rng, max(n, 2000), a, width))
    result = detector.test(change(_table(rng, n, a, width)))
    return result.effect_size, *result.effect_interval


def _samples(*draws):
    return lambda rng, n, a: kt.pool_samples(*(draw(rng, n, a) for draw in draws))


def _moved(shift, scale=1, share=1, draw=_unit_ar):
    return lambda rng, n, a: shift + scale * draw(rng, int(n * share), a)


OTHERS = {
    "The strongest of 21 lags": partial(_fitted, kt.LagHSICTest, _lagged),
    "The strongest of 6 pairs": partial(_fitted, kt.DependenceGraph, _graph),
    "Given a column": partial(
        _fitted, partial(kt.ConditionalHSICTest, given=1), _confounded
    ),
    "Granger's test": partial(_fitted, kt.GrangerTest, _driven),
    "HSIC of 5 columns": partial(_fitted, kt.HSICTest, _linked_table),
    "MMD of 5 columns": partial(
        _fitted, kt.MMDTest, _samples(_table, _moved(0.5, draw=_table))
    ),
    "Three samples": partial(
        _fitted, kt.MMDTest, _samples(_unit_ar, _moved(0.5), _moved(1))
    ),
    "Paired samples": partial(_fitted, partial(kt.MMDTest, paired=True), _pairs),
    "Twice the spread, in a fifth of the rows": partial(
        _fitted, kt.MMDTest, _samples(_unit_ar, _moved(0, 2, 0.2))
    ),
    "Drift by 1": partial(_batch, 1, lambda X: X + 1),
    "Drift to twice the spread": partial(_batch, 1, lambda X: 2 * X),
    "Drift of 3 columns by 0.5": partial(_batch, 3, lambda X: X + 0.5),
}


def others(quick):
    """Coverage for the other tests: 400 rows, 300 runs, and 2,000 rows in a drift
    reference. The true effect is the mean of 4 runs on 30,000 rows.
    """
    header("Effect", "Independent rows", "AR(0.8)")
    for name, trial in OTHERS.items():
        rates = []
        for a in 0, 0.8:
            true = simulate(name, 4, trial, 30_000, a)[:, 0].mean()
            _, lows, highs = simulate(name, runs_of(quick, 300), trial, 400, a).T
            rates.append(np.mean((lows <= true) & (true <= highs)))
        row(name, *rates)


def _tolerance_trial(rng, n, a, width, tolerance, shift, params):
    first, second = (_table(rng, n, a, width) for _ in range(2))
    second += shift
    if params == "drift":
        return kt.DriftDetector(tolerance=tolerance).fit(first).test(second).pvalue
    params = {"n_resamples": 99, "random_state": rng, **params}
    if params.pop("in_units", False):
        params["groups"] = np.arange(2 * n).reshape(2, n) // 50
    if params.get("paired"):
        second = 0.9 * first + 0.19**0.5 * (second - shift) + shift
    return kt.mmd_test(first, second, tolerance=tolerance, **params).pvalue


TOLERATED = {
    "200 rows, 0.5": (200, 0, 1, 0.5, {}),
    "2,000 rows, 0.2": (2000, 0, 1, 0.2, {}),
    "20,000 rows, 0.2": (20_000, 0, 1, 0.2, {}),
    "20,000 rows, 1": (20_000, 0, 1, 1.0, {}),
    "2,000 rows of AR(0.8), 0.5": (2000, 0.8, 1, 0.5, {}),
    "2,000 rows, 0.2, permuted": (2000, 0, 1, 0.2, {"null": "permutation"}),
    "2,000 rows, 0.2, paired": (2000, 0, 1, 0.2, {"paired": True}),
    "2,000 rows, 0.5, in units": (2000, 0, 1, 0.5, {"in_units": True}),
    "500 rows of 4 columns, 0.5": (500, 0, 4, 0.5, {}),
    "The same, adaptive": (500, 0, 4, 0.5, {"kernel": "adaptive"}),
    "20,000 rows, 1, adaptive": (20_000, 0, 1, 1.0, {"kernel": "adaptive"}),
    "Drift, 20,000 rows, 0.2": (20_000, 0, 1, 0.2, "drift"),
    "Drift, 2,000 rows of AR(0.8), 1": (2000, 0.8, 1, 1.0, "drift"),
    "Drift, 500 rows of 4 columns, 0.5": (500, 0, 4, 0.5, "drift"),
}


def tolerance(quick):
    """Rejections if every column moves by exactly the tolerance, in 1,000 runs; and by
    half as much again, in 200.
    """
    header("Rows a sample, and the tolerance", "At the tolerance", "At 1.5 times it")
    for name, (n, a, width, allowed, params) in TOLERATED.items():
        rates = [
            rejections(name, runs, _tolerance_trial, n, a, width, allowed, d, params)[0]
            for d, runs in [
                (allowed, runs_of(quick)),
                (1.5 * allowed, runs_of(quick, 200)),
            ]
        ]
        row(name, *rates)


def _spread_ramp(rng):
    a, b = rng.normal(size=(2, 800))
    return partial(kt.mmd_test, a, b * np.geomspace(1, 8, 800), **FEW)


def _quiet_half(rng):
    a, b = rng.standard_t(4, (2, 600))
    return partial(kt.mmd_test, a, b * np.repeat([1, 0.15], 300), **FEW)


def _late_ramp(rng):
    a, b = (_unit_ar(rng, 1500, 0.5) for _ in range(2))
    return partial(kt.mmd_test, a, b - np.linspace(-4, 4, 1500).clip(0), **FEW)


def _outage(rng):
    a, b = rng.poisson(12, (2, 900))
    b[300:450] = 0
    return partial(kt.mmd_test, a, b, **FEW)


def _label_episode(rng):
    a, b = rng.choice(["ok", "slow", "down"], (2, 700), p=[0.8, 0.15, 0.05])
    b[200:400] = "down"
    return partial(kt.mmd_test, a, b, **FEW)


def _one_of_twelve(rng):
    a, b = rng.lognormal(size=(2, 400, 12))
    b[240:, 5] *= 8
    return partial(kt.mmd_test, a, b, kernel="adaptive", n_resamples=99, random_state=0)


def _sorted_by_sum(rng):
    x, noise = rng.normal(size=(2, 400))
    y = x + noise
    order = np.argsort(x + y + rng.normal(size=400))
    return partial(kt.hsic_test, x[order], y[order], **FEW)


def _wines_by_kind(rng):
    X, y = load_wine(return_X_y=True)
    X = X[np.lexsort([rng.random(len(y)), y])]
    return partial(kt.conditional_hsic_test, X[:, 0], X[:, 12], X[:, 2], **FEW)


def _reference_with_a_storm(rng):
    reference, batch = rng.normal(size=(2, 700, 1))
    reference[250:400] *= 6
    return partial(kt.DriftDetector().fit(reference).test, 6 * batch[:150])


def _windows_after_a_ramp(rng):
    reference = rng.normal(np.linspace(0, 4, 600))[:, None]
    stream = rng.normal(np.repeat([2, 2, 5, 2], 100))[:, None]

    def scan():
        result = kt.DriftDetector().fit(reference).scan(stream, window=100)
        return kt.DriftResult(0, result.adjusted_pvalues[2], False, {}, [])

    return scan


UNLISTED = {
    "A spread that grows eightfold": _spread_ramp,
    "Heavy tails that fall quiet half way": _quiet_half,
    "AR(0.5) that ramps down in its second half": _late_ramp,
    "Counts with an outage": _outage,
    "A label that takes over for a while": _label_episode,
    "A step in one of 12 skewed columns": _one_of_twelve,
    "HSIC of rows sorted by a noisy sum": _sorted_by_sum,
    "Wines sorted by kind, given a column": _wines_by_kind,
    "A stormy batch, after a reference with a storm": _reference_with_a_storm,
    "A high window, after a reference that ramps": _windows_after_a_ramp,
}


def _unlisted_trial(rng, make):
    rejects, warns = watched(make(rng), LowPowerWarning)
    return rejects, warns, rejects or warns


def unlisted(quick):
    """Large effects on which no threshold of the rule was set; 1,000 runs. Then two on
    real data.
    """
    header("Effect", "Rejects", "Inconclusive", "Either")
    for name, make in UNLISTED.items():
        row(name, *simulate(name, runs_of(quick), _unlisted_trial, make).mean(0))
    tumours = load_breast_cancer(as_frame=True)
    x, given = (tumours.data[c] for c in ("mean concave points", _GIVEN))
    rates = pd.read_csv(CURRENCY_FILE, index_col="Date", parse_dates=True).sort_index()
    franc = np.log(rates[["CHF"]]).diff()
    detector = kt.DriftDetector().fit(franc.loc["2012":"2014"])
    for name, call in {
        "Breast cancer": partial(kt.conditional_hsic_test, x, tumours.target, given),
        "The Swiss franc in 2015": partial(detector.test, franc.loc["2015"]),
    }.items():
        rejects, warns = watched(call, LowPowerWarning)
        verdict = "rejected" if rejects else "inconclusive" if warns else "missed"
        note(f"{name}: {verdict}.")


_GIVEN = ["mean radius", "mean texture"]

if __name__ == "__main__":
    main(__doc__, short, long, short_units, long_units, others, tolerance, unlisted)
