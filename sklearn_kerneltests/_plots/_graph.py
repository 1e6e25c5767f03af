"""The dependence graph."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._runtime import Array
from ._base import ACCENT, LITERAL, PLAIN, axes, fitted_test


class DependenceGraphDisplay:
    """Variables on a circle, with thicker edges for smaller p-values.

    Parameters
    ----------
    adjacency, pvalues : ndarray of shape (n_variables, n_variables)
    names : sequence
    v_structures : sequence of tuple, default=()
        Names ``(a, c, b)``, drawn as arrows a -> c <- b.

    Attributes
    ----------
    lines_ : list of matplotlib Line2D
        One for each edge.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from sklearn_kerneltests import DependenceGraph, DependenceGraphDisplay
    >>> from sklearn_kerneltests.datasets import make_interacting_triple
    >>> X = make_interacting_triple(pairwise=True, random_state=0)
    >>> display = DependenceGraphDisplay.from_estimator(DependenceGraph().fit(X))
    """

    def __init__(
        self,
        *,
        adjacency: Array,
        pvalues: Array,
        names: Sequence[Any],
        v_structures: Sequence[tuple] = (),
    ) -> None:
        self.adjacency = adjacency
        self.pvalues = pvalues
        self.names = names
        self.v_structures = v_structures

    @classmethod
    def from_estimator(cls, estimator: Any, ax: Any = None) -> "DependenceGraphDisplay":
        """Plot a fitted :class:`DependenceGraph`.

        Parameters
        ----------
        estimator : fitted DependenceGraph, or a pipeline that ends in one
        ax : matplotlib Axes, default=None

        Returns
        -------
        DependenceGraphDisplay
        """
        graph = fitted_test(estimator, "adjacency_", "a DependenceGraph")
        return cls(
            adjacency=graph.adjacency_,
            pvalues=graph.adjusted_pvalues_,
            names=graph.variable_names_,
            v_structures=graph.v_structures_,
        ).plot(ax)

    def plot(self, ax: Any = None) -> "DependenceGraphDisplay":
        """Draw the graph.

        Parameters
        ----------
        ax : matplotlib Axes, default=None

        Returns
        -------
        self
        """
        ax, names = axes(ax, (5, 5)), list(self.names)
        angles = 2 * np.pi * np.arange(len(names)) / len(names)
        places = np.column_stack([np.sin(angles), np.cos(angles)])
        self.lines_ = []
        for pair in np.argwhere(np.triu(self.adjacency)):
            width = np.clip(np.sqrt(-np.log10(self.pvalues[tuple(pair)])) / 1.5, 0.7, 5)
            self.lines_ += ax.plot(*places[pair].T, color=PLAIN, linewidth=width)
        arrow = {"arrowstyle": "-|>", "color": ACCENT, "shrinkA": 8, "shrinkB": 8}
        for a, middle, b in self.v_structures:
            for end in (a, b):
                head, foot = places[names.index(middle)], places[names.index(end)]
                ax.annotate("", head, foot, arrowprops={**arrow, "mutation_scale": 18})
        ax.scatter(*places.T, s=90, color="white", edgecolor="black", zorder=3)
        for name, (x, y) in zip(names, places):
            side = "center" if abs(x) < 0.2 else "left" if x > 0 else "right"
            ax.text(1.1 * x, 1.14 * y, str(name), ha=side, va="center", **LITERAL)
        title = "Dependent pairs" if self.lines_ else "No dependent pairs found"
        ax.set_title(title + (", v-structures as arrows" if self.v_structures else ""))
        ax.set(xlim=(-1.5, 1.5), ylim=(-1.3, 1.3), aspect="equal")
        ax.set_axis_off()
        self.ax_, self.figure_ = ax, ax.figure
        return self
