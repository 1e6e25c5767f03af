"""The parameter ``season``, and where dates lie in the cycles of the calendar."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from .._utils.arrays import Array

#: The days in each cycle of the calendar, shortest first.
CYCLES = {"day": 1.0, "week": 7.0, "month": 365.2425 / 12, "year": 365.2425}
_DAY = np.timedelta64(1, "D")
# Most places that have summer time change their clocks with one of these.
_SUMMER_TIMES = "Europe/Paris", "America/New_York", "Australia/Sydney"


def read_season(season: Any) -> list[str | float]:
    """The names and periods that ``season`` lists; "auto" is one of the names."""
    items = _listed(season)
    for item in items:
        is_period = isinstance(item, Real) and 2 <= float(item) < np.inf
        if not (is_period or (isinstance(item, str) and item in ("auto", *CYCLES))):
            raise (ValueError if isinstance(item, str | Real) else TypeError)(
                "season must be 'auto', None, 'day', 'week', 'month', 'year', a period "
                f"of at least 2 rows, or a list of those; got {season!r}."
            )
    return [item if isinstance(item, str) else float(item) for item in items]


def read_cycles(season: Any) -> list[str]:
    """The same where only the calendar's names will do. The shortest comes first."""
    items = _listed(season)
    for item in items:
        if not (isinstance(item, str) and item in CYCLES):
            raise (ValueError if isinstance(item, str | Real) else TypeError)(
                "season must be None, 'day', 'week', 'month', 'year' or a list of "
                f"those, which the dates of the rows give; got {season!r}."
            )
    return [name for name in CYCLES if name in items]


def _listed(season: Any) -> list:
    is_list = isinstance(season, Iterable) and not isinstance(season, str)
    return list(season) if is_list else [season] * (season is not None)


def season_in_words(names: Sequence[str]) -> str:
    """As the user would pass it."""
    return f"season={names[0] if len(names) == 1 else list(names)!r}"


def cycles_passed(
    name: str, dates: Array, *, by_month: bool = False, by_weekday: bool = False
) -> Array:
    """How many cycles have passed at each date, by the local clock. Months differ in
    length, so monthly dates would not recur exactly unless they count ``by_month``.

    A month has 31 points, one for each day, and its last day is always the last of
    them. ``by_weekday``, its first and last days are those from Monday to Friday.
    """
    if by_month:
        return np.asarray(
            dates.astype("M8[M]").astype(int) / (1 if name == "month" else 12)
        )
    if name == "month":
        months, day = dates.astype("M8[M]"), dates.astype("M8[D]")
        week = "1111100" if by_weekday else "1111111"
        is_first = np.busday_count(months, day, week) == 0
        is_last = np.busday_count(day + 1, months + 1, week) == 0
        ends = np.is_busday(day, week) & [is_first, is_last]
        point = np.select(ends, [0, 30], ((day - months) / _DAY).clip(1, 29))
        return np.asarray(months.astype(int) + point / 31)
    days = (dates - np.datetime64("1970-01-05")) / _DAY  # From a Monday.
    return np.asarray(days / CYCLES[name])


def are_monthly(steps: Array) -> bool:
    """From the days between dates."""
    return bool(len(steps) and np.median(steps) >= 28)


def are_weekdays(dates: Array) -> bool:
    """Whether they are business days: on each of Monday to Friday, and no other."""
    return np.unique(cycles_passed("day", dates) // 1 % 7).tolist() == [0, 1, 2, 3, 4]


def by_other_clocks(dates: Array) -> Iterator[Array]:
    """The dates with each summer time that starts or ends among them: put on, as for
    office hours that are stored in UTC; and taken off, as for sunlight in local time.
    """
    days, positions = np.unique(dates.astype("M8[D]"), return_inverse=True)
    noons = (days + np.timedelta64(12, "h")).tolist()
    for zone in _SUMMER_TIMES:
        # A system may lack the zones, and Python's dates end at the year 9999.
        with suppress(ZoneInfoNotFoundError, TypeError):
            ahead = np.array(list(map(ZoneInfo(zone).dst, noons)), "m8[s]")[positions]
            if np.ptp(ahead):
                yield from (dates + ahead, dates - ahead)


def place_in_cycle(
    name: str, dates: Array, units: Array, *, by_weekday: bool = False
) -> tuple[float, Array]:
    """The rows in one cycle, and how far each row is through its own, from 0 to 1.

    ``dates`` are by the local clock. Each unit's rows are together.
    """
    if CYCLES[name] <= 7:
        cycles, turns = np.divmod(cycles_passed(name, dates), 1)
        is_new = (np.diff(cycles) != 0) | (np.diff(units) != 0)
        counts = np.diff(np.flatnonzero(is_new), prepend=-1, append=len(dates) - 1)
        return float(np.median(counts.repeat(counts))), turns
    steps = np.abs(np.diff(cycles_passed("day", dates)))[np.diff(units) == 0]
    if not steps.any():
        return 0.0, np.zeros(len(dates))
    turns = cycles_passed(
        name, dates, by_month=are_monthly(steps), by_weekday=by_weekday
    )
    return float(CYCLES[name] / steps.mean()), turns % 1
