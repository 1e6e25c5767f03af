"""Where rows lie in time: in the cycles of the calendar, and within their own units.

A ``Calendar`` is settled on some dates, and then gives harmonics at any others. A
``Clock`` belongs to the rows of a series. It gives their trends, their past, and the
seasons to try: those of its calendar, and periods in rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter
from scipy.stats import rankdata

from .._data.dates import (
    CYCLES,
    are_monthly,
    are_weekdays,
    by_other_clocks,
    cycles_passed,
    season_in_words,
)
from .._utils.arrays import Array, lazy, renumbered
from .least_squares import Season, Terms
from .persistence import LONGEST_PERIOD, likely_periods

# In prewhitening, the harmonics of a cycle that is no whole number of rows.
_UNEVEN_HARMONICS = 12
# Twice the log-likelihood that a clock with summer time must gain over the dates' own.
_SUMMER_TIME_PENALTY = 10.0
# Between uneven dates, a gap of so many mean gaps is no chance; and a gap in a cycle is
# at least this fraction of it.
_GAP_BY_CHANCE, _LEAST_GAP = 16, 1 / 12
# Cycles are counted in each of so many parts, and this share of the rows may be in
# parts that have too few.
_PARTS, _THIN_SHARE = 8, 0.1
# The length of the mean direction of times of day that vary by about 45 minutes.
_ONE_TIME = 0.98


@dataclass(frozen=True, eq=False)
class Cycle:
    """The day, the week, the month or the year, as some dates show it. The fields are
    plain values, as a fitted detector stores them.
    """

    name: str
    #: Whether the dates count in months, which differ in length.
    by_month: bool
    #: The k of each harmonic that the dates can tell apart, and a shorter cycle lacks.
    multiples: Array
    #: The fraction of it that passes from a typical date to the next.
    step: float
    #: The stretches in which no date fell, from 0 to 2 turns; shape (n_holes, 2).
    holes: Array
    #: If the rows are all at about one time of day: that fraction of it. Only their
    #: days then count, so that a late row is not at another point of the cycle.
    time_of_day: float | None = None
    #: Whether a month starts and ends on a business day.
    by_weekday: bool = False

    @staticmethod
    def of(name: str, dates: Array) -> "Cycle":
        """Return the named cycle, with the harmonics that these dates can resolve and
        the holes that they leave in it.

        Points of the cycle that lie 1 / m apart tell m / 2 harmonics apart.
        """
        days = np.diff(np.unique(cycles_passed("day", dates)))
        by_month = CYCLES[name] > 7 and are_monthly(days)
        time_of_day = None if name == "day" or by_month else _one_time_of_day(dates)
        by_weekday = name == "month" and are_weekdays(dates)
        bare = Cycle(name, by_month, days, 1.0, days, time_of_day, by_weekday)
        passed = np.unique(bare.passed(dates))
        points = np.unique((passed % 1).round(7) % 1)
        gaps = np.diff(points, append=points[0] + 1)
        step = float(np.median(np.diff(passed))) if len(passed) > 1 else 1.0
        # Dates are on a grid if their points recur. Otherwise gaps come by chance.
        spacing, widest = float(np.median(gaps)), 1.5 * float(np.median(gaps))
        if 1.5 * len(points) > len(passed) or name == "year":
            spacing = step if name == "year" else gaps.mean()
            widest = max(_GAP_BY_CHANCE / len(points), _LEAST_GAP, 1.5 * spacing)
        count = min(int(0.5 / spacing + 0.01), LONGEST_PERIOD // 2)
        starts, widths = points[gaps > widest], gaps[gaps > widest]
        margin = min(widest, 1.5 * step) / 2
        holes = np.column_stack([starts + margin, starts + widths - margin])
        return replace(bare, multiples=np.arange(1, count + 1), step=step, holes=holes)

    def passed(self, dates: Array) -> Array:
        """Return how many cycles have passed at each date."""
        if self.time_of_day is not None:  # Take the day on which that time is nearest.
            shift = np.timedelta64(round((0.5 - self.time_of_day) * 86_400), "s")
            dates = (dates + shift).astype("M8[D]").astype(dates.dtype)
        return cycles_passed(
            self.name, dates, by_month=self.by_month, by_weekday=self.by_weekday
        )

    def repeats_in(self, dates: Array) -> bool:
        """Tell whether nearly every date has one at about its point of another turn."""
        passed = self.passed(dates)
        parts = ((passed - passed.min()) * _PARTS + 1e-6).astype(int)
        n_cycles = np.bincount(np.unique(parts) % _PARTS, minlength=_PARTS)
        return bool(np.mean(n_cycles[parts % _PARTS] < 2) <= _THIN_SHARE)


def _one_time_of_day(dates: Array) -> float | None:
    """Return the mean time as a fraction of the day, if the dates are all near it."""
    mean = np.exp(2j * np.pi * (cycles_passed("day", dates) % 1)).mean()
    return float(np.angle(mean) / (2 * np.pi) % 1) if abs(mean) > _ONE_TIME else None


@dataclass(frozen=True, eq=False)
class Calendar:
    """Several cycles, shortest first."""

    cycles: Sequence[Cycle]

    @staticmethod
    def of(names: Sequence[str], dates: Array) -> "Calendar":
        """Return the calendar of the named cycles, settled on these dates.

        A week holds the harmonics of the day. They are given to a cycle of their own,
        so that a smooth day does not need all the harmonics of the week.
        """
        if "week" in names and _one_time_of_day(dates) is None:
            names = ["day", *names]
        cycles = {name: Cycle.of(name, dates) for name in CYCLES if name in names}
        if "week" in cycles and "day" in cycles and len(cycles["day"].multiples):
            k = cycles["week"].multiples
            cycles["week"] = replace(cycles["week"], multiples=k[k % 7 > 0])
        return Calendar([cycle for cycle in cycles.values() if len(cycle.multiples)])

    def terms(self, dates: Array) -> Terms:
        """Return the constant and every harmonic at these dates."""
        seasons = [Season.at(c.passed(dates), c.multiples) for c in self.cycles]
        return Terms(np.ones((1, len(dates))), seasons)

    def is_unseen(self, dates: Array) -> Array:
        """Tell whether each is at a point of a cycle near which the fit had no date."""
        found = np.zeros(len(dates), dtype=bool)
        for cycle in self.cycles:
            if len(cycle.holes):
                turns, edges = cycle.passed(dates) % 1, cycle.holes.ravel()
                found |= (edges.searchsorted([turns, turns + 1]) % 2).any(axis=0)
        return found


def require_cycles(names: Sequence[str], dates: Array, whose: str) -> None:
    """Refuse cycles that the dates cannot show. ``whose`` names their rows."""
    for name in names:
        cycle, asked = Cycle.of(name, dates), season_in_words([name])
        if not len(cycle.multiples):
            raise ValueError(
                f"{asked} needs rows at 2 or more points of each {name}, and the dates "
                f"of {whose} are too far apart. Pass a longer season, or None."
            )
        if not cycle.repeats_in(dates):
            span = np.ptp(cycle.passed(dates)) + cycle.step
            raise ValueError(
                f"{asked} needs at least 2 cycles, and better 3, so that each point of "
                f"the {name} is seen again. The dates of {whose} span {span:.2g}, and "
                "many points come once. Use more rows, a shorter season, or None."
            )


@dataclass(frozen=True, eq=False)
class Clock:
    """The time of each row, for units that lie end to end. No past crosses a unit."""

    #: It counts the rows of each unit from 0 on.
    steps: Array
    #: By the local clock.
    dates: Array | None = None
    #: The names and the periods of the seasons to fit. "auto" lets the data add more.
    asked: Sequence[str | float] = ()
    #: The steps as they were before any rows were left out. Given periods count these.
    first_steps: Array | None = None

    def take(self, rows: Array) -> "Clock":
        """Return the clock of these rows alone, as if they were consecutive."""
        first_of_unit = rows - self.steps[rows]
        steps = np.arange(len(rows)) - first_of_unit.searchsorted(first_of_unit)
        dates = None if self.dates is None else self.dates[rows]
        return Clock(steps, dates, self.asked, self.steps[rows])

    # Trends and the past

    @lazy
    def is_single(self) -> bool:
        """Whether there is one unit."""
        return bool(self.steps[-1] == len(self.steps) - 1)

    @lazy
    def typical_length(self) -> int:
        """About the rows of a typical row's unit."""
        return int(2 * self.steps.mean() + 1)

    @lazy
    def trends(self) -> Array:
        """Legendre's polynomials of degrees 0 to 3, over the longest unit."""
        t = self.steps * (2 / max(self.steps.max(), 1)) - 1
        return np.polynomial.legendre.legvander(t, 3).T

    def lagged(self, values: Array, lag: int, fill: float = 0.0) -> Array:
        """Return values[t - lag], or ``fill`` where the unit had not begun."""
        lagged = np.empty_like(values)
        lagged[:lag], lagged[lag:] = fill, values[:-lag]
        if not self.is_single:
            lagged[self.steps < lag] = fill
        return lagged

    def past_mean(self, values: Array, window: float) -> Array:
        """Return the exponential mean of the earlier rows, which starts from 0:

        m[t] = d m[t - 1] + (1 - d) values[t - 1],   d = 1 - 1 / window
        """
        decay = 1 - 1 / window
        means = lfilter([0, 1 - decay], [1, -decay], values)
        if not self.is_single:
            means -= decay**self.steps * means[np.arange(len(values)) - self.steps]
        return np.asarray(means)

    # Seasons

    def period_of(self, season: str | float) -> float:
        """Return the mean number of rows in one cycle, or 0 if no dates tell it."""
        if not isinstance(season, str):
            return season
        return round(CYCLES[season] * self._rows_a_day, 1)

    @lazy
    def _rows_a_day(self) -> float:
        if self.dates is None:
            return 0.0
        days = np.abs(np.diff(cycles_passed("day", self.dates)))[self.steps[1:] > 0]
        return float(1 / days.mean()) if days.any() else 0.0

    def has_cycles(self, season: str | float) -> bool:
        """Tell whether there are about two cycles, of about two rows, or more."""
        return 1.9 < self.period_of(season) < len(self.steps) / 1.99

    @lazy
    def given(self) -> list[Season]:
        """The seasons that were asked for, shortest first."""
        steps = self.steps if self.first_steps is None else self.first_steps
        names = [name for name in CYCLES if name in self.asked]
        periods = {period for period in self.asked if not isinstance(period, str)}
        seasons = [season_of_period(period, steps) for period in periods]
        seasons += [forms[0] for forms in self._of_calendar(names)]
        return sorted(seasons, key=lambda season: season.period)

    @lazy
    def calendar(self) -> list[list[Season]]:
        """The other cycles that "auto" tries, each in all of its forms."""
        is_open = "auto" in self.asked
        return self._of_calendar([n for n in CYCLES if is_open and n not in self.asked])

    def _of_calendar(self, names: Sequence[str]) -> list[list[Season]]:
        """Return the forms of each named season that the rows have enough cycles of.

        A month has two forms: it may end on its last day or last business day.
        """
        names, found = list(filter(self.has_cycles, names)), []
        if self.dates is None or not names:
            return []
        for cycle in Calendar.of(names, self.dates).cycles:
            name, period = cycle.name, self.period_of(cycle.name)
            forms = [cycle, replace(cycle, by_weekday=True)][: 1 + (name == "month")]
            k = cycle.multiples[: _UNEVEN_HARMONICS if name == "year" else None]
            seasons = (Season.at(form.passed(self.dates), k) for form in forms)
            found.append([replace(s, period=period, name=name) for s in seasons])
        return found

    def sought(self, *series: Array) -> list[tuple[Season, float]]:
        """Return the seasons that stand out of any of these nearly white series, under
        "auto". Each comes with the number of trials that it is the best of.
        """
        periods: dict[float, float] = {}
        for values in series if "auto" in self.asked else ():
            if not self.is_single:  # This sum over the units is as noisy as one is.
                sums = np.bincount(self.steps, values)
                values = sums / np.bincount(self.steps) ** 0.5
            periods |= likely_periods(values)
        return [(season_of_period(p, self.steps), periods[p]) for p in sorted(periods)]

    def with_best_hours(self, series: Array) -> "Clock":
        """Return this clock, or one with a summer time put on or taken off: that whose
        times of day best explain the series' ranks and their changes. Office hours that
        are stored in UTC need it. The misfit is n log(squares within the hours).
        """
        if not self._other_hours:
            return self
        ranks = rankdata(series, nan_policy="omit")
        ranks = np.nan_to_num(ranks - np.nanmean(ranks))

        def misfit(clock: Clock) -> float:
            hours, total = clock._hours, _SUMMER_TIME_PENALTY * (clock is not self)
            for x in ranks, ranks - self.lagged(ranks, 1):
                means = np.bincount(hours, x) / np.bincount(hours)
                total += len(x) * np.log1p(np.square(x - means[hours]).sum())
            return total

        return min([self, *self._other_hours], key=misfit)

    @lazy
    def _other_hours(self) -> list["Clock"]:
        if self.dates is None or self.period_of("day") <= 2 or not self.asked:
            return []
        return [replace(self, dates=dates) for dates in by_other_clocks(self.dates)]

    @lazy
    def _hours(self) -> Array:
        """A code for each row's half hour of the day."""
        assert self.dates is not None
        return renumbered(self.dates.astype("M8[m]").astype(int) // 30 % 48)


def season_of_period(period: float, steps: Array) -> Season:
    """Return the season of so many rows. A whole period has the harmonics for any
    shape, up to those of a week of hours."""
    is_whole = period % 1 == 0
    most = LONGEST_PERIOD // 2 if is_whole else _UNEVEN_HARMONICS
    k = np.arange(1, max(int(min(period / 2, most)), 1) + 1)
    season = Season.at(steps / period, k, *[int(period)] * is_whole)
    return replace(season, period=period)
