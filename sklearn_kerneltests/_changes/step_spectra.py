"""Whittle's likelihood of a series' low cosines, with and without steps.

The m cosines Y are taken as independent, with variances in proportion to a shape s.
With the scale profiled out, and a regression on the rows of a design D, the deviance is

    m log min_b sum_j (Y - D' b)_j^2 / s_j + sum_j log s_j + the shape's penalty
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import fft

from .._utils.arrays import Array, chunks, poisson_half_deviance

#: The cosines that are fitted: at least so many, and so many times the root of the
#: rows. More find briefer stretches, and need a closer fit of the spectrum.
STEP_COSINES, COSINES_A_ROOT = 256, 4.0
#: The floors under a spectrum's peak, as fractions of it.
STEP_FLOORS = (0.0, 0.002, 0.01, 0.05, 0.2, 0.5)
#: The deviance that a spectrum pays for each parameter.
STEP_PARAMETER_PENALTY = 0.3
#: A peak on a floor pays so much for each halving of its corner below the usual one.
#: More finds smaller steps, and raises false alarms on a faint, slow autocorrelation.
SLOW_PENALTY = 4.0
#: The usual corner is at this cosine; in a short series, at one for so many rows.
SLOW_CORNER, ROWS_A_SLOW_CORNER = 3.0, 100
#: A stretch spans so many cells of n / n_cosines rows, so that no spike is one; among
#: several steps, twice as many.
STEP_CELLS = 3
#: Steps are compared with a polynomial trend of up to this degree.
STEP_TREND_DEGREE = 5

# White noise of this share of the cosines' variance is added, so that steps which leave
# nothing leave that, and not their rounding errors.
_NOTHING = 1e-8
# A smaller skewness changes nothing.
_NO_SKEW = 1e-4
# The places at which the length of the curve of steps is measured.
_CURVE_POINTS = 48


class StepShapes(NamedTuple):
    """White noise, and AR(1) peaks on a floor. Each has a row or an entry here."""

    #: 1 / s, of shape (n_shapes, m).
    inverses: Array
    #: sum_j log s_j, and the penalty.
    costs: Array
    #: The cosine at which the peak has fallen by half.
    corners: Array
    #: The length of the curve that a step's direction follows as its place moves.
    lengths: Array


def _frequencies(n: int, m: int) -> Array:
    """About 1, ..., m: the gain of a first difference, in cosines."""
    return np.asarray(2 * n / np.pi * np.sin(np.pi * np.arange(1, m + 1) / (2 * n)))


def step_cosines(n: int, m: int, cuts: Sequence[int] | Array) -> Array:
    """Cosines 1 to m of a step at each cut, up to a factor; shape (n_cuts, m)."""
    angles = np.pi / n * np.outer(cuts, np.arange(1, m + 1))
    return np.asarray(np.sin(angles) / _frequencies(n, m))


@lru_cache(maxsize=32)
def trend_cosines(n: int, m: int) -> Array:
    """The same for the polynomials of degree 1, 2, ...; shape (degree, m)."""
    count = min(n, 8 * m)
    times = (2 * np.arange(count) + 1) / count - 1
    polynomials = legendre.legvander(times, STEP_TREND_DEGREE).T[1:]
    return np.asarray(fft.dct(polynomials, norm="ortho")[:, 1 : m + 1])


@lru_cache(maxsize=32)
def step_shapes(n: int, m: int) -> StepShapes:
    """A faint part that is nearly as slow as the series is long can pass for any small
    step. It is hardly short-range, so it pays for each halving of its corner.
    """
    corners = 0.5 * 2.0 ** np.arange(np.log2(max(m, STEP_COSINES)) + 3)
    peaks = 1 / (1 + np.square(_frequencies(n, m) / corners[:, None]))
    shapes = np.vstack([np.ones(m), *((1 - b) * peaks + b for b in STEP_FLOORS)])
    usual = min(SLOW_CORNER, n / ROWS_A_SLOW_CORNER)
    slowness = SLOW_PENALTY * np.log2(np.maximum(usual / corners, 1))
    penalties = np.concatenate(
        [[0.0]]
        + [
            STEP_PARAMETER_PENALTY * (1 + (b > 0)) + slowness * (b > 0)
            for b in STEP_FLOORS
        ]
    )
    return StepShapes(
        inverses=1 / shapes,
        costs=np.log(shapes).sum(axis=1) + penalties,
        corners=np.append(np.inf, np.tile(corners, len(STEP_FLOORS))),
        lengths=_curve_lengths(n, 1 / shapes),
    )


def _curve_lengths(n: int, inverses: Array) -> Array:
    """On the unit sphere, under each shape. The angle between neighbouring steps is
    summed over the first half of the series, which the second mirrors.
    """
    m = inverses.shape[1]
    move = max(n / (2 * m), 1)
    places = np.geomspace(max(STEP_CELLS, move), n / 2, _CURVE_POINTS)
    a, b = step_cosines(n, m, places - move / 2), step_cosines(n, m, places + move / 2)
    norms = np.sqrt((inverses @ (a * a).T) * (inverses @ (b * b).T))
    speeds = np.arccos((inverses @ (a * b).T / norms).clip(-1, 1)) / move
    return np.asarray((speeds[:, 1:] + speeds[:, :-1]) @ np.diff(places))


class Explained(NamedTuple):
    """The best fit with a design."""

    deviance: float
    #: How far that is below the best fit with none, allowing for rows that are not
    #: Gaussian.
    gain: float
    #: The same if that fit had to keep this one's shape, as in Wald's test.
    gain_at_shape: float
    #: The position of its shape, and the kurtosis of the residuals that it whitens.
    shape: int
    kurtosis: float


class Band:
    """Cosines 1 to m of a series of n rows."""

    def __init__(self, cosines: Array, n: int) -> None:
        self.cosines, self.n, self.m = cosines, n, len(cosines)
        self.shapes = step_shapes(n, self.m)
        squares, inverses = np.square(cosines), self.shapes.inverses
        self._least = (_NOTHING * squares.mean() + 1e-200) * inverses.sum(axis=1)
        self._totals = inverses @ squares + self._least
        self._without = self.m * np.log(self._totals) + self.shapes.costs
        #: With no design.
        self.deviance = float(self._without.min())

    def deviances(self, design: Array) -> Array:
        """With the first 1, 2, ... of its K rows; shape (n_shapes, K)."""
        inverses, count = self.shapes.inverses, len(design)
        scores = inverses @ (design * self.cosines).T
        if count == 1:
            explained = np.square(scores) / (inverses @ np.square(design).T)
        else:
            parts = chunks(len(inverses), 2**21 / design.size)
            products = np.vstack(
                [inverses[at, None] * design @ design.T for at in parts]
            )
            products[:, range(count), range(count)] *= 1 + 1e-10
            whitened = np.linalg.solve(np.linalg.cholesky(products), scores[..., None])
            explained = np.square(whitened[..., 0]).cumsum(axis=1)
        left = np.maximum(self._totals[:, None] - explained, self._least[:, None])
        return np.asarray(self.m * np.log(left) + self.shapes.costs[:, None])

    def explain(self, cuts: Sequence[int]) -> Explained:
        """By steps at these cuts."""
        design = step_cosines(self.n, self.m, cuts)
        deviances = self.deviances(design)[:, -1]
        shape = int(deviances.argmin())
        gains = np.array([self.deviance, self._without[shape]]) - deviances[shape]
        squares = self.m * np.expm1(gains.clip(0) / self.m)
        variance, skewness, kurtosis = self._local_moments(design, shape)
        squares /= variance
        if skewness > _NO_SKEW:  # Bennett's bound, on which the tail is Gaussian again.
            squares = 2 * poisson_half_deviance(squares**0.5 * skewness) / skewness**2
        gain, at_shape = (self.m * np.log1p(squares / self.m)).tolist()
        return Explained(float(deviances[shape]), gain, at_shape, shape, kurtosis)

    def _local_moments(self, design: Array, shape: int) -> tuple[float, float, float]:
        """A burst or a few rare events raise the mean of a short stretch by chance.

        The first result is how many times as much the whitened residuals vary where the
        steps are measured as elsewhere, if more: the sandwich estimate HC2, in time.
        The second is the skewness of the steps' z-score. Steps can pick out the very
        rows that make a series skewed, so it comes from the whole series; but among few
        cosines one step is itself a skew. The third is the residuals' kurtosis.
        """
        roots = np.sqrt(self.shapes.inverses[shape])
        basis, whitened = np.linalg.qr((design * roots).T)[0].T, self.cosines * roots
        with_constant = np.zeros((len(basis) + 1, self.m + 1))
        with_constant[0, 1:], with_constant[1:, 1:] = whitened, basis
        in_time = fft.idct(with_constant, norm="ortho")
        fitted = basis @ whitened @ in_time[1:]
        errors, leverages = in_time[0] - fitted, np.square(in_time[1:]).sum(axis=0)
        left, least = errors @ errors, self._least[shape]
        if min(left, fitted @ fitted) <= least:
            return 1.0, 0.0, 3.0
        local = leverages @ (errors * errors / (1 - leverages)) / len(basis)
        variance = max(float(local * (self.m - len(basis)) / left), 1.0)
        is_coarse = len(basis) == 1 and self.m < min(self.n, STEP_COSINES) - 1
        rows = errors if is_coarse else in_time[0]
        kurtosis = float(self.m * np.square(errors * errors).sum() / left**2)
        return variance, _skew(rows) * self.m**0.5 * _skew(fitted), kurtosis

    def independent_cosines(self, shape: int) -> float:
        """sum_j s_j / s_1: about how many independent rows the series is worth, and at
        most m.
        """
        inverse = self.shapes.inverses[shape]
        return float((inverse[0] / inverse).sum())


def _skew(values: Array) -> float:
    """The sum of their cubes, once the sum of their squares is 1."""
    return float(values * values @ values / (values @ values) ** 1.5)
