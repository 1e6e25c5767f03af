"""What one column shows over time, beside the kernel features of its values.

Its *trend* is its level less a straight line, if it has one. A kernel would bend that
line. Its *dynamics* are features of how it moves: the size of its innovations, and of
its differences at lags of 1, 2, 3, 5 and so on. Their means change with its
autocorrelation, its frequency or its waveform. Neither a trend nor a walk moves them.
Its *echoes* tell when each of its shapes recurs, and so see a change in a long pattern,
such as a gait or a heartbeat, that those short differences miss.
"""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import median_filter

from .._data.variable import Variable
from .._utils.arrays import Array, inverse_root, order_statistic, unit_rows
from .step_fit import has_trend
from .timing import Timing

# The lags of the differences. A lag is used if the series is so many times as long.
_LAGS, _ROWS_A_LAG = (1, 2, 3, 5, 8, 13, 21, 34, 55, 89), 20
# The dynamics are taken at so many rows. More place a change closer, and cost time.
_MOVING_ROWS = 2**13
# The widths of the windows whose shapes are compared. One is used if the series is so
# many times as long. At most so many windows are taken, each as the means of so many
# parts; more cost time and gain little.
_WIDTHS, _ROWS_A_WIDTH, _WINDOWS, _POINTS = (16, 48, 144, 432), 10, 1024, 16
# The log ratio from which shapes recur. Lower searches more noise, in vain.
_RECURRING = 0.2


def less_trend(
    values: Array, timing: Timing, waves: Array | None, at: int | None
) -> Array | None:
    """Return a column of numbers less its straight trend, or None if it has none.
    ``at`` is the position of a known change among its times.
    """
    clipped = without_spikes(shared := timing.pooled(values[None])[0])
    season = None if waves is None else waves[timing.starts]
    series = less_waves(clipped[None] - clipped.mean(), season).ravel()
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
    return np.asarray(middle + _clipped(series - middle, 0.9, 2))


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
    x, z = _scores(recent[:2]) * (not on_trend)
    now = x
    if on_trend or x @ z > 0.8 * count:  # It may wander, so its moves are modelled.
        now, z = _scores(recent[:2] - recent[1:])
    shocks = _clipped(now - z * (now @ z / count))
    moves = _clipped(later - earlier)
    moves, x = (moves / (np.abs(moves).max() or 1)).astype("f4"), x.astype("f4")
    sizes = np.abs(moves)
    scores = np.abs(shocks), np.tanh(shocks * z / (shocks.std() + 1e-200))
    each = *scores, sizes, moves * sizes, sizes * x, x, np.abs(x), x * x, x * x * x
    return near[0], np.vstack(each, dtype="f4")


def echoes(values: Array, rows: Array) -> Iterator[tuple[Array, int]]:
    """Yield a series and a width, for each width at which the column's shapes recur.

    At each of the ``rows``, the series has the time of the window that correlates most
    with the one around that row. If the pattern changes, that time steps from the one
    stretch to the other, as the arcs of Gharghabi and others (2017) do.

    Gaussian noise has the opposite of a shape as often as the shape itself. So shapes
    *recur* if the highest correlation is nearer to 1 than the lowest is to -1. A few
    windows show that, which spares most columns the search.
    """
    n, sums = len(values), np.append(0, values.cumsum())
    for width in (w for w in _WIDTHS if _ROWS_A_WIDTH * w <= n):
        step = width // _POINTS
        starts = np.linspace(0, n - width, min(2 * n // step, _WINDOWS), dtype=np.int32)
        means = np.diff(sums[starts[:, None] + step * np.arange(_POINTS + 1)])
        shapes = unit_rows(means).astype("f4")
        few = _correlations(shapes, starts, width, len(starts) // 32)
        ratios = (1.001 + few.min(axis=1)) / (1.001 - few.max(axis=1))
        if np.log(ratios).mean() > _RECURRING:
            times = starts[_correlations(shapes, starts, width, 2).argmax(axis=1)]
            yield np.interp(rows, starts[::2] + width / 2, times), width


def _correlations(shapes: Array, starts: Array, width: int, stride: int) -> Array:
    """Return the correlation of every ``stride``-th window with each window. It is 0
    for those that overlap or adjoin, which are alike in any smooth series.
    """
    correlations = shapes[::stride] / _POINTS @ shapes.T
    correlations[np.abs(starts[::stride, None] - starts) < 3 * width // 2] = 0
    return np.asarray(correlations)


def _scores(pair: Array) -> Array:
    """Return two like series, clipped about their median and then standardised."""
    middle = order_statistic(pair[0, :: pair.shape[1] // 1000 + 1], 0.5)
    return unit_rows(_clipped(pair - middle))


def lags_of(n: int) -> Array:
    """Return the lags at which the differences of a series of n rows are taken."""
    return np.array([k for k in _LAGS if k == 1 or _ROWS_A_LAG * k <= n])


def _clipped(series: Array, share: float = 0.95, factor: float = 1) -> Array:
    """Return each series with its sizes held to a multiple of the quantile at this
    ``share``.
    """
    sizes = np.sort(np.abs(series[..., :: series.shape[-1] // 1000 + 1]))
    top = factor * sizes[..., int(share * (sizes.shape[-1] - 1)), None]
    return np.asarray(series.clip(-top, top))


def less_waves(features: Array, waves: Array | None, is_sorted: bool = False) -> Array:
    """Return the features less their regression on the waves, if there are any. One of
    which only rounding errors are left becomes 0. With ``is_sorted`` it is dropped, and
    the others come from the strongest on.
    """
    if waves is None:
        return features
    waves = waves - waves.mean(axis=0)
    basis = inverse_root(waves.T @ waves, 1e-9) @ waves.T
    left = features - features @ basis.T @ basis
    variances = left.var(axis=1)
    is_kept = variances > 1e-9 * features.var(axis=1).sum()
    if not is_sorted:
        return np.asarray(left * is_kept[:, None])
    return np.asarray(left[np.argsort(-variances, kind="stable")[: is_kept.sum()]])


def by_schedule(x: Variable, waves: Array | None) -> list[Array]:
    """Return the rows that a column has. If it has a season, those at the times when it
    mostly takes one value, such as closed hours, come apart from the others. Among
    them, a schedule that stops would look like one more cycle.
    """
    rows = np.flatnonzero(x.complete)
    if waves is None or len(x.columns) > 1 or not len(rows):
        return [rows]
    _, codes, counts = np.unique(x.values[rows, 0], False, True, True)
    is_usual = codes == counts.argmax()
    left = less_waves(is_usual[None] - is_usual.mean(), waves[rows]).sum(axis=0)
    is_closed = is_usual - left > 0.75
    return [rows[~is_closed], rows[is_closed]]
