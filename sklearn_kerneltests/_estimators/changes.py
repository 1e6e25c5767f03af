"""What changed in each column, from the samples' profiles: for tables and for plots."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from .._data.layout import Data
from .._report.changes import Labels, Numbers, change_in_words, missing_in_words
from .._report.words import sample_name
from .._statistics.profiles import Profile, size_of_change


class Change(NamedTuple):
    words: str
    #: In standard deviations.
    size: float


class Comparison(NamedTuple):
    """Samples in the order in which a change is told."""

    names: Sequence[str]
    profiles: Sequence[Profile]
    #: Whether the first is the reference of a drift detector.
    has_reference: bool = False

    def change(self, j: int) -> Change:
        """In column j. Of more than two samples, between the two that differ most."""
        columns = [profile.column(j) for profile in self.profiles]
        pairs = list(combinations(_extremes(columns), 2))
        sizes = [size_of_change(columns[g], columns[h]) for g, h in pairs]
        (g, h), size = pairs[int(np.argmax(sizes))], max(sizes)
        a, b = self.profiles[g], self.profiles[h]
        parts = [
            missing_in_words(a.missing[j], b.missing[j], a.n_passed, b.n_passed),
            change_in_words(
                columns[g], columns[h], size, is_reference=self.has_reference
            ),
        ]
        words = "; ".join(filter(None, parts))
        if len(columns) > 2:
            words += f" ({self.names[g]} to {self.names[h]})"
        return Change(words, size)

    def table(self) -> dict[str, list]:
        changes = [self.change(j) for j in range(len(self.profiles[0].means))]
        return {
            "change": [change.words for change in changes],
            "size": [change.size for change in changes],
        }

    def legend(self) -> str:
        """How to read that table."""
        direction = f"From {self.names[0]} to {self.names[1]}"
        if len(self.names) > 2:
            direction = "Between the two samples that differ most"
        return f"{direction}; the size is in standard deviations."


def profile_samples(data: Data) -> list[tuple[str, dict[str, Any]]]:
    """Each sample's name and the fields of its profile, for a test to store.

    Samples that are numbered keep that order. Named ones come as their first rows do.
    """
    layout, (pooled,) = data.layout, data.variables
    assert layout.labels is not None and layout.order is not None
    levels = [
        known if is_label else None
        for known, is_label in zip(pooled.levels, pooled.is_label)
    ]
    samples = []
    for g, (label, rows) in enumerate(zip(layout.labels.tolist(), layout.segments)):
        n_passed, missing = data.missing[g] if data.missing else (None, None)
        profile = Profile.of(pooled.values[rows], levels, missing, n_passed)
        place = layout.order[rows.start] if isinstance(label, str) else g
        samples.append((place, sample_name(label), vars(profile)))
    return [sample[1:] for sample in sorted(samples, key=lambda sample: sample[0])]


def stored_comparison(test: Any) -> Comparison | None:
    """That of a fitted test, if it has one."""
    samples = vars(test).get("_profiles_")
    if samples is None:
        return None
    names = [name for name, _ in samples]
    return Comparison(names, [Profile(**fields) for _, fields in samples])


def _extremes(columns: Sequence[Numbers | Labels]) -> list[int]:
    """The samples that may differ most: few, so that their pairs stay few too."""
    if len(columns) <= 6:
        return list(range(len(columns)))
    if isinstance(columns[0], Labels):
        shares = [column.shares for column in columns if isinstance(column, Labels)]
        labels = list(dict.fromkeys(label for of in shares for label in list(of)[:3]))
        table = np.array([[of.get(label, 0) for label in labels] for of in shares])
        table = table[:, np.argsort(-np.ptp(table, axis=0))[:3]]
    else:
        numbers = [column for column in columns if isinstance(column, Numbers)]
        table = np.array([[of.mean, of.deviation] for of in numbers])
    return sorted(
        {0, 1, *table.argmin(axis=0).tolist(), *table.argmax(axis=0).tolist()}
    )
