"""HSIC of what regressions on the given columns leave of two variables' features."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from .._features.factored import Factored, features_of
from .._features.gram import Gram
from .._time.spectrum import CosineProducts
from .._utils.arrays import Array, lazy
from .._utils.fourier import cosine_transform
from .hsic import HSIC
from .rare_events import Margin, RareEvents

#: There, a cosine is scaled up for at most this fraction of lost variance.
MAX_LOST_VARIANCE = 0.9
#: A product of two features is kept if it has this fraction of all products' variance.
MIN_PRODUCT_VARIANCE = 5e-4

_NO_REORDERING = (
    "A conditional test cannot shift or permute rows: the spread of x and of y may "
    "both depend on the given columns, which reordering would undo, and so raise false "
    "alarms. Use null='auto', which is the rotation null."
)


class ResidualHSIC(HSIC):
    """sum_k |sum_t w_k(z_t) r_t s_t'|^2 / n, for residual features r of x and s of y.

    The weight functions w have shape (n_weights, n). This is the weighted generalised
    covariance measure (Shah and Peters, 2020; Scheidegger, Hoerrmann and Buehlmann,
    2022), on kernel features. Both
    regressions lose the same degrees of freedom, so the sum varies ``inflation`` times
    as much as its terms show, and every null is widened by that much.
    """

    def __init__(self, grams: Sequence[Gram], weights: Array, inflation: float) -> None:
        self._sides, self._weights, self._inflation = grams, weights, inflation
        super().__init__(*self._factors())

    def _factors(self) -> tuple[Gram, Gram]:
        """The two Grams whose product is the core."""
        return _under(self._weights, self._sides[0]), self._sides[1]

    @lazy
    def _axes(self) -> Array:
        """An orthonormal basis of the weights, one a row."""
        return np.linalg.qr(self._weights.T)[0].T

    def cosines(self, m: int) -> CosineProducts:
        scale = np.append(1, np.full(m - 1, np.sqrt(self._inflation)))
        products = self._cosine_products(m) * np.outer(scale, scale)
        terms = self._diagonals[0] * self._diagonals[1]
        return CosineProducts(products, products, self._inflation * terms.mean())

    def _cosine_products(self, m: int) -> Array:
        return super().cosines(m).products

    def _weighted(self, weights: Array) -> Array:
        return super()._weighted(weights) * self._inflation

    def unit_products(self, units: Array) -> Array:
        """P - e (1 1' - I) / (G (G - 1)), for the products P of G units. That raises
        the mean over the flips by e = max(inflation - 1 - 1 / n, 0) trace(P).
        """
        products = super().unit_products(units)
        # The products allow for the loss of the overall mean already.
        excess = max(self._inflation - 1 - 1 / self.n_samples, 0) * products.trace()
        between = 1 - np.eye(len(products))
        return products - excess * between / max(between.sum(), 1)

    def rare_events(
        self, units: Array | None = None, *, is_serial: bool = True
    ) -> RareEvents | None:
        """Both kinds of event may be likelier at the same given values, and then
        coincide more often. So each side's squared norm d is regressed on the weights
        w, and a term's mean square is the mean of |w|^2 E(d_x | w) E(d_y | w).
        """
        found = super().rare_events(units, is_serial=is_serial)
        if found is None:
            return None
        norms = np.array([side.diagonal() for side in self._sides])
        fitted = (norms @ self._axes.T @ self._axes).clip(0)
        lengths = np.square(self._weights).sum(axis=0)
        marginal = (lengths * norms[0]).mean() * norms[1].mean()
        excess = max((lengths * fitted.prod(axis=0)).mean() / marginal, 1)
        variance = found.variance * excess * self._inflation
        return RareEvents(variance, found.skewness / excess**0.5)

    def at_orders(self, orders: Array) -> Array:
        raise ValueError(_NO_REORDERING)

    def _shifts(self) -> Array:
        raise ValueError(_NO_REORDERING)

    def spaced_shifts(self, count: int) -> Array:
        raise ValueError(_NO_REORDERING)


class ScreenedHSIC(ResidualHSIC):
    """The same for one column of many, whose cosines need a few digits only. They come
    from the larger products of features, in single precision.
    """

    def _cosine_products(self, m: int) -> Array:
        left, right = (features_of(gram).astype("f4") for gram in self.grams)
        cosines = fft.dct(_products(left, right), norm="ortho", overwrite_x=True)
        cosines = cosines[:, :m].astype(float)
        return cosines.T @ cosines


class TimeVaryingHSIC(ResidualHSIC):
    """The same sum under weights that change slowly, for the rotation null alone.

    A link that follows such weights is itself slow, and would pass for autocorrelation.
    So cosines 1 and on are those of the products r s' less their regression on the
    weights.
    """

    def _factors(self) -> tuple[Gram, Gram]:
        links = _products(*map(features_of, self._sides))
        self._sums = self._weights @ links.T
        self._rest = links - (links @ self._axes.T) @ self._axes
        return Factored(self._rest), Factored(self._weights)

    def _margins(self) -> list[Margin]:
        return [Margin(gram) for gram in super()._factors()]

    def _observed(self) -> float:
        return float(np.square(self._sums).sum() / self.n_samples)

    def cosines(self, m: int) -> CosineProducts:
        products, _, floor = super().cosines(m)
        # Cosine 0 is the sum from before the fit was taken out.
        along_sum = (self._weights * (self._sums @ self._rest)).sum(axis=0)
        cross = cosine_transform(along_sum[None], m)[0] / self.n_samples
        products[0] = products[:, 0] = cross * np.sqrt(self._inflation)
        products[0, 0] = self.observed
        # The fit also took a known share of each cosine's noise.
        overlaps = (cosine_transform(self._weights * axis, m) for axis in self._axes)
        lost = sum(np.square(overlap).sum(axis=0) for overlap in overlaps)
        fraction = lost / np.square(self._weights).sum()
        kept = 1 - np.minimum(fraction, MAX_LOST_VARIANCE)
        scale = np.append(1, kept[1:] ** -0.5)
        products *= np.outer(scale, scale)
        return CosineProducts(products, products, floor)


def _under(weights: Array, gram: Gram) -> Gram:
    """The centred Gram of each feature times each weight."""
    weighted = _products(features_of(gram), weights)
    return Factored(weighted - weighted.mean(axis=1, keepdims=True))


def _products(left: Array, right: Array) -> Array:
    """Each row of one times each row of the other, but for those of little variance;
    shape (n_kept, n).
    """
    variances = np.square(left) @ np.square(right).T
    i, j = np.nonzero(variances > MIN_PRODUCT_VARIANCE * variances.sum())
    return np.asarray(left[i] * right[j])
