"""One valid test over a grid of kernels and bandwidths."""

import copy
from dataclasses import fields, replace
from typing import Any

import numpy as np
from sklearn.base import MetaEstimatorMixin
from sklearn.model_selection import ParameterGrid
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from .._data.layout import Data, only_rows
from .._pipeline.decide import Outcome, combine
from .._pipeline.plan import bind_kernels
from .._pipeline.run import run_fit, run_score
from .._pipeline.specification import Learned, Specification
from .._report.summary import Record, Summary
from .._report.words import counted
from .._utils.parallel import execution
from .base import (
    KERNEL_PARAMETERS,
    DecisionResults,
    KernelTest,
    MultiVariableTest,
    store_decision,
)
from .parameters import TargetParameters, all_or_nothing, check_columns
from .summaries import summarise_test

# AggregatedTest's default multiples of the median bandwidth.
_GRID_SCALES = (1 / 8, 1 / 4, 1 / 2, 1.0, 2.0)

_SEARCHABLE = *KERNEL_PARAMETERS, *(field.name for field in fields(TargetParameters))


class AggregatedTest(MetaEstimatorMixin, DecisionResults):
    """Run a test with many kernels or bandwidths, and give one valid p-value.

    All candidates share the same draws from the null. The smallest of their rank
    p-values is compared with the same minimum for each draw, so candidates that
    agree cost little power.

    Parameters
    ----------
    test : estimator
        Any test of this package. Its other parameters, such as ``null``,
        ``alpha``, ``n_components`` and ``n_jobs``, apply.
    param_grid : dict or list of dict, default=None
        Kernel and bandwidth parameters of the test, as for ``GridSearchCV``. None
        takes ``bandwidth_scale`` in 1/8, 1/4, 1/2, 1 and 2, and where y has a
        bandwidth, ``bandwidth_scale_y`` both equal to it and 1.

    Attributes
    ----------
    statistic_ : float
        -log10 of the smallest rank p-value among the candidates.
    pvalue_, reject_, threshold_, null_distribution_, null_
        As for the wrapped test, on the scale of ``statistic_``.
    effect_size_, effect_interval_
        That of the wrapped test under its own kernels, if those are among the
        candidates; otherwise under the first candidate.
    n_effective_ : float
        As for the wrapped test, under the candidate with the most evidence.
    n_components_ : int or None
        As for the wrapped test, over all the candidates.
    params_ : list of dict
        The candidates.
    pvalues_ : ndarray of shape (n_candidates,)
        Each candidate's own p-value, on the values or the innovations, whichever
        decided. The smallest is too small to report.
    best_params_ : dict
        The candidate with the smallest.
    bandwidth_, bandwidth_y_
        That candidate's bandwidths.

    See Also
    --------
    HSICTest : Whether X and y are independent.
    MMDTest : Whether samples have one distribution.

    References
    ----------
    :ref:`Methods <aggregation>` describes how the candidates are combined.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import AggregatedTest, HSICTest
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 300))
    >>> test = AggregatedTest(HSICTest()).fit(x[:, None], np.sin(6 * x) + noise / 2)
    >>> test.reject_, test.best_params_["bandwidth_scale"]
    (True, 0.125)
    """

    def __init__(self, test: KernelTest, param_grid: Any = None) -> None:
        self.test = test
        self.param_grid = param_grid

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> "AggregatedTest":
        """Run the test.

        Parameters
        ----------
        X, y, groups : array-like
            As for the wrapped test.

        Returns
        -------
        self
        """
        test = self._checked_test()
        with all_or_nothing(self) as draft, execution(test.n_jobs, test.verbose):
            data = test.read_data(check_columns(draft, X, reset=True), y, groups)
            grid = _candidates(self.param_grid, test, data)
            outcome = run_fit(data, _specify(test, grid, data, self.param_grid is None))
            draft._store(outcome, grid)
        return self

    def score(self, X: Any, y: Any = None, groups: Any = None) -> float:
        """The evidence against the null on these rows, with the fitted bandwidths.

        Parameters
        ----------
        X, y, groups : array-like
            As for the wrapped test.

        Returns
        -------
        float
            -log10 of the aggregated p-value, with its tail always refined.
        """
        check_is_fitted(self)
        test = self._checked_test()
        # Candidates with their own kernel_y did not all read y as the fit recorded it.
        one_reading = not any("kernel_y" in params for params in self.params_)
        learned = Learned(self._bandwidths_, self._y_is_label_ if one_reading else None)
        with execution(test.n_jobs, test.verbose):
            X = check_columns(self, X, reset=False)
            ids = Record(**self._record_).set_aside
            data = test.read_data(X, y, groups, ids)
            specification = _specify(test, self.params_, data, self.param_grid is None)
            return run_score(data, specification, learned)

    def summary(self) -> Summary:
        """The result in words, with a table of the candidates.

        Returns
        -------
        Summary
            It prints in a terminal, and as HTML in a notebook.
        """
        check_is_fitted(self)
        test, record = self._checked_test(), Record(**self._record_)
        names = dict.fromkeys(name for params in self.params_ for name in params)
        table = {name: [params.get(name) for params in self.params_] for name in names}
        table["pvalue"] = self.pvalues_.tolist()
        title = f"{type(test).__name__}, over {counted(len(self.params_), 'kernel')}"
        return summarise_test(self, title, record, test.claim(record), table)

    def get_metadata_routing(self) -> Any:
        """The metadata that this estimator asks for, or that the wrapped test does.

        Returns
        -------
        MetadataRequest
        """
        request = super().get_metadata_routing()
        if isinstance(self.test, KernelTest):
            wrapped = self.test.get_metadata_routing()
            for method in ("fit", "score"):
                asked = getattr(request, method)
                alias = getattr(wrapped, method).requests
                if asked.requests["groups"] is False:
                    asked.add_request(param="groups", alias=alias["groups"])
        return request

    def _checked_test(self) -> KernelTest:
        if not isinstance(self.test, KernelTest):
            raise TypeError(
                f"test must be a test of this package, such as HSICTest(); "
                f"got {self.test!r}."
            )
        return self.test

    def _store(self, outcome: Outcome, grid: list[dict[str, Any]]) -> None:
        """Set the joint verdict, each candidate's own p-value, and the parameters and
        bandwidths of the candidate with the smallest.
        """
        store_decision(self, outcome)
        plan, has_y = outcome.plan, outcome.data.has_y
        pvalues = [combine(plan.question, each).pvalue for each in outcome.results]
        best = min(range(len(grid)), key=lambda i: pvalues[i].log)
        self.params_, self.best_params_ = grid, grid[best]
        self.pvalues_ = np.array([p.value for p in pvalues])
        self._bandwidths_ = outcome.bandwidths_to_keep
        bandwidths = [k.choose_bandwidth() for k in plan.candidates[best].kernels]
        of_X = bandwidths[: -1 if has_y else None]
        self.bandwidth_ = of_X if isinstance(self.test, MultiVariableTest) else of_X[0]
        self.bandwidth_y_ = bandwidths[-1] if has_y else None

    def __sklearn_tags__(self) -> Tags:
        tags, inner = super().__sklearn_tags__(), get_tags(self.test)
        tags.input_tags, tags.target_tags = inner.input_tags, inner.target_tags
        return tags


def _specify(
    test: KernelTest, grid: list[dict[str, Any]], data: Data, is_default: bool
) -> Specification:
    """Return the test's own specification, with the kernels of each point of the grid.
    The default grid leaves the columns on their own scales, if the test has them so.
    """
    specification = test.specify(data, may_adapt=False)
    variants = (copy.copy(test).set_params(**params) for params in grid)
    candidates = [each.specify(data, may_adapt=False).kernels for each in variants]
    if "adaptive" in [of_X.name for of_X, *_ in [specification.kernels, *candidates]]:
        raise ValueError(
            "kernel='adaptive' already aggregates many kernels, so AggregatedTest "
            "cannot take it. Fit that test on its own, or use kernel='auto' here."
        )
    for kernels in candidates if is_default else ():
        for i, own in enumerate(specification.kernels):
            kernels[i] = replace(kernels[i], is_free=own.is_free)
    return replace(specification, grid=candidates)


def _candidates(param_grid: Any, test: KernelTest, data: Data) -> list[dict[str, Any]]:
    """Return the parameters of each candidate. They must share their draws, so the grid
    may vary only the kernels.
    """
    if param_grid is None:
        return _default_candidates(test, data)
    grid = list(ParameterGrid(param_grid))
    others = sorted({name for params in grid for name in params} - set(_SEARCHABLE))
    if others or not grid:
        raise ValueError(
            f"param_grid needs candidates that share their draws, so it takes only "
            f"{', '.join(_SEARCHABLE)}; got {others or param_grid}. Set other "
            "parameters on the test itself."
        )
    return grid


def _default_candidates(test: KernelTest, data: Data) -> list[dict[str, Any]]:
    """Return the default grid of multiples of the bandwidths.

    Only a side that has a bandwidth is scaled. If both have one, each scale of X is
    tried with the same scale of y, and with y unscaled.
    """
    if data.has_gaps:
        data = only_rows(data, data.variables[0].complete)
    kernels = bind_kernels(test.specify(data, may_adapt=False).kernels, data)
    bandwidths = [kernel.choose_bandwidth() for kernel in kernels]
    scales_y = data.has_y and bandwidths.pop() is not None
    scales_X = any(bandwidths)
    if not scales_y:
        return [{"bandwidth_scale": s} for s in (_GRID_SCALES if scales_X else [1.0])]
    pairs = [(s if scales_X else 1.0, t) for s in _GRID_SCALES for t in (s, 1.0)]
    return [
        {"bandwidth_scale": s, "bandwidth_scale_y": t} for s, t in dict.fromkeys(pairs)
    ]
