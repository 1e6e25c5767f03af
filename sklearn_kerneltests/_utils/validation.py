"""Checks of single parameters, and warnings that point at the caller."""

import inspect
import math
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from typing import Any

import numpy as np

_LIBRARIES = ("sklearn_kerneltests", "sklearn", "joblib", "contextlib")
_noted: ContextVar[list[str] | None] = ContextVar("noted_warnings", default=None)
_is_muted: ContextVar[bool] = ContextVar("is_muted", default=False)


def check_positive(value: Any, name: str, below: float = math.inf) -> float:
    """``value`` as a float in (0, below). Refuses NaN and booleans."""
    allowed = "a finite number above 0"
    if below < math.inf:
        allowed = f"a number above 0 and below {below:g}"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be {allowed}; got {value!r}.")
    if not 0 < float(value) < below:
        raise ValueError(f"{name} must be {allowed}; got {value!r}.")
    return float(value)


def check_integer(value: Any, name: str, minimum: int) -> int:
    """``value`` as an int of at least ``minimum``. Refuses booleans."""
    message = f"{name} must be an integer of at least {minimum}; got {value!r}."
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(message)
    if int(value) < minimum:
        raise ValueError(message)
    return int(value)


def check_choice(value: Any, name: str, choices: Collection[str | None]) -> None:
    if not (value is None or isinstance(value, str)) or value not in choices:
        allowed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {allowed}; got {value!r}.")


def check_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """A list of the warnings given inside, shown or not, for a summary to repeat."""
    noted: list[str] = []
    token = _noted.set(noted)
    try:
        yield noted
    finally:
        _noted.reset(token)
        if (outer := _noted.get()) is not None:
            outer += noted


@contextmanager
def muted() -> Iterator[None]:
    """Drop this thread's warnings. ``warnings.catch_warnings`` would change the filters
    of the whole process, and can leave them changed if two threads use it.
    """
    token = _is_muted.set(True)
    try:
        yield
    finally:
        _is_muted.reset(token)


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
