"""The second step, plan: the kernels to try and each hypothesis's null, chosen once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from .._inputs import Data, Layout, Variable, complete_rows, only_rows, require_rows
from .._kernels import BoundKernel, KernelChoice
from .._nulls import (
    NullSampler,
    Rotation,
    Run,
    SignFlips,
    named_sampler,
    reads_grams_often,
)
from .._runtime import Array
from ._adaptive import adapt
from ._automatic import CHOSEN, automatic_null, conditional_null
from ._conditional import Conditioning
from ._specification import Hypothesis, Learned, Question, Specification

# With n_components, a series of more rows than this for each draw takes evenly spaced
# shifts. With fewer, the empty rows that fill up the circle would be over 3% of it.
_ROWS_A_SHIFT = 32

#: A sampler, and why it was taken, in words.
NullChoice = tuple[NullSampler, str]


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
    #: One for each hypothesis.
    choices: Sequence[NullChoice]
    run: Run
    alpha: float | None
    wants_effects: bool
    #: Under the adaptive kernel: by position, the candidate for each column on its own.
    columns: Mapping[int, Sequence[BoundKernel]] = field(default_factory=dict)
    #: And then the share of the level for each of ``all_candidates``.
    shares: Array | None = None
    #: With given columns, the kernels above are on what this leaves of each variable.
    conditioning: Conditioning | None = None

    @property
    def nulls(self) -> list[NullSampler]:
        return [null for null, _ in self.choices]

    @property
    def all_candidates(self) -> list[Sequence[BoundKernel]]:
        return [*self.candidates, *self.columns.values()]

    @property
    def n_components(self) -> int | None:
        """The most features for a variable, by the user or the adaptive kernel."""
        count: int | None = self.candidates[0][0].choice.n_components
        return count

    @property
    def variables(self) -> list[Variable]:
        return [kernel.variable for kernel in self.kernels]

    @property
    def bandwidths(self) -> list[list[float | None]]:
        """For each candidate, that of each variable on all the rows that it has."""
        return [[kernel.bandwidth for kernel in own] for own in self.candidates]

    @property
    def bandwidths_to_keep(self) -> list[list[float | None]]:
        """Those, unless each pair chose its own or the kernel adapts to the rows; then
        ``score`` chooses again.
        """
        if self.goes_pair_by_pair or self.shares is not None:
            return [[None] * len(own) for own in self.candidates]
        return self.bandwidths

    @property
    def goes_pair_by_pair(self) -> bool:
        """Whether each hypothesis is to be tested on the rows that it has complete."""
        has_gaps = any(variable.present is not None for variable in self.variables)
        return has_gaps and not self.question.has_lags


def make_plan(
    data: Data, specification: Specification, learned: Learned | None = None
) -> Plan:
    """With ``learned``, the plan is for ``score``, and keeps what ``fit`` chose."""
    question, chosen = specification.question, named_sampler(specification.null)
    adapts = question.may_adapt and specification.kernels[0].name == "adaptive"
    if adapts and not question.has_lags:  # It must adapt to the rows under test.
        data = only_rows(data, complete_rows(data.variables, data.layout.n_rows))
    kernels = bind_kernels(specification.kernels, data, learned)
    candidates = [kernels]
    if specification.candidates is not None:
        candidates = [
            bind_kernels(own, data, learned) for own in specification.candidates
        ]
    if learned is not None:
        candidates = list(map(_keep_bandwidths, candidates, learned.bandwidths))
    if chosen is not None:
        _check_units(chosen, data.layout)
    seed, conditioning = specification.random_state, None
    run = Run.of(specification.n_resamples, seed, scoring=learned is not None)
    if data.given is None:
        families = [hypothesis.members for hypothesis in question.hypotheses]
        choices = _choose_nulls(families, chosen, question, data.layout, kernels)
    else:
        conditioning = Conditioning.of(data, kernels)
        null, reason = (chosen, CHOSEN) if chosen else conditional_null(data.layout)
        question = conditioning.ask(question, null)
        kernels, *candidates = map(conditioning.on_residuals, [kernels, *candidates])
        choices = [(null, reason)] * len(question.hypotheses)
        if isinstance(null, Rotation):  # No other sampler reads the prior.
            run = replace(run, prior=conditioning.prior(kernels))
    run = replace(
        run,
        denies_memory=question.denies_memory,
        ranks_only=specification.candidates is None and not adapts,
    )
    plan = Plan(
        question=question,
        layout=data.layout,
        kernels=kernels,
        candidates=candidates,
        is_aggregated=specification.candidates is not None,
        chosen_null=chosen,
        choices=choices,
        run=run,
        alpha=specification.alpha,
        wants_effects=specification.wants_effects,
        conditioning=conditioning,
    )
    return _with_spaced_shifts(_adapted(plan) if adapts else plan)


def _adapted(plan: Plan) -> Plan:
    adapted = adapt(plan.kernels, many_passes=any(map(reads_grams_often, plan.nulls)))
    return replace(plan, is_aggregated=True, **vars(adapted))


def _with_spaced_shifts(plan: Plan) -> Plan:
    n, count = plan.layout.n_rows, plan.n_components
    if count is None or n <= max(count, _ROWS_A_SHIFT * (plan.run.n_resamples + 1)):
        return plan
    return replace(plan, run=replace(plan.run, spaces_shifts=True))


def follow_up(plan: Plan, hypotheses: Sequence[Hypothesis]) -> Plan:
    """A plan for further hypotheses, at lag 0, with the same kernels and draws."""
    question = replace(plan.question, hypotheses=hypotheses, lags=None)
    families = [hypothesis.members for hypothesis in hypotheses]
    choices = _choose_nulls(
        families, plan.chosen_null, question, plan.layout, plan.kernels
    )
    return replace(plan, question=question, choices=choices)


def on_complete_rows(plan: Plan, hypothesis: Hypothesis, choice: NullChoice) -> Plan:
    """A plan for one hypothesis alone, on the rows that its variables all have."""
    members = hypothesis.members
    kept = complete_rows([plan.variables[i] for i in members], plan.layout.n_rows)
    alone = replace(hypothesis, members=tuple(range(len(members))))
    variables: dict[Variable, Variable] = {}  # The candidates share their medians.

    def cut(kernels: Sequence[BoundKernel]) -> list[BoundKernel]:
        own = [kernels[i] for i in members]
        for kernel in own:
            variables.setdefault(kernel.variable, kernel.variable.only(kept))
        return [replace(kernel, variable=variables[kernel.variable]) for kernel in own]

    cut_plan = replace(
        plan,
        question=replace(plan.question, hypotheses=[alone]),
        layout=plan.layout.only(kept),
        kernels=cut(plan.kernels),
        candidates=list(map(cut, plan.candidates)),
        choices=[choice],
        run=replace(plan.run, spaces_shifts=False),
    )
    return _with_spaced_shifts(cut_plan)  # That depends on the rows that are left.


def _check_units(chosen: NullSampler, layout: Layout) -> None:
    if layout.units is None and isinstance(chosen, SignFlips):
        raise ValueError(
            f"null={chosen!r} needs each row's unit. Pass groups, or use null='auto'."
        )
    if layout.units is not None and not isinstance(chosen, SignFlips):
        raise ValueError(
            f"null={chosen!r} cannot use groups: it treats the rows as one series. Use "
            "null='auto', which flips the sign of each unit's share of the statistic."
        )


def _choose_nulls(
    families: Sequence[tuple[int, ...]],
    chosen: NullSampler | None,
    question: Question,
    layout: Layout,
    kernels: Sequence[BoundKernel],
) -> list[NullChoice]:
    """The sampler for each family of variables, and the reason for it."""
    by_family = {}
    for family in dict.fromkeys(families):
        own = [kernels[i] for i in family]
        variables = [kernel.variable for kernel in own]
        if not question.has_lags and any(v.present is not None for v in variables):
            kept = complete_rows(variables, layout.n_rows)
            require_rows(kept, variables)
            own = [replace(k, variable=k.variable.only(kept)) for k in own]
        by_family[family] = (
            (chosen, CHOSEN) if chosen else automatic_null(question, layout, own)
        )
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
