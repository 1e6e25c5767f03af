"""What pandas indexes say of the time of each row."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._runtime import Array
from ._data import Layout
from ._units import rows_of_units

_TIME_INDEXES = ("DatetimeIndex", "PeriodIndex", "TimedeltaIndex")
_DAY = 24 * 3600
# The shortest and the longest step of each name, in seconds.
_STEPS = {
    "second": (1, 1),
    "minute": (60, 60),
    "hour": (3600, 3600),
    "day": (_DAY, _DAY),
    "week": (7 * _DAY, 7 * _DAY),
    "month": (28 * _DAY, 31 * _DAY),
    "quarter": (89 * _DAY, 92 * _DAY),
    "year": (365 * _DAY, 366 * _DAY),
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


def step_name(layout: Layout) -> str:
    """The time from each row to the next, such as "month"; or "row" if it has none."""
    index = next((own for _, own in time_indexes(layout)), None)
    if index is None or index.hasnans:
        return "row"
    times, units = as_times(index), layout.indexed_units
    if units is not None and len(units) == len(times):
        steps = np.concatenate([np.diff(times[rows]) for rows in rows_of_units(units)])
    else:
        steps = np.diff(times)
    seconds = steps / np.timedelta64(1, "s")
    for name, (shortest, longest) in _STEPS.items():
        if len(seconds) and shortest <= seconds.min() <= seconds.max() <= longest:
            return name
    return "row"
