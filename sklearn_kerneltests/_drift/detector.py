"""The drift detector: it reads a table, and fits a ``Reference`` or compares with one.

A fitted detector holds only plain values, so that its pickle names no private class.
"""

from dataclasses import asdict, dataclass, replace
from typing import Any

from sklearn.utils.validation import check_is_fitted

from .._data.dates import read_cycles, require_dates, season_in_words
from .._data.table import Table
from .._data.timeline import ReadOptions
from .._estimators.parameters import (
    KernelEstimator,
    VerdictParameters,
    all_or_nothing,
    check_columns,
    column_kernel_choice,
    documented,
)
from .._features.choice import KernelChoice
from .._pipeline.parts import MIN_REFERENCE_ROWS
from .._report.summary import Record, Summary
from .._report.words import counted
from .._statistics.mmd import LARGEST_SHIFT, LARGEST_TOLERANCE, checked_tolerance
from .._time.seasons import is_automatic, shown_cycles
from .._utils.parallel import execution
from .._utils.validation import check_positive, noting_warnings
from .comparing import Comparing, profiler
from .reading import DRIFT_FEATURES, Schema, Stream, read_later, read_reference
from .reference import Reference
from .results import DriftResult, DriftScan
from .rows import KnownUnits, ReferenceSeason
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
        self._check(choice)
        options, count = self._options(groups), self.n_components or DRIFT_FEATURES
        settings = choice, count, options.includes
        with all_or_nothing(self) as draft, execution(self.n_jobs, self.verbose):
            X = check_columns(draft, X, reset=True)
            stream = read_reference(Table(X, "X", min_rows=MIN_REFERENCE_ROWS), options)
            stream = self._without_season(stream, choice)
            reference, rows = Reference.fit(stream, *settings), stream.rows
            draft._references_, draft._units_ = [asdict(reference)], None
            # Units that recur are compared with a second reference, of their own past.
            if known := KnownUnits.fit(rows, stream.groups, stream.dates):
                within = Reference.fit(stream._replace(rows=known[1]), *settings)
                draft._references_.append(asdict(within))
                draft._units_ = vars(known[0])
            with noting_warnings() as draft._warnings_:
                reference.diagnose(stream)
            draft._schema_ = asdict(stream.schema)
            draft._season_ = stream.season and asdict(stream.season)
            draft._profile_ = vars(profiler(stream)(slice(None)))
            draft._has_units_ = rows.units is not None
            draft.columns_ = stream.schema.columns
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
        with execution(), noting_warnings() as warnings:
            comparing = self._compare(X, groups)
            result = comparing.result()
            profiles = comparing.profiles(slice(None))
        comparing.record.warnings = [*self._warnings_, *warnings]
        result.keep(comparing.record, profiles)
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
            return self._compare(X, groups).results[0].pvalue.minus_log10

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
        with execution(self.n_jobs, self.verbose), noting_warnings() as warnings:
            comparing = self._compare(X, groups, (window, step))
            scan = comparing.scan(window)
        comparing.record.warnings = [*self._warnings_, *warnings]
        scan.keep(comparing.record)
        return scan

    def summary(self) -> Summary:
        """The reference in words, with a table of how each column is tested.

        Returns
        -------
        Summary
            The results of :meth:`test` and :meth:`scan` have summaries of their own.
        """
        check_is_fitted(self)
        seen: list[dict] = [{} for _ in self.columns_]
        for h in Reference.from_state(self._references_[0]).hypotheses:
            if h.column is not None:
                seen[h.column][h.sees] = None
        lines = {"Reference": f"{counted(self.n_samples_, 'row')}."}
        table = {"column": self.columns_, "tested": [", ".join(of) for of in seen]}
        return Summary("DriftDetector", lines, self._warnings_, table, range(len(seen)))

    def _options(self, groups: Any) -> ReadOptions:
        owner = type(self).__name__
        return ReadOptions(owner, groups, self.nan_policy, may_include=True)

    def _check(self, choice: KernelChoice) -> float:
        """Check the parameters that may change after a fit, and return the tolerance.
        The adaptive kernel also sees each value itself, and so can take a larger one.
        """
        check_positive(self.alpha, "alpha", below=1)
        largest = LARGEST_SHIFT - 1 if choice.name == "adaptive" else LARGEST_TOLERANCE
        return checked_tolerance(self.tolerance, choice, largest)

    def _without_season(self, stream: Stream, choice: KernelChoice) -> Stream:
        """Fit the season that the reference shows or that was asked for, and return the
        stream with that season taken out of its rows.
        """
        rows, is_label = stream.rows, stream.schema.is_label
        if is_automatic(self.season):
            cycles = shown_cycles(stream.layout.dates, rows.raw, is_label)
        else:
            cycles = read_cycles(self.season)
        if not cycles:
            return stream
        dates = require_dates(stream.dates, season_in_words(cycles))
        season, rows = ReferenceSeason.fit(cycles, rows, dates, is_label, choice)
        return stream._replace(rows=rows, season=season)

    def _read(self, X: Any, groups: Any) -> Stream:
        """Read later rows in the reference's columns, and take its season out of
        them.
        """
        check_is_fitted(self)
        season = self._season_ and ReferenceSeason.from_state(self._season_)
        options = replace(self._options(groups), finds_units=self._has_units_)
        stream = read_later(X, Schema(**self._schema_), options, season)
        if self._has_units_ != (stream.groups is not None):
            raise ValueError(
                f"The detector was fitted {'with' if self._has_units_ else 'without'} "
                "groups. Pass each row's unit as groups for both the reference and the "
                "new rows, or for neither."
            )
        return stream

    def _compare(self, X: Any, groups: Any, cut: tuple | None = None) -> Comparing:
        """Read later rows, and cut them by ``(window, step)``, or else take them as one
        window. Then choose the reference that suits their units.
        """
        stream, known = self._read(X, groups), None
        window, step = cut or (len(stream.rows), None)
        if are_counts(window, step):
            windows = windows_of_rows(len(stream.rows), window, step, stream.dates)
        else:
            windows = calendar_windows(window, step, stream.dates)
        parts = {k: at for k, at in enumerate(windows.slices) if at.stop > at.start}
        if not parts:
            raise ValueError(
                "No window holds a row. Pass a longer window, or a shorter step."
            )
        if self._units_ and stream.groups:
            units = KnownUnits(**self._units_)
            known = units.find(stream.rows, stream.groups, parts.values())
        reference = Reference.from_state(self._references_[known is not None])
        tolerance = self._check(KernelChoice(reference.kernel))
        if tolerance and not reference.has_scale:
            raise ValueError(
                "This detector does not know how its bandwidth compares with the data. "
                "Fit it again to use tolerance."
            )
        record = Record(
            alpha=self.alpha, tolerance=tolerance, n_reference=self.n_samples_
        )
        rows = known or stream.rows
        return Comparing(
            stream, rows, windows, parts, reference, self._profile_, record
        )
