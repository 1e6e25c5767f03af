"""The graph of pairwise dependence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from .._data.layout import Data
from .._data.timeline import Ids
from .._features.ranks import PAIR_CANDIDATES
from .._nulls.multiple_testing import adjust
from .._nulls.scans import LagScan, Scan
from .._pipeline.decide import Outcome
from .._pipeline.evaluate import evaluate
from .._pipeline.plan import follow_up
from .._pipeline.specification import Hypothesis, Question
from .._report.summary import Claim, Record, Summary, SummaryTable
from .._report.words import counted, joined, name_in_words
from .._statistics.hsic import hsic_statistic
from .._statistics.interactions import pair_against_third
from .._utils.arrays import Array
from .._utils.parallel import require_installed_memory
from .._utils.validation import check_choice, check_flag
from .base import MultiVariableTest, count_variables
from .lags import resolve_lags
from .parameters import documented
from .summaries import lags_in_words, with_verdicts

# So many have 12 million pairs, which take hours. It is part of the API.
_MOST_VARIABLES = 5000
# About what the result of one pair or triple takes.
_BYTES_A_HYPOTHESIS = 1000


@documented
@dataclass(kw_only=True, eq=False, repr=False)
class DependenceGraph(MultiVariableTest):
    """Test every pair of variables for dependence, corrected for their number.

    An edge means dependence, direct or through other variables. y is ignored. The
    results that all tests have are for the null that no pair is dependent. It takes up
    to 5,000 variables.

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
    {prewhiten}
    {rank_kernel}
    {n_components}
    {null}
    {alpha}
    {nan_policy}
    {running}

    Attributes
    ----------
    {results}
    variable_names_ : list
        Column names or positions, in the order of the matrices.
    pvalues_, adjusted_pvalues_ : ndarray of shape (n_variables, n_variables)
        Symmetric, with 1 on the diagonal.
    effect_sizes_ : ndarray of the same shape, or None
        Each pair's ``effect_size_``.
    adjacency_ : ndarray of bool, of the same shape
        Ready for ``networkx.from_numpy_array`` and ``scipy.sparse.csgraph``.
    edges_ : list of tuple
        The dependent pairs, by name.
    v_structures_ : list of tuple
        ``(a, c, b)`` for each a -> c <- b. If no pair of a triple has an edge, the
        data cannot tell which is the middle, and all three are listed.

    See Also
    --------
    DependenceGraphDisplay : Plots the dependent pairs.
    JointIndependenceTest : Whether several variables are all independent.
    HSICSelector : Every column that depends on y, with p-values.

    References
    ----------
    K. Chwialkowski and A. Gretton (2014). A kernel independence test for random
    processes.

    D. Sejdinovic, A. Gretton and W. Bergsma (2013). A kernel test for three-variable
    interactions.

    Examples
    --------
    >>> from sklearn_kerneltests import DependenceGraph
    >>> from sklearn_kerneltests.datasets import make_autoregression
    >>> X = make_autoregression(300, n_features=4, random_state=0)
    >>> X[:, 3] += X[:, 0] ** 2
    >>> DependenceGraph().fit(X).edges_
    [(0, 3)]
    """

    _keeps_gaps = True

    lags: int | Sequence[int] = 0
    correction: str | None = "holm"
    find_v_structures: bool = False

    def read_data(self, X: Any, y: Any, groups: Any = None, ids: Ids = "named") -> Data:
        return super().read_data(X, None, groups, ids)

    def summary(self) -> Summary:
        """The result in words, with a table of the pairs.

        Returns
        -------
        Summary
            It prints in a terminal, and as HTML in a notebook.
        """
        summary = super().summary()
        if Record(**self._record_).correction is None:
            summary.lines["Table"] = (
                "With correction=None the pairs are not corrected for their number, so "
                "some will be significant by chance. The verdict is corrected."
            )
        return summary

    def claim(self, record: Record) -> Claim:
        lags = f", at {lags_in_words(record.lags, record.step)}" if record.lags else ""
        hypothesis = f"no two of {joined(record.names)} are related{lags}"
        return Claim(hypothesis, "some pairs are related")

    def _finding(self, record: Record) -> str:
        count = len(self.adjacency_)
        pairs = counted(count * (count - 1) // 2, "pair")
        finding = f"a link was found in {len(self.edges_):,} of {pairs}"
        shapes = [
            "{} -> {} <- {}".format(*map(name_in_words, triple))
            for triple in self.v_structures_
        ]
        return f"{finding}; v-structures: {joined(shapes)}" if shapes else finding

    def _table(self, record: Record) -> SummaryTable:
        names, pairs = self.variable_names_, np.triu_indices(len(self.adjacency_), 1)
        first, second = ([names[i] for i in side] for side in pairs)
        table = {"first": first, "second": second}
        if self.effect_sizes_ is not None:
            table["effect_size"] = self.effect_sizes_[pairs].tolist()
        table["pvalue"] = self.pvalues_[pairs].tolist()
        table = with_verdicts(table, self.adjusted_pvalues_[pairs], record.level)
        return table | record.shape_cells(table["significant"], range(len(pairs[0])))

    def _question(self, data: Data) -> Question:
        check_choice(self.correction, "correction", ("holm", "fdr", None))
        check_flag(self.find_v_structures, "find_v_structures")
        count = count_variables(self, data, 2)
        if count > _MOST_VARIABLES:
            raise ValueError(
                f"A graph takes at most {_MOST_VARIABLES:,} variables, since every "
                f"pair is tested; got {count:,}. Screen the columns first, with "
                "HSICSelector, or group them with variables=."
            )
        require_installed_memory(
            _BYTES_A_HYPOTHESIS * math.comb(count, 3 if self.find_v_structures else 2),
            f"A graph of {count:,} variables",
            "Use fewer of them",
        )
        pairs = combinations(range(count), 2)
        lags = resolve_lags(self.lags, data.layout)
        scan = LagScan(lags) if lags.any() else Scan()
        hypotheses = [
            Hypothesis(pair, hsic_statistic, scan=scan, has_effect=True)
            for pair in pairs
        ]
        return Question(hypotheses, "any", self.correction, on_ranks=PAIR_CANDIDATES)

    def _store(self, outcome: Outcome) -> None:
        super()._store(outcome)
        names, decision = outcome.data.names, outcome.decision
        self.pvalues_ = _symmetric(decision.pvalues, len(names))
        self.adjusted_pvalues_ = _symmetric(decision.adjusted_pvalues, len(names))
        sizes = [result.effect.size for result in decision.results if result.effect]
        has_all = len(sizes) == len(decision.results)
        self.effect_sizes_ = _symmetric(sizes, len(names)) if has_all else None
        self.adjacency_ = self.adjusted_pvalues_ <= self.alpha
        edges = np.argwhere(np.triu(self.adjacency_))
        self.edges_ = [(names[a], names[b]) for a, b in edges]
        found = self._v_structures(outcome) if self.find_v_structures else []
        self.v_structures_ = [tuple(names[i] for i in shape) for shape in found]

    def _v_structures(self, outcome: Outcome) -> list[tuple]:
        """Return (end, middle, end) for each v-structure: a triple that Lancaster's
        test rejects, after the correction, and whose two ends have no edge.
        """

        def shapes(triple: Sequence[int]) -> list[tuple]:
            """Return (end, middle, end) for each pair of the triple that has no
            edge.
            """
            return [
                (a, sum(triple) - a - b, b)
                for a, b in combinations(triple, 2)
                if not self.adjacency_[a, b]
            ]

        triples = [t for t in combinations(range(len(self.adjacency_)), 3) if shapes(t)]
        # The innovations hold for any triple, whichever pair was the strongest.
        pvalues = _lancaster_pvalues(outcome.safest, triples, self.alpha)
        rejected = np.flatnonzero(adjust(pvalues, self.correction) <= self.alpha)
        return [shape for t in rejected for shape in shapes(triples[t])]


def _symmetric(values: Any, size: int) -> Array:
    """Return the symmetric matrix with these values above a diagonal of ones."""
    matrix, upper = np.ones((size, size)), np.triu_indices(size, 1)
    matrix[upper] = matrix.T[upper] = values
    return matrix


def _lancaster_pvalues(
    outcome: Outcome, triples: Sequence[tuple], alpha: float
) -> Array:
    """Return each triple's Lancaster p-value, or 1 as soon as it is known to be above
    alpha.

    That p-value is the largest of three, and most triples drop out at the first.
    """
    pvalues = np.zeros(len(triples))
    for i in range(3):
        left = np.flatnonzero(pvalues <= alpha).tolist()
        statistic = partial(pair_against_third, i=i)
        hypotheses = [Hypothesis(triples[t], statistic) for t in left]
        plan = follow_up(outcome.plan, hypotheses)
        (results,) = evaluate(plan) if left else [[]]
        pvalues[left] = np.maximum(pvalues[left], [e.pvalue.value for e in results])
    return np.where(pvalues <= alpha, pvalues, 1.0)
