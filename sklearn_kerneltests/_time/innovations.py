"""A series' innovations: what its past, trend and seasons do not predict.

Each series is filtered with no look at any other. So independent processes have
independent innovations, whether or not the model is right. It only has to leave
something near enough to stationary for a null to hold.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from .._utils.arrays import Array, order_statistic
from .autoregression import (
    HUBER_SIZE,
    PAST_WINDOWS,
    Autoregression,
    Prediction,
    less_line,
)
from .clock import Clock
from .closures import MAX_BREAKS, closures
from .seasons import Seasons
from .spread import SPREAD_CLIP, fit_spread
from .structure import with_structure
from .ties import aspects_of, commonest_share, distinct_values, quantile_mapped

#: A series is tied if its commonest value has over this share of the rows. Lower breaks
#: more ties at random, which costs power; higher lets the ties show the time.
TIED_SHARE = 0.35
#: The changes are modelled if their spread is under this fraction of the series' own,
#: which is a lag-one autocorrelation of 0.9.
SMALL_CHANGES = 0.45
#: A tied series has one such mean, of at least this fraction of its rows. Lower breaks
#: the ties of stationary bursts, such as storms; higher misses a rate that wanders.
TIED_WINDOW = 1 / 8
#: Twice the log-likelihood that a clock with summer time must gain over the dates' own.
SUMMER_TIME_PENALTY = 10.0
#: Errors are mostly ties if their median size is under this fraction of their mean
#: size. Normal ones have 0.85, and Student's with 2 degrees of freedom 0.65.
SPIKED_ERRORS = 0.55

# Errors under this fraction of the series' own changes are those of the arithmetic.
_NOTHING = 1e-6
# Outliers are cut to so many times the usual values, whose digits they would swamp.
_FARTHEST = 1e9


@dataclass(frozen=True)
class TakenOut:
    """What was found in a series. With nothing, it is only standardised."""

    trend: bool = False
    n_breaks: int = 0
    #: The name of each season, or else its period in rows.
    seasons: Sequence[str | float] = ()
    past: bool = False
    spread: bool = False
    #: Whether the model was of the logarithms.
    is_logged: bool = False
    #: Whether ties were broken at random.
    is_randomised: bool = False
    #: Whether the model predicts the series exactly, so that its innovations are 0.
    is_everything: bool = False

    def __bool__(self) -> bool:
        return self != TakenOut()


class Innovations(NamedTuple):
    #: NaN where a row is missing or closed, or lacks its past.
    values: Array
    #: So many rows at the start of each unit have no past.
    reach: int
    taken_out: TakenOut


def innovations_of(series: Array, clock: Clock, seasons: Seasons) -> Innovations:
    """For one column, with NaN in its gaps. Normal innovations have the variance 1.

    Closed rows have none. The model is of the others, as if they were consecutive.
    """
    seasons = _by_best_clock(series, clock, seasons)
    is_closed, schedules, n_shutdowns = closures(series, clock, seasons)
    if not is_closed.any():
        return _of_open(series, clock, seasons)
    rows, values = np.flatnonzero(~is_closed), np.full(len(series), np.nan)
    values[rows], reach, found = _of_open(
        series[rows], clock.take(rows), seasons.take(rows)
    )
    if found.is_everything:
        return _of_open(series, clock, seasons)
    names = tuple(dict.fromkeys([*schedules, *found.seasons]))
    found = replace(found, seasons=names, n_breaks=found.n_breaks + n_shutdowns)
    return Innovations(values, reach, found)


def _by_best_clock(series: Array, clock: Clock, seasons: Seasons) -> Seasons:
    """The seasons by the clock whose phases best explain the series' ranks and their
    changes. The misfit is -2 log-likelihood, n log(squares within the phases).
    """
    if not seasons.other_clocks:
        return seasons
    ranks = np.nan_to_num(_centred(rankdata(series, nan_policy="omit")))

    def misfit(candidate: Seasons) -> float:
        cycles = (s for s in (*candidate.given, *candidate.calendar) if s.name)
        phases = min(cycles, key=lambda season: season.period).phases
        total = SUMMER_TIME_PENALTY * (candidate is not seasons)
        for x in ranks, ranks - clock.lagged(ranks, 1):
            means = np.bincount(phases, x) / np.bincount(phases)
            total += len(x) * np.log1p(np.square(x - means[phases]).sum())
        return total

    return min([seasons, *seasons.other_clocks], key=misfit)


def _of_open(series: Array, clock: Clock, seasons: Seasons) -> Innovations:
    known = _known(series)
    if known.min() == known.max():
        return Innovations(series * 0, 0, TakenOut())
    is_positive = known.min() > 0
    # Dividing by a power of two loses no digits, at any scale.
    sizes = np.abs(known)
    usual = order_statistic(sizes[sizes > 0], SPREAD_CLIP)
    with np.errstate(over="ignore"):
        scaled = np.ldexp(series, -np.frexp(usual)[1]).clip(-_FARTHEST, _FARTHEST)
    centred = _centred(scaled)
    changes = _changes(scaled, clock)
    ties, ties_of_changes = commonest_share(scaled), commonest_share(changes)
    if ties_of_changes > max(ties, TIED_SHARE) and _persists(centred, clock):
        values, reach, taken_out = _of_tied(changes, clock, seasons)
        return Innovations(values, reach + 1, replace(taken_out, past=True))
    if ties > TIED_SHARE:
        return _of_tied(scaled, clock, seasons)
    if is_positive and _suits_logarithms(scaled, clock):
        values, reach, taken_out = _of_continuous(np.log(series), clock, seasons)
        if taken_out:
            return Innovations(values, reach, replace(taken_out, is_logged=True))
        return Innovations(centred / _spread(centred), 0, taken_out)
    return _of_continuous(centred, clock, seasons)


def _of_continuous(series: Array, clock: Clock, seasons: Seasons) -> Innovations:
    """The errors of an autoregression, each divided by their spread at its time."""
    model, has_drift = _starting_model(series, clock)
    n_jumps, model = len(model.breaks), with_structure(model, seasons)

    def fit(weights: Array | None) -> tuple[Prediction, Array, TakenOut]:
        prediction = model.predict(weights)
        spread = fit_spread(
            prediction.errors, prediction.is_known, clock, model.seasons, seasons
        )
        is_steady = spread.min() == spread.max()
        return prediction, spread, replace(_taken_out(prediction), spread=not is_steady)

    prediction, spread, taken_out = fit(None)
    if spread.max() < _NOTHING:
        nothing = np.where(prediction.is_known, 0, np.nan)
        taken_out = replace(taken_out, spread=False, is_everything=True)
        return Innovations(nothing, prediction.reach, taken_out)
    sizes = np.abs(prediction.errors) / spread
    if taken_out.spread or (taken_out and sizes.max() > 2 * HUBER_SIZE):
        # Otherwise the wildest rows would set the fit, and its errors swamp the others.
        weights = 1 / np.maximum(sizes, HUBER_SIZE) / np.square(spread)
        prediction, spread, taken_out = fit(weights / weights.mean())
    errors = np.where(prediction.is_known, prediction.errors / spread, np.nan)
    errors = _with_ties_restored(errors) if taken_out else errors
    taken_out = replace(
        taken_out,
        trend=taken_out.trend or has_drift,
        n_breaks=max(taken_out.n_breaks, n_jumps),
    )
    return Innovations(errors / _spread(errors), prediction.reach, taken_out)


def _starting_model(series: Array, clock: Clock) -> tuple[Autoregression, bool]:
    """With no seasons yet; and whether a drift went with the series' centring.

    A model of the changes is the same but for its unit root, and far better conditioned
    if they are small. But a few jumps between steady levels are breaks.
    """

    def is_smooth(values: Array) -> bool:
        return unit < SMALL_CHANGES * _spread(less_line(values, clock))

    changes = _changes(series, clock)
    drift, unit = order_statistic(_known(changes), 0.5), _spread(changes)
    breaks: list[int] = []
    if is_smooth(series):
        changes = (changes - drift) / unit
        is_jump = Autoregression(changes, clock).is_outlier
        breaks = np.flatnonzero(is_jump).tolist()
        steadied = series - unit * np.where(is_jump, changes, 0).cumsum()
        are_few = clock.is_single and 0 < len(breaks) <= MAX_BREAKS
        if not are_few or is_smooth(steadied):
            has_drift = abs(drift) * len(series) ** 0.5 > 3 * unit
            level = less_line(series, clock) if has_drift else _centred(series)
            level = np.nan_to_num(clock.lagged(level, 1)) / unit
            return Autoregression(changes, clock, level), has_drift
        series = steadied
    standardised = _centred(series) / _spread(series)
    return Autoregression(standardised, clock, breaks=breaks), False


def _of_tied(series: Array, clock: Clock, seasons: Seasons) -> Innovations:
    """For counts, flags and amounts that are mostly one value.

    Less a fitted mean, the ties would trace that mean, and so show the time. So slow
    changes are taken out by ranks, and only the last few rows by regression.
    """
    is_present = ~np.isnan(series)
    values, codes = distinct_values(series[is_present])
    if len(values) == 1:
        return Innovations(series * 0, 0, TakenOut(is_everything=True))

    def in_time(of_value: Array) -> Array:
        column = np.full(len(series), np.nan)
        column[is_present] = of_value[codes]
        return np.asarray((column - np.nanmean(column)) / np.nanstd(column))

    aspects, taken_out = aspects_of(np.bincount(codes)), TakenOut()
    # Bursts that are brief beside the series do no harm, and random ties cost much.
    window = max(PAST_WINDOWS[-1], TIED_WINDOW * clock.typical_length)
    for aspect in aspects:
        scores = in_time(aspect.scores)
        model = Autoregression(scores, clock, windows=[window], is_tied=True)
        prediction = with_structure(model, seasons).predict()
        if aspect is aspects[0] and np.abs(prediction.errors).max() < _NOTHING:
            return Innovations(series * 0, 0, TakenOut(is_everything=True))
        rows = aspect.concerns[codes]
        expected = prediction.slow_part()[is_present][rows]
        if np.ptp(expected):
            codes[rows] = quantile_mapped(codes[rows], expected)
            taken_out = _with_ties_broken(taken_out, _taken_out(prediction))

    model = Autoregression(in_time(values), clock, windows=(), degree=0, is_tied=True)
    prediction = model.predict()
    errors = np.where(prediction.is_known, prediction.errors, np.nan)
    if prediction.reach:
        errors, taken_out = _with_ties_restored(errors), replace(taken_out, past=True)
    return Innovations(errors / (np.nanstd(errors) or 1), prediction.reach, taken_out)


def _taken_out(prediction: Prediction) -> TakenOut:
    return TakenOut(
        trend=prediction.has_trend,
        n_breaks=prediction.n_breaks,
        seasons=tuple(season.name or season.period for season in prediction.seasons),
        past=prediction.reach > 0,
    )


def _with_ties_broken(before: TakenOut, found: TakenOut) -> TakenOut:
    """What two passes over a tied series took out between them."""
    return TakenOut(
        trend=before.trend or found.trend,
        n_breaks=max(before.n_breaks, found.n_breaks),
        seasons=tuple(dict.fromkeys([*before.seasons, *found.seasons])),
        past=before.past or found.past,
        is_randomised=True,
    )


def _with_ties_restored(errors: Array) -> Array:
    """If most errors are far smaller than their mean size, those become equal.

    Such a series mostly does just what is predicted, and they differ by the fit's own
    errors. The median bandwidth would shrink to those, and the kernel see the time.
    """
    middle = order_statistic(_known(errors), 0.5)
    sizes = np.abs(errors - middle)
    known = _known(sizes)
    mean = _clipped_mean(known)
    if order_statistic(known, 0.5) > SPIKED_ERRORS * mean:
        return errors
    return np.where(sizes < mean, middle, errors)


def _persists(series: Array, clock: Clock) -> bool:
    """Whether its changes vary less than it does about a line."""
    return bool(
        np.nanvar(_changes(series, clock)) <= np.nanvar(less_line(series, clock))
    )


def _suits_logarithms(series: Array, clock: Clock) -> bool:
    """Whether the changes of the logarithms are the likelier, by Laplace's distribution
    and with the Jacobian 1 / value.
    """
    logs = np.log(series.clip(1e-300))
    of_values, of_logs = (_spread(_changes(v, clock)) for v in (series, logs))
    return bool(np.log(of_values / of_logs) - _known(logs).mean() > 1 / len(series))


def _spread(series: Array) -> float:
    """The standard deviation if the values are normal, whatever their outliers; or 1 if
    they are all equal.
    """
    known = _known(series)
    sizes = np.abs(known - order_statistic(known, 0.5))
    return float(np.sqrt(np.pi / 2) * (_clipped_mean(sizes) or sizes.mean())) or 1.0


def _clipped_mean(sizes: Array) -> float:
    return float(
        np.minimum(sizes, order_statistic(sizes, SPREAD_CLIP)).sum() / len(sizes)
    )


def _centred(series: Array) -> Array:
    return series - order_statistic(_known(series), 0.5)


def _changes(series: Array, clock: Clock) -> Array:
    return series - clock.lagged(series, 1, np.nan)


def _known(series: Array) -> Array:
    return series[~np.isnan(series)]
