"""Class labels: which are equal, which only spelt alike, and which are no labels."""

import datetime
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from enum import Enum
from numbers import Real
from typing import Any

import numpy as np

from .._utils.arrays import Array

#: Up to this many distinct whole numbers in y are class labels. It is part of the API.
MAX_CLASSES = 20

NUMBERS = (Real, Decimal, np.bool_)
DURATIONS = (datetime.timedelta, np.timedelta64)

_FRACTION = re.compile(r"\s*[-+$€£]?\s*[\d.,' ]*[.,]\d+([eE][-+]?\d+)?\s*[%€]?\s*")
#: Dates as people write them, in any order of day, month and year.
DATE_IN_TEXT = re.compile(
    r"(\d\d?[-/.]\d\d?[-/.](\d\d){1,2}|\d{4}[-/.]\d\d?[-/.]\d\d?"
    r"|([a-z]+,? )?(\d\d?\W+)?"
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W+(\d\d?\W+)?(\d\d){1,2})"
    r"([T, ].*)?",
    re.IGNORECASE,
)
_WHOLE_OR_DATE = re.compile(
    rf"\s*([-+]?[\d' ]+|\d{{1,4}}[-/.]\d\d?([-/.]\d.*)?|{DATE_IN_TEXT.pattern})\s*",
    re.IGNORECASE,
)


class IdentifierError(ValueError):
    """A column's labels do not repeat. A selector drops it, and a test refuses it."""


def without_enum(item: Any) -> Any:
    """A member of an enumeration as its text, or as its number if it is one.

    NumPy would take ``str(item)`` and cut it to the length of the value.
    """
    if isinstance(item, Enum) and not isinstance(item, NUMBERS):
        return item.value if isinstance(item.value, str) else item.name
    return str.__str__(item) if isinstance(item, str) else item


def plain_label(label: Any) -> Any:
    """The label as Python's own text or number, which any format can store, and which
    is the same for all the types that it may come in. A duration is its seconds.
    """
    label = without_enum(label)
    if isinstance(label, bytes):
        return label.decode(errors="backslashreplace")
    if isinstance(label, DURATIONS):
        if isinstance(label, datetime.timedelta):
            return label.total_seconds()
        return float(label / np.timedelta64(1, "s"))
    if isinstance(label, np.number | np.bool_):
        return label.item()
    if isinstance(label, NUMBERS) and not isinstance(label, float | bool):
        number: Any = label
        return int(number) if number % 1 == 0 else float(number)
    if type(label).__name__ == "Interval":  # As pandas.cut makes them.
        ends = (plain_label(end) for end in (label.left, label.right))
        texts = (f"{e:.15g}" if isinstance(e, NUMBERS) else str(e) for e in ends)
        return f"{' to '.join(texts)}, closed {label.closed}"
    return label


def first_equals(labels: Iterable) -> Array:
    """For each label, the position of the first that is equal to it, whatever their
    types. A fraction equals its own rounding to 32 bits.
    """
    keys = list(map(plain_label, labels))
    fractions = [i for i, key in enumerate(keys) if isinstance(key, float) and key % 1]
    merged = merge_rounding_twins(np.array([keys[i] for i in fractions]))
    for i, key in zip(fractions, merged.tolist()):
        keys[i] = key
    firsts: dict[Any, int] = {}
    return np.array([firsts.setdefault(key, i) for i, key in enumerate(keys)], np.intp)


def text_codes(items: list) -> tuple[Array, Array]:
    """The distinct texts in order, and each item's position among them.

    They stay objects, since an array of text pads each entry to the longest.
    """
    distinct = sorted(set(items), key=lambda text: (plain_label(text), repr(text)))
    positions = {text: position for position, text in enumerate(distinct)}
    codes = np.fromiter(map(positions.__getitem__, items), np.intp, len(items))
    return np.array(distinct, dtype=object), codes


def spelt_alike(labels: Iterable) -> list[list[int]]:
    """The positions of each set of texts that differ only in case, spacing, accents,
    inner dashes, or in how a number is written.
    """
    alike = defaultdict(list)
    for position, label in enumerate(map(plain_label, labels)):
        if isinstance(label, str):
            alike[_spelling(label)].append(position)
    return [positions for positions in alike.values() if len(positions) > 1]


def _spelling(text: str) -> str | Decimal:
    with suppress(ArithmeticError):
        if Decimal(text).is_finite():
            return Decimal(text)
    letters = unicodedata.normalize("NFKD", text).casefold()
    unmarked = (
        letter for letter in letters if unicodedata.category(letter) not in ("Mn", "Cf")
    )
    return re.sub(r"\s+|(?<=\w)[-_](?=\w)", "", "".join(unmarked))


def check_labels(codes: Array, levels: Array, where: str, categorical: bool) -> None:
    """Refuse text that is not plausible as classes."""
    examples = ", ".join(repr(str(level)) for level in levels[:3])
    if not categorical:
        sample = list(map(plain_label, levels[:: max(1, len(levels) // 50)]))
        patterns = [_FRACTION, _WHOLE_OR_DATE][: 1 + (len(levels) > MAX_CLASSES)]
        numeric = [text for text in sample if any(p.fullmatch(text) for p in patterns)]
        if 2 * len(numeric) > len(sample):
            raise ValueError(
                f"{where} looks like numbers or dates read as text ({examples}, ...), "
                f"which would be compared as labels. Convert it with pandas.to_numeric "
                "or pandas.to_datetime, or pass read_csv its decimal= and thousands=. "
                "If they are labels, give it a categorical dtype or, where only an "
                "array is passed on, put a letter before each."
            )
    alone = np.count_nonzero(np.bincount(codes) == 1)
    if alone == len(codes) or alone > max(20, 0.7 * len(codes)):
        raise IdentifierError(
            f"{where} has {len(levels)} distinct labels in {len(codes)} rows "
            f"({examples}, ...). Labels that do not repeat carry no signal, and erase "
            "that of the other columns. Drop it if it is an id, or convert it to "
            "numbers or dates if it is a measurement."
        )


def is_class_like(column: Array) -> bool:
    """Whether a column holds up to 20 distinct whole numbers, some repeated."""
    head = column[:256]
    if (head != np.round(head)).any() or len(np.unique(head)) > MAX_CLASSES:
        return False
    distinct = np.unique(column)
    whole = bool((distinct == np.round(distinct)).all())
    return whole and len(distinct) <= min(MAX_CLASSES, len(column) - 1)


def thins_out(column: Array) -> bool:
    """Whether four or more distinct values get rare towards the highest, as counts do:
    the highest quarter of them have under a third of an even share of the rows.
    """
    sizes = np.unique(column, return_counts=True)[1]
    return bool(len(sizes) > 3 and 3 * sizes[-len(sizes) // 4 :].mean() < sizes.mean())


# Arithmetic leaves errors of a few steps of float64, as in 0.1 + 0.2 against 0.3.
_ULPS = 4
# Twins must be this much closer to each other than to any third value.
_ISOLATION = 100


def merge_rounding_twins(column: Array) -> Array:
    """The column with each two ``rounding_twins`` made one."""
    values, codes = np.unique(column, return_inverse=True)
    twins = rounding_twins(values)
    values[twins + 1] = values[twins]
    return values[codes]


def rounding_twins(values: Array) -> Array:
    """Among distinct values in rising order, the position of each that differs from the
    next only by how it was stored, such as 9.99 in 32 and in 64 bits.
    """
    with np.errstate(over="ignore"):
        gaps = np.concatenate([[np.inf], np.diff(values), [np.inf]])
        is_isolated = gaps[1:-1] < np.minimum(gaps[:-2], gaps[2:]) / _ISOLATION
        (places,) = np.nonzero(is_isolated)
        low, high = values[places], values[places + 1]
        is_rounded = (low.astype("f4") == high) | (high.astype("f4") == low)
        is_error = high - low <= _ULPS * np.spacing(np.abs(low))
    # Whole numbers, such as timestamps, are stored exactly and mean what they say.
    are_whole = (low % 1 == 0) & (high % 1 == 0)
    return places[(is_rounded | is_error) & ~are_whole]
