"""The names under which objects are stored, so that the private modules can move.

A pickle names each class and function by its module. So public objects are pickled by
their public names. Other names have been stored all the same: by skops, which names a
class's own module, and by the causal adapters. Those are listed here, and stay
importable for good.
"""

import copyreg
import sys
from collections.abc import Iterable
from types import ModuleType
from typing import Any

from .._estimators.base import KernelTestResult
from ..causal import (
    DowhyTest,
    PgmpyTest,
    RegisteredName,
    Search,
    TigramiteTest,
    blank_causal_learn_test,
)

# The modules that held the public classes in versions 0.2.0 and 0.3.0, by folder.
_OLD_MODULES = {
    "_drift": "_detector _results detector results",
    "_estimators": "_aggregated _conditional _cross_spectrum _functions _granger "
    "_graph _hsic _interactions _joint _lag _mmd aggregated base change_points "
    "conditional cross_spectrum graph independence interactions lags serial two_sample",
    "_nulls": "_base _flips _permutation _rotation _shift _wild permutation rotation "
    "sampler shift sign_flips wild_bootstrap",
    "_plots": "_drift _graph _lag _null _spectrum _witness change_points drift graph "
    "lags null_distribution screening spectrum witness",
    "_report": "summary",
    "_selection": "_lasso _selector lasso selector",
    "_statistics": "_base base",
    "_summaries": "_summary",
}
# The adapters are stored under the names that they had then.
_ADAPTERS: dict[str, Any] = {
    "_search.Search": Search,
    "causal._ForDowhy": DowhyTest,
    "causal._ForPgmpy": PgmpyTest,
    "causal._ForTigramite": TigramiteTest,
    "causal._Registered": RegisteredName,
    "causal._new_for_causal_learn": blank_causal_learn_test,
}


def keep_stored_names(package: ModuleType) -> None:
    """Make every name that a pickle may hold importable. It is called once, when the
    package has all of its public names.
    """
    public = {name: getattr(package, name) for name in package.__all__}
    _pickle_by_public_names(package, public.values())
    for folder, modules in _OLD_MODULES.items():
        _module(f"{package.__name__}.{folder}")
        for name in modules.split():
            module = _module(f"{package.__name__}.{folder}.{name}")
            for item in KernelTestResult, *public.values():
                vars(module).setdefault(item.__name__, item)
    for name, item in _ADAPTERS.items():
        item.__module__, item.__qualname__ = f"{package.__name__}.{name}".rsplit(".", 1)
        setattr(_module(item.__module__), item.__qualname__, item)


def _pickle_by_public_names(package: ModuleType, public: Iterable[Any]) -> None:
    """Make the public objects pickle by their public names.

    Functions take the package's name. Classes keep their own module's, which inspect
    needs to find their source, and their instances are pickled by way of ``_new``.
    """
    new, new_result = vars(package)["_new"], vars(package)["_new_result"]

    def reduce(instance: Any) -> tuple:
        get_state = getattr(instance, "__getstate__", lambda: vars(instance))
        return new, (type(instance).__name__,), get_state()

    copyreg.pickle(KernelTestResult, lambda result: (new_result, tuple(result)))
    for item in public:
        if isinstance(item, type):
            copyreg.pickle(item, reduce)
        elif callable(item):
            item.__module__ = package.__name__


def _module(name: str) -> ModuleType:
    """Return the module of that name, which is made empty if there is none."""
    return sys.modules.setdefault(name, ModuleType(name))
