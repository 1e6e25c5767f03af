"""Statistics of three or more variables: joint independence, and interactions."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import combinations, permutations
from operator import mul

import numpy as np

from .._features.gram import Gram
from .._features.products import Contractions, inner
from .._time.spectrum import CosineProducts
from .._utils.arrays import Array, lazy
from .._utils.fourier import cosine_basis
from .._utils.parallel import map_batches, require_installed_memory
from .base import Statistic, capped_rows, rolled
from .grouped import centring_effect, created_by_centring
from .hsic import HSIC, DegenerateVStatistic
from .rare_events import Margin

# Each factor adds a level of recursion, so longer products are made as a tree.
_LONGEST_CHAIN = 100


def entrywise_product(grams: Sequence[Gram]) -> Gram:
    """The Gram of several variables taken together."""
    if len(grams) <= _LONGEST_CHAIN:
        return reduce(mul, grams)
    return entrywise_product(grams[::2]) * entrywise_product(grams[1::2])


class _Joint(DegenerateVStatistic):
    """The first variable stays, and each of the others moves on its own."""

    def __init__(self, grams: Sequence[Gram]) -> None:
        self.n_samples, self.n_moving, self._grams = grams[0].n, len(grams) - 1, grams

    def _make_core(self) -> Gram:
        return entrywise_product(self._grams)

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
        left = entrywise_product([first, *rest[:half]])
        right = entrywise_product(rest[half:])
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
        """The mean of ``_total`` over permutations: prod_i on_i + (n - 1) prod_i off_i,
        for the mean entries of each Gram on and off its diagonal.
        """
        n = self.n_samples
        on = np.array([gram.diagonal().mean() for gram in self._grams])
        off = (n * grand_means - on) / (n - 1)
        return on.prod() + (n - 1) * off.prod()

    @abstractmethod
    def _value(self, orders: Array | None) -> float: ...


class JointLancaster(_Joint):
    """sum_st prod_i K_i[s, t] / n for centred Grams: n times the squared norm of the
    joint central moment (Sejdinovic, Gretton and Bergsma, 2013).
    """

    def _value(self, orders: Array | None) -> float:
        return self._total(orders)

    def _margins(self) -> list[Margin]:
        return [Margin(gram) for gram in self._grams]

    def unit_products(self, units: Array) -> Array:
        return self._unit_products(units, self._grams)

    def effective_rows(self, null_mean: float) -> float:
        mean = self._mean_total(np.zeros(len(self._grams)))
        return capped_rows(self.n_samples, mean, null_mean)


class JointHSIC(_Joint):
    """n times dHSIC (Pfister, Buehlmann, Schoelkopf and Peters, 2018), for d Grams:

        sum_st prod_i K_i[s, t] / n - 2 sum_t prod_i mean_s K_i[s, t]
        + n prod_i mean(K_i)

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

    def cosines(self, m: int) -> CosineProducts:
        rest = self._beyond_product(
            cosine_basis(self.n_samples, m), lambda a, b: a.T @ b
        )
        products = super().cosines(m).products + (rest + rest.T) / (2 * self.n_samples)
        return CosineProducts(products, products)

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
        """``pair(w, R @ w)`` up to symmetry, for weights w of shape (n, k). R is the
        core less the plain product of the Grams, expanded term by term.
        """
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
) -> HSIC:
    """HSIC of variable i with the other two: (centre(K * L) * M).sum() / n.

    Gram i, which is M, must be centred already or listed in ``to_centre``. With all
    three centred this is Lancaster's statistic.
    """
    grams = [gram.centre() if j in to_centre else gram for j, gram in enumerate(grams)]
    K, L = (gram for j, gram in enumerate(grams) if j != i)
    return HSIC((K * L).centre(), grams[i])


# The n by n matrices that one draw keeps, if no variable has a low rank.
_MATRICES = {4: 16, 5: 64}


def streitberg_bytes(n: int, n_variables: int) -> int:
    return 8 * n * n * _MATRICES.get(n_variables, 0)


class Streitberg(Statistic):
    """n times the squared norm of the joint cumulant (Streitberg, 1990).

    It takes up to five centred Grams, of which those in ``moving`` move together.
    Centring removes every partition with a block of one, which leaves

        kappa = mu_all - sum_{A | B} mu_A (x) mu_B

    over the splits into a pair A and the rest B, where mu_S is the joint moment of S.
    """

    def __init__(self, grams: Sequence[Gram], moving: Sequence[int]) -> None:
        self.n_samples, self._grams, self._moving = grams[0].n, grams, moving
        everyone = range(len(grams))
        fixed = entrywise_product([grams[i] for i in everyone if i not in moving])
        if len(moving) == 1:  # Same value; the tail's skewness is then Lancaster's.
            fixed = fixed.centre()
        self._moment = HSIC(fixed, entrywise_product([grams[i] for i in moving]))
        splits = [
            (pair, tuple(i for i in everyone if i not in pair))
            for pair in combinations(everyone, 2)
        ]
        self._splits = [s for s in splits if len(s[1]) > 2 or s[1][1:] and s[0] < s[1]]
        self._cycles = [
            [tuple(i for i in x if i in y) for x, y in ((a, c), (a, d), (b, d), (b, c))]
            for (a, b), (c, d) in combinations(self._splits, 2)
        ]
        self.has_fast_shifts = not self._splits

    def _observed(self) -> float:
        return self._moment.observed + self._beyond_moment(np.arange(self.n_samples))

    def at_orders(self, orders: Array) -> Array:
        return self._moment.at_orders(orders) + self._rest(orders)

    @lazy
    def _moment_shifts(self) -> Array:
        return self._moment.shifts()

    def _shifts(self) -> Array:
        moments = self._moment_shifts  # Once, before the batches that share it.
        return super()._shifts() if self._splits else moments

    def at_offsets(self, offsets: Array) -> Array:
        rest = self._rest(rolled(offsets, self.n_samples))
        return self._moment_shifts[offsets[:, 0]] + rest

    @property
    def skewness(self) -> float:
        return self._moment.skewness

    def _margins(self) -> list[Margin]:
        return [Margin(gram) for gram in self._moment.grams]

    def unit_products(self, units: Array) -> Array:
        if self._splits:
            return super().unit_products(units)
        return self._moment.unit_products(units)

    def effective_rows(self, null_mean: float) -> float:
        if not self._splits:
            return self._moment.effective_rows(null_mean)
        # The cumulant has no formula for its mean over permutations, so this compares
        # shifts with permutations for its leading term: HSIC of the two blocks.
        n, grams = self.n_samples, self._moment.grams
        grand = np.array([gram.means.mean() for gram in grams])
        traces = np.array([gram.diagonal().sum() for gram in grams]) - n * grand
        shifted = self._moment_shifts[1:].mean() - n * grand.prod()
        return capped_rows(n, traces.prod() / (n * (n - 1)), shifted)

    def _rest(self, orders: Array) -> Array:
        values = map_batches(self._beyond_moment, list(orders[:, 0]), label="draws")
        return np.array(list(values))

    def _beyond_moment(self, order: Array) -> float:
        """n (|kappa|^2 - |mu_all|^2), with the moving variables in this order."""
        if not self._splits:
            return 0.0
        sums = Contractions(
            [
                g.take(order) if i in self._moving else g
                for i, g in enumerate(self._grams)
            ]
        )
        rows = [(sums.row_sums(a), sums.row_sums(b)) for a, b in self._splits]
        with_moment = sum(a @ b for a, b in rows)
        among = sum(a.sum() * b.sum() for a, b in rows)
        among += 2 * sum(sums.cycle(*cycle) for cycle in self._cycles)
        return float(among / self.n_samples - 2 * with_moment) / self.n_samples**2
