"""One valid test over a grid of kernels and bandwidths."""

import copy
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, MetaEstimatorMixin
from sklearn.model_selection import ParameterGrid
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from .._inputs import Sample, Table
from .._kernels import Kernel, build_kernel
from .._nulls import Evidence, Run, aggregate
from .._runtime import share_memory
from ._base import Bandwidths, KernelTest
from ._common import all_or_nothing, read_table

_SCALES = (1 / 8, 1 / 4, 1 / 2, 1.0, 2.0)
_SEARCHABLE = (
    "kernel",
    "bandwidth",
    "bandwidth_scale",
    "kernel_params",
    "kernel_y",
    "bandwidth_y",
    "bandwidth_scale_y",
)


class AggregatedTest(MetaEstimatorMixin, BaseEstimator):
    """Run a test with many kernels or bandwidths, and give one valid p-value.

    All candidates share the same draws from the null. The smallest of their rank
    p-values is judged against the same minimum for each draw, so candidates that
    agree cost little power.

    Parameters
    ----------
    test : estimator
        Any test of this package. Its ``null``, ``n_resamples``, ``alpha``, ``n_jobs``,
        ``random_state`` and ``verbose`` apply.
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
    params_ : list of dict
        The candidates.
    pvalues_ : ndarray of shape (n_candidates,)
        Each candidate's own p-value. The smallest is too small to report.
    best_params_ : dict
        The candidate with the smallest.
    bandwidth_, bandwidth_y_
        That candidate's bandwidths.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import AggregatedTest, HSICTest
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 300))
    >>> test = AggregatedTest(HSICTest()).fit(x[:, None], np.sin(6 * x) + noise / 2)
    >>> test.reject_, test.best_params_["bandwidth_scale"]
    (True, 0.125)
    """

    __metadata_request__score = {"sample_weight": None}

    def __init__(self, test: KernelTest, param_grid: Any = None) -> None:
        self.test = test
        self.param_grid = param_grid

    def fit(self, X: Any, y: Any = None) -> "AggregatedTest":
        """Run the test.

        Parameters
        ----------
        X, y : array-like
            As for the wrapped test.

        Returns
        -------
        self
        """
        with all_or_nothing(self) as draft, self._checked()._execution():
            draft._fit(X, y)
        return self

    def score(self, X: Any, y: Any = None) -> float:
        """The evidence against the null on these rows, with the fitted bandwidths.

        Parameters
        ----------
        X, y : array-like
            As for the wrapped test.

        Returns
        -------
        float
            -log10 of the aggregated p-value, with its tail always refined.
        """
        check_is_fitted(self)
        test = self._checked()
        with test._execution():
            run = Run.of(test.n_resamples, test.random_state, scoring=True)
            table = read_table(self, X, reset=False)
            samples = self._samples(table, y, test._read(table, y, self._y_is_label_))
            each = self._evaluate(samples, run, self._bandwidths_)[0]
        return test._decide([aggregate(own) for own in zip(*each)])[2].evidence

    def _checked(self) -> KernelTest:
        if not isinstance(self.test, KernelTest):
            raise TypeError(
                f"test must be a test of this package, such as HSICTest(); "
                f"got {self.test!r}."
            )
        return self.test

    def _candidates(self) -> list[KernelTest]:
        return [copy.copy(self.test).set_params(**params) for params in self.params_]

    def _fit(self, X: Any, y: Any) -> None:
        test, table = self.test, read_table(self, X, reset=True)
        run = Run.of(test.n_resamples, test.random_state)
        sample = test._read(table, y)
        self.params_ = self._grid(sample)
        self._y_is_label_ = np.array(sample.variables[-1].is_label)
        samples = self._samples(table, y, sample)
        each, self._bandwidths_ = self._evaluate(samples, run)
        evidence = [aggregate(own) for own in zip(*each)]
        test._store_decision(self, evidence)

        pvalues = [test._decide(own)[2] for own in each]
        best = min(range(len(each)), key=lambda i: pvalues[i].log)
        self.pvalues_ = np.array([p.value for p in pvalues])
        self.best_params_ = self.params_[best]
        winner = self._candidates()[best]
        winner._store_bandwidths(samples[best], self._bandwidths_[best])
        self.bandwidth_, self.bandwidth_y_ = winner.bandwidth_, winner.bandwidth_y_
        test._diagnose(sample, evidence)

    def _grid(self, sample: Sample) -> list[dict[str, Any]]:
        if self.param_grid is None:
            bandwidths = self.test._bandwidths(sample)
            own = bandwidths[: len(bandwidths) - sample.has_y]
            if not (sample.has_y and bandwidths[-1]):
                return [
                    {"bandwidth_scale": s} for s in (_SCALES if any(own) else [1.0])
                ]
            pairs = [(s if any(own) else 1.0, t) for s in _SCALES for t in (s, 1.0)]
            return [
                {"bandwidth_scale": s, "bandwidth_scale_y": t}
                for s, t in dict.fromkeys(pairs)
            ]
        grid = list(ParameterGrid(self.param_grid))
        others = sorted({name for params in grid for name in params} - set(_SEARCHABLE))
        if others or not grid:
            raise ValueError(
                f"param_grid needs candidates that share their draws, so it takes only "
                f"{', '.join(_SEARCHABLE)}; got {others or self.param_grid}. Set other "
                "parameters on the test itself."
            )
        return grid

    def _samples(self, table: Table, y: Any, sample: Sample) -> list[Sample]:
        """Each candidate's reading of the input, which depends on ``kernel_y`` only."""
        if not any("kernel_y" in params for params in self.params_):
            return [sample] * len(self.params_)
        return [candidate._read(table, y) for candidate in self._candidates()]

    def _evaluate(
        self, samples: list[Sample], run: Run, fitted: list[Bandwidths] | None = None
    ) -> tuple[list[list[Evidence]], list[Bandwidths]]:
        """Each candidate's evidence and bandwidths. No Gram is built twice."""
        candidates = self._candidates()
        kernels: dict[tuple, Kernel] = {}
        keys, bandwidths = [], []
        for k, (test, sample) in enumerate(zip(candidates, samples)):
            bandwidths.append(test._bandwidths(sample, fitted[k] if fitted else None))
            parts = list(zip(test._choices(sample), sample.variables, bandwidths[-1]))
            keys.append(
                [
                    (i, *choice.identity, sigma)
                    for i, (choice, _, sigma) in enumerate(parts)
                ]
            )
            for key, part in zip(keys[-1], parts):
                if key not in kernels:
                    kernels[key] = build_kernel(*part, centred=test._centred)
        grams = dict(zip(kernels, self.test._grams(samples[0], list(kernels.values()))))
        with share_memory(len(grams) / 2):
            each = [
                list(test._evidence([grams[key] for key in own], samples[0], run))
                for test, own in zip(candidates, keys)
            ]
        return each, bandwidths

    def __sklearn_tags__(self) -> Tags:
        tags, inner = super().__sklearn_tags__(), get_tags(self.test)
        tags.input_tags, tags.target_tags = inner.input_tags, inner.target_tags
        return tags
