"""The maximum mean discrepancy (Gretton and others, 2012).

The samples lie end to end in one Gram. ``MMD`` takes them as separate series, and
``PairedMMD`` takes row i of the first with row i of the second. A pass over a Gram that
is not factored takes quadratic time, so the null, the effect size and its interval
share theirs, and the Gram is centred only where that cannot be avoided.

MMD has no natural unit. Sizes, bounds and tolerances are therefore all told as the
shift of a standard normal column that would give the same MMD under the same kernel.
For the Gaussian kernel that has a closed form, since its mean over two normals is a
normal density.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import brentq
from scipy.special import chdtri

from .._features.choice import KernelChoice
from .._features.gram import Gram
from .._features.low_rank import Factored
from .._features.products import block_sums
from .._time.spectrum import CosineProducts
from .._utils.arrays import Array, chunks, lazy, memoised, random_rows, slices_of
from .._utils.fourier import cosine_transform, lagged_sums_in_units
from .._utils.validation import check_positive
from .base import RareEvents, Statistic
from .hsic import HSIC
from .products import long_run_factor, sketched_features

#: Where a pass over a Gram is slow, a rough look takes so many of its rows. They miss a
#: class of 2.5% once in 150 samples.
SAMPLED_ROWS = 200


class MMD(HSIC):
    """The statistic sum_g n_g |mu_g - mu|^2, where mu_g is the mean feature of sample g
    and mu is that of all the rows.

    For two samples that is n_1 n_2 / n times squared MMD. It equals HSIC against
    contrasts of the samples. Those sum to 0, so the Gram itself needs centring only
    under weights.
    """

    skewness = 0.0  # type: ignore[assignment]

    def __init__(self, gram: Gram, sizes: Sequence[int]) -> None:
        self._sizes, self._contrasts = np.asarray(sizes), contrasts_of(sizes)
        super().__init__(gram, Factored(self._contrasts))
        self.noise = _rounding(gram)

    @property
    def segments(self) -> tuple[int, ...]:
        return tuple(self._sizes.tolist())

    @lazy
    def margins(self) -> Sequence[Gram]:
        return self._fixed.centre(), self._moving

    @property
    def _random_margins(self) -> Sequence[Gram]:
        return self.margins[:1]

    @lazy
    def _gram_sum(self) -> float:
        """The sum of the Gram's entries. The cosine products find it on their way, and
        then set it.
        """
        return self.n_samples * self._fixed.means.sum()

    @property
    def permutation_mean(self) -> float:  # type: ignore[override]
        """The mean over permutations: (len(sizes) - 1) trace(H K H) / (n - 1)."""
        trace = self._fixed.diagonal().sum() - self._gram_sum / self.n_samples
        return len(self._contrasts) * trace / (self.n_samples - 1)

    def rare_events(
        self, units: Array | None = None, *, is_serial: bool = True
    ) -> RareEvents | None:
        if not _may_be_sparse(self._fixed):
            return None
        return super().rare_events(units, is_serial=is_serial)

    def _inflation(self, units: Array | None, means: Array, offsets: Array) -> float:
        """Return the long-run variance of the features over their variance.

        A difference between samples must not pass for autocorrelation, so each is
        centred. The lagged sums then add up to 0, and are cut at the first that is not
        positive, as in Geyer (1992) but without pairing the lags.
        """
        if units is not None:
            return super()._inflation(units, means, offsets)
        features = sketched_features(self.margins[0])
        for rows in slices_of(self._sizes):
            features[:, rows] -= features[:, rows].mean(axis=1, keepdims=True)
        sums = lagged_sums_in_units(features, None)
        return long_run_factor(sums * np.logical_and.accumulate(sums > 0))

    def cosines(self, m: int) -> CosineProducts:
        """Return the inner products of the first m cosine coefficients. With c_gk the
        sum of sample g's features under its own cosine k:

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
        return CosineProducts(products, within, self.permutation_mean)

    def cosines_of_longest(self, m: int) -> CosineProducts:
        """Return the cosine products, with the longest sample standing in for all.

        If all the samples are runs of one process, each contrast of their means varies
        at most as much as the longest sample's low-frequency coefficients do. So those,
        times the number of contrasts, stand for cosines 1 and on.
        """
        n, length = self.n_samples, self._sizes.max()
        spectrum, sums = _against_longest(self._fixed, m, self.segments)
        self._gram_sum = sums[-1].sum()
        along = sums[:-1, slices_of(self._sizes)[self._sizes.argmax()]]
        cross = cosine_transform(along, m).sum(axis=0) / np.sqrt(n * length)
        products = len(self._contrasts) * spectrum
        products[0] = products[:, 0] = cross
        products[0, 0] = np.vdot(self._contrasts, sums[:-1]) / n
        min_mean = self.permutation_mean
        if rare := self.rare_events():
            # The longest sample cannot show that the others have more than their share.
            min_mean = max(min_mean, rare.variance * self._coincidences)
        return CosineProducts(products, spectrum, min_mean)

    def spread_ratio(self, m: int) -> float:
        """Return the witness function's mean variance within the samples, over its
        variance in the longest; or 1 if that is more. A sample counts by its part in
        the error of the contrasts.
        """
        witnesses = _against_longest(self._fixed, m, self.segments)[1][:-1]
        spreads = [witnesses[:, at].var(axis=1).sum() for at in slices_of(self._sizes)]
        mean = np.average(spreads, weights=self.n_samples - self._sizes)
        return max(mean / (spreads[self._sizes.argmax()] or np.inf), 1.0)


class PairedMMD(Statistic):
    """The statistic |sum_i (phi(a_i) - phi(b_i))|^2 / n, from the Gram of all n rows, a
    then b.

    It equals ``MMD``, but each term is a pair, so a weight of -1 swaps that pair.
    """

    paired = True
    _why_not_reordered = (
        "With paired=True the rows cannot be shifted or reordered, as that would "
        "break the pairs. Use null='rotation', 'vb1', 'vb2' or 'permutation' "
        "(which swaps within pairs), or paired=False."
    )

    def __init__(self, gram: Gram) -> None:
        self.n_samples, self._gram, self.noise = gram.n // 2, gram, _rounding(gram)

    def _observed(self) -> float:
        return float(self._weighted(np.ones((1, self.n_samples)))[0])

    def _weighted(self, weights: Array) -> Array:
        signed = np.hstack([weights, -weights])
        return self._gram.stored.quadratic(signed) / self._gram.n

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

    @lazy
    def permutation_mean(self) -> float:  # type: ignore[override]
        """The mean over swaps within the pairs, which keep only sum_i
        |phi(a_i) - phi(b_i)|^2 / n.
        """
        gram, half = self._gram, self.n_samples
        across = sum(
            gram.tile(rows, slice(rows.start + half, rows.stop + half)).trace()
            for rows in chunks(half, 48)
        )
        return float(gram.diagonal().sum() - 2 * across) / gram.n

    def rare_events(
        self, units: Array | None = None, *, is_serial: bool = True
    ) -> RareEvents | None:
        """Return what the margins imply for the null, if few rows carry the statistic.
        The differences take their autocorrelation from the samples. They are symmetric
        under the null, so flips of units need no correction.
        """
        unpaired = MMD(self._gram, [self.n_samples] * 2)
        rare = unpaired.rare_events(is_serial=is_serial) if units is None else None
        if rare is None or self.permutation_mean <= self.noise:
            return None
        inflation = rare.variance / unpaired.permutation_mean
        return RareEvents(self.permutation_mean * inflation, 0.0)


def contrasts_of(sizes: Sequence[int]) -> Array:
    """Return orthogonal contrasts of the samples, with mean 0 and variance 1 over the
    rows; shape (len(sizes) - 1, n).
    """
    return np.repeat(sample_contrasts(tuple(sizes)), sizes, axis=1)


@lru_cache(maxsize=4)
def sample_contrasts(sizes: tuple[int, ...]) -> Array:
    """Return the value that each contrast of ``contrasts_of`` takes in each sample;
    shape (len(sizes) - 1, len(sizes)). Callers must not write to it.
    """
    roots = np.sqrt(sizes)
    return np.asarray(null_space(roots[None]).T * (np.sqrt(sum(sizes)) / roots))


def witness(gram: Gram, sizes: Sequence[int], rows: Array) -> Array:
    """Return the witness function mu_g - mu at these rows; shape (len(rows),
    len(sizes)).
    """
    contrasts = np.repeat(np.diag(1 / np.asarray(sizes)), sizes, axis=0) - 1 / gram.n
    return gram.dot_at(rows, contrasts)


def _rounding(gram: Gram) -> float:
    """Return the size up to which a statistic of this Gram is a rounding error of 0."""
    return 1e-15 * float(np.abs(gram.diagonal()).sum())


@memoised
def _cosines(gram: Gram, m: int, lengths: tuple[int, ...]) -> tuple[Array, Array]:
    """Return ``gram.cosines``, which is kept so that the null and the effect's interval
    share one pass over the Gram.
    """
    return gram.cosines(m, lengths)


@memoised
def _against_longest(gram: Gram, m: int, sizes: tuple[int, ...]) -> tuple[Array, Array]:
    """Return the cosine products of the longest sample alone, of shape (m, m); and the
    Gram times each contrast and last times 1, of shape (len(sizes), n).
    """
    rows = np.arange(gram.n)[slices_of(sizes)[np.argmax(sizes)]]
    products = gram.take(rows).cosines(m, [len(rows)])[0] / len(rows)
    vectors = np.column_stack([*contrasts_of(sizes), np.ones(gram.n)])
    return products, gram.dot(vectors).T


@memoised
def _may_be_sparse(gram: Gram) -> bool:
    """Return whether a sample of the rows leaves it open that ``is_sparse`` holds once
    the Gram is centred. Centring it all would take another pass over it.
    """
    rows = random_rows(gram.n, SAMPLED_ROWS)
    tile, whole = gram.tile(rows, rows), gram.diagonal()
    centred = tile.diagonal() - 2 * tile.mean(axis=0) + tile.mean()
    # The sample may miss a fortieth of the rows, each at up to twice the mean diagonal,
    # and any that have a larger diagonal.
    unseen = np.abs(whole).mean() / 20 + max(whole.mean() - whole[rows].mean(), 0)
    return bool(np.mean(centred <= 0.6 * (centred.mean() + unseen)) > 1 / 2)


#: Sizes stop here, where two normal samples have long ceased to overlap.
LARGEST_SHIFT = 10.0
#: A Gaussian kernel's MMD levels off. At this shift it has half of its limit, and
#: not far beyond, no shift can be shown to exceed a tolerance.
LARGEST_TOLERANCE = 2.0
# Up to so many equally common labels, a size is that of the plain MMD.
_FEW_LABELS = 10


@lru_cache(maxsize=64)
def normal_median_distance(n_columns: int = 1) -> float:
    """Return the median distance between two rows of independent standard normal
    columns. For one column it is 0.954.
    """
    return math.sqrt(2 * float(chdtri(n_columns, 0.5)))


def mmd_of_shift(shift: float, bandwidth: float, n_columns: int = 1) -> float:
    """Return squared MMD under the Gaussian kernel, if each of p independent standard
    normal columns moves by the shift d. With the bandwidth s, that is

        2 (s^2 / (s^2 + 2))^(p / 2) (1 - exp(-p d^2 / (2 (s^2 + 2))))
    """
    square = bandwidth * bandwidth
    if not 0 < square < math.inf:
        return 0.0
    alike = (square / (square + 2)) ** (n_columns / 2)
    return -2 * alike * math.expm1(-n_columns * shift * shift / (2 * (square + 2)))


@dataclass(frozen=True)
class ShiftScale:
    """Converts a shift of every column, in standard deviations, to squared MMD under
    one Gaussian kernel, and back.
    """

    #: In standard deviations.
    bandwidth: float
    n_columns: int = 1

    def mmd(self, shift: float) -> float:
        """Return the squared MMD that this shift gives."""
        return mmd_of_shift(shift, self.bandwidth, self.n_columns)

    def shift(self, squared_mmd: float) -> float:
        """Return the shift that gives this squared MMD, from 0 to ``LARGEST_SHIFT``."""
        if squared_mmd <= 0:
            return 0.0
        if squared_mmd >= self.mmd(LARGEST_SHIFT):
            return LARGEST_SHIFT
        return self._inverse(squared_mmd)

    def _inverse(self, squared_mmd: float) -> float:
        logarithm = math.log1p(-squared_mmd / self.mmd(math.inf))
        square = -2 * (self.bandwidth**2 + 2) * logarithm / self.n_columns
        return math.sqrt(square)


@dataclass(frozen=True)
class PooledShiftScale(ShiftScale):
    """The scale for a kernel that has no bandwidth in standard deviations, as that of
    labels. It takes the MMD of one normal column at the median distance of both samples
    pooled, which the shift widens.

    ``alike`` is the chance that two rows of a sample have one label. MMD falls with it,
    even if no label is shared, so many labels count as ten would.
    """

    bandwidth: float = normal_median_distance()
    alike: float = 1.0

    def mmd(self, shift: float) -> float:
        bandwidth = self.bandwidth * math.hypot(1, shift / 2)
        return min(_FEW_LABELS * self.alike, 1) * mmd_of_shift(shift, bandwidth)

    def _inverse(self, squared_mmd: float) -> float:
        return float(brentq(lambda d: self.mmd(d) - squared_mmd, 0, LARGEST_SHIFT))


def as_bound(shift: float) -> float:
    """Return a shift as the high end of an interval. At ``LARGEST_SHIFT``, where sizes
    stop, it bounds nothing, and so becomes infinity.
    """
    return shift if shift < LARGEST_SHIFT else math.inf


def checked_tolerance(
    tolerance: Any, choice: KernelChoice, largest: float = LARGEST_TOLERANCE
) -> float:
    """Return the parameter ``tolerance`` as a float. Refuse one above ``largest``, and
    a positive one for a kernel whose MMD cannot be told in standard deviations.
    """
    is_number = isinstance(tolerance, Real) and not isinstance(tolerance, bool)
    if is_number and not tolerance:
        return 0.0
    name = "tolerance, in standard deviations, if not 0,"
    value = check_positive(tolerance, name)
    if value > largest:
        raise ValueError(
            f"tolerance must be at most {largest:g} standard deviations, since the "
            f"kernel hardly tells larger differences apart; got {tolerance!r}. If that "
            "is in a column's own units, divide it by the standard deviation."
        )
    if not has_shift_scale(choice):
        raise ValueError(
            "tolerance is in standard deviations, which only Gaussian kernels and that "
            f"of labels can measure; got kernel={choice.kernel!r}. Use kernel='auto' "
            "or 'adaptive', or leave tolerance at 0."
        )
    return value


def has_shift_scale(choice: KernelChoice) -> bool:
    """Return whether this kernel's MMD can be told as a shift in standard
    deviations.
    """
    return choice.name in ("auto", "rbf", "delta", "adaptive")
