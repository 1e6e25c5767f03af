"""A progress line that needs only carriage returns, so it also works in notebooks."""

import sys
import time
from collections.abc import Iterable, Iterator
from datetime import timedelta
from typing import TypeVar

T = TypeVar("T")

# Often enough to look alive, and seldom enough not to flood a notebook.
_SECONDS_BETWEEN_UPDATES = 0.2


def _clock(seconds: float) -> timedelta:
    return timedelta(seconds=round(seconds))


def with_progress(items: Iterable[T], total: int, label: str) -> Iterator[T]:
    """Yield ``items``, showing the count and the time remaining on stderr."""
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
