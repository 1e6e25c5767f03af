"""One column of any type, as float64 numbers or as codes of labels."""

import datetime
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from enum import Enum
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._utils.arrays import Array
from .labels import (
    DURATIONS,
    NUMBERS,
    check_labels,
    first_equals,
    text_codes,
    without_enum,
)

T = TypeVar("T")
# An error gives the cause for so many columns, and the names of so many more.
_EXPLAINED, _NAMED = 5, 20
_TIMES = (datetime.date, np.datetime64, *DURATIONS)


class Column(NamedTuple):
    """A column as NumPy holds it, whichever library it came from."""

    #: The entries that are present.
    values: Array
    #: For every row, whether it is left out of ``values``. None if no row is.
    missing: Array | None = None
    #: Whether its type says that it holds labels, whatever they look like.
    categorical: bool = False
    #: If given, ``values`` are positions in it.
    levels: Array | None = None
    has_time_zone: bool = False

    @property
    def entries(self) -> Array:
        """Those that are present, with the labels in place of their positions."""
        return self.values if self.levels is None else self.levels[self.values]


def column_from_array(values: Array) -> Column:
    """Sets aside the entries that stand for a missing value."""
    if values.dtype.kind in "OT":
        missing = np.fromiter(map(_is_missing, values.tolist()), bool, len(values))
    elif values.dtype.kind in "fMm":
        missing = np.isnan(values)
    else:
        return Column(values)
    return Column(values[~missing], missing) if missing.any() else Column(values)


def _is_missing(item: Any) -> bool:
    if isinstance(item, str):
        return False
    if isinstance(item, float | np.floating | Decimal | np.datetime64 | np.timedelta64):
        return bool(item != item)
    return item is None or type(item).__name__ in ("NAType", "NaTType")


def missing_error(where: str, row: int) -> ValueError:
    return ValueError(
        f"{where} has a missing value (NaN, None or NaT), first at row {row}. With the "
        "default nan_policy='auto', or with nan_policy='omit', such rows are left out. "
        "Do not impute them: filled gaps can look like an effect."
    )


def infinite_error(where: str, row: int) -> ValueError:
    return ValueError(
        f"{where} has an infinite value (inf), first at row {row}. Clip it, or make it "
        "NaN, which a test leaves out. Do not impute it."
    )


def each_column(
    read: Callable[[int], T], positions: Iterable[int], names: Any
) -> Iterator[T]:
    """Yield ``read(j)`` for each position. One error then names every bad column."""
    errors: dict[int, Exception] = {}
    for j in positions:
        try:
            yield read(j)
        except MemoryError:
            raise
        except (TypeError, ValueError) as error:
            errors[j] = error
    if not errors:
        return
    first, *others = errors.values()
    if not others:
        raise first
    lines = [f"{len(errors):,} columns cannot be read."]
    lines += map(str, [first, *others][:_EXPLAINED])
    if rest := [repr(names[j]) for j in errors][_EXPLAINED:]:
        more = ", ..." * (len(rest) > _NAMED)
        lines.append(f"The others are {', '.join(rest[:_NAMED])}{more}.")
    raise (TypeError if isinstance(first, TypeError) else ValueError)("\n".join(lines))


def read_column(
    column: Column, where: str, *, any_labels: bool, allow_missing: bool
) -> tuple[Array, Array | None]:
    """The values, with NaN for a missing one, and for labels the text of their codes.

    Unless ``any_labels``, text must be plausible as classes.
    """
    levels = None
    if column.missing is None:
        values, levels = _read_present(column, where, any_labels)
    elif not allow_missing:
        raise missing_error(where, int(column.missing.argmax()))
    else:
        values = np.full(len(column.missing), np.nan)
        if len(column.values):
            values[~column.missing], levels = _read_present(column, where, any_labels)
    if np.isinf(values).any():
        raise infinite_error(where, int(np.isinf(values).argmax()))
    if not allow_missing and np.isnan(values).any():
        raise missing_error(where, int(np.isnan(values).argmax()))
    return values, levels


def _read_present(
    column: Column, where: str, any_labels: bool
) -> tuple[Array, Array | None]:
    values, levels = column.values, column.levels
    if values.ndim != 1:
        raise TypeError(f"{where} holds lists. Expand it into one column an element.")
    if values.dtype.kind in "OT":
        values, levels = _from_objects(values, where)
    if levels is None and (column.categorical or values.dtype.kind in "US"):
        levels, values = np.unique(values, return_inverse=True)
    if levels is not None:
        if levels.dtype.kind in "fO":  # Two samples may have had unlike types.
            values = first_equals(levels)[values]
        if not any_labels:
            check_labels(values, levels, where, column.categorical)
        return values.astype(float), levels
    return as_floats(values, where), None


def contents(column: Column) -> str | None:
    """What a column holds, in words, or None if it is empty."""
    values = column.values if column.levels is None else column.levels
    if not len(values):
        return None
    first = without_enum(values[0])
    if isinstance(first, DURATIONS):
        return "durations"
    if isinstance(first, _TIMES):
        zoned = column.has_time_zone or getattr(first, "tzinfo", None) is not None
        return "dates with a time zone" if zoned else "dates"
    if isinstance(first, str | bytes):
        return "text"
    return "numbers" if isinstance(first, NUMBERS) else type(first).__name__


def as_objects(column: Column) -> Array:
    """Every row as a Python object, with None for a missing one."""
    values = column.entries
    if values.dtype.kind in "Mm":  # NumPy would turn nanoseconds into integers.
        values = values.astype(f"{values.dtype.kind}8[us]")
    if column.missing is None:
        return values.astype(object)
    objects = np.full(len(column.missing), None)
    objects[~column.missing] = values
    return objects


def concatenated(columns: list[Column], order: Array) -> Column:
    """Columns of like contents, end to end and then in this order, in one type."""
    pooled = column_from_array(np.concatenate(list(map(as_objects, columns)))[order])
    items = [_with_time(without_enum(item)) for item in pooled.values.tolist()]
    if contents(pooled) == "numbers" and len(set(map(type, items))) > 1:
        items = list(map(float, items))
    return Column(
        np.fromiter(items, object, len(items)),
        pooled.missing,
        categorical=any(column.categorical for column in columns),
        has_time_zone=any(column.has_time_zone for column in columns),
    )


def refuse_complex(values: Array, where: str) -> None:
    if values.dtype.kind == "c":
        raise ValueError(
            f"Complex data not supported: {where} is complex. Pass its real and "
            "imaginary parts as two columns."
        )


def as_floats(values: Array, where: str) -> Array:
    """Numbers as they are; dates as seconds since the first, durations as seconds."""
    refuse_complex(values, where)
    kind = values.dtype.kind
    if kind in "Mm":
        if np.datetime_data(values.dtype)[0] in ("Y", "M", "generic"):
            values = values.astype(f"{kind}8[s]")
        if kind == "M":
            values = values - values.min()
        return values / np.timedelta64(1, "s")
    if kind not in "biuf":
        raise TypeError(
            f"{where} has dtype {values.dtype}. Pass numbers, text, categories or "
            "dates; for a structured array, pass a data frame of it."
        )
    if kind in "iu" and values.itemsize == 8:
        # Nanosecond timestamps, say, whose differences float64 would round away.
        low, high = values.min(axis=0), values.max(axis=0)
        far = (np.abs(low * 1.0) > 2.0**53) & (high * 1.0 - low < 2.0**53)
        values = values - low * far if far.any() else values
    with np.errstate(over="ignore"):
        return np.asarray(values, dtype=float)


def _from_objects(column: Array, where: str) -> tuple[Array, Array | None]:
    """Numbers or durations; or for text, its codes and their levels."""
    items = column.tolist()
    kinds = set(map(type, items))
    if any(issubclass(kind, Enum | str) for kind in kinds - {str}):
        items = list(map(without_enum, items))
        kinds = set(map(type, items))
    if all(issubclass(kind, str | bytes) for kind in kinds):
        levels, codes = text_codes(items)
        return codes, levels
    if all(issubclass(kind, _TIMES) for kind in kinds):
        if not isinstance(items[0], DURATIONS):
            items = list(map(_with_time, items))
            items = [item - items[0] for item in items]
        return np.array(items, dtype="m8[us]"), None
    if all(issubclass(kind, NUMBERS) for kind in kinds):
        try:
            return np.array(items, dtype=float), None
        except OverflowError:
            raise ValueError(f"{where} is too large for float64. Rescale it.") from None
    if any(issubclass(kind, np.ndarray | list | tuple) for kind in kinds):
        raise TypeError(f"{where} holds lists. Expand it into one column an element.")
    family = next((f for f in (str, _TIMES, NUMBERS) if isinstance(items[0], f)), ())
    row = next(i for i, item in enumerate(items) if not isinstance(item, family))
    raise TypeError(
        f"{where} has {items[row]!r}, a {type(items[row]).__name__}, at row {row}. "
        "Each entry of the argument must be a string, a number or a date, of one kind "
        "within a column. Convert the column, for example with pandas.to_numeric."
    )


def _with_time(date: Any) -> Any:
    """A plain date as its midnight, so that it can be subtracted from a time."""
    if type(date) is datetime.date:
        return datetime.datetime.combine(date, datetime.time())
    return date


def without_zones(dates: Any) -> Array:
    """``datetime`` objects, each by its own local clock."""
    return np.array([date.replace(tzinfo=None) for date in dates], "M8[us]")
