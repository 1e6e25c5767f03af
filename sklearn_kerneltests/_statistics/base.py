"""What a null sampler may ask of a statistic.

A sampler evaluates the statistic on data that it has reordered, shifted or weighted.
``Statistic`` is that interface, and hides the kernels and Grams behind it. ``ByUnits``
turns any statistic into one whose weights apply to whole units.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from .._time.spectrum import MAX_COSINES, CosineProducts
from .._utils.arrays import Array, chunks, lazy, memoised
from .._utils.parallel import map_batches

# With more units, no matrix of their products is made: the rows are weighted directly.
_MOST_SUMMED_UNITS = 2000


class RareEvents(NamedTuple):
    """What the margins imply for a statistic |sum_t xi_t|^2 / n that few rows carry."""

    #: The mean of the statistic under the null, which is the long-run variance of xi.
    variance: float
    #: The skewness of the sum. For a Poisson count it is 1 over the root of its mean.
    skewness: float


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
    _why_not_reordered = "Units can be weighted, but not reordered."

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

    # The rest is for the package's own samplers, and for subclasses to define.

    @abstractmethod
    def _observed(self) -> Any: ...

    def at_orders(self, orders: Array) -> Array:
        """Return ``reordered`` without its checks, for orders known to be
        permutations.
        """
        raise ValueError(self._why_not_reordered)

    def at_offsets(self, offsets: Array) -> Array:
        """Return the value at each draw of circular shifts. ``offsets`` has the shape
        (n_draws, n_moving).
        """
        return self.at_orders(rolled(offsets, self.n_samples))

    def _shifts(self) -> Array:
        offsets = np.arange(self.n_samples)[:, None]
        batches = [offsets[part] for part in chunks(self.n_samples, 32)]
        values = map_batches(self.at_offsets, batches, label="shifts")
        return np.concatenate(list(values))

    def spaced_shifts(self, count: int) -> Array:
        """Return the value at ``count`` evenly spaced shifts, of which the first is
        0.
        """
        n = self.n_samples
        return self._shifts()[np.arange(count) * -(-n // count) % n]

    def _weighted(self, weights: Array) -> Array:
        raise ValueError(_NOT_A_SUM)

    def cosines(self, m: int) -> CosineProducts:
        """Return the inner products of the first m cosine coefficients of xi, if the
        statistic is |sum_t xi_t|^2 / n. The rotation null is made of them.
        """
        raise ValueError(_NOT_A_SUM)

    def cosines_of_longest(self, m: int) -> CosineProducts:
        """Return the products of ``cosines``, but with every coefficient except the
        first taken from the longest segment.
        """
        raise ValueError(
            "Rotation(memory='longest') is for MMDTest with paired=False, whose "
            "samples are separate series. Use Rotation()."
        )

    def cosines_of_factors(self, m: int) -> list[Array]:
        """Return the cosine products of independent series whose product is xi, or else
        of xi itself. A weak autocorrelation shows far better in the factors.
        """
        return [self.cosines(m).products_for_fit]

    @memoised
    def low_cosines(self, from_longest: bool) -> tuple[int, CosineProducts]:
        """Return the length of the segment that shows the autocorrelation, and the
        products of as many cosines as a spectrum is fitted to.
        """
        n = max(self.segments) if from_longest else min(self.segments)
        cosines = self.cosines_of_longest if from_longest else self.cosines
        return n, cosines(min(MAX_COSINES, n))

    def unit_products(self, units: Array) -> Array:
        """Return the inner products of the units' sums of xi, over n, given each row's
        unit. The shape is (n_units, n_units).
        """
        raise ValueError(_NOT_A_SUM)

    def unit_sums(self, units: Array) -> Array | None:
        """Return each unit's sum of xi, over sqrt(n); shape (n_units, n_features).
        Return None unless that is a smaller array than ``unit_products``.
        """
        return None

    def rare_events(
        self, units: Array | None = None, *, is_serial: bool = True
    ) -> RareEvents | None:
        """Return what the margins imply for the null, if few rows carry the
        statistic.
        """
        return None

    @property
    def skewness(self) -> Any:
        """The skewness of the sum behind the statistic, for the tail of its null."""
        return 0.0

    @property
    def permutation_mean(self) -> Any:
        """The statistic's mean over permutations of the rows, or 0 if it is unknown."""
        return 0.0

    def effective_rows(self, null_mean: Any) -> Any:
        """Return how many independent rows would give a null with this mean."""
        n_rows = self.n_samples * (1 + self.paired)
        return capped_rows(n_rows, self.permutation_mean, null_mean)


_NOT_A_SUM = (
    "This statistic is not a sum over the rows, so it cannot be weighted or rotated. "
    "Use null='shift' or null='permutation'."
)


class ByUnits(Statistic):
    """A statistic in which ``n_samples`` counts units, and a weight applies to all the
    rows of one.
    """

    def __init__(self, statistic: Statistic, units: Array) -> None:
        # The two rows of a pair share a unit, and the statistic has one row for both.
        self._statistic, self._units = statistic, units[: statistic.n_samples]
        self.n_samples, self.noise = int(self._units.max()) + 1, statistic.noise
        self._sums = statistic.unit_sums(self._units)

    def _observed(self) -> float:
        return self._statistic.observed

    @lazy
    def _products(self) -> Array:
        return self._statistic.unit_products(self._units)

    def _weighted(self, weights: Array) -> Array:
        if self._sums is not None:
            return np.square(weights @ self._sums).sum(axis=1)
        if self.n_samples > _MOST_SUMMED_UNITS:
            return self._statistic.weighted(weights[:, self._units])
        # w' P w + (observed - 1' P 1): what the products P leave out is in no unit.
        rest = self.observed - self._products.sum()
        return rest + ((weights @ self._products) * weights).sum(axis=1)

    def rare_events(
        self, units: Array | None = None, *, is_serial: bool = True
    ) -> RareEvents | None:
        return self._statistic.rare_events(self._units, is_serial=is_serial)

    def effective_rows(self, null_mean: float) -> float:
        return self._statistic.effective_rows(null_mean)


def capped_rows(n: int, permutation_mean: Any, null_mean: Any) -> Any:
    """Return the effective sample size: n min(permutation_mean / null_mean, 1)."""
    is_wider = (null_mean > permutation_mean) & (permutation_mean > 0)
    ratio = permutation_mean / np.where(is_wider, null_mean, 1)
    return n * np.where(is_wider, ratio, 1)


def rolled(offsets: Array, n: int) -> Array:
    """Return the order of the rows under each shift, from shape (...) to (..., n)."""
    return (offsets[..., None] + np.arange(n)) % n
