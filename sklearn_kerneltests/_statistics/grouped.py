"""A statistic as a sum over independent units, and the bias that centring gives it.

Centred features sum to 0, so any two units are slightly negatively correlated. That is
in every Gram, and so a product of Grams shows it as dependence: faintly for one column,
but in most runs when the units differ in many columns. Sign flips must leave it out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._features.gram import Gram
from .._features.products import block_sums
from .._utils.arrays import Array, lazy
from .base import Statistic
from .rare_events import RareEvents

#: With more units the rows are weighted directly, with no correction for centring.
MAX_SUMMED_UNITS = 2000
#: The bias of centring is estimated from few units, so this multiple is taken out.
#: Lower raises false alarms; higher costs power when units differ in many columns.
CENTRING_MARGIN = 1.1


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
        if self.n_samples > MAX_SUMMED_UNITS:
            return self._statistic.weighted(weights[:, self._units])
        # w' P w + (observed - 1' P 1): what the products P leave out is in no unit.
        rest = self.observed - self._products.sum()
        return rest + ((weights @ self._products) * weights).sum(axis=1)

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

    def effective_rows(self, null_mean: float) -> float:
        return self.n_samples


class CentringEffect(NamedTuple):
    """For each two units, the mean entry of their block of a centred Gram; shape
    (n_units, n_units).
    """

    observed: Array
    #: The part of that which is due to centring. It is 0 within a unit.
    expected: Array


def centring_effect(centred: Gram, units: Array, sizes: Array) -> CentringEffect:
    """A unit with the fraction p of the rows pulls the mean towards itself. So between
    units g and h the expected entry is s (sum(p^2) - p_g - p_h) - w / n. Here w is the
    features' variance within units, which is nearly all that a narrow kernel has. Their
    variance s between units is fitted to the sum of the blocks between units.
    """
    sums, fractions = block_sums(centred, units), sizes / sizes.sum()
    entries = np.outer(sizes, sizes)
    pattern = fractions @ fractions - fractions[:, None] - fractions
    np.fill_diagonal(pattern, 0)
    total, n = (pattern * entries).sum(), sizes.sum()
    squares = centred.diagonal().sum() - (sums.diagonal() / np.maximum(sizes, 1)).sum()
    of_rows = (np.eye(len(sizes)) - 1) * squares / max(n - len(sizes), 1) / n
    between = sums.sum() - sums.trace() - (of_rows * entries).sum()
    size = between / total if total else 0.0
    return CentringEffect(sums / np.maximum(entries, 1), size * pattern + of_rows)


def created_by_centring(
    effects: Sequence[CentringEffect], offsets: Array | None = None
) -> Array:
    """What centring adds to the mean entry of each block of a product of Grams:

        CENTRING_MARGIN (prod_i observed_i - prod_i (observed_i - expected_i))

    With ``offsets``, each is added to its Gram's entries, and the terms that have only
    one Gram in them are left out.
    """
    offsets = np.zeros(len(effects)) if offsets is None else offsets
    with_effect = [offset + effect.observed for offset, effect in zip(offsets, effects)]
    without = [whole - effect.expected for whole, effect in zip(with_effect, effects)]
    alone = sum(
        effect.expected * np.delete(offsets, i).prod()
        for i, effect in enumerate(effects)
    )
    return CENTRING_MARGIN * (
        np.prod(with_effect, axis=0) - np.prod(without, axis=0) - alone
    )
