"""A statistic as a sum over units, each of which holds any number of rows."""

from .._runtime import Array, lazy
from ._base import Statistic
from ._rare_events import RareEvents

# Up to this many units the core is summed over them once, and a draw costs their
# square. With more, that matrix would take longer than weighting the rows themselves.
_MOST_TO_SUM = 2000
_NO_ORDERS = "Units can be weighted, but not reordered."


class ByUnits(Statistic):
    """``n_samples`` counts units, and a weight applies to all the rows of one."""

    def __init__(self, statistic: Statistic, units: Array) -> None:
        # The two rows of a pair share a unit, and the statistic has one row for both.
        self._statistic, self._units = statistic, units[: statistic.n_samples]
        self.n_samples, self.noise = int(self._units.max()) + 1, statistic.noise

    def _observed(self) -> float:
        return self._statistic.observed

    @lazy
    def _products(self) -> Array:
        return self._statistic.unit_products(self._units)

    def _weighted(self, weights: Array) -> Array:
        if self.n_samples > _MOST_TO_SUM:
            return self._statistic.weighted(weights[:, self._units])
        # What the products leave out belongs to no unit, so every draw keeps it.
        rest = self.observed - self._products.sum()
        return rest + ((weights @ self._products) * weights).sum(axis=1)

    def at_orders(self, orders: Array) -> Array:
        raise ValueError(_NO_ORDERS)

    def rare_events(
        self, units: Array | None = None, *, is_serial: bool = True
    ) -> RareEvents | None:
        return self._statistic.rare_events(self._units, is_serial=is_serial)

    def effective_rows(self, null_mean: float) -> float:
        return self._statistic.effective_rows(null_mean)


class UnitSums(Statistic):
    """The squared norm of a sum over units, given the inner products of its terms."""

    def __init__(self, products: Array) -> None:
        self.n_samples, self._products = len(products), products

    def _observed(self) -> float:
        return float(self._products.sum())

    def _weighted(self, weights: Array) -> Array:
        return ((weights @ self._products) * weights).sum(axis=1)

    def at_orders(self, orders: Array) -> Array:
        raise ValueError(_NO_ORDERS)

    def effective_rows(self, null_mean: float) -> float:
        return self.n_samples
