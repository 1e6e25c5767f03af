"""What the checks look at, with the measurements that several of them share."""

from collections.abc import Iterable, Sequence

from ..._data.layout import Data
from ..._kernels.functions import Kernel
from ..._nulls.distributions import Result
from ..._report.words import joined_once
from ..._utils.caching import memoised
from ..decide import Decision
from ..outcome import Outcome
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
        undecided: Sequence[int] = (),
    ) -> None:
        self.data, self.specification, self.undecided = data, specification, undecided
        self.plan, self.results, self.decision = plan, results, decision
        self.variables, self.layout = plan.variables, plan.layout
        #: The sampler of each set of variables that is tested together.
        self.families = {
            hypothesis.members: sampler
            for hypothesis, sampler in zip(plan.question.hypotheses, plan.nulls)
        }

    @staticmethod
    def of(outcome: Outcome, specification: Specification) -> "FinishedTest":
        """Of two views, the innovations are checked, since they hold for any series."""
        seen = outcome.of_innovations or outcome
        found = seen.plan, seen.results, outcome.decision, outcome.undecided
        return FinishedTest(seen.data, specification, *found)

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

    def is_prewhitened(self, members: Sequence[int]) -> bool:
        """Whether one of these variables holds only numbers, and has been looked at for
        a trend already. That is enough for a test of dependence.
        """
        if not self.specification.prewhiten or self.data.series is None:
            return False
        return any(
            self.plan.kernels[i].choice.name != "delta"
            and not self.data.series.variables[i].is_label.any()
            for i in members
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
