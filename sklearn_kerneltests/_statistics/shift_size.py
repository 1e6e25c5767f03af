"""Squared MMD in standard deviations: as the shift of a normal column that has it."""

import math
from functools import lru_cache
from numbers import Real
from typing import Any

from scipy.optimize import brentq
from scipy.special import chdtri

from .._kernels.parameters import KernelChoice
from .._utils.validation import check_positive

#: Sizes stop here, where two normal samples have long ceased to overlap.
LARGEST_SHIFT = 10.0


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


def shift_of_mmd(squared_mmd: float, bandwidth: float) -> float:
    """The inverse of that for one column."""
    if squared_mmd >= mmd_of_shift(LARGEST_SHIFT, bandwidth):
        return LARGEST_SHIFT
    logarithm = math.log1p(-max(squared_mmd, 0) / mmd_of_shift(math.inf, bandwidth))
    return math.sqrt(-2 * (bandwidth**2 + 2) * logarithm) + 0.0


class ShiftScale:
    """The same for a bandwidth that follows the median distance of the pooled rows.

    ``relative_bandwidth`` is its multiple of that median. A shift d widens the pooled
    columns by sqrt(1 + mixing d^2), where samples with the fractions f of the rows have
    mixing = (1 - sum(f^2)) / 2. The kernel sees the shift times ``gain``.
    """

    def __init__(
        self,
        relative_bandwidth: float = 1.0,
        n_columns: int = 1,
        mixing: float = 0.25,
        gain: float = 1.0,
    ) -> None:
        self._bandwidth = relative_bandwidth * normal_median_distance(n_columns)
        self._n_columns, self._mixing, self._gain = n_columns, mixing, gain

    def mmd(self, shift: float) -> float:
        """Squared MMD if every column moves that far."""
        shift *= self._gain
        widening = math.sqrt(1 + self._mixing * shift**2)
        return mmd_of_shift(shift, self._bandwidth * widening, self._n_columns)

    def shift(self, squared_mmd: float) -> float:
        """Its inverse."""
        if squared_mmd <= 0:
            return 0.0
        if squared_mmd >= self.mmd(LARGEST_SHIFT):
            return LARGEST_SHIFT
        return float(
            brentq(lambda d: self.mmd(d) - squared_mmd, 0, LARGEST_SHIFT, rtol=1e-6)
        )


def as_bound(shift: float) -> float:
    """The high end of an interval, which is none if it is where sizes stop."""
    return shift if shift < LARGEST_SHIFT else math.inf


def checked_tolerance(tolerance: Any, choice: KernelChoice) -> float:
    """The parameter ``tolerance``, for a kernel whose MMD has such a size."""
    if (
        isinstance(tolerance, Real)
        and not isinstance(tolerance, bool)
        and not tolerance
    ):
        return 0.0
    name = "tolerance, in standard deviations, if not 0,"
    value = check_positive(tolerance, name, below=LARGEST_SHIFT)
    if not has_shift_scale(choice):
        raise ValueError(
            "tolerance is in standard deviations, which only Gaussian kernels and that "
            f"of labels can measure; got kernel={choice.kernel!r}. Use kernel='auto' "
            "or 'adaptive', or leave tolerance at 0."
        )
    return value


def has_shift_scale(choice: KernelChoice) -> bool:
    return choice.name in ("auto", "rbf", "delta", "adaptive")
