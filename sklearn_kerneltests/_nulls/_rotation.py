"""The rotation null, whose p-value is analytic."""

import copy
import math
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr

from .._runtime import Array, check_choice, lazy
from .._statistics import Statistic
from ._base import Evidence, NullSampler, Run, draws_like, rescaling, without_noise
from ._laws import TIE, Law
from ._pvalue import PValue
from ._spectrum import flat_block, white_prior


class Rotation(NullSampler):
    """Compare the statistic with random directions among its slow oscillations.

    The statistic is the squared mean of a series in a Hilbert space. Where the
    spectrum of that series is flat, its projections on the first cosines in time are
    independent and alike, so the mean is just one direction among them. There is no
    block length to tune, and the p-value is analytic; ``n_resamples`` only sets the
    length of ``null_distribution_``.

    Parameters
    ----------
    memory : {"each", "longest", "none"}, default="each"
        For :class:`MMDTest`, whose oscillations to use: each sample's own, or those of
        the longest alone. The latter is for a sample too short to show its memory, and
        assumes that it has no more memory than the longest.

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
    _estimates_variance = _is_symmetry = True
    memory = "each"  # For a subclass with an __init__ of its own.

    def __init__(self, memory: str = "each") -> None:
        self.memory = memory

    def draw(
        self, statistic: Statistic, n_draws: int, rng: np.random.Generator
    ) -> Array:
        """Draw one batch. See :meth:`NullSampler.draw`."""
        block = self._block(statistic, Run(0, 0))
        return _along(block, rng.standard_normal((len(block), n_draws)))

    def _check(self) -> None:
        super()._check()
        check_choice(self.memory, "memory", ("each", "longest", "none"))

    @property
    def _denies_memory(self) -> bool:
        return self.memory == "none"

    def _block(self, statistic: Statistic, run: Run) -> Array:
        prior = run.prior
        if run.denies_memory or self._denies_memory:
            prior = white_prior(min(statistic.segments))
        return flat_block(statistic, self.memory == "longest", prior)

    def _evidence(self, statistic: Statistic, run: Run) -> Evidence:
        if not draws_like(self, Rotation):
            return super()._evidence(statistic, run)
        block = self._block(statistic, run)
        factor = rescaling(
            self, statistic, run, block[0, 0], block.diagonal()[1:].mean()
        )
        scale = np.append(1, np.full(len(block) - 1, math.sqrt(factor)))
        block = block * np.outer(scale, scale)
        observed = without_noise(block[0, 0], statistic.noise)
        law = RotationLaw(block, run, statistic.noise)
        return Evidence(observed, law.pvalue(observed), law, self)


def _along(block: Array, directions: Array) -> Array:
    """``u @ block @ u`` for each column of ``directions``, scaled to length 1."""
    squares = np.einsum("ij,ij->j", directions, directions)
    return np.einsum("ij,ij->j", directions, block @ directions) / squares


class RotationLaw(Law):
    """The law of ``u @ block @ u``, for u uniform on the sphere."""

    floor, tail = 0.0, "saddlepoint"

    def __init__(self, block: Array, run: Run, noise: float) -> None:
        self._block, self._run = block, run
        self.noise = noise
        self._values = np.linalg.eigvalsh(block)
        self._tolerance = TIE * np.abs(self._values).mean() + noise

    @property
    def n_draws(self) -> int:
        return self._run.n_resamples

    @property
    def mean(self) -> float:
        return float(self._values.mean())

    @lazy
    def draws(self) -> Array:  # type: ignore[override]
        return _along(self._block, self._run.normals(len(self._block)))

    def reduced(self) -> Law:
        law = copy.copy(self)
        law.draws, law._block = self.draws, np.empty((0, 0))
        return law

    def pvalue(self, value: float) -> PValue:
        if value <= self._values[0] + self._tolerance:
            return PValue(1.0)
        return PValue(1.0, _log_positive(self._values - value))

    def threshold(self, level: float) -> float:
        low, high = self._values[0], self._values[-1]

        @cache  # The search starts by asking again for the ends.
        def excess(value: float) -> float:
            return self.pvalue(value).log - math.log(level)

        if excess(high) > 0:
            return math.inf
        return float(brentq(excess, low, high, xtol=1e-10 * (high - low)))


def rotation_pvalue(block: Array) -> PValue:
    """That of entry [0, 0], where nothing else of the law is needed."""
    return RotationLaw(block, Run(0, 0), 0.0).pvalue(block[0, 0])


def _log_positive(weights: Array) -> float:
    """log P(sum_i weights_i z_i^2 >= 0) for standard normal z, by saddlepoint."""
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
