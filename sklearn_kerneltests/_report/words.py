"""Names and numbers as they are written in summaries and plots."""

import math
import unicodedata
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

_NAMES_LISTED = 4
# A statistic of at least this share of the largest is nearly as strong.
_NEARLY = 2 / 3


def printable(text: str) -> str:
    """Return the text with escapes for whatever would break a line or steer a
    terminal.
    """
    if text.isprintable():
        return text
    unsafe = "Cc", "Cs", "Zl", "Zp"
    each = (repr(c)[1:-1] if unicodedata.category(c) in unsafe else c for c in text)
    return "".join(each)


def shortened(name: Any, longest: int) -> str:
    """Return a name cut to ``longest`` characters. Its middle is dropped, since names
    often share a start or an end.
    """
    text = printable(str(name))
    if len(text) <= longest:
        return text
    end = (longest - 1) // 2
    return f"{text[: longest - 1 - end]}\N{HORIZONTAL ELLIPSIS}{text[-end:]}"


def name_in_words(name: Any) -> str:
    """Return a column's name as text, or "column 3" if it is only a position."""
    return f"column {name}" if isinstance(name, Integral) else str(name)


def column_in_words(name: Any) -> str:
    """Return "column 'name'", for a message in which the name must stand out."""
    return f"column {name!r}"


def sample_name(label: Any) -> str:
    return label if isinstance(label, str) else f"sample {label}"


def columns_in_words(columns: Sequence[Any], otherwise: str) -> str:
    """Return a name for the variable that these columns make: their own names if they
    have any, and else ``otherwise``.
    """
    if not len(columns) or all(isinstance(name, Integral) for name in columns[:2]):
        return otherwise
    words = joined([name_in_words(name) for name in columns])
    return words if len(columns) == 1 else f"({words})"


def joined(names: Iterable[str]) -> str:
    """Return the names as "a, b and c". A long list ends with a count of the rest."""
    names = list(names)
    if len(names) > _NAMES_LISTED + 1:
        names[_NAMES_LISTED:] = [f"{len(names) - _NAMES_LISTED:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def joined_once(names: Iterable[str]) -> str:
    """Return the names as ``joined`` does, with each listed only once."""
    return joined(dict.fromkeys(names))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def format_level(alpha: float) -> str:
    """Format a level or a confidence as a percentage."""
    return f"{100 * alpha:.3g}%" if alpha < 0.9 else f"{100 * alpha:.12g}%"


def format_number(value: float) -> str:
    """Format a number to two significant digits, which is all that a p-value or an
    effect size earns.
    """
    if 9.95 <= abs(value) < 1e6 or value in (0, 1):
        return f"{value + 0.0:,.0f}"  # The sum has no negative zero.
    return f"{value:#.2g}"


def lead_in_words(
    names: Sequence[str], lags: Any, statistics: Any, best_lag: int, step: str
) -> str:
    """Return a clause that says which series leads, and by how many steps. The p-value
    is for a link at any lag, so a close rival at 0 or of the other sign is named too.
    """
    (x, y), by_lag = names, dict(zip(lags, statistics))
    leader, follower = (x, y) if best_lag > 0 else (y, x)
    words = f"{leader} leads {follower} by {counted(abs(best_lag), step)}"
    rivals = [lag for lag in by_lag if lag * best_lag <= 0]
    rival = max(rivals, key=by_lag.__getitem__, default=None)
    if rival is not None and by_lag[rival] >= _NEARLY * by_lag.get(best_lag, math.inf):
        return f"{words}, but lag {rival} is nearly as strong"
    return words


def frequency_in_words(frequency: float, step: str) -> str:
    """Return a phrase such as "at a period of 7 days", for a frequency in cycles a
    step.
    """
    if not frequency:
        return "in the slowest changes"
    return f"at a period of {1 / frequency:.3g} {step}s"
