"""The bases of the tests, which hand a test's question to the pipeline."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._data.layout import Data, Layout
from .._data.readers import read_pair, read_variables
from .._data.timeline import Ids
from .._features.choice import KernelChoice, with_ranks
from .._features.gram import Gram
from .._nulls.samplers import NullSampler, checked_draws
from .._pipeline.choose_null import named_sampler
from .._pipeline.decide import Outcome
from .._pipeline.plan import is_table, make_plan
from .._pipeline.run import run_fit, run_score, run_test
from .._pipeline.specification import Learned, Question, Specification
from .._report.summary import Claim, Record, Summary, SummaryTable
from .._stored import StoredEstimator
from .._utils.arrays import Array
from .._utils.parallel import execution
from .._utils.validation import check_positive
from .changes import stored_comparison
from .parameters import (
    DrawParameters,
    KernelEstimator,
    SeriesParameters,
    VerdictParameters,
    all_or_nothing,
    check_columns,
    kernel_choice,
    prewhiten_mode,
    read_options,
    target_choice,
)
from .summaries import (
    column_names,
    independence_claim,
    record_of,
    significant_columns,
    summarise_test,
    tested_pvalues,
    with_verdicts,
)

Self = TypeVar("Self", bound="KernelTest")
#: The parameters of X's kernel.
KERNEL_PARAMETERS = "kernel", "bandwidth", "bandwidth_scale", "kernel_params"


class KernelTestResult(NamedTuple):
    """The statistic and the p-value of a test."""

    statistic: float
    pvalue: float


class DecisionResults(StoredEstimator):
    """The fitted attributes that ``store_decision`` sets, on a test or on an estimator
    that wraps a test.
    """

    # Unless they are asked for, routed groups are meant for a splitter such as
    # GroupKFold, whose folds hold too few units to test.
    __metadata_request__fit = {"groups": False}
    __metadata_request__score = {"groups": False, "sample_weight": None}

    statistic_: float
    pvalue_: float
    reject_: bool
    threshold_: float
    null_distribution_: Array
    null_: NullSampler
    effect_size_: float | None
    effect_interval_: tuple[float, float] | None
    n_effective_: float | None
    n_components_: int | None
    #: The fields of the ``Record`` for the summary.
    _record_: dict[str, Any]


class KernelTest(KernelEstimator, DecisionResults, DrawParameters, VerdictParameters):
    """Base class of the tests. By default it tests X against y.

    A subclass defines ``_question``, and extends ``_store`` with its own results.
    ``claim``, ``_finding`` and ``_table`` put them in words.
    """

    #: Whether each variable keeps its own gaps, where values are missing.
    _keeps_gaps = False

    column_pvalues_: Array | None
    bandwidth_: Any
    bandwidth_y_: float | None

    def fit(self: Self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Run the test.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
            The rows. Dates, as the index or the only such column, give their time;
            undated rows must be in time order if they have one.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs), default=None
            The variable to test X against; for :class:`MMDTest`, the label of each
            row's sample. The tests that take ``variables`` use it, if given, as one
            more variable, except :class:`DependenceGraph`, which ignores it.
        groups : array-like of shape (n_samples,) or str, default=None
            Each row's unit, such as a subject, a store or a trial; or the name of that
            column of X. None takes the other levels of a dated index. Units must be
            independent, but for what they all share on a date. See
            :class:`SignFlips`. With metadata routing, ask for it with
            ``set_fit_request(groups=True)``.

        Returns
        -------
        self
        """
        with all_or_nothing(self) as draft, execution(self.n_jobs, self.verbose):
            data = self.read_data(check_columns(draft, X, reset=True), y, groups)
            draft._store(run_fit(data, self.specify(data)))
        return self

    def score(self, X: Any, y: Any = None, groups: Any = None) -> float:
        """The evidence against the null on these rows, with the fitted bandwidths.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
            The rows, in time order if they have one.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs), default=None
            As for :meth:`fit`.
        groups : array-like of shape (n_samples,), default=None
            As for :meth:`fit`; ask for it with ``set_score_request(groups=True)``.

        Returns
        -------
        float
            -log10 of the p-value, with its tail always refined. Unlike the statistic,
            it is comparable across kernels and bandwidths.
        """
        check_is_fitted(self)
        learned = Learned([self._bandwidths_], self._y_is_label_)
        with execution(self.n_jobs, self.verbose):
            X = check_columns(self, X, reset=False)
            ids = Record(**self._record_).set_aside
            data = self.read_data(X, y, groups, ids)
            return run_score(data, self.specify(data), learned)

    def summary(self) -> Summary:
        """The result in words, with a table of its parts if it has any.

        Returns
        -------
        Summary
            It prints in a terminal, and as HTML in a notebook.
        """
        check_is_fitted(self)
        record = Record(**self._record_)
        claim, table = self.claim(record), self._table(record)
        if self.reject_:
            finding = self._finding(record) or claim.finding
            claim = claim._replace(finding=finding + significant_columns(self, record))
        title, comparison = type(self).__name__, stored_comparison(self)
        return summarise_test(self, title, record, claim, table, comparison)

    def claim(self, record: Record) -> Claim:
        """Return the null hypothesis and its rejection in words. The package's own
        meta-estimators call this.

        :meta private:
        """
        return independence_claim(record)

    def read_data(self, X: Any, y: Any, groups: Any = None, ids: Ids = "named") -> Data:
        """Read X and y as this test's variables. The package's own meta-estimators call
        this.

        :meta private:
        """
        return read_pair(X, y, read_options(self, groups, ids))

    def specify(self, data: Data, *, may_adapt: bool = True) -> Specification:
        """Return the hypotheses, the kernels and the null with which to test the data.

        Unless ``may_adapt``, "auto" stays one kernel, and becomes neither the kernel on
        ranks nor the adaptive one. The package's own meta-estimators call this.

        :meta private:
        """
        question, kernels = self._question(data), self._kernels(data)
        if may_adapt and question.on_ranks:
            kernels = with_ranks(kernels, question.on_ranks)
        if may_adapt and question.may_adapt and kernels[0].is_free:
            for i, variable in enumerate(data.variables):
                if kernels[i].is_free and is_table(variable, kernels[i]):
                    kernels[0] = kernels[0].as_adaptive
                    kernels[i] = kernels[i].as_adaptive
        return Specification(
            question=question,
            kernels=kernels,
            null=named_sampler(self.null),
            n_resamples=checked_draws(self.n_resamples),
            alpha=check_positive(self.alpha, "alpha", below=1),
            random_state=self.random_state,
            prewhiten=prewhiten_mode(self),
        )

    def _question(self, data: Data) -> Question:
        """Check the test's own parameters, and state its hypotheses."""
        raise NotImplementedError

    def _kernels(self, data: Data) -> list[KernelChoice]:
        """Return the kernel parameters of each variable."""
        if data.has_y:
            return [kernel_choice(self), target_choice(self)]
        return [kernel_choice(self)]

    def _finding(self, record: Record) -> str | None:
        """Return what a rejection shows, if the results say more than the claim
        does.
        """
        return None

    def _table(self, record: Record) -> SummaryTable | None:
        """Return the summary's table of parts."""
        if self.column_pvalues_ is None:
            return None
        table = {"column": column_names(self)}
        return with_verdicts(table, tested_pvalues(self, record), record.level)

    def _store(self, outcome: Outcome) -> None:
        """Set the fitted attributes. The bandwidths are those of the deciding
        candidate.
        """
        store_decision(self, outcome)
        plan, decision = outcome.plan, outcome.decision
        kernels = plan.candidates[decision.candidate].kernels
        bandwidths = [kernel.choose_bandwidth() for kernel in kernels]
        by_column, varies = decision.column_pvalues, outcome.data.variables[0].varies
        is_ranked = plan.question.may_adapt and plan.kernels[0].choice.on_ranks
        wants_columns = is_ranked and (self.kernel != "auto" or len(varies) > 1)
        if by_column is None and wants_columns:
            by_column = np.where(varies, self.pvalue_, 1.0)
        self.column_pvalues_ = with_set_aside(by_column, outcome.data.layout)
        self._bandwidths_ = outcome.bandwidths_to_keep[0]
        self.bandwidth_ = bandwidths[0]
        self.bandwidth_y_ = bandwidths[-1] if outcome.data.has_y else None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        is_named = isinstance(self.kernel, str)
        tags.input_tags.pairwise = is_named and self.kernel == "precomputed"
        return tags


@dataclass(kw_only=True, eq=False, repr=False)
class MultiVariableTest(KernelTest, SeriesParameters):
    """Base class of the tests that take their variables from the columns of X. y, if
    given, is one more variable, the last.
    """

    variables: Sequence[Any] | None = None

    def read_data(self, X: Any, y: Any, groups: Any = None, ids: Ids = "named") -> Data:
        options = read_options(self, groups, ids)
        return read_variables(X, y, self.variables, options)

    def _kernels(self, data: Data) -> list[KernelChoice]:
        """Return each variable's kernel. A parameter is one value for all of X's
        variables, or a list with an entry for each, and perhaps one more for y.
        """
        total = len(data.variables)
        n_of_X = total - data.has_y
        settings: list[list] = [[] for _ in range(total)]
        for name in KERNEL_PARAMETERS:
            values = getattr(self, name)
            if not isinstance(values, list | tuple | np.ndarray):
                values = [values] * n_of_X
            elif len(values) not in (n_of_X, total):
                raise ValueError(
                    f"{name} has {len(values)} entries for {n_of_X} variables in X. "
                    "Pass one value, or one for each variable."
                )
            # Unless the list has an entry for y, that has its own parameter, or none.
            of_y = getattr(self, f"{name}_y", None)
            for setting, value in zip(settings, [*values, of_y]):
                setting.append(value)
        count = self.n_components
        of_X = settings[:n_of_X]
        choices = [KernelChoice.of(*each, n_components=count) for each in of_X]
        if data.has_y:
            choice = KernelChoice.of(*settings[-1], suffix="_y", n_components=count)
            finds_classes = choice.name in ("auto", "delta")
            choices.append(replace(choice, finds_classes=finds_classes))
        return choices

    def _store(self, outcome: Outcome) -> None:
        super()._store(outcome)
        of_X = outcome.plan.kernels[: -1 if outcome.data.has_y else None]
        self.bandwidth_ = [kernel.choose_bandwidth() for kernel in of_X]
        self.variable_names_ = outcome.data.names

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.input_tags.pairwise = False
        return tags


def count_variables(
    test: MultiVariableTest,
    data: Data,
    fewest: int,
    most: float = math.inf,
    why_not_more: str = "",
) -> int:
    """Return the number of variables, or raise an error if it is not from ``fewest`` to
    ``most``.
    """
    count = len(data.variables)
    if fewest <= count <= most:
        return count
    wanted = f"{fewest} to {most}"
    if most == fewest:
        wanted = f"exactly {fewest}"
    elif most == math.inf:
        wanted = f"at least {fewest}"
    columns = sum(len(v.columns) for v in data.variables[: count - data.has_y])
    cause = (
        why_not_more if count > most else "".join(f"{s} " for s in data.layout.notes)
    )
    raise ValueError(
        f"{type(test).__name__} needs {wanted} variables; got {count}, from {columns} "
        f"feature(s) of X{' and y' if data.has_y else ''}. {cause}"
        "Pass that many columns, or group them: variables=[[0, 1], [2], ...]."
    )


def with_set_aside(pvalues: Array | None, layout: Layout) -> Array | None:
    """Return the tested columns' p-values with a 1 inserted for each column of X that
    was set aside, so that they line up with X.
    """
    places = np.array(layout.set_aside, dtype=int) - np.arange(len(layout.set_aside))
    return None if pvalues is None else np.insert(pvalues, places, 1.0)


def result_of(test: KernelTest, read: Callable[[], Data]) -> KernelTestResult:
    """Run the test on the data that ``read`` gives, and return only the statistic and
    the p-value. That spares the work on a fit's other results.
    """
    with execution(test.n_jobs, test.verbose):
        data = read()
        decision = run_test(data, test.specify(data)).decision
    return KernelTestResult(decision.decider.statistic, float(decision.pvalue.value))


def grams_of(test: KernelTest, data: Data) -> list[Gram]:
    """Return each variable's Gram under one kernel, on its values in their own units.
    ``hsic`` and ``mmd`` estimate from these, with no test.
    """
    specification = test.specify(data, may_adapt=False)
    if specification.kernels[0].name == "adaptive":
        raise ValueError(
            "kernel='adaptive' is a family of kernels, so it has no single HSIC or "
            "MMD. Use hsic_test or mmd_test, or kernel='auto'."
        )
    kernels = [replace(kernel, is_free=False) for kernel in specification.kernels]
    return make_plan(data, replace(specification, kernels=kernels)).grams


def store_decision(estimator: Any, outcome: Outcome) -> None:
    """Set the results that every test has."""
    decision, alpha = outcome.decision, outcome.alpha
    distribution = decision.decider.distribution
    estimator.statistic_ = decision.decider.statistic
    estimator.pvalue_ = float(decision.pvalue.value)
    estimator.reject_ = bool(decision.pvalue.value <= alpha)
    estimator.threshold_ = decision.decider.threshold(alpha / decision.multiplicity)
    estimator.null_distribution_ = distribution.draws
    estimator.n_effective_ = decision.decider.n_effective
    estimator.n_components_ = outcome.n_components
    estimator.null_ = decision.decider.sampler
    estimator.effect_size_ = decision.decider.effect and decision.decider.effect.size
    estimator.effect_interval_ = outcome.interval
    estimator._y_is_label_ = np.array(outcome.plan.variables[-1].is_label)
    vars(estimator)["_record_"] = vars(record_of(outcome))
