"""What a null sampler may ask of a statistic."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .._time.spectrum import CosineProducts
from .._utils.arrays import Array, chunks, lazy, memoised
from .._utils.parallel import map_batches
from .rare_events import Margin, RareEvents, rare_events


class Statistic(ABC):
    """A test statistic on fixed data, as a :class:`NullSampler` sees it.

    The tests make these; a sampler only reads them. Every value is on the scale of
    ``statistic_``. A method that makes no sense for the test at hand raises a
    ``ValueError`` that says what to use instead.

    Attributes
    ----------
    n_samples : int
        The length of a vector of weights or of an order.
    n_moving : int
        How many blocks of variables are reordered, each on its own, against one that
        stays. It is 1 except in a joint test of three or more variables.
    segments : tuple of int
        The lengths of the separate series that the rows consist of. The samples of
        ``MMDTest`` come one after the other; all other tests have one segment.
    paired : bool
        Whether a row is a pair of ``MMDTest(paired=True)``. A weight of -1 then swaps
        the pair.

    See Also
    --------
    NullSampler : The base class for a null of your own.

    References
    ----------
    :doc:`/methods` gives the formula of each statistic.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import HSICTest, NullSampler, Statistic
    >>> class SignFlips(NullSampler):
    ...     def draw(self, statistic: Statistic, n_draws, rng):
    ...         signs = rng.choice([-1, 1], (n_draws, statistic.n_samples))
    ...         return statistic.weighted(signs)
    >>> X = np.random.default_rng(0).normal(size=(100, 1))
    >>> HSICTest(null=SignFlips(), random_state=0).fit(X, X**2).pvalue_
    0.001
    """

    n_samples: int
    n_moving: int = 1
    paired: bool = False
    #: Whether ``shifts`` costs much less than n reorderings.
    has_fast_shifts = False
    #: Values up to this size are rounding errors of 0.
    noise = 0.0

    @property
    def segments(self) -> tuple[int, ...]:
        """The lengths of the separate series in the rows."""
        return (self.n_samples,)

    @lazy
    def observed(self) -> Any:
        """The value on the data as they are."""
        return self._observed()

    def weighted(self, weights: Any) -> Array:
        """The value with each row's contribution multiplied by a weight.

        Parameters
        ----------
        weights : array-like of shape (n_draws, n_samples)
            Weights of 1 give the observed value; in a conditional test, times the
            correction for the degrees of freedom that the regressions spent.

        Returns
        -------
        ndarray of shape (n_draws,)
        """
        weights = np.asarray(weights, dtype=float)
        if weights.ndim != 2 or weights.shape[1] != self.n_samples:
            raise ValueError(
                f"weights must have shape (n_draws, {self.n_samples}); "
                f"got {weights.shape}."
            )
        return self._weighted(weights)

    def reordered(self, orders: Any) -> Array:
        """The value with the moving blocks' rows in other orders.

        Parameters
        ----------
        orders : array-like of shape (n_draws, n_moving, n_samples)
            Permutations of ``range(n_samples)``.

        Returns
        -------
        ndarray of shape (n_draws,)
        """
        orders, n = np.asarray(orders), self.n_samples
        if orders.ndim == 2 and self.n_moving == 1:
            orders = orders[:, None]
        if orders.shape[1:] != (self.n_moving, n) or orders.dtype.kind not in "iu":
            raise ValueError(
                f"orders must be integers of shape (n_draws, {self.n_moving}, {n}); "
                f"got {orders.dtype} of shape {orders.shape}."
            )
        if (np.sort(orders, axis=2) != np.arange(n)).any():
            raise ValueError(
                f"Each order must hold each of 0, ..., {n - 1} once. To repeat or "
                "drop rows, use weighted()."
            )
        return self.at_orders(orders.astype(np.intp, copy=False))

    def shifts(self) -> Array:
        """The value at every circular shift of the moving block.

        Returns
        -------
        ndarray of shape (n_samples,)
            Entry c pairs row t of the block that stays with row t + c of the one that
            moves, so entry 0 is the observed value.
        """
        if self.n_moving > 1:
            raise ValueError(
                f"This statistic has {self.n_moving} blocks to move, so there are too "
                "many shifts to list. Pass rolled orders to reordered()."
            )
        return self._shifts()

    def _shifts(self) -> Array:
        offsets = np.arange(self.n_samples)[:, None]
        batches = [offsets[part] for part in chunks(self.n_samples, 32)]
        values = map_batches(_shifted, batches, self, label="shifts")
        return np.concatenate(list(values))

    def at_offsets(self, offsets: Array) -> Array:
        """The value at offsets of shape (n_draws, n_moving)."""
        return self.at_orders(rolled(offsets, self.n_samples))

    @property
    def skewness(self) -> Any:
        """That of the sum behind the statistic; 0 if it is taken as Gaussian."""
        return 0.0

    @abstractmethod
    def _observed(self) -> Any: ...

    def at_orders(self, orders: Array) -> Array:
        """``reordered`` without its checks, for orders known to be permutations. Only a
        sum over units has none.
        """
        raise ValueError("Units can be weighted, but not reordered.")

    def _weighted(self, weights: Array) -> Array:
        raise ValueError(_NO_CORE)

    def cosines(self, m: int) -> CosineProducts:
        """The statistic is n |mean|^2 for a series in a Hilbert space. These are
        the inner products of its first m cosine coefficients, which the rotation null
        uses.
        """
        raise ValueError(_NO_CORE)

    def cosines_of_longest(self, m: int) -> CosineProducts:
        """The same, with every coefficient but the first from the longest segment."""
        raise ValueError(
            "Rotation(memory='longest') is for MMDTest with paired=False, whose "
            "samples are separate series. Use Rotation()."
        )

    @memoised
    def projections(self, m: int, from_longest: bool) -> CosineProducts:
        """Either of the two, computed once."""
        return self.cosines_of_longest(m) if from_longest else self.cosines(m)

    def unit_products(self, units: Array) -> Array:
        """The inner products of the units' partial sums, given each row's unit."""
        raise ValueError(_NO_CORE)

    @abstractmethod
    def effective_rows(self, null_mean: Any) -> Any:
        """How many independent rows would give a null with this mean."""

    def rare_events(
        self, units: Array | None = None, *, is_serial: bool = True
    ) -> RareEvents | None:
        """What the margins imply for the null, if few rows carry their products."""
        return rare_events(self._margins(), units, is_serial=is_serial)

    def _margins(self) -> list[Margin]:
        """The series of which the summed terms are products, if they are."""
        return []

    def marginal_cosines(self, m: int) -> list[Array]:
        """The cosine products of each series of which the terms are products."""
        return []


_NO_CORE = (
    "This statistic is not a sum over the rows, so it cannot be weighted or rotated. "
    "Use null='shift' or null='permutation'."
)


def capped_rows(n: int, permutation_mean: Any, null_mean: Any) -> Any:
    """The effective sample size: n min(permutation_mean / null_mean, 1)."""
    is_wider = (null_mean > permutation_mean) & (permutation_mean > 0)
    return n * np.where(
        is_wider, permutation_mean / np.where(is_wider, null_mean, 1), 1
    )


def rolled(offsets: Array, n: int) -> Array:
    """The order of the rows under each shift, from shape (...) to (..., n)."""
    return (offsets[..., None] + np.arange(n)) % n


def _shifted(offsets: Array, statistic: Statistic) -> Array:
    return statistic.at_offsets(offsets)
