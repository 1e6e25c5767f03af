"""The wild bootstrap."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter
from sklearn.base import clone

from .._statistics.base import Statistic
from .._time.spectrum import MAX_COSINES, fit_shape, shapes_for
from .._utils.arrays import Array
from .._utils.validation import check_choice, check_positive
from .sampler import NullSampler

#: The wild bootstrap's automatic block is this multiple of sqrt(n times the mean lag).
WILD_BLOCK_FACTOR = 0.75
#: With fewer blocks Vb1 has no power; more would be shorter than the spectrum resolves.
WILD_BLOCKS = 10, 200


@dataclass(eq=False, repr=False)
class WildBootstrap(NullSampler):
    """Weight the rows with a random autoregressive process.

    The method of Chwialkowski, Sejdinovic and Gretton (2014). For ``MMDTest`` each
    sample gets a process of its own, unless ``paired=True``.

    Parameters
    ----------
    variant : {"vb1", "vb2"}, default="vb1"
        "vb2" centres the weights, which gives more power and more false alarms.
    block_length : float or "auto", default="auto"
        The weights have the AR(1) coefficient ``exp(-1 / block_length)``. The papers
        use 20. "auto" follows the autocorrelation of the data; the fitted test's
        ``null_`` holds the value.
    tail : {None, "exponential", "pareto"}, default=None
        As for :class:`Permutation`.

    See Also
    --------
    Rotation : The default null for samples.
    Shift : The default null for independence.

    References
    ----------
    K. Chwialkowski, D. Sejdinovic and A. Gretton (2014). A wild bootstrap for
    degenerate kernel tests.

    Examples
    --------
    >>> from sklearn_kerneltests import HSICTest, WildBootstrap
    >>> from sklearn_kerneltests.datasets import make_autoregression
    >>> X = make_autoregression(500, random_state=0)
    >>> null = WildBootstrap("vb2", block_length=20)
    >>> HSICTest(null=null, random_state=0).fit(X, X**2).pvalue_
    0.001
    """

    variant: str = "vb1"
    block_length: float | str = "auto"
    tail: str | None = None

    _estimates_variance = True

    def draw(
        self, statistic: Statistic, n_draws: int, rng: np.random.Generator
    ) -> Array:
        """Draw one batch. See :meth:`NullSampler.draw`."""
        a = math.exp(-1 / self._block_length(statistic))
        processes = []
        for length in statistic.segments:
            steps = rng.standard_normal((n_draws, length))
            steps[:, 1:] *= math.sqrt(1 - a * a)
            process = lfilter([1.0], [1.0, -a], steps)
            if self.variant.lower() == "vb2":
                process -= process.mean(axis=1, keepdims=True)
            processes.append(process)
        return statistic.weighted(np.hstack(processes))

    @property
    def _is_auto(self) -> bool:
        return isinstance(self.block_length, str) and self.block_length == "auto"

    def _check(self) -> None:
        super()._check()
        variant = (
            self.variant.lower() if isinstance(self.variant, str) else self.variant
        )
        check_choice(variant, "variant", ("vb1", "vb2"))
        if not self._is_auto:
            check_positive(self.block_length, "block_length, if not 'auto',")

    def _resolved(self, statistic: Statistic) -> NullSampler:
        return clone(self).set_params(block_length=self._block_length(statistic))

    def _block_length(self, statistic: Statistic) -> float:
        """Short blocks lose the fraction mean_lag / length of the long-run variance,
        and long ones leave n / length effective draws, so the length goes with
        sqrt(mean_lag * n), within the bounds of WILD_BLOCKS.
        """
        if not self._is_auto:
            return self.block_length  # type: ignore[return-value]
        n = min(statistic.segments)
        balanced = WILD_BLOCK_FACTOR * math.sqrt(_mean_lag(statistic) * n)
        fewest, most = WILD_BLOCKS
        return max(1.0, n / most, min(balanced, n / fewest))


def _mean_lag(statistic: Statistic) -> float:
    """The mean lag of the autocovariance of the series behind the statistic.

    For two independent variables that is the product of their own autocovariances,
    whose rates of decay add, and in which a weak slow part shows far better.
    """
    n = min(statistic.segments)
    m, shapes = min(MAX_COSINES, n), shapes_for(n, long_memory=False)
    direct = fit_shape(statistic.cosines(m).products_for_fit, shapes).mean_lag
    lags = [
        fit_shape(products, shapes).mean_lag
        for products in statistic.marginal_cosines(m)
    ]
    return (
        max(direct, 1 / sum(1 / lag for lag in lags)) if lags and all(lags) else direct
    )
