"""The test of whether a series changed, and when: its parameters and its results."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data.dates import read_cycles, require_dates, season_in_words
from .._data.layout import Data, rows_as_passed
from .._data.readers import read_series
from .._data.table import as_columns, library_of
from .._data.timeline import ReadOptions
from .._estimators.base import with_set_aside
from .._estimators.parameters import (
    DrawParameters,
    KernelEstimator,
    all_or_nothing,
    check_columns,
    column_kernel_choice,
    documented,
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
from .._report.summary import Record, Summary
from .._report.words import (
    columns_in_words,
    format_level,
    format_number,
    joined_once,
)
from .._time.clock import require_cycles
from .._time.seasons import is_automatic, names_cycles
from .._utils.arrays import Array
from .._utils.parallel import execution
from .._utils.validation import check_positive, noting_warnings
from .account import changed_columns, likely_rows, notes_of, table_of_changes
from .doubts import warn_of_doubts, warn_of_misses
from .hypotheses import Settings
from .search import Search, search_series
from .timing import in_time_order, known_row


@documented
@dataclass(eq=False, repr=False)
class ChangePointTest(KernelEstimator, DrawParameters):
    """Test whether a series changed, and find where.

    The null hypothesis is that X is one stationary series with short-range dependence,
    perhaps about a trend. Changes must explain it better than autocorrelation or a
    smooth trend can. It sees a change in one column's level, spread, labels, slope,
    season or dynamics; a small one in all the columns; and one in how two are related.
    The p-value is for any change; the places are estimates.

    Parameters
    ----------
    kernel : str or callable, default="adaptive"
        "adaptive" gives each column a kernel on its own scale. Any other kernel of
        :class:`HSICTest` but "precomputed" is one kernel on all the columns.
    null : {"auto", "permutation"} or Permutation, default="auto"
        "auto" holds for time series. "permutation" ranks the largest MMD over the
        splits: it is exact for independent rows, and stronger there, but allows for no
        trend and sees no dynamics.
    {season}
        With no such cycle, it takes any season that a column repeats five times.
    {alpha}
    at : int or date, default=None
        The first row after a change that was known beforehand, such as a new law: its
        position in X, its date, or its label in the index. A whole number is a
        position, unless the index has a name and holds it. Only that change is tested,
        and the summary gives each column's change of the mean with an interval. A date
        that was picked from a plot of X raises false alarms.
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
        the test rejects, and a gradual change has none.
    change_intervals_ : ndarray of int, of shape (n_changes, 2)
        The earliest and the latest likely row of each, with about 95% confidence. They
        are positions in X too, so they fall if the newest row comes first.
    labels_ : ndarray of int, of shape (n_samples,)
        Each row's stretch, from 0 on.
    effect_size_ : float
        The largest change at any of those rows, in standard deviations; or 0.

    See Also
    --------
    ChangePointDisplay : Plots the series with its stretches.
    MMDTest : Whether separate samples differ.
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
    >>> table = ChangePointTest(at=300).fit(X).summary().table
    >>> table["column"][0], round(table["mean_change"][0])
    (1, 4)
    """

    kernel: Any = "adaptive"
    null: NullSampler | str = "auto"
    season: Any = "auto"
    alpha: float = 0.05
    at: Any = field(default=None, kw_only=True)

    __metadata_request__fit = {"groups": False}
    __metadata_request__score = {"groups": False, "sample_weight": None}

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> "ChangePointTest":
        """Run the test, and place the changes.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
            The rows; or one pandas or polars series. Their dates are the index, or else
            the only column of dates. Undated rows must be in time order.
        y : None
            Ignored.
        groups : array-like of shape (n_samples,) or str, default=None
            Each row's unit, such as a store; or the name of that column of X. None
            takes the other levels of a dated index. The test is then of a change that
            the units share. Undated units are taken to start together.

        Returns
        -------
        self
        """
        with all_or_nothing(self) as draft, execution(self.n_jobs, self.verbose):
            data, search = draft._search(X, groups, reset=True)
            with noting_warnings() as warnings:
                draft._is_doubtful_ = warn_of_doubts(search, data)
                draft._possible_ = warn_of_misses(search, data)
            draft._store(data, search, warnings)
            # A plot reads X again, with the name of the units' column or their codes.
            draft._groups_, units = groups, data.layout.units
            if units is not None and not isinstance(groups, str):
                passed = rows_as_passed(data.layout, range(len(units)))
                draft._groups_ = units[passed.argsort()]
        return self

    def score(self, X: Any, y: Any = None, groups: Any = None) -> float:
        """The evidence that these rows changed.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
            As for :meth:`fit`.
        y : None
            Ignored.
        groups : array-like of shape (n_samples,) or str, default=None
            As for :meth:`fit`. A column that was named there still gives the units.

        Returns
        -------
        float
            -log10 of the p-value.
        """
        check_is_fitted(self)
        with execution(self.n_jobs, self.verbose):
            if groups is None and isinstance(self._groups_, str):
                groups = self._groups_
            _, search = self._search(X, groups, reset=False)
        return search.whole[0].pvalue.minus_log10 if search.whole else 0.0

    def fit_predict(self, X: Any, y: Any = None, groups: Any = None) -> Array:
        """Fit, and return ``labels_``.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
            As for :meth:`fit`.
        y : None
            Ignored.
        groups : array-like of shape (n_samples,) or str, default=None
            As for :meth:`fit`.

        Returns
        -------
        ndarray of int, of shape (n_samples,)
        """
        return self.fit(X, groups=groups).labels_

    def summary(self) -> Summary:
        """The result in words, with the date of each change and what changed.

        Returns
        -------
        Summary
            Its table has a row for each change point and each thing that changed there.
            With ``at``, every column has one, and those of numbers have
            ``mean_change``, ``mean_low`` and ``mean_high``.
        """
        check_is_fitted(self)
        record, table = Record(**self._record_), self._changes_
        places = table.get("date") or [f"row {row:,}" for row in table["start"]]
        claim = "is stationary, but for any trend"
        legend = "From the stretch before to the one that starts there"
        if "significant" in table:
            claim = f"did not change at {places[0]}"
            interval = f"a {format_level(1 - record.level)} interval"
            legend += f". The change of the mean is net of any trend, with {interval}"
        lines = {
            "Null hypothesis": f"the series {record.names[0]} {claim}.",
            "Verdict": record.verdict(self.reject_, self._finding(places)),
            "P-value": format_number(self.pvalue_),
            "Rows": record.rows(),
            "Data": " ".join(record.notes),
            "Season": record.season(),
            "Null used": record.null(),
            "Changes": f"{legend}; the size is in standard deviations." * bool(places),
        }
        table = {heading: list(cells) for heading, cells in table.items()}
        shown = np.argsort(np.negative(table["size"]), kind="stable").tolist()
        title = type(self).__name__
        return Summary(title, lines, record.warned(), table, shown, of=self)

    def _finding(self, places: list[str]) -> str:
        """Return what a rejection shows, in words: when the series changed."""
        if not (count := len(self.change_points_)):
            return "it changed, but gradually, so there is no date"
        times = "" if count == 1 else f" {count:,} times,"
        is_sought = "significant" not in self._changes_
        perhaps = " perhaps" if self._is_doubtful_ and is_sought else ""
        return f"it changed{times}{perhaps} at {joined_once(places)}"

    def _search(self, X: Any, groups: Any, *, reset: bool) -> tuple[Data, Search]:
        """Read X, and test all of it. With ``reset``, its columns are recorded."""
        options = ReadOptions(type(self).__name__, groups, self.nan_policy)
        options = replace(options, needs_units=True, may_include=True)
        if not reset:
            options = replace(options, ids=Record(**self._record_).set_aside)
        settings = self._settings(options.includes)
        X = as_columns(X, "X") if library_of(X) else X
        data, dates = read_series(check_columns(self, X, reset=reset), options)
        if names_cycles(self.season):
            cycles = read_cycles(self.season)
            dates = require_dates(dates, season_in_words(cycles))
            require_cycles(cycles, dates.local, "X")
            data = replace(data, layout=replace(data.layout, cycles=cycles))
        data, timing = in_time_order(data, dates)
        if self.at is not None:
            row = known_row(self.at, data.layout, timing, dates)
            settings = settings._replace(at=row)
        settings = settings._replace(finds_season=is_automatic(self.season))
        return data, search_series(data, timing, settings)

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
        self.change_intervals_ = rows_as_passed(layout, likely_rows(search))
        places = np.argsort(rows_as_passed(layout, range(n)))
        self.labels_ = np.searchsorted(cuts, places, "right")
        pvalues = np.ones(len(table.columns))
        for finding in search.whole:
            if (j := finding.subject.column) is not None:
                pvalues[j] = min(pvalues[j], finding.pvalue.value)
        self.column_pvalues_ = with_set_aside(pvalues if is_by_column else None, layout)
        self._changes_ = table_of_changes(data, search)
        self._changed_columns_ = changed_columns(search)
        self._trending_ = search.lasting_trends
        self.effect_size_ = max(self._changes_["size"], default=0.0) * self.reject_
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
            n_units=layout.n_units,
            notes=[*layout.notes, *notes_of(search)],
            by_column=is_by_column and not table.complete.all(),
            warnings=warnings,
        )
        self._record_ = vars(record)
