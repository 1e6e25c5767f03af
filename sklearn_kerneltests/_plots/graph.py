"""The dependence graph."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._estimators.summaries import known_record
from .._utils.arrays import Array
from .._utils.validation import check_choice
from .base import (
    ACCENT,
    LEGEND,
    LITERAL,
    PLAIN,
    axes,
    fitted_test,
    point_to_warnings,
    pyplot,
    set_title,
    short,
)

# Beyond these a circle is a tangle, and the names beside a matrix overlap.
_MOST_ON_CIRCLE, _MOST_EDGES, _MOST_NAMED = 16, 15, 70
_INCHES_A_LETTER, _RADIUS = 0.08, 1.55
_KEY = 0.01, 1e-8, 1e-32


@dataclass(kw_only=True, eq=False, repr=False)
class DependenceGraphDisplay:
    """The dependent pairs, as edges on a circle or as a matrix.

    Parameters
    ----------
    adjacency, pvalues : ndarray of shape (n_variables, n_variables)
    names : sequence
    v_structures : sequence of tuple, default=()
        Names ``(a, c, b)``, drawn as arrows a -> c <- b.
    effect_sizes : ndarray of shape (n_variables, n_variables), default=None
        They colour the matrix. With None, the p-values do.

    Attributes
    ----------
    lines_ : list of matplotlib Line2D
        One for each edge: a line on the circle, or its two dots in the matrix.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    See Also
    --------
    DependenceGraph : Which pairs of columns are related.

    References
    ----------
    K. Chwialkowski and A. Gretton (2014). A kernel independence test for random
    processes.

    Examples
    --------
    >>> from sklearn_kerneltests import DependenceGraph, DependenceGraphDisplay
    >>> from sklearn_kerneltests.datasets import make_interacting_triple
    >>> X = make_interacting_triple(pairwise=True, random_state=0)
    >>> display = DependenceGraphDisplay.from_estimator(DependenceGraph().fit(X))
    """

    adjacency: Array
    pvalues: Array
    names: Sequence[Any]
    v_structures: Sequence[tuple] = ()
    effect_sizes: Array | None = None

    @classmethod
    def from_estimator(
        cls, estimator: Any, ax: Any = None, *, kind: str = "auto"
    ) -> "DependenceGraphDisplay":
        """Plot a fitted :class:`DependenceGraph`.

        Parameters
        ----------
        estimator : fitted DependenceGraph, or a pipeline that ends in one
        ax : matplotlib Axes, default=None
        kind : {"auto", "circle", "matrix"}, default="auto"
            As for :meth:`plot`.

        Returns
        -------
        DependenceGraphDisplay
        """
        graph = fitted_test(estimator, "adjacency_", "a DependenceGraph")
        record, _ = known_record(graph)
        display = cls(
            adjacency=graph.adjacency_,
            pvalues=graph.adjusted_pvalues_,
            names=graph.variable_names_,
            v_structures=graph.v_structures_,
            effect_sizes=getattr(graph, "effect_sizes_", None),
        ).plot(ax, kind=kind)
        point_to_warnings(display.ax_, record.warnings)
        return display

    def plot(self, ax: Any = None, *, kind: str = "auto") -> "DependenceGraphDisplay":
        """Draw the graph.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
        kind : {"auto", "circle", "matrix"}, default="auto"
            "auto" is the circle for up to 16 variables and 15 edges, and otherwise the
            matrix. Only the circle shows v-structures, so with those it takes 45 edges.

        Returns
        -------
        self
        """
        check_choice(kind, "kind", ("auto", "circle", "matrix"))
        edges, count = np.argwhere(np.triu(self.adjacency)), len(self.names)
        is_sparse = count <= _MOST_ON_CIRCLE and len(edges) <= _MOST_EDGES
        is_sparse |= bool(self.v_structures) and len(edges) <= 3 * _MOST_EDGES
        names = _INCHES_A_LETTER * max(len(short(name)) for name in self.names)
        if kind == "circle" or (kind == "auto" and is_sparse):
            reach = 1.3 + names / _RADIUS
            ax = axes(ax, (2 * _RADIUS * reach + 0.3, 5))
            self.lines_ = self._plot_circle(ax, edges, reach)
        else:
            side = np.clip(0.22 * count, 3.6, 10) + names
            ax = axes(ax, (side + 1.5, side + 0.6))
            self.lines_ = self._plot_matrix(ax, edges)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _plot_circle(self, ax: Any, edges: Array, reach: float) -> list:
        names, lines = list(self.names), []
        angles = 2 * np.pi * np.arange(len(names)) / len(names)
        places = np.column_stack([np.sin(angles), np.cos(angles)])
        for pair in edges:
            width = _width(self.pvalues[tuple(pair)])
            lines += ax.plot(*places[pair].T, color=PLAIN, linewidth=width)
        arrow = {"arrowstyle": "-|>", "color": ACCENT, "shrinkA": 8, "shrinkB": 8}
        for a, middle, b in self.v_structures:
            for end in (a, b):
                head, foot = places[names.index(middle)], places[names.index(end)]
                ax.annotate("", head, foot, arrowprops={**arrow, "mutation_scale": 18})
        ax.scatter(*places.T, s=90, color="white", edgecolor="black", zorder=3)
        for name, (x, y) in zip(names, places):
            side = "center" if abs(x) < 0.2 else "left" if x > 0 else "right"
            level = 1.22 * y if side == "center" else 1.1 * y
            ax.text(1.1 * x, level, short(name), ha=side, va="center", **LITERAL)
        title = "Dependent pairs" if lines else "No dependent pairs found"
        set_title(ax, title + (", v-structures as arrows" if self.v_structures else ""))
        if lines:
            _key_of_widths(ax)
        ax.set(xlim=(-reach, reach), ylim=(-1.65, 1.35), aspect="equal")
        ax.set_axis_off()
        return lines

    def _plot_matrix(self, ax: Any, edges: Array) -> list:
        count, values = len(self.names), self.effect_sizes
        meaning = "effect size (normalised HSIC)"
        if values is None:
            values = -np.log10(self.pvalues)
            meaning = "\N{MINUS SIGN}log10 of corrected p"
        cells = np.ma.masked_array(values.clip(0), np.eye(count, dtype=bool))
        colours = pyplot().get_cmap("Blues").with_extremes(bad="0.85")
        image = ax.imshow(cells, colours, vmin=0, vmax=cells.max() or 1)
        ax.figure.colorbar(image, ax=ax, label=meaning, shrink=0.7)
        size, lines = np.clip(130 / count, 1.5, 6), []
        for pair in edges:  # With no scaling, which would take long for many edges.
            dots = {"color": ACCENT, "markersize": size, "markeredgewidth": 0}
            lines += ax.plot(pair, pair[::-1], "o", scalex=False, scaley=False, **dots)
        named = range(0, count, -(-count // _MOST_NAMED))
        names = [short(self.names[i]) for i in named]
        style = {"fontsize": "small" if count < 30 else "x-small", **LITERAL}
        ax.set_xticks(named, names, rotation=90, **style)
        ax.set_yticks(named, names, **style)
        found = f"{len(edges):,} of {count * (count - 1) // 2:,} pairs are dependent"
        title = [f"{found} (dots)" if lines else "No dependent pairs found"]
        if self.v_structures:
            title.append(f"kind='circle' shows {len(self.v_structures)} v-structures")
        set_title(ax, *title)
        return lines


def _width(pvalue: float) -> float:
    return float(np.clip(np.sqrt(-np.log10(pvalue)) / 1.2, 0.7, 5))


def _key_of_widths(ax: Any) -> None:
    from matplotlib.lines import Line2D

    handles = [Line2D([], [], color=PLAIN, linewidth=_width(p)) for p in _KEY]
    labels = [f"p = {p:g}" for p in _KEY]
    ax.legend(handles, labels, loc="lower center", ncols=len(_KEY), **LEGEND)
