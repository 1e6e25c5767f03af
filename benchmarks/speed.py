"""The time and the peak memory of whole fits, each job once.

With --commit, every job also runs on the package as it was at that commit. The two take
turns in one process, so their ratio holds on a busy machine; above 1, the working tree
is the slower. --only picks jobs by a regular expression, and saves nothing.
"""

import argparse
import re
import tracemalloc
from functools import cache, partial

import numpy as np
import pandas as pd
from commits import released
from common import PLAIN, best_times, duration, header, main, rounded, row
from peer_data import by_causal_learn, by_ruptures, post_nonlinear, stepping
from series import filtered, hourly_week
from sklearn.feature_selection import mutual_info_regression

import sklearn_kerneltests

DISTANCE = {"kernel": "distance", "kernel_y": "distance"}
# A quick run only shows that each job works, so it cuts all data to this many rows.
QUICK_ROWS = 300


@cache
def drawn(draw, rows, *arguments, seed=0):
    """``draw(rng, rows, *arguments)``, which is kept so that no job times its data."""
    rows = min(rows, QUICK_ROWS) if OPTIONS.quick else rows
    return draw(np.random.default_rng(seed), rows, *arguments)


def normal(rng, rows, columns=1):
    return rng.normal(size=(rows, columns))


def pair(rows, *arguments, draw=normal):
    return [drawn(draw, rows, *arguments, seed=seed) for seed in (0, 1)]


def with_target(rows, columns):
    return drawn(normal, rows, columns), drawn(normal, rows, seed=1)[:, 0]


def walk(rng, rows):
    return filtered(rng, rows).cumsum()


def labels(rng, rows):
    return pd.DataFrame({"label": pd.Categorical(rng.integers(50, size=rows))})


def housing(rng, rows):
    """Cities of 187 months each, one after the other. Each has a size of its own, and
    all share a trend and a season. Most lack a first stretch of their listings.
    """
    city, month = np.divmod(np.arange(rows), 187)
    shared = 0.003 * month + 0.2 * np.sin(month * np.pi / 6)
    size = rng.normal(size=city[-1] + 1)[city]
    names = "sales", "volume", "price", "listings", "inventory"
    table = pd.DataFrame(
        {
            name: np.exp(6 + size + shared + filtered(rng, rows, [0.9]) / 20).round()
            for name in names
        }
    )
    table.loc[month < rng.geometric(0.1, city[-1] + 1)[city] - 1, names[3:]] = np.nan
    return table, city


def bookings(rng, rows):
    """Bookings in the order of their 113 days: a seasonal price, counts that are often
    0, labels of which a few are common, and columns that only the day sets.
    """
    day = np.sort(rng.integers(113, size=rows))
    table = {"day": day, "usual price": np.sin(day / 36)}
    for j, mean in enumerate(np.geomspace(0.005, 80, 16)):
        table[f"count {j}"] = rng.negative_binomial(1, 1 / (1 + mean), rows)
    for j, count in enumerate([3, 4, 4, 5, 7, 9, 56, 62, 81]):
        table[f"label {j}"] = pd.Categorical(rng.zipf(1.6, rows) % count)
    price = rng.lognormal(4 + table["usual price"] + table["count 11"] / 20, 0.3)
    return pd.DataFrame(table), price


@cache
def detector(kt):
    return kt.DriftDetector().fit(drawn(normal, 10_000, 20))


def screen_units(kt, units):
    X, y = with_target(30 * units, 10)
    kt.HSICSelector(lags=3).fit(X, y, groups=np.arange(len(y)) // 30)


def lags_by_city(kt):
    table, city = drawn(housing, 46 * 187)
    kt.LagHSICTest(nan_policy="omit").fit(
        table[["listings"]], table["sales"], groups=city
    )


confounded = partial(drawn, post_nonlinear, 2000, 0, 1)

# Each job takes the package, so that it can run on any version.
USUAL = {
    "HSIC": lambda kt: kt.hsic_test(*pair(1200)),
    "HSIC, permutations": lambda kt: kt.hsic_test(*pair(1200), null="permutation"),
    "HSIC, 21 lags": lambda kt: kt.LagHSICTest(lags=10).fit(*pair(1200)),
    "HSIC, random walks": lambda kt: kt.hsic_test(*pair(1200, draw=walk)),
    "HSIC, 100,000 seasonal hours": lambda kt: kt.hsic_test(
        *pair(10**5, draw=hourly_week)
    ),
    "HSIC, 1,000,000 rows": lambda kt: kt.hsic_test(*pair(10**6)),
    "Plain HSIC, 20,000 by 50": lambda kt: kt.hsic_test(*pair(20_000, 50), **PLAIN),
    "Plain HSIC, 100,000 by 50, `n_components=256`": lambda kt: kt.hsic_test(
        *with_target(10**5, 50), n_components=256, **PLAIN
    ),
    "Distance covariance, permutations": lambda kt: kt.hsic_test(
        *pair(1200), null="permutation", **DISTANCE
    ),
    "Joint test, 3 variables": lambda kt: kt.JointIndependenceTest().fit(
        drawn(normal, 1200, 3)
    ),
    "Lancaster": lambda kt: kt.LancasterTest().fit(drawn(normal, 1200, 3)),
    "Plain conditional test, 2,000 rows": lambda kt: kt.conditional_hsic_test(
        *confounded(), **PLAIN
    ),
    "MMD": lambda kt: kt.MMDTest().fit(*kt.pool_samples(*pair(600))),
    "Plain MMD, 20 columns, permutations": lambda kt: kt.mmd_test(
        *pair(600, 20), null="permutation", bandwidth="median"
    ),
    "MMD, 2,000 by 30": lambda kt: kt.mmd_test(*pair(1000, 30)),
    "MMD, 100,000 by 20": lambda kt: kt.mmd_test(*pair(50_000, 20)),
    "Screening, 1,000 by 5,000": lambda kt: kt.hsic_scores(*with_target(1000, 5000)),
    "Screening, 100,000 by 50": lambda kt: kt.hsic_scores(*with_target(10**5, 50)),
    "Screening, 1,000 by 500, 10 lags": lambda kt: kt.hsic_scores(
        *with_target(1000, 500), lags=10
    ),
    "Screening, 1,000 by 500, 2 given": lambda kt: kt.hsic_scores(
        *with_target(1000, 500), given=[0, 1]
    ),
    "Detector's fit, 10,000 by 20": detector.__wrapped__,
    "Detector's test, 200 by 20": lambda kt: detector(kt).test(drawn(normal, 200, 20)),
    "Change points, 20,000 rows": lambda kt: kt.ChangePointTest().fit(
        drawn(stepping, 20_000)
    ),
    "Change points, 1,000,000 rows": lambda kt: kt.ChangePointTest().fit(
        drawn(stepping, 10**6)
    ),
}
DEMANDING = {
    "Change points, 935 by 5, with gaps": lambda kt: kt.ChangePointTest(
        nan_policy="omit"
    ).fit(drawn(housing, 935)[0]),
    "Change points, 500 by 200": lambda kt: kt.ChangePointTest().fit(
        drawn(normal, 500, 200)
    ),
    "Change points, 1,000 by 20, permutations": lambda kt: kt.ChangePointTest(
        null="permutation"
    ).fit(drawn(normal, 1000, 20)),
    "Aggregated HSIC, 3,000 by 2": lambda kt: kt.AggregatedTest(kt.HSICTest()).fit(
        *with_target(3000, 2)
    ),
    "Aggregated HSIC, 10,000 by 2": lambda kt: kt.AggregatedTest(kt.HSICTest()).fit(
        *with_target(10_000, 2)
    ),
    "Serial test, 10,000 rows": lambda kt: kt.SerialIndependenceTest().fit(
        drawn(normal, 10_000)
    ),
    "Serial test, 5,000 rows, 50 labels": lambda kt: kt.SerialIndependenceTest().fit(
        drawn(labels, 5000)
    ),
    "Screening, 6,000 by 10, 200 units, 3 lags": partial(screen_units, units=200),
    "Screening, 60,000 by 10, 2,000 units, 3 lags": partial(screen_units, units=2000),
    "Lags, 46 units of 187 rows": lags_by_city,
    "Screening, 4,000 by 27, mixed types": lambda kt: kt.HSICSelector().fit(
        *drawn(bookings, 4000)
    ),
    "Joint test, 1,000 by 20": lambda kt: kt.JointIndependenceTest().fit(
        drawn(normal, 1000, 20)
    ),
    "Distance covariance alone, 20,000 rows": lambda kt: kt.hsic(
        *pair(20_000), **DISTANCE
    ),
}


def seconds(function, *arguments):
    return best_times(partial(function, *arguments), repeats=2)[0]


def at_999_draws(test, draws):
    """A resampling test's seconds, extrapolated from those of 1 and of a few draws."""
    one, several = seconds(test, 1), seconds(test, draws)
    return one + (several - one) * 998 / (draws - 1)


def peers():
    """For a job, each peer's name and a function that gives its seconds."""
    import dcor
    from causallearn.utils.KCI.KCI import KCI_UInd
    from hyppo.d_variate import dHsic
    from hyppo.independence import Hsic
    from hyppo.time_series import DcorrX
    from statsmodels.stats.diagnostic import acorr_ljungbox
    from statsmodels.tsa.stattools import bds

    (x, y), z = pair(1200), drawn(normal, 1200, seed=2)
    series, other = (column[:, 0] for column in pair(20_000))
    dcov = dcor.independence.distance_covariance_test
    energy = dcor.homogeneity.energy_test

    def once(*call):
        return partial(seconds, *call)

    def scaled(test, draws):
        return partial(at_999_draws, test, draws)

    return {
        "HSIC": {"causal-learn": once(KCI_UInd().compute_pvalue, x, y)},
        "HSIC, permutations": {
            "hyppo": scaled(lambda k: Hsic().test(x, y, reps=k, auto=False), 11)
        },
        "HSIC, 21 lags": {
            "hyppo": scaled(lambda k: DcorrX(max_lag=20).test(x, y, reps=k), 2)
        },
        "Distance covariance, permutations": {
            "dcor": scaled(lambda k: dcov(x, y, num_resamples=k), 100)
        },
        "Joint test, 3 variables": {
            "hyppo": scaled(lambda k: dHsic().test(x, y, z, reps=k), 11)
        },
        "Plain conditional test, 2,000 rows": {
            name: once(by_causal_learn, name, *confounded()) for name in ("KCI", "RCIT")
        },
        "Plain MMD, 20 columns, permutations": {
            "dcor": scaled(lambda k: energy(*pair(600, 20), num_resamples=k), 100)
        },
        "Screening, 1,000 by 5,000": {
            "`mutual_info_regression`": lambda: (
                10 * seconds(mutual_info_regression, *with_target(1000, 500))
            )
        },
        "Change points, 20,000 rows": {
            "ruptures": once(by_ruptures, drawn(stepping, 20_000))
        },
        "Serial test, 10,000 rows": {
            "Ljung-Box": once(acorr_ljungbox, series[:10_000], [10]),
            "BDS": once(bds, series[:10_000]),
        },
        "Distance covariance alone, 20,000 rows": {
            "dcor": once(dcor.distance_covariance_sqr, series, other)
        },
    }


def peak(function):
    tracemalloc.start()
    function()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{most / 1e6:.0f} MB"


def time_jobs(jobs):
    commits = [OPTIONS.commit] if OPTIONS.commit else []
    packages, all_peers = [sklearn_kerneltests, *map(released, commits)], peers()
    against = [title for commit in commits for title in (commit, "Ratio")]
    header("Work", "Time", "Peak", "Peer", "Times faster", *against)
    for name in filter(re.compile(OPTIONS.only, re.I).search, jobs):
        calls = [partial(jobs[name], package) for package in packages]
        # The first turn draws the data. Then a quick job gets about 2 seconds of turns.
        first = best_times(*calls, repeats=1).sum()
        turns = 1 if OPTIONS.quick else int(np.clip(2 / first, 2, 100))
        ours, *olds = best_times(*calls, repeats=turns)
        theirs = all_peers.get(name, {})
        faster = "; ".join(rounded(time() / ours) for time in theirs.values())
        ratios = [cell for old in olds for cell in (duration(old), f"{ours / old:.2f}")]
        row(name, duration(ours), peak(calls[0]), "; ".join(theirs), faster, *ratios)
        drawn.cache_clear()


def usual(quick):
    """1,200 rows of one normal column, unless stated. A time is the best of a few runs,
    and the peak is what the call allocates.
    """
    time_jobs(USUAL)


def demanding(quick):
    """Wide tables, panels, gaps and labels, which are the slowest work for their size.
    They are measured as the usual jobs are.
    """
    time_jobs(DEMANDING)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--commit", help="a commit to compare with")
    parser.add_argument("--only", default="", help="the jobs to run; not saved")
    parser.add_argument("--quick", action="store_true", help="few rows; not saved")
    OPTIONS = parser.parse_known_args()[0]
    main(__doc__, usual, demanding, parent=parser, saves=not OPTIONS.only)
