"""A column that is far from the reference, in rows where no drift was found."""

from collections.abc import Sequence

from .._runtime import Array, warn
from .._summaries import joined
from ..exceptions import LowPowerWarning
from ._reference import Reference, judge_column

# The squared gap between two means of a column's features, over their variance. A shift
# of 0.9 standard deviations gives about this. Lower warns more often of series that are
# merely short against their memory (benchmarks/drift.py batches).
_LARGE_GAP = 0.4
# The fewer the new rows, the more often they are far from the mean by right, as a
# winter is. So it takes about half as many as the reference has.
_LONG_BATCH = 0.45


def check_hidden_change(
    reference: Reference, values: Array, columns: Sequence, alpha: float
) -> None:
    """``values`` are the complete rows that were tested, in time order."""
    n = reference.baselines[-1].n
    if len(values) < _LONG_BATCH * n:
        return
    # A long stream would dilute a late change.
    stretches = [values, values[-n:]] if len(values) > 1.5 * n else [values]
    clear, doubtful = [], []
    for j, column in enumerate(columns):
        verdicts = [judge_column(reference, j, rows) for rows in stretches]
        pvalues = [pvalue.value for gap, pvalue in verdicts if gap > _LARGE_GAP]
        if pvalues and min(pvalues) <= alpha / len(columns):
            clear.append(f"column {column!r}")
        elif pvalues and reference.baseline_of(j).has_memory:
            doubtful.append(f"column {column!r}")
    if clear:
        warn(
            f"No drift was found, yet in {joined(clear)} the new rows, taken together, "
            "are far from the reference. Use kernel='adaptive', and longer windows or "
            "one call of test, to see that.",
            LowPowerWarning,
        )
    elif doubtful:
        warn(
            "No drift was found, but a large change could be missed. In "
            f"{joined(doubtful)} the new rows are far from the reference, whose own "
            "slow swings are so wide that this could be chance. Use a longer "
            "reference, or take the season out of a column of numbers.",
            LowPowerWarning,
        )
