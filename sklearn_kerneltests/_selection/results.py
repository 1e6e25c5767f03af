"""What screening finds for some columns, as blocks hand it on."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._nulls.distributions import PValue, Result, ScanResult
from .._nulls.multiple_testing import simes
from .._pipeline.effects import REPORTED_LEVEL
from .._pipeline.views import Views
from .._utils.arrays import Array

#: A false discovery would be among the smallest p-values, so screening checks so many.
DIAGNOSED_COLUMNS = 8

_OF_A_VIEW = "lag_scores", "best", "n_effective", "effect_sizes", "shapes"
_BY_COLUMN = *_OF_A_VIEW, "pvalues", "unadmitted"


@dataclass(eq=False)
class ColumnResults:
    """Each array has a row for each column. Without lags there is one, the lag 0."""

    #: Normalised HSIC, of shape (n_columns, n_lags); and the position of the best lag.
    lag_scores: Array
    best: Array
    pvalues: Array
    #: It is 0 for a column that had too few rows to be tested.
    n_effective: Array
    effect_sizes: Array
    #: Objects: a ``Shape``, or None.
    shapes: Array
    #: The p-value of the values where those were not admitted, and otherwise 1.
    unadmitted: Array
    #: By column, those with the smallest p-values. Only they keep their draws.
    leading: dict[int, Result] = field(default_factory=dict)
    #: How many tests took each kind of sampler, for each reason.
    nulls: Counter[tuple[str, str]] = field(default_factory=Counter)
    taken_out: list[str] = field(default_factory=list)
    #: Those of the columns that were tested on their innovations.
    views: set[Views] = field(default_factory=set)
    has_gaps: bool = False

    @staticmethod
    def untested(n_columns: int, n_lags: int, n_rows: int) -> "ColumnResults":
        return ColumnResults(
            lag_scores=np.zeros((n_columns, n_lags)),
            best=np.zeros(n_columns, dtype=int),
            pvalues=np.ones(n_columns),
            n_effective=np.full(n_columns, float(n_rows)),
            effect_sizes=np.zeros(n_columns),
            shapes=np.full(n_columns, None),
            unadmitted=np.ones(n_columns),
        )

    @staticmethod
    def of(
        results: Sequence[Result], nulls: Counter[tuple[str, str]]
    ) -> "ColumnResults":
        return ColumnResults(
            lag_scores=np.array([each.scores for each in results]),
            best=np.array(
                [r.best if isinstance(r, ScanResult) else 0 for r in results]
            ),
            pvalues=np.array([each.pvalue.value for each in results]),
            n_effective=np.array([each.n_effective for each in results]),
            effect_sizes=np.array([r.effect.size if r.effect else 0 for r in results]),
            shapes=np.fromiter((each.shape for each in results), object),
            unadmitted=np.ones(len(results)),
            leading=_leading(dict(enumerate(results))),
            nulls=nulls,
        )

    def __len__(self) -> int:
        return len(self.pvalues)

    @property
    def scores(self) -> Array:
        """At each column's best lag."""
        return self.lag_scores[np.arange(len(self)), self.best]

    def fill(self, positions: Any, part: "ColumnResults") -> None:
        """Take over the results of some columns."""
        for name in _BY_COLUMN:
            getattr(self, name)[positions] = getattr(part, name)
        self.nulls += part.nulls
        self.taken_out += part.taken_out
        self.views |= part.views
        self.has_gaps |= part.has_gaps
        found = {int(positions[j]): result for j, result in part.leading.items()}
        self.leading = _leading(self.leading | found)

    def join(self, positions: Array, other: "ColumnResults", counts: Array) -> None:
        """Take in another test of some columns, by Simes' rule where the present one
        ``counts``, and otherwise in its place. The one with more evidence is reported;
        or the stronger, if both show the link.
        """
        own, was_tested = self.pvalues[positions], other.n_effective > 0
        self.unadmitted[positions] = np.minimum(
            np.where(counts, self.unadmitted[positions], own), other.unadmitted
        )
        joint = np.where(counts, simes(np.array([own, other.pvalues])), other.pvalues)
        self.pvalues[positions] = np.where(was_tested, joint, own)
        is_better = ~counts | (other.pvalues < own)
        if self.lag_scores.shape[1] == 1:  # Lags are sharpest where the evidence is.
            are_clear = np.maximum(own, other.pvalues) <= REPORTED_LEVEL
            is_better[are_clear] = (other.scores > self.scores[positions])[are_clear]
        is_better &= was_tested
        for name in _OF_A_VIEW:
            getattr(self, name)[positions[is_better]] = getattr(other, name)[is_better]
        # The checks look at the other test, which holds for any series.
        for j in self.leading.keys() & set(positions.tolist()):
            self.leading[j] = replace(self.leading[j], n_effective=np.inf)
        found = self.leading | {int(positions[j]): r for j, r in other.leading.items()}
        self.leading = _leading(
            {j: replace(r, pvalue=PValue(self.pvalues[j])) for j, r in found.items()}
        )

    def best_of_each(self, n_lags: int) -> "ColumnResults":
        """If every so many of these are the lags of one column: those columns' results,
        with Bonferroni's correction. The best lag has the highest score, since tiny
        p-values rank poorly.
        """
        if n_lags == 1:
            return self
        scores = self.lag_scores.reshape(-1, n_lags)
        was_untested = self.n_effective.reshape(-1, n_lags) == 0
        pvalues = self.pvalues.reshape(-1, n_lags)
        firsts, smallest = n_lags * np.arange(len(scores)), pvalues.min(axis=1)
        # Among the lags whose evidence is at least half that of the strongest.
        is_weak = pvalues > np.sqrt(smallest)[:, None]
        best = np.lexsort([was_untested, -scores, is_weak])[:, 0]
        chosen, deciding = firsts + best, firsts + pvalues.argmin(axis=1)
        return replace(
            self,
            lag_scores=scores,
            best=best,
            pvalues=np.minimum(smallest * n_lags, 1),
            n_effective=self.n_effective[chosen],
            effect_sizes=self.effect_sizes[chosen],
            shapes=self.shapes[chosen],
            unadmitted=self.unadmitted[chosen],
            leading={
                j // n_lags: replace(result, pvalue=result.pvalue.times(n_lags))
                for j, result in self.leading.items()
                if j == deciding[j // n_lags]
            },
        )


def _leading(results: dict[int, Result]) -> dict[int, Result]:
    """From the smallest p-value on."""
    order = sorted(results, key=lambda j: (results[j].pvalue.log, j))
    return {j: results[j] for j in order[:DIAGNOSED_COLUMNS]}
