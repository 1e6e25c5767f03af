"""What the checks look at, with the measurements that several of them share."""

from collections.abc import Iterable, Sequence

from ..._data.layout import Data
from ..._kernels.functions import Kernel
from ..._nulls.sampler import Result
from ..._report.words import joined_once
from ..._time_series.autocorrelation import cosine_power
from ..._time_series.persistence import Signs
from ..._utils.arrays import Array
from ..._utils.caching import memoised
from ..decide import Decision
from ..plan import Plan
from ..specification import Specification


class FinishedTest:
    """A plan and its decision. What is measured of it is ``memoised``, since a graph
    asks the same of a variable for every pair.
    """

    def __init__(
        self,
        data: Data,
        specification: Specification,
        plan: Plan,
        results: Sequence[Sequence[Result]],
        decision: Decision,
    ) -> None:
        self.data, self.specification = data, specification
        self.plan, self.results, self.decision = plan, results, decision
        self.variables, self.layout = plan.variables, plan.layout
        #: The sampler of each set of variables that is tested together.
        self.families = {
            hypothesis.members: sampler
            for hypothesis, sampler in zip(plan.question.hypotheses, plan.nulls)
        }

    @property
    def rejects(self) -> bool:
        alpha = self.plan.alpha
        return alpha is not None and self.decision.pvalue.value <= alpha

    @property
    def keeps_season(self) -> bool:
        """Whether the values have a season that the test took out of their features.
        It would pass for a trend or a panel.
        """
        return bool(self.plan.season and self.plan.season.is_kept_by_values)

    def has_innovations(self, members: Sequence[int]) -> bool:
        """Whether ``prewhiten=True`` is there to be passed, and would leave one of
        these variables stationary. Within units the rows may do anything.
        """
        if self.specification.prewhiten is not False or self.layout.units is not None:
            return False
        kernels = [self.plan.kernels[i] for i in members]
        assert self.data.series is not None
        return all(kernel.choice.name != "precomputed" for kernel in kernels) and any(
            kernel.choice.name != "delta"
            and not self.data.series.variables[i].is_label.any()
            for i, kernel in zip(members, kernels)
        )

    def segments(self, i: int) -> list[slice]:
        """The rows of each separate series in variable i, which may have gaps."""
        if self.layout.compares_samples:
            return self.layout.segments
        return [slice(0, len(self.variables[i]))]

    def names(self, members: Iterable[int]) -> str:
        return joined_once(self.variables[i].name for i in members)


@memoised
def default_kernel(test: FinishedTest, i: int) -> Kernel:
    """Variable i under the default kernel, for which the checks' thresholds are set."""
    return test.plan.kernels[i].build_default()


@memoised
def power_in_time(test: FinishedTest, i: int, segment: int) -> Array:
    """The fraction of a series' variance in each cosine."""
    return cosine_power(default_kernel(test, i), test.segments(i)[segment])


@memoised
def signs_in_time(test: FinishedTest, i: int) -> Signs:
    """Of variable i as it was read, with its gaps and before any lag or regression."""
    assert test.data.series is not None
    return Signs(test.data.series.variables[i].values)
