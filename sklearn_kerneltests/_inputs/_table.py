"""Any container of rows and columns, read a few columns at a time."""

import copy
import importlib
from typing import Any

import numpy as np
from scipy import sparse

from .._kernels import Variable
from .._runtime import Array, require_memory
from ._columns import as_floats, library, missing_error, read_column, refuse_complex


def as_container(data: Any, name: str) -> Any:
    """A frame, a series, a sparse matrix, or an array with no number made text."""
    if library(data) == "pandas" and not hasattr(data, "iloc"):  # An index or array.
        return importlib.import_module("pandas").Series(data)
    if library(data) and not hasattr(data, "shape"):
        raise TypeError(f"{name} is a lazy frame. Call its collect() first.")
    if library(data) or sparse.issparse(data):
        return data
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

    def __init__(
        self, data: Any, name: str, *, allow_1d: bool = False, min_rows: int = 2
    ) -> None:
        data = as_container(data, name)
        self.name, self._library = name, library(data)
        if not self._library:
            refuse_complex(data, name)
        self.index = data.index if self._library == "pandas" else None
        named = bool(self._library)
        if len(data.shape) == 1 and allow_1d:
            named = named and data.name not in (None, "")
            data = data.to_frame() if self._library else data.reshape(-1, 1)
        _check_shape(data.shape, name, min_rows)
        self.n_rows, self.n_columns = data.shape
        self._data = sparse.csc_matrix(data) if sparse.issparse(data) else data
        self.columns: Any = list(data.columns) if named else range(self.n_columns)

    @property
    def single_name(self) -> Any:
        """The name of its one column if it has that, or else its own."""
        named = self.n_columns == 1 and isinstance(self.columns, list)
        return self.columns[0] if named else self.name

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


def _check_shape(shape: tuple, name: str, min_rows: int) -> None:
    if len(shape) != 2:
        raise ValueError(
            f"{name} must be 2-D, a row for each sample; got shape {shape}. Reshape "
            f"your data, with {name}.reshape(-1, 1) if it is a single column."
        )
    if shape[0] < min_rows:
        raise ValueError(
            f"{name} has {shape[0]} sample(s) (shape={shape}) while a minimum of "
            f"{min_rows} is required."
        )
    if not shape[1]:
        raise ValueError(
            f"{name} has 0 feature(s) (shape={shape}) while a minimum of 1 is required."
        )
