"""Many conditional tests on the columns of one table, as a causal search asks them."""

import hashlib
import math
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri_exp

from .._data.layout import Data
from .._data.readers import read_three
from .._data.variable import Variable
from .._estimators.conditional import ConditionalHSICTest, conditional_hsic_test
from .._estimators.parameters import read_options
from .._pipeline.run import run_test
from .._time.spectrum import SpectrumOptions
from .._utils.arrays import Array
from .._utils.parallel import execution, memory_budget
from .._utils.validation import muted


class Answer(NamedTuple):
    """The result of one test."""

    pvalue: float
    #: The correlation that would give that p-value on as many independent rows. Unlike
    #: the statistic, it ranks links alike whatever is given.
    strength: float


@dataclass
class _Cache:
    """What a search carries from one test to the next. The latest entries are last."""

    tested: dict[bytes, Variable] = field(default_factory=dict)
    given: dict[bytes, Variable] = field(default_factory=dict)
    warned: set[str] = field(default_factory=set)


class Search:
    """Work on a variable is kept with it, so equal columns are made one variable."""

    def __init__(self, params: dict[str, Any]) -> None:
        if "given" in params:
            raise TypeError("The search chooses the given columns. Leave out given.")
        self._params, self._token, self._cache = params, uuid.uuid4().hex, _Cache()
        # A wrong parameter is refused here, and not deep inside the search.
        groups = None if params.get("groups") is None else np.arange(48) // 4
        trial = {**params, "groups": groups, "n_jobs": None, "verbose": 0}
        with muted():
            conditional_hsic_test(*np.random.default_rng(0).random((3, 48)), **trial)

    @property
    def alpha(self) -> float:
        return self._test().alpha

    def ask(
        self,
        x: Any,
        y: Any,
        z: Any,
        names: Sequence[Any] = (),
        are_labels: Sequence[Array] = (),
        is_own_past: bool = False,
    ) -> Answer:
        """Test x against y given z. ``names`` are those of x, y and z's columns.

        ``are_labels`` marks, for each of the three, the columns that hold labels.
        If x is y's own past, then autocorrelation is the link under test, and no part
        of the null.
        """
        test, called = self._test(), ["x", "y", "z"]
        if names:
            called = [f"variable {name}" for name in names[:2]]
            called.append(f"[{', '.join(map(str, names[2:]))}]")
        with execution(test.n_jobs, test.verbose):
            options = read_options(test, self._params.get("groups"))
            data = read_three(x, y, z, options, called)
            data = self._recalled(data, are_labels)
            asked = test.specify(data)
            asked = replace(asked, spectrum=SpectrumOptions(is_white=is_own_past))
            pvalue = run_test(data, asked, warned=self._cache.warned).decision.pvalue
        score = abs(float(ndtri_exp(pvalue.log - math.log(2))))
        return Answer(pvalue.value, score / math.sqrt(score**2 + data.layout.n_rows))

    def _recalled(self, data: Data, are_labels: Sequence[Array]) -> Data:
        """The data, with each variable replaced by an equal one that was seen lately.

        As many are kept as fit in a quarter of the working memory. A row takes some
        hundred numbers in a variable, and a regression adds a dozen for each root of
        the rows.
        """
        x, y, *z = filter(None, [*data.variables, data.given])
        if are_labels:
            x, y, *z = map(Variable.with_labels, [x, y, *z], are_labels)
        room, kept = memory_budget() / (4 * 8 * len(x)), self._cache
        variables = [_recall(kept.tested, each, room / 100) for each in (x, y)]
        most = room / (1000 + 12 * len(x) ** 0.5)
        given = _recall(kept.given, z[0], most) if z else None
        return replace(data, variables=variables, given=given)

    def _test(self) -> ConditionalHSICTest:
        """Time is left to the host, which may have lagged the rows already."""
        params = {name: v for name, v in self._params.items() if name != "groups"}
        return ConditionalHSICTest(**{"prewhiten": False, **params})

    def __getstate__(self) -> dict[str, Any]:
        return {"params": self._params, "token": self._token}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._params, self._token = state["params"], state["token"]
        self._cache = _cache_of_copies(self._token)


@lru_cache(maxsize=1)
def _cache_of_copies(token: str) -> _Cache:
    """A worker gets a new copy of the search with each task. They share this."""
    return _Cache()


def _recall(kept: dict[bytes, Variable], variable: Variable, most: float) -> Variable:
    """The equal variable that was seen lately, or else a copy of this one."""
    values = np.array(variable.values, order="C")  # The caller may write to its own.
    digest = hashlib.blake2b(values.data)
    digest.update(repr((variable.name, variable.is_label.tolist())).encode())
    key = digest.digest()
    kept[key] = found = kept.pop(key, None) or replace(variable, values=values)
    for stale in list(kept)[: -max(int(most), 1)]:
        kept.pop(stale, None)
    return found
