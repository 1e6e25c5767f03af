"""Checks of single parameters, and warnings that point at the caller.

scikit-learn's ``check_scalar`` would not spare the checks: it lets NaN and booleans
pass, and does not show a value of the wrong type.
"""

import inspect
import math
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

_LIBRARIES = ("sklearn_kerneltests", "sklearn", "joblib", "contextlib")
_noted: ContextVar[list[str] | None] = ContextVar("noted_warnings", default=None)
_is_muted: ContextVar[bool] = ContextVar("is_muted", default=False)


def check_positive(value: Any, name: str, below: float = math.inf) -> float:
    """Return ``value`` as a float in (0, below). Refuses NaN and booleans."""
    allowed = "a finite number above 0" + f" and below {below:g}" * (below < math.inf)
    return float(_checked(value, name, Real, lambda: 0 < value < below, allowed))


def check_integer(value: Any, name: str, minimum: int) -> int:
    """Return ``value`` as an int of at least ``minimum``. Refuses booleans."""
    allowed = f"an integer of at least {minimum}"
    return int(_checked(value, name, Integral, lambda: value >= minimum, allowed))


def _checked(value: Any, name: str, kind: Any, fits: Callable, allowed: str) -> Any:
    """Return the value if it is a number of that ``kind`` and ``fits()`` then holds.
    Otherwise raise an error that says what is ``allowed``.
    """
    is_of_kind = isinstance(value, kind) and not isinstance(value, bool)
    if not (is_of_kind and fits()):
        message = f"{name} must be {allowed}; got {value!r}."
        raise (ValueError if is_of_kind else TypeError)(message)
    return value


def check_choice(value: Any, name: str, choices: Collection[str | None]) -> None:
    if not isinstance(value, str | None) or value not in choices:
        allowed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {allowed}; got {value!r}.")


def check_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


@contextmanager
def setting(variable: ContextVar, value: T) -> Iterator[T]:
    """Give a context variable this value inside, for this thread alone."""
    token = variable.set(value)
    try:
        yield value
    finally:
        variable.reset(token)


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Yield a list that collects the warnings given inside, shown or not, for a summary
    to repeat. A list that is being noted further out gets them too.
    """
    outer = _noted.get()
    with setting(_noted, list[str]()) as noted:
        yield noted
    if outer is not None:
        outer += noted


def muted() -> AbstractContextManager[bool]:
    """Drop this thread's warnings. ``warnings.catch_warnings`` would change the filters
    of the whole process, and can leave them changed if two threads use it.
    """
    return setting(_is_muted, True)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first line of the call stack that is the user's own."""
    if _is_muted.get():
        return
    if (noted := _noted.get()) is not None:
        noted.append(f"{category.__name__}: {message}")
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
