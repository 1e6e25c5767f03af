"""What changed in each column, from the samples' profiles: for tables and for plots."""

import math
import re
from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from .._data.layout import Layout
from .._kernels.parameters import KernelChoice
from .._pipeline.outcome import Outcome
from .._pipeline.seasons import SampleSeason
from .._report.changes import Labels, Numbers, change_in_words, missing_in_words
from .._report.words import sample_name
from .._statistics.profiles import Profile, mean_change, size_of_change
from .._time.seasons import described_table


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
        gaps = [_gaps(profile, j) for profile in self.profiles]
        pairs = list(combinations(_extremes(columns), 2))
        sizes = [
            size_of_change(columns[g], columns[h])
            if columns[g].n * columns[h].n
            else 0.0
            for g, h in pairs
        ]
        (g, h), size = pairs[int(np.argmax(sizes))], max(sizes)
        shares = [profile.missing[j] for profile in self.profiles]
        k, last = sorted([int(np.argmin(shares)), int(np.argmax(shares))])
        is_clear = self._missing_in_words(j, k, last)
        if is_clear and (of_gaps := size_of_change(gaps[k], gaps[last])) > size:
            g, h, size = k, last, of_gaps
        parts = [self._missing_in_words(j, g, h)]
        if columns[g].n * columns[h].n:
            a, b = columns[g], columns[h]
            own = (
                sizes[pairs.index((g, h))] if (g, h) in pairs else size_of_change(a, b)
            )
            parts.append(change_in_words(a, b, own, is_reference=self.has_reference))
        words = "; ".join(filter(None, parts)) or "no values to compare"
        if len(columns) > 2:
            words += f" ({self.names[g]} to {self.names[h]})"
        return Change(words, size)

    def _missing_in_words(self, j: int, g: int, h: int) -> str:
        a, b = self.profiles[g], self.profiles[h]
        return missing_in_words(a.missing[j], b.missing[j], a.n_passed, b.n_passed)

    def _means(self, j: int, alpha: float | None) -> tuple[float, float, float] | None:
        """The change of a numeric column's mean, and the ends of its interval. Of more
        than two samples, between the lowest mean and the highest.
        """
        having = [of for of in self.profiles if of.column(j).n and of.parts is not None]
        if not alpha or len(having) < 2 or j in having[0].label_columns:
            return None
        order = np.argsort([of.means[j] for of in having], kind="stable")
        g, h = sorted(order[[0, -1]])
        change, half = mean_change(having[g], having[h], j, alpha)
        return change, change - half, change + half

    def largest_mean_shifts(self, alpha: float | None) -> list[float]:
        """For each numeric column, the far end of that interval, in the standard
        deviations of the first sample.
        """
        shifts = []
        for j, deviation in enumerate(self.profiles[0].deviations.tolist()):
            if (found := self._means(j, alpha)) and (most := max(map(abs, found))):
                shifts.append(most / deviation if deviation else math.inf)
        return shifts

    def table(self, alpha: float | None) -> dict[str, list]:
        columns = range(len(self.profiles[0].means))
        words, sizes = map(list, zip(*map(self.change, columns)))
        table = {"change": words, "size": sizes}
        means = [self._means(j, alpha) or (None,) * 3 for j in columns]
        if any(change is not None for change, _, _ in means):
            table |= zip(
                ["mean_change", "mean_low", "mean_high"], map(list, zip(*means))
            )
        return table

    def legend(self) -> str:
        """How to read that table."""
        direction = f"From {self.names[0]} to {self.names[1]}"
        if len(self.names) > 2:
            direction = "Between the two samples that differ most"
        return f"{direction}; the size is in standard deviations."


def profile_samples(outcome: Outcome) -> list[tuple[str, dict[str, Any]]]:
    """Each sample's name and the fields of its profile, for a test to store.

    They come in the order in which a change is told.
    """
    data, season = outcome.data, outcome.plan.season
    layout, (pooled,) = data.layout, data.variables
    if season and (data.has_gaps or not season.has_contrasts):
        season = SampleSeason.of(pooled, layout, KernelChoice(), is_for_test=False)
    values = (
        described_table(season.columns, pooled.values, season.terms)
        if season
        else pooled.values
    )
    assert layout.labels is not None
    levels = [
        known if is_label else None
        for known, is_label in zip(pooled.levels, pooled.is_label)
    ]
    names, samples = list(map(sample_name, layout.labels.tolist())), []
    for g in _in_order(layout):
        n_passed, missing = data.missing[g] if data.missing else (None, None)
        rows = layout.segments[g]
        units = None if layout.units is None else layout.units[rows]
        profile = Profile.of(values[rows], levels, missing, n_passed, units)
        if season:
            profile = profile.over_whole_cycle(
                season.columns, season.terms.take(rows), values[rows], levels
            )
        samples.append((names[g], vars(profile)))
    return samples


def _gaps(profile: Profile, j: int) -> Labels:
    """Whether each value of column j is missing."""
    share = float(profile.missing[j])
    return Labels(profile.n_passed, {"missing": share, "present": 1 - share})


def _in_order(layout: Layout) -> list[int]:
    """Numbers keep their order, also in names that differ in nothing else. Other names
    come as their first rows do.
    """
    assert layout.labels is not None and layout.order is not None
    labels, samples = layout.labels.tolist(), range(len(layout.sizes))
    if not all(isinstance(label, str) for label in labels):
        return list(samples)
    if len({re.sub(r"\d+", "", label) for label in labels}) == 1:
        return sorted(
            samples, key=lambda g: [(len(k), k) for k in re.findall(r"\d+", labels[g])]
        )
    firsts = layout.order[[rows.start for rows in layout.segments]]
    return sorted(samples, key=lambda g: firsts[g])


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
