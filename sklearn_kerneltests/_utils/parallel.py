"""Batches of work through joblib, with a progress line.

The bits are the same for any workers and backend: batches are cut from the problem
alone, each runs on one BLAS thread, and their results are combined in order.
"""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import timedelta
from itertools import islice
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs, parallel_config
from sklearn import config_context, get_config

from .blas_threads import OneBlasThread
from .memory_limits import memory_errors_explained
from .validation import check_integer

T = TypeVar("T")

# How often a run is resumed after losing a dask worker, before giving up.
_MAX_ATTEMPTS = 4


class _Job:
    """A function with the data that all its batches share."""

    def __init__(self, function: Callable[..., Any], shared: tuple) -> None:
        self.function, self.shared = function, shared
        self.working_memory = get_config()["working_memory"]
        self.abandoned = False

    def __sizeof__(self) -> int:
        # joblib's dask backend sends an argument to the cluster once, instead of
        # with every batch, if it reports more than a kilobyte.
        return 2**20


@dataclass(frozen=True)
class _Settings:
    n_jobs: int | None = 1
    verbose: int = 0
    job: _Job | None = None
    #: The user's choice of threads or processes, to which our own hints give way.
    prefer: str | None = None


_one_blas_thread = OneBlasThread()
_settings: ContextVar[_Settings | None] = ContextVar("settings", default=None)


@contextmanager
def _using(settings: _Settings) -> Iterator[None]:
    token = _settings.set(settings)
    try:
        with _one_blas_thread, np.errstate(under="ignore"):
            yield
    finally:
        _settings.reset(token)


@contextmanager
def execution(n_jobs: Any = None, verbose: Any = 0) -> Iterator[None]:
    """Set the workers and the progress display for all batches inside."""
    if n_jobs is not None:
        message = f"n_jobs must be None or a non-zero integer; got {n_jobs!r}."
        if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral):
            raise TypeError(message)
        if n_jobs == 0:
            raise ValueError(message)
    if not isinstance(verbose, bool):
        check_integer(verbose, "verbose", 0)
    start = time.monotonic()
    with _using(_configured(n_jobs, verbose)), memory_errors_explained():
        yield
    if verbose:
        show_finished(time.monotonic() - start)


def _configured(n_jobs: int | None, verbose: int) -> _Settings:
    """The settings, with the gaps filled from the user's ``parallel_config``."""
    with parallel_config() as config:
        # joblib itself forgets this n_jobs when a hint makes it change its backend.
        if n_jobs is None and isinstance(config["n_jobs"], Integral):
            n_jobs = int(config["n_jobs"])
        prefer = "threads" if config["require"] == "sharedmem" else config["prefer"]
    if effective_n_jobs(n_jobs) == 1:
        n_jobs = 1
    return _Settings(
        n_jobs, verbose, prefer=prefer if isinstance(prefer, str) else None
    )


def map_batches(
    function: Callable[..., T],
    batches: Sequence[Any],
    *shared: Any,
    label: str,
    prefer: str = "threads",
) -> Iterator[T]:
    """Yield ``function(batch, *shared)`` for each batch, in order.

    Only the outermost call with several batches uses workers and shows progress.
    """
    settings = _settings.get() or _Settings()
    if settings.job is not None:
        return _nested(function, batches, shared, settings.job)
    job = _Job(function, shared)
    if len(batches) == 1:
        return iter([function(batches[0], *shared)])
    results: Iterator[T]
    if settings.n_jobs == 1:
        results = (_run(job, batch) for batch in batches)
    else:
        results = _distributed(job, batches, settings.n_jobs, settings.prefer or prefer)
    if settings.verbose and batches:
        return with_progress(results, len(batches), label)
    return results


def sum_batches(
    function: Callable[..., Any], batches: Sequence[Any], *shared: Any, label: str
) -> Any:
    return sum(map_batches(function, batches, *shared, label=label))


def _run(job: _Job, batch: Any) -> Any:
    with config_context(working_memory=job.working_memory), _using(_Settings(job=job)):
        return job.function(batch, *job.shared)


def _nested(
    function: Callable[..., T], batches: Sequence[Any], shared: tuple, job: _Job
) -> Iterator[T]:
    for batch in batches:
        # Ctrl-C reaches the main thread only; this is how worker threads stop.
        if job.abandoned:
            raise CancelledError
        yield function(batch, *shared)


def _distributed(
    job: _Job, batches: Sequence[Any], n_jobs: int | None, prefer: str
) -> Iterator[Any]:
    done = 0
    try:
        for attempt in range(1, _MAX_ATTEMPTS + 1):
            try:
                tasks = (
                    delayed(_run)(job, batch) for batch in islice(batches, done, None)
                )
                for result in _pool(n_jobs, prefer)(tasks):
                    done += 1
                    yield result
                return
            except CancelledError:
                # A dask worker died with the only copy of the data: send it again.
                if attempt == _MAX_ATTEMPTS:
                    raise
    finally:
        job.abandoned = True


def _pool(n_jobs: int | None, prefer: str) -> Parallel:
    try:
        return Parallel(n_jobs, prefer=prefer, return_as="generator")
    except ValueError:  # A backend that can only return lists.
        return Parallel(n_jobs, prefer=prefer)


# Often enough to look alive, and seldom enough not to flood a notebook.
_SECONDS_BETWEEN_UPDATES = 0.2


def _clock(seconds: float) -> timedelta:
    return timedelta(seconds=round(seconds))


def with_progress(items: Iterable[T], total: int, label: str) -> Iterator[T]:
    """Yield ``items``, showing the count and the time remaining on stderr. It needs
    only carriage returns, so it also works in notebooks.
    """
    start = shown = time.monotonic()
    _show(f"{label}: 0/{total}")
    try:
        for done, item in enumerate(items, 1):
            now = time.monotonic()
            if done == total or now - shown > _SECONDS_BETWEEN_UPDATES:
                shown, elapsed = now, now - start
                _show(
                    f"{label}: {done}/{total} ({done / total:.0%}), "
                    f"{_clock(elapsed)} elapsed, "
                    f"{_clock(elapsed * (total - done) / done)} remaining"
                )
            yield item
    finally:
        print(file=sys.stderr, flush=True)


def show_finished(seconds: float) -> None:
    print(f"finished: {seconds:.2f} s elapsed, none remaining", file=sys.stderr)


def _show(line: str) -> None:
    print(f"\r{line:<72}", end="", file=sys.stderr, flush=True)
