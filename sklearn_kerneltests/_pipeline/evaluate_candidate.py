"""One candidate kernel: from its Grams to each hypothesis's p-value."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from .._gram.base import Gram
from .._nulls.distributions import Result
from .._nulls.samplers import NullSampler, Resampling
from .._nulls.scans import Observed, test_every_bandwidth
from .._utils.arrays import Array
from .._utils.parallel import map_batches
from .plan import Plan
from .specification import Hypothesis


def evaluate_candidate(plan: Plan, grams: Sequence[Gram]) -> Iterable[Result]:
    """The result of each hypothesis, given the Gram of each variable."""
    tasks = list(zip(plan.question.hypotheses, plan.nulls))
    present = [variable.present for variable in plan.variables]
    shared = grams, present, plan.layout.units, plan.resampling
    # A graph has many hypotheses, which are the best way to share out its work. Other
    # tests have a few, and keep the workers for the draws and tiles within each.
    if plan.question.needs == "any":
        return map_batches(_evaluate_hypothesis, tasks, *shared, label="hypotheses")
    return (_evaluate_hypothesis(task, *shared) for task in tasks)


def _evaluate_hypothesis(
    task: tuple[Hypothesis, NullSampler],
    grams: Sequence[Gram],
    present: Sequence[Array | None],
    units: Array | None,
    resampling: Resampling,
) -> Result:
    hypothesis, sampler = task
    grams = [grams[i] for i in hypothesis.members]
    present = [present[i] for i in hypothesis.members]
    observed = Observed(hypothesis.statistic, grams, present, units)
    # With no scan, this is Scan.test in _scans/base.py, and so NullSampler._test.
    result = test_every_bandwidth(hypothesis.scan, observed, sampler, resampling)
    return with_components(result, grams)


def with_components(result: Result, grams: Sequence[Gram]) -> Result:
    """The result, marked if any of the Grams that it came from is approximate."""
    counts = [gram.n_components for gram in grams if gram.n_components]
    return replace(result, n_components=max(counts)) if counts else result
