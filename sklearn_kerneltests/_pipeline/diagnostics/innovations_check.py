"""The general check: a verdict on series with trends or seasons must hold for their
innovations too. So a false alarm is silent only if that test raises one as well.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._constants import thresholds
from ..._data.layout import Data
from ..._data.variable import Variable
from ..._kernels.parameters import KernelChoice
from ..._nulls.multiple_testing import adjust
from ..._report.words import joined_once
from ..._utils.arrays import Array
from ..._utils.caching import memoised
from ..._utils.validation import muted
from ...exceptions import (
    KernelTestWarning,
    LowPowerWarning,
    NonStationarityWarning,
)
from ..build_grams import build_grams
from ..decide import decide
from ..evaluate import evaluate
from ..plan import make_plan
from ..preprocess import preprocess
from ..specification import Hypothesis, Question
from .finished_test import FinishedTest, signs_in_time
from .stationarity import IF_SORTED, drifts, may_be_sorted_rows, trending

_REMEDY = "Pass prewhiten=True, which tests what each one's own past does not predict."


def check_innovations(test: FinishedTest) -> Warning | None:
    if test.specification.prewhiten is not False:
        return None
    has_pairs = test.specification.question.needs == "any"
    hypotheses = test.specification.question.hypotheses
    alpha = test.plan.alpha or 0
    is_rejected = (
        test.decision.adjusted_pvalues <= alpha if has_pairs else [test.rejects]
    )
    suspects = [
        k
        for k, h in enumerate(hypotheses)
        if _is_suspect(test, h.members, bool(is_rejected[k]))
    ]
    if rejected := [hypotheses[k] for k in suspects if is_rejected[k]]:
        pvalues = _pvalues_of_innovations(test, rejected)
        adjusted = adjust(pvalues, test.plan.question.correction)
        if doubtful := [h for h, p in zip(rejected, adjusted) if p > alpha]:
            return NonStationarityWarning(
                f"The rejection may rest on a trend, a season or a slow drift in "
                f"{_names(test, doubtful)}, since their innovations do not confirm it. "
                f"{_REMEDY} {IF_SORTED}"
            )
    others = [hypotheses[k] for k in suspects if not is_rejected[k]]
    if wandering := [h for h in others if trending(_as_given(test), h.members)]:
        return NonStationarityWarning(
            f"The rows of {_names(test, wandering)} look non-stationary: they trend or "
            f"wander, which can hide a link. {_REMEDY} {IF_SORTED}"
        )
    others = [
        h for h in others if all(signs_in_time(test, i).has_pattern for i in h.members)
    ]
    if others and alpha:
        # This is a new search, so it is corrected for all the pairs or columns.
        n_tested = test.decision.strictest if test.plan.target else len(hypotheses)
        pvalues = _pvalues_of_innovations(test, others) * n_tested
        if hidden := [h for h, p in zip(others, pvalues) if p <= alpha]:
            return LowPowerWarning(
                f"A season or a trend in {_names(test, hidden)} may have hidden a "
                f"link, since their innovations show one. {_REMEDY}"
            )
    return None


def check_nothing_left(test: FinishedTest) -> Warning | None:
    names = [
        name
        for name, models in test.plan.taken_out
        if models and all(model.is_everything for model in models)
    ]
    if not names:
        return None
    return KernelTestWarning(
        f"Prewhitening left nothing of {joined_once(names)}, which its own past, trend "
        "and seasons predict exactly. So no link to it can be found. To allow for the "
        "time or the calendar, give it to ConditionalHSICTest."
    )


def _is_suspect(
    test: FinishedTest, members: tuple[int, ...], is_rejected: bool
) -> bool:
    """One stationary series is enough for the test to hold. The last is looked at
    first, since a target is in every hypothesis.
    """
    return (
        test.has_innovations(members)
        and all(_may_mislead(test, i, is_rejected) for i in reversed(members))
        and not (may_be_sorted_rows(test, members) and _is_surely_sorted(test, members))
    )


def _is_surely_sorted(test: FinishedTest, members: tuple[int, ...]) -> bool:
    """Whether rows that passed for sorted can be trusted to be so. A few years of a
    growing total would pass too, but not if one variable holds classes.
    """
    return test.layout.n_rows >= thresholds.SHORT_SERIES or any(
        test.variables[i].is_label.all() for i in members
    )


@memoised
def _may_mislead(test: FinishedTest, i: int, is_rejected: bool) -> bool:
    signs = signs_in_time(test, i)
    return (
        signs.has_pattern
        or signs.persists
        or (signs.spread_moves and drifts(_as_given(test), i))
        or (is_rejected and signs.has_pulses)
    ) and not _is_design(test.variables[i])


def _is_design(variable: Variable) -> bool:
    """Classes that come round in a fixed order, or a counter such as the hour. Their
    season is the very thing that is asked about.
    """
    if variable.arrangement != "periodic":
        return False
    codes = variable.codes(variable.varies)
    period = codes.max() + 1
    is_counter = period < len(codes) and np.array_equal(codes[period:], codes[:-period])
    return bool(is_counter or variable.with_classes.is_label.all())


def _as_given(test: FinishedTest) -> FinishedTest:
    """The test before any regression, whose residuals would look stationary."""
    return test if test.plan.conditioning is None else _before_regression(test)


@memoised
def _before_regression(test: FinishedTest) -> FinishedTest:
    assert test.plan.conditioning is not None
    plan = replace(test.plan, kernels=test.plan.conditioning.originals)
    return FinishedTest(
        test.data, test.specification, plan, test.results, test.decision
    )


def _names(test: FinishedTest, hypotheses: Sequence[Hypothesis]) -> str:
    assert test.data.series is not None
    series = test.data.series.variables
    return joined_once(series[i].name for h in hypotheses for i in h.members)


def _pvalues_of_innovations(
    test: FinishedTest, hypotheses: Sequence[Hypothesis]
) -> Array:
    """Each one's own p-value with ``prewhiten=True``, or 1 if that is refused.

    A kernel or a null that was chosen for the series may not suit their innovations.
    """
    data, specification = test.data, test.specification
    members = sorted({i for hypothesis in hypotheses for i in hypothesis.members})
    question = specification.question
    if data.given is not None:  # In screening too, that is one pair.
        question = Question(hypotheses)
    elif question.needs == "any":
        place = {i: k for k, i in enumerate(members)}
        hypotheses = [
            replace(h, members=tuple(place[i] for i in h.members)) for h in hypotheses
        ]
        question, data = replace(question, hypotheses=hypotheses), _only(data, members)
    kernels = [
        KernelChoice(
            choice.name if choice.name in ("adaptive", "delta") else "auto",
            finds_classes=choice.finds_classes,
            n_components=choice.n_components,
        )
        for choice in (specification.kernels[i] for i in members)
    ]
    specification = replace(
        specification,
        question=question,
        kernels=kernels,
        null=None,
        prewhiten=True,
        grid=None,
        is_screening=False,
        target=None,
        random_state=test.plan.resampling.entropy,
        wants_effects=False,
    )
    try:
        with muted():
            plan = make_plan(preprocess(data, specification), specification)
            decision = decide(plan, evaluate(plan, build_grams(plan)))
    except ValueError:  # As with too few rows. The fit itself must not fail for that.
        return np.ones(len(hypotheses))
    if question.needs == "any":
        return decision.pvalues
    return np.full(len(hypotheses), decision.pvalue.value)


def _only(data: Data, members: Sequence[int]) -> Data:
    assert data.series is not None
    series = data.series._replace(variables=[data.series.variables[i] for i in members])
    return replace(
        data,
        variables=[data.variables[i] for i in members],
        names=[data.names[i] for i in members],
        series=series,
    )
