"""The one input layer, and the diagnostics that say when not to trust a p-value."""

from ._arrangement import arrangement, maybe_arranged
from ._columns import library
from ._diagnostics import Diagnostics, check_resolution, check_time_order
from ._pooling import as_columns, pool_samples
from ._sample import Sample, read_groups, read_target, split_variables
from ._table import Table, as_container

__all__ = [
    "Diagnostics",
    "Sample",
    "Table",
    "arrangement",
    "as_columns",
    "as_container",
    "check_resolution",
    "check_time_order",
    "library",
    "maybe_arranged",
    "pool_samples",
    "read_groups",
    "read_target",
    "split_variables",
]
