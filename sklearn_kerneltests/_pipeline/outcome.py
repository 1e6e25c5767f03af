"""What a finished test hands to its estimator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from .._data.layout import Data
from .._gram.base import Gram
from .._nulls.distributions import Result
from .._statistics.effects import Interval
from .build_grams import build_grams
from .decide import Decision
from .plan import Plan
from .prewhiten import TakenOutOf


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
    #: What prewhitening found in each column, and what was tested, in sentences.
    taken_out: TakenOutOf = ()
    notes: Sequence[str] = ()
    #: The positions of the hypotheses that only the values reject, which cannot tell.
    undecided: Sequence[int] = ()
    #: The outcome on the innovations, if it is another. The checks look at that, since
    #: it is valid for any series.
    of_innovations: "Outcome | None" = None
    #: In Granger's test, the decision for each lag alone, if those were tested.
    by_lag: Sequence[Decision] = ()

    @property
    def n_components(self) -> int | None:
        """The most features that a variable was cut to, or None if none was cut."""
        counts = (result.n_components for each in self.results for result in each)
        return max(filter(None, counts), default=None)

    @property
    def bandwidths_to_keep(self) -> list[list[float | None]]:
        """For ``score``. Those of one of two views would not suit the other."""
        kept = self.plan.bandwidths_to_keep
        return kept if not self.notes else [[None] * len(each) for each in kept]

    @property
    def deciding_grams(self) -> Sequence[Gram]:
        """Those of the candidate with the smallest p-value."""
        position, plan = self.decision.candidate, self.plan
        if position < len(self.grams):
            return self.grams[position]
        return build_grams(replace(plan, candidates=[plan.all_candidates[position]]))[0]
