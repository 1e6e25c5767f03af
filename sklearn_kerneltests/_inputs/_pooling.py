"""Several samples as one X and y."""

import importlib
from typing import Any

import numpy as np
from scipy import sparse

from .._runtime import Array
from ._columns import library
from ._table import as_container


def as_columns(sample: Any, name: str) -> Any:
    """The sample in its own kind of container, with one column if it was 1-D."""
    sample = as_container(sample, name)
    if len(sample.shape) != 1:
        return sample
    return sample.to_frame() if library(sample) else sample.reshape(-1, 1)


def pool_samples(*samples: Any) -> tuple[Any, Array]:
    """Pool two or more samples into the X and y that :class:`MMDTest` takes.

    The samples are interleaved evenly, each in its own order, so that every fold of
    an unshuffled split holds every group.

    Parameters
    ----------
    *samples : array-like of shape (n_rows,) or (n_rows, n_features)
        Arrays, sparse matrices, or data frames with the same columns.

    Returns
    -------
    X : array, sparse matrix or data frame of shape (n_samples, n_features)
    y : ndarray of shape (n_samples,)
        The position in ``samples`` that each row came from.

    Examples
    --------
    >>> from sklearn_kerneltests import pool_samples
    >>> X, y = pool_samples([1, 2, 3, 4], [10, 20])
    >>> X.ravel().tolist(), y.tolist()
    ([1, 10, 2, 3, 20, 4], [0, 1, 0, 0, 1, 0])
    """
    if len(samples) < 2:
        raise ValueError(f"Pass two or more samples to compare; got {len(samples)}.")
    parts = [as_columns(sample, f"sample {g}") for g, sample in enumerate(samples)]
    shapes = [part.shape for part in parts]
    if any(len(s) != 2 or not s[0] or s[1] != shapes[0][1] for s in shapes):
        raise ValueError(
            "Each sample must be 1-D or 2-D, with at least one row and the same "
            f"number of columns; got shapes {shapes}."
        )
    sizes = [shape[0] for shape in shapes]
    times = np.concatenate([(np.arange(size) + 0.5) / size for size in sizes])
    order = np.argsort(times, kind="stable")
    return _stack(parts, order), np.repeat(np.arange(len(parts)), sizes)[order]


def _stack(parts: list, order: Array) -> Any:
    frames = [part for part in parts if library(part)]
    parts = [_like(frames[0], part) if library(part) else part for part in parts]
    sources = {library(part) for part in parts}
    if sources == {"pandas"}:
        pooled = importlib.import_module("pandas").concat(parts).iloc[order]
        # Categories that differ between the samples would turn back into numbers.
        labels = [
            c for part in parts for c, t in part.dtypes.items() if t == "category"
        ]
        return pooled.astype(dict.fromkeys(labels, "category"))
    if sources == {"polars"}:
        polars = importlib.import_module("polars")
        labels = polars.selectors.by_dtype(polars.Enum).cast(polars.Categorical)
        parts = [part.with_columns(labels) for part in parts]
        for name in parts[0].columns:
            types = [part.schema[name] for part in parts]
            if len({(t.is_numeric(), t.is_temporal()) for t in types}) > 1:
                raise TypeError(
                    f"Column {name!r} has the types {types} in the samples. Cast it "
                    "to one of them."
                )
        return polars.concat(parts, how="vertical_relaxed")[order]
    parts = [part.to_numpy() if library(part) else part for part in parts]
    if any(map(sparse.issparse, parts)):
        return sparse.vstack(list(map(sparse.csr_matrix, parts)), format="csr")[order]
    kinds = {part.dtype.kind for part in parts}
    if len(kinds) > 1 and not kinds <= set("biuf"):
        parts = [part.astype(object) for part in parts]
    return np.concatenate(parts)[order]


def _like(first: Any, frame: Any) -> Any:
    """The frame with the first one's columns, matched by name."""
    wanted, own = list(first.columns), list(frame.columns)
    if own == wanted:
        return frame
    if len(own) == 1:
        if library(frame) == "pandas":
            return frame.set_axis(wanted, axis=1)
        return frame.rename({own[0]: str(wanted[0])})
    if set(own) != set(wanted):
        raise ValueError(
            f"The samples have different columns: {wanted} and {own}. Rename them to "
            "match, or pass arrays to match them by position."
        )
    return frame[wanted]
