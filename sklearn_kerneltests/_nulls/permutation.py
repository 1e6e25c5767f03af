"""The permutation null: the rows are shuffled."""

import numpy as np

from .._statistics.base import Statistic
from .._utils.arrays import Array
from .sampler import NullSampler


class Permutation(NullSampler):
    """Shuffle the rows, or swap within pairs for ``MMDTest(paired=True)``.

    Exact for independent rows. On time series it raises false alarms, and the tests
    warn when they see that.

    Parameters
    ----------
    tail : {None, "exponential", "pareto"}, default=None
        None gives (1 + draws at least as large) / (1 + draws). "exponential" refines
        that only for a statistic above every draw. "pareto" fits a generalised Pareto
        distribution to the top tenth of the draws.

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
    >>> from sklearn_kerneltests import HSICTest, Permutation
    >>> X = np.random.default_rng(0).normal(size=(100, 1))
    >>> HSICTest(null=Permutation(), random_state=0).fit(X, X**2).pvalue_
    0.001
    """

    #: The factor on the draws, where the package has allowed for autocorrelation.
    _widening = 1.0

    def __init__(self, tail: str | None = None) -> None:
        self.tail = tail

    def draw(
        self, statistic: Statistic, n_draws: int, rng: np.random.Generator
    ) -> Array:
        """Draw one batch. See :meth:`NullSampler.draw`."""
        n = statistic.n_samples
        if statistic.paired:
            return statistic.weighted(rng.choice([-1.0, 1.0], (n_draws, n)))
        orders = np.tile(np.arange(n), (n_draws, statistic.n_moving, 1))
        draws = statistic.at_orders(rng.permuted(orders, axis=2, out=orders))
        return draws * self._widening

    @property
    def _assumes_independence(self) -> bool:
        return self._widening == 1


def widened_permutation(factor: float) -> Permutation:
    """With a fitted tail, and with draws that are so many times as large."""
    sampler = Permutation(tail="exponential")
    sampler._widening = factor
    return sampler
