"""From a user's table to the rows of a reference, or of a later batch."""

from typing import Any, NamedTuple

import numpy as np

from .._data.calendar import season_in_words
from .._data.dates import (
    Dates,
    find_dates,
    later_dates,
    other_columns,
    require_dates,
    season_dates,
)
from .._data.layout import Layout
from .._data.readers import ReadOptions, read_layout
from .._data.table import Table, as_container, is_one_dimensional
from .._data.variable import Variable
from .._pipeline.diagnostics.labels import spelling_warning
from .._utils.arrays import Array
from .._utils.validation import warn
from .rows import Rows
from .schema import Schema
from .seasons import ReferenceSeason


class Stream(NamedTuple):
    """A table as it was read."""

    table: Table
    schema: Schema
    layout: Layout
    rows: Rows
    dates: Dates | None
    #: For later rows, that of the reference.
    season: ReferenceSeason | None = None

    @property
    def is_unseen(self) -> Array:
        """Whether each row is at a point of the cycle that the reference never had."""
        units = self.rows.units
        return np.asarray(~self.rows.is_eligible & (units is None or units >= 0))

    def variable(self, values: Array) -> Variable:
        """These values, with the table's columns."""
        columns = tuple(self.schema.columns)
        levels = (None,) * len(columns)
        return Variable("X", values, self.schema.is_label, columns, levels)


def read_reference(whole: Table, options: ReadOptions, cycles: list[str]) -> Stream:
    """``cycles`` are those of the season. Any column of dates is taken out."""
    dates = season_dates(whole, cycles) if cycles else find_dates(whole)
    table = other_columns(whole, dates)
    name = None if table is whole or not dates else whole.columns[dates.position]
    schema = Schema.of(table, allow_missing=options.omits, time_column=name)
    return _read(table, schema, read_layout([whole], options), options, dates)


def read_later(
    X: Any,
    schema: Schema,
    options: ReadOptions,
    season: ReferenceSeason | None,
    *,
    wants_dates: bool,
) -> Stream:
    if is_one_dimensional(as_container(X, "X")):
        raise ValueError(
            "X must be 2-D, a row for each sample; got 1 dimension. Reshape your "
            "data: one row is X[[i]] or X.iloc[[i]], and one column is X[:, None] "
            "or X.to_frame()."
        )
    table, dates = Table(X, "X", min_rows=1), None
    layout = read_layout([table], options)
    has_one_more = not schema.is_named and table.n_columns == len(schema.columns) + 1
    if season or wants_dates or has_one_more:
        dates = later_dates(table, schema.time_column)
    if has_one_more:
        table = other_columns(table, dates)
    stream = _read(table, schema, layout, options, dates)
    found = list(schema.misspellings(table, stream.rows.raw, options.owner))
    if warning := spelling_warning(found):
        warn(str(warning), type(warning))
    if season is None:
        return stream
    dates = require_dates(dates, season_in_words(season.names))
    return stream._replace(rows=season.adjust(stream.rows, dates), season=season)


def _read(
    table: Table,
    schema: Schema,
    layout: Layout,
    options: ReadOptions,
    dates: Dates | None,
) -> Stream:
    values = schema.read(table, options.owner, allow_missing=options.omits)
    has_unit = np.ones(len(values), bool) if layout.units is None else layout.units >= 0
    return Stream(
        table, schema, layout, Rows(values, values, layout.units, has_unit), dates
    )
