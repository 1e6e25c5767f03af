"""The memory budget: scikit-learn's ``working_memory``."""

import math
from contextlib import AbstractContextManager

from sklearn import config_context, get_config

_MIB = 2**20


class TooLargeError(MemoryError, ValueError):
    """Work refused before it starts, because it would not fit in memory."""


def memory_budget() -> float:
    """Bytes that temporary arrays may take."""
    return get_config()["working_memory"] * _MIB


def share_memory(n_parts: float) -> AbstractContextManager[None]:
    """Cut the budget, for work that holds several things of one size at once."""
    return config_context(working_memory=memory_budget() / _MIB / max(n_parts, 1))


def require_memory(n_bytes: float, work: str, remedy: str) -> None:
    """Refuse ``work`` if it needs more than the budget."""
    if n_bytes > memory_budget():
        size = f"{n_bytes / _MIB:,.0f} MiB"
        if n_bytes >= 1024 * _MIB:
            size = f"{n_bytes / _MIB / 1024:,.1f} GiB"
        raise TooLargeError(
            f"{work} needs up to {size} of memory, more than working_memory allows "
            f"({memory_budget() / _MIB:,.0f} MiB). {remedy}, or raise the limit with "
            f"sklearn.set_config(working_memory={math.ceil(n_bytes / _MIB)})."
        )
