"""Circular cross-correlation by FFT, at the same cost for any length."""

import numpy as np
from scipy import fft

from .._runtime import Array


class Correlator:
    """``sum_t f[t] * g[(t + c) % n]`` for all c is ``back(fixed(f) * moving(g))``.

    The FFT is slow for lengths with a large prime factor, so those are padded.
    """

    def __init__(self, n: int) -> None:
        self.n = self.length = rest = n
        for factor in range(2, 60):
            while rest % factor == 0:
                rest //= factor
        if rest > 1:
            self.length = fft.next_fast_len(2 * n, real=True)

    def fixed(self, series: Array) -> Array:
        spectrum = fft.rfft(series, self.length)
        return np.conjugate(spectrum, out=spectrum)

    def moving(self, series: Array) -> Array:
        if self.length > self.n:
            series = np.concatenate([series, series], axis=-1)
        return fft.rfft(series, self.length)

    def back(self, spectrum: Array) -> Array:
        return fft.irfft(spectrum, self.length)[..., : self.n]
