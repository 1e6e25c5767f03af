"""Which harmonics of the calendar a series has, beyond its autocorrelated noise."""

import numpy as np
from scipy import fft
from scipy.linalg import cho_factor, cho_solve
from scipy.signal import lfilter
from scipy.special import chdtrc

from .._utils.arrays import Array, lazy
from .._utils.fourier import lagged_sums
from .calendar_waves import Calendar
from .least_squares import Terms

# A term repeats others if they leave under this fraction of a whole wave's squares.
_REPEATS = 1e-3
# Under this fraction of a series' variance is left of one that is exactly periodic.
EXACT = 1e-10
# The noise's spectrum is that of an AR(1) in white noise, with a coefficient of at most
# this size.
_MOST_CORRELATED = 0.98


class HarmonicFit:
    """Weighted least squares of any series on the terms' columns and some harmonics.

    Rows of weight 0 are left out, but must hold finite values.
    """

    def __init__(self, calendar: Calendar, terms: Terms, weights: Array) -> None:
        self.calendar, self.terms, self.weights = calendar, terms, weights
        self.n_columns, self.n_rows = len(terms.columns), np.count_nonzero(weights)
        self.squares = terms.squares(weights)

    def weighted(self, weights: Array) -> "HarmonicFit":
        """The same with other weights."""
        if np.array_equal(weights, self.weights):
            return self
        return HarmonicFit(self.calendar, self.terms, weights)

    def solve(self, sums: Array, harmonics: Array) -> Array:
        """From X' W y, a coefficient for every term: 0 unless it is a column or one of
        ``harmonics``, which count from the first term after the columns.
        """
        kept = np.append(np.arange(self.n_columns), self.n_columns + harmonics)
        squares = self.squares[np.ix_(kept, kept)]
        squares.flat[:: len(kept) + 1] += 1e-10 * squares[0, 0]
        coefficients = np.zeros(sums.shape)
        coefficients[kept] = cho_solve(cho_factor(squares), sums[kept])
        return coefficients

    def coefficients(self, series: Array, harmonics: Array) -> Array:
        return self.solve(self.terms.sums(series * self.weights), harmonics)

    def choose(self, series: Array, level: float) -> Array:
        """The terms that series of shape (n_series, n) show together, strongest first.

        It is forward selection at the false discovery rate ``level`` (Benjamini and
        Gavrilov, 2009), in which the k-th harmonic of a cycle has the weight 1 / k. A
        harmonic's gain, over the noise's power at its frequency, is about
        chi-square(2 nu) / nu for series that have the effective dimension nu.
        """
        sums = np.column_stack([self.terms.sums(y * self.weights) for y in series])
        power, dimension = self._noise(series, sums)
        if not power.any():
            return np.empty(0, dtype=int)
        priors = self._is_borne / self.calendar.ranks
        sweep, chosen = _Sweep(self.squares, sums), []
        for column in range(self.n_columns):
            sweep.take(column)
        for count in range(1, len(priors) + 1):
            gains = sweep.gains()[self.n_columns :].reshape(-1, 2).sum(axis=1) / power
            # The shares of a level that is spent on the first ``count``.
            levels = np.minimum(level * count * priors / (priors.sum() or 1), level)
            passes = chdtrc(2 * dimension, dimension * gains) < levels
            if not passes.any():
                break
            best = int(np.argmax(passes * gains * power))
            pair = 2 * best, 2 * best + 1
            chosen += [term for term in pair if sweep.take(self.n_columns + term)]
        return np.array(chosen, dtype=int)

    @lazy
    def _is_borne(self) -> Array:
        """Whether the rows can bear each harmonic: all may spend half of them."""
        places = np.argsort(np.argsort(self.calendar.ranks, kind="stable"))
        return np.asarray(places < (self.n_rows - self.n_columns + 1) // 4)

    def _noise(self, series: Array, sums: Array) -> tuple[Array, float]:
        """Its power at each harmonic and its effective dimension, from what all the
        harmonics leave.
        """
        every = np.flatnonzero(self._is_borne.repeat(2))
        fitted = [self.terms.predict(c) for c in self.solve(sums, every).T]
        errors = (series - fitted) * np.sqrt(self.weights)
        total, present = self.squares[0, 0], errors[:, self.weights > 0]
        variance = np.square(series - sums[0, :, None] / total) @ self.weights
        left = max(float(np.vdot(errors, errors)), EXACT * variance.sum() / self.n_rows)
        if not left:
            return np.zeros(1), 1.0
        # Series agree more in their slow parts, which the first harmonics compete with.
        slow = lfilter([1], [1, -_MOST_CORRELATED], present)
        dimension = min(_dimension(present), _dimension(slow))
        shape = _spectrum(present, self.calendar.frequencies)
        free = max(int(self.n_rows) - self.n_columns - len(every), 1)
        return left / free * shape, dimension


def _dimension(series: Array) -> float:
    """trace(C)^2 / |C|^2, for their covariance C."""
    covariance = series @ series.T
    squares = float(np.square(covariance).sum())
    return max(float(covariance.trace()) ** 2 / squares, 1) if squares else 1.0


def _spectrum(series: Array, frequencies: Array) -> Array:
    """Their power over their variance, as that of an AR(1) in white noise, which has
    rho(h) = a r^h. It is fitted at lag 1, and at the lag by which rho has halved again.

        1 - a + a (1 - r^2) / |1 - r exp(i omega)|^2
    """
    n = series.shape[1]
    sums = lagged_sums(series, fft.next_fast_len(2 * n, real=True))[: max(n // 2, 3)]
    if n < 2 or sums[1] <= 0:
        return np.ones(len(frequencies))
    first = r = min(float(sums[1] / sums[0]), _MOST_CORRELATED)
    if first > 2 / np.sqrt(n):
        is_halved = [*(sums[2:-1] < sums[1] / 2), True]
        lags = 1 + is_halved.index(True)
        later = max(float(sums[1 + lags] / sums[1]), 0.0) ** (1 / lags)
        r = float(np.clip(later, first, _MOST_CORRELATED))
    waves = np.cos(2 * np.pi * frequencies)
    return np.asarray(1 + first / r * ((1 - r * r) / (1 + r * r - 2 * r * waves) - 1))


class _Sweep:
    """Normal equations, from which the terms that are taken are swept out."""

    def __init__(self, squares: Array, sums: Array) -> None:
        self._squares, self._sums = squares.copy(), sums.copy()
        self._least = _REPEATS * squares[0, 0] / 2

    def gains(self) -> Array:
        """The squared error that each term would take off now."""
        left = self._squares.diagonal()
        is_new = left > self._least
        return np.square(self._sums).sum(axis=1) * is_new / np.where(is_new, left, 1)

    def take(self, term: int) -> bool:
        """False if it only repeats those that were taken."""
        if self._squares[term, term] <= self._least:
            return False
        along = self._squares[:, term, None] / self._squares[term, term]
        self._sums -= along * self._sums[term]
        self._squares -= along * self._squares[term]
        return True
