"""Finds rows that were arranged by design, about which shifts say nothing."""

import numpy as np

from .._kernels import Variable, is_class_like
from .._runtime import Array

_HEAD = 32


def arrangement(variable: Variable) -> str | None:
    """ "sorted", "periodic" or None."""
    values, is_label = variable.values[:, variable.varies], variable.is_label
    if not values.size:
        return None
    if _is_monotone(values) or _in_runs(variable):
        return "sorted"
    # Computed waves repeat only up to rounding.
    tolerance = 1e-9 * (values.max(axis=0) / 2 - values.min(axis=0) / 2)
    sizes = np.abs(values[:_HEAD]).max(axis=0)
    tolerance = np.minimum(tolerance, 1e-9 * sizes) * ~is_label[variable.varies]
    return "periodic" if _is_periodic(values / 2, tolerance / 2) else None


def maybe_arranged(values: Array) -> Array:
    """For many columns at once, False where ``arrangement`` is sure to be None."""
    head, half = values[:_HEAD], values[: len(values) // 2 + 1] / 2
    monotone = (head[1:] >= head[:-1]).all(axis=0) | (head[1:] <= head[:-1]).all(axis=0)
    returns = np.abs(half[1:] - half[0]) <= 1e-9 * np.abs(head).max(axis=0)
    return monotone | returns.any(axis=0) | (values[1:] == values[:-1]).any(axis=0)


def _is_monotone(values: Array) -> bool:
    for rows in (values[:_HEAD], values):
        rises, falls = rows[1:] > rows[:-1], rows[1:] < rows[:-1]
        if (rises.any(axis=0) & falls.any(axis=0)).any():
            return False
    return True


def run_starts(values: Array) -> Array:
    """Where each run of equal rows starts."""
    return np.flatnonzero(np.append(True, (values[1:] != values[:-1]).any(axis=1)))


def _in_runs(variable: Variable) -> bool:
    """Whether each class is one run. Only classes count: a Metropolis chain also
    never returns to a value.
    """
    starts = run_starts(variable.values)
    if 2 * len(starts) > len(variable):
        return False
    firsts = variable.values[starts]
    if len(np.unique(firsts[:_HEAD], axis=0)) < len(firsts[:_HEAD]):
        return False
    numeric = variable.values[:, variable.varies & ~variable.is_label]
    distinct = len(np.unique(firsts, axis=0)) == len(starts)
    return distinct and all(map(is_class_like, numeric.T))


def _is_periodic(values: Array, tolerance: Array) -> bool:
    n = len(values)

    def equal(a: Array, b: Array) -> Array:
        return np.asarray((np.abs(a - b) <= tolerance).all(axis=-1))

    periods = 1 + np.flatnonzero(equal(values[1 : n // 2 + 1], values[0]))
    while len(periods):
        period, periods = periods[0], periods[1:]
        same = equal(values[:-period], values[period:])
        if same.all():
            # Two or three rare events are evenly spaced by chance.
            rare = len(run_starts(values)) < 8 and _commonest_share(values) > 0.9
            return period > 1 and not rare
        row = int(same.argmin())  # This row refutes most other periods too.
        for witness in (row, row + period):
            for partners in (witness + periods, witness - periods):
                inside = (partners >= 0) & (partners < n)
                refuted = inside & ~equal(values[partners % n], values[witness])
                if refuted.any():
                    periods = periods[~refuted]
                    break
    return False


def _commonest_share(values: Array) -> float:
    return float(np.unique(values, axis=0, return_counts=True)[1].max() / len(values))
