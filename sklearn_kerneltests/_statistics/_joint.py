"""Statistics for the mutual independence of any number of variables."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import permutations
from operator import mul

import numpy as np

from .._grams import Gram, cosine_basis, inner
from .._runtime import Array, map_batches, require_installed_memory
from ._base import Projections, capped_rows
from ._centring import centring_effect, created_by_centring
from ._independence import Independence, SumOfCore
from ._rare_events import Margin

# Each factor adds a level of recursion, so longer products are made as a tree.
_LONGEST_CHAIN = 100


def product(grams: Sequence[Gram]) -> Gram:
    """The Gram of several variables taken together."""
    if len(grams) <= _LONGEST_CHAIN:
        return reduce(mul, grams)
    return product(grams[::2]) * product(grams[1::2])


class _Joint(SumOfCore):
    """The first variable stays, and each of the others moves on its own."""

    def __init__(self, grams: Sequence[Gram]) -> None:
        self.n_samples, self.n_moving, self._grams = grams[0].n, len(grams) - 1, grams

    def _make_core(self) -> Gram:
        return product(self._grams)

    def _observed(self) -> float:
        return self._value(None)

    def at_orders(self, orders: Array) -> Array:
        return np.array(list(map_batches(self._value, list(orders), label="draws")))

    def _total(self, orders: Array | None) -> float:
        """The sum of the product of the Grams, over n."""
        first, *rest = self._grams
        if orders is not None:
            rest = [gram.take(order) for gram, order in zip(rest, orders)]
        half = len(rest) // 2
        left, right = product([first, *rest[:half]]), product(rest[half:])
        return inner(left, right) / self.n_samples

    def _unit_products(
        self, units: Array, centred: Sequence[Gram], offsets: Array | None = None
    ) -> Array:
        """Those of the plain product, without what centring alone creates."""
        sizes = np.bincount(units)
        effects = [centring_effect(gram, units, sizes) for gram in centred]
        created = created_by_centring(effects, offsets) * np.outer(sizes, sizes)
        return super().unit_products(units) - created / self.n_samples

    def _mean_total(self, grand_means: Array) -> float:
        """The mean of ``_total`` over permutations, given each Gram's mean entry."""
        n = self.n_samples
        on = np.array([gram.diagonal().mean() for gram in self._grams])
        off = (n * grand_means - on) / (n - 1)
        return on.prod() + (n - 1) * off.prod()

    @abstractmethod
    def _value(self, orders: Array | None) -> float: ...


class JointLancaster(_Joint):
    """The squared norm of the joint central moment, from centred Grams."""

    def _value(self, orders: Array | None) -> float:
        return self._total(orders)

    def _margins(self) -> list[Margin]:
        return [Margin(gram) for gram in self._grams]

    def unit_products(self, units: Array) -> Array:
        return self._unit_products(units, self._grams)

    def effective_rows(self, null_mean: float) -> float:
        mean = self._mean_total(np.zeros(len(self._grams)))
        return capped_rows(self.n_samples, mean, null_mean)


class JointIndependence(_Joint):
    """dHSIC: the squared distance of the joint embedding from the marginals' product.

    Its core is the Gram of the part of the joint feature that is degenerate under the
    null: prod(phi) - sum_i phi_i prod(mu_others) + (d - 1) prod(mu).
    """

    def __init__(self, grams: Sequence[Gram]) -> None:
        super().__init__(grams)
        self._means = np.array([gram.means for gram in grams])
        self._grand = self._means.mean(axis=1)
        diagonals = np.prod([gram.diagonal() for gram in grams], axis=0)
        self.noise = 1e-12 * float(np.abs(diagonals).sum())

    def _value(self, orders: Array | None) -> float:
        means = self._means.copy()
        if orders is not None:
            means[1:] = np.take_along_axis(means[1:], orders, axis=1)
        cross = means.prod(axis=0).sum()
        return self._total(orders) - 2 * cross + self.n_samples * self._grand.prod()

    def _margins(self) -> list[Margin]:
        return [
            Margin(gram.centre(), offset=offset)
            for gram, offset in zip(self._grams, self._grand)
        ]

    def _weighted(self, weights: Array) -> Array:
        rest = self._beyond_product(weights.T, lambda a, b: np.einsum("ij,ij->j", a, b))
        return super()._weighted(weights) + rest / self.n_samples

    def cosines(self, m: int) -> Projections:
        rest = self._beyond_product(
            cosine_basis(self.n_samples, m), lambda a, b: a.T @ b
        )
        products = super().cosines(m).products + (rest + rest.T) / (2 * self.n_samples)
        return Projections(products, products)

    def unit_products(self, units: Array) -> Array:
        count = int(units.max()) + 1
        require_installed_memory(
            3 * 8 * self.n_samples * count,
            f"A joint test of {self.n_samples:,} rows in {count:,} units",
            "Use fewer rows, or measure='lancaster'",
        )
        members = np.equal.outer(units, range(count)) * 1.0
        rest = self._beyond_product(members, lambda a, b: a.T @ b)
        centred = [gram.centre() for gram in self._grams]
        plain = self._unit_products(units, centred, self._grand)
        return plain + (rest + rest.T) / (2 * self.n_samples)

    def effective_rows(self, null_mean: float) -> float:
        n = self.n_samples
        mean = self._mean_total(self._grand) - n * self._grand.prod()
        return capped_rows(n, mean, null_mean)

    def _beyond_product(self, w: Array, pair: Callable[[Array, Array], Array]) -> Array:
        """``pair(w, H @ w)`` up to symmetry, for the core H less the plain product."""
        means, grand, d = self._means, self._grand, len(self._grams)

        def others(values: Array, *left_out: int) -> Array:
            return np.delete(values, left_out, axis=0).prod(axis=0)

        sums, ones = (means @ w)[:, None], w.sum(axis=0, keepdims=True)
        with_constant = 2 * means.prod(axis=0) @ w + (d - 1) * grand.prod() * ones
        total = sum(
            others(grand, i, j) * pair(sums[i], sums[j])
            for i, j in permutations(range(d), 2)
        )
        for i, gram in enumerate(self._grams):
            scale = others(grand, i) - 2 * others(means, i)
            total = total + pair(w * scale[:, None], gram.stored.dot(w))
            with_constant -= 2 * others(grand, i) * sums[i]
        return total + (d - 1) * pair(with_constant, ones)


def pair_against_third(
    grams: Sequence[Gram], i: int, to_centre: Sequence[int] = ()
) -> Independence:
    """HSIC of variable i with the other two's product.

    Gram i must be centred already, or listed in ``to_centre``.
    """
    grams = [gram.centre() if j in to_centre else gram for j, gram in enumerate(grams)]
    K, L = (gram for j, gram in enumerate(grams) if j != i)
    return Independence((K * L).centre(), grams[i])
