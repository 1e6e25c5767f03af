"""When a cell of the gates has had enough runs to be held against its ceiling."""

import numpy as np
from scipy.stats import binom

BATCH, MOST_RUNS = 72, 1440


def is_settled(count, runs, limit):
    """Whether a rate is one standard error under its limit, or three over it.

    The error is that of a rate at the limit, sqrt(limit (1 - limit) / runs).
    """
    excess = (count / runs - limit) / np.sqrt(limit * (1 - limit) / runs)
    return (excess <= -1) | (excess >= 3) | (runs >= MOST_RUNS)


def chance_of_a_miss(rate, limit):
    """The exact chance that a cell with this true rate ends over its limit."""
    batch = binom.pmf(np.arange(BATCH + 1), BATCH, rate)
    going_on, missed = np.ones(1), 0.0
    for runs in range(BATCH, MOST_RUNS + 1, BATCH):
        going_on, counts = np.convolve(going_on, batch), np.arange(runs + 1)
        stops = is_settled(counts, runs, limit)
        missed += going_on[stops & (counts / runs > limit)].sum()
        going_on[stops] = 0
    return missed
