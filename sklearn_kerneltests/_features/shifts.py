"""The inner product of two Grams at every circular shift, which is the shift null.

    T(c) = sum_st A[s, t] B[s + c, t + c],   indices modulo n

For A = F' F and B = G' G that is sum_ij (sum_t F[i, t] G[j, t + c])^2: one
cross-correlation, by FFT, for each pair of features. Otherwise a shift slides along
each circular diagonal, which is one cross-correlation for each of those.
"""

from itertools import groupby

import numpy as np
from scipy import fft

from .._utils.arrays import IN_CACHE, Array, chunks
from .._utils.fourier import Correlator
from .._utils.parallel import memory_budget, sum_batches
from .factored import Factored, are_needed
from .gram import Gram


def shifted_inner(a: Gram, b: Gram) -> Array:
    """T(c) for c = 0, ..., n - 1."""
    if any(isinstance(gram, Factored) and not gram.rank for gram in (a, b)):
        return np.zeros(a.n)
    if not (isinstance(a, Factored) and isinstance(b, Factored)):
        return _by_diagonals(a, b)
    # A diagonal of one kernel costs about as much as two FFTs, and half are needed.
    if are_needed(np.outer(a.squares, b.squares)).sum() > a.n * (a.depth + b.depth):
        return _by_diagonals(a, b)
    total = np.zeros(a.n)
    for right in b.blocks():
        for left in a.blocks():
            weights = are_needed(np.outer(left.squares, right.squares))[None] * 1.0
            rows = left.features()[:, None]
            total += weighted_shifts(rows, right.features(), weights)[0, 0]
    return total


def weighted_shifts(left: Array, right: Array, weights: Array) -> Array:
    """sum_ij W[k, i, j] (sum_t F[i, column, t] G[j, t + c])^2, in their own precision.

    F has the shape (r, n_columns, n), G (s, n), W (count, r, s), and the result (count,
    n_columns, n). The features come with the heaviest first, so each on the left meets
    only a leading part of those on the right.
    """
    _, width, n = left.shape
    correlator, blocks, start = Correlator(n, np.result_type(left, "c8").type), [], 0
    reaches = (weights.any(axis=0) * np.arange(1, len(right) + 1)).max(axis=1)
    for reach, run in groupby(reaches.tolist()):
        stop = start + len(list(run))
        # Even long FFTs go several at a time, as they share vector registers.
        size = max(2 * IN_CACHE / n, 16) / (max(reach, 1) * width)
        blocks += [(rows, reach) for rows in chunks(stop, size, start) if reach]
        start = stop
    shared = left, correlator.moving(right), weights, correlator
    values = sum_batches(_shifted_block, blocks, *shared, label="shifts")
    return np.asarray(values).reshape(-1, width, n)


def _shifted_block(
    block: tuple[slice, int],
    left: Array,
    spectra: Array,
    weights: Array,
    correlator: Correlator,
) -> Array:
    (rows, reach), total = block, 0
    fixed = correlator.fixed(left[rows])
    for cols in chunks(reach, 16):
        cross = correlator.back(fixed[:, None] * spectra[cols, None])
        own = weights[:, rows, cols].reshape(len(weights), -1)
        total += own @ np.square(cross, out=cross).reshape(own.shape[1], -1)
    return np.asarray(total)


def _by_diagonals(a: Gram, b: Gram) -> Array:
    """T(c) for Grams of any rank, in n^2 log n, a band of diagonals at a time."""
    correlator = Correlator(a.n)
    width = min(384, min(memory_budget() / 8, 2**27) / (8 * a.n))
    bands = chunks(a.n // 2 + 1, width)
    spectrum = sum_batches(_band, bands, a, b, correlator, label="shifts")
    return correlator.back(spectrum)


def _band(offsets: slice, a: Gram, b: Gram, correlator: Correlator) -> Array:
    left, right = a.diagonals(offsets), b.diagonals(offsets)
    # The diagonals d and n - d mirror each other, so only the first half is read.
    weights = np.where(2 * np.arange(offsets.start, offsets.stop) % a.n, 2.0, 1.0)
    total = np.zeros(correlator.size, complex)
    for part in chunks(len(weights), max(4, 2 * IN_CACHE / a.n)):
        spectra = correlator.fixed(left[part])
        spectra *= correlator.moving(right[part])
        total += (weights[part] @ spectra.view(float)).view(complex)
    return total


def spaced_inner(a: Gram, b: Gram, count: int) -> Array:
    """T(c) at ``count`` evenly spaced shifts from 0 on, for a centred Gram b.

    The rows are cut into that many stretches, so a shift moves whole stretches. That
    takes an FFT for each feature, where all n shifts take one for each pair of them.
    Zeros fill up the last stretches, so each value is scaled up to n pairs of rows.
    """
    n, step = a.n, -(-a.n // count)
    shifts, empty = np.arange(count) * step, count * step - n
    if not (isinstance(a, Factored) and isinstance(b, Factored) and a.rank * b.rank):
        return shifted_inner(a, b)[shifts % n]
    means, values = a.times(np.ones((n, 1))) / n, np.zeros(count)
    for which in chunks(a.rank, memory_budget() / (6 * 8 * count * b.rank)):
        shared = a, which, means, b, shifts
        spectra = sum_batches(_cross_spectra, chunks(step, 64), *shared, label="shifts")
        values += np.square(fft.irfft(spectra, count, axis=0)).sum(axis=(1, 2))
    n_pairs = n - empty + (empty - shifts).clip(0) + (shifts - n).clip(0)
    return np.asarray(values * n / n_pairs)


def _cross_spectra(
    places: slice, a: Factored, which: slice, means: Array, b: Factored, starts: Array
) -> Array:
    """The cross-spectra across the stretches, summed over these places within them, of
    some of a's features and all of b's; shape (n_frequencies, n_which, b.rank).
    """
    total = 0
    for part in chunks(places.stop, 16, places.start):
        times = np.add.outer(starts, np.arange(part.start, part.stop))
        real, spectra = times[times < a.n], []
        for rows in a.features(real)[which] - means[which], b.features(real):
            padded = np.pad(rows, [(0, 0), (0, times.size - len(real))])
            spectra.append(fft.rfft(padded.reshape(-1, *times.shape), axis=1))
        total += spectra[0].conj().transpose(1, 0, 2) @ spectra[1].transpose(1, 2, 0)
    return np.asarray(total)


def lagged_products(left: Array, right: Array, count: int) -> Array:
    """<C(c), C(c + d)> for d below ``count`` and every c; shape (count, n).

    C(c) = sum_t left[:, t] right[:, t + c]' is the circular cross-covariance of two
    sets of features, each of shape (rank, n).
    """
    n = left.shape[1]
    squares = np.outer(Factored(left).squares, Factored(right).squares)
    (i, j), correlator = np.nonzero(are_needed(squares)), Correlator(n)
    left, right = correlator.fixed(left), correlator.moving(right)
    total = np.zeros((count, n))
    for part in chunks(len(i), max(8, 2 * IN_CACHE / n)):
        cross = correlator.back(left[i[part]] * right[j[part]])
        around = cross.take(np.arange(n + count), axis=1, mode="wrap")
        total += [
            np.einsum("pc,pc->c", cross, around[:, d : d + n]) for d in range(count)
        ]
    return total
