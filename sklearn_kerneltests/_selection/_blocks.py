"""A wide table, a few columns at a time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._inputs import Table
from .._runtime import Array

# The values in a block of columns. Wider blocks share more of each step's overhead,
# until their features fall out of the cache (benchmarks/constants.py times).
_BLOCK_VALUES, _MAX_BLOCK_COLUMNS = 2**14, 64
# More blocks in a task mean fewer messages to the workers, and a coarser progress line.
BLOCKS_A_TASK = 8


def with_like_gaps(values: Array) -> Iterator[tuple[list[int], Array]]:
    """The positions of the columns that lack the same rows, and which rows they have.
    Columns with under 2 rows are left out.
    """
    present = ~np.isnan(values.T)
    alike: dict[bytes, list[int]] = {}
    for j, own in enumerate(present):
        alike.setdefault(own.tobytes(), []).append(j)
    for positions in alike.values():
        if present[positions[0]].sum() >= 2:
            yield positions, present[positions[0]]


def block_width(n_rows: int) -> int:
    return min(max(_BLOCK_VALUES // n_rows, 1), _MAX_BLOCK_COLUMNS)


class Parts(Sequence):
    """The tasks' columns, cut from the table only as each task is sent off."""

    def __init__(self, table: Table, slices: list[slice]) -> None:
        self._table, self._slices = table, slices

    def __len__(self) -> int:
        return len(self._slices)

    def __getitem__(self, position: Any) -> Any:
        return self._table.take(self._slices[position])
