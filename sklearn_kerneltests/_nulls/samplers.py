"""The null samplers that resample the statistic, and the base class of all samplers.

``compute_pvalue`` is the way in. A sampler draws the statistic in seeded batches, and
the observed value is ranked among the draws. ``Permutation`` and ``Shift`` reorder the
rows. ``SignFlips`` and ``WildBootstrap`` weight them, and so read the null's width from
the statistic's own terms; ``rescaling`` corrects that width for rare events.
"""

import math
import secrets
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.signal import lfilter
from sklearn.base import clone

from .._statistics.base import RareEvents, Statistic
from .._stored import StoredEstimator
from .._time.spectrum import MAX_COSINES, SpectrumOptions, fit_shape, shapes_for
from .._utils.arrays import Array, Seed, chunks
from .._utils.parallel import map_batches, require_installed_memory
from .._utils.validation import check_choice, check_integer, check_positive
from .distributions import (
    NEARLY_GAUSSIAN,
    EmpiricalDistribution,
    Result,
    poisson_deviance,
)

# Draws in a batch, and the most weights or row numbers that a batch may hold. Larger
# batches have less overhead, and smaller ones spread better over workers. Each batch
# has its own generator, so changing either changes every seeded result.
_BATCH_DRAWS, _BATCH_VALUES = 64, 2**22
# So many draws take 800 MB, and hours. It is part of the API.
_MOST_DRAWS = 10**8
# The sign flips of up to so many units are all listed.
_LISTED_UNITS = 12
# The wild bootstrap's automatic length is this multiple of sqrt(n times the mean lag).
# More costs Vb1 its power on a few hundred independent rows.
_BLOCK_FACTOR = 0.75
# That length gives at least and at most so many blocks. With fewer, Vb1 has no power;
# more would be shorter than the spectrum resolves.
_FEWEST_BLOCKS, _MOST_BLOCKS = 10, 200


def checked_draws(n_resamples: Any) -> int:
    """Return ``n_resamples`` as an integer, if it is a usable one."""
    count = check_integer(n_resamples, "n_resamples", 1)
    if count > _MOST_DRAWS:
        raise ValueError(
            f"n_resamples must be at most {_MOST_DRAWS:,}; got {count:,}. For very "
            "small p-values, pass a sampler with tail='exponential'."
        )
    return count


def entropy_of(random_state: Seed) -> int:
    """Return one integer that seeds all the draws of a fit."""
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
        """Return these settings with other options for the spectrum, unless the rows
        are known to be independent.
        """
        return self if self.spectrum.is_white else replace(self, spectrum=options)

    def tail_of(self, sampler: "NullSampler") -> str | None:
        """Return how the sampler's smallest p-values are refined."""
        return sampler.tail or self.default_tail

    def rng(self, batch: int) -> np.random.Generator:
        """Return the generator of one batch of draws."""
        # The first key keeps these streams apart from the user's, who may have made
        # the data with the same seed.
        seeds = np.random.SeedSequence(self.entropy, spawn_key=(0x4B54, batch))
        return np.random.default_rng(seeds)

    def normals(self, size: int) -> Array:
        """Return standard normal values of shape (size, n_resamples). They come a row
        at a time, so that every size shares them as far as it goes.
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
    # overrides _sample if it can list its draws (Shift, SignFlips), or _test if it has
    # a formula (Rotation). It does so only if ``draws_like``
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

    def _sample(
        self, statistic: Statistic, resampling: Resampling
    ) -> tuple[Any, Array]:
        """Return the observed value and the draws."""
        return statistic.observed, in_batches(self.draw, statistic, resampling)

    def _test(self, statistic: Statistic, resampling: Resampling) -> Result:
        """Draw the null, and rank the observed value among the draws."""
        observed, draws = self._sample(statistic, resampling)
        # The factor is 1 for shifts and permutations, and with no rare events.
        draws = draws * rescaling(self, statistic, resampling, observed, draws.mean())
        tail, noise = resampling.tail_of(self), statistic.noise
        null = EmpiricalDistribution(draws, tail, statistic.skewness, noise)
        return _ranked(observed, null, self)


def compute_pvalue(
    statistic: Statistic, sampler: NullSampler, resampling: Resampling
) -> Result:
    """Return the p-value of one statistic under the sampler's null."""
    result = sampler._test(statistic, resampling)
    # For independent rows, a null mean of 0 gives n_effective = n.
    mean = 0.0 if sampler._assumes_independence else result.distribution.mean
    return replace(result, n_effective=float(statistic.effective_rows(mean)))


def observed_and_draws(
    sampler: NullSampler, statistic: Statistic, resampling: Resampling
) -> Array:
    """Return the observed value and then its draws, along the first axis."""
    observed, draws = sampler._sample(statistic, resampling)
    return np.concatenate([[observed], draws])


def _ranked(value: float, null: EmpiricalDistribution, sampler: NullSampler) -> Result:
    """Return the result for an observed value, ranked among the draws of ``null``."""
    value = without_noise(value, null.tolerance / 1000 + null.noise)
    return Result(value, null.pvalue(value), null, sampler)


def without_noise(value: float, noise: float) -> float:
    """Return the value, or 0 if it is a rounding error of 0."""
    if not np.isfinite(value):
        raise ValueError(
            f"The statistic is {value}: the kernel's values are too large for float64. "
            "Rescale the data, for example with StandardScaler."
        )
    return float(value) if abs(value) > noise else 0.0


def in_batches(
    draw: Callable[..., Array], statistic: Any, resampling: Resampling
) -> Array:
    """Return all the values of ``draw(statistic, n_draws, rng)``, whatever ``n_jobs``
    is.
    """
    size = min(_BATCH_DRAWS, _BATCH_VALUES / statistic.n_samples)
    parts = chunks(resampling.n_resamples, size)
    batches = list(enumerate(part.stop - part.start for part in parts))
    draws = map_batches(_draw, batches, draw, statistic, resampling, label="draws")
    return np.concatenate(list(draws))


def _draw(
    batch: tuple[int, int],
    draw: Callable[..., Array],
    statistic: Statistic,
    resampling: Resampling,
) -> Array:
    """Return one batch of draws, after checking what ``draw`` gave. A batch is its
    position, which picks its generator, and its size.
    """
    position, count = batch
    values = np.asarray(draw(statistic, count, resampling.rng(position)), dtype=float)
    if values.shape[:1] != (count,) or not np.isfinite(values).all():
        raise ValueError(
            f"{draw.__qualname__} must return n_draws={count} finite values; it "
            f"returned shape {values.shape}, with {np.isfinite(values).sum()} finite. "
            "If the kernel overflows, rescale the data."
        )
    return values


def checked_copy(sampler: NullSampler) -> NullSampler:
    """Return a copy of the sampler, once its settings are found to be valid."""
    sampler._check()
    return clone(sampler)


def draws_like(sampler: NullSampler, kind: type[NullSampler]) -> bool:
    """Return whether the sampler has the ``draw`` of that built-in kind, so that the
    kind's shortcuts apply. A subclass may have its own.
    """
    return type(sampler).draw is kind.draw


def reads_grams_often(sampler: NullSampler) -> bool:
    """Return whether the sampler reads the Grams once a draw, and not just a few
    times.
    """
    return sampler._many_passes


def assumes_independence(sampler: NullSampler) -> bool:
    """Return whether the sampler takes the rows to be independent."""
    return sampler._assumes_independence


def rare_events_for(
    sampler: NullSampler, statistic: Statistic, resampling: Resampling
) -> RareEvents | None:
    """Return what the margins imply, if the sampler would read its variance from few
    rows.
    """
    if not sampler._estimates_variance:
        return None
    is_serial = not (resampling.spectrum.is_white or sampler._assumes_independence)
    rare = statistic.rare_events(is_serial=is_serial)
    if rare and sampler._is_randomisation and rare.skewness < NEARLY_GAUSSIAN:
        return None
    return rare


def rescaling(
    sampler: NullSampler,
    statistic: Statistic,
    resampling: Resampling,
    observed: float,
    mean: float,
) -> float:
    """Return the factor by which rare events scale a null of this ``mean``, or 1 if
    there are none.

    For a Poisson count K with the mean m, the statistic goes with (K - m)^2, the
    margins give m, and the null's mean gives K. Below m, the margins are the floor.
    Above it, a few coincidences would set their own variance, and hide a real link. So
    the null gets the variance at which the squared z-score equals the deviance
    2 (K log(K / m) - K + m). Only so much of the excess over m is put down to the link
    as the statistic accounts for; the rest is variance that the margins missed.
    """
    rare = rare_events_for(sampler, statistic, resampling)
    if rare is None or mean <= 0:
        return 1.0
    explained = rare.skewness * max(observed, 0) ** 0.5 * rare.variance**0.5
    baseline = max(rare.variance, mean - explained)
    excess = max(mean / baseline - 1, 0)
    return baseline / mean / float(poisson_deviance(np.ones(1), excess)[0])


class Permutation(NullSampler):
    """Shuffle the rows, or swap within pairs for ``MMDTest(paired=True)``.

    Exact for independent rows. On time series it raises false alarms, and the tests
    warn when they see that.

    Parameters
    ----------
    tail : {None, "exponential", "pareto"}, default=None
        None gives (1 + draws at least as large) / (1 + draws). "exponential" refines
        that only for a statistic above every draw. "pareto" fits a generalised Pareto
        distribution to the top tenth of the draws.

    See Also
    --------
    Shift : The default null for independence.
    Rotation : The default null for samples.

    References
    ----------
    :ref:`Methods <nulls>` describes each null.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import HSICTest, Permutation
    >>> X = np.random.default_rng(0).normal(size=(100, 1))
    >>> HSICTest(null=Permutation(), random_state=0).fit(X, X**2).pvalue_
    0.001
    """

    #: The factor on the draws, where the package has allowed for autocorrelation.
    _widening = 1.0

    def __init__(self, tail: str | None = None) -> None:
        self.tail = tail

    def draw(
        self, statistic: Statistic, n_draws: int, rng: np.random.Generator
    ) -> Array:
        """Draw one batch. See :meth:`NullSampler.draw`."""
        n = statistic.n_samples
        if statistic.paired:
            return statistic.weighted(rng.choice([-1.0, 1.0], (n_draws, n)))
        orders = random_orders((n_draws, statistic.n_moving, n), rng)
        return statistic.at_orders(orders) * self._widening

    @property
    def _assumes_independence(self) -> bool:
        return self._widening == 1


def widened_permutation(factor: float) -> Permutation:
    """Return a permutation null with a fitted tail, whose draws are multiplied by
    ``factor`` to allow for autocorrelation.
    """
    sampler = Permutation(tail="exponential")
    sampler._widening = factor
    return sampler


def random_orders(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Return random permutations along the last axis of an array of this shape.

    Each row's number goes into the low bits of a random key, and the keys are sorted.
    With vector instructions that is three times as fast as a shuffle.
    """
    low_bits = 2 ** (shape[-1] - 1).bit_length() - 1
    keys = rng.integers(-(2**63), 2**63, shape)
    keys &= ~low_bits
    keys |= np.arange(shape[-1])
    keys.sort()
    keys &= low_bits
    return np.asarray(keys)


@dataclass(eq=False, repr=False)
class Shift(NullSampler):
    """Shift one series against the other, circularly, keeping its autocorrelation.

    Every shift is used, whatever ``n_resamples``, so the result is not random. Only
    where there are too many (several blocks to move, or Streitberg's statistic on a
    long series) are ``n_resamples`` of them drawn. With ``n_components``, no lags and
    over 32 rows for each of ``n_resamples``, that many are used, evenly spaced.

    Parameters
    ----------
    min_shift : int, default=1
        The smallest shift. Leaving out the small ones raises false alarms.
    max_shift : int, default=None
        The largest shift. None is ``n - min_shift``, as far from a full turn.
    tail : {None, "exponential", "pareto"}, default="exponential"
        As for :class:`Permutation`.

    See Also
    --------
    Rotation : The default null for samples.
    Permutation : The null for independent rows.

    References
    ----------
    K. Chwialkowski and A. Gretton (2014). A kernel independence test for random
    processes.

    Examples
    --------
    >>> from sklearn_kerneltests import HSICTest, Shift
    >>> from sklearn_kerneltests.datasets import make_autoregression
    >>> X = make_autoregression(200, random_state=0)
    >>> HSICTest(null=Shift(tail=None)).fit(X, X**2).pvalue_
    0.005
    """

    min_shift: int = 1
    max_shift: int | None = None
    tail: str | None = "exponential"

    _many_passes = False

    def draw(
        self, statistic: Statistic, n_draws: int, rng: np.random.Generator
    ) -> Array:
        """Draw one batch of random shifts. See :meth:`NullSampler.draw`."""
        allowed = allowed_shifts(self, statistic.n_samples)
        shape = n_draws, statistic.n_moving
        return statistic.at_offsets(rng.integers(allowed.start, allowed.stop, shape))

    def _check(self) -> None:
        super()._check()
        check_integer(self.min_shift, "min_shift", 1)
        if self.max_shift is not None:
            check_integer(self.max_shift, "max_shift", self.min_shift)

    def _sample(
        self, statistic: Statistic, resampling: Resampling
    ) -> tuple[Any, Array]:
        """Return the statistic at shift 0, and at the other shifts as its draws.
        ``draw`` is called only where the shifts are too many to list, or a subclass
        overrides it.
        """
        n = statistic.n_samples
        if not draws_like(self, Shift):
            return super()._sample(statistic, resampling)
        if statistic.n_moving > 1:  # In one batch, they share a pass over the Grams.
            draws = self.draw(statistic, resampling.n_resamples, resampling.rng(0))
            return statistic.observed, draws
        allowed = allowed_shifts(self, n)
        count = allowed.stop - allowed.start
        if not statistic.has_fast_shifts and count > resampling.n_resamples:
            return super()._sample(statistic, resampling)
        if resampling.spaces_shifts and count == n - 1:
            shifts = statistic.spaced_shifts(resampling.n_resamples + 1)
            return shifts[0], shifts[1:]
        shifts = statistic.shifts()
        return shifts[0], shifts[allowed]


def allowed_shifts(sampler: Shift, n: int) -> slice:
    """Return the shifts of n rows that are draws of this sampler."""
    first = sampler.min_shift
    last = n - first if sampler.max_shift is None else sampler.max_shift
    if not first <= last < n:
        raise ValueError(
            f"{sampler!r} does not fit {n} rows. Pass max_shift below {n}, or "
            f"min_shift of at most {n // 2}."
        )
    return slice(first, last + 1)


class SignFlips(NullSampler):
    """Flip the sign of each unit's part of the statistic: the null for ``groups``.

    Units, such as subjects or stores, must be independent of each other. The rows of
    one may depend in any way. With up to 12 units every flip is listed, so the result
    is not random. With G units no p-value is below ``2 ** (1 - G)``, so a rejection at
    5% needs 6 of them. ``null="auto"`` takes this sampler whenever ``groups`` is given.

    Parameters
    ----------
    tail : {None, "exponential", "pareto"}, default="exponential"
        As for :class:`Permutation`. It applies when the flips are too many to list.

    See Also
    --------
    Shift : The default null for independence.
    Rotation : The default null for samples.

    References
    ----------
    :ref:`Methods <nulls>` describes each null.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import HSICTest
    >>> subject = np.repeat(np.arange(8), 25)
    >>> X = np.random.default_rng(0).normal(size=(200, 1))
    >>> test = HSICTest().fit(X, X**2, groups=subject)
    >>> test.null_, test.pvalue_
    (SignFlips(), 0.0078125)
    """

    _many_passes = False
    _estimates_variance = _is_randomisation = True

    def __init__(self, tail: str | None = "exponential") -> None:
        self.tail = tail

    def draw(
        self, statistic: Statistic, n_draws: int, rng: np.random.Generator
    ) -> Array:
        """Draw one batch. See :meth:`NullSampler.draw`."""
        return statistic.weighted(_random_flips(n_draws, statistic.n_samples, rng))

    def _test(self, statistic: Statistic, resampling: Resampling) -> Result:
        """Rank the statistic among all its flips if the units are few, and otherwise
        among random ones.
        """
        n_units, is_plain = statistic.n_samples, draws_like(self, SignFlips)
        most = max(_LISTED_UNITS, 1 + math.log2(resampling.n_resamples + 1))
        are_listed, observed = is_plain and n_units <= most, statistic.observed
        if are_listed:
            draws = statistic.weighted(_other_flips(n_units))
        else:
            draws = in_batches(self.draw, statistic, resampling)
        factor = rescaling(self, statistic, resampling, observed, draws.mean())
        # Where a few units hold all the coincidences, flips give only a few values, and
        # a narrower null would have no tail. Normal weights with those signs have one.
        if factor < 1 and are_listed:
            fixed = np.random.default_rng(0)
            draws = statistic.weighted(_with_normal_sizes(_other_flips(n_units), fixed))
        elif factor < 1 and is_plain:
            draws = in_batches(_draw_normal, statistic, resampling)
        null = EmpiricalDistribution(
            draws * (factor if is_plain else max(factor, 1)),
            None if are_listed else resampling.tail_of(self),
            noise=statistic.noise,
            log_least=(1 - n_units) * math.log(2),  # The chance of no flip at all.
        )
        return _ranked(observed, null, self)


def _random_flips(n_draws: int, n_units: int, rng: np.random.Generator) -> Array:
    """Return random signs of shape (n_draws, n_units). A draw whose signs are all alike
    has its first one flipped.
    """
    signs = 2.0 * rng.integers(2, size=(n_draws, n_units)) - 1
    # The data's own signs are counted once already. Drawn again, they would tie with
    # any statistic, and put small p-values out of reach.
    signs[np.ptp(signs, axis=1) == 0, 0] *= -1
    return signs


def _with_normal_sizes(signs: Array, rng: np.random.Generator) -> Array:
    """Return standard normal weights that have these signs."""
    return signs * np.abs(rng.standard_normal(signs.shape))


def _draw_normal(statistic: Statistic, n_draws: int, rng: np.random.Generator) -> Array:
    """Draw the statistic under normal weights on the units, in place of signs."""
    signs = _random_flips(n_draws, statistic.n_samples, rng)
    return statistic.weighted(_with_normal_sizes(signs, rng))


@lru_cache(maxsize=2)
def _other_flips(n_units: int) -> Array:
    """Return all signs except all +1; shape (2^(n_units - 1) - 1, n_units).

    Flipping all signs changes nothing, so the last unit keeps its own; unless it is the
    only one, which leaves that flip as the only draw.
    """
    patterns = np.arange(1, max(2 ** (n_units - 1), 2))
    return 1.0 - 2 * (patterns[:, None] >> np.arange(n_units) & 1)


@dataclass(eq=False, repr=False)
class WildBootstrap(NullSampler):
    """Weight the rows with a random autoregressive process.

    The method of Chwialkowski, Sejdinovic and Gretton (2014). For ``MMDTest`` each
    sample gets a process of its own, unless ``paired=True``.

    Parameters
    ----------
    variant : {"vb1", "vb2"}, default="vb1"
        "vb2" centres the weights, which gives more power and more false alarms.
    block_length : float or "auto", default="auto"
        The weights have the AR(1) coefficient ``exp(-1 / block_length)``. The papers
        use 20. "auto" follows the autocorrelation of the data; the fitted test's
        ``null_`` holds the value.
    tail : {None, "exponential", "pareto"}, default=None
        As for :class:`Permutation`.

    See Also
    --------
    Rotation : The default null for samples.
    Shift : The default null for independence.

    References
    ----------
    K. Chwialkowski, D. Sejdinovic and A. Gretton (2014). A wild bootstrap for
    degenerate kernel tests.

    Examples
    --------
    >>> from sklearn_kerneltests import HSICTest, WildBootstrap
    >>> from sklearn_kerneltests.datasets import make_autoregression
    >>> X = make_autoregression(500, random_state=0)
    >>> null = WildBootstrap("vb2", block_length=20)
    >>> HSICTest(null=null, random_state=0).fit(X, X**2).pvalue_
    0.001
    """

    variant: str = "vb1"
    block_length: float | str = "auto"
    tail: str | None = None

    _estimates_variance = True

    def draw(
        self, statistic: Statistic, n_draws: int, rng: np.random.Generator
    ) -> Array:
        """Draw one batch. See :meth:`NullSampler.draw`."""
        a = math.exp(-1 / self._block_length(statistic))
        processes = []
        for length in statistic.segments:
            steps = rng.standard_normal((n_draws, length))
            steps[:, 1:] *= math.sqrt(1 - a * a)
            process = lfilter([1.0], [1.0, -a], steps)
            if self.variant.lower() == "vb2":
                process -= process.mean(axis=1, keepdims=True)
            processes.append(process)
        return statistic.weighted(np.hstack(processes))

    def _check(self) -> None:
        super()._check()
        variant, length = self.variant, self.block_length
        variant = variant.lower() if isinstance(variant, str) else variant
        check_choice(variant, "variant", ("vb1", "vb2"))
        if not (isinstance(length, str) and length == "auto"):
            check_positive(length, "block_length, if not 'auto',")

    def _test(self, statistic: Statistic, resampling: Resampling) -> Result:
        """Test at the resolved block length. The result names a copy of the sampler,
        which holds that length.
        """
        resolved = clone(self).set_params(block_length=self._block_length(statistic))
        return NullSampler._test(resolved, statistic, resampling)

    def _block_length(self, statistic: Statistic) -> float:
        """Return the block length that was set, or else the automatic one.

        Short blocks lose the fraction mean_lag / length of the long-run variance, and
        long ones leave n / length effective draws. So the automatic length goes with
        sqrt(mean_lag n), for the mean lag of the fitted autocovariance.

        The autocovariances of independent factors multiply, so their rates of decay
        add.
        """
        if not isinstance(self.block_length, str):
            return self.block_length
        n = min(statistic.segments)
        shapes = shapes_for(n, long_memory=False)
        factors = statistic.cosines_of_factors(min(MAX_COSINES, n))
        lags = [fit_shape(products, shapes).mean_lag for products in factors]
        mean_lag = 1 / sum(1 / lag for lag in lags) if all(lags) else 0
        balanced = _BLOCK_FACTOR * math.sqrt(mean_lag * n)
        return max(1.0, n / _MOST_BLOCKS, min(balanced, n / _FEWEST_BLOCKS))
