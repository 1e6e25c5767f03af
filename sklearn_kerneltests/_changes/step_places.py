"""Where a series may step. A cut is the first row after a step.

Everything here reads running sums, so its time is linear in the rows.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .._utils.arrays import Array

# The weights of the jump beside the two means that are tried. They suit AR(1) noise
# with rho of 0, 0.38, 0.78 and 0.94.
_JUMP_WEIGHTS = 0, 1, 16, 256
# Residuals that follow each other more closely are taken as a random walk.
_MOST_RHO = 0.999
# A cut may move so many times, by half the way to a neighbour or else by so many rows.
_MOST_MOVES, _LEAST_REACH = 6, 3
# Relative to a series' variance, less is a rounding error.
_NOTHING = 1e-12


class RunningSums:
    """Those of one series with the mean 0."""

    def __init__(self, series: Array) -> None:
        self.series, self.n = series, len(series)
        self._sums = np.concatenate([[0.0], series.cumsum()])

    def likely_cuts(self, least: int) -> list[int]:
        """The best single cut under each of a few kinds of noise, and the one that the
        plain cumulative sum gives. Each leaves ``least`` rows on either side.
        """
        inner = slice(least, self.n - least + 1)
        rows = np.arange(inner.start, inner.stop)
        sums, variances = self._sums[inner], rows * (1 - rows / self.n)
        jumps = np.diff(self.series[least - 1 : inner.stop])
        scores = (_step_scores(sums, jumps, variances, w) for w in _JUMP_WEIGHTS)
        found = {np.abs(sums).argmax(), *(each.argmax() for each in scores)}
        return sorted(least + int(k) for k in found)

    def greedy_cuts(
        self, count: int, least: int, spacing: int, least_gain: float
    ) -> list[int]:
        """Up to ``count`` cuts by binary segmentation, the strongest first.

        A cut compares windows of every length on its two sides, so an episode is found
        too. Cuts are tried ``spacing`` rows apart, and then row by row near the best.
        """
        best = {(0, self.n): self._best_cut(0, self.n, least, spacing)}
        cuts: list[int] = []
        while len(cuts) < count:
            start, stop = max(best, key=best.__getitem__)
            gain, cut = best.pop((start, stop))
            if gain <= max(least_gain, _NOTHING * self.n):
                break
            cuts.append(cut)
            for part in (start, cut), (cut, stop):
                best[part] = self._best_cut(*part, least, spacing)
        return cuts

    def _best_cut(
        self, start: int, stop: int, least: int, spacing: int
    ) -> tuple[float, int]:
        first, last = start + least, stop - least
        if first > last:
            return 0.0, start
        n_widths = math.ceil(math.log2((stop - start) / least)) + 1
        widths = least * 2 ** np.arange(n_widths)[:, None]
        rows = np.arange(first, last + 1, spacing)
        gains = self._contrasts(rows, widths, start, stop)
        k, best = np.unravel_index(gains.argmax(), gains.shape)
        near = np.arange(
            max(rows[best] - spacing, first), min(rows[best] + spacing, last) + 1
        )
        low = max(near[0] - widths[k, 0], start)
        high = min(near[-1] + widths[k, 0], stop)
        gains = self._contrasts(near, self.n, low, high)
        return float(gains.max()), int(near[gains.argmax()])

    def _contrasts(
        self, rows: Array, widths: Array | int, start: int, stop: int
    ) -> Array:
        """(mean after - mean before)^2 / (1 / n_after + 1 / n_before), for windows of
        these widths on both sides of each row, within ``start:stop``.
        """
        low, high = np.maximum(rows - widths, start), np.minimum(rows + widths, stop)
        before, after, middle = rows - low, high - rows, self._sums[rows]
        gaps = (self._sums[high] - middle) / after - (middle - self._sums[low]) / before
        return np.asarray(gaps * gaps / (1 / before + 1 / after))

    def means(self, cuts: Sequence[int]) -> Array:
        """That of each stretch."""
        edges = np.array([0, *sorted(cuts), self.n])
        return np.asarray(np.diff(self._sums[edges]) / np.diff(edges))

    def explained(self, cuts: Sequence[int]) -> float:
        """The sum of squares between the stretches."""
        return float(self.means(cuts) ** 2 @ np.diff([0, *sorted(cuts), self.n]))


def _step_scores(sums: Array, jumps: Array, variances: Array, weight: float) -> Array:
    """The squared score of a step at each row k, by generalised least squares:

        (weight (y[k] - y[k - 1]) - S[k])^2 / (weight + k (n - k) / n)

    S holds the running sums, and under AR(1) noise the weight is rho / (1 - rho)^2.
    """
    return np.asarray(np.square(weight * jumps - sums) / (weight + variances))


def to_the_row(series: Array, cuts: Sequence[int]) -> list[int]:
    """Each cut moved to the likeliest row near it, between its neighbours. ``series``
    has shape (count, n), and each of them has AR(1) noise of its own.
    """
    edges = [0, *sorted(cuts), series.shape[1]]
    for k in range(1, len(edges) - 1):
        start, stop = edges[k - 1], edges[k + 1]
        for _ in range(_MOST_MOVES):
            cut = edges[k] - start
            room = min(cut, stop - edges[k])
            reach = max(room // 2, min(room - 1, _LEAST_REACH))
            near = np.arange(cut - reach, cut + reach + 1)
            scores = sum(_scores_near(y[start:stop], cut, near) for y in series)
            move = int(np.argmax(scores)) - reach if np.any(scores) else 0
            edges[k] += move
            if 2 * abs(move) <= reach:  # Otherwise a better row may lie beyond.
                break
    return edges[1:-1]


def _scores_near(series: Array, cut: int, rows: Array) -> Array:
    """The squared z-score of a step at each row, for the noise around ``cut``."""
    n, series = len(series), series - series.mean()
    errors = without_steps(series, [cut])
    total, squares = series @ series, errors @ errors
    if not total:
        return np.zeros(len(rows))
    squares += _NOTHING * total
    rho = float(np.clip(errors[1:] @ errors[:-1] / squares, 0, _MOST_RHO))
    sums, jumps = series.cumsum()[rows - 1], series[rows] - series[rows - 1]
    scores = _step_scores(sums, jumps, rows * (1 - rows / n), rho / (1 - rho) ** 2)
    return np.asarray(scores * (1 - rho) / (1 + rho) * n / squares)


def without_steps(series: Array, cuts: Sequence[int]) -> Array:
    """The series less the mean of each stretch."""
    parts = (series[a:b] for a, b in pairwise([0, *sorted(cuts), len(series)]))
    return np.concatenate([part - part.mean() for part in parts])
