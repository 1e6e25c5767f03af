"""The p-value of steps at given cuts, as the best of all such steps."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from .._time.least_squares import log_chi_square_tail
from .._utils.arrays import Array
from .step_spectra import Band, Explained, step_cosines

#: Under autocorrelation the evidence must also hold on those up to so many corners, and
#: at least on so many. Fewer cost power, and more let a wild innovation pass for a
#: step.
CORNERS_OF_COSINES, FEWEST_STEP_COSINES = 1.2, 12
#: Among several steps it also spans so many cells of the slow cosines. Fewer take the
#: excursions of a skewed series for episodes.
SLOW_CELLS = 5
#: Evidence that the slow cosines do not confirm counts by this over the kurtosis of the
#: innovations, and at most by half. Higher takes heavy tails for steps.
JUMP_KURTOSIS = 1.5
#: Large steps are also fitted to so many cosines alone, where their evidence counts by
#: this fraction. Higher finds steps in more random walks.
COARSE_COSINES, COARSE_EVIDENCE = (16, 32), 0.8
#: Several steps at once get this weight of alpha. Each needs so many cosines, and so
#: the search is for a number between these two.
SEVERAL_STEPS_WEIGHT, COSINES_A_STEP, STEP_COUNTS = 0.2, 10, (5, 64)
#: Fewer rows are not tested.
MIN_STRETCH = 12

# A p-value above this decides nothing, so it is not confirmed on fewer cosines.
_HOPELESS = 0.5


class Evidence(NamedTuple):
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


def evidence_of(band: Band, cuts: list[int]) -> Evidence:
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
        part = explained.gain * min(JUMP_KURTOSIS / explained.kurtosis, 1 / 2)
        ways = [_log_pvalue(band, cuts, explained._replace(gain=part))]
        if len(cuts) == 1 or _are_resolved(cuts, slow, band.n):
            ways.append(_log_pvalue(few, cuts, again))
        log, statistic = max((log, statistic), min(ways))
    return Evidence(log, statistic, cuts, explained, at_shape, band, explained.deviance)


def coarse_evidence(fine: Evidence, count: int) -> Evidence:
    """On the first cosines alone. Those see a step that takes a few rows, or is under a
    cycle. But they know less of the spectrum, so their evidence counts only in part.
    """
    cuts, n = fine.cuts, fine.band.n
    count += COSINES_A_STEP // 2 * (len(cuts) - 1)
    is_brief = min(cuts[0], n - cuts[0]) < MIN_STRETCH
    if len(cuts) > 1:
        is_brief = not _are_resolved(cuts, count, n)
    if count > fine.band.m or is_brief:
        return fine
    band = Band(fine.band.cosines[:count], n)
    explained = band.explain(cuts)
    part = explained._replace(gain=COARSE_EVIDENCE * explained.gain)
    log, statistic = _log_pvalue(band, cuts, part)
    return fine._replace(
        log_pvalue=log, statistic=statistic, band=band, deviance=explained.deviance
    )


def _are_resolved(cuts: list[int], n_slow: Array | int, n: int) -> bool:
    """Whether each stretch is too long to be a mere excursion of a skewed series."""
    shortest = np.diff([0, *sorted(cuts), n]).min()
    return bool(shortest * n_slow >= SLOW_CELLS * n)


def _n_slow(band: Band, shapes: Array | int, counts: Array | int) -> Array:
    """The cosines that are slow under those shapes, and enough for so many steps."""
    fewest = FEWEST_STEP_COSINES + COSINES_A_STEP * (counts - 1)
    corners = band.shapes.corners[shapes]
    return np.asarray(np.maximum(CORNERS_OF_COSINES * corners, fewest))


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
    return float(log) - math.log(1 - SEVERAL_STEPS_WEIGHT), statistic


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
    return np.asarray(tail + ways - math.log(SEVERAL_STEPS_WEIGHT))


def best_counts(band: Band, cuts: list[int]) -> set[int]:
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
