"""What the runs of missing values allow a test of their shares to conclude."""

from collections.abc import Iterable

import numpy as np

from .._data.layout import Data
from .._nulls.distributions import PValue
from .._report.words import column_in_words, joined
from .._statistics.missing_shares import (
    log_pvalue_of_shares,
    run_inflation,
    without_outage,
)
from .._utils.validation import warn
from ..exceptions import LowPowerWarning, SerialDependenceWarning

#: It must be significant on independent rows at this fraction of alpha, and the null so
#: many times as wide as theirs. A near miss is no sign of a blind test.
CLEARLY_SIGNIFICANT, WIDE_NULL = 0.2, 1.2
#: Samples differ widely if a column's share of missing values does by so much.
FAR_MORE_MISSING = 0.5


class MissingRuns:
    """A spectrum sees little of runs if they are few, so their lengths count too."""

    def __init__(self, data: Data) -> None:
        (self._variable,), self._layout = data.variables, data.layout
        is_missing, segments = np.isnan(self._variable.values), self._layout.segments
        self._counts = np.array([is_missing[rows].sum(axis=0) for rows in segments]).T
        usual = without_outage(is_missing) if self._layout.units is None else is_missing
        self._inflation = run_inflation([usual[rows] for rows in segments])
        #: Whether each column is in the table's one outage, which is no usual gap.
        self.has_outage = np.asarray((is_missing & ~usual).any(axis=0))

    def cautious(self, j: int, pvalue: PValue) -> PValue:
        """At least what the lengths of the runs give for column j."""
        if self._layout.units is not None:
            return pvalue
        by_runs = self._by_counts(j, float(self._inflation[j]))
        return max(pvalue, by_runs, key=lambda p: p.log)

    def _by_counts(self, j: int, inflation: float) -> PValue:
        sizes = np.array(self._layout.sizes)
        return PValue(1.0, log_pvalue_of_shares(self._counts[j], sizes, inflation))

    def check_rejection(self, j: int) -> None:
        """For one that the gaps of column j decided."""
        if self.has_outage[j] and (self._counts[j] < self._layout.sizes).all():
            warn(
                "The rejection rests on a single run of missing values. If such "
                "outages are usual, it may be chance: use samples that are long enough "
                "to hold several.",
                SerialDependenceWarning,
            )

    def check_no_rejection(self, tested: Iterable[int]) -> None:
        shares = self._counts / self._layout.sizes
        level = CLEARLY_SIGNIFICANT / len(shares)
        names = [
            column_in_words(self._variable.columns[j])
            for j in tested
            if np.ptp(shares[j]) > FAR_MORE_MISSING
            and self._by_counts(j, 1.0).value < level
        ]
        if names:
            warn(
                "The test did not reject, but is inconclusive. A sample has far more "
                f"missing values than another in {joined(names)}, but in a few long "
                "runs, which may be chance. To judge them by the gaps of a steady "
                "sample, fit DriftDetector on that.",
                LowPowerWarning,
            )
