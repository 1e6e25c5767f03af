"""Streitberg's interaction: the squared norm of the joint cumulant."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from .._grams import Gram, contractions
from .._runtime import Array, lazy, map_batches
from ._base import Statistic, capped_rows, rolled
from ._independence import Independence
from ._joint import product
from ._rare_events import Margin

# The n by n matrices that one draw keeps, if no variable has a low rank. It is a count,
# rounded up.
_MATRICES = {4: 16, 5: 64}


def streitberg_bytes(n: int, n_variables: int) -> int:
    return 8 * n * n * _MATRICES.get(n_variables, 0)


class Streitberg(Statistic):
    """For up to five centred Grams, of which those in ``moving`` move together.

    Centring removes every partition with a block of one. That leaves the joint
    moment, less the product of the moments of each split into a pair and the rest.
    """

    def __init__(self, grams: Sequence[Gram], moving: Sequence[int]) -> None:
        self.n_samples, self._grams, self._moving = grams[0].n, grams, moving
        everyone = range(len(grams))
        fixed = product([grams[i] for i in everyone if i not in moving])
        if len(moving) == 1:  # Same value; the tail's skewness is then Lancaster's.
            fixed = fixed.centre()
        self._moment = Independence(fixed, product([grams[i] for i in moving]))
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
        if not self._splits:
            return 0.0
        sums = contractions(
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
