"""The date of each row of a table, from its index or from a column."""

import datetime
import re
import zoneinfo
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._utils.arrays import Array, Index
from .._utils.validation import warn
from ..exceptions import KernelTestWarning
from .columns import Column, as_objects, contents, without_zones
from .labels import DATE_IN_TEXT
from .table import Table

# The year comes first, so that no day can be taken for a month.
_DATE = re.compile(r"\d{4}[-/]\d\d([-/]\d\d([T ]\d\d:\d\d[-+:. \dZUTC]*)?)?")
_OFFSET = re.compile(r"(?<=:\d\d)(\.\d+)? ?(Z|UTC|([-+])(\d\d):?(\d\d)?)$")
# Dates with no zone go back by less than this when the clocks do, once a year.
_CLOCK_CHANGE = np.timedelta64(1, "h")

HOW_TO_DATE = (
    "Make the dates the index, or the frame's only column of dates, and not "
    "categorical. Text must have the year first, as in '2024-03-31 14:30'; convert "
    "other text with pandas.to_datetime."
)


@dataclass(frozen=True, eq=False)
class Dates:
    """In microseconds, with NaT where a row has none."""

    #: By the clock on the wall; and in UTC, if they have a zone or an offset.
    local: Array
    utc: Array | None = None
    #: The name of their zone, if it has one.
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
        """In which no clock change repeats or skips an hour, if that can be known."""
        return self.local if self.utc is None else self.utc

    @property
    def are_in_order(self) -> bool:
        instants = self.instants[~np.isnat(self.local)]
        if not (n_back := np.count_nonzero(instants[1:] < instants[:-1])):
            return True
        n_years = np.ptp(instants) / np.timedelta64(365, "D")
        is_near = np.maximum.accumulate(instants) - instants < _CLOCK_CHANGE
        return bool(self.utc is None and n_back <= 1 + n_years and is_near.all())

    def on_clock(self, zone: str | None, offset: float | None) -> "Dates":
        """The same instants by another table's clock, which has this zone, or else this
        ``usual_offset``. Two offsets an hour apart may be the summer and the winter of
        one place, and stay; unless one of them is UTC.
        """
        own = self.usual_offset()
        if self.utc is None or own is None or offset is None:
            return self
        if zone is not None:
            return self if zone == self.zone else self.in_zone(zone)
        if own == offset or (own and offset and abs(own - offset) <= 1):
            return self
        local = self.utc + np.timedelta64(round(60 * offset), "m")
        return replace(self, local=local, zone=None)

    def in_zone(self, zone: str | None) -> "Dates":
        """The same instants by the clock of that zone, if both are known."""
        if self.utc is None or zone is None or zone == self.zone:
            return self
        # Clocks change on the quarter of an hour.
        quarters, positions = np.unique(self.utc.astype("M8[15m]"), return_inverse=True)
        clock, utc = zoneinfo.ZoneInfo(zone), datetime.timezone.utc
        offsets = [
            start.replace(tzinfo=utc).astimezone(clock).utcoffset()
            for start in quarters.astype("M8[us]").tolist()
        ]
        local = self.utc + np.array(offsets, "m8[us]")[positions]
        return replace(self, local=local, zone=zone)

    def usual_offset(self, rows: Index = slice(None)) -> float | None:
        """The hours that the clock of those rows is ahead of UTC, if that is known."""
        if self.utc is None:
            return None
        hours = (self.local[rows] - self.utc[rows]) / _CLOCK_CHANGE
        return None if np.isnan(hours).any() else float(np.median(hours))

    def at(self, row: int) -> datetime.datetime:
        """That row's date, with its zone or offset if it has one."""
        local: datetime.datetime = self.local[row].item()
        if self.utc is None:
            return local
        offset = (self.local[row] - self.utc[row]).item()
        date = local.replace(tzinfo=datetime.timezone(offset))
        return date.astimezone(zoneinfo.ZoneInfo(self.zone)) if self.zone else date


def find_dates(table: Table) -> Dates | None:
    """Those of the index, or else of a frame's only column of dates, unless that is all
    of it.
    """
    found = list(_of_columns(table)) if table.n_columns > 1 else []
    if dates := _of_index(table):
        # A column that repeats the index is the time too, and no data.
        copies = (d.position for d in found if np.array_equal(d.local, dates.local))
        return replace(dates, position=next(copies, None))
    return found[0] if len(found) == 1 else None


def later_dates(table: Table, name: Any = None) -> Dates | None:
    """The same for a batch or a stream, which may have few rows and extra columns:
    the column of that name comes first, and of several the first that is in order.
    """
    is_named = name is not None and name in table.columns
    j = list(table.columns).index(name) if is_named else 0
    dates = _of_column(table, j, table.column(j)) if is_named else None
    if dates := dates or _of_index(table):
        return dates
    found = list(_of_columns(table))
    ordered = [dates for dates in found if dates.are_in_order or len(found) == 1]
    return ordered[0] if ordered else None


def require_dates(dates: Dates | None, need: str) -> Dates:
    """``need`` names what asks for them."""
    if dates is None or dates.are_durations:
        raise ValueError(
            f"{need} needs the date of every row, and X has no one source of "
            f"dates. {HOW_TO_DATE}"
        )
    if (is_missing := np.isnat(dates.local)).any():
        raise ValueError(
            f"{need} needs the date of every row, but X lacks {is_missing.sum():,}"
            f", first at row {is_missing.argmax()}. Drop those rows."
        )
    return dates


def check_clocks(offsets: Sequence[float | None], whose: str) -> None:
    """Warn if only some of these ``usual_offset`` are known."""
    if None in offsets and any(offset is not None for offset in offsets):
        clocks = ["no zone" if h is None else f"UTC{h:+g}" for h in offsets]
        warn(
            f"{whose} have unlike clocks: {', '.join(dict.fromkeys(clocks))}. Each is "
            "read by the clock that it shows. If they are of one place, the season is "
            "misplaced: give them all its time zone.",
            KernelTestWarning,
        )


def date_in_words(date: np.datetime64) -> str:
    return str(np.datetime_as_string(date, unit="auto")).replace("T", " ")


def index_levels(table: Table) -> Table:
    """The index of a pandas table, with a column for each level."""
    numbered = table.index.set_names(range(table.index.nlevels))  # Names may repeat.
    levels = numbered.to_frame(index=False).infer_objects()
    levels.columns = table.index.names
    return Table(levels, f"the index of {table.name}", min_rows=1)


def _of_index(table: Table) -> Dates | None:
    if table.index is None or table.index.dtype.kind in "biuf":
        return None
    levels = index_levels(table)
    for j in range(levels.n_columns):
        column = levels.column(j)._replace(categorical=False)
        if dates := _of_column(levels, j, column):
            return replace(dates, position=None, level=j)
        if contents(column) == "durations":
            since = np.datetime64(0, "us") + as_objects(column).astype("m8[us]")
            return Dates(since, level=j, are_durations=True)
        texts = as_objects(column)[:: levels.n_rows // 50 + 1].tolist()
        if all(isinstance(t, str) and DATE_IN_TEXT.fullmatch(t) for t in texts):
            raise ValueError(
                f"The index of {table.name} looks like dates ({texts[0]!r}, ...), "
                f"which cannot be read. {HOW_TO_DATE}"
            )
    return None


def _of_columns(table: Table) -> Iterator[Dates]:
    if table.library:
        for j in table.library.maybe_dates(table.container):
            if dates := _of_column(table, j, table.column(j)):
                yield dates


def _of_column(table: Table, j: int, column: Column) -> Dates | None:
    """From the table's column j. A categorical is labels, whatever it spells."""
    held = None if column.categorical else contents(column)
    try:
        if held == "text":
            clocks = _from_text(column.entries)
        elif held == "dates":
            clocks = _as_dates(column), None
        elif held == "dates with a time zone":
            clocks = _zoned(table, j, column)
        else:
            return None
    except (AttributeError, TypeError, ValueError):  # Only its first rows are dates.
        return None
    if clocks is None:
        return None
    local, utc = (_with_gaps(clock, column.missing) for clock in clocks)
    return Dates(local, utc, None if utc is None else _zone_name(table, j), j)


def _as_dates(column: Column) -> Array:
    return column.entries.astype("M8[us]")


def _zoned(table: Table, j: int, column: Column) -> tuple[Array, Array]:
    if (dates := column.entries).dtype == object:  # Each has an offset of its own.
        local = without_zones(dates)
        offsets = [date.utcoffset() for date in dates]
        return local, local - np.array(offsets, "m8[us]")
    assert table.library is not None
    local = table.library.local_dates(table.container, j).astype("M8[us]")
    return local[~np.isnat(local)], _as_dates(column)


def _from_text(texts: Array) -> tuple[Array, Array | None] | None:
    if not (isinstance(texts[0], str) and _DATE.fullmatch(texts[0])):
        return None
    items = [text.replace("/", "-") for text in texts.tolist()]
    matches = list(map(_OFFSET.search, items))
    if not any(matches):
        return np.array(items, "M8[us]"), None
    clocks, minutes = [], []
    for text, match in zip(items, matches):
        if match is None:
            raise ValueError("Only some of the dates have an offset.")
        _, _, sign, hours, rest = match.groups("0")
        clocks.append(text[: match.start(2)].rstrip())
        minutes.append((60 * int(hours) + int(rest)) * (-1 if sign == "-" else 1))
    local = np.array(clocks, "M8[us]")
    return local, local - np.array(minutes, "m8[m]")


def _with_gaps(dates: Any, missing: Array | None) -> Any:
    if dates is None or missing is None:
        return dates
    whole = np.full(len(missing), "NaT", "M8[us]")
    whole[~missing] = dates
    return whole


def _zone_name(table: Table, j: int) -> str | None:
    """One that the system's database of time zones knows."""
    assert table.library is not None
    kind = table.library.types(table.container)[j]
    kind = getattr(kind, "pyarrow_dtype", kind)
    name = str(getattr(kind, "tz", None) or getattr(kind, "time_zone", None))
    try:
        return zoneinfo.ZoneInfo(name).key
    except (KeyError, OSError, ValueError):
        return None
