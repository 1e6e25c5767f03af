"""The public tests. Each states its hypotheses and stores its results."""

from ._aggregated import AggregatedTest
from ._common import (
    KernelEstimator,
    all_or_nothing,
    check_columns,
    kernel_choice,
    reading_of,
    target_choice,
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
from ._summarising import (
    HSIC_EFFECT,
    column_names,
    count_nulls,
    known_record,
    listed_nulls,
    own_labels,
)

__all__ = [
    "HSIC_EFFECT",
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
    "column_names",
    "conditional_hsic_test",
    "count_nulls",
    "documented",
    "granger_test",
    "hsic",
    "hsic_test",
    "kernel_choice",
    "known_record",
    "listed_nulls",
    "mmd",
    "mmd_test",
    "own_labels",
    "reading_of",
    "target_choice",
]
