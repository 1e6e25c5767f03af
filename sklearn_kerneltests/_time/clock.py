"""Functions of time and of the past, for series that lie end to end."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from .._utils.arrays import Array, lazy


@dataclass(frozen=True, eq=False)
class Clock:
    """``steps`` counts the rows of each unit from 0 on. No past crosses a unit."""

    steps: Array

    def __len__(self) -> int:
        return len(self.steps)

    @lazy
    def is_single(self) -> bool:
        """Whether there is one unit."""
        return bool(self.steps[-1] == len(self) - 1)

    @lazy
    def typical_length(self) -> int:
        """About the rows of a typical row's unit."""
        return int(2 * self.steps.mean() + 1)

    @lazy
    def _polynomials(self) -> Array:
        """Legendre's, of degrees 0 to 3, over the longest unit; shape (4, n)."""
        t = self.steps * (2 / max(self.steps.max(), 1)) - 1
        return np.array(
            [np.ones(len(t)), t, 1.5 * t * t - 0.5, (2.5 * t * t - 1.5) * t]
        )

    def take(self, rows: Array) -> "Clock":
        """For these rows alone, as if they were consecutive."""
        first_of_unit = rows - self.steps[rows]
        return Clock(np.arange(len(rows)) - first_of_unit.searchsorted(first_of_unit))

    def trends(self, degree: int) -> Array:
        """The polynomials up to that degree."""
        return self._polynomials[: degree + 1]

    def lagged(self, values: Array, lag: int, fill: float = 0.0) -> Array:
        """values[t - lag], or ``fill`` where the unit had not begun."""
        lagged = np.empty_like(values)
        lagged[:lag], lagged[lag:] = fill, values[:-lag]
        if not self.is_single:
            lagged[self.steps < lag] = fill
        return lagged

    def run_lengths(self, is_present: Array) -> Array:
        """How many rows of its unit are present in an unbroken run up to each row."""
        places = np.arange(len(self))
        last_gap = np.maximum.accumulate(np.where(is_present, -1, places))
        return np.minimum(places - last_gap, self.steps + 1)

    def past_mean(self, values: Array, window: float) -> Array:
        """The exponentially weighted mean of the earlier rows, which starts from 0:

        m[t] = d m[t - 1] + (1 - d) values[t - 1],   d = 1 - 1 / window
        """
        decay = 1 - 1 / window
        means = lfilter([0, 1 - decay], [1, -decay], values)
        if not self.is_single:
            means -= decay**self.steps * means[np.arange(len(self)) - self.steps]
        return np.asarray(means)

    def across_units(self, values: Array) -> Array:
        """One series, whose noise is as large as that of each: at every step, the sum
        over the units divided by the root of their number.
        """
        if self.is_single:
            return values
        return np.bincount(self.steps, values) / np.sqrt(np.bincount(self.steps))
