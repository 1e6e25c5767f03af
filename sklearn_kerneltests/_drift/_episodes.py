"""Drift that rests on a few runs of events, of which the reference has none."""

from collections.abc import Iterable, Sequence

import numpy as np

from .._runtime import Array, warn
from .._summaries import joined
from ..exceptions import SerialDependenceWarning
from ._reference import Reference, count_runs, judge_batch


def check_episodes(
    reference: Reference, batches: Iterable[Array], columns: Sequence, level: float
) -> None:
    """Warn if any of ``batches``, which have all drifted at this level, would not have
    if each run of events counted as one row.

    A constant column cannot show that its events come in runs. So a usual run and a
    new kind of episode look alike, and only the user can tell them apart.
    """
    constant = [j for j in range(len(columns)) if not reference.baseline_of(j).second]
    for values in batches:
        in_runs, continues = [], np.zeros(len(values), dtype=bool)
        for j in constant:
            is_event = reference.columns[j].is_outside(values[:, j])
            # Beyond a third of the rows they are no rare events, as in is_sparse.
            if count_runs(is_event) < is_event.sum() < len(values) / 3:
                in_runs.append(f"column {columns[j]!r}")
                continues[1:] |= is_event[1:] & is_event[:-1]
        if not in_runs:
            continue
        if judge_batch(reference, values[~continues], None).pvalue.value > level:
            warn(
                f"The drift rests on a few runs of events in {joined(in_runs)}, which "
                "is constant in the reference. Each of their rows counted as an event. "
                "If such runs are usual, this may be chance: fit on a reference that "
                "is long enough to hold several.",
                SerialDependenceWarning,
            )
            return
