"""The test of coupling at every frequency."""

import math
from dataclasses import dataclass, replace

from .._data.layout import Data, Layout
from .._gram.nystroem import SPECTRUM_FEATURES
from .._kernels.parameters import KernelChoice
from .._nulls.lags import FrequencyResult, FrequencyScan
from .._pipeline.outcome import Outcome
from .._pipeline.specification import Hypothesis, Question
from .._report.record import Claim, Record
from .._report.summary import SummaryTable
from .._report.words import frequency_in_words
from .._statistics.hsic import hsic_statistic
from .._statistics.lagged import frequencies_for
from .._utils.validation import check_integer
from .base import KernelTest
from .docstrings import documented
from .parameters import SeriesParameters, TargetParameters
from .summaries import with_verdicts


@documented
@dataclass(eq=False, repr=False)
class CrossSpectrumTest(KernelTest, TargetParameters, SeriesParameters):
    """Test whether X and y are coupled at some frequency, in any way.

    This is the kernel cross-spectral density of Besserve, Logothetis and Schoelkopf
    (2013), here through a Hann window of lags, and against all circular shifts. Each
    frequency's statistic is its power over the median power of the shifts. A kernel
    also sees the squares and cubes of a cycle, so a shared cycle shows at its
    multiples, and at 0, as well.

    With ``groups``, each unit is a series of its own, less its own means, and its rows
    must be in time order.

    Parameters
    ----------
    max_lag : int, default=10
        The window fades out at -max_lag and max_lag, so make it twice any delay between
        the series. Higher tells nearer frequencies apart, and needs more rows. It is
        lowered, with a warning, to an eighth of the rows, or with ``groups`` to under
        half of a unit's.
    {prewhiten}
    {kernel}
    {kernel_y}
    n_components : int, default=None
        The most features to keep for each variable. None is 64, which is exact for one
        column with light tails.
    null : NullSampler or str, default="auto"
        "auto" is shifts, or sign flips if ``groups`` are given. No other is valid.
    n_resamples : int, default=999
        The number of random sign flips.
    {alpha}
    {nan_policy}
    {running}

    Attributes
    ----------
    {results}
    frequencies_ : ndarray of shape (max_lag + 2,)
        In cycles a row, from 0 to 0.5.
    statistics_, adjusted_pvalues_ : ndarray of shape (max_lag + 2,)
        Each frequency's relative power, and its p-value corrected for their number.
    best_frequency_ : float
        Of the significant frequencies, the one with the most power beyond chance. If
        there is none, the one with the largest statistic, which is ``statistic_``.
    variable_names_ : list
        The names of X and y, where they are single named columns.
    step_ : str
        The time from one row to the next, such as "month", if an index of dates has a
        regular one. Otherwise "row".

    See Also
    --------
    LagHSICTest : Dependence at some lag, and which series leads.
    SpectrumDisplay : Plots the coupling by frequency.

    References
    ----------
    M. Besserve, N. Logothetis and B. Schoelkopf (2013). Statistical analysis of coupled
    time series with kernel cross-spectral density operators.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from sklearn_kerneltests import CrossSpectrumTest
    >>> shocks, e, f = np.random.default_rng(0).normal(size=(3, 1000))
    >>> cycle = lfilter([0.5], [1, 0, 0.9], shocks)  # Its period is about 4 rows.
    >>> test = CrossSpectrumTest(max_lag=9).fit((cycle + 2 * e)[:, None], cycle + 2 * f)
    >>> test.reject_, test.best_frequency_
    (True, 0.25)
    """

    _keeps_gaps = True

    max_lag: int = 10

    def claim(self, record: Record) -> Claim:
        x, y = record.names
        return Claim(
            f"{x} and {y} are coupled at no frequency",
            f"{x} and {y} are coupled at some frequency",
        )

    def _finding(self, record: Record) -> str:
        where = frequency_in_words(self.best_frequency_, record.step)
        return f"the coupling is strongest {where}"

    def _table(self, record: Record) -> SummaryTable:
        frequencies = self.frequencies_.tolist()
        table = {
            "frequency": frequencies,
            "period": [1 / f if f else math.inf for f in frequencies],
            "statistic": self.statistics_.tolist(),
        }
        return with_verdicts(table, self.adjusted_pvalues_, record.level)

    def _question(self, data: Data) -> Question:
        asked = check_integer(self.max_lag, "max_lag", 0)
        scan = FrequencyScan(_reach(asked, data.layout), asked)
        return Question([Hypothesis((0, 1), hsic_statistic, scan=scan)])

    def _kernels(self, data: Data) -> list[KernelChoice]:
        default, choices = SPECTRUM_FEATURES, super()._kernels(data)
        return [replace(k, n_components=k.n_components or default) for k in choices]

    def _store(self, outcome: Outcome) -> None:
        super()._store(outcome)
        scan = outcome.decision.decider
        assert isinstance(scan, FrequencyResult)
        self.frequencies_ = frequencies_for(len(scan.statistics) - 2)
        self.statistics_ = scan.statistics
        self.adjusted_pvalues_ = scan.adjusted
        self.best_frequency_ = float(self.frequencies_[scan.peak(self.alpha)])
        self.variable_names_ = outcome.data.names
        self.step_ = outcome.data.layout.step


def _reach(max_lag: int, layout: Layout) -> int:
    """At least half of the shifts must share no lag with the window."""
    if layout.units is None:
        return min(max_lag, layout.n_rows // 8)
    return min(max_lag, (layout.typical_unit_size - 1) // 2)
