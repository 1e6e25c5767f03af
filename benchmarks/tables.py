"""MMD on tables beside its peers: power at a nominal 5%, and time."""

from functools import partial

import numpy as np
from common import (
    ALPHA,
    ONE_KERNEL,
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
from differences import DIFFERENCES
from scipy.spatial.distance import pdist
from scipy.stats import ks_2samp

import sklearn_kerneltests as kt


def _power_trial(rng, draw, permute):
    a, b = draw(rng)
    smallest = ks_2samp(a, b, method="asymp").pvalue.min()
    nulls = ["auto", "permutation"] if permute else ["auto"]
    return [
        kt.mmd_test(a, b, n_resamples=20, **ONE_KERNEL).pvalue,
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
    header("Difference", "One kernel", "KS", "Adaptive", "Adaptive, permutations")
    for position, (name, draw) in enumerate(DIFFERENCES.items()):
        rates = rejections(name, runs_of(quick, 300), _power_trial, draw, position < 3)
        row(name, *(f"{rate:.2f}" for rate in rates), *[""] * (4 - len(rates)))


FEATURES = {"n_components": 128, **ONE_KERNEL}


def _compression_trial(rng, n):
    from goodpoints.ctt import ctt

    a, b = rng.normal(size=(2, n, 10))
    b[:, 0] += 4.5 / n**0.5
    # Its kernel is exp(-d^2 / lam^2), so this is our median bandwidth.
    lam = 2**0.5 * np.median(pdist(a[:500]))
    seeds = dict(zip(["null_seed", "statistic_seed"], rng.integers(2**31, size=2)))
    rejects = []
    times = best_times(
        lambda: rejects.append(kt.mmd_test(a, b, **FEATURES).pvalue <= ALPHA),
        lambda: rejects.append(ctt(a, b, 2, lam=lam, **seeds).rejects),
        repeats=1,
    )
    return [*times, *rejects]


def speed(quick):
    """The adaptive kernel against one kernel; and 128 features against goodpoints'
    compress-then-test with g = 2, with their power for a small shift in one of ten
    columns, in 100 runs.
    """
    rng, n = np.random.default_rng(0), 4096 if quick else 65_536
    header("MMD", "Time", "Peak", "Against", "Its time", "Ratio", "Power", "Its power")
    fit = partial(kt.mmd_test, *rng.normal(size=(2, 1000, 30)))
    own, other = best_times(partial(fit, kernel="adaptive"), partial(fit, **ONE_KERNEL))
    cells = (
        duration(own),
        peak(partial(fit, kernel="adaptive")),
        "one kernel",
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
    memory = peak(partial(kt.mmd_test, *rng.normal(size=(2, n, 10)), **FEATURES))
    cells = duration(own), memory, "`ctt`", duration(other), rounded(own / other)
    row(
        f"128 features, {n:,} rows a sample",
        *cells,
        *(f"{p:.2f}" for p in results[:, 2:].mean(0)),
    )


if __name__ == "__main__":
    main(__doc__, power, speed)
