"""The selector that skips redundant columns."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._estimators import (
    all_or_nothing,
    check_columns,
    column_names,
    documented,
    kernel_choice,
    reading_of,
    target_choice,
)
from .._inputs import Table, target_table
from .._runtime import Array, check_integer, execution
from .._summaries import Summary, counted
from ._base import KernelSelector, refuse_precomputed
from ._redundancy import select


@documented
class HSICLasso(KernelSelector):
    """Keep a few columns that each add something about y, in any way.

    Screening keeps every copy of a good column. This fits y's Gram matrix by a sum of
    the columns', with weights that are not negative and mostly 0 (Yamada and others
    2014), so a copy adds nothing. It uses every pair of rows, in memory linear in them.
    There are no p-values, and the order of the rows does not matter.

    Parameters
    ----------
    n_features_to_select : int, default=10
        If no more columns than this vary, all of those are kept. Otherwise exactly
        this many are, unless no other adds anything, which gives a warning.
    {kernel}
    {kernel_y}
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", each column counts on the rows that it and y have.
    n_jobs : int, default=None
        The workers that prepare the columns. -1 is all cores.
    verbose : int, default=0
        Above 0, a line shows the progress.

    Attributes
    ----------
    order_ : ndarray of shape (n_selected,)
        The positions of the selected columns, as they entered.
    coef_ : ndarray of shape (n_selected,)
        Their weights, in that order. It is 0 for a column that was kept only because
        there were no more to choose from.
    feature_importances_ : ndarray of shape (n_features,)
        The weight of every column, in X's order; 0 unless it was selected.
        ``RFE`` and ``SelectFromModel`` would read ``coef_`` as if it were in that
        order, so pass them ``importance_getter="feature_importances_"``.

    See Also
    --------
    HSICSelector : Every column that depends on y, with p-values.

    References
    ----------
    M. Yamada and others (2014). HSIC Lasso. arXiv:1202.0515.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import HSICLasso
    >>> X = np.random.default_rng(0).normal(size=(300, 20))
    >>> X[:, 1] = X[:, 0] + X[:, 1] / 3  # A noisy copy.
    >>> HSICLasso(2).fit(X, 3 * X[:, 0] + 2 * X[:, 7] ** 2).order_.tolist()
    [0, 7]
    """

    order_: Array
    coef_: Array

    def __init__(
        self,
        n_features_to_select: int = 10,
        *,
        kernel: Any = "auto",
        bandwidth: float | str = "median",
        bandwidth_scale: float = 1.0,
        kernel_params: dict | None = None,
        kernel_y: Any = "auto",
        bandwidth_y: float | str = "median",
        bandwidth_scale_y: float = 1.0,
        nan_policy: str = "raise",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_features_to_select = n_features_to_select
        self.kernel = kernel
        self.bandwidth = bandwidth
        self.bandwidth_scale = bandwidth_scale
        self.kernel_params = kernel_params
        self.kernel_y = kernel_y
        self.bandwidth_y = bandwidth_y
        self.bandwidth_scale_y = bandwidth_scale_y
        self.nan_policy = nan_policy
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any) -> "HSICLasso":
        """Choose the columns.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
            Numbers or labels.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Numbers or class labels. Several columns share one bandwidth, so put them on
            one scale first.

        Returns
        -------
        self
        """
        count = check_integer(self.n_features_to_select, "n_features_to_select", 1)
        with all_or_nothing(self) as draft, execution(self.n_jobs, self.verbose):
            kernels = [kernel_choice(self), target_choice(self)]
            refuse_precomputed(kernels[0])
            table = Table(check_columns(draft, X, reset=True), "X")
            target = target_table(y, table, type(self).__name__)
            omits = reading_of(self, None).omits
            with table.naming_bad_columns(omits):
                draft.order_, draft.coef_, record = select(
                    table, target, kernels, count, omits
                )
            draft._record_ = vars(record)
        return self

    @property
    def feature_importances_(self) -> Array:
        """The weight of every column, in X's order."""
        check_is_fitted(self)
        importances = np.zeros(self.n_features_in_)
        importances[self.order_] = self.coef_
        return importances

    def summary(self) -> Summary:
        """The result in words, with a table of the selected columns.

        Returns
        -------
        Summary
            It prints in a terminal, and as HTML in a notebook.
        """
        check_is_fitted(self)
        record, names, count = (
            self._stored_record(),
            column_names(self),
            len(self.order_),
        )
        lines = {
            "Question": f"Which columns each add something about {record.names[1]}?",
            "Verdict": record.with_caution(
                f"Kept {count:,} of {counted(len(names), 'column')}."
            ),
            "P-value": "None: this is a selection, and no test. HSICSelector has them.",
            "Rows": record.rows(),
        }
        table = {
            "column": [names[j] for j in self.order_],
            "weight": self.coef_.tolist(),
        }
        return Summary(type(self).__name__, lines, record.warned(), table, range(count))

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return np.isin(np.arange(self.n_features_in_), self.order_)
