"""Blind spots of one kernel on several unlike columns."""

import numpy as np

from .._kernels import BoundKernel
from .._runtime import Array

# A column with under this share of the widest one's spread changes the kernel by a
# fiftieth as much (benchmarks/calibration.py blind).
_DROWNED = 1 / 7
# With under this share of the pairs of rows alike, the test has at most the power of a
# seventh of the rows (benchmarks/calibration.py blind).
_FEW_PAIRS = 0.02


def blind_by_scale(kernel: BoundKernel) -> str | None:
    """The cause and the remedy, if one column drowns others."""
    variable = kernel.variable
    points = variable.standardised[0]
    if points.shape[1] < 2:
        return None
    spreads = points[:: points.size // 2**23 + 1].std(axis=0)
    drowned = _drowned(spreads)
    if drowned.any():  # Heavy tails have a wide spread that the bandwidth ignores.
        low, high = np.quantile(points[:: len(points) // 2000 + 1], [0.1, 0.9], axis=0)
        drowned &= _drowned(np.where(high > low, (high - low) / 2.5, spreads))
        # A rare flag has a small spread, but its one step is large enough to see.
        drowned &= (high > low) | (np.ptp(points, axis=0) < spreads.max() / 2)
    if not drowned.any():
        return None
    numeric = np.flatnonzero(variable.varies & ~variable.is_label)
    lost = [variable.columns[j] for j in numeric[drowned]]
    return (
        f"{variable.where(int(numeric[spreads.argmax()]))} is in much larger units "
        f"than {len(lost)} other(s), such as {lost[:3]}, and drowns them, since one "
        "bandwidth serves all. Put StandardScaler before the test."
    )


def _drowned(spreads: Array) -> Array:
    """Which columns are far narrower than the widest.

    Many columns in like units, such as pixels, tail off to some narrow ones. So among
    many wide columns, narrow ones count only if a gap sets them apart.
    """
    is_narrow = spreads < _DROWNED * spreads.max()
    wide, narrow = spreads[~is_narrow], spreads[is_narrow]
    return is_narrow & (len(wide) <= 10 or 3 * narrow.max(initial=0) < wide.min())


def blind_by_labels(kernel: BoundKernel) -> str | None:
    """The cause and the remedy, if labels leave hardly any pairs of rows alike."""
    variable = kernel.variable
    labels = variable.is_label & variable.varies
    if not labels.any() or variable.varies.sum() < 2:
        return None
    counts, n = np.bincount(variable.codes(labels)), len(variable)
    share = counts @ (counts - 1.0) / (n * (n - 1))
    if share >= _FEW_PAIRS:
        return None
    positions = np.flatnonzero(labels)
    remedy = "Encode them with OneHotEncoder or pandas.get_dummies, or test each alone."
    if all(variable.levels[j] is None for j in positions):
        remedy = "They are whole numbers: pass kernel_y='rbf' to take them as numbers."
    return (
        f"The labels of {variable.name}, in columns "
        f"{[variable.columns[j] for j in positions[:5]]}, leave only {share:.2%} of "
        f"the pairs of rows alike, and no other pair is compared. {remedy}"
    )
