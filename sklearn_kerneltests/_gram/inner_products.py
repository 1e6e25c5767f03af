"""Inner products of Grams: plain, with one of them reordered, or summed by blocks."""

import numpy as np
from scipy import sparse

from .._utils.arrays import Array, chunks
from .._utils.parallel import sum_batches
from .base import HEIGHT, WIDTH, Dense, Gram, Reordered
from .distance import SortedDistances, inner_of_distances, sorted_distances_of
from .factored import (
    Factored,
    has_only_features,
    held_parts,
    is_streamed,
    is_zero,
    tiled,
)
from .feature_maps import BLOCK

# Multiply-adds of a matrix product in the time that one entry of a tile takes. It
# decides between features and tiles.
_FLOPS_AN_ENTRY = 40


def _features_pay(a: Factored, b: Factored) -> bool:
    entries = a.n / 2 * (a.depth + b.depth)
    return a.is_forced or a.rank * b.rank < _FLOPS_AN_ENTRY * entries


def inner(a: Gram, b: Gram) -> float:
    """``(A * B).sum()``, which for A = F' F and B = G' G is |F G'|^2."""
    if is_zero(a) or is_zero(b):
        return 0.0
    if isinstance(a, Factored) and isinstance(b, Factored) and _features_pay(a, b):
        return float(_both_factored(a, b, np.arange(a.n)[None])[0])
    for distances, other in ((sorted_distances_of(a), b), (sorted_distances_of(b), a)):
        if (
            distances is not None
            and (other_distances := sorted_distances_of(other)) is not None
        ):
            return inner_of_distances(distances, other_distances)
        if distances is not None and has_only_features(other):
            return _inner_with_distances(distances, other)
    return _by_tiles(tiled(a), tiled(b))


def is_quick(gram: Gram) -> bool:
    """Whether a sum over it takes little time, as no kernel need be evaluated."""
    if isinstance(gram, Factored):
        return gram.is_low_rank and not is_streamed(gram)
    return isinstance(gram, Dense) or sorted_distances_of(gram) is not None


def squared_norm(gram: Gram) -> float:
    """``inner(gram, gram)``, with no copy of what is held."""
    if isinstance(gram, Dense):
        return float(np.vdot(gram.values, gram.values))
    if not (has_only_features(gram) and is_quick(gram)):
        return inner(gram, gram)
    rows, signs = gram.features.rows(), gram.features.signs
    return float(signs @ np.square(rows @ rows.T) @ signs)


def norm_of(gram: Gram) -> float:
    """Frobenius' norm."""
    return float(max(squared_norm(gram), 0) ** 0.5)


def _inner_with_distances(distances: SortedDistances, gram: Factored) -> float:
    """``inner`` of the centred distance Gram and F' F: -sum_k f_k' D f_k, for the
    centred features f_k and the matrix D of distances.
    """
    total = 0.0
    for block in gram.features.blocks():
        rows = gram.features.rows(block)
        columns = (rows - rows.mean(axis=1, keepdims=True)).T
        sums = np.einsum("ij,ij->j", columns, distances.distances_dot(columns))
        total -= float(sums @ gram.features.signs[block])
    return total


def reordered_inner(a: Gram, b: Gram, orders: Array) -> Array:
    """``(A * B[order][:, order]).sum()`` for each row of ``orders``, of shape (n_draws,
    n).
    """
    if is_zero(a) or is_zero(b):
        return np.zeros(len(orders))
    if isinstance(a, Factored) and isinstance(b, Factored) and _features_pay(a, b):
        return _both_factored(a, b, orders)
    if _is_thin(b, a):
        assert isinstance(b, Factored)
        return _one_factored(tiled(a).stored, b, orders)
    if _is_thin(a, b):
        assert isinstance(a, Factored)
        return _one_factored(tiled(b).stored, a, invert(orders))
    a, b = tiled(a).stored, tiled(b)
    return np.array([_by_tiles(a, Reordered(b, order)) for order in orders])


def invert(orders: Array) -> Array:
    """The inverse of each permutation; -1 marks a row that one never takes."""
    inverse = np.full(orders.shape, -1)
    positions = np.arange(orders.shape[-1])
    for order, place in zip(orders, inverse):
        place[order] = positions
    return inverse


def _is_thin(gram: Gram, other: Gram) -> bool:
    """Whether it has so few features that a quadratic form for each beats tiles."""
    if not has_only_features(gram):
        return False
    return gram.rank < _FLOPS_AN_ENTRY * other.depth


def _by_tiles(a: Gram, b: Gram) -> float:
    strips = chunks(a.n, HEIGHT)
    return float(sum_batches(_strip_inner, strips, a, b, label="kernel sums"))


def _strip_inner(strip: slice, a: Gram, b: Gram) -> float:
    # Wide and low, because a reordered matrix is gathered a whole row at a time.
    total, width = 0.0, 16 * WIDTH
    for rows in chunks(strip.stop, max(16, 2**18 / a.n), strip.start):
        for cols in chunks(a.n, width, rows.start):
            left, right = a.tile(rows, cols), b.tile(rows, cols)
            total += 2 * np.einsum("ij,ij", left, right)
            if cols.start == rows.start:
                square = slice(len(left))
                total -= np.einsum("ij,ij", left[:, square], right[:, square])
    return total


def _one_factored(a: Gram, b: Factored, orders: Array) -> Array:
    """sum_k g_k[order]' A g_k[order], over the features g_k of b."""
    rows, values = b.features.rows(), []
    for part in chunks(len(orders), BLOCK / rows.size):
        moved = rows.take(orders[part], axis=1).reshape(-1, a.n)
        values.append(b.features.signs @ a.quadratic(moved).reshape(b.rank, -1))
    return np.concatenate(values)


def _both_factored(a: Factored, b: Factored, orders: Array) -> Array:
    """|F G[:, order]'|^2, plus the terms of the sparse parts."""
    if a.rank < b.rank:  # Move the thinner one.
        return _both_factored(b, a, invert(orders))
    if is_streamed(b):
        return np.sum([_both_factored(a, p, orders) for p in held_parts(b)], axis=0)
    moving = np.ascontiguousarray(b.features.rows().T)
    if is_streamed(a):
        return _against_streamed(a, b, moving, orders)
    values = np.empty(len(orders))
    fixed = a.features.rows() if len(orders) > 1 and a.rank * a.n < 8 * BLOCK else None
    for part in chunks(len(orders), 1 if fixed is None else 2**16 / moving.size):
        moved = moving.take(orders[part], axis=0, mode="clip")
        cross = a.features.times(moved[0])[None] if fixed is None else fixed @ moved
        values[part] = np.square(cross) @ b.features.signs @ a.features.signs
    if a.sparse_part is not None:
        i = orders[:, a.sparse_part.row].ravel()
        j = orders[:, a.sparse_part.col].ravel()
        values += b.entries(i, j).reshape(len(orders), -1) @ a.sparse_part.data
    if b.sparse_part is not None:
        places = invert(orders)
        i = places[:, b.sparse_part.row].ravel()
        j = places[:, b.sparse_part.col].ravel()
        values += a.features.entries(i, j).reshape(len(orders), -1) @ b.sparse_part.data
    return values


def _against_streamed(a: Factored, b: Factored, moving: Array, orders: Array) -> Array:
    """One pass over a's features serves all the orders. ``moving`` holds b's."""
    cross = np.zeros((a.rank, len(orders) * b.rank))
    for at in chunks(a.n, BLOCK / max(cross.shape)):
        moved = moving[orders[:, at].T].reshape(-1, cross.shape[1])
        cross += a.features.rows(at=at) @ moved
    squares = (a.features.signs @ np.square(cross)).reshape(len(orders), -1)
    return squares @ b.features.signs


def block_sums(gram: Gram, classes: Array) -> Array:
    """M K M', of shape (n_classes, n_classes), where M[g, t] marks row t in class g."""
    members = _members(classes, int(classes.max()) + 1)
    if isinstance(gram, Factored) and gram.is_low_rank:
        total = np.zeros((members.shape[0],) * 2)
        for block in gram.features.blocks():
            sums = members @ gram.features.rows(block).T
            total += (sums * gram.features.signs[block]) @ sums.T
        if gram.sparse_part is not None:
            total += (members @ gram.sparse_part @ members.T).toarray()
        return total
    strips = chunks(gram.n, max(HEIGHT, members.shape[0]))
    half = sum_batches(
        _block_sums_strip, strips, tiled(gram), members, label="kernel sums"
    )
    return half + half.T


def _members(classes: Array, count: int) -> sparse.csc_matrix:
    """A row for each class, with a 1 in the columns of its members."""
    n = len(classes)
    return sparse.csc_matrix((np.ones(n), classes, np.arange(n + 1)), shape=(count, n))


def _block_sums_strip(rows: slice, gram: Gram, members: sparse.csc_matrix) -> Array:
    """The part from these rows' diagonal on. The square on the diagonal counts half."""
    total = members[:, rows] @ gram.tile(rows, rows) / 2
    for cols in chunks(gram.n, 4 * WIDTH, rows.stop):
        total += members[:, cols] @ gram.tile(cols, rows)
    return members[:, rows] @ total.T
