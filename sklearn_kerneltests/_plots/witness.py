"""Where samples differ: the witness function of MMD (Gretton and others, 2012), or one
column's distribution in each sample.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import cycle
from numbers import Integral
from typing import Any

import numpy as np
from scipy.stats import rankdata

from .._estimators.changes import Comparison, Labels, stored_comparison
from .._estimators.summaries import column_names
from .._report.words import joined, name_in_words, sample_name, shortened
from .._utils.arrays import Array, class_means
from . import (
    LIMIT,
    LITERAL,
    LONGEST_NAME,
    MOST_SHOWN,
    Display,
    axes,
    fitted,
    format_pvalue,
    legend_above,
    pyplot,
    short,
    with_warnings,
)

# How finely a column is drawn: the width of the running mean, as a share of the rows;
# and the bins, of which more would show the steps of the quantiles that a profile
# keeps.
_SMOOTHING, _BINS = 0.06, 16


@dataclass(kw_only=True, eq=False, repr=False)
class WitnessDisplay(Display):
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
            Or a :class:`DriftResult` or a :class:`DriftAlarm`, of which a column is
            always drawn: by default the one that changed most.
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
            summary = estimator.summary()
            names = summary.table["column"]
            if column is None:
                column = names[np.argmax(summary.table.get("size", 0))]
            fields = _of_column(estimator.comparison(), names, column)
            display = cls(**fields, pvalue=getattr(estimator, "pvalue", np.nan))
            return with_warnings(display.plot(ax), summary.warnings)
        test, record = fitted(estimator, "witness_", "an MMDTest")
        if test.kernel == "precomputed":
            raise ValueError(
                "A precomputed kernel has no columns to draw the witness against. Fit "
                "the test on the data themselves."
            )
        if column is not None:
            fields = _of_column(stored_comparison(test), column_names(test), column)
        else:
            fields = {
                "points": test.witness_points_,
                "witness": test.witness_,
                "groups": test.groups_,
                "feature": name_in_words(test.witness_feature_),
                "connect": test.n_features_in_ == 1,
                "alpha": record.alpha,
            }
        display = cls(**fields, pvalue=test.pvalue_)
        return with_warnings(display.plot(ax), record.warnings)

    def plot(self, ax: Any = None) -> "WitnessDisplay":
        """Draw one curve for each sample.

        Parameters
        ----------
        ax : matplotlib Axes, default=None

        Returns
        -------
        self
        """
        ax, values = axes(ax), np.reshape(self.witness, (len(self.points), -1))
        if self.change is not None:
            self.lines_ = self._plot_shares(ax, values)
            title = f"{short(self.feature)}: {self.change}"
            meaning = "share of the rows"
        else:
            self.lines_ = self._plot_witness(ax, values)
            is_found = self.alpha is None or self.pvalue <= self.alpha
            title = "Where the samples differ" if is_found else "No difference found"
            title += f", {format_pvalue(self.pvalue)}"
            meaning = "witness" if self.connect else "mean witness"
            meaning += "\n(above 0: more than its share)"
        for line, group in zip(self.lines_, self.groups):
            line.set_label(short(sample_name(group)))
        ax.axhline(0, color=LIMIT, linewidth=0.8)
        ax.set_xlabel(shortened(self.feature, 2 * LONGEST_NAME), **LITERAL)
        ax.set_ylabel(meaning)
        legend_above(ax, self._most_telling())
        return self._finish(ax, title)

    def _most_telling(self) -> list:
        """Return the lines for the legend. matplotlib has ten colours, so among more
        lines all but the nine highest turn grey, and share one entry.
        """
        if len(self.lines_) <= 10:
            return self.lines_
        ranked = sorted(self.lines_, key=lambda line: -np.abs(line.get_ydata()).max())
        for k, line in enumerate(ranked[:9]):
            line.set_color(f"C{k}")
        pyplot().setp(ranked[9:], c="0.85", zorder=1, label=f"{len(ranked) - 9} more")
        return ranked[:10]

    def _plot_shares(self, ax: Any, shares: Array) -> list:
        """Draw each sample's shares of the rows, and return a line for each sample.
        Bins are drawn as steps, and other points as stems side by side.
        """
        lines = []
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

    def _plot_witness(self, ax: Any, witness: Array) -> Any:
        """Draw the witness function, and return a line for each sample. It is drawn as
        its mean at each label or at each of a few values, or else as a curve.
        """
        has_labels = self.points.dtype.kind != "f"
        points = self.points.astype(str) if has_labels else self.points
        distinct, codes = np.unique(points, return_inverse=True)
        means = class_means(witness, codes)
        if has_labels:
            shown = np.argsort(-np.abs(means).max(axis=1), kind="stable")[:MOST_SHOWN]
            # Open marks of different kinds, so that none hides another.
            lines = ax.plot(distinct[shown], means[shown], "o", mfc="none", mew=1.5)
            for line, marker in zip(lines, cycle("osD^v")):
                line.set_marker(marker)
            _name_ticks(ax, distinct[shown])
            ax.grid(axis="x", alpha=0.3)
            return lines
        if len(distinct) <= MOST_SHOWN:
            return ax.plot(distinct, means, "o-")
        if not self.connect:
            # By rank, so that each mean has as many rows behind it.
            ranks = rankdata(points) / len(points)
            weights = np.exp(-0.5 * ((ranks[:, None] - ranks) / _SMOOTHING) ** 2)
            witness = weights @ witness / weights.sum(axis=1, keepdims=True)
        low, high = np.quantile(points, [0.02, 0.98])
        if np.ptp(points) > 10 * (high - low) > 0:  # A spike must not squeeze the rest.
            ax.set_xlim(1.5 * low - high / 2, 1.5 * high - low / 2)
        return ax.plot(points, witness)


def _name_ticks(ax: Any, labels: Array) -> None:
    """Put the labels along the x axis, slanted if they are crowded."""
    names = [short(label) for label in labels]
    is_crowded = len(names) * max(map(len, names)) > 2 * LONGEST_NAME
    slant = {"rotation": 30, "ha": "right"} if is_crowded else {}
    ax.set_xticks(range(len(names)), names, **slant, **LITERAL)
    ax.set_xlim(-0.5, len(names) - 0.5)


def _of_column(comparison: Comparison | None, names: list, column: Any) -> dict:
    """Return the fields of a display of one column, which is given by its name or
    position.
    """
    if comparison is None:
        raise ValueError("This estimator kept nothing of its columns. Fit it again.")
    if isinstance(column, Hashable) and column in names:
        j = names.index(column)
    elif isinstance(column, Integral) and -len(names) <= int(column) < len(names):
        j = int(column) % len(names)
    else:
        raise ValueError(
            "column must be the name or the position of one of "
            f"{joined(map(repr, names))}; got {column!r}."
        )
    columns = [of.column(j) for of in comparison.profiles]
    if empty := [name for name, of in zip(comparison.names, columns) if not of.n]:
        raise ValueError(
            f"Column {names[j]!r} has no value in {empty[0]}, so there is nothing to "
            "draw. Pass another column."
        )
    fields = dict(zip(["points", "witness", "connect"], _shares(columns)))
    words = {"feature": name_in_words(names[j]), "change": comparison.change(j).words}
    return {**fields, **words, "groups": comparison.names}


def _shares(columns: Sequence[Any]) -> tuple[Array, Array, bool]:
    """Work out what to draw of one column's distribution, from its profile in each
    sample.

    Returns the points; each sample's share of the rows at each, of shape (n_points,
    n_samples); and whether the points are the middles of bins.
    """
    if isinstance(columns[0], Labels):
        labels = list(dict.fromkeys(label for of in columns for label in of.shares))
        shares = np.array([[of.shares.get(k, 0.0) for of in columns] for k in labels])
        shown = np.argsort(-np.ptp(shares, axis=1), kind="stable")[:MOST_SHOWN]
        return np.array(labels, dtype=object)[shown], shares[shown], False
    low, high = min(of.lowest for of in columns), max(of.highest for of in columns)
    if low < high and all(_is_flag(of, low, high) for of in columns):
        # The means show a rarer value than the quantiles do.
        rates = np.array([(of.mean - low) / (high - low) for of in columns])
        return np.array([low, high]), np.array([1 - rates, rates]), False
    samples = [of.quantiles for of in columns]
    values = np.unique(np.concatenate(samples))
    if len(values) <= MOST_SHOWN:
        shares = np.array([(of[:, None] == values).mean(axis=0) for of in samples])
        return values, shares.T, False
    # A few far values must not squeeze the rest, so they join the outer bins.
    ends = np.array([np.quantile(of, [0.05, 0.95]) for of in samples])
    low, high = ends[:, 0].min(), ends[:, 1].max()
    reach = (high - low) / 2 or np.inf
    low, high = max(low - reach, values[0]), min(high + reach, values[-1])
    edges = np.linspace(low, high, _BINS + 1)
    if (values % 1 == 0).all():  # Each bin must hold as many whole numbers.
        step = np.ceil((high - low + 1) / _BINS)
        edges = np.floor(low) - 0.5 + step * np.arange((high - low + 1) // step + 2)
    bins = [np.histogram(of.clip(low, high), edges)[0] / len(of) for of in samples]
    return (edges[1:] + edges[:-1]) / 2, np.transpose(bins), True


def _is_flag(column: Any, low: float, high: float) -> bool:
    """Return whether a column has only the values ``low`` and ``high``. No other column
    between them has so large a variance for its mean.
    """
    rate, spread = (column.mean - low) / (high - low), column.deviation / (high - low)
    return math.isclose(spread**2, rate * (1 - rate), rel_tol=1e-9)
