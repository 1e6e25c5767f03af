"""The third step: each kernel's bandwidth and Gram, after a warning if that is slow."""

from collections.abc import Iterable, Sequence

from .._gram.base import Gram
from .._gram.choose_form import (
    gram_from_features,
    make_gram,
    require_room,
    seconds_for_product,
    sums_by_sorting,
)
from .._gram.nystroem import kernel_features, limit_products
from .._kernels.bound_kernel import BoundKernel
from .._nulls.sampler import reads_grams_often
from .._nulls.shift import Shift
from .._utils.memory_limits import share_memory
from .._utils.validation import warn
from ..exceptions import KernelTestWarning
from .plan import Plan

_LONG_SECONDS = 60
# With fewer rows, n_components has little to save.
_FEW_ROWS = 1000


def build_grams(plan: Plan, *, is_tested: bool = True) -> list[list[Gram]]:
    """For each candidate, a Gram for each variable. None is built twice.

    Unless ``is_tested``, they are for the statistic alone.
    """
    if plan.target is not None or plan.goes_pair_by_pair:
        return [[] for _ in plan.candidates]  # Each column or pair builds its own.
    if plan.conditioning is not None:
        return list(map(plan.conditioning.grams, plan.candidates))
    wanted = plan.question.grams
    if wanted == "leading":
        return [
            [gram_from_features(kernel_features(kernel)) for kernel in kernels]
            for kernels in plan.candidates
        ]
    distinct, positions = _distinct_kernels(plan)
    kernels = [kernel.build(centred=wanted != "plain") for kernel in distinct]
    require_room(kernels)
    many_passes = is_tested and any(map(reads_grams_often, plan.nulls))
    with share_memory(len(kernels) / 2):
        grams = [
            make_gram(
                kernel,
                many_passes=many_passes,
                alone=len(plan.kernels) == 1,
                n_components=bound.choice.n_components,
            )
            for bound, kernel in zip(distinct, kernels)
        ]
        if is_tested or not sums_by_sorting(grams):
            _warn_if_slow(plan, ([grams[k] for k in each] for each in positions))
        grams = list(map(plan.without_season, grams))
        if wanted == "centred":
            for k in range(len(grams)):  # Singly, so that only one is held twice.
                grams[k] = grams[k].centre()
    arity = max(len(hypothesis.members) for hypothesis in plan.question.hypotheses)
    return [
        limit_products([grams[k] for k in each], arity, plan.n_components)
        for each in positions
    ]


def _distinct_kernels(plan: Plan) -> tuple[list[BoundKernel], list[list[int]]]:
    """Choose every bandwidth. Returns the kernels that then differ, and for each
    candidate the positions of its own among them.
    """
    distinct: dict[tuple, tuple[int, BoundKernel]] = {}
    positions: list[list[int]] = [[] for _ in plan.candidates]
    for candidate, found in zip(plan.candidates, positions):
        for i, kernel in enumerate(candidate):
            bandwidth = kernel.choose_bandwidth()
            # The adaptive kernel has several forms of one variable's rows.
            key = i, id(kernel.variable.values), kernel.choice.identity, bandwidth
            found.append(distinct.setdefault(key, (len(distinct), kernel))[0])
    return [kernel for _, kernel in distinct.values()], positions


def _warn_if_slow(plan: Plan, candidates: Iterable[Sequence[Gram]]) -> None:
    """``candidates`` holds each one's Grams, on which no work has been done yet."""
    n = plan.layout.n_rows
    if n < _FEW_ROWS or plan.n_components is not None:
        return
    seconds = sum(_seconds(plan, grams) for grams in candidates)
    if seconds > _LONG_SECONDS:
        warn(
            f"The exact computation on {n:,} rows will take about {_in_words(seconds)} "
            "on one core, since its time grows with the square of the rows. With "
            "n_components=256 it is linear in them; a test then keeps its level, and "
            "nearly all of its power.",
            KernelTestWarning,
        )


def _seconds(plan: Plan, grams: Sequence[Gram]) -> float:
    """The first few hypotheses stand for all, of which a graph may have thousands."""
    question, times = plan.question, []
    for hypothesis, sampler in zip(question.hypotheses[:8], plan.nulls):
        n_sums, n_draws = 1, 0
        shifts = isinstance(sampler, Shift)
        if reads_grams_often(sampler) or (shifts and hypothesis.moves_several):
            n_draws = plan.resampling.n_resamples
        elif not shifts:
            n_sums = max(len(hypothesis.scan.lags), 1)
        members = [grams[i] for i in hypothesis.members]
        times.append(seconds_for_product(members, n_sums, n_draws))
    return sum(times) / len(times) * len(question.hypotheses)


def _in_words(seconds: float) -> str:
    if seconds < 100:
        return f"{round(seconds, -1):.0f} seconds"
    if seconds < 6000:
        return f"{seconds / 60:.0f} minutes"
    return f"{seconds / 3600:,.0f} hours"
