"""The test of whether a series changed, and when: its parameters and its results.

``search.py`` cuts the series into stretches, ``stretch.py`` states the hypotheses about
one of them, and ``step_fit.py`` weighs the steps in one series against its spectrum.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data.dates import read_cycles, require_dates, season_in_words
from .._data.layout import Data, row_names, rows_as_passed
from .._data.readers import read_series
from .._data.table import as_columns, library_of
from .._data.variable import Variable
from .._estimators.base import with_set_aside
from .._estimators.changes import Comparison, Profile
from .._estimators.parameters import (
    DrawParameters,
    KernelEstimator,
    all_or_nothing,
    check_columns,
    column_kernel_choice,
    documented,
    read_options,
)
from .._estimators.summaries import own_labels
from .._nulls.samplers import (
    NullSampler,
    Permutation,
    checked_draws,
    draws_like,
    entropy_of,
)
from .._pipeline.choose_null import named_sampler
from .._report.summary import Record, Summary, SummaryTable
from .._report.words import (
    columns_in_words,
    format_number,
    joined,
    joined_once,
    name_in_words,
)
from .._time.clock import require_cycles
from .._time.seasons import is_automatic, names_cycles
from .._utils.arrays import Array
from .._utils.parallel import execution
from .._utils.validation import check_positive, noting_warnings
from .search import Search, search_series, warn_of_doubts, warn_of_misses
from .stretch import Finding, Settings


@documented
@dataclass(eq=False, repr=False)
class ChangePointTest(KernelEstimator, DrawParameters):
    """Test whether a series changed, and find where.

    The null hypothesis is that X is one stationary series with short-range dependence.
    Steps in its kernel features must explain it better than autocorrelation can. It
    sees a change in one column's level, spread or labels, a small one in all the
    columns, and one in how two are related. The p-value is for any change; the places
    are estimates.

    Parameters
    ----------
    kernel : str or callable, default="adaptive"
        "adaptive" gives each column a kernel on its own scale. Any other kernel of
        :class:`HSICTest` but "precomputed" is one kernel on all the columns.
    null : {"auto", "permutation"} or Permutation, default="auto"
        "auto" holds for time series. "permutation" ranks the largest MMD over the
        splits: it is exact for independent rows, and far stronger there.
    {season}
    {alpha}
    bandwidth, bandwidth_scale, kernel_params
        As for :class:`HSICTest`.
    n_resamples : int, default=999
        The number of permutations, if there are any.
    nan_policy : {"auto", "include", "omit", "raise"}, default="auto"
        Under ``kernel="adaptive"``, "omit" tests each column on the rows that it has.
        Any other kernel takes the complete rows. "include", which "auto" is, also looks
        for a change in how often a column is missing. Places count every row.
    {running}

    Attributes
    ----------
    pvalue_ : float
        Never 0.
    reject_ : bool
        Whether ``pvalue_ <= alpha``.
    column_pvalues_ : ndarray of shape (n_features,) or None
        Under ``kernel="adaptive"``, each column's own p-value, corrected over the
        columns.
    change_points_ : ndarray of int, of shape (n_changes,)
        The earliest row of each new stretch, by its position in X. It is empty unless
        the test rejects, and for a change that a trend explains as well.
    labels_ : ndarray of int, of shape (n_samples,)
        Each row's stretch, from 0 on.
    effect_size_ : float
        The largest change at any of those rows, in standard deviations; or 0.

    See Also
    --------
    ChangePointDisplay : Plots the series with its stretches.
    MMDTest : Whether samples differ, if the split is known.
    DriftDetector : New batches against a reference.

    References
    ----------
    Z. Harchaoui, E. Moulines and F. Bach (2008). Kernel change-point analysis.

    :ref:`Methods <change-points>` derives the default null, which was designed for
    this package.

    Examples
    --------
    >>> from sklearn_kerneltests import ChangePointTest
    >>> from sklearn_kerneltests.datasets import make_autoregression
    >>> X = make_autoregression(500, n_features=2, random_state=0)
    >>> ChangePointTest().fit(X).reject_
    False
    >>> X[300:, 1] += 4
    >>> ChangePointTest().fit(X).change_points_.tolist()
    [300]
    """

    kernel: Any = "adaptive"
    null: NullSampler | str = "auto"
    season: Any = "auto"
    alpha: float = 0.05

    def fit(self, X: Any, y: Any = None) -> "ChangePointTest":
        """Run the test, and place the changes.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
            The rows; or one pandas or polars series. Their dates are the index, or else
            the only column of dates. Undated rows must be in time order.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        options = replace(read_options(self, None), may_include=True, finds_units=False)
        settings = self._settings(options.includes)
        X = as_columns(X, "X") if library_of(X) else X
        with all_or_nothing(self) as draft, execution(self.n_jobs, self.verbose):
            data, dates = read_series(check_columns(draft, X, reset=True), options)
            if names_cycles(self.season):
                cycles = read_cycles(self.season)
                dates = require_dates(dates, season_in_words(cycles))
                require_cycles(cycles, dates.local, "X")
                data = replace(data, layout=replace(data.layout, cycles=cycles))
            with noting_warnings() as warnings:
                search = search_series(data, settings, is_automatic(self.season))
                draft._is_doubtful_ = warn_of_doubts(search, data)
                draft._possible_ = warn_of_misses(search, data)
            draft._store(data, search, warnings)
        return self

    def fit_predict(self, X: Any, y: Any = None) -> Array:
        """Fit, and return ``labels_``.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
            As for :meth:`fit`.
        y : None
            Ignored.

        Returns
        -------
        ndarray of int, of shape (n_samples,)
        """
        return self.fit(X).labels_

    def summary(self) -> Summary:
        """The result in words, with the date of each change and what changed.

        Returns
        -------
        Summary
            Its table has a row for each change point and each thing that changed there.
        """
        check_is_fitted(self)
        record, table = Record(**self._record_), self._changes_
        lines = {
            "Null hypothesis": f"the series {record.names[0]} is stationary.",
            "Verdict": record.verdict(self.reject_, self._finding()),
            "P-value": format_number(self.pvalue_),
            "Rows": record.rows(),
            "Data": " ".join(record.notes),
            "Season": record.season(),
            "Null used": record.null(),
        }
        if len(self.change_points_):
            lines["Changes"] = (
                "From the stretch before to the one that starts there; the size is in "
                "standard deviations."
            )
        table = {heading: list(cells) for heading, cells in table.items()}
        shown = np.argsort(np.negative(table["size"]), kind="stable").tolist()
        return Summary(
            type(self).__name__, lines, record.warned(), table, shown, of=self
        )

    def _finding(self) -> str:
        """Return what a rejection shows, in words: when the series changed."""
        count, table = len(self.change_points_), self._changes_
        if not count:
            return "it changed, but gradually, so there is no date"
        places = table.get("date") or [f"row {row:,}" for row in table["start"]]
        times = "" if count == 1 else f" {count:,} times,"
        perhaps = " perhaps" * self._is_doubtful_
        return f"it changed{times}{perhaps} at {joined_once(places)}"

    def _settings(self, includes_gaps: bool) -> Settings:
        """Check the parameters, and return them as the settings of a search."""
        kernel, null = column_kernel_choice(self).as_adaptive, named_sampler(self.null)
        if null is not None and not draws_like(null, Permutation):
            raise ValueError(
                f"null must be 'auto' or 'permutation' for change points; got "
                f"{self.null!r}. Use 'auto' for time series."
            )
        alpha = check_positive(self.alpha, "alpha", below=1)
        draws, seed = checked_draws(self.n_resamples), entropy_of(self.random_state)
        return Settings(kernel, alpha, includes_gaps, null, draws, seed)

    def _store(self, data: Data, search: Search, warnings: list[str]) -> None:
        """Set the fitted attributes, with rows and columns in the caller's
        positions.
        """
        (table,), layout, cuts = data.variables, data.layout, list(search.changes)
        n, is_by_column = len(table), search.settings.kernel.name == "adaptive"
        self.pvalue_ = search.whole[0].pvalue.value if search.whole else 1.0
        self.reject_ = bool(search.significant)
        self.change_points_ = rows_as_passed(layout, cuts)
        places = np.argsort(rows_as_passed(layout, range(n)))
        self.labels_ = np.searchsorted(cuts, places, "right")
        pvalues = np.ones(len(table.columns))
        for finding in search.whole:
            if (j := finding.subject.column) is not None:
                pvalues[j] = min(pvalues[j], finding.pvalue.value)
        self.column_pvalues_ = with_set_aside(pvalues if is_by_column else None, layout)
        self._changes_ = _table_of_changes(data, search)
        self._changed_columns_ = _changed_columns(search)
        self.effect_size_ = max(self._changes_["size"], default=0.0)
        null = "Spectra", "it holds for time series and for independent rows alike", 1
        n_tested = n if is_by_column else int(table.complete.sum())
        record = Record(
            names=[columns_in_words(table.columns, "X")],
            alpha=search.settings.alpha,
            columns=own_labels(table.columns),
            n_rows=n_tested,
            n_incomplete=n - n_tested,
            nulls=[("Permutation", "", 1) if search.settings.null else null],
            cycles=search.cycles,
            set_aside=list(layout.set_aside),
            notes=list(layout.notes),
            by_column=is_by_column and not table.complete.all(),
            warnings=warnings,
        )
        self._record_ = vars(record)


def _changed_columns(search: Search) -> list[int]:
    """Return the positions of the columns that changed, alone or in a relation."""
    findings = [finding for found in search.changes.values() for finding in found]
    own = {finding.subject.column for finding in findings}
    pairs = (finding.pair for finding in findings if own.isdisjoint(finding.pair))
    return sorted(j for j in own.union(*pairs) if j is not None)


def _table_of_changes(data: Data, search: Search) -> SummaryTable:
    """Return the summary's table, with a row for each change point and each thing that
    changed there.
    """
    table, cuts = search.table, list(search.changes)
    levels = [of if label else None for of, label in zip(table.levels, table.is_label)]
    stretches = np.split(search.described, cuts) if cuts else []
    profiles = [Profile.of(values, levels) for values in stretches]
    starts, dates = rows_as_passed(data.layout, cuts).tolist(), row_names(data, cuts)
    lines = []
    for k, findings in enumerate(search.changes.values()):
        comparison = Comparison(["before", "after"], profiles[k : k + 2])
        for line in _what_changed(table, findings, comparison, stretches[k : k + 2]):
            lines.append((starts[k], dates and dates[k], *line))
    headings = enumerate(["start", "date", "column", "change", "size"])
    shown = [(i, name) for i, name in headings if name != "date" or dates is not None]
    return {name: [line[i] for line in lines] for i, name in shown}


def _what_changed(
    table: Variable, findings: list[Finding], comparison: Comparison, sides: list[Array]
) -> Iterator[tuple[Any, str, float]]:
    """Yield each thing that changed at one change point: the column or columns, what
    happened in words, and its size.

    ``sides`` holds the stretches before and after it. A change in a column also moves
    that column's relations and the table as a whole, so those are then not told.
    """
    names, changed = table.columns, dict.fromkeys(f.subject.column for f in findings)
    own = [(names[j], *comparison.change(j)) for j in changed if j is not None]
    yield from sorted(own, key=lambda line: -line[2])
    relations = [f for f in findings if f.pair and changed.keys().isdisjoint(f.pair)]
    if relations and (own or relations[0] is findings[0]):
        pair, words = list(relations[0].pair), "how they are related"
        before, after = (_correlation(values[:, pair]) for values in sides)
        # A smaller move, by Fisher's z, is not what made the relation change.
        is_telling = abs(after - before) > (1 - max(before**2, after**2)) / 10
        if is_telling and not table.is_label[pair].any():
            words = f"correlation from {before:.2f} to {after:.2f}"
        # The step in their product, from the share r of the variance that it explains.
        r, (a, b) = min(relations[0].fit.share, 1 - 1e-6), map(len, sides)
        size = (a + b) * math.sqrt(r / (1 - r) / (a * b))
        yield joined(name_in_words(names[j]) for j in pair), words, size
    elif not own and len(names) == 1:
        yield names[0], *comparison.change(0)
    elif not own:
        sizes = np.array([comparison.change(j).size for j in range(len(names))])
        largest = np.argsort(-sizes, kind="stable")[:3]
        most = joined(name_in_words(names[j]) for j in largest)
        yield "several", f"together; most of all {most}", float(sizes.max())


def _correlation(pairs: Array) -> float:
    """Return Pearson's correlation of two columns on their complete rows, or 0 if
    either is constant there.
    """
    pairs = pairs[~np.isnan(pairs).any(axis=1)]
    if len(pairs) < 2 or (pairs == pairs[0]).all(axis=0).any():
        return 0.0
    return float(np.corrcoef((pairs / np.abs(pairs).max(axis=0)).T)[0, 1])
