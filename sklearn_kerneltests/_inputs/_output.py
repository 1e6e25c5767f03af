"""Some columns of a data frame, in the container that ``set_output`` asks for."""

from contextlib import suppress
from typing import Any

import numpy as np

from ._columns import contents
from ._frames import LIBRARIES, Library


def select_columns(frame: Any, library: Library, kept: list[int], output: str) -> Any:
    """``output`` is "default" for an array, or the name of a library."""
    if output == library.name:
        return library.take(frame, kept)
    if not kept:
        return np.empty((frame.shape[0], 0))
    frame = library.take(frame, kept)
    if output not in LIBRARIES:
        return library.to_numpy(frame)
    columns = [library.column(frame, j) for j in range(len(kept))]
    # The libraries' own conversions keep the most, but they need pyarrow, refuse some
    # types, and turn categories that are numbers into plain numbers.
    if all(contents(column) == "text" for column in columns if column.categorical):
        with suppress(ImportError, TypeError, ValueError):
            return _converted(frame, library, LIBRARIES[output])
    return LIBRARIES[output].from_columns(library.names(frame), columns)


def _converted(frame: Any, source: Library, target: Library) -> Any:
    if source.name == "pandas":
        return target.module.from_pandas(frame)
    if source.name == "polars":
        return frame.to_pandas()
    if target.name == "pandas":
        return frame.to_pandas(ignore_metadata=True)  # A stored index stays a column.
    return target.module.from_arrow(frame)
