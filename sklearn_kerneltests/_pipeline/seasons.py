"""``season``: samples are compared at the same points of the calendar's cycles.

It is an analysis of covariance. Numbers are adjusted before a kernel sees them, and the
kernel's features are then regressed on the same harmonics, beside the samples.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.dates import (
    Dates,
    check_clocks,
    read_cycles,
    require_dates,
    season_in_words,
)
from .._data.layout import Data, Layout
from .._data.variable import Variable
from .._features.choice import KernelChoice
from .._features.gram import Gram
from .._features.low_rank import Factored
from .._statistics.mmd import contrasts_of
from .._time.clock import Calendar, require_cycles
from .._time.least_squares import Terms
from .._time.seasons import (
    SHORT_SERIES,
    ColumnSeason,
    SeasonFitter,
    adjusted_table,
    carrier_waves,
    fit_columns,
    harmonics_of,
    is_automatic,
    shown_cycles,
)
from .._utils.arrays import Array, inverse_root
from .._utils.fourier import cosine_basis
from .._utils.parallel import memory_budget

# Between samples, the null allows for what the season takes of so many cosines.
_SEASON_COSINES = 32
#: This share of a batch may be at points of the cycle that the reference lacks.
MAX_UNSEEN = 0.05


@dataclass(frozen=True, eq=False)
class SampleSeason:
    """The season of pooled samples, and how their Grams lose it."""

    layout: Layout
    #: The harmonics at each row, and what each column has of them.
    terms: Terms
    columns: list[ColumnSeason]
    #: Whether it was fitted beside the contrasts.
    has_contrasts: bool
    #: Whether the residuals are to be multiplied by ``carrier_waves``.
    is_modulated: bool = False

    @staticmethod
    def of(
        variable: Variable, layout: Layout, kernel: KernelChoice, *, is_for_test: bool
    ) -> "SampleSeason":
        """Fit the season beside the samples' contrasts, so that their difference does
        not pass for a season. But a test compares a very short sample with stretches of
        the long one, so there its rows must be fitted just as those are.
        """
        assert layout.dates is not None
        is_short = layout.n_rows - max(layout.sizes) < SHORT_SERIES
        contrasts = None if is_for_test and is_short else contrasts_of(layout.sizes)
        calendar = Calendar.of(layout.cycles, layout.dates)
        fitter = SeasonFitter(calendar.terms(layout.dates), contrasts)
        columns = fit_columns(fitter, variable.values, variable.is_label, kernel)
        return SampleSeason(layout, fitter.terms, columns, contrasts is not None)

    @property
    def is_kept_by_values(self) -> bool:
        """Whether a column's values still have a season, as labels do."""
        return any(season.is_kept_by_values for season in self.columns)

    def adjusted(self, variable: Variable) -> Variable:
        """Return the variable with the season taken out of its numbers."""
        values = adjusted_table(self.columns, variable.values, self.terms)
        return replace(variable, values=values)

    def residuals(self, gram: Gram, column: int | None, *, from_longest: bool) -> Gram:
        """Take the Gram of one column, or of all. Return that of the samples' means as
        they would be over like points of the cycle, with the rows' residuals around
        them.

        The error of the fitted season adds to that of those means, while the residuals
        have lost a part of theirs. So they are widened by a ``_gain``. ``from_longest``
        says that the null reads the longest sample alone.
        """
        sizes, n = self.layout.sizes, gram.n
        seasons = self.columns if column is None else [self.columns[column]]
        # The weakest harmonics are left out, if all would not fit in memory.
        harmonics = harmonics_of(seasons)[: int(min(n / 2, memory_budget() / (16 * n)))]
        if not len(harmonics):
            return gram
        # Both have orthonormal columns: the samples' contrasts, and what the waves do
        # within the samples. ``waves`` holds the latter's parts between them too.
        contrasts = contrasts_of(sizes).T / np.sqrt(n)
        waves = self.terms.waves(harmonics)
        waves -= waves.mean(axis=0)
        within = waves - contrasts @ (contrasts.T @ waves)
        root = inverse_root(within.T @ within, 1e-9).T
        waves, within = waves @ root, within @ root
        between = contrasts.T @ waves
        longest = np.repeat(np.arange(len(sizes)) == np.argmax(sizes), sizes)
        reads = longest[None] / np.sqrt(max(sizes)) if from_longest else contrasts.T
        gain = self._gain(between, within, reads)
        terms, of_means = np.hstack([waves, contrasts]), contrasts - within @ between.T
        if from_longest and any(season.is_kept_by_values for season in seasons):
            errors = gram.less_fit(terms, np.hstack([within, of_means]), 1.0)
            # Counts vary more at their peak, where a short sample may lie.
            squares = errors.centre().diagonal()
            fitted = squares.mean() + waves @ (within.T @ squares)
            most = max(fitted[rows].mean() for rows in self.layout.segments)
            if (usual := fitted[longest].mean()) > 0:
                gain *= np.sqrt(most / usual)
        weights = np.hstack([within, (1 - 1 / gain) * of_means])
        gram = gram.less_fit(terms, weights, gain)
        if not self.is_modulated:
            return gram
        carriers = carrier_waves(self.terms, harmonics)
        return gram.centre() * Factored(np.ascontiguousarray(carriers.T))

    def _gain(self, between: Array, within: Array, reads: Array) -> float:
        """Return sqrt((1 + |between|^2) / (1 - lost)). ``lost`` is the mean leverage of
        the low cosines that the null reads: those of each sample, times each of the
        unit vectors ``reads``, of shape (k, n).
        """
        sizes = np.array(self.layout.sizes)
        is_read = reads[:, sizes.cumsum() - 1].any(axis=0)
        count = np.clip(sizes[is_read].min(), 2, _SEASON_COSINES)
        cosines = np.vstack([cosine_basis(size, count)[:, 1:] for size in sizes])
        overlaps = np.hstack([within.T @ (cosines * read[:, None]) for read in reads])
        lost = min(float(np.square(overlaps).sum(axis=0).mean()), 0.75)
        error = np.linalg.norm(between, 2) if between.size else 0.0
        return float(np.sqrt((1 + error**2) / (1 - lost)))


def with_cycles(data: Data, season: Any, dates: Dates | None) -> Data:
    """Return the samples with the cycles that ``season`` comes to. The dates must allow
    them to be compared at like points of those. So "auto" takes a cycle that shows
    within the samples only if it can be told from their difference.
    """
    (variable,), layout = data.variables, data.layout
    if is_automatic(season):
        contrasts = contrasts_of(layout.sizes)
        shown = shown_cycles(
            layout.dates, variable.values, variable.is_label, contrasts
        )
        cycles = [c for c in shown if sample_apart(replace(layout, cycles=[c])) is None]
    elif cycles := read_cycles(season):
        require_dates(dates, season_in_words(cycles))
        assert layout.dates is not None and layout.labels is not None
        require_cycles(cycles, layout.dates, "the samples together")
        if (g := sample_apart(replace(layout, cycles=cycles))) is not None:
            raise ValueError(
                f"{season_in_words(cycles)} compares rows at the same point of the "
                f"cycle, but sample {layout.labels.tolist()[g]!r} is at points that no "
                "other has. Use samples that overlap in the cycle, or a shorter season."
            )
    if cycles and dates:
        offsets = [dates.usual_offset(rows) for rows in layout.segments]
        check_clocks(offsets, "The samples")
    return replace(data, layout=replace(layout, cycles=cycles))


def sample_apart(layout: Layout) -> int | None:
    """Return the position of a sample that shares hardly a point of the cycle with the
    others, or None if there is none.
    """
    assert layout.dates is not None
    for g, rows in enumerate(layout.segments):
        own, others = layout.dates[rows], np.delete(layout.dates, rows)
        if all(
            Calendar.of(layout.cycles, a).is_unseen(b).mean() > 1 - MAX_UNSEEN
            for a, b in [(others, own), (own, others)]
        ):
            return g
    return None
