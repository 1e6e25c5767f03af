"""The one path from data to a p-value, which every test, function and screen takes."""

import copy
from dataclasses import replace

from .._data.layout import Data
from .._utils.validation import muted, noting_warnings
from .build_grams import build_grams
from .decide import decide
from .diagnostics.diagnose import diagnose
from .diagnostics.finished_test import FinishedTest
from .effects import effect_interval
from .evaluate import evaluate
from .outcome import Outcome
from .parts import run_parts
from .plan import make_plan
from .preprocess import preprocess
from .specification import Learned, Specification


def run_test(
    data: Data, specification: Specification, warned: set[str] | None = None
) -> Outcome:
    """The steps of a test. Each is a function in the module of that name.

    A causal search passes one set ``warned`` to all of its tests, so that each kind of
    warning comes once.
    """
    if (data.has_gaps or data.layout.cycles) and specification.part_weight is None:
        return run_parts(data, specification, run_test)
    preprocessed = preprocess(data, specification)  # The rows that each kernel sees.
    plan = make_plan(preprocessed, specification)  # The kernels to try, and the nulls.
    grams = build_grams(plan)  # Their bandwidths and Gram matrices.
    results = evaluate(plan, grams)  # Each statistic, and its p-value.
    decision = decide(plan, results)  # One p-value for them all.
    if specification.wants_warnings:
        diagnose(FinishedTest(data, specification, plan, results, decision), warned)
    return Outcome(data, preprocessed.data, plan, grams, results, decision)


def run_fit(data: Data, specification: Specification) -> Outcome:
    """The same, with what a summary needs: effect sizes, an interval, and the warnings
    given.
    """
    with noting_warnings() as warnings:
        outcome = run_test(data, replace(specification, wants_effects=True))
    with muted():  # A pair with gaps builds its Grams again.
        interval = effect_interval(outcome.plan, outcome.grams, outcome.decision)
    return replace(outcome, warnings=warnings, interval=interval)


def run_score(data: Data, specification: Specification, learned: Learned) -> float:
    """-log10 of the p-value, with what a fit ``learned``.

    A search calls this on every fold. So it does not repeat the fit's warnings, it is
    repeatable, and it leaves a generator as it was.
    """
    seed = copy.deepcopy(specification.random_state)
    specification = replace(
        specification,
        learned=learned,
        random_state=0 if seed is None else seed,
        wants_warnings=False,
    )
    return run_test(data, specification).decision.pvalue.minus_log10
