"""From a user's table to the rows of a reference, or of a later batch."""

from typing import Any, NamedTuple

import numpy as np

from .._data.dates import Dates, later_dates, require_dates
from .._data.layout import Layout
from .._data.table import Table, as_container, is_one_dimensional
from .._data.timeline import ReadOptions, read_timeline, time_order
from .._data.units import unit_codes, unit_table
from .._data.variable import Variable
from .._pipeline.checks import spelling_warning
from .._report.words import joined
from .._utils.arrays import Array
from .._utils.validation import warn
from .rows import ReferenceSeason, Rows
from .schema import Schema


class Stream(NamedTuple):
    """A table as it was read."""

    table: Table
    schema: Schema
    layout: Layout
    rows: Rows
    dates: Dates | None
    #: The columns that name each row's unit, in the caller's order.
    groups: Table | None = None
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


def read_reference(whole: Table, options: ReadOptions) -> Stream:
    """Any column that gives the time or the units is taken out."""
    _, layout, dates = read_timeline([whole], options)
    groups, _ = unit_table(whole, options.groups, dates)
    table = whole.without(layout.set_aside)
    j = dates.position if dates else None
    name = None if j is None else whole.columns[j]
    schema = Schema.of(table, allow_missing=options.omits, time_column=name)
    return _read(table, schema, layout, options, dates)._replace(groups=groups)


def read_later(
    X: Any, schema: Schema, options: ReadOptions, season: ReferenceSeason | None
) -> Stream:
    if is_one_dimensional(as_container(X, "X")):
        raise ValueError(
            "X must be 2-D, a row for each sample; got 1 dimension. Reshape your "
            "data: one row is X[[i]] or X.iloc[[i]], and one column is X[:, None] "
            "or X.to_frame()."
        )
    table = Table(X, "X", min_rows=1)
    dates = later_dates(table, schema.time_column)
    named, position = unit_table(
        table, options.groups, dates if options.finds_units else None, is_panel=True
    )
    units = unit_codes(named, allow_missing=options.omits) if named else None
    notes: list[str] = []
    order = time_order(dates, None, False, notes)
    if dates and order is not None:
        dates, units = dates.take(order), None if units is None else units[order]
    layout = Layout(table.n_rows, order=order, units=units, notes=notes)
    if not schema.is_named and table.n_columns > len(schema.columns):
        table = table.without(
            [j for j in (position, dates.position if dates else None) if j is not None]
        )
    stream = _read(table, schema, layout, options, dates)._replace(groups=named)
    found = list(schema.misspellings(stream.table, stream.rows.raw, options.owner))
    if warning := spelling_warning(found):
        warn(str(warning), type(warning))
    if season is None:
        return stream
    dates = require_dates(stream.dates, f"The season of the {joined(season.names)}")
    return stream._replace(rows=season.adjust(stream.rows, dates), season=season)


def _read(
    table: Table,
    schema: Schema,
    layout: Layout,
    options: ReadOptions,
    dates: Dates | None,
) -> Stream:
    """``layout`` and the dates are in time order already, and the table is put so."""
    values = schema.read(table, options.owner, allow_missing=options.omits)
    if layout.order is not None and table.library:
        table = Table(
            table.library.stack([table.container], layout.order), "X", min_rows=1
        )
        values = values[layout.order]
    has_unit = np.ones(len(values), bool) if layout.units is None else layout.units >= 0
    return Stream(
        table, schema, layout, Rows(values, values, layout.units, has_unit), dates
    )
