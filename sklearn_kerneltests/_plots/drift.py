"""The evidence of drift against time, and which columns moved when."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from .._data.dates import date_in_words, later_dates
from .._data.table import Table
from .._utils.arrays import Array
from .base import (
    ACCENT,
    LEGEND,
    LIMIT,
    LITERAL,
    PLAIN,
    axes,
    fitted_test,
    point_to_warnings,
    short,
    threshold_label,
)

# More columns than this would not be legible, so the strongest are shown.
_MOST_COLUMNS = 12


@dataclass(kw_only=True, eq=False, repr=False)
class DriftDisplay:
    """The evidence of drift in each window of a stream, above the columns that moved.

    Parameters
    ----------
    scan : DriftScan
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
        X: Any,
        window: Any = 200,
        step: Any = None,
        groups: Any = None,
        ax: Any = None,
    ) -> "DriftDisplay":
        """Scan a stream and plot the result.

        Parameters
        ----------
        estimator : fitted DriftDetector, or a pipeline that ends in one
        X, window, step, groups
            As for :meth:`DriftDetector.scan`. The dates are those of X's index, or of
            its first column of dates that are in order.
        ax : matplotlib Axes, default=None

        Returns
        -------
        DriftDisplay
        """
        detector = fitted_test(estimator, "scan", "a DriftDetector")
        dates = later_dates(Table(X, "X", allow_1d=True, min_rows=1))
        if isinstance(estimator, Pipeline) and len(estimator) > 1:
            X = estimator[:-1].transform(X)
        scan = detector.scan(X, window=window, step=step, groups=groups)
        times = None
        if scan.periods is None and dates and dates.are_in_order:
            rows = scan.starts[:, None] + [0, scan.window - 1]
            times = dates.local.take(rows, mode="clip")
            times = None if np.isnat(times).any() else times
        display = cls(scan=scan, times=times).plot(ax)
        point_to_warnings(display.ax_, scan.summary().warnings)
        return display

    def plot(self, ax: Any = None) -> "DriftDisplay":
        """Draw the evidence, and under it the columns.

        Parameters
        ----------
        ax : matplotlib Axes, default=None

        Returns
        -------
        self
        """
        scan, moved = self.scan, self._moved_columns()
        ax = axes(ax, (7.2, 3.4 + 0.22 * len(moved)))
        ends = scan.periods if self.times is None else self.times
        has_dates = ends is not None
        if ends is None:
            ends = scan.starts[:, None] + [0, scan.window]
            if scan.n_rows is not None:  # The last window may be shorter.
                ends[-1, 1] = ends[-1, 0] + scan.n_rows[-1]
        self._plot_evidence(ax, ends)
        self.ax_, self.columns_ax_, self.figure_ = ax, None, ax.figure
        lowest = ax
        if moved:
            lowest = self.columns_ax_ = self._plot_columns(ax, ends, moved)
        if not has_dates:
            lowest.set_xlabel("row")
        else:
            from matplotlib.dates import ConciseDateFormatter

            locator = lowest.xaxis.get_major_locator()
            lowest.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        return self

    def _moved_columns(self) -> list:
        """The strongest of those that ever drifted, by their first alarm."""
        pvalues, alpha = self.scan.column_pvalues, self.scan.alpha
        moved = [name for name, p in pvalues.items() if (p <= alpha).any()]
        moved = sorted(moved, key=lambda name: np.nanmin(pvalues[name]))[:_MOST_COLUMNS]
        return sorted(moved, key=lambda name: np.argmax(pvalues[name] <= alpha))

    def _plot_evidence(self, ax: Any, ends: Array) -> None:
        scan = self.scan
        evidence, alarms = -np.log10(scan.pvalues), scan.adjusted_pvalues <= scan.alpha
        middles = ends[:, 0] + (ends[:, 1] - ends[:, 0]) / 2
        threshold = -np.log10(scan.alpha / np.isfinite(evidence).sum())
        is_empty = (
            np.zeros(len(ends), bool) if scan.n_rows is None else scan.n_rows == 0
        )
        evidence[is_empty] = np.nan
        for k, (first, last) in enumerate(ends[is_empty]):
            label = None if k else "empty"
            ax.axvspan(first, last, color=PLAIN, alpha=0.15, lw=0, label=label)
        ax.plot(middles, evidence, ".-", color=PLAIN)
        label = "drift" if alarms.any() else None
        ax.plot(middles[alarms], evidence[alarms], "o", color=ACCENT, ms=4, label=label)
        label = threshold_label(scan.alpha, corrected=True)
        ax.axhline(threshold, color=LIMIT, linestyle="--", label=label)
        title = "No drift found"
        if alarms.any():
            first, last = ends[alarms.argmax()]
            ax.axvspan(first, last, color=ACCENT, alpha=0.15, lw=0, label="first alarm")
            when = date_in_words(first) if ends.dtype.kind == "M" else f"row {first}"
            title = f"First alarm in the window from {when}"
        top = 1.25 * np.nanmax([*evidence, threshold])  # With room for the legend.
        if top > 20:
            top *= 1.6
            ax.set_yscale("symlog", linthresh=10)
            ax.set_yticks([tick for tick in (0, 5, 10, 30, 100, 300) if tick < top])
            ax.yaxis.set_major_formatter("{x:g}")
        ax.set(ylim=(0, top), ylabel="evidence, \N{MINUS SIGN}log10 p", title=title)
        ax.legend(loc="upper center", ncols=4, **LEGEND)

    def _plot_columns(self, ax: Any, ends: Array, moved: list) -> Any:
        below = _split_off(ax, 0.08 * (len(moved) + 0.4))
        for place, name in enumerate(moved):
            first, last = ends[self.scan.column_pvalues[name] <= self.scan.alpha].T
            below.hlines([place] * len(first), first, last, color=ACCENT, linewidth=7)
        names = [short(name) for name in moved]
        below.set_yticks(range(len(moved)), names, fontsize="small", **LITERAL)
        below.set_ylim(len(moved) - 0.3, -0.7)
        ax.tick_params(labelbottom=False)
        return below


def _split_off(ax: Any, ratio: float) -> Any:
    """New axes in the lower part of the place of these, that many times as high."""
    place = ax.get_subplotspec()
    if place is not None:
        upper, lower = place.subgridspec(2, 1, height_ratios=[1, ratio], hspace=0.05)
        ax.set_subplotspec(upper)
        return ax.figure.add_subplot(lower, sharex=ax)
    left, bottom, width, height = ax.get_position().bounds
    lower = height * ratio / (1 + ratio)
    ax.set_position([left, bottom + lower, width, height - lower])
    return ax.figure.add_axes([left, bottom, width, 0.9 * lower], sharex=ax)
