"""n times HSIC, of two centred Grams."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._grams import ColumnGrams, Gram, inner, reordered_inner, shifted_inner
from .._runtime import Array, lazy
from ._base import Projections, Statistic


class SumOfCore(Statistic):
    """``core.sum() / n``, for a core that is degenerate under the null."""

    @abstractmethod
    def _make_core(self) -> Gram: ...

    @lazy
    def _core(self) -> Gram:
        return self._make_core()

    def _weighted(self, weights: Array) -> Array:
        return self._core.stored.quadratic(weights) / self.n_samples

    def cosines(self, m: int) -> Projections:
        products = self._core.cosines(m, self.segments)[0] / self.n_samples
        return Projections(products, products)


class Independence(SumOfCore):
    """``(fixed * moving).sum() / n``."""

    has_fast_shifts = True

    def __init__(self, fixed: Gram, moving: Gram) -> None:
        self.n_samples, self._fixed, self._moving = fixed.n, fixed, moving

    def at_lag(self, lag: int) -> "Independence":
        order = (np.arange(self.n_samples) + lag) % self.n_samples
        return Independence(self._fixed, self._moving.take(order)) if lag else self

    def _make_core(self) -> Gram:
        return self._fixed * self._moving

    def _observed(self) -> float:
        return inner(self._fixed, self._moving) / self.n_samples

    def at_orders(self, orders: Array) -> Array:
        values = reordered_inner(self._fixed, self._moving, orders[:, 0])
        return values / self.n_samples

    def marginal_cosines(self, m: int) -> list[Array]:
        grams = [self._fixed, self._moving] if len(self.segments) == 1 else []
        return [gram.cosines(m, self.segments)[0] for gram in grams]

    def _shifts(self) -> Array:
        return shifted_inner(self._fixed, self._moving) / self.n_samples

    @property
    def skewness(self) -> Any:
        return _coincidence_skewness(self._fixed.diagonal(), self._moving.diagonal())


def independence(grams: Sequence[Gram]) -> Independence:
    """HSIC of a pair of centred Grams."""
    return Independence(*grams)


class ColumnIndependence(Statistic):
    """``Independence`` of many columns with one target: values have a last axis."""

    has_fast_shifts = True

    def __init__(self, columns: ColumnGrams, target: Gram) -> None:
        self.n_samples, self._columns, self._target = target.n, columns, target
        #: The rounding error of a value, relative to the largest of its column.
        self.precision = columns.precision

    def _observed(self) -> Array:
        return self.at_orders(np.arange(self.n_samples)[None, None])[0]

    def at_orders(self, orders: Array) -> Array:
        values = self._columns.reordered_inner(self._target, orders[:, 0])
        return values / self.n_samples

    def _shifts(self) -> Array:
        return self._columns.shifted_inner(self._target) / self.n_samples

    @property
    def skewness(self) -> Any:
        return _coincidence_skewness(self._columns.diagonals(), self._target.diagonal())


def _coincidence_skewness(*diagonals: Array) -> Any:
    """For two binary variables, the skewness of the count of their coincidences.

    In general, it is large when a few rows carry most of both Grams' traces.
    """
    squared: Any = 1 / diagonals[0].shape[-1]
    for diagonal in map(np.abs, diagonals):
        mean = diagonal.mean(axis=-1, keepdims=True)
        squared = squared * (diagonal / np.where(mean > 0, mean, 1)).var(axis=-1)
    return np.sqrt(squared)
