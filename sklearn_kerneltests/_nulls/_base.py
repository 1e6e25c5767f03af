"""The sampler base class: seeding, batching, and the step from draws to evidence."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone

from .._runtime import (
    Array,
    Seed,
    StoredEstimator,
    check_choice,
    check_integer,
    map_batches,
    require_installed_memory,
    spans,
)
from .._statistics import ColumnIndependence, Effect, RareEvents, Statistic
from ._laws import Law, SampledLaw
from ._pvalue import PValue
from ._spectrum import Prior

# Draws in a batch, and the most weights or row numbers that a batch may hold. Larger
# batches have less overhead, and smaller ones spread better over workers. Each batch
# has its own generator, so changing either changes every seeded result.
_BATCH_DRAWS = 64
_BATCH_VALUES = 2**22
# So many draws take 800 MB, and hours. It is part of the API.
_MOST_DRAWS = 10**8


@dataclass(frozen=True)
class Run:
    """The settings of one fit. All of its hypotheses and candidates share them, and
    so share their draws.
    """

    n_resamples: int
    entropy: int
    #: Refine the top rank even if the sampler has no ``tail``.
    refine: bool = False
    #: Use ``n_resamples`` evenly spaced shifts, and not all of them.
    spaces_shifts: bool = False
    #: What the rotation null is to assume of the rows' memory.
    prior: Prior = Prior()
    #: Whether the null hypothesis itself says that the rows are independent.
    denies_memory: bool = False
    #: Draws are ranked against the observed value only, and not against each other.
    ranks_only: bool = False

    @staticmethod
    def of(n_resamples: Any, random_state: Seed, *, scoring: bool = False) -> "Run":
        """A run for ``score`` is repeatable and leaves a generator as it was."""
        count = check_integer(n_resamples, "n_resamples", 1)
        if count > _MOST_DRAWS:
            raise ValueError(
                f"n_resamples must be at most {_MOST_DRAWS:,}; got {count:,}. For very "
                "small p-values, pass a sampler with tail='exponential'."
            )
        if scoring:
            random_state = 0 if random_state is None else copy.deepcopy(random_state)
        if random_state is None:
            random_state = np.random.default_rng()
        if isinstance(random_state, np.random.Generator | np.random.RandomState):
            return Run(count, int.from_bytes(random_state.bytes(16), "little"), scoring)
        name = "random_state, if not None, a Generator or a RandomState,"
        return Run(count, check_integer(random_state, name, 0), scoring)

    def tail_of(self, sampler: "NullSampler") -> str | None:
        """How this run refines the sampler's smallest p-values."""
        return sampler.tail or ("exponential" if self.refine else None)

    def rng(self, batch: int) -> np.random.Generator:
        # The first key keeps these streams apart from the user's, who may have made
        # the data with the same seed.
        seeds = np.random.SeedSequence(self.entropy, spawn_key=(0x4B54, batch))
        return np.random.default_rng(seeds)

    def normals(self, size: int) -> Array:
        """A column of standard normal values for each draw. They come a row at a time,
        so that every size shares them as far as it goes.
        """
        kept = vars(self).get("_normals", ())
        if len(kept) < size:
            require_installed_memory(
                3 * 8 * size * self.n_resamples,
                f"Drawing {self.n_resamples:,} rotations",
                "Lower n_resamples",
            )
            kept = self.rng(0).standard_normal((size, self.n_resamples))
            vars(self)["_normals"] = kept
        return np.asarray(kept[:size])


@dataclass(frozen=True)
class Evidence:
    """The outcome for one hypothesis.

    ``pvalue`` is that of ``statistic`` under ``law``, times ``multiplicity``.
    """

    statistic: float
    pvalue: PValue
    law: Law
    sampler: "NullSampler"
    multiplicity: int = 1
    #: How many independent rows would give this law.
    n_effective: float = math.inf
    #: The most features that one of the variables was cut to, if any was.
    n_components: int | None = None
    effect: Effect | None = None


class NullSampler(StoredEstimator, ABC):
    """Base class of the ways to draw a statistic under the null hypothesis.

    A subclass stores its settings in ``__init__`` and defines :meth:`draw`. It then
    works as ``null=`` of every test, with any ``n_jobs`` and joblib backend.

    Attributes
    ----------
    tail : {None, "exponential", "pareto"}
        How to refine small p-values. A subclass may make it a parameter.

    See Also
    --------
    Statistic : What a sampler may ask of a statistic.
    Permutation : The null for independent rows.

    References
    ----------
    :ref:`Methods <nulls>` describes each null.

    :doc:`/architecture` shows how to write one.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import HSICTest, NullSampler
    >>> class Shuffle(NullSampler):
    ...     def draw(self, statistic, n_draws, rng):
    ...         shape = n_draws, statistic.n_moving, statistic.n_samples
    ...         return statistic.reordered(rng.random(shape).argsort())
    >>> X = np.random.default_rng(0).normal(size=(100, 1))
    >>> HSICTest(null=Shuffle(), random_state=0).fit(X, X**2).pvalue_
    0.001
    """

    tail: str | None = None

    @abstractmethod
    def draw(
        self, statistic: Statistic, n_draws: int, rng: np.random.Generator
    ) -> Array:
        """Draw one batch of values of the statistic under the null.

        Parameters
        ----------
        statistic : Statistic
            Evaluates the test's statistic under weights or reorderings.
        n_draws : int
            The size of the batch.
        rng : numpy.random.Generator
            The batch's own generator. Use no other source of randomness.

        Returns
        -------
        ndarray of shape (n_draws,)
        """

    # The rest is private, so that no name here can clash with one in a user's subclass.
    # Other modules reach it through the functions below the class.

    #: Whether the Grams are read once a draw, and not just a few times.
    _many_passes = True
    #: Whether the width of the null comes from the statistic's own terms.
    _estimates_variance = False
    #: Whether it draws from a symmetry of those terms, and so allows for the error of
    #: that width, and holds for a symmetric sum however few they are.
    _is_symmetry = False

    @property
    def _denies_memory(self) -> bool:
        """Whether the rows are taken to be independent."""
        return False

    def _check(self) -> None:
        check_choice(self.tail, "tail", (None, "exponential", "pareto"))

    def _resolved(self, statistic: Statistic) -> "NullSampler":
        """The sampler with each "auto" setting replaced by what it comes to."""
        return self

    def _sample(self, statistic: Statistic, run: Run) -> tuple[Any, Array]:
        """The observed value and the draws."""
        return statistic.observed, self._in_batches(self.draw, statistic, run)

    def _in_batches(
        self, draw: Callable[..., Array], statistic: Statistic, run: Run
    ) -> Array:
        size = min(_BATCH_DRAWS, _BATCH_VALUES / statistic.n_samples)
        batches = list(
            enumerate(s.stop - s.start for s in spans(run.n_resamples, size))
        )
        draws = map_batches(_draw, batches, draw, statistic, run, label="draws")
        return np.concatenate(list(draws))

    def _evidence(self, statistic: Statistic, run: Run) -> Evidence:
        sampler = self._resolved(statistic)
        observed, draws = sampler._sample(statistic, run)
        draws = draws * rescaling(self, statistic, run, observed, draws.mean())
        skewness, noise = statistic.skewness, statistic.noise
        law = SampledLaw(draws, run.tail_of(self), skewness, noise=noise)
        observed = without_noise(observed, law.tolerance / 1000 + noise)
        return Evidence(observed, law.pvalue(observed), law, sampler)


def checked_copy(sampler: NullSampler) -> NullSampler:
    sampler._check()
    return clone(sampler)


def draws_like(sampler: NullSampler, kind: type[NullSampler]) -> bool:
    """Whether the shortcuts for that kind apply: a subclass may have its own draw."""
    return type(sampler).draw is kind.draw


def reads_grams_often(sampler: NullSampler) -> bool:
    """Whether the sampler reads the Grams once a draw, and not just a few times."""
    return sampler._many_passes


def denies_memory(sampler: NullSampler) -> bool:
    """Whether the sampler takes the rows to be independent."""
    return sampler._denies_memory


def rare_events_for(
    sampler: NullSampler, statistic: Statistic, run: Run
) -> RareEvents | None:
    """What the margins imply, if the sampler would read its variance from few rows."""
    if not sampler._estimates_variance:
        return None
    is_serial = not (run.denies_memory or sampler._denies_memory)
    rare = statistic.rare_events(is_serial=is_serial)
    if rare is None:
        return None
    if sampler._is_symmetry:
        return None if rare.is_symmetric else rare
    # Student's correction, and as much again for the bias that centring leaves.
    return rare._replace(variance=rare.variance * (1 + 2 * rare.uncertainty))


def rescaling(
    sampler: NullSampler, statistic: Statistic, run: Run, observed: float, mean: float
) -> float:
    """The factor that rare events call for, on a null that has this mean."""
    rare = rare_events_for(sampler, statistic, run)
    if rare is None or mean <= 0:
        return 1.0
    return rare.null_variance(observed, mean) / mean


def weigh(statistic: Statistic, sampler: NullSampler, run: Run) -> Evidence:
    """The evidence that one statistic gives against the sampler's null."""
    evidence = sampler._evidence(statistic, run)
    # No null is narrower than that of permutations, so a mean of 0 gives all the rows.
    mean = 0.0 if sampler._denies_memory else evidence.law.mean
    return replace(evidence, n_effective=float(statistic.effective_rows(mean)))


def weigh_columns(
    statistic: ColumnIndependence, sampler: NullSampler, run: Run
) -> list[Evidence]:
    """The same for a statistic that holds many columns, which share their draws."""
    observed, draws = sampler._sample(statistic, run)
    noises = statistic.precision * draws.max(axis=0)
    laws = [
        SampledLaw(own, run.tail_of(sampler), skewness, noise=noise)
        for own, skewness, noise in zip(draws.T, statistic.skewness, noises)
    ]
    rows = statistic.effective_rows(draws.mean(axis=0) * (not sampler._denies_memory))
    return [
        Evidence(value, law.pvalue(value), law, sampler, n_effective=own)
        for value, law, own in zip(observed.tolist(), laws, rows.tolist())
    ]


def without_noise(value: float, noise: float) -> float:
    if not np.isfinite(value):
        raise ValueError(
            f"The statistic is {value}: the kernel's values are too large for float64. "
            "Rescale the data, for example with StandardScaler."
        )
    return float(value) if abs(value) > noise else 0.0


def _draw(
    batch: tuple[int, int], draw: Callable[..., Array], statistic: Statistic, run: Run
) -> Array:
    position, count = batch
    values = np.asarray(draw(statistic, count, run.rng(position)), dtype=float)
    if values.shape[:1] != (count,) or not np.isfinite(values).all():
        raise ValueError(
            f"{draw.__qualname__} must return n_draws={count} finite values; it "
            f"returned shape {values.shape}, with {np.isfinite(values).sum()} finite. "
            "If the kernel overflows, rescale the data."
        )
    return values
