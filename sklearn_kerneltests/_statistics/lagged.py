"""Statistics on the lagged cross-covariances C(m) = sum_t f_t g_(t + m)' of features.

``CrossSpectrum`` is the kernel cross-spectral density of two series (Besserve,
Logothetis and Schoelkopf, 2013). With Hann weights w it is

    S(f) = sum_m w(m) C(m) exp(-2 pi i f m),

and its statistic is |S(f)|^2 / n, which with no lag but 0 is n times HSIC.
``summed_shifts`` adds up C over a set of lags, and ``SerialHSIC`` is |C(m)|^2 / n for
a series against its own past. The scans in ``_nulls/scans.py`` test them.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from .._data.layout import rows_of_units
from .._features.low_rank import features_of
from .._features.products import lagged_products
from .._utils.arrays import IN_CACHE, Array, chunks, lazy
from .._utils.fourier import Correlator, lagged_sums
from .._utils.parallel import require_memory
from .base import Statistic
from .hsic import HSIC
from .products import coincidence_skewness, sketched_features

# With fewer windows of lags, a permutation for each draw costs about as little.
_FEWEST_WINDOWS = 12
# Windows wrap around, so their draws would not tie with a count of a few rare events.
_MOST_SKEWED = 0.25


def frequencies_for(max_lag: int) -> Array:
    """Return the frequencies to test, in cycles a row from 0 to a half. A window of
    ``max_lag`` cannot tell nearer ones apart.
    """
    return np.arange(max_lag + 2) / (2 * max_lag + 2)


class CrossSpectrum:
    """The statistic at each frequency, for the two series of an ``HSIC``."""

    def __init__(self, hsic: HSIC, max_lag: int) -> None:
        self._hsic, self.n_samples = hsic, hsic.n_samples
        self._features = [features_of(gram) for gram in hsic.grams]
        self.lags = np.arange(-max_lag, max_lag + 1)
        self._frequencies = frequencies_for(max_lag)
        self._window = np.cos(np.pi * self.lags / (2 * max_lag + 2)) ** 2
        #: The weight of each C(m) in S(f), of shape (n_frequencies, n_lags).
        phases = -2j * np.pi * np.outer(self._frequencies, self.lags)
        self._waves = np.exp(phases) * self._window

    def effective_rows(self, null_mean: float) -> float:
        """Return the effective sample size, from the null's mean over all the
        frequencies.
        """
        return float(self._hsic.effective_rows(null_mean / (self._window**2).sum()))

    @lazy
    def pairs(self) -> Array:
        """How many pairs of rows each shift has, as a mean over its window."""
        weights = self._window**2 / (self._window**2).sum()
        return np.asarray(self._around(self._hsic.pairs) @ weights)

    def shifts(self) -> Array:
        """Return the statistic with y shifted circularly; shape (n_frequencies, n).

        One table of inner products gives every shift c:

            sum_{m, k} w(m) w(k) cos(2 pi f (m - k)) <C(c + m), C(c + k)> / pairs[c]
        """
        width = len(self.lags)
        sums = lagged_products(self._features[0], self._features[1], width)
        for gap, products in enumerate(sums):  # Two lags of the window, so far apart.
            weights = self._window[: width - gap] * self._window[gap:]
            products[:] = self._around(products)[:, : width - gap] @ weights
        sums[1:] *= 2
        cosines = np.cos(2 * np.pi * np.outer(self._frequencies, np.arange(width)))
        return np.asarray((cosines @ sums).clip(0) / self.pairs.clip(1))

    def by_units(self, units: Array) -> list[Statistic]:
        """Return the statistic at each frequency, as a sum over the units. Each unit is
        centred on its own means, and its lags wrap around within it.
        """
        n_units, (p, q) = int(units.max()) + 1, map(len, self._features)
        require_memory(
            32 * len(self._frequencies) * n_units * p * q,
            f"The cross-spectra of {n_units:,} units",
            "Lower max_lag or n_components, or use fewer units",
        )
        terms = []
        for x, y in self._by_unit(units):
            moments = [(x @ np.roll(y, -lag, axis=1).T).ravel() for lag in self.lags]
            terms.append(self._waves @ np.array(moments))
        parts = np.stack(terms, axis=1).view(float) / self.n_samples**0.5
        return list(map(_SumOfUnits, parts))

    def least_power(self, units: Array) -> Array:
        """Return a floor for the null's mean at each frequency: the mean that the
        margins imply if they mark rare events, and otherwise 0.

        It is the mean over the shifts of y within each unit: for m rows with the power
        spectra P, sum_k P_x(k) P_y(k) |W(f - k / m)|^2 / m^2, where W is the transform
        of the window. These are summed over the units, and divided by n.
        """
        power = np.zeros(len(self._frequencies))
        if self._hsic.rare_events(is_serial=False) is None:
            return power
        for pair in self._by_unit(units):
            m = pair[0].shape[1]
            x, y = (np.square(np.abs(fft.fft(own))).sum(axis=0) for own in pair)
            # The inverse transform has the sum over k for each gap between two lags.
            by_gap = fft.ifft(x * y).real[np.subtract.outer(self.lags, self.lags) % m]
            power += ((self._waves @ by_gap) * self._waves.conj()).real.sum(axis=1) / m
        return power / self.n_samples

    def _by_unit(self, units: Array) -> Iterator[list[Array]]:
        """Yield the features of x and of y in each unit, centred on its own means."""
        present = self._hsic.present
        present = np.ones((2, self.n_samples), bool) if present is None else present
        for rows in rows_of_units(units):
            sides = zip((own[:, rows] for own in self._features), present[:, rows])
            yield [
                f - np.outer(f.sum(axis=1) / max(has.sum(), 1), has) for f, has in sides
            ]

    def _around(self, series: Array) -> Array:
        """Return the values in the window of lags around each shift; shape
        (n, n_lags).
        """
        places = np.arange(self.lags[0], self.n_samples + self.lags[-1])
        return sliding_window_view(series.take(places, mode="wrap"), len(self.lags))


class _SumOfUnits(Statistic):
    """The squared norm of a sum of terms, which has a row for each unit."""

    def __init__(self, terms: Array) -> None:
        # The triangular factor has the same inner products, in no more columns than
        # there are units.
        self.n_samples = len(terms)
        self._terms = np.transpose(np.linalg.qr(terms.T, "r"))

    def _observed(self) -> float:
        return float(np.square(self._terms.sum(axis=0)).sum())

    def _weighted(self, weights: Array) -> Array:
        return np.square(weights @ self._terms).sum(axis=1)


def summed_shifts(hsic: HSIC, sums: Sequence[Array]) -> tuple[Array, float]:
    """Return, at each shift c, the largest Q(c) among the sets of lags in ``sums``:

        Q(c) = |sum_lag C(c + lag)|^2 / its pairs of rows

    It takes the two leading features of each series. Small effects of one sign add up
    before they are squared, so this finds what the lags' own statistics do not. For
    independent rows Q has the null of one lag, |C(c)|^2 / n, whose mean is returned
    too. Autocorrelation widens Q, so it is scaled down to that.
    """
    n = hsic.n_samples
    windows = fft.rfft([np.bincount(-lags % n, minlength=n) for lags in sums])
    f, g = (fft.rfft(sketched_features(gram)[:2]) for gram in hsic.grams)
    cross = (f[:, None].conj() * g).reshape(-1, n // 2 + 1)
    mean = np.mean(np.square(fft.irfft(cross, n)).sum(axis=0) / hsic.pairs.clip(1))
    values = np.square(fft.irfft(cross[:, None] * windows, n)).sum(axis=0)
    values /= fft.irfft(fft.rfft(hsic.pairs) * windows, n).clip(1)
    values *= mean / values.mean(axis=1, keepdims=True).clip(mean or 1)
    return values.max(axis=0), mean


class SerialHSIC:
    """HSIC of a series with its own past: sum_ij W[k, i, j] (sum_t phi_i[t]
    phi_j[t + lag])^2 / n_pairs, for centred features phi, at each lag and under the
    ``weights`` W of each candidate kernel.

    ``features`` has shape (rank, n_samples), for the rows that are ``present``. No pair
    crosses a unit or wraps around, and each unit's features are centred by themselves.
    """

    def __init__(
        self,
        features: Array,
        weights: Array,
        lags: Array,
        present: Array | None,
        units: Array | None,
    ) -> None:
        self._weights = weights.astype(features.dtype)
        self.n_samples, self._lags, reach = features.shape[1], lags, int(lags.max())
        present = np.ones(self.n_samples, dtype=bool) if present is None else present
        codes = np.zeros(len(present), dtype=np.intp) if units is None else units
        # The units lie end to end, each followed by ``reach`` empty rows.
        by_unit = np.argsort(codes, kind="stable")
        places = np.arange(len(codes)) + reach * codes[by_unit]
        self._length = int(places[-1]) + 1
        self._places = places[present[by_unit]]
        self._units = codes[by_unit][present[by_unit]]

        rows = features.T[(present.cumsum() - 1)[by_unit][present[by_unit]]]
        sizes = np.bincount(self._units)
        for feature in rows.T:
            sums = np.bincount(self._units, feature)
            feature -= sums[self._units] / sizes[self._units]
        #: The last is the empty row.
        self._rows = np.vstack([rows, np.zeros_like(rows[0])])

        is_filled = np.zeros(self._length + reach, dtype=bool)
        is_filled[self._places] = True
        self._pairs = np.array([is_filled[self._places + lag].sum() for lag in lags])
        if self._pairs.max() < 2:
            raise ValueError(
                "At none of the lags does the series have 2 pairs of rows with no "
                "missing value. Pass other lags, or use a coarser step."
            )
        norms = np.square(rows) @ weights[0].sum(axis=1)
        self.skewness = float(coincidence_skewness(norms, norms))
        #: How many draws one order of the rows gives; see ``at_far_lags``.
        self.n_windows = self._length // (2 * (reach + 1))
        is_even = not codes.any() and 2 * self.n_samples > self._length
        is_smooth = self.skewness < _MOST_SKEWED
        self.n_windows *= is_even and is_smooth and self.n_windows >= _FEWEST_WINDOWS

    def _shuffled(self, count: int, rng: np.random.Generator) -> Array:
        """Return ``count`` random orders of the rows, in which each stays in its
        unit.
        """
        return np.argsort(self._units + rng.random((count, self.n_samples)) / 2)

    def at_random_orders(self, count: int, rng: np.random.Generator) -> Array:
        """Return the values of ``at_orders`` for ``count`` shuffles within the
        units.
        """
        return self.at_orders(self._shuffled(count, rng))

    def at_orders(self, orders: Array) -> Array:
        """Return the values for ``orders`` of the rows, of shape (n_orders, n). The
        result has the shape (n_orders, n_lags, n_candidates).
        """
        shape = len(orders), self._length + self._lags.max()
        in_time = np.full(shape, self.n_samples)
        in_time[:, self._places] = orders
        sums, length = [], self._length
        for part in chunks(len(orders), IN_CACHE / self._rows.size):
            rows = self._rows.take(in_time[part], axis=0)
            earlier = rows[:, :length].transpose(0, 2, 1)
            sums.append([earlier @ rows[:, lag : lag + length] for lag in self._lags])
        squares = np.square(np.hstack(sums))
        squares = np.tensordot(squares, self._weights, ((2, 3), (1, 2)))
        return np.asarray(squares.swapaxes(0, 1) / self._pairs.clip(1)[:, None])

    def at_far_lags(self, rng: np.random.Generator) -> Array:
        """Return ``n_windows`` draws from one shuffle, by moving the lags on to each
        window in turn; shape (n_windows, n_lags, n_candidates).

        Among shuffled rows all lags are alike, and they are all but independent. So
        one FFT of each pair of features gives as much as that many permutations.
        """
        series = np.zeros((len(self._weights[0]), self._length), self._rows.dtype)
        series[:, self._places] = self._rows[self._shuffled(1, rng)[0]].T
        correlator = Correlator(self._length, np.result_type(series, "c8").type)
        later, values = correlator.moving(series), 0
        for earlier, weights in zip(series, self._weights.swapaxes(0, 1)):
            reach = np.count_nonzero(weights.any(axis=0))
            cross = correlator.back(correlator.fixed(earlier) * later[:reach])
            values += weights[:, :reach] @ np.square(cross)
        is_filled = np.bincount(self._places) * 1.0
        pairs = lagged_sums(is_filled[None], self._length).round().clip(1)
        starts = (self._lags.max() + 1) * np.arange(self.n_windows)
        return np.asarray((values / pairs).T[starts[:, None] + self._lags])
