"""Fast transforms in time: lagged products by FFT, and the cosine basis (DCT-II)."""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft

from .arrays import Array, chunks

# A longer transform falls out of the cache, so it is folded, for one more pass.
_LONGEST_FFT = 2**17


class Correlator:
    """Circular cross-correlation of series of shape (..., n):

        back(fixed(f) * moving(g))[c] = sum_t f[t] g[(t + c) % n]

    A length with a large prime factor is padded. A long series is folded into a matrix
    and transformed along each axis in turn (the four-step FFT of Bailey, 1990), which
    leaves its ``size`` frequencies in an order that does not matter here.
    """

    def __init__(self, n: int, dtype: type = complex) -> None:
        self.n = self._length = rest = n
        for factor in range(2, 60):
            while rest % factor == 0:
                rest //= factor
        if rest > 1:
            self._length = fft.next_fast_len(2 * n, real=True)
        self._folds, self.size = 1, self._length // 2 + 1
        if self._length > _LONGEST_FFT:
            self._folds = max(k for k in range(2, 60) if self._length % k == 0)
            times = np.arange(self._length // self._folds) / self._length
            angles = 2 * np.pi * np.outer(np.arange(self._folds // 2 + 1), times)
            self._twiddles: Array = np.exp(1j * angles).astype(dtype, copy=False)
            self.size = self._twiddles.size

    def fixed(self, series: Array) -> Array:
        """Return the conjugated spectrum of f, the series that stays in place."""
        spectrum = self._forward(series)
        return np.conjugate(spectrum, out=spectrum)

    def moving(self, series: Array) -> Array:
        """Return the spectrum of g, the series that is shifted. If the transform is
        padded, g is written out twice, so that the shifts still wrap around at n.
        """
        if self._length > self.n:
            series = np.concatenate([series, series], axis=-1)
        return self._forward(series)

    def back(self, spectrum: Array) -> Array:
        """Return the cross-correlation at each of the n shifts, from a product of
        spectra of shape (..., size). It may overwrite ``spectrum``.
        """
        if self._folds == 1:
            return fft.irfft(spectrum, self._length)[..., : self.n]
        leading = spectrum.shape[:-1]
        folded = spectrum.reshape(*leading, *self._twiddles.shape)
        folded = fft.ifft(folded, overwrite_x=True)
        folded *= self._twiddles
        series = fft.irfft(folded, self._folds, axis=-2)
        return series.reshape(*leading, -1)[..., : self.n]

    def _forward(self, series: Array) -> Array:
        """Return the real FFT along the last axis, padded, and folded if it is long."""
        if self._folds == 1:
            return fft.rfft(series, self._length)
        leading, missing = series.shape[:-1], self._length - series.shape[-1]
        if missing:
            series = np.pad(series, [(0, 0)] * len(leading) + [(0, missing)])
        folded = fft.rfft(series.reshape(*leading, self._folds, -1), axis=-2)
        folded *= self._twiddles.conj()
        return fft.fft(folded, overwrite_x=True).reshape(*leading, -1)


def lagged_sums(series: Array, length: int) -> Array:
    """Return sum_t series[:, t] @ series[:, t + h] for each h below ``length``, from
    shape (count, n). The series are padded with zeros to that length, and then wrap
    around.
    """
    power = np.square(np.abs(fft.rfft(series, length))).sum(axis=0)
    return np.asarray(fft.irfft(power, length))


def lagged_sums_in_units(series: Array, units: Array | None) -> Array:
    """Return sum_t series[:, t] @ series[:, t + h] over the pairs of rows that share a
    unit, with no wrap-around. ``series`` has the shape (count, n). There is a lag h for
    each row of the longest unit. With no ``units``, all the rows are one.
    """
    if units is None:
        units = np.zeros(series.shape[1], dtype=int)
    sums = np.zeros(np.bincount(units).max())
    for rows, is_filled in _padded_units(units):
        width = rows.shape[1]
        length = fft.next_fast_len(2 * width, real=True)
        power = np.zeros(length // 2 + 1)
        for values in series:
            spectra = fft.rfft(values[rows] * is_filled, length)
            power += np.square(np.abs(spectra)).sum(axis=0)
        sums[:width] += fft.irfft(power, length)[:width]
    return sums


def _padded_units(units: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the units in groups of about one size, so that a group can share one FFT.
    Each group comes as its rows in order, of shape (n_units, longest), and a mask of
    the places that are not padding.
    """
    order, sizes = np.argsort(units, kind="stable"), np.bincount(units)
    starts, octaves = sizes.cumsum() - sizes, np.frexp(sizes)[1]
    for octave in np.unique(octaves[sizes > 0]):
        chosen = octaves == octave
        places = np.arange(sizes[chosen].max())
        is_filled = places < sizes[chosen, None]
        yield order[starts[chosen, None] + places * is_filled], is_filled


# From this many rows on, interpolating a few cosines costs less than transforming to
# all of them.
_LONG = 2**14
# Interpolates half a period of a cosine to within rounding. Fewer lose digits, which
# the tests of long series would show.
_NODES = 16


def cosine_basis(n: int, m: int, rows: Array | None = None) -> Array:
    """Return B[t, k] = sqrt(2) cos(pi k (t + 1/2) / n) for k >= 1, and B[t, 0] = 1.

    The shape is (n, m), or (len(rows), m). The columns are orthogonal with mean square
    1. Cosine k has k half waves, so its frequency is k / (2 n) cycles a row.
    """
    times = np.arange(n) if rows is None else rows
    basis = np.outer(np.pi / n * (times + 0.5), np.arange(m))
    np.cos(basis, out=basis)
    basis[:, 1:] *= np.sqrt(2)
    return basis


def cosine_transform(series: Array, m: int) -> Array:
    """Return ``series @ cosine_basis(n, m)``, from shape (count, n) to (count, m)."""
    count, n = series.shape
    if n < _LONG:
        return fft.dct(series, norm="ortho")[:, :m] * np.sqrt(n)
    to_nodes, basis = _interpolation(n, m)
    whole = n - n % m
    at_nodes = series[:, :whole].reshape(count, m, -1) @ to_nodes
    return np.hstack([at_nodes.reshape(count, -1), series[:, whole:]]) @ basis


def cosine_transform_by(
    times: Callable[[slice, Array], Array], segment: slice, m: int
) -> Array:
    """Return ``cosine_transform`` of a ``segment`` of series that are not held in
    memory. They are read through ``times(rows, vectors)``, which must give
    ``series[:, rows] @ vectors``.
    """
    n = segment.stop - segment.start
    if n < _NODES * m:
        return times(segment, cosine_basis(n, m))
    to_nodes, basis = _interpolation(n, m)
    end = segment.stop - n % m
    parts = [times(piece, to_nodes) for piece in chunks(end, n // m, segment.start)]
    if n % m:
        parts.append(times(slice(end, segment.stop), np.eye(n % m)))
    return np.hstack(parts) @ basis


@lru_cache(maxsize=4)
def _interpolation(n: int, m: int) -> tuple[Array, Array]:
    """Prepare the Chebyshev interpolation of the first m cosines on n rows.

    Over an m-th of the series each of them is a polynomial, to rounding, so the rows of
    that piece can be summed onto a few nodes. Returns the weights that do so, of shape
    (n // m, n_nodes), and the basis at all the nodes and at the rows left over.
    """
    length, nodes = n // m, chebyshev.chebpts1(_NODES)
    polynomials = chebyshev.chebvander(np.linspace(-1, 1, length), _NODES - 1)
    to_nodes = polynomials @ np.linalg.inv(chebyshev.chebvander(nodes, _NODES - 1))
    times = np.add.outer(length * np.arange(m), (nodes + 1) * (length - 1) / 2)
    return to_nodes, cosine_basis(n, m, np.append(times, np.arange(m * length, n)))
