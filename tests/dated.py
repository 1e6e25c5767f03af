"""Dated rows with a season, for the tests of both the detector and MMD."""

import numpy as np
import pandas as pd
from scipy.stats import binom

from sklearn_kerneltests.datasets import make_autoregression

KINDS = "mean", "spread", "labels", "counts"


def hourly(rng, n, kind="mean", shift=0.0, dates=None, memory=0.0):
    """A day's season, by the local clock."""
    if dates is None:
        dates = pd.date_range("2021-03-01", periods=n, freq="h")
    turns = np.asarray(dates.hour + dates.minute / 60) / 24
    wave = np.sin(2 * np.pi * turns) + (turns > 0.75)
    noise = make_autoregression(n, coefficient=memory, random_state=rng)[:, 0]
    noise = noise * np.sqrt(1 - memory**2) + shift
    values = {
        "mean": 100 + 4 * wave + noise,
        "spread": np.exp(wave) * noise,
        "labels": np.where(wave + noise > 0, "busy", "calm"),
        "counts": np.floor(np.exp(0.5 * (wave + noise))),
    }
    return pd.DataFrame({"x": values[kind]}, index=dates)


def with_gaps(rng, values, length=1):
    """15% of the cells are missing, in blocks of that many rows."""
    is_missing = rng.random((len(values) // length + 1, values.shape[1])) < 0.15
    return np.where(is_missing.repeat(length, axis=0)[: len(values)], np.nan, values)


def most_alarms(runs):
    return binom.ppf(0.999, runs, 0.05)
