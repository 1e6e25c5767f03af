"""The displays of links between columns: which pairs have one, which columns have one
to y, and the shape of one link.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import starmap
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter
from sklearn.pipeline import Pipeline

from .._estimators.summaries import column_names
from .._report.summary import PairShape
from .._report.words import counted, name_in_words
from .._utils.arrays import Array
from .._utils.validation import check_choice, check_integer
from . import (
    ACCENT,
    FAR,
    INCHES_A_LINE,
    LEGEND,
    LETTERS_AN_INCH,
    LIMIT,
    LITERAL,
    MOST_ON_AXIS,
    MOST_ON_CIRCLE,
    MOST_SHOWN,
    PLAIN,
    Display,
    axes,
    fitted,
    pyplot,
    short,
    with_warnings,
)


@dataclass(kw_only=True, eq=False, repr=False)
class DependenceGraphDisplay(Display):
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
        graph, record = fitted(estimator, "adjacency_", "a DependenceGraph")
        display = cls(
            adjacency=graph.adjacency_,
            pvalues=graph.adjusted_pvalues_,
            names=graph.variable_names_,
            v_structures=graph.v_structures_,
            effect_sizes=graph.effect_sizes_,
        )
        return with_warnings(display.plot(ax, kind=kind), record.warnings)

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
        is_sparse = count <= MOST_ON_CIRCLE and len(edges) < MOST_ON_CIRCLE
        is_sparse |= bool(self.v_structures) and len(edges) <= 3 * (MOST_ON_CIRCLE - 1)
        margin = max(len(short(name)) for name in self.names) / LETTERS_AN_INCH
        if kind == "circle" or (kind == "auto" and is_sparse):
            return self._plot_circle(axes(ax, (4.4 + 2 * margin, 5)), edges, margin)
        side = np.clip(INCHES_A_LINE * count, 3.6, 10) + margin
        return self._plot_matrix(axes(ax, (side + 1.5, side + 0.6)), edges)

    def _plot_circle(self, ax: Any, edges: Array, margin: float) -> Any:
        """Draw the variables on a circle, with a wider edge for a smaller p-value.
        ``margin`` is the room for a name, in inches. The radius is about 1.5.
        """

        def line(points: Any, pvalue: float) -> Any:
            width = np.clip(np.sqrt(-np.log10(pvalue)) / 1.2, 0.7, 5)
            return pyplot().Line2D(*points, lw=width, c=PLAIN, label=f"p = {pvalue:g}")

        names, p, reach = list(self.names), self.pvalues, 1.3 + margin / 1.4
        angles = 2 * np.pi * np.arange(len(names)) / len(names)
        places = np.column_stack([np.sin(angles), np.cos(angles)])
        self.lines_ = [ax.add_line(line(places[e].T, p[tuple(e)])) for e in edges]
        arrow = {"arrowstyle": "-|>,head_width=0.35,head_length=0.7", "color": ACCENT}
        for a, middle, b in self.v_structures:
            for end in (a, b):
                head, foot = places[names.index(middle)], places[names.index(end)]
                ax.annotate("", head, foot, arrowprops={**arrow, "shrinkB": 8})
        ax.scatter(*places.T, s=90, color="white", edgecolor="black", zorder=3)
        for name, (x, y) in zip(names, places):
            side = "center" if abs(x) < 0.2 else "left" if x > 0 else "right"
            level = 1.22 * y if side == "center" else 1.1 * y
            ax.text(1.1 * x, level, short(name), ha=side, va="center", **LITERAL)
        if len(edges):
            key = [line([[], []], pvalue) for pvalue in (0.01, 1e-8, 1e-32)]
            ax.legend(handles=key, loc="lower center", ncols=len(key), **LEGEND)
        ax.set(xlim=(-reach, reach), ylim=(-1.65, 1.35), aspect="equal")
        ax.set_axis_off()
        title = "Dependent pairs" if len(edges) else "No dependent pairs found"
        arrows = ", v-structures as arrows" if self.v_structures else ""
        return self._finish(ax, title + arrows)

    def _plot_matrix(self, ax: Any, edges: Array) -> Any:
        """Draw the effect sizes, or else the p-values, as a matrix with a dot for each
        edge.
        """
        count, values = len(self.names), self.effect_sizes
        meaning = "effect size (normalised HSIC)"
        if values is None:
            values, meaning = -np.log10(self.pvalues), "−log10 of corrected p"
        cells = np.ma.masked_array(values.clip(0), np.eye(count, dtype=bool))
        ax.set_facecolor("0.85")  # It shows through the diagonal.
        image = ax.imshow(cells, "Blues", vmin=0, vmax=cells.max() or 1)
        ax.figure.colorbar(image, label=meaning, shrink=0.7)
        ax.autoscale(False)  # That would take long for many edges.
        dots = {"color": ACCENT, "markersize": np.clip(130 / count, 1.5, 6), "mew": 0}
        self.lines_ = [ax.plot(pair, pair[::-1], "o", **dots)[0] for pair in edges]
        named = range(0, count, math.ceil(count / MOST_ON_AXIS))
        names = [short(self.names[i]) for i in named]
        style = {"fontsize": "small" if count < 30 else "x-small", **LITERAL}
        ax.set_xticks(named, names, rotation=90, **style)
        ax.set_yticks(named, names, **style)
        found = f"{len(edges):,} of {math.comb(count, 2):,} pairs are dependent (dots)"
        title = [found if len(edges) else "No dependent pairs found"]
        if self.v_structures:
            title.append(f"kind='circle' shows {len(self.v_structures)} v-structures")
        return self._finish(ax, *title)


@dataclass(kw_only=True, eq=False, repr=False)
class ScreeningDisplay(Display):
    """The strongest columns against the cut; and with lags, those columns by lags.

    Parameters
    ----------
    names : sequence of str
        The columns to show, the strongest first.
    values : ndarray of shape (n_shown,)
        Their p-values; or their scores, if ``by_score``.
    selected : ndarray of bool, of shape (n_shown,)
    cut : float
        Columns beyond this p-value or score are kept.
    title : str
    by_score : bool, default=False
    lags : ndarray of shape (n_lags,), default=None
    lag_scores : ndarray of shape (n_shown, n_lags), default=None
    best_lags : ndarray of shape (n_shown,), default=None
    unit : str, default="row"
        The time from one row to the next, such as "month".

    Attributes
    ----------
    ax_ : matplotlib Axes
        Those of the bars, unless only the lags were drawn.
    lag_ax_ : matplotlib Axes or None
    figure_ : matplotlib Figure

    See Also
    --------
    HSICSelector : Every column that depends on y, with p-values.
    LagDisplay : Plots the statistic by lag.

    References
    ----------
    :doc:`/features` explains how to choose columns.

    Examples
    --------
    >>> from sklearn_kerneltests import HSICSelector, ScreeningDisplay
    >>> from sklearn_kerneltests.datasets import make_autoregression
    >>> X = make_autoregression(303, n_features=30, random_state=0)
    >>> selector = HSICSelector(lags=6).fit(X[3:], X[:-3, 0] ** 2)
    >>> display = ScreeningDisplay.from_estimator(selector)
    """

    names: Sequence[Any]
    values: Array
    selected: Array
    cut: float
    title: str
    by_score: bool = False
    lags: Array | None = None
    lag_scores: Array | None = None
    best_lags: Array | None = None
    unit: str = "row"

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        ax: Any = None,
        *,
        kind: str = "auto",
        max_columns: int = 20,
    ) -> "ScreeningDisplay":
        """Plot a fitted selector. Its given columns are left out.

        Parameters
        ----------
        estimator : fitted HSICSelector
            Or a pipeline that holds one.
        ax : matplotlib Axes, default=None
        kind : {"auto", "cut", "lags"}, default="auto"
            See :meth:`plot`.
        max_columns : int, default=20
            How many of the strongest to show.

        Returns
        -------
        ScreeningDisplay
        """
        if isinstance(estimator, Pipeline):
            found = [step for _, step in estimator.steps if hasattr(step, "given_")]
            estimator = found[-1] if found else estimator
        selector, record = fitted(estimator, "given_", "a fitted HSICSelector")
        by_score = selector.mode in ("k_best", "percentile")
        scores, support = selector.scores_, selector.get_support()
        values = scores if by_score else selector.pvalues_
        order = np.lexsort([-scores, -values if by_score else values, ~support])
        order = order[~np.isin(order, selector.given_)]
        shown = order[: check_integer(max_columns, "max_columns", 1)]
        n_kept = int(support[order].sum())
        title = f"Kept {n_kept:,} of {counted(len(order), 'column')}"
        names, has_lags = column_names(selector), selector.lags_ is not None
        display = cls(
            names=[
                name_in_words(names[j])
                + f" (with {name_in_words(names[k])})" * (k >= 0)
                for j, k in zip(shown, selector.partners_[shown].tolist())
            ],
            values=values[shown],
            selected=support[shown],
            cut=_cut(selector, values[order], n_kept),
            title=f"{title}, given {record.given}" if record.given else title,
            by_score=by_score,
            lags=selector.lags_,
            lag_scores=selector.lag_scores_[shown] if has_lags else None,
            best_lags=selector.best_lags_[shown] if has_lags else None,
            unit=record.step,
        )
        return with_warnings(display.plot(ax, kind=kind), record.warnings)

    def plot(self, ax: Any = None, *, kind: str = "auto") -> "ScreeningDisplay":
        """Draw the bars, the lags or both.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
        kind : {"auto", "cut", "lags"}, default="auto"
            "auto" is both, side by side, if there are lags and no ``ax`` is given;
            otherwise "cut".

        Returns
        -------
        self
        """
        check_choice(kind, "kind", ("auto", "cut", "lags"))
        if kind == "lags" and self.lags is None:
            raise ValueError("There are no lags to plot. Fit the selector with lags=.")
        height = 1.5 + INCHES_A_LINE * max(len(self.names), 4)
        if kind == "auto" and ax is None and self.lags is not None:
            ax, self.lag_ax_ = axes(None, (9, height), ncols=2, sharey=True)
        else:
            ax = axes(ax, (6.4, height))
            self.lag_ax_ = ax if kind == "lags" else None
        if kind != "lags":
            self._draw_bars(ax)
        if self.lag_ax_ is not None:
            self._draw_lags(self.lag_ax_)
        ax.set_yticks(range(len(self.names)), list(map(short, self.names)), **LITERAL)
        ax.set_ylim(len(self.names) - 0.5, -0.5)
        # The bars' legend lies between them and the title.
        return self._finish(ax, self.title, pad=None if kind == "lags" else 24)

    def _draw_bars(self, ax: Any) -> None:
        lengths, cut = np.asarray(self.values, dtype=float), self.cut
        if not self.by_score:  # A p-value of 1e-200 must not hide the rest.
            lengths, cut = -np.log10(lengths), -np.log10(cut)
        most = np.inf if self.by_score else FAR * max(cut, 1)
        colours = np.where(self.selected, ACCENT, PLAIN)
        bars = ax.barh(range(len(lengths)), lengths.clip(max=most), color=colours)
        for k in np.flatnonzero(lengths > most):
            ax.text(most, k, f"{lengths[k]:.0f} ", ha="right", va="center", color="w")
        key = {"kept" if s else "not kept": bar for s, bar in zip(self.selected, bars)}
        key["cut"] = ax.axvline(cut, color=LIMIT, linestyle="--")
        above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "frameon": False}
        ax.legend(key.values(), key, ncols=len(key), fontsize="small", **above)
        ax.set_xlabel("normalised HSIC" if self.by_score else "−log10 of the p-value")

    def _draw_lags(self, ax: Any) -> None:
        assert self.lags is not None and self.best_lags is not None
        image = ax.imshow(self.lag_scores, cmap="Blues", vmin=0, aspect="auto")
        ax.figure.colorbar(image, ax=ax, label="normalised HSIC")
        kept = np.flatnonzero(self.selected)
        best = np.searchsorted(self.lags, self.best_lags[kept])
        ax.scatter(best, kept, s=18, color=ACCENT, edgecolors="white")
        ticks = range(0, len(self.lags), math.ceil(len(self.lags) / MOST_SHOWN))
        ax.set_xticks(ticks, [str(self.lags[k]) for k in ticks])
        label = f"lead, in {self.unit}s (a dot marks a kept column's best)"
        ax.set_xlabel(label, **LITERAL)


def _cut(selector: Any, values: Array, n_kept: int) -> float:
    """Return the p-value or the score that parts the first ``n_kept`` of the values
    from the others. Benjamini and Hochberg's rises with the columns that pass, and a
    cut of the scores is halfway to the next.
    """
    counts = {"fpr": len(values), "fwe": 1, "fdr": max(n_kept, 1)}
    if selector.mode in counts:
        return float(selector.param * counts[selector.mode] / len(values))
    return float(np.append(values, 0)[max(n_kept - 1, 0) : n_kept + 1].mean())


@dataclass(kw_only=True, eq=False, repr=False)
class ShapeDisplay(Display):
    """Where the ranks of two columns meet more often than chance, and where less.

    Red is more often, and blue less. A red diagonal is a link that rises or falls, and
    a red cup one that is U-shaped. The map is smoothed, and shows the rows that decided
    the test: the values or their innovations, at the best lag.

    Parameters
    ----------
    frequencies : array-like of shape (n_cells, n_cells)
        As multiples of chance, with a row for each equal part of the ranks of x.
    names : pair of str
        Those of x and y.
    title : str

    Attributes
    ----------
    image_ : matplotlib AxesImage
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    See Also
    --------
    HSICTest : Whether X and y are independent.
    DependenceGraph : Which pairs of columns are related.
    HSICSelector : Every column that depends on y, with p-values.

    References
    ----------
    :ref:`Methods <rank-kernel>` says how the shape is read.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import HSICTest, ShapeDisplay
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 300, 1))
    >>> ShapeDisplay.from_estimator(HSICTest().fit(x, x**2 + noise)).title
    'y is U-shaped in X'
    """

    frequencies: Any
    names: Sequence[str]
    title: str

    @classmethod
    def from_estimator(
        cls, estimator: Any, ax: Any = None, *, of: Any = None
    ) -> "ShapeDisplay":
        """Plot a link between two single columns of numbers.

        Parameters
        ----------
        estimator : fitted estimator, or a pipeline that ends in one
            An :class:`HSICTest`, a :class:`LagHSICTest`, a :class:`DependenceGraph` or
            an :class:`HSICSelector`.
        ax : matplotlib Axes, default=None
        of : str, int or tuple of those, default=None
            The name of a screened column, or an edge of a graph; for unnamed columns,
            their positions. None is the strongest link. The 100 strongest are kept.

        Returns
        -------
        ShapeDisplay
        """
        test, record = fitted(estimator, "_record_", "a test or a selector")
        wanted = () if of is None else of if isinstance(of, tuple | list) else (of,)
        for shape in starmap(PairShape, record.shapes):
            if shape.counts and {*map(name_in_words, wanted)} <= {shape.x, shape.y}:
                break
        else:
            raise ValueError(
                f"This {type(test).__name__} has no such shape. A graph or a screening "
                "keeps those of its strongest links. For any two single columns of "
                "numbers, fit HSICTest on them."
            )
        display = cls(
            frequencies=_frequencies(np.array(shape.counts)),
            names=(shape.x, shape.y),
            title=shape.sentence() or "No plain shape is clear",
        )
        return with_warnings(display.plot(ax), record.warnings)

    def plot(self, ax: Any = None) -> "ShapeDisplay":
        """Draw the map, with a colour bar.

        Parameters
        ----------
        ax : matplotlib Axes, default=None

        Returns
        -------
        self
        """
        ax, cells = axes(ax, (5.2, 4.2)), np.transpose(self.frequencies)
        # The scale is fixed, so that chance alone stays pale.
        self.image_ = ax.imshow(cells, "RdBu_r", origin="lower", extent=(0, 100) * 2)
        self.image_.set(clim=(0, 2), interpolation="bilinear")
        ax.figure.colorbar(self.image_, label="times as often as chance", extend="max")
        ax.set_xlabel(f"percentile of {short(self.names[0])}", **LITERAL)
        ax.set_ylabel(f"percentile of {short(self.names[1])}", **LITERAL)
        return self._finish(ax, self.title)


def _frequencies(counts: Array) -> Array:
    """Return a grid of counts of two columns' ranks as multiples of what independence
    would give, smoothed until the standard error is about 0.2.

    Tied rows were counted in one cell, which stands for all the ranks that they have.
    """
    n, x, y = counts.sum(), counts.sum(axis=1), counts.sum(axis=0)
    middles = (np.arange(len(x)) + 0.5) / len(x) * n
    rows, columns = (side.cumsum().searchsorted(middles) for side in (x, y))
    ratios = (counts * n / np.outer(x, y).clip(1))[rows][:, columns]
    return np.asarray(gaussian_filter(ratios, max((800 / n) ** 0.5, 0.8)))
