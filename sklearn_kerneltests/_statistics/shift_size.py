"""Squared MMD in standard deviations: as the shift of a normal column that has it.

MMD has no natural unit. Sizes, bounds and tolerances are therefore all told as the
shift of a standard normal column that would give the same MMD under the same kernel.
For the Gaussian kernel that has a closed form, since its mean over two normals is a
normal density.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import Any

from scipy.optimize import brentq
from scipy.special import chdtri

from .._features.choice import KernelChoice
from .._utils.validation import check_positive

#: Sizes stop here, where two normal samples have long ceased to overlap.
LARGEST_SHIFT = 10.0
#: A Gaussian kernel's MMD levels off. At this shift it has half of its limit, and
#: not far beyond, no shift can be shown to exceed a tolerance.
LARGEST_TOLERANCE = 2.0
# Up to so many equally common labels, a size is that of the plain MMD.
_FEW_LABELS = 10


@lru_cache(maxsize=64)
def normal_median_distance(n_columns: int = 1) -> float:
    """That between two rows of standard normal columns. For one it is 0.954."""
    return math.sqrt(2 * float(chdtri(n_columns, 0.5)))


def mmd_of_shift(shift: float, bandwidth: float, n_columns: int = 1) -> float:
    """Squared MMD under the Gaussian kernel, if each of p independent standard normal
    columns moves by the shift d. With the bandwidth s, that is

        2 (s^2 / (s^2 + 2))^(p / 2) (1 - exp(-p d^2 / (2 (s^2 + 2))))
    """
    square = bandwidth * bandwidth
    if not 0 < square < math.inf:
        return 0.0
    alike = (square / (square + 2)) ** (n_columns / 2)
    return -2 * alike * math.expm1(-n_columns * shift * shift / (2 * (square + 2)))


@dataclass(frozen=True)
class ShiftScale:
    """From a shift of every column to squared MMD under one kernel, and back."""

    #: In standard deviations.
    bandwidth: float
    n_columns: int = 1
    #: The kernel sees the shift times this.
    gain: float = 1.0

    def mmd(self, shift: float) -> float:
        return mmd_of_shift(self.gain * shift, self.bandwidth, self.n_columns)

    def shift(self, squared_mmd: float) -> float:
        if squared_mmd <= 0:
            return 0.0
        if squared_mmd >= self.mmd(LARGEST_SHIFT):
            return LARGEST_SHIFT
        return self._inverse(squared_mmd)

    def _inverse(self, squared_mmd: float) -> float:
        logarithm = math.log1p(-squared_mmd / self.mmd(math.inf))
        square = -2 * (self.bandwidth**2 + 2) * logarithm / self.n_columns
        return math.sqrt(square) / self.gain


@dataclass(frozen=True)
class PooledShiftScale(ShiftScale):
    """For a kernel that has no such bandwidth, as that of labels: the MMD of one normal
    column at the median distance of both samples, which the shift widens.

    ``alike`` is the chance that two rows of a sample have one label. MMD falls with it,
    even if no label is shared, so many labels count as ten would.
    """

    bandwidth: float = normal_median_distance()
    alike: float = 1.0

    def mmd(self, shift: float) -> float:
        bandwidth = self.bandwidth * math.hypot(1, shift / 2)
        return min(_FEW_LABELS * self.alike, 1) * mmd_of_shift(shift, bandwidth)

    def _inverse(self, squared_mmd: float) -> float:
        return float(brentq(lambda d: self.mmd(d) - squared_mmd, 0, LARGEST_SHIFT))


def as_bound(shift: float) -> float:
    """The high end of an interval, which is none if it is where sizes stop."""
    return shift if shift < LARGEST_SHIFT else math.inf


def checked_tolerance(
    tolerance: Any, choice: KernelChoice, largest: float = LARGEST_TOLERANCE
) -> float:
    """The parameter ``tolerance``, for a kernel whose MMD has such a size."""
    is_number = isinstance(tolerance, Real) and not isinstance(tolerance, bool)
    if is_number and not tolerance:
        return 0.0
    name = "tolerance, in standard deviations, if not 0,"
    value = check_positive(tolerance, name)
    if value > largest:
        raise ValueError(
            f"tolerance must be at most {largest:g} standard deviations, since the "
            f"kernel hardly tells larger differences apart; got {tolerance!r}. If that "
            "is in a column's own units, divide it by the standard deviation."
        )
    if not has_shift_scale(choice):
        raise ValueError(
            "tolerance is in standard deviations, which only Gaussian kernels and that "
            f"of labels can measure; got kernel={choice.kernel!r}. Use kernel='auto' "
            "or 'adaptive', or leave tolerance at 0."
        )
    return value


def has_shift_scale(choice: KernelChoice) -> bool:
    return choice.name in ("auto", "rbf", "delta", "adaptive")
