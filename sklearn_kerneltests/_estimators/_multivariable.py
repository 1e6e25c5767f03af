"""The base of the tests that take their variables from the columns of X."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils import Tags

from .._inputs import Sample, Table, read_target, split_variables
from .._kernels import KernelChoice
from .._runtime import Array
from ._base import Bandwidths, KernelTest

_PER_VARIABLE = {
    "kernel": "kernel",
    "bandwidth": "bandwidth",
    "bandwidth_scale": "scale",
    "kernel_params": "params",
}


class MultiVariableTest(KernelTest):
    """y, if given, is one more variable, the last."""

    _fewest, _most = 2, np.inf
    _why_not_more = ""

    def _read(self, table: Table, y: Any, is_label: Array | None = None) -> Sample:
        variables, names = split_variables(table, self.variables)
        tables, owner = [table], type(self).__name__
        if y is not None:
            target, y_table = read_target(y, table, owner, self.kernel_y, is_label)
            variables, tables = [*variables, target], [table, y_table]
            names = [*names, y_table.single_name]
        if not self._fewest <= len(variables) <= self._most:
            wanted = f"{self._fewest} to {self._most}"
            if self._most == self._fewest:
                wanted = f"exactly {self._fewest}"
            elif self._most == np.inf:
                wanted = f"at least {self._fewest}"
            raise ValueError(
                f"{owner} needs {wanted} variables; got {len(variables)}, from "
                f"{table.n_columns} feature(s) of X{'' if y is None else ' and y'}. "
                f"{self._why_not_more if len(variables) > self._most else ''}"
                "Pass that many columns, or group them: variables=[[0, 1], [2], ...]."
            )
        return Sample(variables, names, tables, has_y=y is not None)

    def _choices(self, sample: Sample) -> list[KernelChoice]:
        total = len(sample.variables)
        own = total - sample.has_y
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
        choices = [KernelChoice(**setting) for setting in settings[:own]]
        if sample.has_y:
            choices.append(replace(self._target_choice(), **settings[-1]))
        return choices

    def _store_bandwidths(self, sample: Sample, bandwidths: Bandwidths) -> None:
        super()._store_bandwidths(sample, bandwidths)
        self.bandwidth_ = bandwidths[: len(bandwidths) - sample.has_y]
        self.variable_names_ = sample.names

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.input_tags.pairwise = False
        return tags
