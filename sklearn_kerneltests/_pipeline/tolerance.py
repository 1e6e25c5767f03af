"""``tolerance``: the null hypothesis that samples differ by no more than so much.

The samples are moved towards each other by the tolerance, and then tested as usual. If
the true gap mu is within it, the triangle inequality leaves at most |m - mu| of the
observed gap m, and that error is what every null describes.
"""

import math
from collections.abc import Sequence

import numpy as np

from .._gram.base import Gram
from .._gram.moved_samples import moved_together
from .._kernels.bandwidth import median_distance
from .._kernels.bound_kernel import BoundKernel
from .._statistics.effects import mmd_scale
from .._statistics.shift_size import (
    PooledShiftScale,
    ShiftScale,
    normal_median_distance,
)
from .plan import Plan

#: That scale draws in the tails, and so gives a normal column's shift the MMD of one
#: that is so many times as far. A tolerance allows for it.
RESCALED_GAIN = 1.025


def beyond_tolerance(plan: Plan, gram: Gram, scale: ShiftScale) -> Gram:
    """The Gram of what is left of the samples' difference."""
    sizes = plan.layout.sizes
    allowed = scale.mmd(plan.tolerance) / mmd_scale(sizes)
    return moved_together(gram, sizes, allowed**0.5)


def scale_of_table(plan: Plan, kernels: Sequence[BoundKernel]) -> ShiftScale:
    """For a candidate on all the columns."""
    return shift_scale(plan, kernels[0], max(int(plan.variables[0].varies.sum()), 1))


def shift_scale(plan: Plan, kernel: BoundKernel, n_columns: int = 1) -> ShiftScale:
    """The standard deviation is that of normal columns whose rows lie as far apart as
    these do within their samples.
    """
    variable, segments = kernel.variable, plan.layout.segments
    bandwidth = kernel.choose_bandwidth()
    if bandwidth is None:
        codes = variable.codes(variable.varies)
        shares = (np.bincount(codes[rows]) / len(codes[rows]) for rows in segments)
        return PooledShiftScale(alike=max(float(p @ p) for p in shares))
    points, unit = variable.without_rounding.standardised
    varied = [
        points[rows] for rows in segments if (points[rows] != points[rows.start]).any()
    ]
    if not varied:  # Any gap between constants is beyond all sizes.
        return ShiftScale(math.inf)
    medians = [median_distance(rows) for rows in varied]
    within = float(np.average(medians, weights=list(map(len, varied))))
    gain = RESCALED_GAIN if variable.is_standardised else 1.0
    in_deviations = bandwidth / unit / within * normal_median_distance(n_columns)
    return ShiftScale(in_deviations, n_columns, gain)
