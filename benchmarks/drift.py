"""DriftDetector: false alarms, power and cost, at a nominal 5%."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
from commits import released
from common import (
    ALPHA,
    best_times,
    duration,
    header,
    main,
    rejections,
    rounded,
    row,
    runs_of,
    simulate,
    with_warning,
)
from differences import mixed_table
from scipy.stats import ks_2samp
from series import KINDS, filtered
from structure import ar, watched

import sklearn_kerneltests as kt
from sklearn_kerneltests.exceptions import LowPowerWarning

BATCHES = (1, 10, 40, 200, 1000)


def _level_trial(rng, kind):
    reference, stream = kind(rng, 1000)[:, None], kind(rng, 1000)[:, None]
    detector = kt.DriftDetector().fit(reference)
    pvalues = [detector.test(stream[:m]).pvalue for m in BATCHES]
    return [*pvalues, kt.DriftDetector().fit(reference[:300]).test(stream[:300]).pvalue]


def _scan_trial(rng, kind):
    reference, stream = kind(rng, 1000)[:, None], kind(rng, 10_000)[:, None]
    detector = kt.DriftDetector().fit(reference)
    scans = [detector.scan(stream[: 50 * window], window) for window in (20, 200)]
    a, b = reference[:, 0], stream[:200, 0]
    return [
        *(scan.adjusted_pvalues.min() for scan in scans),
        ks_2samp(a, b, method="asymp").pvalue,
        kt.mmd_test(a, b, null="permutation", n_resamples=19, random_state=rng).pvalue,
    ]


def level(quick):
    """False alarms on one column, for a reference of 1,000 rows unless stated; 500
    runs. Then, in 200 runs, any alarm in a scan of 50 windows, and two tests that
    assume independent rows, on a batch of 200.
    """
    header(
        "Series",
        *(f"Batch of {m:,}" for m in BATCHES),
        "300 and 300",
        "Scan, windows of 20",
        "Of 200",
        "KS",
        "Permuted MMD",
    )
    for name, kind in KINDS.items():
        single = rejections(name, runs_of(quick, 500), _level_trial, kind)
        row(name, *single, *rejections(name, runs_of(quick, 200), _scan_trial, kind))


def _table_trial(rng, kind):
    reference, stream = (mixed_table(rng, kind, 1000) for _ in "ab")
    detector = kt.DriftDetector().fit(reference)
    return [detector.test(stream[:m]).pvalue for m in BATCHES]


def _units_trial(rng, kind, count):
    def draw(sizes):
        units = np.repeat(np.arange(len(sizes)), sizes)
        noise = np.column_stack([kind(rng, len(units)) for _ in "ab"])
        return rng.normal(size=(len(sizes), 2))[units] + noise, units

    X, units = draw(rng.integers(5, 30, count))
    detector = kt.DriftDetector().fit(X, groups=units)
    return [detector.test(*draw(sizes)).pvalue for sizes in ([3], [60], [15] * 10)]


def tables(quick):
    """False alarms on tables of eight mixed columns, with 1,000 reference rows; then on
    two columns in units of 5 to 29 rows, each with its own level. 200 runs.
    """
    header("Series", *(f"Batch of {m:,}" for m in BATCHES))
    for name in ("independent", "AR(0.8)", "AR(0.95)", "GARCH", "two time scales"):
        row(name, *rejections(name, runs_of(quick, 200), _table_trial, KINDS[name]))
    header("Units in the reference", "One new unit of 3 rows", "One of 60", "Ten of 15")
    for count in (8, 50):
        runs = runs_of(quick, 200)
        row(count, *rejections(str(count), runs, _units_trial, ar(0.8), count))


def _step(rng):
    return rng.normal(np.arange(300) >= 150)


def _wide_table(rng, n):
    """Twenty columns: mixed ones with memory and without, and normal ones."""
    parts = [mixed_table(rng, kind, n) for kind in (filtered, ar(0.8))]
    normal = pd.DataFrame(rng.normal(size=(n, 4)), columns=list("pqrs"))
    return pd.concat([parts[0], parts[1].add_suffix(" 2"), normal], axis=1)


def _power_trial(rng):
    reference, batch = rng.normal(size=(300, 1)), _step(rng)[:, None]
    table = _wide_table(rng, 300).assign(r=_step(rng))
    wide = kt.DriftDetector().fit(_wide_table(rng, 1000)).test(table)
    long = kt.DriftDetector().fit(rng.normal(size=(1000, 1)))
    return [
        kt.DriftDetector().fit(reference).test(batch).reject,
        kt.mmd_test(reference, batch, n_resamples=19).pvalue <= ALPHA,
        wide.reject,
        wide.columns[:1] == ["r"],
        long.test(rng.normal(5, size=(40, 1))).pvalue < 1e-4,
        long.test([[8]]).reject,
    ]


def power(quick):
    """Changes in normal columns of independent rows, in standard deviations; 300
    runs.
    """
    header("Change", "Share of runs")
    names = [
        "A step of 1 half way through 300 rows, against 300: found",
        "The same, by `mmd_test`",
        "That step in one of 20 mixed columns, against 1,000 rows: found",
        "And that column comes first",
        "40 rows moved by 5, against 1,000: p under 1e-4",
        "One row at 8, against 1,000: found",
    ]
    for case in zip(
        names, simulate("power", runs_of(quick, 300), _power_trial).mean(0)
    ):
        row(*case)


def _alarms_trial(rng, kind):
    def fit():
        reference = kind(rng)[:, None]
        return kt.DriftDetector().fit(reference).test(reference)

    return watched(fit)[1]


def _seasonal_labels(rng, n, shift):
    """A year's weather: wet or dry, with the season and with a short memory."""
    season = 1.2 * np.cos(2 * np.pi * np.arange(n) / 365)
    is_wet = season + ar(0.5)(rng, n) > shift
    return pd.DataFrame({"weather": np.where(is_wet, "wet", "dry")})


def _series_table(kind, width, rng, n, shift):
    return np.column_stack([kind(rng, n) for _ in range(width)]) + shift


def _hidden_trial(rng, draw, n, m, shift):
    detector, batch = kt.DriftDetector().fit(draw(rng, n, 0)), draw(rng, m, shift)
    rejects, warns = watched(partial(detector.test, batch), LowPowerWarning)
    return rejects, warns, not (rejects or warns)


def _windows_trial(rng, a, window):
    detector = kt.DriftDetector().fit(ar(a)(rng, 2000)[:, None])
    scan = partial(detector.scan, ar(a)(rng, 5 * window)[:, None], window)
    return LowPowerWarning in with_warning(scan)[1]


def _gaps_trial(rng, run, m):
    """A fifth of the rows are missing, in runs of that length."""

    def draw(n):
        is_missing = np.repeat(rng.random(n // run) < 0.2, run)
        return np.where(is_missing, np.nan, rng.normal(size=n))[:, None]

    detector, batch = kt.DriftDetector(nan_policy="omit").fit(draw(1000)), draw(m)
    return np.isnan(batch).all() or watched(partial(detector.test, batch))[1]


def batches(quick):
    """How often test warns of a batch, in 300 runs: of a hidden change; and of missing
    values, where a fifth of the rows are missing in both the reference and the batch.
    Last, how often a scan of 5 unchanged windows is inconclusive, after 2,000 rows.
    """
    runs = runs_of(quick, 300)
    header("Reference, then batch", "Rejects", "`LowPowerWarning`", "Neither")
    for name, case in {
        "AR(0.8), 300 and 150 rows": (partial(_series_table, ar(0.8), 1), 300, 150, 0),
        "AR(0.9), 300 and 150 rows": (partial(_series_table, ar(0.9), 1), 300, 150, 0),
        "AR(0.9), 1,000 and 500 rows": (
            partial(_series_table, ar(0.9), 1),
            1000,
            500,
            0,
        ),
        "five AR(0.8) columns, 300 and 300 rows": (
            partial(_series_table, ar(0.8), 5),
            300,
            300,
            0,
        ),
        "AR(0.95), 300 and 300 rows, shifted by 2 standard deviations": (
            partial(_series_table, ar(0.95), 1),
            300,
            300,
            2 / (1 - 0.95**2) ** 0.5,
        ),
        "seasonal text, two like years": (_seasonal_labels, 365, 365, 0),
        "seasonal text, a year with almost no wet day": (_seasonal_labels, 365, 365, 3),
    }.items():
        row(name, *simulate(name, runs, _hidden_trial, *case).mean(axis=0))
    header("Rows in a gap", "Batch of 50", "Of 200", "Of 1,000")
    for run in (1, 10, 50):
        trials = (
            simulate(str(run), runs, _gaps_trial, run, m) for m in (50, 200, 1000)
        )
        row(run, *(own.mean() for own in trials))
    header("Series", "Windows of 50", "Of 200", "Of 1,000")
    for a in (0, 0.5, 0.8, 0.95):
        trials = (simulate(str(a), runs, _windows_trial, a, m) for m in (50, 200, 1000))
        row(f"AR({a})" if a else "independent", *(own.mean() for own in trials))


def alarms(quick):
    """How often fit warns of its reference; 500 runs."""
    header("Reference", "Warns")
    for name, kind in {
        "independent, 100 rows": partial(filtered, n=100),
        "AR(0.8), 300 rows": partial(ar(0.8), n=300),
        "AR(0.9), 1,000 rows": partial(ar(0.9), n=1000),
        "AR(0.95), 100 rows": partial(ar(0.95), n=100),
        "a random walk, 1,000 rows": lambda rng: rng.normal(size=1000).cumsum(),
        "a step of 1 half way through 1,000 rows": lambda rng: rng.normal(
            np.arange(1000) >= 500
        ),
    }.items():
        row(name, simulate(name, runs_of(quick, 500), _alarms_trial, kind).mean())


def speed(quick):
    """``DriftDetector`` on 20 normal columns, and a batch of 200 rows, beside commit
    830c723. The last row has hourly dates and ``season="week"``.
    """
    rng, release = np.random.default_rng(0), released("830c723")
    X, batch = np.split(
        rng.normal(size=(1_000_200 // (10 if quick else 1), 20)), [-200]
    )
    names = "`fit`", "Times faster", "`test`", "Times faster", "Pickle"
    header("Reference", *names)
    for n, width in (10_000, 1), (10_000, 20), (len(X), 20):
        pair = kt.DriftDetector(), release.DriftDetector()
        fits = (partial(each.fit, X[:n, :width]) for each in pair)
        fit, old_fit = best_times(*fits, repeats=1 if n > 10_000 else 3)
        tests = (partial(each.test, batch[:, :width]) for each in pair)
        test, old_test = best_times(*tests, repeats=50)
        times = (
            duration(fit),
            rounded(old_fit / fit),
            duration(test),
            rounded(old_test / test),
        )
        row(f"{n:,} by {width}", *times, _size(pair[0]))
    dates = pd.date_range("2000", periods=10_200, freq="h")
    frame = pd.DataFrame(X[:10_200] + 3 * (np.arange(10_200) % 24 < 8)[:, None], dates)
    seasonal = kt.DriftDetector(season="week")
    (fit,) = best_times(partial(seasonal.fit, frame[:10_000]), repeats=3)
    (test,) = best_times(partial(seasonal.test, frame[10_000:]), repeats=20)
    row(
        "10,000 by 20, with a season",
        duration(fit),
        "",
        duration(test),
        "",
        _size(seasonal),
    )


def _size(estimator):
    return f"{len(pickle.dumps(estimator)) / 1e6:.2g} MB"


if __name__ == "__main__":
    main(__doc__, level, tables, power, alarms, batches, speed)
