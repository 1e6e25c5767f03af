"""Drift that rests on a few runs of events, of which the reference has too few."""

from collections.abc import Iterable, Sequence

import numpy as np

from .._nulls import Baseline
from .._runtime import Array, warn
from .._statistics import is_sparse
from .._summaries import joined
from ..exceptions import SerialDependenceWarning
from ._reference import Reference, judge_batch

# A reference with fewer runs of events than this cannot show how long they get. Higher
# warns of more true drift, and lower leaves false alarms silent (benchmarks/sweep.py).
_FEWEST_RUNS = 5


def check_episodes(
    reference: Reference,
    values: Array,
    units: Array | None,
    drifted: Iterable[Array],
    columns: Sequence,
    level: float,
) -> None:
    """Warn if a batch would not have drifted, had each run of events been one row.

    ``drifted`` has the rows of each batch that drifted at this level. A usual run and a
    new kind of episode then look alike, and only the user can tell them apart. With
    ``units``, the events of one unit are a run.
    """
    doubtful = [
        j for j in range(len(columns)) if _runs(reference.baseline_of(j)) < _FEWEST_RUNS
    ]
    if not doubtful:
        return
    for rows in drifted:
        batch, own_units = values[rows], None if units is None else units[rows]
        repeats = {j: _repeats(reference, j, batch[:, j], own_units) for j in doubtful}
        kept = ~np.any(list(repeats.values()), axis=0)
        if kept.all():
            continue
        thinned = batch[kept], None if own_units is None else own_units[kept]
        if judge_batch(reference, *thinned).pvalue.value > level:
            names = [f"column {columns[j]!r}" for j in doubtful if repeats[j].any()]
            warn(
                f"The drift rests on a few runs of rare events in {joined(names)}. The "
                "reference has too few such events to show whether they usually come "
                "in runs. If they do, this may be chance: fit on a reference that is "
                "long enough to hold several.",
                SerialDependenceWarning,
            )
            return


def _runs(baseline: Baseline) -> float:
    """About how many runs of events the reference has. For the squared distances d of
    the features from their mean, sum(d)^2 / sum(d^2) rows carry the variance.
    """
    if not baseline.fourth:
        return 0.0
    return baseline.n * baseline.second**2 / baseline.fourth / baseline.clustering


def _repeats(reference: Reference, j: int, values: Array, units: Array | None) -> Array:
    """Whether each row of column j is a rare event, and not the first of its run."""
    gaps = reference.columns[j].features(values) - reference.baseline_of(j).mean
    distances = np.square(gaps).sum(axis=1)
    is_event = (distances > distances.mean()) & is_sparse(distances)
    runs = np.cumsum(~is_event) if units is None else units
    events = np.flatnonzero(is_event)
    is_event[events[np.unique(runs[events], return_index=True)[1]]] = False
    return np.asarray(is_event)
