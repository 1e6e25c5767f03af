"""A sample's columns in a few numbers each, and how far two samples lie apart in one.

A profile is made at every fit, so it takes one sort. The rest waits for a summary.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist
from scipy.special import ndtri, stdtrit

from .._data.labels import plain_label
from .._report.changes import Labels, Numbers
from .._time.least_squares import Terms
from .._time.seasons import ColumnSeason
from .._utils.arrays import Array, chunks, order_statistic, renumbered
from .shift_size import (
    LARGEST_SHIFT,
    PooledShiftScale,
    ShiftScale,
    normal_median_distance,
)

# What a profile keeps of a column. More would show rarer values, in a larger pickle.
_QUANTILES, _LABELS = 128, 10_000
# The parts of a sample whose sums show the error of its mean. More would narrow the
# interval a little, and feel autocorrelation more.
_PARTS = 32
# A sample that is so many times as long as the other lends it its autocorrelation.
_MUCH_LONGER = 4
# The values that are sorted at once.
_BLOCK = 2**20


@dataclass(frozen=True, eq=False)
class Profile:
    """The fields are plain values, as fitted estimators store them."""

    n: int
    #: For each column of numbers, its lowest value, those at the middles of equal parts
    #: of the rows, and its highest; shape (n_columns, 2 + n_parts).
    quantiles: Array
    means: Array
    deviations: Array
    #: By position, for the columns of labels: the commonest as text, and their shares.
    label_columns: list[int]
    labels: list[list[str]]
    shares: list[Array]
    #: Each column's share of missing values, among all the rows that were passed.
    missing: Array
    n_passed: int
    #: Each column's values, if that is not n for all.
    counts: Array | None = None
    #: For each column, sum(x - mean) / n over each part of the rows: consecutive ones,
    #: or whole units; shape (n_columns, n_parts). Versions up to 0.3.0 kept none.
    parts: Array | None = None

    @staticmethod
    def of(
        values: Array,
        levels: Sequence[Any],
        missing: Array | None = None,
        n_passed: int | None = None,
        units: Array | None = None,
    ) -> "Profile":
        """``levels`` has the labels behind each column's codes, or None for numbers.
        ``missing`` and ``n_passed`` are for rows that have been left out.
        """
        (n, width), count = values.shape, max(min(len(values), _QUANTILES), 1)
        quantiles = np.zeros((width, count + 2))
        (means, deviations) = np.zeros((2, width))
        counts = np.zeros(width, dtype=int)
        for part in chunks(width if n else 0, _BLOCK / max(n, 1)):
            ordered = values[:, part].T.astype(float, order="C")
            ordered.sort(axis=1)  # NaN comes last.
            found = _of_sorted(ordered, count)
            counts[part], quantiles[part], means[part], deviations[part] = found
        label_columns = [j for j, known in enumerate(levels) if known is not None]
        labels, shares = [], []
        for j in label_columns:
            totals = np.bincount(values[~np.isnan(values[:, j]), j].astype(int))
            kept = np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)]
            labels.append([str(plain_label(levels[j][k])) for k in kept[:_LABELS]])
            shares.append(totals[kept[:_LABELS]] / max(counts[j], 1))
        missing = 1 - counts / max(n, 1) if missing is None else missing
        return Profile(
            n=n,
            quantiles=quantiles,
            means=means,
            deviations=deviations,
            label_columns=label_columns,
            labels=labels,
            shares=shares,
            missing=missing,
            n_passed=n_passed or n,
            counts=None if (counts == n).all() else counts,
            parts=_sums_of_parts(values, means, counts, units),
        )

    def over_whole_cycle(
        self,
        seasons: Sequence[ColumnSeason],
        terms: Terms,
        values: Array,
        levels: Sequence[Any],
    ) -> "Profile":
        """With each label's share less the excess that the season gives it at the rows'
        dates. ``values`` and ``levels`` are those that the profile was made of.
        """
        labels, shares = list(self.labels), list(self.shares)
        for k, j in enumerate(self.label_columns):
            found = dict(zip(labels[k], shares[k].tolist()))
            excess = seasons[j].excess_shares(terms, ~np.isnan(values[:, j]))
            for code, share in excess.items():
                label = str(plain_label(levels[j][code]))
                found[label] = max(found.get(label, 0.0) - share, 0.0)
            total = sum(found.values()) / (shares[k].sum() or 1)
            labels[k], shares[k] = list(found), np.divide([*found.values()], total or 1)
        return replace(self, labels=labels, shares=shares)

    def column(self, j: int) -> Numbers | Labels:
        n = self.n if self.counts is None else int(self.counts[j])
        if j in self.label_columns:
            k = self.label_columns.index(j)
            return Labels(n, dict(zip(self.labels[k], self.shares[k].tolist())))
        lowest, highest = self.quantiles[j, [0, -1]].tolist()
        moments = float(self.means[j]), float(self.deviations[j])
        return Numbers(n, self.quantiles[j, 1:-1], *moments, lowest, highest)


def _of_sorted(ordered: Array, count: int) -> tuple[Array, Array, Array, Array]:
    """For sorted columns of shape (n_columns, n), which it overwrites: how many values
    each has, its ``Profile.quantiles``, its mean and its standard deviation.
    """
    is_missing = np.isnan(ordered) if np.isnan(ordered[:, -1]).any() else None
    counts = np.full(len(ordered), ordered.shape[1])
    if is_missing is not None:
        counts -= is_missing.sum(axis=1)
        ordered[is_missing] = 0
    n = np.maximum(counts, 1)[:, None]
    middles = np.arange(1, 2 * count, 2) * n // (2 * count)
    quantiles = np.take_along_axis(ordered, np.hstack([0 * n, middles, n - 1]), axis=1)
    # In units of the largest value, nothing overflows.
    units = np.maximum(np.maximum(-quantiles[:, 0], quantiles[:, -1]), 1e-300)
    ordered /= units[:, None]
    centres = ordered.sum(axis=1) / n[:, 0]
    ordered -= centres[:, None]
    if is_missing is not None:
        ordered[is_missing] = 0
    spreads = np.sqrt(np.einsum("ij,ij->i", ordered, ordered) / n[:, 0])
    return counts, quantiles, centres * units, spreads * units


def _sums_of_parts(
    values: Array, means: Array, counts: Array, units: Array | None
) -> Array:
    n = len(values)
    parts = np.arange(n) * min(n, _PARTS) // max(n, 1)
    if units is not None:
        parts = renumbered(units) % _PARTS
    each = zip(values.T, means, np.maximum(counts, 1))
    shares = (x / count - mean / count for x, mean, count in each)
    return np.array([np.bincount(parts, np.where(np.isnan(x), 0, x)) for x in shares])


def mean_change(a: Profile, b: Profile, j: int, alpha: float) -> tuple[float, float]:
    """The change of column j's mean from a to b, and half the width of its interval.

    The error shows in the differences between the samples' parts. Paired rows fall in
    the same parts, so what they share cancels. A sample of m rows may be too short to
    show its autocorrelation, so it is given at least the error of m rows of a much
    longer one, up to that of a single row.
    """
    assert a.parts is not None and b.parts is not None
    change = float(b.means[j]) - float(a.means[j])
    count = min(a.parts.shape[1], b.parts.shape[1])
    if count < 2:
        return change, math.inf
    differences = np.diff(list(zip_longest(a.parts[j], b.parts[j], fillvalue=0)))[:, 0]
    half = _half_width(differences, count, alpha)
    shorter, longer = (a, b) if a.n < b.n else (b, a)
    if (ratio := longer.n / shorter.n) >= _MUCH_LONGER and longer.parts is not None:
        of_longer = _half_width(longer.parts[j], count, alpha) * math.sqrt(1 + ratio)
        half = max(half, min(of_longer, -ndtri(alpha / 2) * longer.deviations[j]))
    return change, float(half)


def _half_width(sums: Array, count: int, alpha: float) -> float:
    """For the sums d_k of K parts, whose correlation with the next ones is r >= 0, the
    variance is f sum_k d_k^2 K / (K - 1), with f = (1 + r) / (1 - r). Student's t has
    K / f - 1 degrees of freedom.
    """
    norm = math.hypot(*sums) or 1e-300
    r = max(float((sums[1:] / norm) @ (sums[:-1] / norm)), 0)
    factor = (1 + r) / (1 - r)
    t = -float(stdtrit(max(count / factor - 1, 1), alpha / 2))
    return t * math.hypot(*sums) * math.sqrt(factor * count / (count - 1))


def size_of_change(a: Numbers | Labels, b: Numbers | Labels) -> float:
    """In standard deviations: the shift of a normal column that has the same squared
    MMD, without the bias that independent rows would give.
    """
    if isinstance(a, Labels):
        assert isinstance(b, Labels)
        p, q = (
            np.array([side.shares.get(label, 0) for label in {**a.shares, **b.shares}])
            for side in (a, b)
        )
        # If the rarest labels were not kept, these look less alike than they are.
        has_all = min(p.sum(), q.sum()) > 1 - 1e-9
        scale = PooledShiftScale(alike=max(p @ p, q @ q) if has_all else 1.0)
        return scale.shift(_unbiased(p @ p, q @ q, p @ q, a.n, b.n))
    assert isinstance(b, Numbers)
    unit = max(np.abs(a.quantiles).max(), np.abs(b.quantiles).max()) or 1.0
    x, y = a.quantiles / unit, b.quantiles / unit
    within = _median_gap(x, y)
    if not within:  # Each is constant.
        return LARGEST_SHIFT * float(abs(x[0] - y[0]) > _ROUNDING)
    # A bandwidth that grows with the gap keeps far shifts apart.
    bandwidth = max(
        _median_gap(np.append(x, y)), abs(x[len(x) // 2] - y[len(y) // 2]) / 2
    )
    aa, bb, ab = [
        np.exp(-0.5 * np.square(np.subtract.outer(u, v) / bandwidth)).mean()
        for u, v in ((x, x), (y, y), (x, y))
    ]
    deviation = within / normal_median_distance()
    return ShiftScale(bandwidth / deviation).shift(_unbiased(aa, bb, ab, a.n, b.n))


# Relative to the largest value, smaller differences are errors of arithmetic.
_ROUNDING = 1e-15


def _median_gap(*samples: Array) -> float:
    """The median of the distances within each sample that are not 0; or 0."""
    gaps = np.concatenate([pdist(values[:, None], "cityblock") for values in samples])
    gaps = gaps[gaps > _ROUNDING]
    return order_statistic(gaps, 0.5) if len(gaps) else 0.0


def _unbiased(aa: float, bb: float, ab: float, n_a: int, n_b: int) -> float:
    """Squared MMD from the mean entries of a kernel whose diagonal is 1."""
    own_pairs = (1 - aa) / max(n_a - 1, 1) + (1 - bb) / max(n_b - 1, 1)
    return float(aa + bb - 2 * ab - own_pairs)
