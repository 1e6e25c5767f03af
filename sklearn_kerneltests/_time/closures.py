"""Rows whose value is known beforehand: closed by a schedule, or before a launch."""

from collections.abc import Iterator

import numpy as np
from scipy.special import betaln, entr, rel_entr

from .._utils.arrays import Array
from .._utils.fourier import lagged_sums
from .clock import Clock
from .periods import MAX_SEASONS, MIN_CYCLES
from .seasons import Season, Seasons

#: The most breaks, and the fewest rows before the first and after the last.
MAX_BREAKS, BREAK_ROWS = 5, 5
#: A point of a cycle is closed if at most this share of its rows are active; and a
#: schedule is taken at this p-value. Higher takes rows from rare events.
OPEN_BY_EXCEPTION, SCHEDULE_LEVEL = 0.05, 1e-4
#: A run of one value is a shutdown if it is so many times as long as the other runs.
#: The rows that stay open must change their value so often.
SHUTDOWN, OPEN_CHANGES = 5, 20


def closures(
    series: Array, clock: Clock, seasons: Seasons
) -> tuple[Array, list[str | float], int]:
    """Whether each row is closed; the name or period of each schedule; and the number
    of shutdowns. The series has NaN in its gaps.

    A closed row holds the commonest value, as sales do, or the last one, as prices do.
    """
    values, counts = np.unique(series[~np.isnan(series)], return_counts=True)
    is_open, names = ~np.isnan(series), []
    if counts.max() < MIN_CYCLES:
        return np.zeros(len(series), dtype=bool), [], 0
    for idle in values[counts.argmax()], clock.lagged(series, 1, np.nan):
        while found := _best_schedule(series == idle, is_open, clock, seasons):
            season, is_left = found
            if not _varies_enough(series[is_left]):
                break
            is_open = is_left
            names.append(season.name or season.period)
    is_shut, n_shutdowns = _shutdowns(series[is_open])
    is_open[is_open] = ~is_shut
    return ~is_open & ~np.isnan(series), names, n_shutdowns


def _best_schedule(
    is_idle: Array, is_open: Array, clock: Clock, seasons: Seasons
) -> tuple[Season, Array] | None:
    """The season whose closed phases describe the idle rows most briefly, and the rows
    that it leaves open. A phase is closed if its rows are nearly always idle.
    """
    idle, starts = is_idle[is_open], np.zeros(len(is_idle))
    starts[is_open] = np.diff(idle * 1.0, prepend=0) < 0
    if starts.sum() < MIN_CYCLES:
        return None
    best, least = None, _entropy(idle)
    for season in _candidates(starts, clock, seasons):
        phases = season.phases[is_open]
        rows = np.bincount(phases, minlength=len(season.turns))
        busy = np.bincount(phases, ~idle, len(rows))
        is_closed = (rows > 1) & (busy <= OPEN_BY_EXCEPTION * rows)
        parts = idle[is_closed[phases]], idle[~is_closed[phases]]
        length = sum(map(_entropy, parts)) + _log_ways(is_closed)
        at_phase = np.bincount(season.phases, starts, len(rows))
        if length < least and _keep_time(at_phase, rows * starts.sum() / len(idle)):
            best, least = (season, is_open & ~is_closed[season.phases]), length
    return best


def _candidates(starts: Array, clock: Clock, seasons: Seasons) -> Iterator[Season]:
    """Without dates: the lags at which the starts recur most, and a week of those."""
    yield from (*seasons.given, *seasons.calendar)
    if seasons.are_sought:
        starts = clock.across_units(starts)
        sums = lagged_sums(starts[None], 2 * len(starts))[2 : len(starts) // 2]
        lags = 2 + np.argsort(-sums.round(6), kind="stable")[:MAX_SEASONS]
        for period in np.union1d(lags, 7 * lags[:1]).tolist():
            yield Season.of_period(float(period), clock.steps)


def _keep_time(starts: Array, expected: Array) -> bool:
    """Whether the spells of activity start at some phases beyond chance, given the
    counts by phase and those expected. Rows would not do, since a state may last.

    If the share s of K starts lies in phases that have the share f of the rows, the
    chance is under exp(-K KL(s, f)), times the ways to choose those phases.
    """
    is_busy = starts > expected
    evidence = rel_entr(np.bincount(is_busy, starts), np.bincount(is_busy, expected))
    return bool(evidence.sum() > _log_ways(is_busy) - np.log(SCHEDULE_LEVEL))


def _shutdowns(values: Array) -> tuple[Array, int]:
    """Whether each is in one of a few runs of one value that are far longer than all
    the other runs; and how many those are.
    """
    lengths = np.bincount(np.append(0, np.diff(values) != 0).cumsum())
    longest = np.sort(lengths)[::-1][: MAX_BREAKS + 1]
    for last in np.flatnonzero(longest[:-1] >= SHUTDOWN * longest[1:])[::-1]:
        is_shut = np.repeat(lengths >= longest[last], lengths)
        if _varies_enough(values[~is_shut]):
            return is_shut, int(last) + 1
    return np.zeros(len(values), dtype=bool), 0


def _varies_enough(values: Array) -> bool:
    return bool(np.count_nonzero(np.diff(values)) >= OPEN_CHANGES)


def _entropy(flags: Array) -> float:
    """Minus their log-likelihood, as independent draws at their own rate."""
    return float(entr(np.bincount(flags) / max(len(flags), 1)).sum() * len(flags))


def _log_ways(is_chosen: Array) -> float:
    """log((n + 1) C(n, k)): to choose a number k, and then k of the n."""
    return float(-betaln(is_chosen.sum() + 1, (~is_chosen).sum() + 1))
