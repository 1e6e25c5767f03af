"""One rule for a test that did not reject, but has shown nothing by that.

The effect that it sees is large, and would be significant on independent rows. So the
null was too wide: it took a step, a ramp or a sorting for autocorrelation, or the
series are too short for theirs. Between samples, a smaller effect counts too if a trend
within one of them widened the null.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from scipy.special import chdtrc

from ..._data.layout import Layout, complete_rows
from ..._gram.inner_products import inner
from ..._kernels.bound_kernel import BoundKernel
from ..._kernels.ranks import USUAL_VARIANCE
from ..._nulls.distributions import Result
from ..._report.words import column_in_words, joined_once
from ..._statistics.effects import GramScale, hsic_effect, mmd_scale
from ..._time.autocorrelation import cosine_power, lag_one_autocorrelation
from ..._utils.arrays import random_rows
from ..effects import candidate_for_effects
from ..missing_runs import CLEARLY_SIGNIFICANT, WIDE_NULL
from ..specification import Hypothesis
from .finished_test import FinishedTest
from .stationarity import TREND_MIN_ROWS

#: Squared MMD or normalised HSIC is large from here on: a shift of 0.65 standard
#: deviations, or a correlation of 0.39. Stationary series that are worth 30 independent
#: rows reach it in about exp(-the second) of runs.
LARGE_EFFECT, LARGE_EFFECT_LOG_ODDS = 0.08, 4.0
#: A sample changes within itself if the null is so many times as wide as its rows'
#: nearest autocorrelation explains, and its first cosine, or its first four, have so
#: many times the power of higher ones.
WIDENED_BY_CHANGE, TREND_RATIO, EPISODE_RATIO = 4.0, 12.0, 16.0

# The rows that give a kernel's effective dimension.
_SAMPLE = 48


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


class _Part(NamedTuple):
    """A hypothesis or a column that was not rejected, as one of ``n_parts``."""

    name: str
    hypothesis: Hypothesis
    kernels: Sequence[BoundKernel]
    result: Result
    n_parts: int


def hidden_effect(test: FinishedTest) -> str | None:
    """The finding and the way out, if the test or a part of it is inconclusive."""
    # Single columns say more than their table does, so they are looked at first.
    found = _inconclusive(test, _unrejected_columns(test)) or _inconclusive(
        test, _unrejected_hypotheses(test)
    )
    if not found:
        return None
    names = [part.name for part in found]
    n_rows, n_effective = _rows(test, found[0].hypothesis), found[0].result.n_effective
    subject = "difference in" if test.layout.compares_samples else "link of"
    count = f"{n_rows:,} rows count as {max(n_effective, 1):,.0f} independent ones"
    finding = (
        f"The {subject} {joined_once(names)} is large, and independent rows would not "
        f"show it by chance, but here {count}."
    )
    if test.layout.units is not None:
        return f"{finding} Units differ that much among themselves: use more units."
    return (
        f"{finding} The null takes a step, a ramp, an episode or a sorting for "
        "autocorrelation, or else the series are short for their autocorrelation. "
        f"{_way_out(test)}"
    )


def _inconclusive(test: FinishedTest, parts: Iterable[_Part]) -> list[_Part]:
    return [part for part in parts if _is_inconclusive(test, part)]


def _unrejected_hypotheses(test: FinishedTest) -> Iterator[_Part]:
    plan, decision = test.plan, test.decision
    hypotheses, k = plan.question.hypotheses, candidate_for_effects(plan) or 0
    count = max(len(plan.question.scan.lags), 1)
    are_rejected = decision.verdicts(plan.question, plan.alpha or 0)
    if plan.question.needs == "any":
        # Screening diagnoses only a few of its columns.
        count *= max(len(hypotheses), int(decision.strictest) if plan.target else 1)
    for hypothesis, result, is_rejected in zip(
        hypotheses, test.results[k], are_rejected
    ):
        if not is_rejected:
            kernels = [plan.candidates[k][i] for i in hypothesis.members]
            *others, last = (kernel.variable.name for kernel in kernels)
            name = " with ".join(filter(None, [", ".join(others), last]))
            yield _Part(name, hypothesis, kernels, result, count)


def _unrejected_columns(test: FinishedTest) -> Iterator[_Part]:
    """Those of the adaptive kernel."""
    plan, pvalues = test.plan, test.decision.column_pvalues
    count = max(len(plan.question.scan.lags), 1) * len(plan.columns)
    results = test.results[len(plan.candidates) :]
    for (j, kernels), (result,) in zip(plan.columns.items(), results):
        assert pvalues is not None
        if pvalues[j] > (plan.alpha or 0) or not test.rejects:
            name = column_in_words(test.variables[0].columns[j])
            yield _Part(name, plan.question.hypotheses[0], kernels, result, count)


def _rows(test: FinishedTest, hypothesis: Hypothesis) -> int:
    variables = [test.variables[i] for i in hypothesis.members]
    if not test.plan.goes_pair_by_pair:
        return min(map(len, variables))
    return int(complete_rows(variables, test.layout.n_rows).sum())


def _is_inconclusive(test: FinishedTest, part: _Part) -> bool:
    result, layout, n = part.result, test.layout, _rows(test, part.hypothesis)
    if n < WIDE_NULL * result.n_effective or result.n_effective <= 0:
        return False
    null = result.distribution
    # The null's mean if the rows were independent.
    by_chance = (result.null_mean or null.mean) * result.n_effective / n
    if by_chance <= 0:
        return False
    # Among many columns, autocorrelation adds a nearly fixed amount. That is no effect.
    excess = result.statistic - max(by_chance, null.mean - 2 * null.deviation)
    if layout.compares_samples:
        dimension, effect = len(layout.sizes) - 1.0, excess * mmd_scale(layout.sizes)
        if not part.kernels[0].is_bounded:
            effect = on_usual_scale(effect, by_chance / dimension)
    elif excess <= 0:
        return False
    elif test.plan.conditioning is not None:
        dimension, effect = 1.0, _effect_of_residuals(test, part.kernels)
    else:
        # The null has the variance 2 mean^2 / dimension, and normalised HSIC 2 / n^2.
        dimension = _dimension(part.kernels[0]) * _dimension(part.kernels[-1])
        effect = excess / by_chance * dimension**0.5 / n
    ratio, alpha = result.statistic / by_chance, test.plan.alpha or 0
    is_significant = would_be_significant(ratio, dimension, alpha, part.n_parts)
    if is_significant and is_large(effect, part.n_parts):
        return True
    is_series = layout.compares_samples and layout.units is None
    return (
        is_series
        and is_significant
        and not test.keeps_season
        and _changes_within(part, layout, n)
    )


def _changes_within(part: _Part, layout: Layout, n: int) -> bool:
    """Whether the null is wide because of a trend, a step or an episode in a sample.

    It must be too wide for the samples' autocorrelation rho at lag 1. An autoregression
    would widen it by (1 + rho) / (1 - rho). But a kernel's features mix slow parts with
    fast ones, and the width is an estimate, so the bound grows as 1 / (1 - rho)^3.

    Stationary series with a slow part pass that bound too. But their low cosines have
    about the same power, whereas a trend has most of it in the first, and an episode in
    the first few.
    """
    widening = n / part.result.n_effective / WIDENED_BY_CHANGE
    if widening < 1:
        return False
    kernel = part.kernels[0].build_default()
    rho = max(lag_one_autocorrelation(kernel, rows) for rows in layout.segments)
    powers = (cosine_power(kernel, rows) for rows in layout.segments)
    return widening * (1 - rho) ** 3 > 1 and any(
        power[1] > TREND_RATIO * power[2:13].mean()
        or power[1:5].mean() > EPISODE_RATIO * power[16:48].mean()
        for power in powers
        if len(power) >= TREND_MIN_ROWS
    )


def _dimension(kernel: BoundKernel) -> float:
    """trace(K)^2 / |K|^2 for the centred Gram K, on some of the rows."""
    built = kernel.build(centred=True)
    rows = random_rows(built.n, _SAMPLE)
    diagonal, norm = GramScale.from_matrix(built.tile(rows, rows))
    return max(float(diagonal.mean() / norm) ** 2, 1) if norm else 1.0


def _effect_of_residuals(test: FinishedTest, kernels: Sequence[BoundKernel]) -> float:
    assert test.plan.conditioning is not None
    x, y = test.plan.conditioning.grams(kernels)
    effect = hsic_effect(inner(x, y) / x.n, GramScale.of(x), GramScale.of(y))
    return effect.size if effect else 0.0


def _way_out(test: FinishedTest) -> str:
    if test.specification.prewhiten is False and test.plan.conditioning is None:
        return "Leave prewhiten and null at 'auto', which tests their innovations too."
    null = (
        "'permutation'" if test.plan.conditioning is None else "Rotation(memory='none')"
    )
    return f"If the rows are independent and were only sorted, use null={null}."
