"""Kernel hypothesis tests that hold on time series, as scikit-learn estimators."""

import copyreg as _copyreg
from typing import Any as _Any

from . import causal, datasets, exceptions
from ._drift import DriftDetector, DriftResult, DriftScan
from ._estimators import (
    AggregatedTest,
    ConditionalHSICTest,
    CrossSpectrumTest,
    DependenceGraph,
    GrangerTest,
    HSICTest,
    JointIndependenceTest,
    LagHSICTest,
    LancasterTest,
    MMDTest,
    StreitbergTest,
    ThreeWayHSICTest,
    conditional_hsic_test,
    granger_test,
    hsic,
    hsic_test,
    mmd,
    mmd_test,
)
from ._estimators import KernelTestResult as _KernelTestResult
from ._inputs import pool_samples
from ._nulls import NullSampler, Permutation, Rotation, Shift, SignFlips, WildBootstrap
from ._plots import (
    DependenceGraphDisplay,
    DriftDisplay,
    LagDisplay,
    NullDistributionDisplay,
    SpectrumDisplay,
    WitnessDisplay,
)
from ._selection import HSICLasso, HSICSelector, hsic_scores
from ._statistics import Statistic
from ._summaries import Summary

__version__ = "0.2.0"

__all__ = [
    "AggregatedTest",
    "ConditionalHSICTest",
    "CrossSpectrumTest",
    "DependenceGraph",
    "DependenceGraphDisplay",
    "DriftDetector",
    "DriftDisplay",
    "DriftResult",
    "DriftScan",
    "GrangerTest",
    "HSICLasso",
    "HSICSelector",
    "HSICTest",
    "JointIndependenceTest",
    "LagDisplay",
    "LagHSICTest",
    "LancasterTest",
    "MMDTest",
    "NullDistributionDisplay",
    "NullSampler",
    "Permutation",
    "Rotation",
    "Shift",
    "SignFlips",
    "SpectrumDisplay",
    "Statistic",
    "StreitbergTest",
    "Summary",
    "ThreeWayHSICTest",
    "WildBootstrap",
    "WitnessDisplay",
    "causal",
    "conditional_hsic_test",
    "datasets",
    "exceptions",
    "granger_test",
    "hsic",
    "hsic_scores",
    "hsic_test",
    "mmd",
    "mmd_test",
    "pool_samples",
]

# A pickle names a class or a function by its module, and the private modules may move.
# So functions take this module's name. Classes keep their own, which inspect needs to
# find their source, and their instances are pickled by way of _new.


def _new(name: str) -> _Any:
    """A blank instance of a public class. Pickles call this, so it must stay."""
    return object.__new__(globals()[name])


def _reduce(instance: _Any) -> tuple:
    get_state = getattr(instance, "__getstate__", lambda: vars(instance))
    return _new, (type(instance).__name__,), get_state()


def _new_result(statistic: float, pvalue: float) -> _KernelTestResult:
    """The result of a function. Pickles call this, so it must stay."""
    return _KernelTestResult(statistic, pvalue)


def _pickle_by_public_names() -> None:
    _copyreg.pickle(_KernelTestResult, lambda result: (_new_result, tuple(result)))
    for name in __all__:
        item = globals()[name]
        if isinstance(item, type):
            _copyreg.pickle(item, _reduce)
        elif callable(item):
            item.__module__ = __name__


_pickle_by_public_names()
