"""Series in which many values are equal, as counts, flags and rainfall are."""

import zlib
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array

#: Its rows are ranked apart if a gap of this share of the range parts their means.
STRATUM_GAP = 0.25

# Among values of order 1, and their changes, a smaller difference is a rounding error.
_ROUNDING = 4 * np.finfo(float).eps


def commonest_share(series: Array) -> float:
    """The fraction of the values, other than NaN, that equal the commonest one. It is
    exact from a third on, since that value is then at one of the terciles.
    """
    ordered = np.sort(series[~np.isnan(series)])
    terciles = ordered[[len(ordered) // 3, 2 * len(ordered) // 3]]
    ends = ordered.searchsorted([terciles - _ROUNDING, terciles + _ROUNDING])
    return float((ends[1] - ends[0]).max() / len(ordered))


def distinct_values(values: Array) -> tuple[Array, Array]:
    """Those in rising order, and each value's position among them."""
    distinct, codes = np.unique(values, return_inverse=True)
    is_new = np.diff(distinct, prepend=-np.inf) > _ROUNDING
    return distinct[is_new], (is_new.cumsum() - 1)[codes]


class Aspect(NamedTuple):
    """One way in which a tied series may change with the time. Each array has an entry
    for each distinct value.
    """

    #: Their mean follows that change.
    scores: Array
    #: The values that must be exchanged to undo it.
    concerns: Array


def aspects_of(counts: Array) -> list[Aspect]:
    """Those that can vary, given how often each distinct value occurs, in rising order.

    An event is any value but the commonest. The aspects are the rank of the values;
    their distance from the commonest, if that lies between others; and the size of the
    events alone, which can grow with little effect on the first two.
    """
    ranks, commonest = counts.cumsum() - counts / 2, counts.argmax()
    distances = np.abs(ranks - ranks[commonest])
    is_event, every = distances > 0, np.ones(len(counts), dtype=bool)
    sizes = distances - np.average(distances, weights=counts * is_event)
    aspects = [Aspect(ranks, every)]
    if 0 < commonest < len(counts) - 1:
        aspects.append(Aspect(distances, every))
    aspects.append(Aspect(sizes * is_event, is_event))
    return [aspect for aspect in aspects if np.ptp(aspect.scores[aspect.concerns])]


def quantile_mapped(codes: Array, expected: Array) -> Array:
    """The same codes in another order, in which they no longer follow ``expected``.

    Each row is ranked among those with about its expectation, with ties broken at
    random (Dunn and Smyth, 1996), and takes the code of that quantile among all the
    rows. No fixed rule would do, since 0 cannot be made rarer without some chance. The
    seed comes from the codes: a series always gets one result, and two get independent
    ones.
    """
    n = len(codes)
    rng = np.random.default_rng(zlib.crc32(codes.astype("<i8").tobytes()))
    strata = np.empty(n, dtype=np.intp)
    count = int(np.sqrt(n) / 2) + 1
    # A trend goes on within each stratum, so sharp edges would leave a sawtooth.
    places = np.empty(n)
    places[np.lexsort([rng.random(n), expected])] = np.arange(n) / n
    strata[np.argsort(places + rng.random(n) / count)] = np.arange(n) * count // n
    # No stratum bridges a wide gap, as between a few peak days and all the others.
    ordered = np.sort(expected)
    gaps = ordered[1:][np.diff(ordered) > STRATUM_GAP * np.ptp(ordered)]
    strata += count * gaps.searchsorted(expected, side="right")
    sizes = np.bincount(strata)
    ranks = np.arange(n) - np.repeat(sizes.cumsum() - sizes, sizes)
    quantiles = np.empty(n)
    order = np.lexsort([rng.random(n), codes, strata])
    quantiles[order] = (ranks + rng.random(n)) / np.repeat(sizes, sizes)
    mapped = np.empty_like(codes)
    mapped[np.argsort(quantiles)] = np.sort(codes)
    return mapped
