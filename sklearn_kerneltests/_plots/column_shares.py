"""One column's distribution in each sample, from their profiles."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._estimators.changes import Labels
from .._utils.arrays import Array

#: More labels or values would not be legible.
MOST_LABELS = 12
# More bins would show the coarse steps of the quantiles that a profile keeps.
_BINS = 16


def column_shares(columns: Sequence[Any]) -> tuple[Array, Array, bool]:
    """Points; each sample's share of the rows at each, of shape (n_points, n_samples);
    and whether the points are the middles of bins.
    """
    if isinstance(columns[0], Labels):
        labels = list(dict.fromkeys(label for of in columns for label in of.shares))
        shares = np.array([[of.shares.get(k, 0.0) for of in columns] for k in labels])
        shown = np.argsort(-np.ptp(shares, axis=1), kind="stable")[:MOST_LABELS]
        return np.array(labels, dtype=object)[shown], shares[shown], False
    low, high = min(of.lowest for of in columns), max(of.highest for of in columns)
    if low < high and all(_is_flag(of, low, high) for of in columns):
        # The means show a rarer value than the quantiles do.
        rates = np.array([(of.mean - low) / (high - low) for of in columns])
        return np.array([low, high]), np.array([1 - rates, rates]), False
    samples = [of.quantiles for of in columns]
    pooled = np.concatenate(samples)
    values = np.unique(pooled)
    if len(values) <= MOST_LABELS:
        shares = np.array([(of[:, None] == values).mean(axis=0) for of in samples])
        return values, shares.T, False
    # A few far values must not squeeze the rest, so they join the outer bins.
    ends = np.array([np.quantile(of, [0.05, 0.95]) for of in samples])
    low, high = ends[:, 0].min(), ends[:, 1].max()
    reach = (high - low) / 2 or np.inf
    low, high = max(low - reach, values[0]), min(high + reach, values[-1])
    edges = np.linspace(low, high, _BINS + 1)
    if (values % 1 == 0).all():  # Each bin must hold as many whole numbers.
        step = np.ceil((high - low + 1) / _BINS)
        edges = np.floor(low) - 0.5 + step * np.arange((high - low + 1) // step + 2)
    shares = np.array(
        [np.histogram(of.clip(low, high), edges)[0] / len(of) for of in samples]
    )
    return (edges[1:] + edges[:-1]) / 2, shares.T, True


def _is_flag(column: Any, low: float, high: float) -> bool:
    """Whether it has only these two values, which alone give so large a variance."""
    rate, spread = (column.mean - low) / (high - low), column.deviation / (high - low)
    return math.isclose(spread**2, rate * (1 - rate), rel_tol=1e-9)
