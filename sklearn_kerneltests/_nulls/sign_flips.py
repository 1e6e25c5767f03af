"""The null for ``groups``: sign flips of whole units."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from .._statistics.base import Statistic
from .._utils.arrays import Array
from .distributions import EmpiricalDistribution, PValue
from .sampler import (
    NullSampler,
    Resampling,
    Result,
    draws_like,
    in_batches,
    rescaling,
    without_noise,
)

#: Up to so many sign flips, which is 12 units, all are listed.
ENUMERATED_FLIPS = 2048


class SignFlips(NullSampler):
    """Flip the sign of each unit's part of the statistic: the null for ``groups``.

    Units, such as subjects or stores, must be independent of each other. The rows of
    one may depend in any way. With up to 12 units every flip is listed, so the result
    is not random. With G units no p-value is below ``2 ** (1 - G)``, so a rejection at
    5% needs 6 of them. ``null="auto"`` takes this sampler whenever ``groups`` is given.

    Parameters
    ----------
    tail : {None, "exponential", "pareto"}, default="exponential"
        As for :class:`Permutation`. It applies when the flips are too many to list.

    See Also
    --------
    Shift : The default null for independence.
    Rotation : The default null for samples.

    References
    ----------
    :ref:`Methods <nulls>` describes each null.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import HSICTest
    >>> subject = np.repeat(np.arange(8), 25)
    >>> X = np.random.default_rng(0).normal(size=(200, 1))
    >>> test = HSICTest().fit(X, X**2, groups=subject)
    >>> test.null_, test.pvalue_
    (SignFlips(), 0.0078125)
    """

    _many_passes = False
    _estimates_variance = _is_randomisation = True

    def __init__(self, tail: str | None = "exponential") -> None:
        self.tail = tail

    def draw(
        self, statistic: Statistic, n_draws: int, rng: np.random.Generator
    ) -> Array:
        """Draw one batch. See :meth:`NullSampler.draw`."""
        return statistic.weighted(_random_flips(n_draws, statistic.n_samples, rng))

    def _test(self, statistic: Statistic, resampling: Resampling) -> Result:
        n_units, is_plain = statistic.n_samples, draws_like(self, SignFlips)
        most = max(resampling.n_resamples + 1, ENUMERATED_FLIPS)
        are_few = n_units - 1 <= math.log2(most)
        are_listed = are_few and is_plain
        if are_listed:
            draws = statistic.weighted(_other_flips(n_units))
        else:
            draws = self._sample(statistic, resampling)[1]
        factor = rescaling(
            self, statistic, resampling, statistic.observed, draws.mean()
        )
        # Where a few units hold all the coincidences, flips give only a few values, and
        # a narrower null would have no tail. Normal weights with those signs have one.
        if factor < 1 and are_listed:
            draws = statistic.weighted(_with_normal_sizes(_other_flips(n_units)))
        elif factor < 1 and is_plain:
            draws = in_batches(_draw_normal, statistic, resampling)
        draws = draws * (factor if is_plain else max(factor, 1))
        tail = None if are_listed else resampling.tail_of(self)
        distribution = SignFlipDistribution(draws, tail, n_units, statistic.noise)
        observed = without_noise(
            statistic.observed, distribution.tolerance / 1000 + distribution.noise
        )
        return Result(observed, distribution.pvalue(observed), distribution, self)


def _random_flips(n_draws: int, n_units: int, rng: np.random.Generator) -> Array:
    signs = 2.0 * rng.integers(2, size=(n_draws, n_units)) - 1
    # The data's own signs are counted once already. Drawn again, they would tie with
    # any statistic, and put small p-values out of reach.
    signs[np.ptp(signs, axis=1) == 0, 0] *= -1
    return signs


def _draw_normal(statistic: Statistic, n_draws: int, rng: np.random.Generator) -> Array:
    signs = _random_flips(n_draws, statistic.n_samples, rng)
    return statistic.weighted(signs * np.abs(rng.standard_normal(signs.shape)))


def _with_normal_sizes(signs: Array) -> Array:
    """Each unit gets half-normal quantiles as sizes, in a fixed order of its own."""
    quantiles = ndtri(np.linspace(0.5, 1, 2 * len(signs) + 1)[1::2])
    sizes = np.tile(quantiles[:, None], signs.shape[1])
    return np.asarray(signs * np.random.default_rng(0).permuted(sizes, axis=0))


@lru_cache(maxsize=2)
def _other_flips(n_units: int) -> Array:
    """All signs except all +1; shape (2^(n_units - 1) - 1, n_units).

    Flipping all signs changes nothing, so the last unit keeps its own; unless it is the
    only one, which leaves that flip as the only draw.
    """
    patterns = np.arange(1, max(2 ** (n_units - 1), 2))
    return 1.0 - 2 * (patterns[:, None] >> np.arange(n_units) & 1)


class SignFlipDistribution(EmpiricalDistribution):
    """No fitted tail may go below 2^(1 - n_units), the chance of no flip at all."""

    def __init__(
        self, draws: Array, tail: str | None, n_units: int, noise: float = 0.0
    ) -> None:
        super().__init__(draws, tail, noise=noise)
        self._least = PValue(1.0, (1 - n_units) * math.log(2))

    def pvalue(self, value: float) -> PValue:
        pvalue = super().pvalue(value)
        return self._least if self.tail and pvalue.log < self._least.log else pvalue

    def threshold(self, level: float) -> float:
        out_of_reach = math.log(level) < self._least.log
        return math.inf if out_of_reach else super().threshold(level)
