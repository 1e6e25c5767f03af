"""What the checks look at, with the measurements that several of them share."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar

import numpy as np

from .._kernels import BoundKernel, Kernel, KernelChoice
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
    choice, variable = case.plan.kernels[i].choice, case.variables[i]
    if choice.name == "delta":
        variable = replace(variable, is_label=np.ones_like(variable.is_label))
    if choice.name != "precomputed":
        choice = KernelChoice()
    return BoundKernel(choice, variable).build(centred=True)


def listed(names: Iterable[str]) -> str:
    """The first few distinct names, joined for a message."""
    distinct = list(dict.fromkeys(names))
    rest = " and others" if len(distinct) > _NAMES_SHOWN else ""
    return " and ".join(distinct[:_NAMES_SHOWN]) + rest
