"""The parameter ``season``, and where dates lie in the day, the week and the year."""

from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from .._utils.arrays import Array

#: The days in each cycle of the calendar, shortest first.
CYCLES = {"day": 1.0, "week": 7.0, "year": 365.2425}
_DAY = np.timedelta64(1, "D")


def read_season(season: Any) -> list[str | float]:
    """The names and periods that ``season`` lists; "auto" is one of the names."""
    items = _listed(season)
    for item in items:
        is_period = isinstance(item, Real) and 2 <= float(item) < np.inf
        if not (is_period or (isinstance(item, str) and item in ("auto", *CYCLES))):
            raise (ValueError if isinstance(item, str | Real) else TypeError)(
                "season must be 'auto', None, 'day', 'week', 'year', a period of at "
                f"least 2 rows, or a list of those; got {season!r}."
            )
    return [item if isinstance(item, str) else float(item) for item in items]


def read_cycles(season: Any) -> list[str]:
    """The same where only the calendar's names will do. The shortest comes first."""
    items = _listed(season)
    for item in items:
        if not (isinstance(item, str) and item in CYCLES):
            raise (ValueError if isinstance(item, str | Real) else TypeError)(
                "season must be None, 'day', 'week', 'year' or a list of those, which "
                f"the dates of the rows give; got {season!r}."
            )
    return [name for name in CYCLES if name in items]


def _listed(season: Any) -> list:
    is_list = isinstance(season, Iterable) and not isinstance(season, str)
    return list(season) if is_list else [season] * (season is not None)


def season_in_words(names: Sequence[str]) -> str:
    """As the user would pass it."""
    return f"season={names[0] if len(names) == 1 else list(names)!r}"


def cycles_passed(name: str, dates: Array, *, by_month: bool = False) -> Array:
    """How many cycles have passed at each date, by the local clock. Months differ in
    length, so monthly dates would not recur exactly unless they count ``by_month``.
    """
    if by_month:
        return np.asarray(dates.astype("M8[M]").astype(int) / 12)
    days = (dates - np.datetime64("1970-01-05")) / _DAY  # From a Monday.
    return np.asarray(days / CYCLES[name])


def are_monthly(steps: Array) -> bool:
    """From the days between dates."""
    return bool(len(steps) and np.median(steps) >= 28)


def place_in_cycle(name: str, dates: Array, units: Array) -> tuple[float, Array]:
    """The rows in one cycle, and how far each row is through its own, from 0 to 1.

    ``dates`` are by the local clock. Each unit's rows are together.
    """
    if name != "year":
        cycles, turns = np.divmod(cycles_passed(name, dates), 1)
        is_new = (np.diff(cycles) != 0) | (np.diff(units) != 0)
        counts = np.diff(np.flatnonzero(is_new), prepend=-1, append=len(dates) - 1)
        return float(np.median(counts.repeat(counts))), turns
    steps = np.abs(np.diff(cycles_passed("day", dates)))[np.diff(units) == 0]
    if not steps.any():
        return 0.0, np.zeros(len(dates))
    turns = cycles_passed(name, dates, by_month=are_monthly(steps))
    return float(CYCLES[name] / steps.mean()), turns % 1
