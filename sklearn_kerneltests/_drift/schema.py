"""The columns of a reference, by which later tables are read in the same way."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.columns import Column, as_objects, contents, each_column, read_column
from .._data.labels import first_equals, plain_label, spelt_alike, without_enum
from .._data.table import Table
from .._pipeline.checks import SPELLING_RATIO
from .._utils.arrays import Array
from .._utils.memory_limits import require_installed_memory

#: The default number of landmarks, and the most labels that a column keeps.
DRIFT_FEATURES, DRIFT_MAX_LABELS = 256, 10_000

#: A label that the reference does not have gets one of this many negative codes.
UNSEEN_CODES = 4096


@dataclass(frozen=True, eq=False)
class Schema:
    """Plain values only, since a fitted estimator stores them."""

    columns: list
    #: Whether ``columns`` holds names, and not positions.
    is_named: bool
    #: For each column, its labels in the order of their codes; None for numbers.
    labels: list[list | None]
    #: What each column holds, in words.
    contents: list[str | None]
    #: The name of the column that gave the dates, which is none of ``columns``.
    time_column: Any = None

    @staticmethod
    def of(table: Table, *, allow_missing: bool, time_column: Any) -> "Schema":
        def learn(j: int) -> tuple[list | None, str | None]:
            column, where = table.column(j), table.where(j)
            values, levels = read_column(
                column, where, any_labels=False, allow_missing=allow_missing
            )
            _refuse_dates(contents(column), where)
            labels = None if levels is None else _commonest(values, levels)
            return labels, contents(column)

        labels, held = zip(*each_column(learn, range(table.n_columns), table.columns))
        is_named = isinstance(table.columns, list)
        if is_named and len(set(table.columns)) < table.n_columns:
            raise ValueError(
                f"{table.name} has columns of the same name, so they cannot be matched "
                "by name. Rename them."
            )
        return Schema(
            list(table.columns), is_named, list(labels), list(held), time_column
        )

    @property
    def is_label(self) -> Array:
        return np.array([labels is not None for labels in self.labels])

    def read(self, table: Table, owner: str, *, allow_missing: bool) -> Array:
        """The table's values in the reference's columns, with labels as its codes."""
        shape = table.n_rows, len(self.columns)
        work = f"Reading {shape[0]:,} rows of {shape[1]:,} columns"
        require_installed_memory(2 * 8 * shape[0] * shape[1], work, "Use fewer of them")
        positions = self._positions(table, owner)

        def read(j: int) -> Array:
            column, where = table.column(positions[j]), table.where(positions[j])
            held = contents(column)
            if self.contents[j] is None:  # Only whether it is missing can be compared.
                return _read(column, where, [], allow_missing) * 0
            if held not in (None, self.contents[j]):
                raise TypeError(
                    f"{where} holds {held}, but in the reference it holds "
                    f"{self.contents[j]}. Convert it to the reference's type."
                )
            return _read(column, where, self.labels[j], allow_missing)

        values = np.empty(shape)
        for j, column in enumerate(each_column(read, range(shape[1]), self.columns)):
            values[:, j] = column
        return values

    def with_new_labels(
        self, table: Table, values: Array, owner: str
    ) -> tuple[Array, list[list | None]]:
        """For a table that was read as ``values``: those, with the labels that the
        reference lacks coded after its own; and each column's labels.
        """
        levels, are_new = list(self.labels), (values < 0) & self.is_label
        if not are_new.any():
            return values, levels
        values, positions = values.copy(), self._positions(table, owner)
        for j in np.flatnonzero(are_new.any(axis=0)):
            rows, known = np.flatnonzero(are_new[:, j]), levels[j] or []
            _, firsts, codes = np.unique(
                values[rows, j], return_index=True, return_inverse=True
            )
            levels[j] = [*known, *as_objects(table.column(positions[j]))[rows[firsts]]]
            values[rows, j] = len(known) + codes
        return values, levels

    def misspellings(
        self, table: Table, values: Array, owner: str
    ) -> Iterator[tuple[Any, str, str]]:
        """Each label in a table that was read as ``values``, if it is spelt like a
        commoner one of the reference's, and is new or has taken that one's place: its
        column, the reference's spelling, and its own.
        """
        for j, position in enumerate(self._positions(table, owner)):
            known, codes = self.labels[j], values[:, j]
            if known is None:
                continue
            counts = np.bincount(codes[codes >= 0].astype(int), minlength=len(known))
            labels = list(known)
            if (codes < 0).any():
                new = as_objects(table.column(position))[codes < 0]
                labels += dict.fromkeys(map(plain_label, new))
            elif counts.max(initial=0) <= SPELLING_RATIO:
                continue  # None can qualify, and comparing many spellings is slow.
            for usual, *others in spelt_alike(labels):
                if usual >= len(known):  # The reference has none of these spellings.
                    continue
                for other in others:
                    is_new = other >= len(known)
                    if is_new or counts[other] > SPELLING_RATIO * (counts[usual] + 1):
                        yield self.columns[j], labels[usual], labels[other]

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
        lacking = [name for name, found in places.items() if not found]
        repeated = [name for name, found in places.items() if len(found) > 1]
        if lacking or repeated:
            raise ValueError(
                f"{table.name} {'lacks' if lacking else 'repeats'} the reference's "
                f"column(s) {(lacking or repeated)[:10]}. Columns are matched by name: "
                "pass each once, or fit on a reference without them."
            )
        return [found for (found,) in places.values()]


def _refuse_dates(held: str | None, where: str) -> None:
    if held and held.startswith("dates"):
        raise TypeError(
            f"{where} holds dates, which always move on, so it would always drift. "
            "Keep one source of dates, the index or a column, and drop the others."
        )


def _commonest(values: Array, levels: Array) -> list:
    """The labels that occur, by falling frequency."""
    counts = np.bincount(values[~np.isnan(values)].astype(int))
    commonest = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    return list(map(plain_label, levels[commonest[:DRIFT_MAX_LABELS]]))


def _read(
    column: Column, where: str, labels: list | None, allow_missing: bool
) -> Array:
    """Whether a column is labels is the reference's say, whatever its own type."""
    if labels is not None:
        column = column._replace(categorical=True)
    elif column.values.dtype.kind in "iu" and column.levels is None:
        # Very large ones would otherwise be counted from this table's own smallest.
        column = column._replace(values=column.values.astype(float))
    values, levels = read_column(
        column, where, any_labels=True, allow_missing=allow_missing
    )
    if levels is None:
        return values
    if labels is None:
        meanings = np.array(list(map(plain_label, levels)), dtype=float)
    else:
        meanings = first_equals([*labels, *levels])[len(labels) :]
        unseen = meanings >= len(labels)
        meanings[unseen] = list(map(_unseen_code, levels[unseen].tolist()))
    present = ~np.isnan(values)
    values[present] = meanings[values[present].astype(int)]
    return values


def _unseen_code(label: Any) -> int:
    """The same for one label in every batch."""
    return -1 - zlib.crc32(ascii(without_enum(label)).encode()) % UNSEEN_CODES
