"""False alarms and power at a nominal 5%. n = 300 and 1,000 runs, unless stated."""

import warnings

import numpy as np
from common import header, main, rejections, row, runs_of, simulate
from series import KINDS, filtered
from structure import SECTIONS

import sklearn_kerneltests as kt
from sklearn_kerneltests import datasets, exceptions

N = 300
# The level of a rank test does not depend on the number of draws.
FEW = {"n_resamples": 99}
SAMPLERS = {
    "Shift": "shift",
    "Rotation": "rotation",
    "Permutation": "permutation",
    "Vb1 auto": "vb1",
    "Vb1 20": kt.WildBootstrap("vb1", 20),
    "Vb2 auto": "vb2",
    "Vb2 20": kt.WildBootstrap("vb2", 20),
}


def _every_sampler(rng, test, draw):
    data = draw(rng)
    nulls = ["auto" if null == DEFAULTS[test] else null for null in SAMPLERS.values()]
    return [test(*data, null=null, random_state=rng, **FEW).pvalue for null in nulls]


DEFAULTS = {kt.hsic_test: "shift", kt.mmd_test: "rotation"}


def _table(test, alternatives, quick):
    header(
        "Series",
        *(
            name + " (default)" * (null == DEFAULTS[test])
            for name, null in SAMPLERS.items()
        ),
    )
    worst = np.zeros(len(SAMPLERS))
    for name, kind in KINDS.items():
        rates = rejections(
            name,
            runs_of(quick),
            _every_sampler,
            test,
            lambda rng, f=kind: (f(rng, N), f(rng, N)),
        )
        worst = np.maximum(worst, rates)
        row(name, *rates)
    row("**Worst**", *worst)
    for name, draw in alternatives.items():
        row(
            f"*Power:* {name}",
            *rejections(name, runs_of(quick, 300), _every_sampler, test, draw),
        )


def _linked(a, strength, n=N):
    def draw(rng):
        x, noise = filtered(rng, n, [a]), filtered(rng, n, [a])
        return x, strength * x + noise

    return draw


def _moved(a, shift, scale=1, n=N):
    return lambda rng: (filtered(rng, n, [a]), shift + scale * filtered(rng, n, [a]))


def hsic(quick):
    """Two independent runs of each kind, 99 draws; then power, in 300 runs."""
    alternatives = {
        "y = 0.2 x + noise": _linked(0, 0.2),
        "y = 0.4 x + noise, AR(0.8)": _linked(0.8, 0.4),
        "extinct Gaussian": lambda rng: (
            datasets.make_extinct_gaussian(N, random_state=rng).T
        ),
        "y = x + noise, 50 rows": _linked(0, 1, 50),
    }
    _table(kt.hsic_test, alternatives, quick)


def mmd(quick):
    """Two independent runs of each kind, 99 draws; then power, in 300 runs."""
    alternatives = {
        "mean + 0.3": _moved(0, 0.3),
        "scale 1.3": _moved(0, 0, 1.3),
        "mean + 1.5, AR(0.8)": _moved(0.8, 1.5),
        "mean + 1, 50 rows": _moved(0, 1, n=50),
    }
    _table(kt.mmd_test, alternatives, quick)


def _lag_trial(rng, kind):
    return kt.LagHSICTest().fit(kind(rng, N)[:, None], kind(rng, N)).pvalue_


def _volatility_trial(rng):
    X = datasets.make_shared_volatility(N, random_state=rng)
    nulls = "auto", kt.WildBootstrap("vb2", 20, tail="pareto")
    return [
        kt.LagHSICTest(null=null, random_state=rng).fit(X[:, :1], X[:, 1]).pvalue_
        for null in nulls
    ]


def lags(quick):
    """The default test over 21 lags, on every kind of series; then its power."""
    rates = {
        name: rejections(name, runs_of(quick), _lag_trial, kind)[0]
        for name, kind in KINDS.items()
    }
    ours, papers = rejections("volatility", runs_of(quick), _volatility_trial)
    header("Measure", "Rate")
    for pick, word in [(min, "Fewest"), (max, "Most")]:
        name = pick(rates, key=rates.get)
        row(f"{word} false alarms ({name})", rates[name])
    row("Power on shared volatility", ours)
    row("The same, by the paper's procedure", papers)


def _several_trial(rng, kind):
    free = np.column_stack([kind(rng, N) for _ in range(3)])
    tied = free + np.outer(free[:, 0], [0, 2, 0])
    sampled = {"n_resamples": 39, "random_state": rng}
    fits = [
        kt.LancasterTest(random_state=rng).fit(free),
        kt.LancasterTest(random_state=rng).fit(tied),
        kt.ThreeWayHSICTest(random_state=rng).fit(tied),
        kt.JointIndependenceTest(**sampled).fit(free),
        kt.JointIndependenceTest(measure="lancaster", **sampled).fit(free),
        kt.DependenceGraph(random_state=rng).fit(free),
    ]
    return [test.pvalue_ for test in fits]


def _streitberg_trial(rng, ties):
    X = datasets.make_autoregression(N, n_features=4, coefficient=0.8, random_state=rng)
    for source, target in ties:
        X[:, target] += 2 * X[:, source]
    return kt.StreitbergTest(n_resamples=39, random_state=rng).fit(X).pvalue_


def several(quick):
    """Three series: all free, or two tied together and only the third free. Random
    shifts use 39 draws. Streitberg's test of three is Lancaster's, so it gets four
    AR(0.8) series, in 400 runs.
    """
    header(
        "Series",
        "Lancaster, free",
        "Lancaster, tied",
        "3-way HSIC, tied",
        "Joint",
        "Joint, Lancaster measure",
        "Graph, any edge",
    )
    for name in [
        "independent",
        "AR(0.8)",
        "AR(0.95)",
        "seasonal AR 12",
        "GARCH",
        "sticky states",
    ]:
        row(name, *rejections(name, runs_of(quick), _several_trial, KINDS[name]))
    header("Streitberg", "False alarms")
    for name, ties in {
        "Two tied pairs": [(0, 1), (2, 3)],
        "Three tied, one free": [(0, 1), (0, 2)],
    }.items():
        row(name, *rejections(name, runs_of(quick, 400), _streitberg_trial, ties))


COLUMNS = {
    "continuous": lambda rng, shape: rng.normal(size=shape),
    "skewed": lambda rng, shape: rng.lognormal(size=shape),
    "count": lambda rng, shape: rng.poisson(1, shape),
    "binary": lambda rng, shape: rng.random(shape) < 0.5,
    "rare binary (5%)": lambda rng, shape: rng.random(shape) < 0.05,
}


def _tail_trial(rng, kind, target, n):
    pvalues = kt.hsic_scores(COLUMNS[kind](rng, (n, 250)), COLUMNS[target](rng, n))[1]
    return [np.mean(pvalues <= level) / level for level in (1e-3, 1e-4)]


def tail(quick):
    """Actual over nominal false alarms of hsic_scores, in 100,000 tests a cell. At
    1e-4 ten are expected, so the sampling error of a ratio near 1 is 0.3.
    """
    header("Columns", "Target", "n = 40, 1e-3", "1e-4", "n = 300, 1e-3", "1e-4")
    for kind, target in [*zip(COLUMNS, COLUMNS), ("rare binary (5%)", "skewed")]:
        ratios = [
            simulate(
                f"{kind} {target} {n}",
                runs_of(quick, 400),
                _tail_trial,
                kind,
                target,
                n,
            ).mean(0)
            for n in (40, N)
        ]
        row(kind, target, *(f"{ratio:.1f}" for ratio in np.ravel(ratios)))


def _warning_trial(rng, kind):
    x, y = kind(rng, N), kind(rng, N)
    drift, serial = (
        exceptions.NonStationarityWarning,
        exceptions.SerialDependenceWarning,
    )
    few = {"n_resamples": 20, "random_state": rng}

    def fires(category, test, *data, **params):
        with warnings.catch_warnings(record=True) as records:
            warnings.simplefilter("always")
            test(*data, **few, **params)
        return any(record.category is category for record in records)

    return [
        fires(drift, kt.hsic_test, x, y),
        fires(drift, kt.mmd_test, x, y),
        fires(serial, kt.hsic_test, x, y, null="permutation"),
        fires(serial, kt.mmd_test, x, y, null="permutation"),
        fires(serial, kt.hsic_test, x + np.arange(N) // 100, np.arange(N) // 100),
    ]


def alarms(quick):
    """How often each warning fires, in 500 runs."""
    kinds = {
        "independent": KINDS["independent"],
        "independent counts": lambda rng, n: rng.poisson(0.2, n),
        "independent Cauchy": lambda rng, n: rng.standard_cauchy(n),
        **{
            f"AR({a})": lambda rng, n, a=a: filtered(rng, n, [a])
            for a in (0.5, 0.8, 0.9, 0.95)
        },
        "random walk": lambda rng, n: rng.normal(size=n).cumsum(),
        "trend and noise": lambda rng, n: rng.normal(np.linspace(0, 5, n)),
    }
    header(
        "Both series",
        "Drift, HSIC",
        "Drift, MMD",
        "Serial, HSIC permuted",
        "Serial, MMD permuted",
        "Serial, sorted y",
    )
    for name, kind in kinds.items():
        row(name, *simulate(name, runs_of(quick, 500), _warning_trial, kind).mean(0))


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
    main(__doc__, hsic, mmd, lags, several, tail, alarms, effects, *SECTIONS)
