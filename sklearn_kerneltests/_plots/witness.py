"""Where samples differ."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import cycle
from numbers import Integral
from typing import Any

import numpy as np
from scipy.stats import rankdata

from .._estimators.changes import Comparison, stored_comparison
from .._estimators.summaries import column_names, known_record
from .._report.words import joined, name_in_words, sample_name, shortened
from .._utils.arrays import Array, class_means
from .base import (
    LIMIT,
    LITERAL,
    axes,
    fitted_test,
    format_pvalue,
    legend_above,
    point_to_warnings,
    set_title,
    short,
)
from .column_shares import MOST_LABELS, column_shares

# The width of the running mean, as a share of the rows.
_SMOOTHING = 0.06
# More of these would not be legible. Matplotlib has ten colours.
_MOST_NAMED, _LONGEST_LABEL = 10, 60


@dataclass(kw_only=True, eq=False, repr=False)
class WitnessDisplay:
    """The witness function of each sample: above 0 where it has more than its share.

    With several columns it is drawn against the one that it follows most closely, as a
    running mean over the others. Labels get a mark each, the most telling ones first.
    With ``column``, :meth:`from_estimator` draws that column's distributions instead.

    Parameters
    ----------
    points : ndarray of shape (n_points,)
    witness : ndarray of shape (n_points, n_groups)
    groups : sequence
    feature : str
        The name of the column.
    pvalue : float
    connect : bool, default=True
        Whether the witness depends on this column alone, so that no mean is needed.
    alpha : float, default=None
        The level of the test.
    change : str, default=None
        How the column changed, in words. If given, ``witness`` holds each sample's
        share of the rows at ``points``: labels, values, or the middles of equal bins.

    Attributes
    ----------
    lines_ : list of matplotlib Line2D
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    See Also
    --------
    MMDTest : Whether samples have one distribution.
    pool_samples : Makes X and y of several samples.

    References
    ----------
    A. Gretton, K. Borgwardt, M. Rasch, B. Schoelkopf and A. Smola (2012). A kernel
    two-sample test.

    Examples
    --------
    >>> from sklearn_kerneltests import MMDTest, WitnessDisplay, pool_samples
    >>> from sklearn_kerneltests.datasets import make_autoregression
    >>> a, b = make_autoregression(n_features=2, random_state=0).T
    >>> display = WitnessDisplay.from_estimator(MMDTest().fit(*pool_samples(a, 2 * b)))
    """

    points: Array
    witness: Array
    groups: Sequence[Any]
    feature: str
    pvalue: float
    connect: bool = True
    alpha: float | None = None
    change: str | None = None

    @classmethod
    def from_estimator(
        cls, estimator: Any, ax: Any = None, *, column: Any = None
    ) -> "WitnessDisplay":
        """Plot a fitted :class:`MMDTest`.

        Parameters
        ----------
        estimator : fitted MMDTest, or a pipeline that ends in one
            Or a :class:`DriftResult`, of which a column is always drawn: by default
            the one that changed most.
        ax : matplotlib Axes, default=None
        column : str or int, default=None
            A column's name or position. Its distribution in each sample is drawn, in
            its own units; the outer bins also hold any rows beyond them. None
            draws the witness.

        Returns
        -------
        WitnessDisplay
        """
        if hasattr(estimator, "first_alarm"):
            raise TypeError(
                "A scan keeps nothing of its columns. Pass the result of test on the "
                "rows of one window."
            )
        if hasattr(estimator, "comparison"):
            names, summary = list(estimator.column_pvalues), estimator.summary()
            if column is None:
                column = names[np.argmax(summary.table.get("size", 0))]
            shown = estimator.comparison(), names, estimator.pvalue, summary.warnings
            return cls._of_column(column, *shown, ax)
        test = fitted_test(estimator, "witness_", "an MMDTest")
        if test.kernel == "precomputed":
            raise ValueError(
                "A precomputed kernel has no columns to draw the witness against. Fit "
                "the test on the data themselves."
            )
        feature = test.witness_feature_
        record, _ = known_record(test)
        if column is not None:
            of_test = stored_comparison(test), column_names(test), test.pvalue_
            return cls._of_column(column, *of_test, record.warnings, ax)
        display = cls(
            points=test.witness_points_,
            witness=test.witness_,
            groups=test.groups_,
            feature=feature if isinstance(feature, str) else f"column {feature}",
            pvalue=test.pvalue_,
            connect=test.n_features_in_ == 1,
            alpha=record.alpha,
        ).plot(ax)
        point_to_warnings(display.ax_, record.warnings)
        return display

    @classmethod
    def _of_column(
        cls,
        column: Any,
        comparison: Comparison | None,
        names: list,
        pvalue: float,
        warnings: Any,
        ax: Any,
    ) -> "WitnessDisplay":
        if comparison is None:
            raise ValueError(
                "An older version fitted this estimator, and kept nothing of the "
                "columns. Fit it again to draw one."
            )
        j = _position(column, names)
        columns = [of.column(j) for of in comparison.profiles]
        if empty := [name for name, of in zip(comparison.names, columns) if not of.n]:
            raise ValueError(
                f"Column {names[j]!r} has no value in {empty[0]}, so there is nothing "
                "to draw. Pass another column."
            )
        points, shares, are_bins = column_shares(columns)
        display = cls(
            points=points,
            witness=shares,
            groups=comparison.names,
            feature=name_in_words(names[j]),
            pvalue=pvalue,
            connect=are_bins,
            change=comparison.change(j).words,
        ).plot(ax)
        point_to_warnings(display.ax_, warnings)
        return display

    def plot(self, ax: Any = None) -> "WitnessDisplay":
        """Draw one curve for each sample.

        Parameters
        ----------
        ax : matplotlib Axes, default=None

        Returns
        -------
        self
        """
        ax = axes(ax)
        if self.change is not None:
            self.lines_ = self._plot_shares(ax)
        elif self.points.dtype.kind == "f":
            self.lines_ = self._plot_numbers(ax)
        else:
            self.lines_ = self._plot_labels(ax)
        for line, group in zip(self.lines_, self.groups):
            line.set_label(short(sample_name(group)))
        ax.axhline(0, color=LIMIT, linewidth=0.8)
        ax.set_xlabel(shortened(self.feature, _LONGEST_LABEL), **LITERAL)
        if self.change is None:
            finding = "Where the samples differ"
            if self.alpha is not None and self.pvalue > self.alpha:
                finding = "No difference found"
            set_title(ax, f"{finding}, {format_pvalue(self.pvalue)}")
            meaning = "witness" if self.connect else "mean witness"
            ax.set_ylabel(f"{meaning}\n(above 0: more than its share)")
        else:
            set_title(ax, f"{short(self.feature)}: {self.change}")
            ax.set_ylabel("share of the rows")
        named = self._most_telling()
        legend_above(ax, named, [line.get_label() for line in named])
        self.ax_, self.figure_ = ax, ax.figure
        return self

    @property
    def _values(self) -> Array:
        return np.reshape(self.witness, (len(self.points), -1))

    def _most_telling(self) -> list:
        """The lines for the legend. Of many, the rest turn grey and share one entry."""
        if len(self.lines_) <= _MOST_NAMED:
            return self.lines_
        ranked = sorted(self.lines_, key=lambda line: -np.abs(line.get_ydata()).max())
        named, rest = ranked[: _MOST_NAMED - 1], ranked[_MOST_NAMED - 1 :]
        for k, line in enumerate(named):
            line.set_color(f"C{k}")
        for line in rest:
            line.set(color="0.85", zorder=1, label=f"{len(rest)} more")
        return [*named, rest[0]]

    def _plot_shares(self, ax: Any) -> list:
        """Steps for bins, and otherwise a stem for each sample, side by side."""
        shares, lines = self._values, []
        ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
        if self.connect:
            half = (self.points[1] - self.points[0]) / 2
            edges = np.append(self.points - half, self.points[-1] + half).repeat(2)
            for of_sample in shares.T:
                heights = np.pad(of_sample.repeat(2), 1)
                lines += ax.plot(edges, heights)
                ax.fill_between(edges, heights, color=lines[-1].get_color(), alpha=0.15)
            return lines
        places, width = np.arange(len(shares), dtype=float), 0.4
        if self.points.dtype.kind == "f":
            places, width = self.points, width * min(np.diff(self.points), default=1)
            ax.set_xticks(places)
        else:
            _name_ticks(ax, self.points)
        for g, of_sample in enumerate(shares.T):
            at = places + width * ((g + 0.5) / shares.shape[1] - 0.5)
            lines += ax.plot(at, of_sample, "o")
            ax.vlines(at, 0, of_sample, color=lines[-1].get_color(), linewidth=3)
        return lines

    def _plot_numbers(self, ax: Any) -> list:
        points, witness = self.points, self._values
        distinct, codes = np.unique(points, return_inverse=True)
        if len(distinct) <= MOST_LABELS:
            return list(ax.plot(distinct, class_means(witness, codes), "o-"))
        if not self.connect:
            # By rank, so that each mean has as many rows behind it.
            ranks = rankdata(points) / len(points)
            weights = np.exp(-0.5 * ((ranks[:, None] - ranks) / _SMOOTHING) ** 2)
            weights /= weights.sum(axis=1, keepdims=True)
            witness = weights @ witness
        lines = ax.plot(points, witness)
        low, high = np.quantile(points, [0.02, 0.98])
        if np.ptp(points) > 10 * (high - low) > 0:  # A spike must not squeeze the rest.
            ax.set_xlim(1.5 * low - high / 2, 1.5 * high - low / 2)
        return list(lines)

    def _plot_labels(self, ax: Any) -> list:
        labels, codes = np.unique(self.points.astype(str), return_inverse=True)
        means = class_means(self._values, codes)
        shown = np.argsort(-np.abs(means).max(axis=1), kind="stable")[:MOST_LABELS]
        lines = ax.plot(labels[shown], means[shown], "o", fillstyle="none", mew=1.5)
        for line, marker in zip(lines, cycle("osD^v")):  # So that none hides another.
            line.set_marker(marker)
        _name_ticks(ax, labels[shown])
        ax.grid(axis="x", alpha=0.3)
        return list(lines)


def _name_ticks(ax: Any, labels: Array) -> None:
    names = [short(label) for label in labels]
    is_crowded = len(names) * max(map(len, names)) > _LONGEST_LABEL
    slant = {"rotation": 30, "ha": "right"} if is_crowded else {}
    ax.set_xticks(range(len(names)), names, **slant, **LITERAL)
    ax.set_xlim(-0.5, len(names) - 0.5)


def _position(column: Any, names: list) -> int:
    if isinstance(column, Hashable) and column in names:
        return names.index(column)
    if isinstance(column, Integral) and -len(names) <= int(column) < len(names):
        return int(column) % len(names)
    raise ValueError(
        "column must be the name or the position of one of "
        f"{joined(map(repr, names))}; got {column!r}."
    )
