"""Tests of three or more variables: interactions, and mutual independence."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from .._data.layout import Data
from .._features.gram import Gram
from .._nulls.multiple_testing import adjust
from .._nulls.rotation import Rotation
from .._nulls.samplers import WildBootstrap
from .._pipeline.choose_null import named_sampler
from .._pipeline.decide import Outcome
from .._pipeline.specification import Hypothesis, Question
from .._report.summary import Claim, Record, SummaryTable
from .._report.words import joined
from .._statistics.hsic import HSIC, hsic_statistic
from .._statistics.interactions import (
    JointHSIC,
    JointLancaster,
    pair_against_third,
    streitberg_bytes,
    streitberg_statistic,
)
from .._utils.parallel import require_memory
from .._utils.validation import check_choice, check_integer
from .base import MultiVariableTest, count_variables
from .parameters import TargetParameters, documented
from .summaries import with_verdicts


@dataclass(kw_only=True, eq=False, repr=False)
class _FactorisationTest(MultiVariableTest, TargetParameters):
    """Base class of the tests with a sub-hypothesis for each split of the variables in
    two. They reject if no block of variables is independent of the rest.
    """

    correction: str = "simple"

    def claim(self, record: Record) -> Claim:
        return Claim(
            f"{joined(record.names)} can be split into two independent parts",
            "they interact, and no split that was tested holds",
        )

    def _table(self, record: Record) -> SummaryTable:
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
        results = outcome.decision.results
        self.hypotheses_ = [h.name for h in outcome.plan.question.hypotheses]
        self.statistics_ = np.array([result.statistic for result in results])
        self.pvalues_ = outcome.decision.pvalues
        nulls = [result.distribution for result in results]
        self.thresholds_ = np.array([null.threshold(self.alpha) for null in nulls])
        self.null_distributions_ = [null.draws for null in nulls]


def _split(
    data: Data, block: Sequence[int], statistic: Callable, sums_rows: bool = True
) -> Hypothesis:
    """Return the hypothesis that a block of the variables is independent of the
    rest.
    """

    def in_words(members: Iterable[int]) -> str:
        names = [str(data.names[i]) for i in members]
        return names[0] if len(names) == 1 else f"({', '.join(names)})"

    everyone = tuple(range(len(data.variables)))
    rest = (i for i in everyone if i not in block)
    name = f"{in_words(block)} independent of {in_words(rest)}"
    return Hypothesis(everyone, statistic, name, sums_rows=sums_rows)


@documented
@dataclass(kw_only=True, eq=False, repr=False)
class LancasterTest(_FactorisationTest):
    """Test whether three variables interact, so that none is independent of the rest.

    The statistic is ``(centre(K) * centre(L) * centre(M)).sum() / n`` (Sejdinovic,
    Gretton and Bergsma 2013; for time series, Rubenstein, Chwialkowski and Gretton
    2016). It is most sensitive when the pairs show little dependence. Some joint
    distributions do not factorise and yet have no Lancaster interaction.

    Parameters
    ----------
    {variables}
    {correction}
    uncentered : int, default=None
        The position of a variable whose Gram is not centred, for the incomplete
        measure. That vanishes only if one of the other two is independent of the
        rest, so there are two sub-hypotheses.
    {prewhiten}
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

    uncentered: int | None = None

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
        grams: Any = "centred" if left_out is None else "plain"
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
    {prewhiten}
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
    """Test whether the distribution of two to five variables factorises in any way.

    The statistic is the squared norm of the joint cumulant, which is HSIC for two
    variables and Lancaster's for three. There is one sub-hypothesis for each split of
    the variables in two. It works under shifts and permutations. With four or five
    variables every draw is a computation of its own, so it takes seconds to minutes.

    Parameters
    ----------
    {variables}
    {correction}
    {prewhiten}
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
        most = n if self.n_components is None else self.n_components
        cut = check_integer(most, "n_components", 1) < n
        require_memory(
            0 if cut else streitberg_bytes(n, count),
            f"StreitbergTest on {count} variables and {n:,} rows",
            "Use n_components, fewer rows, or "
            "JointIndependenceTest(measure='lancaster')",
        )
        hypotheses = []
        for block in _smaller_sides(count):
            statistic = partial(streitberg_statistic, moving=block)
            hypotheses.append(_split(data, block, statistic, sums_rows=False))
        return Question(hypotheses, correction=self._correction())


def _smaller_sides(count: int) -> list[tuple[int, ...]]:
    """Return the smaller side of each way to split up to five variables in two."""
    if count == 2:
        return [(1,)]
    singles: list[tuple[int, ...]] = [(i,) for i in range(count)]
    if count == 3:
        return singles
    # Among four, a pair and the other pair are the same split.
    return singles + [p for p in combinations(range(count), 2) if count == 5 or 0 in p]


@documented
@dataclass(kw_only=True, eq=False, repr=False)
class JointIndependenceTest(MultiVariableTest, TargetParameters):
    """Test whether any number of variables are mutually independent.

    With two variables it is :class:`HSICTest`. With more, every variable but the
    first is shifted or permuted on its own, in ``n_resamples`` random draws.

    Parameters
    ----------
    {variables}
    measure : {"joint", "lancaster"}, default="joint"
        "joint" is the distance of the joint distribution from the product of the
        marginals (dHSIC), and detects any dependence. "lancaster" is the joint central
        moment, which is sharper for a dependence that needs all the variables, and
        blind if one of them is independent of the rest.
    {prewhiten}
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

    See Also
    --------
    DependenceGraph : Which pairs of columns are related.
    LancasterTest : Whether three variables interact.

    References
    ----------
    D. Sejdinovic, A. Gretton and W. Bergsma (2013). A kernel test for three-variable
    interactions.

    Examples
    --------
    >>> from sklearn_kerneltests import JointIndependenceTest
    >>> from sklearn_kerneltests.datasets import make_dataset_a
    >>> X = make_dataset_a(200, random_state=0)
    >>> JointIndependenceTest(random_state=0).fit(X).reject_
    True
    """

    measure: str = "joint"

    def claim(self, record: Record) -> Claim:
        hypothesis = f"{joined(record.names)} are all independent of each other"
        return Claim(hypothesis, "some of them are related")

    def _question(self, data: Data) -> Question:
        check_choice(self.measure, "measure", ("joint", "lancaster"))
        everyone = tuple(range(count_variables(self, data, 2)))
        is_pair = len(everyone) == 2
        if self.measure == "lancaster":
            central = hsic_statistic if is_pair else JointLancaster
            return Question([Hypothesis(everyone, central)])
        joint = _independence_of_plain_grams if is_pair else JointHSIC
        return Question([Hypothesis(everyone, joint)], grams="plain")


def _independence_of_plain_grams(grams: Sequence[Gram]) -> HSIC:
    """Return HSIC of two uncentred Grams, which is the joint statistic of a pair."""
    return HSIC(*(gram.centre() for gram in grams))
