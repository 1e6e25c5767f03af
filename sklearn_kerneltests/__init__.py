"""Kernel hypothesis tests that hold on time series, as scikit-learn estimators."""

from . import datasets, exceptions
from ._estimators import (
    AggregatedTest,
    DependenceGraph,
    HSICTest,
    JointIndependenceTest,
    LagHSICTest,
    LancasterTest,
    MMDTest,
    StreitbergTest,
    ThreeWayHSICTest,
    hsic,
    hsic_test,
    mmd,
    mmd_test,
)
from ._inputs import pool_samples
from ._nulls import NullSampler, Permutation, Rotation, Shift, WildBootstrap
from ._plots import (
    DependenceGraphDisplay,
    LagDisplay,
    NullDistributionDisplay,
    WitnessDisplay,
)
from ._selection import HSICSelector, hsic_scores
from ._statistics import Statistic

__version__ = "0.1.0"

__all__ = [
    "AggregatedTest",
    "DependenceGraph",
    "DependenceGraphDisplay",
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
    "Statistic",
    "StreitbergTest",
    "ThreeWayHSICTest",
    "WildBootstrap",
    "WitnessDisplay",
    "datasets",
    "exceptions",
    "hsic",
    "hsic_scores",
    "hsic_test",
    "mmd",
    "mmd_test",
    "pool_samples",
]

# A pickle names its classes by module. With the public name there, stored estimators
# keep opening however the private modules are rearranged.
for _name in __all__:
    if callable(globals()[_name]):
        globals()[_name].__module__ = __name__
del _name
