"""Confidence intervals for the effect sizes, on rows that depend on each other.

Squared MMD and HSIC are both |mu|^2, for the mean mu of a series in a Hilbert space.
The sample mean is m = mu + e. Its error e is seen in *replicates*, which vary as e does
whatever mu is: the series' low cosine coefficients, or its centred sums over
independent units. Everything here works on the inner products of m and the replicates,
a matrix of shape (1 + n_replicates, 1 + n_replicates) in which m comes first.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from .._features.gram import Gram
from .._features.products import Side, block_sums, paired_sums
from .._time.spectrum import (
    MAX_COSINES,
    CosineProducts,
    SpectrumOptions,
    fit_spectrum,
    n_flat_cosines,
)
from .._utils.arrays import Array, renumbered
from .._utils.fourier import cosine_basis
from .effect_sizes import FEWEST_FOR_HSIC, GramScale, mmd_scale, unbiased_hsic
from .mmd import MMD, PairedMMD, sample_contrasts
from .rare_events import Margin, is_sparse, rare_events

#: An interval sees its error in so many blocks of rows. More is narrower and slower.
INTERVAL_BLOCKS = 64
#: HSIC's error is at least what so many of the lowest cosines show. A spectrum is
#: fitted if they have so many times the mean power, or the rows show autocorrelation.
INTERVAL_SLOW_COSINES, INTERVAL_SLOW_EXCESS = 6, 1.3
#: If the blocks' spectrum is not white, or the rows' autocorrelation has this z-score,
#: it is at least what so many show, and has so many degrees of freedom. Fewer is wider.
INTERVAL_SERIAL_Z, INTERVAL_SERIAL_COSINES, INTERVAL_SERIAL_DEGREES = 2.0, 2, 4
#: Its variance is raised by this factor for the error of the median bandwidths, which
#: adds 10% on normal columns, and 35% on Cauchy ones.
BANDWIDTH_MARGIN = 1.2

Interval = tuple[float, float]
#: The most squared MMD under a kernel whose values lie between 0 and 1.
LARGEST_MMD = 2.0
# Many samples get fewer blocks, since a sum is kept for every two of their cells.
_MOST_CELLS = 1024


class MeanError(NamedTuple):
    """What |m|^2 needs of the covariance C of the error: its mean is |mu|^2 + trace,
    and its variance 4 |mu|^2 along + 2 square.
    """

    #: trace(C), trace(C^2), and the variance in the direction of mu.
    trace: float
    square: float
    along: float
    degrees_of_freedom: float
    #: That of the sum behind m, if it counts rare events.
    skewness: float = 0.0

    @staticmethod
    def of(products: Array, degrees_of_freedom: float | None = None) -> "MeanError":
        """From the inner products of m and the replicates."""
        errors, count = products[1:, 1:], len(products) - 1
        trace = max(float(errors.trace()) / count, 0)
        # The diagonal would add trace^2 / count, where the error of the trace calls for
        # square / count. In many dimensions the first is far more.
        across = np.vdot(errors, errors) - errors.diagonal() @ errors.diagonal()
        square = max(float(across), 0) * (count + 1) / (count**2 * max(count - 1, 1))
        along = 0.0
        if products[0, 0] > 0:
            along = float(products[0, 1:] @ products[0, 1:] / (count * products[0, 0]))
        if degrees_of_freedom is None:
            degrees_of_freedom = count
        return MeanError(trace, square, along, degrees_of_freedom)

    def at_least(self, trace: float) -> "MeanError":
        """With a trace of at least that. What the replicates lack of it may lie in any
        one direction, as does a rare event that a sample missed.
        """
        lack = max(trace - self.trace, 0)
        share = lack / trace if lack else 0.0
        return self._replace(
            trace=self.trace + lack,
            square=self.square + lack**2,
            along=self.along + lack * share,
        )


def norm_interval(
    estimate: float, error: MeanError, alpha: float, n_picked: int = 1
) -> Interval:
    """For theta = |mu|^2, given its unbiased estimate |m|^2 - trace.

    |m| is nearly normal (Patnaik, 1949), with the variance and the mean

        v = (2 theta along + square) / (2 (theta + trace)),   sqrt(theta + trace - v).

    The interval holds each theta that Student's test of that mean accepts. An estimate
    below 0 counts as 0, or chance could leave nothing. For the strongest of
    ``n_picked``, it is as much wider as Bonferroni's correction makes a normal one.
    """
    trace, square, along, degrees_of_freedom, skewness = error
    estimate = max(estimate, 0.0)
    if degrees_of_freedom < 1:
        return 0.0, math.inf
    if trace <= 0:
        return estimate, estimate
    t, root = -float(stdtrit(degrees_of_freedom, alpha / 2)), (estimate + trace) ** 0.5

    t *= float(ndtri(alpha / 2 / n_picked) / ndtri(alpha / 2))
    # A larger count would vary more than this one does: Wilson's (1927) upper end.
    half = t * skewness / 2 / (1 + skewness * (estimate / trace) ** 0.5) ** 0.5

    def end(errors: float) -> float:
        theta = estimate
        for _ in range(30):  # v varies little with theta, so this settles quickly.
            v = (2 * theta * along + square) / (2 * (theta + trace))
            mean = max(root + errors * v**0.5, 0)
            theta, last = max(mean**2 + min(v, trace) - trace, 0.0), theta
            if abs(theta - last) <= 1e-6 * theta:
                break
        return theta

    return end(-t), end(t * (half + math.hypot(1, half)))


def around(size: float, interval: Interval, rejects: bool) -> Interval:
    """The interval as it is reported. It holds the effect size, which autocorrelation
    raises, and it starts at 0 unless the test rejects.
    """
    (low, high), size = interval, max(size, 0.0)
    return float(min(low, size) if rejects else 0), float(max(high, size))


def flat_replicates(n: int, cosines: CosineProducts) -> Array:
    """The factor that makes each cosine coefficient vary as cosine 0 does, for as many
    as the fitted spectrum can be trusted over.
    """
    fit = fit_spectrum(n, cosines, SpectrumOptions())
    count = min(n_flat_cosines(fit, n), len(cosines.products))
    return np.asarray(fit.power[:count] ** -0.5)


def in_blocks(n: int, units: Array | None, n_samples: int = 1) -> Array:
    """Each row's block. Whole units go to the blocks at random, so that no sorting of
    them shows. With no units, the blocks are runs of consecutive rows.
    """
    if units is None:
        return np.arange(n) * _n_runs(n) // n
    units = renumbered(units)
    places = np.random.default_rng(0).permutation(int(units.max()) + 1)
    most = min(INTERVAL_BLOCKS, max(_MOST_CELLS // n_samples, 2))
    return np.asarray(places[units] % most)


def _n_runs(n: int) -> int:
    """A short series gets half as many blocks, which saves much of its time."""
    most = INTERVAL_BLOCKS
    return most if n >= 8 * most else min(n, most // 2)


def _unit_weights(fractions: Array) -> Array:
    """From the blocks' sums to their total, and then to each replicate: a block's sum
    less its fraction f of the total, over sqrt(1 - f) for its own pull on that total
    (Bell and McCaffrey, 2002). The shape is (1 + n_blocks, n_blocks).
    """
    count = len(fractions)
    scales = np.sqrt(count / np.maximum(1 - fractions, 1e-12))
    residuals = (np.eye(count) - fractions[:, None]) * scales[:, None]
    return np.vstack([np.ones(count), residuals])


def _effective_units(fractions: Array) -> float:
    return float(1 / (fractions @ fractions))


def mmd_interval(
    gram: Gram,
    sizes: Sequence[int],
    units: Array | None,
    alpha: float,
    *,
    paired: bool = False,
    from_longest: bool = False,
) -> Interval:
    """For squared MMD of samples that lie end to end: series, or rows in ``units``.

    ``from_longest`` lets the longest series stand in for one that is too short to
    show its autocorrelation.
    """
    statistic = PairedMMD(gram) if paired else MMD(gram, sizes)
    if units is None:
        n = max(sizes) if from_longest else min(sizes)
        cosines = statistic.projections(min(MAX_COSINES, n), from_longest)
        scales = flat_replicates(n, cosines)
        kept = slice(len(scales))
        products = cosines.products[kept, kept] * np.outer(scales, scales)
        error = MeanError.of(products)
    else:
        products, degrees = _mmd_of_units(
            gram, sizes, in_blocks(gram.n, units, len(sizes))
        )
        error = MeanError.of(products, degrees)
    observed = float(products[0, 0])
    estimate = observed - error.trace
    if isinstance(statistic, MMD):
        if units is None and from_longest:
            error = error._replace(along=error.along * statistic.spread_ratio())
        error = error.at_least(statistic.within_variance(observed) * (len(sizes) - 1))
    low, high = norm_interval(estimate, error, alpha)
    return low * mmd_scale(sizes), high * mmd_scale(sizes)


def _mmd_of_units(
    gram: Gram, sizes: Sequence[int], blocks: Array
) -> tuple[Array, float]:
    """The products, on the statistic's scale, and their degrees of freedom. A cell
    holds the rows that one sample has in one block.
    """
    k, count = len(sizes), int(blocks.max()) + 1
    cells = np.repeat(np.arange(k), sizes) * count + blocks
    counts = np.bincount(cells, minlength=k * count).reshape(k, count)
    fractions = counts / np.reshape(sizes, (k, 1))
    contrasts = sample_contrasts(tuple(sizes))
    sums = np.pad(block_sums(gram, cells), (0, k * count - 1 - cells.max()))
    sums *= np.kron(contrasts.T @ contrasts / gram.n, np.ones((count, count)))
    weights = np.hstack(list(map(_unit_weights, fractions)))
    return weights @ sums @ weights.T, min(map(_effective_units, fractions)) - 1


def hsic_interval(
    x: Side,
    y: Side,
    units: Array | None,
    alpha: float,
    *,
    has_medians: bool,
    n_picked: int,
) -> Interval:
    """For normalised HSIC of pairs of rows: in time order, or in ``units``.

    The error of the scale goes with that of the numerator, and so is taken off it, by
    the delta method. The interval is found for atanh(sqrt(theta))^2, on which the error
    depends little on theta, as for a correlation. ``has_medians`` says that a bandwidth
    came from these rows, and so has an error too.
    """
    n = x.gram.n if x.rows is None else len(x.rows)
    if n < FEWEST_FOR_HSIC:
        return 0.0, 1.0
    blocks = in_blocks(n, units)
    if units is not None:
        order = np.argsort(blocks, kind="stable")
        units = renumbered(units[order])
        x, y = (side._replace(rows=np.asarray(side.at(order))) for side in (x, y))
    sizes = np.bincount(blocks)
    sums, squares = paired_sums(x, y, sizes)
    diagonals = [side.gram.diagonal()[side.at(slice(None))] for side in (x, y)]
    totals = squares.sum(axis=1)
    scale = math.prod(GramScale.from_square(*of).norm for of in zip(totals, diagonals))
    if not scale:  # A constant cannot show what it is related to.
        return 0.0, 1.0

    weights, degrees_of_freedom, slow_counts = (
        _of_series(sums, sizes / n, diagonals)
        if units is None
        else _of_units(sizes / n)
    )
    products = weights @ sums @ weights.T / (n**2 * scale)
    error = MeanError.of(products, degrees_of_freedom)
    # The U-statistic has lost the part of the bias that independent rows would give.
    unbiased = min(unbiased_hsic(sums.sum(), *diagonals) / scale, 1)
    own_pairs = diagonals[0] @ diagonals[1] / (n * scale)
    excess = error.trace - (own_pairs - products[0, 0]) / (n - 1)
    estimate = (unbiased - excess) / (1 - excess) if excess < 1 else 0.0
    estimate = min(max(estimate, 0), 1 - 1e-12)

    # Each replicate along m, less theta times the relative error of the scale.
    of_scale = np.add.reduceat(1 / totals @ squares, sizes.cumsum() - sizes) / 2
    influences = products[0, 1:] - products[0, 0] * (weights[1:] @ of_scale)
    powers = np.square(influences) / (abs(products[0, 0]) or np.inf)
    along = max(float(powers[:k].sum()) / len(powers[:k]) for k in [None, *slow_counts])
    along *= BANDWIDTH_MARGIN if has_medians else 1
    error = error._replace(along=along / (1 - estimate) ** 2)
    by_margins = diagonals[0].sum() * diagonals[1].sum() / n**2
    if any(map(is_sparse, diagonals)):
        margins = [Margin(side.taken) for side in (x, y)]
        if rare := rare_events(margins, units, is_serial=True):
            by_margins, error = rare.variance, error._replace(skewness=rare.skewness)
    error = error.at_least(by_margins * (1 - estimate) / (n * scale))
    low, high = norm_interval(math.atanh(estimate**0.5) ** 2, error, alpha, n_picked)
    return math.tanh(low**0.5) ** 2, math.tanh(high**0.5) ** 2


def _shows_time(diagonals: Sequence[Array]) -> bool:
    """Whether, in either, the rows' distances from the mean are autocorrelated: at the
    lag of half a block, or summed over the lags from there to a sixteenth of the rows.
    """
    n = len(diagonals[0])
    lag, count = max(n // (2 * INTERVAL_BLOCKS), 1), max(n // 16, 1)
    for diagonal in diagonals:
        d = diagonal - diagonal.sum() / n
        by_chance = INTERVAL_SERIAL_Z * (d @ d) / n**0.5
        earlier = d[:-lag].cumsum()
        earlier[count:] = earlier[count:] - earlier[:-count]
        if max(d[lag:] @ d[:-lag], d[lag:] @ earlier / count**0.5) > by_chance:
            return True
    return False


class _Replicates(NamedTuple):
    """How HSIC's replicates come from the sums over blocks."""

    #: To their total, and then to each replicate; shape (1 + n_replicates, n_blocks).
    weights: Array
    degrees_of_freedom: float
    #: The variance along the effect is at least what so many of the first ones show.
    slow_counts: Sequence[int] = ()


def _of_units(fractions: Array) -> _Replicates:
    """Products have heavy tails, which leaves their variance about half the degrees of
    freedom.
    """
    count = _effective_units(fractions)
    return _Replicates(
        _unit_weights(fractions), max((count - 1) / 2, min(count - 1, 1))
    )


def _of_series(
    sums: Array, fractions: Array, diagonals: Sequence[Array]
) -> _Replicates:
    """The lowest cosines also show a slow change in the link that is too faint for a
    fitted spectrum.
    """
    count, basis = len(fractions), _cosines(len(fractions))
    # Blocks differ in size by a row, and the mean must not leak through that.
    weights = basis - np.append(0, basis[1:] @ fractions)[:, None]
    products = weights @ sums @ weights.T
    power, n_slow = products.diagonal()[1:], INTERVAL_SLOW_COSINES
    excess = INTERVAL_SLOW_EXCESS * len(power[:n_slow]) / len(power)
    shows_time = _shows_time(diagonals)
    if shows_time or power[:n_slow].sum() > excess * power.sum():
        scales = flat_replicates(count, CosineProducts(products, products))
        weights = weights[: len(scales)] * scales[:, None]
    if not shows_time and len(weights) == count:
        return _Replicates(weights, count - 1, [n_slow])
    degrees = min(len(weights) - 1, INTERVAL_SERIAL_DEGREES)
    return _Replicates(weights, degrees, [n_slow, INTERVAL_SERIAL_COSINES])


@lru_cache(maxsize=4)
def _cosines(count: int) -> Array:
    return cosine_basis(count, count).T
