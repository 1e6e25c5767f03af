"""Where samples differ."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._runtime import Array
from ._base import LIMIT, LITERAL, axes, fitted_test, format_pvalue


class WitnessDisplay:
    """The witness function of each group: above 0 where it has more than its share.

    With several columns it is drawn, as points, against the column that it follows
    most closely.

    Parameters
    ----------
    points : ndarray of shape (n_points,)
    witness : ndarray of shape (n_points, n_groups)
    groups : sequence
    feature : str
        The name of the column.
    pvalue : float
    connect : bool, default=True
        Whether to join the points with lines.

    Attributes
    ----------
    lines_ : list of matplotlib Line2D
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from sklearn_kerneltests import MMDTest, WitnessDisplay, pool_samples
    >>> from sklearn_kerneltests.datasets import make_autoregression
    >>> a, b = make_autoregression(n_features=2, random_state=0).T
    >>> display = WitnessDisplay.from_estimator(MMDTest().fit(*pool_samples(a, 2 * b)))
    """

    def __init__(
        self,
        *,
        points: Array,
        witness: Array,
        groups: Sequence[Any],
        feature: str,
        pvalue: float,
        connect: bool = True,
    ) -> None:
        self.points = points
        self.witness = witness
        self.groups = groups
        self.feature = feature
        self.pvalue = pvalue
        self.connect = connect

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
        return cls(
            points=test.witness_points_,
            witness=test.witness_,
            groups=test.groups_,
            feature=feature if isinstance(feature, str) else f"column {feature}",
            pvalue=test.pvalue_,
            connect=test.n_features_in_ == 1,
        ).plot(ax)

    def plot(self, ax: Any = None) -> "WitnessDisplay":
        """Draw one curve for each group.

        Parameters
        ----------
        ax : matplotlib Axes, default=None

        Returns
        -------
        self
        """
        ax, numeric = axes(ax), self.points.dtype.kind == "f"
        points = self.points if numeric else self.points.astype(str)
        self.lines_ = ax.plot(
            points, self.witness, "-" if self.connect and numeric else "."
        )
        for line, group in zip(self.lines_, self.groups):
            line.set_label(group if isinstance(group, str) else f"group {group}")
        if numeric:  # A spike should not squeeze the rest into one point.
            low, high = np.quantile(points, [0.02, 0.98])
            if np.ptp(points) > 10 * (high - low) > 0:
                ax.set_xlim(1.5 * low - high / 2, 1.5 * high - low / 2)
        else:
            labels = list(dict.fromkeys(points.tolist()))
            ax.set_xticks(ax.convert_xunits(labels), labels, **LITERAL)
        ax.axhline(0, color=LIMIT, linewidth=0.8)
        ax.set(
            title=f"Where the groups differ, {format_pvalue(self.pvalue)}",
            ylabel="witness (above 0: more than its share)",
        )
        ax.set_xlabel(self.feature, **LITERAL)
        # A legend leaves out a label that starts with "_", so the texts are set after.
        legend = ax.legend(self.lines_, ["group"] * len(self.lines_), fontsize="small")
        for text, line in zip(legend.get_texts(), self.lines_):
            text.set(text=line.get_label(), **LITERAL)
        self.ax_, self.figure_ = ax, ax.figure
        return self
