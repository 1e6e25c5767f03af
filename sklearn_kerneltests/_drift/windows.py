"""The windows of a scan: so many rows each, or periods of the calendar."""

import datetime
import importlib
import re
from collections.abc import Callable, Iterator
from itertools import count
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from .._data.dates import Dates, require_dates
from .._data.time_index import date_in_words
from .._utils.arrays import Array
from .._utils.validation import check_integer

_DAY = datetime.timedelta(days=1)
# Beyond so many, there may be no more windows than rows.
_MOST_WINDOWS = 100_000
# Pandas knows these as periods, but from version 3 on not as offsets.
_PERIOD = re.compile(r"\d*[MQY](-[A-Z]{3})?")
_EXAMPLES = (
    "a number of rows, or a duration or a period such as '6h', '7D', 'W' or 'MS'"
)


class Windows(NamedTuple):
    #: Each has the rows from its start up to its stop, which may be none.
    starts: Array
    stops: Array
    #: If the rows have dates: each one's first by the local clock.
    opens: Array | None = None
    #: For periods of the calendar: the date at which each is over.
    closes: Array | None = None

    @property
    def slices(self) -> list[slice]:
        return list(map(slice, self.starts.tolist(), self.stops.tolist()))

    def cover(self, n_rows: int) -> Array:
        """Whether each row of the stream is in a window."""
        edges = np.bincount(self.starts, minlength=n_rows + 1)
        edges -= np.bincount(self.stops, minlength=n_rows + 1)
        return np.asarray(edges.cumsum()[:-1] > 0)

    def start_in_words(self, k: int) -> str:
        if self.closes is None or self.opens is None:
            return f"row {self.starts[k]}"
        return date_in_words(self.opens[k])


def are_counts(window: Any, step: Any) -> bool:
    """Whether the arguments of ``scan`` count rows."""
    is_count = [
        isinstance(size, Number | None) and not isinstance(size, np.timedelta64)
        for size in (window, window if step is None else step)
    ]
    if is_count[0] != is_count[1]:
        raise TypeError(
            "window and step must both count rows, or both be durations or periods; "
            f"got window={window!r} and step={step!r}."
        )
    return is_count[0]


def windows_of_rows(
    n_rows: int, window: Any, step: Any, dates: Dates | None
) -> Windows:
    window = check_integer(window, "window", 1)
    step = window if step is None else check_integer(step, "step, if not None,", 1)
    if window > n_rows:
        raise ValueError(
            f"window={window} is longer than the stream of {n_rows} rows. "
            "Pass a shorter window, or call test on all the rows."
        )
    starts = np.arange(0, n_rows - window + 1, step)
    opens = dates.local[starts] if dates and dates.are_in_order else None
    return Windows(starts, starts + window, opens)


def calendar_windows(window: Any, step: Any, dates: Dates | None) -> Windows:
    """As pandas resamples: from the midnight before the first row, or from the start of
    its period. The last window holds the last row, and so may not be full.

    Whole days follow the local clock, and shorter durations the time that passes.
    """
    dates = require_dates(dates, f"window={window!r}")
    if not dates.are_in_order:
        raise ValueError(
            f"window={window!r} needs the rows in time order, and their dates are not. "
            "Sort the rows by date."
        )
    length = _period(window, "window")
    stride = length if step is None else _period(step, "step")
    clock = dates.local if length.is_in_days and stride.is_in_days else dates.instants
    times = np.maximum.accumulate(clock)
    first = dates.local[0].item()
    midnight = first.replace(hour=0, minute=0, second=0, microsecond=0)
    origin = stride.start(midnight) if stride.is_anchored else length.start(midnight)
    origin += (clock[0] - dates.local[0]).item()
    if not stride.is_in_days:  # Those that are over before the first row are of no use.
        origin += (times[0].item() - origin) // stride.offset * stride.offset
    edges = _edges(origin, length, stride, times[-1].item(), len(times))
    opens, closes = np.array(list(edges), "M8[us]").T
    starts, stops = np.asarray(times.searchsorted([opens, closes]))
    nearest = np.minimum([starts, stops], len(times) - 1)
    offsets = dates.local[nearest] - clock[nearest]
    return Windows(starts, stops, opens + offsets[0], closes + offsets[1])


class _Period(NamedTuple):
    #: A ``timedelta``, or pandas' offset.
    offset: Any
    #: Pandas names some periods by their last day, and those open a day later.
    lag: datetime.timedelta = datetime.timedelta(0)

    @property
    def is_anchored(self) -> bool:
        return not isinstance(self.offset, datetime.timedelta)

    @property
    def is_in_days(self) -> bool:
        return self.is_anchored or not self.offset % _DAY

    def start(self, midnight: datetime.datetime) -> Any:
        """Of the period that holds this day."""
        if not self.is_anchored:
            return midnight
        return self.offset.rollback(midnight - self.lag) + self.lag

    def after(self, date: Any, times: int = 1) -> Any:
        return date - self.lag + times * self.offset + self.lag if times else date


def _period(size: Any, name: str) -> _Period:
    if isinstance(size, np.timedelta64) and np.datetime_data(size)[0] not in "MY":
        size = size.astype("m8[us]").item()
    period = (
        _Period(size)
        if isinstance(size, datetime.timedelta)
        else _from_pandas(size, name)
    )
    date = datetime.datetime(2000, 1, 1)
    if period.after(date, 2) < date + datetime.timedelta(microseconds=2):
        raise ValueError(
            f"{name} must be {_EXAMPLES}, of a microsecond or longer; got {size!r}."
        )
    return period


def _from_pandas(size: Any, name: str) -> _Period:
    try:
        pandas = importlib.import_module("pandas")
    except ImportError:
        raise ImportError(
            f"{name}={size!r} is read by pandas. Install it, or pass a "
            "datetime.timedelta."
        ) from None
    to_offset = pandas.tseries.frequencies.to_offset
    readers: list[Callable[[Any], Any]] = [to_offset]
    if isinstance(size, str):
        readers.append(lambda text: to_offset(pandas.Timedelta(text)))  # "2 days".
        if _PERIOD.fullmatch(size):
            readers = [lambda text: pandas.PeriodDtype(text).freq]
    for read in readers:
        try:
            offset = read(size)
        except (TypeError, ValueError):
            continue
        if isinstance(offset, pandas.offsets.Day):
            return _Period(offset.n * _DAY)
        if isinstance(offset, pandas.offsets.Tick):
            return _Period(pandas.Timedelta(offset).to_pytimedelta())
        is_week = isinstance(offset, pandas.offsets.Week) and offset.weekday is not None
        return _Period(
            offset, _DAY * (is_week or type(offset).__name__.endswith("End"))
        )
    raise (ValueError if isinstance(size, str) else TypeError)(
        f"{name} must be {_EXAMPLES}; got {size!r}."
    )


def _edges(
    origin: Any, length: _Period, stride: _Period, last: datetime.datetime, n_rows: int
) -> Iterator[tuple[Any, Any]]:
    for k in count():
        opens = stride.after(origin, k)
        if opens > last:
            return
        if k >= max(_MOST_WINDOWS, n_rows):
            raise ValueError(
                f"There would be over {k:,} windows for {n_rows:,} rows, most of them "
                "empty. Pass a longer window and step, and look for stray dates."
            )
        closes = length.after(opens)
        yield opens, closes
        if closes > last:
            return
