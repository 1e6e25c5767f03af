"""Whole fits beside their peers and each other. Every figure is a ratio in one run."""

from unittest import mock

import numpy as np
from common import best_times, duration, header, main, peak, rounded, row

import sklearn_kerneltests as kt
from sklearn_kerneltests._pipeline import run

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
            lambda: kt.mmd_test(a, b, null="permutation"),
            "dcor `energy_test`",
            lambda draws: dcor.homogeneity.energy_test(a, b, num_resamples=draws),
            100,
        ),
        (
            "21 lags",
            lambda: kt.LagHSICTest().fit(x, y),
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
        times = best_times(*calls, repeats=2 if quick or draws else 10)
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
    """Default fits at n = 1,200, against one HSICTest; and the share of each fit that
    the warnings' checks add.
    """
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
        "LagHSICTest, 21 lags": lambda: kt.LagHSICTest().fit(x, y),
        "LancasterTest": lambda: kt.LancasterTest().fit(xyz),
        "ThreeWayHSICTest": lambda: kt.ThreeWayHSICTest().fit(xyz),
        "AggregatedTest(HSICTest())": lambda: kt.AggregatedTest(kt.HSICTest()).fit(
            x, y
        ),
    }
    repeats = 3 if quick else 20
    times = best_times(*fits.values(), repeats=repeats)
    header("Fit", "Time", "Times HSICTest", "Checks add")
    for (name, fit), time in zip(fits.items(), times):
        checks = []

        def timed(*arguments, checks=checks, diagnose=run.diagnose):
            checks.extend(best_times(lambda: diagnose(*arguments), repeats=1))

        with mock.patch.object(run, "diagnose", timed):
            (whole,) = best_times(fit, repeats=repeats)
        spent = np.reshape(checks, (repeats, -1)).sum(axis=1).min()
        share = f"{spent / (whole - spent):.0%}"
        row(name, duration(time), rounded(time / times[0]), share)


def workers(quick):
    """n_jobs=2 against one worker. Each has one BLAS thread, and the pool is warm."""
    scale = 2 if quick else 1
    X = rng.normal(size=(1000, 5000 // scale))
    A, B = rng.normal(size=(2, 1500 // scale, 50))
    C, D = rng.normal(size=(2, 8000 // scale, 50))
    u, v = rng.normal(size=(2, 200_000 // scale))
    cases = {
        f"Screening {X.shape[1]:,} columns": lambda **p: kt.hsic_scores(
            X, X[:, 0], **p
        ),
        f"999 permutations, n = {len(A):,}, 50 columns each": lambda **p: kt.hsic_test(
            A, B, null="permutation", **p
        ),
        f"Shifts, n = {len(C):,}, 50 columns each": lambda **p: kt.hsic_test(C, D, **p),
        f"Rotation, {len(C):,} rows a sample, 50 columns": lambda **p: kt.mmd_test(
            C, D, **p
        ),
        f"Shifts, n = {len(u):,}, one column each": lambda **p: kt.hsic_test(u, v, **p),
    }
    header("Work", "One", "Two", "Times faster")
    for work, call in cases.items():
        one, two = best_times(call, lambda call=call: call(n_jobs=2), repeats=3)
        row(work, duration(one), duration(two), rounded(one / two))


if __name__ == "__main__":
    main(__doc__, peers, relative, workers)
