"""The memory budget: scikit-learn's ``working_memory``."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from pathlib import Path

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
        raise TooLargeError(
            f"{work} needs up to {_size(n_bytes)} of memory, more than working_memory "
            f"allows ({_size(memory_budget())}). {remedy}, or raise the limit with "
            f"sklearn.set_config(working_memory={math.ceil(n_bytes / _MIB)})."
        )


def require_installed_memory(
    n_bytes: float, work: str, remedy: str, *, is_least: bool = False
) -> None:
    """The same for what grows only as the data do, and so is outside the budget.

    Running out of memory kills the process, so an estimate is enough to refuse. Running
    out of address space only raises an error, so there ``n_bytes`` counts only if it
    ``is_least``: a bound that the work cannot stay under.
    """
    available = min(_physical_memory(), _container_limit())
    if is_least:
        available = min(available, _address_space_left())
    if n_bytes > available:
        raise TooLargeError(
            f"{work} needs {'at least' if is_least else 'about'} {_size(n_bytes)} of "
            f"memory, and this process can have {_size(available)}. {remedy}."
        )


@contextmanager
def memory_errors_explained() -> Iterator[None]:
    """Add a remedy to an allocation that fails although no estimate foresaw it."""
    try:
        yield
    except TooLargeError:
        raise
    except MemoryError as error:
        raise TooLargeError(
            f"The process ran out of memory ({error}). Use fewer rows or columns, or "
            "lower sklearn.set_config(working_memory=...)."
        ) from error


def _physical_memory() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):  # Windows raises MemoryError by itself.
        return math.inf


@cache
def _container_limit() -> float:
    """The limit of a Linux control group, beyond which the process is killed."""
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):  # No such file, or it says "max".
            return int(Path("/sys/fs/cgroup", name).read_text())
    return math.inf


def _address_space_left() -> float:
    """What ``ulimit -v`` still allows, as batch schedulers set it."""
    if sys.platform != "linux":
        return math.inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return math.inf
    pages_used = int(Path("/proc/self/statm").read_text().split()[0])
    return max(limit - pages_used * resource.getpagesize(), 0)


def _size(n_bytes: float) -> str:
    mib = n_bytes / _MIB
    return f"{mib:,.0f} MiB" if mib < 1024 else f"{mib / 1024:,.1f} GiB"
