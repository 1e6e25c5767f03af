"""Dates: those of a table's rows, the steps that they take, and the calendar's cycles.

The dates of a table are in its index or in one of its columns. They are kept by two
clocks. The local one places a row in its day, week or year. UTC orders the rows, and
measures steps of under a day, since no change of the clocks repeats or skips an hour.
"""

import datetime
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from .._utils.arrays import Array, Index, listed, order_statistic
from .._utils.validation import warn
from ..exceptions import KernelTestWarning
from .columns import DATE_IN_TEXT, Column, as_array, clocks, contents
from .table import Table

#: The days in each cycle of the calendar, shortest first.
CYCLES = {"day": 1.0, "week": 7.0, "month": 365.2425 / 12, "year": 365.2425}
#: Levels of an index that have these names are parts of a date, and no units.
CALENDAR_NAMES = {*CYCLES, "quarter", "date", "hour", "minute", "time"}
#: Dates take even steps if under this share of their distances are no whole number of
#: steps, and no more than that are 0. Absent ones then become gaps, unless they are so
#: many for each row that hardly any row has a past.
UNEVEN_STEPS, ABSENT_DATES_A_ROW = 0.05, 4

# Steps that have a name, by their unit in NumPy's calendar and how many of it.
_STEP_NAMES = {
    ("M", 12): "year",
    ("M", 3): "quarter",
    ("M", 1): "month",
    ("D", 7): "week",
    ("D", 1): "day",
    ("us", 3600 * 10**6): "hour",
    ("us", 60 * 10**6): "minute",
    ("us", 10**6): "second",
}
_DAY, _HOUR = np.timedelta64(1, "D"), np.timedelta64(1, "h")
# A line that is a date, perhaps with a time, and then any offset of that time. The year
# comes first, so that no day can be taken for a month.
_ISO = re.compile(
    r"(?m)^ *(\d{4}-\d\d(?:-\d\d(?:[T ][\d:.]+)?)?)"
    r"(?:(?<!-\d\d) ?(Z|UTC|[-+][\d:]+))? *$"
)
# Most places that have summer time change their clocks with one of these.
_SUMMER_TIMES = "Europe/Paris", "America/New_York", "Australia/Sydney"
_HOW_TO_DATE = (
    "Make the dates the index, or the frame's only column of dates, and not "
    "categorical. Text must have the year first, as in '2024-03-31 14:30'; convert "
    "other text with pandas.to_datetime."
)


@dataclass(frozen=True, eq=False)
class Dates:
    """The date of each row, in microseconds, with NaT where a row has none."""

    #: By the clock on the wall; and in UTC, if they have a zone or an offset.
    local: Array
    utc: Array | None = None
    #: The name of their zone, if the system's database of time zones knows it.
    zone: str | None = None
    #: The position of their column, and that of their level in the index, if any.
    position: int | None = None
    level: int | None = None
    #: Whether they are durations, such as the time since a start, and have no calendar.
    are_durations: bool = False

    def take(self, rows: Index) -> "Dates":
        utc = None if self.utc is None else self.utc[rows]
        return replace(self, local=self.local[rows], utc=utc)

    @property
    def instants(self) -> Array:
        """The dates in UTC where that is known, and otherwise by the local clock."""
        utc = self.local if self.utc is None else self.utc
        return np.where(np.isnat(utc), self.local, utc)

    @property
    def are_in_order(self) -> bool:
        instants = self.instants[~np.isnat(self.local)]
        return bool((instants[1:] >= instants[:-1]).all())

    def usual_offset(self, rows: Index = slice(None)) -> float | None:
        """Return the hours that the clock of those rows is ahead of UTC, if that is
        known.
        """
        if self.utc is None:
            return None
        hours = (self.local[rows] - self.utc[rows]) / _HOUR
        return None if np.isnan(hours).any() else float(np.median(hours))

    def on_clock(self, zone: str | None, offset: float | None) -> "Dates":
        """Return the same instants by another table's clock, which has this zone, or
        else this ``usual_offset``. Two offsets an hour apart may be the summer and the
        winter of one place, and stay; unless one of them is UTC.
        """
        own = self.usual_offset()
        if self.utc is None or own is None or offset is None:
            return self
        if zone is None and not (own and offset and abs(own - offset) <= 1):
            local = self.utc + np.timedelta64(round(60 * offset), "m")
            return replace(self, local=local, zone=None)
        if zone is None or zone == self.zone:
            return self
        # Clocks change on the quarter of an hour.
        quarters, positions = np.unique(self.utc.astype("M8[15m]"), return_inverse=True)
        clock = ZoneInfo(zone)
        starts = (start.replace(tzinfo=clock) for start in quarters.tolist())
        offsets = np.array([clock.fromutc(t).utcoffset() for t in starts], "m8[us]")
        return replace(self, local=self.utc + offsets[positions], zone=zone)

    def at(self, row: int) -> datetime.datetime:
        """Return that row's date, with its zone or offset if it has one."""
        date: datetime.datetime = self.local[row].item()
        if self.utc is not None and not np.isnat(self.utc[row]):
            offset = (self.local[row] - self.utc[row]).item()
            date = date.replace(tzinfo=datetime.timezone(offset))
        return date.astimezone(ZoneInfo(self.zone)) if self.zone else date


def find_dates(table: Table) -> Dates | None:
    """Return the dates in the index, or else in a frame's only column of dates, unless
    that is all of the frame.
    """
    found = list(_in_columns(table)) if table.n_columns > 1 else []
    if dates := _in_index(table):
        # A column that repeats the index is the time too, and no data.
        copies = (d.position for d in found if np.array_equal(d.local, dates.local))
        return replace(dates, position=next(copies, None))
    return found[0] if len(found) == 1 else None


def later_dates(table: Table, name: Any = None) -> Dates | None:
    """Return the dates of a batch or a stream, which may have extra columns.

    The column of that name comes first, then what ``find_dates`` finds, and then the
    first column of dates that is in order.
    """
    j = table.columns.index(name) if name in table.columns else None
    named = None if j is None else _parsed(table.column(j), j)
    ordered = (dates for dates in _in_columns(table) if dates.are_in_order)
    return named or find_dates(table) or next(ordered, None)


def one_date(value: Any) -> Dates | None:
    """Return the date that a parameter gives, in any form that a column may hold. A
    year alone stands for its first day.
    """
    value = getattr(value, "start_time", value)  # That of a pandas period.
    value = f"{value}-01" if re.fullmatch(r"\d{4}", str(value)) else value
    return _parsed(Table([[value]], "a date", min_rows=1).column(0), None)


def index_levels(table: Table) -> Table:
    """Return the index of a pandas table, with a column for each level."""
    numbered = table.index.set_names(range(table.index.nlevels))  # Names may repeat.
    frame = numbered.to_frame(index=False).infer_objects()
    levels = Table(frame, f"the index of {table.name}", min_rows=1)
    levels.columns = list(table.index.names)
    return levels


def _in_index(table: Table) -> Dates | None:
    """Return the dates in the first level of the index that holds dates or durations,
    or else the years of a panel.
    Text that only looks like dates is refused, since its rows might be in any order.
    """
    if table.index is None or table.index.dtype.kind in "biuf":
        return None
    levels = index_levels(table)
    for j in levels.maybe_not_numbers():
        column = levels.column(j)._replace(categorical=False)
        if dates := _parsed(column, None):
            return replace(dates, level=j)
        if contents(column) == "durations":
            since = np.datetime64(0, "us") + as_array(column)
            return Dates(since, level=j, are_durations=True)
        texts = list(map(str, column.entries[:: levels.n_rows // 50 + 1]))
        if texts and all(DATE_IN_TEXT.fullmatch(text.lower()) for text in texts):
            raise ValueError(
                f"The index of {table.name} looks like dates ({texts[0]!r}, ...), "
                f"which cannot be read. {_HOW_TO_DATE}"
            )
    years = years_in(levels)
    return years and replace(years, position=None, level=years.position)


def years_in(table: Table) -> Dates | None:
    """Return the dates that a column of whole numbers named "year" gives beside others,
    as in (firm, year). In (year, month) it is only a part of the date.
    """
    names = [str(name).lower() for name in table.columns]
    if len(names) < 2 or CALENDAR_NAMES.intersection(names) != {"year"}:
        return None
    years = as_array(table.column(j := names.index("year")))
    if years.dtype.kind not in "iu" or not 0 < years.min() <= years.max() < 10_000:
        return None
    starts = (years.astype(np.int64) - 1970).astype("M8[Y]")
    return Dates(starts.astype("M8[us]"), position=j)


def _in_columns(table: Table) -> Iterator[Dates]:
    """Yield the dates in each column of a frame that holds some."""
    is_frame = table.library or isinstance(table.columns, list)
    for j in table.maybe_not_numbers() if is_frame else ():
        if dates := _parsed(table.column(j), j):
            yield dates


def _parsed(column: Column, position: int | None) -> Dates | None:
    """Return the dates of a column, if it holds only dates, or text that spells them
    with the year first. A categorical is labels, whatever it spells.
    """
    held = "" if column.categorical else contents(column) or ""
    if not held.startswith(("text", "dates")):
        return None
    local, utc = np.full((2, len(column.missing)), "NaT", "M8[us]")
    read = _clocks_in_text if held == "text" else clocks
    try:
        local[~column.missing], in_utc = read(column)
    except (AttributeError, TypeError, ValueError):  # Not all of it is dates.
        return None
    if in_utc is None:
        return Dates(local, position=position)
    utc[~column.missing], zone = in_utc, None
    with suppress(AttributeError, KeyError, OSError, ValueError):  # It has no name.
        zone = ZoneInfo(column.zoned.dtype.time_zone).key
    return Dates(local, utc, zone, position)


def _clocks_in_text(column: Column) -> tuple[Array, Array | None]:
    """Return the local and UTC dates, as ``clocks`` does, of text in ISO 8601, which
    may have slashes. NumPy parses the dates. It would turn an offset into UTC and
    forget it, so that is split off.
    """
    found = _ISO.findall("\n".join(column.entries.tolist()).replace("/", "-"))
    if len(found) != len(column.values):
        raise ValueError("Not all of the text is dates.")
    local, offsets = np.array([date for date, _ in found], "M8[us]"), dict[str, Any]()
    for zone in {zone for _, zone in found if zone}:
        digits = (zone.strip("ZUTC").replace(":", "") or "+").ljust(5, "0")
        offsets[zone] = datetime.datetime.strptime(digits, "%z").utcoffset()
    if not offsets:
        return local, None
    return local, local - np.array([offsets.get(zone) for _, zone in found], "m8[us]")


def require_dates(dates: Dates | None, need: str) -> Dates:
    """Return the dates, if every row has one. ``need`` names what asks for them."""
    start = f"{need} needs the date of every row"
    if dates is None or dates.are_durations:
        raise ValueError(f"{start}, and X has no one source of dates. {_HOW_TO_DATE}")
    if (is_missing := np.isnat(dates.local)).any():
        raise ValueError(
            f"{start}, but X lacks {is_missing.sum():,}, first at row "
            f"{is_missing.argmax()}. Drop those rows."
        )
    return dates


def check_clocks(offsets: Sequence[float | None], whose: str) -> None:
    """Warn if only some of these values of ``usual_offset`` are known."""
    if None in offsets and any(offset is not None for offset in offsets):
        names = ["no zone" if h is None else f"UTC{h:+g}" for h in offsets]
        warn(
            f"{whose} have unlike clocks: {', '.join(dict.fromkeys(names))}. Each is "
            "read by the clock that it shows. If they are of one place, the season is "
            "misplaced: give them all its time zone.",
            KernelTestWarning,
        )


def date_in_words(date: np.datetime64) -> str:
    return str(np.datetime_as_string(date, unit="auto")).replace("T", " ")


def common_ticks(dated: Sequence[Dates]) -> tuple[list[Array], str]:
    """Return each set of dates as whole numbers of one unit, and that unit: "M", "D" or
    "us".

    It is months, or else days, if no two dates of a set are nearer than about one of
    those, whichever day of the month or hour of the day they name. Those follow the
    local clock. Shorter steps follow the time that passes, if all the sets know it.
    """
    distinct = [np.unique(dates.local) for dates in dated]
    for unit, hours in ("M", 26 * 24), ("D", 23):
        are_apart = all((np.diff(own) >= hours * _HOUR).all() for own in distinct)
        are_unlike = (np.diff(own.astype(f"M8[{unit}]")).all() for own in distinct)
        if are_apart and all(are_unlike):
            return [d.local.astype(f"M8[{unit}]").view("i8") for d in dated], unit
    in_utc = all(dates.utc is not None for dates in dated)
    return [(d.instants if in_utc else d.local).view("i8") for d in dated], "us"


def places_in_time(dates: Dates) -> tuple[Array, str] | None:
    """Return how many steps each date lies after the first, and the name of a step,
    which is "row" if it has none. Return None if the dates are uneven, as those of
    events are.

    Weekdays and hours that never occur, as in business days, are no steps: the dates
    are also counted in a calendar without those, and the shorter count wins.
    """
    (ticks,), unit = common_ticks([dates])
    ticks, firsts, inverse = np.unique(ticks, return_index=True, return_inverse=True)
    grids = list(_on_grid(ticks, unit))
    has_holes = not grids or grids[0][0][-1] >= len(ticks)
    if has_holes and unit != "M" and not dates.are_durations:
        times = dates.local[firsts].astype(f"M8[{unit}]")
        days = times.astype("M8[D]")
        slots, slot = np.unique(times - days, return_inverse=True)
        if 2 * len(slots) <= len(times):  # The times of day recur.
            week = np.isin(range(7), cycles_passed("day", days) % 7).tolist()
            working_days = np.busday_count(days.min(), days, week)
            grids += _on_grid(working_days * len(slots) + slot, "")
    if not grids:
        return None
    places, step = min(grids, key=lambda grid: grid[0][-1])
    return places[inverse], step


def _on_grid(ticks: Array, unit: str) -> Iterator[tuple[Array, str]]:
    """Yield the places of rising ticks on an even grid, and the name of its step; or
    nothing, unless nearly all their distances are whole steps.
    """
    distances = np.diff(ticks)
    if len(distances) and distances.min() > 0:
        # The lowest tenth are single steps even if most of the dates are absent.
        short = distances[distances < 1.5 * order_statistic(distances, 0.1)]
        step = int(order_statistic(short, 0.5))
        counts = np.maximum(np.rint(distances / step), 1).astype(np.int64)
        if np.mean(np.abs(distances / step - counts) >= 0.2) < UNEVEN_STEPS:
            yield np.append(0, counts.cumsum()), _STEP_NAMES.get((unit, step), "row")


def read_season(season: Any) -> list[str | float]:
    """Return the names and periods that ``season`` lists; "auto" is one of the
    names.
    """

    def is_allowed(item: Any) -> bool:
        if isinstance(item, Real):
            return 2 <= float(item) < np.inf
        return isinstance(item, str) and item in ("auto", *CYCLES)

    allowed = "'auto', None, 'day', 'week', 'month', 'year', a period of 2 rows or more"
    items = _listed(season, is_allowed, allowed)
    return [item if isinstance(item, str) else float(item) for item in items]


def read_cycles(season: Any) -> list[str]:
    """Return the calendar's cycles that ``season`` lists, the shortest first. Unlike
    ``read_season``, it takes neither periods nor "auto".
    """
    allowed = "None, 'day', 'week', 'month' or 'year', which the rows' dates give"
    items = _listed(season, lambda x: isinstance(x, str) and x in CYCLES, allowed)
    return [name for name in CYCLES if name in items]


def _listed(season: Any, is_allowed: Callable[[Any], bool], allowed: str) -> list:
    """Return the parameter ``season`` as a list, of which each item must be allowed."""
    items = [] if season is None else listed(season)
    for item in itertools.filterfalse(is_allowed, items):
        kind = ValueError if isinstance(item, str | Real) else TypeError
        raise kind(f"season must be {allowed}, or a list of those; got {season!r}.")
    return items


def season_in_words(names: Sequence[str]) -> str:
    """Return the parameter as the user would pass it, such as "season='week'"."""
    return f"season={names[0] if len(names) == 1 else list(names)!r}"


def cycles_passed(
    name: str, dates: Array, *, by_month: bool = False, by_weekday: bool = False
) -> Array:
    """Return how many cycles have passed at each date, by the local clock. Months
    differ in length, so monthly dates would not recur exactly unless they count
    ``by_month``.

    A month has 31 points, one for each day, and its last day is always the last of
    them. ``by_weekday``, its first and last days are those from Monday to Friday.
    """
    if by_month:
        return dates.astype("M8[M]").astype(int) / (1 if name == "month" else 12)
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
    """Return whether dates are a month or more apart, from the days between them."""
    return bool(len(steps) and np.median(steps) >= 28)


def are_weekdays(dates: Array) -> bool:
    """Return whether they are business days: on each of Monday to Friday, and no
    other.
    """
    return np.unique(cycles_passed("day", dates) // 1 % 7).tolist() == [0, 1, 2, 3, 4]


def by_other_clocks(dates: Array) -> Iterator[Array]:
    """Yield the dates with each summer time that starts or ends among them: put on, as
    for office hours that are stored in UTC; and taken off, as for sunlight in local
    time.
    """
    days, positions = np.unique(dates.astype("M8[D]"), return_inverse=True)
    noons = (days + np.timedelta64(12, "h")).tolist()
    for zone in _SUMMER_TIMES:
        # A system may lack the zones, and Python's dates end at the year 9999.
        with suppress(KeyError, TypeError):
            ahead = np.array(list(map(ZoneInfo(zone).dst, noons)), "m8[s]")[positions]
            if np.ptp(ahead):
                yield from (dates + ahead, dates - ahead)
