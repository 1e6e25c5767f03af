"""All that is settled before a statistic is computed: the rows that each kernel sees,
the kernels to try, and each hypothesis's null. Then their Grams.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

from .._data.layout import Data, Layout, complete_rows, only_rows
from .._data.variable import Variable, thins_out
from .._features.choice import BoundKernel, KernelChoice, kernel_features
from .._features.gram import Gram
from .._features.low_rank import USUAL_RANK, Factored, limit_products
from .._features.ranks import RankGram
from .._features.scales import rescaled
from .._nulls.samplers import NullSampler, Resampling, entropy_of, reads_grams_often
from .._statistics.regression import regress_on
from .._utils.arrays import Array, lazy
from .._utils.parallel import require_installed_memory, share_memory
from .adaptive_kernel import Candidate, adaptive_candidates, affordable_components
from .choose_null import (
    NullChoice,
    choose_conditional_null,
    choose_nulls,
    reads_longest,
)
from .conditioning import Conditioning
from .seasons import SampleSeason
from .specification import Hypothesis, Learned, Question, Specification


@dataclass(frozen=True, eq=False)
class Plan:
    """One way to test the data, with nothing left to choose."""

    specification: Specification
    #: The rows under test, without any season.
    data: Data
    question: Question
    #: The estimator's own kernel on each variable; and the sets of kernels to try.
    kernels: Sequence[BoundKernel]
    candidates: Sequence[Candidate]
    #: One for each hypothesis.
    null_choices: Sequence[NullChoice]
    resampling: Resampling
    #: With given columns, the kernels are on what this leaves of each variable.
    conditioning: Conditioning | None
    #: The season of samples, which each Gram is to lose.
    season: SampleSeason | None

    @property
    def layout(self) -> Layout:
        return self.data.layout

    @property
    def nulls(self) -> list[NullSampler]:
        return [null for null, _ in self.null_choices]

    @property
    def variables(self) -> list[Variable]:
        return [kernel.variable for kernel in self.kernels]

    @property
    def n_components(self) -> int | None:
        """The most features for a variable, whether the user or the package chose."""
        count: int | None = self.candidates[0].kernels[0].choice.n_components
        return count

    @property
    def is_search(self) -> bool:
        """Whether the candidates are joined by their smallest p-value."""
        return self.specification.is_adaptive or self.specification.grid is not None

    @property
    def goes_pair_by_pair(self) -> bool:
        """Whether each hypothesis is to be tested on the rows that it has complete."""
        has_gaps = any(variable.present is not None for variable in self.variables)
        return has_gaps and not self.question.scan.has_lags

    @lazy
    def measured(self) -> int:
        """The position of the candidate that effect sizes are measured with. It is
        fixed beforehand, since the strongest would overstate the effect.
        """
        if self.specification.grid is None:
            return 0
        own, *each = (
            [
                (kernel.choice.identity[:2], kernel.choose_bandwidth())
                for kernel in kernels
            ]
            for kernels in [self.kernels, *(c.kernels for c in self.candidates)]
        )
        return each.index(own) if own in each else 0

    @lazy
    def grams(self) -> list[Gram]:
        """Each variable's Gram under the ``measured`` candidate. Those of the other
        candidates are not kept.
        """
        return self._build(self.candidates[self.measured])

    def grams_of(self, candidate: Candidate) -> list[Gram]:
        """Return the Gram of each variable, as the question's statistics take it."""
        is_kept = candidate is self.candidates[self.measured]
        return self.grams if is_kept else self._build(candidate)

    def _build(self, candidate: Candidate) -> list[Gram]:
        """Make each variable's Gram under a candidate, within the limits on memory and
        on products of features.
        """
        if self.conditioning is not None:
            return self.conditioning.grams(candidate.kernels)
        n, count = self.layout.n_rows, len(candidate.kernels)
        require_installed_memory(
            8 * n * USUAL_RANK * (count + 2),  # The shifts need two more of that size.
            f"Holding the features of {count} variable(s) of {n:,} rows",
            "Use fewer rows, or fewer variables at a time",
        )
        with share_memory(count / 2):
            grams = [self.gram(each, candidate.column) for each in candidate.kernels]
        arity = max(len(hypothesis.members) for hypothesis in self.question.hypotheses)
        most = self.n_components
        return limit_products(grams, arity, most) if most else grams

    def gram(self, kernel: BoundKernel, column: int | None = None) -> Gram:
        """Return one kernel's Gram in the form that the question asks for, and without
        any season. ``column`` is its position among the samples' columns, or None if
        the kernel is on a whole variable.
        """
        wanted = self.question.grams
        if wanted == "leading" and not kernel.is_ranked:
            return Factored(kernel_features(kernel))
        gram = kernel.gram(
            centred=wanted != "plain",
            many_passes=any(map(reads_grams_often, self.nulls)),
            alone=len(self.kernels) == 1,
        )
        if self.season is not None:
            longest = reads_longest(self.nulls[0])
            adjust = partial(self.season.residuals, column=column, from_longest=longest)
            if isinstance(gram, RankGram):  # It is centred already.
                return RankGram(gram.family, adjust)
            gram = adjust(gram)
        return gram.centre() if wanted == "centred" else gram


def make_plan(data: Data, specification: Specification) -> Plan:
    """Bind the kernels to the data, and choose the candidates and the nulls.

    Any transformation of the rows belongs here, before the kernels are bound, so that
    the bandwidths and the choice of the null see its result.
    """
    question, chosen, season = specification.question, specification.null, None
    if data.layout.are_units_few:  # They lie end to end, as one series.
        data = replace(data, layout=replace(data.layout, units=None))
    if specification.is_adaptive and not question.scan.has_lags:
        # The adaptive kernel must adapt to the rows under test, and to no others.
        data = only_rows(data, complete_rows(data.variables, data.layout.n_rows))
    if data.layout.cycles:
        (pooled,), choice = data.variables, specification.kernels[0]
        season = SampleSeason.of(pooled, data.layout, choice, is_for_test=True)
        season = replace(season, is_modulated=specification.is_modulated)
        data = replace(data, variables=[season.adjusted(pooled)])
    kernels, *grid = (
        bind_kernels(choices, data, specification.learned)
        for choices in [specification.kernels, *(specification.grid or ())]
    )
    conditioning = None
    if data.given is not None:
        regression = regress_on(data.given, data.layout.units)
        is_screening = specification.is_screening
        conditioning = Conditioning(regression, kernels, is_screening=is_screening)
        kernels, *grid = map(conditioning.on_residuals, [kernels, *grid])
        null = choose_conditional_null(chosen, data.layout)
        # In screening, each column gets its question later.
        question = question if is_screening else conditioning.question(null[0])
        nulls = [null] * len(question.hypotheses)
    else:
        nulls = choose_nulls(chosen, question, data.layout, kernels)
    many_passes = any(reads_grams_often(null) for null, _ in nulls)
    candidates = _candidates(specification, kernels, grid, many_passes)
    resampling = Resampling(
        specification.n_resamples,
        entropy_of(specification.random_state),
        specification.tail,
        spectrum=specification.spectrum,
    )
    settled = question, kernels, candidates, nulls, resampling, conditioning, season
    return _with_spacing(Plan(specification, data, *settled))


def _candidates(
    specification: Specification,
    kernels: list[BoundKernel],
    grid: list[list[BoundKernel]],
    many_passes: bool,
) -> list[Candidate]:
    """Return the candidates to try: those of the adaptive kernel, those of a grid, or
    else the estimator's own kernels. For ``score`` they keep the bandwidths of the fit.
    """
    if specification.is_adaptive:
        count = affordable_components(kernels, many_passes=many_passes)
        return adaptive_candidates(kernels, count, specification.tolerance > 0)
    if grid and kernels[0].choice.is_free and not kernels[0].variable.is_label.all():
        count = affordable_components(kernels, many_passes=many_passes)
        grid = [
            [replace(k, choice=replace(k.choice, n_components=count)) for k in each]
            for each in grid
        ]
    if (learned := specification.learned) is None:
        return [Candidate(each) for each in grid or [kernels]]
    if len(learned.bandwidths[0]) != len(kernels):
        raise ValueError(
            f"The test was fitted on {len(learned.bandwidths[0])} variables and got "
            f"{len(kernels)}. Pass y to both fit and score, or to neither."
        )
    return [
        Candidate([replace(k, fitted_bandwidth=b) for k, b in zip(each, bandwidths)])
        for each, bandwidths in zip(grid or [kernels], learned.bandwidths)
    ]


def _with_spacing(plan: Plan) -> Plan:
    """Return the plan, with its choice of shifts. Long, approximated data take evenly
    spaced shifts, and others all of them. With 32 rows for each shift, the padding is
    at most 3% of the rows.
    """
    n, count = plan.layout.n_rows, plan.n_components
    if count is None or n <= max(count, 32 * (plan.resampling.n_resamples + 1)):
        return plan
    return replace(plan, resampling=replace(plan.resampling, spaces_shifts=True))


def follow_up(plan: Plan, hypotheses: Sequence[Hypothesis]) -> Plan:
    """Return a plan for further hypotheses, with the same kernels and draws."""
    question = replace(plan.question, hypotheses=hypotheses)
    nulls = choose_nulls(plan.specification.null, question, plan.layout, plan.kernels)
    return replace(plan, question=question, null_choices=nulls)


def on_complete_rows(position: int, plan: Plan) -> Plan:
    """Return a plan for that hypothesis alone, on the rows that its variables all
    have.
    """
    hypothesis = plan.question.hypotheses[position]
    members = hypothesis.members
    kept = complete_rows([plan.variables[i] for i in members], plan.layout.n_rows)
    alone = replace(hypothesis, members=tuple(range(len(members))))
    # There is one copy of each variable, so that the candidates share its median.
    only_kept = cache(lambda variable: variable.only(kept))

    def cut(kernels: Sequence[BoundKernel]) -> list[BoundKernel]:
        own = (kernels[i] for i in members)
        return [replace(kernel, variable=only_kept(kernel.variable)) for kernel in own]

    plan = replace(
        plan,
        data=replace(plan.data, layout=plan.layout.only(kept)),
        question=replace(plan.question, hypotheses=[alone]),
        kernels=cut(plan.kernels),
        candidates=[Candidate(cut(each.kernels)) for each in plan.candidates],
        null_choices=[plan.null_choices[position]],
        resampling=replace(plan.resampling, spaces_shifts=False),
    )
    return _with_spacing(plan)


def bind_kernels(
    choices: Sequence[KernelChoice], data: Data, learned: Learned | None = None
) -> list[BoundKernel]:
    """Return each variable bound to its kernel. First its class labels are marked, and
    a table whose kernel was left open is rescaled.
    """
    y_is_label, kernels = None if learned is None else learned.y_is_label, []
    # The adaptive kernel and the regression have scales of their own.
    keeps_units = data.given is not None or choices[0].name == "adaptive"
    for choice, variable in zip(choices, data.variables):
        if choice.finds_classes:
            variable = _with_classes(variable, choice, y_is_label)
        if choice.is_free and not is_table(variable, choice):
            variable = variable.column(int(variable.varies.argmax()))
        if choice.is_free and len(variable.columns) > 1 and not keeps_units:
            variable = rescaled(variable)
        kernels.append(BoundKernel(choice, variable))
    return kernels


def is_table(variable: Variable, choice: KernelChoice) -> bool:
    """Return whether the variable counts as several columns. One column beside
    constants does not, if it can be taken on its ranks.
    """
    is_lone = choice.on_ranks and sum(variable.varies) == 1
    return len(variable.columns) > 1 and not is_lone


def _with_classes(
    variable: Variable, choice: KernelChoice, were_labels: Array | None
) -> Variable:
    """Return the variable with its columns of class labels marked. A few whole numbers
    are class labels, unless they are counts that can be ranked. A fold may hold few
    distinct numbers by chance, so ``score`` follows ``fit``.
    """
    if were_labels is not None and len(were_labels) == len(variable.columns):
        are_whole = (variable.values % 1 == 0).all(axis=0)
        return variable.with_labels(were_labels & are_whole)
    marked = variable.with_classes
    may_rank = marked is not variable and BoundKernel(choice, variable).is_ranked
    return variable if may_rank and thins_out(variable.values) else marked
