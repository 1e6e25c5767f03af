"""The maximum mean discrepancy (Gretton and others, 2012)."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.linalg import null_space

from .._features.factored import Factored
from .._features.gram import Gram
from .._features.products import block_sums
from .._time.spectrum import CosineProducts
from .._utils.arrays import Array, chunks, lazy, memoised, slices_of
from .._utils.fourier import cosine_transform
from .base import Statistic, capped_rows
from .grouped import CENTRING_MARGIN, centring_effect
from .hsic import HSIC
from .rare_events import Margin, RareEvents, coincidence_ratio, may_be_sparse


def _rounding(gram: Gram) -> float:
    return 1e-15 * float(np.abs(gram.diagonal()).sum())


@memoised
def _cosines(gram: Gram, m: int, lengths: tuple[int, ...]) -> tuple[Array, Array]:
    """The null and the effect's interval share this pass over the Gram."""
    return gram.cosines(m, lengths)


@memoised
def _cosines_of_longest(gram: Gram, m: int, sizes: tuple[int, ...]) -> Array:
    rows = np.arange(gram.n)[_longest(sizes)]
    return np.asarray(gram.take(rows).cosines(m, [len(rows)])[0] / len(rows))


@memoised
def _contrast_sums(gram: Gram, sizes: tuple[int, ...]) -> Array:
    """The Gram times each contrast, and last times 1; shape (len(sizes), n)."""
    return gram.dot(np.column_stack([*contrasts_of(sizes), np.ones(gram.n)])).T


def _longest(sizes: Sequence[int]) -> slice:
    return slices_of(sizes)[int(np.argmax(sizes))]


def contrasts_of(sizes: Sequence[int]) -> Array:
    """Orthogonal contrasts of the samples, with mean 0 and variance 1 over the rows;
    shape (len(sizes) - 1, n).
    """
    return np.repeat(sample_contrasts(tuple(sizes)), sizes, axis=1)


@lru_cache(maxsize=4)
def sample_contrasts(sizes: tuple[int, ...]) -> Array:
    """The same with one column for each sample. Callers must not write to it."""
    roots = np.sqrt(sizes)
    return np.asarray(null_space(roots[None]).T * (np.sqrt(sum(sizes)) / roots))


class MMD(HSIC):
    """sum_g n_g |mu_g - mu|^2, over the mean features of samples that lie end to end.

    For two samples that is n_1 n_2 / n times squared MMD. It equals HSIC against
    contrasts of the samples. Those sum to 0, so the Gram itself needs centring only
    under weights.
    """

    def __init__(self, gram: Gram, sizes: Sequence[int]) -> None:
        self._sizes = np.asarray(sizes)
        self._contrasts = contrasts_of(sizes)
        super().__init__(gram, Factored(self._contrasts))
        self.noise = _rounding(gram)
        # The cosine products give this for free. Alone, it takes a pass over the Gram.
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
        if units is None:
            return self._rare_events_in_series(is_serial)
        return (
            super().rare_events(units, is_serial=is_serial)
            if self._may_be_sparse
            else None
        )

    @memoised
    def _rare_events_in_series(self, is_serial: bool) -> RareEvents | None:
        return super().rare_events(is_serial=is_serial) if self._may_be_sparse else None

    @lazy
    def _may_be_sparse(self) -> bool:
        return may_be_sparse(self._fixed)

    def unit_products(self, units: Array) -> Array:
        # The contrasts are fixed by design, so only the Gram has an effect of centring.
        effect = centring_effect(self._centred, units, np.bincount(units))
        created = CENTRING_MARGIN * effect.expected * block_sums(self._moving, units)
        return (block_sums(self._core, units) - created) / self.n_samples

    def effective_rows(self, null_mean: float) -> float:
        return capped_rows(self.n_samples, self._permutation_mean(), null_mean)

    def _permutation_mean(self) -> float:
        """(len(sizes) - 1) trace(H K H) / (n - 1)."""
        n = self.n_samples
        if self._gram_sum is None:
            self._gram_sum = n * self._fixed.means.sum()
        variance = (self._diagonals[0].sum() - self._gram_sum / n) / (n - 1)
        return (len(self._sizes) - 1) * variance

    def within_variance(self, statistic: float) -> float:
        """The features' variance within the samples, pooled, given the statistic."""
        n, k = self.n_samples, len(self._sizes)
        total = self._permutation_mean() / (k - 1) * (n - 1)
        return (total - statistic) / max(n - k, 1)

    def spread_ratio(self) -> float:
        """How many times as much the witness varies in a sample as in the longest, if
        more. A sample counts by its part in the error of the contrasts.
        """
        witnesses = _contrast_sums(self._fixed, self.segments)[:-1]
        spreads = np.array(
            [witnesses[:, rows].var(axis=1).sum() for rows in slices_of(self._sizes)]
        )
        mean = np.average(spreads, weights=self.n_samples - self._sizes)
        of_longest = spreads[self._sizes.argmax()]
        return float(mean / of_longest) if mean > of_longest > 0 else 1.0

    def cosines(self, m: int) -> CosineProducts:
        """With c_gk the sum of sample g's features under its own cosine k:

            products[j, k] = sum_g <c_gj, c_gk> / n_g - <sum_g c_gj, sum_g c_gk> / n

        [0, 0] is the statistic. Under the null the samples are independent, and any low
        cosine of one varies as its mean does, whatever its length.
        """
        total, each = _cosines(self._fixed, m, self.segments)
        between = np.tensordot(1 / self._sizes, each, 1)
        # Without the terms across samples, the spectrum shows with half the noise.
        within = between - each.sum(axis=0) / self.n_samples
        # A sample may vary little by chance, as when it misses every rare event. So
        # the null's mean is kept at least at that of permutations.
        self._gram_sum = total[0, 0]
        products = between - total / self.n_samples
        return CosineProducts(products, within, self._permutation_mean())

    def cosines_of_longest(self, m: int) -> CosineProducts:
        """If all the samples are runs of one process, each contrast of their means
        varies at most as much as the longest sample's low-frequency coefficients do. So
        those, times the number of contrasts, stand for cosines 1 and on.
        """
        n, rows = self.n_samples, _longest(self.segments)
        length = rows.stop - rows.start
        spectrum = _cosines_of_longest(self._fixed, m, self.segments)
        sums = _contrast_sums(self._fixed, self.segments)
        self._gram_sum = sums[-1].sum()
        cross = cosine_transform(sums[:-1, rows], m).sum(axis=0) / np.sqrt(n * length)
        products = len(self._contrasts) * spectrum
        products[0] = products[:, 0] = cross
        products[0, 0] = np.vdot(self._contrasts, sums[:-1]) / n
        min_mean = self._permutation_mean()
        if rare := self.rare_events():
            # The longest sample cannot show that the others have more than their share.
            min_mean = max(min_mean, rare.variance * coincidence_ratio(self._margins()))
        return CosineProducts(products, spectrum, min_mean)

    @property
    def skewness(self) -> float:
        return 0.0


class PairedMMD(Statistic):
    """|sum_i (phi(a_i) - phi(b_i))|^2 / n, from the Gram of all n rows, a then b.

    It equals ``MMD``, but each term is a pair, so a weight of -1 swaps that pair.
    """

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

    def cosines(self, m: int) -> CosineProducts:
        total, each = _cosines(self._gram, m, (self.n_samples,) * 2)
        products = (2 * each.sum(axis=0) - total) / self._gram.n
        return CosineProducts(products, products)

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
        unpaired = MMD(self._gram, [self.n_samples] * 2)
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
    """sum_i |phi(a_i) - phi(b_i)|^2, where row i goes with row i + n / 2."""
    half = gram.n // 2
    across = sum(
        gram.tile(rows, slice(rows.start + half, rows.stop + half)).trace()
        for rows in chunks(half, 48)
    )
    return float(gram.diagonal().sum() - 2 * across)


def witness(gram: Gram, sizes: Sequence[int], rows: Array) -> Array:
    """The witness function mu_g - mu at these rows; shape (len(rows), len(sizes))."""
    contrasts = np.repeat(np.diag(1 / np.asarray(sizes)), sizes, axis=0) - 1 / gram.n
    return gram.dot_at(rows, contrasts)
