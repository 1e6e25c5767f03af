"""The spectrum of the series behind a statistic, near frequency 0.

It is fitted without cosine 0, which is the statistic, so a real effect does not pass
for memory.
"""

from dataclasses import dataclass

import numpy as np

from .._runtime import Array
from .._statistics import Projections, Statistic
from ._shapes import MAX_COSINES, Fit, fit_shape, shapes_for

# A whitened peak is trusted over this many cosines at least. More gives power, and
# leans harder on the fitted shape (benchmarks/constants.py rates).
_PEAK_BLOCK, _LONG_MEMORY_BLOCK = 4, 8
# A cosine is used if it has this share of the power at 0. Lower uses more of them, with
# the same trade (benchmarks/constants.py rates).
_NEARLY_FLAT = 0.8
# On independent rows, some shape beats white noise in a quarter of the fits, by a
# little. In a long sample real memory seldom wins so narrowly, so there a shape must
# gain this much more deviance; the demand rises from nothing between these lengths.
# Higher gives smaller p-values, and more false alarms on a faint, slow memory
# (benchmarks/tables.py memory).
_LONG_DOUBT, _DOUBT_LENGTHS = 3.0, (300, 500)
# It is waived if the cosines hold this many standard errors more than their share of
# the variance, which is evidence of memory too (the same benchmark).
_EXCESS_Z = 2.0
# A series is white if no shape gains _WHITE_GAIN. Its product with another series then
# needs _PRODUCT_DOUBT more deviance to count as having memory. Higher gives more power,
# and more false alarms on a weak memory (benchmarks/conditional.py level power memory).
_WHITE_GAIN, _PRODUCT_DOUBT = 3.0, 5.0


@dataclass(frozen=True, eq=False)
class Prior:
    """What other statistics on the same rows say of a statistic's memory."""

    #: How much more deviance than usual a shape must gain over white noise.
    doubt: float = 0.0
    may_be_white: bool = True
    #: Whether to try the shapes of a long memory, and those of a faint one too.
    long_memory: bool = True
    faint: bool = False
    #: If given, it is taken with no look at the statistic's own spectrum.
    fit: Fit | None = None


def fit_memory(series: tuple[int, Projections], prior: Prior) -> Fit:
    """The shape of the spectrum, for what ``project`` gives."""
    if prior.fit is not None:
        return prior.fit
    n, (products, spectrum, floor) = series
    shapes = shapes_for(n, prior.long_memory, prior.faint)
    fit = fit_shape(spectrum, shapes, prior.may_be_white)
    doubt = prior.doubt + np.interp(n, _DOUBT_LENGTHS, (0, _LONG_DOUBT))
    is_narrow_win = prior.may_be_white and 0 < fit.gain < doubt
    if is_narrow_win and _holds_its_share(products, floor, fit.dimensions, n):
        return Fit(np.ones(len(fit.power)))
    return fit


def white_prior(n: int) -> Prior:
    """For n rows that are taken to have no memory, whatever they show."""
    return Prior(fit=Fit(np.ones(min(MAX_COSINES, n))))


def prior_of_products(statistic: Statistic) -> Prior:
    """For the product of two uncorrelated series, from the spectrum of each.

    Their autocovariances multiply. So the product is white if either is, and has a long
    memory only if both nearly drift.
    """
    n = min(statistic.segments)
    shapes = shapes_for(n, long_memory=False)
    sides = statistic.marginal_cosines(min(MAX_COSINES, n))
    fits = [fit_shape(own, shapes) for own in sides]
    if any(fit.gain < _WHITE_GAIN for fit in fits):
        return Prior(doubt=_PRODUCT_DOUBT, long_memory=False)
    # A peak on a floor is fainter still in the product, whose own fit would miss it.
    if all(_has_floor(fit.power) for fit in fits):
        return Prior(may_be_white=False, faint=True)
    return Prior(long_memory=False)


def _has_floor(power: Array) -> bool:
    """Whether it has fallen by half in a quarter of the cosines, and then less."""
    early = power[len(power) // 4]
    return bool(early < 0.5 and power[-1] > 0.5 * early)


def flat_block(statistic: Statistic, from_longest: bool, prior: Prior) -> Array:
    """Inner products of the projections on the cosines where the spectrum is nearly
    flat, whitened. Entry [0, 0] is the statistic.
    """
    series = n, (products, _, floor) = project(statistic, from_longest)
    fit = fit_memory(series, prior)
    size = block_size(fit, n)
    scale = fit.power[:size] ** -0.5
    block = products[:size, :size] * np.outer(scale, scale)
    return with_floor(block, floor, statistic.noise)


def block_size(fit: Fit, n: int) -> int:
    """How many cosines, from 0 on, the fitted shape can be trusted over."""
    size = int(np.count_nonzero(fit.power >= _NEARLY_FLAT))
    if fit.memory:
        # More cosines estimate the variance better, but reach frequencies at which an
        # error in the shape matters. n^(2/3) balances the two, as it does for the
        # equal-weighted cosine t-test of econometrics.
        size = min(size, int(0.4 * n ** (2 / 3)) + 1)
    return max(size, _LONG_MEMORY_BLOCK if fit.memory == np.inf else _PEAK_BLOCK)


def project(statistic: Statistic, from_longest: bool) -> tuple[int, Projections]:
    """The length of the series that shows the memory, and the projections."""
    n = max(statistic.segments) if from_longest else min(statistic.segments)
    return n, statistic.projections(min(MAX_COSINES, n), from_longest)


def _holds_its_share(products: Array, floor: float, dimensions: float, n: int) -> bool:
    """Whether the cosines have no more power than permutations would give them."""
    power = products.diagonal()[1:]
    for count in (min(len(power), MAX_COSINES // 2), len(power)):
        error = np.sqrt(2 * (1 - count / n) / (dimensions * count))
        if power[:count].mean() > floor * (1 + _EXCESS_Z * error):
            return False
    return True


def with_floor(block: Array, floor: float, noise: float) -> Array:
    """The block, with its oscillations scaled up to a mean power of ``floor``."""
    observed, power = block[0, 0], block.diagonal()[1:].mean()
    if power >= floor or floor <= noise:
        return block
    if power <= 1e-9 * floor:  # No oscillation to scale up: take the widest law.
        block[:] = np.sqrt(abs(block[0, 0]) * floor)
        block[0, 0], block[1:, 1:] = observed, floor
        return block
    scale = np.append(1, np.full(len(block) - 1, np.sqrt(floor / power)))
    return block * np.outer(scale, scale)


def mean_lag(statistic: Statistic) -> float:
    """The mean lag of the autocovariance of the series behind the statistic.

    For two independent variables it is the product of their own autocovariances,
    whose rates of decay add, and in which a weak slow part shows far better.
    """
    n = min(statistic.segments)
    m, shapes = min(MAX_COSINES, n), shapes_for(n, long_memory=False)
    own = fit_shape(statistic.cosines(m).spectrum, shapes).memory
    lags = [
        fit_shape(products, shapes).memory for products in statistic.marginal_cosines(m)
    ]
    return max(own, 1 / sum(1 / lag for lag in lags)) if lags and all(lags) else own
