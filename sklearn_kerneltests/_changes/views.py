"""What one column shows over time, beside the kernel features of its values.

Its *level* is its values less any season of their own. Its *trend* is that level less a
straight line, if it has one. A kernel would bend that line. Its *dynamics* are features
of how it moves: the size of its innovations, and of its differences at lags of 1, 2, 3,
5 and so on. Their means change with its autocorrelation, its frequency or its waveform.
Neither a trend nor a walk moves them. Its *echoes* tell when each of its shapes recurs,
and so see a change in a long pattern, such as a gait or a heartbeat, that those short
differences miss.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter

from .._utils.arrays import Array, Index, inverse_root, order_statistic, unit_rows
from .._utils.fourier import lagged_sums
from .step_fit import has_trend
from .timing import Timing

#: Fewer rows are not tested.
MIN_STRETCH = 12
# The lags of the differences. A lag is used if the series is so many times as long.
_LAGS, _ROWS_A_LAG = (1, 2, 3, 5, 8, 13, 21, 34, 55, 89), 20
#: A series may wander if neighbouring rows correlate more than this.
MAY_WANDER = 0.8
# The dynamics are taken at so many rows. More place a change closer, and cost time.
_MOVING_ROWS = 2**13
# The widths of the windows whose shapes are compared. One is used if the series is so
# many times as long. At most so many windows are taken, each as the means of so many
# parts. Fewer miss fine patterns, and more cost time.
_WIDTHS, _ROWS_A_WIDTH, _WINDOWS, _POINTS = (16, 48, 144, 432), 10, 2048, 48
# An autocorrelation shows a rhythm from so many standard errors of white noise on.
# Lower searches more noise, in vain.
_RHYTHM_Z = 5.0
# The noise that is added to each window, in its standard deviations. Without it,
# rounding picks among the equal windows of an exact cycle, and a third of those seem to
# change.
_JITTER = 0.2


class Waves(NamedTuple):
    """The season that labels and ties keep, and that their features are to lose."""

    #: Of shape (n, n_waves); and the cuts that those are fitted beside, (n, n_cuts).
    harmonics: Array
    contrasts: Array

    def take(self, rows: Index) -> "Waves":
        return Waves(self.harmonics[rows], self.contrasts[rows])


def less_trend(
    values: Array, timing: Timing, waves: Waves | None, at: int | None
) -> Array | None:
    """Return a column of numbers less its straight trend, or None if it has none.
    ``at`` is the position of a known change among its times.
    """
    plain = without_spikes(shared := timing.pooled(values[None])[0])
    season = waves and waves.take(timing.starts)
    series = less_waves(plain[None] - plain.mean(), season).ravel()
    if series.std() < 1e-9 or not has_trend(series / series.std(), at):
        return None
    left = values - shared[timing.times] + timing.less_line(series)[timing.times]
    left -= left.mean()
    return np.asarray(left * (left.std() > 1e-6 * series.std()))  # Or it is rounding.


def without_spikes(series: Array) -> Array:
    """Return the series clipped about its running median, which keeps steps and bends
    as they are (Hampel's filter).
    """
    middle = median_filter(series, 7, mode="nearest")
    return np.asarray(middle + clipped(series - middle, 0.9, 2))


def dynamics(
    values: Array, timing: Timing, *, is_label: bool, on_trend: bool
) -> tuple[Array, Array]:
    """Return the rows at which a column's dynamics are taken, and the
    features there; shape (count, n_rows).

    The first two are the scores of an autoregression for its spread and its
    coefficient: |e| and e z, for the innovation e and the row z before. For the
    difference d across a row, at each lag, the others are |d|, d |d| and |d| x, where x
    is the row's own value; and then x, |x|, x^2 and x^3. All are clipped. On a trend x
    counts as 0, and of labels only whether they differ.
    """
    lags = lags_of(len(timing.starts))
    near = timing.around([0, -1, -2, *(lags // 2), *(lags // 2 - lags)], _MOVING_ROWS)
    if (count := near.shape[1]) < 2:
        return near[0], np.zeros((0, count))
    recent, later, earlier = np.split(values[near], [3, 3 + len(lags)])
    if is_label:
        return near[0], 1.0 * (later != earlier)
    x, z = clipped_scores(recent[:2]) * (not on_trend)
    now = x
    if on_trend or x @ z > MAY_WANDER * count:  # Its moves are then modelled.
        now, z = clipped_scores(recent[:2] - recent[1:])
    shocks = clipped(now - z * (now @ z / count))
    moves = clipped(later - earlier)
    moves, x = (moves / (np.abs(moves).max() or 1)).astype("f4"), x.astype("f4")
    sizes = np.abs(moves)
    scores = np.abs(shocks), np.tanh(shocks * z / (shocks.std() + 1e-200))
    each = *scores, sizes, moves * sizes, sizes * x, x, np.abs(x), x * x, x * x * x
    return near[0], np.vstack(each, dtype="f4")


def echoes(values: Array, rows: Array) -> Iterator[tuple[Array, int]]:
    """Yield a series and a width, for each width of window, if the column has a rhythm.

    At each of the ``rows``, the series has the time of the window that correlates most
    with the one around that row. If the pattern changes, that time steps from the one
    stretch to the other, as the arcs of Gharghabi and others (2017) do. Windows that
    overlap or adjoin do not count, since those are alike in any smooth series.
    """
    n, sums = len(values), np.append(0, values.cumsum())
    widths = [width for width in _WIDTHS if _ROWS_A_WIDTH * width <= n]
    if not any(_has_rhythm(sums[:: width // 16]) for width in widths):
        return
    for width in widths:
        starts = np.linspace(0, n - width, min(n - width, _WINDOWS), dtype=int)
        edges = np.arange(0, width + 1, max(width // _POINTS, 1))
        shapes = unit_rows(np.diff(sums[starts[:, None] + edges])).astype("f4")
        shapes += _JITTER * np.random.default_rng(0).standard_normal(shapes.shape, "f4")
        likeness, near = shapes[::2] @ shapes.T, starts.searchsorted(1.5 * width)
        for k, of_window in enumerate(likeness):
            of_window[max(2 * k + 1 - near, 0) : 2 * k + near] = -np.inf
        times = starts[likeness.argmax(axis=1)]
        yield np.interp(rows, starts[::2] + width / 2, times), width


def _has_rhythm(sums: Array) -> bool:
    """Return whether the changes from block to block correlate clearly at some lag,
    once they have correlated negatively at a shorter one. ``sums`` are the running sums
    at the blocks' edges. That spares noise, and a smooth curve, the search for echoes.
    """
    (changes,) = unit_rows(clipped(np.diff(sums[:_WINDOWS], 2))[None])
    n = len(changes)
    products = lagged_sums(changes[None], fft.next_fast_len(2 * n, real=True))
    start = max(int(np.argmax(products < 0)), 4)
    return bool(products[start : n // 2].max(initial=0) > _RHYTHM_Z * n**0.5)


def clipped_scores(pair: Array) -> Array:
    """Return two like series, clipped about their median and then standardised."""
    middle = order_statistic(pair[0, :: pair.shape[1] // 1000 + 1], 0.5)
    return unit_rows(clipped(pair - middle))


def lags_of(n: int) -> Array:
    """Return the lags at which the differences of a series of n rows are taken."""
    return np.array([k for k in _LAGS if k == 1 or _ROWS_A_LAG * k <= n])


def clipped(series: Array, share: float = 0.95, factor: float = 1) -> Array:
    """Return each series with its sizes held to a multiple of the quantile at this
    ``share``.
    """
    sizes = np.sort(np.abs(series[..., :: series.shape[-1] // 1000 + 1]))
    top = factor * sizes[..., int(share * (sizes.shape[-1] - 1)), None]
    return np.asarray(series.clip(-top, top))


def less_waves(features: Array, waves: Waves | None, is_sorted: bool = False) -> Array:
    """Return the features less their regression on the waves, if there are any. One of
    which only rounding errors are left becomes 0. With ``is_sorted`` it is dropped, and
    the others come from the strongest on.
    """
    if waves is None:
        return features
    harmonics, contrasts = (each - each.mean(axis=0) for each in waves)
    within = harmonics - contrasts @ np.linalg.lstsq(contrasts, harmonics, 1e-9)[0]
    root = inverse_root(within.T @ within, 1e-9)
    left = features - features @ (within @ root.T) @ (root @ harmonics.T)
    variances = left.var(axis=1)
    is_kept = variances > 1e-9 * features.var(axis=1).sum()
    if not is_sorted:
        return np.asarray(left * is_kept[:, None])
    return np.asarray(left[np.argsort(-variances, kind="stable")[: is_kept.sum()]])
