"""The test of whether a series changed, and when."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data.calendar import read_cycles, season_in_words
from .._data.dates import require_dates
from .._data.frames import library_of
from .._data.layout import Data
from .._data.series import read_series, row_names, rows_as_passed
from .._data.table import as_columns
from .._estimators.base import with_set_aside
from .._estimators.docstrings import documented
from .._estimators.kernel_estimator import (
    KernelEstimator,
    all_or_nothing,
    check_columns,
    column_kernel_choice,
    read_options,
)
from .._estimators.parameters import DrawParameters
from .._estimators.summaries import own_labels
from .._nulls.multiple_testing import adjust, adjust_columns
from .._nulls.samplers import NullSampler, Permutation, checked_draws, draws_like
from .._pipeline.choose_null import named_sampler
from .._pipeline.specification import Question, Specification
from .._report.record import Record
from .._report.summary import Summary
from .._report.words import columns_in_words, format_number, joined_once
from .._time.calendar_waves import require_cycles
from .._time.table_season import is_automatic, names_cycles
from .._utils.arrays import Array
from .._utils.parallel import execution
from .._utils.validation import check_positive, noting_warnings
from .checks import FinishedSearch, diagnose_changes
from .search import ChangePoints, find_change_points
from .table import change_table, changed_columns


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
        specification, options = self._specify(), read_options(self, None)
        options = replace(options, may_include=True, finds_units=False)
        X = as_columns(X, "X") if library_of(X) else X
        with all_or_nothing(self) as draft, execution(self.n_jobs, self.verbose):
            data, dates = read_series(check_columns(draft, X, reset=True), options)
            if names_cycles(self.season):
                cycles = read_cycles(self.season)
                require_cycles(
                    cycles, require_dates(dates, season_in_words(cycles)).local, "X"
                )
                data = replace(data, layout=replace(data.layout, cycles=cycles))
            with noting_warnings() as warnings:
                found = find_change_points(
                    data, specification, is_automatic(self.season)
                )
                search = FinishedSearch(
                    table=found.tested,
                    specification=specification,
                    layout=data.layout,
                    findings=found.whole.findings,
                    significant=found.whole.significant,
                    cuts=[change.row for change in found.changes],
                    row_names=partial(row_names, data),
                )
                draft._is_doubtful_ = diagnose_changes(search)
            draft._possible_ = search.possible[0].rows if search.possible else []
            draft._store(data, specification, found, warnings)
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
        return Summary(type(self).__name__, lines, record.warned(), table, shown)

    def _finding(self) -> str:
        count, table = len(self.change_points_), self._changes_
        if not count:
            return "it changed, but gradually, so there is no date"
        places = table.get("date") or [f"row {row:,}" for row in table["start"]]
        times = "" if count == 1 else f" {count:,} times,"
        perhaps = " perhaps" * self._is_doubtful_
        return f"it changed{times}{perhaps} at {joined_once(places)}"

    def _specify(self) -> Specification:
        """Each stretch gets its own question."""
        kernel, null = column_kernel_choice(self).as_adaptive, named_sampler(self.null)
        if null is not None and not draws_like(null, Permutation):
            raise ValueError(
                f"null must be 'auto' or 'permutation' for change points; got "
                f"{self.null!r}. Use 'auto' for time series."
            )
        return Specification(
            Question([]),
            [kernel],
            null=null,
            n_resamples=checked_draws(self.n_resamples),
            alpha=check_positive(self.alpha, "alpha", below=1),
            random_state=self.random_state,
        )

    def _store(
        self,
        data: Data,
        specification: Specification,
        found: ChangePoints,
        warnings: list[str],
    ) -> None:
        (table,), n, null = data.variables, data.layout.n_rows, specification.null
        self.pvalue_ = found.whole.pvalue.value
        self.reject_ = bool(found.whole.significant)
        cuts = [change.row for change in found.changes]
        self.change_points_ = rows_as_passed(data.layout, cuts)
        places = np.argsort(rows_as_passed(data.layout, range(n)))
        self.labels_ = np.searchsorted(cuts, places, "right")
        self.column_pvalues_ = None
        if specification.kernels[0].name == "adaptive":
            self.column_pvalues_ = _column_pvalues(data, found, null is not None)
        self._changes_ = change_table(data, found)
        self._changed_columns_ = changed_columns(found)
        self.effect_size_ = max(self._changes_["size"], default=0.0)
        reason = "it holds for time series and for independent rows alike"
        record = Record(
            names=[columns_in_words(table.columns, "X")],
            alpha=specification.alpha,
            columns=own_labels(table.columns),
            n_rows=n,
            nulls=[("Permutation", "", 1) if null else ("Spectra", reason, 1)],
            cycles=found.cycles,
            set_aside=list(data.layout.set_aside),
            notes=list(data.layout.notes),
            by_column=self.column_pvalues_ is not None and not table.complete.all(),
            warnings=warnings,
        )
        if self.column_pvalues_ is None:
            record.n_rows = int(table.complete.sum())
            record.n_incomplete = n - record.n_rows
        self._record_ = vars(record)


def _column_pvalues(data: Data, found: ChangePoints, has_draws: bool) -> Array | None:
    """1 for a column that was not tested, as that of the dates is not."""
    own = [f for f in found.whole.findings if f.subject.column is not None]
    pvalues, results = np.ones(len(data.variables[0].columns)), [f.result for f in own]
    if has_draws and len(own) > 1:
        adjusted = adjust_columns(results)
    else:
        adjusted = adjust(np.array([each.pvalue.value for each in results]), "holm")
    np.minimum.at(pvalues, np.array([f.subject.column for f in own], int), adjusted)
    return with_set_aside(pvalues, data.layout)
