"""Any container of rows and columns: read a few columns at a time, and given back.

A ``Table`` holds an array, a sparse matrix, or a frame of pandas, polars or Arrow by
way of narwhals. None of those three libraries is imported until one of its objects is
passed in. The end of the module builds containers for the user: pooled samples, and a
selector's output.
"""

import copy
import mmap
import re
import sys
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from contextlib import contextmanager, suppress
from functools import partial
from numbers import Integral
from typing import Any, TypeVar

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse

from .._report.words import joined
from .._utils.arrays import Array, Index, listed
from .._utils.parallel import require_installed_memory, require_memory
from .columns import (
    Column,
    IdentifierError,
    as_array,
    as_objects,
    column_from_array,
    column_from_series,
    contents,
    read_column,
)
from .variable import Variable

T = TypeVar("T")
_LIBRARIES = "pandas", "polars", "pyarrow"
# The names that people give an id, and those that pandas, polars and R give an index.
_NAME_OF_ID = re.compile(r"(?i:(.*[\W_])?id|index|rownames|unnamed: 0|)|.*[a-z]I[dD]")
# How to make a table of the data with the name {0}, where to_frame() does not.
_TO_COLUMNS = {
    None: "np.reshape({0}, (len({0}), -1))",
    "pyarrow": "pyarrow.table([{0}], ['x'])",
}
# The float64 values that even the leanest test holds for each row at one time.
_LEAST_VALUES_A_ROW = 12


def library_of(data: Any) -> str | None:
    """Return the name of the frame library that ``data`` belongs to, or None for
    arrays, lists and the like.
    """
    for cls in type(data).__mro__:
        if (home := cls.__module__.partition(".")[0]) in _LIBRARIES:
            return home
    return None


def as_container(data: Any, name: str) -> Any:
    """Return the data as a frame, a series, a sparse matrix, or an array with no number
    made text.
    """
    library = library_of(data)
    if library and not hasattr(data, "__len__"):
        raise TypeError(f"{name} is a {type(data).__name__}. Collect its rows first.")
    if library == "pandas" and hasattr(data, "levels") and not hasattr(data, "iloc"):
        return data.to_frame(index=False)  # A MultiIndex.
    if library == "pandas" and not hasattr(data, "iloc"):  # An index or an array.
        return sys.modules[library].Series(data)
    if library or sparse.issparse(data):
        return data
    if np.ma.is_masked(data):
        return np.where(data.mask, None, data.data)  # type: ignore[call-overload]
    try:
        objects = np.asarray(data if isinstance(data, Sequence) else (), object)
        has_text = any(issubclass(c, str | bytes) for c in {*map(type, objects.flat)})
        return objects if has_text else np.asarray(data)
    except ValueError as error:
        raise ValueError(f"The rows of {name} must all have one length.") from error


def is_one_dimensional(container: Any) -> bool:
    """Return whether a container is 1-D. Arrow's arrays are, and are the only
    containers that have no shape.
    """
    return not hasattr(container, "shape") or len(container.shape) == 1


def as_columns(data: Any, name: str) -> Any:
    """Return the data in their own kind of container, with one column if they were
    1-D.
    """
    data = as_container(data, name)
    library, is_series = library_of(data), is_one_dimensional(data)
    if library == "pyarrow":  # narwhals takes neither its arrays nor its batches.
        return sys.modules[library].table({"0": data} if is_series else data)
    if not is_series:
        return data
    return data.to_frame() if library else data.reshape(-1, 1)


def _as_narwhals(frame: Any, name: str) -> Any:
    """Wrap a frame for narwhals, which finds a column by its name, and so cannot take
    one name twice.
    """
    is_arrow = library_of(frame) == "pyarrow"
    counts = Counter(frame.column_names if is_arrow else frame.columns)
    if repeated := [column for column, count in counts.items() if count > 1]:
        raise ValueError(f"{name} repeats the column(s) {repeated[:10]}. Rename them.")
    return nw.from_native(frame, eager_only=True)


def require_room_for(n_rows: int, n_columns: int = 0) -> None:
    """Refuse at once, before any copy is made, data that no test could hold."""
    n_bytes = 8 * n_rows * (_LEAST_VALUES_A_ROW + n_columns)
    require_installed_memory(n_bytes, f"A test of {n_rows:,} rows", "Use fewer rows")


class Table:
    """A container of rows and columns, whose shape is checked at once, and whose values
    are converted only when they are read.
    """

    def __init__(
        self, data: Any, name: str, *, allow_1d: bool = False, min_rows: int = 2
    ) -> None:
        given = as_container(data, name)
        data, is_series = as_columns(given, name), is_one_dimensional(given)
        self.name, self.library = name, library_of(data)
        shape = data.shape[:1] if is_series and not allow_1d else data.shape
        _check_shape(self, shape, min_rows)
        self.n_rows, self.n_columns = shape
        require_room_for(self.n_rows)
        self.index: Any = data.index if self.library == "pandas" else None
        #: If given, the row that ``read`` puts at each step in time; -1 is a gap.
        self.rows: Array | None = None
        self._data = sparse.csc_matrix(data) if sparse.issparse(data) else data
        if self.library:
            self._data = _as_narwhals(data, name)
        is_named = not is_series or getattr(given, "name", "") not in (None, "")
        #: For an array with names: those of the columns that hold labels in any case.
        self.labelled: Sequence = ()
        #: A list of the columns' names; or if they have none, a range.
        self.columns: Any = range(self.n_columns)
        if self.library and is_named:
            self.columns = self._data.columns
        if not self.library and data.dtype.kind == "c":
            self.read()  # scikit-learn's checks expect this error before any other.

    @property
    def container(self) -> Any:
        """Its rows and columns, as an array, a sparse matrix or the library's frame."""
        return self._data.to_native() if self.library else self._data

    def take(self, columns: slice | Sequence[int]) -> "Table":
        """Return the table of some columns, which keep their names or positions.

        It shares no memory-mapped file with this one, so it can be sent to a worker.
        """
        part, every = copy.copy(self), range(self.n_columns)
        positions = list(every[columns] if isinstance(columns, slice) else columns)
        if self.library == "pandas":
            part._data = nw.from_native(self.container.iloc[:, positions].copy())
        elif self.library:
            part._data = self._data[:, positions]
        else:
            part._data = _in_memory(self._data[:, columns])
        part.columns = [self.columns[j] for j in positions]
        part.n_columns, part.index = len(positions), None
        return part

    def without(self, positions: Sequence[int]) -> "Table":
        """Return the table of all the other columns."""
        others = (j for j in range(self.n_columns) if j not in positions)
        return self.take(list(others)) if positions else self

    def from_row(self, start: int) -> "Table":
        """Return the table of the rows from that one on, without its index."""
        part = copy.copy(self)
        part._data, part.index = self._data[start:], None
        part.n_rows -= start
        return part

    def in_time(self, rows: Array | None) -> "Table":
        """Return the same table, to be read in the order of these ``rows``."""
        ordered = copy.copy(self)
        ordered.rows = rows
        return ordered

    def column(self, position: int) -> Column:
        """Return one column, with its rows in the caller's order."""
        if self.library == "pandas":  # narwhals takes several times as long.
            return column_from_series(self.container.iloc[:, position])
        if self.library:
            return column_from_series(self._data[:, position].to_native())
        values = self._data[:, position]
        is_sparse = sparse.issparse(values)
        found = column_from_array(values.toarray()[:, 0] if is_sparse else values)
        is_label = self.columns[position] in self.labelled
        return found._replace(categorical=True) if is_label else found

    def where(self, position: int) -> str:
        """Name one of its columns, for the start of a message."""
        return f"Column {self.columns[position]!r} of {self.name}"

    def maybe_not_numbers(self) -> Sequence[int]:
        """Return the columns whose type is not plainly a number's. The rest need no
        look.
        """
        if not self.library:
            return [] if self._data.dtype.kind in "biuf" else range(self.n_columns)
        dtypes = self._data.schema.values()
        return [j for j, dtype in enumerate(dtypes) if not dtype.is_numeric()]

    def read(
        self, *, any_labels: bool = False, allow_missing: bool = False
    ) -> Variable:
        """Read all the columns as one variable. Unless ``any_labels``, text must be
        plausible as classes.

        With ``allow_missing`` the values may hold NaN, until ``without_gaps``.
        """
        levels: list[Array | None] = [None] * self.n_columns
        if sparse.issparse(self._data):
            work = f"Making the sparse {self.name} dense"
            remedy = "Reduce its columns first, with TruncatedSVD or HSICSelector"
            require_memory(8 * self.n_rows * self.n_columns, work, remedy)
        require_room_for(self.n_rows, self.n_columns)
        values = self.plain_numbers(allow_missing)
        if values is None:
            values = np.empty((self.n_rows, self.n_columns))
            columns = self._each(range(self.n_columns), any_labels, allow_missing)
            for j, column in enumerate(columns):
                values[:, j], levels[j] = column
        if self.rows is not None:
            values = np.where(self.rows[:, None] < 0, np.nan, values[self.rows])
        is_label = np.array([level is not None for level in levels])
        return Variable(self.name, values, is_label, tuple(self.columns), tuple(levels))

    def plain_numbers(self, allow_missing: bool) -> Array | None:
        """Return a matrix of numbers as float64, in one step and with no needless copy.
        Return None if any column needs a look of its own: for its type, for an error,
        or since float64 holds whole numbers exactly only up to 2^53.
        """
        if self.library in ("polars", "pyarrow") or self.maybe_not_numbers():
            return None
        data = self.container.to_numpy().copy() if self.library else self._data
        data = data.toarray() if sparse.issparse(data) else data
        largest = np.fmax if allow_missing else np.maximum  # The first skips NaN.
        if data.dtype == object or not float(largest.reduce(abs(data), None)) < 2**53:
            return None
        return _in_memory(np.asarray(data, dtype=float))

    @contextmanager
    def naming_bad_columns(
        self, positions: Sequence[int], allow_missing: bool
    ) -> Iterator[None]:
        """Wrap work that reads a few columns at a time, and so stops at the first bad
        one. Its error gives way to one that names all the bad columns at these
        positions.
        """
        try:
            yield
        except (TypeError, ValueError):
            deque(self._each(positions, False, allow_missing), maxlen=0)
            raise

    def identifiers(self, any_name: bool) -> Iterator[int]:
        """Yield the positions of the columns that only name their rows.

        Such a column has an id's name, and values that ``_are_ids``. With ``any_name``,
        all labels that hardly repeat count too, although they may be a misread
        measurement.
        """
        read = partial(read_column, where="", allow_missing=True)
        may_be_labels = set(self.maybe_not_numbers() if any_name else ())
        for j, name in enumerate(self.columns):
            is_named = isinstance(name, str) and _NAME_OF_ID.fullmatch(name)
            try:
                if is_named and _are_ids(
                    read(self.column(j), any_labels=True)[0], name
                ):
                    yield j
                elif j in may_be_labels:
                    read(self.column(j), any_labels=False)
            except IdentifierError:
                yield j
            except (TypeError, ValueError):  # Reading will name that column.
                pass

    def _each(
        self, positions: Iterable[int], any_labels: bool, allow_missing: bool
    ) -> Iterator[tuple[Array, Array | None]]:
        """Yield what ``read_column`` gives for each of these columns."""
        options = {"any_labels": any_labels, "allow_missing": allow_missing}
        return self.each_column(
            lambda j: read_column(self.column(j), self.where(j), **options), positions
        )

    def each_column(
        self, read: Callable[[int], T], positions: Iterable[int]
    ) -> Iterator[T]:
        """Yield ``read(j)`` for each position. If some fail, one error at the end names
        them all, and gives the cause for the first.
        """
        errors: dict[str, Exception] = {}
        for j in positions:
            try:
                yield read(j)
            except (TypeError, ValueError) as error:
                errors[repr(self.columns[j])] = error
        for first in errors.values():
            names = f"{len(errors):,} columns cannot be read: {joined(errors)}. "
            kind = TypeError if isinstance(first, TypeError) else ValueError
            raise kind(names * (len(errors) > 1) + str(first))

    def positions_of(self, group: Any, parameter: str) -> list[int]:
        """Return the columns that a name, a position, a slice or a list of those
        selects. ``parameter`` is the one that held it, for errors.
        """
        if isinstance(group, slice):
            start, stop = group.start, group.stop
            if isinstance(start, str):
                start = self._position(start, parameter)
            if isinstance(stop, str):  # Inclusive, as in pandas.
                stop = self._position(stop, parameter) + 1
            positions = list(range(self.n_columns)[start : stop : group.step])
        else:
            positions = [self._position(column, parameter) for column in listed(group)]
        if not positions:
            raise ValueError(
                f"The variable {group!r} selects no column of X, which has "
                f"{self.n_columns} feature(s). Give each variable at least one."
            )
        return positions

    def _position(self, column: Any, parameter: str) -> int:
        """Return the position of a column that is given by its name or its position. A
        name comes first, even if it is a whole number.
        """
        count, names = self.n_columns, [n for n in self.columns if isinstance(n, str)]
        is_integer = isinstance(column, Integral) and not isinstance(column, bool)
        if (is_integer or isinstance(column, str)) and column in self.columns:
            return int(self.columns.index(column))
        if is_integer and -count <= column < count:
            return int(column) % count
        # A ColumnTransformer puts its step's name before each column's own.
        if len(found := [name for name in names if name.endswith(f"__{column}")]) == 1:
            return int(self.columns.index(found[0]))
        hint = "X has none; in a Pipeline, set_output(transform='pandas') keeps them"
        raise ValueError(
            f"{parameter} lists the unknown column {column!r}. X has {count} feature(s)"
            f", so pass positions from 0 to {count - 1}, or names: {names[:20] or hint}"
        )


def _in_memory(array: Any) -> Any:
    """Return a copy of a view of a memory-mapped file; any other array as it is.

    joblib sends such a view to a worker as a file name and an offset. That loses a
    transposition, a reversal, and any edit that was not written to the file.
    """
    owner = array
    while getattr(owner, "base", None) is not None:
        owner = owner.base
    return np.array(array) if isinstance(owner, mmap.mmap) else array


def _check_shape(table: Table, shape: tuple, min_rows: int) -> None:
    """Refuse a table that is not 2-D or is too small, in the words that scikit-learn's
    checks of estimators look for.
    """
    if len(shape) != 2:
        remedy = _TO_COLUMNS.get(table.library, "{0}.to_frame()").format(table.name)
        raise ValueError(
            f"{table.name} must be 2-D, a row for each sample, even if there is only "
            f"one; got shape {shape}. Reshape your data, for example with {remedy}."
        )
    for count, least, noun in zip(shape, (min_rows, 1), ("sample", "feature")):
        if count < least:
            raise ValueError(
                f"{table.name} has {count} {noun}(s) (shape={shape}) while a minimum "
                f"of {least} is required."
            )


def pool_samples(
    *samples: Any, names: Sequence[Any] | None = None
) -> tuple[Any, Array]:
    """Pool two or more samples into the X and y that :class:`MMDTest` takes.

    The samples are interleaved evenly, each in its own order, so that every fold of
    an unshuffled split holds every sample.

    Parameters
    ----------
    *samples : array-like of shape (n_rows,) or (n_rows, n_features)
        Arrays, sparse matrices, or data frames with the same columns. A column must
        hold one kind of thing in all of them: numbers, text, dates or durations.
    names : sequence of str, default=None
        A name for each sample, which summaries and plots then show.

    Returns
    -------
    X : array, sparse matrix or data frame of shape (n_samples, n_features)
        Pooling the samples' units in the same way gives the ``groups`` for ``fit``.
    y : ndarray of shape (n_samples,)
        The name of the sample that each row came from, or else its position.

    See Also
    --------
    MMDTest : Whether samples have one distribution.
    mmd_test : The test of equal distributions, as a function.

    References
    ----------
    :doc:`/drift` shows how to compare two samples.

    Examples
    --------
    >>> from sklearn_kerneltests import pool_samples
    >>> X, y = pool_samples([1, 2, 3, 4], [10, 20])
    >>> X.ravel().tolist(), y.tolist()
    ([1, 10, 2, 3, 20, 4], [0, 1, 0, 0, 1, 0])
    >>> pool_samples([1, 2], [10], names=["before", "after"])[1].tolist()
    ['before', 'after', 'before']
    """
    if len(samples) < 2:
        raise ValueError(f"Pass two or more samples to compare; got {len(samples)}.")
    is_list = np.iterable(names) and not isinstance(names, str | Set | Mapping)
    texts = [str(name) for name in names] if names is not None and is_list else []
    if names is not None and not len(texts) == len(set(texts)) == len(samples):
        raise ValueError(
            f"names must list {len(samples)} different names, one for each sample, "
            f"such as names=['before', 'after']; got {names!r}."
        )
    labels = np.array(texts, dtype=object) if texts else np.arange(len(samples))
    tables = [
        Table(sample, f"sample {g}", allow_1d=True, min_rows=1)
        for g, sample in enumerate(samples)
    ]
    sizes = [table.n_rows for table in tables]
    # A row's place is the share of its own sample that comes before it.
    places = np.concatenate([(np.arange(size) + 0.5) / size for size in sizes])
    order = np.argsort(places, kind="stable")
    return _stacked(tables, order), np.repeat(labels, sizes)[order]


def _stacked(tables: list[Table], order: Array) -> Any:
    """Return the tables one under the other, and their rows then in this order, in the
    kind of container of the first that is a frame.

    pandas stacks its own frames, since their index must stay. narwhals stacks those of
    one other library if their types are equal. Any other mix goes through NumPy, a
    column at a time.
    """
    model = next((table for table in tables if table.library), tables[0])
    tables = [_with_columns_of(model, table) for table in tables]
    parts = [table.container for table in tables]
    are_numbers = not (model.library or any(map(Table.maybe_not_numbers, tables)))
    if are_numbers and any(map(sparse.issparse, parts)):
        return sparse.vstack(list(map(sparse.csr_matrix, parts)), format="csr")[order]
    require_room_for(len(order), model.n_columns)
    if are_numbers:
        return np.concatenate(parts)[order]
    libraries = {table.library for table in tables}
    has_schema = libraries in ({"polars"}, {"pyarrow"})
    if has_schema and all(part.schema == parts[0].schema for part in parts):
        with suppress(NotImplementedError):  # Arrow cannot reorder every type.
            return nw.concat(map(nw.from_native, parts))[order].to_native()
    pieces = {}
    for j, name in enumerate(model.columns):
        pieces[name] = [table.column(j) for table in tables]
        held = list(map(contents, pieces[name]))
        if len(set(held) - {None}) > 1:  # Stacking would convert some in silence.
            listed = ", ".join(f"{h} in sample {g}" for g, h in enumerate(held) if h)
            raise TypeError(
                f"Column {name!r} has unlike types: {listed}. Convert it to one of "
                "them in every sample."
            )
    if libraries != {"pandas"}:
        return _container(pieces, order, model.library)
    frames = [part.set_axis(model.columns, axis=1) for part in parts]
    # Categories that differ between the frames would turn back into numbers.
    labels = {n: "category" for n in pieces if any(c.categorical for c in pieces[n])}
    return sys.modules["pandas"].concat(frames).iloc[order].astype(labels)


def _with_columns_of(model: Table, table: Table) -> Table:
    """Return the table with its columns in the model's order. Frames of several columns
    are matched by name, and all else by position.
    """
    by_name = table.library is not None and table.n_columns > 1
    lacks_names = by_name and set(table.columns) != set(model.columns)
    if lacks_names or table.n_columns != model.n_columns:
        raise ValueError(
            f"The samples have different columns: {model.columns} and {table.columns}. "
            "Give each the same number of columns, and frames the same names."
        )
    if not by_name or table.columns == model.columns:
        return table
    places = {name: j for j, name in enumerate(table.columns)}
    return table.take([places[name] for name in model.columns])


def select_columns(frame: Any, library: str, kept: list[int], output: str) -> Any:
    """Return some columns of a frame of that library, in the container that
    ``set_output`` asks for: "default" for an array, or the name of a library.
    """
    table = Table(frame, "X", min_rows=0)
    if not kept:
        return np.empty((table.n_rows, 0))
    if output == library:
        return table.take(kept).container
    pieces = {table.columns[j]: [table.column(j)] for j in kept}
    return _container(pieces, slice(None), None if output == "default" else output)


def _container(pieces: dict[Any, list[Column]], rows: Index, library: Any) -> Any:
    """Return a frame of that library, or for None an array. The pieces under each name
    lie end to end as one column, of which it takes these rows.
    """
    arrays = [np.concatenate(list(map(as_array, of)))[rows] for of in pieces.values()]
    if library is None:
        kinds = {array.dtype.kind for array in arrays}
        are_alike = len(kinds) == 1 or kinds <= set("biuf")
        return np.column_stack([a if are_alike else a.astype(object) for a in arrays])
    frame = {}
    for (name, columns), array in zip(pieces.items(), arrays):
        series = new_series(array, library)
        if any(column.categorical for column in columns):
            # Only pandas has categories that are not text.
            series = series if library == "pandas" else series.cast(nw.String)
            series = series.cast(nw.Categorical)
        frame[name if library == "pandas" else str(name)] = series.to_native()
    return nw.from_dict(frame, backend=library).to_native()


def new_series(values: Array, library: Any) -> Any:
    """Return a narwhals series for that library, with its own marker in place of
    NaN.
    """
    column = column_from_array(values)
    is_plain = values.dtype != object and not column.missing.any()
    dtype = nw.Float64 if values.dtype == float else None
    entries = values if is_plain else as_objects(column).tolist()
    return nw.new_series("", entries, dtype, backend=library)


def _are_ids(codes: Array, name: str) -> bool:
    """Return whether a column holds text or whole numbers of which none comes more than
    twice, as in two samples. An "index" may be one of prices, so its numbers must also
    lie close, as those of rows do.
    """
    values, counts = np.unique(codes[~np.isnan(codes)], return_counts=True)
    if counts.max(initial=0) not in (1, 2) or (values % 1).any():
        return False
    return name.lower() != "index" or bool(np.ptp(values) < 2 * len(values))
