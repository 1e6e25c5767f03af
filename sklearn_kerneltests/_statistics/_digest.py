"""A few numbers that stand for a long series of features, which are never all held."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._grams import cosine_transform_by
from .._runtime import Array, spans
from ._memory import lagged_sums
from ._rare_events import is_sparse

#: Gives the features of some rows, a row for each.
Read = Callable[[slice], Array]

# The rows that are read at once: overhead against memory.
_BLOCK = 4096
# Autocorrelations up to this lag are measured, on the last rows. A longer batch is
# judged by the lowest frequencies, which is cautious.
_MAX_LAG, _RECENT_ROWS = 1024, 8192


class Moments(NamedTuple):
    """The means of the features less a centre, of the squared norms of those, and of
    their squares.
    """

    count: int  # type: ignore[assignment]
    first: Array
    second: float
    fourth: float


@dataclass(frozen=True, eq=False)
class Digest:
    n: int
    mean: Array
    second: float
    fourth: float
    #: Projections on the cosines in time, or across the units, from cosine 1 on.
    oscillations: Array
    autocorrelations: Array
    unit_size: float | None
    #: If the features mark rare events: the factor by which their coming in runs raises
    #: the variance of a mean. Otherwise 1.
    clustering: float


def moments(read: Read, n: int, centre: Array) -> Moments:
    first, second, fourth = 0 * centre, 0.0, 0.0
    for rows in spans(n, _BLOCK):
        offsets = read(rows) - centre
        squares = np.einsum("ij,ij->i", offsets, offsets)
        first += offsets.sum(axis=0)
        second, fourth = second + squares.sum(), fourth + squares @ squares
    return Moments(n, first / n, float(second / n), float(fourth / n))


def make_digest(read: Read, n: int, n_cosines: int, units: Array | None) -> Digest:
    if n <= _RECENT_ROWS:  # Then they are made only once.
        read = read(slice(0, n)).__getitem__
    if units is None:
        mean, oscillations = _in_time(read, n, min(n_cosines, n))
        recent = read(slice(max(n - _RECENT_ROWS, 0), n))
        correlations, unit_size = _autocorrelations(recent), None
        clustering = _clustering(recent, correlations)
    else:
        mean, oscillations, unit_size = _across_units(read, units, n_cosines)
        correlations, clustering = np.ones(1), 1.0
    _, _, second, fourth = moments(read, n, mean)
    if second <= 1e-20 * (mean @ mean):  # Rounding errors of a constant are no signal.
        oscillations, second, fourth = 0 * oscillations, 0.0, 0.0
    return Digest(
        n, mean, second, fourth, oscillations, correlations, unit_size, clustering
    )


def _in_time(read: Read, n: int, m: int) -> tuple[Array, Array]:
    def times(rows: slice, vectors: Array) -> Array:
        parts = spans(len(vectors), _BLOCK)
        moved = (
            slice(rows.start + part.start, rows.start + part.stop) for part in parts
        )
        return np.sum(
            [read(at).T @ vectors[part] for at, part in zip(moved, parts)], axis=0
        )

    sums = cosine_transform_by(times, slice(0, n), m).T
    return sums[0] / n, sums[1:] / np.sqrt(n)


def _across_units(read: Read, units: Array, m: int) -> tuple[Array, Array, float]:
    n, sizes = len(units), np.bincount(units)
    sums = np.zeros((len(sizes), read(slice(0, 1)).shape[1]))
    for rows in spans(n, _BLOCK):
        np.add.at(sums, units[rows], read(rows))
    mean, unit_size = sums.sum(axis=0) / n, float(sizes @ sizes / n)
    # A unit pulls the mean towards itself, and so looks nearer to it than it is.
    offsets = (sums - np.outer(sizes, mean)) / np.sqrt(1 - sizes / n)[:, None]
    # In a fixed random order, no sorting of the units can pass for a slow wave. A few
    # large units hold less information than their number.
    order = np.random.default_rng(0).permutation(len(sizes))
    count = min(max(round(n / unit_size), 2), m)
    oscillations = fft.dct(offsets[order], axis=0, norm="ortho")[1:count]
    return mean, oscillations * np.sqrt((len(sizes) - 1) / n), unit_size


def _clustering(series: Array, correlations: Array) -> float:
    """1 + 2 sum(rho), up to the first autocorrelation that may be chance."""
    if not is_sparse(np.square(series - series.mean(axis=0)).sum(axis=1)):
        return 1.0
    is_clear = np.logical_and.accumulate(correlations > 2 / np.sqrt(len(series)))
    return max(2 * float(correlations[is_clear].sum()) - 1, 1.0)


def _autocorrelations(series: Array) -> Array:
    count, length = len(series), fft.next_fast_len(len(series) + _MAX_LAG, real=True)
    products = lagged_sums((series - series.mean(axis=0)).T, length)
    lags = np.arange(max(min(_MAX_LAG, count // 8), 1))
    if products[0] <= 1e-20 * np.vdot(series, series):
        return 1.0 * (lags == 0)
    return np.asarray(products[lags] / products[0] * count / (count - lags))
