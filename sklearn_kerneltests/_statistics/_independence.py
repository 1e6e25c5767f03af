"""n times HSIC, of two centred Grams."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._grams import (
    ColumnGrams,
    Gram,
    block_sums,
    inner,
    ranked_shifts,
    reordered_inner,
    shifted_inner,
    spaced_inner,
)
from .._runtime import Array, lazy
from ._base import Projections, Statistic, capped_rows
from ._centring import centring_effect, created_by_centring
from ._rare_events import NEARLY_GAUSSIAN, Margin, coincidence_skewness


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

    def unit_products(self, units: Array) -> Array:
        return block_sums(self._core, units) / self.n_samples


class Independence(SumOfCore):
    """``(fixed * moving).sum() / n``."""

    has_fast_shifts = True

    def __init__(self, fixed: Gram, moving: Gram) -> None:
        self.n_samples, self._fixed, self._moving = fixed.n, fixed, moving

    @property
    def grams(self) -> tuple[Gram, Gram]:
        return self._fixed, self._moving

    @lazy
    def _diagonals(self) -> list[Array]:
        return [gram.diagonal() for gram in self.grams]

    def at_lag(self, lag: int) -> "Independence":
        order = (np.arange(self.n_samples) + lag) % self.n_samples
        return self.in_order(order) if lag else self

    def in_order(self, order: Array) -> "Independence":
        """The statistic with the moving variable's rows in this order."""
        return Independence(self._fixed, self._moving.take(order))

    def _make_core(self) -> Gram:
        return self._fixed * self._moving

    def _observed(self) -> float:
        return inner(self._fixed, self._moving) / self.n_samples

    def at_orders(self, orders: Array) -> Array:
        values = reordered_inner(self._fixed, self._moving, orders[:, 0])
        return values / self.n_samples

    def _margins(self) -> list[Margin]:
        return [Margin(gram) for gram in self.grams]

    def marginal_cosines(self, m: int) -> list[Array]:
        grams = [self._fixed, self._moving] if len(self.segments) == 1 else []
        return [gram.cosines(m, self.segments)[0] for gram in grams]

    def _shifts(self) -> Array:
        return shifted_inner(self._fixed, self._moving) / self.n_samples

    def ranked_shifts(self) -> Array:
        """``shifts``, with fewer digits for the draws far from the observed value."""
        # A subclass has shifts of its own. And with rare events, draws tie.
        if type(self) is not Independence or self.skewness > NEARLY_GAUSSIAN:
            return self.shifts()
        return ranked_shifts(self._fixed, self._moving) / self.n_samples

    def spaced_shifts(self, count: int) -> Array:
        """The value at ``count`` evenly spaced shifts, of which the first is 0."""
        return spaced_inner(self._fixed, self._moving, count) / self.n_samples

    @lazy
    def skewness(self) -> Any:  # type: ignore[override]
        return coincidence_skewness(*self._diagonals)

    def effective_rows(self, null_mean: float) -> float:
        n, (a, b) = self.n_samples, self._diagonals
        return capped_rows(n, a.sum() * b.sum() / (n * (n - 1)), null_mean)

    def unit_products(self, units: Array) -> Array:
        sizes_fixed, sizes_moving, pairs = self._unit_sizes(units)
        effects = [
            centring_effect(self._fixed, units, sizes_fixed),
            centring_effect(self._moving, units, sizes_moving),
        ]
        created = created_by_centring(effects) * np.outer(pairs, pairs)
        return super().unit_products(units) - created / self.n_samples

    def _unit_sizes(self, units: Array) -> tuple[Array, Array, Array]:
        """The rows that each unit has in each variable, and in both."""
        sizes = np.bincount(units)
        return sizes, sizes, sizes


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
        return coincidence_skewness(*self.diagonals)

    @lazy
    def diagonals(self) -> list[Array]:
        """Those of the columns' Grams, one a row, and that of the target's."""
        return [self._columns.diagonals(), self._target.diagonal()]

    def effective_rows(self, null_mean: Array) -> Array:
        n, (a, b) = self.n_samples, self.diagonals
        return capped_rows(n, a.sum(axis=1) * b.sum() / (n * (n - 1)), null_mean)
