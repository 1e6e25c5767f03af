"""What the displays share."""

import textwrap
from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._summaries import format_level, format_number, printable, shortened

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


def set_title(ax: Any, *lines: str) -> None:
    """Each line is wrapped to the width of the axes."""
    inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    width = max(int(_LETTERS_AN_INCH * inches), 24)
    wrapped = (textwrap.fill(printable(line), width) for line in lines)
    ax.set_title("\n".join(wrapped), fontsize="medium", **LITERAL)


def legend_above(ax: Any, handles: list, labels: list[str]) -> None:
    """In room that is made for it, so that it covers nothing."""
    columns = min(len(handles), 3 if sum(map(len, labels[:3])) < 66 else 2)
    rows = -(-len(handles) // columns)
    low, high = ax.get_ylim()
    ax.set_ylim(low, low + (high - low) / max(1 - 0.06 - 0.09 * rows, 0.4))
    # A legend leaves out a label that starts with "_", so the texts are set after.
    legend = ax.legend(
        handles, ["x"] * len(handles), loc="upper center", ncols=columns, **LEGEND
    )
    for text, label in zip(legend.get_texts(), labels):
        text.set(text=label, **LITERAL)
