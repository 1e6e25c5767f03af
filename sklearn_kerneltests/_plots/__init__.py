"""The displays. This module holds the styles and the helpers that they share.

Each is a dataclass of plain values, as in scikit-learn: ``from_estimator`` reads them
from a fitted estimator, and ``plot`` draws them. matplotlib is imported only to draw.
"""

import textwrap
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._report.summary import Record
from .._report.words import format_level, format_number, printable, shortened

ACCENT, PLAIN, LIMIT = "#c0392b", "#7f9cb8", "#333333"
#: For any text that holds a user's name, in which matplotlib would read $...$ as maths.
LITERAL = {"parse_math": False, "usetex": False}
LEGEND = {"fontsize": "small", "framealpha": 1, "columnspacing": 1, "handlelength": 1.5}
#: The room for text: the letters of a name, those in an inch, and a line's inches.
LONGEST_NAME, LETTERS_AN_INCH, INCHES_A_LINE = 32, 14, 0.22
#: More than these would not be legible: the labels or columns that are shown, the
#: variables on a circle, and the names along a matrix.
MOST_SHOWN, MOST_ON_CIRCLE, MOST_ON_AXIS = 12, 16, 70
#: A value that is so many times as far out as the rest is written, and not drawn.
FAR = 4

D = TypeVar("D", bound="Display")


class Display:
    """The base of the displays."""

    ax_: Any
    figure_: Any

    def _finish(self: D, ax: Any, *title: str, pad: float | None = None) -> D:
        """Keep the axes, and give them the lines of a title."""
        set_title(ax, *title, pad=pad)
        self.ax_, self.figure_ = ax, ax.figure
        return self


def pyplot() -> Any:
    """Import and return ``matplotlib.pyplot``, or say how to install it."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install it, or this package's 'plot' extra."
        ) from error
    return plt


def axes(ax: Any, size: tuple[float, float] = (6.4, 3.6), **grid: Any) -> Any:
    """Return the user's axes, or else those of a new figure of that size in inches."""
    if ax is None:
        ax = pyplot().subplots(figsize=size, layout="constrained", **grid)[1]
    return ax


def divided(ax: Any, rows: int, columns: int, **options: Any) -> Any:
    """Return a grid in the place of the axes, which move to its first cell."""
    if (cell := ax.get_subplotspec()) is None:  # They were placed by hand.
        edges = zip(["left", "bottom", "right", "top"], ax.get_position().extents)
        cell = ax.figure.add_gridspec(**dict(edges))[0]
    grid = cell.subgridspec(rows, columns, **options)
    ax.set_subplotspec(grid[0])
    return grid


def fitted(estimator: Any, needs: str, wanted: str) -> tuple[Any, Record]:
    """Return the estimator, or the last step of a pipeline, and the record of its fit.

    It must have the attribute that the display ``needs``. ``wanted`` says in words
    which estimators do.
    """
    test = estimator[-1] if isinstance(estimator, Pipeline) else estimator
    check_is_fitted(test)
    if not hasattr(test, needs):
        raise TypeError(f"This display needs {wanted}; got {type(test).__name__}.")
    return test, Record(**vars(test).get("_record_", {}))


def with_warnings(display: D, warnings: Sequence[str] | None) -> D:
    """Add a line to the title if the result came with warnings, since a plot is often
    seen without them. Return the display.
    """
    if warnings:
        title = np.ravel(display.ax_)[0].title
        title.set_text(f"{title.get_text()}\n(see the warnings in the summary)")
    return display


def format_pvalue(pvalue: float) -> str:
    return f"p = {format_number(pvalue)}"


def threshold_line(
    draw: Any, value: float, alpha: float | None, more: str = ""
) -> None:
    """Draw a threshold with ``axhline`` or ``axvline``, unless it is infinite."""
    label = "threshold" if alpha is None else f"{format_level(alpha)} threshold"
    if np.isfinite(value):
        draw(value, color=LIMIT, linestyle="--", label=label + more)


def short(name: Any) -> str:
    """Return a name that fits on an axis."""
    return shortened(name, LONGEST_NAME)


def _letters_across(ax: Any) -> int:
    """Return the letters that fit across the axes, which a layout engine widens a
    little.
    """
    return max(int(LETTERS_AN_INCH * ax.bbox.width / ax.figure.dpi), 24)


def set_title(ax: Any, *lines: str, pad: float | None = None) -> None:
    """Give the axes a title of these lines. Each is wrapped here, since matplotlib's
    own wrapping reads $...$ as maths. ``pad`` is in points.
    """
    wrapped = (textwrap.fill(printable(line), _letters_across(ax)) for line in lines)
    ax.set_title("\n".join(wrapped), fontsize="medium", pad=pad, **LITERAL)


def legend_above(ax: Any, handles: Sequence[Any] = ()) -> float:
    """Draw a legend of the ``handles``, or of all that has a label, in room that is
    made for it above the data. Returns the share of the height that is left.
    """
    if not (handles := handles or ax.get_legend_handles_labels()[0]):
        return 1.0
    labels = [handle.get_label() for handle in handles]
    letters = np.cumsum(sorted((len(label) + 6 for label in labels), reverse=True))
    columns = max(int((letters < 1.3 * _letters_across(ax)).sum()), 1)
    left = max(0.93 - 0.1 * np.ceil(len(labels) / columns), 0.4)
    # Fixed limits would cut off whatever shares these axes.
    ax.update_datalim([(0, ax.dataLim.y0 + ax.dataLim.height / left)], updatex=False)
    ax.autoscale_view(scalex=False)
    # A legend leaves out a label that starts with "_", so the texts are set after.
    style = {"loc": "upper center", "ncols": columns, **LEGEND}
    legend = ax.legend(handles, ["x"] * len(labels), **style)
    for text, label in zip(legend.texts, labels):
        text.set(text=label, **LITERAL)
    return float(left)
