"""The sums behind normalised HSIC, split by rows so that their errors show.

For centred Grams K and L on paired rows, these are the sums of K * L over blocks of the
rows, and the row sums of K * K and of L * L.
"""

from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array, Index, chunks, slices_of
from .._utils.parallel import sum_batches
from .base import HEIGHT, FeatureGram, Gram
from .factored import Factored, is_streamed, take_rows, tiled
from .feature_maps import FeatureRows, Features

# Features are left out while they hold under this over n of the trace, which is a
# small part of what chance adds to a statistic.
_NEGLIGIBLE = 0.1
# The features that are read at once, and the width of a tile. Several arrays of each
# size must stay in the cache.
_VALUES, _WIDTH = 2**16, 256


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
    n, of_x, of_y = int(sizes.sum()), _features(x.gram), _features(y.gram)
    if of_x is not None and of_y is not None:
        blocks, (own_x, own_y) = _blocks_by_features([(of_x, x), (of_y, y)], sizes)
        squares = [_squares(of_x, x, own_x, n), _squares(of_y, y, own_y, n)]
        return PairedSums(blocks, np.array(squares))
    # Tiles come quicker from a few features than from a kernel.
    sides = [
        side._replace(gram=tiled(side.gram) if found is None else FeatureGram(found))
        for side, found in ((x, of_x), (y, of_y))
    ]
    count, block_of = len(sizes), np.repeat(np.arange(len(sizes)), sizes)
    strips = chunks(n, max(HEIGHT, n**0.5))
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


def _blocks_by_features(
    sides: list[tuple[FeatureRows, Side]], sizes: Array
) -> tuple[Array, list[Array]]:
    """With K = F' F and L = G' G, a block has the cross products F_b G_b'. The same
    pass gives F F' and G G'.
    """
    (f, _), (g, _) = sides
    n, starts = int(sizes.sum()), sizes.cumsum() - sizes
    cross = np.zeros((len(sizes), len(f), len(g)))
    own = [np.zeros((len(features),) * 2) for features, _ in sides]
    height = _VALUES / max(len(f), len(g), 1) / len(sizes)
    # Each turn takes the next few rows of all the blocks, with 0 past a block's end.
    for part in chunks(int(sizes.max()), max(height, 16)):
        steps = np.arange(part.start, part.stop)
        is_inside = (steps < sizes[:, None]).ravel()
        pairs = np.minimum(starts[:, None] + steps, n - 1).ravel()
        stacks = []
        for (features, side), products in zip(sides, own):
            rows = features.rows(at=side.at(pairs)) * is_inside
            products += rows @ rows.T
            stacks.append(rows.reshape(len(rows), len(sizes), len(steps)))
        cross += stacks[0].transpose(1, 0, 2) @ stacks[1].transpose(1, 2, 0)
    flat = cross.reshape(len(sizes), -1)
    return (flat * np.outer(f.signs, g.signs).ravel()) @ flat.T, own


def _squares(features: FeatureRows, side: Side, own: Array, n: int) -> Array:
    """Row t of K * K sums to f_t' (F F') f_t."""
    own, sums = own * features.signs * features.signs[:, None], np.empty(n)
    for part in chunks(n, _VALUES / max(len(features), 1)):
        rows = features.rows(at=side.at(part))
        sums[part] = np.einsum("ij,ij->j", own @ rows, rows)
    return sums


def _by_tiles(rows: slice, sides: list[Side], block_of: Array) -> Array:
    """The part from these rows' diagonal on, as one vector: half of the blocks' sums,
    to which their transpose adds the rest, and then the rows' sums.
    """
    n, count = len(block_of), int(block_of[-1]) + 1
    blocks = np.arange(block_of[rows.start], block_of[rows.stop - 1] + 1)
    members, ones = slices_of(np.bincount(block_of[rows] - blocks[0])), np.ones(n)
    by_column, squares = np.zeros((len(blocks), n)), np.zeros((2, n))
    height = rows.stop - rows.start
    room = np.empty(height * max(height, _WIDTH))
    for cols in [rows, *chunks(n, _WIDTH, rows.stop)]:
        tiles = [side.gram.tile(side.at(rows), side.at(cols)) for side in sides]
        product = room[: tiles[0].size].reshape(tiles[0].shape)
        np.multiply(tiles[0], tiles[1], out=product)
        for of_block, part in zip(by_column, members):
            np.dot(ones[part], product[part], out=of_block[cols])
        for tile, sums in zip(tiles, squares):
            sums[cols] += ones[rows] @ np.square(tile, out=product)
            if cols is not rows:
                sums[rows] += product @ ones[cols]
    by_column[:, rows] /= 2
    half = np.zeros((count, count))
    starts = np.searchsorted(block_of, np.arange(count))
    half[blocks] = np.add.reduceat(by_column, starts, axis=1)
    return np.append(half, squares)
