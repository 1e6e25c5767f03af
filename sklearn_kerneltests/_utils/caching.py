"""Values that are computed on first use, and kept as long as their owner lives."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Generic, TypeVar
from weakref import WeakKeyDictionary

T = TypeVar("T")


class lazy(Generic[T]):
    """``functools.cached_property`` without its lock.

    Before Python 3.12 that lock is shared by all instances of a class, so a
    property that waits for worker threads can deadlock.
    """

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        value = instance.__dict__[self._compute.__name__] = self._compute(instance)
        return value


def memoised(function: Callable[..., T]) -> Callable[..., T]:
    """Keep each ``function(owner, *arguments)`` for as long as ``owner`` lives.

    It is ``lazy`` for a function, so that a higher layer can keep what it computes from
    an object without writing into it. The result must not refer to its owner.
    """
    kept: WeakKeyDictionary[Any, dict[tuple, T]] = WeakKeyDictionary()

    @wraps(function)
    def remembering(owner: Any, *arguments: Any) -> T:
        results = kept.setdefault(owner, {})
        if arguments not in results:
            results[arguments] = function(owner, *arguments)
        return results[arguments]

    return remembering
