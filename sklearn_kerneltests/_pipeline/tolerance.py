"""``tolerance``: the null hypothesis that samples differ by no more than so much.

The samples are moved towards each other by the tolerance, and then tested as usual. If
the true gap mu is within it, the triangle inequality leaves at most |m - mu| of the
observed gap m, and that error is what every null describes.
"""

from collections.abc import Sequence

from .._constants import tuning
from .._gram.base import Gram
from .._gram.moved_samples import moved_together
from .._kernels.bound_kernel import BoundKernel
from .._statistics.effect_sizes import mmd_scale
from .._statistics.shift_size import ShiftScale
from .plan import Plan


def beyond_tolerance(plan: Plan, gram: Gram, scale: ShiftScale) -> Gram:
    """The Gram of what is left of the samples' difference."""
    sizes = plan.layout.sizes
    allowed = scale.mmd(plan.tolerance) / mmd_scale(sizes)
    return moved_together(gram, sizes, allowed**0.5)


def scale_of_table(plan: Plan, kernels: Sequence[BoundKernel]) -> ShiftScale:
    """For a candidate on all the columns."""
    n_columns = max(int(plan.variables[0].varies.sum()), 1)
    return _scale(plan, kernels[0], n_columns)


def scale_of_column(plan: Plan, kernel: BoundKernel) -> ShiftScale:
    return _scale(plan, kernel, 1)


def _scale(plan: Plan, kernel: BoundKernel, n_columns: int) -> ShiftScale:
    n = plan.layout.n_rows
    mixing = (1 - sum((size / n) ** 2 for size in plan.layout.sizes)) / 2
    gain = tuning.RESCALED_GAIN if kernel.variable.is_standardised else 1.0
    return ShiftScale(kernel.relative_bandwidth, n_columns, mixing, gain)
