"""Circular cross-correlation by FFT, at about the same cost a row for any length."""

import numpy as np
from scipy import fft

from .._runtime import Array

# A longer transform falls out of the cache, so it is folded, at the price of one more
# pass (benchmarks/constants.py times).
_LONGEST = 2**17


class Correlator:
    """``sum_t f[t] * g[(t + c) % n]`` for all c is ``back(fixed(f) * moving(g))``.

    A length with a large prime factor is padded. A long series is folded into a matrix
    and transformed along each axis in turn (the four-step FFT), which leaves its
    ``size`` frequencies in an order that does not matter here.
    """

    def __init__(self, n: int, dtype: type = complex) -> None:
        self.n = self._length = rest = n
        for factor in range(2, 60):
            while rest % factor == 0:
                rest //= factor
        if rest > 1:
            self._length = fft.next_fast_len(2 * n, real=True)
        self._folds, self.size = 1, self._length // 2 + 1
        if self._length > _LONGEST:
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
