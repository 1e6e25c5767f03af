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

from .._utils.arrays import Array

#: More cosines give a sharper null on independent rows, in more time.
MAX_COSINES = 128
#: The grid of spectra that are fitted: the cosine at which an AR(1) peak has half its
#: height, the fraction of white noise beside it, and the order d of fractional noise.
PEAK_WIDTHS = np.geomspace(1, 500, 28)
WHITE_FRACTIONS = np.array([0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.75])
LONG_MEMORY_ORDERS = np.arange(1, 7) / 20
#: Narrow kernels and wide tables show fractional noise faintly, beside white noise.
FAINT_WHITE_FRACTIONS, FAINT_ORDERS = (0.3, 0.5, 0.7, 0.85), (0.2, 0.3)
#: The deviance that a parameter must gain; less for long memory, the cautious choice.
#: Higher finds less autocorrelation, which gives more power and more false alarms.
PARAMETER_PENALTY, LONG_MEMORY_PENALTY = 3.0, 2.5
#: It is fitted to these counts of cosines, and to all. The fit with the least relative
#: power in the first few is kept.
FIT_RANGES, CAUTIOUS_COSINES = (16, 32, 64), 5
#: On independent rows some shape beats white noise a little in a quarter of the fits.
#: In a long sample real autocorrelation gains far more, so shapes pay this further
#: penalty, which rises from 0 between these lengths. Higher misses faint, slow ones.
LONG_SAMPLE_PENALTY, LONG_SAMPLE_ROWS = 3.0, (300, 500)
#: That is waived if the cosines hold so many standard errors more than white noise's.
EXCESS_POWER_Z = 2.0
#: A series is white if no shape gains the first. Its product with another series then
#: pays the second as a further penalty.
WHITE_GAIN, PRODUCT_PENALTY = 3.0, 5.0
#: Candidate kernels on the same rows all count as somewhat, or clearly, autocorrelated
#: if one gains this much. Higher gives more power, and more false alarms.
POOLED_SOME_GAIN, POOLED_CLEAR_GAIN = 2.0, 6.0
#: Long memory up to this order is too mild for each candidate to measure alone.
POOLED_MILD_ORDER = 0.2
#: A cosine is used if it has this fraction of the power at frequency 0, and at least so
#: many are. More cosines give power, and lean harder on the fitted shape.
NEARLY_FLAT, MIN_COSINES, MIN_LONG_MEMORY_COSINES = 0.8, 4, 8
#: Under autocorrelation at most this multiple of n^(2/3) cosines is used: the rule of
#: Lazarus, Lewis, Stock and Watson (2018) for the equal-weighted cosine test.
COSINES_PER_ROWS = 0.4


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
    m = min(MAX_COSINES, n)
    frequency = 2 * n / np.pi * np.sin(np.pi * np.arange(m) / (2 * n))
    whites = np.append(1.0, np.repeat(WHITE_FRACTIONS, len(PEAK_WIDTHS)))
    widths = np.append(1.0, np.tile(PEAK_WIDTHS, len(WHITE_FRACTIONS)))
    peaks = 1 / (1 + (frequency / widths[:, None]) ** 2)
    power = whites[:, None] + (1 - whites[:, None]) * peaks
    penalty = PARAMETER_PENALTY * np.where(whites == 1, 0, 1 + (whites > 0))
    mean_lag, order = (1 - whites) * n / (np.pi * widths), np.zeros(len(power))
    kinds = [(0.0, d) for d in LONG_MEMORY_ORDERS] if long_memory else []
    if faint:
        kinds += product(FAINT_WHITE_FRACTIONS, FAINT_ORDERS)
    for white, d in kinds:
        # It is self-similar, so any long series has the shape of a short one.
        fractional = _fractional_noise(min(n, 2 * MAX_COSINES), d)[:m]
        power = np.vstack([power, white + (1 - white) * fractional])
        penalty = np.append(penalty, LONG_MEMORY_PENALTY)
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
    for k in [k for k in FIT_RANGES if k < m] + [m]:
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
    return min(fits, key=lambda fit: fit.power[:CAUTIOUS_COSINES].sum())


def fit_spectrum(
    n: int, cosines: CosineProducts, options: SpectrumOptions
) -> SpectrumFit:
    """The spectrum of a series of n rows. It is white noise unless another shape gains
    more deviance than its penalty, or the cosines have excess power.
    """
    white = SpectrumFit(np.ones(min(MAX_COSINES, n)))
    if options.is_white or options.fit is not None:
        return options.fit or white
    shapes = shapes_for(n, options.long_memory, options.faint)
    if options.penalty_for_extras:
        has_extras = (shapes.order > 0) | (shapes.penalty > PARAMETER_PENALTY)
        penalty = shapes.penalty + options.penalty_for_extras * has_extras
        shapes = shapes._replace(penalty=penalty)
    fit = fit_shape(cosines.products_for_fit, shapes, options.may_be_white)
    for_length = np.interp(n, LONG_SAMPLE_ROWS, (0, LONG_SAMPLE_PENALTY))
    gains_little = options.may_be_white and 0 < fit.gain < options.penalty + for_length
    if gains_little and not _has_excess_power(n, cosines, fit.dimensions):
        return white
    return fit


def _has_excess_power(n: int, cosines: CosineProducts, dimensions: float) -> bool:
    """Whether K cosines, half or all, have more power than those of permuted rows:

    mean_k |c_k|^2 > min_mean (1 + EXCESS_POWER_Z sqrt(2 (1 - K / n) / (nu K)))
    """
    power = cosines.products.diagonal()[1:]
    for count in (min(len(power), MAX_COSINES // 2), len(power)):
        error = np.sqrt(2 * (1 - count / n) / (dimensions * count))
        by_chance = cosines.min_mean * (1 + EXCESS_POWER_Z * error)
        if power[:count].mean() > by_chance:
            return True
    return False


def n_flat_cosines(fit: SpectrumFit, n: int) -> int:
    """How many cosines, from 0 on, the fitted shape can be trusted over."""
    count = int(np.count_nonzero(fit.power >= NEARLY_FLAT))
    if fit.mean_lag:
        # More cosines estimate the variance better, but reach frequencies at which an
        # error in the shape matters. n^(2/3) balances the two.
        count = min(count, int(COSINES_PER_ROWS * n ** (2 / 3)) + 1)
    is_long = fit.mean_lag == np.inf
    return max(count, MIN_LONG_MEMORY_COSINES if is_long else MIN_COSINES)


def options_for_product(factors: Iterable[SpectrumFit]) -> SpectrumOptions:
    """For the product of two uncorrelated series, from each one's short-range spectrum.

    Their autocovariances multiply. So the product is white if either is, and has long
    memory only if both nearly trend.
    """
    fits = []
    for fit in factors:
        if fit.gain < WHITE_GAIN:
            return SpectrumOptions(penalty=PRODUCT_PENALTY, long_memory=False)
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
    if gain <= POOLED_SOME_GAIN:
        # A column must then gain more than the best of so many does by chance.
        penalty = 0.0 if fits[0].mean_lag else 2 * math.log(max(n_columns, 1))
        return SpectrumOptions(), SpectrumOptions(penalty)
    is_clear = gain > POOLED_CLEAR_GAIN
    together = SpectrumOptions(may_be_white=False, faint=is_clear)
    if is_clear and 0 < fits[0].order <= POOLED_MILD_ORDER:
        fits = [fit_spectrum(n, cosines, together) for n, cosines in series]
        return SpectrumOptions(fit=most_cautious(fits)), together
    return together, SpectrumOptions(faint=is_clear)
