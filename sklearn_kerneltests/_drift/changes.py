"""What changed in the columns of a batch or a window, against the reference."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from .._estimators.changes import Comparison
from .._report.words import name_in_words
from .._statistics.profiles import Profile
from .._time.seasons import ColumnSeason, described_table
from .compare import BatchResult
from .reading import Stream
from .rows import Rows
from .seasons import ReferenceSeason


class Profiler(NamedTuple):
    """A table as it was read, with its labels behind each column's codes."""

    rows: Rows
    levels: Sequence[Any]
    #: Whether each column is tested on its own rows, and not the complete ones.
    by_column: bool
    seasons: Sequence[ColumnSeason]

    @staticmethod
    def of(
        stream: Stream, by_column: bool, season: ReferenceSeason | None
    ) -> "Profiler":
        rows, seasons = stream.rows, season.columns if season else []
        values, levels = stream.schema.with_new_labels(stream.table, rows.values, "X")
        if rows.terms:  # The others are adjusted already.
            tied = [ColumnSeason() if each.is_adjusted else each for each in seasons]
            values = described_table(tied, values, rows.terms)
        if values is not rows.values:
            rows = replace(rows, values=values)
        return Profiler(rows, levels, by_column, seasons)

    def profile(self, window: slice | None = None) -> Profile:
        rows = self.rows if window is None else self.rows.take(window)
        missing, n_passed = rows.is_missing.mean(axis=0), len(rows)
        if not rows.are_all_complete:
            rows = rows.take(rows.is_eligible if self.by_column else rows.is_complete)
        profile = Profile.of(rows.values, self.levels, missing, n_passed, rows.units)
        if rows.terms is None:
            return profile
        return profile.over_whole_cycle(
            self.seasons, rows.terms, rows.values, self.levels
        )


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
    reference: Profile,
    profiler: Profiler,
    rows: slice,
    j: int | None,
    columns: Sequence,
) -> tuple[str, float] | None:
    """That of column j, if there is one: in words, and as a size."""
    if j is None:
        return None
    profiles = [vars(reference), vars(profiler.profile(rows))]
    words, size = drift_comparison(profiles).change(j)
    return f"{name_in_words(columns[j])}: {words}", size
