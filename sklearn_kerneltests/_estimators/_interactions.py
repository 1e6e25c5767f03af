"""Tests of whether a joint distribution factorises in any way."""

from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from .._grams import Gram
from .._inputs import Sample, Table
from .._nulls import (
    Evidence,
    NullSampler,
    Permutation,
    Rotation,
    Run,
    WildBootstrap,
    named_sampler,
)
from .._runtime import Array, Seed, check_choice, check_integer, require_memory
from .._statistics import Independence, Statistic, Streitberg, streitberg_bytes
from ._docs import documented
from ._multivariable import MultiVariableTest


def pair_against_third(grams: Sequence[Gram], i: int) -> Independence:
    """HSIC of variable i, whose Gram is centred, with the other two's product."""
    K, L = (gram for j, gram in enumerate(grams) if j != i)
    return Independence((K * L).centre(), grams[i])


class _FactorisationTest(MultiVariableTest):
    """Rejects if no block of variables is independent of the rest."""

    _fewest = _most = 3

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
        null: NullSampler | str = "auto",
        n_resamples: int = 999,
        alpha: float = 0.05,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self._keep(locals())

    def _check(self) -> None:
        check_choice(self.correction, "correction", ("simple", "holm"))

    @property
    def _rule(self) -> str:
        return self.correction

    def _blocks(self, count: int) -> list[tuple[int, ...]]:
        """For each sub-hypothesis, the block it calls independent of the rest."""
        return [(i,) for i in range(count)]

    def _store(
        self, evidence: list[Evidence], grams: list[Gram], sample: Sample, run: Run
    ) -> None:
        def listed(members: Iterable[int]) -> str:
            names = [str(sample.names[i]) for i in members]
            return names[0] if len(names) == 1 else f"({', '.join(names)})"

        everyone = set(range(len(grams)))
        self.hypotheses_ = [
            f"{listed(block)} independent of {listed(sorted(everyone - set(block)))}"
            for block in self._blocks(len(grams))
        ]
        self.statistics_ = np.array([e.statistic for e in evidence])
        self.pvalues_ = np.array([e.pvalue.value for e in evidence])
        self.thresholds_ = np.array([e.law.threshold(self.alpha) for e in evidence])
        self.null_distributions_ = [e.law.draws for e in evidence]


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
    {null}
    {alpha}
    {running}

    Attributes
    ----------
    {results}
    {sub_results}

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
        null: NullSampler | str = "auto",
        n_resamples: int = 999,
        alpha: float = 0.05,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self._keep(locals())

    def _check(self) -> None:
        super()._check()
        if (
            self.uncentered is not None
            and check_integer(self.uncentered, "uncentered", 0) > 2
        ):
            raise ValueError(
                f"uncentered must be None, 0, 1 or 2; got {self.uncentered}."
            )

    @property
    def _centred(self) -> bool:  # type: ignore[override]
        return self.uncentered is None

    def _blocks(self, count: int) -> list[tuple[int, ...]]:
        return [(i,) for i in range(count) if i != self.uncentered]

    def _statistics(self, grams: list[Gram], sample: Sample) -> Iterable[Statistic]:
        if not self._centred:
            grams = [
                g if i == self.uncentered else g.centre() for i, g in enumerate(grams)
            ]
        return (pair_against_third(grams, i) for (i,) in self._blocks(3))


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
    {null}
    {alpha}
    {running}

    Attributes
    ----------
    {results}
    {sub_results}

    Examples
    --------
    >>> from sklearn_kerneltests import ThreeWayHSICTest
    >>> from sklearn_kerneltests.datasets import make_interacting_triple
    >>> X = make_interacting_triple(500, pairwise=True, random_state=0)
    >>> ThreeWayHSICTest().fit(X).reject_
    True
    """

    _centred = False

    def _statistics(self, grams: list[Gram], sample: Sample) -> Iterable[Statistic]:
        for i in range(3):
            yield pair_against_third(
                [*grams[:i], grams[i].centre(), *grams[i + 1 :]], i
            )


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
    {null}
    {alpha}
    {running}

    Attributes
    ----------
    {results}
    {sub_results}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import StreitbergTest
    >>> X = np.random.default_rng(0).choice([-1, 1], (100, 3))
    >>> test = StreitbergTest().fit(X, X.prod(axis=1))
    >>> test.reject_, len(test.hypotheses_)
    (True, 7)
    """

    _fewest, _most = 2, 5
    _why_not_more = (
        "Six would have 41 partitions to sum over, in pairs, for each draw of each of "
        "31 sub-hypotheses; JointIndependenceTest takes any number. "
    )

    def _check(self) -> None:
        super()._check()
        if isinstance(named_sampler(self.null), Rotation | WildBootstrap):
            raise ValueError(
                f"StreitbergTest cannot use null={self.null!r}: the joint cumulant is "
                "not a sum over the rows. Use null='shift' or null='permutation'."
            )

    def _read(self, table: Table, y: Any, is_label: Array | None = None) -> Sample:
        sample = super()._read(table, y, is_label)
        count = len(sample.variables)
        require_memory(
            streitberg_bytes(sample.n, count),
            f"StreitbergTest on {count} variables and {sample.n:,} rows",
            "Use fewer rows, or JointIndependenceTest(measure='lancaster')",
        )
        return sample

    def _automatic(self, sample: Sample, members: Sequence[int]) -> NullSampler:
        sampler = super()._automatic(sample, members)
        return Permutation("exponential") if isinstance(sampler, Rotation) else sampler

    def _blocks(self, count: int) -> list[tuple[int, ...]]:
        if count == 2:
            return [(1,)]
        pairs = [p for p in combinations(range(count), 2) if count == 5 or p[0] == 0]
        return super()._blocks(count) + (pairs if count > 3 else [])

    def _statistics(self, grams: list[Gram], sample: Sample) -> Iterable[Statistic]:
        return (Streitberg(grams, block) for block in self._blocks(len(grams)))
