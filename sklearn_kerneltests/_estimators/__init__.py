"""The public tests. Each states its hypotheses and stores its results."""

from ._aggregated import AggregatedTest
from ._common import (
    KernelEstimator,
    all_or_nothing,
    check_columns,
    kernel_choice,
    reading_of,
    target_choice,
    with_later_results,
)
from ._conditional import ConditionalHSICTest, conditional_hsic_test
from ._cross_spectrum import CrossSpectrumTest
from ._docs import documented
from ._functions import KernelTestResult, hsic, hsic_test, mmd, mmd_test
from ._granger import GrangerTest, granger_test
from ._graph import DependenceGraph
from ._hsic import HSICTest
from ._interactions import LancasterTest, StreitbergTest, ThreeWayHSICTest
from ._joint import JointIndependenceTest
from ._lag import LagHSICTest
from ._mmd import MMDTest

__all__ = [
    "AggregatedTest",
    "ConditionalHSICTest",
    "CrossSpectrumTest",
    "DependenceGraph",
    "GrangerTest",
    "HSICTest",
    "JointIndependenceTest",
    "KernelEstimator",
    "KernelTestResult",
    "LagHSICTest",
    "LancasterTest",
    "MMDTest",
    "StreitbergTest",
    "ThreeWayHSICTest",
    "all_or_nothing",
    "check_columns",
    "conditional_hsic_test",
    "documented",
    "granger_test",
    "hsic",
    "hsic_test",
    "kernel_choice",
    "mmd",
    "mmd_test",
    "reading_of",
    "target_choice",
    "with_later_results",
]
