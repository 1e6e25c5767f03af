"""Names and numbers as they are written in summaries and plots."""

import unicodedata
from collections.abc import Sequence
from numbers import Integral
from typing import Any

_NAMES_LISTED = 4


def printable(text: str) -> str:
    """With escapes for whatever would break a line or steer a terminal."""
    if text.isprintable():
        return text
    return "".join(
        repr(char)[1:-1]
        if unicodedata.category(char) in ("Cc", "Cs", "Zl", "Zp")
        else char
        for char in text
    )


def shortened(name: Any, longest: int) -> str:
    """Its middle goes, since names often share a start or an end."""
    text = printable(str(name))
    if len(text) <= longest:
        return text
    end = (longest - 1) // 2
    return f"{text[: longest - 1 - end]}\N{HORIZONTAL ELLIPSIS}{text[-end:]}"


def name_in_words(name: Any) -> str:
    """A variable's name, which may be a position or a tuple of columns."""
    if isinstance(name, tuple):
        return f"({joined([name_in_words(own) for own in name])})"
    return f"column {name}" if isinstance(name, Integral) else str(name)


def columns_in_words(columns: Sequence[Any], otherwise: str) -> str:
    """Columns that make one variable: by their names if they have any."""
    if not len(columns) or all(isinstance(own, Integral) for own in columns[:2]):
        return otherwise
    words = joined([name_in_words(own) for own in columns])
    return words if len(columns) == 1 else f"({words})"


def joined(names: Sequence[str]) -> str:
    """The first few, as a list in a sentence."""
    names = list(names)
    if len(names) > _NAMES_LISTED + 1:
        names[_NAMES_LISTED:] = [f"{len(names) - _NAMES_LISTED:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def format_level(alpha: float) -> str:
    return f"{100 * alpha:.3g}%"


def format_number(value: float) -> str:
    """Two significant digits, which is all that a p-value or an effect size earns."""
    if 9.95 <= abs(value) < 1e6 or value in (0, 1):
        return f"{value:,.0f}"
    return f"{value:#.2g}"
