"""The checks of how the rows depend on time, where the null does not allow for that.

They all read one ``Course`` of each variable, under the default kernel, for which their
thresholds are set.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np
from scipy.stats import rankdata

from .._data.dates import CALENDAR_NAMES
from .._data.layout import Design, Layout
from .._data.variable import Variable, run_starts
from .._features.choice import BoundKernel
from .._nulls.rotation import Rotation
from .._nulls.samplers import NullSampler, assumes_independence
from .._report.warnings import (
    warn_of_drift,
    warn_of_panel,
    warn_of_serial_dependence,
    warn_of_short_series,
)
from .._report.words import column_in_words, joined_once
from .._time.persistence import (
    CLEAR_TREND,
    SOME_TREND,
    autocorrelation_time,
    clipped_levels,
    cosine_power,
    lag_one_autocorrelation,
    significant_autocorrelations,
    trend_beyond_chance,
    widening,
)
from .._utils.arrays import Array, lazy, memoised
from .._utils.fourier import lagged_sums
from .choose_null import design_of
from .decide import Outcome
from .plan import Plan

# In a panel, a row is nearer to the one in its place on the date before than to the
# next one there, by so many standard errors, in one of so many columns.
_PANEL_Z, _PANEL_COLUMNS = 4.5, 4
# Permutations that were asked for get a warning if their null is so much too narrow.
_TOO_NARROW = 2.5
# A series is short if it holds fewer independent observations. Over so many rows it is
# not checked, since that much autocorrelation then shows as a trend.
_FEWEST_INDEPENDENT, _SHORT_ROWS = 10, 250


class Course:
    """How one variable, or one column, depends on time within each of its series."""

    def __init__(self, kernel: BoundKernel, layout: Layout) -> None:
        self._kernel = kernel.build_default()
        self._segments = layout.segments if layout.sizes else [slice(0, self._kernel.n)]

    @lazy
    def powers(self) -> list[Array]:
        """Each cosine's share of the variance, for each series of 20 rows or more."""
        long = (rows for rows in self._segments if rows.stop - rows.start >= 20)
        return [cosine_power(self._kernel, rows) for rows in long]

    @lazy
    def trend(self) -> float:
        """The largest share of variance that a series has in its slowest cosines,
        beyond chance.
        """
        return max(map(trend_beyond_chance, self.powers), default=0.0)

    @lazy
    def correlations(self) -> Array:
        """The autocorrelations from lag 1 on, with 0 for any that may be chance."""
        return significant_autocorrelations(self._kernel, self._segments)

    @lazy
    def nearest_correlation(self) -> float:
        """The largest autocorrelation at lag 1, among the series."""
        return max(lag_one_autocorrelation(self._kernel, s) for s in self._segments)

    def n_independent(self, position: int) -> float:
        """Return the effective sample size of that series, or infinity if it is
        white.
        """
        rows = self._segments[position]
        time = autocorrelation_time(self._kernel, rows)
        return (rows.stop - rows.start) / time if time > 1 else math.inf


@memoised
def _course(plan: Plan, i: int) -> Course:
    """Return the ``Course`` of variable i. It is kept, since a graph asks for it with
    every pair.
    """
    return Course(plan.kernels[i], plan.layout)


def names_of(test: Outcome, members: Iterable[int]) -> str:
    """Return the names of the variables at these positions, as a list in a sentence."""
    return joined_once(test.plan.variables[i].name for i in members)


def _samplers(plan: Plan) -> dict[tuple[int, ...], NullSampler]:
    """Return the null sampler of each set of variables that is tested together."""
    return {h.members: null for h, null in zip(plan.question.hypotheses, plan.nulls)}


def _keeps_season(plan: Plan) -> bool:
    """Return whether the values have a season that the test took out of their features.
    It would pass for a trend.
    """
    return bool(plan.season and plan.season.is_kept_by_values)


def check_trend(test: Outcome) -> None:
    """Warn of variables that drift. That can spoil a test of samples, a test of labels,
    and one in which the user has turned prewhitening off.
    """
    if names := _trending(test):
        remedy = "Leave prewhiten and null at 'auto', which takes that out."
        if test.plan.layout.compares_samples:
            remedy = "Drop any counter, and test differences (returns, not prices)."
        elif any(v.is_label.any() for v in test.plan.variables if v.name in names):
            remedy = (
                "Labels cannot be prewhitened: give the time to ConditionalHSICTest."
            )
        warn_of_drift(joined_once(names), remedy)


def _trending(test: Outcome) -> list[str]:
    """Return the names of the variables that drift, where enough do to spoil a
    hypothesis. One stationary series is enough for a test of independence to hold.
    """
    plan, series, names = test.plan, test.data.series, list[str]()
    if plan.layout.units is not None or _keeps_season(plan):
        return names  # Within a unit, the rows may do anything.
    for members, sampler in _samplers(plan).items():
        is_prewhitened = (
            plan.specification.prewhiten
            and series
            and any(
                plan.kernels[i].choice.name != "delta"
                and not series.variables[i].is_label.any()
                for i in members
            )
        )
        # Independent rows that were sorted look like a trend, and may be permuted.
        may_be_sorted = assumes_independence(sampler) and not is_prewhitened
        if is_prewhitened or (may_be_sorted and not _serial(plan, members)):
            continue
        trends = {
            plan.variables[i].name: _course(plan, i).trend
            for i in members
            # Classes in one run each are a design, and no drift.
            if plan.layout.sizes
            or not plan.variables[i].is_label.all()
            or plan.variables[i].arrangement != "sorted"
        }
        found = [name for name, trend in trends.items() if trend > SOME_TREND]
        needed = 1 if plan.layout.sizes else 2
        if len(found) >= needed and max(trends.values()) > CLEAR_TREND:
            names += found
    if names or not plan.layout.sizes or assumes_independence(plan.nulls[0]):
        return names
    # The other columns of samples may hide one from a check on them all.
    return [
        column_in_words(plan.variables[0].columns[each.column])
        for each in plan.candidates
        if each.column is not None
        and Course(each.kernels[0], plan.layout).trend > CLEAR_TREND
    ]


def check_serial_dependence(test: Outcome) -> None:
    """Warn if the null takes the rows to be independent, and they are
    autocorrelated.
    """
    plan = test.plan
    permuted = (m for m, null in _samplers(plan).items() if assumes_independence(null))
    if found := [i for members in permuted for i in _serial(plan, members)]:
        remedy = None if plan.specification.null else "Use longer samples."
        warn_of_serial_dependence(names_of(test, found), remedy)


def _serial(plan: Plan, members: Sequence[int]) -> list[int]:
    """Return the positions, among one hypothesis's ``members``, of the variables whose
    autocorrelation spoils permutations.
    """
    if plan.layout.sizes:
        return [i for i in members if _course(plan, i).correlations.any()]
    if plan.specification.null is None:  # The choice of the null has seen to it.
        return []
    # With given columns, the residuals would hide a sorting.
    variables = plan.data.variables
    if design := design_of([variables[i] for i in members]):
        others = (i for i in members if variables[i] is not design)
        return [i for i in others if widening(design, variables[i]) > _TOO_NARROW]
    # Permutations miss the null's mean by the factor 1 + 2 sum(rho_x rho_y).
    return [
        i
        for a, b in combinations(members, 2)
        if _course(plan, b).correlations.any()
        and _course(plan, a).correlations @ _course(plan, b).correlations > 0.02
        for i in (a, b)
    ]


def check_short_samples(test: Outcome) -> None:
    """Warn of a rejection by samples that are too short to show their own variance."""
    sampler, sizes = test.decision.decider.sampler, test.plan.layout.sizes
    if not (test.rejects and sizes and isinstance(sampler, Rotation)):
        return
    least = max(sizes) if sampler.memory == "longest" else 0  # The others are not read.
    short = (k for k, n in enumerate(sizes) if least <= n <= _SHORT_ROWS)
    course = _course(test.plan, 0)
    count = min(map(course.n_independent, short), default=math.inf)
    if count < _FEWEST_INDEPENDENT and not _trending(test):
        warn_of_short_series("a sample", count)


def check_panel(test: Outcome) -> None:
    """Warn if rows that were given no units look like a panel of several."""
    layout, conditioning = test.data.layout, test.plan.conditioning
    # Given labels may be the units themselves. Their levels are then gone, but a lag
    # would still cross from one to the next.
    has_strata = conditioning is not None and len(conditioning.regression.strata) > 1
    if layout.units is not None or (has_strata and layout.design is not Design.PAST):
        return
    # A test of dependence takes the units' levels out as a season, but MMD cannot.
    seeks_period = layout.compares_samples and test.rejects
    read = test.data.series or test.plan
    if sign := panel_sign(read.layout, read.variables, seeks_period=seeks_period):
        warn_of_panel(sign)


def panel_sign(
    layout: Layout, variables: Sequence[Variable], *, seeks_period: bool = False
) -> str | None:
    """Return a clause that says why the rows look like a panel, or None if they do not.

    Events, such as orders, share their dates too. But in a panel, a row is like the one
    in its place on the date before. If it ``seeks_period``, undated rows count as
    sorted by date, with as many units as the lag of their highest autocorrelation.
    """
    for name, index in layout.indexes.items() if layout.dates is None else ():
        names = {str(level).lower() for level in index.names}
        has_units = index.nlevels > 1 and not names <= CALENDAR_NAMES
        if has_units and any(len(np.unique(c)) < len(index) for c in index.codes):
            return f"{name} has a MultiIndex"
    if layout.dates is None and not seeks_period:
        return None
    rows, n = layout.segments[0], layout.segments[0].stop
    for variable in variables:
        values = variable.values[rows, :_PANEL_COLUMNS]
        if layout.dates is None:
            levels = clipped_levels(values)
            sums = lagged_sums(levels - levels.mean(axis=1, keepdims=True), 2 * n)
            count = 1 + int(sums[1 : n + 1].argmax())
            count *= count > 2  # Any negative autocorrelation peaks at lag 2.
        else:
            starts = run_starts(layout.dates[rows, None])
            count = int(np.median(np.diff(starts, append=n)))
        # Units stay alike through the dates, where a seasonal autocorrelation fades.
        turns = 1 if layout.dates is not None else max(n // (3 * count or n), 1)
        if 1 < count < n and _repeats(values, count * turns):
            return f"their values repeat after {count} rows"
    return None


def _repeats(values: Array, lag: int) -> bool:
    """Return whether some column's ranks are far more alike at this lag than at the two
    lags just below it.
    """
    ranks = rankdata(values, axis=0, nan_policy="omit")
    same, *others = (
        np.nansum(np.square(ranks[k:] - ranks[:-k]), axis=0) / (len(ranks) - k)
        for k in (lag, lag - 1, max(lag - 2, 1))
    )
    margin = _PANEL_Z * np.sqrt(2 / len(ranks))
    return any(same < np.minimum(*others) * (1 - margin))
