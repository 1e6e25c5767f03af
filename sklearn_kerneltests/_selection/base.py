"""The base class of the selectors, and the reading of their inputs.

A table may be too wide to hold as float64, so ``map_column_blocks`` goes through it a
few columns at a time.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from sklearn import get_config
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import validate_data

from .._data.layout import Layout
from .._data.readers import split_given, target_table
from .._data.table import (
    Table,
    as_container,
    is_one_dimensional,
    library_of,
    select_columns,
)
from .._data.timeline import ReadOptions, read_timeline
from .._estimators.parameters import KernelEstimator, TargetParameters, check_columns
from .._estimators.summaries import column_names, own_labels
from .._features.choice import BoundKernel
from .._features.gram import Gram
from .._report.summary import Record
from .._report.words import columns_in_words, joined, name_in_words
from .._utils.arrays import IN_CACHE, chunks
from .._utils.parallel import map_batches, memory_budget, require_installed_memory
from .._utils.validation import check_choice

# For a summary's count of rows, where values may be missing.
AT_MOST = " at most, since each column counts on those that it has"


T = TypeVar("T")

# The most columns in a block, and the blocks in a worker's task. More of those mean
# fewer messages to the workers, and a coarser progress line.
_MAX_BLOCK_COLUMNS, _BLOCKS_A_TASK = 64, 4
# Up to so many columns, pairs are sought by default. A value then takes so many bytes.
_PAIRED_COLUMNS, _BYTES_FOR_PAIRS = 500, 24


class KernelSelector(SelectorMixin, KernelEstimator, TargetParameters):
    """A selector that also cuts data frames of mixed columns."""

    _record_: dict[str, Any]

    def transform(self, X: Any) -> Any:
        """Keep the selected columns.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_features)

        Returns
        -------
        array, sparse matrix or data frame of shape (n_samples, n_selected)
        """
        X = as_container(X, "X")
        library = library_of(X)
        if not library or is_one_dimensional(X):
            anything = {"dtype": None, "ensure_all_finite": False}
            X = validate_data(self, X, accept_sparse="csr", reset=False, **anything)
            return self._transform(X)
        # Cut the frame itself, since mixed columns have no common dtype.
        kept = self.get_support(indices=True).tolist()
        check_columns(self, X, reset=False)
        configured = getattr(self, "_sklearn_output_config", {})
        output = configured.get("transform", get_config()["transform_output"])
        return select_columns(X, library, kept, output)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


class Inputs(NamedTuple):
    """What a selector is asked about. Both tables are read in the layout's order."""

    X: Table
    y: Table
    layout: Layout
    #: The positions in X of the columns to test, and of the given ones.
    tested: Sequence[int]
    given: list[int]
    #: In rising order, or None.
    lags: Sequence[int] | None
    omits: bool


def read_inputs(
    X: Table,
    y: Any,
    options: ReadOptions,
    given: Any = None,
    lags: Sequence[int] | None = None,
) -> Inputs:
    """Put X and y on one timeline, and split X's columns into the tested and the given.

    Columns that give the time or the units are not tested. Nor are ids, whatever their
    names, unless there is nothing else.
    """
    options = replace(options, ids="any")
    (X, target), layout, _ = read_timeline([X, target_table(y, options.owner)], options)
    tested, positions = split_given(X, given, layout.set_aside)
    return Inputs(X, target, layout, tested, positions, lags, options.omits)


def seeks_pairs(interactions: Any, inputs: Inputs) -> bool:
    """Return whether pairs of columns are tested, for that parameter. "auto" takes them
    where they cost little time and memory.
    """
    if not isinstance(interactions, bool | np.bool_):
        check_choice(interactions, "interactions, if not True or False,", ["auto"])
    count = len(inputs.tested)
    size = _BYTES_FOR_PAIRS * count * inputs.X.n_rows
    if interactions == "auto":
        is_plain = not inputs.given and inputs.lags is None
        return is_plain and 1 < count <= _PAIRED_COLUMNS and size <= 2 * memory_budget()
    if interactions:
        size *= len((inputs.lags or [0])[: inputs.X.n_rows]) if inputs.given else 1
        remedy = "Use fewer rows or columns, or interactions=False"
        require_installed_memory(size, f"Pairing {count:,} columns", remedy)
    return bool(interactions) and count > 1


def partner_names(selector: Any) -> list:
    """Return the name of each column's partner, or None if it has none."""
    names = column_names(selector)
    return [None if j < 0 else names[j] for j in selector.partners_]


def selection_record(inputs: Inputs, n_rows: int, warnings: list[str]) -> Record:
    """Return the part of the summary's record that both selectors share. ``n_rows``
    counts the rows on which y has a value.
    """
    X, y, layout, tested, given, _, _ = inputs
    return Record(
        names=["X", columns_in_words(y.columns, "y")],
        columns=own_labels(X.columns),
        given=joined([name_in_words(X.columns[j]) for j in given]),
        set_aside=np.setdiff1d(range(X.n_columns), [*tested, *given]).tolist(),
        notes=list(layout.notes),
        n_rows=n_rows,
        n_incomplete=layout.n_rows - n_rows,
        warnings=warnings,
    )


def map_column_blocks(
    function: Callable[..., T],
    table: Table,
    positions: Sequence[int],
    *shared: Any,
    least_width: int = 1,
) -> Iterator[T]:
    """Yield ``function(block, *shared)`` for each block of the columns at
    ``positions``, in order.

    The table may be too wide to read at once, so each worker reads its own blocks.
    """
    width = min(max(IN_CACHE // table.n_rows, least_width), _MAX_BLOCK_COLUMNS)
    tasks = _Parts(table, positions, _BLOCKS_A_TASK * width)
    for results in map_batches(
        _each_block, tasks, function, width, shared, label="columns", prefer="processes"
    ):
        yield from results


def _each_block(
    part: Table, function: Callable[..., T], width: int, shared: tuple
) -> list[T]:
    """Run one worker's task: apply the function to each ``width`` columns of its
    part.
    """
    blocks = chunks(part.n_columns, width)
    return [function(part.take(block), *shared) for block in blocks]


class _Parts(Sequence):
    """The tasks' columns, cut from the table only as each task is sent off."""

    def __init__(self, table: Table, positions: Sequence[int], size: int) -> None:
        self._table, self._positions = table, positions
        self._slices = chunks(len(positions), size)

    def __len__(self) -> int:
        return len(self._slices)

    def __getitem__(self, position: Any) -> Any:
        part = self._positions[self._slices[position]]
        # An unbroken run of an array's columns needs no copy.
        is_unbroken = part[-1] - part[0] == len(part) - 1
        return self._table.take(slice(part[0], part[-1] + 1) if is_unbroken else part)


def column_gram(kernel: BoundKernel) -> Gram:
    """Return the centred Gram of one column or of y. It is multiplied with many others,
    so it is worth factorising at any length.
    """
    return kernel.gram(many_passes=True).centre()
