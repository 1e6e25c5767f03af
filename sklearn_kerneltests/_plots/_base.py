"""What the displays share."""

from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

ACCENT, PLAIN, LIMIT = "#c0392b", "#7f9cb8", "#333333"
#: For any text that holds a user's name, in which matplotlib would read $...$ as maths.
LITERAL = {"parse_math": False, "usetex": False}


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
    return f"p = {pvalue:.2g}"
