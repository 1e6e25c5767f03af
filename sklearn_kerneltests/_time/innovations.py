"""A series' innovations: what its past, trend and seasons do not predict.

Each series is filtered with no look at any other. So independent processes have
independent innovations, whether or not the model is right. It only has to leave
something near enough to stationary for a null to hold.

``innovations_of`` first sets aside the rows whose value is known beforehand, such as
closed days. The others take one of two ways.

- Measurements: their values, logarithms or changes get an ``Autoregression``, whose
  errors are divided by their spread.
- Series that are mostly one value: less a fitted mean, the ties would trace that mean
  and so show the time. So they are ranked among rows with a like mean instead, as in
  the randomised quantile residuals of Dunn and Smyth (1996).
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, entr, rel_entr

from .._utils.arrays import Array, at_pooled_quantiles, order_statistic
from .autoregression import (
    MAX_BREAKS,
    PAST_WINDOWS,
    Autoregression,
    Fit,
    fit_spread,
    less_line,
)
from .clock import Clock
from .least_squares import CLIP_QUANTILE
from .persistence import MIN_CYCLES

#: A series is tied if its commonest value has over this share of the rows. Lower breaks
#: more ties at random, which costs power; higher lets the ties show the time.
TIED_SHARE = 0.35

# The changes are modelled if their spread is under this fraction of the series' own,
# which is a lag-one autocorrelation of 0.9.
_SMALL_CHANGES = 0.45
# Errors beyond so many mean sizes get Huber's weights.
_HUBER_SIZE = 3.0
# A tied series has one mean of its past, of at least this fraction of its rows. Lower
# breaks the ties of stationary bursts, such as storms; higher misses a wandering rate.
_TIED_WINDOW = 1 / 8
# Its rows are ranked apart if a gap of this share of the range parts their means.
_STRATUM_GAP = 0.25
# Errors are mostly ties if their median size is under this fraction of their mean size.
# Normal ones have 0.85, and Student's with 2 degrees of freedom 0.65.
_SPIKED_ERRORS = 0.55
# A point of a cycle is closed if it is active at most this often, relative to the open
# ones; and a schedule is taken at this p-value. Higher takes rows from rare events.
_OPEN_BY_EXCEPTION, _SCHEDULE_LEVEL = 0.05, 1e-4
# A run of one value is a shutdown if it is so many times as long as the other runs.
# The rows that stay open must change their value so often.
_SHUTDOWN, _OPEN_CHANGES = 5, 20
# Errors under this fraction of the series' own changes are those of the arithmetic.
_NOTHING = 1e-6
# Among values of order 1, and their changes, a smaller difference is a rounding error.
_ROUNDING = 4 * np.finfo(float).eps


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

    def and_from(self, model: Autoregression, fit: Fit) -> "TakenOut":
        """Return this together with what a fit of the mean found."""
        kinds = [term.kind for term in fit.terms]
        names = (season.name or season.period for season in model.seasons)
        return replace(
            self,
            trend=self.trend or kinds.count("trend") > 1,
            n_breaks=max(self.n_breaks, kinds.count("break")),
            seasons=tuple(dict.fromkeys([*self.seasons, *names])),
            past=self.past or model.reach(fit.terms) > 0 or "mean" in kinds,
        )


class Innovations(NamedTuple):
    #: NaN where a row is missing or closed, or lacks its past.
    values: Array
    #: So many rows at the start of each unit have no past.
    reach: int
    taken_out: TakenOut


def innovations_of(series: Array, clock: Clock) -> Innovations:
    """Return the innovations of one column, which has NaN in its gaps. Normal
    innovations have the variance 1.

    Closed rows have none. The model is of the others, as if they were consecutive.
    """
    clock = clock.with_best_hours(series)
    is_closed, schedules, n_shutdowns = _closures(series, clock)
    if not is_closed.any():
        return _of_open(series, clock)
    rows, values = np.flatnonzero(~is_closed), np.full(len(series), np.nan)
    values[rows], reach, found = _of_open(series[rows], clock.take(rows))
    if found.is_everything:
        return _of_open(series, clock)
    names = tuple(dict.fromkeys([*schedules, *found.seasons]))
    found = replace(found, seasons=names, n_breaks=found.n_breaks + n_shutdowns)
    return Innovations(values, reach, found)


def _of_open(series: Array, clock: Clock) -> Innovations:
    """Choose the form in which the series is modelled."""
    known = _known(series)
    if known.min() == known.max():
        return Innovations(series * 0, 0, TakenOut())
    # Dividing by a power of two loses no digits, at any scale. Outliers are cut where
    # they would swamp the digits of the usual values.
    usual = order_statistic(np.abs(known[known != 0]), CLIP_QUANTILE)
    with np.errstate(over="ignore"):
        scaled = np.ldexp(series, -np.frexp(usual)[1]).clip(-1e9, 1e9)
    ties, changes = commonest_share(scaled), _changes(scaled, clock)
    if commonest_share(changes) > max(ties, TIED_SHARE) and (
        np.nanvar(changes) <= np.nanvar(less_line(scaled, clock))
    ):  # It mostly stays where it is, as a list price does.
        values, reach, found = _of_tied(changes, clock)
        return Innovations(values, reach + 1, replace(found, past=True))
    if ties > TIED_SHARE:
        return _of_tied(scaled, clock)
    if known.min() > 0 and _suits_logarithms(scaled, clock):
        values, reach, found = _of_measurements(np.log(series), clock)
        if found:
            return Innovations(values, reach, replace(found, is_logged=True))
        return Innovations(_centred(scaled) / _spread(scaled), 0, found)
    return _of_measurements(scaled, clock)


# Measurements


def _suits_logarithms(series: Array, clock: Clock) -> bool:
    """Tell whether the changes of the logarithms are the likelier, by Laplace's
    distribution and with the Jacobian 1 / value.
    """
    logs = np.log(series.clip(1e-300))
    of_values, of_logs = (_spread(_changes(v, clock)) for v in (series, logs))
    return bool(np.log(of_values / of_logs) - _known(logs).mean() > 1 / len(series))


def _of_measurements(series: Array, clock: Clock) -> Innovations:
    """Return the errors of an autoregression, each divided by its spread.

    A model of the changes is the same as one of the values but for its unit root, and
    far better conditioned if they are small.
    """
    series, changes = _centred(series), _changes(series, clock)
    unit, residuals, has_drift = _spread(changes), less_line(series, clock), False
    if unit < _SMALL_CHANGES * _spread(residuals):
        drift = order_statistic(_known(changes), 0.5)
        has_drift = abs(drift) * len(series) ** 0.5 > 3 * unit
        level = np.nan_to_num(clock.lagged(residuals if has_drift else series, 1))
        model = Autoregression((changes - drift) / unit, clock, level / unit)
    else:
        model = Autoregression(series / _spread(series), clock)
    model, weights = model.with_structure(), None
    for _ in range(2):
        fit = model.fit(weights)
        errors, reach = model.errors(fit), model.reach(fit.terms)
        spread = fit_spread(errors, clock, model.seasons)
        found = TakenOut(trend=has_drift).and_from(model, fit)
        if spread.max() < _NOTHING:
            return Innovations(errors * 0, reach, replace(found, is_everything=True))
        found, errors = replace(found, spread=bool(np.ptp(spread))), errors / spread
        sizes = np.fmax(np.abs(errors), _HUBER_SIZE)
        if not (found.spread or (found and sizes.max() > 2 * _HUBER_SIZE)):
            break
        # Unless it is fitted again with weights, the wildest rows set the fit.
        weights = 1 / sizes / np.square(spread)
        weights /= weights.mean()
    errors = _with_ties_restored(errors) if found else errors
    return Innovations(errors / _spread(errors), reach, found)


def _with_ties_restored(errors: Array) -> Array:
    """If most errors are far smaller than their mean size, make those equal.

    Such a series mostly does just what is predicted, and they differ by the fit's own
    errors. The median bandwidth would shrink to those, and the kernel see the time.
    """
    middle = order_statistic(_known(errors), 0.5)
    sizes = np.abs(errors - middle)
    mean = _clipped_mean(_known(sizes))
    if order_statistic(_known(sizes), 0.5) > _SPIKED_ERRORS * mean:
        return errors
    return np.where(sizes < mean, middle, errors)


# Counts, flags and amounts that are mostly one value


def commonest_share(series: Array) -> float:
    """Return the fraction of the values, other than NaN, that equal the commonest one.
    It is exact from a third on, since that value is then at one of the terciles.
    """
    ordered = np.sort(_known(series))
    terciles = ordered[[len(ordered) // 3, 2 * len(ordered) // 3]]
    ends = ordered.searchsorted([terciles - _ROUNDING, terciles + _ROUNDING])
    return float((ends[1] - ends[0]).max() / len(ordered))


def _of_tied(series: Array, clock: Clock) -> Innovations:
    """Take slow changes out by ranks, and only the last few rows by regression.

    An event is any value but the commonest. Three things may change with the time, and
    are undone in turn: the rank of the values; their distance from the commonest, if
    that lies between others; and the size of the events alone, which can grow with
    little effect on the first two.
    """
    is_present, found = ~np.isnan(series), TakenOut()
    values, codes = np.unique(series[is_present], return_inverse=True)
    is_new = np.diff(values, prepend=-np.inf) > _ROUNDING
    values, codes = values[is_new], (is_new.cumsum() - 1)[codes]
    nothing = Innovations(series * 0, 0, TakenOut(is_everything=True))
    if len(values) == 1:
        return nothing

    def in_time(of_value: Array) -> Array:
        column = np.full(len(series), np.nan)
        column[is_present] = of_value[codes]
        return np.asarray((column - np.nanmean(column)) / np.nanstd(column))

    counts = np.bincount(codes)
    ranks, commonest = counts.cumsum() - counts / 2, counts.argmax()
    distances = np.abs(ranks - ranks[commonest])
    is_event, is_between = distances > 0, 0 < commonest < len(counts) - 1
    sizes = is_event * (distances - np.average(distances, weights=counts * is_event))
    window = max(PAST_WINDOWS[-1], int(_TIED_WINDOW * clock.typical_length))
    for scores in [ranks, *[distances] * int(is_between), *[sizes] * int(sizes.any())]:
        model = Autoregression(in_time(scores), clock, windows=[window], is_tied=True)
        model = model.with_structure()
        fit = model.fit()
        if scores is ranks and np.nanmax(np.abs(model.errors(fit))) < _NOTHING:
            return nothing
        rows = is_event[codes] | (scores is not sizes)
        expected = model.slow_part(fit)[is_present][rows]
        if np.ptp(expected):
            codes[rows] = quantile_mapped(codes[rows], expected)
            found = replace(found.and_from(model, fit), is_randomised=True)

    model = Autoregression(in_time(values), clock, windows=(), degree=0, is_tied=True)
    fit = model.fit()
    errors, reach = model.errors(fit), model.reach(fit.terms)
    errors = _with_ties_restored(errors) if reach else errors
    errors /= np.nanstd(errors) or 1
    return Innovations(errors, reach, found.and_from(model, fit))


def quantile_mapped(codes: Array, expected: Array) -> Array:
    """Return the same codes in another order, in which they do not follow ``expected``.

    Each row is ranked among those with about its expectation, with ties broken at
    random, and takes the code of that quantile among all the rows. No fixed rule would
    do, since 0 cannot be made rarer without some chance. The seed comes from the codes:
    a series always gets one result, and two get independent ones.
    """
    n, count = len(codes), int(np.sqrt(len(codes)) / 2) + 1
    rng = np.random.default_rng(zlib.crc32(codes.astype("<i8").tobytes()))
    places, strata = np.empty(n), np.empty(n, dtype=np.intp)
    # A trend goes on within each stratum, so sharp edges would leave a sawtooth.
    places[np.lexsort([rng.random(n), expected])] = np.arange(n) / n
    strata[np.argsort(places + rng.random(n) / count)] = np.arange(n) * count // n
    # No stratum bridges a wide gap, as from a few peak days to the others.
    ordered = np.sort(expected)
    gaps = ordered[1:][np.diff(ordered) > _STRATUM_GAP * np.ptp(ordered)]
    strata += count * gaps.searchsorted(expected, side="right")
    return at_pooled_quantiles(codes, strata, rng)


# Rows whose value is known beforehand


def _closures(series: Array, clock: Clock) -> tuple[Array, list[str | float], int]:
    """Return whether each row is closed, the name or period of each schedule, and the
    number of shutdowns.

    An idle row holds the commonest value, as sales do, or the last one, as prices do.
    It is closed if that is by a schedule, or in one of a few very long runs, as before
    a launch. The rows that stay open must still vary.
    """
    values, counts = np.unique(_known(series), return_counts=True)
    is_open, names = ~np.isnan(series), []
    if counts.max() < MIN_CYCLES:
        return np.zeros(len(series), dtype=bool), [], 0
    for idle in values[counts.argmax()], clock.lagged(series, 1, np.nan):
        while found := _schedule(series == idle, is_open, clock):
            if not _varies_enough(series[found[1]]):
                break
            names.append(found[0])
            is_open = found[1]
    left = series[is_open]
    lengths = np.bincount(np.append(0, np.diff(left) != 0).cumsum())
    longest, n_shutdowns = np.sort(lengths)[::-1][: MAX_BREAKS + 1], 0
    for last in np.flatnonzero(longest[:-1] >= _SHUTDOWN * longest[1:])[::-1]:
        is_shut = np.repeat(lengths >= longest[last], lengths)
        if _varies_enough(left[~is_shut]):
            is_open[is_open], n_shutdowns = ~is_shut, int(last) + 1
            break
    return ~is_open & ~np.isnan(series), names, n_shutdowns


def _schedule(
    is_idle: Array, is_open: Array, clock: Clock
) -> tuple[str | float, Array] | None:
    """Find the season whose closed phases describe the idle rows most briefly. Return
    its name or period, and the rows that it leaves open.

    A state may last, so the evidence for a schedule is in when the spells of activity
    start. If the share s of K starts lies in phases that have the share f of the rows,
    the chance is under exp(-K KL(s, f)), times the ways to choose those phases.
    """
    idle, starts = is_idle[is_open], np.zeros(len(is_idle))
    starts[is_open] = np.diff(idle * 1.0, prepend=0) < 0
    if starts.sum() < MIN_CYCLES:
        return None
    best, least, rate = None, _entropy(idle), starts.sum() / len(idle)
    sought = [season for season, _ in clock.sought(starts - rate * is_open)]
    for season in sum(clock.calendar, clock.given) + sought:
        phases = season.phases[is_open]
        rows = np.bincount(phases, minlength=len(season.table))
        busy = np.bincount(phases, ~idle, len(rows)) / np.maximum(rows, 1)
        most = _OPEN_BY_EXCEPTION * (busy @ busy) / busy.sum()
        is_closed = (rows > 1) & (busy <= most)
        parts = idle[is_closed[phases]], idle[~is_closed[phases]]
        length = sum(map(_entropy, parts)) + _log_ways(is_closed)
        counts = np.bincount(season.phases, starts), rate * rows
        is_start = counts[0] > counts[1]
        evidence = rel_entr(*(np.bincount(is_start, c) for c in counts)).sum()
        if length < least and evidence > _log_ways(is_start) - np.log(_SCHEDULE_LEVEL):
            name = season.name or season.period
            best, least = (name, is_open & ~is_closed[season.phases]), length
    return best


def _varies_enough(values: Array) -> bool:
    return bool(np.count_nonzero(np.diff(values)) >= _OPEN_CHANGES)


def _entropy(flags: Array) -> float:
    """Return minus their log-likelihood, as independent draws at their own rate."""
    return float(entr(np.bincount(flags) / max(len(flags), 1)).sum() * len(flags))


def _log_ways(is_chosen: Array) -> float:
    """Return log((n + 1) C(n, k)), the ways to choose a number k and then k of n."""
    return float(-betaln(is_chosen.sum() + 1, (~is_chosen).sum() + 1))


# Robust summaries of a series with gaps


def _spread(series: Array) -> float:
    """Return the standard deviation if the values are normal, whatever their outliers;
    or 1 if they are all equal.
    """
    sizes = np.abs(_centred(_known(series)))
    return float(np.sqrt(np.pi / 2) * (_clipped_mean(sizes) or sizes.mean())) or 1.0


def _clipped_mean(sizes: Array) -> float:
    return float(np.minimum(sizes, order_statistic(sizes, CLIP_QUANTILE)).mean())


def _centred(series: Array) -> Array:
    return series - order_statistic(_known(series), 0.5)


def _changes(series: Array, clock: Clock) -> Array:
    return series - clock.lagged(series, 1, np.nan)


def _known(series: Array) -> Array:
    return series[~np.isnan(series)]
