"""The likelihood of a series under some spectrum, with changes and without.

It is Whittle's (1953): the m lowest cosines Y of the series are taken as independent,
with variances in proportion to a shape s. For the cosines D of K steps or bends, and
any scale, the deviance is

    m log min_b sum_j (Y - D' b)_j^2 / s_j + sum_j log s_j + the shape's penalty

The *gain* is the least deviance with no cuts, less the least with them. With none, the
series may have a smooth trend instead, at a cost. In a series that is *on a trend*,
both have a straight line for nothing.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import fft
from scipy.special import chdtri

from .._time.least_squares import log_chi_square_tail
from .._utils.arrays import Array, lazy, poisson_half_deviance
from .places import LINE, Cut

# What a peak on a floor pays for each halving of its corner below the third cosine.
# More finds smaller steps, and raises false alarms on a faint, slow autocorrelation.
_SLOW_PENALTY = 4.0
# If the rows look independent beside a step, any peak pays the first deviance, and one
# on a floor the second. Without them, such rows spend a tenth of alpha.
_WHITE_PENALTIES = 3, 14
# A small step looks like a faint trend, so a free trend would leave a quarter of its
# evidence. A trend pays the first deviance instead, or the second among independent
# rows. That is a little under the gain that is needed, so a step must also fit better
# than the trend does. Less is needed at a known place. Each degree beyond 1 pays more.
_TREND_COSTS, _KNOWN_TREND_COSTS, _DEGREE_COST = (12.0, 10.0), (4.5, 7.0), 4.0
# Several cuts at once get this weight of alpha, and one gets the rest.
_SEVERAL_CUTS_WEIGHT = 0.2


class Model(NamedTuple):
    """What is taken to hold of a series, whether it changed or not."""

    #: Whether it has a straight trend, which may step or bend.
    on_trend: bool = False
    #: Whether the place of the change was known beforehand.
    is_known: bool = False
    #: Whether its rows look independent, beside the likeliest step.
    is_white: bool = False
    #: A lag at which they repeat themselves, as in a season, and the correlation there.
    recurrence: tuple[int, float] = (0, 0.0)

    @property
    def trend_cost(self) -> float:
        return (_KNOWN_TREND_COSTS if self.is_known else _TREND_COSTS)[self.is_white]


class Regression(NamedTuple):
    """The fit of some cuts, under the best spectral shape."""

    deviance: float
    #: The shape's position.
    shape: int
    #: The gain. The others are over the model with no further trend, which for Wald's
    #: must keep this shape.
    gain: float
    wald: float
    plain: float
    #: That of the innovations; and how much more they vary near the cuts, if they do.
    kurtosis: float = 3.0
    inflation: float = 1.0


class Band:
    """Cosines 1 to m of a series of n rows, and the spectra that they may have."""

    def __init__(self, cosines: Array, n: int, model: Model) -> None:
        self.cosines, self.n, self.m, self.model = cosines, n, len(cosines), model
        shapes = _shapes(n, self.m, model.on_trend or model.is_known)
        self.inverses, costs, self.corners, self._lengths, of_white, self._line = shapes
        lag, r = model.recurrence
        if r:  # Every spectrum is multiplied by that of x[t] = r x[t - lag] + noise.
            angles = np.pi * lag / n * np.arange(1, self.m + 1)
            self.inverses = self.inverses * (1 + r * r - 2 * r * np.cos(angles))
        self._costs = costs + model.is_white * of_white
        # A little white noise is added, so that steps which fit exactly leave that, and
        # not their rounding errors.
        squares = np.square(cosines)
        self._least = (1e-8 * squares.mean() + 1e-200) * self.inverses.sum(axis=1)
        self._totals = self.inverses @ squares + self._least

    @lazy
    def plain(self) -> Array:
        """The deviance of the model with no cuts, under each shape."""
        if self.model.on_trend:
            return self.straight
        return np.asarray(self.m * np.log(self._totals) + self._costs)

    @lazy
    def straight(self) -> Array:
        """The same with a straight trend."""
        return self._nested(self._line)[:, 0]

    @lazy
    def smooth(self) -> Array:
        """The same with a polynomial trend of up to degree 5, whose degrees pay."""
        deviances = self._nested(_polynomials(min(self.n, 8 * self.m), self.m))
        return np.asarray((deviances + _DEGREE_COST * np.arange(5)).min(axis=1))

    def first(self, m: int) -> "Band":
        """Return the band of the m lowest cosines."""
        return Band(self.cosines[:m], self.n, Model(*self.model[:2]))

    def design(self, cuts: Sequence[Cut]) -> Array:
        """Return the cosines of the straight line, if the model has one, and of each
        cut; shape (K or 1 + K, m).
        """
        design = cut_cosines(self.n, self.m, cuts)
        return np.vstack([self._line, design]) if self.model.on_trend else design

    def deviances(self, cuts: Sequence[Cut]) -> Array:
        """Return the deviance under each shape with the first 1, 2, ... of the K cuts;
        shape (n_shapes, K).
        """
        return self._nested(self.design(cuts))[:, -len(cuts) :]

    def _nested(self, design: Array) -> Array:
        """Return the deviance under each shape, with the first 1, 2, ... of the
        design's rows as regressors. Cholesky's factor gives them all at once.
        """
        scores = self.inverses @ (design * self.cosines).T
        if len(design) == 1:  # The usual case, and much quicker.
            explained = scores**2 / (self.inverses @ np.square(design).T)
        else:
            normal = np.stack([self.inverses @ (row * design).T for row in design], 1)
            roots = np.linalg.cholesky(normal * (1 + 1e-10 * np.eye(len(design))))
            explained = np.linalg.solve(roots, scores[..., None])[..., 0] ** 2
        left = self._totals[:, None] - explained.cumsum(axis=1)
        left = np.maximum(left, self._least[:, None])
        return np.asarray(self.m * np.log(left) + self._costs[:, None])

    def regress(self, cuts: list[Cut]) -> Regression:
        """Fit these cuts. The gains allow for rows that are not Gaussian.

        A burst raises the mean of a short stretch by chance. So the steps' squared
        z-score is divided by how much more the innovations vary near the steps than
        elsewhere: the sandwich estimate HC2 (MacKinnon and White, 1985). Without it, a
        third of the series with rare bursts are rejected.

        The z-score of rare events is skewed too. Bennett's (1962) bound 2 h(s z) / s^2,
        for the skewness s, gives it a Gaussian tail again. Without it, a fifth of the
        flags that come in runs are rejected. Several steps can pick out the very rows
        that make a series skewed, so their skewness is measured before they are taken
        out.
        """
        m, count, design = self.m, len(cuts), self.design(cuts)
        deviances = self._nested(design)[:, -1]
        shape, deviance = int(deviances.argmin()), float(deviances.min())
        without, cost = self.plain, self.model.trend_cost
        if without.min() > deviance + cost:  # Otherwise a trend can hardly matter.
            without = np.minimum(without, self.smooth + cost)
        # The whitened series, and an orthonormal basis of the steps, back in time.
        roots, both = np.sqrt(self.inverses[shape]), np.zeros((len(design) + 1, m + 1))
        both[0, 1:] = self.cosines * roots
        both[1:, 1:] = np.linalg.qr((design * roots).T)[0].T
        both = fft.idct(both, norm="ortho")
        line, basis = both[1:-count], both[-count:]
        series = both[0] - line @ both[0] @ line
        fitted, leverages = basis @ series @ basis, np.square(basis).sum(axis=0)
        errors = series - fitted
        rivals = [without.min(), self.plain[shape], self.plain.min()]
        gains = np.maximum(rivals, deviance) - deviance
        if min(left := errors @ errors, fitted @ fitted) <= self._least[shape]:
            return Regression(deviance, shape, *gains)
        local = leverages @ (errors**2 / (1 - leverages)) / count
        inflation = max(local * (m - count) / left, 1)
        squares = m * np.expm1(gains / m) / inflation
        skew = _skew(errors if count == 1 else series) * m**0.5 * _skew(fitted)
        if skew > 1e-4:
            squares = 2 * poisson_half_deviance(squares**0.5 * skew) / skew**2
        kurtosis = m * np.square(errors**2).sum() / left**2
        gain, wald, plain = m * np.log1p(squares / m)
        return Regression(deviance, shape, gain, wald, plain, kurtosis, inflation)

    def interval(
        self, cuts: list[Cut], contrast: Array, alpha: float
    ) -> tuple[float, float, float]:
        """Return the estimate of w'b, for the ``contrast`` w and the sizes b of these
        cuts; and the ends of its 1 - alpha interval.

        That holds each value whose deviance is within a chi-square quantile of the
        least, under any shape. A value at the distance d from a shape's estimate adds
        m log(1 + d^2 / v) to its deviance, for v = RSS w'(D D' / s)^-1 w.
        """
        design, deviances = self.design(cuts), self.deviances(cuts)[:, -1]
        fit, w = self.regress(cuts), np.append([0] * self.model.on_trend, contrast)
        weighted = self.inverses[:, None] * design
        solved = np.linalg.inv(weighted @ design.T) @ w
        estimates = (solved * (weighted @ self.cosines)).sum(axis=1)
        v = np.exp((deviances - self._costs) / self.m) * (solved @ w) * fit.inflation
        room = fit.deviance + chdtri(1, alpha) / self._bartlett(len(cuts)) - deviances
        halves = np.sqrt(v * np.expm1(room.clip(0) / self.m))[room > 0]
        low, high = estimates[room > 0] - halves, estimates[room > 0] + halves
        return float(estimates[fit.shape]), float(low.min()), float(high.max())

    def _bartlett(self, counts: Any) -> Any:
        """Return Bartlett's factor 1 - 2 (K + 1) / m, which makes the gain of K cuts a
        chi-square. Without it, a tenth of random walks have a step.
        """
        return np.maximum(1 - 2 * (counts + 1 + self.model.on_trend) / self.m, 1e-9)

    def log_pvalue(self, gains: Any, counts: Any, shapes: Any) -> Any:
        """Return the log p-value of the best of all ways to place K cuts, given its
        gain and the position of its spectral shape. K is ``counts``, and all three may
        be arrays.

        The corrected gain g is a chi-square with K degrees of freedom. By Hotelling's
        (1939) tube formula, a step has as good as N = L sqrt(g / (2 pi K)) independent
        places, for a curve of the length L. Among independent rows that is twice too
        many, since its places are discrete. On a trend, the curve is twice as long, and
        a bend has one too. Bonferroni's bound is over N^K ways.
        """
        on_trend, is_known, is_white, _ = self.model
        g = gains * self._bartlett(counts)
        if is_known:  # On a trend, it tries a step without a bend and with one.
            return log_chi_square_tail(g, counts) + on_trend * math.log(2)
        of_each = np.maximum(g / counts, 1)
        places = self._lengths[shapes] * np.sqrt(of_each / (2 * np.pi))
        places = np.minimum(places, self.n) * (1 + 3 * on_trend) / (1 + is_white)
        weights = np.where(counts > 1, _SEVERAL_CUTS_WEIGHT, 1 - _SEVERAL_CUTS_WEIGHT)
        at_one_place = log_chi_square_tail(g, counts)
        return at_one_place + counts * np.log(places) - np.log(weights)

    def log_pvalue_of_curve(self, degrees: int) -> float:
        """Return the log p-value of the gain of a smooth trend. That of a straight one
        is a chi-square with these ``degrees`` of freedom, and the higher polynomials
        together add about as much to its tail.
        """
        gain = max(self.plain.min() - self.smooth.min(), 0) * self._bartlett(1)
        return float(log_chi_square_tail(gain, degrees) + math.log(2))


def _skew(values: Array) -> float:
    """Return sum(x^3) / sum(x^2)^1.5. For m centred values, that is their skewness over
    sqrt(m).
    """
    return float(values * values @ values / (values @ values) ** 1.5)


@lru_cache(maxsize=64)
def _shapes(n: int, m: int, is_wide: bool) -> tuple[Array, ...]:
    """Return the spectra: white noise, and then AR(1) peaks an octave apart, on each of
    some floors. A bend is as smooth as the sum of a walk. So in the family that
    ``is_wide``, which is for trends and for known places, the peaks are also squared,
    or multiplied by the spectrum of a walk.

    Returns 1 / s, of shape (n_shapes, m); sum_j log s_j with the penalty; the corner,
    which is the cosine at which the peak has halved; the length L of the curve that a
    step's direction follows on the unit sphere as its place moves; the shape's further
    penalty among independent rows; and the cosines of a straight line. L is by Rice's
    formula, for the whitened step's spectrum 1 / (s f^2).

    A faint peak that is nearly as slow as the series is long can pass for any small
    step. It is hardly short-range, and that is why it pays. A trend often wanders too,
    so there it is those smoother spectra that pay, which can pass for any bend.
    """
    octaves = 0.5 * 2.0 ** np.arange(np.log2(max(m, 256)) + 3)
    grid = product(octaves, (0.0, 0.01, 0.05, 0.25), range(1 + 2 * is_wide))
    corners, floor, kinds = np.array([(np.inf, 0, 0), *grid]).T
    squares = np.square(_frequencies(n, m))
    peaks = 1 / (1 + squares / corners[:, None] ** 2)
    inverses = 1 / (peaks + floor[:, None] * (1 - peaks))
    inverses[kinds == 1] **= 2
    inverses[kinds == 2] *= squares
    halvings = np.log2(np.maximum((4 if is_wide else min(3, n / 100)) / corners, 1))
    costs = _SLOW_PENALTY * halvings * ((kinds > 0) if is_wide else (floor > 0))
    costs -= np.log(inverses).sum(axis=1)
    lengths = np.pi * np.sqrt(inverses.sum(axis=1) / (inverses @ (1 / squares)))
    of_white = np.take(_WHITE_PENALTIES, floor > 0) * np.isfinite(corners)
    line = cut_cosines(n, m, [LINE])
    return inverses, costs, corners, lengths, of_white, line


@lru_cache(maxsize=64)
def _polynomials(n: int, m: int) -> Array:
    """Return cosines 1 to m of the polynomials of degrees 1 to 5, up to a factor."""
    trends = legendre.legvander((2 * np.arange(n) + 1) / n - 1, 5).T[1:]
    return np.array(fft.dct(trends)[:, 1 : m + 1])


def _frequencies(n: int, m: int) -> Array:
    """Return f_j = (2 n / pi) sin(pi j / (2 n)) for j = 1, ..., m. It is about j, and
    is in proportion to the gain of a first difference at cosine j.
    """
    return np.asarray(2 * n / np.pi * np.sin(np.pi * np.arange(1, m + 1) / (2 * n)))


def cut_cosines(n: int, m: int, cuts: Sequence[Cut]) -> Array:
    """Return cosines 1 to m of a step of 1 at each cut, or of a slope of 1 that starts
    there; shape (n_cuts, m). For the angle a = pi j / n and g = 2 sin(a / 2), they are
    sqrt(2 / n) times

        -sin(a k) / g   and   (cos(a (n - 1/2)) - cos(a (k + 1/2))) / g^2
    """
    a, g = np.pi / n * np.arange(1, m + 1), np.pi / n * _frequencies(n, m)
    each = [
        (np.cos(a * (n - 0.5)) - np.cos(a * (k + 0.5))) / g if bends else -np.sin(a * k)
        for k, bends in cuts
    ]
    return np.array(each) * (math.sqrt(2 / n) / g)


def low_cosines(sums: Array, m: int) -> Array:
    """Return the cosine coefficients 1 to m of a series, from its running sums. They
    have the variance of the series if that is white. A long series is first summed over
    about 8 m blocks, which is quicker.
    """
    n = len(sums) - 1
    count = min(n, fft.next_fast_len(8 * (m + 1), real=True))
    edges = np.interp(np.arange(count + 1) * (n / count), np.arange(n + 1), sums)
    cosines = fft.dct(edges[1:] - edges[:-1], norm="ortho")[1 : m + 1]
    return np.asarray(cosines * math.sqrt(count / n))
