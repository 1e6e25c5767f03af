"""The one path from data to a p-value, which every test and function takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ._diagnostics import diagnose
from ._grams import Gram
from ._inputs import Data
from ._nulls import Evidence
from ._runtime import noting_warnings
from ._steps import (
    Decision,
    Learned,
    Plan,
    Specification,
    build_grams,
    decide,
    evaluate,
    make_plan,
)


@dataclass(frozen=True, eq=False)
class Outcome:
    """What each step gave, for the estimator to take its results from."""

    data: Data
    plan: Plan
    grams: Sequence[Sequence[Gram]]
    evidence: Sequence[Sequence[Evidence]]
    decision: Decision
    warnings: Sequence[str] = ()

    @property
    def n_components(self) -> int | None:
        """The most features that a variable was cut to, or None if none was cut."""
        counts = (item.n_components for own in self.evidence for item in own)
        return max(filter(None, counts), default=None)

    @property
    def deciding_grams(self) -> Sequence[Gram]:
        """Those of the candidate with the most evidence."""
        position, plan = self.decision.candidate, self.plan
        if position < len(self.grams):
            return self.grams[position]
        return build_grams(replace(plan, candidates=[plan.all_candidates[position]]))[0]


def run_test(
    data: Data,
    specification: Specification,
    learned: Learned | None = None,
    warned: set[str] | None = None,
) -> Outcome:
    """Plan, evaluate, decide and diagnose.

    ``score`` passes what the fit ``learned``. It is called on every fold of a search,
    so it does not repeat the fit's warnings. A causal search passes one set ``warned``
    to all of its tests, so that each kind of warning comes once.
    """
    plan = make_plan(data, specification, learned)
    grams = build_grams(plan)
    evidence = evaluate(plan, grams)
    decision = decide(plan, evidence)
    if learned is None:
        diagnose(plan, decision, warned)
    return Outcome(data, plan, grams, evidence, decision)


def run_fit(data: Data, specification: Specification) -> Outcome:
    """The same, with what a summary needs: effect sizes, and the warnings given."""
    with noting_warnings() as warnings:
        outcome = run_test(data, replace(specification, wants_effects=True))
    return replace(outcome, warnings=warnings)
