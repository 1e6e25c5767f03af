"""Columns that keep a level for runs of rows, like monthly values filled to days."""

import numpy as np

from .._runtime import Array, spans

# Each column that is looked at costs a pass over the rows.
_MAX_COLUMNS = 64
# Under noise, a step is a change of this many times the median one: about 5 standard
# deviations, which noise alone does not reach.
_JUMP = 7.5


def step_rows(values: Array, is_label: Array) -> list[Array]:
    """For each such column, the rows on which a new level starts."""
    blocks = spans(min(values.shape[1], _MAX_COLUMNS), 2**22 / len(values))
    return [rows for own in blocks for rows in _steps(values[:, own], is_label[own])]


def _steps(values: Array, is_label: Array) -> list[Array]:
    series = values.T / 2  # Halved, so that no difference overflows.
    changes = series[:, 1:] - series[:, :-1]
    is_exact = 2 * np.count_nonzero(changes, axis=1) < len(values)
    # Steps under a little noise are a few changes that dwarf all the others.
    sizes = np.abs(changes)
    has_jumps = sizes.max(axis=1) / _JUMP > (sizes / sizes.shape[1]).sum(axis=1)
    found = []
    for j in np.flatnonzero(is_exact | (has_jumps & ~is_label)):
        rows = np.flatnonzero(changes[j]) if is_exact[j] else _jumps(changes[j])
        # Isolated events also leave long runs, but every second run is a single row.
        if len(rows) and np.sum(np.diff(rows) == 1) <= 0.4 * (len(rows) + 1):
            found.append(rows + 1)
    return found


def _jumps(changes: Array) -> Array:
    """The large changes, if between them there is only noise about a level."""
    sizes = np.abs(changes)
    is_jump = sizes / _JUMP > np.median(sizes)
    rest = np.where(is_jump, 0, changes) / sizes[~is_jump].max()
    # Changes of white noise have the correlation -1/2. Those of a series that wanders
    # have about 0.
    is_noise = rest[1:] @ rest[:-1] < -0.35 * (rest @ rest)
    return np.flatnonzero(is_jump & is_noise)
