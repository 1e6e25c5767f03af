"""What the checks look at, with the measurements that several of them share."""

from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, TypeVar

from .._kernels import Kernel
from .._runtime import Array
from .._statistics import cosine_power
from .._steps import Decision, Plan

T = TypeVar("T")

_NAMES_SHOWN = 5


class Case:
    """A finished test."""

    def __init__(self, plan: Plan, decision: Decision) -> None:
        self.plan, self.decision = plan, decision
        self.variables, self.layout = plan.variables, plan.layout
        #: The sampler of each set of variables that is tested together.
        self.families = {
            hypothesis.members: sampler
            for hypothesis, sampler in zip(plan.question.hypotheses, plan.nulls)
        }
        self.measurements: dict[tuple, Any] = {}

    @property
    def rejects(self) -> bool:
        alpha = self.plan.alpha
        return alpha is not None and self.decision.pvalue.value <= alpha

    def segments(self, i: int) -> list[slice]:
        """The rows of each separate series in variable i, which may have gaps."""
        if self.layout.sizes:
            return self.layout.segments
        return [slice(0, len(self.variables[i]))]

    def names(self, members: Iterable[int]) -> str:
        return listed(self.variables[i].name for i in members)


def measured_once(measure: Callable[..., T]) -> Callable[..., T]:
    """Remember ``measure(case, *arguments)``: a graph asks it for every pair."""

    @wraps(measure)
    def remembered(case: Case, *arguments: Any) -> T:
        key = (measure, *arguments)
        if key not in case.measurements:
            case.measurements[key] = measure(case, *arguments)
        return case.measurements[key]

    return remembered


@measured_once
def default_kernel(case: Case, i: int) -> Kernel:
    """Variable i under the default kernel, for which the checks' thresholds are set."""
    return case.plan.kernels[i].build_default()


@measured_once
def power_in_time(case: Case, i: int, segment: int) -> Array:
    """The share of a series' variation in each cosine."""
    return cosine_power(default_kernel(case, i), case.segments(i)[segment])


def listed(names: Iterable[str]) -> str:
    """The first few distinct names, joined for a message."""
    distinct = list(dict.fromkeys(names))
    rest = " and others" if len(distinct) > _NAMES_SHOWN else ""
    return " and ".join(distinct[:_NAMES_SHOWN]) + rest
