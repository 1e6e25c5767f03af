"""A series with its change points."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from .._data.layout import rows_as_passed
from .._data.readers import read_series
from .._data.table import as_columns, library_of
from .._data.timeline import ReadOptions
from .._report.words import counted, name_in_words
from .._utils.arrays import Array
from .._utils.validation import check_integer
from .base import (
    ACCENT,
    LIMIT,
    LITERAL,
    PLAIN,
    fitted_test,
    format_pvalue,
    point_to_warnings,
    pyplot,
    set_title,
    short,
)

# Inches: for the title and the axis, and for each column.
_MARGIN, _A_COLUMN = 1.2, 1.3
# A longer series is drawn by the lowest and the highest value in each of so many parts.
_PARTS = 2000
# The labels that are named on an axis.
_LABELS = 8


@dataclass(kw_only=True, eq=False, repr=False)
class ChangePointDisplay:
    """The columns of a series over time, with a line at each change point.

    The median of each stretch is drawn over a column of numbers.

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

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, ax: Any = None, *, max_columns: int = 4
    ) -> "ChangePointDisplay":
        """Plot the series that a test was fitted on.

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
        test = fitted_test(estimator, "change_points_", "a fitted ChangePointTest")
        if isinstance(estimator, Pipeline) and len(estimator) > 1:
            X = estimator[:-1].transform(X)
        X = as_columns(X, "X") if library_of(X) else X
        record = vars(test)["_record_"]
        data, _ = read_series(X, ReadOptions("", finds_units=False))
        (table,), layout = data.variables, data.layout
        shape = len(table), len(table.columns) + len(layout.set_aside)
        if shape != (fitted := (len(test.labels_), test.n_features_in_)):
            raise ValueError(
                f"X has shape {shape}, but the test was fitted on {fitted}. Pass the "
                "same X, since the change points are positions in it."
            )
        count = check_integer(max_columns, "max_columns", 1)
        order = _by_evidence(test, len(table.columns), layout.set_aside)
        shown = order[: count if ax is None else np.size(ax)]
        times, xlabel = _times(layout.dates, layout.indexes.get("X"), len(table))
        found = counted(len(test.change_points_), "change point")
        if possible := vars(test)["_possible_"]:
            found += f", and {len(possible):,} possible"
        display = cls(
            times=times,
            values=table.values[:, shown],
            names=[name_in_words(table.columns[j]) for j in shown],
            change_points=np.argsort(rows_as_passed(layout, range(len(table))))[
                test.change_points_
            ],
            title=f"{found} ({format_pvalue(test.pvalue_)})",
            levels=[table.levels[j] if table.is_label[j] else None for j in shown],
            xlabel=xlabel,
            possible=possible,
            shows_medians=not record["cycles"],
        ).plot(ax)
        point_to_warnings(display.ax_, record["warnings"])
        return display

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
        if ax is None:
            size = 6.4, _MARGIN + _A_COLUMN * max(count, 1.5)
            ax = pyplot().subplots(
                count, sharex=True, figsize=size, layout="constrained"
            )[1]
        self.axes_ = np.ravel(ax).tolist()[:count]
        self.ax_, self.figure_ = self.axes_[0], self.axes_[0].figure
        for j, each in enumerate(self.axes_):
            self._draw_column(each, j)
        self.axes_[-1].set_xlabel(short(self.xlabel), **LITERAL)
        set_title(self.ax_, self.title)
        return self

    def _draw_column(self, ax: Any, j: int) -> None:
        times, values = np.asarray(self.times), np.asarray(self.values)[:, j]
        rows, levels = _outline(values), None if self.levels is None else self.levels[j]
        if levels is None:
            ax.plot(times[rows], values[rows], color=PLAIN, linewidth=0.8)
            for a, b in pairwise([0, *self.change_points, len(values)]):
                if self.shows_medians and not np.isnan(values[a:b]).all():
                    median = np.nanmedian(values[a:b])
                    ax.plot(times[[a, b - 1]], [median] * 2, color=LIMIT)
        else:
            rows = np.arange(0, len(values), len(values) // (2 * _PARTS) + 1)
            ax.plot(times[rows], values[rows], "|", color=PLAIN)
            counts = np.bincount(values[~np.isnan(values)].astype(int))
            codes = np.argsort(-counts, kind="stable")[:_LABELS]
            ax.set_yticks(codes, [short(levels[k]) for k in codes], **LITERAL)
            ax.margins(y=0.2)
        for row in self.possible:
            ax.axvline(times[row], color=LIMIT, linestyle=":")
        for row in self.change_points:
            ax.axvline(times[row], color=ACCENT, linestyle="--")
        ax.set_ylabel(short(self.names[j]), **LITERAL)
        if times.dtype.kind == "M":
            from matplotlib.dates import ConciseDateFormatter

            ax.xaxis.set_major_formatter(
                ConciseDateFormatter(ax.xaxis.get_major_locator())
            )


def _by_evidence(test: Any, count: int, set_aside: Sequence[int]) -> list[int]:
    """The columns that the summary names, and then the others by their p-values."""
    pvalues = np.ones(count)
    if test.column_pvalues_ is not None:
        pvalues = np.delete(test.column_pvalues_, set_aside)
    named = np.isin(range(count), vars(test)["_changed_columns_"])
    return list(np.lexsort([pvalues, ~named]).tolist())


def _times(dates: Array | None, index: Any, n: int) -> tuple[Array, str]:
    """The dates, or an index of rising numbers, or else the rows; and their name."""
    if dates is not None and not np.isnat(dates).any():
        return dates, ""
    if (
        index is not None
        and index.dtype.kind in "iuf"
        and index.is_monotonic_increasing
    ):
        is_position = index[0] == 0 and index[-1] == n - 1
        return np.asarray(index), str(index.name or "row" * bool(is_position))
    return np.arange(n), "row"


def _outline(values: Array) -> Array:
    """The rows that are drawn: all, or the extremes of each part."""
    n = len(values)
    if n <= 2 * _PARTS:
        return np.arange(n)
    size = -(-n // _PARTS)
    parts = np.pad(values, (0, -n % size), "edge").reshape(-1, size)
    lows = np.where(np.isnan(parts), np.inf, parts).argmin(axis=1)
    highs = np.where(np.isnan(parts), -np.inf, parts).argmax(axis=1)
    starts = np.arange(0, n, size)
    return np.unique(np.concatenate([starts + lows, starts + highs]).clip(max=n - 1))
