"""A large change that the reference's own slow swings hide."""

import numpy as np

from .._runtime import Array, warn
from .._summaries import joined
from ..exceptions import LowPowerWarning
from ._reference import Reference

# The squared gap between two means of a column's features, over their variance. A shift
# of 1.1 standard deviations gives about this. Lower warns more often of series that are
# merely short against their memory (benchmarks/drift.py batches).
_LARGE_GAP = 0.5
# Fewer new rows than this share of the reference may be one swing, such as a winter.
_LONG_BATCH = 1 / 3


def check_hidden_change(reference: Reference, values: Array, columns: list) -> None:
    """For complete rows in which no drift was found."""
    far = [
        repr(columns[j])
        for j in range(len(columns))
        if _is_far_and_slow(reference, j, values)
    ]
    if far:
        warn(
            f"No drift was found, but a large change could be missed. In {joined(far)} "
            "the new rows are far from the reference, whose own slow swings are so "
            "wide that this could be chance. Take out any season, or use a longer "
            "reference.",
            LowPowerWarning,
        )


def _is_far_and_slow(reference: Reference, j: int, values: Array) -> bool:
    baseline = reference.baselines[len(reference.tables) + j]
    if not baseline.has_memory or len(values) < _LONG_BATCH * baseline.n:
        return False
    gap = reference.gap_in_column(j, values)
    return bool(np.vdot(gap, gap) > _LARGE_GAP * baseline.second)
