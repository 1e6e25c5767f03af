"""Feature selection by HSIC: a score function and a transformer."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from sklearn.feature_selection import GenericUnivariateSelect
from sklearn.utils.validation import check_is_fitted

from .._data.table import Table
from .._estimators.lags import past_lags
from .._estimators.parameters import (
    DrawParameters,
    SeriesParameters,
    all_or_nothing,
    check_columns,
    column_kernel_choice,
    documented,
    prewhiten_mode,
    read_options,
    target_choice,
)
from .._estimators.summaries import HSIC_EFFECT, column_names, lags_in_words
from .._features.choice import with_ranks
from .._features.ranks import SCREENING_CANDIDATES
from .._nulls.multiple_testing import adjust
from .._nulls.samplers import checked_draws, entropy_of
from .._pipeline.choose_null import named_sampler
from .._pipeline.effects import REPORTED_LEVEL
from .._pipeline.specification import Question, Specification
from .._report.summary import Record, Summary
from .._report.words import counted, format_level
from .._utils.arrays import Array
from .._utils.parallel import execution
from .._utils.validation import check_choice, check_integer, check_positive
from .base import Inputs, KernelSelector, partner_names, read_inputs, seeks_pairs
from .pairs import PAIR_SHARE, Pairs
from .screen import ColumnResults
from .screening import screen_table

_BY_SCORE = ("k_best", "percentile")
# The correction by which scikit-learn keeps columns in each mode.
_CORRECTIONS = {"fdr": "fdr", "fwe": "bonferroni"}
_RULES = {
    "fdr": "at a false discovery rate of {}",
    "fwe": "with a chance of {} that any is false",
    "fpr": "each at the {} level, with no correction for their number",
    "k_best": "by their scores, whatever their p-values",
    "percentile": "by their scores, whatever their p-values",
}


@documented
@dataclass(eq=False, repr=False)
class HSICSelector(KernelSelector, DrawParameters, SeriesParameters):
    """Keep the columns that depend on y, in any way, with p-values for time series.

    Each column is tested alone and in pairs. Alone, it is tested by a quicker form of
    :class:`HSICTest`; of :class:`LagHSICTest` with ``lags``; and of
    :class:`ConditionalHSICTest` with ``given``. Constant columns, ids, and the columns
    that give the time or the units are never kept, unless they are given. ``transform``
    gives the original columns, neither lagged nor prewhitened. A sampler given by name
    gets ``tail="exponential"``, since many columns need p-values far below 1 / n.

    Parameters
    ----------
    mode : {"fdr", "fwe", "fpr", "k_best", "percentile"}, default="fdr"
        Control the false discovery rate, the chance of any false column or each
        column's own; or keep a number or a percentage of the best scores.
    param : float or int, default=0.05
        The rate, number or percentage. The given columns do not count in it.
    given : str, int, slice or list of those, default=None
        Columns of X that you have already, by name or position. They are always kept,
        and each other column is tested for what it adds to them. After a
        ``ColumnTransformer``, "age" also finds "scale__age". ``null="auto"`` is then
        rotation, or sign flips with ``groups``.
    lags : int or sequence of int, default=None
        M for the lags 1, ..., M, or the lags themselves, which may include 0. A column
        is kept if it leads y by any of them. With ``prewhiten=True`` that is the
        forecaster's question. Given columns are taken at y's time, with no lag.
    interactions : bool or "auto", default="auto"
        Whether each pair of columns is also tested for an interaction with y, which
        takes a fifth of each column's alpha. "auto" does so for up to 500 columns, if
        there is no ``given`` and no ``lags``.
    {prewhiten}
    {rank_kernel}
    {kernel_y}
    {null}
    {nan_policy}
    {running}

    Attributes
    ----------
    scores_ : ndarray of shape (n_features,)
        Normalised HSIC, in [0, 1]: at the best lag, and of the residuals if columns are
        given. Those have the score 1, the effect size 0 and the p-value 0. It is that
        of the widest bandwidth, raised if a narrower one shows over twice as much.
    effect_sizes_ : ndarray of shape (n_features,)
        That of the widest without its bias, so near 0 for unrelated, independent rows.
    pvalues_ : ndarray of shape (n_features,)
        Corrected for the lags and the partners, but not for the number of columns.
    partners_ : ndarray of shape (n_features,)
        For a column that was kept as one of a pair, the other's position; otherwise -1.
        Its score is then at least the squared correlation of their product with y.
    best_lags_ : ndarray of shape (n_features,) or None
        The lag with the most evidence, which is 0 for a given column. None without
        ``lags``, like the next two.
    lags_ : ndarray of shape (n_lags,) or None
        The lags, in rising order.
    lag_scores_ : ndarray of shape (n_features, n_lags) or None
        The score at each of them, which is 0 for a given column.
    given_ : ndarray of shape (n_given,)
        The positions of the given columns.
    n_effective_ : ndarray of shape (n_features,)
        How many independent rows would give each column's null.

    See Also
    --------
    HSICLasso : A few columns that each add something.
    hsic_scores : The same scores, for scikit-learn's selectors.
    ScreeningDisplay : Plots the strongest columns, and their lags.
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
    >>> selector = HSICSelector(param=0.01, lags=5, prewhiten=True)
    >>> selector = selector.fit(X[2:], X[:-2, 3] + X[2:, 4])
    >>> selector.get_support(indices=True).tolist(), int(selector.best_lags_[3])
    ([3], 2)
    """

    __metadata_request__fit = {"groups": False}

    mode: str = "fdr"
    param: float | str = 0.05
    _: KW_ONLY
    given: Any = None
    lags: int | Sequence[int] | None = None
    interactions: bool | str = "auto"

    def fit(self, X: Any, y: Any, groups: Any = None) -> "HSICSelector":
        """Test each column of X against y.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
            The rows, in time order if they have one.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Numbers or class labels.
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
        return self._fit(X, y, groups, wants_effects=True)

    def _fit(
        self, X: Any, y: Any, groups: Any, *, wants_effects: bool
    ) -> "HSICSelector":
        """Screen the columns. ``hsic_scores`` needs no effect sizes, and skips them."""
        self._check()
        with all_or_nothing(self) as draft, execution(self.n_jobs, self.verbose):
            table = Table(check_columns(draft, X, reset=True), "X")
            lags = None if self.lags is None else past_lags(self.lags, least=0)
            has_lags = bool(lags and lags[-1])
            options = replace(
                read_options(self, groups, level=self._level(table.n_columns)),
                keeps_time=has_lags or bool(prewhiten_mode(self)),
                needs_units=has_lags,
            )
            inputs = read_inputs(table, y, options, self.given, lags)
            specification = self._specify(wants_effects, has_given=bool(inputs.given))
            wants_pairs = seeks_pairs(self.interactions, inputs)
            specification = replace(specification, wants_pairs=wants_pairs)
            results, pairs, record = screen_table(inputs, specification)
            draft._store(results, inputs, record)
            if pairs is not None:
                draft._join(pairs, np.array(inputs.tested))
        return self

    def _level(self, n_columns: int) -> float | None:
        """Return the p-value at which a column is kept by itself, if p-values
        decide.
        """
        if self.mode in _BY_SCORE:
            return None
        return float(self.param) / (n_columns if self.mode in _CORRECTIONS else 1)

    def _store(self, results: ColumnResults, inputs: Inputs, record: Record) -> None:
        """Set the fitted attributes, with an entry for every column of X.

        A given column gets the score 1 and the p-value 0. One that was set aside gets
        the score 0 and the p-value 1.
        """

        def by_column(values: Array, of_given: float, of_others: float = 0) -> Array:
            shape = inputs.X.n_columns, *values.shape[1:]
            whole = np.full(shape, of_others, dtype=values.dtype)
            whole[inputs.tested], whole[inputs.given] = values, of_given
            return whole

        self.given_, self._record_ = np.array(inputs.given, dtype=int), vars(record)
        self.scores_ = by_column(results.scores, 1)
        self.pvalues_ = by_column(results.pvalues, 0, 1)
        self.effect_sizes_ = by_column(results.effect_sizes, 0)
        self.n_effective_ = by_column(results.n_effective, record.n_rows or 0)
        self.partners_ = np.full(inputs.X.n_columns, -1)
        self.lags_ = self.best_lags_ = self.lag_scores_ = None
        if inputs.lags is not None:
            self.lags_ = np.array(record.lags)
            self.best_lags_ = by_column(self.lags_[results.best], 0)
            self.lag_scores_ = by_column(results.lag_scores, 0)

    def _join(self, pairs: Pairs, tested: Array) -> None:
        """Share each tested column's alpha between itself and its pairs.

        A column has a partner if its pair has the more evidence; and is significant, by
        the mode's own rule or among all the columns. The best of many pairs would
        otherwise outscore a weak column.
        """
        alone = self.pvalues_[tested] / (1 - PAIR_SHARE)
        paired = pairs.pvalues / PAIR_SHARE
        self.pvalues_[tested] = np.minimum(alone, paired).clip(max=1)
        is_kept = self.get_support()[tested] & (self.mode not in _BY_SCORE)
        is_clear = paired * len(tested) <= REPORTED_LEVEL
        is_paired = (paired < alone) & (is_kept | is_clear)
        own, others = tested[is_paired], tested[pairs.partners[is_paired]]
        self.scores_[own] = np.maximum(self.scores_[own], pairs.scores[is_paired])
        self.partners_[others], self.partners_[own] = own, others
        if self.lags_ is not None and self.best_lags_ is not None:
            self.best_lags_[own] = self.lags_[pairs.lags[is_paired]]
        self._record_["notes"].append("Each pair of columns was tested too.")

    def summary(self) -> Summary:
        """The result in words, with each column's effect size, p-value and lag.

        Returns
        -------
        Summary
            It prints in a terminal, and as HTML in a notebook.
        """
        kept, record, tested = self.get_support(), Record(**self._record_), self._tested
        rule = _RULES[self.mode]
        if self.mode not in _BY_SCORE:
            rule = rule.format(format_level(float(self.param)))
        noun = "other column" if record.given else "column"
        verdict = f"{kept[tested].sum():,} of {counted(tested.sum(), noun)}, {rule}."
        verdict = f"Kept {'the given, and ' if record.given else ''}{verdict}"
        hypothesis = f"each column is independent of {record.names[1]}"
        if record.lags:
            hypothesis += f" at {lags_in_words(record.lags, record.step)}"
        if record.given:
            hypothesis += f", given {record.given}"
        rows = None if self.n_effective_ is None else self.n_effective_[tested]
        table = {**self._table(), "selected": kept.tolist()}
        table |= record.shape_cells(kept, np.flatnonzero(tested))
        if n_paired := np.count_nonzero(kept & (self.partners_ >= 0)):
            table["partner"] = partner_names(self)
        of_shapes = f"In the table: how {record.names[1]} follows each column."
        lines = {
            "Null hypothesis": f"{hypothesis}.",
            "Verdict": record.with_caution(verdict),
            "Pairs": f"{n_paired:,} were kept with a partner." * bool(n_paired),
            "Shape": of_shapes * ("shape" in table),
            "Effect size": "" if self.effect_sizes_ is None else _effects(record),
            "Rows": record.rows(None if rows is None else np.median(rows)),
            "Data": " ".join(record.notes),
            "Taken out": record.prewhitening(len(kept)),
            "Null used": record.null("test" if record.given else "column"),
        }
        # Tiny p-values rank poorly, so the kept columns come by their strength.
        shown = np.lexsort([-self.scores_, self.pvalues_ * ~kept, ~kept]).tolist()
        if record.given:
            table["given"] = np.isin(range(len(kept)), self.given_).tolist()
        if record.taken_out:
            table["taken_out"] = [words for _, words in record.taken_out[: len(kept)]]
        shown = [j for j in shown if tested[j]]
        title, unprinted = type(self).__name__, ["given", "taken_out"]
        return Summary(title, lines, record.warned(), table, shown, unprinted, self)

    @property
    def _tested(self) -> Array:
        """Whether each column was tested, and so neither given nor set aside."""
        others = [*self.given_, *Record(**self._record_).set_aside]
        return ~np.isin(np.arange(self.n_features_in_), others)

    def _specify(self, wants_effects: bool, *, has_given: bool) -> Specification:
        """Return the specification of the test of one column against y. Its seed is
        fixed here, so that all blocks share their draws.
        """
        kernels = [column_kernel_choice(self), target_choice(self)]
        if not has_given:
            kernels = with_ranks(kernels, SCREENING_CANDIDATES)
        null = named_sampler(self.null)
        if null is not None and isinstance(self.null, str):
            null.tail = "exponential"  # Many columns need p-values far below 1 / n.
        return Specification(
            question=Question([], needs="any", correction=_CORRECTIONS.get(self.mode)),
            kernels=kernels,
            null=null,
            n_resamples=checked_draws(self.n_resamples),
            alpha=None if self.mode in _BY_SCORE else float(self.param),
            random_state=entropy_of(self.random_state),
            prewhiten=prewhiten_mode(self),
            is_screening=True,
            wants_effects=wants_effects,
            wants_warnings=False,
        )

    def _table(self) -> dict[str, list]:
        """Return the summary's table of scores and p-values, a row for each column."""
        table = {"column": column_names(self)}
        if self.best_lags_ is not None:
            table["lag"] = self.best_lags_.tolist()
        if self.effect_sizes_ is not None:
            table["effect_size"] = self.effect_sizes_.tolist()
        table |= {"score": self.scores_.tolist(), "pvalue": self.pvalues_.tolist()}
        if correction := _CORRECTIONS.get(self.mode):
            adjusted = self.pvalues_.copy()
            adjusted[self._tested] = adjust(adjusted[self._tested], correction)
            table["adjusted_pvalue"] = adjusted.tolist()
        return table

    def _check(self) -> None:
        """Refuse an unknown ``mode``, or a ``param`` that does not suit it."""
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
        """Return whether each column is kept. The given ones always are, and a tested
        one is if scikit-learn's rule for the ``mode`` picks it and its score is above
        0.
        """
        check_is_fitted(self)
        self._check()
        tested, kept = self._tested, np.isin(range(self.n_features_in_), self.given_)
        scores, pvalues = self.scores_[tested], self.pvalues_[tested]
        rule = GenericUnivariateSelect(
            lambda X, y: (scores, pvalues), mode=self.mode, param=self.param
        )
        rule.fit(np.zeros((2, len(scores))), [0, 1])
        kept[tested] = rule.get_support() & (scores > 0)
        return kept


def _effects(record: Record) -> str:
    """Return the summary's line on what the effect sizes and the scores measure."""
    of = ", of the residuals" * bool(record.given)
    of += ", at the best lag" * bool(record.lags)
    return (
        f"In the table, as unbiased {HSIC_EFFECT}{of}. Chance raises it if the rows "
        "depend on each other. The score is biased upwards, and sees finer links too."
    )


def hsic_scores(
    X: Any, y: Any, *, groups: Any = None, **params: Any
) -> tuple[Array, Array]:
    """Score each column of X alone against y, for ``SelectKBest`` and its kin.

    Parameters
    ----------
    X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
        The rows, in time order if they have one.
    y : array-like of shape (n_samples,) or (n_samples, n_outputs)
        Numbers or class labels.
    groups : array-like of shape (n_samples,), default=None
        Each row's unit, such as a subject; see :meth:`HSICSelector.fit`.
    **params
        ``given``, ``lags``, ``prewhiten``, and the kernel, null and running parameters
        of :class:`HSICSelector`. Here ``random_state`` is 0 unless given, so that a
        pipeline is repeatable.

    Returns
    -------
    scores : ndarray of shape (n_features,)
        Normalised HSIC, in [0, 1].
    pvalues : ndarray of shape (n_features,)
        Given columns have the score 1 and the p-value 0, so that any selector keeps
        them. ``SelectFdr`` then counts them as discoveries, which raises the rate among
        the others; :class:`HSICSelector` does not.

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
    selector = HSICSelector("fpr", interactions=False, **{"random_state": 0, **params})
    selector._fit(X, y, groups, wants_effects=False)
    return selector.scores_, selector.pvalues_
