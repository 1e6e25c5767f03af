"""The Hilbert-Schmidt independence criterion (Gretton and others, 2005).

For centred Grams K and L, n times its biased estimate is sum_st K[s, t] L[s, t] / n.
``HSIC`` has one kernel for each variable. ``AdaptiveHSIC`` has every bandwidth on a
column's ranks, and joins them into one statistic. ``ResidualHSIC`` and its subclasses
are for what regressions on given columns leave of the features.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import fft

from .._data.layout import rows_of_units
from .._features.gram import Gram
from .._features.low_rank import Factored, features_of
from .._features.products import is_quick, reordered_inner, shifted_inner, spaced_inner
from .._features.ranks import RankProducts
from .._time.spectrum import MAX_COSINES, CosineProducts, widened
from .._utils.arrays import Array, lazy
from .._utils.fourier import cosine_transform, lagged_sums
from .base import RareEvents, Statistic, capped_rows
from .products import (
    SumOfProducts,
    coincidence_skewness,
    entrywise_product,
    sketched_features,
)

#: The rounding error of single precision, relative to the largest of some values.
ROUNDING = 5e-6
# The bandwidths are matched at this z-score, which is near the usual levels; and the
# normal distribution's hazard there.
_MATCHED, _HAZARD = 2.0, 2.37
# With given columns, a product of two features is kept if it has this fraction of the
# variance of all the products.
_MIN_PRODUCT_VARIANCE = 5e-4
# Under slow weights, a cosine is scaled up as if it had kept at least this much noise.
_LEAST_KEPT = 0.1


class HSIC(SumOfProducts):
    """n times the biased HSIC of two centred Grams, sum_st K[s, t] L[s, t] / n. A shift
    or a permutation reorders the second.

    Series with gaps keep their steps in time, and ``present``, of shape (2, n), says
    which rows each has. A missing row has the feature 0, so it adds nothing to any sum,
    and each value is divided by the pairs of rows that it has in place of n.
    """

    has_fast_shifts = True

    def __init__(
        self, fixed: Gram, moving: Gram, *, present: Array | None = None
    ) -> None:
        super().__init__([fixed, moving])
        self._fixed, self._moving, self.present = fixed, moving, present
        if present is not None:
            self.n_terms = int(present.all(axis=0).sum()) or np.inf

    def in_order(self, order: Array) -> "HSIC":
        """Return the statistic with the moving variable's rows in this order, which
        must keep each row in its unit. The margins' sums over the units are then the
        same, so all the lags share the passes that find them.
        """
        has = self.present
        present = None if has is None else np.array([has[0], has[1, order]])
        moved = HSIC(self._fixed, self._moving.take(order), present=present)
        moved._created = self._created
        return moved

    def at_orders(self, orders: Array) -> Array:
        values = reordered_inner(self._fixed, self._moving, orders[:, 0])
        if (has := self.present) is None:
            return values / self.n_samples
        return values / (has[0] & has[1, orders[:, 0]]).sum(axis=1).clip(1)

    def _shifts(self) -> Array:
        return shifted_inner(self._fixed, self._moving) / self.pairs.clip(1)

    def spaced_shifts(self, count: int) -> Array:
        return spaced_inner(self._fixed, self._moving, count) / self.n_samples

    @lazy
    def pairs(self) -> Array:
        """How many pairs of rows each circular shift has."""
        if self.present is None:
            return np.full(self.n_samples, self.n_samples)
        return _coinciding(self.present)

    @lazy
    def expected_shifts(self) -> Array:
        """The mean of each shift under the null, for series with gaps, up to a common
        factor:

            1 + 2 sum_h rho_x(h) rho_y(h) N_h(c) / N_0(c)

        N_h(c) counts the complete pairs of rows at shift c that have another one h
        steps later. If both series lack the same rows, the ratio is largest at shift 0,
        which would then stand out whenever they are autocorrelated.
        """
        assert self.present is not None
        n, reinforced = self.n_samples, np.zeros(self.n_samples)
        sums = np.array([lagged_sums(sketched_features(g), n) for g in self.grams])
        variances = sums[:, 0] / self.present.sum(axis=1)
        for lag in range(1, min(MAX_COSINES // 2, n // 4) if variances.all() else 0):
            has_later = self.present & np.roll(self.present, -lag, axis=1)
            rho = sums[:, lag] / has_later.sum(axis=1).clip(1) / variances
            reinforced += 2 * rho.clip(-1, 1).prod() * _coinciding(has_later)
        return 1 + (reinforced / self.pairs.clip(1)).clip(-0.5)

    def cosines_of_factors(self, m: int) -> list[Array]:
        if len(self.segments) > 1:
            return super().cosines_of_factors(m)
        return [gram.cosines(m, self.segments)[0] for gram in self.grams]

    def unit_sums(self, units: Array) -> Array | None:
        """Return each unit's sum of xi, over sqrt(n), or None.

        The sums make the time linear in the number G of units. They keep the bias of
        centring, which for r features is at most sqrt(r / 2) / G of the null's standard
        deviation; so they are given only if that is under a fiftieth.
        """
        count = int(units.max()) + 1
        if not 0 < math.prod(self._ranks) < min(count, 2 * (count / 50) ** 2):
            return None
        return self._cross_products(units) / self.n_terms**0.5

    def _core_sums(self, units: Array) -> Array:
        # The cross products may take up to a few times the memory of the features.
        if not 0 < min(self._ranks) * units.max() < 4 * self.n_samples:
            return super()._core_sums(units)
        sums = self._cross_products(units)
        return sums @ sums.T

    @property
    def _ranks(self) -> list[int]:
        """How many features each margin holds in memory, or 0."""
        return [
            g.rank if isinstance(g, Factored) and is_quick(g) else 0
            for g in self.margins
        ]

    def _cross_products(self, units: Array) -> Array:
        """Return F G' for each unit's features, as a row. No product of two is ever
        listed.
        """
        f, g = map(features_of, self.margins)
        each = (f[:, at] @ g[:, at].T for at in rows_of_units(units))
        return np.array([cross.ravel() for cross in each])

    @lazy
    def skewness(self) -> Any:  # type: ignore[override]
        return coincidence_skewness(*self._diagonals)

    def effective_rows(self, null_mean: float) -> float:
        n = self.n_samples
        counts = np.full(2, n) if self.present is None else self.present.sum(axis=1)
        mean = self.permutation_mean * (n / counts).prod()
        return capped_rows(counts.min(), mean, null_mean)


def hsic_statistic(grams: Sequence[Gram]) -> HSIC:
    """Return HSIC of a pair of centred Grams."""
    return HSIC(*grams)


def _coinciding(flags: Array) -> Array:
    """Return sum_t flags[0, t] flags[1, t + c], for each circular shift c."""
    first, second = fft.rfft(flags)
    return fft.irfft(first.conj() * second, flags.shape[1]).round()


class AdaptiveHSIC(Statistic):
    """``HSIC`` of some columns with one partner, under each candidate bandwidth.

    Each value is an array of shape (n_candidates, n_columns), in the unit of the
    products.
    """

    has_fast_shifts = True

    def __init__(self, products: RankProducts) -> None:
        self.n_samples, self.products = products.n, products

    def _observed(self) -> Array:
        return self.at_orders(np.arange(self.n_samples)[None, None])[0]

    def at_orders(self, orders: Array) -> Array:
        return self.products.reordered(orders[:, 0]).transpose(2, 0, 1)

    def _shifts(self) -> Array:
        return self.products.shifted().transpose(2, 0, 1)

    @lazy
    def permutation_mean(self) -> Array:  # type: ignore[override]
        n, (a, b) = self.n_samples, self.products.diagonals
        return np.asarray(a.sum(axis=1) * b.sum() / (n * (n - 1)))

    def widest_and_joined(self, values: Array) -> tuple[Array, Array, Array, Array]:
        """Join the candidates in ``values``, of shape (count, n_candidates, n_columns).

        Return four arrays. The first two are the values of the widest bandwidth, and
        the values that join all the bandwidths; both have the shape (n_columns, count)
        and the scale of HSIC. The others are each column's skewness, and its rounding
        error.
        """
        values = np.ascontiguousarray(values.transpose(1, 2, 0))
        unit = self.products.unit / self.n_samples
        widest = values[0].astype(float) * unit
        joined = join_candidates(values, self.products.shares).astype(float) * unit
        skewness = coincidence_skewness(*self.products.diagonals)
        noise = ROUNDING * (joined.max(axis=1) + self.permutation_mean)
        return widest, joined, skewness_of_joined(skewness, widest, joined), noise


def join_candidates(values: Array, shares: Array) -> Array:
    """Return the largest of the candidates, each put on the scale of the first.

    ``values`` has the shape (n_candidates, ..., n_values), with the observed value and
    its draws along the last axis. The result lacks the first axis, and is

        a_0 + b_0 max_k ((T_k - a_k) / b_k + log(share_k / share_0))

    Beyond a_k the tail of T_k is about exp(-(T_k - a_k) / b_k), so each candidate gets
    its share of alpha, and the result has an exponential tail too. Both numbers come
    from a gamma fit: the cube root of T_k is about normal (Wilson and Hilferty, 1931).
    The fit treats all the values alike, so a p-value by rank stays exact.
    """
    roots = np.cbrt(values)
    means = roots.mean(axis=-1, keepdims=True)
    roots -= means
    # A real effect raises the mean absolute deviation less than the standard one.
    spreads = np.abs(roots, out=roots).mean(axis=-1, keepdims=True) * (np.pi / 2) ** 0.5
    matched = means + _MATCHED * spreads
    starts, scales = matched**3, 3 * matched**2 * spreads / _HAZARD
    # A candidate that no draw changes holds only rounding errors.
    varies = scales > ROUNDING * starts.max(axis=0)
    slopes = varies * scales[0] / np.where(varies, scales, 1)
    odds = np.log(shares / shares[0]).reshape(-1, *[1] * (values.ndim - 1))
    offsets = varies * (starts[0] + scales[0] * odds - slopes * starts)
    mapped = np.multiply(values, slopes, out=roots)
    mapped += offsets.astype(values.dtype)
    mapped[0] = values[0]
    return np.asarray(mapped.max(axis=0))


def skewness_of_joined(skewness: Any, widest: Array, joined: Array) -> Any:
    """Return the skewness for the tail of the joined values, from that of the widest's.

    A narrower bandwidth sees only the largest of some rare amounts, which coincide more
    rarely still. So it is doubled if such a bandwidth has the largest value; without
    that, p-values of 1e-4 come up to three times too often (benchmarks/tails.py).
    """
    return skewness * (1 + (joined.max(axis=-1) > 1.001 * widest.max(axis=-1)))


class ResidualHSIC(SumOfProducts):
    """The conditional statistic sum_k |sum_t w_k(z_t) r_t s_t'|^2 / n, for residual
    features r of x and s of y.

    The weight functions w have shape (n_weights, n). This is the weighted generalised
    covariance measure (Shah and Peters, 2020; Scheidegger, Hoerrmann and Buehlmann,
    2022), on kernel features. Both regressions lose the same degrees of freedom, so the
    sum varies ``inflation`` times as much as its terms show, and every null is widened
    by that much.
    """

    _why_not_reordered = (
        "A conditional test cannot shift or permute rows: the spread of x and of y may "
        "both depend on the given columns, which reordering would undo, and so raise "
        "false alarms. Use null='auto', which is the rotation null."
    )

    def __init__(self, grams: Sequence[Gram], weights: Array, inflation: float) -> None:
        self._sides, self._weights, self._widening = grams, weights, inflation
        super().__init__(self._factors())

    def _factors(self) -> list[Gram]:
        """Return the two Grams whose product is the core."""
        weighted = _products(features_of(self._sides[0]), self._weights)
        weighted -= weighted.mean(axis=1, keepdims=True)
        return [Factored(weighted), self._sides[1]]

    @lazy
    def _axes(self) -> Array:
        """An orthonormal basis of the weights, one a row."""
        return np.linalg.qr(self._weights.T)[0].T

    def cosines(self, m: int) -> CosineProducts:
        products = widened(self._cosine_products(m), self._widening)
        terms = self.grams[0].diagonal() * self.grams[1].diagonal()
        return CosineProducts(products, products, self._widening * terms.mean())

    def _cosine_products(self, m: int) -> Array:
        """Return the (m, m) inner products of xi's cosine coefficients, not yet
        widened.
        """
        return super().cosines(m).products

    def _weighted(self, weights: Array) -> Array:
        return super()._weighted(weights) * self._widening

    def unit_products(self, units: Array) -> Array:
        """Return P - e (1 1' - I) / (G (G - 1)), for the products P of G units. That
        raises the mean over the flips by e = max(inflation - 1 - 1 / n, 0) trace(P).
        """
        products = super().unit_products(units)
        # The products allow for the loss of the overall mean already.
        excess = max(self._widening - 1 - 1 / self.n_samples, 0) * products.trace()
        between = 1 - np.eye(len(products))
        return products - excess * between / max(between.sum(), 1)

    def rare_events(
        self, units: Array | None = None, *, is_serial: bool = True
    ) -> RareEvents | None:
        """Return what the margins imply for the null, allowing for the given columns.

        Both kinds of event may be likelier at the same given values, and then coincide
        more often. So each side's squared norm d is regressed on the weights w, and a
        term's mean square is the mean of |w|^2 E(d_x | w) E(d_y | w).
        """
        found = super().rare_events(units, is_serial=is_serial)
        if found is None:
            return None
        norms = np.array([side.diagonal() for side in self._sides])
        fitted = (norms @ self._axes.T @ self._axes).clip(0)
        lengths = np.square(self._weights).sum(axis=0)
        marginal = (lengths * norms[0]).mean() * norms[1].mean()
        excess = max((lengths * fitted.prod(axis=0)).mean() / marginal, 1)
        variance = found.variance * excess * self._widening
        return RareEvents(variance, found.skewness / excess**0.5)


class ScreenedHSIC(ResidualHSIC):
    """``ResidualHSIC`` for one column of many, whose cosines need a few digits only.
    They come from the larger products of features, in single precision.
    """

    def _cosine_products(self, m: int) -> Array:
        left, right = (features_of(gram).astype("f4") for gram in self.grams)
        cosines = fft.dct(_products(left, right), norm="ortho", overwrite_x=True)
        cosines = cosines[:, :m].astype(float)
        return cosines.T @ cosines


class TimeVaryingHSIC(ResidualHSIC):
    """``ResidualHSIC`` under weights that change slowly, for the rotation null alone.

    A link that follows such weights is itself slow, and would pass for autocorrelation.
    So cosines 1 and on are those of the products r s' less their regression on the
    weights.
    """

    def _factors(self) -> list[Gram]:
        """Return the Grams of the products r s' less their fit on the weights, and of
        the weights. It also keeps the weighted sums from before that fit, which are the
        statistic.
        """
        links = _products(*map(features_of, self._sides))
        self._sums = self._weights @ links.T
        self._rest = links - (links @ self._axes.T) @ self._axes
        return [Factored(self._rest), Factored(self._weights)]

    @lazy
    def margins(self) -> Sequence[Gram]:
        return super()._factors()

    def _observed(self) -> float:
        return float(np.square(self._sums).sum() / self.n_samples)

    def _cosine_products(self, m: int) -> Array:
        products = entrywise_product(self.grams).cosines(m, self.segments)[0]
        # Cosine 0 is the sum from before the fit was taken out.
        along_sum = (self._weights * (self._sums @ self._rest)).sum(axis=0)
        products[0] = products[:, 0] = cosine_transform(along_sum[None], m)[0]
        products[0, 0] = self.observed * self.n_samples
        # The fit also took a known share of each cosine's noise. That is put back.
        overlaps = (cosine_transform(self._weights * axis, m) for axis in self._axes)
        lost = sum(np.square(overlap).sum(axis=0) for overlap in overlaps)
        kept = np.maximum(1 - lost / np.square(self._weights).sum(), _LEAST_KEPT)
        return widened(products, 1 / kept[1:]) / self.n_samples


def _products(left: Array, right: Array) -> Array:
    """Return each row of one times each row of the other, but for those of little
    variance; shape (n_kept, n).
    """
    variances = np.square(left) @ np.square(right).T
    i, j = np.nonzero(variances > _MIN_PRODUCT_VARIANCE * variances.sum())
    return np.asarray(left[i] * right[j])
