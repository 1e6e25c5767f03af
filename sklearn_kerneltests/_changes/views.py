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
from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter, uniform_filter1d

from .._data.variable import Variable
from .._time.clock import season_of_period
from .._time.least_squares import Terms
from .._time.persistence import likely_periods
from .._time.seasons import SeasonFitter
from .._utils.arrays import Array, inverse_root, order_statistic, unit_rows
from .._utils.fourier import lagged_sums
from .step_fit import has_trend
from .timing import Timing

#: Fewer rows are not tested.
MIN_STRETCH = 12
# A period is sought in so many rows, and must come so many times. A slower wave would
# take a part of any step.
_SEASON_ROWS, _FEWEST_CYCLES = 4096, 5
# The lags of the differences. A lag is used if the series is so many times as long.
_LAGS, _ROWS_A_LAG = (1, 2, 3, 5, 8, 13, 21, 34, 55, 89), 20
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


def less_own_season(values: Array, rows: Array) -> Array | None:
    """Return a column of numbers less a season that repeats in its ``rows``, or None if
    it has none. No dates are needed. Left in, a season that is three times as large as
    the noise hides most steps.

    The period is sought in what an AR(1) filter leaves. The season is fitted about the
    running mean over one period, so that neither a step nor a trend bends it.
    """
    x, steps = values - values.mean(), rows - rows[0]
    errors = np.zeros(steps[-1] + 1)
    errors[steps[1:]] = _clipped(x[1:] - x[:-1] * (x[1:] @ x[:-1] / (x @ x)), 0.99)
    periods = likely_periods(unit_rows(errors[None, :_SEASON_ROWS])[0])
    if _FEWEST_CYCLES * (period := next(iter(periods), len(x))) > len(x):
        return None
    x = x - uniform_filter1d(x, round(period))
    x[: round(period / 2)] = x[-round(period / 2) :] = np.nan
    terms = Terms(np.ones((1, len(x))), [season_of_period(period, steps)])
    fitted = replace(SeasonFitter(terms).fit(x, is_label=False), spread=None)
    season = -fitted.adjusted(np.zeros(len(x)), terms)
    level = values - season
    is_all = level.std() < 1e-6 * values.std()
    return None if is_all or not np.ptp(season) or _are_steps(season) else level


def _are_steps(season: Array) -> bool:
    """Return whether a season switches between two levels, which both last. Those are
    changes, even if they are evenly spaced. Two levels explain 81% of a sine.
    """
    is_high = season > (season.min() + season.max()) / 2
    length = (
        2 * min(is_high.sum(), (~is_high).sum()) / np.count_nonzero(np.diff(is_high))
    )
    return bool(length > MIN_STRETCH and np.corrcoef(season, is_high)[0, 1] ** 2 > 0.88)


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
    given the running sums at the blocks' edges. That spares noise the search for
    echoes.
    """
    (changes,) = unit_rows(_clipped(np.diff(sums[:_WINDOWS], 2))[None])
    n = len(changes)
    products = lagged_sums(changes[None], fft.next_fast_len(2 * n, real=True))
    return bool(products[4 : n // 2].max() > _RHYTHM_Z * n**0.5)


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
