"""Several samples as one X and y."""

from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np
from scipy import sparse

from .._utils.arrays import Array
from .columns import as_objects, concatenated, contents
from .frames import Library, library_of
from .table import Table, as_columns, require_room_for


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
    labels = _labels(names, len(samples))
    parts = [as_columns(sample, f"sample {g}") for g, sample in enumerate(samples)]
    shapes = [part.shape for part in parts]
    if any(len(s) != 2 or not s[0] or s[1] != shapes[0][1] for s in shapes):
        raise ValueError(
            "Each sample must be 1-D or 2-D, with at least one row and the same "
            f"number of columns; got shapes {shapes}. Flatten further axes with "
            "np.reshape(sample, (len(sample), -1))."
        )
    sizes = [shape[0] for shape in shapes]
    require_room_for(
        sum(sizes), 0 if any(map(sparse.issparse, parts)) else shapes[0][1]
    )
    parts = _match_columns(parts)
    _check_contents(parts)
    times = np.concatenate([(np.arange(size) + 0.5) / size for size in sizes])
    order = np.argsort(times, kind="stable")
    return _stack(parts, order), np.repeat(labels, sizes)[order]


def _labels(names: Any, count: int) -> Array:
    if names is None:
        return np.arange(count)
    is_list = isinstance(names, Iterable) and not isinstance(names, str | Set | Mapping)
    texts = [str(name) for name in names] if is_list else []
    if len(texts) != count or len(set(texts)) < count:
        raise ValueError(
            f"names must list {count} different names, one for each sample, such as "
            f"names=['before', 'after']; got {names!r}."
        )
    return np.array(texts, dtype=object)


def _match_columns(parts: list) -> list:
    """The parts, with every frame's columns named and ordered as in the first."""
    frames = [(part, library) for part in parts if (library := library_of(part))]
    if not frames:
        return parts
    first, library = frames[0]
    wanted = library.names(first)
    return [
        _with_columns(part, its_library, wanted)
        if (its_library := library_of(part))
        else part
        for part in parts
    ]


def _with_columns(frame: Any, library: Library, wanted: list) -> Any:
    names = library.names(frame)
    if names == wanted:
        return frame
    if len(names) == 1:
        return library.rename(frame, wanted)
    if set(names) != set(wanted) or len(set(names)) < len(names):
        raise ValueError(
            f"The samples have different columns: {wanted} and {names}. Rename them to "
            "match, or pass arrays to match them by position."
        )
    return library.take(frame, [names.index(name) for name in wanted])


def _check_contents(parts: list) -> None:
    """Stacking would turn dates into numbers, or booleans into text, in silence."""
    if all(map(_is_numeric_array, parts)):
        return
    tables = [_as_table(part) for part in parts]
    names = next((t for t in tables if t.library), tables[0]).columns
    for j, types in enumerate(zip(*map(_types, parts))):
        if all(type(t) is type(types[0]) and t == types[0] for t in types):
            continue
        held = [contents(table.column(j)) for table in tables]
        if len(set(held) - {None}) > 1:
            listed = ", ".join(f"{h} in sample {g}" for g, h in enumerate(held) if h)
            raise TypeError(
                f"Column {names[j]!r} has unlike types: {listed}. Convert it to one "
                "of them in every sample."
            )


def _stack(parts: list, order: Array) -> Any:
    library = library_of(parts[0])
    if library and all(library_of(part) is library for part in parts):
        try:
            return library.stack(parts, order)
        except MemoryError:
            raise
        except Exception:  # Each has its own error for, say, two time zones.
            return _stack_by_columns(parts, parts[0], order)
    for frame in filter(library_of, parts):
        table = _as_table(frame)
        if any(table.column(j).categorical for j in range(table.n_columns)):
            return _stack_by_columns(parts, frame, order)  # An array cannot say so.
    arrays = [_as_array(part) for part in parts]
    if any(map(sparse.issparse, arrays)):
        return sparse.vstack(
            [
                sparse.csr_matrix(a if a.dtype != object else a.astype(float))
                for a in arrays
            ],
            format="csr",
        )[order]
    kinds = {array.dtype.kind for array in arrays}
    if len(kinds) > 1 and not kinds <= set("biuf"):
        arrays = [_as_objects(array) for array in arrays]
    return np.concatenate(arrays)[order]


def _stack_by_columns(parts: list, like: Any, order: Array) -> Any:
    """A frame with the library and the column names of ``like``."""
    model, tables = _as_table(like), list(map(_as_table, parts))
    assert model.library is not None
    columns = [
        concatenated([table.column(j) for table in tables], order)
        for j in range(model.n_columns)
    ]
    return model.library.from_columns(model.columns, columns)


def _as_array(part: Any) -> Any:
    library = library_of(part)
    if not library:
        return part
    table = _as_table(part)
    numeric = all(
        contents(table.column(j)) == "numbers" for j in range(table.n_columns)
    )
    return library.to_numpy(part) if numeric else _as_objects(part)


def _as_objects(part: Any) -> Array:
    table = _as_table(part)
    return np.column_stack(
        [as_objects(table.column(j)) for j in range(table.n_columns)]
    )


def _is_numeric_array(part: Any) -> bool:
    return not library_of(part) and part.dtype.kind in "biuf"


def _types(part: Any) -> list:
    library = library_of(part)
    return library.types(part) if library else [part.dtype] * part.shape[1]


def _as_table(part: Any) -> Table:
    return Table(part, "a sample", min_rows=1)
