"""Feature selection by HSIC: a score function and a transformer."""

from numbers import Real
from typing import Any

import numpy as np
from sklearn.feature_selection import GenericUnivariateSelect
from sklearn.utils.validation import check_is_fitted

from .._data.readers import target_table
from .._data.table import Table
from .._estimators.docstrings import documented
from .._estimators.kernel_estimator import (
    all_or_nothing,
    check_columns,
    kernel_choice,
    prewhiten_flag,
    read_options,
    target_choice,
)
from .._estimators.summaries import HSIC_EFFECT, column_names
from .._nulls.multiple_testing import adjust
from .._nulls.sampler import NullSampler, checked_draws, entropy_of
from .._pipeline.choose_null import named_sampler
from .._pipeline.specification import Question, Specification
from .._report.summary import Summary
from .._report.words import counted, format_level
from .._utils.arrays import Array, Seed
from .._utils.parallel import execution
from .._utils.validation import check_choice, check_integer, check_positive
from .base import KernelSelector, refuse_precomputed
from .screening import screen

_BY_SCORE = ("k_best", "percentile")
# Those by which scikit-learn keeps columns.
_CORRECTIONS = {"fdr": "fdr", "fwe": "bonferroni"}
_EFFECTS = (
    f"In the table, as unbiased {HSIC_EFFECT}. Chance raises it if the rows depend on "
    "each other, and raises the plain score in any case."
)
_RULES = {
    "fdr": "at a false discovery rate of {}",
    "fwe": "with a chance of {} that any is false",
    "fpr": "each at the {} level, with no correction for their number",
    "k_best": "by their scores, whatever their p-values",
    "percentile": "by their scores, whatever their p-values",
}


@documented
class HSICSelector(KernelSelector):
    """Keep the columns that depend on y, in any way, with p-values for time series.

    Each column is tested alone, by a close approximation of :class:`HSICTest`.
    Constant columns are never kept. ``transform`` gives the original columns, even
    with ``prewhiten``. A sampler given by name gets
    ``tail="exponential"``, since many columns need p-values far below 1 / n.

    Parameters
    ----------
    mode : {"fdr", "fwe", "fpr", "k_best", "percentile"}, default="fdr"
        Control the false discovery rate, the chance of any false column or each
        column's own; or keep a number or a percentage of the best scores.
    param : float or int, default=0.05
        The rate, number or percentage.
    {prewhiten}
    {kernel}
    {kernel_y}
    {null}
    {nan_policy}
    {running}

    Attributes
    ----------
    scores_ : ndarray of shape (n_features,)
        Normalised HSIC, in [0, 1].
    effect_sizes_ : ndarray of shape (n_features,)
        The same without its bias, so near 0 for unrelated columns of independent rows.
    pvalues_ : ndarray of shape (n_features,)
        Uncorrected.
    n_effective_ : ndarray of shape (n_features,)
        How many independent rows would give each column's null.

    See Also
    --------
    HSICLasso : A few columns that each add something.
    hsic_scores : The same scores, for scikit-learn's selectors.
    DependenceGraph : Which pairs of columns are related.

    References
    ----------
    K. Chwialkowski and A. Gretton (2014). A kernel independence test for random
    processes.

    Examples
    --------
    >>> from sklearn_kerneltests import HSICSelector
    >>> from sklearn_kerneltests.datasets import make_autoregression
    >>> X = make_autoregression(500, n_features=20, random_state=0)
    >>> HSICSelector().fit(X, X[:, 3] ** 2).get_feature_names_out().tolist()
    ['x3']
    """

    __metadata_request__fit = {"groups": False}

    n_effective_: Array | None
    effect_sizes_: Array | None
    scores_: Array
    pvalues_: Array

    _later_results = ["n_effective_", "effect_sizes_"]

    def __init__(
        self,
        mode: str = "fdr",
        param: float | str = 0.05,
        *,
        prewhiten: bool = False,
        kernel: Any = "auto",
        bandwidth: float | str = "median",
        bandwidth_scale: float = 1.0,
        kernel_params: dict | None = None,
        kernel_y: Any = "auto",
        bandwidth_y: float | str = "median",
        bandwidth_scale_y: float = 1.0,
        null: NullSampler | str = "auto",
        n_resamples: int = 999,
        nan_policy: str = "raise",
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self._keep_parameters(locals())

    def fit(self, X: Any, y: Any, groups: Any = None) -> "HSICSelector":
        """Test each column of X against y.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
            The rows, in time order if they have one.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Numbers or class labels.
        groups : array-like of shape (n_samples,), default=None
            Each row's unit, such as a subject, a store or a trial. Units must be
            independent of each other; the rows of one may depend in any way. See
            :class:`SignFlips`. With metadata routing, ask for it with
            ``set_fit_request(groups=True)``.

        Returns
        -------
        self
        """
        return self._fit(X, y, groups, wants_effects=True)

    def _fit(
        self, X: Any, y: Any, groups: Any, *, wants_effects: bool
    ) -> "HSICSelector":
        self._check()
        with all_or_nothing(self) as draft, execution(self.n_jobs, self.verbose):
            table = Table(check_columns(draft, X, reset=True), "X")
            target = target_table(y, table, type(self).__name__)
            specification = self._specify(wants_effects)
            options = read_options(self, groups)
            results, record = screen(table, target, specification, options)
            draft.scores_, draft.pvalues_ = results[:2]
            draft.n_effective_, draft.effect_sizes_ = results[2:]
            draft._record_ = vars(record)
        return self

    def summary(self) -> Summary:
        """The result in words, with a table of the columns.

        Returns
        -------
        Summary
            It prints in a terminal, and as HTML in a notebook.
        """
        kept, record = self.get_support(), self._stored_record()
        rule = _RULES[self.mode]
        if self.mode not in _BY_SCORE:
            rule = rule.format(format_level(float(self.param)))
        verdict = f"Kept {kept.sum():,} of {counted(len(kept), 'column')}, {rule}."
        typical = None if self.n_effective_ is None else np.median(self.n_effective_)
        y = record.names[1]
        lines = {
            "Null hypothesis": f"each column, alone, is independent of {y}.",
            "Verdict": record.with_caution(verdict),
            "Effect size": "" if self.effect_sizes_ is None else _EFFECTS,
            "Rows": record.rows(typical),
            "Taken out": record.prewhitening(len(kept)),
            "Null used": record.null("column"),
        }
        shown = np.lexsort([-self.scores_, self.pvalues_, ~kept]).tolist()
        table = {**self._table(), "selected": kept.tolist()}
        if record.taken_out:
            table["taken_out"] = [words for _, words in record.taken_out[: len(kept)]]
        return Summary(type(self).__name__, lines, record.warned(), table, shown)

    def _specify(self, wants_effects: bool) -> Specification:
        """For one column and y. The seed is fixed, so all blocks share their draws."""
        kernels = [kernel_choice(self), target_choice(self)]
        null = named_sampler(self.null)
        refuse_precomputed(kernels[0])
        if null is not None and isinstance(self.null, str):
            null.tail = "exponential"  # Many columns need p-values far below 1 / n.
        return Specification(
            question=Question([], needs="any", correction=_CORRECTIONS.get(self.mode)),
            kernels=kernels,
            null=null,
            n_resamples=checked_draws(self.n_resamples),
            alpha=None if self.mode in _BY_SCORE else float(self.param),
            random_state=entropy_of(self.random_state),
            prewhiten=prewhiten_flag(self),
            wants_effects=wants_effects,
            wants_warnings=False,
        )

    def _table(self) -> dict[str, list]:
        table = {"column": column_names(self)}
        if self.effect_sizes_ is not None:
            table["effect_size"] = self.effect_sizes_.tolist()
        table |= {"score": self.scores_.tolist(), "pvalue": self.pvalues_.tolist()}
        if correction := _CORRECTIONS.get(self.mode):
            table["adjusted_pvalue"] = adjust(self.pvalues_, correction).tolist()
        return table

    def _check(self) -> None:
        check_choice(self.mode, "mode", ("fdr", "fwe", "fpr", "k_best", "percentile"))
        name = f"param, for mode={self.mode!r},"
        if self.mode == "k_best":
            if self.param != "all":
                check_integer(self.param, name, 0)
        elif self.mode == "percentile":
            if not (isinstance(self.param, Real) and 0 <= float(self.param) <= 100):
                raise ValueError(f"{name} must be from 0 to 100; got {self.param!r}.")
        elif check_positive(self.param, name) > 1:
            raise ValueError(f"{name} must be a rate of at most 1; got {self.param!r}.")

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        self._check()
        rule = GenericUnivariateSelect(
            lambda X, y: (self.scores_, self.pvalues_), mode=self.mode, param=self.param
        )
        rule.fit(np.zeros((2, self.n_features_in_)), [0, 1])
        return rule.get_support() & (self.scores_ > 0)


def hsic_scores(
    X: Any, y: Any, *, groups: Any = None, **params: Any
) -> tuple[Array, Array]:
    """Score each column of X against y, for ``SelectKBest``, ``SelectFdr`` and kin.

    Parameters
    ----------
    X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
        The rows, in time order if they have one.
    y : array-like of shape (n_samples,) or (n_samples, n_outputs)
        Numbers or class labels.
    groups : array-like of shape (n_samples,), default=None
        Each row's unit, such as a subject; see :meth:`HSICSelector.fit`.
    **params
        ``prewhiten``, and the kernel, null and running parameters of
        :class:`HSICSelector`. Here ``random_state`` is 0 unless given, so that a
        pipeline is repeatable.

    Returns
    -------
    scores : ndarray of shape (n_features,)
        Normalised HSIC, in [0, 1].
    pvalues : ndarray of shape (n_features,)

    See Also
    --------
    HSICSelector : Every column that depends on y, with p-values.

    References
    ----------
    K. Chwialkowski and A. Gretton (2014). A kernel independence test for random
    processes.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.feature_selection import SelectKBest
    >>> from sklearn_kerneltests import hsic_scores
    >>> X, y = load_iris(return_X_y=True)
    >>> SelectKBest(hsic_scores, k=2).fit(X, y).get_support().tolist()
    [False, False, True, True]
    """
    selector = HSICSelector("fpr", **{"random_state": 0, **params})
    selector._fit(X, y, groups, wants_effects=False)
    return selector.scores_, selector.pvalues_
