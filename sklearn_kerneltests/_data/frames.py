"""The few things that differ between pandas, polars and Arrow.

None of them is imported until one of its objects is passed in."""

import importlib
import re
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any

import numpy as np

from .._utils.arrays import Array
from .columns import Column, as_objects, column_from_array, contents
from .labels import without_enum

_NUMBER_TYPE = re.compile(r"u?int\d|float|double|bool", re.IGNORECASE)


class Library(ABC):
    """A data frame library. A series is its one-dimensional container."""

    name: str

    @property
    def module(self) -> Any:
        return importlib.import_module(self.name)

    @abstractmethod
    def container(self, data: Any, name: str) -> Any:
        """Any of the library's objects as a frame or a series."""

    def is_series(self, data: Any) -> bool:
        return len(data.shape) == 1

    def series_name(self, series: Any) -> Any:
        return series.name

    def to_frame(self, series: Any) -> Any:
        return series.to_frame()

    def to_series(self, frame: Any, like: Any) -> Any:
        """The frame's only column, under the name of that series."""
        return frame.to_series()

    def names(self, frame: Any) -> list:
        return list(frame.columns)

    def types(self, frame: Any) -> list:
        return list(frame.dtypes)

    def maybe_dates(self, frame: Any) -> list[int]:
        """The columns whose type is not plainly a number's. The rest need no look."""
        types = map(str, self.types(frame))
        return [j for j, name in enumerate(types) if not _NUMBER_TYPE.match(name)]

    def index(self, data: Any) -> Any:
        """The rows' labels, if the library has such a thing."""
        return None

    def to_numpy(self, frame: Any) -> Array:
        return frame.to_numpy()

    @abstractmethod
    def take(self, frame: Any, positions: list[int]) -> Any:
        """A frame of some columns."""

    @abstractmethod
    def rename(self, frame: Any, names: list) -> Any: ...

    @abstractmethod
    def with_numbers(self, frame: Any, columns: dict[int, Array]) -> Any:
        """A copy with these values in place of the columns at those positions."""

    @abstractmethod
    def local_dates(self, frame: Any, position: int) -> Array:
        """A column of dates with a time zone, by its own clock."""

    @abstractmethod
    def column(self, frame: Any, position: int) -> Column: ...

    @abstractmethod
    def from_columns(self, names: list, columns: list[Column]) -> Any:
        """A frame of columns from any library. Times with a zone come out in UTC."""

    @abstractmethod
    def stack(self, frames: list, order: Array) -> Any:
        """Frames with the same columns, one under the other, then in this order."""


class _Pandas(Library):
    name = "pandas"

    def container(self, data: Any, name: str) -> Any:
        if isinstance(data, self.module.MultiIndex):
            return data.to_frame(index=False)
        return data if hasattr(data, "iloc") else self.module.Series(data)

    def index(self, data: Any) -> Any:
        return data.index

    def take(self, frame: Any, positions: list[int]) -> Any:
        return frame.iloc[:, positions]

    def rename(self, frame: Any, names: list) -> Any:
        return frame.set_axis(names, axis=1)

    def local_dates(self, frame: Any, position: int) -> Array:
        series = frame.iloc[:, position]
        if hasattr(series.dtype, "pyarrow_dtype"):
            return ARROW.local_dates(self._as_arrow(series), 0)
        return self.module.DatetimeIndex(series).tz_localize(None).to_numpy()

    def _as_arrow(self, series: Any) -> Any:
        return ARROW.to_frame(ARROW.module.array(series.array))

    def to_series(self, frame: Any, like: Any) -> Any:
        return frame.iloc[:, 0].rename(like.name)

    def with_numbers(self, frame: Any, columns: dict[int, Array]) -> Any:
        arrays = {
            j: columns[j] if j in columns else frame.iloc[:, j].array
            for j in range(frame.shape[1])
        }
        result = self.module.DataFrame(arrays, copy=True)
        return self.rename(result.set_axis(frame.index), frame.columns)

    def column(self, frame: Any, position: int) -> Column:
        series = frame.iloc[:, position]
        if isinstance(series.dtype, np.dtype):
            return column_from_array(series.to_numpy())
        if hasattr(series.dtype, "pyarrow_dtype"):
            return ARROW.column(self._as_arrow(series), 0)
        missing = _mask(series.isna().to_numpy())
        if missing is not None:
            series = series[~missing]
        if series.dtype.name == "category":
            codes, found = series.factorize(sort=True)
            levels = np.fromiter(map(without_enum, found), object, len(found))
            return Column(codes, missing, categorical=True, levels=levels)
        if series.dtype.name.startswith("period"):
            # Timestamps of nanoseconds would reach back only to 1677.
            starts = series.array.asfreq("us", how="start").asi8
            return Column(starts.view("M8[us]"), missing)
        zoned = getattr(series.dtype, "tz", None) is not None
        if zoned:
            series = series.dt.tz_convert(None)
        return Column(series.to_numpy(), missing, has_time_zone=zoned)

    def from_columns(self, names: list, columns: list[Column]) -> Any:
        series = []
        for column in columns:
            entries = self.module.Series(_entries(column))
            entries = entries.dt.tz_localize("UTC") if column.has_time_zone else entries
            series.append(entries.astype("category") if column.categorical else entries)
        return self.rename(self.module.concat(series, axis=1), names)

    def stack(self, frames: list, order: Array) -> Any:
        pooled = self.module.concat(frames).iloc[order]
        # Categories that differ between the frames would turn back into numbers.
        labels = [
            name
            for frame in frames
            for name, dtype in frame.dtypes.items()
            if dtype.name == "category"
            or (dtype.name.startswith("dictionary") and dtype != pooled.dtypes[name])
        ]
        return pooled.astype(dict.fromkeys(labels, "category"))


class _Polars(Library):
    name = "polars"

    def container(self, data: Any, name: str) -> Any:
        if not hasattr(data, "shape"):
            raise TypeError(f"{name} is a lazy frame. Call its collect() first.")
        return data

    def take(self, frame: Any, positions: list[int]) -> Any:
        # Selecting no column would lose the number of rows.
        return frame[:, positions] if positions else frame.drop(frame.columns)

    def rename(self, frame: Any, names: list) -> Any:
        return frame.rename(dict(zip(frame.columns, map(str, names))))

    def local_dates(self, frame: Any, position: int) -> Array:
        return frame.to_series(position).dt.replace_time_zone(None).to_numpy()

    def with_numbers(self, frame: Any, columns: dict[int, Array]) -> Any:
        names = frame.columns
        return frame.with_columns(
            self.module.Series(names[j], columns[j], nan_to_null=True) for j in columns
        )

    def column(self, frame: Any, position: int) -> Column:
        series, missing = frame.to_series(position), None
        dtype = str(series.dtype)
        if dtype.startswith("Float"):  # Both null and NaN become NaN.
            return column_from_array(series.to_numpy())
        if series.null_count():
            series, missing = series.drop_nulls(), series.is_null().to_numpy()
        if dtype in ("Int128", "UInt128"):  # NumPy has no such type.
            series = series.cast(float)
        return Column(
            series.to_numpy(),
            missing,
            categorical=dtype.startswith(("Categorical", "Enum")),
            has_time_zone=getattr(series.dtype, "time_zone", None) is not None,
        )

    def from_columns(self, names: list, columns: list[Column]) -> Any:
        polars, series = self.module, []
        for name, column in zip(names, columns):
            entries = polars.Series(str(name), _entries(column))
            entries = (
                entries.dt.replace_time_zone("UTC") if column.has_time_zone else entries
            )
            if column.categorical:  # Its categories can only be text.
                entries = entries.cast(polars.String).cast(polars.Categorical)
            series.append(entries)
        return polars.DataFrame(series)

    def stack(self, frames: list, order: Array) -> Any:
        polars = self.module
        labels = polars.selectors.by_dtype(polars.Enum).cast(polars.Categorical)
        frames = [frame.with_columns(labels) for frame in frames]
        return polars.concat(frames, how="vertical_relaxed")[order]


class _Arrow(Library):
    name = "pyarrow"

    def container(self, data: Any, name: str) -> Any:
        arrow = self.module
        if isinstance(data, arrow.RecordBatch):
            return arrow.Table.from_batches([data])
        if not isinstance(data, arrow.Table | arrow.Array | arrow.ChunkedArray):
            raise TypeError(
                f"{name} is a {type(data).__name__}. Read it into a pyarrow.Table."
            )
        return data

    def is_series(self, data: Any) -> bool:
        return not isinstance(data, self.module.Table)

    def series_name(self, series: Any) -> Any:
        return None

    def to_frame(self, series: Any) -> Any:
        return self.module.table([series], names=["0"])

    def names(self, frame: Any) -> list:
        return list(frame.column_names)

    def types(self, frame: Any) -> list:
        return list(frame.schema.types)

    def to_numpy(self, frame: Any) -> Array:
        types = self.module.types
        kinds = types.is_integer, types.is_floating, types.is_boolean
        if all(any(is_kind(t) for is_kind in kinds) for t in self.types(frame)):
            columns = [series.to_numpy() for series in frame.columns]
        else:
            count = frame.num_columns
            columns = [as_objects(self.column(frame, j)) for j in range(count)]
        return np.column_stack(columns)

    def take(self, frame: Any, positions: list[int]) -> Any:
        return frame.select(positions)

    def rename(self, frame: Any, names: list) -> Any:
        return frame.rename_columns(list(map(str, names)))

    def local_dates(self, frame: Any, position: int) -> Array:
        compute = importlib.import_module("pyarrow.compute")
        return compute.local_timestamp(self._decoded(frame.column(position))).to_numpy()

    def to_series(self, frame: Any, like: Any) -> Any:
        series = frame.column(0)
        return (
            series.combine_chunks() if isinstance(like, self.module.Array) else series
        )

    def with_numbers(self, frame: Any, columns: dict[int, Array]) -> Any:
        for j, values in columns.items():
            series = self.module.array(values, mask=np.isnan(values))
            frame = frame.set_column(j, frame.field(j).name, series)
        return frame

    def column(self, frame: Any, position: int) -> Column:
        stored, missing = frame.column(position), None
        series = self._decoded(stored)
        if self.module.types.is_floating(series.type):  # Null and NaN become NaN.
            column = column_from_array(series.to_numpy())
        else:
            if series.null_count:
                series, missing = series.drop_null(), series.is_null().to_numpy()
            zoned = getattr(series.type, "tz", None) is not None
            column = Column(series.to_numpy(), missing, has_time_zone=zoned)
        return column._replace(categorical=self._is_encoded(stored))

    def from_columns(self, names: list, columns: list[Column]) -> Any:
        arrow, series = self.module, []
        for column in columns:
            zoned = arrow.timestamp("us", "UTC") if column.has_time_zone else None
            entries = arrow.array(_entries(column), zoned)
            series.append(
                entries.dictionary_encode() if column.categorical else entries
            )
        return arrow.table(series, list(map(str, names)))

    def stack(self, frames: list, order: Array) -> Any:
        arrow, names = self.module, self.names(frames[0])
        plain = [
            arrow.table(list(map(self._decoded, f.columns)), names) for f in frames
        ]
        pooled = arrow.concat_tables(plain, promote_options="permissive").take(order)
        for j, name in enumerate(names):
            if any(self._is_encoded(frame.column(j)) for frame in frames):
                pooled = pooled.set_column(j, name, pooled[j].dictionary_encode())
        return pooled

    def _is_encoded(self, series: Any) -> bool:
        kind = series.type
        if self.module.types.is_run_end_encoded(kind):
            kind = kind.value_type
        return self.module.types.is_dictionary(kind)

    def _decoded(self, series: Any) -> Any:
        """An encoded column as its values, and text in its plainest type."""
        if self.module.types.is_run_end_encoded(series.type):
            chunks = list(map(self._runs_repeated, series.chunks))
            series = self.module.chunked_array(chunks, series.type.value_type)
        if self._is_encoded(series):
            kind = self._plain_type(series.type.value_type)
            chunks = [c.dictionary.cast(kind).take(c.indices) for c in series.chunks]
            return self.module.chunked_array(chunks, kind)
        kind = self._plain_type(series.type)
        return series if kind == series.type else series.cast(kind)

    def _runs_repeated(self, runs: Any) -> Any:
        """Arrow's own decoding lacks some types, and its casts lose a slice's start."""
        rows = np.arange(runs.offset, runs.offset + len(runs))
        return runs.values.take(runs.run_ends.to_numpy().searchsorted(rows, "right"))

    def _plain_type(self, kind: Any) -> Any:
        return self.module.large_string() if str(kind) == "string_view" else kind


ARROW = _Arrow()
LIBRARIES = {library.name: library for library in (_Pandas(), _Polars(), ARROW)}


def library_of(data: Any) -> Library | None:
    """The library that ``data`` belongs to, or None for arrays, lists and the like."""
    for kind in type(data).__mro__:
        library = LIBRARIES.get(kind.__module__.partition(".")[0])
        if library is not None:
            return library
    return None


def _entries(column: Column) -> Any:
    """An array of numbers as it is; anything else as a list, whose type is inferred."""
    plain = column.missing is None and column.levels is None
    if plain and column.values.dtype.kind in "biuf":
        return column.values
    return list(map(without_enum, as_objects(column).tolist()))


def _mask(missing: Array) -> Array | None:
    return missing if missing.any() else None


def select_columns(frame: Any, library: Library, kept: list[int], output: str) -> Any:
    """Some columns, in the container that ``set_output`` asks for: "default" for an
    array, or the name of a library.
    """
    if output == library.name:
        return library.take(frame, kept)
    if not kept:
        return np.empty((frame.shape[0], 0))
    frame = library.take(frame, kept)
    if output not in LIBRARIES:
        return library.to_numpy(frame)
    columns = [library.column(frame, j) for j in range(len(kept))]
    # The libraries' own conversions keep the most, but they need pyarrow, refuse some
    # types, and turn categories that are numbers into plain numbers.
    if all(contents(column) == "text" for column in columns if column.categorical):
        with suppress(ImportError, TypeError, ValueError):
            return _converted(frame, library, LIBRARIES[output])
    return LIBRARIES[output].from_columns(library.names(frame), columns)


def _converted(frame: Any, source: Library, target: Library) -> Any:
    if source.name == "pandas":
        return target.module.from_pandas(frame)
    if source.name == "polars":
        return frame.to_pandas()
    if target.name == "pandas":
        return frame.to_pandas(ignore_metadata=True)  # A stored index stays a column.
    return target.module.from_arrow(frame)
