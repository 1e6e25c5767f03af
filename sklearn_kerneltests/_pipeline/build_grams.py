"""The third step: each kernel's bandwidth and Gram."""

from .._gram.base import Gram, Streamed
from .._gram.choose_form import make_gram, require_room
from .._gram.factored import gram_from_features
from .._gram.nystroem import kernel_features, limit_products
from .._kernels.bound_kernel import BoundKernel
from .._nulls.samplers import reads_grams_often
from .._utils.memory_limits import share_memory
from .._utils.validation import warn
from ..exceptions import KernelTestWarning
from .plan import Plan

# So many kernel values take about a minute.
_MANY_ENTRIES = 1e10


def build_grams(plan: Plan, *, is_tested: bool = True) -> list[list[Gram]]:
    """For each candidate, a Gram for each variable. None is built twice.

    Unless ``is_tested``, they are for the statistic alone.
    """
    if plan.target is not None or plan.goes_pair_by_pair:
        return [[] for _ in plan.candidates]  # Each column or pair builds its own.
    if plan.conditioning is not None:
        return list(map(plan.conditioning.grams, plan.candidates))
    wanted = plan.question.grams
    if wanted == "leading" and not plan.kernels[0].is_ranked:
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
        if sum(g.n**2 for g in grams if type(g) is Streamed) > _MANY_ENTRIES:
            warn(
                f"The exact computation on {kernels[0].n:,} rows will be slow, as its "
                "time grows with their square. With n_components=256 it is linear.",
                KernelTestWarning,
            )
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
            bandwidth = None if kernel.is_ranked else kernel.choose_bandwidth()
            # The adaptive kernel has several forms of one variable's rows.
            key = i, id(kernel.variable.values), kernel.choice.identity, bandwidth
            found.append(distinct.setdefault(key, (len(distinct), kernel))[0])
    return [kernel for _, kernel in distinct.values()], positions
