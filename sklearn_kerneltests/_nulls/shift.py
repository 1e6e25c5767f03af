"""The shift null: one series is moved against the other, circularly."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._statistics.adaptive import AdaptiveHSIC
from .._statistics.base import Statistic
from .._statistics.hsic import HSIC
from .._utils.arrays import Array
from .._utils.validation import check_integer
from .sampler import NullSampler, Resampling, draws_like


@dataclass(eq=False, repr=False)
class Shift(NullSampler):
    """Shift one series against the other, circularly, keeping its autocorrelation.

    Every shift is used, whatever ``n_resamples``, so the result is not random. Only
    where there are too many (several blocks to move, or Streitberg's statistic on a
    long series) are ``n_resamples`` of them drawn. With ``n_components``, no lags and
    over 32 rows for each of ``n_resamples``, that many are used, evenly spaced.

    Parameters
    ----------
    min_shift : int, default=1
        The smallest shift. Leaving out the small ones raises false alarms.
    max_shift : int, default=None
        The largest shift. None is ``n - min_shift``, as far from a full turn.
    tail : {None, "exponential", "pareto"}, default="exponential"
        As for :class:`Permutation`.

    See Also
    --------
    Rotation : The default null for samples.
    Permutation : The null for independent rows.

    References
    ----------
    K. Chwialkowski and A. Gretton (2014). A kernel independence test for random
    processes.

    Examples
    --------
    >>> from sklearn_kerneltests import HSICTest, Shift
    >>> from sklearn_kerneltests.datasets import make_autoregression
    >>> X = make_autoregression(200, random_state=0)
    >>> HSICTest(null=Shift(tail=None)).fit(X, X**2).pvalue_
    0.005
    """

    min_shift: int = 1
    max_shift: int | None = None
    tail: str | None = "exponential"

    _many_passes = False

    def draw(
        self, statistic: Statistic, n_draws: int, rng: np.random.Generator
    ) -> Array:
        """Draw one batch of random shifts. See :meth:`NullSampler.draw`."""
        allowed = allowed_shifts(self, statistic.n_samples)
        shape = n_draws, statistic.n_moving
        return statistic.at_offsets(rng.integers(allowed.start, allowed.stop, shape))

    def _check(self) -> None:
        super()._check()
        check_integer(self.min_shift, "min_shift", 1)
        if self.max_shift is not None:
            check_integer(self.max_shift, "max_shift", self.min_shift)

    def _sample(
        self, statistic: Statistic, resampling: Resampling
    ) -> tuple[Any, Array]:
        """Shift 0 is the statistic, and the others are the draws. ``draw`` is called
        only where the shifts are too many to list, or a subclass overrides it.
        """
        if not draws_like(self, Shift):
            return super()._sample(statistic, resampling)
        n = statistic.n_samples
        allowed = allowed_shifts(self, n)
        is_spaced = resampling.spaces_shifts and allows_every_shift(self, n)
        if is_spaced and isinstance(statistic, HSIC | AdaptiveHSIC):
            shifts = statistic.spaced_shifts(resampling.n_resamples + 1)
            return shifts[0], shifts[1:]
        are_few = allowed.stop - allowed.start <= resampling.n_resamples
        if statistic.n_moving > 1 or not (statistic.has_fast_shifts or are_few):
            return super()._sample(statistic, resampling)
        shifts = statistic.shifts()
        return shifts[0], shifts[allowed]


def allowed_shifts(sampler: Shift, n: int) -> slice:
    first = sampler.min_shift
    last = n - first if sampler.max_shift is None else sampler.max_shift
    if not first <= last < n:
        raise ValueError(
            f"{sampler!r} does not fit {n} rows. Pass max_shift below {n}, or "
            f"min_shift of at most {n // 2}."
        )
    return slice(first, last + 1)


def allows_every_shift(sampler: Shift, n: int) -> bool:
    return sampler.min_shift == 1 and sampler.max_shift in (None, n - 1)
