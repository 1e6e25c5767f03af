"""The base of the tests, which hands a test's question to the one path."""

from typing import Any, TypeVar

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._inputs import Data, read_pair
from .._kernels import KernelChoice
from .._nulls import NullSampler
from .._path import Outcome, run_fit, run_test
from .._runtime import Array, check_positive, execution
from .._steps import Learned, Question, Specification
from .._summaries import Claim, Record, Summary, Table
from ._common import (
    KernelEstimator,
    all_or_nothing,
    check_columns,
    kernel_choice,
    reading_of,
    target_choice,
)
from ._summarising import (
    column_names,
    independence_claim,
    record_of,
    significant_columns,
    stored_record,
    summarise_test,
    with_verdicts,
)

Self = TypeVar("Self", bound="KernelTest")
#: The results that came with summaries, and that older pickles lack.
FOR_SUMMARY = "effect_size_", "_record_"


class KernelTest(KernelEstimator):
    """Base class of the tests. By default it tests X against y.

    A subclass defines ``_question``, and extends ``_store`` with its own results.
    ``claim``, ``_finding`` and ``_table`` put them in words.
    """

    # Unless they are asked for, routed groups are meant for a splitter such as
    # GroupKFold, whose folds hold too few units to test.
    __metadata_request__fit = {"groups": False}
    __metadata_request__score = {"groups": False, "sample_weight": None}

    #: Whether under nan_policy="omit" each variable keeps its own gaps.
    _keeps_gaps = False

    alpha: float

    statistic_: float
    pvalue_: float
    reject_: bool
    threshold_: float
    null_distribution_: Array
    null_: NullSampler
    effect_size_: float | None
    n_effective_: float | None
    n_components_: int | None
    column_pvalues_: Array | None
    bandwidth_: Any
    bandwidth_y_: float | None

    _later_results = ["n_effective_", "n_components_", "column_pvalues_", *FOR_SUMMARY]

    def fit(self: Self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Run the test.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
            The rows, in time order if they have one.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs), default=None
            The variable to test X against; for :class:`MMDTest`, the label of each
            row's sample. The tests that take ``variables`` use it, if given, as one
            more variable, except :class:`DependenceGraph`, which ignores it.
        groups : array-like of shape (n_samples,), default=None
            Each row's unit, such as a subject, a store or a trial. Units must be
            independent of each other; the rows of one may depend in any way. See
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
            data = self.read_data(check_columns(self, X, reset=False), y, groups)
            return run_test(data, self.specify(data), learned).decision.pvalue.evidence

    def summary(self) -> Summary:
        """The result in words, with a table of its parts if it has any.

        Returns
        -------
        Summary
            It prints in a terminal, and as HTML in a notebook.
        """
        check_is_fitted(self)
        record = stored_record(self, self)
        claim, table = self.claim(record), self._table(record)
        if self.reject_:
            finding = self._finding(record) or claim.finding
            claim = claim._replace(finding=finding + significant_columns(self, record))
        return summarise_test(self, type(self).__name__, record, claim, table)

    def claim(self, record: Record) -> Claim:
        """The null hypothesis in words. For the package's own meta-estimators.

        :meta private:
        """
        return independence_claim(record)

    def read_data(self, X: Any, y: Any, groups: Any = None) -> Data:
        """X and y as this test's variables. For the package's own meta-estimators.

        :meta private:
        """
        return read_pair(X, y, reading_of(self, groups, keeps_gaps=self._keeps_gaps))

    def specify(self, data: Data) -> Specification:
        """What to test on the data. For the package's own meta-estimators.

        :meta private:
        """
        return Specification(
            question=self._question(data),
            kernels=self._kernels(data),
            null=self.null,
            n_resamples=self.n_resamples,
            alpha=check_positive(self.alpha, "alpha", below=1),
            random_state=self.random_state,
        )

    def _question(self, data: Data) -> Question:
        """Check the test's own parameters, and state its hypotheses."""
        raise NotImplementedError

    def _kernels(self, data: Data) -> list[KernelChoice]:
        """The kernel parameters of each variable."""
        if data.has_y:
            return [kernel_choice(self), target_choice(self)]
        return [kernel_choice(self)]

    def _finding(self, record: Record) -> str | None:
        """What a rejection shows, if the results say more than the claim does."""
        return None

    def _table(self, record: Record) -> Table | None:
        """The summary's table of parts."""
        if self.column_pvalues_ is None:
            return None
        table = {"column": column_names(self)}
        return with_verdicts(table, self.column_pvalues_, record.level)

    def _store(self, outcome: Outcome) -> None:
        store_decision(self, outcome)
        plan, decision = outcome.plan, outcome.decision
        bandwidths = [k.bandwidth for k in plan.all_candidates[decision.candidate]]
        self.column_pvalues_ = decision.column_pvalues
        self._bandwidths_ = plan.bandwidths_to_keep[0]
        self._y_is_label_ = np.array(outcome.plan.variables[-1].is_label)
        self.bandwidth_ = bandwidths[0]
        self.bandwidth_y_ = bandwidths[-1] if outcome.data.has_y else None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = (
            isinstance(self.kernel, str) and self.kernel == "precomputed"
        )
        return tags


def store_decision(estimator: Any, outcome: Outcome) -> None:
    """Set the results that every test has."""
    decision, alpha = outcome.decision, outcome.plan.alpha
    assert alpha is not None
    law = decision.decider.law
    estimator.statistic_ = decision.decider.statistic
    estimator.pvalue_ = decision.pvalue.value
    estimator.reject_ = bool(decision.pvalue.value <= alpha)
    estimator.threshold_ = law.threshold(alpha / decision.multiplicity)
    estimator.null_distribution_ = law.draws
    estimator.n_effective_ = decision.decider.n_effective
    estimator.n_components_ = outcome.n_components
    estimator.null_ = decision.decider.sampler
    estimator.effect_size_ = decision.decider.effect and decision.decider.effect.size
    vars(estimator)["_record_"] = vars(record_of(outcome))
