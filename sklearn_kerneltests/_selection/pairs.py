"""The pairs of columns that matter only together: Lancaster's interaction with y.

Each column has a few centred features: a line and a square of its ranks, or a flag for
each common label. For features a and b of two columns, and g of y, the statistic is

    S = sum_t a[t] b[t] g[t]

Its mean is 0 if any one of the three is independent of the other two. There are many
pairs, so it is tested in two stages. Matrix products find each feature's most promising
partner. Only those pairs then get their p-value, which allows for autocorrelation and
for all the pairs that were tried. The others get 1, so the first stage can cost power,
but cannot raise a false alarm.
"""

from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import fft
from scipy.special import log_ndtr

from .._data.layout import with_like_gaps
from .._data.variable import Variable
from .._features.ranks import Ranks
from .._statistics.regression import Regression
from .._utils.arrays import Array, chunks
from .._utils.parallel import map_batches

#: The share of alpha that a column's pairs get.
PAIR_SHARE = 0.2
# The shares of the line and the square; and the most labels that get a flag each.
_OF_RANKS, _LABELS = (0.8, 0.2), 8
# A pair is promising if its rough p-value is less, which is a column's alpha of 0.2.
_PROMISING = 0.2 * PAIR_SHARE
# The features that meet all the others at once.
_WIDTH = 128
# Autocorrelation counts so many times what shifts show of it. Series that step at the
# same rows, as monthly figures do when filled to days, reach that.
_IN_STEP = 1.5
# A series counts as white if its lowest frequencies, so many, have under so many times
# its mean power.
_LOW_FREQUENCIES, _NEARLY_WHITE = 16, 2.0
# Two series have no memory between them if their autocorrelations' product is less.
_FAINT_MEMORY = 0.05
# Two columns are near copies, and no pair, from this correlation on.
_COPIES = 0.9


class Features(NamedTuple):
    """The features of some columns, which are 0 in their gaps."""

    #: Of shape (n_features, n), with the mean 0 and the variance 1.
    rows: Array
    #: Each one's column; its share of that column's alpha; and its lag's position.
    owners: Array
    shares: Array
    lags: Array

    @staticmethod
    def of(variable: Variable) -> "Features":
        """Return the features of each column that varies. It may hold NaN.

        Two values need only the line. More labels get their flags in its place.
        """
        n, none = len(variable), np.zeros(0, dtype=int)
        found = [Features(np.zeros((0, n), "f4"), none, none * 1.0, none)]

        def add(rows: Array, owners: Any, share: float) -> None:
            rows = with_zeros(rows, present)
            owners, shares = np.broadcast_arrays(owners, np.full(len(rows), share))
            found.append(Features(_unit(rows), owners, shares, 0 * owners))

        for places, present in with_like_gaps(variable.values):
            positions = np.array(places)
            values = variable.values.T[places].compress(present, axis=1)
            line, square = Ranks(values).features(2, np.float32)
            ends = values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True)
            has_more = ((values > ends[0]) & (values < ends[1])).any(axis=1)
            varies, is_label = line.any(axis=1), variable.is_label[positions]
            add(line[varies & ~has_more], positions[varies & ~has_more], 1)
            for rows, share in zip((line, square), _OF_RANKS):
                is_ranked = varies & has_more & ~is_label
                add(rows[is_ranked], positions[is_ranked], share)
            for k in np.flatnonzero(has_more & is_label):
                labels, counts = np.unique(values[k], return_counts=True)
                commonest = labels[np.argsort(-counts, kind="stable")[:_LABELS]]
                flags = values[k] == commonest[:, None]
                add(flags - flags.mean(axis=1)[:, None], positions[k], 1 / len(flags))
        return Features.joined(found)

    def of_columns(self, are_wanted: Array) -> "Features":
        """Return the features of the columns that this mask marks."""
        kept = are_wanted[self.owners]
        return self if kept.all() else Features(*(each[kept] for each in self))

    @staticmethod
    def joined(parts: Sequence["Features"]) -> "Features":
        return Features(*map(np.concatenate, zip(*parts)))


def with_zeros(rows: Array, present: Array) -> Array:
    """Spread features over the rows that are ``present``, with 0 on the others."""
    if present.all():
        return rows
    return np.where(present, rows[:, present.cumsum() - 1], 0)


def _unit(rows: Array) -> Array:
    """Return the rows with the mean square 1, in single precision."""
    sizes = np.sqrt(np.einsum("kt,kt->k", rows, rows) / rows.shape[1])[:, None]
    return np.asarray(rows / (sizes + 1e-20), "f4")


class Pairs(NamedTuple):
    """For each column, the strongest of its pairs."""

    #: Corrected for its partners and their features, but not for the other columns.
    pvalues: Array
    partners: Array
    #: The squared correlation of the pair's product with y's feature.
    scores: Array
    #: The position of the column's lag; and those of the pair's features, shape (d, 2).
    lags: Array
    features: Array


class PairSearch:
    """The search for pairs on some rows.

    ``regression`` is that on any given columns. Unless the rows ``are_independent``,
    they are in time order within any ``units``.
    """

    def __init__(
        self,
        columns: Features,
        of_y: Features,
        units: Array | None = None,
        regression: Regression | None = None,
        are_independent: bool = False,
    ) -> None:
        self._regression, self._units = regression, units
        self._is_serial = not are_independent
        self._x = columns._replace(rows=self._left(columns.rows))
        self._y = of_y._replace(rows=self._left(of_y.rows))
        # A unit's rows are put together, so that its effect shows as autocorrelation.
        self._in_time = slice(None) if units is None else units.argsort(kind="stable")
        self._of_x, self._of_y = map(self._traits, (self._x.rows, self._y.rows))

    def best(self, n_columns: int, n_tries: int = 1, n_new: int | None = None) -> Pairs:
        """Return each column's strongest pair. The p-values allow for ``n_tries`` such
        searches. If only the first ``n_new`` features are new, a pair needs one of
        them.
        """
        x, y, ones = self._x, self._y, np.ones(n_columns, dtype=int)
        found = Pairs(1.0 * ones, -ones, 0.0 * ones, 0 * ones, np.outer(ones, [0, 0]))
        count = 2 * n_tries * max(n_columns - 1, 1)  # The 2 is for both signs.
        blocks = chunks(len(x.rows) if n_new is None else n_new, _WIDTH)
        each = map_batches(PairSearch._promising, blocks, self, count, label="pairs")
        for a, b, g in sorted(set(chain(*each))):
            first, second = (x.rows[np.argmax(x.owners == j)] for j in x.owners[[a, b]])
            if abs(first @ second) > _COPIES * len(first):
                continue
            ab = self.product(a, b)
            z, score = self._z_score(x.rows[a], x.rows[b], y.rows[g], ab)
            share = x.shares[a] * x.shares[b] * y.shares[g]
            pvalue = max(np.exp(log_ndtr(-z)) * count / share, 1e-300)
            for own, other in (a, b), (b, a):
                if pvalue < found.pvalues[j := x.owners[own]]:
                    lag = x.lags[own] + y.lags[g]
                    entries = pvalue, x.owners[other], score, lag, (a, b)
                    for field, entry in zip(found, entries):
                        field[j] = entry
        return found

    @staticmethod
    def _promising(block: slice, search: "PairSearch", count: int) -> list[tuple]:
        """Pair the features in the block with those from its start on. Return (a, b, g)
        for each feature's best partner under each g of y, if that pair may count.

        S is given the variance n that it has for independent features, or more if it
        rests on a few rare events. That is raised as it would be for three AR(1)
        series.
        """
        x, y, found, later = search._x, search._y, [], slice(block.start, None)
        logs = np.log(x.shares, dtype="f4")
        bonuses = 2 * (logs[block, None] + logs[later])
        bonuses[x.owners[block, None] == x.owners[later]] = -np.inf
        memories, jumps = (np.outer(of[block], of[later]) for of in search._of_x)
        for g, (of_y, memory, jump) in enumerate(zip(y.rows, *search._of_y)):
            sums = np.abs((x.rows[block] * of_y) @ x.rows[later].T)
            r = (memories * memory).clip(0, 0.999)
            variances = (sums * jumps * jump).clip(len(of_y)) * (1 + r) / (1 - r)
            z2 = sums * sums / variances
            merits, (rows, cols) = z2 + bonuses, map(np.arange, z2.shape)
            a = np.append(rows, merits.argmax(axis=0))
            b = np.append(merits.argmax(axis=1), cols)
            logs = bonuses[a, b] / 2 + np.log(y.shares[g] * _PROMISING / count)
            for k in np.flatnonzero(log_ndtr(-np.sqrt(z2[a, b])) < logs).tolist():
                found.append((*sorted([block.start + a[k], block.start + b[k]]), g))
        return found

    def product(self, a: int, b: int) -> Array:
        """Return the product of two features, less what each column explains of it
        alone.

        Columns that follow each other would otherwise pass for a pair, since their
        product holds the square of either; and so would columns with the same gaps.
        """
        rows, owners = self._x[:2]
        product = rows[a] * rows[b].astype(float)
        own = np.vstack([rows[np.isin(owners, owners[[a, b]])], np.ones(len(product))])
        own *= product != 0
        slopes = np.linalg.lstsq(own @ own.T, own @ product, rcond=1e-9)[0]
        return np.asarray(product - slopes @ own)

    def _z_score(self, a: Array, b: Array, g: Array, ab: Array) -> tuple[float, float]:
        """Return the z-score of S, and the share of g that the ``product`` ab explains.

        Any one series v may be independent of the product u of the other two, so the
        least of three z-scores counts. The variance of S is that under permutations of
        v, or sum (u v)^2 if that is larger, as it is when rare events meet. It is then
        raised by how much more S varies over the circular shifts of v. Given the power
        at each frequency S is a sum of bounded terms, so its tail is at most normal.

        If v is slow, as a sorted column is, a true effect makes u slow too, and passes
        for autocorrelation. So the shifts count little where the effect leaves a white
        series; or where v is sorted, and the other two have no memory between them.
        """
        v, n = np.array([g, a, b], dtype=float), len(g)
        u = self._left(np.array([ab, b * g, a * g])).astype(float)
        u -= u.mean(axis=1, keepdims=True)
        sums = (u * v).sum(axis=1)
        permuted = np.square(u).sum(axis=1) + 1e-6
        variance = np.maximum(permuted, np.square(u * v).sum(axis=1))
        if self._is_serial:
            series = np.array([u, v, u - v * sums[:, None] / n])[..., self._in_time]
            of_u, of_v, left = np.square(np.abs(fft.rfft(series)[..., 1:])) + 1e-12
            shifted = 2 * (of_u * of_v).sum(axis=1) / n**2 / permuted
            inflation = 1 + _IN_STEP * (shifted - 1).clip(0)
            peaks = left[:, :_LOW_FREQUENCIES].mean(axis=1), np.average(left, 1, of_v)
            is_white = np.maximum(*peaks) < _NEARLY_WHITE * left.mean(axis=1)
            memories = self._traits(v)[0]
            is_sorted = (np.diff(v) >= 0).all(axis=1) | (np.diff(v) <= 0).all(axis=1)
            is_white |= is_sorted & (memories.prod() < _FAINT_MEMORY * memories)
            inflation[is_white] = inflation[is_white].clip(max=_NEARLY_WHITE)
            if self._units is not None:  # Shifts would pair large units with small.
                sizes = np.bincount(self._units).clip(1)
                totals = [np.bincount(self._units, each) for each in (*u, *v)]
                between = np.square(np.multiply(totals[:3], totals[3:]) / sizes)
                inflation = np.maximum(inflation, between.sum(axis=1) / permuted)
            variance *= inflation
        z = np.abs(sums) / np.sqrt(variance)
        return float(z.min()), float(sums[0] ** 2 / permuted[0] / n)

    def _left(self, rows: Array) -> Array:
        """Return what any given columns leave of these series."""
        if self._regression is None or not len(rows):
            return rows
        return _unit(self._regression.residuals(rows.T.astype(float))[0].values.T)

    def _traits(self, rows: Array) -> Array:
        """Return each feature's autocorrelation at lag 1, and the root of its kurtosis,
        which for a rare event is its size; shape (2, n_features).
        """
        rows, squares = rows[:, self._in_time], np.square(rows)
        memory = np.einsum("kt,kt->k", rows[:, 1:], rows[:, :-1])
        memory *= self._is_serial
        jumps = np.sqrt(np.einsum("kt,kt->k", squares, squares) * rows.shape[1])
        return np.array([memory, jumps]) / np.float32(rows.shape[1])
