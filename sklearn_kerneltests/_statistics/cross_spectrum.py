"""The kernel cross-spectral density (Besserve, Logothetis and Schoelkopf, 2013).

With C(m) the cross-covariance of two series' features at lag m, and Hann weights w,

    S(f) = sum_m w(m) C(m) exp(-2 pi i f m).

The statistic is n |S(f)|^2, which with no lag but 0 is n times HSIC.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from .._data.layout import rows_of_units
from .._features.factored import Factored, features_of
from .._features.gram import Gram
from .._features.shifts import lagged_products
from .._utils.arrays import Array, lazy
from .._utils.parallel import require_memory
from .hsic import HSIC


def frequencies_for(max_lag: int) -> Array:
    """In cycles a row, from 0 to a half. The window cannot tell nearer ones apart."""
    return np.arange(max_lag + 2) / (2 * max_lag + 2)


class CrossSpectrum:
    """From two centred Grams, each on the rows that it has ``present``, if not all."""

    def __init__(
        self, grams: Sequence[Gram], present: Sequence[Array | None], max_lag: int
    ) -> None:
        self.max_lag, self.frequencies = max_lag, frequencies_for(max_lag)
        self.lags = np.arange(-max_lag, max_lag + 1)
        self._window = np.cos(np.pi * self.lags / (2 * max_lag + 2)) ** 2
        self._present = [
            np.ones(gram.n, dtype=bool) if mask is None else mask
            for gram, mask in zip(grams, present)
        ]
        self.n_samples = len(self._present[0])
        self._features = []
        for gram, mask in zip(grams, self._present):
            rows = features_of(gram)
            self._features.append(np.zeros((len(rows), self.n_samples)))
            self._features[-1][:, mask] = rows

    @lazy
    def at_lag_zero(self) -> HSIC:
        """HSIC of the same features, which says how rare their events are."""
        return HSIC(*map(Factored, self._features))

    def effective_rows(self, null_mean: float) -> float:
        """From the mean of the null over all the frequencies."""
        weight = np.square(self._window).sum()
        return float(self.at_lag_zero.effective_rows(null_mean / weight))

    @lazy
    def pairs(self) -> Array:
        """How many pairs of rows each shift has, as a mean over its window."""
        x, y = (mask[None].astype(float) for mask in self._present)
        counts = np.sqrt(lagged_products(x, y, 1)[0].clip(0))
        weights = self._window**2 / np.square(self._window).sum()
        return np.asarray(self._around(counts) @ weights)

    def shifts(self) -> Array:
        """The statistic with y shifted circularly; shape (n_frequencies, n).

        With D(m) = sum_t x_t y_(t + m)', one table of inner products gives every shift
        c:

            sum_{m, k} w(m) w(k) cos(2 pi f (m - k)) <D(c + m), D(c + k)> / pairs[c]
        """
        width = len(self.lags)
        sums = lagged_products(self._features[0], self._features[1], width)
        for gap, products in enumerate(sums):  # Two lags of the window, so far apart.
            weights = self._window[: width - gap] * self._window[gap:]
            products[:] = self._around(products)[:, : width - gap] @ weights
        sums[1:] *= 2
        cosines = np.cos(2 * np.pi * np.outer(self.frequencies, np.arange(width)))
        return np.asarray((cosines @ sums).clip(0) / self.pairs.clip(1))

    def unit_products(self, units: Array) -> Array:
        """The inner products of the units' terms of S(f); shape (n_frequencies,
        n_units, n_units). Each unit is centred on its own means, and its lags wrap
        around within it.
        """
        n_units = int(units.max()) + 1
        sizes = [len(features) for features in self._features]
        require_memory(
            8 * len(self.frequencies) * n_units * (n_units + 4 * math.prod(sizes)),
            f"The cross-spectra of {n_units:,} units",
            "Lower max_lag or n_components, or use fewer units",
        )
        terms = []
        for x, y in self._by_unit(units):
            moments = [(x @ np.roll(y, -lag, axis=1).T).ravel() for lag in self.lags]
            terms.append(self._waves @ np.array(moments))
        parts = np.stack(terms, axis=1).view(float)
        return np.asarray(parts @ parts.transpose(0, 2, 1) / self.n_samples)

    def least_power(self, units: Array) -> Array:
        """For each frequency, the null's mean that the margins imply if they mark rare
        events, and otherwise 0. See ``RareEvents``.

        It is the mean over the shifts of y within each unit: for m rows with the power
        spectra P, sum_k P_x(k) P_y(k) |W(f - k / m)|^2 / m^2, where W is the transform
        of the window. These are summed over the units, and divided by n.
        """
        power = np.zeros(len(self.frequencies))
        if self.at_lag_zero.rare_events(is_serial=False) is None:
            return power
        for pair in self._by_unit(units):
            m = pair[0].shape[1]
            x, y = (
                np.square(np.abs(fft.fft(features))).sum(axis=0) for features in pair
            )
            # The inverse transform has the sum over k for each gap between two lags.
            by_gap = fft.ifft(x * y).real[np.subtract.outer(self.lags, self.lags) % m]
            power += ((self._waves @ by_gap) * self._waves.conj()).real.sum(axis=1) / m
        return power / self.n_samples

    @lazy
    def _waves(self) -> Array:
        """The weight of each C(m) in S(f), of shape (n_frequencies, n_lags)."""
        phases = -2j * np.pi * np.outer(self.frequencies, self.lags)
        return np.asarray(np.exp(phases) * self._window)

    def _by_unit(self, units: Array) -> Iterator[list[Array]]:
        """The features of x and of y in each unit, centred on its own means."""
        for rows in rows_of_units(units):
            yield [
                _centred(features[:, rows], present[rows])
                for features, present in zip(self._features, self._present)
            ]

    def _around(self, series: Array) -> Array:
        """The values in the window of lags around each shift; shape (n, n_lags)."""
        places = np.arange(-self.max_lag, self.n_samples + self.max_lag)
        return sliding_window_view(series.take(places, mode="wrap"), len(self.lags))


def _centred(features: Array, present: Array) -> Array:
    means = features.sum(axis=1, keepdims=True) / max(present.sum(), 1)
    return np.asarray(features - means * present)
