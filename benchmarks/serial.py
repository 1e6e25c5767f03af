"""SerialIndependenceTest beside statsmodels' Ljung-Box and BDS tests."""

from functools import partial

import numpy as np
from commits import RELEASE, released
from common import (
    best_times,
    duration,
    header,
    main,
    note,
    rejections,
    rounded,
    row,
    runs_of,
)
from series import filtered, garch, iterate, logistic_map
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.stattools import bds

import sklearn_kerneltests as kt

N = 300
TESTS = {
    "Ours": lambda x, **params: kt.serial_independence_test(x, **params).pvalue,
    "Ljung-Box": lambda x, **_: acorr_ljungbox(x, [10])["lb_pvalue"].iloc[0],
    "BDS": lambda x, **_: float(bds(x)[1]),
}


def _arch(rng, n):
    return iterate(
        lambda x, e: e * (1 + 0.4 * x * x) ** 0.5, 0, rng.normal(size=2 * n), n
    )


def _squared_lag(rng, n, lag):
    noise = rng.normal(size=n + lag)
    return noise[lag:] + 0.5 * noise[:-lag] ** 2


INDEPENDENT = {
    "Normal": filtered,
    "Normal, 30 rows": lambda rng, n: rng.normal(size=30),
    "Uniform": lambda rng, n: rng.random(n),
    "Cauchy": lambda rng, n: rng.standard_cauchy(n),
    "Counts": lambda rng, n: rng.poisson(0.5, n) * 1.0,
    "Flags, 3%": lambda rng, n: (rng.random(n) < 0.03) * 1.0,
    "Amounts, 90% zero": lambda rng, n: (rng.random(n) < 0.1) * rng.lognormal(size=n),
}
DEPENDENT = {
    "AR(0.25)": partial(filtered, ar=[0.25]),
    "ARCH": _arch,
    "GARCH": garch,
    "A squared lag 1": partial(_squared_lag, lag=1),
    "A squared lag 5": partial(_squared_lag, lag=5),
    "Logistic map under noise": lambda rng, n: (
        logistic_map(rng, n) + rng.normal(0, 0.25, n)
    ),
}


def _trial(rng, draw):
    x = draw(rng, N)
    return [test(x, n_resamples=99, random_state=rng) for test in TESTS.values()]


def rates(quick):
    """Rejections at 5% among 300 rows, in 1,000 runs. Ours, with 99 permutations, and
    Ljung-Box have 10 lags. BDS has its default dimension of 2, which is one lag.
    """
    header("Rows", *TESTS)
    for prefix, cases in [("", INDEPENDENT), ("*Power:* ", DEPENDENT)]:
        for name, draw in cases.items():
            row(prefix + name, *rejections(name, runs_of(quick), _trial, draw))


def speed(quick):
    """The same tests on normal rows, on one core; ours has its default of 999
    permutations. BDS holds a matrix of all the pairs of rows, so it stops at 10,000.
    """
    header("Rows", *TESTS, "Version 0.3.0")
    ours = []
    for n in (N, 1000, 10_000) if quick else (N, 10_000, 100_000):
        x = np.random.default_rng(0).normal(size=n)
        tests = [partial(test, x) for test in TESTS.values()][: 2 + (n <= 10_000)]
        times = best_times(*tests, repeats=3)
        ours.append(times[0])
        (old,) = best_times(
            partial(released(RELEASE).serial_independence_test, x), repeats=2
        )
        cells = *map(duration, times), *["–"] * (len(TESTS) - len(tests))
        row(f"{n:,}", *cells, duration(old))
    note(f"Ten times the rows take {rounded(ours[-1] / ours[-2])} times as long.")


if __name__ == "__main__":
    main(__doc__, rates, speed)
