"""Rows that come from several units, although no ``groups`` were given."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import rankdata

from ..._data.layout import Design, Layout
from ..._data.timeline import CALENDAR_NAMES
from ..._data.variable import Variable, run_starts
from ..._time.persistence import clipped_levels
from ..._utils.arrays import Array
from ..._utils.fourier import lagged_sums
from ...exceptions import SerialDependenceWarning
from .finished_test import FinishedTest

#: In a panel, a row is nearer to the one in its place on the date before than to the
#: next one there, by so many standard errors, in one of so many columns.
PANEL_Z, PANEL_COLUMNS = 4.5, 4


def check_panel(test: FinishedTest) -> Warning | None:
    layout, conditioning = test.data.layout, test.plan.conditioning
    # Given labels may be the units themselves. Their levels are then gone, but a lag
    # would still cross from one to the next.
    has_strata = conditioning is not None and len(conditioning.regression.strata) > 1
    if layout.units is not None or (has_strata and layout.design is not Design.PAST):
        return None
    # A test of dependence takes the units' levels out as a season, but MMD cannot.
    seeks_period = layout.compares_samples and test.rejects
    read = test.data.series or test
    sign = panel_sign(read.layout, read.variables, seeks_period=seeks_period)
    return None if sign is None else panel_warning(sign)


def panel_warning(sign: str) -> Warning:
    return SerialDependenceWarning(
        f"The rows look like a panel of several units: {sign}. Taken as one series, a "
        "panel gives too small a p-value. Pass each row's subject or store as groups=."
    )


def panel_sign(
    layout: Layout, variables: Sequence[Variable], *, seeks_period: bool = False
) -> str | None:
    """What says that the rows are a panel, if anything does.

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
        values = variable.values[rows, :PANEL_COLUMNS]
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
    """Whether a column's ranks are far more alike at this lag than at the last two."""
    ranks = rankdata(values, axis=0, nan_policy="omit")
    same, *others = (
        np.nansum(np.square(ranks[k:] - ranks[:-k]), axis=0) / (len(ranks) - k)
        for k in (lag, lag - 1, max(lag - 2, 1))
    )
    margin = PANEL_Z * np.sqrt(2 / len(ranks))
    return any(same < np.minimum(*others) * (1 - margin))
