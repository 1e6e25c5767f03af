"""Some columns of a data frame, in the container that ``set_output`` asks for."""

import importlib
from typing import Any

import numpy as np

from ._columns import Column, as_objects
from ._frames import Library


def select_columns(frame: Any, library: Library, kept: list[int], output: str) -> Any:
    """``output`` is "default" for an array, or the name of a library."""
    if output == library.name:
        return library.take(frame, kept)
    if not kept:
        return np.empty((frame.shape[0], 0))
    frame = library.take(frame, kept)
    if output not in ("pandas", "polars"):
        return library.to_numpy(frame)
    try:
        if output == "pandas":
            return frame.to_pandas()
        polars = importlib.import_module("polars")
        return (polars.from_pandas if library.name == "pandas" else polars.from_arrow)(
            frame
        )
    except ImportError:  # Both libraries convert by way of pyarrow.
        return _by_columns(frame, library, output)


def _by_columns(frame: Any, library: Library, output: str) -> Any:
    module = importlib.import_module(output)
    convert = _pandas_series if output == "pandas" else _polars_series
    return module.DataFrame(
        {
            str(name): convert(module, library.column(frame, j))
            for j, name in enumerate(library.names(frame))
        }
    )


def _pandas_series(pandas: Any, column: Column) -> Any:
    series = pandas.Series(
        _entries(column), dtype="category" if column.categorical else None
    )
    return series.dt.tz_localize("UTC") if column.has_time_zone else series


def _polars_series(polars: Any, column: Column) -> Any:
    series = polars.Series(_entries(column))
    if column.categorical and series.dtype == polars.String:
        return series.cast(polars.Categorical)
    return series.dt.replace_time_zone("UTC") if column.has_time_zone else series


def _entries(column: Column) -> Any:
    """An array of numbers as it is; anything else as a list, whose type is inferred."""
    plain = column.missing is None and column.levels is None
    if plain and column.values.dtype.kind in "biuf":
        return column.values
    return as_objects(column).tolist()
