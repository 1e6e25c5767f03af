"""Whole fits beside their peers and each other. Every figure is a ratio in one run."""

from functools import partial
from itertools import product

import numpy as np
from commits import RELEASE, released
from common import (
    ONE_KERNEL,
    PLAIN,
    best_times,
    duration,
    header,
    main,
    peak,
    rounded,
    row,
)
from series import ar, filtered, hourly_week

import sklearn_kerneltests as kt

rng = np.random.default_rng(0)
x, y, z = rng.normal(size=(3, 1200, 1))
xyz = np.hstack([x, y, z])


def peers(quick):
    """n = 1,200 and one column each, unless stated. A peer's time at 999 draws is
    scaled up from the draws in brackets, after taking off its time for one draw.
    """
    import dcor
    from causallearn.utils.KCI.KCI import KCI_UInd
    from hyppo.d_variate import dHsic
    from hyppo.independence import Hsic
    from hyppo.time_series import DcorrX

    a, b = rng.normal(size=(2, 600, 20))
    long = rng.normal(size=(2, 10**4 if quick else 10**6))
    distance = {"kernel": "distance", "kernel_y": "distance", "null": "permutation"}

    def dcov(draws):
        dcor.independence.distance_covariance_test(x, y, num_resamples=draws)

    def permuted():
        kt.hsic_test(x, y, null="permutation")

    cases = [
        (
            "HSIC, default",
            lambda: kt.hsic_test(x, y),
            "causal-learn `KCI_UInd`",
            lambda _: KCI_UInd().compute_pvalue(x, y),
            0,
        ),
        (
            f"HSIC, default, n = {long.shape[1]:,}",
            lambda: kt.hsic_test(*long),
            "Version 0.3.0",
            lambda _: released(RELEASE).hsic_test(*long),
            0,
        ),
        ("HSIC, 999 permutations", permuted, "dcor", dcov, 100),
        (
            "HSIC, 999 permutations",
            permuted,
            "hyppo `Hsic`",
            lambda draws: Hsic().test(x, y, reps=draws, auto=False),
            11,
        ),
        (
            "MMD, 600 + 600 rows of 20 columns, 999 permutations",
            lambda: kt.mmd_test(a, b, null="permutation", **ONE_KERNEL),
            "dcor `energy_test`",
            lambda draws: dcor.homogeneity.energy_test(a, b, num_resamples=draws),
            100,
        ),
        (
            "21 lags",
            lambda: kt.LagHSICTest(lags=10).fit(x, y),
            "hyppo `DcorrX`",
            lambda draws: DcorrX(max_lag=20).test(x, y, reps=draws),
            2,
        ),
        (
            "Joint test of 3, 999 draws",
            lambda: kt.JointIndependenceTest().fit(xyz),
            "hyppo `dHsic`",
            lambda draws: dHsic().test(x, y, z, reps=draws),
            11,
        ),
        (
            "Distance covariance, 999 permutations",
            lambda: kt.hsic_test(x, y, **distance),
            "dcor",
            dcov,
            100,
        ),
    ]
    header("Work", "Ours", "Peak", "Peer", "Its time", "Times faster")
    for work, ours, name, peer, draws in cases:
        calls = [
            ours,
            lambda f=peer: f(1),
            ours,
            lambda f=peer, k=draws: f(k or 1),
            ours,
        ]
        times = best_times(*calls, repeats=2 if quick or draws else 5)
        own, one, several = times[::2].min(), times[1], times[3]
        theirs = (
            one + (several - one) * 998 / (draws - 1) if draws else min(one, several)
        )
        name += f" ({draws})" if draws else ""
        row(
            work,
            duration(own),
            peak(ours),
            name,
            duration(theirs),
            rounded(theirs / own),
        )
    u, v = rng.normal(size=(2, 5000 if quick else 20_000))

    def statistic():
        kt.hsic(u, v, kernel="distance", kernel_y="distance")

    own, theirs = best_times(
        statistic, lambda: dcor.distance_covariance_sqr(u, v), repeats=2
    )
    work = f"Distance covariance, no test, n = {len(u):,}"
    row(
        work,
        duration(own),
        peak(statistic),
        "dcor",
        duration(theirs),
        rounded(theirs / own),
    )


def relative(quick):
    """Default fits at n = 1,200, against one HSICTest."""
    pooled = kt.pool_samples(x[:600], y[:600])
    slow = kt.datasets.make_autoregression(
        600, n_features=20, coefficient=0.8, random_state=0
    )
    autocorrelated = [kt.pool_samples(*pair) for pair in slow.T.reshape(10, 2, -1)]
    fits = {
        "HSICTest": lambda: kt.HSICTest().fit(x, y),
        "HSICTest, permutations": lambda: kt.HSICTest(null="permutation").fit(x, y),
        "MMDTest": lambda: kt.MMDTest().fit(*pooled),
        "MMDTest, ten pairs of AR(0.8)": lambda: [
            kt.MMDTest().fit(*pair) for pair in autocorrelated
        ],
        "MMDTest, permutations": lambda: kt.MMDTest(null="permutation").fit(*pooled),
        "LagHSICTest": lambda: kt.LagHSICTest().fit(x, y),
        "LancasterTest": lambda: kt.LancasterTest().fit(xyz),
        "ThreeWayHSICTest": lambda: kt.ThreeWayHSICTest().fit(xyz),
        "AggregatedTest(HSICTest())": lambda: kt.AggregatedTest(kt.HSICTest()).fit(
            x, y
        ),
    }
    repeats = 3 if quick else 20
    times = best_times(*fits.values(), repeats=repeats)
    header("Fit", "Time", "Times HSICTest")
    for name, time in zip(fits, times):
        row(name, duration(time), rounded(time / times[0]))


def _fit(package, x, y, **params):
    return package.HSICTest(**params).fit(x[:, None], y)


def _function(package, x, y, **params):
    return package.hsic_test(x, y, **params)


def defaults(quick):
    """One column against another with no options, beside commit c8fb76b. On series,
    that commit runs both its default test and the one with prewhiten=True. A time is
    the mean over several data sets of the best of a few turns.
    """
    release, both = released(RELEASE), [{}, {"prewhiten": True}]
    kinds = {
        "Independent rows": (filtered, [{}], 1.2),
        "AR(0.8)": (ar(0.8), both, 1),
        "Random walks": (lambda rng, n: filtered(rng, n).cumsum(), both, 1),
    }
    # For each number of rows, the data sets and the turns on each.
    sizes = {100: (20, 3), 1200: (10, 3), 20_000: (3, 2), 200_000: (1, 2)}
    header("Data", "Rows", "Fit", "Ratio", "`hsic_test`", "Ratio", "Limit", "Met")
    for (name, (kind, options, limit)), n in product(kinds.items(), sizes):
        if quick and n > 1200:
            continue
        (count, turns), cells, ratios = sizes[n], [], []
        pairs = [(kind(rng, n), kind(rng, n)) for _ in range(count)]
        for call in _fit, _function:
            times = []
            for pair in pairs:
                theirs = [partial(call, release, *pair, **given) for given in options]
                ours = partial(call, kt, *pair)
                times.append(best_times(ours, *theirs, repeats=turns))
            own, *others = np.mean(times, axis=0)
            ratios.append(own / sum(others))
            cells += [duration(own), f"{ratios[-1]:.2f}"]
        row(name, f"{n:,}", *cells, limit, "yes" if max(ratios) <= limit else "**no**")


def prewhitening(quick):
    """hsic_test on two independent series of a kind, on one core."""
    kinds = {
        "Independent rows": filtered,
        "Random walks": lambda rng, n: filtered(rng, n).cumsum(),
        "A season of 12": lambda rng, n: (
            filtered(rng, n, [0.8]) + 2 * np.sin(np.arange(n) * np.pi / 6)
        ),
        "A day and a week of hours": hourly_week,
    }
    header("Series", "Rows", "Default", "Prewhitened", "Ratio", "Its peak memory")
    for name, kind in kinds.items():
        for n in (1200, 10**4) if quick else (1200, 10**5, 10**6):
            x, y = (kind(np.random.default_rng(seed), n) for seed in (0, 1))
            default = partial(kt.hsic_test, x, y)
            white = partial(default, prewhiten=True)
            times = best_times(default, white, repeats=max(2, min(30, 400_000 // n)))
            ratio = rounded(times[1] / times[0])
            row(name, f"{n:,}", *map(duration, times), ratio, peak(white))


def workers(quick):
    """n_jobs=2 against one worker. Each has one BLAS thread, and the pool is warm."""
    scale = 2 if quick else 1
    X = rng.normal(size=(1000, 5000 // scale))
    A, B = rng.normal(size=(2, 1500 // scale, 50))
    C, D = rng.normal(size=(2, 8000 // scale, 50))
    u, v = rng.normal(size=(2, 200_000 // scale))
    cases = {
        f"Default screening, {X.shape[1]:,} columns": lambda **p: kt.hsic_scores(
            X, X[:, 0], **p
        ),
        f"999 permutations, n = {len(A):,}, 50 columns each": lambda **p: kt.hsic_test(
            A, B, null="permutation", **PLAIN, **p
        ),
        f"Shifts, n = {len(C):,}, 50 columns each": lambda **p: kt.hsic_test(
            C, D, **PLAIN, **p
        ),
        f"Rotation, {len(C):,} rows a sample, 50 columns": lambda **p: kt.mmd_test(
            C, D, **ONE_KERNEL, **p
        ),
        f"Shifts, n = {len(u):,}, one column each": lambda **p: kt.hsic_test(
            u, v, **PLAIN, **p
        ),
    }
    header("Work", "One", "Two", "Times faster")
    for work, call in cases.items():
        one, two = best_times(call, lambda call=call: call(n_jobs=2), repeats=3)
        row(work, duration(one), duration(two), rounded(one / two))


if __name__ == "__main__":
    main(__doc__, peers, relative, defaults, prewhitening, workers)
