"""The base of the tests that take their variables from the columns of X."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils import Tags

from .._inputs import Data, read_variables
from .._kernels import KernelChoice
from .._path import Outcome
from ._base import KernelTest
from ._common import reading_of, target_choice

_PER_VARIABLE = {
    "kernel": "kernel",
    "bandwidth": "bandwidth",
    "bandwidth_scale": "scale",
    "kernel_params": "params",
}


class MultiVariableTest(KernelTest):
    """y, if given, is one more variable, the last."""

    def read_data(self, X: Any, y: Any, groups: Any = None) -> Data:
        """X's columns and y as variables. For the package's own meta-estimators.

        :meta private:
        """
        reading = reading_of(self, groups, keeps_gaps=self._keeps_gaps)
        return read_variables(X, y, self.variables, reading)

    def _kernels(self, data: Data) -> list[KernelChoice]:
        total = len(data.variables)
        own = total - data.has_y
        settings: list[dict[str, Any]] = [{} for _ in range(total)]
        for name, field in _PER_VARIABLE.items():
            values = getattr(self, name)
            if not isinstance(values, list | tuple | np.ndarray):
                values = [values] * own
            elif len(values) not in (own, total):
                raise ValueError(
                    f"{name} has {len(values)} entries for {own} variables in X. Pass "
                    "one value, or one for each variable."
                )
            elif name == "bandwidth":  # None is what bandwidth_ has for labels.
                values = ["median" if value is None else value for value in values]
            for setting, value in zip(settings, values):
                setting[field] = value
        choices = [
            KernelChoice(**setting, n_components=self.n_components)
            for setting in settings[:own]
        ]
        if data.has_y:
            choice = replace(target_choice(self), **settings[-1])
            finds_classes = choice.finds_classes and choice.name in ("auto", "delta")
            choices.append(replace(choice, finds_classes=finds_classes))
        return choices

    def _store(self, outcome: Outcome) -> None:
        super()._store(outcome)
        self.bandwidth_ = outcome.plan.bandwidths[0][
            : -1 if outcome.data.has_y else None
        ]
        self.variable_names_ = outcome.data.names

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.input_tags.pairwise = False
        return tags


def count_variables(
    test: MultiVariableTest,
    data: Data,
    fewest: int,
    most: float = math.inf,
    why_not_more: str = "",
) -> int:
    """The number of variables, if the test can take that many."""
    count = len(data.variables)
    if fewest <= count <= most:
        return count
    wanted = f"{fewest} to {most}"
    if most == fewest:
        wanted = f"exactly {fewest}"
    elif most == math.inf:
        wanted = f"at least {fewest}"
    columns = sum(len(v.columns) for v in data.variables[: count - data.has_y])
    raise ValueError(
        f"{type(test).__name__} needs {wanted} variables; got {count}, from {columns} "
        f"feature(s) of X{' and y' if data.has_y else ''}. "
        f"{why_not_more if count > most else ''}"
        "Pass that many columns, or group them: variables=[[0, 1], [2], ...]."
    )
