"""One column of any type, as float64 numbers or as the codes of class labels.

A ``Column`` is the same whether it came from NumPy, pandas, polars or Arrow: narwhals
hides what differs between the last three. It holds one of four kinds of thing: numbers,
text, dates or durations. Text and categoricals are labels, and all else is measured.
"""

import datetime
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from enum import Enum
from numbers import Real
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from .._utils.arrays import Array
from .variable import MAX_CLASSES, merge_rounding_twins

# The order matters: NumPy's durations, and some enumerations, are numbers as well.
_KINDS: dict[str, Any] = {
    "durations": (datetime.timedelta, np.timedelta64),
    "numbers": (Real, Decimal, np.bool_),
    "text": (str, bytes, Enum),
    "dates": (datetime.date, np.datetime64),
}
# The NumPy type for each kind that has one, with a marker for a missing value.
_DTYPES: dict[Any, Any] = {"numbers": float, "dates": "M8[us]", "durations": "m8[us]"}

#: A date in lower case: three numbers, a year and a month, or a month's name.
DATE_IN_TEXT = re.compile(
    r"(\d\d?[-/.]\d\d?[-/.](\d\d){1,2}|\d{4}([-/.]\d\d?){1,2}|(\w+\W+){0,2}"
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W+(\d\d?\W+)?(\d\d){1,2})"
    r"([t, ].*)?"
)
# That, or a number: digits with any separators between them and any symbols around.
_MEASUREMENT = re.compile(rf"\W*\d[\d.,'\s]*(e[-+]?\d+)?\W*|{DATE_IN_TEXT.pattern}")
# What two spellings of a label may differ by: spaces, accents and inner dashes.
_IGNORED = re.compile(r"[\s\u0300-\u036f\u200b\ufeff]|(?<=\w)[-_](?=\w)")


class IdentifierError(ValueError):
    """A column's labels do not repeat. A selector drops it, whatever its name."""


class Column(NamedTuple):
    """A column as NumPy holds it, whichever library it came from."""

    #: The entries that are present.
    values: Array
    #: For every row, whether it is left out of ``values``.
    missing: Array
    #: Whether its type says that it holds labels, whatever they look like.
    categorical: bool = False
    #: If given, ``values`` are positions in it, as in a categorical of pandas.
    levels: Array | None = None
    #: If its type has a time zone: the narwhals series of ``values``, which are in UTC.
    zoned: Any = None

    @property
    def entries(self) -> Array:
        """The entries that are present, with the labels in place of their positions."""
        return self.values if self.levels is None else self.levels[self.values]


def column_from_array(values: Array) -> Column:
    """Return the column of a 1-D array, in which NaN, NaT, None and pandas' NA are
    missing.
    """
    if values.dtype.kind in "OT":
        values, items = values.astype(object, copy=False), values.tolist()
        missing = np.zeros(len(items), dtype=bool)
        if set(map(type, items)) != {str}:  # Plain text is common, and needs no look.
            missing[:] = list(map(_is_missing, items))
    else:
        missing = values != values
    return Column(values[~missing], missing)


def _is_missing(item: Any) -> bool:
    if isinstance(item, float | np.generic | Decimal):
        return bool(item != item)
    return item is None or type(item).__name__ in ("NAType", "NaTType")


def column_from_series(native: Any) -> Column:
    """Return the column of a series of pandas, polars or Arrow.

    Four types of pandas go round narwhals. Those of NumPy need no conversion.
    Categories keep their order, which is that of the samples that they label. narwhals
    has no type for periods, which count by their start. And before version 3, pandas
    misreads the local clock of a column that Arrow holds for it.
    """
    dtype: Any = getattr(native, "dtype", None)
    if isinstance(dtype, np.dtype):
        return column_from_array(native.to_numpy())
    if str(dtype) == "category":
        codes, levels = native.factorize(sort=True)
        return Column(codes[codes >= 0], codes < 0, True, np.asarray(levels))
    if str(dtype).startswith("period"):
        return column_from_array(native.array.asfreq("us", "start").asi8.view("M8[us]"))
    if hasattr(dtype, "pyarrow_dtype"):
        native = native.array.__arrow_array__()
    series = nw.from_native(native, series_only=True)
    dtype = series.dtype
    is_typed = dtype.is_numeric() or dtype.is_temporal() or dtype == nw.Boolean
    if not is_typed or dtype in (nw.Int128, nw.UInt128):
        # Python's own objects are right for every encoding, as of Arrow's runs.
        column = column_from_array(np.fromiter(series.to_list(), object, len(series)))
        return column._replace(categorical=dtype in (nw.Categorical, nw.Enum))
    if dtype.is_float():  # Both null and NaN become NaN.
        return column_from_array(series.to_numpy())
    present = series.drop_nulls()
    zoned = present if getattr(dtype, "time_zone", None) else None
    return Column(present.to_numpy(), series.is_null().to_numpy(), zoned=zoned)


def contents(column: Column) -> str | None:
    """Return what a column holds, in words, by its first entry; or None if it is empty.
    A drift detector stores these words.
    """
    if not len(column.values):
        return None
    first = (column.values if column.levels is None else column.levels)[0]
    has_zone = column.zoned is not None or getattr(first, "tzinfo", None) is not None
    return _kind(type(first)) + " with a time zone" * has_zone


def _kind(cls: type) -> str:
    """Return the kind of entry that a type is, such as "numbers", or else its name."""
    return next((k for k, of in _KINDS.items() if issubclass(cls, of)), cls.__name__)


def as_objects(column: Column) -> Array:
    """Return every row as a Python object, with None for a missing one."""
    entries = column.entries if column.zoned is None else column.zoned.to_list()
    if column.zoned is None and entries.dtype.kind in "Mm":
        # NumPy would turn nanoseconds into integers.
        entries = entries.astype(f"{entries.dtype.kind}8[us]")
    objects = np.full(len(column.missing), None)
    objects[~column.missing] = entries
    return objects


def as_array(column: Column) -> Array:
    """Return every row in the plainest type of NumPy that holds them all."""
    if column.entries.dtype.kind in "biuf" and not column.missing.any():
        return column.entries
    if contents(column) == "text":
        return np.array(list(map(without_enum, as_objects(column))), dtype=object)
    return as_objects(column).astype(_DTYPES.get(contents(column), object))


def clocks(column: Column) -> tuple[Array, Array | None]:
    """Return the dates that are present, in microseconds: by the local clock, and in
    UTC if any has a zone or an offset. One that has none is then NaT in UTC.
    """
    dates = column.entries
    if column.zoned is not None:
        local = column.zoned.dt.replace_time_zone(None).to_numpy()
        return local.astype("M8[us]"), dates.astype("M8[us]")
    if dates.dtype != object or not any(getattr(d, "tzinfo", None) for d in dates):
        return dates.astype("M8[us]"), None
    local = np.array([date.replace(tzinfo=None) for date in dates], "M8[us]")
    return local, local - np.array([date.utcoffset() for date in dates], "m8[us]")


def read_column(
    column: Column, where: str, *, any_labels: bool, allow_missing: bool
) -> tuple[Array, Array | None]:
    """Return every row as a float, with NaN for a missing one; and if those are the
    codes of labels, the label of each code.

    ``where`` names the column in errors. Unless ``any_labels``, labels must be
    plausible as classes.
    """
    if not allow_missing and column.missing.any():
        raise ValueError(
            f"{where} has a missing value (NaN, None or NaT), first at row "
            f"{column.missing.argmax()}. With nan_policy='omit', or the default, such "
            "rows are left out. Do not impute them: that can look like an effect."
        )
    values, levels = np.full(len(column.missing), np.nan), None
    if column.values.dtype == object:
        _require_one_kind(column, where)
    if len(column.values) and (column.categorical or contents(column) == "text"):
        levels, codes = label_codes(column)
        if levels.dtype.kind in "fO":  # Two samples may have had unlike types.
            codes = first_equals(levels)[codes]
        if not any_labels:
            _check_labels(codes, levels, where, column.categorical)
        values[~column.missing] = codes
    elif len(column.values):
        values[~column.missing] = _measured(column, where)
    if np.isinf(values).any():
        raise ValueError(
            f"{where} has an infinite value (inf), first at row "
            f"{np.isinf(values).argmax()}. Clip it, or make it NaN, which a test "
            "leaves out. Do not impute it."
        )
    return values, levels


def _require_one_kind(column: Column, where: str) -> None:
    """Refuse objects that are of no kind that can be read, or of several."""
    kinds = list(map(_kind, dict.fromkeys(map(type, column.values.tolist()))))
    if {"ndarray", "list", "tuple"} & {*kinds}:
        raise TypeError(f"{where} holds lists. Expand it into one column an element.")
    if odd := [kind for kind in kinds if kind != kinds[0] or kind not in _KINDS]:
        k = [_kind(type(item)) for item in column.values].index(odd[0])
        raise TypeError(
            f"{where} has {column.values[k]!r} at row "
            f"{np.flatnonzero(~column.missing)[k]}. Each entry of the argument must be "
            "a string, a number or a date, of one kind within a column. Convert the "
            "column, for example with pandas.to_numeric."
        )


def _measured(column: Column, where: str) -> Array:
    """Return a column of measurements as floats: numbers as they are, dates as seconds
    since the earliest, and durations as seconds.
    """
    values, held = column.values, contents(column)
    if values.dtype.kind == "c":
        raise ValueError(
            f"Complex data not supported: {where} is complex. Pass its real and "
            "imaginary parts as two columns."
        )
    if values.dtype.kind == "V":
        raise TypeError(f"{where} is a structured array. Pass a data frame of it.")
    if held != "numbers":
        if values.dtype == object and held != "durations":
            local, utc = clocks(column)
            values = local if utc is None else np.where(np.isnat(utc), local, utc)
        elif values.dtype == object or np.datetime_data(values.dtype)[0] in "YM":
            values = values.astype(_DTYPES[held])
        spans = values if held == "durations" else values - values.min()
        return spans / np.timedelta64(1, "s")
    if values.dtype.kind in "iu" and abs(int(values.min())) > 2**53:
        # Nanosecond timestamps, say, whose differences float64 would round away.
        values = (values - values.min()).astype(np.uint64)
    try:
        with np.errstate(over="ignore"):
            return values.astype(float)
    except OverflowError:
        raise ValueError(f"{where} is too large for float64. Rescale it.") from None


def label_codes(column: Column) -> tuple[Array, Array]:
    """Return the distinct entries in order, and each entry's position among them.

    The order is that of the categories, or else a sorted one, so it does not depend on
    that of the rows. Objects stay objects, since an array of text pads each entry to
    the longest.
    """
    levels, codes = column.levels, column.values
    if levels is None and codes.dtype != object:
        return np.unique(codes, return_inverse=True)
    if levels is None:
        items = codes.tolist()
        try:
            distinct = sorted(set(items), key=without_enum)
        except TypeError:  # Labels of several types.
            distinct = sorted(set(items), key=repr)
        positions = {label: position for position, label in enumerate(distinct)}
        codes = np.fromiter(map(positions.__getitem__, items), np.intp, len(items))
        levels = np.fromiter(distinct, object, len(distinct))
    if levels.dtype == object:
        levels = np.fromiter(map(without_enum, levels), object, len(levels))
    return levels, codes


def _check_labels(codes: Array, levels: Array, where: str, categorical: bool) -> None:
    """Refuse labels that are not plausible as classes, since a kernel that only asks
    whether two of them are equal would see nothing of what they mean.

    Text may spell numbers or dates, in whatever notation, only if it has as few values
    as classes do. And most labels must occur more than once.
    """
    examples = ", ".join(repr(str(level)) for level in levels[:3])
    if not categorical and len(levels) > min(MAX_CLASSES, len(codes) / 2):
        texts = [plain_label(t).lower() for t in levels[:: len(levels) // 50 + 1]]
        if 2 * len([*filter(_MEASUREMENT.fullmatch, texts)]) > len(texts):
            raise ValueError(
                f"{where} looks like numbers or dates read as text ({examples}, ...), "
                f"which would be compared as labels. Convert it with pandas.to_numeric "
                "or pandas.to_datetime, or pass read_csv its decimal= and thousands=. "
                "If they are labels, give it a categorical dtype or, where only an "
                "array is passed on, put a letter before each."
            )
    alone = np.count_nonzero(np.bincount(codes) == 1)
    if alone == len(codes) or alone > max(MAX_CLASSES, 0.7 * len(codes)):
        raise IdentifierError(
            f"{where} has {len(levels)} distinct labels in {len(codes)} rows "
            f"({examples}, ...). Labels that do not repeat carry no signal, and erase "
            "that of the other columns. Drop it if it is an id, or convert it to "
            "numbers or dates if it is a measurement."
        )


def without_enum(item: Any) -> Any:
    """Return a member of an enumeration as its text, unless it is a number; any
    subclass of text as plain text; and anything else as it is.
    """
    if isinstance(item, Enum) and not isinstance(item, Real):
        return item.value if isinstance(item.value, str) else item.name
    return str.__str__(item) if isinstance(item, str) else item


def plain_label(label: Any) -> Any:
    """Return the label as Python's own text or number, which any format can store, and
    which is the same for all the types that it may come in. A duration is its seconds.
    """
    label = without_enum(label)
    if isinstance(label, bytes):
        return label.decode(errors="backslashreplace")
    if isinstance(label, _KINDS["durations"]):
        return float(np.timedelta64(label) / np.timedelta64(1, "s"))
    if isinstance(label, np.number | np.bool_):
        return label.item()
    if isinstance(label, _KINDS["numbers"]) and not isinstance(label, float | bool):
        return int(label) if label % 1 == 0 else float(label)
    if type(label).__name__ == "Interval":  # As pandas.cut makes them.
        ends = (plain_label(end) for end in (label.left, label.right))
        texts = (f"{e:.15g}" if isinstance(e, Real) else str(e) for e in ends)
        return f"{' to '.join(texts)}, closed {label.closed}"
    return label


def first_equals(labels: Iterable) -> Array:
    """Return, for each label, the position of the first that is equal to it, whatever
    their types. A fraction equals its own rounding to 32 bits.
    """
    keys = list(map(plain_label, labels))
    fractions = [key for key in keys if isinstance(key, float) and key % 1]
    merged = dict(zip(fractions, merge_rounding_twins(np.array(fractions))))
    firsts: dict[Any, int] = {}
    found = (firsts.setdefault(merged.get(key, key), i) for i, key in enumerate(keys))
    return np.fromiter(found, np.intp)


def spelt_alike(labels: Iterable) -> list[list[int]]:
    """Return the positions of each set of texts that differ only in case, accents,
    spacing or inner dashes.
    """
    alike = defaultdict(list)
    for position, label in enumerate(map(plain_label, labels)):
        if isinstance(label, str):
            # This normal form puts each accent after its letter, as a mark of its own.
            letters = unicodedata.normalize("NFKD", label).casefold()
            alike[_IGNORED.sub("", letters)].append(position)
    return [positions for positions in alike.values() if len(positions) > 1]
