"""The graph of pairwise dependence."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from .._grams import Gram
from .._inputs import Sample, Table
from .._nulls import Evidence, NullSampler, Run, SampledLaw, adjust, scan_lags
from .._runtime import Array, Seed, check_choice, check_flag, map_batches
from .._statistics import Independence
from ._docs import documented
from ._interactions import pair_against_third
from ._lag import resolve_lags
from ._multivariable import MultiVariableTest

Task = tuple[Sequence[int], NullSampler]


@documented
class DependenceGraph(MultiVariableTest):
    """Test every pair of variables for dependence, corrected for their number.

    An edge means dependence, direct or through other variables. y is ignored. The
    results that all tests have are for the null that no pair is dependent.

    Parameters
    ----------
    {variables}
    lags : int or sequence of int, default=0
        As for :class:`LagHSICTest`; at a positive lag the earlier variable leads.
    correction : {"holm", "fdr", None}, default="holm"
        Control the chance of any false edge, the share of false edges, or neither.
    find_v_structures : bool, default=False
        Whether to run the Lancaster test, at lag 0, on each triple in which two
        variables have no edge. The triples are corrected among themselves.
    {kernel}
    {null}
    {alpha}
    {running}

    Attributes
    ----------
    {results}
    variable_names_ : list
        Column names or positions, in the order of the matrices.
    pvalues_, adjusted_pvalues_ : ndarray of shape (n_variables, n_variables)
        Symmetric, with 1 on the diagonal.
    adjacency_ : ndarray of bool, of the same shape
        Ready for ``networkx.from_numpy_array`` and ``scipy.sparse.csgraph``.
    edges_ : list of tuple
        The dependent pairs, by name.
    v_structures_ : list of tuple
        ``(a, c, b)`` for each a -> c <- b. If no pair of a triple has an edge, the
        data cannot tell which is the middle, and all three are listed.

    Examples
    --------
    >>> from sklearn_kerneltests import DependenceGraph
    >>> from sklearn_kerneltests.datasets import make_autoregression
    >>> X = make_autoregression(300, n_features=4, random_state=0)
    >>> X[:, 3] += X[:, 0] ** 2
    >>> DependenceGraph().fit(X).edges_
    [(0, 3)]
    """

    def __init__(
        self,
        *,
        variables: Sequence[Any] | None = None,
        lags: int | Sequence[int] = 0,
        correction: str | None = "holm",
        find_v_structures: bool = False,
        kernel: Any = "auto",
        bandwidth: Any = "median",
        bandwidth_scale: Any = 1.0,
        kernel_params: Any = None,
        null: NullSampler | str = "auto",
        n_resamples: int = 999,
        alpha: float = 0.05,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self._keep(locals())

    def _check(self) -> None:
        check_choice(self.correction, "correction", ("holm", "fdr", None))
        check_flag(self.find_v_structures, "find_v_structures")

    @property
    def _directed(self) -> bool:  # type: ignore[override]
        return isinstance(self.lags, Iterable) and set(self.lags) != {
            -m for m in self.lags
        }

    @property
    def _rule(self) -> str:
        return "simes" if self.correction == "fdr" else "bonferroni"

    def _read(self, table: Table, y: Any, is_label: Array | None = None) -> Sample:
        resolve_lags(self.lags, table.n_rows)
        return super()._read(table, None)

    def _families(self, sample: Sample) -> Iterable[Sequence[int]]:
        return combinations(range(len(sample.variables)), 2)

    def _tasks(self, families: Iterable[Sequence[int]], sample: Sample) -> list[Task]:
        return [(members, self._sampler(sample, members)) for members in families]

    def _evidence(
        self, grams: list[Gram], sample: Sample, run: Run
    ) -> Iterable[Evidence]:
        tasks = self._tasks(self._families(sample), sample)
        lags = resolve_lags(self.lags, sample.n)
        return map_batches(_test_pair, tasks, grams, lags, run, label="pairs")

    def _collect(self, evidence: Iterable[Evidence]) -> list[Evidence]:
        """Keeps the draws of the strongest pair only, as each pair has n of them."""
        kept: list[Evidence] = []
        strongest, no_draws = 0, SampledLaw(np.zeros(1))
        for item in evidence:
            kept.append(item)
            if len(kept) > 1:
                weaker = len(kept) - 1
                if item.pvalue.log < kept[strongest].pvalue.log:
                    strongest, weaker = weaker, strongest
                kept[weaker] = replace(kept[weaker], law=no_draws)
        return kept

    def _decide(self, evidence: list[Evidence]) -> Any:
        pvalue = super()._decide(evidence)[2]
        strongest = min(evidence, key=lambda e: e.pvalue.log)
        return strongest, len(evidence) * strongest.multiplicity, pvalue

    def _store(
        self, evidence: list[Evidence], grams: list[Gram], sample: Sample, run: Run
    ) -> None:
        names, upper = sample.names, np.triu_indices(len(grams), 1)

        def symmetric(values: Array) -> Array:
            matrix = np.ones((len(grams), len(grams)))
            matrix[upper] = matrix.T[upper] = values
            return matrix

        pvalues = np.array([e.pvalue.value for e in evidence])
        self.pvalues_ = symmetric(pvalues)
        self.adjusted_pvalues_ = symmetric(adjust(pvalues, self.correction))
        self.adjacency_ = self.adjusted_pvalues_ <= self.alpha
        self.edges_ = [
            (names[a], names[b]) for a, b in zip(*upper) if self.adjacency_[a, b]
        ]
        found = self._v_structures(grams, sample, run) if self.find_v_structures else []
        self.v_structures_ = [tuple(names[i] for i in triple) for triple in found]

    def _v_structures(self, grams: list[Gram], sample: Sample, run: Run) -> list[tuple]:
        def shapes(triple: Sequence[int]) -> list[tuple]:
            ends = [
                (a, b) for a, b in combinations(triple, 2) if not self.adjacency_[a, b]
            ]
            return [(a, sum(triple) - a - b, b) for a, b in ends]

        triples = [t for t in combinations(range(len(grams)), 3) if shapes(t)]
        tasks = self._tasks(triples, sample)
        pvalues = map_batches(
            _test_triple, tasks, grams, run, self.alpha, label="triples"
        )
        rejected = adjust(np.array(list(pvalues)), self.correction) <= self.alpha
        return [
            shape for t, found in zip(triples, rejected) if found for shape in shapes(t)
        ]


def _test_pair(task: Task, grams: list[Gram], lags: Array, run: Run) -> Evidence:
    (a, b), sampler = task
    statistic = Independence(grams[a], grams[b])
    if lags.any():
        return scan_lags(statistic, lags, sampler, run)
    return sampler._evidence(statistic, run)


def _test_triple(task: Task, grams: list[Gram], run: Run, alpha: float) -> float:
    """The Lancaster p-value, or 1 as soon as it is known to be above alpha."""
    members, sampler = task
    pvalue = 0.0
    for i in range(3):
        statistic = pair_against_third([grams[j] for j in members], i)
        pvalue = max(pvalue, sampler._evidence(statistic, run).pvalue.value)
        if pvalue > alpha:
            return 1.0
    return pvalue
