"""What the selectors share, and a wide table a few columns at a time."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from sklearn import get_config
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags

from .._data.frames import library_of, select_columns
from .._data.table import Table, as_container, is_one_dimensional
from .._estimators.kernel_estimator import KernelEstimator, check_columns
from .._estimators.summaries import own_labels
from .._kernels.parameters import KernelChoice
from .._report.record import Record
from .._report.words import columns_in_words
from .._utils.arrays import Array, chunks
from .._utils.parallel import map_batches

# For a summary's count of rows, where values may be missing.
AT_MOST = " at most, since each column counts on those that it has"


T = TypeVar("T")

# The values in a block of columns. Wider blocks share more of each step's overhead,
# until their features fall out of the cache.
_BLOCK_VALUES, _MAX_BLOCK_COLUMNS = 2**15, 64
# More blocks in a task mean fewer messages to the workers, and a coarser progress line.
_BLOCKS_A_TASK = 4


class KernelSelector(SelectorMixin, KernelEstimator):
    """A selector that also cuts data frames of mixed columns."""

    _record_: dict[str, Any] | None

    _later_results = ["_record_"]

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
            return super().transform(X)
        # Cut the frame itself, since mixed columns have no common dtype.
        kept = self.get_support(indices=True).tolist()
        check_columns(self, X, reset=False)
        configured = getattr(self, "_sklearn_output_config", {})
        output = configured.get("transform", get_config()["transform_output"])
        return select_columns(X, library, kept, output)

    def _stored_record(self) -> Record:
        return Record(**self._record_) if self._record_ else Record(names=["X", "y"])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def selection_record(
    table: Table, y: Table, n_rows: int, omits: bool, warnings: list[str]
) -> Record:
    """What either selector notes. ``n_rows`` are those that y has."""
    return Record(
        names=["X", columns_in_words(y.columns, "y")],
        columns=own_labels(table.columns),
        rows_of=AT_MOST if omits else "",
        n_rows=n_rows,
        n_incomplete=table.n_rows - n_rows,
        warnings=warnings,
    )


def refuse_precomputed(kernel: KernelChoice) -> None:
    if kernel.name == "precomputed":
        raise ValueError(
            "Each column needs a kernel of its own, so kernel='precomputed' cannot be "
            "used to select columns. Name a kernel, or pass a callable."
        )


def with_like_gaps(values: Array) -> Iterator[tuple[list[int], Array]]:
    """The positions of the columns that lack the same rows, and which rows they have.
    Columns with under 2 rows are left out.
    """
    present = ~np.isnan(values.T)
    alike: dict[bytes, list[int]] = {}
    for j, rows in enumerate(present):
        alike.setdefault(rows.tobytes(), []).append(j)
    for positions in alike.values():
        if present[positions[0]].sum() >= 2:
            yield positions, present[positions[0]]


def map_column_blocks(
    function: Callable[..., T],
    table: Table,
    *shared: Any,
    positions: Sequence[int] | None = None,
    least_width: int = 1,
) -> Iterator[T]:
    """Yield ``function(block, *shared)`` for each block of columns, in order; of those
    at the ``positions``, or of all.

    The table may be too wide to read at once, so each worker reads its own blocks.
    """
    width = min(max(_BLOCK_VALUES // table.n_rows, least_width), _MAX_BLOCK_COLUMNS)
    positions = range(table.n_columns) if positions is None else positions
    tasks = _Parts(table, positions, _BLOCKS_A_TASK * width)
    for results in map_batches(
        _each_block, tasks, function, width, shared, label="columns", prefer="processes"
    ):
        yield from results


def _each_block(
    part: Table, function: Callable[..., T], width: int, shared: tuple
) -> list[T]:
    return [
        function(part.take(block), *shared) for block in chunks(part.n_columns, width)
    ]


class _Parts(Sequence):
    """The tasks' columns, cut from the table only as each task is sent off."""

    def __init__(self, table: Table, positions: Sequence[int], size: int) -> None:
        self._table, self._positions = table, positions
        self._slices = chunks(len(positions), size)

    def __len__(self) -> int:
        return len(self._slices)

    def __getitem__(self, position: Any) -> Any:
        part = self._positions[self._slices[position]]
        is_unbroken = (
            part[-1] - part[0] == len(part) - 1
        )  # An array then needs no copy.
        return self._table.take(slice(part[0], part[-1] + 1) if is_unbroken else part)
