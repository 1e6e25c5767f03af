"""Estimators that still open after a later release has given them new parameters."""

import inspect
from functools import lru_cache
from typing import Any

from sklearn.base import BaseEstimator


class StoredEstimator(BaseEstimator):
    """On unpickling, a parameter that the pickle lacks gets its default.

    So the default of a new parameter must be the behaviour from before it existed.
    """

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({**_defaults(type(self).__init__), **state})


@lru_cache(maxsize=64)
def _defaults(constructor: Any) -> dict[str, Any]:
    parameters = inspect.signature(constructor).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}
