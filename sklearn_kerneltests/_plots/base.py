"""What the displays share."""

import textwrap
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._report.words import format_level, format_number, printable, shortened

ACCENT, PLAIN, LIMIT = "#c0392b", "#7f9cb8", "#333333"
#: For any text that holds a user's name, in which matplotlib would read $...$ as maths.
LITERAL = {"parse_math": False, "usetex": False}
LEGEND = {
    "fontsize": "small",
    "edgecolor": "0.85",
    "framealpha": 1,
    "columnspacing": 1,
    "handlelength": 1.5,
}
_LONGEST_NAME, _LETTERS_AN_INCH = 32, 14


def pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install it, or this package's 'plot' extra."
        ) from error
    return plt


def axes(ax: Any, size: tuple[float, float] = (6.4, 3.6)) -> Any:
    return (
        pyplot().subplots(figsize=size, layout="constrained")[1] if ax is None else ax
    )


def fitted_test(estimator: Any, needs: str, wanted: str) -> Any:
    """The fitted test, or the last step of a pipeline, if it has the result needed."""
    test = estimator[-1] if isinstance(estimator, Pipeline) else estimator
    check_is_fitted(test)
    if not hasattr(test, needs):
        raise TypeError(f"This display needs {wanted}; got {type(test).__name__}.")
    return test


def format_pvalue(pvalue: float) -> str:
    return f"p = {format_number(pvalue)}"


def threshold_label(alpha: float | None, *, corrected: bool = False) -> str:
    words = "threshold" if alpha is None else f"{format_level(alpha)} threshold"
    return f"{words}, corrected" if corrected else words


def short(name: Any) -> str:
    """A name that fits on an axis."""
    return shortened(name, _LONGEST_NAME)


def _inches(ax: Any) -> float:
    """The width of the axes. A layout engine will widen them a little."""
    return float(ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi)


def set_title(ax: Any, *lines: str, pad: float | None = None) -> None:
    """Each line is wrapped to the width of the axes. ``pad`` is in points."""
    width = max(int(_LETTERS_AN_INCH * _inches(ax)), 24)
    wrapped = (textwrap.fill(printable(line), width) for line in lines)
    ax.set_title("\n".join(wrapped), fontsize="medium", pad=pad, **LITERAL)


def point_to_warnings(ax: Any, warnings: Any) -> None:
    """A plot is often seen without the warnings that came with its result."""
    if warnings:
        ax.title.set_text(f"{ax.get_title()}\n(see the warnings in the summary)")


def legend_above(ax: Any, handles: list, labels: list[str]) -> float:
    """In room that is made for it. Returns the share of the height that is left."""
    letters = np.cumsum(sorted((len(label) + 6 for label in labels), reverse=True))
    columns = max(int((letters < 18 * _inches(ax)).sum()), 1)
    rows = -(-len(handles) // columns)
    low, high = ax.dataLim.intervaly
    left = max(0.93 - 0.1 * rows, 0.4)
    # Fixed limits would cut off whatever shares these axes.
    ax.update_datalim([(0, low + (high - low) / left)], updatex=False)
    ax.autoscale_view(scalex=False)
    # A legend leaves out a label that starts with "_", so the texts are set after.
    legend = ax.legend(
        handles, ["x"] * len(handles), loc="upper center", ncols=columns, **LEGEND
    )
    for text, label in zip(legend.get_texts(), labels):
        text.set(text=label, **LITERAL)
    return float(left)
