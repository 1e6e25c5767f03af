"""Where a series changes: the search for likely cuts, and their placing to the row.

A *cut* is the first row after a step, or the row at which a trend bends. Nothing here
says that a change is real. The search reads only running sums, so its time is linear in
the rows.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array

#: m cosines tell the time to a cell of n / m rows. A stretch spans so many cells, so
#: that no spike is one; and twice as many among several steps.
LEAST_CELLS = 3
# Beside a slow season, a cut must gain so many times the log of the places tried. Less
# lets chance steps bend the season, and more lets two real ones hide each other.
_GAIN_BESIDE_SEASON = 2.5


class Cut(NamedTuple):
    """The place of one change in a series."""

    row: int
    #: Whether the slope changes there, and not the level.
    bends: bool = False


#: A straight trend is a bend at the start.
LINE = Cut(0, bends=True)


# Steps in a level


def count_sharp_jumps(sums: Array) -> int:
    """Count the jumps that Gaussian noise would not give in n rows, and that last as a
    spike does not: the means of 10 rows on either side differ by as much. If the
    cosines were too few to fit them all, they would pass for a random walk.
    """
    jumps, lasting = np.diff(sums, 2), (sums[20:] - 2 * sums[10:-10] + sums[:-20]) / 10
    bound = 2 * math.log(len(sums)) * (jumps @ jumps) / len(jumps)
    return int(np.count_nonzero((jumps[9:-9] ** 2 > bound) & (lasting**2 > bound)))


def likeliest_steps(sums: Array, least: int) -> list[list[Cut]]:
    """Return the best single step for white noise; and that for AR(0.8), which seeks a
    jump, if it is another. They leave ``least`` rows on either side.
    """
    allowed = slice(least - 1, len(sums) - 1 - least)
    each = (_step_scores(sums, rho)[allowed] for rho in (0, 0.8))
    best = (least + int(scores.argmax()) for scores in each)
    return [[Cut(row)] for row in dict.fromkeys(best)]


def greedy_steps(sums: Array, count: int, least: int, least_gain: float) -> list[Cut]:
    """Return up to ``count`` cuts that are ``least`` rows apart, the strongest first.

    This is binary segmentation on windows of many widths, much as in Fryzlewicz (2014).
    Each cut is that of least squares within the window that has the largest contrast.
    Even among other steps, that lies at one of them.
    """
    cuts: list[Cut] = []
    best = {(0, len(sums) - 1): best_window(sums, 0, len(sums) - 1, least)}
    while len(cuts) < count and max(best.values())[0] > least_gain:
        start, stop = max(best, key=best.__getitem__)
        _, low, high = best.pop((start, stop))
        rows = np.arange(max(start + least - low, 1), min(stop - least + 1, high) - low)
        cut = low + int(rows[_step_scores(sums[low : high + 1], 0)[rows - 1].argmax()])
        cuts.append(Cut(cut))
        best |= {p: best_window(sums, *p, least) for p in [(start, cut), (cut, stop)]}
    return cuts


def best_window(
    sums: Array, start: int, stop: int, least: int
) -> tuple[float, int, int]:
    """Return the largest contrast within ``start:stop``, and the two ends of its
    window:

        (mean after - mean before)^2 / (1 / n_after + 1 / n_before)

    The middles are about a cell apart, and the two sides have every width from
    ``least`` on, by doubling. So a brief episode is found too, which would hardly move
    the mean of all that follows it.
    """
    rows = np.arange(start + least, stop - least + 1, max(least // LEAST_CELLS, 1))
    if not len(rows):
        return 0.0, start, stop
    widths = least << np.arange(((stop - start) // least).bit_length() + 1)[:, None]
    low, high = np.maximum(rows - widths, start), np.minimum(rows + widths, stop)
    before, after = rows - low, high - rows
    gaps = (sums[high] - sums[rows]) / after - (sums[rows] - sums[low]) / before
    contrasts = gaps * gaps * (before * after / (high - low))
    k = contrasts.argmax()
    return float(contrasts.flat[k]), int(low.flat[k]), int(high.flat[k])


def _step_scores(sums: Array, rho: float) -> Array:
    """Return the squared z-score of a step at each row k but the first, by generalised
    least squares. S are the running sums of the series y less its mean, and ``sums``
    those of y itself. Its noise is AR(1) with the variance 1:

        (1 - rho) / (1 + rho) (w (y[k] - y[k - 1]) - S[k])^2 / (w + k (n - k) / n)

    The jump has the weight w = rho / (1 - rho)^2.
    """
    n, weight = len(sums) - 1, rho / (1 - rho) ** 2
    k = np.arange(1.0, n)
    scores = sums[1:-1] - (sums[0] + (sums[-1] - sums[0]) / n * k)
    if rho:
        scores -= weight * np.diff(sums, 2)
    precision = (1 - rho) / (1 + rho)
    return np.asarray(scores * scores * precision / (weight + k - k * k / n))


# Steps and bends on a trend


def stepwise_cuts(series: Array, most: int, least: int) -> list[list[Cut]]:
    """Return the best 1, 2, ... cuts in a trend, up to ``most``, and for as long as
    each gains 2 log n. Those of one kind are ``least`` rows apart.

    One bend that stands for two lies between them. So after each new cut, the others
    are placed again. A long series is searched in the means of its blocks.
    """
    width = len(series) // 512 + 1
    means = series[: len(series) // width * width].reshape(-1, width).mean(axis=1)
    found, cuts, least = list[list[Cut]](), list[Cut](), -(-least // width)
    while len(cuts) < most:
        cut, gain = _best_on_trend(means, cuts, least)
        if found and gain < 2 * math.log(len(series)):
            break
        cuts = [*cuts, cut]
        for _ in cuts[1:]:
            cuts = [*cuts[1:], _best_on_trend(means, cuts[1:], least)[0]]
        found.append(sorted(Cut(row * width, bends) for row, bends in cuts))
    if width > 1:
        found[-1], _ = to_the_row(series[None], found[-1], on_trend=True)
    return found


def cuts_beside_season(series: Array, phases: Array, n_series: int) -> list[Cut]:
    """Return the steps, and perhaps the ``LINE``, that stand out of any season. Each of
    the ``phases``, from 0 to 1, has a level of its own. So the likelihood ratio of a
    cut is scaled by the residual degrees of freedom over n. The series is one of
    ``n_series`` that are searched.

    Beside such a season, a line looks like steps that are a cycle apart. So among the
    cuts that gain half as much as the best, a smooth season decides.
    """
    levels, n = np.unique(phases)[1:, None] == phases, len(series)
    seasons, cuts = (levels, smooth_season(phases)), list[Cut]()
    while (free := n - len(levels) - len(cuts) - 1) > LEAST_CELLS * (len(cuts) + 1):
        own = np.delete(trend_columns(n, cuts), 1, axis=0)
        is_allowed = _allowed(n, cuts, 2) & [[True], [False]]
        is_allowed[1, 0] = LINE not in cuts
        # A line that is not yet fitted passes for a walk, and then gains nothing. So
        # the first guess is the cut that would be best among independent rows.
        designs = [np.vstack([own, season]) for season in seasons]
        guess = _best(is_allowed * _gains_on_trend(series, designs[0], 0))
        gains = _gains_of_cuts(series, designs[0], is_allowed, [guess])
        if gains.max() * free / n < _GAIN_BESIDE_SEASON * math.log(n * n_series):
            break
        if_smooth = _gains_of_cuts(series, designs[1], is_allowed, [guess])
        cuts.append(_best((gains > gains.max() / 2) * (1 + if_smooth)))
    return cuts


def smooth_season(turns: Array) -> Array:
    """Return the first two harmonics of a cycle, after so many turns; shape (4, n)."""
    angles = 2 * np.pi * np.outer([1, 2], turns)
    return np.vstack([np.cos(angles), np.sin(angles)])


def _best_on_trend(series: Array, cuts: list[Cut], least: int) -> tuple[Cut, float]:
    """Return the best cut to add to these on a trend, and its likelihood ratio."""
    n = len(series)
    gains = _gains_of_cuts(series, trend_columns(n, cuts), _allowed(n, cuts, least))
    return _best(gains), float(gains.max())


def _allowed(n: int, cuts: list[Cut], least: int) -> Array:
    """Return whether one more step may come at each row, and one more bend; shape (2,
    n). It must be ``least`` rows from either end, and twice that from its own kind.
    """
    found = np.zeros((2, n), dtype=bool)
    found[:, least : n - least + 1] = True
    for row, bends in cuts:
        found[int(bends), max(row - 2 * least + 1, 0) : row + 2 * least] = False
    return found


def _gains_of_cuts(
    series: Array, design: Array, is_allowed: Array, new: Sequence[Cut] = ()
) -> Array:
    """Return the likelihood ratio of adding each allowed cut to the rows of the
    ``design``, and -1 for the others; shape (2, n).

    A change that is not yet fitted looks like autocorrelation. So the autocorrelation
    is first taken with any guess at the ``new`` cut, and then again with the best one.
    """
    for _ in range(2):
        both = np.vstack([design, trend_columns(len(series), new)[2:]])
        errors = series - np.linalg.lstsq(both.T, series, None)[0] @ both
        gains = _gains_on_trend(series, design, _autocorrelation(errors))
        gains[~is_allowed] = -1
        new = [_best(gains)]
    return gains


def _best(gains: Array) -> Cut:
    """Return the cut with the most of these gains."""
    kind, row = divmod(int(gains.argmax()), gains.shape[1])
    return Cut(row, bool(kind))


def _gains_on_trend(series: Array, design: Array, rho: float) -> Array:
    """Return the likelihood ratio of one more step at each row, and that of one more
    bend; shape (2, n). The noise is AR(1), and the trend has the rows of ``design``.

    Let B be an orthonormal basis of the whitened trend, e the unit residual, and d the
    whitened new column. That explains the share (e'd)^2 / (d'd - |B'd|^2). A bend is a
    running sum of steps, so the products with d at every row are running sums too.
    """
    n, both = len(series), np.vstack([design, series])
    both[:, 1:] -= rho * both[:, :-1]
    both[:, 0] *= math.sqrt(1 - rho**2)
    # From here on, the last row comes first.
    products = np.linalg.qr(both.T)[0].T[:, ::-1].copy()
    products[:, 1:] -= rho * products[:, :-1]
    column, gains = np.append(1, np.full(n - 1, 1 - rho)), np.zeros((2, n + 1))
    for kind in (0, 1):
        products, norms = products.cumsum(axis=1), np.square(column).cumsum()
        left = norms * (1 + 1e-12) - np.square(products[:-1]).sum(axis=0)
        shares = np.square(products[-1]) / np.maximum(left, 1e-12 * norms)
        gains[kind, kind : n + kind] = -n * np.log1p(-shares.clip(0, 1 - 1e-9))
        column = column.cumsum()
    return gains[:, n - 1 :: -1]


def trend_columns(n: int, cuts: Sequence[Cut]) -> Array:
    """Return a constant, a straight line, and each step or bend; shape (2 + K, n)."""
    t = np.arange(n)
    each = (np.maximum(t - row, 0) / n if bends else t >= row for row, bends in cuts)
    return np.array([np.ones(n), t / n - 0.5, *each])


# Either kind


def residuals(series: Array, cuts: Sequence[Cut], on_trend: bool = False) -> Array:
    """Return what least squares leaves of the series, beside these cuts."""
    n, steps = len(series), [cut for cut in cuts if not cut.bends]
    if on_trend:  # The slopes are fitted to what the steps leave of everything.
        slopes = trend_columns(n, [cut for cut in cuts if cut.bends])[1:]
        left, design = residuals(series, steps), residuals(slopes.T, steps).T
        normal = design @ design.T + 1e-12 * np.eye(len(design))
        return np.asarray(left - np.linalg.solve(normal, design @ left) @ design)
    edges = np.array([0, *sorted({row for row, _ in steps}), n])
    sizes = edges[1:] - edges[:-1]
    means = (np.add.reduceat(series, edges[:-1]).T / sizes).T
    return series - np.repeat(means, sizes, axis=0)


def _autocorrelation(errors: Array) -> float:
    """Return the correlation of neighbouring errors, held within 0 and 0.999."""
    return min(max(errors[1:] @ errors[:-1] / (errors @ errors + 1e-200), 0), 0.999)


def to_the_row(
    series: Array, cuts: Sequence[Cut], on_trend: bool = False
) -> tuple[list[Cut], list[Array]]:
    """Return the cuts, each moved to the likeliest row near it; and for each, the
    likelihood ratio of every row as its place, which is 0 beyond its neighbours.

    ``series`` has shape (count, n), and all of them change together. A move goes at
    most half the way to a neighbour. After a long one, a better row may lie beyond, so
    it is repeated.
    """
    n, cuts, profiles = series.shape[1], sorted(cuts), []
    for k, (row, bends) in enumerate(cuts):
        # A step and a bend may be one change, so those pass each other.
        start = max([0, *(c.row for c in cuts[:k] if c.bends == bends)])
        stop = min([n, *(c.row for c in cuts[k + 1 :] if c.bends == bends)])
        inside = (c for c in cuts if c.bends != bends and start < c.row < stop - 1)
        others = [Cut(c.row - start, c.bends) for c in inside]
        gains = np.zeros(n)
        for _ in range(6):
            cut, pieces = Cut(row - start, bends), series[:, start:stop]
            each = (_profile(y, cut, others, on_trend) for y in pieces)
            gains[start + 1 : stop] = sum(each)
            gains[row] += 1e-9  # With no evidence, it stays.
            room = min(row - start, stop - row)
            reach = max(room // 2, min(room - 1, LEAST_CELLS))
            row += (move := int(gains[row - reach : row + reach + 1].argmax()) - reach)
            if 2 * abs(move) <= reach:
                break
        cuts[k] = Cut(row, bends)
        profiles.append(gains)
    return cuts, profiles


def _profile(y: Array, cut: Cut, others: list[Cut], on_trend: bool) -> Array:
    """Return the likelihood ratio of the cut at each row but the first. The noise is
    AR(1), and is estimated around the cut as it is.
    """
    errors = residuals(y, [*others, cut], on_trend)
    rho, n = _autocorrelation(errors), len(y)
    if on_trend:
        return _gains_on_trend(y, trend_columns(n, others), rho)[int(cut.bends), 1:]
    variance = (errors @ errors + 1e-12 * (y @ y) + 1e-200) / n
    return _step_scores(np.append(0, y.cumsum()), rho) / variance
