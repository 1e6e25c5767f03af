"""Where samples differ."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from scipy.stats import rankdata

from .._estimators.summaries import known_record
from .._report.words import sample_name, shortened
from .._utils.arrays import Array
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

# The width of the running mean, as a share of the rows.
_SMOOTHING = 0.06
# More of these would not be legible. Matplotlib has ten colours.
_MOST_LABELS, _MOST_NAMED, _LONGEST_LABEL = 12, 10, 60


class WitnessDisplay:
    """The witness function of each sample: above 0 where it has more than its share.

    With several columns it is drawn against the one that it follows most closely, as a
    running mean over the others. Labels get a mark each, the most telling ones first.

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

    alpha: float | None = None  # For pickles that lack it.

    def __init__(
        self,
        *,
        points: Array,
        witness: Array,
        groups: Sequence[Any],
        feature: str,
        pvalue: float,
        connect: bool = True,
        alpha: float | None = None,
    ) -> None:
        self.points = points
        self.witness = witness
        self.groups = groups
        self.feature = feature
        self.pvalue = pvalue
        self.connect = connect
        self.alpha = alpha

    @classmethod
    def from_estimator(cls, estimator: Any, ax: Any = None) -> "WitnessDisplay":
        """Plot a fitted :class:`MMDTest`.

        Parameters
        ----------
        estimator : fitted MMDTest, or a pipeline that ends in one
        ax : matplotlib Axes, default=None

        Returns
        -------
        WitnessDisplay
        """
        test = fitted_test(estimator, "witness_", "an MMDTest")
        if test.kernel == "precomputed":
            raise ValueError(
                "A precomputed kernel has no columns to draw the witness against. Fit "
                "the test on the data themselves."
            )
        feature = test.witness_feature_
        record, _ = known_record(test)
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
        if self.points.dtype.kind == "f":
            self.lines_ = self._plot_numbers(ax)
        else:
            self.lines_ = self._plot_labels(ax)
        for line, group in zip(self.lines_, self.groups):
            line.set_label(short(sample_name(group)))
        ax.axhline(0, color=LIMIT, linewidth=0.8)
        finding = "Where the samples differ"
        if self.alpha is not None and self.pvalue > self.alpha:
            finding = "No difference found"
        set_title(ax, f"{finding}, {format_pvalue(self.pvalue)}")
        ax.set_xlabel(shortened(self.feature, _LONGEST_LABEL), **LITERAL)
        meaning = "witness" if self.connect else "mean witness"
        ax.set_ylabel(f"{meaning}\n(above 0: more than its share)")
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

    def _plot_numbers(self, ax: Any) -> list:
        points, witness = self.points, self._values
        distinct, codes = np.unique(points, return_inverse=True)
        if len(distinct) <= _MOST_LABELS:
            return list(ax.plot(distinct, _means(witness, codes), "o-"))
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
        means = _means(self._values, codes)
        shown = np.argsort(-np.abs(means).max(axis=1), kind="stable")[:_MOST_LABELS]
        lines = ax.plot(labels[shown], means[shown], "o", fillstyle="none", mew=1.5)
        for line, marker in zip(lines, cycle("osD^v")):  # So that none hides another.
            line.set_marker(marker)
        names = [short(label) for label in labels[shown]]
        is_crowded = len(names) * max(map(len, names)) > _LONGEST_LABEL
        slant = {"rotation": 30, "ha": "right"} if is_crowded else {}
        ax.set_xticks(range(len(shown)), names, **slant, **LITERAL)
        ax.set_xlim(-0.5, len(shown) - 0.5)
        ax.grid(axis="x", alpha=0.3)
        return list(lines)


def _means(values: Array, codes: Array) -> Array:
    """The mean of the rows that have each code."""
    return np.array([values[codes == k].mean(axis=0) for k in range(codes.max() + 1)])
