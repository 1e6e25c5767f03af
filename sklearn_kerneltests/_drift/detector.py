"""The estimator: it reads, hands over to the reference, and reports."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from sklearn.utils.validation import check_is_fitted

from .._data.calendar import read_cycles, season_in_words
from .._data.dates import require_dates
from .._data.table import Table
from .._data.timeline import ReadOptions
from .._estimators.docstrings import documented
from .._estimators.kernel_estimator import (
    KernelEstimator,
    all_or_nothing,
    check_columns,
    column_kernel_choice,
)
from .._estimators.parameters import VerdictParameters
from .._kernels.parameters import KernelChoice
from .._pipeline.parts import MIN_REFERENCE_ROWS
from .._report.record import Record
from .._statistics.profiles import Profile
from .._statistics.shift_size import LARGEST_SHIFT, LARGEST_TOLERANCE, checked_tolerance
from .._time.seasons import is_automatic, shown_cycles
from .._utils.arrays import Array
from .._utils.parallel import execution
from .._utils.validation import check_positive, noting_warnings
from .changes import Profiler
from .compare import BatchResult, compare_batch, samples_of
from .diagnostics import check_episodes, diagnose_reference
from .effects import measure_batch
from .fitting import Training, fit_reference
from .inconclusive import check_batch
from .known_units import KnownUnits, fit_known_units
from .left_out import (
    check_missing,
    check_unseen,
    check_untested,
    require_batch,
    require_reference,
)
from .reading import Stream, read_later, read_reference
from .reference import Reference
from .results import DriftResult, DriftScan
from .rows import Rows, Sample
from .scanning import scan_windows
from .schema import DRIFT_FEATURES, Schema
from .seasons import ReferenceSeason, fit_season
from .windows import are_counts, calendar_windows, windows_of_rows


@documented
@dataclass(kw_only=True, eq=False, repr=False)
class DriftDetector(KernelEstimator, VerdictParameters):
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
    {season}
    bandwidth : float or "median", default="median"
        As for :class:`MMDTest`, from the reference.
    bandwidth_scale : float, default=1.0
        Multiplies the bandwidths for all the columns together.
    kernel_params : dict, default=None
        Passed on to ``kernel``.
    n_components : int, default=None
        The most landmarks for a kernel on all the columns. None is 256.
    {nan_policy_of_samples}
    n_jobs : int, default=None
        The number of joblib workers, for ``fit`` and ``scan``.
    verbose : int, default=0
        1 shows progress and the time remaining.

    Attributes
    ----------
    columns_ : list
        The reference's columns, by name or position, without that of the dates.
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

    kernel: Any = "adaptive"
    tolerance: float = 0.0
    season: Any = "auto"

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> "DriftDetector":
        """Learn the reference.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
            Rows from a time when all was well, in time order unless they have dates.
            Those are the index, or else the only column of dates, which is not tested.
        y : None
            Ignored.
        groups : array-like of shape (n_samples,), default=None
            Each row's unit, such as a subject or a session. Every batch then needs its
            ``groups`` too. If it holds the same units again, they are compared with
            themselves. Otherwise units must be independent of each other.

        Returns
        -------
        self
        """
        choice = column_kernel_choice(self).as_adaptive
        check_positive(self.alpha, "alpha", below=1)
        self._tolerance(choice)
        options = self._options(groups)
        by_column, with_gaps = choice.name == "adaptive", options.includes
        with all_or_nothing(self) as draft, execution(self.n_jobs, self.verbose):
            X = check_columns(draft, X, reset=True)
            table = Table(X, "X", min_rows=MIN_REFERENCE_ROWS)
            stream = read_reference(table, options)
            require_reference(stream, by_column=by_column)
            schema, rows = stream.schema, stream.rows
            season, as_new = None, rows.raw
            if is_automatic(self.season):
                cycles = shown_cycles(stream.layout.dates, rows.raw, schema.is_label)
            else:
                cycles = read_cycles(self.season)
            if cycles:
                dates = require_dates(stream.dates, season_in_words(cycles))
                season, rows, as_new = fit_season(
                    cycles, rows, dates, schema.is_label, choice
                )
                stream = stream._replace(rows=rows)
            training = Training(rows, stream.variable(as_new), season)
            count = self.n_components or DRIFT_FEATURES
            reference = fit_reference(training, choice, count, with_gaps=with_gaps)
            draft._known_ = None
            if fitted := fit_known_units(stream, training):
                within = fit_reference(fitted[1], choice, count, with_gaps=with_gaps)
                draft._known_ = [vars(fitted[0]), within.state()]
            with noting_warnings() as draft._warnings_:
                check_untested(reference, schema.columns)
                diagnose_reference(stream, reference)
            if season:
                stream = stream._replace(rows=replace(rows, values=as_new))
            draft._schema_, draft._reference_ = asdict(schema), reference.state()
            draft._season_ = season.state() if season else None
            draft._profile_ = vars(Profiler.of(stream, by_column, season).profile())
            draft._has_units_ = rows.units is not None
            draft.columns_ = schema.columns
            draft.n_samples_ = int(reference.used(rows).sum())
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
        season = self._season()
        with execution(), noting_warnings() as warnings:
            stream = self._read(X, groups, season)
            reference, rows = self._against(stream, [slice(None)])
            samples, compared = _compare(reference, stream, rows)
            check_batch(reference, compared, self.columns_, alpha)
            drifted = [rows] * (compared.pvalue.value <= alpha)
            check_episodes(reference, drifted, self.columns_, alpha)
            record = self._record(reference, stream, rows)
            size, interval = measure_batch(reference, compared, samples, record)
            profile = Profiler.of(stream, reference.by_column, season).profile()
        record.warnings = [*self._warnings_, *warnings]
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
            stream = self._read(X, groups, self._season())
            reference, rows = self._against(stream, [slice(None)])
            _, compared = _compare(reference, stream, rows)
        return compared.pvalue.minus_log10

    def scan(
        self, X: Any, window: Any = 200, step: Any = None, groups: Any = None
    ) -> DriftScan:
        """Test each window of a stream, with one chance ``alpha`` of any false alarm.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_rows, n_features)
            The stream, in time order.
        window : int, str or duration, default=200
            The rows in a window. The last is shorter if fewer are left. Or a duration
            or a period such as "6h", "7D", "W" or "MS": those windows are cut as
            pandas' ``resample`` cuts them, and may hold any number of rows.
        step : int, str or duration, default=None
            From one window's start to the next, in the same terms. None is ``window``.
        groups : array-like of shape (n_rows,), default=None
            As for :meth:`test`.

        Returns
        -------
        DriftScan
        """
        check_positive(self.alpha, "alpha", below=1)
        season = self._season()
        with execution(self.n_jobs, self.verbose), noting_warnings() as warnings:
            stream = self._read(X, groups, season)
            n_rows = len(stream.rows)
            if are_counts(window, step):
                windows = windows_of_rows(n_rows, window, step, stream.dates)
            else:
                windows = calendar_windows(window, step, stream.dates)
            reference, rows = self._against(stream, windows.slices)
            record = self._record(reference, stream, rows, windows.cover(n_rows))
            profiler = Profiler.of(stream, reference.by_column, season)
            scan = scan_windows(
                reference, stream, rows, windows, window, profiler, record
            )
        record.warnings = [*self._warnings_, *warnings]
        scan.keep(record)
        return scan

    def _against(self, stream: Stream, windows: list[slice]) -> tuple[Reference, Rows]:
        """The reference that suits these rows, and the rows as it takes them."""
        if self._known_:
            fields, within = self._known_
            if rows := KnownUnits(**fields).find(stream, windows):
                return self._reference(within), rows
        return self._reference(self._reference_), stream.rows

    def _reference(self, state: dict[str, Any]) -> Reference:
        reference = Reference.from_state(
            state, profile=Profile(**self._profile_) if self._profile_ else None
        )
        if tolerance := self._tolerance(reference.choice):
            reference = replace(reference, tolerance=tolerance)
        if tolerance and reference.relative_bandwidth is None:
            raise ValueError(
                "This detector was fitted by a version that did not record how its "
                "bandwidth compares with the data. Fit it again to use tolerance."
            )
        return reference

    def _tolerance(self, choice: KernelChoice) -> float:
        """The adaptive kernel also sees each value itself, and so reaches further."""
        largest = LARGEST_SHIFT - 1 if choice.name == "adaptive" else LARGEST_TOLERANCE
        return checked_tolerance(self.tolerance, choice, largest)

    def _season(self) -> ReferenceSeason | None:
        check_is_fitted(self)
        return ReferenceSeason.from_state(self._season_) if self._season_ else None

    def _record(
        self,
        reference: Reference,
        stream: Stream,
        rows: Rows,
        is_wanted: Array | bool = True,
    ) -> Record:
        """For those of the rows that ``is_wanted``."""
        is_new_unit = is_wanted & stream.rows.is_eligible & ~rows.is_eligible
        is_used = reference.used(rows) & is_wanted
        used = stream.layout.only(is_used)
        return Record(
            alpha=self.alpha,
            n_rows=used.n_rows,
            n_units=used.n_units,
            notes=list(stream.layout.notes),
            n_incomplete=int(
                (is_wanted & ~(is_used | stream.is_unseen | is_new_unit)).sum()
            ),
            n_of_new_units=None if rows.known is None else int(is_new_unit.sum()),
            n_reference=self.n_samples_,
            n_effective=used.n_rows * reference.independent_share,
            tolerance=reference.tolerance,
            cycles=list(self._season_["names"]) if self._season_ else [],
            by_column=reference.by_column and bool((is_used & ~rows.is_complete).any()),
        )

    def _options(self, groups: Any) -> ReadOptions:
        owner = type(self).__name__
        return ReadOptions(owner, groups, self.nan_policy, may_include=True)

    def _read(self, X: Any, groups: Any, season: ReferenceSeason | None) -> Stream:
        options = replace(self._options(groups), finds_units=self._has_units_)
        stream = read_later(X, Schema(**self._schema_), options, season)
        if self._has_units_ != (stream.groups is not None):
            raise ValueError(
                f"The detector was fitted {'with' if self._has_units_ else 'without'} "
                "groups. Pass each row's unit as groups for both the reference and the "
                "new rows, or for neither."
            )
        return stream


def _compare(
    reference: Reference, stream: Stream, rows: Rows
) -> tuple[list[Sample], BatchResult]:
    """All of its rows as one batch, with warnings of those that were left out."""
    require_batch(reference, stream)
    samples = samples_of(reference, rows)
    compared = compare_batch(reference, samples)
    check_unseen(stream)
    check_missing(reference, stream, [slice(None)])
    return samples, compared
