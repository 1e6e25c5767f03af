"""The sum of the entrywise product of two Grams, with one of them reordered."""

import numpy as np

from .._runtime import Array, spans, sum_batches
from ._base import HEIGHT, WIDTH, Dense, Gram, Reordered
from ._factored import (
    Factored,
    has_only_features,
    held_parts,
    is_streamed,
    is_zero,
    tiled,
)
from ._features import BLOCK
from ._line import Line, inner_of_lines, line_of

# Multiply-adds of a matrix product in the time that one entry of a tile takes. It
# decides between features and tiles (benchmarks/constants.py times).
_FLOPS_AN_ENTRY = 40


def _features_pay(a: Factored, b: Factored) -> bool:
    entries = a.n / 2 * (a.depth + b.depth)
    return a.insist or a.rank * b.rank < _FLOPS_AN_ENTRY * entries


def inner(a: Gram, b: Gram) -> float:
    """``(A * B).sum()``."""
    if is_zero(a) or is_zero(b):
        return 0.0
    if isinstance(a, Factored) and isinstance(b, Factored) and _features_pay(a, b):
        return float(_both_factored(a, b, np.arange(a.n)[None])[0])
    for line, other in ((line_of(a), b), (line_of(b), a)):
        if line is not None and (other_line := line_of(other)) is not None:
            return inner_of_lines(line, other_line)
        if line is not None and has_only_features(other):
            return _with_line(line, other)
    return _by_tiles(tiled(a), tiled(b))


def is_quick(gram: Gram) -> bool:
    """Whether a sum over it takes little time, as no kernel need be evaluated."""
    if isinstance(gram, Factored):
        return gram.pays and not is_streamed(gram)
    return isinstance(gram, Dense) or line_of(gram) is not None


def squared_norm(gram: Gram) -> float:
    """``inner(gram, gram)``, with no copy of what is held."""
    if isinstance(gram, Dense):
        return float(np.vdot(gram.values, gram.values))
    if not (has_only_features(gram) and is_quick(gram)):
        return inner(gram, gram)
    rows, signs = gram.features.rows(), gram.features.signs
    return float(signs @ np.square(rows @ rows.T) @ signs)


def _with_line(line: Line, gram: Factored) -> float:
    """``inner`` of the centred line and the other Gram."""
    total = 0.0
    for block in gram.features.blocks():
        rows = gram.features.rows(block)
        columns = (rows - rows.mean(axis=1, keepdims=True)).T
        sums = np.einsum("ij,ij->j", columns, line.distances_dot(columns))
        total -= float(sums @ gram.features.signs[block])
    return total


def reordered_inner(a: Gram, b: Gram, orders: Array) -> Array:
    """``(A * B[order][:, order]).sum()`` for each permutation in ``orders``."""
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
    if not has_only_features(gram):
        return False
    return gram.rank < _FLOPS_AN_ENTRY * other.depth


def _by_tiles(a: Gram, b: Gram) -> float:
    strips = spans(a.n, HEIGHT)
    return float(sum_batches(_strip_inner, strips, a, b, label="kernel sums"))


def _strip_inner(strip: slice, a: Gram, b: Gram) -> float:
    # Wide and low, because a reordered matrix is gathered a whole row at a time.
    total, width = 0.0, 16 * WIDTH
    for rows in spans(strip.stop, max(16, 2**18 / a.n), strip.start):
        for cols in spans(a.n, width, rows.start):
            left, right = a.tile(rows, cols), b.tile(rows, cols)
            total += 2 * np.einsum("ij,ij", left, right)
            if cols.start == rows.start:
                square = slice(len(left))
                total -= np.einsum("ij,ij", left[:, square], right[:, square])
    return total


def _one_factored(a: Gram, b: Factored, orders: Array) -> Array:
    rows, values = b.features.rows(), []
    for part in spans(len(orders), BLOCK / rows.size):
        moved = rows.take(orders[part], axis=1).reshape(-1, a.n)
        values.append(b.features.signs @ a.quadratic(moved).reshape(b.rank, -1))
    return np.concatenate(values)


def _both_factored(a: Factored, b: Factored, orders: Array) -> Array:
    if a.rank < b.rank:  # Move the thinner one.
        return _both_factored(b, a, invert(orders))
    if is_streamed(b):
        return np.sum([_both_factored(a, p, orders) for p in held_parts(b)], axis=0)
    moving = np.ascontiguousarray(b.features.rows().T)
    if is_streamed(a):
        return _against_streamed(a, b, moving, orders)
    values = np.empty(len(orders))
    fixed = a.features.rows() if len(orders) > 1 and a.rank * a.n < 8 * BLOCK else None
    for part in spans(len(orders), 1 if fixed is None else 2**16 / moving.size):
        moved = moving.take(orders[part], axis=0, mode="clip")
        cross = a.features.times(moved[0])[None] if fixed is None else fixed @ moved
        values[part] = np.square(cross) @ b.features.signs @ a.features.signs
    if a.extra is not None:
        i, j = orders[:, a.extra.row].ravel(), orders[:, a.extra.col].ravel()
        values += b.entries(i, j).reshape(len(orders), -1) @ a.extra.data
    if b.extra is not None:
        places = invert(orders)
        i, j = places[:, b.extra.row].ravel(), places[:, b.extra.col].ravel()
        values += a.features.entries(i, j).reshape(len(orders), -1) @ b.extra.data
    return values


def _against_streamed(a: Factored, b: Factored, moving: Array, orders: Array) -> Array:
    """One pass over a's features serves all the orders. ``moving`` holds b's."""
    cross = np.zeros((a.rank, len(orders) * b.rank))
    for at in spans(a.n, BLOCK / max(cross.shape)):
        moved = moving[orders[:, at].T].reshape(-1, cross.shape[1])
        cross += a.features.rows(at=at) @ moved
    squares = (a.features.signs @ np.square(cross)).reshape(len(orders), -1)
    return squares @ b.features.signs
