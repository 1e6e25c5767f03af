"""How often the test of HSIC gives a very small p-value where there is no link."""

import numpy as np
from common import header, main, row, runs_of, simulate
from series import ar, filtered

import sklearn_kerneltests as kt

LEVELS = np.array([1e-3, 1e-4])


def _flags(rate):
    return lambda rng, n: (rng.random(n) < rate) * 1.0


def _amounts(rate):
    return lambda rng, n: _flags(rate)(rng, n) * rng.lognormal(size=n)


def _counts(rng, n):
    return rng.poisson(0.3, n) * 1.0


CASES = {
    "Normal": (filtered, filtered),
    "AR(0.8)": (ar(0.8), ar(0.8)),
    "Counts": (_counts, _counts),
    "Flags, 2%": (_flags(0.02), _flags(0.02)),
    "Flags, 10%": (_flags(0.1), _flags(0.1)),
    "Flags, 2%, and normal": (_flags(0.02), filtered),
    "Amounts, 95% zero": (_amounts(0.05), _amounts(0.05)),
    "Amounts, 90% zero": (_amounts(0.1), _amounts(0.1)),
    "Amounts, 70% zero": (_amounts(0.3), _amounts(0.3)),
}


def _trial(rng, draws, n):
    """The share of half the shifts of y that have a p-value below each level."""
    x, y = (draw(rng, n) for draw in draws)
    if not (x.any() and y.any()):
        return 0 * LEVELS
    scan = kt.LagHSICTest(lags=range(n // 2), null="shift").fit(x[:, None], y)
    pvalue = kt.hsic_test(x, np.roll(y, -scan.best_lag_), null="shift").pvalue
    return (pvalue <= LEVELS) / (n // 2)


def rates(quick):
    """False alarms as a multiple of the nominal rate, for the default kernel under
    shifts. Each circular shift of y is a run of its own, and only the strongest can
    have so small a p-value. So 10,000 data sets of n rows are worth 5,000 n runs.
    """
    sizes = 80, 400
    header("Columns", *(f"{level:g}, {n} rows" for n in sizes for level in LEVELS))
    for name, draws in CASES.items():
        each = (simulate(name, runs_of(quick, 10_000), _trial, draws, n) for n in sizes)
        row(name, *(f"{k:.2f}" for runs in each for k in runs.mean(axis=0) / LEVELS))


if __name__ == "__main__":
    main(__doc__, rates)
