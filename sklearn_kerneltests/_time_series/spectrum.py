"""The spectrum near frequency 0 of the series behind a statistic.

It is fitted without cosine 0, which is the statistic, so a real effect does not pass
for autocorrelation.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg import toeplitz

from .._constants import tuning
from .._utils.arrays import Array


class CosineProducts(NamedTuple):
    """For a series xi in a Hilbert space, the coefficients c_k = sum_t B[t, k] xi_t /
    sqrt(n) of the first m cosines. A statistic is |c_0|^2.
    """

    #: <c_j, c_k>, of shape (m, m).
    products: Array
    #: The estimate of those from which the spectrum is fitted. MMD has a steadier one.
    products_for_fit: Array
    #: The least mean that the null should be taken to have.
    min_mean: float = 0.0


class SpectralShapes(NamedTuple):
    """Candidate spectra, one a row. The first is white noise."""

    #: E |c_k|^2 / E |c_0|^2, of shape (n_shapes, m).
    power: Array
    penalty: Array
    #: The mean lag of the autocovariance, in rows. Under long memory it is infinite.
    mean_lag: Array
    #: The order d of fractional noise, or 0.
    order: Array
    #: From cosine 1 on, one over the power, and the running sum of its logarithm.
    inverse: Array
    log_sums: Array


class SpectrumFit(NamedTuple):
    """One of the shapes, and how well it fits."""

    power: Array
    mean_lag: float = 0.0
    order: float = 0.0
    #: How far the best shape beat white noise, in deviance after its penalty.
    gain: float = 0.0
    #: The degrees of freedom of the power in one cosine.
    dimensions: float = 1.0


@dataclass(frozen=True, eq=False)
class SpectrumOptions:
    """Which shapes a fit may choose, given what else is known of the same rows."""

    #: How much more deviance than usual a shape must gain over white noise.
    penalty: float = 0.0
    may_be_white: bool = True
    #: Whether to try fractional noise, and also faint fractional noise.
    long_memory: bool = True
    faint: bool = False
    #: If given, this is the result, whatever the series shows.
    fit: SpectrumFit | None = None
    #: Whether the rows are known to be independent.
    is_white: bool = False
    #: How much more any shape but one plain peak must gain.
    penalty_for_extras: float = 0.0

    @staticmethod
    def among(n_columns: int) -> "SpectrumOptions":
        """For one of so many columns, of which some will show any shape by chance."""
        by_chance = math.log(max(n_columns, 1))
        return SpectrumOptions(by_chance, penalty_for_extras=by_chance)


@lru_cache(maxsize=8)
def shapes_for(n: int, long_memory: bool, faint: bool = False) -> SpectralShapes:
    """White noise; AR(1) peaks beside a fraction w of white noise,

        power[k] = w + (1 - w) / (1 + (omega_k / width)^2),
        omega_k = (2 n / pi) sin(pi k / (2 n)), which is about k;

    and, if asked, fractional noise: plain, or also ``faint`` beside white noise.
    """
    m = min(tuning.MAX_COSINES, n)
    frequency = 2 * n / np.pi * np.sin(np.pi * np.arange(m) / (2 * n))
    whites = np.append(1.0, np.repeat(tuning.WHITE_FRACTIONS, len(tuning.PEAK_WIDTHS)))
    widths = np.append(1.0, np.tile(tuning.PEAK_WIDTHS, len(tuning.WHITE_FRACTIONS)))
    peaks = 1 / (1 + (frequency / widths[:, None]) ** 2)
    power = whites[:, None] + (1 - whites[:, None]) * peaks
    penalty = tuning.PARAMETER_PENALTY * np.where(whites == 1, 0, 1 + (whites > 0))
    mean_lag, order = (1 - whites) * n / (np.pi * widths), np.zeros(len(power))
    kinds = [(0.0, d) for d in tuning.LONG_MEMORY_ORDERS] if long_memory else []
    if faint:
        kinds += product(tuning.FAINT_WHITE_FRACTIONS, tuning.FAINT_ORDERS)
    for white, d in kinds:
        # It is self-similar, so any long series has the shape of a short one.
        fractional = _fractional_noise(min(n, 2 * tuning.MAX_COSINES), d)[:m]
        power = np.vstack([power, white + (1 - white) * fractional])
        penalty = np.append(penalty, tuning.LONG_MEMORY_PENALTY)
        mean_lag, order = np.append(mean_lag, np.inf), np.append(order, d)
    log_sums = np.log(power[:, 1:]).cumsum(axis=1)
    return SpectralShapes(power, penalty, mean_lag, order, 1 / power[:, 1:], log_sums)


@lru_cache(maxsize=64)
def _fractional_noise(n: int, order: float) -> Array:
    """The power in each of n cosines, relative to cosine 0, for the autocorrelations
    rho(h) = prod_{j <= h} (j - 1 + d) / (j - d) of ARFIMA(0, d, 0) (Hosking, 1981).
    """
    lags = np.arange(1, n)
    correlations = np.append(1, np.cumprod((lags - 1 + order) / (lags - order)))
    power = fft.dctn(toeplitz(correlations), norm="ortho").diagonal()
    return np.asarray(power / power[0])


def fit_shape(
    products: Array, shapes: SpectralShapes, may_be_white: bool = True
) -> SpectrumFit:
    """The best shape f for cosine products of shape (m, m), by Whittle's likelihood.

    With I_j = products[j, j] and the scale profiled out, the deviance of k cosines is

        nu (k log(mean_j I_j / f_j) + sum_j log f_j) + penalty,   j = 1, ..., k.

    nu is the effective dimension of the series: one over the mean squared correlation
    of two coefficients. Several k are tried and the most cautious fit is kept, since a
    season puts peaks at high frequencies, which hide a narrow peak at 0 from one wide
    fit.
    """
    products = products[1:, 1:]
    m, size = len(products), np.abs(products).max(initial=0)
    if m < 2 or not 0 < size < np.inf:
        return SpectrumFit(shapes.power[0])
    power = np.maximum(np.abs(products.diagonal()) / size, 1e-30)
    correlation = products / size / np.sqrt(np.outer(power, power))
    dimensions = m * (m - 1) / max(np.square(correlation).sum() - m, 1e-12)
    fits, gain, first = [], 0.0, 0 if may_be_white else 1
    for k in [k for k in tuning.FIT_RANGES if k < m] + [m]:
        mean_ratios = shapes.inverse[:, :k] @ power[:k] / k
        whittle = k * np.log(mean_ratios) + shapes.log_sums[:, k - 1]
        deviance = dimensions * whittle + shapes.penalty
        i = first + int(deviance[first:].argmin())
        fits.append(SpectrumFit(shapes.power[i], shapes.mean_lag[i], shapes.order[i]))
        gain = max(gain, deviance[0] - deviance.min())
    power, mean_lag, order, *_ = most_cautious(fits)
    return SpectrumFit(
        power, float(mean_lag), float(order), float(gain), float(dimensions)
    )


def most_cautious(fits: list[SpectrumFit]) -> SpectrumFit:
    """The fit that puts the most power at frequency 0."""
    return min(fits, key=lambda fit: fit.power[: tuning.CAUTIOUS_COSINES].sum())


def fit_spectrum(
    n: int, cosines: CosineProducts, options: SpectrumOptions
) -> SpectrumFit:
    """The spectrum of a series of n rows. It is white noise unless another shape gains
    more deviance than its penalty, or the cosines have excess power.
    """
    white = SpectrumFit(np.ones(min(tuning.MAX_COSINES, n)))
    if options.is_white or options.fit is not None:
        return options.fit or white
    shapes = shapes_for(n, options.long_memory, options.faint)
    if options.penalty_for_extras:
        has_extras = (shapes.order > 0) | (shapes.penalty > tuning.PARAMETER_PENALTY)
        penalty = shapes.penalty + options.penalty_for_extras * has_extras
        shapes = shapes._replace(penalty=penalty)
    fit = fit_shape(cosines.products_for_fit, shapes, options.may_be_white)
    for_length = np.interp(n, tuning.LONG_SAMPLE_ROWS, (0, tuning.LONG_SAMPLE_PENALTY))
    gains_little = options.may_be_white and 0 < fit.gain < options.penalty + for_length
    if gains_little and not _has_excess_power(n, cosines, fit.dimensions):
        return white
    return fit


def _has_excess_power(n: int, cosines: CosineProducts, dimensions: float) -> bool:
    """Whether K cosines, half or all, have more power than those of permuted rows:

    mean_k |c_k|^2 > min_mean (1 + EXCESS_POWER_Z sqrt(2 (1 - K / n) / (nu K)))
    """
    power = cosines.products.diagonal()[1:]
    for count in (min(len(power), tuning.MAX_COSINES // 2), len(power)):
        error = np.sqrt(2 * (1 - count / n) / (dimensions * count))
        by_chance = cosines.min_mean * (1 + tuning.EXCESS_POWER_Z * error)
        if power[:count].mean() > by_chance:
            return True
    return False


def n_flat_cosines(fit: SpectrumFit, n: int) -> int:
    """How many cosines, from 0 on, the fitted shape can be trusted over."""
    count = int(np.count_nonzero(fit.power >= tuning.NEARLY_FLAT))
    if fit.mean_lag:
        # More cosines estimate the variance better, but reach frequencies at which an
        # error in the shape matters. n^(2/3) balances the two.
        count = min(count, int(tuning.COSINES_PER_ROWS * n ** (2 / 3)) + 1)
    is_long = fit.mean_lag == np.inf
    return max(count, tuning.MIN_LONG_MEMORY_COSINES if is_long else tuning.MIN_COSINES)


def options_for_product(factors: Iterable[SpectrumFit]) -> SpectrumOptions:
    """For the product of two uncorrelated series, from each one's short-range spectrum.

    Their autocovariances multiply. So the product is white if either is, and has long
    memory only if both nearly trend.
    """
    fits = []
    for fit in factors:
        if fit.gain < tuning.WHITE_GAIN:
            return SpectrumOptions(penalty=tuning.PRODUCT_PENALTY, long_memory=False)
        fits.append(fit)
    # A peak beside white noise is too faint in the product, so white is ruled out.
    if all(_levels_off(fit.power) for fit in fits):
        return SpectrumOptions(may_be_white=False, faint=True)
    return SpectrumOptions(long_memory=False)


def _levels_off(power: Array) -> bool:
    """Whether it halves within the first quarter of the cosines, and not again."""
    early = power[len(power) // 4]
    return bool(early < 0.5 and power[-1] > 0.5 * early)


def pool_spectra(
    series: Sequence[tuple[int, CosineProducts]], n_columns: int
) -> tuple[SpectrumOptions, SpectrumOptions]:
    """Options for kernels on all the columns of a table, and for each column alone.

    Each fit errs now and then. Among many kernels, one that misses real autocorrelation
    gives the smallest p-value, and so a false alarm; one that invents it loses power.
    So the kernels on all the columns, whose ``series`` these are, decide together. The
    first has the median bandwidth, and shows autocorrelation best.
    """
    fits = [fit_spectrum(n, cosines, SpectrumOptions()) for n, cosines in series]
    gain = max(fit.gain for fit in fits)
    if gain <= tuning.POOLED_SOME_GAIN:
        # A column must then gain more than the best of so many does by chance.
        penalty = 0.0 if fits[0].mean_lag else 2 * math.log(max(n_columns, 1))
        return SpectrumOptions(), SpectrumOptions(penalty)
    is_clear = gain > tuning.POOLED_CLEAR_GAIN
    together = SpectrumOptions(may_be_white=False, faint=is_clear)
    if is_clear and 0 < fits[0].order <= tuning.POOLED_MILD_ORDER:
        fits = [fit_spectrum(n, cosines, together) for n, cosines in series]
        return SpectrumOptions(fit=most_cautious(fits)), together
    return together, SpectrumOptions(faint=is_clear)
