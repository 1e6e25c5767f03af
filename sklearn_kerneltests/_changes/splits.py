"""The largest MMD between the rows before a split and those after it.

A kernel's features are also series in time. A few of them, its axes, are searched for
steps.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._features.factored import features_of
from .._features.gram import Gram
from .._features.scales import whitening_matrix
from .._statistics.base import Statistic
from .._utils.arrays import Array, chunks, inverse_root, lazy
from .._utils.fourier import cosine_transform
from .step_evidence import FEWEST_STEP_COSINES
from .step_fit import StepFit, fit_steps
from .step_spectra import STEP_CELLS

#: The principal axes that are searched; and the share of the weight beyond them for
#: which their slowest direction is searched too.
STEP_AXES, FOLLOWING_AXES_SHARE = 3, 0.2
#: Under permutations, a split leaves one of so many parts of the rows on either side.
SPLIT_EDGE_PARTS = 50
#: Relations are sought among so many columns. So many pieces of the series pick so many
#: products for the search; and permutations take at most so many.
RELATION_COLUMNS, RELATION_PIECES, RELATION_AXES, RELATION_FEATURES = 500, 32, 6, 200
#: A product is softly clipped at this size.
PRODUCT_BOUND = 2.0

# The values that a batch of permutations holds at once.
_BLOCK = 2**18
# Relative to a variable's variance, an axis with less is a rounding error.
_NOTHING = 1e-9


class Axis(NamedTuple):
    #: With the mean 0 and the variance 1; shape (n,).
    series: Array
    #: Its share of the hypothesis's alpha.
    weight: float
    #: For a product: the positions of its two variables in the hypothesis.
    pair: tuple[int, int] | None = None


class Splits(Statistic):
    """max_k |sum_{t < k} F[:, t]|^2 n / (k (n - k)) for centred features F, which is
    k (n - k) / n times the squared MMD at the split k.

    ``waves``, of shape (n, n_waves), are those of a season that the features are to
    lose.
    """

    def __init__(self, grams: Sequence[Gram], waves: Array | None = None) -> None:
        self.n_samples = grams[0].n
        each = [_principal(features_of(gram), waves) for gram in grams]
        #: For each variable, its features from the strongest on; shape (rank, n).
        self._each = [rows for rows, _ in each]
        self._shares = [shares for _, shares in each]

    @property
    @abstractmethod
    def features(self) -> Array:
        """F, which does not depend on the order of the rows; shape (rank, n)."""

    @abstractmethod
    def _axes(self) -> list[Axis]: ...

    @lazy
    def fits(self) -> list[tuple[Axis, StepFit]]:
        """The steps in each axis that varies."""
        return [
            (axis, fit_steps(axis.series)) for axis in self._axes() if axis.series.any()
        ]

    def evidence_of_place(self, axis: Axis) -> Array:
        """The series that place a step which was found in this axis."""
        return axis.series[None]

    def best_split(self) -> int:
        return int(self._by_split(self.features).argmax()) + self._least

    @property
    def _least(self) -> int:
        return max(STEP_CELLS, self.n_samples // SPLIT_EDGE_PARTS)

    def _by_split(self, features: Array) -> Array:
        """From shape (rank, ..., n) to (..., n_splits)."""
        n, least = self.n_samples, self._least
        sums = features.cumsum(axis=-1)[..., least - 1 : n - least]
        rows = np.arange(least, n - least + 1)
        return np.asarray(self._joined(sums) / (rows * (1 - rows / n)))

    def _joined(self, sums: Array) -> Array:
        """The squared norm over the first axis, which it may overwrite."""
        return np.asarray(np.einsum("i...,i...->...", sums, sums))

    def _observed(self) -> float:
        return float(self._by_split(self.features).max())

    def at_orders(self, orders: Array) -> Array:
        features = self.features
        batches = chunks(len(orders), _BLOCK / max(features.size, 1))
        shuffled = (features.take(orders[part, 0], axis=1) for part in batches)
        return np.concatenate([self._by_split(each).max(axis=1) for each in shuffled])

    def effective_rows(self, null_mean: Any) -> Any:
        return self.n_samples

    def _whitened(self, ranks: slice) -> tuple[Array, Array, Array]:
        """Those features of every variable, with their correlations undone; shape
        (count, n). And for each, its variable and its share within that one.
        """
        shares = [of[ranks] for of in self._shares]
        owners = np.repeat(range(len(shares)), list(map(len, shares)))
        rows = _unit(np.vstack([rows[ranks] for rows in self._each]))
        mixing = whitening_matrix(rows.T) if len(rows) > 1 else None
        rows = rows if mixing is None else _unit(mixing @ rows)
        return rows, owners, np.concatenate(shares)


class OwnSplits(Splits):
    """Of one variable. Its first axes are about its level, its spread and its skew,
    and each has a weight in proportion to its deviation. The slowest direction among
    all of them stands for the rest.
    """

    @property
    def features(self) -> Array:
        return self._each[0]

    def _axes(self) -> list[Axis]:
        rows, shares, count = _unit(self.features), self._shares[0], STEP_AXES
        weights, rest = shares[:count].tolist(), float(shares[count:].sum())
        series = list(rows[:count])
        if rest > FOLLOWING_AXES_SHARE:
            series, weights = [*series, *_slowest(rows, 1)], [*weights, rest]
        return [Axis(y, w / sum(weights)) for y, w in zip(series, weights)]

    def evidence_of_place(self, axis: Axis) -> Array:
        leading = self.features[:STEP_AXES]
        is_leading = any(a is axis for a, _ in self.fits[: len(leading)])
        return leading if is_leading else axis.series[None]


class SharedSplits(Splits):
    """Of several variables that may all change a little. The axes are the slowest
    directions among their levels, and among their spreads.
    """

    @lazy
    def features(self) -> Array:
        return np.vstack([rows[:STEP_AXES] for rows in self._each])

    def _axes(self) -> list[Axis]:
        levels, spreads = (self._whitened(slice(k, k + 1))[0] for k in (0, 1))
        series = [*_slowest(levels, STEP_AXES - 1), *_slowest(spreads, 1)]
        return [Axis(y, 1 / len(series)) for y in series]


class RelationSplits(Splits):
    """Of how several variables are related. The features are products of the levels
    and spreads of two of them, as in HSIC.
    """

    @lazy
    def _factors(self) -> tuple[Array, Array, Array]:
        """Their rows; each one's variable; and the weight of each pair of them, which
        is 0 on and below the diagonal, and within a variable.
        """
        rows, owners, shares = self._whitened(slice(2))
        weights = np.outer(shares, shares) ** 2 * (owners[:, None] < owners)
        return rows, owners, weights / (weights.sum() or 1)

    @lazy
    def features(self) -> Array:
        """The products with the most weight."""
        rows, _, weights = self._factors
        count = min(np.count_nonzero(weights), RELATION_FEATURES)
        heaviest = np.argsort(-weights.ravel(), kind="stable")[:count]
        a, b = np.unravel_index(heaviest, weights.shape)
        return _products(rows[a], rows[b])

    def _joined(self, sums: Array) -> Array:
        """One pair may change among many, so the largest counts."""
        return np.asarray(np.square(sums, out=sums).max(axis=0, initial=0))

    def _axes(self) -> list[Axis]:
        """Only the likeliest products are searched, at the weights that they have among
        all.
        """
        rows, owners, weights = self._factors
        a, b = np.nonzero(weights)
        if len(a) > RELATION_AXES:
            scores = _product_scores(rows)[a, b] + 2 * np.log(weights[a, b])
            likeliest = np.argsort(-scores, kind="stable")[:RELATION_AXES]
            a, b = a[likeliest], b[likeliest]
        products = _products(rows[a], rows[b])
        return [
            Axis(y, float(weights[i, j]), (int(owners[i]), int(owners[j])))
            for y, i, j in zip(products, a, b)
        ]


def _principal(rows: Array, waves: Array | None) -> tuple[Array, Array]:
    """Centred features less their regression on the waves, from the strongest on; and
    each one's share of the sum of their deviations.
    """
    total = np.einsum("it,it->", rows, rows)
    if waves is not None and waves.size:
        waves = waves - waves.mean(axis=0)
        basis = inverse_root(waves.T @ waves, 1e-9) @ waves.T
        rows = rows - rows @ basis.T @ basis
    squares = np.einsum("it,it->i", rows, rows)
    order = np.argsort(-squares, kind="stable")
    order = order[squares[order] > _NOTHING * total]
    sizes = np.sqrt(squares[order])
    return rows[order], sizes / (sizes.sum() or 1)


def _unit(rows: Array) -> Array:
    """Centred rows with the variance 1; or 0, if they hardly vary."""
    deviations = np.sqrt(np.einsum("it,it->i", rows, rows) / rows.shape[1])[:, None]
    return np.asarray(rows / np.where(deviations > 1e-100, deviations, np.inf))


def _products(a: Array, b: Array) -> Array:
    """Of rows with the variance 1. They are bounded, since their tails are heavy."""
    products = np.tanh(a * b / PRODUCT_BOUND)
    return _unit(products - products.mean(axis=1, keepdims=True))


def _slowest(rows: Array, count: int) -> Array:
    """The sums of uncorrelated rows with the most power in the lowest cosines.

    A step in all of them gathers there. The choice favours no pattern among those
    cosines, so by chance it gives what looks like autocorrelation.
    """
    if not len(rows):
        return rows
    m = min(FEWEST_STEP_COSINES, rows.shape[1])
    directions = np.linalg.svd(cosine_transform(rows, m), full_matrices=False)[0]
    return _unit(directions.T[:count] @ rows)


def _product_scores(rows: Array) -> Array:
    """For the product of each two rows, about the largest squared z-score of a step;
    shape (count, count). The noise comes from neighbouring pieces of the series.
    """
    n = rows.shape[1]
    size = math.ceil(n / RELATION_PIECES)
    pieces, mean = chunks(n, size), rows @ rows.T / n
    running, largest, noise, last = (np.zeros_like(mean) for _ in range(4))
    for piece in pieces:
        part = rows[:, piece] @ rows[:, piece].T - mean * (piece.stop - piece.start)
        running += part
        noise += np.square(part - last)
        variance, last = max(piece.stop * (1 - piece.stop / n), size), part
        np.maximum(largest, np.square(running) / variance, out=largest)
    return np.asarray(largest / (noise / (2 * n) + _NOTHING))
