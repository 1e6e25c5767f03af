"""One rule for a test that did not reject, but has shown nothing by that.

The effect that it sees is large, and would be significant on independent rows. So the
null was too wide: it took a step, a ramp or a sorting for autocorrelation, or the
series are too short for theirs. Between samples, a smaller effect counts too if a trend
within one of them widened the null.
"""

import math
from collections.abc import Iterator, Sequence

from scipy.special import chdtrc

from .._data.layout import complete_rows
from .._features.choice import BoundKernel
from .._features.products import inner
from .._features.ranks import USUAL_VARIANCE
from .._nulls.distributions import Result
from .._report.warnings import warn_inconclusive
from .._report.words import column_in_words, joined, joined_once
from .._statistics.effects import GramScale, hsic_effect, mmd_scale
from .._utils.arrays import random_rows
from .._utils.validation import warn
from ..exceptions import LowPowerWarning
from .checks_in_time import Course, keeps_season
from .decide import Outcome
from .effects import columns_beyond_tolerance
from .plan import Plan

#: Squared MMD or normalised HSIC is large from here on: a shift of 0.65 standard
#: deviations, or a correlation of 0.39. Stationary series that are worth 30 independent
#: rows reach it in about exp(-the second) of runs.
LARGE_EFFECT, LARGE_EFFECT_LOG_ODDS = 0.08, 4.0
#: It must be significant on independent rows at this fraction of alpha, and the null so
#: many times as wide as theirs. A near miss is no sign of a blind test.
CLEARLY_SIGNIFICANT, WIDE_NULL = 0.2, 1.2
#: A sample changes within itself if the null is so many times as wide as its rows'
#: nearest autocorrelation explains, and its first cosine, or its first four, have so
#: many times the power of higher ones.
WIDENED_BY_CHANGE, TREND_RATIO, EPISODE_RATIO = 4.0, 12.0, 16.0


def is_large(effect: float, count: int) -> bool:
    """Whether squared MMD or normalised HSIC is large, for the largest of so many.

    What chance gives has an exponential tail, so the bound grows with log(count).
    """
    return effect > LARGE_EFFECT * (1 + math.log(count) / LARGE_EFFECT_LOG_ODDS)


def on_usual_scale(squared_mmd: float, variance: float) -> float:
    """For a kernel that has units, and whose features have this variance."""
    return squared_mmd * USUAL_VARIANCE / variance if variance > 0 else 0.0


def would_be_significant(
    ratio: float, dimension: float, alpha: float, count: int
) -> bool:
    """On independent rows, for a statistic that is ``ratio`` times their null's mean.

    That null is about chi-square(dimension) / dimension. One dimension is the cautious
    choice (Szekely and Bakirov, 2003).
    """
    level = alpha * CLEARLY_SIGNIFICANT / count
    return bool(chdtrc(dimension, dimension * max(ratio, 0)) <= level)


def check_power(test: Outcome) -> None:
    """Warn if the test, or a hypothesis or a column of it, is inconclusive."""
    plan = test.plan
    is_part = test.rejects or test.way.weights[0] < 1 and bool(test.plan.layout.sizes)
    subject = "Part of the test" if is_part else "The test did not reject, but"
    # Single columns say more than their table does, so they are looked at first.
    names = test.alpha and (
        list(_hidden_columns(test)) or list(_hidden_hypotheses(test))
    )
    if names:
        warn_inconclusive(subject, joined_once(names), _remedy(plan))
    elif (
        test.alpha
        and plan.specification.tolerance
        and len(plan.layout.sizes) > 2
        and not test.rejects
    ):
        columns = plan.variables[0].columns
        if found := list(columns_beyond_tolerance(plan, test.alpha / len(columns))):
            warn(
                f"{subject} is inconclusive. The difference in "
                f"{joined(column_in_words(columns[j]) for j in found)} is beyond the "
                "tolerance, but the test takes the mean over the samples. Test them two "
                "at a time.",
                LowPowerWarning,
            )


def warn_undecided(names: str) -> None:
    """For a link that only the values show, where those were not admitted."""
    warn(
        f"The test is inconclusive for {names}. Their values move together, but only "
        "as unrelated series with a trend, a season or a slow drift often do, and "
        "their innovations show no link. If the rows are no time series, whatever "
        "their order or their dates, use null='permutation'.",
        LowPowerWarning,
    )


def _remedy(plan: Plan) -> str:
    if plan.layout.units is not None:
        return "Units differ that much among themselves: use more units."
    null = "'permutation'" if plan.conditioning is None else "Rotation(memory='none')"
    remedy = f"If the rows are independent and were only sorted, use null={null}."
    if plan.specification.prewhiten is False and plan.conditioning is None:
        remedy = (
            "Leave prewhiten and null at 'auto', which tests their innovations too."
        )
    return (
        "The null takes a step, a ramp, an episode or a sorting for autocorrelation, or "
        f"else the series are short for their autocorrelation. {remedy}"
    )


def _hidden_columns(test: Outcome) -> Iterator[str]:
    """The names of the adaptive kernel's single columns that are inconclusive."""
    plan, pvalues = test.plan, test.decision.column_pvalues
    count = sum(each.column is not None for each in plan.candidates)
    for (kernels, _, j), results in zip(plan.candidates, test.results):
        is_open = j is not None and not (
            test.rejects and pvalues is not None and pvalues[j] <= test.alpha
        )
        if is_open and _is_hidden(test, kernels, results[0], count):
            yield column_in_words(plan.variables[0].columns[j or 0])


def _hidden_hypotheses(test: Outcome) -> Iterator[str]:
    """The same for the hypotheses, by the names of their variables."""
    plan, question, count = test.plan, test.plan.question, 1
    if question.needs == "any":  # Screening checks only a few of its columns.
        count = max(
            len(question.hypotheses),
            int(test.decision.strictest) * plan.specification.is_screening,
        )
    are_rejected = test.decision.verdicts(question, test.alpha)
    for hypothesis, result, is_rejected in zip(
        question.hypotheses, test.results[plan.measured], are_rejected
    ):
        kernels = [
            plan.candidates[plan.measured].kernels[i] for i in hypothesis.members
        ]
        if not is_rejected and _is_hidden(test, kernels, result, count):
            yield "the link of " * (len(kernels) > 1) + " with ".join(
                k.variable.name for k in kernels
            )


def _is_hidden(
    test: Outcome, kernels: Sequence[BoundKernel], result: Result, count: int
) -> bool:
    """Whether the result under these kernels, as one of so many, is inconclusive."""
    plan, layout, null = test.plan, test.plan.layout, result.distribution
    variables = [k.variable for k in kernels]
    count = count * max(len(plan.question.scan.lags), 1)
    n = min(map(len, variables))
    if plan.goes_pair_by_pair:
        n = int(complete_rows(variables, layout.n_rows).sum())
    if not 0 < WIDE_NULL * result.n_effective <= n:
        return False
    # This is the null's mean if the rows were independent.
    by_chance = (result.null_mean or null.mean) * result.n_effective / n
    # Among many columns, autocorrelation adds a nearly fixed amount. That is no effect.
    excess = result.statistic - max(by_chance, null.mean - 2 * null.deviation)
    if by_chance <= 0 or (excess <= 0 and not layout.sizes):
        return False
    if layout.sizes:
        dimension, effect = len(layout.sizes) - 1.0, excess * mmd_scale(layout.sizes)
        if not kernels[0].is_bounded:
            effect = on_usual_scale(effect, by_chance / dimension)
    elif plan.conditioning is not None:
        x, y = plan.conditioning.grams(kernels)
        size = hsic_effect(inner(x, y) / x.n, GramScale.of(x), GramScale.of(y))
        dimension, effect = 1.0, size.size if size else 0.0
    else:
        # The null has the variance 2 mean^2 / dimension, and normalised HSIC 2 / n^2.
        dimension = _dimension(kernels[0]) * _dimension(kernels[-1])
        effect = excess / by_chance * dimension**0.5 / n
    if not would_be_significant(
        result.statistic / by_chance, dimension, test.alpha, count
    ):
        return False
    are_series = bool(layout.sizes) and layout.units is None and not keeps_season(plan)
    return is_large(effect, count) or (
        are_series
        and _changes_within(Course(kernels[0], layout), n / result.n_effective)
    )


def _changes_within(course: Course, widening: float) -> bool:
    """Whether the null is so many times as wide as that of independent rows because of
    a trend, a step or an episode in a sample.

    It must be too wide for the samples' autocorrelation rho at lag 1. An autoregression
    would widen it by (1 + rho) / (1 - rho). But a kernel's features mix slow parts with
    fast ones, and the width is an estimate, so the bound grows as 1 / (1 - rho)^3.

    Stationary series with a slow part pass that bound too. But their low cosines have
    about the same power, whereas a trend has most of it in the first, and an episode in
    the first few.
    """
    is_wide = widening * min(1 - course.nearest_correlation, 1) ** 3 > WIDENED_BY_CHANGE
    return is_wide and any(
        power[1] > TREND_RATIO * power[2:13].mean()
        or power[1:5].mean() > EPISODE_RATIO * power[16:48].mean()
        for power in course.powers
    )


def _dimension(kernel: BoundKernel) -> float:
    """trace(K)^2 / |K|^2 for the centred Gram K, on a few dozen of the rows."""
    gram = kernel.gram() if kernel.is_ranked else kernel.build(centred=True)
    rows = random_rows(gram.n, 48)
    diagonal, norm = GramScale.from_matrix(gram.tile(rows, rows))
    return max(float(diagonal.mean() / norm) ** 2, 1) if norm else 1.0
