"""The inner product of two Grams at every circular shift, which is the shift null.

    T(c) = sum_st A[s, t] B[s + c, t + c],   indices modulo n

For A = F' F and B = G' G that is sum_ij (sum_t F[i, t] G[j, t + c])^2: one
cross-correlation, by FFT, for each pair of features. Otherwise a shift slides along
each circular diagonal, which is one cross-correlation for each of those.
"""

import numpy as np
from scipy import fft, sparse

from .._utils.arrays import Array, chunks
from .._utils.fourier import Correlator
from .._utils.parallel import memory_budget, sum_batches
from .base import Gram
from .factored import (
    Factored,
    held_parts,
    is_streamed,
    is_zero,
    tiled,
)
from .feature_maps import PRUNING, FeatureRows, pruning_cut, sums_of_squares

# FFTs of length n that cost as much as one diagonal of one kernel. It decides between
# features and diagonals.
_FFTS_A_DIAGONAL = 2.2
# The values transformed in one call: overhead against the cache.
_IN_CACHE = 2**16


# For spaced shifts, the rows of each stretch that are taken at once, and how many such
# blocks make a batch: the speed of the matrix products against the cache.
_BLOCK_WIDTH, _BLOCKS_A_BATCH = 16, 4


def shifted_inner(a: Gram, b: Gram, dropped: float = PRUNING) -> Array:
    """T(c) for c = 0, ..., n - 1. The lightest pairs of features are left out, up to
    the fraction ``dropped`` of the product of the traces.
    """
    if is_zero(a) or is_zero(b):
        return np.zeros(a.n)
    if isinstance(a, Factored) and isinstance(b, Factored):
        if a.rank < b.rank:
            return _backwards(shifted_inner(b, a, dropped))
        if is_streamed(a) or is_streamed(b):
            parts = (shifted_inner(p, q) for q in held_parts(b) for p in held_parts(a))
            return sum(parts, np.zeros(a.n))
        eigenvalues = np.outer(a.features.eigenvalues, b.features.eigenvalues)
        needed = eigenvalues > pruning_cut(eigenvalues, dropped)
        # For each feature of b, the number of leading features of a that it meets.
        reach = (needed * np.arange(1, a.rank + 1)[:, None]).max(axis=0)
        if features_pay(a, b, reach.sum()):
            return _by_features(a, b, reach) + sparse_shifts(a, b)
    return _by_diagonals(tiled(a), tiled(b))


def features_pay(a: Factored, b: Factored, n_pairs: float) -> bool:
    """Whether that many pairs of features take less time than the diagonals."""
    sparse_part = sum(
        g.sparse_part.nnz / 2 for g in (a, b) if g.sparse_part is not None
    )
    diagonals = a.n / 2 * (a.depth + b.depth)
    return a.is_forced or n_pairs + sparse_part < _FFTS_A_DIAGONAL * diagonals


def sparse_shifts(a: Factored, b: Factored) -> Array | float:
    """What the two sparse parts add to the shifts of the features."""
    if a.sparse_part is None and b.sparse_part is None:
        return 0.0
    correlator, values = Correlator(a.n), np.zeros(a.n)
    if a.sparse_part is not None:
        values += _by_entries(a.sparse_part, b.features, b.sparse_part, correlator)
    if b.sparse_part is not None:
        values += _backwards(_by_entries(b.sparse_part, a.features, None, correlator))
    return values


def _backwards(values: Array) -> Array:
    """The values at shifts -c."""
    return np.roll(values[::-1], 1)


def _by_features(a: Factored, b: Factored, reach: Array) -> Array:
    """``reach`` says how many of a's leading features each feature of b meets."""
    correlator = Correlator(a.n)
    spectra = np.empty((np.flatnonzero(reach).max() + 1, correlator.size), complex)
    for part in chunks(len(spectra), max(4, _IN_CACHE / a.n)):
        spectra[part] = correlator.moving(b.features.rows(part))
    blocks = chunks(int(reach.max()), max(1 + (a.n < 2**17), _IN_CACHE / a.n))
    shared = a.features, spectra, b.features.signs, reach, correlator
    return sum_batches(_feature_block, blocks, *shared, label="shifts")


def _feature_block(
    block: slice,
    features: FeatureRows,
    spectra: Array,
    signs: Array,
    reach: Array,
    correlator: Correlator,
) -> Array:
    of_block = correlator.fixed(features.rows(block))
    total, products = np.zeros(correlator.n), np.empty_like(of_block)
    for spectrum, sign, stop in zip(spectra, signs, reach):
        if stop > block.start:
            used = slice(stop - block.start)
            cross = correlator.back(
                np.multiply(of_block[used], spectrum, products[used])
            )
            cross *= cross
            weights = sign * features.signs[block][used]
            # A long series comes one row at a time, and then needs no temporary.
            total += cross[0] if weights.tolist() == [1] else weights @ cross
    return total


def _by_entries(
    entries: sparse.coo_matrix,
    features: FeatureRows,
    sparse_part: sparse.coo_matrix | None,
    correlator: Correlator,
) -> Array:
    """T(c) of a sparse matrix against features plus ``sparse_part``."""
    n, total = features.n, np.zeros(features.n)
    offsets = (entries.col - entries.row) % n
    rows = features.rows()
    signed = rows * features.signs[:, None] if (features.signs < 0).any() else rows
    for offset in np.unique(offsets[2 * offsets <= n]):
        split = n - offset
        diagonal = np.concatenate(
            [
                np.einsum("ij,ij->j", signed[:, :split], rows[:, offset:]),
                np.einsum("ij,ij->j", signed[:, split:], rows[:, :offset]),
            ]
        )
        if sparse_part is not None:
            on = (sparse_part.col - sparse_part.row) % n == offset
            diagonal[sparse_part.row[on]] += sparse_part.data[on]
        on = offsets == offset
        weights = entries.data[on] * _multiplicity(offset, n)
        if len(weights) == 1:
            total += weights[0] * np.roll(diagonal, -entries.row[on][0])
        else:
            of_entries = correlator.fixed(np.bincount(entries.row[on], weights, n))
            total += correlator.back(of_entries * correlator.moving(diagonal))
    return total


def _multiplicity(offsets: Array, n: int) -> Array:
    """Diagonals d and n - d mirror each other, so only the first half is read."""
    return np.where((offsets == 0) | (2 * offsets == n), 1.0, 2.0)


def _by_diagonals(a: Gram, b: Gram) -> Array:
    """T(c) for Grams of any rank, in n^2 log n, a band of diagonals at a time."""
    correlator = Correlator(a.n)
    width = min(384, min(memory_budget() / 8, 2**27) / (8 * a.n))
    bands = chunks(a.n // 2 + 1, width)
    spectrum = sum_batches(_band, bands, a, b, correlator, label="shifts")
    return correlator.back(spectrum)


def _band(offsets: slice, a: Gram, b: Gram, correlator: Correlator) -> Array:
    left, right = a.diagonals(offsets), b.diagonals(offsets)
    weights = _multiplicity(np.arange(offsets.start, offsets.stop), a.n)
    total = np.zeros(correlator.size, complex)
    for part in chunks(len(weights), max(4, _IN_CACHE / a.n)):
        spectra = correlator.fixed(left[part])
        spectra *= correlator.moving(right[part])
        total += (weights[part] @ spectra.view(float)).view(complex)
    return total


def spaced_inner(a: Gram, b: Gram, count: int) -> Array:
    """T(c) at ``count`` evenly spaced shifts from 0 on, for a centred Gram b.

    The rows are cut into that many stretches, so a shift moves whole stretches. That
    takes an FFT for each feature, where all n shifts take one for each pair of
    features. Zeros fill up the last stretches, so each value is scaled up to n pairs of
    rows.
    """
    if is_zero(a) or is_zero(b):
        return np.zeros(count)
    n, step = a.n, -(-a.n // count)
    if not (isinstance(a, Factored) and isinstance(b, Factored)):
        return shifted_inner(a, b)[np.arange(count) * step % n]
    assert a.sparse_part is None and b.sparse_part is None
    blocks = chunks(step, _BLOCK_WIDTH)
    batches = [blocks[part] for part in chunks(len(blocks), _BLOCKS_A_BATCH)]
    means, values = a.features.sums / n, np.zeros(count)
    for which in chunks(a.rank, memory_budget() / (6 * 8 * count * b.rank)):
        shared = a.features, which, means[which], b.features, (count, step)
        spectra = sum_batches(_cross_spectra, batches, *shared, label="shifts")
        squares = np.square(fft.irfft(spectra, count, axis=0))
        values += squares @ b.features.signs @ a.features.signs[which]
    return values * n / _n_real_pairs(n, count, step)


def _cross_spectra(
    blocks: list[slice],
    fixed: FeatureRows,
    which: slice,
    means: Array,
    moving: FeatureRows,
    shape: tuple[int, int],
) -> Array:
    """The cross-spectra across the stretches, summed over these places within them;
    shape (n_frequencies, n_fixed, n_moving).
    """
    (count, step), total = shape, 0
    for block in blocks:
        times = np.add.outer(
            step * np.arange(count), np.arange(block.start, block.stop)
        )
        real = times[times < fixed.n]
        left = _block_spectra(fixed.rows(which, real) - means[:, None], times.shape)
        right = _block_spectra(moving.rows(at=real), times.shape)
        total += np.conjugate(left, out=left) @ right.transpose(0, 2, 1)
    return np.asarray(total)


def _block_spectra(rows: Array, shape: tuple[int, ...]) -> Array:
    """FFTs across the stretches; shape (n_frequencies, n_features, n_places)."""
    missing = shape[0] * shape[1] - rows.shape[1]
    stretches = np.pad(rows, [(0, 0), (0, missing)]).reshape(len(rows), *shape)
    return fft.rfft(stretches, axis=1).transpose(1, 0, 2)


def _n_real_pairs(n: int, count: int, step: int) -> Array:
    """How many pairs of real rows each shift has."""
    empty, shifts = count * step - n, np.arange(count) * step
    both_empty = (empty - shifts).clip(0) + (shifts - n).clip(0)
    return n - empty + both_empty


def lagged_products(left: Array, right: Array, count: int) -> Array:
    """<C(c), C(c + d)> for d below ``count`` and every c; shape (count, n).

    C(c) = sum_t left[:, t] right[:, t + c]' is the circular cross-covariance of two
    sets of features, each of shape (rank, n).
    """
    n = left.shape[1]
    eigenvalues = np.outer(sums_of_squares(left), sums_of_squares(right))
    i, j = np.nonzero(eigenvalues > pruning_cut(eigenvalues))
    if not len(i):
        return np.zeros((count, n))
    correlator = Correlator(n)
    blocks = [(i[part], j[part]) for part in chunks(len(i), max(8, _IN_CACHE / n))]
    shared = correlator.fixed(left), correlator.moving(right), count, correlator
    return sum_batches(_lagged_block, blocks, *shared, label="shifts")


def _lagged_block(
    pairs: tuple[Array, Array],
    left: Array,
    right: Array,
    count: int,
    correlator: Correlator,
) -> Array:
    n, cross = correlator.n, correlator.back(left[pairs[0]] * right[pairs[1]])
    around = cross.take(np.arange(n + count), axis=1, mode="wrap")
    return np.array(
        [np.einsum("pc,pc->c", cross, around[:, d : d + n]) for d in range(count)]
    )
