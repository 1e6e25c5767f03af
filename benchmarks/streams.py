"""Streams as they come: seasons and missing values, at a nominal 5%."""

from functools import partial

import numpy as np
import pandas as pd
from common import (
    header,
    main,
    rejections,
    row,
    runs_of,
    simulate,
    with_warning,
)
from scipy.signal import lfilter

import sklearn_kerneltests as kt
from sklearn_kerneltests.exceptions import NonStationarityWarning

# Each season's step between rows, and its rows in a cycle.
CALENDARS = {"week": ("h", 168), "day": ("30min", 48), "year": ("D", 365)}
# In cycles.
BATCHES = (0.1, 0.5, 1, 4)


def noise(rng, n, memory, width=1):
    """AR(1) columns of variance 1."""
    shocks = rng.normal(size=(n + 200, width)) * np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], shocks, axis=0)[200:].squeeze()


def _smooth(turns):
    return np.sqrt(2) * np.sin(2 * np.pi * turns)


def _sharp(turns):
    """Working hours: on for a third of each of five sevenths of the cycle."""
    is_on = ((7 * turns) % 1 < 1 / 3) & (turns % 1 < 5 / 7)
    return (is_on - 5 / 21) / np.sqrt(5 / 21 * 16 / 21)


def _labels(wave, errors):
    return np.array(["low", "usual", "high"])[np.digitize(wave + errors, [-0.7, 0.7])]


# From the turns of the cycle and the noise to the columns.
SEASONS = {
    "Mean, smooth": lambda turns, e: {"x": 3 * _smooth(turns) + e},
    "Mean, sharp": lambda turns, e: {"x": 3 * _sharp(turns) + e},
    "Spread": lambda turns, e: {"x": np.exp(0.6 * _smooth(turns)) * e},
    "Skewed, multiplied": lambda turns, e: {"x": np.exp(_smooth(turns) + 0.5 * e)},
    "Labels": lambda turns, e: {"x": _labels(_smooth(turns), e)},
    "Counts": lambda turns, e: {"x": np.floor(np.exp(0.7 * _sharp(turns) + 0.7 * e))},
    "No season": lambda turns, e: {"x": e},
}


def _table(turns, errors):
    kinds = "Mean, smooth", "Mean, sharp", "Spread", "Labels"
    return {name: SEASONS[name](turns, e)["x"] for name, e in zip(kinds, errors.T)}


def stream(rng, kind, season, cycles, memory, change=None):
    """From a random point of the cycle. ``change`` maps the noise to another."""
    step, period = CALENDARS[season]
    n, first = int(cycles * period), int(rng.integers(period))
    dates = pd.date_range("2021-01-04", periods=first + n, freq=step)[first:]
    turns = np.arange(first, first + n) / (365.2425 if season == "year" else period)
    errors = noise(rng, n, memory, 4 if kind == "A table of four" else 1)
    errors = change(errors) if change else errors
    return pd.DataFrame(SEASONS.get(kind, _table)(turns, errors), index=dates)


def _batches(rng, frame, start, period):
    """One of each length, from a random point of the cycle."""
    start += int(rng.integers(period))
    return [frame[start : start + round(cycles * period)] for cycles in BATCHES]


def _detector_trial(rng, kind, season, cycles, memory):
    period = CALENDARS[season][1]
    frame = stream(rng, kind, season, cycles + 5, memory)
    detector = kt.DriftDetector(season=season).fit(frame[: cycles * period])
    batches = _batches(rng, frame, cycles * period, period)
    scan = detector.scan(frame[cycles * period :], window=period // 4)
    return [*(10 ** -detector.score(b) for b in batches), scan.adjusted_pvalues.min()]


def _samples_trial(rng, kind, season, cycles, memory):
    period = CALENDARS[season][1]
    frame = stream(rng, kind, season, cycles + 5, memory)
    kernel = "adaptive" if kind == "A table of four" else "auto"
    test = partial(kt.mmd_test, season=season, kernel=kernel, random_state=rng)
    batches = _batches(rng, frame, cycles * period, period)
    return [test(frame[: cycles * period], batch).pvalue for batch in batches]


def _level_table(trial, columns, runs):
    header("Season in", "Cycle", "Cycles", "AR", *columns)
    cases = [(kind, "week", 3) for kind in [*SEASONS, "A table of four"]]
    cases += [(kind, "day", 3) for kind in ("Mean, smooth", "Spread", "Labels")]
    cases += [("Mean, sharp", "day", 14), ("Labels", "year", 3)]
    for case in cases:
        for memory in 0, 0.7:
            label = f"{trial.__name__} {case} {memory}"
            row(*case, str(memory), *rejections(label, runs, trial, *case, memory))


def detector(quick):
    """False alarms of ``DriftDetector(season=...)``, for batches of so many cycles, and
    for a scan of 20 windows of a quarter of one. A week has hourly rows, a day 48 and a
    year daily ones. A season in the mean has 3 times the noise's standard deviation;
    500 runs.
    """
    columns = [*(f"Batch of {cycles}" for cycles in BATCHES), "Scan"]
    _level_table(_detector_trial, columns, runs_of(quick, 500))


def samples(quick):
    """The same for ``mmd_test(reference, batch, season=...)``; 500 runs."""
    columns = [f"Batch of {cycles}" for cycles in BATCHES]
    _level_table(_samples_trial, columns, runs_of(quick, 500))


def _power_trial(rng, kind, cycles, n_rows, memory, shift, scale):
    start = cycles * 168

    def change(errors):
        errors[start:] = shift + scale * errors[start:]
        return errors

    seed, pvalues = rng.integers(2**32), []
    for own, season in ("No season", None), (kind, "week"), (kind, None):
        frame = stream(
            np.random.default_rng(seed), own, "week", cycles + 2, memory, change
        )
        reference, batch = frame[:start], frame[start : start + n_rows]
        pvalues += [
            10 ** -kt.DriftDetector(season=season).fit(reference).score(batch),
            kt.mmd_test(reference, batch, season=season, random_state=rng).pvalue,
        ]
    return pvalues


def power(quick):
    """Power on hourly rows with a weekly season of 3 standard deviations, beside that
    on the same noise with no season; 300 runs.
    """
    names = "no season", "`season`", "season ignored"
    header(
        *("Season in", "Weeks", "Batch", "AR", "Change"),
        *(f"{test}, {name}" for test in ("Detector", "MMD") for name in names),
    )
    changes = [(48, 0, 0.5, 1), (48, 0.7, 1.2, 1), (168, 0, 0.3, 1), (168, 0.7, 0.7, 1)]
    for kind in "Mean, smooth", "Mean, sharp":
        for cycles in 3, 6:
            for n_rows, memory, shift, scale in [*changes, (168, 0, 0, 1.35)]:
                case = kind, cycles, n_rows, memory, shift, scale
                rates = rejections(
                    f"power {case}", runs_of(quick, 300), _power_trial, *case
                )
                words = f"shift of {shift}" if shift else f"spread times {scale}"
                row(*case[:3], str(memory), words, *rates[::2], *rates[1::2])


def _notice_trial(rng, kind, season, memory):
    frame = stream(rng, kind, season, 3 + 9 * (season == "day"), memory)
    detector, _ = with_warning(kt.DriftDetector().fit, frame)
    warnings = detector.test(frame[:5]).summary().warnings
    named = [text for text in warnings if "has a season" in text]
    _, given = with_warning(kt.DriftDetector(season=season).fit, frame)
    return [bool(named), NonStationarityWarning in given]


def notices(quick):
    """How often ``fit`` warns of a season that it was not given; and how often it warns
    of a season or a drift when it was; 300 runs.
    """
    header("Season in", "Cycle", "AR", "Not given", "Given")
    cases = [(kind, "week", 0.7) for kind in SEASONS]
    cases += [
        ("No season", season, memory)
        for season in ("day", "year")
        for memory in (0, 0.95)
    ]
    for kind, season, memory in cases:
        label, runs = f"notices {kind} {season} {memory}", runs_of(quick, 300)
        rates = simulate(label, runs, _notice_trial, kind, season, memory).mean(axis=0)
        row(kind, season, str(memory), *rates)


def with_gaps(rng, values, length, shared=False):
    """15% of the cells are missing, in blocks of that many rows."""
    n, width = values.shape
    blocks = rng.random((n // length + 2, 1 if shared else width)) < 0.15
    offsets = rng.integers(length, size=1 if shared else width)
    places = (np.arange(n)[:, None] + offsets) // length
    return np.where(np.take_along_axis(blocks, places, axis=0), np.nan, values)


GAPS = {
    "At random": (1, False),
    "Blocks of 10": (10, False),
    "Blocks of 50": (50, False),
    "Blocks of 25, in all columns at once": (25, True),
}


def _missing_trial(rng, gaps, memory):
    values = with_gaps(rng, noise(rng, 2500, memory, 20), *GAPS[gaps])
    reference, batch = values[:2000], values[2000:]
    moved, pvalues = batch + 0.7 * (np.arange(20) == 0), []
    for policy in "omit", "include":
        fitted = kt.DriftDetector(nan_policy=policy).fit(reference)
        pvalues += [10 ** -fitted.score(rows) for rows in (batch, moved)]
        test = partial(
            kt.mmd_test, kernel="adaptive", nan_policy=policy, random_state=rng
        )
        pvalues += [test(reference[:500], rows).pvalue for rows in (batch, moved)]
    return pvalues


def missing(quick):
    """20 columns of which 15% of the cells are missing. A batch of 500 rows is tested
    against a reference of 2,000 by the detector, and against 500 by the adaptive
    ``mmd_test``. Power is for a shift of 0.7 in one column; 200 runs.
    """
    header("Gaps", "AR", "Policy", "Detector: level", "Power", "MMD: level", "Power")
    for gaps in GAPS:
        for memory in 0, 0.5:
            label, runs = f"missing {gaps} {memory}", runs_of(quick, 200)
            rates = rejections(label, runs, _missing_trial, gaps, memory)
            row(gaps, str(memory), "omit", *rates[:4])
            row(gaps, str(memory), "include", *rates[4:])


if __name__ == "__main__":
    main(__doc__, detector, samples, power, notices, missing)
