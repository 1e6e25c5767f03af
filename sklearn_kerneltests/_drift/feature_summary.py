"""A long series of features in a few numbers, without ever holding all of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.sparse import csc_array

from .._statistics.products import is_sparse
from .._time.autocorrelation import AUTOCORRELATION_ROWS
from .._time.spectrum import MAX_COSINES
from .._utils.arrays import Array, Index, chunks, random_rows
from .._utils.fourier import cosine_transform, cosine_transform_by, lagged_sums

#: A batch takes its variance from autocorrelations if the reference is so many times as
#: long, and it has at most so many rows. Otherwise the lowest frequencies give it.
DRIFT_SHORT_BATCH_RATIO, DRIFT_MAX_LAG = 8, 1024

#: Gives the features of some rows, a row for each.
Read = Callable[[Index], Array]

# The rows that are read at once: overhead against memory.
BLOCK = 1024
# A variance under this fraction of the mean square is that of a constant's rounding.
_ROUNDING = 1e-20


class Timing(NamedTuple):
    """How a batch's place in time bears on the error of its mean features."""

    #: The variance of the fitted season's mean at its rows, over that of one row.
    leverage: float = 0.0
    #: How much more than usual the features vary there, if they do.
    spread: float = 1.0
    #: The share of the reference's degrees of freedom that the season took.
    spent: float = 0.0
    #: How much more often than in the reference no gap parts two rows, if it is more.
    density: float = 1.0


class Moments(NamedTuple):
    """For d = phi - centre over ``count`` rows: the means of d, |d|^2 and |d|^4."""

    count: int  # type: ignore[assignment]
    first: Array
    second: float
    fourth: float
    timing: Timing = Timing()


@dataclass(frozen=True, eq=False)
class FeatureSummary:
    """Its fields are explained in ``Baseline``, which keeps them."""

    n: int
    mean: Array
    second: float
    fourth: float
    #: The coefficients of the cosines in time, or across the units, from cosine 1 on.
    coefficients: Array
    autocorrelations: Array
    unit_size: float | None
    #: If the features mark rare events: the factor by which their coming in runs raises
    #: the variance of a mean. Otherwise 1.
    clustering: float
    adjacency: float = 1.0


class _Sums:
    """Those behind the ``Moments`` of all the rows that are read through it."""

    def __init__(self, read: Read, centre: Array) -> None:
        self._read, self._centre = read, centre
        self._count, self._first, self._second, self._fourth = 0, 0 * centre, 0.0, 0.0

    def read(self, rows: Index) -> Array:
        """Their features, less the centre."""
        offsets = self._read(rows) - self._centre
        squares = np.einsum("ij,ij->i", offsets, offsets)
        self._count += len(offsets)
        self._first += np.ones(len(offsets)) @ offsets
        self._second += float(squares.sum())
        self._fourth += float(squares @ squares)
        return np.asarray(offsets)

    @property
    def moments(self) -> Moments:
        n = self._count
        return Moments(n, self._first / n, self._second / n, self._fourth / n)


def moments(read: Read, n: int, centre: Array) -> Moments:
    sums = _Sums(read, centre)
    for rows in chunks(n, BLOCK):
        sums.read(rows)
    return sums.moments


def held_if_short(read: Read, n: int) -> Read:
    """Then the features are made only once."""
    return read(slice(0, n)).__getitem__ if n <= AUTOCORRELATION_ROWS else read


def summarise_features(read: Read, n: int, units: Array | None) -> FeatureSummary:
    """In one pass. The fourth moment is about the mean of a sample of the rows, which
    is all of them unless they are many.
    """
    centre = read(random_rows(n, AUTOCORRELATION_ROWS)).mean(axis=0)
    sums = _Sums(read, centre)
    if units is None:
        coefficients = _in_time(sums.read, n)
        recent = read(slice(max(n - AUTOCORRELATION_ROWS, 0), n))
        correlations, unit_size = _autocorrelations(recent), None
        clustering = _clustering(recent, correlations)
    else:
        coefficients, unit_size = _across_units(sums.read, units)
        correlations, clustering = np.ones(1), 1.0
    _, shift, second, fourth, _ = sums.moments
    mean, second = centre + shift, second - float(shift @ shift)
    if second <= _ROUNDING * (mean @ mean):
        coefficients, second, fourth = 0 * coefficients, 0.0, 0.0
    return FeatureSummary(
        n, mean, second, fourth, coefficients, correlations, unit_size, clustering
    )


def beside_waves(summary: FeatureSummary, basis: Read) -> FeatureSummary:
    """For the residuals of a regression on an orthonormal ``basis`` U.

    With A the cosine coefficients of U, those of white noise's residuals have the
    covariance I - A A'. They are whitened from the lowest frequency on, and one that is
    mostly lost to the waves is dropped.
    """
    overlaps = _in_time(basis, summary.n)
    covariance = np.eye(len(overlaps)) - overlaps @ overlaps.T
    coefficients, kept = summary.coefficients.copy(), []
    for k in range(len(covariance)):
        if (left := covariance[k, k]) > 0.5:
            kept.append(coefficients[k] / np.sqrt(left))
            along = covariance[:, k, None] / left
            coefficients -= along * coefficients[k]
            covariance -= along * covariance[k]
    return replace(summary, coefficients=np.array(kept))


def _in_time(read: Read, n: int) -> Array:
    """The cosine coefficients from 1 on, a row each."""
    count = min(MAX_COSINES, n)
    if n <= AUTOCORRELATION_ROWS:
        return np.asarray(
            cosine_transform(read(slice(0, n)).T, count).T[1:] / np.sqrt(n)
        )

    def times(rows: slice, vectors: Array) -> Array:
        parts = chunks(len(vectors), BLOCK)
        moved = (
            slice(rows.start + part.start, rows.start + part.stop) for part in parts
        )
        return np.sum(
            [read(at).T @ vectors[part] for at, part in zip(moved, parts)], axis=0
        )

    sums = cosine_transform_by(times, slice(0, n), count).T
    return np.asarray(sums[1:] / np.sqrt(n))


def unit_sums(read: Read, units: Array, n_units: int) -> Array:
    """The sum of each unit's features; shape (n_units, n_features)."""
    n = len(units)
    members = csc_array((np.ones(n), (units, np.arange(n))), shape=(n_units, n))
    return np.asarray(sum(members[:, rows] @ read(rows) for rows in chunks(n, BLOCK)))


def _across_units(read: Read, units: Array) -> tuple[Array, float]:
    """The same for the units' sums in the place of rows; and the size of a typical
    row's unit.
    """
    n, sizes = len(units), np.bincount(units)
    sums = unit_sums(read, units, len(sizes))
    mean, unit_size = sums.sum(axis=0) / n, float(sizes @ sizes / n)
    # A unit pulls the mean towards itself, and so looks nearer to it than it is.
    offsets = (sums - np.outer(sizes, mean)) / np.sqrt(1 - sizes / n)[:, None]
    # In a fixed random order, no sorting of the units can pass for a trend. A few
    # large units hold less information than their number.
    order = np.random.default_rng(0).permutation(len(sizes))
    count = min(max(round(n / unit_size), 2), MAX_COSINES)
    coefficients = fft.dct(offsets[order], axis=0, norm="ortho")[1:count]
    return coefficients * np.sqrt((len(sizes) - 1) / n), unit_size


def _clustering(series: Array, correlations: Array) -> float:
    """1 + 2 sum(rho), up to the first autocorrelation that may be chance."""
    if not is_sparse(np.square(series - series.mean(axis=0)).sum(axis=1)):
        return 1.0
    is_clear = np.logical_and.accumulate(correlations > 2 / np.sqrt(len(series)))
    return max(2 * float(correlations[is_clear].sum()) - 1, 1.0)


def _autocorrelations(series: Array) -> Array:
    """rho(h) from lag 0 on, for features of shape (n, n_features)."""
    count = len(series)
    length = fft.next_fast_len(len(series) + DRIFT_MAX_LAG, real=True)
    products = lagged_sums((series - series.mean(axis=0)).T, length)
    lags = np.arange(max(min(DRIFT_MAX_LAG, count // 8), 1))
    if products[0] <= _ROUNDING * np.vdot(series, series):
        return 1.0 * (lags == 0)
    return np.asarray(products[lags] / products[0] * count / (count - lags))
