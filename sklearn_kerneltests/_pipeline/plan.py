"""The second step: the kernels to try and each hypothesis's null, chosen once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cache, partial

from .._data.layout import Layout, complete_rows
from .._data.variable import Variable
from .._gram.base import Gram
from .._gram.column_grams import TargetGram
from .._gram.rank_products import RankGram
from .._kernels.bound_kernel import BoundKernel
from .._nulls.samplers import NullSampler, Resampling, entropy_of, reads_grams_often
from .._utils.arrays import Array
from .adaptive_kernel import adapt
from .choose_null import (
    NullChoice,
    choose_conditional_null,
    choose_nulls,
    reads_longest,
)
from .preprocess import Conditioning, Preprocessed
from .seasons import SampleSeason
from .specification import Hypothesis, Learned, Question, Specification

#: Evenly spaced shifts need so many rows each, or padding would be over 3% of the rows.
ROWS_PER_SPACED_SHIFT = 32


class KernelSearch(Enum):
    """Where the candidate kernels come from."""

    #: The estimator's own kernels are the only candidate.
    NONE = auto()
    #: ``AggregatedTest``.
    GRID = auto()
    #: ``kernel="adaptive"``.
    ADAPTIVE = auto()


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything that is settled before a Gram is built."""

    question: Question
    layout: Layout
    #: The estimator's own kernel on each variable.
    kernels: Sequence[BoundKernel]
    #: The lists of kernels to try, one for each variable.
    candidates: Sequence[Sequence[BoundKernel]]
    #: The sampler that the user asked for, or None for "auto".
    chosen_null: NullSampler | None
    resampling: Resampling
    alpha: float | None
    wants_effects: bool
    target: TargetGram | None
    #: With given columns, the kernels above are on what this leaves of each variable.
    conditioning: Conditioning | None
    #: One for each hypothesis.
    null_choices: Sequence[NullChoice] = ()
    search: KernelSearch = KernelSearch.NONE
    #: Under the adaptive kernel: by position, the candidate for each column on its own.
    columns: Mapping[int, Sequence[BoundKernel]] = field(default_factory=dict)
    #: The weight of alpha for each of ``all_candidates``, if they are not equal.
    alpha_weights: Array | None = None
    tolerance: float = 0.0
    #: The season of samples, which each Gram is to lose.
    season: SampleSeason | None = None

    @property
    def nulls(self) -> list[NullSampler]:
        return [null for null, _ in self.null_choices]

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
        return [
            [kernel.choose_bandwidth() for kernel in kernels]
            for kernels in self.candidates
        ]

    @property
    def bandwidths_to_keep(self) -> list[list[float | None]]:
        """Those, unless each pair chose its own or the kernel adapts to the rows; then
        ``score`` chooses again.
        """
        if self.goes_pair_by_pair or self.search is KernelSearch.ADAPTIVE:
            return [[None] * len(kernels) for kernels in self.candidates]
        return self.bandwidths

    @property
    def goes_pair_by_pair(self) -> bool:
        """Whether each hypothesis is to be tested on the rows that it has complete."""
        has_gaps = any(kernel.variable.present is not None for kernel in self.kernels)
        return has_gaps and not self.question.scan.has_lags

    def without_season(self, gram: Gram, column: int | None = None) -> Gram:
        """For the Gram of one column, or of all."""
        if self.season is None:
            return gram
        from_longest = reads_longest(self.nulls[0])
        adjust = partial(
            self.season.residuals, column=column, from_longest=from_longest
        )
        return (
            RankGram(gram.family, adjust)
            if isinstance(gram, RankGram)
            else adjust(gram)
        )


def make_plan(preprocessed: Preprocessed, specification: Specification) -> Plan:
    plan = Plan(
        question=specification.question,
        layout=preprocessed.data.layout,
        kernels=preprocessed.kernels,
        candidates=preprocessed.grid or [preprocessed.kernels],
        search=KernelSearch.GRID if preprocessed.grid else KernelSearch.NONE,
        chosen_null=specification.null,
        resampling=_resampling(specification),
        alpha=specification.alpha,
        wants_effects=specification.wants_effects,
        target=specification.target,
        conditioning=preprocessed.conditioning,
        tolerance=specification.tolerance,
        season=preprocessed.season,
    )
    if specification.learned is not None:
        plan = _with_fitted_bandwidths(plan, specification.learned)
    plan = _with_nulls(plan)
    if specification.is_adaptive:
        plan = _with_adaptive_kernels(plan)
    return _with_shift_method(plan)


def _resampling(specification: Specification) -> Resampling:
    return Resampling(
        specification.n_resamples,
        entropy_of(specification.random_state),
        # Scores are compared with each other, so none may stop at the smallest rank.
        default_tail=None if specification.learned is None else "exponential",
        spectrum=specification.spectrum,
    )


def _with_fitted_bandwidths(plan: Plan, learned: Learned) -> Plan:
    if len(learned.bandwidths[0]) != len(plan.kernels):
        raise ValueError(
            f"The test was fitted on {len(learned.bandwidths[0])} variables and got "
            f"{len(plan.kernels)}. Pass y to both fit and score, or to neither."
        )
    candidates = [
        [replace(k, fitted_bandwidth=b) for k, b in zip(kernels, bandwidths)]
        for kernels, bandwidths in zip(plan.candidates, learned.bandwidths)
    ]
    return replace(plan, candidates=candidates)


def _with_nulls(plan: Plan) -> Plan:
    """With given columns, the hypotheses follow the null too."""
    question, chosen = plan.question, plan.chosen_null
    if plan.conditioning is None:
        choices = choose_nulls(chosen, question, plan.layout, plan.kernels)
        return replace(plan, null_choices=choices)
    null, reason = choose_conditional_null(chosen, plan.layout)
    if plan.target is None:  # In screening, each column gets its own later.
        question = plan.conditioning.question(null)
    choices = [(null, reason)] * len(question.hypotheses)
    return replace(plan, question=question, null_choices=choices)


def _with_adaptive_kernels(plan: Plan) -> Plan:
    many_passes = any(map(reads_grams_often, plan.nulls))
    candidates, columns, weights = adapt(
        plan.kernels, many_passes=many_passes, has_tolerance=plan.tolerance > 0
    )
    plan = replace(plan, candidates=candidates, columns=columns, alpha_weights=weights)
    return replace(plan, search=KernelSearch.ADAPTIVE)


def _with_shift_method(plan: Plan) -> Plan:
    """Evenly spaced shifts on long, approximated data, and otherwise all of them."""
    n, count = plan.layout.n_rows, plan.n_components
    rows_needed = ROWS_PER_SPACED_SHIFT * (plan.resampling.n_resamples + 1)
    is_long = count is not None and n > max(count, rows_needed)
    return replace(plan, resampling=replace(plan.resampling, spaces_shifts=is_long))


def follow_up(plan: Plan, hypotheses: Sequence[Hypothesis]) -> Plan:
    """A plan for further hypotheses, with the same kernels and draws."""
    question = replace(plan.question, hypotheses=hypotheses)
    return _with_nulls(replace(plan, question=question))


def on_complete_rows(plan: Plan, hypothesis: Hypothesis, choice: NullChoice) -> Plan:
    """A plan for one hypothesis alone, on the rows that its variables all have."""
    members = hypothesis.members
    kept = complete_rows([plan.variables[i] for i in members], plan.layout.n_rows)
    alone = replace(hypothesis, members=tuple(range(len(members))))
    # One copy of each variable, so that the candidates share its median.
    only_kept = cache(lambda variable: variable.only(kept))

    def cut(kernels: Sequence[BoundKernel]) -> list[BoundKernel]:
        return [
            replace(kernels[i], variable=only_kept(kernels[i].variable))
            for i in members
        ]

    plan = replace(
        plan,
        question=replace(plan.question, hypotheses=[alone]),
        layout=plan.layout.only(kept),
        kernels=cut(plan.kernels),
        candidates=list(map(cut, plan.candidates)),
        null_choices=[choice],
    )
    return _with_shift_method(plan)  # That depends on the rows that are left.
