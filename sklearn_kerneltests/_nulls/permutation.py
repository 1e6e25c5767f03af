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
        orders = random_orders((n_draws, statistic.n_moving, n), rng)
        return statistic.at_orders(orders) * self._widening

    @property
    def _assumes_independence(self) -> bool:
        return self._widening == 1


def widened_permutation(factor: float) -> Permutation:
    """With a fitted tail, and with draws that are so many times as large."""
    sampler = Permutation(tail="exponential")
    sampler._widening = factor
    return sampler


def random_orders(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Permutations along the last axis.

    Each row's number goes into the low bits of a random key, and the keys are sorted.
    With vector instructions that is three times as fast as a shuffle.
    """
    low_bits = 2 ** (shape[-1] - 1).bit_length() - 1
    keys = rng.integers(-(2**63), 2**63, shape)
    keys &= ~low_bits
    keys |= np.arange(shape[-1])
    keys.sort()
    keys &= low_bits
    return np.asarray(keys)
