"""What pandas indexes say of the time of each row."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from .._utils.arrays import Array
from .layout import Layout, rows_of_units

_TIME_INDEXES = ("DatetimeIndex", "PeriodIndex", "TimedeltaIndex")
# Steps that have a name: their unit in NumPy's calendar, and how many of it.
_STEPS = {
    "year": ("M", 12),
    "quarter": ("M", 3),
    "month": ("M", 1),
    "week": ("h", 7 * 24),
    "day": ("h", 24),
    "hour": ("s", 3600),
    "minute": ("s", 60),
    "second": ("ms", 1000),
}


def is_time_index(index: Any) -> bool:
    return type(index).__name__ in _TIME_INDEXES


def time_indexes(layout: Layout) -> Iterator[tuple[str, Any]]:
    """The time index of each input that has one, alone or as a level of its index."""
    for name, index in layout.indexes.items():
        levels = (index.get_level_values(k) for k in range(index.nlevels))
        times = next(filter(is_time_index, levels), None)
        if times is not None:
            yield name, times


def series_indexes(layout: Layout) -> Iterator[tuple[str, Any]]:
    """The index of each separate series, with the name of the input that has it."""
    for name, index in layout.indexes.items():
        if layout.order is None:
            yield name, index
        elif index.nlevels > 1 or is_time_index(index):
            for rows in layout.segments:
                yield name, index[layout.order[rows]]


def as_times(index: Any) -> Array:
    """A time index as NumPy's dates or durations, by the local clock."""
    if hasattr(index, "to_timestamp"):
        index = index.to_timestamp()
    if getattr(index, "tz", None) is not None:
        index = index.tz_localize(None)
    return np.asarray(index)


def as_instants(index: Any) -> Array:
    """The same in UTC, where a clock change neither repeats nor skips an hour."""
    is_zoned = getattr(index, "tz", None) is not None
    return as_times(index.tz_convert(None) if is_zoned else index)


def step_name(layout: Layout) -> str:
    """The time from each row to the next, such as "month"; or "row" if it has none."""
    index = next((times for _, times in time_indexes(layout)), None)
    if index is None or index.hasnans:
        return "row"
    units, series = layout.indexed_units, [np.arange(len(index))]
    if units is not None and len(units) == len(index):
        series = rows_of_units(units)
    # Hours are even in UTC, and days by the local clock.
    clocks = as_instants(index), as_times(index)
    for (name, (unit, count)), times in product(_STEPS.items(), clocks):
        calendar = f"{times.dtype.kind}8[{unit}]"
        steps = (np.diff(times[rows].astype(calendar)).astype(int) for rows in series)
        if len(series) < len(times) and all((gaps == count).all() for gaps in steps):
            return name
    return "row"


def index_dates(layout: Layout) -> Array | None:
    """The date of every row by the local clock, if an index has them."""
    for _, index in time_indexes(layout):
        if (dates := as_times(index)).dtype.kind == "M" and not index.hasnans:
            return dates
    return None


def first_dates(layout: Layout) -> dict[str, str]:
    """The date of the first row of each input that has dates."""
    firsts = {name: as_times(index[:1])[0] for name, index in time_indexes(layout)}
    return {name: date_in_words(t) for name, t in firsts.items() if t.dtype.kind == "M"}


def date_in_words(date: np.datetime64) -> str:
    return str(np.datetime_as_string(date, unit="auto")).replace("T", " ")
