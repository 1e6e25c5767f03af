"""From one candidate's Grams to the evidence against each hypothesis."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from .._grams import Gram
from .._nulls import (
    Evidence,
    NullSampler,
    Run,
    scan_frequencies,
    scan_lags,
    scan_lags_within_units,
    weigh,
)
from .._runtime import Array, map_batches
from .._statistics import ByUnits, CrossSpectrum, Statistic, with_gaps
from ._plan import Plan
from ._specification import Hypothesis


def weigh_hypotheses(plan: Plan, grams: Sequence[Gram]) -> Iterable[Evidence]:
    """From one candidate's Grams."""
    tasks = list(zip(plan.question.hypotheses, plan.nulls))
    gaps = [variable.present for variable in plan.variables]
    if plan.question.by_frequency:
        return [_weigh_spectrum(plan, grams, gaps)]
    shared = grams, gaps, plan.layout.units, plan.question.lags, plan.run
    # A graph has many hypotheses, which are the best way to share out its work. Other
    # tests have a few, and keep the workers for the draws and tiles within each.
    if plan.question.needs == "any":
        return map_batches(_weigh_hypothesis, tasks, *shared, label="hypotheses")
    return (_weigh_hypothesis(task, *shared) for task in tasks)


def _weigh_spectrum(
    plan: Plan, grams: Sequence[Gram], gaps: Sequence[Array | None]
) -> Evidence:
    assert plan.question.lags is not None
    spectrum = CrossSpectrum(grams, gaps, int(plan.question.lags.max()))
    evidence = scan_frequencies(spectrum, plan.layout.units, plan.nulls[0], plan.run)
    return with_components(evidence, grams)


def _weigh_hypothesis(
    task: tuple[Hypothesis, NullSampler],
    grams: Sequence[Gram],
    gaps: Sequence[Array | None],
    units: Array | None,
    lags: Array | None,
    run: Run,
) -> Evidence:
    hypothesis, sampler = task
    own = [grams[i] for i in hypothesis.members]
    present = [gaps[i] for i in hypothesis.members]
    if lags is not None and any(rows is not None for rows in present):
        statistic: Statistic = with_gaps(own, present, lags)
    else:
        statistic = hypothesis.statistic(own)
    return with_components(_weigh_statistic(statistic, sampler, units, lags, run), own)


def with_components(evidence: Evidence, grams: Sequence[Gram]) -> Evidence:
    """The evidence, marked if any of the Grams that it came from is approximate."""
    counts = [gram.n_components for gram in grams if gram.n_components]
    return replace(evidence, n_components=max(counts)) if counts else evidence


def _weigh_statistic(
    statistic: Statistic,
    sampler: NullSampler,
    units: Array | None,
    lags: Array | None,
    run: Run,
) -> Evidence:
    if units is None:
        if lags is None:
            return weigh(statistic, sampler, run)
        return scan_lags(statistic, lags, sampler, run)
    if lags is None:
        return weigh(ByUnits(statistic, units), sampler, run)
    return scan_lags_within_units(statistic, lags, units, sampler, run)
