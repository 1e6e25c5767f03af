"""Holds BLAS at one thread during a fit, and leaves it as it was found.

A threaded matrix product adds in another order, so its last bits would depend on the
machine and on ``n_jobs``."""

import threading
from typing import Any

from threadpoolctl import ThreadpoolController

Limits = list[tuple[Any, int]]


class OneBlasThread:
    """A context that any number of threads may enter, and leave in any order.

    Most libraries have one limit for the whole process: the first thread in sets it and
    the last one out restores it. Where the limit is per thread, each sees to its own.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._libraries: list[Any] | None = None
        self._process_limits: Limits = []
        #: For each thread inside, the limits that each of its entries replaced.
        self._thread_limits: dict[int, list[Limits]] = {}

    def __enter__(self) -> None:
        with self._lock:
            if self._libraries is None:  # Finding them takes milliseconds.
                found = ThreadpoolController().select(user_api="blas")
                self._libraries = found.lib_controllers
            if not self._thread_limits:
                self._process_limits = self._limit(per_thread=False)
            entries = self._thread_limits.setdefault(threading.get_ident(), [])
            entries.append([] if entries else self._limit(per_thread=True))

    def __exit__(self, *error: object) -> None:
        with self._lock:
            entries = self._thread_limits[threading.get_ident()]
            _restore(entries.pop())
            if not entries:
                del self._thread_limits[threading.get_ident()]
            if not self._thread_limits:
                _restore(self._process_limits)

    def _limit(self, *, per_thread: bool) -> Limits:
        """Set the libraries of one kind to one thread, and return what they had."""
        previous = [
            (library, library.get_num_threads())
            for library in self._libraries or []
            if _is_per_thread(library) == per_thread
        ]
        for library, _ in previous:
            _set_threads(library, 1)
        return previous


def _is_per_thread(library: Any) -> bool:
    if library.internal_api == "openblas":
        return library.threading_layer == "openmp"
    return "MKL_Set_Num_Threads_Local" in getattr(library, "check_symbols", ())


def _set_threads(library: Any, count: int) -> None:
    # In threadpoolctl 3.8, set_num_threads makes the calling thread the owner of
    # OpenBLAS and ignores every other thread. The thread that restores the limit here
    # is not always the one that set it, and the user's later calls must still work, so
    # this takes the setter underneath, which has no owner.
    getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


def _restore(limits: Limits) -> None:
    for library, count in limits:
        _set_threads(library, count)
