"""The parameter ``season``, and where dates lie in the day, the week and the year."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from .._utils.arrays import Array

#: The days in each cycle of the calendar, shortest first.
CYCLES = {"day": 1.0, "week": 7.0, "year": 365.2425}
_DAY = np.timedelta64(1, "D")


def read_season(season: Any) -> list[str | float]:
    """The names and periods that ``season`` lists; "auto" is one of the names."""
    is_list = isinstance(season, Iterable) and not isinstance(season, str)
    items = list(season) if is_list else [season] * (season is not None)
    for item in items:
        is_period = isinstance(item, Real) and 2 <= float(item) < np.inf
        if not (is_period or (isinstance(item, str) and item in ("auto", *CYCLES))):
            raise (ValueError if isinstance(item, str | Real) else TypeError)(
                "season must be 'auto', None, 'day', 'week', 'year', a period of at "
                f"least 2 rows, or a list of those; got {season!r}."
            )
    return [item if isinstance(item, str) else float(item) for item in items]


def place_in_cycle(name: str, dates: Array, units: Array) -> tuple[float, Array]:
    """The rows in one cycle, and how far each row is through its own, from 0 to 1.

    ``dates`` are by the local clock. Each unit's rows are together.
    """
    days = (dates - np.datetime64("1970-01-05")) / _DAY  # From a Monday.
    if name != "year":
        cycles, turns = np.divmod(days / CYCLES[name], 1)
        is_new = (np.diff(cycles) != 0) | (np.diff(units) != 0)
        counts = np.diff(np.flatnonzero(is_new), prepend=-1, append=len(days) - 1)
        return float(np.median(counts.repeat(counts))), turns
    steps = np.abs(np.diff(days))[np.diff(units) == 0]
    if not steps.any():
        return 0.0, days * 0
    # Months differ in length, so their dates would not recur exactly.
    is_monthly = np.median(steps) >= 28
    turns = (
        dates.astype("M8[M]").astype(int) / 12 if is_monthly else days / CYCLES[name]
    )
    return float(CYCLES[name] / steps.mean()), turns % 1
