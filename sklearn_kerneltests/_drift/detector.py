"""The estimator: it reads, hands over to the reference, and reports."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._constants import tuning
from .._data.layout import Layout, most_missing
from .._data.readers import ReadOptions, read_layout
from .._data.table import Table, as_container, is_one_dimensional
from .._data.time_index import date_in_words, row_dates
from .._data.variable import Variable
from .._estimators.docstrings import documented
from .._estimators.kernel_estimator import all_or_nothing, check_columns, kernel_choice
from .._kernels.parameters import KernelChoice
from .._nulls.multiple_testing import adjust
from .._pipeline.diagnostics.labels import spelling_warning
from .._report.record import NOT_RECORDED, Record
from .._statistics.profiles import Profile
from .._statistics.shift_size import checked_tolerance
from .._utils.arrays import Array
from .._utils.parallel import execution, map_batches
from .._utils.stored_estimator import StoredEstimator
from .._utils.validation import check_integer, check_positive, noting_warnings, warn
from .changes import Profiler, telling_columns, window_change
from .diagnostics import (
    FEWEST_ROWS,
    check_episodes,
    check_missing,
    check_reference,
    check_rest,
    diagnose_reference,
)
from .effects import measure_batch
from .inconclusive import check_windows, inconclusive_columns, warn_inconclusive
from .reference import (
    Reference,
    compare_window,
    fit_reference,
)
from .results import DriftResult, DriftScan
from .schema import Schema


@documented
class DriftDetector(StoredEstimator):
    """Tell whether new rows could have come from the process that made a reference.

    How much a stretch of rows varies by chance is read from the reference alone. So
    the level holds on autocorrelated data, and a change that starts within a batch
    counts as drift, where :class:`MMDTest` would take it for autocorrelation.
    Nothing is random, and a test takes the same time for any size of reference.

    Parameters
    ----------
    kernel : str or callable, default="adaptive"
        "adaptive" takes each column alone, and all of them together on their own
        scales, at several bandwidths. Any kernel of :class:`MMDTest` but "precomputed"
        also works; it alone then decides whether the batch has drifted.
    alpha : float, default=0.05
        The chance of a false alarm in one test, or in one whole scan.
    {tolerance}
    bandwidth : float or "median", default="median"
        As for :class:`MMDTest`, from the reference.
    bandwidth_scale : float, default=1.0
        Multiplies the bandwidths for all the columns together.
    kernel_params : dict, default=None
        Passed on to ``kernel``.
    n_components : int, default=None
        The most landmarks for a kernel on all the columns. None is 256.
    nan_policy : {"raise", "omit"}, default="raise"
        "omit" leaves out the rows that have a missing value.
    n_jobs : int, default=None
        The number of joblib workers, for ``fit`` and ``scan``.
    verbose : int, default=0
        1 shows progress and the time remaining.

    Attributes
    ----------
    columns_ : list
        The reference's columns, by name or position.
    n_samples_ : int
        The rows of the reference that were used.

    See Also
    --------
    MMDTest : Compare two or more stationary samples on equal terms.
    DriftDisplay : Plot a scan.

    References
    ----------
    :ref:`Methods <drift-detector>` describes the null, which was designed for this
    package.

    Examples
    --------
    >>> from sklearn_kerneltests import DriftDetector
    >>> from sklearn_kerneltests.datasets import make_autoregression
    >>> X = make_autoregression(2300, n_features=3, coefficient=0.8, random_state=0)
    >>> detector, batch = DriftDetector().fit(X[:2000]), X[2000:]
    >>> detector.test(batch).reject
    False
    >>> batch[150:, 1] += 4
    >>> detector.test(batch).columns
    [1]
    """

    __metadata_request__fit = {"groups": False}
    __metadata_request__score = {"groups": False, "sample_weight": None}

    columns_: list
    n_samples_: int
    _warnings_: list[str] | None
    _profile_: dict[str, Any] | None

    _later_results = ["_warnings_", "_profile_"]

    def __init__(
        self,
        *,
        kernel: Any = "adaptive",
        alpha: float = 0.05,
        tolerance: float = 0.0,
        bandwidth: float | str = "median",
        bandwidth_scale: float = 1.0,
        kernel_params: Any = None,
        n_components: int | None = None,
        nan_policy: str = "raise",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self._keep_parameters(locals())

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> "DriftDetector":
        """Learn the reference.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
            Rows from a time when all was well, in time order if they have one.
        y : None
            Ignored.
        groups : array-like of shape (n_samples,), default=None
            Each row's unit, such as a subject or a session. Units must be independent
            of each other. Every batch then needs its ``groups`` too.

        Returns
        -------
        self
        """
        choice = self._kernel_choice()
        check_positive(self.alpha, "alpha", below=1)
        checked_tolerance(self.tolerance, choice)
        with all_or_nothing(self) as draft, execution(self.n_jobs, self.verbose):
            table = Table(
                check_columns(draft, X, reset=True), "X", min_rows=FEWEST_ROWS
            )
            omits = ReadOptions(type(self).__name__, nan_policy=self.nan_policy).omits
            schema = Schema.of(table, allow_missing=omits)
            values, layout, kept = self._read(table, schema, groups)
            variable = _as_variable(values, schema)
            if not kept.all():
                layout = layout.only(kept)
            check_reference(layout, variable)
            variable = variable if kept.all() else variable.take(kept)
            with noting_warnings() as draft._warnings_:
                diagnose_reference(variable, layout)
            count = min(self.n_components or tuning.DRIFT_FEATURES, layout.n_rows)
            reference = fit_reference(variable, layout.units, choice, count)
            draft._schema_, draft._reference_ = asdict(schema), reference.state()
            draft._profile_ = vars(self._profiler(schema, table, values, kept).of())
            draft._has_units_ = groups is not None
            draft._kept_share_ = float(kept.mean())
            draft.columns_, draft.n_samples_ = schema.columns, layout.n_rows
        return self

    def test(self, X: Any, groups: Any = None) -> DriftResult:
        """Test one batch of rows.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_rows, n_features)
            One row or more, that follow each other in time. Columns are matched by
            name if both this and the reference have names; others are ignored.
        groups : array-like of shape (n_rows,), default=None
            Each row's unit, if the reference had units.

        Returns
        -------
        DriftResult
        """
        alpha = check_positive(self.alpha, "alpha", below=1)
        with execution(), noting_warnings() as warnings:
            table, values, layout, kept = self._read_batch(X, groups)
            reference = self._reference()
            compared = compare_window(
                slice(None), reference, values, layout.units, kept
            )
            if found := inconclusive_columns(reference, compared, alpha):
                where = (
                    "Part of the test is"
                    if compared.pvalue.value <= alpha
                    else "The batch is"
                )
                warn_inconclusive(where, found, reference, self.columns_)
            drifted = [kept] if compared.pvalue.value <= alpha else []
            check_episodes(
                reference, values, layout.units, drifted, self.columns_, alpha
            )
            used = layout.only(kept)
            record = self._record(reference, used, warnings)
            size, interval = measure_batch(
                reference, compared, values[kept], used.units, record
            )
            profile = self._profiler(Schema(**self._schema_), table, values, kept).of()
        record.n_incomplete = int((~kept).sum())
        pvalues = compared.column_pvalues
        result = DriftResult(
            statistic=compared.statistic,
            pvalue=compared.pvalue.value,
            reject=bool(compared.pvalue.value <= alpha),
            column_pvalues=dict(zip(self.columns_, pvalues.tolist())),
            columns=[self.columns_[j] for j in compared.ranking if pvalues[j] <= alpha],
            effect_size=size,
            effect_interval=interval,
        )
        result.keep(record, self._profile_ and [self._profile_, vars(profile)])
        return result

    def score(self, X: Any, y: Any = None, groups: Any = None) -> float:
        """The evidence that a batch has drifted.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_rows, n_features)
            As for :meth:`test`.
        y : None
            Ignored.
        groups : array-like of shape (n_rows,), default=None
            As for :meth:`test`.

        Returns
        -------
        float
            -log10 of the p-value.
        """
        with execution():
            _, values, layout, kept = self._read_batch(X, groups)
            reference = self._reference()
            compared = compare_window(
                slice(None), reference, values, layout.units, kept
            )
        return compared.pvalue.minus_log10

    def scan(
        self, X: Any, window: int = 200, step: int | None = None, groups: Any = None
    ) -> DriftScan:
        """Test each window of a stream, with one chance ``alpha`` of any false alarm.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_rows, n_features)
            The stream, in time order.
        window : int, default=200
            The rows in a window. Rows after the last full window are left out, with
            a warning if they have drifted.
        step : int, default=None
            The rows from one window's start to the next. None is ``window``.
        groups : array-like of shape (n_rows,), default=None
            As for :meth:`test`.

        Returns
        -------
        DriftScan
        """
        window = check_integer(window, "window", 1)
        step = window if step is None else check_integer(step, "step, if not None,", 1)
        alpha = check_positive(self.alpha, "alpha", below=1)
        with execution(self.n_jobs, self.verbose), noting_warnings() as warnings:
            table, values, layout, kept = self._read_later(X, groups)
            if window > len(values):
                raise ValueError(
                    f"window={window} is longer than the stream of {len(values)} rows. "
                    "Pass a shorter window, or call test on all the rows."
                )
            starts = np.arange(0, len(values) - window + 1, step)
            windows = [slice(start, start + window) for start in starts.tolist()]
            reference = self._reference()
            shared = reference, values, layout.units, kept
            results = list(
                map_batches(compare_window, windows, *shared, label="windows")
            )
            rest = slice(windows[-1].stop, None)
            check_rest(compare_window(rest, *shared), rest.start, alpha / len(starts))
            check_missing(values, kept, windows, self._kept_share_, self.columns_)
            pvalues = np.array([result.pvalue.value for result in results])
            scanned = np.arange(len(kept)) < windows[-1].stop
            scanned &= np.arange(len(kept)) % step < window
            doubtful = check_windows(reference, results, starts, self.columns_, alpha)
            level = alpha / len(starts)
            drifted = (
                start + np.flatnonzero(kept[start : start + window])
                for start in starts[pvalues <= level]
            )
            check_episodes(
                reference, values, layout.units, drifted, self.columns_, level
            )
        by_column = np.array([result.column_pvalues for result in results]).T
        scan = DriftScan(
            starts=starts,
            window=window,
            pvalues=pvalues,
            adjusted_pvalues=adjust(pvalues, "bonferroni"),
            column_pvalues=dict(
                zip(self.columns_, adjust(by_column, "bonferroni", len(starts)))
            ),
            alpha=alpha,
        )
        record = self._record(reference, layout.only(scanned & kept), warnings)
        record.n_incomplete = int((scanned & ~kept).sum())
        record.inconclusive = [bool(columns) for columns in doubtful]
        if self._profile_ is not None:
            profiler = self._profiler(Schema(**self._schema_), table, values, kept)
            record.changes = [
                window_change(self._profile_, profiler, rows, j, self.columns_)
                for rows, j in zip(windows, telling_columns(results, doubtful, level))
            ]
        if (dates := row_dates(X)) is not None:
            record.dates = [date_in_words(date) for date in dates[starts]]
        scan.keep(record)
        return scan

    def _reference(self) -> Reference:
        reference = Reference.from_state(self._reference_)
        tolerance = checked_tolerance(self.tolerance, reference.choice)
        profile = Profile(**self._profile_) if self._profile_ else None
        reference = replace(reference, tolerance=tolerance, profile=profile)
        if reference.relative_bandwidth is not None:
            return reference
        choice = self._kernel_choice()
        if choice.uses_median and not choice.params:
            return replace(reference, relative_bandwidth=choice.scale)
        if tolerance:
            raise ValueError(
                "This detector was fitted by a version that did not record how its "
                "bandwidth compares with the data. Fit it again to use tolerance."
            )
        return reference

    def _profiler(
        self, schema: Schema, table: Table, values: Array, kept: Array
    ) -> Profiler:
        return Profiler(
            *schema.with_new_labels(table, values, type(self).__name__), kept
        )

    def _read_batch(self, X: Any, groups: Any) -> tuple[Table, Array, Layout, Array]:
        table, values, layout, kept = self._read_later(X, groups)
        if not kept.any():
            raise ValueError(
                "Every row of X has a missing value, so nothing is left to test."
                f"{most_missing([_as_variable(values, Schema(**self._schema_))])} "
                "Restore the values, or fit on a reference without those columns."
            )
        check_missing(values, kept, [slice(0, None)], self._kept_share_, self.columns_)
        return table, values, layout, kept

    def _record(
        self, reference: Reference, used: Layout, warnings: list[str]
    ) -> Record:
        """The reference's warnings bear on every result, so they are repeated."""
        earlier = [NOT_RECORDED] if self._warnings_ is None else self._warnings_
        return Record(
            alpha=self.alpha,
            n_rows=used.n_rows,
            n_units=used.n_units,
            n_reference=self.n_samples_,
            n_effective=used.n_rows * reference.independent_share,
            tolerance=reference.tolerance,
            warnings=[*earlier, *warnings],
        )

    def _kernel_choice(self) -> KernelChoice:
        choice = kernel_choice(self)
        if choice.name == "precomputed":
            raise ValueError(
                "New rows must be compared with the reference, so kernel='precomputed' "
                "cannot be used here. Name a kernel, or pass a callable."
            )
        return choice

    def _read(
        self, table: Table, schema: Schema, groups: Any
    ) -> tuple[Array, Layout, Array]:
        """All the rows, and whether each is complete."""
        options = ReadOptions(type(self).__name__, groups, self.nan_policy)
        values = schema.read(table, options.owner, allow_missing=options.omits)
        layout = read_layout([table], options)
        kept = np.asarray(~np.isnan(values).any(axis=1))
        return (
            values,
            layout,
            kept if layout.units is None else kept & (layout.units >= 0),
        )

    def _read_later(self, X: Any, groups: Any) -> tuple[Table, Array, Layout, Array]:
        check_is_fitted(self)
        if self._has_units_ != (groups is not None):
            raise ValueError(
                f"The detector was fitted {'with' if self._has_units_ else 'without'} "
                "groups. Pass each row's unit as groups for both the reference and the "
                "new rows, or for neither."
            )
        if is_one_dimensional(as_container(X, "X")):
            raise ValueError(
                "X must be 2-D, a row for each sample; got 1 dimension. Reshape your "
                "data: one row is X[[i]] or X.iloc[[i]], and one column is X[:, None] "
                "or X.to_frame()."
            )
        table, schema = Table(X, "X", min_rows=1), Schema(**self._schema_)
        values, layout, kept = self._read(table, schema, groups)
        found = list(schema.misspellings(table, values, type(self).__name__))
        if warning := spelling_warning(found):
            warn(str(warning), type(warning))
        return table, values, layout, kept

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_schema_" in state:
            state = {**state, "_schema_": Schema.upgraded(state["_schema_"])}
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        return tags


def _as_variable(values: Array, schema: Schema) -> Variable:
    levels = (None,) * len(schema.columns)
    return Variable("X", values, schema.is_label, tuple(schema.columns), levels)
