"""HSIC Lasso on a table: its columns' Grams, and the path through them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._grams import Gram, NormalisedGrams
from .._inputs import Data, Layout, Table, require_rows
from .._kernels import BoundKernel, KernelChoice
from .._runtime import (
    Array,
    map_batches,
    noting_warnings,
    require_installed_memory,
    spans,
    warn,
)
from .._steps import Target, bind_kernels
from .._summaries import Record
from ..exceptions import KernelTestWarning
from ._base import selection_record
from ._blocks import BLOCKS_A_TASK, Parts, block_width, with_like_gaps
from ._lars import follow_path

# The bytes that a column's features take for each row.
_BYTES_A_VALUE = 48
# The error of a product of two Grams falls with the rows, between these two bounds.
_ERROR_A_ROW, _ERRORS = 5e-2, (2e-7, 5e-5)


@dataclass(frozen=True, eq=False)
class _Block:
    """Some columns, by their positions in the table."""

    positions: Array
    grams: NormalisedGrams


def select(
    table: Table, y: Table, kernels: list[KernelChoice], count: int, omits: bool
) -> tuple[Array, Array, Record]:
    """The positions of up to ``count`` columns in their order of entry, their weights,
    and the record. ``kernels`` are those of a column and of y.
    """
    require_installed_memory(
        _BYTES_A_VALUE * table.n_rows * table.n_columns,
        f"HSIC Lasso on {table.n_rows:,} rows of {table.n_columns:,} columns",
        "Use fewer rows, or screen the columns first with HSICSelector",
    )
    variable = y.read(allow_missing=omits)
    rows = variable.complete
    require_rows(rows, [variable])
    data = Data([variable.take(rows)], [y.name], Layout(int(rows.sum()), {}))
    target = Target(*bind_kernels(kernels[1:], data))
    blocks = _read_blocks(table, rows, kernels[0], omits)
    homes = {int(j): (b, k) for b in blocks for k, j in enumerate(b.positions)}

    def products(grams: Sequence[Gram], norms: Sequence[float]) -> Array:
        values = np.zeros((len(grams), table.n_columns))
        for block in blocks:
            values[:, block.positions] = block.grams.inner(grams)
        return values / np.array([[norm or np.inf] for norm in norms])

    def products_with(columns: list[int]) -> Array:
        values = np.zeros((len(columns), table.n_columns))
        found = [homes[j][0].grams.gram(homes[j][1]) for j in columns if j in homes]
        values[[j in homes for j in columns]] = products(*zip(*found))
        return values

    (correlations,) = products([target.gram], [target.norm])
    noise = np.clip(_ERROR_A_ROW / rows.sum(), *_ERRORS)
    order, weights = follow_path(correlations, products_with, count, noise)
    usable = [j for j, (block, k) in homes.items() if block.grams.are_usable[k]]
    if target.norm and 0 < len(usable) <= count:  # There is nothing to choose.
        order += sorted(set(usable) - set(order), key=lambda j: (-correlations[j], j))
        count = len(order)
    with noting_warnings() as warnings:
        _check_count(len(order), count, y_varies=bool(target.norm))
    record = selection_record(table, y, int(rows.sum()), omits, warnings)
    return np.array(order, dtype=np.intp), weights[order], record


def _check_count(found: int, count: int, *, y_varies: bool) -> None:
    if found < count:
        cause = "no other adds anything about y" if y_varies else "y is constant"
        warn(
            f"The path ended after {found} of the {count} columns that were asked "
            f"for, since {cause}. Ask for fewer, or rank the others with HSICSelector.",
            KernelTestWarning,
        )


def _read_blocks(
    table: Table, rows: Array, kernel: KernelChoice, omits: bool
) -> list[_Block]:
    slices = spans(table.n_columns, BLOCKS_A_TASK * block_width(table.n_rows))
    shared = rows, kernel, omits
    parts = map_batches(
        _read_part, Parts(table, slices), *shared, label="columns", prefer="processes"
    )
    return [
        _Block(own.start + block.positions, block.grams)
        for own, blocks in zip(slices, parts)
        for block in blocks
    ]


def _read_part(
    part: Table, rows: Array, kernel: KernelChoice, omits: bool
) -> list[_Block]:
    blocks = []
    for own in spans(part.n_columns, block_width(part.n_rows)):
        whole = part.take(own).read(allow_missing=omits).take(rows)
        for positions, present in with_like_gaps(whole.values):
            columns = whole.select(positions, whole.name).take(present)
            varying = np.flatnonzero(columns.varies).tolist()
            kernels = [
                BoundKernel(kernel, columns.column(j)).build(centred=True)
                for j in varying
            ]
            places = own.start + np.array(positions)[varying]
            blocks.append(_Block(places, NormalisedGrams(kernels, present)))
    return blocks
