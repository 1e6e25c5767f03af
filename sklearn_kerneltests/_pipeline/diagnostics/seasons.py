"""Samples that follow a cycle of the calendar, which the test was not told of."""

from ..._data.calendar import season_in_words
from ..._data.time_index import index_dates
from ..._report.words import column_in_words, joined
from ..._statistics.mmd import contrasts_of
from ..._time_series.calendar_waves import Cycle
from ..._time_series.table_season import unasked_season
from ...exceptions import NonStationarityWarning
from .finished_test import FinishedTest


def check_season(test: FinishedTest) -> Warning | None:
    """A season widens the null. It can also cause a rejection, unless every sample has
    several whole cycles.
    """
    layout, variable = test.layout, test.variables[0]
    if not layout.compares_samples or test.plan.kernels[0].choice.name == "precomputed":
        return None
    dates = layout.dates
    if dates is None and (of_index := index_dates(layout)) is not None:
        dates = of_index[layout.order].astype("M8[us]")
    if dates is None:
        return None
    values, contrasts = variable.values, contrasts_of(layout.sizes)
    found = unasked_season(layout.cycles, dates, values, variable.is_label, contrasts)
    if found is None:
        return None
    cycles, positions = found
    if test.rejects and all(
        Cycle.of(cycles[-1], dates[rows]).repeats_in(dates[rows])
        for rows in layout.segments
    ):
        return None
    names = joined([column_in_words(variable.columns[j]) for j in positions])
    return NonStationarityWarning(
        f"The samples have a season, in {names}. It can hide a large difference, or "
        f"pass for one. Pass {season_in_words(cycles)}."
    )
