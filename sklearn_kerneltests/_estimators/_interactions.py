"""Tests of whether a joint distribution factorises in any way."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from .._inputs import Data
from .._nulls import NullSampler, Rotation, WildBootstrap, adjust, named_sampler
from .._path import Outcome
from .._runtime import Seed, check_choice, check_integer, require_memory
from .._statistics import Streitberg, pair_against_third, streitberg_bytes
from .._steps import Hypothesis, Question
from .._summaries import Claim, Record, Table, joined
from ._docs import documented
from ._multivariable import MultiVariableTest, count_variables
from ._summarising import with_verdicts


class _FactorisationTest(MultiVariableTest):
    """Rejects if no block of variables is independent of the rest."""

    def __init__(
        self,
        *,
        variables: Sequence[Any] | None = None,
        correction: str = "simple",
        kernel: Any = "auto",
        bandwidth: Any = "median",
        bandwidth_scale: Any = 1.0,
        kernel_params: Any = None,
        kernel_y: Any = "auto",
        bandwidth_y: float | str = "median",
        bandwidth_scale_y: float = 1.0,
        n_components: int | None = None,
        null: NullSampler | str = "auto",
        n_resamples: int = 999,
        alpha: float = 0.05,
        nan_policy: str = "raise",
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.variables = variables
        self.correction = correction
        self.kernel = kernel
        self.bandwidth = bandwidth
        self.bandwidth_scale = bandwidth_scale
        self.kernel_params = kernel_params
        self.kernel_y = kernel_y
        self.bandwidth_y = bandwidth_y
        self.bandwidth_scale_y = bandwidth_scale_y
        self.n_components = n_components
        self.null = null
        self.n_resamples = n_resamples
        self.alpha = alpha
        self.nan_policy = nan_policy
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def claim(self, record: Record) -> Claim:
        """The null hypothesis in words. For the package's own meta-estimators.

        :meta private:
        """
        return Claim(
            f"{joined(record.names)} can be split into two independent parts",
            "they interact, and no split that was tested holds",
        )

    def _table(self, record: Record) -> Table:
        table = {
            "hypothesis": list(self.hypotheses_),
            "statistic": self.statistics_.tolist(),
            "pvalue": self.pvalues_.tolist(),
        }
        if record.correction == "holm":
            return with_verdicts(table, adjust(self.pvalues_, "holm"), record.level)
        return {**table, "significant": (self.pvalues_ <= record.level).tolist()}

    def _correction(self) -> str | None:
        check_choice(self.correction, "correction", ("simple", "holm"))
        return "holm" if self.correction == "holm" else None

    def _store(self, outcome: Outcome) -> None:
        super()._store(outcome)
        evidence = outcome.decision.evidence
        self.hypotheses_ = [h.name for h in outcome.plan.question.hypotheses]
        self.statistics_ = np.array([e.statistic for e in evidence])
        self.pvalues_ = outcome.decision.pvalues
        self.thresholds_ = np.array([e.law.threshold(self.alpha) for e in evidence])
        self.null_distributions_ = [e.law.draws for e in evidence]


def _split(data: Data, block: Sequence[int], statistic: Callable) -> Hypothesis:
    """The hypothesis that a block of the variables is independent of the rest."""

    def listed(members: Iterable[int]) -> str:
        names = [str(data.names[i]) for i in members]
        return names[0] if len(names) == 1 else f"({', '.join(names)})"

    everyone = tuple(range(len(data.variables)))
    rest = (i for i in everyone if i not in block)
    return Hypothesis(
        everyone, statistic, f"{listed(block)} independent of {listed(rest)}"
    )


@documented
class LancasterTest(_FactorisationTest):
    """Test whether three variables interact, so that none is independent of the rest.

    The statistic is ``(centre(K) * centre(L) * centre(M)).sum() / n`` (Sejdinovic,
    Gretton and Bergsma 2013; for time series, Rubenstein, Chwialkowski and Gretton
    2016). It is most sensitive when the pairs show little dependence. Some joint
    laws do not factorise and yet have no Lancaster interaction.

    Parameters
    ----------
    {variables}
    {correction}
    uncentered : int, default=None
        The position of a variable whose Gram is not centred, for the incomplete
        measure. That vanishes only if one of the other two is independent of the
        rest, so there are two sub-hypotheses.
    {kernel}
    {kernel_y}
    {n_components}
    {null}
    {alpha}
    {nan_policy}
    {running}

    Attributes
    ----------
    {results}
    {sub_results}

    See Also
    --------
    ThreeWayHSICTest : An interaction of three whose pairs depend strongly.
    StreitbergTest : An interaction of four or five variables.
    JointIndependenceTest : Whether several variables are all independent.

    References
    ----------
    D. Sejdinovic, A. Gretton and W. Bergsma (2013). A kernel test for three-variable
    interactions.

    P. K. Rubenstein, K. P. Chwialkowski and A. Gretton (2016). A kernel test for
    three-variable interactions with random processes.

    Examples
    --------
    >>> from sklearn_kerneltests import LancasterTest
    >>> from sklearn_kerneltests.datasets import make_interacting_triple
    >>> X = make_interacting_triple(500, strength=2, random_state=0)
    >>> test = LancasterTest().fit(X)
    >>> test.reject_, test.hypotheses_[2]
    (True, '2 independent of (0, 1)')
    """

    def __init__(
        self,
        *,
        variables: Sequence[Any] | None = None,
        correction: str = "simple",
        uncentered: int | None = None,
        kernel: Any = "auto",
        bandwidth: Any = "median",
        bandwidth_scale: Any = 1.0,
        kernel_params: Any = None,
        kernel_y: Any = "auto",
        bandwidth_y: float | str = "median",
        bandwidth_scale_y: float = 1.0,
        n_components: int | None = None,
        null: NullSampler | str = "auto",
        n_resamples: int = 999,
        alpha: float = 0.05,
        nan_policy: str = "raise",
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.variables = variables
        self.correction = correction
        self.uncentered = uncentered
        self.kernel = kernel
        self.bandwidth = bandwidth
        self.bandwidth_scale = bandwidth_scale
        self.kernel_params = kernel_params
        self.kernel_y = kernel_y
        self.bandwidth_y = bandwidth_y
        self.bandwidth_scale_y = bandwidth_scale_y
        self.n_components = n_components
        self.null = null
        self.n_resamples = n_resamples
        self.alpha = alpha
        self.nan_policy = nan_policy
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _question(self, data: Data) -> Question:
        count_variables(self, data, 3, 3)
        left_out = self.uncentered
        if left_out is not None and check_integer(left_out, "uncentered", 0) > 2:
            raise ValueError(f"uncentered must be None, 0, 1 or 2; got {left_out}.")
        centred = [i for i in range(3) if i != left_out]
        to_centre = [] if left_out is None else centred
        hypotheses = [
            _split(data, [i], partial(pair_against_third, i=i, to_centre=to_centre))
            for i in centred
        ]
        grams = "centred" if left_out is None else "plain"
        return Question(hypotheses, correction=self._correction(), grams=grams)


@documented
class ThreeWayHSICTest(_FactorisationTest):
    """Test the null of :class:`LancasterTest` by HSIC of each pair with the third.

    The statistics are ``(centre(K * L) * centre(M)).sum() / n`` and its two
    rotations. They are more sensitive than Lancaster's when pairs depend strongly.

    Parameters
    ----------
    {variables}
    {correction}
    {kernel}
    {kernel_y}
    {n_components}
    {null}
    {alpha}
    {nan_policy}
    {running}

    Attributes
    ----------
    {results}
    {sub_results}

    See Also
    --------
    LancasterTest : Whether three variables interact.
    JointIndependenceTest : Whether several variables are all independent.

    References
    ----------
    P. K. Rubenstein, K. P. Chwialkowski and A. Gretton (2016). A kernel test for
    three-variable interactions with random processes.

    Examples
    --------
    >>> from sklearn_kerneltests import ThreeWayHSICTest
    >>> from sklearn_kerneltests.datasets import make_interacting_triple
    >>> X = make_interacting_triple(500, pairwise=True, random_state=0)
    >>> ThreeWayHSICTest().fit(X).reject_
    True
    """

    def _question(self, data: Data) -> Question:
        hypotheses = [
            _split(data, [i], partial(pair_against_third, i=i, to_centre=[i]))
            for i in range(count_variables(self, data, 3, 3))
        ]
        return Question(hypotheses, correction=self._correction(), grams="plain")


@documented
class StreitbergTest(_FactorisationTest):
    """Test whether the joint law of two to five variables factorises in any way.

    The statistic is the squared norm of the joint cumulant, which is HSIC for two
    variables and Lancaster's for three. There is one sub-hypothesis for each split of
    the variables in two. It works under shifts and permutations. With four or five
    variables every draw is a computation of its own, so it takes seconds to minutes.

    Parameters
    ----------
    {variables}
    {correction}
    {kernel}
    {kernel_y}
    {n_components}
    {null}
    {alpha}
    {nan_policy}
    {running}

    Attributes
    ----------
    {results}
    {sub_results}

    See Also
    --------
    LancasterTest : Whether three variables interact.
    JointIndependenceTest : Whether several variables are all independent.

    References
    ----------
    D. Sejdinovic, A. Gretton and W. Bergsma (2013). A kernel test for three-variable
    interactions.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import StreitbergTest
    >>> X = np.random.default_rng(0).choice([-1, 1], (100, 3))
    >>> test = StreitbergTest().fit(X, X.prod(axis=1))
    >>> test.reject_, len(test.hypotheses_)
    (True, 7)
    """

    def _question(self, data: Data) -> Question:
        why_not_more = (
            "Six would have 41 partitions to sum over, in pairs, for each draw of each "
            "of 31 sub-hypotheses; JointIndependenceTest takes any number. "
        )
        count, n = count_variables(self, data, 2, 5, why_not_more), data.layout.n_rows
        if isinstance(named_sampler(self.null), Rotation | WildBootstrap):
            raise ValueError(
                f"StreitbergTest cannot use null={self.null!r}: the joint cumulant is "
                "not a sum over the rows. Use null='shift' or null='permutation'."
            )
        if data.layout.units is not None and count > 3:
            raise ValueError(
                "StreitbergTest cannot use groups with more than three variables: the "
                "joint cumulant is not a sum over the units. Use "
                "JointIndependenceTest, or group the variables into three."
            )
        cut = (
            self.n_components is not None
            and check_integer(self.n_components, "n_components", 1) < n
        )
        require_memory(
            0 if cut else streitberg_bytes(n, count),
            f"StreitbergTest on {count} variables and {n:,} rows",
            "Use n_components, fewer rows, or "
            "JointIndependenceTest(measure='lancaster')",
        )
        hypotheses = [
            _split(data, block, partial(Streitberg, moving=block))
            for block in _smaller_sides(count)
        ]
        return Question(hypotheses, correction=self._correction(), sums_rows=False)


def _smaller_sides(count: int) -> list[tuple[int, ...]]:
    """One side of each way to split up to five variables in two."""
    if count == 2:
        return [(1,)]
    singles: list[tuple[int, ...]] = [(i,) for i in range(count)]
    if count == 3:
        return singles
    # Among four, a pair and the other pair are the same split.
    return singles + [p for p in combinations(range(count), 2) if count == 5 or 0 in p]
