"""The sum of the entrywise product of two Grams, at all circular shifts at once."""

import numpy as np
from scipy import sparse

from .._runtime import Array, memory_budget, spans, sum_batches
from ._base import Gram
from ._correlate import Correlator
from ._factored import Factored, held_parts, is_streamed, is_zero, tiled
from ._features import FeatureRows, pruning_cut

# FFTs of length n that cost as much as one diagonal of one kernel. It decides between
# features and diagonals (benchmarks/constants.py times).
_FFTS_A_DIAGONAL = 2.2
# The values transformed in one call: overhead against the cache
# (benchmarks/constants.py times).
_IN_CACHE = 2**16


def shifted_inner(a: Gram, b: Gram) -> Array:
    """``sum_st A[s, t] * B[s + c, t + c]`` for c = 0, ..., n - 1."""
    if is_zero(a) or is_zero(b):
        return np.zeros(a.n)
    if isinstance(a, Factored) and isinstance(b, Factored):
        if a.rank < b.rank:
            return _backwards(shifted_inner(b, a))
        if is_streamed(a) or is_streamed(b):
            parts = (shifted_inner(p, q) for q in held_parts(b) for p in held_parts(a))
            return sum(parts, np.zeros(a.n))
        masses = np.outer(a.features.masses, b.features.masses)
        needed = masses > pruning_cut(masses)
        # For each feature of b, the number of leading features of a that it meets.
        reach = (needed * np.arange(1, a.rank + 1)[:, None]).max(axis=0)
        if features_pay(a, b, reach.sum()):
            return _by_features(a, b, reach) + sparse_shifts(a, b)
    return _by_diagonals(tiled(a), tiled(b))


def features_pay(a: Factored, b: Factored, n_pairs: float) -> bool:
    """Whether that many pairs of features take less time than the diagonals."""
    extra = sum(g.extra.nnz / 2 for g in (a, b) if g.extra is not None)
    diagonals = a.n / 2 * (a.depth + b.depth)
    return a.insist or n_pairs + extra < _FFTS_A_DIAGONAL * diagonals


def sparse_shifts(a: Factored, b: Factored) -> Array | float:
    """What the two sparse parts add to the shifts of the features."""
    if a.extra is None and b.extra is None:
        return 0.0
    correlator, values = Correlator(a.n), np.zeros(a.n)
    if a.extra is not None:
        values += _by_entries(a.extra, b.features, b.extra, correlator)
    if b.extra is not None:
        values += _backwards(_by_entries(b.extra, a.features, None, correlator))
    return values


def _backwards(values: Array) -> Array:
    """The values at shifts -c."""
    return np.roll(values[::-1], 1)


def _by_features(a: Factored, b: Factored, reach: Array) -> Array:
    """One cross-correlation for each pair of features."""
    correlator = Correlator(a.n)
    spectra = np.empty((np.flatnonzero(reach).max() + 1, correlator.size), complex)
    for part in spans(len(spectra), max(4, _IN_CACHE / a.n)):
        spectra[part] = correlator.moving(b.features.rows(part))
    blocks = spans(int(reach.max()), max(1 + (a.n < 2**17), _IN_CACHE / a.n))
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
    own = correlator.fixed(features.rows(block))
    total, products = np.zeros(correlator.n), np.empty_like(own)
    for spectrum, sign, stop in zip(spectra, signs, reach):
        if stop > block.start:
            used = slice(stop - block.start)
            cross = correlator.back(np.multiply(own[used], spectrum, products[used]))
            cross *= cross
            weights = sign * features.signs[block][used]
            # A long series comes one row at a time, and then needs no temporary.
            total += cross[0] if weights.tolist() == [1] else weights @ cross
    return total


def _by_entries(
    entries: sparse.coo_matrix,
    features: FeatureRows,
    extra: sparse.coo_matrix | None,
    correlator: Correlator,
) -> Array:
    """A sparse matrix against features plus ``extra``: each entry slides along one
    circular diagonal.
    """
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
        if extra is not None:
            on = (extra.col - extra.row) % n == offset
            diagonal[extra.row[on]] += extra.data[on]
        on = offsets == offset
        weights = entries.data[on] * _multiplicity(offset, n)
        if len(weights) == 1:
            total += weights[0] * np.roll(diagonal, -entries.row[on][0])
        else:
            own = correlator.fixed(np.bincount(entries.row[on], weights, n))
            total += correlator.back(own * correlator.moving(diagonal))
    return total


def _multiplicity(offsets: Array, n: int) -> Array:
    """Diagonals d and n - d mirror each other, so only the first half is read."""
    return np.where((offsets == 0) | (2 * offsets == n), 1.0, 2.0)


def _by_diagonals(a: Gram, b: Gram) -> Array:
    """A shift slides along each circular diagonal: one cross-correlation each."""
    correlator = Correlator(a.n)
    width = min(384, min(memory_budget() / 8, 2**27) / (8 * a.n))
    bands = spans(a.n // 2 + 1, width)
    spectrum = sum_batches(_band, bands, a, b, correlator, label="shifts")
    return correlator.back(spectrum)


def _band(offsets: slice, a: Gram, b: Gram, correlator: Correlator) -> Array:
    left, right = a.diagonals(offsets), b.diagonals(offsets)
    weights = _multiplicity(np.arange(offsets.start, offsets.stop), a.n)
    total = np.zeros(correlator.size, complex)
    for part in spans(len(weights), max(4, _IN_CACHE / a.n)):
        spectra = correlator.fixed(left[part])
        spectra *= correlator.moving(right[part])
        total += (weights[part] @ spectra.view(float)).view(complex)
    return total
