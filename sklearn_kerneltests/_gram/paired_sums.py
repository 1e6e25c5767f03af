"""The sums behind normalised HSIC, split by rows so that their errors show.

For centred Grams K and L on paired rows, these are the sums of K * L over blocks of the
rows, and the row sums of K * K and of L * L.
"""

from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array, Index, chunks
from .._utils.parallel import sum_batches
from .base import HEIGHT, WIDTH, FeatureGram, Gram
from .factored import Factored, is_streamed, take_rows, tiled
from .feature_maps import BLOCK, FeatureRows, Features

# Features are left out while they hold under this over n of the trace, which is a
# small part of what chance adds to a statistic.
_NEGLIGIBLE = 0.1


class Side(NamedTuple):
    """A Gram, and its rows in the order of the pairs. None is all, as they are."""

    gram: Gram
    rows: Array | None = None

    def at(self, pairs: Index) -> Index:
        return pairs if self.rows is None else self.rows[pairs]

    @property
    def taken(self) -> Gram:
        return self.gram if self.rows is None else take_rows(self.gram, self.rows)


class PairedSums(NamedTuple):
    #: M (K * L) M', where M[b, t] marks pair t in block b; shape (n_blocks, n_blocks).
    blocks: Array
    #: (K * K).sum(axis=1) and (L * L).sum(axis=1); shape (2, n_pairs).
    squares: Array


def paired_sums(x: Side, y: Side, sizes: Array) -> PairedSums:
    """The blocks are consecutive, and have these sizes."""
    of_x, of_y = _features(x.gram), _features(y.gram)
    if of_x is not None and of_y is not None:
        return _by_features([(of_x, x), (of_y, y)], sizes)
    # Tiles come quicker from a few features than from a kernel.
    sides = [
        side._replace(gram=tiled(side.gram) if found is None else FeatureGram(found))
        for side, found in ((x, of_x), (y, of_y))
    ]
    count, block_of = len(sizes), np.repeat(np.arange(len(sizes)), sizes)
    strips = chunks(len(block_of), max(HEIGHT, len(block_of) ** 0.5))
    sums = sum_batches(_by_tiles, strips, sides, block_of, label="kernel sums")
    half = sums[: count**2].reshape(count, count)
    return PairedSums(half + half.T, sums[count**2 :].reshape(2, -1))


def _features(gram: Gram) -> FeatureRows | None:
    """Those that matter, if it has few. Isolated outliers add only to the diagonal."""
    if not (isinstance(gram, Factored) and (gram.is_low_rank or is_streamed(gram))):
        return None
    features = gram.features
    if not isinstance(features, Features) or not len(features):
        return features
    rest = features.eigenvalues[::-1].cumsum()[::-1]
    kept = slice(np.count_nonzero(rest > _NEGLIGIBLE / gram.n * rest[0]))
    return Features(
        features.rows(kept), features.eigenvalues[kept], features.signs[kept]
    )


def _by_features(sides: list[tuple[FeatureRows, Side]], sizes: Array) -> PairedSums:
    """With K = F' F and L = G' G, a block has the cross products F_b G_b', and row t of
    K * K sums to f_t' (F F') f_t.
    """
    (f, _), (g, _) = sides
    n, starts = int(sizes.sum()), sizes.cumsum() - sizes
    cross = np.zeros((len(sizes), len(f), len(g)))
    own = [np.zeros((len(features),) * 2) for features, _ in sides]
    height = BLOCK / 8 / max(len(f), len(g), 1)
    # Each turn takes the next few rows of all the blocks, with 0 past a block's end.
    for part in chunks(int(sizes.max()), max(height / len(sizes), 16)):
        steps = np.arange(part.start, part.stop)
        is_inside = (steps < sizes[:, None]).ravel()
        pairs = np.minimum(starts[:, None] + steps, n - 1).ravel()
        stacks = []
        for (features, side), products in zip(sides, own):
            rows = features.rows(at=side.at(pairs)) * is_inside
            products += rows @ rows.T
            stacks.append(rows.reshape(len(rows), len(sizes), len(steps)))
        cross += stacks[0].transpose(1, 0, 2) @ stacks[1].transpose(1, 2, 0)
    squares = np.empty((2, n))
    for (features, side), products, sums in zip(sides, own, squares):
        products *= np.outer(features.signs, features.signs)
        for part in chunks(n, height):
            rows = features.rows(at=side.at(part))
            sums[part] = np.einsum("ij,ij->j", products @ rows, rows)
    flat = cross.reshape(len(sizes), -1)
    return PairedSums((flat * np.outer(f.signs, g.signs).ravel()) @ flat.T, squares)


def _by_tiles(rows: slice, sides: list[Side], block_of: Array) -> Array:
    """The part from these rows' diagonal on, as one vector: half of the blocks' sums,
    to which their transpose adds the rest, and then the rows' sums.
    """
    n, count = len(block_of), int(block_of[-1]) + 1
    blocks = np.arange(block_of[rows.start], block_of[rows.stop - 1] + 1)
    members = 1.0 * (blocks[:, None] == block_of[rows])
    by_column, squares = np.zeros((len(blocks), n)), np.zeros((2, n))
    for cols in [rows, *chunks(n, WIDTH, rows.stop)]:
        tiles = [side.gram.tile(side.at(rows), side.at(cols)) for side in sides]
        by_column[:, cols] = members @ (tiles[0] * tiles[1])
        for tile, sums in zip(tiles, squares):
            sums[cols] += np.einsum("ij,ij->j", tile, tile)
            if cols is not rows:
                sums[rows] += np.einsum("ij,ij->i", tile, tile)
    by_column[:, rows] /= 2
    half = np.zeros((count, count))
    starts = np.searchsorted(block_of, np.arange(count))
    half[blocks] = np.add.reduceat(by_column, starts, axis=1)
    return np.append(half, squares)
