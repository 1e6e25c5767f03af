"""Kernel hypothesis tests that hold on time series, as scikit-learn estimators."""

import sys as _sys
from typing import Any as _Any

from . import causal, datasets, exceptions
from ._changes.estimator import ChangePointTest
from ._data.table import pool_samples
from ._drift.detector import DriftDetector
from ._drift.monitor import DriftMonitor
from ._drift.results import DriftAlarm, DriftResult, DriftScan
from ._estimators.aggregated import AggregatedTest
from ._estimators.base import KernelTestResult as _KernelTestResult
from ._estimators.graph import DependenceGraph
from ._estimators.independence import (
    ConditionalHSICTest,
    GrangerTest,
    HSICTest,
    conditional_hsic_test,
    granger_test,
    hsic,
    hsic_test,
)
from ._estimators.innovations import Prewhitener, innovations
from ._estimators.interactions import (
    JointIndependenceTest,
    LancasterTest,
    StreitbergTest,
    ThreeWayHSICTest,
)
from ._estimators.lags import (
    CrossSpectrumTest,
    LagHSICTest,
    SerialIndependenceTest,
    serial_independence_test,
)
from ._estimators.two_sample import MMDTest, mmd, mmd_test
from ._nulls.rotation import Rotation
from ._nulls.samplers import NullSampler, Permutation, Shift, SignFlips, WildBootstrap
from ._plots.links import DependenceGraphDisplay, ScreeningDisplay, ShapeDisplay
from ._plots.over_time import ChangePointDisplay, DriftDisplay
from ._plots.thresholds import LagDisplay, NullDistributionDisplay, SpectrumDisplay
from ._plots.witness import WitnessDisplay
from ._report.summary import Summary
from ._selection.lasso import HSICLasso
from ._selection.selector import HSICSelector, hsic_scores
from ._statistics.base import Statistic
from ._stored.names import keep_stored_names as _keep_stored_names

__version__ = "0.4.0"

__all__ = [
    "AggregatedTest",
    "ChangePointDisplay",
    "ChangePointTest",
    "ConditionalHSICTest",
    "CrossSpectrumTest",
    "DependenceGraph",
    "DependenceGraphDisplay",
    "DriftAlarm",
    "DriftDetector",
    "DriftDisplay",
    "DriftMonitor",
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
    "Prewhitener",
    "Rotation",
    "ScreeningDisplay",
    "SerialIndependenceTest",
    "ShapeDisplay",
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
    "innovations",
    "mmd",
    "mmd_test",
    "pool_samples",
    "serial_independence_test",
]


def _new(name: str) -> _Any:
    """A blank instance of a public class. Pickles call this, so it must stay."""
    return object.__new__(globals()[name])


def _new_result(statistic: float, pvalue: float) -> _KernelTestResult:
    """The result of a function. Pickles call this, so it must stay."""
    return _KernelTestResult(statistic, pvalue)


_keep_stored_names(_sys.modules[__name__])
