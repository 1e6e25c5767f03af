"""The one path from data to a p-value, which every test, function and screen takes."""

import copy
from dataclasses import replace

import numpy as np

from .._data.layout import Data
from .._data.past import lag_weights, one_lag
from .._data.readers import with_series
from .._utils.validation import muted, noting_warnings
from .build_grams import build_grams
from .decide import decide
from .diagnostics.diagnose import diagnose
from .diagnostics.finished_test import FinishedTest
from .effects import effect_interval
from .either import at_least, either
from .evaluate import evaluate
from .missing_runs import CLEARLY_SIGNIFICANT
from .outcome import Outcome
from .parts import run_parts
from .plan import make_plan
from .preprocess import preprocess
from .specification import Learned, Specification
from .strands import strands_of
from .views import SeriesViews, Views, views_in_words, views_of


def run_test(
    data: Data, specification: Specification, warned: set[str] | None = None
) -> Outcome:
    """Test the data in each way that they call for, join those, and warn of any doubt.

    A causal search passes one set ``warned`` to all of its tests, so that each kind of
    warning comes once.
    """
    if (data.has_gaps or data.layout.cycles) and specification.part_weight is None:
        return run_parts(data, specification, run_test)
    outcome = _in_strands(data, specification)
    if specification.wants_warnings:
        diagnose(FinishedTest.of(outcome, specification), warned)
    return replace(outcome, data=data)


def run_steps(data: Data, specification: Specification) -> Outcome:
    """The steps of one test. Each is a function in the module of that name."""
    preprocessed = preprocess(data, specification)  # The rows that each kernel sees.
    plan = make_plan(preprocessed, specification)  # The kernels to try, and the nulls.
    grams = build_grams(plan)  # Their bandwidths and Gram matrices.
    results = evaluate(plan, grams)  # Each statistic, and its p-value.
    decision = decide(plan, results)  # One p-value for them all.
    return Outcome(data, preprocessed.data, plan, grams, results, decision)


def _in_strands(data: Data, specification: Specification) -> Outcome:
    """Only a panel can have more than one; see ``strands.py``."""
    if data.layout.compares_samples:
        return _samples_in_strands(data, specification)
    series, has_given = data.series, data.given is not None and data.past is None
    if series is None or series.layout.units is None or specification.prewhiten is None:
        return _in_views(data, specification)
    if not series.layout.are_units_few and series.layout.dates is None:
        return _in_views(data, specification)  # A causal search's work stays with it.
    tested = series.variables[: len(data.variables)]
    outcomes = []
    for strand in strands_of(series.layout, tested, has_given=has_given):
        of_given = strand.of_given if has_given else strand.of
        variables = [
            *map(strand.of, tested),
            *map(of_given, series.variables[len(tested) :]),
        ]
        own = with_series(data, variables, strand.layout)
        outcomes.append(_in_views(own, specification))
    outcome = either(outcomes)
    return replace(outcome, notes=[strand.note] * bool(strand.note) + [*outcome.notes])


def _samples_in_strands(data: Data, specification: Specification) -> Outcome:
    """If units share their dates, the plain test measures the difference, and the
    strands must confirm it.
    """
    (variable,), strands = data.variables, strands_of(data.layout, data.variables)
    each = [replace(data, variables=[s.of(variable)], layout=s.layout) for s in strands]
    if not strands[0].note:
        return run_steps(each[0], specification)
    plain, question_for = run_steps(data, specification), specification.question_for
    assert question_for is not None
    confirming = replace(specification, tolerance=0.0, wants_effects=False, null=None)
    found = [
        run_steps(own, replace(confirming, question=question_for(own))) for own in each
    ]
    return replace(at_least(plain, either(found).decision), notes=[strands[0].note])


def _in_views(data: Data, specification: Specification) -> Outcome:
    """On the values, the innovations or both; see ``views.py``."""
    if not specification.prewhiten or data.series is None:
        return _at_lags(data, specification)
    is_automatic, question = specification.prewhiten == "auto", specification.question
    series = SeriesViews(data, specification)
    views = [
        views_of([series.natures[i] for i in hypothesis.members], data.layout)
        if is_automatic
        else Views(values=False, innovations=True)
        for hypothesis in question.hypotheses
    ]
    if not any(each.innovations for each in views):
        return _at_lags(data, specification)
    own = specification
    if is_automatic and own.learned:  # Those bandwidths are the values'.
        blank = [[None] * len(each) for each in own.learned.bandwidths]
        own = replace(own, learned=replace(own.learned, bandwidths=blank))
    try:
        prewhitened, taken_out = series.innovations()
        outcome = innovations = _at_lags(prewhitened, own)
    except ValueError:  # Gaps or lags can leave too few rows that have a past.
        if not is_automatic:
            raise
        note = "Too few rows have a past, so only the values were tested."
        return replace(_at_lags(data, specification), notes=[note])
    counts, alpha = np.array(views).T, specification.alpha or 0
    asks = specification.wants_warnings and is_automatic
    undecided = []
    if counts[0].any() or (
        asks and not outcome.decision.verdicts(question, alpha).all()
    ):
        values = _at_lags(data, specification)
        outcome = either([values, innovations], counts) if counts[0].any() else outcome
        is_clear = values.decision.verdicts(question, alpha * CLEARLY_SIGNIFICANT)
        is_open = ~counts[0] & ~outcome.decision.verdicts(question, alpha)
        undecided = np.flatnonzero(is_clear & is_open).tolist()
    return replace(
        outcome,
        taken_out=taken_out,
        notes=[views_in_words(views)] * is_automatic,
        undecided=undecided,
        of_innovations=innovations,
    )


def _at_lags(data: Data, specification: Specification) -> Outcome:
    """If Granger's test chose its lags, each is tested alone, since one kernel on all
    of them would hardly see any.
    """
    if not data.scans_past:
        return run_steps(data, specification)
    assert data.past is not None
    each = [run_steps(one_lag(data, k), specification) for k in range(len(data.past))]
    outcome = either(each, weights=lag_weights(len(each)))
    by_lag = [own.decision for own in each]
    return replace(outcome, data=data, tested=data, by_lag=by_lag)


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
