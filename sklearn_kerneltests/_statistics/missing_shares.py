"""Whether samples differ in a column's share of missing values, which come in runs."""

from collections.abc import Sequence

import numpy as np
from scipy.special import xlogy
from scipy.stats import chi2

from .._constants import tuning
from .._utils.arrays import Array


def run_lengths(is_missing: Array) -> Array:
    """Of the gaps in one column."""
    edges = np.flatnonzero(np.diff(is_missing, prepend=False, append=False))
    return np.asarray(edges[1::2] - edges[::2])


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
            lengths = run_lengths(sample[:, j]) * 1.0
            count = lengths.sum()
            factor = (lengths @ lengths / count + 1) * (1 - count / len(sample)) - 1
            n_runs[j] += len(lengths)
            counts[j] += count
            totals[j] += count * max(factor, 1)
    own = np.maximum(totals / np.maximum(counts, 1), 1)
    pooled = totals.sum() / max(counts.sum(), 1)
    return np.where(n_runs < tuning.MIN_GAPS, np.maximum(own, pooled), own)


def log_pvalue_of_shares(counts: Array, sizes: Array, inflation: float) -> float:
    """The G-test of so many missing values among so many rows of each sample, with its
    statistic divided by the ``run_inflation``.
    """
    table = np.array([counts, sizes - counts], dtype=float)
    expected = np.outer(table.sum(axis=1), sizes) / sizes.sum()
    deviance = 2 * (xlogy(table, table) - xlogy(table, expected)).sum()
    return max(float(chi2.logsf(deviance / inflation, len(sizes) - 1)), -deviance)
