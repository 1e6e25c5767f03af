"""The spectrum near frequency 0 of the series behind a statistic.

The rotation null compares cosine 0 of that series, which is the statistic, with the
next few. Under autocorrelation those have less power, and the spectrum says how much
less. It is fitted without cosine 0, so a real effect does not pass for autocorrelation.

There is one fit: the best of a grid of shapes by Whittle's (1953) likelihood, in which
each parameter costs ``_PENALTY``. What else is known of the same rows can only raise or
lower the bar that a shape must clear to replace white noise.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg import toeplitz

from .._utils.arrays import Array

#: More cosines give a sharper null on independent rows, in more time.
MAX_COSINES = 128
# The grid of shapes: the cosine at which an AR(1) peak has half its height, the
# fraction of white noise beside it, and the order d of fractional noise.
_PEAK_WIDTHS = np.geomspace(1, 500, 28)
_WHITE_FRACTIONS = np.array([0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.75])
_ORDERS = np.arange(1, 7) / 20
# The deviance that a parameter must gain. Higher finds less autocorrelation, which
# gives more power and more false alarms.
_PENALTY = 2.5
# A cosine is used if it has this fraction of the power at frequency 0, and at least so
# many are. More cosines give power, and lean harder on the fitted shape.
_NEARLY_FLAT, _MIN_COSINES = 0.8, 4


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


def widened(products: Array, factor: float | Array) -> Array:
    """Return the cosine products, with the power of each but cosine 0 multiplied by the
    factor.
    """
    scale = np.append(1, np.sqrt(factor) * np.ones(len(products) - 1))
    return np.asarray(products * np.outer(scale, scale))


class SpectralShapes(NamedTuple):
    """Candidate spectra, one a row. The first is white noise."""

    #: E |c_k|^2 / E |c_0|^2, of shape (n_shapes, m).
    power: Array
    n_parameters: Array
    #: The mean lag of the autocovariance, in rows. Under long memory it is infinite.
    mean_lag: Array
    #: From cosine 1 on, one over the power, and the running sum of its logarithm.
    inverse: Array
    log_sums: Array


class SpectrumFit(NamedTuple):
    """One of the shapes, and how well it fits."""

    power: Array
    mean_lag: float = 0.0
    #: How far the best shape beat white noise, in deviance after its penalty.
    gain: float = 0.0
    #: The degrees of freedom of the power in one cosine.
    dimensions: float = 1.0


@dataclass(frozen=True, eq=False)
class SpectrumOptions:
    """What else is known of the same rows."""

    #: How much more deviance than usual a shape must gain over white noise.
    penalty: float = 0.0
    #: False if they are known to be autocorrelated.
    may_be_white: bool = True
    #: Whether to try fractional noise.
    long_memory: bool = True
    #: True if they are known to be independent.
    is_white: bool = False

    @staticmethod
    def among(n_columns: int) -> "SpectrumOptions":
        """Return the options for one of so many columns, of which some will show any
        shape by chance.
        """
        return SpectrumOptions(2 * math.log(max(n_columns, 1)))


@lru_cache(maxsize=8)
def shapes_for(n: int, long_memory: bool) -> SpectralShapes:
    """Return the shapes for n rows: white noise; AR(1) peaks beside a fraction w of it,

        power[k] = w + (1 - w) / (1 + (omega_k / width)^2),
        omega_k = (2 n / pi) sin(pi k / (2 n)), which is about k;

    and, if asked, fractional noise.
    """
    m = min(MAX_COSINES, n)
    frequency = 2 * n / np.pi * np.sin(np.pi * np.arange(m) / (2 * n))
    whites = np.append(1.0, np.repeat(_WHITE_FRACTIONS, len(_PEAK_WIDTHS)))
    widths = np.append(1.0, np.tile(_PEAK_WIDTHS, len(_WHITE_FRACTIONS)))
    peaks = 1 / (1 + (frequency / widths[:, None]) ** 2)
    # Fractional noise is self-similar, so a long series has the shape of a short one.
    slow = [_fractional_noise(min(n, 2 * m), d)[:m] for d in _ORDERS if long_memory]
    power = np.vstack([whites[:, None] + (1 - whites[:, None]) * peaks, *slow])
    counts = np.append((whites < 1) * (1 + (whites > 0)), [1] * len(slow))
    mean_lag = np.append((1 - whites) * n / (np.pi * widths), [np.inf] * len(slow))
    log_sums = np.log(power[:, 1:]).cumsum(axis=1)
    return SpectralShapes(power, counts, mean_lag, 1 / power[:, 1:], log_sums)


@lru_cache(maxsize=64)
def _fractional_noise(n: int, order: float) -> Array:
    """Return the power in each of n cosines, relative to cosine 0, for the
    autocorrelations rho(h) = prod_{j <= h} (j - 1 + d) / (j - d) of ARFIMA(0, d, 0)
    (Hosking, 1981).
    """
    lags = np.arange(1, n)
    correlations = np.append(1, np.cumprod((lags - 1 + order) / (lags - order)))
    power = fft.dctn(toeplitz(correlations), norm="ortho").diagonal()
    return np.asarray(power / power[0])


def fit_shape(
    products: Array, shapes: SpectralShapes, may_be_white: bool = True
) -> SpectrumFit:
    """Return the best shape f for cosine products of shape (m, m), by Whittle's
    likelihood.

    With I_j = products[j, j] and the scale profiled out, the deviance of k cosines is

        nu (k log(mean_j I_j / f_j) + sum_j log f_j) + penalty,   j = 1, ..., k.

    nu is the effective dimension of the series: one over the mean squared correlation
    of two coefficients. Several k are tried, since a season puts peaks at high
    frequencies, which hide a narrow peak at 0 from one wide fit. The fit that falls the
    most within the first few cosines is the most cautious, and is kept.
    """
    products = products[1:, 1:]
    m, size = len(products), np.abs(products).max(initial=0)
    if m < 2 or not 0 < size < np.inf:
        return SpectrumFit(shapes.power[0])
    power = np.maximum(np.abs(products.diagonal()) / size, 1e-30)
    correlation = products / size / np.sqrt(np.outer(power, power))
    dimensions = m * (m - 1) / max(np.square(correlation).sum() - m, 1e-12)
    best, gain, first = [], 0.0, 0 if may_be_white else 1
    for k in {min(MAX_COSINES >> halvings, m) for halvings in range(4)}:
        mean_ratios = shapes.inverse[:, :k] @ power[:k] / k
        whittle = k * np.log(mean_ratios) + shapes.log_sums[:, k - 1]
        deviance = dimensions * whittle + _PENALTY * shapes.n_parameters
        best.append(first + int(deviance[first:].argmin()))
        gain = max(gain, deviance[0] - deviance.min())
    i = min(best, key=lambda i: shapes.power[i, : _MIN_COSINES + 1].sum())
    return SpectrumFit(shapes.power[i], float(shapes.mean_lag[i]), gain, dimensions)


def fit_spectrum(
    n: int, cosines: CosineProducts, options: SpectrumOptions
) -> SpectrumFit:
    """Return the spectrum of a series of n rows.

    On independent rows some shape beats white noise a little in a quarter of the fits,
    and then leaves too few cosines for a small p-value. But real autocorrelation also
    gives the K lowest cosines more than their share of the variance v:

        mean_k |c_k|^2 > v (1 + 2 sqrt(2 (1 - K / n) / (nu K)))

    If they lack that, a shape must pay for one more parameter, and the penalty of the
    options. The first counts only as far as the series has cosines beyond those seen.
    """
    m = len(cosines.products)
    if options.is_white:
        return SpectrumFit(np.ones(m))
    shapes = shapes_for(n, options.long_memory)
    fit = fit_shape(cosines.products_for_fit, shapes, options.may_be_white)
    bar = options.penalty + _PENALTY * (1 - m / n)
    if not (options.may_be_white and 0 < fit.gain < bar):
        return fit
    power = cosines.products.diagonal()[1 : m // 2 + 1]
    error = np.sqrt(2 * (1 - len(power) / n) / (fit.dimensions * len(power)))
    has_excess = power.mean() > cosines.min_mean * (1 + 2 * error)
    return fit if has_excess else SpectrumFit(np.ones(m))


def n_flat_cosines(fit: SpectrumFit, n: int) -> int:
    """Return how many cosines, from 0 on, the fitted shape can be trusted over.

    More estimate the variance better, but reach frequencies at which an error in the
    shape matters. So under autocorrelation at most 0.4 n^(2/3) are used: the rule of
    Lazarus, Lewis, Stock and Watson (2018) for the equal-weighted cosine test.
    Fractional noise is flat nowhere, but falls slowly, and gets twice the fewest.
    """
    count = int(np.count_nonzero(fit.power >= _NEARLY_FLAT))
    if fit.mean_lag:
        count = min(count, int(0.4 * n ** (2 / 3)) + 1)
    return max(count, _MIN_COSINES * (2 if fit.mean_lag == np.inf else 1))


def options_for_product(factors: Iterable[SpectrumFit]) -> SpectrumOptions:
    """Return the options for the product of two uncorrelated series, from each one's
    spectrum.

    Their autocovariances multiply. So the product is white if either is, and otherwise
    is not. It has no long memory, unless both nearly trend.
    """
    if any(fit.gain < _PENALTY for fit in factors):
        return SpectrumOptions(2 * _PENALTY, long_memory=False)
    return SpectrumOptions(may_be_white=False, long_memory=False)


def pool_spectra(
    series: Sequence[tuple[int, CosineProducts]], n_columns: int
) -> tuple[SpectrumOptions, SpectrumOptions]:
    """Return the options for kernels on all the columns of a table, and for each column
    alone.

    Each fit errs now and then. Among many kernels, one that misses real autocorrelation
    gives the smallest p-value, and so a false alarm; one that invents it loses power.
    So the kernels on all the columns, whose ``series`` these are, decide together
    whether the rows are white.
    """
    if any(fit_spectrum(*each, SpectrumOptions()).gain > _PENALTY for each in series):
        return SpectrumOptions(may_be_white=False), SpectrumOptions()
    return SpectrumOptions(), SpectrumOptions.among(n_columns)
