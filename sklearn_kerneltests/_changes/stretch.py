"""The test for a change within one stretch of a series.

By default ``fit_steps`` tests each axis of each hypothesis, and Bonferroni's rule joins
them all. Under permutations, the statistic of a hypothesis is its largest MMD between
the rows before a split and those after it (Harchaoui, Moulines and Bach, 2008).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.stats import rankdata

from .._data.variable import Variable
from .._nulls.distributions import EmpiricalDistribution, PValue
from .._nulls.samplers import random_orders
from .._utils.arrays import BLOCK, Array, chunks, unit_rows
from .._utils.parallel import map_batches
from .cycles import LostSeason
from .hypotheses import (
    N_AXES,
    PIECES,
    Axis,
    NoChange,
    Settings,
    Subject,
    hypotheses_of,
    position_of,
)
from .places import LEAST_CELLS, Cut, residuals, to_the_row
from .step_fit import Asked, StepFit, fit_steps
from .timing import Timing
from .views import MIN_STRETCH

# A row is a likely place if its likelihood ratio is within this much of the best. For a
# small step in Gaussian rows, 7.35 would give 95% (Siegmund, 1988); others need more.
_LIKELY = 9.0


@dataclass(frozen=True, eq=False)
class Finding:
    """The result for one subject, from the axis with the most evidence."""

    subject: Subject
    #: Corrected for all the hypotheses of the stretch.
    pvalue: PValue
    #: The steps in that axis, and in each axis.
    fit: StepFit
    fits: list[StepFit]
    #: For the row of each change, significant or not: its first and last likely row.
    #: All are rows of the whole series.
    spans: dict[int, list[int]]
    #: Whether a step comes after missing rows, and so may have been earlier.
    follows_gap: bool
    #: For a relation: the positions of its two columns.
    pair: Sequence[int]
    #: Whether a smooth curve in its axes is a change, and no trend.
    counts_curves: bool

    @property
    def is_gradual(self) -> bool:
        """Whether it is of such a change."""
        return self.counts_curves and self.fit.is_gradual

    @property
    def telling(self) -> list[StepFit]:
        """The fits in which a step may stand out. Sums that were chosen among dozens of
        features always seem to have one.
        """
        return self.fits[:2] if self.subject.kind == "dynamics" else self.fits

    @property
    def rows(self) -> list[int]:
        return list(self.spans)


def find_in_stretch(
    table: Variable, timing: Timing, season: LostSeason, start: int, settings: Settings
) -> list[Finding]:
    """Return a finding for each hypothesis about these rows, the most significant
    first. They begin at the row ``start`` of the series.
    """
    pairs = []
    for by_row in hypotheses_of(table, timing, season, settings):
        pooled = _pooled(by_row, timing)
        has_sides = settings.at is None or position_of(settings.at, pooled.rows)
        if has_sides and len(pooled.rows) >= MIN_STRETCH:
            pairs.append((by_row, pooled))
    permuted = pairs and settings.null and _min_p([h for _, h in pairs], settings)
    findings, trending = [], set[int | None]()
    for k, (by_row, hypothesis) in enumerate(pairs):
        hypothesis = _without_curves(hypothesis, trending, settings)
        subject, rows, features, axes, weight = hypothesis
        known = permuted[k] if permuted else None
        pvalue, fits, best, cuts = _test_axes(hypothesis, known, settings)
        if subject.kind == "trend" or (subject.kind == "values" and fits[0].is_curve):
            trending.add(subject.column)  # Its dynamics and relations come later.
        axis, fit, profiles = axes[best], fits[best], None
        if timing.has_many_units and fit.cuts:
            of_units = timing.take(by_row.rows), by_row.axes[best].series
            pvalue = _by_units(pvalue, fit, axis, weight, *of_units)
        if settings.at is not None:
            cuts = cuts[-1:]  # That is the step, which follows any bend.
        elif pvalue.value <= settings.alpha and cuts:
            # A column's leading features place its steps together.
            is_leading = subject.kind in ("values", "gaps") and best < N_AXES
            placing = features[:N_AXES] if is_leading else axis.series[None]
            cuts, profiles = to_the_row(placing, cuts, fit.band.model.on_trend)
            if fit.band.model.on_trend:  # Noise that is smoother than AR(1) says less.
                wald = fit.band.regress(cuts).wald
                profiles = [gains * min(wald / gains.max(), 1) for gains in profiles]
        spans = _spans(cuts, profiles, axis.blur, start + rows, start + timing.starts)
        times = timing.times[rows]
        follows_gap = any(times[row] - times[row - 1] > 1 for row, _ in cuts)
        counts_curves = any(a.curve_degrees for a in axes if a.pair == axis.pair)
        found = spans, follows_gap, axis.pair, counts_curves
        findings.append(Finding(subject, pvalue, fit, fits, *found))
    return sorted(findings, key=lambda finding: finding.pvalue.log)


def _without_curves(
    hypothesis: NoChange, trending: set[int | None], settings: Settings
) -> NoChange:
    """Return the hypothesis with only abrupt changes sought in the columns that are
    ``trending``. A trend takes all else along, as the spread of counts grows with their
    rate. With a known date, or under permutations, that holds for every column.
    """
    column, axes = hypothesis.subject.column, list(hypothesis.axes)
    for k, axis in enumerate(axes):
        if settings.at or settings.null or trending.intersection([column, *axis.pair]):
            axes[k] = axis._replace(curve_degrees=0)
    return hypothesis._replace(axes=axes)


def _test_axes(
    hypothesis: NoChange, permuted: PValue | None, settings: Settings
) -> tuple[PValue, list[StepFit], int, list[Cut]]:
    """Return the p-value of a hypothesis, the fit of each axis, the position of the
    best one, and the likeliest cuts. ``permuted`` is the p-value if permutations gave
    it. Of the significant axes, the best is one that has a date, if any has.
    """
    subject, rows, _, axes, weight = hypothesis
    at = position_of(settings.at, rows)
    if permuted:
        fits = [fit_steps(axis.series, Asked(at=at)) for axis in axes]
        in_order = _by_split(hypothesis, np.arange(len(rows))[None], settings.at)
        cut = Cut(int(_splits(rows, settings.at)[in_order.argmax()]))
        return permuted, fits, int(np.argmax([fit.share for fit in fits])), [cut]
    fits, shares = [], weight * np.array([axis.weight for axis in axes])
    for axis, level in zip(axes, settings.level * shares):
        on_trend = subject.kind == "trend"
        of_axis = axis.is_strict, axis.curve_degrees
        asked = Asked(level, settings.several, at, on_trend, *of_axis)
        fits.append(fit_steps(axis.series, asked))
    logs = [fit.log_pvalue for fit in fits] - np.log(shares)
    order, bound = logs.argsort(kind="stable").tolist(), math.log(settings.alpha)
    dated = (k for k in order if logs[k] <= bound and not fits[k].is_gradual)
    best = next(dated, order[0])
    return PValue(1.0, min(logs.min(), 0.0)), fits, best, fits[best].cuts


def _pooled(hypothesis: NoChange, timing: Timing) -> NoChange:
    """Return the hypothesis with one row for each time, and what the units share."""
    if timing.units is None:
        return hypothesis
    subject, rows, features, axes, weight = hypothesis
    own = timing.take(rows)
    features = own.pooled(features)
    shared = unit_rows(own.pooled(np.array([axis.series for axis in axes])))
    axes = [axis._replace(series=series) for axis, series in zip(axes, shared)]
    rows, means = timing.starts[timing.times[rows[own.starts]]], features.mean(axis=1)
    return NoChange(subject, rows, features - means[:, None], axes, weight)


def _by_units(
    pvalue: PValue,
    fit: StepFit,
    axis: Axis,
    weight: float,
    timing: Timing,
    by_row: Array,
) -> PValue:
    """Return the p-value of a change in a panel, given that of the units' mean.

    The units must agree on the change. If they share nothing else, and no smooth trend
    fits as well, they are independent replicates. Their agreement alone is then
    evidence, once it has paid for its sign and its places.
    """
    on_trend, is_known, *_ = fit.band.model
    before, after = (residuals(axis.series, cuts, on_trend) for cuts in ([], fit.cuts))
    doubt, ratio = timing.agreement(by_row, before - after)
    bound = 1 + 2 * math.sqrt(2 / min(fit.n_independent, len(before)))
    if ratio < bound and not (axis.is_strict or fit.is_gradual):
        ways = 2 * (1 if is_known else float(len(before))) ** len(fit.cuts)
        alone = PValue(max(doubt, 1e-300) * ways / weight / axis.weight)
        pvalue = min(pvalue, alone, key=lambda each: each.log)
    return PValue(doubt) if doubt > pvalue.value else pvalue


def _spans(
    cuts: list[Cut], profiles: list[Array] | None, blur: int, rows: Array, starts: Array
) -> dict[int, list[int]]:
    """Return the first and the last likely row of each cut, by its row.

    ``profiles`` are those of ``to_the_row``, on the hypothesis's ``rows``. ``starts``
    has the first row of every time, since a change may lie in a gap. A bend whose
    likely rows hold a step is the same change.
    """
    spans, steps = {}, [cut.row for cut in cuts if not cut.bends]
    for k, (row, bends) in enumerate(cuts):
        low = high = row
        if profiles:
            likely = np.flatnonzero(profiles[k] >= profiles[k][row] - _LIKELY)
            low, high = likely[0], likely[-1]
        if not (bends and any(low <= step <= high + 1 for step in steps)):
            first = starts[starts.searchsorted(rows[max(low - blur - 1, 0)], "right")]
            spans[int(rows[row])] = [first, rows[min(high + blur, len(rows) - 1)]]
    return dict(sorted(spans.items()))


# The permutation null


def _min_p(hypotheses: list[NoChange], settings: Settings) -> list[PValue]:
    """Return each hypothesis's permutation p-value, corrected for all of them by
    Westfall and Young's (1993) min-p.

    Every value of a statistic, observed or drawn, is scored by -log(rank p-value /
    weight). Each observed score is then ranked among the draws' highest scores.
    """
    n = max(len(each.rows) for each in hypotheses)
    weights = np.array([each.weight for each in hypotheses])
    batches = chunks(settings.n_resamples + 1, min(64, 4 * BLOCK / n))
    parts = map_batches(_permuted, batches, hypotheses, settings, label="draws")
    values = np.hstack(list(parts))
    # Values that only rounding has split are ties.
    values = (values / (values.max(axis=1, keepdims=True) + 1e-200)).round(9)
    ranks = rankdata(-values, "max", axis=1) / values.shape[1]
    scores = np.log(weights[:, None] / weights.min() / ranks)
    # Every hypothesis has a top rank, and among many those would all tie. So the
    # highest value also scores its lead, as it would under an exponential tail.
    leads = (values - np.sort(values)[:, -2:-1]).clip(0)
    scores += leads / (values.std(axis=1, keepdims=True) + 1e-200)
    tail = None if settings.null is None else settings.null.tail
    null = EmpiricalDistribution(scores[:, 1:].max(axis=0), tail)
    return [null.pvalue(score) for score in scores[:, 0]]


def _permuted(batch: slice, hypotheses: list[NoChange], settings: Settings) -> Array:
    """Return each statistic in each draw of the batch; shape (n_hypotheses, n_draws).
    Draw 0 leaves the rows in order. Hypotheses with as many rows share their
    permutations.
    """
    orders = {}
    for n in {len(each.rows) for each in hypotheses}:
        rng = np.random.default_rng([batch.stop, settings.seed])
        orders[n] = random_orders((batch.stop - batch.start, n), rng)
        if not batch.start:
            orders[n][0].sort()
    each = (_by_split(h, orders[len(h.rows)], settings.at) for h in hypotheses)
    return np.array([values.max(axis=1) for values in each])


def _splits(rows: Array, at: int | None) -> Array:
    """Return the place of a known change among the n rows; or else evenly spaced cuts,
    which leave a fiftieth of them on either side.
    """
    if at is not None:
        return rows.searchsorted([at])
    n, least = len(rows), max(LEAST_CELLS, len(rows) // 50)
    return np.unique(np.linspace(least, n - least, PIECES).round().astype(int))


def _by_split(hypothesis: NoChange, orders: Array, at: int | None) -> Array:
    """Return k (n - k) / n times the squared MMD at each split k; shape (n_orders,
    n_splits).

    For centred features F, that is |sum_{t < k} F[:, t]|^2 n / (k (n - k)). Only one
    relation among many may change, so of those the largest term counts, and not the
    sum.

    A sparse matrix reorders the rows and sums them from each split to the next, so the
    reordered features are never held.
    """
    (count, n), splits = orders.shape, _splits(hypothesis.rows, at)
    ends = (splits[-1] * np.arange(count)[:, None] + splits).ravel()
    entries = np.ones(ends[-1]), orders[:, : splits[-1]].ravel(), np.append(0, ends)
    pieces = sparse.csr_array(entries, shape=(len(ends), n)) @ hypothesis.features.T
    squares = np.square(pieces.reshape(count, len(splits), -1).cumsum(axis=1))
    join = np.max if hypothesis.subject.kind == "relation" else np.sum
    return np.asarray(join(squares, axis=2) / (splits * (1 - splits / n)))
