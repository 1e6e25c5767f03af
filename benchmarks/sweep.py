"""False alarms of every test and null, on every kind of column and of rows.

It tests the nulls, so it runs the plain procedure; ``gates.py`` has the defaults.
Nothing is related. A cell is run until it is seen to hold its level, or 1,000 times.
Only the cells that then fail are printed. A new test, null or kind of column joins
through one line of ``TESTS`` or ``COLUMNS``.
"""

import itertools
from functools import partial

import numpy as np
import pandas as pd
from common import ONE_KERNEL, PLAIN, header, main, note, row, runs_of, with_warning
from joblib import Parallel, delayed
from scipy import special
from scipy.stats import poisson
from series import filtered

import sklearn_kerneltests as kt

# The most false alarms that a cell may have, at each nominal level.
BOUNDS = {0.05: 0.075, 0.01: 0.02}


def held(rng, n, length):
    """Normal values, each of which lasts for ``length`` rows on average."""
    run = (rng.random(n) < 1 / length).cumsum()
    return rng.normal(size=run[-1] + 1)[run]


def units_of(n):
    """20 units, of which the largest has about four times the rows of the smallest."""
    return (np.log1p(3 * np.arange(n) / n) / np.log(4) * 20).astype(int)


def in_units(rng, n):
    """Each unit has a level of its own, and runs of 3 rows around it."""
    sizes = np.bincount(units_of(n))
    units = [rng.normal() + 2 * held(rng, size, 3) for size in sizes]
    return np.concatenate(units) / 5**0.5


# Each gives standard normal values, from which a column is made.
ROWS = {
    "independent": lambda rng, n: rng.normal(size=n),
    "AR(0.8)": lambda rng, n: 0.6 * filtered(rng, n, [0.8]),
    "runs of 8": partial(held, length=8),
    "units": in_units,
}


def flags(share):
    return lambda rng, u: u < share


def counts(share):
    return lambda rng, u: poisson.ppf(u, -np.log1p(-share))


def amounts(share):
    return lambda rng, u: (u < share) * rng.lognormal(size=len(u))


def labels(share):
    faults = np.array(["leak", "jam", "fire", "ok"])
    return lambda rng, u: faults[np.digitize(u / share, [0.5, 0.8, 1])]


# Each turns uniform values into a column.
COLUMNS = {
    "flags, 0.5%": flags(0.005),
    "flags, 2%": flags(0.02),
    "flags, 20%": flags(0.2),
    "counts, 6%": counts(0.06),
    "amounts, 6%": amounts(0.06),
    "amounts, 20%": amounts(0.2),
    "labels, 10%": labels(0.1),
    "uniform": lambda rng, u: u,
    "Cauchy": lambda rng, u: np.tan(np.pi * (u - 0.5)),
    "far cluster": lambda rng, u: rng.normal(size=len(u)) + 1000 * (u < 0.04),
    "coin": flags(0.5),
    "many labels": lambda rng, u: np.char.add("k", (u**-0.7 % 15 // 1).astype(str)),
}


def table(*columns):
    return pd.DataFrame(dict(zip("abcd", columns)))


def hsic(x, y, z, groups, **params):
    return kt.hsic_test(x, y, groups=groups, **params).pvalue


def mmd(x, y, z, groups, *, part=1, **params):
    """``part`` is the second sample's length, as a share of the first's."""
    rows = slice(int(part * len(y)))
    if groups is not None:
        groups = groups, groups[rows] + (0 if params.get("paired") else 20)
    return kt.mmd_test(x, y[rows], groups=groups, **params).pvalue


def conditional(x, y, z, groups, **params):
    return kt.conditional_hsic_test(x, y, z, groups=groups, **PLAIN, **params).pvalue


def granger(x, y, z, groups, **params):
    return kt.granger_test(x, y, lags=1, groups=groups, **PLAIN, **params).pvalue


def pair(make, x, y, z, groups, **params):
    return make(**PLAIN, **params).fit(table(x), y, groups=groups).pvalue_


def triple(make, x, y, z, groups, **params):
    test = make(prewhiten=False, **ONE_KERNEL, **params)
    return test.fit(table(x, y, z), groups=groups).pvalue_


def aggregated(**params):
    return kt.AggregatedTest(kt.HSICTest(**params), {"bandwidth_scale": [0.5, 1, 2]})


def screening(x, y, z, groups, **params):
    selector = kt.HSICSelector(**PLAIN, **params)
    return selector.fit(table(x, z), y, groups=groups).pvalues_[0]


def drift(x, y, z, groups, **unused):
    rows = slice(len(y) // 4)
    detector = kt.DriftDetector().fit(table(x), groups=groups)
    return detector.test(
        table(y[rows]), groups if groups is None else groups[rows]
    ).pvalue


WEIGHTING = "rotation", "vb1", "vb2"
# Each test, and the nulls that it is tried with beside "auto".
TESTS = {
    "HSIC": (partial(hsic, **PLAIN), "permutation", *WEIGHTING),
    "HSIC, adaptive": (partial(hsic, kernel="adaptive", prewhiten=False), "rotation"),
    "HSIC, prewhitened": (partial(hsic, **PLAIN | {"prewhiten": True}),),
    "HSIC, aggregated": (partial(pair, aggregated), "rotation"),
    "lags": (partial(pair, kt.LagHSICTest, lags=2), *WEIGHTING),
    "spectrum": (partial(pair, kt.CrossSpectrumTest, max_lag=4),),
    "screening": (screening, "rotation"),
    "conditional": (conditional, "no memory", "vb1", "vb2"),
    "Granger": (granger, "vb1"),
    "Lancaster": (partial(triple, kt.LancasterTest), *WEIGHTING),
    "three-way": (partial(triple, kt.ThreeWayHSICTest), "rotation"),
    "Streitberg": (partial(triple, kt.StreitbergTest),),
    "joint": (partial(triple, kt.JointIndependenceTest), *WEIGHTING),
    "joint, Lancaster": (
        partial(triple, kt.JointIndependenceTest, measure="lancaster"),
        "rotation",
    ),
    "graph": (partial(triple, kt.DependenceGraph), "rotation"),
    "MMD": (partial(mmd, **ONE_KERNEL), "permutation", "vb1", "vb2"),
    "MMD, 5 to 1": (partial(mmd, part=0.2, **ONE_KERNEL), *WEIGHTING),
    "MMD, paired": (partial(mmd, paired=True, **ONE_KERNEL), "vb1", "vb2"),
    "MMD, adaptive": (partial(mmd, kernel="adaptive"),),
    "drift": (drift,),
}


def applies(null, rows):
    """Whether the null is meant for such rows."""
    if null in ("permutation", "no memory"):
        return rows == "independent"
    return null == "auto" or rows != "units"


def trial(rng, test, null, rows, kinds, n):
    """The p-value, which is NaN if the input is refused, and whether there was a
    warning.
    """
    columns = [COLUMNS[kind](rng, special.ndtr(ROWS[rows](rng, n))) for kind in kinds]
    groups = units_of(n) if rows == "units" else None
    null = kt.Rotation(memory="none") if null == "no memory" else null
    params = {"null": null, "n_resamples": 199, "random_state": rng}
    try:
        pvalue, seen = with_warning(TESTS[test][0], *columns, groups, **params)
    except ValueError:
        return np.nan, False
    return pvalue, bool(seen)


def failure(cell, runs):
    """The cell's rates if it misses a bound or refuses its input, and otherwise None.

    Wald's sequential test of 5% false alarms against 11% ends the runs early. It lets
    one in twelve cells with 11% pass, and fewer of those with more.
    """
    rng = np.random.default_rng(list(repr(cell).encode()))
    results, log_ratio = [], 0
    for _ in range(runs):
        results.append(trial(rng, *cell))
        pvalues, warned = np.transpose(results)
        rates = {level: np.mean(pvalues <= level) for level in BOUNDS}
        refused = np.isnan(pvalues).mean()
        holds = not refused and all(rates[level] <= BOUNDS[level] for level in BOUNDS)
        log_ratio += np.log(0.11 / 0.05 if pvalues[-1] <= 0.05 else 0.89 / 0.95)
        if holds and log_ratio < -2.5:
            break
    silent = np.mean((pvalues <= 0.05) & (warned == 0))
    return None if holds else (rates[0.05], silent, rates[0.01], refused)


def sweep(tests, columns, sizes, runs):
    cells = [
        (test, null, rows, kinds, n)
        for test in tests
        for null in ("auto", *TESTS[test][1:])
        for rows, kinds, n in itertools.product(ROWS, columns, sizes)
        if applies(null, rows)
    ]
    names = "Test", "Null", "Rows", "Columns", "n"
    header(*names, "At 5%", "With no warning", "At 1%", "Refused")
    tasks = (delayed(failure)(cell, runs) for cell in cells)
    n_failed = 0
    for cell, rates in zip(cells, Parallel(-1, return_as="generator")(tasks)):
        if rates is not None:
            n_failed += 1
            row(*cell[:3], "; ".join(dict.fromkeys(cell[3])), cell[4], *rates)
    note(f"{n_failed} of {len(cells):,} cells fail.")


def alike(quick):
    """All the columns of one kind, with 100 and with 300 rows."""
    kinds = ["flags, 2%", "uniform"] if quick else COLUMNS
    sweep(TESTS, [(kind,) * 3 for kind in kinds], (100, 300), runs_of(quick))


def unlike(quick):
    """Rare events beside ordinary columns, in the tests of dependence; 200 rows."""
    columns = [
        ("flags, 2%", "uniform", "coin"),
        ("Cauchy", "amounts, 6%", "labels, 10%"),
    ]
    tests = [name for name in TESTS if not name.startswith(("MMD", "drift"))]
    sweep(tests, columns, (200,), runs_of(quick))


def long(quick):
    """Events in 0.5% of 5,000 rows."""
    sweep(TESTS, [("flags, 0.5%",) * 3], (5000,), runs_of(quick))


if __name__ == "__main__":
    main(__doc__, alike, unlike, long)
