"""Small general tools: type aliases, slices of rows, pieces of linear algebra, and
values that are computed on first use.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, wraps
from itertools import accumulate
from typing import Any, Generic, TypeAlias, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import norm
from scipy.special import kl_div

Array: TypeAlias = NDArray[Any]
Index: TypeAlias = slice | Array
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None


#: The values in a temporary array: where that only has to stay small beside the memory,
#: and where it should stay in the cache. Larger blocks have less overhead.
BLOCK, IN_CACHE = 2**20, 2**15


def chunks(stop: int, size: float, start: int = 0) -> list[slice]:
    """Cut ``start:stop`` into consecutive slices of at most ``size``, and at least
    1.
    """
    step = max(int(size), 1)
    return [slice(i, min(i + step, stop)) for i in range(start, stop, step)]


def slices_of(lengths: Sequence[int] | Array) -> list[slice]:
    """Return consecutive slices of these lengths, from 0 on."""
    ends = list(accumulate(map(int, lengths)))
    return list(map(slice, [0, *ends], ends))


@lru_cache(maxsize=16)
def random_rows(n: int, most: int) -> Array:
    """Return a fixed, sorted sample of the n rows. Even spacing could alias with a
    cycle.
    """
    rng = np.random.default_rng(0)
    rows = np.arange(n) if n <= most else np.sort(rng.choice(n, most, replace=False))
    rows.flags.writeable = False
    return rows


def renumbered(codes: Array) -> Array:
    """Return the class codes renumbered as 0, 1, 2 and so on, in sorted order."""
    return np.unique(codes, return_inverse=True)[1]


def double_centred(matrix: Array) -> Array:
    """Return H K H for a symmetric K, where H = I - 1 1' / n."""
    offsets = matrix.mean(axis=0)
    offsets -= offsets.mean() / 2
    return np.asarray(matrix - offsets - offsets[:, None])


def inverse_root(matrix: Array, tolerance: float, *, absolute: bool = False) -> Array:
    """Return W = L^(-1/2) U', of shape (rank, m), for the symmetric (m, m) matrix U L
    U'.

    For the kernel among m landmarks, W k(landmarks, x) are Nystroem's features of x
    (Williams and Seeger, 2001). Eigenvalues under ``tolerance`` times the largest are
    dropped. With ``absolute``, negative ones count by their size.
    """
    eigenvalues, axes = np.linalg.eigh(matrix)
    if absolute:
        eigenvalues = np.abs(eigenvalues)
    kept = eigenvalues > tolerance * abs(eigenvalues.max()) if len(matrix) else slice(0)
    return np.asarray((axes[:, kept] / np.sqrt(eigenvalues[kept])).T)


def poisson_half_deviance(excess: Any) -> Any:
    """Return h(x) = (1 + x) log(1 + x) - x, for a count that is 1 + x times its
    mean.
    """
    return np.maximum(kl_div(1 + excess, 1), 0)


def order_statistic(values: Array, fraction: float) -> float:
    """Return the value below which about this fraction of the values lie. It does not
    interpolate, and so is quicker than a quantile.
    """
    rank, values = int(fraction * (len(values) - 1)), values.copy()
    values.partition(rank)
    return float(values[rank])


def deviation_of(values: Array) -> float:
    """Return the standard deviation. BLAS scales its norm, so no square overflows."""
    return float(norm(values - values.mean(), check_finite=False) / len(values) ** 0.5)


def class_means(values: Array, codes: Array, n_classes: int = 0) -> Array:
    """Return each column's mean in each class, over the values that are not NaN; or NaN
    if there are none. Its shape is (n_classes, n_columns), with every class that
    occurs.
    """
    is_known = ~np.isnan(values)
    sums, counts = (
        np.array([np.bincount(codes, column, n_classes) for column in table.T]).T
        for table in (np.where(is_known, values, 0), is_known)
    )
    return np.asarray(sums / np.where(counts > 0, counts, np.nan))


T = TypeVar("T")


class lazy(Generic[T]):
    """``functools.cached_property`` without its lock.

    Before Python 3.12 that lock is shared by all instances of a class, so a
    property that waits for worker threads can deadlock.
    """

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        value = instance.__dict__[self._compute.__name__] = self._compute(instance)
        return value


def memoised(function: Callable[..., T]) -> Callable[..., T]:
    """Keep each ``function(owner, *arguments)`` for as long as ``owner`` lives.

    It is ``lazy`` for a function, so that a higher layer can keep what it computes from
    an object without writing into it. The result must not refer to its owner.
    """
    kept: WeakKeyDictionary[Any, dict[tuple, T]] = WeakKeyDictionary()

    @wraps(function)
    def remembering(owner: Any, *arguments: Any) -> T:
        results = kept.setdefault(owner, {})
        if arguments not in results:
            results[arguments] = function(owner, *arguments)
        return results[arguments]

    return remembering


def listed(value: Any) -> list:
    """Return a parameter that holds one item or several, as a list. Text is one
    item.
    """
    is_several = np.iterable(value) and not isinstance(value, str)
    return list(value) if is_several else [value]


def places_in_groups(groups: Array) -> Array:
    """Return each row's position among the rows of its own group, from 0 on."""
    sizes, places = np.bincount(groups), np.argsort(np.argsort(groups, kind="stable"))
    return np.asarray(places - (sizes.cumsum() - sizes)[groups])


def at_pooled_quantiles(
    values: Array, groups: Array, rng: np.random.Generator
) -> Array:
    """Return the same values in another order, in which the groups do not differ.

    Each row is ranked within its group, with ties broken at random, and takes the value
    that has that quantile among all the rows.
    """
    n, sizes = len(values), np.bincount(groups)
    order, quantiles = np.lexsort([rng.random(n), values, groups]), np.empty(n)
    ranks = np.arange(n) - np.repeat(sizes.cumsum() - sizes, sizes)
    quantiles[order] = (ranks + rng.random(n)) / np.repeat(sizes, sizes)
    return np.asarray(np.sort(values)[quantiles.argsort().argsort()])


def standardise(columns: Array) -> Array:
    """Return the columns, of shape (n, d), with mean 0 and variance 1. It is accurate
    at any offset and scale. Constant columns become 0.
    """
    columns = columns / 2 - columns[0] / 2  # Halves cannot overflow.
    columns /= np.abs(columns).max(axis=0).clip(np.finfo(float).tiny)
    return unit_rows(columns.T).T


def unit_rows(rows: Array) -> Array:
    """Return each row with the mean 0 and the variance 1. The rows must be of order 1,
    since one that varies only by rounding becomes 0.
    """
    centred = rows - rows.mean(axis=1, keepdims=True)
    deviations = np.sqrt(np.square(centred).mean(axis=1, keepdims=True))
    return np.asarray(centred / np.where(deviations > 1e-12, deviations, np.inf))
