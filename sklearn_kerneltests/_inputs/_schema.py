"""The columns of a reference, by which later tables are read in the same way."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._runtime import Array, require_installed_memory
from ._columns import Column, contents, read_column, without_enum
from ._table import Table

#: A label that the reference does not have gets one of this many negative codes.
UNSEEN_CODES = 4096
# Only this many of a column's labels are kept, the commonest, which bounds a pickle.
_MOST_LABELS = 10_000


@dataclass(frozen=True, eq=False)
class Schema:
    """Plain values only, since a fitted estimator stores them."""

    columns: list
    #: Whether ``columns`` holds names, and not positions.
    is_named: bool
    #: For each column of labels, each label's code; None for a column of numbers.
    codes: list[dict[Any, int] | None]
    #: What each column holds, in words.
    contents: list[str | None]

    @staticmethod
    def of(table: Table) -> "Schema":
        codes, held = [], []
        for j in range(table.n_columns):
            column, where = table.column(j), table.where(j)
            values, levels = read_column(
                column, where, any_labels=False, allow_missing=True
            )
            held.append(contents(column))
            _refuse_dates(held[-1], where)
            codes.append(None if levels is None else _codes(values, levels))
        is_named = isinstance(table.columns, list)
        if is_named and len(set(table.columns)) < table.n_columns:
            raise ValueError(
                f"{table.name} has columns of the same name, so they cannot be matched "
                "by name. Rename them."
            )
        return Schema(list(table.columns), is_named, codes, held)

    @property
    def is_label(self) -> Array:
        return np.array([own is not None for own in self.codes])

    def read(self, table: Table, owner: str, *, allow_missing: bool) -> Array:
        """The table's values in the reference's columns, with labels as its codes."""
        shape = table.n_rows, len(self.columns)
        work = f"Reading {shape[0]:,} rows of {shape[1]:,} columns"
        require_installed_memory(2 * 8 * shape[0] * shape[1], work, "Use fewer of them")
        values = np.empty(shape)
        for j, position in enumerate(self._positions(table, owner)):
            column, where = table.column(position), table.where(position)
            held = contents(column)
            if held not in (None, self.contents[j]):
                raise TypeError(
                    f"{where} holds {held}, but in the reference it holds "
                    f"{self.contents[j]}. Convert it to the reference's type."
                )
            values[:, j] = _read(column, where, self.codes[j], allow_missing)
        return values

    def _positions(self, table: Table, owner: str) -> list[int]:
        if not (self.is_named and isinstance(table.columns, list)):
            if table.n_columns != len(self.columns):
                raise ValueError(
                    f"X has {table.n_columns} features, but {owner} is expecting "
                    f"{len(self.columns)} features as input. Pass the reference's "
                    "columns, in its order."
                )
            return list(range(table.n_columns))
        places: dict[Any, list[int]] = {name: [] for name in self.columns}
        for position, name in enumerate(table.columns):
            places.get(name, []).append(position)
        lacking = [name for name, own in places.items() if not own]
        repeated = [name for name, own in places.items() if len(own) > 1]
        if lacking or repeated:
            raise ValueError(
                f"{table.name} {'lacks' if lacking else 'repeats'} the reference's "
                f"column(s) {(lacking or repeated)[:10]}. Columns are matched by name: "
                "pass each once, or fit on a reference without them."
            )
        return [own for (own,) in places.values()]


def _refuse_dates(held: str | None, where: str) -> None:
    if held and held.startswith("dates"):
        raise TypeError(
            f"{where} holds dates, which always move on, so it would always drift. "
            "Drop it, or make it the index."
        )


def _codes(values: Array, levels: Array) -> dict[Any, int]:
    """From 0 on, by falling frequency."""
    counts = np.bincount(values[~np.isnan(values)].astype(int))
    commonest = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    labels = levels[commonest[:_MOST_LABELS]].tolist()
    return {without_enum(label): code for code, label in enumerate(labels)}


def _read(
    column: Column, where: str, codes: dict[Any, int] | None, allow_missing: bool
) -> Array:
    """Whether a column is labels is the reference's say, whatever its own type."""
    if codes is not None:
        column = column._replace(categorical=True)
    elif column.values.dtype.kind in "iu" and column.levels is None:
        # Very large ones would otherwise be counted from this table's own smallest.
        column = column._replace(values=column.values.astype(float))
    values, levels = read_column(
        column, where, any_labels=True, allow_missing=allow_missing
    )
    if levels is None:
        return values
    if codes is None:
        meanings = levels.astype(float)
    else:
        labels = map(without_enum, levels.tolist())
        meanings = np.array([codes.get(own, _unseen_code(own)) for own in labels])
    present = ~np.isnan(values)
    values[present] = meanings[values[present].astype(int)]
    return values


def _unseen_code(label: Any) -> int:
    """The same for one label in every batch."""
    return -1 - zlib.crc32(ascii(label).encode()) % UNSEEN_CODES
