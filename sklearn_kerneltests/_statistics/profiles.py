"""A sample's columns in a few numbers each, and how far two samples lie apart in one.

A profile is made at every fit, so it takes one sort. The rest waits for a summary.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from .._data.labels import plain_label
from .._report.changes import Labels, Numbers
from .._utils.arrays import Array, chunks, order_statistic
from .shift_size import (
    LARGEST_SHIFT,
    PooledShiftScale,
    ShiftScale,
    normal_median_distance,
)

# What a profile keeps of a column. More would show rarer values, in a larger pickle.
_QUANTILES, _LABELS = 128, 10_000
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

    @staticmethod
    def of(
        values: Array,
        levels: Sequence[Any],
        missing: Array | None = None,
        n_passed: int | None = None,
    ) -> "Profile":
        """From complete rows. ``levels`` has the labels behind each column's codes, or
        None for numbers.
        """
        (n, width), count = values.shape, min(len(values), _QUANTILES)
        ranks = np.r_[0, np.arange(1, 2 * count, 2) * n // (2 * count), n - 1]
        quantiles, (means, deviations) = (
            np.empty((width, count + 2)),
            np.empty((2, width)),
        )
        for part in chunks(width, _BLOCK / n):
            ordered = values[:, part].T.astype(float, order="C")
            ordered.sort(axis=1)
            quantiles[part] = ordered[:, ranks]
            # In units of the largest value, nothing overflows.
            units = np.maximum(np.maximum(-ordered[:, 0], ordered[:, -1]), 1e-300)
            ordered /= units[:, None]
            centres = ordered.sum(axis=1) / n
            ordered -= centres[:, None]
            spreads = np.sqrt(np.einsum("ij,ij->i", ordered, ordered) / n)
            means[part], deviations[part] = centres * units, spreads * units
        label_columns = [j for j, known in enumerate(levels) if known is not None]
        labels, shares = [], []
        for j in label_columns:
            counts = np.bincount(values[:, j].astype(int))
            kept = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
            labels.append([str(plain_label(levels[j][k])) for k in kept[:_LABELS]])
            shares.append(counts[kept[:_LABELS]] / n)
        missing = np.zeros(width) if missing is None else missing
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
        )

    def column(self, j: int) -> Numbers | Labels:
        if j in self.label_columns:
            k = self.label_columns.index(j)
            return Labels(self.n, dict(zip(self.labels[k], self.shares[k].tolist())))
        lowest, highest = self.quantiles[j, [0, -1]].tolist()
        moments = float(self.means[j]), float(self.deviations[j])
        return Numbers(self.n, self.quantiles[j, 1:-1], *moments, lowest, highest)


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
