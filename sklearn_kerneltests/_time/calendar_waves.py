"""The harmonics of the day, the week, the month and the year, at any dates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._data.dates import (
    CYCLES,
    are_monthly,
    are_weekdays,
    cycles_passed,
    season_in_words,
)
from .._utils.arrays import Array
from .least_squares import Terms
from .periods import FREE_SEASON_ROWS
from .seasons import Season

#: The reference's cycles are held out in so many folds, at this weight. More folds
#: are slower, and treat its rows more nearly as new ones.
SEASON_FOLDS, FOLD_RIDGE = 6, 0.02

# Cycles are counted in each of so many parts, and this share of the rows may be in
# parts that have too few.
_PARTS, _THIN_SHARE = 8, 0.1
# Between uneven dates, a gap of so many mean gaps is no chance; and a gap in a cycle is
# at least this fraction of it.
_GAP_BY_CHANCE, _LEAST_GAP = 16, 1 / 12
# Points of a cycle that agree to so many digits are one.
_DIGITS = 7
# The length of the mean direction of times of day that vary by about 45 minutes.
_ONE_TIME = 0.98


@dataclass(frozen=True, eq=False)
class Cycle:
    """The fields are plain values, as a fitted detector stores them."""

    name: str
    by_month: bool
    #: The k of each harmonic that the dates can tell apart, and a shorter cycle lacks.
    multiples: Array
    #: The fraction of it that passes from a typical row to the next.
    step: float
    #: The stretches in which no date fell, from 0 to 2 turns; shape (n_holes, 2).
    holes: Array
    #: If the rows are all at about one time of day: that fraction of it. Only their
    #: days then count, so that a late row is not at another point of the cycle.
    time_of_day: float | None = None
    #: Whether a month starts and ends on a business day.
    by_weekday: bool = False

    @staticmethod
    def of(name: str, dates: Array, *, has_days: bool = False) -> "Cycle":
        """``has_days`` leaves out what a cycle of the day has already."""
        days = np.diff(np.unique(cycles_passed("day", dates)))
        by_month = CYCLES[name] > 7 and are_monthly(days)
        time_of_day = None if name == "day" or by_month else _one_time_of_day(dates)
        by_weekday = name == "month" and are_weekdays(dates)
        bare = Cycle(name, by_month, days, 1.0, days, time_of_day, by_weekday)
        passed = np.unique(bare.passed(dates))
        points = np.unique((passed % 1).round(_DIGITS) % 1)
        gaps = np.diff(points, append=points[0] + 1)
        step = float(np.median(np.diff(passed))) if len(passed) > 1 else 1.0
        # Dates are on a grid if their points recur. Otherwise gaps come by chance.
        spacing, widest = float(np.median(gaps)), 1.5 * float(np.median(gaps))
        if 1.5 * len(points) > len(passed) or name == "year":
            spacing = step if name == "year" else gaps.mean()
            widest = max(_GAP_BY_CHANCE / len(points), _LEAST_GAP, 1.5 * spacing)
        count = min(int(0.5 / spacing + 0.01), FREE_SEASON_ROWS // 2)
        multiples = np.arange(1, count + 1)
        starts, widths = points[gaps > widest], gaps[gaps > widest]
        margin = min(widest, 1.5 * step) / 2
        holes = np.column_stack([starts + margin, starts + widths - margin])
        kept = multiples % 7 > 0 if has_days and name == "week" else slice(None)
        if name == "month" and len(days):  # The rows of a day share its point.
            step = float(np.median(days)) / CYCLES[name]
        return replace(bare, multiples=multiples[kept], step=step, holes=holes)

    def passed(self, dates: Array) -> Array:
        return cycles_passed(
            self.name,
            _snapped(dates, self.time_of_day),
            by_month=self.by_month,
            by_weekday=self.by_weekday,
        )

    def repeats_in(self, dates: Array) -> bool:
        """Whether nearly every date has one in another cycle at about its point."""
        passed = self.passed(dates)
        parts = ((passed - passed.min()) * _PARTS + 1e-6).astype(int)
        n_cycles = np.bincount(np.unique(parts) % _PARTS, minlength=_PARTS)
        return bool(np.mean(n_cycles[parts % _PARTS] < 2) <= _THIN_SHARE)


@dataclass(frozen=True, eq=False)
class Calendar:
    """Several cycles, shortest first. A term is a position among all their harmonics,
    after the constant: the cosine and then the sine of each.
    """

    cycles: Sequence[Cycle]

    @staticmethod
    def of(names: Sequence[str], dates: Array) -> "Calendar":
        """A week holds the harmonics of the day, which it is quicker to keep apart."""
        cycles = []
        if "day" in names or ("week" in names and _one_time_of_day(dates) is None):
            cycles = [Cycle.of("day", dates)]
        has_days = bool(cycles and len(cycles[0].multiples))
        cycles += [Cycle.of(n, dates, has_days=has_days) for n in names if n != "day"]
        return Calendar([cycle for cycle in cycles if len(cycle.multiples)])

    @property
    def frequencies(self) -> Array:
        """Of each harmonic, in cycles a row."""
        return np.concatenate([cycle.multiples * cycle.step for cycle in self.cycles])

    @property
    def ranks(self) -> Array:
        """Each harmonic's place within its own cycle, from 1 on."""
        return np.concatenate([1 + np.arange(len(c.multiples)) for c in self.cycles])

    def terms(self, dates: Array, columns: Array | None = None) -> Terms:
        """At these dates. Any further ``columns`` follow the constant."""
        ones = np.ones((1, len(dates)))
        return Terms(
            ones if columns is None else np.vstack([ones, columns]),
            [
                Season.of_multiples(c.multiples, c.passed(dates) % 1)
                for c in self.cycles
            ],
        )

    def folds(self, dates: Array) -> Array:
        """For each date, one of a few sets of whole cycles of the longest kind."""
        passed = self.cycles[-1].passed(dates)
        return (passed - passed.min() + 1e-6).astype(int) % SEASON_FOLDS

    def is_unseen(self, dates: Array) -> Array:
        """Whether each is at a point of a cycle near which the fit had no date."""
        found = np.zeros(len(dates), dtype=bool)
        for cycle in self.cycles:
            if len(cycle.holes):
                turns, edges = cycle.passed(dates) % 1, cycle.holes.ravel()
                found |= (edges.searchsorted([turns, turns + 1]) % 2).any(axis=0)
        return found


def _one_time_of_day(dates: Array) -> float | None:
    """The mean, as a fraction of the day, if the dates are all near it."""
    mean = np.exp(2j * np.pi * (cycles_passed("day", dates) % 1)).mean()
    return float(np.angle(mean) / (2 * np.pi) % 1) if abs(mean) > _ONE_TIME else None


def _snapped(dates: Array, time_of_day: float | None) -> Array:
    """Each as the day on which that time is nearest."""
    if time_of_day is None:
        return dates
    shift = np.timedelta64(round((0.5 - time_of_day) * 86_400), "s")
    return np.asarray((dates + shift).astype("M8[D]").astype(dates.dtype))


def require_cycles(names: Sequence[str], dates: Array, whose: str) -> None:
    """``whose`` names the rows that have these dates."""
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
                f"the {name} is seen again; the dates of {whose} span {span:.2g}, "
                "gaps included. Use more rows, a shorter season, or None."
            )
