"""The null distribution beside the observed statistic."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._estimators.summaries import known_record
from .._report.words import shortened
from .._utils.arrays import Array
from .base import (
    ACCENT,
    LIMIT,
    PLAIN,
    fitted_test,
    format_pvalue,
    legend_above,
    point_to_warnings,
    pyplot,
    set_title,
    threshold_label,
)

# A statistic this many times the draws' range away would squeeze them into one bar.
_FAR = 2.0
_LONGEST_TITLE = 150


@dataclass(kw_only=True, eq=False, repr=False)
class NullDistributionDisplay:
    """Draws from the null, the threshold and the statistic: a panel a sub-hypothesis.

    Parameters
    ----------
    null_distributions : sequence of ndarray
    statistics, thresholds, pvalues : sequence of float
    titles : sequence of str
        One of each for every panel.
    alpha : float, default=None
        The level of the thresholds.

    Attributes
    ----------
    ax_ : matplotlib Axes, or an array of them if there are several panels
    figure_ : matplotlib Figure

    See Also
    --------
    HSICTest : Whether X and y are independent.
    MMDTest : Whether samples have one distribution.

    References
    ----------
    :ref:`Methods <nulls>` describes each null.

    Examples
    --------
    >>> from sklearn_kerneltests import HSICTest, NullDistributionDisplay
    >>> from sklearn_kerneltests.datasets import make_autoregression
    >>> X = make_autoregression(random_state=0)
    >>> display = NullDistributionDisplay.from_estimator(HSICTest().fit(X, X**2))
    """

    null_distributions: Sequence[Array]
    statistics: Sequence[float]
    thresholds: Sequence[float]
    pvalues: Sequence[float]
    titles: Sequence[str]
    alpha: float | None = None

    @classmethod
    def from_estimator(
        cls, estimator: Any, ax: Any = None
    ) -> "NullDistributionDisplay":
        """Plot a fitted test.

        Parameters
        ----------
        estimator : fitted test, or a pipeline that ends in one
        ax : matplotlib Axes or array of them, default=None
            One for each panel, or one to be divided among them.

        Returns
        -------
        NullDistributionDisplay
        """
        test = fitted_test(estimator, "null_distribution_", "a fitted test")
        several = hasattr(test, "hypotheses_")
        record, hypothesis = known_record(test)
        hypotheses = test.hypotheses_ if several else [hypothesis]
        # Under Holm's correction, no sub-hypothesis falls by its own p-value alone.
        is_judged = not several or record.correction != "holm"
        display = cls(
            null_distributions=test.null_distributions_
            if several
            else [test.null_distribution_],
            statistics=test.statistics_
            if several
            else [max(record.matched, default=test.statistic_)],
            thresholds=test.thresholds_
            if several
            else [record.matched_threshold or test.threshold_],
            pvalues=test.pvalues_ if several else [test.pvalue_],
            titles=[
                _title(name, several) or type(test).__name__ for name in hypotheses
            ],
            alpha=record.alpha if is_judged else None,
        ).plot(ax)
        point_to_warnings(np.ravel(display.ax_)[0], record.warnings)
        return display

    def plot(self, ax: Any = None) -> "NullDistributionDisplay":
        """Draw the panels.

        Parameters
        ----------
        ax : matplotlib Axes or array of them, default=None

        Returns
        -------
        self
        """
        panels = _panels(ax, len(self.titles))
        for i, panel in enumerate(panels):
            _draw(
                panel,
                self.null_distributions[i],
                self.statistics[i],
                self.thresholds[i],
                self.alpha,
            )
            verdict = format_pvalue(self.pvalues[i])
            if self.alpha is not None:
                rejected = self.pvalues[i] <= self.alpha
                verdict = f"{'Rejected' if rejected else 'Not rejected'}, {verdict}"
            set_title(panel, *str(self.titles[i]).split("\n"), verdict)
        self.ax_ = panels[0] if len(panels) == 1 else np.array(panels, dtype=object)
        self.figure_ = panels[0].figure
        return self


def _title(hypothesis: str, is_narrow: bool) -> str:
    if not hypothesis:
        return ""
    gap = "\n" if is_narrow or len(hypothesis) >= 50 else " "
    return f"Null hypothesis:{gap}{shortened(hypothesis, _LONGEST_TITLE)}"


def _panels(ax: Any, count: int) -> list:
    columns = min(count, 3 if count <= 6 else 4)
    rows = -(-count // columns)
    if ax is None:
        size = (6.4, 3.6) if count == 1 else (4 * columns, 3.6 * rows)
        ax = pyplot().subplots(figsize=size, layout="constrained")[1]
    panels = list(np.ravel(ax))
    if len(panels) == count:
        return panels
    if len(panels) != 1:
        raise ValueError(f"ax must be 1 or {count} axes; got {len(panels)}.")
    figure, cell = panels[0].figure, panels[0].get_subplotspec()
    if cell is None:  # Placed by hand, with add_axes or inset_axes.
        box = panels[0].get_position()
        edges = {"left": box.x0, "right": box.x1, "bottom": box.y0, "top": box.y1}
        grid = figure.add_gridspec(rows, columns, wspace=0.35, hspace=0.6, **edges)
    else:
        grid = cell.subgridspec(rows, columns)
    panels[0].remove()
    return [figure.add_subplot(grid[i]) for i in range(count)]


def _draw(
    ax: Any, draws: Array, statistic: float, threshold: float, alpha: float | None
) -> None:
    low, high = float(draws.min()), float(draws.max())
    span = high - low
    if span <= 1e-6 * abs(high):
        span = abs(high) or 1.0
    ax.hist(draws, 40, range=(low, low + span), color=PLAIN, label="null draws")
    lines = []
    if np.isfinite(threshold):
        label = threshold_label(alpha)
        lines.append(ax.axvline(threshold, color=LIMIT, linestyle="--", label=label))
        high = max(high, threshold)
    if statistic <= high + _FAR * span:
        lines.append(ax.axvline(statistic, color=ACCENT, linewidth=2, label="observed"))
    else:
        ax.set_xlim(right=high + span / 2)
        ax.annotate(
            f"observed\n{statistic:.3g}",
            (1, 0.3),
            (0.82, 0.3),
            xycoords="axes fraction",
            ha="center",
            va="center",
            color=ACCENT,
            arrowprops={"arrowstyle": "->", "color": ACCENT},
        )
    ax.set(xlabel="statistic", ylabel="draws")
    ax.locator_params(axis="x", nbins=5)
    top = legend_above(ax, *ax.get_legend_handles_labels())
    for line in lines:
        line.set_ydata([0, top])
