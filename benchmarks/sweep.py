"""False alarms of every test and null, on every kind of column and of rows.

Nothing is related. Each cell gets a few runs, and those that may miss the level get
1,000 new ones. Only the cells that then fail are printed. A new test, null or kind of
column joins through one line of ``TESTS`` or ``COLUMNS``.
"""

import itertools
import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import header, main, row, runs_of, simulate
from joblib import Parallel, delayed
from scipy.special import ndtr
from scipy.stats import binom, poisson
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
    return (rng.normal(size=20)[units_of(n)] + 2 * held(rng, n, 3)) / 5**0.5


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
RARE = {
    f"{kind.__name__}, {share:.1%}": kind(share)
    for kind, shares in [
        (flags, (0.005, 0.02, 0.06, 0.2)),
        (counts, (0.02, 0.2)),
        (amounts, (0.02, 0.06, 0.2)),
        (labels, (0.02, 0.1)),
    ]
    for share in shares
}
COLUMNS = {
    **RARE,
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
        groups = groups, groups[rows] + 20 * (not params.get("paired"))
    return kt.mmd_test(x, y[rows], groups=groups, **params).pvalue


def conditional(x, y, z, groups, **params):
    return kt.conditional_hsic_test(x, y, z, groups=groups, **params).pvalue


def granger(x, y, z, groups, **params):
    return kt.granger_test(x, y, groups=groups, **params).pvalue


def pair(make, x, y, z, groups, **params):
    return make(**params).fit(table(x), y, groups=groups).pvalue_


def triple(make, x, y, z, groups, **params):
    return make(**params).fit(table(x, y, z), groups=groups).pvalue_


def aggregated(**params):
    return kt.AggregatedTest(kt.HSICTest(**params), {"bandwidth_scale": [0.5, 1, 2]})


def screening(x, y, z, groups, **params):
    return kt.HSICSelector(**params).fit(table(x, z), y, groups=groups).pvalues_[0]


def drift(x, y, z, groups, **unused):
    rows = slice(len(y) // 4)
    detector = kt.DriftDetector().fit(table(x), groups=groups)
    return detector.test(
        table(y[rows]), groups if groups is None else groups[rows]
    ).pvalue


WEIGHTING = "rotation", "vb1", "vb2"
# Each test, and the nulls that it is tried with beside "auto".
TESTS = {
    "HSIC": (hsic, "permutation", *WEIGHTING),
    "HSIC, adaptive": (partial(hsic, kernel="adaptive"), "rotation"),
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
    "MMD": (mmd, "permutation", "vb1", "vb2"),
    "MMD, 5 to 1": (partial(mmd, part=0.2), *WEIGHTING),
    "MMD, paired": (partial(mmd, paired=True), "vb1", "vb2"),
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
    columns = [COLUMNS[kind](rng, ndtr(ROWS[rows](rng, n))) for kind in kinds]
    groups = units_of(n) if rows == "units" else None
    null = kt.Rotation(memory="none") if null == "no memory" else null
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        try:
            pvalue = TESTS[test][0](
                *columns, groups, null=null, n_resamples=199, random_state=rng
            )
        except ValueError:
            pvalue = np.nan
    return pvalue, bool(seen)


def may_fail(cell):
    """Whether the first runs leave a doubt, by Wald's sequential test of 3% false alarms
    against 10%. So do a refusal, and too many small p-values.
    """
    rng, pvalues, evidence = np.random.default_rng(list(repr(cell).encode())), [], 0
    while -2.5 < evidence < 4 and len(pvalues) < 300:
        pvalues.append(trial(rng, *cell)[0])
        evidence += np.log(0.1 / 0.03 if pvalues[-1] <= 0.05 else 0.9 / 0.97)
    n_small = np.sum(np.less_equal(pvalues, 0.01))
    is_doubted = evidence > 0 or n_small > binom.isf(0.05, len(pvalues), 0.01)
    return is_doubted or np.isnan(pvalues).any()


def sweep(columns, sizes, quick, tests=TESTS):
    cells = [
        (test, null, rows, kinds, n)
        for test in tests
        for null in ("auto", *TESTS[test][1:])
        for rows, kinds, n in itertools.product(ROWS, columns, sizes)
        if applies(null, rows)
    ]
    tasks = (delayed(may_fail)(cell) for cell in cells)
    doubtful = list(itertools.compress(cells, Parallel(-1)(tasks)))
    names = "Test", "Null", "Rows", "Columns", "n"
    header(*names, "At 5%", "In silence", "At 1%", "Refused")
    n_failed = 0
    for cell in doubtful:
        pvalues, warned = simulate(repr(cell), runs_of(quick), trial, *cell).T
        rates = [np.mean(pvalues <= level) for level in BOUNDS]
        refused = np.isnan(pvalues).mean()
        if refused or np.greater(rates, list(BOUNDS.values())).any():
            n_failed += 1
            silent = np.mean((pvalues <= 0.05) & (warned == 0))
            kinds = " against ".join(dict.fromkeys(cell[3]))
            row(*cell[:3], kinds, cell[4], rates[0], silent, rates[1], refused)
    print(f"\nOf {len(cells):,} cells, {len(doubtful)} were rerun and {n_failed} fail.")


def alike(quick):
    """All the columns of one kind, with 100 and with 500 rows."""
    sweep([(kind,) * 3 for kind in COLUMNS], (100, 500), quick)


if __name__ == "__main__":
    main(__doc__, alike)
