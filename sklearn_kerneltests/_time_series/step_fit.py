"""Whether steps explain one series better than autocorrelation can.

Each passes for the other, so neither is fitted first. The statistic is the likelihood
ratio between some spectrum with steps, and some spectrum alone.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import log_ndtr

from .._constants import thresholds, tuning
from .._utils.arrays import Array
from .periods import log_chi_square_tail
from .step_places import RunningSums, to_the_row
from .step_spectra import Band, Explained, step_cosines, trend_cosines

# The median of chi-square with one degree of freedom.
_MEDIAN_SQUARE = 0.455
# A p-value above this decides nothing, so it is not confirmed on fewer cosines.
_HOPELESS = 0.5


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


class _Evidence(NamedTuple):
    log_pvalue: float
    statistic: float
    cuts: list[int]
    #: On all the cosines.
    explained: Explained
    #: The least ``gain_at_shape`` on those and on the slow ones.
    gain_at_shape: float
    #: The cosines on which the steps have this evidence, and their deviance there.
    band: Band
    deviance: float


def fit_steps(series: Array) -> StepFit:
    """For a series with the mean 0 and the variance 1."""
    n, sums = len(series), RunningSums(series)
    m = min(n, max(tuning.STEP_COSINES, int(tuning.COSINES_A_ROOT * n**0.5))) - 1
    band = Band(_low_cosines(series, m), n)
    # The cosines tell the time to a cell of n / m rows.
    cell, least = n // m, tuning.STEP_CELLS * n // (m + 1)
    singles = sums.likely_cuts(least)
    found = [_evidence(band, [cut]) for cut in singles]
    noise = np.median(np.square(band.cosines)) / _MEDIAN_SQUARE
    count = int(np.clip(m // tuning.COSINES_A_STEP, 5, tuning.MAX_STEPS))
    cuts = sums.greedy_cuts(count, 2 * least, cell, 2 * math.log(n) * noise)
    shares = [max(sums.explained([cut]) for cut in singles) / n]
    if len(cuts) > 1:
        counts = sorted({2, *_best_counts(band, cuts)})
        for count in counts:
            moved = to_the_row(series[None], cuts[:count])
            is_apart = np.diff([0, *moved, n]).min() >= 2 * least
            found.append(_evidence(band, moved if is_apart else cuts[:count]))
            left = max(1 - sums.explained(cuts[:count]) / n, 0)
            shares.append(1 - left ** (1 / count))
    if max(shares) > thresholds.LARGE_STEP_SHARE / 2:
        found += [_coarse_evidence(e, k) for e in found for k in tuning.COARSE_COSINES]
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
        standing=max(_standing(sums, each) for each in found),
    )


def _trend_deviance(band: Band) -> float:
    """That of the best polynomial, with a cost for each degree beyond 1."""
    deviances = band.deviances(trend_cosines(band.n, band.m)).min(axis=0)
    costs = thresholds.TREND_TERM_COST * np.arange(len(deviances))
    return float((deviances + costs).min())


def _standing(sums: RunningSums, evidence: _Evidence) -> float:
    by_chance = (2 * len(evidence.cuts) + 1) * math.log(sums.n)
    sizes = np.abs(np.diff(sums.means(evidence.cuts)))
    is_large = sizes.max() > thresholds.LARGE_STEP_SIZE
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


def _evidence(band: Band, cuts: list[int]) -> _Evidence:
    """Under autocorrelation a wild innovation looks like a step, and only the slow
    cosines are near to Gaussian. So the evidence counts as far as those confirm it, or
    else in part: the less, the heavier the tails of the other innovations.
    """
    explained = band.explain(cuts)
    log, statistic = _log_pvalue(band, cuts, explained)
    slow, at_shape = _n_slow(band, explained.shape, len(cuts)), explained.gain_at_shape
    is_of_use = log < math.log(_HOPELESS) or at_shape > 3 * math.log(band.n)
    if slow <= band.m and is_of_use:
        few = Band(band.cosines[: int(slow) - 1], band.n)
        again = few.explain(cuts)
        at_shape = min(at_shape, again.gain_at_shape)
        part = explained.gain * min(tuning.JUMP_KURTOSIS / explained.kurtosis, 1 / 2)
        ways = [_log_pvalue(band, cuts, explained._replace(gain=part))]
        if len(cuts) == 1 or _are_resolved(cuts, slow, band.n):
            ways.append(_log_pvalue(few, cuts, again))
        log, statistic = max((log, statistic), min(ways))
    return _Evidence(
        log, statistic, cuts, explained, at_shape, band, explained.deviance
    )


def _coarse_evidence(fine: _Evidence, count: int) -> _Evidence:
    """On the first cosines alone. Those see a step that takes a few rows, or is under a
    cycle. But they know less of the spectrum, so their evidence counts only in part.
    """
    cuts, n = fine.cuts, fine.band.n
    count += tuning.COSINES_A_STEP // 2 * (len(cuts) - 1)
    is_brief = min(cuts[0], n - cuts[0]) < tuning.MIN_STRETCH
    if len(cuts) > 1:
        is_brief = not _are_resolved(cuts, count, n)
    if count > fine.band.m or is_brief:
        return fine
    band = Band(fine.band.cosines[:count], n)
    explained = band.explain(cuts)
    part = explained._replace(gain=tuning.COARSE_EVIDENCE * explained.gain)
    log, statistic = _log_pvalue(band, cuts, part)
    return fine._replace(
        log_pvalue=log, statistic=statistic, band=band, deviance=explained.deviance
    )


def _are_resolved(cuts: list[int], n_slow: Array | int, n: int) -> bool:
    """Whether each stretch is too long to be a mere excursion of a skewed series."""
    shortest = np.diff([0, *sorted(cuts), n]).min()
    return bool(shortest * n_slow >= tuning.SLOW_CELLS * n)


def _n_slow(band: Band, shapes: Array | int, counts: Array | int) -> Array:
    """The cosines that are slow under those shapes, and enough for so many steps."""
    fewest = tuning.FEWEST_STEP_COSINES + tuning.COSINES_A_STEP * (counts - 1)
    corners = band.shapes.corners[shapes]
    return np.asarray(np.maximum(tuning.CORNERS_OF_COSINES * corners, fewest))


def _log_pvalue(
    band: Band, cuts: Sequence[int], explained: Explained
) -> tuple[float, float]:
    """That of the best of all such steps; and their statistic g.

    For one step it is Hotelling's tube formula, for a curve of the length L:

        P(chi-square(1) > g) + L exp(-g / 2) / pi
    """
    statistic = float(_bartlett(explained.gain, len(cuts), band.m))
    length = band.shapes.lengths[explained.shape]
    if len(cuts) > 1:
        log = _log_pvalues_of_several(statistic, len(cuts), length, band.n)
        return float(log), statistic
    log = np.logaddexp(
        math.log(2) + log_ndtr(-math.sqrt(statistic)),
        math.log(length / math.pi) - statistic / 2,
    )
    return float(log) - math.log(1 - tuning.SEVERAL_STEPS_WEIGHT), statistic


def _bartlett(gains: Array | float, counts: Array | int, m: int) -> Array:
    """Likelihood ratios, shrunk for the parameters that m cosines had to fit."""
    return np.asarray(gains * np.maximum(1 - 2 * (counts + 1) / m, 0))


def _log_pvalues_of_several(
    statistics: Array | float, counts: Array | int, lengths: Array, n: int
) -> Array:
    """Bonferroni's bound over N^K ways to place K steps. By the tube formula each has
    N = L sqrt(g / (2 pi K)) distinct places, and at most n. Their K! orders are counted
    too, since many steps can mimic a series that switches between states.
    """
    distinct = lengths * np.sqrt(np.maximum(statistics / counts, 1) / (2 * np.pi))
    ways = counts * np.log(np.minimum(distinct, n))
    tail = log_chi_square_tail(statistics, counts)
    return np.asarray(tail + ways - math.log(tuning.SEVERAL_STEPS_WEIGHT))


def _best_counts(band: Band, cuts: list[int]) -> set[int]:
    """How many of these cuts, from the first on, have the most evidence: among all
    counts from 2 on, and among those that the slow cosines can confirm.
    """
    counts = np.arange(1, len(cuts) + 1)
    deviances = band.deviances(step_cosines(band.n, band.m, cuts))
    shapes = deviances.argmin(axis=0)
    statistics = _bartlett(band.deviance - deviances.min(axis=0), counts, band.m)
    logs = _log_pvalues_of_several(
        statistics, counts, band.shapes.lengths[shapes], band.n
    )
    slow = _n_slow(band, shapes, counts)
    ranked = (2 + np.argsort(logs[1:], kind="stable")).tolist()
    resolved = (k for k in ranked if _are_resolved(cuts[:k], slow[k - 1], band.n))
    return {ranked[0], next(resolved, ranked[0])}
