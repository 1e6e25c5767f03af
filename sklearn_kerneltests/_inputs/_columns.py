"""One column of any type, as float64 numbers or as codes of labels."""

import datetime
import re
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from .._kernels import MAX_CLASSES
from .._runtime import Array

_FRACTION = re.compile(r"\s*[-+$€£]?\s*[\d.,' ]*[.,]\d+([eE][-+]?\d+)?\s*[%€]?\s*")
_WHOLE_OR_DATE = re.compile(r"\s*([-+]?[\d' ]+|\d{1,4}[-/.]\d{1,2}([-/.]\d.*)?)\s*")
_NUMBERS = (Real, Decimal, np.bool_)
_TIMES = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)


def library(data: Any) -> str:
    """ "pandas", "polars" or "", without importing either."""
    modules = {kind.__module__.partition(".")[0] for kind in type(data).__mro__}
    return next((name for name in ("pandas", "polars") if name in modules), "")


def missing_error(where: str, row: int, value: Any) -> ValueError:
    return ValueError(
        f"{where} has a missing or infinite value (NaN, inf, None or NaT), first at "
        f"row {row}: {value}. Drop or impute those rows; in a time series, fill the "
        "gaps by interpolation."
    )


def read_column(column: Any, where: str, *, groups: bool) -> tuple[Array, Array | None]:
    """The values and, for labels, the text behind their codes.

    Group labels may be anything; other text must be plausible as classes.
    """
    source, categorical = library(column), False
    if source:
        missing = np.asarray(column.isna() if source == "pandas" else column.is_null())
        if missing.any():
            row = int(missing.argmax())
            raise missing_error(where, row, column.to_list()[row])
        dtype = str(column.dtype)
        categorical = dtype.startswith(("category", "Categorical", "Enum"))
        if dtype == "category":
            codes, levels = column.factorize(sort=True)
            return _labels(codes, np.asarray(levels, dtype=object), where, groups, True)
        if dtype in ("Int128", "UInt128"):  # polars has these, and NumPy does not.
            column = column.cast(float)
        elif dtype.startswith("period"):
            column = column.dt.to_timestamp()
        elif dtype.startswith("datetime64") and column.dt.tz is not None:
            column = column.dt.tz_convert(None)
        column = column.to_numpy()
    if column.ndim != 1:
        raise TypeError(f"{where} holds lists. Expand it into one column an element.")
    if column.dtype.kind in "OT":
        column = _from_objects(column, where)
    if column.dtype.kind in "US":
        levels, codes = np.unique(column, return_inverse=True)
        return _labels(codes, levels, where, groups, categorical)
    values = as_floats(column, where)
    bad = ~np.isfinite(values)
    if bad.any():
        raise missing_error(where, int(bad.argmax()), column[bad.argmax()])
    return values, None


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
        missing = np.isnat(values)
        if kind == "M":
            values = values - (values[0] if missing.any() else values.min())
        return np.where(missing, np.nan, values / np.timedelta64(1, "s"))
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


def _from_objects(column: Array, where: str) -> Array:
    items = column.tolist()
    for row, item in enumerate(items):
        if item is None or type(item).__name__ in ("NAType", "NaTType"):
            raise missing_error(where, row, item)
        if isinstance(item, float | np.floating) and not np.isfinite(item):
            raise missing_error(where, row, item)
    kinds = set(map(type, items))
    if all(issubclass(kind, str | bytes) for kind in kinds):
        return np.array(items)
    if all(issubclass(kind, _TIMES) for kind in kinds):
        if not isinstance(items[0], datetime.timedelta | np.timedelta64):
            items = [item - items[0] for item in items]
        return np.array(items, dtype="m8[us]")
    if all(issubclass(kind, _NUMBERS) for kind in kinds):
        try:
            return np.array(items, dtype=float)
        except OverflowError:
            raise ValueError(f"{where} is too large for float64. Rescale it.") from None
    family = next((f for f in (str, _TIMES, _NUMBERS) if isinstance(items[0], f)), ())
    row = next(i for i, item in enumerate(items) if not isinstance(item, family))
    raise TypeError(
        f"{where} has {items[row]!r}, a {type(items[row]).__name__}, at row {row}. "
        "Each entry of the argument must be a string, a number or a date, of one kind "
        "within a column. Convert the column, for example with pandas.to_numeric."
    )


def _labels(
    codes: Array, levels: Array, where: str, groups: bool, categorical: bool
) -> tuple[Array, Array]:
    if groups:
        return codes.astype(float), levels
    examples = ", ".join(repr(str(level)) for level in levels[:3])
    if not categorical:
        sample = levels[:: max(1, len(levels) // 50)].astype(str)
        patterns = [_FRACTION, _WHOLE_OR_DATE][: 1 + (len(levels) > MAX_CLASSES)]
        numeric = sum(any(p.fullmatch(text) for p in patterns) for text in sample)
        if 2 * numeric > len(sample):
            raise ValueError(
                f"{where} looks like numbers or dates read as text ({examples}, ...), "
                "which would be compared as labels. Convert it, for example with "
                "pandas.read_csv(decimal=',') or pandas.to_datetime, or give it a "
                "categorical dtype if they are labels."
            )
    alone = np.count_nonzero(np.bincount(codes) == 1)
    if alone == len(codes) or alone > max(20, 0.7 * len(codes)):
        raise ValueError(
            f"{where} has {len(levels)} distinct labels in {len(codes)} rows "
            f"({examples}, ...). Labels that do not repeat carry no signal, and erase "
            "that of the other columns. Drop it if it is an id, or convert it to "
            "numbers or dates."
        )
    return codes.astype(float), levels
