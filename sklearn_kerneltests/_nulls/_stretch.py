"""Could a batch be one more stretch of the series that made a reference?

The null is the rotation null, with the gap between the two means in the place of the
reference's cosine 0. Only the reference's memory is used, so a step or a ramp within
the batch is evidence, where a two-sample test takes it for the batch's own memory.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._runtime import Array
from .._statistics import Digest, Moments, Projections
from ._pooling import pool_memory
from ._pvalue import PValue
from ._rotation import rotation_pvalue
from ._shapes import fit_shape, shapes_for
from ._spectrum import Prior, block_size, fit_memory, with_floor
from ._tails import poisson_deviance

# The oscillations that are kept. More sharpen the null a little, and each test takes
# the cube of their number (benchmarks/drift.py speed).
_KEPT = 63
# Under memory only this many stand for frequency 0. A scan asks for p-values fifty
# times as small as a test does, and there an error in the fitted shape costs far more
# (benchmarks/drift.py level).
_WITH_MEMORY = 12
# Memory is looked for along this many principal axes too, where it must gain this much
# deviance. Lower finds more of it, and costs power on independent rows (the same
# benchmark).
_AXES, _AXIS_GAIN = 3, 5.0
# The null is widened for a batch's own spread up to this factor. A higher one would
# begin to hide a step within the batch (benchmarks/drift.py power).
_MOST_SPREAD = 1.5
# A batch is short if the reference holds this many stretches of its length. Those then
# show how much its mean varies. Fewer would show it too roughly (benchmarks/drift.py
# level).
_STRETCHES = 8


@dataclass(frozen=True, eq=False)
class Baseline:
    """All that the null needs of one set of features on the reference. The fields are
    plain values, since a fitted estimator stores them.
    """

    n: int
    mean: Array
    #: The means of the rows' squared distances from ``mean``, and of their squares.
    second: float
    fourth: float
    #: The projections on the cosines from 1 on, one a row.
    oscillations: Array
    #: For as many of those as stand for frequency 0, their power relative to it.
    relative_power: Array
    has_memory: bool
    autocorrelations: Array
    #: With ``groups``, the size of the typical row's unit.
    unit_size: float | None
    #: How many rows of rare events count as one, since they come in runs.
    clustering: float = 1.0


def make_baselines(
    together: Sequence[Digest], columns: Sequence[Digest]
) -> list[Baseline]:
    """For features of all the columns, and then for those of each column alone."""
    if together[0].unit_size is not None:
        return [_baseline(own, None) for own in [*together, *columns]]
    pooled, alone = pool_memory([_spectrum(own) for own in together], len(columns))
    # A column is not given the others' memory. Its own is looked for more closely here,
    # and among many columns some will seem to have one by chance.
    alone = Prior(max(alone.doubt, math.log(max(len(columns), 1))))
    return [_baseline(own, pooled) for own in together] + [
        _baseline(own, alone) for own in columns
    ]


def _spectrum(digest: Digest) -> tuple[int, Projections]:
    series = np.vstack([0 * digest.oscillations[:1], digest.oscillations])
    products = series @ series.T
    return digest.n, Projections(products, products, digest.second)


def _baseline(digest: Digest, prior: Prior | None) -> Baseline:
    """With no prior the rows are in units, which have no memory of each other."""
    power, has_memory = np.ones(len(digest.oscillations)), False
    if prior is not None:
        fit = fit_memory(_spectrum(digest), prior)
        if not fit.memory and _has_memory_along_an_axis(digest, prior):
            fit = fit_memory(_spectrum(digest), replace(prior, may_be_white=False))
        power, has_memory = fit.power[1 : block_size(fit, digest.n)], bool(fit.memory)
        power = power[:_WITH_MEMORY] if has_memory else power
    kept = {"oscillations": digest.oscillations[:_KEPT].copy()}
    return Baseline(
        **{**vars(digest), **kept},
        relative_power=power[:_KEPT].copy(),
        has_memory=has_memory,
    )


def _has_memory_along_an_axis(digest: Digest, prior: Prior) -> bool:
    """Memory of one feature alone, such as the spread, is diluted by all the others."""
    axes, sizes, _ = np.linalg.svd(digest.oscillations, full_matrices=False)
    shapes = shapes_for(digest.n, long_memory=True)
    for axis in axes.T[:_AXES][sizes[:_AXES] > 1e-6 * sizes[0]]:
        series = np.append(0, axis)
        if fit_shape(np.outer(series, series), shapes).gain > _AXIS_GAIN + prior.doubt:
            return True
    return False


def independent_share(baseline: Baseline) -> float:
    """The variance of a long mean of independent rows, over that of these rows."""
    long_run = _mean_square(_slow_oscillations(baseline))
    return baseline.second / long_run if long_run > baseline.second else 1.0


def _slow_oscillations(baseline: Baseline) -> Array:
    """Those that stand for frequency 0, on its scale."""
    power = baseline.relative_power
    return np.asarray(baseline.oscillations[: len(power)] / np.sqrt(power)[:, None])


def weigh_batch(
    baseline: Baseline, batch: Moments, unit_sizes: Array | None
) -> tuple[float, PValue]:
    """The statistic of MMD, and its p-value. The moments are about the baseline's
    mean.
    """
    n, m = baseline.n, batch.count
    total, share = n + m, m / (n + m)
    gap = batch.first * np.sqrt(n * share)
    statistic, noise = float(gap @ gap), 1e-12 * (1 + baseline.mean @ baseline.mean)
    if statistic <= noise:
        return 0.0, PValue(1.0)
    oscillations, expected = _null_for(baseline, m, unit_sizes)
    # The reference may have missed the rare events that the batch has. So, as for MMD,
    # the null is at least as wide as that of permuting all the rows of both, and
    # wider if the reference shows that its events come in runs.
    second = (1 - share) * baseline.second + share * batch.second
    shift = float(batch.first @ batch.first)
    expected = max(expected, (second - share**2 * shift) * min(baseline.clustering, m))
    # A batch whose rows vary more, as in a burst of volatility, has a mean that does
    # too.
    if baseline.second:
        spread = share + (1 - share) * (batch.second - shift) / baseline.second
        expected *= min(max(spread, 1), _MOST_SPREAD)
    # A mean of few rows, or of rare events, is skewed. The gap is shrunk to the one
    # that would be as unlikely if it were Gaussian. Memory makes rows count for less.
    fourth = (1 - share) * baseline.fourth + share * batch.fourth
    imbalance = (1 - 2 * share) ** 2 / (share * (1 - share))
    squared = (
        max(fourth / second**2 - 1, 0) * imbalance * max(expected / second, 1) / total
    )
    deviance = poisson_deviance(np.array(statistic / expected), np.sqrt(squared))
    series = np.vstack([gap * np.sqrt(deviance * expected / statistic), oscillations])
    block = with_floor(series @ series.T, expected, 0.0)
    return statistic, rotation_pvalue(block)


def _null_for(
    baseline: Baseline, m: int, unit_sizes: Array | None
) -> tuple[Array, float]:
    """Oscillations that vary as the gap of m rows would, and its mean square."""
    n, slow = baseline.n, _slow_oscillations(baseline)
    long_run = _mean_square(slow)
    if unit_sizes is not None:
        of_batch = _in_units(baseline, long_run, unit_sizes)
    elif _STRETCHES * m <= n and m <= len(baseline.autocorrelations):
        # A short mean does not reach the lowest frequencies, and does feel fast cycles.
        weights = 1 - np.arange(m) / m
        factor = 2 * float(weights @ baseline.autocorrelations[:m]) - 1
        of_batch = baseline.second * factor / (1 - m / n)
        if baseline.has_memory:
            slow = baseline.oscillations[: n // m]
    else:
        return slow, long_run
    expected = (n * of_batch + m * long_run) / (n + m)
    if _mean_square(slow) > expected > 0:
        slow = slow * np.sqrt(expected / _mean_square(slow))
    return slow, expected


def _in_units(baseline: Baseline, long_run: float, sizes: Array) -> float:
    """A bound on m times the variance of the mean of units of these sizes.

    A unit's rows may depend in any way. So a larger unit than the reference's may hold
    no more information than they do, and a smaller one no more than a single row.
    """
    assert baseline.unit_size is not None
    as_reference = long_run * np.maximum(sizes / baseline.unit_size, 1)
    return float(
        sizes @ np.minimum(as_reference, sizes * baseline.second) / sizes.sum()
    )


def _mean_square(rows: Array) -> float:
    return float(np.vdot(rows, rows) / len(rows))
