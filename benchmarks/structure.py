"""The sections of calibration.py on units, unequal sizes, gaps and blind spots."""

import itertools
from functools import partial

import numpy as np
import pandas as pd
from common import ALPHA, header, rejections, row, runs_of, simulate, with_warning
from saved import as_rate
from series import KINDS, filtered
from sklearn.datasets import load_breast_cancer, load_digits, load_wine
from sklearn.preprocessing import scale

import sklearn_kerneltests as kt
from sklearn_kerneltests import exceptions

# The draws of the rotation null only fill null_distribution_.
FEW = {"n_resamples": 20}


def ar(a):
    return partial(filtered, ar=[a])


def watched(call, category=exceptions.KernelTestWarning):
    """Whether the call rejects, and whether it warns."""
    result, given = with_warning(call)
    pvalue = result.pvalue_ if hasattr(result, "pvalue_") else result.pvalue
    return pvalue <= ALPHA, any(issubclass(kind, category) for kind in given)


def _panel(rng, units, columns):
    """Each unit has its own level."""
    levels = rng.normal(size=(units.max() + 1, columns))
    return levels[units] + 0.5 * rng.normal(size=(len(units), columns))


def _units_trial(rng, count, equal, columns, effect):
    mean = max(2, min(10, 300 // count))
    sizes = (
        np.full(count, mean) if equal else np.ceil(rng.lognormal(0, 1, count) * mean)
    )
    units = rng.permutation(np.repeat(np.arange(count), sizes.astype(int)))
    settings = {"n_resamples": 199, "random_state": rng}
    x, y = (_panel(rng, units, columns) for _ in "xy")
    pvalues = [kt.hsic_test(x, y + effect * x, groups=units, **settings).pvalue]
    in_both = rng.random(len(units)) < rng.uniform(0.2, 0.8, count)[units]
    in_both[:2] = True, False
    for sample in units % 2 == 1, in_both:
        moved = x + 2 * effect * sample[:, None]
        pvalues.append(kt.MMDTest(**settings).fit(moved, sample, units).pvalue_)
    return pvalues


def _other_units_trial(rng, count, columns):
    units = np.repeat(np.arange(count), 5 + rng.integers(10, size=count))
    x, y, z = (_panel(rng, units, columns) for _ in range(3))
    settings = {"n_resamples": 199, "random_state": rng}
    three = {"variables": np.arange(3 * columns).reshape(3, -1).tolist(), **settings}
    free, tied = np.hstack([x, y, z]), np.hstack([x, x + y / 2, z])
    pairs = kt.pool_samples(x, y)
    fits = [
        kt.LagHSICTest(lags=2, **settings).fit(x, y, units),
        kt.LancasterTest(**three).fit(tied, groups=units),
        kt.JointIndependenceTest(**three).fit(free, groups=units),
        kt.JointIndependenceTest(measure="lancaster", **three).fit(free, groups=units),
        kt.DependenceGraph(**three).fit(free, groups=units),
        kt.MMDTest(paired=True, **settings).fit(*pairs, np.repeat(units, 2)),
    ]
    return [test.pvalue_ for test in fits]


def units(quick):
    """False alarms with groups, on shuffled rows. Each unit has its own level, with
    noise of half that size. Unequal sizes are log-normal. Power is for unequal sizes,
    in 300 runs.
    """
    header(
        "Units",
        "Test",
        "False alarms, units of one size",
        "Of unequal sizes",
        "Of unequal sizes, 10 columns",
        "Power",
    )
    tests = "HSIC", "MMD, each unit in one sample", "MMD, each unit in both"
    for count in (6, 7, 8, 10, 20, 50, 200):
        rates = []
        for case in [(True, 1, 0), (False, 1, 0), (False, 10, 0), (False, 1, 1)]:
            runs = runs_of(quick, 300 if case[2] else 1000)
            rates += [rejections(f"{count} {case}", runs, _units_trial, count, *case)]
        for test, cells in zip(tests, np.transpose(rates)):
            row(count, test, *cells)
    header(
        "Units",
        "Columns",
        "5 lags",
        "Lancaster, tied",
        "Joint",
        "Joint, Lancaster",
        "Graph",
        "Paired",
    )
    for case in itertools.product((8, 20), (1, 10)):
        row(*case, *rejections(str(case), runs_of(quick), _other_units_trial, *case))


SIZES = [(1000, 10), (1000, 25), (1000, 30), (1000, 60), (1000, 200), (300, 60)]


def _sizes_trial(rng, kind, n, m, shift=0):
    a, b = kind(rng, n), kind(rng, m)
    rejects, warns = watched(lambda: kt.mmd_test(a, b + shift * a.std(), **FEW))
    return rejects, rejects and not warns


def unequal(quick):
    """The default MMD test on two runs of unequal length: all rejections, and in
    brackets those with no warning. Then power for a shift of 2 standard deviations.
    """
    header("Series", *(f"{n:,} and {m}" for n, m in SIZES))
    for name, kind in {**KINDS, "AR(0.9)": ar(0.9)}.items():
        rates = [
            simulate(f"{name} {s}", runs_of(quick), _sizes_trial, kind, *s).mean(0)
            for s in SIZES
        ]
        row(name, *(f"{as_rate(every)} ({as_rate(silent)})" for every, silent in rates))
    for name in ("independent", "AR(0.8)"):
        rates = [
            simulate(name, runs_of(quick, 300), _sizes_trial, KINDS[name], *s, 2).mean(
                0
            )
            for s in SIZES
        ]
        row(f"*Power:* {name}", *(every for every, _ in rates))


def _at_random(rng, n):
    return rng.random(n) < 0.25


def _in_blocks(rng, n):
    return np.roll(np.repeat(rng.permutation(20) < 5, n // 20), rng.integers(n))


GAPS = {
    "at random": lambda rng, n: (_at_random(rng, n), _at_random(rng, n)),
    "in blocks": lambda rng, n: (_in_blocks(rng, n), _in_blocks(rng, n)),
    "at random, in both": lambda rng, n: (_at_random(rng, n),) * 2,
    "in blocks, in both": lambda rng, n: (_in_blocks(rng, n),) * 2,
    "every fourth, in both": lambda rng, n: (np.arange(n) % 4 == 0,) * 2,
}


def _gaps_trial(rng, kind, pattern):
    x, y = (np.where(gaps, np.nan, kind(rng, 300)) for gaps in pattern(rng, 300))
    omit = {"nan_policy": "omit", **FEW}
    lagged = (kt.LagHSICTest(lags=lags, **omit).fit(x[:, None], y) for lags in (1, 10))
    plain = [kt.hsic_test(x, y, null=null, **omit) for null in ("auto", "rotation")]
    plain.append(kt.mmd_test(x, y, **omit))
    return [*(result.pvalue for result in plain), *(test.pvalue_ for test in lagged)]


def gaps(quick):
    """nan_policy="omit" with a quarter of each series missing: the worst rate among
    independent rows, AR(0.8) and sticky states, and in brackets that for AR(0.95).
    """
    header("Rows missing", "HSIC", "HSIC, rotation", "MMD", "3 lags", "21 lags")
    for name, pattern in GAPS.items():
        *rates, longest = (
            rejections(f"{name} {k}", runs_of(quick), _gaps_trial, KINDS[k], pattern)
            for k in ("independent", "AR(0.8)", "sticky states", "AR(0.95)")
        )
        row(
            name,
            *(
                f"{as_rate(a)} ({as_rate(b)})"
                for a, b in zip(np.max(rates, 0), longest)
            ),
        )


T = np.arange(1000)


def _two(first, second, test=kt.mmd_test, **params):
    def call(rng):
        data = first(rng), second(rng)
        return lambda: test(*data, **FEW, **params)

    return call


def _same(draw, test=kt.mmd_test):
    return _two(draw, draw, test)


def _filled(days):
    return lambda rng: np.repeat(rng.normal(size=len(days)), days)


def _levels(rng):
    return rng.normal(size=20) + rng.normal(size=(20, 20))


def _same_gaps(rng):
    gaps = rng.random(300) < 0.15
    x, y = (np.where(gaps, np.nan, filtered(rng, 300, [0.8])) for _ in "xy")
    return lambda: kt.hsic_test(x, y, nan_policy="omit")


def _rounded(rng):
    prices = rng.choice([9.99, 19.99], 300, p=[0.9, 0.1])
    return lambda: kt.mmd_test(prices, prices.astype("f4"), **FEW)


MONTHS = pd.period_range("2020", periods=36, freq="M").days_in_month
TRAPS = {
    "MMD, AR(0.9), 1,000 and 30 rows": _two(
        partial(ar(0.9), n=1000), partial(ar(0.9), n=30)
    ),
    "MMD, AR(0.95), 1,000 and 40": _two(
        partial(ar(0.95), n=1000), partial(ar(0.95), n=40)
    ),
    "MMD, AR(0.95), 60 each": _same(partial(ar(0.95), n=60)),
    "MMD, 1,000 independent rows and 40 of AR(0.8)": _two(
        partial(filtered, n=1000), lambda rng: 0.6 * filtered(rng, 40, [0.8])
    ),
    "HSIC, 36 values filled to 30 rows each": _same(_filled([30] * 36), kt.hsic_test),
    "HSIC, 36 months filled to days": _same(_filled(MONTHS), kt.hsic_test),
    "HSIC, the same with a little noise": _same(
        lambda rng: rng.normal(_filled(MONTHS)(rng), 0.05), kt.hsic_test
    ),
    "HSIC, a panel by date, no groups": _same(
        lambda r: _levels(r).ravel(), kt.hsic_test
    ),
    "MMD, a panel by date, no groups": _same(lambda rng: _levels(rng).ravel()),
    "HSIC, the same 15% missing": _same_gaps,
    "MMD, prices in 64 and 32 bits": _rounded,
    "MMD, a cycle of 5 and random labels": _two(
        lambda r: T % 5, lambda r: r.integers(5, size=1000)
    ),
}


def _trap_trial(rng, make):
    rejects, warns = watched(make(rng))
    return rejects, warns, rejects and not warns


def traps(quick):
    """Inputs with no effect on which kernel tests usually find one."""
    header("Input", "Rejects", "Warns", "Rejects with no warning")
    for name, make in TRAPS.items():
        row(name, *simulate(name, runs_of(quick), _trap_trial, make).mean(0))


def _normal(change=0):
    return lambda rng: rng.normal(size=1000) + change


def _sorted_digits(rng):
    X, y = DIGITS
    order = rng.permutation(len(y))
    order = order[np.argsort(y[order], kind="stable")]
    a, b = np.split(X[order], [np.count_nonzero(y < 5)])
    return lambda: kt.mmd_test(a, b, **FEW)


def _hours(rng):
    t = np.arange(8760)
    y = rng.normal(4 * np.sin(np.pi * t / 12) + 5 * np.sin(np.pi * t / 4380))
    return lambda: kt.hsic_test(t % 24, y, **FEW)


def _beside_gamma(share):
    return lambda rng: np.column_stack([rng.random(300) < share, rng.gamma(4, 40, 300)])


def _beside_labels(shift):
    def draw(rng):
        labels = pd.DataFrame(rng.choice(list("abcde"), (200, 4)), columns=list("pqrs"))
        return labels.assign(x=rng.normal(shift, size=200))

    return draw


DIGITS = load_digits(return_X_y=True)
BLIND = {
    "A step of 2 half way through a sample": _two(_normal(), _normal(2 * (T >= 500))),
    "A step of 10 in its last tenth": _two(_normal(), _normal(10 * (T >= 900))),
    "The same in its last twentieth": _two(_normal(), _normal(10 * (T >= 950))),
    "A ramp from 0 to 2": _two(_normal(), _normal(T / 500)),
    "Digits sorted by class": _sorted_digits,
    "A daily cycle beside a yearly one": _hours,
    "A boolean beside a column in large units": _two(
        _beside_gamma(0.5), _beside_gamma(0.99)
    ),
    "A shift beside four text columns": _two(_beside_labels(0), _beside_labels(1)),
}


def _blind_trial(rng, make):
    rejects, warns = watched(make(rng), exceptions.LowPowerWarning)
    return rejects, warns, rejects or warns


def blind(quick):
    """Large effects that the default can miss."""
    header("Effect", "Rejects", "`LowPowerWarning`", "Either")
    for name, make in BLIND.items():
        row(name, *simulate(name, runs_of(quick), _blind_trial, make).mean(0))


def _rows_of(X):
    return lambda rng, n: X[rng.integers(len(X), size=n)]


def _mixed(rng, n):
    columns = [rng.lognormal(size=n), rng.random(n) < 0.05, *rng.standard_t(2, (3, n))]
    table = pd.DataFrame(scale(np.column_stack(columns)), columns=list("abcde"))
    return table.assign(label=rng.choice(list("uvw"), n))


def _bursts(a):
    """Mostly 0, with runs of positive values."""
    return lambda rng, n: np.maximum(ar(a)(rng, n) * (1 - a * a) ** 0.5 - 0.5, 0)


SOUND = {
    "independent, 30 rows": (filtered, 30),
    "independent, 300 rows": (filtered, 300),
    "independent counts": (lambda rng, n: rng.poisson(0.2, n), 300),
    "independent Cauchy, 3 columns": (lambda rng, n: rng.standard_cauchy((n, 3)), 200),
    "AR(0.8), 300 rows": (ar(0.8), 300),
    "AR(0.9), 1,000 rows": (ar(0.9), 1000),
    "bursts of AR(0.9), 1,000 rows": (_bursts(0.9), 1000),
    "bursts of AR(0.95), 1,000 rows": (_bursts(0.95), 1000),
    "breast cancer, standardised": (_rows_of(scale(load_breast_cancer().data)), 200),
    "wine, standardised": (_rows_of(scale(load_wine().data)), 200),
    "pixels of digits, not standardised": (_rows_of(DIGITS[0] / 16), 200),
    "mixed columns, standardised": (_mixed, 200),
}


def _sound_trial(rng, kind, n):
    x, y = kind(rng, n), kind(rng, n)
    return [
        watched(partial(test, x, y, **FEW))[1] for test in (kt.hsic_test, kt.mmd_test)
    ]


def quiet(quick):
    """How often any warning fires where all is well."""
    header("Both inputs", "HSIC", "MMD")
    for name, case in SOUND.items():
        row(name, *simulate(name, runs_of(quick), _sound_trial, *case).mean(0))


def _patterned_trial(rng, memory):
    y = np.concatenate([np.arange(24) % 2, np.ones(18), rng.integers(2, size=20)])
    X = kt.datasets.make_autoregression(
        62, n_features=1000, coefficient=memory, random_state=rng
    )
    X[:, :60] += 1.2 * y[:, None]
    results = []
    for null in ("auto", "permutation", "shift"):
        kept = kt.HSICSelector(null=null, random_state=rng).fit(X, y).get_support()
        results += [kept[:60].sum(), kept[60:].sum() / max(kept.sum(), 1)]
    return results


def patterned(quick):
    """Screening 1,000 columns of 62 rows, of which 60 move by 1.2 with labels that
    alternate, then stay, then are random: the true columns kept, and in brackets the
    false discovery rate; 30 runs.
    """
    header("Columns", "Default", "Permutations", "Shifts")
    for name, memory in {"independent": 0, "AR(0.2)": 0.2, "AR(0.6)": 0.6}.items():
        found = simulate(name, runs_of(quick, 30), _patterned_trial, memory).mean(0)
        row(
            name,
            *(f"{kept:.1f} ({as_rate(rate)})" for kept, rate in found.reshape(-1, 2)),
        )


SECTIONS = units, unequal, gaps, traps, blind, quiet, patterned
