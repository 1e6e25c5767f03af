"""The second step, plan: the kernels to try and each hypothesis's null, chosen once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from .._inputs import Data, Layout, Variable
from .._kernels import BoundKernel, KernelChoice
from .._nulls import NullSampler, Run, named_sampler
from .._runtime import Array
from ._automatic import automatic_null
from ._specification import Hypothesis, Learned, Question, Specification


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything that is settled before a Gram is built."""

    question: Question
    layout: Layout
    #: The estimator's own kernel on each variable.
    kernels: Sequence[BoundKernel]
    #: The lists of kernels to try. For a plain test that is ``kernels`` alone.
    candidates: Sequence[Sequence[BoundKernel]]
    is_aggregated: bool
    #: The sampler that the user asked for, or None for "auto".
    chosen_null: NullSampler | None
    #: The sampler for each hypothesis, and the one for all the variables together.
    nulls: Sequence[NullSampler]
    overall_null: NullSampler
    run: Run
    alpha: float | None

    @property
    def variables(self) -> list[Variable]:
        return [kernel.variable for kernel in self.kernels]


def make_plan(
    data: Data, specification: Specification, learned: Learned | None = None
) -> Plan:
    """With ``learned``, the plan is for ``score``, and keeps what ``fit`` chose."""
    question, chosen = specification.question, named_sampler(specification.null)
    kernels = bind_kernels(specification.kernels, data, learned)
    candidates = [kernels]
    if specification.candidates is not None:
        candidates = [
            bind_kernels(own, data, learned) for own in specification.candidates
        ]
    if learned is not None:
        candidates = list(map(_keep_bandwidths, candidates, learned.bandwidths))
    variables = [kernel.variable for kernel in kernels]
    everyone = tuple(range(len(variables)))
    families = [everyone, *(hypothesis.members for hypothesis in question.hypotheses)]
    overall, *nulls = _nulls(families, chosen, question, data.layout, variables)
    return Plan(
        question=question,
        layout=data.layout,
        kernels=kernels,
        candidates=candidates,
        is_aggregated=specification.candidates is not None,
        chosen_null=chosen,
        nulls=nulls,
        overall_null=overall,
        run=Run.of(
            specification.n_resamples,
            specification.random_state,
            scoring=learned is not None,
        ),
        alpha=specification.alpha,
    )


def follow_up(plan: Plan, hypotheses: Sequence[Hypothesis]) -> Plan:
    """A plan for further hypotheses, at lag 0, with the same kernels and draws."""
    question = replace(plan.question, hypotheses=hypotheses, lags=None)
    families = [hypothesis.members for hypothesis in hypotheses]
    nulls = _nulls(families, plan.chosen_null, question, plan.layout, plan.variables)
    return replace(plan, question=question, nulls=nulls)


def _nulls(
    families: Sequence[tuple[int, ...]],
    chosen: NullSampler | None,
    question: Question,
    layout: Layout,
    variables: Sequence[Variable],
) -> list[NullSampler]:
    """The sampler for each family of variables."""
    by_family = {
        family: chosen
        or automatic_null(question, layout, [variables[i] for i in family])
        for family in dict.fromkeys(families)
    }
    return [by_family[family] for family in families]


def bind_kernels(
    choices: Sequence[KernelChoice], data: Data, learned: Learned | None = None
) -> list[BoundKernel]:
    """Each variable with its kernel."""
    y_is_label = None if learned is None else learned.y_is_label
    return [
        BoundKernel(
            choice,
            _with_classes(variable, y_is_label) if choice.finds_classes else variable,
        )
        for choice, variable in zip(choices, data.variables)
    ]


def _with_classes(variable: Variable, were_labels: Array | None) -> Variable:
    """A fold may hold few distinct numbers by chance, so ``score`` follows ``fit``."""
    if were_labels is None or len(were_labels) != len(variable.columns):
        return variable.with_classes
    return variable.with_labels(were_labels & (variable.values % 1 == 0).all(axis=0))


def _keep_bandwidths(
    kernels: Sequence[BoundKernel], bandwidths: Sequence[float | None]
) -> list[BoundKernel]:
    if len(bandwidths) != len(kernels):
        raise ValueError(
            f"The test was fitted on {len(bandwidths)} variables and got "
            f"{len(kernels)}. Pass y to both fit and score, or to neither."
        )
    return [replace(k, fitted_bandwidth=b) for k, b in zip(kernels, bandwidths)]
