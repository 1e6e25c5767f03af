"""What the checks of pandas indexes share."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._inputs import Layout
from .._runtime import Array

_TIME_INDEXES = ("DatetimeIndex", "PeriodIndex", "TimedeltaIndex")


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
