"""What a fit may use of the machine: its workers, its BLAS threads and its memory.

Work is cut into batches, which go through joblib. The bits are the same for any workers
and backend: batches are cut from the problem alone, each runs on one BLAS thread, and
their results are combined in order. The budget for temporary arrays is scikit-learn's
``working_memory``, which every worker inherits.
"""

import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import timedelta
from functools import cache, partial
from itertools import islice
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs, parallel_config
from sklearn import config_context, get_config
from threadpoolctl import ThreadpoolController

from .validation import check_integer, setting

T = TypeVar("T")

_MIB = 2**20
# How often a run is resumed after losing a dask worker, before giving up.
_MOST_RESTARTS = 3


@dataclass(eq=False, repr=False)
class _Job:
    """A function with the data that all its batches share."""

    function: Callable[..., Any]
    shared: tuple
    working_memory: float
    #: Whether its results are not awaited any more, as after Ctrl-C.
    is_abandoned: bool = False

    def __sizeof__(self) -> int:
        # joblib's dask backend sends an argument to the cluster once, instead of
        # with every batch, if it reports more than a kilobyte.
        return _MIB


class _Settings(NamedTuple):
    n_jobs: int | None = 1
    verbose: int = 0
    #: The user's choice of threads or processes, to which our own hints give way.
    prefer: str | None = None
    #: Inside a batch, the job that it belongs to.
    job: _Job | None = None


_settings: ContextVar[_Settings] = ContextVar("settings")
# For each fit or batch that is running: the BLAS threads before the first of them.
_blas_users: list[list[int]] = []
_blas_lock = threading.Lock()


@contextmanager
def _using(settings: _Settings) -> Iterator[None]:
    """Hold these settings, and BLAS at one thread: a threaded product adds in another
    order, so its last bits would depend on the machine.

    That limit is the whole process's, and threads may enter and leave in any order. So
    the last one out restores what the first one in found.
    """
    with _blas_lock:
        counts = [library.get_num_threads() for library in _blas_libraries()]
        _blas_users.append(_blas_users[0] if _blas_users else counts)
        _set_blas_threads([1] * len(counts))
    try:
        with setting(_settings, settings), np.errstate(under="ignore"):
            yield
    finally:
        with _blas_lock:
            before = _blas_users.pop()
            _set_blas_threads([] if _blas_users else before)


@cache
def _blas_libraries() -> list[Any]:
    """Return threadpoolctl's controller of each BLAS library that is loaded."""
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _set_blas_threads(counts: list[int]) -> None:
    # In threadpoolctl 3.8, set_num_threads makes the calling thread the owner of
    # OpenBLAS and ignores every other thread. The thread that restores the limit here
    # is not always the one that set it, and the user's later calls must still work, so
    # this takes the setter underneath, which has no owner.
    for library, count in zip(_blas_libraries(), counts):
        getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


@contextmanager
def execution(n_jobs: Any = None, verbose: Any = 0) -> Iterator[None]:
    """Set the workers and the progress display for all batches inside. An allocation
    that fails there, although no estimate foresaw it, gets a remedy.
    """
    if not isinstance(n_jobs, Integral | None) or n_jobs is True or n_jobs == 0:
        raise ValueError(f"n_jobs must be None or a non-zero integer; got {n_jobs!r}.")
    if not isinstance(verbose, bool):
        check_integer(verbose, "verbose", 0)
    with parallel_config() as config:
        # joblib itself forgets this n_jobs when a hint makes it change its backend.
        if n_jobs is None and isinstance(config["n_jobs"], Integral):
            n_jobs = config["n_jobs"]
        prefer = "threads" if config["require"] == "sharedmem" else config["prefer"]
    n_jobs = 1 if effective_n_jobs(n_jobs) == 1 else n_jobs
    settings = _Settings(n_jobs, verbose, prefer if isinstance(prefer, str) else None)
    try:
        with _using(settings):
            yield
    except TooLargeError:
        raise
    except MemoryError as error:
        raise TooLargeError(
            f"The process ran out of memory ({error}). Use fewer rows or columns, or "
            "lower sklearn.set_config(working_memory=...)."
        ) from error


def map_batches(
    function: Callable[..., T],
    batches: Sequence[Any],
    *shared: Any,
    label: str,
    prefer: str = "threads",
) -> Iterator[T]:
    """Yield ``function(batch, *shared)`` for each batch, in order.

    Only the outermost call with several batches uses workers, and shows its progress
    under ``label``. ``prefer`` is joblib's hint, "threads" or "processes".
    """
    settings = _settings.get(_Settings())
    if settings.job is not None or len(batches) < 2:
        return (function(b, *shared) for b in _while_awaited(batches, settings.job))
    job = _Job(function, shared, get_config()["working_memory"])
    results: Iterator[T] = (_run(job, batch) for batch in batches)
    if settings.n_jobs != 1:
        pool = partial(Parallel, settings.n_jobs, prefer=settings.prefer or prefer)
        results = _distributed(job, batches, pool)
    return _with_progress(results, len(batches), label) if settings.verbose else results


def sum_batches(
    function: Callable[..., Any], batches: Sequence[Any], *shared: Any, label: str
) -> Any:
    """Return the sum of the results of ``map_batches``, added in the batches' order."""
    return sum(map_batches(function, batches, *shared, label=label))


def _run(job: _Job, batch: Any) -> Any:
    """Run one batch of a job, on one BLAS thread and within the job's memory budget."""
    with config_context(working_memory=job.working_memory), _using(_Settings(job=job)):
        return job.function(batch, *job.shared)


def _while_awaited(batches: Sequence[T], job: _Job | None) -> Iterator[T]:
    """Yield the batches, until the job that they are a part of is abandoned. Ctrl-C
    reaches the main thread only, so this is how worker threads stop.
    """
    for batch in batches:
        if job is not None and job.is_abandoned:
            raise CancelledError
        yield batch


def _distributed(job: _Job, batches: Sequence, pool: Callable) -> Iterator[Any]:
    """Yield the results from the workers of a ``pool``, which takes the options of
    joblib's ``Parallel``. If a dask worker dies with the only copy of the data, the run
    is cancelled, and resumes from the first result that it lacks.
    """
    with suppress(ValueError):  # Some backends can only return lists.
        pool(return_as="generator")
        pool = partial(pool, return_as="generator")
    done = 0
    try:
        for restarts_left in reversed(range(_MOST_RESTARTS + 1)):
            tasks = (delayed(_run)(job, batch) for batch in islice(batches, done, None))
            with suppress(CancelledError) if restarts_left else nullcontext():
                for result in pool()(tasks):
                    done += 1
                    yield result
                return
    finally:
        job.is_abandoned = True


def _with_progress(items: Iterable[T], total: int, label: str) -> Iterator[T]:
    """Yield ``items``, showing on stderr, for each whole percent, the count and the
    time remaining. It needs only carriage returns, so it also works in notebooks.
    """
    start = time.monotonic()
    print(f"{label}: 0/{total}", end="", file=sys.stderr, flush=True)
    for done, item in enumerate(items, 1):
        if 100 * done // total > 100 * (done - 1) // total:
            seconds = round((time.monotonic() - start) * (total / done - 1))
            left = timedelta(seconds=seconds)
            line = f"\r{label}: {done}/{total} ({done / total:.0%}), {left} remaining "
            print(line, end="\n" * (done == total), file=sys.stderr, flush=True)
        yield item


class TooLargeError(MemoryError, ValueError):
    """Work refused before it starts, because it would not fit in memory."""


def memory_budget() -> float:
    """Return the bytes that temporary arrays may take."""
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


def require_installed_memory(n_bytes: float, work: str, remedy: str) -> None:
    """Refuse ``work`` if it needs more memory than the machine or the container has.
    This is for arrays that grow only as the data do, and so are outside the budget.
    Running out of memory kills the process, so an estimate is enough to refuse.
    """
    available = _container_limit()
    with suppress(AttributeError, ValueError):  # Windows raises MemoryError by itself.
        installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        available = min(available, installed)
    if n_bytes > available:
        raise TooLargeError(
            f"{work} needs about {_size(n_bytes)} of memory, and this process can have "
            f"{_size(available)}. {remedy}."
        )


@cache
def _container_limit() -> float:
    """Return the limit of a Linux control group, beyond which the process is killed."""
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):  # No such file, or it says "max".
            return int(Path("/sys/fs/cgroup", name).read_text())
    return math.inf


def _size(n_bytes: float) -> str:
    mib = n_bytes / _MIB
    return f"{mib:,.0f} MiB" if mib < 1024 else f"{mib / 1024:,.1f} GiB"
