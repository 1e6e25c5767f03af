"""What reading gives: the variables, and how their rows lie in time."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._runtime import Array, lazy
from ._units import renumbered
from ._variable import Variable


@dataclass(frozen=True, eq=False)
class Layout:
    """The rows are one series or, with ``sizes``, several samples laid end to end."""

    n_rows: int
    #: The pandas index of each input that has one, by the input's name. It is whole,
    #: even if rows were left out.
    indexes: dict[str, Any] = field(default_factory=dict)
    #: The length and the label of each sample.
    sizes: tuple[int, ...] = ()
    labels: Array | None = None
    #: Each row's position in the input, if the rows were sorted into samples.
    order: Array | None = None
    #: Each row's unit, from 0 on, if ``groups`` were given.
    units: Array | None = None
    #: The pandas index that came with them, if any.
    index_of_units: Any = None
    #: The unit of each entry of the indexes, if rows were left out for their lags.
    units_of_indexes: Array | None = None
    #: The rows of the input, if some have been left out since.
    n_read: int | None = None

    @property
    def indexed_units(self) -> Array | None:
        """The unit of each entry of the indexes."""
        return self.units if self.units_of_indexes is None else self.units_of_indexes

    @lazy
    def segments(self) -> list[slice]:
        """The rows of each separate series."""
        return between(np.cumsum([0, *(self.sizes or [self.n_rows])]))

    @property
    def n_units(self) -> int:
        return 0 if self.units is None else int(self.units.max(initial=-1)) + 1

    @property
    def typical_unit_size(self) -> int:
        """How many rows the median row's unit has."""
        assert self.units is not None
        return int(np.median(np.bincount(self.units)[self.units]))

    def only(self, kept: Array) -> "Layout":
        """The layout of the rows for which ``kept`` holds."""
        sizes = [int(kept[rows].sum()) for rows in self.segments]
        return replace(
            self,
            n_rows=sum(sizes),
            n_read=self.n_read or self.n_rows,
            sizes=tuple(sizes) if self.sizes else (),
            order=None if self.order is None else self.order[kept],
            units=None if self.units is None else renumbered(self.units[kept]),
        )


@dataclass(frozen=True, eq=False)
class Data:
    """The checked input of a test. With ``has_y``, the last variable is y."""

    variables: list[Variable]
    names: list
    layout: Layout
    has_y: bool = False
    #: The columns that a conditional test allows for.
    given: Variable | None = None
    #: If the variables were made of lags: the user's columns behind x, y and the given.
    sources: list[tuple] | None = None
    #: And those lags.
    past: Array | None = None


def between(edges: Array) -> list[slice]:
    return [slice(int(a), int(b)) for a, b in zip(edges[:-1], edges[1:])]
