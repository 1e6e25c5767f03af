"""The gap between a batch and the reference under one map: its scale and its error."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._data.variable import Variable
from .._statistics.effects import Interval, MeanError, norm_interval
from .._statistics.shift_size import LARGEST_SHIFT, PooledShiftScale, ShiftScale
from .._utils.arrays import Array, chunks
from .feature_summary import BLOCK, Moments, Read
from .features import ColumnMap
from .null import Baseline, null_of_gap


class Gap(NamedTuple):
    """Between the mean features of a batch and of the reference."""

    #: Its square, without the bias that independent rows would give; and that bias.
    squared: float
    bias: float

    @staticmethod
    def of(baseline: Baseline, batch: Moments) -> "Gap":
        plain, m = float(batch.first @ batch.first), batch.count
        # One row shows no variance of its own.
        of_batch = (batch.second - plain) / (m - 1) if m > 1 else baseline.second
        of_reference = baseline.second * (1 / (baseline.n - 1) + batch.timing.leverage)
        bias = of_reference + max(of_batch, 0)
        return Gap(plain - bias, bias)


class GapScale:
    """From a squared gap under one of the detector's maps to the common measures."""

    def __init__(self, shifts: ShiftScale) -> None:
        self._shifts = shifts

    def mmd(self, squared_gap: float) -> float:
        return squared_gap

    def shift(self, squared_gap: float) -> float:
        return self._shifts.shift(squared_gap)

    def squared_gap(self, shift: float) -> float:
        return self._shifts.mmd(shift)


class NumberGapScale(GapScale):
    """For one column of numbers, whose features also hold its value. Its squared MMD is
    that of the Gaussian kernel for the shift that has this gap.
    """

    def __init__(self) -> None:
        super().__init__(PooledShiftScale())

    def mmd(self, squared_gap: float) -> float:
        return float(
            np.copysign(self._shifts.mmd(self.shift(abs(squared_gap))), squared_gap)
        )

    def shift(self, squared_gap: float) -> float:
        shifts, gaps = _normal_gaps()
        return float(np.interp(max(squared_gap, 0) ** 0.5, gaps, shifts))

    def squared_gap(self, shift: float) -> float:
        return float(np.interp(shift, *_normal_gaps())) ** 2


@cache
def _normal_gaps() -> tuple[Array, Array]:
    """Shifts of a normal column, and the gap of each under its ``ColumnMap``."""
    column = ndtri(np.arange(0.5, 400) / 400)
    column /= column.std()
    variable = Variable("X", column[:, None], np.zeros(1, dtype=bool), (0,), (None,))
    shifts = LARGEST_SHIFT * np.linspace(0, 1, 51) ** 2
    features = ColumnMap.of(variable).features(np.add.outer(shifts, column).ravel())
    means = features.reshape(len(shifts), len(column), -1).mean(axis=1)
    return shifts, np.linalg.norm(means - means[0], axis=1)


def gap_interval(
    baseline: Baseline,
    batch: Moments,
    read: Read,
    unit_sizes: Array | None,
    alpha: float,
) -> Interval:
    """For the squared gap, if the batch is as autocorrelated as the reference.

    The error is that of the null. But a batch that lies elsewhere also varies in other
    directions, so its own variance along the gap counts too.
    """
    n, m = baseline.n, batch.count
    scale, plain = 1 / n + 1 / m, float(batch.first @ batch.first)
    coefficients, expected = null_of_gap(baseline, batch, unit_sizes)
    series = np.vstack([batch.first, coefficients * scale**0.5])
    error = MeanError.of(series @ series.T)
    if error.trace:
        factor = expected * scale / error.trace
        error = error._replace(
            trace=error.trace * factor,
            square=error.square * factor**2,
            along=error.along * factor,
        )
    inflation = max(expected / baseline.second, 1) if baseline.second else 1.0
    own = inflation * max(batch.second - plain, 0) / m
    trace = max(error.trace, own + inflation * baseline.second / n)
    if plain:
        witness = np.concatenate(
            [read(rows) @ batch.first for rows in chunks(m, BLOCK)]
        )
        along = error.along * m / (n + m) + inflation * witness.var() / (plain * m)
        error = error._replace(along=max(error.along, float(along)))
    return norm_interval(plain - trace, error.at_least(trace), alpha)
