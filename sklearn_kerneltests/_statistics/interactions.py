"""Statistics of three or more variables: joint independence, and interactions.

They follow Sejdinovic, Gretton and Bergsma (2013), "A kernel test for three-variable
interactions". Lancaster's and the three-way statistic are ``HSIC`` of one variable with
a pair. The joint tests move every variable but the first, each on its own. Streitberg's
is the only statistic that is no sum over the rows.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from .._features.gram import Gram
from .._features.products import Contractions, inner, is_quick
from .._time.spectrum import CosineProducts
from .._utils.arrays import IN_CACHE, Array, chunks, lazy
from .._utils.fourier import cosine_basis
from .._utils.parallel import map_batches, require_installed_memory, sum_batches
from .base import Statistic, rolled
from .hsic import HSIC, hsic_statistic
from .products import SumOfProducts, entrywise_product, halves


class JointLancaster(SumOfProducts):
    """The joint central moment of centred Grams, in which each variable but the first
    moves on its own.
    """

    def __init__(self, grams: Sequence[Gram]) -> None:
        super().__init__(grams)
        self.n_moving = len(grams) - 1

    def at_orders(self, orders: Array) -> Array:
        return np.array(list(map_batches(self._value, list(orders), label="draws")))

    def _value(self, orders: Array) -> float:
        """Return the value of one draw, for orders of shape (n_moving, n)."""
        moved = [gram.take(order) for gram, order in zip(self.grams[1:], orders)]
        product = inner(*halves([self.grams[0], *moved]))
        return product / self.n_samples + self._rest(orders)

    def _rest(self, orders: Array) -> float:
        """Return the terms of a draw other than the sum of the Grams' product. There
        are none for centred Grams.
        """
        return 0.0

    def at_offsets(self, offsets: Array) -> Array:
        """Return the value at each draw of shifts. Products of a few features are
        quick. Otherwise the Grams are read once for all the draws, a band of diagonals
        at a time.
        """
        n, are_cut = self.n_samples, any(gram.n_components for gram in self.grams)
        if are_cut or all(map(is_quick, halves(self.grams))):
            values = map_batches(self._shifted, list(offsets), label="draws")
            return np.array(list(values))
        bands = chunks(n // 2 + 1, max(IN_CACHE / n, 8))  # Each stays in the cache.
        totals = sum_batches(_shifted_band, bands, self.grams, offsets, label="draws")
        return totals / n + [self._rest(rolled(own, n)) for own in offsets]

    def _shifted(self, offsets: Array) -> float:
        return self._value(rolled(offsets, self.n_samples))


def _shifted_band(band: slice, grams: Sequence[Gram], offsets: Array) -> Array:
    """Return the sum of the Grams' product over some circular diagonals, for each draw.

    A shift slides a Gram along its diagonals. So one that is written out twice holds
    every shift as a slice, and no entry is gathered or evaluated again for a draw.
    """
    n, gaps = grams[0].n, np.arange(band.start, band.stop)
    # Diagonals d and n - d mirror each other, so only the first half is read.
    counts = np.where(2 * gaps % n, 2.0, 1.0)
    first, *others = (np.ascontiguousarray(g.diagonals(band).T) for g in grams)
    first, others = first * counts, [np.vstack([own, own]) for own in others]
    totals = np.empty(len(offsets))
    for k, starts in enumerate(offsets.tolist()):
        product = first.copy()
        for twice, start in zip(others, starts):
            product *= twice[start : start + n]
        totals[k] = product.sum()
    return totals


class JointHSIC(JointLancaster):
    """n times dHSIC (Pfister, Buehlmann, Schoelkopf and Peters, 2018), for d Grams that
    are not centred:

        sum_st prod_i K_i[s, t] / n - 2 sum_t prod_i mean_s K_i[s, t]
        + n prod_i mean(K_i)

    Its core is the Gram of the part of the joint feature that is degenerate under the
    null: prod(phi) - sum_i phi_i prod(mu_others) + (d - 1) prod(mu). That is held as
    the plain product of the Grams, and a remainder R.
    """

    def __init__(self, grams: Sequence[Gram]) -> None:
        super().__init__(grams)
        self._means = np.array([gram.means for gram in grams])
        self.offsets, self._core = self._means.mean(axis=1), entrywise_product(grams)
        diagonals = np.prod([gram.diagonal() for gram in grams], axis=0)
        self.noise = 1e-12 * float(np.abs(diagonals).sum())

    @lazy
    def margins(self) -> Sequence[Gram]:
        return [gram.centre() for gram in self.grams]

    def _observed(self) -> float:
        return super()._observed() + self._rest(np.arange(self.n_samples)[None])

    def _rest(self, orders: Array) -> float:
        """Return the second and third terms of n dHSIC, for orders of shape
        (n_moving, n).
        """
        moved = np.take_along_axis(self._means[1:], orders, axis=1)
        cross = moved.prod(axis=0) @ self._means[0]
        return self.n_samples * self.offsets.prod() - 2 * cross

    def _weighted(self, weights: Array) -> Array:
        rest = np.einsum("kt,tk->k", weights, self._remainder_times(weights.T))
        # Each is a squared norm. If only one variable varies, the two parts cancel, and
        # the errors of its factor would put every draw below the observed 0.
        return np.maximum(super()._weighted(weights) + rest, 0)

    def cosines(self, m: int) -> CosineProducts:
        basis = cosine_basis(self.n_samples, m)
        products = super().cosines(m).products + self._remainder_on(basis)
        return CosineProducts(products, products)

    def unit_products(self, units: Array) -> Array:
        count = int(units.max()) + 1
        require_installed_memory(
            3 * 8 * self.n_samples * count,
            f"A joint test of {self.n_samples:,} rows in {count:,} units",
            "Use fewer rows, or measure='lancaster'",
        )
        members = np.equal.outer(units, range(count)) * 1.0
        return super().unit_products(units) + self._remainder_on(members)

    def _remainder_on(self, basis: Array) -> Array:
        """Return B' R B / n, for a basis B of shape (n, k)."""
        products = basis.T @ self._remainder_times(basis)
        return (products + products.T) / 2

    def _remainder_times(self, w: Array) -> Array:
        """Return Q w / n for weights w of shape (n, k), where R is the symmetric part
        of Q.

        With m_i the row means of K_i, g_i their mean, and a minus sign for the product
        over all the variables but those named, Q[s, t] is

            sum_i K_i[s, t] (g_-i - 2 m_-i[s]) + sum_(i != j) g_-ij m_i[s] m_j[t]
            + (d - 1) (2 prod_i m_i[s] - 2 sum_i g_-i m_i[s] + (d - 1) prod_i g_i)
        """
        means, grand, d = self._means, self.offsets, len(self.grams)

        def others(values: Array, *left_out: int) -> Array:
            return np.delete(values, left_out, axis=0).prod(axis=0)

        between = [[others(grand, i, j) * (i != j) for j in range(d)] for i in range(d)]
        total = means.T @ (between @ (means @ w))
        constant = 2 * means.prod(axis=0) + (d - 1) * grand.prod()
        for i, gram in enumerate(self.grams):
            scale = others(grand, i) - 2 * others(means, i)
            total += scale[:, None] * gram.stored.dot(w)
            constant -= 2 * others(grand, i) * means[i]
        return (total + (d - 1) * np.outer(constant, w.sum(axis=0))) / self.n_samples


def pair_against_third(
    grams: Sequence[Gram], i: int, to_centre: Sequence[int] = ()
) -> HSIC:
    """Return HSIC of variable i with the other two: (centre(K * L) * M).sum() / n.

    Gram i, which is M, must be centred already or listed in ``to_centre``. With all
    three centred this is Lancaster's statistic.
    """
    grams = [gram.centre() if j in to_centre else gram for j, gram in enumerate(grams)]
    K, L = (gram for j, gram in enumerate(grams) if j != i)
    return HSIC((K * L).centre(), grams[i])


def streitberg_bytes(n: int, n_variables: int) -> int:
    """Return the bytes that one draw of Streitberg's statistic takes if no variable has
    a low rank. It keeps about 16 matrices for four variables, and 64 for five.
    """
    return 8 * n * n * 4 ** (n_variables - 2) * (n_variables > 3)


def streitberg_statistic(grams: Sequence[Gram], moving: Sequence[int]) -> Statistic:
    """Return Streitberg's statistic of up to five centred Grams, of which those in
    ``moving`` move together. For two it is HSIC, and for three it is Lancaster's.
    """
    if len(grams) > 3:
        return _Streitberg(grams, moving)
    return pair_against_third(grams, moving[0]) if grams[2:] else hsic_statistic(grams)


class _Streitberg(Statistic):
    """n times the squared norm of the joint cumulant (Streitberg, 1990), of four or
    five variables. Centring removes every partition with a block of one, which leaves

        kappa = mu_all - sum_{A | B} mu_A (x) mu_B

    over the splits into a pair A and the rest B, where mu_S is the joint moment of S.
    """

    def __init__(self, grams: Sequence[Gram], moving: Sequence[int]) -> None:
        self.n_samples, self._grams, self._moving = grams[0].n, grams, moving
        everyone = range(len(grams))
        fixed = entrywise_product([grams[i] for i in everyone if i not in moving])
        self._moment = HSIC(fixed, entrywise_product([grams[i] for i in moving]))
        splits = [
            (pair, tuple(i for i in everyone if i not in pair))
            for pair in combinations(everyone, 2)
        ]
        # Among four, a pair and the other pair are the same split.
        self._splits = [(a, b) for a, b in splits if len(b) > 2 or a < b]
        self._cycles = [
            [tuple(i for i in x if i in y) for x, y in ((a, c), (a, d), (b, d), (b, c))]
            for (a, b), (c, d) in combinations(self._splits, 2)
        ]

    def _observed(self) -> float:
        return self._moment.observed + self._beyond_moment(np.arange(self.n_samples))

    def at_orders(self, orders: Array) -> Array:
        return self._moment.at_orders(orders) + self._rest(orders)

    @lazy
    def _moment_shifts(self) -> Array:
        return self._moment.shifts()

    def at_offsets(self, offsets: Array) -> Array:
        rest = self._rest(rolled(offsets, self.n_samples))
        return self._moment_shifts[offsets[:, 0]] + rest

    @property
    def skewness(self) -> float:
        return self._moment.skewness

    def effective_rows(self, null_mean: float) -> float:
        """Return the effective sample size. The cumulant has no formula for its mean
        over permutations, so this compares shifts with permutations for its leading
        term: HSIC of the two blocks.
        """
        leading = hsic_statistic([gram.centre() for gram in self._moment.grams])
        return leading.effective_rows(leading.shifts()[1:].mean())

    def _rest(self, orders: Array) -> Array:
        """Return ``_beyond_moment`` for each draw's order."""
        values = map_batches(self._beyond_moment, list(orders[:, 0]), label="draws")
        return np.array(list(values))

    def _beyond_moment(self, order: Array) -> float:
        """Return n (|kappa|^2 - |mu_all|^2), with the moving variables in this
        order.
        """
        grams = enumerate(self._grams)
        moved = [gram.take(order) if i in self._moving else gram for i, gram in grams]
        sums = Contractions(moved)
        rows = [(sums.row_sums(a), sums.row_sums(b)) for a, b in self._splits]
        with_moment = sum(a @ b for a, b in rows)
        among = sum(a.sum() * b.sum() for a, b in rows)
        among += 2 * sum(sums.cycle(*cycle) for cycle in self._cycles)
        return float(among / self.n_samples - 2 * with_moment) / self.n_samples**2
