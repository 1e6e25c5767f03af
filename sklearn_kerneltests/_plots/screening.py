"""The strongest columns of a screening, and their lags."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from .._estimators.summaries import column_names
from .._report.record import Record
from .._report.words import counted, name_in_words
from .._utils.arrays import Array
from .._utils.validation import check_choice, check_integer
from .base import (
    ACCENT,
    LIMIT,
    LITERAL,
    PLAIN,
    axes,
    fitted_test,
    point_to_warnings,
    pyplot,
    set_title,
    short,
)

# Inches: for the title and the axis, and for each column.
_MARGIN, _A_COLUMN = 1.5, 0.22
# Bars stop at so many times the cut, so that a p-value of 1e-200 cannot hide the rest.
_LONGEST_BAR = 6
# The room for the legend, between the bars and the title.
_LEGEND_POINTS = 24


@dataclass(kw_only=True, eq=False, repr=False)
class ScreeningDisplay:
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
        selector = fitted_test(estimator, "given_", "a fitted HSICSelector")
        record = Record(**vars(selector)["_record_"])
        names = column_names(selector)
        tested = np.delete(np.arange(selector.n_features_in_), selector.given_)
        kept, pvalues = selector.get_support()[tested], selector.pvalues_[tested]
        scores = selector.scores_[tested]
        by_score = selector.mode in ("k_best", "percentile")
        order = np.lexsort([-scores, -scores if by_score else pvalues, ~kept])
        shown = tested[order[: check_integer(max_columns, "max_columns", 1)]]
        title = f"Kept {kept.sum():,} of {counted(len(kept), 'column')}"
        has_lags = selector.lags_ is not None
        display = cls(
            names=[name_in_words(names[j]) for j in shown],
            values=(selector.scores_ if by_score else selector.pvalues_)[shown],
            selected=selector.get_support()[shown],
            cut=_score_cut(scores, kept) if by_score else _pvalue_cut(selector, kept),
            title=f"{title}, given {record.given}" if record.given else title,
            by_score=by_score,
            lags=selector.lags_,
            lag_scores=selector.lag_scores_[shown] if has_lags else None,
            best_lags=selector.best_lags_[shown] if has_lags else None,
            unit=record.step,
        ).plot(ax, kind=kind)
        point_to_warnings(display.ax_, record.warnings)
        return display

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
        height = _MARGIN + _A_COLUMN * max(len(self.names), 4)
        if kind == "auto" and ax is None and self.lags is not None:
            _, (self.ax_, self.lag_ax_) = pyplot().subplots(
                1, 2, figsize=(9, height), sharey=True, layout="constrained"
            )
        else:
            self.ax_ = axes(ax, (6.4, height))
            self.lag_ax_ = self.ax_ if kind == "lags" else None
        if kind != "lags":
            self._draw_bars(self.ax_)
        if self.lag_ax_ is not None:
            self._draw_lags(self.lag_ax_)
        places = range(len(self.names))
        self.ax_.set_yticks(places, list(map(short, self.names)), **LITERAL)
        self.ax_.set_ylim(len(self.names) - 0.5, -0.5)
        set_title(self.ax_, self.title, pad=None if kind == "lags" else _LEGEND_POINTS)
        self.figure_ = self.ax_.figure
        return self

    def _draw_bars(self, ax: Any) -> None:
        lengths, cut = np.asarray(self.values, dtype=float), self.cut
        if not self.by_score:
            lengths, cut = -np.log10(lengths), -np.log10(cut)
            most = _LONGEST_BAR * max(cut, 1)
            for place in np.flatnonzero(lengths > most):
                text = f"{lengths[place]:.0f} "
                ax.text(most, place, text, ha="right", va="center", color="white")
            lengths = lengths.clip(max=most)
        selected = np.asarray(self.selected, dtype=bool)
        colours = np.where(selected, ACCENT, PLAIN)
        bars = ax.barh(range(len(lengths)), lengths, color=colours)
        key = {"kept" if kept else "not kept": bar for kept, bar in zip(selected, bars)}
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
        ticks = range(0, len(self.lags), -(-len(self.lags) // 12))
        ax.set_xticks(ticks, [str(self.lags[k]) for k in ticks])
        label = f"lead, in {self.unit}s (a dot marks a kept column's best)"
        ax.set_xlabel(label, **LITERAL)


def _pvalue_cut(selector: Any, kept: Array) -> float:
    """Benjamini and Hochberg's cut rises with the number of columns that pass."""
    shares = {"fpr": 1, "fwe": 1 / len(kept), "fdr": max(kept.sum(), 1) / len(kept)}
    return float(selector.param * shares[selector.mode])


def _score_cut(scores: Array, kept: Array) -> float:
    """Halfway between the last that is kept and the next."""
    below = scores[~kept].max(initial=0)
    return float((scores[kept].min() + below) / 2 if kept.any() else below)
