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

    _assumes_independence = True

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
        return statistic.at_orders(rng.permuted(orders, axis=2, out=orders))
