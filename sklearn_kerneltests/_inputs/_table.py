"""Any container of rows and columns, read a few columns at a time."""

import copy
from typing import Any

import numpy as np
from scipy import sparse

from .._kernels import Variable
from .._runtime import Array, require_memory
from ._columns import as_floats, library, missing_error, read_column, refuse_complex


def to_array(data: Any, name: str) -> Array:
    """An array of ``data`` in which numbers are not turned into text."""
    if isinstance(data, np.ma.MaskedArray) and np.ma.is_masked(data):
        return np.where(data.mask, None, data.data)  # type: ignore[call-overload]
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"The rows of {name} must all have one length.") from error
    if array.dtype.kind in "US" and not isinstance(data, np.ndarray):
        return np.asarray(data, dtype=object)
    return array


class Table:
    """Checks the shape at once, and converts values only when they are read."""

    def __init__(self, data: Any, name: str, *, allow_1d: bool = False) -> None:
        self.name, self._library = name, library(data)
        if self._library == "pandas" and not hasattr(data, "iloc"):  # Index or array
            data = data.to_series() if hasattr(data, "to_series") else _series(data)
        if self._library and not hasattr(data, "shape"):
            raise TypeError(f"{name} is a lazy frame. Call its collect() first.")
        if not self._library and not sparse.issparse(data):
            data = to_array(data, name)
        if not self._library:
            refuse_complex(data, name)
        self.index = data.index if self._library == "pandas" else None
        named = bool(self._library)
        if len(data.shape) == 1 and allow_1d:
            named = named and data.name not in (None, "")
            data = data.to_frame() if self._library else data.reshape(-1, 1)
        _check_shape(data.shape, name)
        self.n_rows, self.n_columns = data.shape
        self._data = sparse.csc_matrix(data) if sparse.issparse(data) else data
        self.columns: Any = list(data.columns) if named else range(self.n_columns)

    def take(self, columns: slice | list[int]) -> "Table":
        """The table of some columns, which keep their names or positions."""
        part = copy.copy(self)
        source = self._data.iloc if self._library == "pandas" else self._data
        part._data, part.index = source[:, columns], None
        if isinstance(columns, slice):
            part.columns = self.columns[columns]
        else:
            part.columns = [self.columns[j] for j in columns]
        part.n_columns = len(part.columns)
        return part

    def read(self, *, groups: bool = False) -> Variable:
        data = self._data
        if sparse.issparse(data):
            require_memory(
                8 * self.n_rows * self.n_columns,
                f"Making the sparse {self.name} dense",
                "Reduce its columns first, with TruncatedSVD or HSICSelector",
            )
            data = data.toarray()
        levels: list[Array | None] = [None] * self.n_columns
        if self._library or data.dtype.kind not in "biuf":
            values = np.empty((self.n_rows, self.n_columns))
            for j in range(self.n_columns):
                column = data.iloc[:, j] if self._library == "pandas" else data[:, j]
                values[:, j], levels[j] = read_column(
                    column, self._where(j), groups=groups
                )
        else:
            values = as_floats(data, self.name)
            if not np.isfinite(values).all():
                row, j = np.argwhere(~np.isfinite(values))[0]
                raise missing_error(self._where(j), row, data[row, j])
        is_label = np.array([level is not None for level in levels])
        return Variable(self.name, values, is_label, tuple(self.columns), tuple(levels))

    def _where(self, position: int) -> str:
        return f"Column {self.columns[position]!r} of {self.name}"


def _series(array: Any) -> Any:
    import pandas  # Already loaded: the array is one of its own.

    return pandas.Series(array)


def _check_shape(shape: tuple, name: str) -> None:
    if len(shape) != 2:
        raise ValueError(
            f"{name} must be 2-D, a row for each sample; got shape {shape}. Reshape "
            f"your data, with {name}.reshape(-1, 1) if it is a single column."
        )
    if shape[0] < 2:
        raise ValueError(
            f"{name} has {shape[0]} sample(s) (shape={shape}) while a minimum of 2 is "
            "required."
        )
    if not shape[1]:
        raise ValueError(
            f"{name} has 0 feature(s) (shape={shape}) while a minimum of 1 is required."
        )
