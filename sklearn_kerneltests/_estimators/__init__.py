"""The public tests: parameters, checks, warnings, and which statistic to build."""

from ._aggregated import AggregatedTest
from ._common import KernelEstimator, all_or_nothing, check_columns
from ._docs import documented
from ._functions import hsic, hsic_test, mmd, mmd_test
from ._graph import DependenceGraph
from ._hsic import HSICTest
from ._interactions import LancasterTest, StreitbergTest, ThreeWayHSICTest
from ._joint import JointIndependenceTest
from ._lag import LagHSICTest
from ._mmd import MMDTest
from ._screening import screen_columns

__all__ = [
    "AggregatedTest",
    "DependenceGraph",
    "HSICTest",
    "JointIndependenceTest",
    "KernelEstimator",
    "LagHSICTest",
    "LancasterTest",
    "MMDTest",
    "StreitbergTest",
    "ThreeWayHSICTest",
    "all_or_nothing",
    "check_columns",
    "documented",
    "hsic",
    "hsic_test",
    "mmd",
    "mmd_test",
    "screen_columns",
]
