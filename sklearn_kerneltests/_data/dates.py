"""The date of each row of a table, from its index or from a column."""

import datetime
import re
import zoneinfo
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._constants import tuning
from .._utils.arrays import Array, Index
from .._utils.validation import warn
from ..exceptions import KernelTestWarning
from .calendar import season_in_words
from .columns import Column, as_objects, contents, without_zones
from .table import Table, as_container
from .time_index import is_time_index

# The year comes first, so that no day can be taken for a month.
_DATE = re.compile(r"\d{4}[-/]\d\d([-/]\d\d([T ]\d\d:\d\d[-+:. \dZUTC]*)?)?")
_OFFSET = re.compile(r"(?<=:\d\d)(\.\d+)? ?(Z|UTC|([-+])(\d\d):?(\d\d)?)$")
# Dates with no zone go back by less than this when the clocks do.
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
    #: The position of their column. None is the index.
    position: int | None = None

    @property
    def instants(self) -> Array:
        """In which no clock change repeats or skips an hour, if that can be known."""
        return self.local if self.utc is None else self.utc

    @property
    def are_in_order(self) -> bool:
        instants = self.instants[~np.isnat(self.local)]
        allowed = _CLOCK_CHANGE if self.utc is None else np.timedelta64(1, "us")
        return bool((np.maximum.accumulate(instants) - instants < allowed).all())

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
    """Those of the index, or else of a frame's only column of dates."""
    if dates := _of_index(table):
        return dates
    found = list(_of_columns(table, tuning.MAX_CLASSES))
    return found[0] if len(found) == 1 else None


def later_dates(table: Table, name: Any = None) -> Dates | None:
    """The same for a batch or a stream, which may have few rows and extra columns:
    the column of that name comes first, and of several the first that is in order.
    """
    is_named = name is not None and name in table.columns
    dates = _of_column(table, list(table.columns).index(name), 0) if is_named else None
    if dates := dates or _of_index(table):
        return dates
    found = list(_of_columns(table, 0))
    ordered = [dates for dates in found if dates.are_in_order or len(found) == 1]
    return ordered[0] if ordered else None


def season_dates(table: Table, cycles: Sequence[str]) -> Dates:
    """Those that a fit with this season needs. Even a few are then no labels."""
    dates = find_dates(table) or later_dates(table)
    return require_dates(dates, season_in_words(cycles), table.name)


def require_dates(dates: Dates | None, need: str, name: str = "X") -> Dates:
    """``need`` names what asks for them."""
    if dates is None:
        raise ValueError(
            f"{need} needs the date of every row, and {name} has no one source of "
            f"dates. {HOW_TO_DATE}"
        )
    if (is_missing := np.isnat(dates.local)).any():
        raise ValueError(
            f"{need} needs the date of every row, but {name} lacks {is_missing.sum():,}"
            f", first at row {is_missing.argmax()}. Drop those rows."
        )
    return dates


def check_clocks(offsets: Sequence[float | None], whose: str) -> None:
    """Warn if these ``usual_offset`` differ by more than a clock change does."""
    known = [offset for offset in offsets if offset is not None]
    if known and (len(known) < len(offsets) or max(known) - min(known) > 1):
        clocks = ["no zone" if h is None else f"UTC{h:+g}" for h in offsets]
        warn(
            f"{whose} have unlike clocks: {', '.join(dict.fromkeys(clocks))}. Each is "
            "read by the clock that it shows. If they are of one place, the season is "
            "misplaced: convert them to its time zone.",
            KernelTestWarning,
        )


def other_columns(table: Table, dates: Dates | None) -> Table:
    """The table without the column that gave these dates, if one did."""
    if dates is None or dates.position is None:
        return table
    if table.n_columns == 1:
        raise ValueError(
            f"{table.name} holds only dates, which give the time of each row. Add the "
            "columns to test."
        )
    return table.take([j for j in range(table.n_columns) if j != dates.position])


def _of_index(table: Table) -> Dates | None:
    index = table.raw_index
    if index is None or index.dtype.kind in "biuf":
        return None
    levels = Table(as_container(index, table.name), "", allow_1d=True, min_rows=1)
    dates = next(_of_columns(levels, 0), None)
    if dates is None and is_time_index(table.index):  # Text that only pandas can read.
        converted = Table(table.index, "", allow_1d=True, min_rows=1)
        dates = _of_column(converted, 0, 0)
    return dates and replace(dates, position=None)


def _of_columns(table: Table, most_labels: int) -> Iterator[Dates]:
    if table.library:
        for j in table.library.maybe_dates(table.container):
            if dates := _of_column(table, j, most_labels):
                yield dates


def _of_column(table: Table, j: int, most_labels: int) -> Dates | None:
    """Text with up to ``most_labels`` distinct values is labels, whatever it spells."""
    column = table.column(j)
    held = None if column.categorical else contents(column)
    try:
        if held == "text":
            clocks = _from_text(column.values, most_labels)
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
    values = column.values if column.levels is None else as_objects(column)
    return values.astype("M8[us]")


def _zoned(table: Table, j: int, column: Column) -> tuple[Array, Array]:
    if column.values.dtype == object:  # Each may have an offset of its own.
        local = without_zones(column.values)
        offsets = [date.utcoffset() for date in column.values]
        return local, local - np.array(offsets, "m8[us]")
    assert table.library is not None
    local = table.library.local_dates(table.container, j).astype("M8[us]")
    return local[~np.isnat(local)], _as_dates(column)


def _from_text(texts: Array, most_labels: int) -> tuple[Array, Array | None] | None:
    if not (isinstance(texts[0], str) and _DATE.fullmatch(texts[0])):
        return None
    items = [text.replace("/", "-") for text in texts.tolist()]
    if len(set(items)) <= most_labels:
        return None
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
