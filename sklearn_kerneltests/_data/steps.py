"""The even steps that dates take, so that absent ones can become gaps."""

import numpy as np

from .._utils.arrays import Array, order_statistic
from .dates import Dates

#: Dates take even steps if over this share of their distances are whole steps. Absent
#: ones become gaps, unless they are so many for each row that hardly any has a past.
EVEN_STEPS, ABSENT_DATES_A_ROW = 0.95, 4

_HOUR = np.timedelta64(1, "h")
# Steps that have a name, by their unit in NumPy's calendar and how many of it.
_NAMES = {
    ("M", 12): "year",
    ("M", 3): "quarter",
    ("M", 1): "month",
    ("D", 7): "week",
    ("D", 1): "day",
    ("us", 3600 * 10**6): "hour",
    ("us", 60 * 10**6): "minute",
    ("us", 10**6): "second",
}


def coarsest_unit(dates: Dates) -> str:
    """The unit "M", "D" or "us": months or days if no two dates are nearer than about
    one of those, whichever day of the month or hour of the day they name.
    """
    distinct = np.unique(dates.local)
    for unit, hours in ("M", 26 * 24), ("D", 23):
        are_apart = (np.diff(distinct) >= hours * _HOUR).all()
        if are_apart and np.diff(distinct.astype(f"M8[{unit}]")).all():
            return unit
    return "us"


def ticks_of(dates: Dates, unit: str) -> Array:
    """Each date as a count of that unit. Days follow the local clock, and shorter steps
    the time that passes.
    """
    clock = dates.instants if unit == "us" else dates.local
    return clock.astype(f"M8[{unit}]").astype(np.int64)


def places_in_time(dates: Dates) -> tuple[Array, str] | None:
    """For each date, how many steps it lies after the first; and the name of a step,
    which is "row" if it has none. None if the dates are uneven, as those of events are.

    Weekdays and hours that never occur, as in business days, are no steps.
    """
    unit = coarsest_unit(dates)
    ticks, inverse = np.unique(ticks_of(dates, unit), return_inverse=True)
    found = [(_on_grid(ticks), unit)]
    has_holes = found[0][0] is None or found[0][0][0][-1] >= len(ticks)
    if has_holes and unit != "M" and not dates.are_durations:
        local = np.empty(len(ticks), f"M8[{unit}]")
        local[inverse] = dates.local
        found.append((_on_grid(_working_steps(local)), ""))
    grids = [(*grid, name) for grid, name in found if grid is not None]
    if not grids:
        return None
    places, step, name = min(grids, key=lambda grid: grid[0][-1])
    return places[inverse], _NAMES.get((name, step), "row")


def _on_grid(ticks: Array) -> tuple[Array, int] | None:
    """For rising ticks: their places, and the ticks in a step. None unless nearly all
    their distances are whole steps.
    """
    distances = np.diff(ticks)
    if not len(distances) or distances.min() <= 0:
        return None
    # The lowest tenth are single steps even if most of the dates are absent.
    short = distances[distances < 1.5 * order_statistic(distances, 0.1)]
    step = int(order_statistic(short, 0.5))
    counts = np.maximum(np.rint(distances / step), 1)
    is_even = np.mean(np.abs(distances / step - counts) < 0.2) > EVEN_STEPS
    return (np.append(0, counts.cumsum()).astype(np.int64), step) if is_even else None


def _working_steps(times: Array) -> Array:
    """Positions in a calendar of only the weekdays and times of day that occur."""
    days = times.astype("M8[D]")
    slots, slot = np.unique(times - days, return_inverse=True)
    weekdays = np.bincount((days.astype("i8") + 3) % 7, minlength=7)  # From Monday.
    if 2 * len(slots) > len(times):  # The times of day do not recur.
        return np.zeros(0, dtype=int)
    is_working = (weekdays > 0).tolist()
    return np.busday_count(days.min(), days, weekmask=is_working) * len(slots) + slot
