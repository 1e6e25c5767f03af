"""n times HSIC, of what regressions on the same columns left of two variables."""

from collections.abc import Sequence

import numpy as np

from .._grams import Gram
from .._runtime import Array
from ._base import Projections
from ._independence import Independence

_NO_REORDERING = (
    "A conditional test cannot shift or permute rows: the spread of x and of y may "
    "both depend on the given columns, which reordering would undo, and so raise false "
    "alarms. Use null='auto', which is the rotation null."
)


class ResidualIndependence(Independence):
    """The sum varies ``inflation`` times as much as its terms show, so every null is
    widened by that much.
    """

    def __init__(self, fixed: Gram, moving: Gram, inflation: float) -> None:
        super().__init__(fixed, moving)
        self._inflation = inflation

    @staticmethod
    def of(grams: Sequence[Gram], inflation: float) -> "ResidualIndependence":
        return ResidualIndependence(grams[0], grams[1], inflation)

    def cosines(self, m: int) -> Projections:
        scale = np.append(1, np.full(m - 1, np.sqrt(self._inflation)))
        products = super().cosines(m).products * np.outer(scale, scale)
        terms = self._diagonals[0] * self._diagonals[1]
        return Projections(products, products, floor=self._inflation * terms.mean())

    def _weighted(self, weights: Array) -> Array:
        return super()._weighted(weights) * self._inflation

    def unit_products(self, units: Array) -> Array:
        """The excess is a likeness between units that no flip may take away."""
        products = super().unit_products(units)
        # The products allow for the loss of the overall mean already.
        excess = max(self._inflation - 1 - 1 / self.n_samples, 0) * products.trace()
        between = 1 - np.eye(len(products))
        return products - excess * between / max(between.sum(), 1)

    def at_orders(self, orders: Array) -> Array:
        raise ValueError(_NO_REORDERING)

    def _shifts(self) -> Array:
        raise ValueError(_NO_REORDERING)

    def spaced_shifts(self, count: int) -> Array:
        raise ValueError(_NO_REORDERING)
