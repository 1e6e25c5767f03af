"""Sums of lagged products by FFT, at about the same cost a row for any length."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from .._utils.arrays import Array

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
        spectrum = self._forward(series)
        return np.conjugate(spectrum, out=spectrum)

    def moving(self, series: Array) -> Array:
        if self._length > self.n:
            series = np.concatenate([series, series], axis=-1)
        return self._forward(series)

    def back(self, spectrum: Array) -> Array:
        """May overwrite ``spectrum``."""
        if self._folds == 1:
            return fft.irfft(spectrum, self._length)[..., : self.n]
        leading = spectrum.shape[:-1]
        folded = spectrum.reshape(*leading, *self._twiddles.shape)
        folded = fft.ifft(folded, overwrite_x=True)
        folded *= self._twiddles
        series = fft.irfft(folded, self._folds, axis=-2)
        return series.reshape(*leading, -1)[..., : self.n]

    def _forward(self, series: Array) -> Array:
        if self._folds == 1:
            return fft.rfft(series, self._length)
        leading, missing = series.shape[:-1], self._length - series.shape[-1]
        if missing:
            series = np.pad(series, [(0, 0)] * len(leading) + [(0, missing)])
        folded = fft.rfft(series.reshape(*leading, self._folds, -1), axis=-2)
        folded *= self._twiddles.conj()
        return fft.fft(folded, overwrite_x=True).reshape(*leading, -1)


def lagged_sums(series: Array, length: int) -> Array:
    """sum_t series[:, t] @ series[:, t + h] for each h below ``length``, from shape
    (count, n). The series are padded with zeros to that length, and then wrap around.
    """
    power = np.square(np.abs(fft.rfft(series, length))).sum(axis=0)
    return np.asarray(fft.irfft(power, length))


def lagged_sums_in_units(series: Array, units: Array | None) -> Array:
    """The same over the pairs of rows in one unit, with no wrap-around. There is a lag
    for each row of the longest unit.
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
    """Units of about one size together: their rows in order, of shape (n_units,
    longest), and which of those places are no padding.
    """
    order, sizes = np.argsort(units, kind="stable"), np.bincount(units)
    starts, octaves = sizes.cumsum() - sizes, np.frexp(sizes)[1]
    for octave in np.unique(octaves[sizes > 0]):
        chosen = octaves == octave
        places = np.arange(sizes[chosen].max())
        is_filled = places < sizes[chosen, None]
        yield order[starts[chosen, None] + places * is_filled], is_filled
