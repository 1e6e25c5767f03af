"""What changed in the columns of a batch or a window, against the reference."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._estimators.changes import Comparison
from .._report.words import name_in_words
from .._statistics.profiles import Profile
from .._utils.arrays import Array
from .reference import BatchResult


class Profiler(NamedTuple):
    """A table as it was read: its values, its labels, and its complete rows."""

    values: Array
    levels: Sequence[Any]
    kept: Array

    def of(self, rows: slice = slice(None)) -> Profile:
        values, kept = self.values[rows], self.kept[rows]
        if kept.all():
            return Profile.of(values, self.levels)
        missing = np.isnan(values).mean(axis=0)
        return Profile.of(values[kept], self.levels, missing, len(values))


def drift_comparison(profiles: Sequence[dict[str, Any]]) -> Comparison:
    """From the fields of the reference's profile and of a batch's."""
    names = "the reference", "the batch"
    return Comparison(names, [Profile(**of) for of in profiles], has_reference=True)


def telling_columns(
    results: Sequence[BatchResult], inconclusive: Sequence[list[int]], level: float
) -> list[int | None]:
    """For each window that has drifted or is inconclusive, the column that shows it."""
    found: list[int | None] = []
    for result, columns in zip(results, inconclusive):
        if result.pvalue.value <= level or columns == [-1]:
            found.append(int(result.ranking[0]))
        else:
            found.append(columns[0] if columns else None)
    return found


def window_change(
    reference: dict[str, Any],
    profiler: Profiler,
    rows: slice,
    j: int | None,
    columns: Sequence,
) -> tuple[str, float] | None:
    """That of column j, if there is one: in words, and as a size."""
    if j is None:
        return None
    words, size = drift_comparison([reference, vars(profiler.of(rows))]).change(j)
    return f"{name_in_words(columns[j])}: {words}", size
