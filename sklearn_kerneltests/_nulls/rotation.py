"""The rotation null, whose p-value is analytic.

Let c_0, ..., c_(m - 1) be a series' cosine coefficients, with the statistic |c_0|^2.
Where its spectrum is flat they are about independent and alike, so the statistic is
distributed as |sum_k u_k c_k|^2 = u' G u for u uniform on the sphere. G is the (m, m)
matrix of their inner products. ``_time/spectrum.py`` finds where the spectrum is flat.
"""

import math

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import brentq
from scipy.special import log_ndtr

from .._statistics.base import Statistic
from .._time.spectrum import (
    CosineProducts,
    SpectrumOptions,
    fit_spectrum,
    n_flat_cosines,
    widened,
)
from .._utils.arrays import Array, deviation_of, lazy
from .._utils.validation import check_choice
from .distributions import TIE, NullDistribution, PValue, Result
from .samplers import NullSampler, Resampling, draws_like, rescaling, without_noise


class Rotation(NullSampler):
    """Compare the statistic with random directions among its low frequencies.

    The statistic is n times the squared mean of a series in a Hilbert space. Where the
    spectrum of that series is flat, its coefficients on the first cosines in time are
    independent and alike, so the mean is just one direction among them. There is no
    block length to tune, and the p-value is analytic; ``n_resamples`` only sets the
    length of ``null_distribution_``.

    Parameters
    ----------
    memory : {"each", "longest", "none"}, default="each"
        For :class:`MMDTest`, whose autocorrelation to use: each sample's own, or that
        of the longest alone. The latter is for a sample too short to show its own, and
        assumes that it has no more than the longest.

        "none", in any test that takes rotation, says that the rows are independent,
        whatever their order suggests. It is the conditional tests' counterpart of
        ``null="permutation"``.

    See Also
    --------
    Shift : The default null for independence.
    WildBootstrap : The null of the published time series tests.

    References
    ----------
    :ref:`Methods <rotation-null>` derives the rotation null, which was designed for
    this package.

    Examples
    --------
    >>> from sklearn_kerneltests import Rotation, mmd_test
    >>> from sklearn_kerneltests.datasets import make_autoregression
    >>> a, b = make_autoregression(300, n_features=2, random_state=0).T
    >>> mmd_test(a, b + 2, null=Rotation()).pvalue < 0.001
    True
    """

    _many_passes = False
    _estimates_variance = _is_randomisation = True
    memory = "each"  # For a subclass with an __init__ of its own.

    def __init__(self, memory: str = "each") -> None:
        self.memory = memory

    def draw(
        self, statistic: Statistic, n_draws: int, rng: np.random.Generator
    ) -> Array:
        """Draw one batch. See :meth:`NullSampler.draw`."""
        G = self._cosine_gram(statistic, Resampling())
        return _along(G, rng.standard_normal((len(G), n_draws)))

    def _check(self) -> None:
        super()._check()
        check_choice(self.memory, "memory", ("each", "longest", "none"))

    @property
    def _assumes_independence(self) -> bool:
        return self.memory == "none"

    def _cosine_gram(self, statistic: Statistic, resampling: Resampling) -> Array:
        """Return G[j, k] = <c_j, c_k> / sqrt(f_j f_k), over the low cosines where the
        fitted spectrum f is nearly flat.
        """
        options = resampling.spectrum
        if self._assumes_independence:
            options = SpectrumOptions(is_white=True)
        n, cosines = cosines_for(self, statistic)
        fit = fit_spectrum(n, cosines, options)
        flat = slice(n_flat_cosines(fit, n))
        G = widened(cosines.products[flat, flat], 1 / fit.power[flat][1:])
        return _with_min_mean(G, cosines.min_mean, statistic.noise)

    def _test(self, statistic: Statistic, resampling: Resampling) -> Result:
        if not draws_like(self, Rotation):
            return super()._test(statistic, resampling)
        G = self._cosine_gram(statistic, resampling)
        observed = without_noise(G[0, 0], statistic.noise)
        mean = G.diagonal()[1:].mean()
        G = widened(G, rescaling(self, statistic, resampling, observed, mean))
        null = _RotationDistribution(G, resampling, statistic.noise)
        return Result(observed, null.pvalue(observed), null, self)


def cosines_for(sampler: Rotation, statistic: Statistic) -> tuple[int, CosineProducts]:
    """Return the length of the series from which this sampler reads the
    autocorrelation, and the inner products of its cosine coefficients.
    """
    return statistic.low_cosines(sampler.memory == "longest")


def _with_min_mean(G: Array, min_mean: float, noise: float) -> Array:
    """Return G, with c_1 and on scaled up to a mean power of at least ``min_mean``."""
    observed, power = G[0, 0], G.diagonal()[1:].mean()
    if power >= min_mean or min_mean <= noise:
        return G
    if power <= 1e-9 * min_mean:  # Nothing to scale up. Rank 1 has the widest null.
        G[:] = np.sqrt(abs(observed) * min_mean)
        G[0, 0], G[1:, 1:] = observed, min_mean
        return G
    return widened(G, min_mean / power)


def _along(G: Array, directions: Array) -> Array:
    """Return ``u @ G @ u`` for each column of ``directions``, scaled to length 1."""
    squares = np.einsum("ij,ij->j", directions, directions)
    return np.einsum("ij,ij->j", directions, G @ directions) / squares


class _RotationDistribution(NullDistribution):
    """The distribution of u' G u. With G's eigenvalues l, and standard normal z,

    P(u' G u >= value) = P(sum_i (l_i - value) z_i^2 >= 0)
    """

    floor, tail = 0.0, "saddlepoint"

    def __init__(self, G: Array, resampling: Resampling, noise: float) -> None:
        self._resampling, self.noise, self._factor = resampling, noise, _thin_factor(G)
        # A wide table has many of these, so G is kept only if it has no such factor.
        self._G = G if self._factor is None else self._factor @ self._factor.T
        zeros = np.zeros(len(G) - len(self._G))
        self._eigenvalues = np.append(zeros, np.linalg.eigvalsh(self._G))

    @property
    def n_draws(self) -> int:
        return self._resampling.n_resamples

    @property
    def mean(self) -> float:
        return float(self._eigenvalues.mean())

    @property
    def deviation(self) -> float:
        eigenvalues = self._eigenvalues
        return deviation_of(eigenvalues) * math.sqrt(2 / (len(eigenvalues) + 2))

    @lazy
    def draws(self) -> Array:  # type: ignore[override]
        normals = self._resampling.normals(len(self._eigenvalues))
        if self._factor is None:
            return _along(self._G, normals)
        squares = np.einsum("ij,ij->j", normals, normals)
        return np.asarray(np.square(self._factor @ normals).sum(axis=0) / squares)

    def pvalue(self, value: float) -> PValue:
        return _pvalue_of(value, self._eigenvalues, self.noise)

    def threshold(self, level: float) -> float:
        return self._solve(level, self._eigenvalues[0], np.ptp(self._eigenvalues))


def _thin_factor(G: Array) -> Array | None:
    """Return F with F' F = G if it has under half as many rows as G, and otherwise
    None. A single column has so few features, and then the eigenvalues and the draws
    take a fraction of the time.
    """
    trace = float(G.trace())
    upper, order, rank, _ = lapack.dpstrf(G, tol=1e-14 * trace)
    if not 0 < rank < len(G) / 2:
        return None
    factor = np.triu(upper[:rank])[:, np.argsort(order)]
    # The factorisation also stops early if G has a negative eigenvalue.
    return factor if np.abs(factor.T @ factor - G).max() < 1e-12 * trace else None


def rotation_pvalue(series: Array, min_mean: float) -> PValue:
    """Return the rotation p-value from the cosine coefficients themselves. ``series``
    has a row for each, with c_0 first. The others are taken to have a mean power of at
    least ``min_mean``.
    """
    observed, (count, width) = series[0] @ series[0], series.shape
    power = np.vdot(series[1:], series[1:]) / (count - 1)
    if width < count and power > 1e-9 * min_mean:
        # The features' products are fewer, and have the same eigenvalues but for zeros.
        others = series[1:].T @ series[1:] * max(min_mean / power, 1)
        G = others + np.outer(series[0], series[0])
    else:
        G = _with_min_mean(series @ series.T, min_mean, 0.0)
    eigenvalues = np.append(np.zeros(count - len(G)), np.linalg.eigvalsh(G))
    return _pvalue_of(observed, eigenvalues, 0.0)


def _pvalue_of(value: float, eigenvalues: Array, noise: float) -> PValue:
    """Return P(u' G u >= value), from G's eigenvalues in rising order."""
    if value <= eigenvalues[0] + TIE * np.abs(eigenvalues).mean() + noise:
        return PValue(1.0)
    return PValue(1.0, _log_positive(eigenvalues - value))


def _log_positive(weights: Array) -> float:
    """Return log P(sum_i w_i z_i^2 >= 0) for standard normal z, by saddlepoint
    (Kuonen, 1999).

    With K(s) = -sum_i log(1 - 2 s w_i) / 2 and K'(s) = 0, the chance is

        Phi(-r - log(u / r) / r),   r = sign(s) sqrt(-2 K(s)),   u = s sqrt(K''(s))
    """
    w = weights / np.abs(weights).max()
    # The largest weight is never negative, but for rounding.
    w[-1] = max(w[-1], 1e-14)
    low, high = (1 - 1e-12) / (2 * w.min()), (1 - 1e-12) / (2 * w.max())
    s = brentq(lambda s: np.add.reduce(w / (1 - 2 * s * w)), low, high, xtol=1e-14)
    root = math.copysign(math.sqrt(max(np.log1p(-2 * s * w).sum(), 0)), s)
    if abs(root) < 1e-4:
        skewness = 8 * (w**3).sum() / (2 * (w**2).sum()) ** 1.5
        return float(log_ndtr(-skewness / 6))
    u = s * math.sqrt(2 * np.square(w / (1 - 2 * s * w)).sum())
    return float(log_ndtr(-root - math.log(u / root) / root))
