"""Changes over time: a series with its change points, and drift window by window."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from .._changes.timing import in_time_order
from .._data.dates import date_in_words, later_dates
from .._data.layout import rows_as_passed
from .._data.readers import read_series
from .._data.table import Table, as_columns, library_of
from .._data.timeline import ReadOptions
from .._estimators.summaries import tested_pvalues
from .._report.words import column_in_words, counted, name_in_words
from .._utils.arrays import Array, class_means
from .._utils.validation import check_integer
from . import (
    ACCENT,
    INCHES_A_LINE,
    LEGEND,
    LIMIT,
    LITERAL,
    MOST_SHOWN,
    PLAIN,
    Display,
    axes,
    divided,
    fitted,
    format_pvalue,
    legend_above,
    short,
    threshold_line,
    with_warnings,
)


@dataclass(kw_only=True, eq=False, repr=False)
class ChangePointDisplay(Display):
    """The columns of a series over time, with a line at each change point.

    Its likely rows are shaded. A column of numbers has each stretch's median, or its
    trend.

    Parameters
    ----------
    times : ndarray of shape (n_samples,)
        The dates, or any numbers.
    values : ndarray of shape (n_samples, n_shown)
        They may hold NaN. Labels are given by their codes.
    names : sequence of str
    change_points : ndarray of int
        The first row of each new stretch.
    title : str
    levels : sequence, default=None
        For each column, the labels behind its codes, or None for numbers.
    xlabel : str, default="row"
    possible : sequence of int, default=()
        Rows at which an inconclusive test may have missed a change. They are dotted.
    shows_medians : bool, default=True
        False for a test with a season, which the values still have.
    intervals : sequence of pairs of int, default=()
        The first and the last likely row of each change. They are shaded.
    trending : sequence of int, default=()
        The columns whose stretches get a straight line, in place of a median.

    Attributes
    ----------
    ax_ : matplotlib Axes
        Those of the first column.
    axes_ : list of matplotlib Axes
    figure_ : matplotlib Figure

    See Also
    --------
    ChangePointTest : Whether a series changed, and where.

    References
    ----------
    :doc:`/changes` explains how to read the result.

    Examples
    --------
    >>> from sklearn_kerneltests import ChangePointDisplay, ChangePointTest
    >>> from sklearn_kerneltests.datasets import make_autoregression
    >>> X = make_autoregression(400, n_features=2, random_state=0)
    >>> X[250:, 0] += 3
    >>> display = ChangePointDisplay.from_estimator(ChangePointTest().fit(X), X)
    """

    times: Array
    values: Array
    names: Sequence[Any]
    change_points: Array
    title: str
    levels: Sequence[Any] | None = None
    xlabel: str = "row"
    possible: Sequence[int] = ()
    shows_medians: bool = True
    intervals: Any = ()
    trending: Sequence[int] = ()

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, ax: Any = None, *, max_columns: int = 4
    ) -> "ChangePointDisplay":
        """Plot the series that a test was fitted on; of a panel, the units' mean.

        Parameters
        ----------
        estimator : fitted ChangePointTest
            Or a pipeline that ends in one.
        X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
            What its ``fit`` was given.
        ax : matplotlib Axes or a sequence of them, default=None
            One for each column to show.
        max_columns : int, default=4
            How many to show, if there is no ``ax``. Those that changed come first.

        Returns
        -------
        ChangePointDisplay
        """
        test, record = fitted(estimator, "change_points_", "a fitted ChangePointTest")
        X = _as_last_step_sees(estimator, X)
        X = as_columns(X, "X") if library_of(X) else X
        stored = vars(test)
        options = ReadOptions(
            "", stored["_groups_"], finds_units=False, ids=record.set_aside
        )
        data, timing = in_time_order(*read_series(X, options))
        (table,), layout = data.variables, data.layout
        n, width = table.values.shape
        shape = n, width + len(layout.set_aside)
        if shape != (expected := (len(test.labels_), test.n_features_in_)):
            raise ValueError(
                f"X has shape {shape}, but the test was fitted on {expected}. Pass the "
                "same X, since the change points are positions in it."
            )
        # The columns that the summary names come first, and then by their p-values.
        keys = [~np.isin(range(width), stored["_changed_columns_"])]
        if test.column_pvalues_ is not None:
            keys.insert(0, tested_pvalues(test, record))
        count = check_integer(max_columns, "max_columns", 1)
        shown = np.lexsort(keys)[: count if ax is None else np.size(ax)]
        index = None if record.n_units else layout.indexes.get("X")
        times, xlabel = _times(layout.dates, index, n)
        found = counted(len(test.change_points_), "change point")
        if possible := stored["_possible_"]:
            found += f", and {len(possible):,} possible"
        values = table.values[:, shown]
        levels = [table.levels[j] if table.is_label[j] else None for j in shown]
        if record.n_units:  # Labels have no mean, so they are those of one unit a time.
            means = class_means(values, timing.times)
            values = np.where(table.is_label[shown], values[timing.starts], means)
            times = (times if times.dtype.kind == "M" else timing.clock)[timing.starts]
        in_time = timing.times[rows_as_passed(layout, range(n)).argsort()]
        intervals = test.change_intervals_
        display = cls(
            times=times,
            values=values,
            names=[name_in_words(table.columns[j]) for j in shown],
            change_points=in_time[test.change_points_],
            title=f"{found} ({format_pvalue(test.pvalue_)})",
            levels=levels,
            xlabel=xlabel,
            possible=timing.times[possible].tolist(),
            shows_medians=not record.cycles,
            intervals=() if intervals is None else in_time[intervals],
            trending=np.flatnonzero(
                np.isin(shown, stored["_trending_"] or ())
            ).tolist(),
        )
        return with_warnings(display.plot(ax), record.warnings)

    def plot(self, ax: Any = None) -> "ChangePointDisplay":
        """Draw the plot.

        Parameters
        ----------
        ax : matplotlib Axes or a sequence of them, default=None
            One for each column. With fewer, only the first columns are drawn.

        Returns
        -------
        self
        """
        count = len(self.names)
        ax = axes(ax, (6.4, 1.2 + 1.3 * max(count, 1.5)), nrows=count, sharex=True)
        self.axes_ = np.ravel(ax).tolist()[:count]
        for j, each in enumerate(self.axes_):
            self._draw_column(each, j)
        self.axes_[-1].set_xlabel(short(self.xlabel), **LITERAL)
        return self._finish(self.axes_[0], self.title)

    def _draw_column(self, ax: Any, j: int) -> None:
        times, values = np.asarray(self.times), np.asarray(self.values)[:, j]
        if self.levels is None or self.levels[j] is None:
            ax.plot(times, values, color=PLAIN, linewidth=0.8)
            for a, b in pairwise([0, *self.change_points, len(values)]):
                rows = a + np.flatnonzero(~np.isnan(values[a:b]))
                if self.shows_medians and len(rows) > 1:
                    ends = [np.median(values[rows])] * 2
                    if j in self.trending and times[rows[-1]] > times[rows[0]]:
                        t = (times[rows] - times[a]).astype(float)
                        line = np.polynomial.Polynomial.fit(t, values[rows], 1)
                        ends = line(t[[0, -1]])
                    ax.plot(times[rows[[0, -1]]], ends, color=LIMIT)
        else:  # More marks than a figure has pixels would only be slow.
            ax.plot(times, values, "|", color=PLAIN, markevery=len(values) // 4000 + 1)
            counts = np.bincount(values[~np.isnan(values)].astype(int))
            codes = np.argsort(-counts, kind="stable")[: MOST_SHOWN * 2 // 3]
            ax.set_yticks(codes, [short(self.levels[j][k]) for k in codes], **LITERAL)
            ax.margins(y=0.2)
        for first, last in self.intervals:
            ax.axvspan(times[first], times[last], color=ACCENT, alpha=0.15, lw=0)
        for row in self.possible:
            ax.axvline(times[row], color=LIMIT, linestyle=":")
        for row in self.change_points:
            ax.axvline(times[row], color=ACCENT, linestyle="--")
        ax.set_ylabel(short(self.names[j]), **LITERAL)
        _shorten_dates(ax, times)


def _times(dates: Array | None, index: Any, n: int) -> tuple[Array, str]:
    """Return the dates, or an index of rising numbers, or else the rows; and their
    name.
    """
    if dates is not None and not np.isnat(dates).any():
        return dates, ""
    has_numbers = index is not None and index.dtype.kind in "iuf"
    if has_numbers and index.is_monotonic_increasing:
        is_position = index[0] == 0 and index[-1] == n - 1
        return np.asarray(index), str(index.name or "row" * bool(is_position))
    return np.arange(n), "row"


@dataclass(kw_only=True, eq=False, repr=False)
class DriftDisplay(Display):
    """The evidence of drift in each window of a stream, above the columns that moved.

    Parameters
    ----------
    scan : DriftScan or DriftMonitor
        A monitor's evidence is a multiple of its limit, and its alarms are marked.
    times : ndarray of shape (n_windows, 2), default=None
        The dates of each window's first and last row. None shows the scan's
        ``periods`` if it has any, or else the rows' positions.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The evidence, on a scale that is logarithmic beyond 10.
    columns_ax_ : matplotlib Axes or None
        The columns that moved, if any did.
    figure_ : matplotlib Figure

    See Also
    --------
    DriftDetector : New batches against a reference.
    DriftScan : The result for a stream.

    References
    ----------
    :ref:`Methods <drift-detector>` describes the test and its corrections.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import DriftDetector, DriftDisplay
    >>> reference, stream = np.random.default_rng(0).normal(size=(2, 1000, 3))
    >>> stream[600:, 1] += 1
    >>> detector = DriftDetector().fit(reference)
    >>> DriftDisplay.from_estimator(detector, stream, window=100).scan.first_alarm
    600
    """

    scan: Any
    times: Array | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any = None,
        window: Any = 200,
        step: Any = None,
        groups: Any = None,
        ax: Any = None,
    ) -> "DriftDisplay":
        """Scan a stream and plot the result.

        Parameters
        ----------
        estimator : fitted DriftDetector, or a pipeline that ends in one
            Or a :class:`DriftMonitor`, whose stream so far is plotted, with no X.
        X, window, step, groups
            As for :meth:`DriftDetector.scan`. The dates are those of X's index, or of
            its first column of dates that are in order.
        ax : matplotlib Axes, default=None

        Returns
        -------
        DriftDisplay
        """
        if hasattr(estimator, "update"):
            monitor, record = fitted(estimator, "alarms_", "a DriftMonitor")
            return with_warnings(cls(scan=monitor).plot(ax), record.warnings)
        detector, _ = fitted(estimator, "scan", "a DriftDetector or a DriftMonitor")
        dates, times = later_dates(Table(X, "X", allow_1d=True, min_rows=1)), None
        X = _as_last_step_sees(estimator, X)
        scan = detector.scan(X, window=window, step=step, groups=groups)
        if scan.periods is None and dates and dates.are_in_order:
            rows = scan.starts[:, None] + [0, scan.window - 1]
            times = dates.local.take(rows, mode="clip")
            times = None if np.isnat(times).any() else times
        display = cls(scan=scan, times=times)
        return with_warnings(display.plot(ax), scan.summary().warnings)

    def plot(self, ax: Any = None) -> "DriftDisplay":
        """Draw the evidence, and under it the columns.

        Parameters
        ----------
        ax : matplotlib Axes, default=None

        Returns
        -------
        self
        """
        if hasattr(self.scan, "alarms_"):
            return self._plot_monitor(axes(ax, (7.2, 3.4)))
        scan, pvalues = self.scan, self.scan.column_pvalues
        ends = scan.periods if self.times is None else self.times
        if ends is None:
            ends = scan.starts[:, None] + [0, scan.window]
            if scan.n_rows is not None:  # The last window may be shorter.
                ends[-1, 1] = ends[-1, 0] + scan.n_rows[-1]
        # The strongest of the columns that ever drifted, by their first alarm.
        moved = [name for name, p in pvalues.items() if (p <= scan.alpha).any()]
        moved = sorted(moved, key=lambda name: np.nanmin(pvalues[name]))[:MOST_SHOWN]
        moved.sort(key=lambda name: np.argmax(pvalues[name] <= scan.alpha))
        lowest = ax = axes(ax, (7.2, 3.4 + INCHES_A_LINE * len(moved)))
        title, self.columns_ax_ = self._plot_evidence(ax, ends), None
        if moved:
            grid = divided(ax, 2, 1, height_ratios=[12, len(moved) + 0.4], hspace=0.05)
            lowest = self.columns_ax_ = ax.figure.add_subplot(grid[1], sharex=ax)
            for k, name in enumerate(moved):
                first, last = ends[pvalues[name] <= scan.alpha].T
                lowest.hlines([k] * len(first), first, last, color=ACCENT, linewidth=7)
            names = list(map(short, moved))
            lowest.set_yticks(range(len(moved)), names, fontsize="small", **LITERAL)
            lowest.set_ylim(len(moved) - 0.3, -0.7)
            ax.tick_params(labelbottom=False)
        lowest.set_xlabel("" if ends.dtype.kind == "M" else "row")
        _shorten_dates(lowest, ends)
        return self._finish(ax, title)

    def _plot_monitor(self, ax: Any) -> "DriftDisplay":
        """Draw the highest evidence in each stretch of the stream, and each alarm."""
        memory, alarms = vars(self.scan)["_memory_"], self.scan.alarms_
        evidence, times, width = memory["evidence"], memory["times"], memory["width"]
        if np.isnat(times[evidence == evidence]).any():
            times = np.arange(len(evidence)) * width
            ax.set_xlabel("row")
        ax.plot(times, evidence, color=PLAIN, linewidth=0.8)
        ax.axhline(1, color=LIMIT, linestyle="--", label="limit")
        at = [alarm.row // width for alarm in alarms]
        ax.plot(times[at], evidence[at], "o", color=ACCENT, ms=4, label="alarm")
        legend_above(ax)
        ax.set(ylim=(0, None), ylabel="evidence, as a multiple of the limit")
        _shorten_dates(ax, times)
        title, self.columns_ax_ = counted(len(alarms), "alarm"), None
        if alarms:
            title += f", the last in {short(column_in_words(alarms[-1].columns[0]))}"
        return self._finish(ax, title)

    def _plot_evidence(self, ax: Any, ends: Array) -> str:
        """Draw each window's -log10 p against the corrected threshold, and return the
        title. ``ends`` has the windows' starts and ends; shape (n_windows, 2).
        """
        scan, middles = self.scan, ends[:, 0] + (ends[:, 1] - ends[:, 0]) / 2
        evidence, alarms = -np.log10(scan.pvalues), scan.adjusted_pvalues <= scan.alpha
        threshold = -np.log10(scan.alpha / np.isfinite(evidence).sum())
        for k, window in enumerate(np.flatnonzero(np.equal(scan.n_rows, 0))):
            evidence[window], label = np.nan, None if k else "empty"
            ax.axvspan(*ends[window], color=PLAIN, alpha=0.15, lw=0, label=label)
        ax.plot(middles, evidence, ".-", color=PLAIN)
        label = "drift" if alarms.any() else None
        ax.plot(middles[alarms], evidence[alarms], "o", color=ACCENT, ms=4, label=label)
        threshold_line(ax.axhline, threshold, scan.alpha, ", corrected")
        title, (first, last) = "No drift found", ends[alarms.argmax()]
        if alarms.any():
            ax.axvspan(first, last, color=ACCENT, alpha=0.15, lw=0, label="first alarm")
            when = date_in_words(first) if ends.dtype.kind == "M" else f"row {first}"
            title = f"First alarm in the window from {when}"
        top = 1.25 * np.nanmax([*evidence, threshold])  # With room for the legend.
        if top > 20:
            top *= 2
            ax.set_yscale("symlog", linthresh=10)
            ax.set_yticks([0, 5, 10, 30, 100, 300], [0, 5, 10, 30, 100, 300])
        ax.set(ylim=(0, top), ylabel="evidence, −log10 p")
        ax.legend(loc="upper center", ncols=4, **LEGEND)
        return title


def _as_last_step_sees(estimator: Any, X: Any) -> Any:
    """Return X, transformed by all but the last step if the estimator is a pipeline."""
    has_steps = isinstance(estimator, Pipeline) and len(estimator) > 1
    return estimator[:-1].transform(X) if has_steps else X


def _shorten_dates(ax: Any, times: Array) -> None:
    """Make the ticks leave out the year or month that they share, if the times are
    dates.
    """
    from matplotlib.dates import ConciseDateFormatter

    if times.dtype.kind == "M":
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
