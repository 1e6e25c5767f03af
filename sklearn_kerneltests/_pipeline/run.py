"""The one path from data to a p-value, which every test and function takes."""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._data.layout import Data
from .._data.past import lag_weights, one_lag
from .._utils.validation import muted, noting_warnings
from .checks import CLEARLY_SIGNIFICANT, diagnose
from .decide import Outcome, at_least, decide, either
from .effects import effect_interval
from .evaluate import evaluate
from .parts import in_parts, with_first_part
from .plan import make_plan
from .specification import Learned, Specification, Way
from .strands import in_strands
from .views import in_views


def run_test(
    data: Data, specification: Specification, warned: set[str] | None = None
) -> Outcome:
    """Test the data in each way that they call for, join those, and warn of any doubt.

    A causal search passes one set ``warned`` to all of its tests, so that each kind of
    warning comes once.
    """
    whole = Way(data, specification, np.ones(len(specification.question.hypotheses)))
    try:
        ways = _ways_of(whole)
        each = [run_way(way) for way in ways if way.weights.any()]
    except ValueError:  # Gaps or lags can leave too few rows that have a past.
        if specification.prewhiten != "auto":
            raise
        note = "Too few rows have a past, so only the values were tested."
        plain = replace(specification, prewhiten=False)
        ways = _ways_of(replace(whole, specification=plain))
        each = [run_way(replace(way, notes=[*way.notes, note])) for way in ways]
    outcome = either(each)
    if data.has_gaps or data.layout.cycles:
        outcome = with_first_part(outcome, each, whole)
    outcome = replace(outcome, way=replace(outcome.way, data=data), each=each)
    if specification.wants_warnings:
        diagnose(outcome, _undecided(outcome, ways), warned)
    return outcome


def _ways_of(whole: Way) -> list[Way]:
    """Return the flat list of the ways. Complete, independent rows mostly have one."""
    layout = whole.data.layout
    ways = in_parts(whole) if whole.data.has_gaps or layout.cycles else [whole]
    if layout.units is not None:
        ways = [each for way in ways for each in in_strands(way)]
    return [each for way in ways for view in in_views(way) for each in _at_lags(view)]


def run_way(way: Way) -> Outcome:
    """Plan, evaluate and decide one way. Each step is a function in the module of its
    name.
    """
    plan = make_plan(way.data, way.specification)  # The kernels to try, and the nulls.
    results = evaluate(plan)  # Each statistic, and its p-value.
    decision = at_least(decide(plan, results), way.least, None)  # One for them all.
    if way.confirmations:
        other = either(list(map(run_way, way.confirmations))).decision
        decision = at_least(decision, other.pvalue, other.column_pvalues)
    # A table may have many columns, so a copy of the plan is kept, which has no Grams.
    kept = plan if way.column is None else replace(plan)
    return Outcome(way, kept, results, decision)


def _at_lags(way: Way) -> list[Way]:
    """Return a way for each of Granger's lags if the test chose them, and otherwise the
    way itself. Each is tested alone, since one kernel on all of them would hardly see
    any.
    """
    if way.data.past is None or not way.data.scans_past:
        return [way]
    return [
        replace(
            way,
            data=one_lag(way.data, k),
            weights=way.weights * weight,
            with_all_lags=way.data,
        )
        for k, weight in enumerate(lag_weights(len(way.data.past)))
    ]


def _undecided(outcome: Outcome, ways: Sequence[Way]) -> list[int]:
    """Return the positions of the hypotheses that are not rejected although their
    values, which were not admitted, clearly show a link.
    """
    question, alpha = outcome.plan.specification.question, outcome.alpha
    values = [w for w in ways if not (w.weights.all() or w.data.are_innovations)]
    if not values:
        return []
    is_open = np.any([way.weights == 0 for way in values], axis=0)
    is_open &= ~outcome.decision.verdicts(question, alpha)
    if not is_open.any():
        return []
    again = either([run_way(replace(w, weights=np.ones(len(is_open)))) for w in values])
    is_clear = again.decision.verdicts(question, alpha * CLEARLY_SIGNIFICANT)
    return np.flatnonzero(is_open & is_clear).tolist()


def run_fit(data: Data, specification: Specification) -> Outcome:
    """Run the test as ``run_test`` does, and add what a summary needs: the effect
    sizes, an interval, and the warnings that were given.
    """
    with noting_warnings() as warnings:
        outcome = run_test(data, replace(specification, wants_effects=True))
    decision = outcome.decision
    with muted():  # A pair with gaps builds its Grams again.
        interval = effect_interval(
            outcome.plan, decision.position, decision.decider, outcome.rejects
        )
    return replace(outcome, warnings=warnings, interval=interval)


def run_score(data: Data, specification: Specification, learned: Learned) -> float:
    """Return -log10 of the p-value, with what a fit ``learned``.

    A search calls this on every fold. So it does not repeat the fit's warnings, it is
    repeatable, and it leaves a generator as it was. Scores are compared with each
    other, so none may stop at the smallest rank.
    """
    seed = copy.deepcopy(specification.random_state)
    specification = replace(
        specification,
        learned=learned,
        tail="exponential",
        random_state=0 if seed is None else seed,
        wants_warnings=False,
    )
    return run_test(data, specification).decision.pvalue.minus_log10
