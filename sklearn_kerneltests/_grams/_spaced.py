"""The sum of the entrywise product of two Grams, at evenly spaced circular shifts.

All n shifts cost an FFT for each pair of features. Shifts by multiples of one step cost
an FFT for each feature, and matrix products for the pairs, in one pass over the rows.
"""

import numpy as np
from scipy import fft

from .._runtime import Array, memory_budget, spans, sum_batches
from ._base import Gram
from ._factored import Factored, is_zero
from ._features import FeatureRows
from ._shifts import shifted_inner

# The rows of each stretch that are taken at once, and how many such blocks make a
# batch: the speed of the matrix products against the cache
# (benchmarks/constants.py times).
_WIDTH, _BLOCKS_A_BATCH = 16, 4


def spaced_inner(a: Gram, b: Gram, count: int) -> Array:
    """``shifted_inner`` at ``count`` shifts, from 0 on, that go once around the circle.

    The rows are cut into that many stretches, and empty rows fill up the last ones. So
    each value is scaled up to n pairs of rows. The Gram b must be centred.
    """
    if is_zero(a) or is_zero(b):
        return np.zeros(count)
    n, step = a.n, -(-a.n // count)
    if not (isinstance(a, Factored) and isinstance(b, Factored)):
        return shifted_inner(a, b)[np.arange(count) * step % n]
    assert a.extra is None and b.extra is None
    blocks = spans(step, _WIDTH)
    batches = [blocks[part] for part in spans(len(blocks), _BLOCKS_A_BATCH)]
    means, values = a.features.sums / n, np.zeros(count)
    for which in spans(a.rank, memory_budget() / (6 * 8 * count * b.rank)):
        shared = a.features, which, means[which], b.features, (count, step)
        spectra = sum_batches(_cross_spectra, batches, *shared, label="shifts")
        squares = np.square(fft.irfft(spectra, count, axis=0))
        values += squares @ b.features.signs @ a.features.signs[which]
    return values * n / _pairs(n, count, step)


def _cross_spectra(
    blocks: list[slice],
    fixed: FeatureRows,
    which: slice,
    means: Array,
    moving: FeatureRows,
    shape: tuple[int, int],
) -> Array:
    """For each frequency across the stretches, a matrix over the pairs of features."""
    (count, step), total = shape, 0
    for block in blocks:
        times = np.add.outer(
            step * np.arange(count), np.arange(block.start, block.stop)
        )
        real = times[times < fixed.n]
        left = _spectra(fixed.rows(which, real) - means[:, None], times.shape)
        right = _spectra(moving.rows(at=real), times.shape)
        total += np.conjugate(left, out=left) @ right.transpose(0, 2, 1)
    return np.asarray(total)


def _spectra(rows: Array, shape: tuple[int, ...]) -> Array:
    """By frequency, feature and place within a stretch."""
    missing = shape[0] * shape[1] - rows.shape[1]
    stretches = np.pad(rows, [(0, 0), (0, missing)]).reshape(len(rows), *shape)
    return fft.rfft(stretches, axis=1).transpose(1, 0, 2)


def _pairs(n: int, count: int, step: int) -> Array:
    """How many pairs of real rows each shift has."""
    empty, shifts = count * step - n, np.arange(count) * step
    both_empty = (empty - shifts).clip(0) + (shifts - n).clip(0)
    return n - empty + both_empty
