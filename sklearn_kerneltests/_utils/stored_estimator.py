"""The base of every estimator and sampler: how an old pickle is restored."""

import inspect
from functools import lru_cache
from typing import Any, ClassVar

from sklearn.base import BaseEstimator


class StoredEstimator(BaseEstimator):
    """On unpickling, a parameter that the pickle lacks gets its default."""

    #: Results that an earlier release did not compute, beside those of the base
    #: classes. In its fitted pickles they become None.
    _later_results: ClassVar[list[str]] = []

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "n_features_in_" in state:
            for base in type(self).__mro__:
                state = {**dict.fromkeys(vars(base).get("_later_results", ())), **state}
        super().__setstate__({**_defaults(type(self).__init__), **state})


@lru_cache(maxsize=64)
def _defaults(constructor: Any) -> dict[str, Any]:
    parameters = inspect.signature(constructor).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}
