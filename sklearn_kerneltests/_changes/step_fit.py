"""Whether steps explain one series better than autocorrelation can.

Each passes for the other, so neither is fitted first. The statistic is the likelihood
ratio between some spectrum with steps, and some spectrum alone.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._utils.arrays import Array
from .step_evidence import (
    COARSE_COSINES,
    COSINES_A_STEP,
    STEP_COUNTS,
    Evidence,
    best_counts,
    coarse_evidence,
    evidence_of,
)
from .step_places import RunningSums, to_the_row
from .step_spectra import COSINES_A_ROOT, STEP_CELLS, STEP_COSINES, Band, trend_cosines

#: A jump is sharp if it is so many times the root mean square of all. If such jumps are
#: left over, more cosines are fitted.
SHARP_JUMP = 3.0
#: A trend is clear if it gains so much deviance. Each degree beyond 1 costs so much.
TREND_GAIN, TREND_TERM_COST = 12.0, 4.0
#: A step is large if it explains this share of an axis's variance; or, where it stands
#: out of the autocorrelation, if it has this size in standard deviations.
LARGE_STEP_SHARE, LARGE_STEP_SIZE = 0.15, 0.65

# The median of chi-square with one degree of freedom.
_MEDIAN_SQUARE = 0.455
# The most steps that are fitted at once. The time is cubic in them.
_MOST_STEPS = 256


@dataclass(frozen=True)
class StepFit:
    """The steps with the most evidence, and what else might explain the series."""

    cuts: list[int]
    #: The likelihood ratio, and the log of its p-value.
    statistic: float
    log_pvalue: float
    #: The independent rows that the series is worth beside those steps, and the most
    #: that could have been found.
    n_independent: float
    n_cosines: int
    #: How much a polynomial trend lowers the deviance; how much more the steps do,
    #: for their number; and how much of that the search for a place gives by chance.
    trend_gain: float
    over_trend: float
    by_search: float
    #: The share of the variance that a step explains: the best one, or each of several.
    share: float
    #: The best single step's squared z-score, if the rows were independent.
    naive_score: float
    #: Above 0 if large steps stand out of the autocorrelation that they leave: Wald's
    #: statistic, less what the search gives by chance.
    standing: float

    @property
    def is_gradual(self) -> bool:
        """Whether a trend is as good, if the place counts as one parameter."""
        return self.over_trend <= 2


def fit_steps(series: Array) -> StepFit:
    """For a series with the mean 0 and the variance 1."""
    n, sums = len(series), RunningSums(series)
    m = min(n, max(STEP_COSINES, int(COSINES_A_ROOT * n**0.5))) - 1
    band = Band(_low_cosines(series, m), n)
    most = int(np.clip(m // COSINES_A_STEP, *STEP_COUNTS))
    cuts, has_more = _many_cuts(sums, band, most)
    while has_more and 2 * most <= min(n // COSINES_A_STEP, _MOST_STEPS):
        most *= 2
        m = min(max(m, most * COSINES_A_STEP), n - 1)
        band = Band(_low_cosines(series, m), n)
        cuts, has_more = _many_cuts(sums, band, most)
    least = _least_rows(band)
    singles = sums.likely_cuts(least)
    found = [evidence_of(band, [cut]) for cut in singles]
    shares = [max(sums.explained([cut]) for cut in singles) / n]
    if len(cuts) > 1:
        counts = sorted({2, *best_counts(band, cuts)})
        for count in counts:
            moved = to_the_row(series[None], cuts[:count])
            is_apart = np.diff([0, *moved, n]).min() >= 2 * least
            found.append(evidence_of(band, moved if is_apart else cuts[:count]))
            left = max(1 - sums.explained(cuts[:count]) / n, 0)
            shares.append(1 - left ** (1 / count))
    if max(shares) > LARGE_STEP_SHARE / 2:
        found += [coarse_evidence(e, k) for e in found for k in COARSE_COSINES]
    best = min(found, key=lambda each: (each.log_pvalue, each.explained.deviance))
    by_steps = best.deviance + 2 * (len(best.cuts) - 1) * math.log(n)
    return StepFit(
        cuts=sorted(best.cuts),
        statistic=best.statistic,
        log_pvalue=best.log_pvalue,
        n_independent=band.independent_cosines(best.explained.shape),
        n_cosines=m,
        trend_gain=band.deviance - _trend_deviance(band),
        over_trend=_trend_deviance(best.band) - by_steps,
        by_search=2 * math.log(band.shapes.lengths[best.explained.shape]),
        share=max(shares),
        naive_score=n * shares[0],
        standing=math.inf if has_more else max(_standing(sums, e) for e in found),
    )


def _least_rows(band: Band) -> int:
    """Those of a stretch. The cosines tell the time to a cell of n / m rows."""
    return STEP_CELLS * band.n // (band.m + 1)


def _many_cuts(sums: RunningSums, band: Band, count: int) -> tuple[list[int], bool]:
    """Up to ``count`` of them; and whether there seem to be more, since they are sharp
    jumps and others like them are left.
    """
    noise = np.median(np.square(band.cosines)) / _MEDIAN_SQUARE
    least_gain = 2 * math.log(band.n) * noise
    cuts = sums.greedy_cuts(count, 2 * _least_rows(band), band.n // band.m, least_gain)
    if len(cuts) < count // 2:
        return cuts, False
    squares = np.square(np.diff(sums.series))
    jumps = squares[np.array(cuts) - 1]
    is_sharp = squares > SHARP_JUMP**2 * squares.mean()
    others = np.count_nonzero(is_sharp & (squares > np.median(jumps) / 2)) - len(cuts)
    return cuts, bool(others > 0 and is_sharp[np.array(cuts) - 1].mean() > 1 / 2)


def _trend_deviance(band: Band) -> float:
    """That of the best polynomial, with a cost for each degree beyond 1."""
    deviances = band.deviances(trend_cosines(band.n, band.m)).min(axis=0)
    costs = TREND_TERM_COST * np.arange(len(deviances))
    return float((deviances + costs).min())


def _standing(sums: RunningSums, evidence: Evidence) -> float:
    by_chance = (2 * len(evidence.cuts) + 1) * math.log(sums.n)
    sizes = np.abs(np.diff(sums.means(evidence.cuts)))
    is_large = sizes.max() > LARGE_STEP_SIZE
    return evidence.gain_at_shape - by_chance if is_large else -math.inf


def _low_cosines(series: Array, m: int) -> Array:
    """Cosines 1 to m, with the variance of the series if that is white.

    A long series is first summed over about 8 m blocks, so any length is as quick.
    """
    n = len(series)
    count = fft.next_fast_len(8 * (m + 1), real=True)
    if n > 2 * count:
        sums = np.concatenate([[0.0], series.cumsum()])
        edges = np.linspace(0, n, count + 1)
        whole = edges.astype(int).clip(max=n - 1)
        series = np.diff(sums[whole] + (edges - whole) * series[whole])
        series *= math.sqrt(count / n)
    return np.asarray(fft.dct(series, norm="ortho")[1 : m + 1])
