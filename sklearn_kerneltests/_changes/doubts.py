"""The warnings of a search for changes: that its dates are in doubt, or that it may
have missed one.
"""

import math

import numpy as np

from .._data.layout import Data, row_names, rows_as_passed
from .._features.choice import BoundKernel, KernelChoice
from .._pipeline.checks import is_large, would_be_significant
from .._pipeline.checks_in_time import panel_sign
from .._report.warnings import (
    warn_inconclusive,
    warn_of_drift,
    warn_of_few_draws,
    warn_of_panel,
    warn_of_serial_dependence,
    warn_of_short_series,
    warn_of_untested,
)
from .._report.words import column_in_words, joined
from .._time.persistence import significant_autocorrelations
from .._utils.arrays import slices_of
from .._utils.validation import warn
from ..exceptions import LowPowerWarning, NonStationarityWarning
from .account import subjects_in_words
from .places import LEAST_CELLS
from .search import Search
from .stretch import Finding
from .views import MIN_STRETCH

# Beside its steps, a series that is worth fewer independent rows than the first number
# wanders. One with fewer than the second to a stretch is short.
_WANDERING_ROWS, _SHORT_ROWS = 8, 40


def warn_of_doubts(search: Search, data: Data) -> bool:
    """Give each warning that puts the dates in doubt, and say whether there was one."""
    permutes = search.settings.null is not None
    if drifting := [f for f in search.whole if _drifts(search, f)]:
        remedy = "Take logarithms if it grows by a factor; or else use a longer series."
        warn_of_drift(subjects_in_words(search, drifting), remedy)
    if sign := data.layout.units is None and panel_sign(data.layout, [search.table]):
        warn_of_panel(sign)
    if serial := [f for f in search.whole if permutes and _is_serial(search, f)]:
        warn_of_serial_dependence(subjects_in_words(search, serial))
    if not search.changes:
        return False
    best, names = search.significant[0], subjects_in_words(search, search.significant)
    # Few independent rows cannot rule out a slow swing, unless the evidence is strong.
    is_modest = not permutes and best.pvalue.value >= search.settings.alpha / 20
    fewest = _SHORT_ROWS * (len(best.fit.cuts) + 1)
    if is_short := is_modest and best.fit.n_independent < fewest:
        warn_of_short_series(names, best.fit.n_independent)
    # By AIC the steps are better than a trend, but by BIC they may not be.
    over_trend = max(finding.fit.over_trend() for finding in search.significant)
    price = math.log(len(search.table)) if search.settings.at is None else 0
    if may_be_gradual := over_trend <= price:
        warn(
            f"In {names}, a trend explains the rows nearly as well as a step. The "
            "change may be gradual, so its date is not sure.",
            NonStationarityWarning,
        )
    return any([best in drifting, sign, serial, is_short, may_be_gradual])


def warn_of_misses(search: Search, data: Data) -> list[int]:
    """Give each warning that a change may have been missed. Returns the rows at which
    the likeliest such change would be.
    """
    table, settings = search.table, search.settings
    has_value = ~np.isnan(table.values)
    if settings.kernel.name != "adaptive":
        has_value &= table.complete[:, None]
    if (n_times := len(search.timing.starts)) < min(MIN_STRETCH, len(table)):
        warn(
            f"The units have only {n_times} times, too few to date a change, so "
            "nothing was tested. Compare the times with MMDTest and the same groups.",
            LowPowerWarning,
        )
    is_short = has_value.sum(axis=0) < MIN_STRETCH
    for side in np.split(has_value, [settings.at]) if settings.at else ():
        is_short |= side.sum(axis=0) < LEAST_CELLS
    if short := np.flatnonzero(is_short).tolist():
        warn_of_untested(joined(column_in_words(table.columns[j]) for j in short))
    floor = 1 / (settings.n_resamples + 1)
    if settings.null and not settings.null.tail and floor > settings.alpha:
        warn_of_few_draws(settings.n_resamples, floor, settings.alpha)
    hidden = [f for f in search.whole if _may_hide_change(search, f)]
    # The table's axes repeat what its columns show.
    of_columns = [finding for finding in hidden if finding.subject.column is not None]
    if not (hidden := of_columns or ([] if search.significant else hidden)):
        return []
    rows = max(hidden, key=lambda finding: finding.fit.standing).rows
    passed = rows_as_passed(data.layout, rows)
    place = joined(row_names(data, rows) or [f"row {row:,}" for row in passed])
    remedy = "If the rows are independent, use null='permutation'."
    if settings.null:
        remedy = "One split is weak on an episode, so use null='auto'."
    warn_inconclusive(
        f"The test near {place}", subjects_in_words(search, hidden), remedy
    )
    return rows


def _drifts(search: Search, finding: Finding) -> bool:
    """Return whether a column trends or wanders, in its level or in the axis that its
    rejection rests on. The table's axes mix those of its columns, so they count only if
    they give the p-value.
    """
    kind, level, fit = finding.subject.kind, finding.fits[0], finding.fit
    if kind not in ("values", "trend") and finding not in search.significant[:1]:
        return kind == "gaps" and level.is_curve
    if finding.is_gradual:
        return False
    if finding not in search.significant:
        return level.is_curve or level.n_independent < _WANDERING_ROWS
    return level.is_curve or fit.is_gradual or fit.n_independent < _WANDERING_ROWS


def _is_serial(search: Search, finding: Finding) -> bool:
    """Return whether the finding's values are autocorrelated between the change
    points.
    """
    (kind, j), table = finding.subject, search.table
    if kind != "values":
        return False
    variable = table if j is None else table.column(j)
    rows = np.flatnonzero(variable.complete)
    sizes = np.diff([0, *rows.searchsorted([*search.changes]), len(rows)])
    kernel = BoundKernel(KernelChoice(), variable.take(rows)).build_default()
    wanders = finding.fits[0].n_independent < _WANDERING_ROWS
    return wanders or bool(significant_autocorrelations(kernel, slices_of(sizes)).any())


def _may_hide_change(search: Search, finding: Finding) -> bool:
    """Return whether steps that were not significant may yet be a large change.

    Either they are large, and would be significant on independent rows; their squared
    MMD is about half their share of the variance. Or they explain over 3% of it, and
    stand out of the autocorrelation that they leave, by more than a search gives by
    chance. Without that, a correlation from 0 to 0.8 among 10 columns is mostly missed
    with no warning.

    Steps that are told as a trend or a gradual change, or lie within 2% of the rows of
    a change that was found, hide nothing; nor within 10%, if that was in their own
    column. The axes of "together" were chosen to look like steps, and those of a season
    swing with any step in the level, or any error in the period.
    """
    n, kind, fits = len(search.timing.starts), finding.subject.kind, finding.telling
    if finding in search.significant or kind in ("together", "season"):
        return False
    is_trend = fits[0].is_curve and not finding.counts_curves
    gradual = {f.subject.column for f in search.gradual}
    if is_trend or finding.subject.column in gradual:
        return False
    distances = np.abs(np.subtract.outer(finding.rows, [*search.changes]))
    is_told = finding.subject.column in {f.subject.column for f in search.significant}
    if (distances <= len(search.table) / (10 if is_told else 50)).any(axis=1).all():
        return False
    # A relation is the likeliest of many.
    count = sum(f.subject.kind not in ("dynamics", "season") for f in search.whole)
    count **= 2 if kind == "relation" else 1
    share, alpha = max(fit.share for fit in fits), search.settings.alpha
    by_chance = math.log(n) + 2 * math.log(count)
    return any(fit.standing > by_chance and fit.share > 0.03 for fit in fits) or (
        is_large(share / 2, count**2)
        and would_be_significant(share * n, 1, alpha, int((n * count) ** 0.5))
    )
