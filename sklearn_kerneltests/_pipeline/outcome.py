"""What a finished test hands to its estimator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from .._data.layout import Data
from .._gram.base import Gram
from .._nulls.sampler import Result
from .._statistics.intervals import Interval
from .build_grams import build_grams
from .decide import Decision
from .plan import Plan


@dataclass(frozen=True, eq=False)
class Outcome:
    """What each step gave, for the estimator to take its results from."""

    data: Data
    #: The same after prewhitening or without its season. If it was tested in parts,
    #: this and the next three are those of the first.
    tested: Data
    plan: Plan
    #: For each candidate, the Gram of each variable and the result of each hypothesis.
    grams: Sequence[Sequence[Gram]]
    results: Sequence[Sequence[Result]]
    decision: Decision
    warnings: Sequence[str] = ()
    interval: Interval | None = None

    @property
    def n_components(self) -> int | None:
        """The most features that a variable was cut to, or None if none was cut."""
        counts = (result.n_components for each in self.results for result in each)
        return max(filter(None, counts), default=None)

    @property
    def deciding_grams(self) -> Sequence[Gram]:
        """Those of the candidate with the smallest p-value."""
        position, plan = self.decision.candidate, self.plan
        if position < len(self.grams):
            return self.grams[position]
        return build_grams(replace(plan, candidates=[plan.all_candidates[position]]))[0]
