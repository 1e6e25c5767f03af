"""The MMD statistic: sum_g n_g |mu_g - mu|^2."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import null_space

from .._grams import Gram, block_sums, cosine_transform, gram_from_features, pick
from .._runtime import Array, lazy, spans
from ._base import Projections, Statistic, capped_rows
from ._centring import MARGIN, centring_effect
from ._independence import Independence
from ._rare_events import Margin, RareEvents, coincidence_ratio, may_be_sparse


def _rounding(gram: Gram) -> float:
    return 1e-15 * float(np.abs(gram.diagonal()).sum())


def contrasts_of(sizes: Sequence[int]) -> Array:
    """Orthogonal features of the rows' groups, with mean 0 and variance 1."""
    roots = np.sqrt(sizes)
    contrasts = null_space(roots[None]).T * (np.sqrt(sum(sizes)) / roots)
    return np.repeat(contrasts, sizes, axis=1)


class GroupDifference(Independence):
    """For groups of the given sizes, whose rows come one group after the other.

    It is HSIC against contrasts of the groups. Those sum to 0, so the Gram itself
    needs centring only under weights.
    """

    def __init__(self, gram: Gram, sizes: Sequence[int]) -> None:
        self._sizes = np.asarray(sizes)
        self._contrasts = contrasts_of(sizes)
        super().__init__(gram, gram_from_features(self._contrasts))
        self.noise = _rounding(gram)
        # The projections give this for free. On its own it takes a pass over the Gram.
        self._gram_sum: float | None = None

    @property
    def segments(self) -> tuple[int, ...]:
        return tuple(self._sizes.tolist())

    @lazy
    def _centred(self) -> Gram:
        return self._fixed.centre()

    def _make_core(self) -> Gram:
        return self._centred * self._moving

    def _margins(self) -> list[Margin]:
        return [
            Margin(self._centred, sizes=self.segments),
            Margin(self._moving, is_design=True),
        ]

    def rare_events(
        self, units: Array | None = None, *, is_serial: bool = True
    ) -> RareEvents | None:
        if not self._may_be_sparse:
            return None
        return super().rare_events(units, is_serial=is_serial)

    @lazy
    def _may_be_sparse(self) -> bool:
        return may_be_sparse(self._fixed)

    def unit_products(self, units: Array) -> Array:
        # The contrasts are fixed by design, so only the Gram has an effect of centring.
        effect = centring_effect(self._centred, units, np.bincount(units))
        created = MARGIN * effect.expected * block_sums(self._moving, units)
        return (block_sums(self._core, units) - created) / self.n_samples

    def effective_rows(self, null_mean: float) -> float:
        return capped_rows(self.n_samples, self._permutation_mean(), null_mean)

    def _permutation_mean(self) -> float:
        n = self.n_samples
        if self._gram_sum is None:
            self._gram_sum = n * self._fixed.means.sum()
        variance = (self._diagonals[0].sum() - self._gram_sum / n) / (n - 1)
        return (len(self._sizes) - 1) * variance

    def cosines(self, m: int) -> Projections:
        total, each = self._fixed.cosines(m, self.segments)
        between = np.tensordot(1 / self._sizes, each, 1)
        # Without the terms across groups, the spectrum shows with half the noise.
        within = between - each.sum(axis=0) / self.n_samples
        # A group may vary little by chance, as when it misses every rare event. So
        # the null's mean is kept at least at that of permutations.
        self._gram_sum = total[0, 0]
        products = between - total / self.n_samples
        return Projections(products, within, self._permutation_mean())

    def cosines_of_longest(self, m: int) -> Projections:
        """If all groups have one law in time, each contrast of their means varies as
        much as the longest group's slow projections do, or less.
        """
        n, longest = self.n_samples, int(self._sizes.argmax())
        start, length = int(self._sizes[:longest].sum()), int(self._sizes[longest])
        rows = np.arange(start, start + length)
        spectrum = pick(self._fixed, rows).cosines(m, [length])[0] / length
        sums = self._fixed.dot(np.column_stack([*self._contrasts, np.ones(n)])).T
        self._gram_sum = sums[-1].sum()
        cross = cosine_transform(sums[:-1, rows], m).sum(axis=0) / np.sqrt(n * length)
        products = len(self._contrasts) * spectrum
        products[0] = products[:, 0] = cross
        products[0, 0] = np.vdot(self._contrasts, sums[:-1]) / n
        floor = self._permutation_mean()
        if rare := self.rare_events():
            # The longest group cannot show that the others have more than their share.
            floor = max(floor, rare.variance * coincidence_ratio(self._margins()))
        return Projections(products, spectrum, floor)

    @property
    def skewness(self) -> float:
        return 0.0


class PairedDifference(Statistic):
    """The same for two groups of one size, as a sum over the pairs of their rows."""

    paired = True

    def __init__(self, gram: Gram) -> None:
        self.n_samples, self._gram, self.noise = gram.n // 2, gram, _rounding(gram)

    def _observed(self) -> float:
        return float(self._weighted(np.ones((1, self.n_samples)))[0])

    def _weighted(self, weights: Array) -> Array:
        signed = np.hstack([weights, -weights])
        return self._gram.stored.quadratic(signed) / self._gram.n

    def at_orders(self, orders: Array) -> Array:
        raise ValueError(
            "With paired=True the rows cannot be shifted or reordered, as that would "
            "break the pairs. Use null='rotation', 'vb1', 'vb2' or 'permutation' "
            "(which swaps within pairs), or paired=False."
        )

    def cosines(self, m: int) -> Projections:
        total, each = self._gram.cosines(m, [self.n_samples] * 2)
        products = (2 * each.sum(axis=0) - total) / self._gram.n
        return Projections(products, products)

    def unit_products(self, units: Array) -> Array:
        count = int(units.max()) + 1
        sums = block_sums(self._gram, np.append(units, units + count))
        signs = np.array([1, -1])
        blocks = sums.reshape(2, count, 2, count)
        return np.einsum("a,agbh,b->gh", signs, blocks, signs) / self._gram.n

    def rare_events(
        self, units: Array | None = None, *, is_serial: bool = True
    ) -> RareEvents | None:
        """The differences take their autocorrelation from the samples."""
        # Flips of units are exact for pairs.
        if units is not None or not may_be_sparse(self._gram):
            return None
        unpaired = GroupDifference(self._gram, [self.n_samples] * 2)
        serial = unpaired.rare_events(is_serial=is_serial)
        if serial is None:
            return None
        inflation = serial.variance / unpaired._centred.diagonal().mean()
        variance = squared_differences(self._gram) / self._gram.n
        if variance <= self.noise:
            return None
        return serial._replace(variance=variance * inflation)

    def effective_rows(self, null_mean: float) -> float:
        # Swaps within pairs keep only the squared difference of each pair.
        n = self._gram.n
        return capped_rows(n, squared_differences(self._gram) / n, null_mean)


def squared_differences(gram: Gram) -> float:
    """The squared distance within a pair, summed: row i goes with row i + n / 2."""
    half = gram.n // 2
    across = sum(
        gram.tile(rows, slice(rows.start + half, rows.stop + half)).trace()
        for rows in spans(half, 48)
    )
    return float(gram.diagonal().sum() - 2 * across)


def witness(gram: Gram, sizes: Sequence[int], rows: Array) -> Array:
    """mu_g - mu at the given rows, a column for each group."""
    contrasts = np.repeat(np.diag(1 / np.asarray(sizes)), sizes, axis=0) - 1 / gram.n
    return gram.dot_at(rows, contrasts)
