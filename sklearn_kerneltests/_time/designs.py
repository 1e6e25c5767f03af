"""The autocorrelation of a variable beside one that is sorted, or is a counter.

Such a design cannot be shifted, so the other variable is permuted. That understates the
null by the other's spectrum at the design's frequencies, over its variance. The
spectrum is fitted to what the design's classes leave, so that a real effect does not
count.
"""

import math

import numpy as np

from .._data.layout import complete_rows
from .._data.past import PAST_PENALTY, autoregression
from .._data.variable import ORDER_COLUMNS, Variable, run_starts
from .._utils.arrays import Array
from .persistence import MAX_ORDER, ROWS_PER_TERM, clipped_levels

#: The fewest rows that a model is fitted to, and that a unit needs for one of its own.
MIN_ROWS_TO_PREWHITEN, ROWS_FOR_OWN_MODEL = 8, 50
#: Fitting K classes to n rows lowers an autocorrelation r by up to (1 + this r) K / n.
#: Lower takes walks for effects of a sorted variable; higher misses smooth effects.
CLASS_BIAS = 5.0


def widening(design: Variable, other: Variable) -> float:
    """That factor, for the other variable's levels or their sizes, and at least 1. It
    is found on the rows that both have.
    """
    n_rows = len(design if design.present is None else design.present)
    kept, is_counter = complete_rows([design, other], n_rows), design.period > 0
    if (n := int(kept.sum())) < MIN_ROWS_TO_PREWHITEN:
        return 1.0
    design, other = design.only(kept), other.only(kept)
    levels = clipped_levels(other.values[:, :ORDER_COLUMNS])
    if is_counter:
        classes, spectrum = design.codes(design.varies), _at_harmonics
    else:
        starts, count = run_starts(design.values), math.isqrt(n)
        # If the other variable breaks the design's ties, the rows were only sorted.
        changes = np.diff(levels[0])
        within = np.delete(changes, starts[1:] - 1)
        if within.min(initial=0) >= 0 > changes.min() and (within > 0).sum() >= count:
            return 1.0
        starts = starts if len(starts) <= count else np.arange(count) * n // count
        classes, spectrum = starts.searchsorted(np.arange(n), "right") - 1, _at_zero
    # Among many columns, some show an autocorrelation by chance.
    penalty, factors = PAST_PENALTY + 2 * np.log(len(levels)), [1.0]
    for series in (*levels, *np.abs(levels)):
        left = series - (np.bincount(classes, series) / np.bincount(classes))[classes]
        if left.var() > 1e-20:
            factors.append(spectrum(left, classes, penalty) / series.var())
    return max(factors)


def _at_harmonics(left: Array, classes: Array, penalty: float) -> float:
    """The largest of s^2 / |1 - sum_k a_k exp(-i omega k)|^2, for an autoregression,
    over the harmonics omega of the counter's period; or 0 for white noise.
    """
    period = classes.max() + 1
    most = min(MAX_ORDER, len(left) // ROWS_PER_TERM)
    slopes, noise = autoregression(left, left[:, None], None, most, penalty)
    angles = np.outer(np.arange(1, period // 2 + 1), np.arange(1, len(slopes) + 1))
    gains = np.abs(1 - np.exp(-2j * np.pi * angles / period) @ slopes[:, 0])
    return float(noise / max(gains.min(), 1 / len(left)) ** 2) * bool(len(slopes))


def _at_zero(left: Array, classes: Array, penalty: float) -> float:
    """s^2 / (1 - rho)^2 for a first-order autoregression, or 0 for white noise.

    The means of K classes take a part of any slow swing, so the estimate r of rho is
    too low: by K / n for white noise, and by several times that for a walk (Nickell,
    1981). 1 - rho is at least pi / n, which gives the lowest cosine of a walk.
    """
    n, is_within = len(left), np.diff(classes) == 0
    earlier, later = left[:-1][is_within], left[1:][is_within]
    r = earlier @ later / (earlier @ earlier + 1e-300)
    rho = r + (1 + CLASS_BIAS * max(r, 0)) * (classes[-1] + 1) / n
    if rho <= 0 or n * rho**2 < penalty:
        return 0.0
    # A smooth curve has next to no second differences, and so no innovations.
    bends = np.diff(left, 2)[is_within[1:] & is_within[:-1]]
    noise = min(
        np.square(later - r * earlier).mean(), bends @ bends / max(2 * len(bends), 1)
    )
    return float(noise / max(1 - rho, np.pi / n) ** 2)
