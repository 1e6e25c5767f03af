"""Any container of rows and columns, read a few columns at a time."""

import copy
import mmap
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from .._utils.arrays import Array
from .._utils.memory_limits import require_installed_memory, require_memory
from .columns import (
    Column,
    as_floats,
    column_from_array,
    each_column,
    read_column,
    refuse_complex,
)
from .frames import library_of
from .labels import IdentifierError
from .variable import Variable

# The float64 values that even the leanest test holds for each row at one time.
_LEAST_VALUES_A_ROW = 12


def as_container(data: Any, name: str) -> Any:
    """A frame, a series, a sparse matrix, or an array with no number made text."""
    library = library_of(data)
    if library:
        return library.container(data, name)
    if sparse.issparse(data):
        return data
    if isinstance(data, np.ma.MaskedArray) and np.ma.is_masked(data):
        return np.where(data.mask, None, data.data)  # type: ignore[call-overload]
    try:
        array = _text_rows(data) if _starts_with_text(data) else np.asarray(data)
    except ValueError as error:
        raise ValueError(f"The rows of {name} must all have one length.") from error
    if array.dtype.kind in "US" and not isinstance(data, np.ndarray):
        return np.asarray(data, dtype=object)
    return array


def _starts_with_text(data: Any) -> bool:
    if isinstance(data, list | tuple):
        return any(map(_starts_with_text, data[:20]))
    return isinstance(data, str | bytes)


def _text_rows(data: Any) -> Array:
    """As objects at once, since an array of text pads each entry to the longest."""
    array = np.asarray(data, dtype=object)
    if array.ndim == 1 and any(isinstance(row, list | tuple) for row in data):
        raise ValueError("The rows are ragged.")
    return array


def is_one_dimensional(container: Any) -> bool:
    library = library_of(container)
    return library.is_series(container) if library else len(container.shape) == 1


def as_columns(data: Any, name: str) -> Any:
    """The data in their own kind of container, with one column if they were 1-D."""
    data = as_container(data, name)
    if not is_one_dimensional(data):
        return data
    library = library_of(data)
    return library.to_frame(data) if library else data.reshape(-1, 1)


def require_room_for(n_rows: int, n_columns: int = 0) -> None:
    """Refuse at once, before any copy is made, data that no test could hold."""
    require_installed_memory(
        8 * n_rows * (_LEAST_VALUES_A_ROW + n_columns),
        f"A test of {n_rows:,} rows",
        "Use fewer rows or columns",
        is_least=True,
    )


class Table:
    """Checks the shape at once, and converts values only when they are read."""

    def __init__(
        self, data: Any, name: str, *, allow_1d: bool = False, min_rows: int = 2
    ) -> None:
        data = as_container(data, name)
        self.name, self.library = name, library_of(data)
        if not self.library:
            refuse_complex(data, name)
        self.index: Any = self.library.index(data) if self.library else None
        #: If given, the row that ``read`` puts at each step in time; -1 is a gap.
        self.rows: Array | None = None
        named = bool(self.library)
        if is_one_dimensional(data):
            if not allow_1d:
                raise _one_dimensional_error(data, name)
            if self.library:
                named = self.library.series_name(data) not in (None, "")
            data = as_columns(data, name)
        _check_shape(data.shape, name, min_rows)
        self.n_rows, self.n_columns = data.shape
        require_room_for(self.n_rows)
        self._data = sparse.csc_matrix(data) if sparse.issparse(data) else data
        self.columns: Any = range(self.n_columns)
        if self.library and named:
            self.columns = self.library.names(data)

    @property
    def container(self) -> Any:
        return self._data

    @property
    def single_name(self) -> Any:
        """The name of its one column if it has that, or else its own."""
        named = self.n_columns == 1 and isinstance(self.columns, list)
        return self.columns[0] if named else self.name

    def take(self, columns: slice | Sequence[int]) -> "Table":
        """The table of some columns, which keep their names or positions.

        It shares no memory-mapped file with this one, so it can be sent to a worker.
        """
        part = copy.copy(self)
        is_slice = isinstance(columns, slice)
        positions = list(
            range(self.n_columns)[columns] if isinstance(columns, slice) else columns
        )
        if not self.library:
            part._data = _in_memory(self._data[:, columns if is_slice else positions])
        else:
            part._data = self.library.take(self._data, positions)
            if self.library.name == "pandas":
                part._data = part._data.copy()
        part.columns = [self.columns[j] for j in positions]
        part.n_columns, part.index = len(positions), None
        return part

    def without(self, positions: Sequence[int]) -> "Table":
        """The table of all the other columns."""
        others = [j for j in range(self.n_columns) if j not in positions]
        return self.take(others) if positions else self

    def in_time(self, rows: Array | None) -> "Table":
        """The same table, to be read in the order of these ``rows``."""
        ordered = copy.copy(self)
        ordered.rows = rows
        return ordered

    def column(self, position: int) -> Column:
        if self.library:
            return self.library.column(self._data, position)
        values = self._data[:, position]
        return column_from_array(
            values.toarray()[:, 0] if sparse.issparse(values) else values
        )

    def read(
        self, *, any_labels: bool = False, allow_missing: bool = False
    ) -> Variable:
        """All the columns. Unless ``any_labels``, text must be plausible as classes.

        With ``allow_missing`` the values may hold NaN, until ``without_gaps``.
        """
        levels: list[Array | None] = [None] * self.n_columns
        if not sparse.issparse(self._data):  # That has a stricter check of its own.
            require_room_for(self.n_rows, self.n_columns)
        if self.library or self._data.dtype.kind not in "biuf":
            values = np.empty((self.n_rows, self.n_columns))
            columns = self._each(range(self.n_columns), any_labels, allow_missing)
            for j, column in enumerate(columns):
                values[:, j], levels[j] = column
        else:
            values = _in_memory(as_floats(self._dense(), self.name))
            is_bad = np.isinf(values) if allow_missing else ~np.isfinite(values)
            if is_bad.any():
                self._check(np.flatnonzero(is_bad.any(axis=0)).tolist(), allow_missing)
        if self.rows is not None:
            values = np.where(self.rows[:, None] < 0, np.nan, values[self.rows])
        is_label = np.array([level is not None for level in levels])
        return Variable(self.name, values, is_label, tuple(self.columns), tuple(levels))

    @contextmanager
    def naming_bad_columns(
        self, positions: Sequence[int], allow_missing: bool
    ) -> Iterator[None]:
        """For work that reads a few columns at a time, and stops at a bad one."""
        try:
            yield
        except MemoryError:
            raise
        except (TypeError, ValueError) as error:
            failure = error
        else:
            return
        self._check(positions, allow_missing)
        raise failure

    def identifiers(self, positions: Sequence[int]) -> list[int]:
        """Those of these columns whose labels do not repeat."""
        if self.library:
            positions = sorted({*positions} & {*self.library.maybe_dates(self._data)})
        elif self._data.dtype.kind in "biuf":
            return []
        found = []
        for j in positions:
            try:
                self._check([j], allow_missing=True)
            except IdentifierError:
                found.append(j)
            except (TypeError, ValueError):  # Reading will name all such columns.
                continue
        return found

    def _check(self, positions: Iterable[int], allow_missing: bool) -> None:
        """Read these columns for their errors alone."""
        deque(self._each(positions, False, allow_missing), maxlen=0)

    def _each(
        self, positions: Iterable[int], any_labels: bool, allow_missing: bool
    ) -> Iterator[tuple[Array, Array | None]]:
        def read(j: int) -> tuple[Array, Array | None]:
            return read_column(
                self.column(j),
                self.where(j),
                any_labels=any_labels,
                allow_missing=allow_missing,
            )

        return each_column(read, positions, self.columns)

    def _dense(self) -> Array:
        if not sparse.issparse(self._data):
            return self._data
        require_memory(
            8 * self.n_rows * self.n_columns,
            f"Making the sparse {self.name} dense",
            "Reduce its columns first, with TruncatedSVD or HSICSelector",
        )
        return self._data.toarray()

    def where(self, position: int) -> str:
        return f"Column {self.columns[position]!r} of {self.name}"


def _in_memory(array: Any) -> Any:
    """A copy of a view of a memory-mapped file; any other array as it is.

    joblib sends such a view to a worker as a file name and an offset. That loses a
    transposition, a reversal, and any edit that was not written to the file.
    """
    owner = array
    while getattr(owner, "base", None) is not None:
        owner = owner.base
    return np.array(array) if isinstance(owner, mmap.mmap) else array


def _one_dimensional_error(data: Any, name: str) -> ValueError:
    library = library_of(data)
    remedy = f"np.reshape({name}, (-1, 1))"
    if library:
        arrow = library.name == "pyarrow"
        remedy = f"pyarrow.table({{'x': {name}}})" if arrow else f"{name}.to_frame()"
    return ValueError(
        f"{name} must be 2-D, a row for each sample; got 1 dimension. Reshape your "
        f"data, with {remedy} if it is a single column."
    )


def _check_shape(shape: tuple, name: str, min_rows: int) -> None:
    if len(shape) != 2:
        remedy = f"Reshape your data with np.reshape({name}, (len({name}), -1))"
        raise ValueError(
            f"{name} must be 2-D, a row for each sample; got shape {shape}. "
            f"{remedy if shape else 'Pass an array or a data frame'}."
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


def split_variables(
    table: Table, variables: Any, allow_missing: bool, set_aside: Sequence[int]
) -> tuple[list[Variable], list]:
    """The variables in a table and their names: a column's own, or a tuple of them."""
    if variables is None:
        tested = (j for j in range(table.n_columns) if j not in set_aside)
        variables = [slice(j, j + 1) for j in tested]
    if isinstance(variables, str | dict) or not isinstance(variables, Iterable):
        raise TypeError(
            "variables must be None or a list of column groups, such as "
            f"[[0, 1], 'price', slice(3, None)]; got {variables!r}."
        )
    groups = [positions_of(group, table, "variables") for group in variables]
    used = [j for group in groups for j in group]
    if len(set(used)) < len(used):
        twice = next(j for j in used if used.count(j) > 1)
        raise ValueError(
            f"The variables overlap: column {table.columns[twice]!r} is listed more "
            "than once. Put each column in one variable at most."
        )
    names: list[Any] = [tuple(table.columns[j] for j in group) for group in groups]
    names = [name[0] if len(name) == 1 else name for name in names]
    if not used:
        return [], []
    # Columns that are not listed may hold anything.
    whole = table.take(used).read(allow_missing=allow_missing)
    ends = np.cumsum([len(group) for group in groups])
    return [
        whole.select(list(range(end - len(group), end)), f"variable {name!r}")
        for group, name, end in zip(groups, names, ends)
    ], names


def positions_of(group: Any, table: Table, parameter: str) -> list[int]:
    """The columns that a name, a position, a slice or a list of those selects."""
    if isinstance(group, slice):
        start, stop = group.start, group.stop
        if isinstance(start, str):
            start = _position(start, table, parameter)
        if isinstance(stop, str):  # Inclusive, as in pandas.
            stop = _position(stop, table, parameter) + 1
        positions = list(range(table.n_columns)[start : stop : group.step])
    elif isinstance(group, Iterable) and not isinstance(group, str):
        positions = [_position(column, table, parameter) for column in group]
    else:
        positions = [_position(group, table, parameter)]
    if not positions:
        raise ValueError(
            f"The variable {group!r} selects no column of X, which has "
            f"{table.n_columns} feature(s). Give each variable at least one."
        )
    return positions


def _position(column: Any, table: Table, parameter: str) -> int:
    count = table.n_columns
    is_integer = isinstance(column, Integral) and not isinstance(column, bool)
    if is_integer and column in table.columns:  # A name comes before a position.
        return int(table.columns.index(column))
    if is_integer and -count <= int(column) < count:
        return int(column) % count
    names = [name for name in table.columns if isinstance(name, str)]
    if isinstance(column, str):
        # A ColumnTransformer puts its step's name before each column's own.
        found = [name for name in names if name == column] or [
            name for name in names if name.endswith(f"__{column}")
        ]
        if len(found) == 1:
            return int(table.columns.index(found[0]))
        names.sort(key=lambda name: column not in name)
    remedy = f" or names: {names[:20]}." if names else "."
    if isinstance(column, str) and not names:
        remedy += (
            " X has no names; in a Pipeline, set_output(transform='pandas') keeps them."
        )
    raise ValueError(
        f"{parameter} lists the unknown column {column!r}; X has {count} feature(s). "
        f"Pass positions from 0 to {count - 1}{remedy}"
    )
