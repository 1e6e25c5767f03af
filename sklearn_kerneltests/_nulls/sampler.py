"""The base class of the nulls: seeding, batches of draws, and the step to a p-value."""

import math
import secrets
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone

from .._statistics.adaptive import AdaptiveHSIC, skewness_of_joined
from .._statistics.base import Statistic
from .._statistics.effect_sizes import EffectSize
from .._statistics.rare_events import RareEvents
from .._statistics.shapes import Shape
from .._stored.migrations import StoredEstimator
from .._time.spectrum import SpectrumOptions
from .._utils.arrays import Array, Seed, chunks
from .._utils.parallel import map_batches, require_installed_memory
from .._utils.validation import check_choice, check_integer
from .distributions import EmpiricalDistribution, NullDistribution, PValue

# Draws in a batch, and the most weights or row numbers that a batch may hold. Larger
# batches have less overhead, and smaller ones spread better over workers. Each batch
# has its own generator, so changing either changes every seeded result.
_BATCH_DRAWS = 64
_BATCH_VALUES = 2**22
# So many draws take 800 MB, and hours. It is part of the API.
_MOST_DRAWS = 10**8


def checked_draws(n_resamples: Any) -> int:
    count = check_integer(n_resamples, "n_resamples", 1)
    if count > _MOST_DRAWS:
        raise ValueError(
            f"n_resamples must be at most {_MOST_DRAWS:,}; got {count:,}. For very "
            "small p-values, pass a sampler with tail='exponential'."
        )
    return count


def entropy_of(random_state: Seed) -> int:
    """One integer that seeds all the draws of a fit."""
    if random_state is None:
        return secrets.randbits(128)
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(random_state.bytes(16), "little")
    name = "random_state, if not None, a Generator or a RandomState,"
    return check_integer(random_state, name, 0)


@dataclass(eq=False)
class Resampling:
    """The settings of one fit. All of its hypotheses and candidates share them, and
    so share their draws.
    """

    n_resamples: int = 0
    entropy: int = 0
    #: For a sampler that has no ``tail`` of its own.
    default_tail: str | None = None
    #: Whether the shift null takes ``n_resamples`` evenly spaced shifts, and not all.
    spaces_shifts: bool = False
    #: What the rotation null may assume of the rows' autocorrelation.
    spectrum: SpectrumOptions = SpectrumOptions()

    def __post_init__(self) -> None:
        self._normals = np.empty((0, 0))

    def with_spectrum(self, options: SpectrumOptions) -> "Resampling":
        """The same with these options, unless the rows are known to be independent."""
        return self if self.spectrum.is_white else replace(self, spectrum=options)

    def tail_of(self, sampler: "NullSampler") -> str | None:
        """How the sampler's smallest p-values are refined."""
        return sampler.tail or self.default_tail

    def rng(self, batch: int) -> np.random.Generator:
        # The first key keeps these streams apart from the user's, who may have made
        # the data with the same seed.
        seeds = np.random.SeedSequence(self.entropy, spawn_key=(0x4B54, batch))
        return np.random.default_rng(seeds)

    def normals(self, size: int) -> Array:
        """Standard normal values of shape (size, n_resamples). They come a row at a
        time, so that every size shares them as far as it goes.
        """
        normals = self._normals
        if len(normals) < size:
            require_installed_memory(
                3 * 8 * size * self.n_resamples,
                f"Drawing {self.n_resamples:,} rotations",
                "Lower n_resamples",
            )
            normals = self.rng(0).standard_normal((size, self.n_resamples))
            self._normals = normals
        return normals[:size]


@dataclass(frozen=True)
class Result:
    """The outcome for one hypothesis.

    ``pvalue`` is that of ``statistic`` under ``distribution``, times ``multiplicity``.
    """

    statistic: float
    pvalue: PValue
    distribution: NullDistribution
    sampler: "NullSampler"
    multiplicity: int = 1
    #: How many independent rows would give this distribution.
    n_effective: float = math.inf
    #: The most features that one of the variables was cut to, if any was.
    n_components: int | None = None
    effect: EffectSize | None = None
    #: In screening, normalised HSIC at each lag.
    scores: Array | None = None
    #: The mean of the statistic's own null, where ``distribution`` is another: that of
    #: the largest in a scan.
    null_mean: float | None = None
    #: On a column's ranks, the statistic and its distribution are those of the widest
    #: bandwidth. The p-value is from this result, which joins all of them.
    joined: "Result | None" = None
    #: There, the value that the widest would need to match them all; one for each lag.
    matched: Array | None = None
    shape: Shape | None = None

    def threshold(self, level: float) -> float:
        """The statistic above which the p-value is at most the level, before its
        ``multiplicity``. It is 0 if a narrower bandwidth has rejected by itself.
        """
        threshold = self.distribution.threshold(level)
        if self.joined is None:
            return threshold
        if self.joined.pvalue.value > level * self.multiplicity:
            return max(threshold, self.statistic)
        return threshold if threshold < self.statistic else 0.0


@dataclass(frozen=True, kw_only=True)
class BestOfScan(Result):
    """That of the lag or frequency that decides, at ``best``, and each statistic."""

    best: int
    statistics: Array


@dataclass(frozen=True, kw_only=True)
class ScanResult(BestOfScan):
    """The same with each one's p-value, before and after the correction."""

    pvalues: Array
    adjusted: Array


class NullSampler(StoredEstimator, ABC):
    """Base class of the ways to draw a statistic under the null hypothesis.

    A subclass stores its settings in ``__init__`` and defines :meth:`draw`. It then
    works as ``null=`` of every test, with any ``n_jobs`` and joblib backend.
    :class:`Permutation` and :class:`WildBootstrap` work in just that way. The other
    built-in nulls list their draws or have a formula where they can, and then skip
    ``draw``; a subclass of theirs that defines ``draw`` always has it called.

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

    :doc:`/extending` shows how to write one.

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
    #
    # compute_pvalue calls _test, which calls _sample, which calls draw. A built-in null
    # overrides _sample if it can list its draws (Shift), or _test if its distribution
    # is of its own kind (Rotation, SignFlips). It does so only if ``draws_like``
    # itself, so a subclass's own draw is always called.

    #: Whether the Grams are read once a draw, and not just a few times.
    _many_passes = True
    #: Whether the width of the null comes from the statistic's own terms.
    _estimates_variance = False
    #: Whether it is a randomisation test on those terms. It then allows for the error
    #: of that width, and holds for a symmetric sum however few the terms are.
    _is_randomisation = False

    @property
    def _assumes_independence(self) -> bool:
        """Whether the rows are taken to be independent."""
        return False

    def _check(self) -> None:
        check_choice(self.tail, "tail", (None, "exponential", "pareto"))

    def _resolved(self, statistic: Statistic) -> "NullSampler":
        """The sampler with each "auto" setting replaced by what it comes to."""
        return self

    def _sample(
        self, statistic: Statistic, resampling: Resampling
    ) -> tuple[Any, Array]:
        """The observed value and the draws."""
        return statistic.observed, in_batches(self.draw, statistic, resampling)

    def _test(self, statistic: Statistic, resampling: Resampling) -> Result:
        """Draw the null, and rank the observed value among the draws."""
        sampler = self._resolved(statistic)
        observed, draws = sampler._sample(statistic, resampling)
        # The factor is 1 for shifts and permutations, and with no rare events.
        draws = draws * rescaling(self, statistic, resampling, observed, draws.mean())
        skewness, noise = statistic.skewness, statistic.noise
        distribution = EmpiricalDistribution(
            draws, resampling.tail_of(self), skewness, noise=noise
        )
        observed = without_noise(observed, distribution.tolerance / 1000 + noise)
        return Result(observed, distribution.pvalue(observed), distribution, sampler)


def statistics_of(result: Result) -> Array:
    """That of each lag, or the only one."""
    if isinstance(result, BestOfScan):
        return result.statistics
    return np.array([result.statistic])


def without_draws(result: Result) -> Result:
    """The result with its null's mean and deviation alone, as two draws."""
    null = result.distribution
    draws = null.mean + null.deviation * np.array([-1, 1])
    return replace(result, distribution=EmpiricalDistribution(draws), joined=None)


def in_batches(
    draw: Callable[..., Array], statistic: Any, resampling: Resampling
) -> Array:
    """All the values of ``draw(statistic, n_draws, rng)``, whatever ``n_jobs`` is."""
    size = min(_BATCH_DRAWS, _BATCH_VALUES / statistic.n_samples)
    batches = list(
        enumerate(s.stop - s.start for s in chunks(resampling.n_resamples, size))
    )
    draws = map_batches(_draw, batches, draw, statistic, resampling, label="draws")
    return np.concatenate(list(draws))


def checked_copy(sampler: NullSampler) -> NullSampler:
    sampler._check()
    return clone(sampler)


def draws_like(sampler: NullSampler, kind: type[NullSampler]) -> bool:
    """Whether the shortcuts for that kind apply: a subclass may have its own draw."""
    return type(sampler).draw is kind.draw


def reads_grams_often(sampler: NullSampler) -> bool:
    """Whether the sampler reads the Grams once a draw, and not just a few times."""
    return sampler._many_passes


def assumes_independence(sampler: NullSampler) -> bool:
    """Whether the sampler takes the rows to be independent."""
    return sampler._assumes_independence


def rare_events_for(
    sampler: NullSampler, statistic: Statistic, resampling: Resampling
) -> RareEvents | None:
    """What the margins imply, if the sampler would read its variance from few rows."""
    if not sampler._estimates_variance:
        return None
    is_serial = not (resampling.spectrum.is_white or sampler._assumes_independence)
    rare = statistic.rare_events(is_serial=is_serial)
    if rare is None:
        return None
    if sampler._is_randomisation:
        return None if rare.is_symmetric else rare
    # The estimate has the relative variance u. Add u for that error, as in Student's t,
    # and u for the bias of centring.
    return rare._replace(variance=rare.variance * (1 + 2 * rare.uncertainty))


def rescaling(
    sampler: NullSampler,
    statistic: Statistic,
    resampling: Resampling,
    observed: float,
    mean: float,
) -> float:
    """The factor on a null of this mean that rare events call for; otherwise 1."""
    rare = rare_events_for(sampler, statistic, resampling)
    if rare is None or mean <= 0:
        return 1.0
    return rare.null_variance(observed, mean) / mean


def compute_pvalue(
    statistic: Statistic, sampler: NullSampler, resampling: Resampling
) -> Result:
    """The p-value of one statistic under the sampler's null."""
    result = sampler._test(statistic, resampling)
    # For independent rows, a null mean of 0 gives n_effective = n.
    mean = 0.0 if sampler._assumes_independence else result.distribution.mean
    return replace(result, n_effective=float(statistic.effective_rows(mean)))


def compute_adaptive_pvalues(
    statistic: AdaptiveHSIC, sampler: NullSampler, resampling: Resampling
) -> list[Result]:
    """The same for each of some columns, under shifts or permutations. All the columns
    and bandwidths share their draws.
    """
    observed, draws = sampler._sample(statistic, resampling)
    widest, joined = statistic.widest_and_joined(np.concatenate([[observed], draws]))
    means = widest[:, 1:].mean(axis=1) * (not sampler._assumes_independence)
    rows, tail = statistic.effective_rows(means).tolist(), resampling.tail_of(sampler)
    noises, results = statistic.noise_of(joined).tolist(), []
    skewnesses = skewness_of_joined(statistic.skewness, widest, joined)
    for j, skewness in enumerate(skewnesses.tolist()):
        null = partial(EmpiricalDistribution, tail=tail, skewness=skewness)
        own, of_all = (null(v[j, 1:], noise=noises[j]) for v in (widest, joined))
        pvalue = of_all.pvalue(value := float(joined[j, 0]))
        of_joined = Result(value, pvalue, of_all, sampler)
        result = Result(float(widest[j, 0]), pvalue, own, sampler, 1, rows[j])
        results.append(replace(result, joined=of_joined, matched=joined[j, :1].copy()))
    return results


def without_noise(value: float, noise: float) -> float:
    """The value, or 0 if it is a rounding error of 0."""
    if not np.isfinite(value):
        raise ValueError(
            f"The statistic is {value}: the kernel's values are too large for float64. "
            "Rescale the data, for example with StandardScaler."
        )
    return float(value) if abs(value) > noise else 0.0


def _draw(
    batch: tuple[int, int],
    draw: Callable[..., Array],
    statistic: Statistic,
    resampling: Resampling,
) -> Array:
    position, count = batch
    values = np.asarray(draw(statistic, count, resampling.rng(position)), dtype=float)
    if values.shape[:1] != (count,) or not np.isfinite(values).all():
        raise ValueError(
            f"{draw.__qualname__} must return n_draws={count} finite values; it "
            f"returned shape {values.shape}, with {np.isfinite(values).sum()} finite. "
            "If the kernel overflows, rescale the data."
        )
    return values
