"""Whether samples differ in a column's share of missing values, which come in runs."""

from collections.abc import Sequence

import numpy as np
from scipy.special import xlogy
from scipy.stats import chi2

from .._utils.arrays import Array

#: A column shows how long its own gaps are if it has so many.
MIN_GAPS = 20
#: Between samples, a gap that is so many times as long as any other is no usual one.
#: Lower finds more outages, and takes more chance gaps for one.
OUTAGE_RATIO = 8


def _runs(is_missing: Array) -> tuple[Array, Array]:
    """The first row and the length of each gap in one column."""
    edges = np.flatnonzero(np.diff(is_missing, prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]


def without_outage(is_missing: Array) -> Array:
    """Which values of a table are missing, but for one outage if it has that: a gap,
    in one column or in several at once, that is far longer than any other.
    """
    gaps = [_runs(column) for column in is_missing.T]
    longest = [
        (lengths.max(), starts[lengths.argmax()])
        for starts, lengths in gaps
        if len(starts)
    ]
    length, start = max(longest, default=(0, 0))
    usual, rows = is_missing.copy(), slice(start, start + length)
    usual[rows, 2 * is_missing[rows].sum(axis=0) > length] = False
    rest = max(_runs(column)[1].max(initial=1) for column in usual.T)
    return usual if length > OUTAGE_RATIO * rest else is_missing


def run_inflation(samples: Sequence[Array]) -> Array:
    """For each column, the factor by which runs raise the variance of its count of
    missing values. Each sample says which are, and has the shape (n_rows, n_columns).

    For a Markov chain in which the share q is missing, and a missing value lies in a
    run of L on average, that is (L + 1) (1 - q) - 1. A column with few gaps may have
    longer ones than it has shown, so it gets at least the mean over the columns.
    """
    n_runs, counts, totals = np.zeros((3, samples[0].shape[1]))
    for sample in samples:
        for j in np.flatnonzero(sample.any(axis=0)):
            lengths = _runs(sample[:, j])[1] * 1.0
            count = lengths.sum()
            factor = (lengths @ lengths / count + 1) * (1 - count / len(sample)) - 1
            n_runs[j] += len(lengths)
            counts[j] += count
            totals[j] += count * max(factor, 1)
    own = np.maximum(totals / np.maximum(counts, 1), 1)
    pooled = totals.sum() / max(counts.sum(), 1)
    return np.where(n_runs < MIN_GAPS, np.maximum(own, pooled), own)


def log_pvalue_of_shares(counts: Array, sizes: Array, inflation: float) -> float:
    """The G-test of so many missing values among so many rows of each sample, with its
    statistic divided by the ``run_inflation``.
    """
    table = np.array([counts, sizes - counts], dtype=float)
    expected = np.outer(table.sum(axis=1), sizes) / sizes.sum()
    deviance = 2 * (xlogy(table, table) - xlogy(table, expected)).sum()
    return max(float(chi2.logsf(deviance / inflation, len(sizes) - 1)), -deviance)
