"""The first step, read: from any container to variables and the layout of their rows.

Nothing here knows about kernels or tests.
"""

from ._arrangement import run_starts
from ._data import Data, Layout, between
from ._frames import library_of
from ._gaps import complete_rows, most_missing, only_rows, require_rows
from ._given import read_given, read_past, read_three
from ._indexes import (
    as_instants,
    as_times,
    date_in_words,
    first_dates,
    is_time_index,
    row_dates,
    series_indexes,
    step_name,
    time_indexes,
)
from ._labels import SPELLING_RATIO, plain_label, spelt_alike
from ._output import select_columns
from ._patterns import PatternedLabels, step_together
from ._pooling import pool_samples
from ._readers import (
    Reading,
    read_layout,
    read_pair,
    read_samples,
    read_variables,
    target_table,
)
from ._schema import UNSEEN_CODES, Schema
from ._table import Table, as_columns, as_container, is_one_dimensional
from ._units import renumbered, rows_of_units
from ._variable import FAR, Variable

__all__ = [
    "FAR",
    "SPELLING_RATIO",
    "UNSEEN_CODES",
    "Data",
    "Layout",
    "PatternedLabels",
    "Reading",
    "Schema",
    "Table",
    "Variable",
    "as_columns",
    "as_container",
    "as_instants",
    "as_times",
    "between",
    "complete_rows",
    "date_in_words",
    "first_dates",
    "is_one_dimensional",
    "is_time_index",
    "library_of",
    "most_missing",
    "only_rows",
    "plain_label",
    "pool_samples",
    "read_given",
    "read_layout",
    "read_pair",
    "read_past",
    "read_samples",
    "read_three",
    "read_variables",
    "renumbered",
    "require_rows",
    "row_dates",
    "rows_of_units",
    "run_starts",
    "select_columns",
    "series_indexes",
    "spelt_alike",
    "step_name",
    "step_together",
    "target_table",
    "time_indexes",
]
