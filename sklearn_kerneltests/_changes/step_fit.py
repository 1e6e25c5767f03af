"""Whether steps explain one series better than autocorrelation can.

Each passes for the other, so neither is fitted first. The statistic is the likelihood
ratio between some spectrum with steps, and some spectrum alone. It is Whittle's (1953):
the m lowest cosines Y of the series are taken as independent, with variances in
proportion to a shape s. For the cosines D of K steps, and any scale, the deviance is

    m log min_b sum_j (Y - D' b)_j^2 / s_j + sum_j log s_j + the shape's penalty

The *gain* is the least deviance with no steps, less the least with them.
``_Band.log_pvalue`` turns it into a p-value that allows for the search of the places.
That is for Gaussian cosines, and ``_Band.regress`` and ``_weigh`` allow for others.

A *cut* is the first row after a step. The search for cuts reads only running sums, so
its time is linear in the rows.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import fft

from .._time.least_squares import log_chi_square_tail
from .._utils.arrays import BLOCK, Array, chunks, lazy, poisson_half_deviance

# The cosines that are fitted: at least so many, so many times the root of the rows,
# and so many for each step. More find briefer stretches, and need a closer fit of the
# spectrum.
_COSINES, _COSINES_A_ROOT, _COSINES_A_STEP = 256, 4, 10
#: The most steps that are fitted at once, and the most if they are sharp jumps. The
#: time is cubic in them.
MOST_STEPS, _MOST_JUMPS = 64, 256
#: m cosines tell the time to a cell of n / m rows. A stretch spans so many cells, so
#: that no spike is one; and twice as many among several steps.
LEAST_CELLS = 3
# The floors under a spectrum's peak, as fractions of it; the deviance that a peak on a
# floor pays; and what it pays for each halving of its corner below the third cosine.
# More finds smaller steps, and raises false alarms on a faint, slow autocorrelation.
_FLOORS, _FLOOR_PENALTY, _SLOW_PENALTY = (0.0, 0.01, 0.05, 0.25), 0.6, 4.0
# The coarse bands of cosines; the share of the variance for which steps are weighed on
# them; and the weight of the gain there. A higher weight finds steps in more walks.
_COARSE_COSINES, _COARSE_SHARE, _COARSE_WEIGHT = (16, 32), 0.075, 0.8
# Several steps at once get this weight of alpha, and one step gets the rest.
_SEVERAL_STEPS_WEIGHT = 0.2


class StepFit(NamedTuple):
    """Steps at some cuts, as weighed on one band of cosines."""

    cuts: list[int]
    log_pvalue: float
    band: "_Band"
    #: Whittle's deviance with the steps, on that band.
    deviance: float
    #: About how many independent rows the series is worth beside them; at most m.
    n_independent: float = math.inf
    #: The share of the variance that a step explains: the best one, or each of several.
    share: float = 0.0
    #: How far steps stand out of the autocorrelation that they leave: Wald's statistic,
    #: less BIC's 2 log n for each.
    standing: float = -math.inf

    def over_trend(self) -> float:
        """Return how much less deviance the steps leave than a polynomial trend does.
        Each step beyond the first pays 2 log n, for its size and its place.
        """
        cost = 2 * (len(self.cuts) - 1) * math.log(self.band.n)
        return self.band.trend_deviance - self.deviance - cost

    @property
    def is_gradual(self) -> bool:
        """Whether a trend is as good by AIC, where the place is one more parameter."""
        return bool(self.cuts) and self.over_trend() <= 2

    @property
    def is_trend(self) -> bool:
        """Whether such a trend is also clear in itself, at about p = 0.001."""
        return self.is_gradual and self.band.deviance - self.band.trend_deviance > 12


def fit_steps(series: Array, level: float = 1.0, several: bool = True) -> StepFit:
    """Return the steps with the most evidence, in a series with the mean 0 and the
    variance 1.

    If no step would reach this ``level`` even among independent rows, none is fitted.
    That spares the work on most axes of a wide table. Unless ``several``, only single
    steps are tried.
    """
    n, sums = len(series), np.append(0.0, series.cumsum())
    n_jumps = min(2 * _count_sharp_jumps(sums), _MOST_JUMPS)
    m = max(_COSINES, int(_COSINES_A_ROOT * n**0.5), _COSINES_A_STEP * n_jumps)
    band = _Band(_low_cosines(sums, min(m, n) - 1), n)
    least = LEAST_CELLS * n // (band.m + 1)
    # Steps hardly move the median square, which for chi-square(1) is 0.455.
    noise = np.sort(band.cosines**2)[band.m // 2] / 0.455 + 1e-12
    # The best step's g under white noise; its p-value is about L exp(-g / 2) / pi.
    g = (band.m - 4) * math.log1p(_best_window(sums, 0, n, least)[0] / noise / band.m)
    if g < 2 * math.log(band.lengths[0] / (math.pi * level)):
        return StepFit([], 0.0, band, band.deviance)
    # The best single cut for white noise, and that for AR(0.8), which seeks a jump.
    rows = np.arange(least, n - least + 1)
    singles = {int(rows[_step_scores(series, rows, rho).argmax()]) for rho in (0, 0.8)}
    tried = [[cut] for cut in sorted(singles)]
    # Even a few dozen rows can show up to 5 steps, if those are large.
    most = max(min(band.m // _COSINES_A_STEP, MOST_STEPS), n_jumps, 5)
    least_gain = 2 * math.log(n) * noise
    cuts = _greedy_cuts(sums, most, 2 * least, least_gain) if several else []
    if len(cuts) > 1:
        # Of those, as many are taken as have the most evidence.
        deviances = band.deviances(_step_cosines(n, band.m, cuts))[:, 1:]
        gains = band.deviance - deviances.min(axis=0)
        counts = np.arange(2, len(cuts) + 1)
        logs = band.log_pvalue(gains, counts, deviances.argmin(axis=0))
        cuts = sorted(cuts[: counts[logs.argmin()]])
        moved = to_the_row(series[None], cuts)
        tried.append(moved if np.diff([0, *moved, n]).min() >= 2 * least else cuts)
    share = max(1 - without_steps(series, c).var() ** (1 / len(c)) for c in tried)
    fits = [fit for cuts in tried for fit in _weigh(band, cuts, share, level)]
    best = min(fits, key=lambda fit: fit.log_pvalue)
    return best._replace(standing=max(fit.standing for fit in fits))


def _weigh(
    band: "_Band", cuts: list[int], share: float, level: float
) -> Iterator[StepFit]:
    """Yield a fit of the steps at these cuts for each way that may give evidence for
    them.

    If the series is white as far as the band goes, the gain on the band counts in full.
    Under autocorrelation a wild innovation looks like a step, and only the *slow*
    cosines, up to about the peak's corner, are near to Gaussian. So there the evidence
    counts as far as those confirm it, or else in part: by half for Gaussian
    innovations, and the less, the heavier their tails. Without that, four in five
    series of sticky states are rejected.

    Large steps are also weighed on *coarse* bands alone. Those see a step that takes
    some rows, or lies under a cycle, which the full band takes for a smooth spectrum.

    Few cosines cannot tell a brief stretch from an excursion of a skewed series. So on
    them each of several stretches must span 5 cells, and a single one 12 rows.
    """
    count, shortest = len(cuts), np.diff([0, *cuts, band.n]).min()
    deviance, shape, (gain, wald), kurtosis = band.regress(cuts)
    worth = float((band.inverses[shape, 0] / band.inverses[shape]).sum())
    log = full = band.log_pvalue(gain, count, shape)
    slow = max(1.2 * band.corners[shape], 2 + _COSINES_A_STEP * count)
    # Steps that are neither significant nor stand out need no confirmation.
    if slow <= band.m and (full < math.log(level) or wald > 2 * math.log(band.n)):
        log = band.log_pvalue(gain * min(1.5 / kurtosis, 1 / 2), count, shape)
        few = _Band(band.cosines[: int(slow) - 1], band.n)
        _, shape, (gain, slow_wald), _ = few.regress(cuts)
        wald = min(wald, slow_wald)
        if count == 1 or shortest * slow >= 5 * band.n:
            log = min(log, max(full, few.log_pvalue(gain, count, shape)))
    standing = wald - 2 * count * math.log(band.n)
    yield StepFit(cuts, log, band, deviance, worth, share, standing)
    for m in _COARSE_COSINES if share > _COARSE_SHARE else ():
        m += _COSINES_A_STEP // 2 * (count - 1)
        if 2 * m < band.m and shortest >= (12 if count == 1 else 5 * band.n / m):
            few = _Band(band.cosines[:m], band.n)
            deviance, shape, (gain, _), _ = few.regress(cuts)
            log = few.log_pvalue(_COARSE_WEIGHT * gain, count, shape)
            yield StepFit(cuts, log, few, deviance, worth, share)


class _Band:
    """Cosines 1 to m of a series of n rows, and the spectra that they may have."""

    def __init__(self, cosines: Array, n: int) -> None:
        self.cosines, self.n, self.m = cosines, n, len(cosines)
        self.inverses, self._costs, self.corners, self.lengths = _shapes(n, self.m)
        # A little white noise is added, so that steps which fit exactly leave that, and
        # not their rounding errors.
        squares = np.square(cosines)
        self._least = (1e-8 * squares.mean() + 1e-200) * self.inverses.sum(axis=1)
        self._totals = self.inverses @ squares + self._least
        self._without = self.m * np.log(self._totals) + self._costs
        #: The least deviance with no steps.
        self.deviance = float(self._without.min())

    def deviances(self, design: Array) -> Array:
        """Return Whittle's deviance under each spectral shape, with the first 1, 2, ...
        of the design's K rows as regressors; shape (n_shapes, K). Cholesky's factor
        gives them all at once.
        """
        scores = self.inverses @ (design * self.cosines).T
        if len(design) == 1:  # The usual case, and much quicker.
            explained = scores**2 / (self.inverses @ np.square(design).T)
        else:
            parts = chunks(len(self.inverses), 2 * BLOCK / design.size)
            normal = [self.inverses[k, None] * design @ design.T for k in parts]
            ridge = 1 + 1e-10 * np.eye(len(design))
            roots = np.linalg.cholesky(np.vstack(normal) * ridge)
            explained = np.linalg.solve(roots, scores[..., None])[..., 0] ** 2
        left = self._totals[:, None] - explained.cumsum(axis=1)
        left = np.maximum(left, self._least[:, None])
        return np.asarray(self.m * np.log(left) + self._costs[:, None])

    @lazy
    def trend_deviance(self) -> float:
        """The least deviance with a polynomial trend of up to degree 5, and no steps.
        Each degree beyond 1 adds a penalty of 4.
        """
        count = min(self.n, 8 * self.m)
        trends = legendre.legvander((2 * np.arange(count) + 1) / count - 1, 5).T[1:]
        deviances = self.deviances(fft.dct(trends)[:, 1 : self.m + 1]).min(axis=0)
        return float((deviances + 4 * np.arange(len(trends))).min())

    def regress(self, cuts: list[int]) -> tuple[float, int, Array, float]:
        """Fit these steps under the best spectral shape. Return the fit's deviance, its
        shape's position, two gains, and the kurtosis of its innovations. The second
        gain is Wald's, for which the fit with no steps must keep this shape. Both allow
        for rows that are not Gaussian.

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
        m, count, design = self.m, len(cuts), _step_cosines(self.n, self.m, cuts)
        deviances = self.deviances(design)[:, -1]
        shape, deviance = int(deviances.argmin()), float(deviances.min())
        # The whitened series, and an orthonormal basis of the steps, back in time.
        roots, both = np.sqrt(self.inverses[shape]), np.zeros((count + 1, m + 1))
        both[0, 1:] = self.cosines * roots
        both[1:, 1:] = np.linalg.qr((design * roots).T)[0].T
        both = fft.idct(both, norm="ortho")
        series, basis = both[0], both[1:]
        fitted, leverages = basis @ series @ basis, np.square(basis).sum(axis=0)
        errors = series - fitted
        gains = np.maximum([self.deviance, self._without[shape]], deviance) - deviance
        if min(left := errors @ errors, fitted @ fitted) <= self._least[shape]:
            return deviance, shape, gains, 3.0
        local = leverages @ (errors**2 / (1 - leverages)) / count
        squares = m * np.expm1(gains / m) / max(local * (m - count) / left, 1)
        skew = _skew(errors if count == 1 else series) * m**0.5 * _skew(fitted)
        if skew > 1e-4:
            squares = 2 * poisson_half_deviance(squares**0.5 * skew) / skew**2
        kurtosis = m * np.square(errors**2).sum() / left**2
        return deviance, shape, m * np.log1p(squares / m), kurtosis

    def log_pvalue(self, gains: Any, counts: Any, shapes: Any) -> Any:
        """Return the log p-value of the best of all ways to place K steps, given its
        gain and the position of its spectral shape. K is ``counts``, and all three may
        be arrays.

        Bartlett's factor 1 - 2 (K + 1) / m makes the gain a chi-square g with K degrees
        of freedom; without it, a tenth of random walks have a step. By Hotelling's
        (1939) tube formula, a step has as good as N = L sqrt(g / (2 pi K)) independent
        places, for a curve of the length L. Bonferroni's bound is over N^K ways.
        """
        g = gains * np.maximum(1 - 2 * (counts + 1) / self.m, 0)
        places = self.lengths[shapes] * np.sqrt(np.maximum(g / counts, 1) / (2 * np.pi))
        weights = np.where(counts > 1, _SEVERAL_STEPS_WEIGHT, 1 - _SEVERAL_STEPS_WEIGHT)
        ways = counts * np.log(np.minimum(places, self.n)) - np.log(weights)
        return log_chi_square_tail(g, counts) + ways


def _skew(values: Array) -> float:
    """Return sum(x^3) / sum(x^2)^1.5. For m centred values, that is their skewness over
    sqrt(m).
    """
    return float(values * values @ values / (values @ values) ** 1.5)


@lru_cache(maxsize=32)
def _shapes(n: int, m: int) -> tuple[Array, Array, Array, Array]:
    """Return the spectra: white noise, and then AR(1) peaks an octave apart, on each
    floor.

    Returns 1 / s, of shape (n_shapes, m); sum_j log s_j with the penalty; the corner,
    which is the cosine at which the peak has halved; and the length L of the curve that
    a step's direction follows on the unit sphere as its place moves. That is by Rice's
    formula, for the whitened step's spectrum 1 / (s f^2).

    A faint peak that is nearly as slow as the series is long can pass for any small
    step. It is hardly short-range, and that is why it pays the most.
    """
    octaves = 0.5 * 2.0 ** np.arange(np.log2(max(m, _COSINES)) + 3)
    corners, floors = np.array([(np.inf, 0), *product(octaves, _FLOORS)]).T
    squares = np.square(_frequencies(n, m))
    peaks = 1 / (1 + squares / corners[:, None] ** 2)
    inverses = 1 / (peaks + floors[:, None] * (1 - peaks))
    halvings = np.log2(np.maximum(min(3, n / 100) / corners, 1))
    penalties = (floors > 0) * (_FLOOR_PENALTY + _SLOW_PENALTY * halvings)
    lengths = np.pi * np.sqrt(inverses.sum(axis=1) / (inverses @ (1 / squares)))
    return inverses, penalties - np.log(inverses).sum(axis=1), corners, lengths


def _frequencies(n: int, m: int) -> Array:
    """Return f_j = (2 n / pi) sin(pi j / (2 n)) for j = 1, ..., m. It is about j, and
    is in proportion to the gain of a first difference at cosine j.
    """
    return np.asarray(2 * n / np.pi * np.sin(np.pi * np.arange(1, m + 1) / (2 * n)))


def _step_cosines(n: int, m: int, cuts: Sequence[int]) -> Array:
    """Return cosines 1 to m of a step at each cut, up to a factor; shape (n_cuts,
    m).
    """
    angles = np.pi / n * np.outer(cuts, np.arange(1, m + 1))
    return np.asarray(np.sin(angles) / _frequencies(n, m))


def _low_cosines(sums: Array, m: int) -> Array:
    """Return the cosine coefficients 1 to m of a series, from its running sums. They
    have the variance of the series if that is white. A long series is first summed over
    about 8 m blocks, which is quicker.
    """
    n = len(sums) - 1
    count = min(n, fft.next_fast_len(8 * (m + 1), real=True))
    edges = np.interp(np.arange(count + 1) * (n / count), np.arange(n + 1), sums)
    cosines = fft.dct(edges[1:] - edges[:-1], norm="ortho")[1 : m + 1]
    return np.asarray(cosines * math.sqrt(count / n))


# The places of the steps


def _count_sharp_jumps(sums: Array) -> int:
    """Count the jumps that Gaussian noise would not give in n rows, and that last as a
    spike does not: the means of 10 rows on either side differ by as much. If the
    cosines were too few to fit them all, they would pass for a random walk.
    """
    jumps, lasting = np.diff(sums, 2), (sums[20:] - 2 * sums[10:-10] + sums[:-20]) / 10
    bound = 2 * math.log(len(sums)) * (jumps @ jumps) / len(jumps)
    return int(np.count_nonzero((jumps[9:-9] ** 2 > bound) & (lasting**2 > bound)))


def _greedy_cuts(sums: Array, count: int, least: int, least_gain: float) -> list[int]:
    """Return up to ``count`` cuts that are ``least`` rows apart, the strongest first.

    This is binary segmentation on windows of many widths, much as in Fryzlewicz (2014).
    Each cut is that of least squares within the window that has the largest contrast.
    Even among other steps, that lies at one of them.
    """
    cuts: list[int] = []
    best = {(0, len(sums) - 1): _best_window(sums, 0, len(sums) - 1, least)}
    while len(cuts) < count and max(best.values())[0] > least_gain:
        start, stop = max(best, key=best.__getitem__)
        _, low, high = best.pop((start, stop))
        window = np.diff(sums[low : high + 1])
        rows = np.arange(max(start + least - low, 1), min(stop - least + 1, high) - low)
        cut = low + int(rows[_step_scores(window - window.mean(), rows, 0).argmax()])
        cuts.append(cut)
        best |= {p: _best_window(sums, *p, least) for p in [(start, cut), (cut, stop)]}
    return cuts


def _best_window(
    sums: Array, start: int, stop: int, least: int
) -> tuple[float, int, int]:
    """Return the largest contrast within ``start:stop``, and the two ends of its
    window:

        (mean after - mean before)^2 / (1 / n_after + 1 / n_before)

    The middles are about a cell apart, and the two sides have every width from
    ``least`` on, by doubling. So a brief episode is found too, which would hardly move
    the mean of all that follows it.
    """
    rows = np.arange(
        start + least, stop - least + 1, max(least // (2 * LEAST_CELLS), 1)
    )
    if not len(rows):
        return 0.0, start, stop
    widths = least << np.arange(((stop - start) // least).bit_length() + 1)[:, None]
    low, high = np.maximum(rows - widths, start), np.minimum(rows + widths, stop)
    before, after = rows - low, high - rows
    gaps = (sums[high] - sums[rows]) / after - (sums[rows] - sums[low]) / before
    contrasts = gaps * gaps * (before * after / (high - low))
    k = contrasts.argmax()
    return float(contrasts.flat[k]), int(low.flat[k]), int(high.flat[k])


def _step_scores(series: Array, rows: Array, rho: float) -> Array:
    """Return the squared z-score of a step at each row k, by generalised least squares.
    The series y has the mean 0 and the running sums S, and its noise is AR(1) with the
    variance 1:

        (1 - rho) / (1 + rho) (w (y[k] - y[k - 1]) - S[k])^2 / (w + k (n - k) / n)

    The jump has the weight w = rho / (1 - rho)^2.
    """
    weight, jumps = rho / (1 - rho) ** 2, series[rows] - series[rows - 1]
    scores = np.square(weight * jumps - series.cumsum()[rows - 1])
    variances = weight + rows * (1 - rows / len(series))
    return np.asarray((1 - rho) / (1 + rho) * scores / variances)


def to_the_row(series: Array, cuts: Sequence[int]) -> list[int]:
    """Return the cuts, each moved to the likeliest row near it, between its neighbours.

    ``series`` has shape (count, n). All of them step together, and each has AR(1) noise
    of its own, which is estimated around the cut as it was. A move goes at most half
    the way to a neighbour. After a long one, a better row may lie beyond, so it is
    repeated.
    """
    edges = [0, *sorted(cuts), series.shape[1]]
    for k in range(1, len(edges) - 1):
        for _ in range(6):
            cut = edges[k] - edges[k - 1]
            room = min(cut, edges[k + 1] - edges[k])
            reach = max(room // 2, min(room - 1, LEAST_CELLS))
            moves = np.arange(-reach, reach + 1)
            scores = 1e-9 * (moves == 0)  # With no evidence, it stays.
            for y in series[:, edges[k - 1] : edges[k + 1]]:
                errors = without_steps(y, [cut])
                squares = errors @ errors + 1e-12 * (y @ y) + 1e-200
                rho = min(max(errors[1:] @ errors[:-1] / squares, 0), 0.999)
                scores += _step_scores(y - y.mean(), cut + moves, rho) / squares
            edges[k] += (move := int(moves[scores.argmax()]))
            if 2 * abs(move) <= reach:
                break
    return edges[1:-1]


def without_steps(series: Array, cuts: Sequence[int]) -> Array:
    """Return the series less the mean of each stretch between the cuts, which are in
    order.
    """
    edges = np.array([0, *cuts, len(series)])
    sizes = edges[1:] - edges[:-1]
    return series - np.repeat(np.add.reduceat(series, edges[:-1]) / sizes, sizes)
