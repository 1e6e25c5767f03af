"""Features that are too many to hold, and are made for a few rows at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._runtime import Array, Index, map_batches, memory_budget, spans, sum_batches
from ._cosines import cosine_transform_by
from ._features import FeatureRows, heaviest_pairs

# The values made in one call: overhead against the cache
# (benchmarks/constants.py times).
_PIECE = 2**18


@dataclass(frozen=True, eq=False)
class StreamedFeatures(FeatureRows):
    """The features at some rows are ``mixing @ read(rows) - offsets``.

    A sum over the rows is taken before the mixing, which then costs nothing. The
    masses are estimates.
    """

    #: It is sent to workers, so it must pickle.
    read: Callable[[Index], Array]
    n_rows: int
    masses: Array
    signs: Array
    mixing: Array | None = None
    offsets: Array | None = None

    @property
    def n(self) -> int:
        return self.n_rows

    def rows(self, which: slice = slice(None), at: Index = slice(None)) -> Array:
        pieces = self._pieces(at)
        rows = np.empty((len(self.masses[which]), pieces[-1][0].stop))
        for part, own in pieces:
            raw = self.read(own)
            made = raw[which] if self.mixing is None else self.mixing[which] @ raw
            rows[:, part] = made
        if self.offsets is not None:
            rows -= self.offsets[which, None]
        return rows

    def blocks(self) -> list[slice]:
        # Work on a block holds about four arrays of its size.
        return spans(len(self), memory_budget() / (4 * 8 * self.n))

    def times(self, vectors: Array) -> Array:
        parts = spans(self.n, 16 * self._height)
        raw = sum_batches(_raw_times, parts, self, vectors, label="features")
        return self._mixed(raw, vectors.sum(axis=0))

    def cosines(self, segments: Sequence[slice], m: int) -> Array:
        each = map_batches(_cosines, segments, self, m, label="projections")
        return np.array(list(each))

    def centre(self) -> "StreamedFeatures":
        means = self.sums / self.n
        return replace(
            self, offsets=means + (0 if self.offsets is None else self.offsets)
        )

    def take(self, order: Array) -> "StreamedFeatures":
        """Where ``order`` is -1, the features are 0."""
        read = partial(_read_in_order, self, order)
        return StreamedFeatures(read, len(order), self.masses, self.signs)

    def leading(self, count: int) -> "StreamedFeatures":
        """The first few of these features."""
        assert self.mixing is not None
        offsets = None if self.offsets is None else self.offsets[:count]
        masses, signs, mixing = (
            self.masses[:count],
            self.signs[:count],
            self.mixing[:count],
        )
        return StreamedFeatures(self.read, self.n, masses, signs, mixing, offsets)

    @property
    def _height(self) -> int:
        width = len(self) if self.mixing is None else self.mixing.shape[1]
        return max(_PIECE // max(width, 1), 64)

    def _pieces(self, at: Index) -> list[tuple[slice, Index]]:
        """The rows in pieces: each one's place among them, and its rows."""
        if not isinstance(at, slice):
            return [(part, at[part]) for part in spans(len(at), self._height)]
        start, stop, _ = at.indices(self.n)
        return [
            (slice(own.start - start, own.stop - start), own)
            for own in spans(stop, self._height, start)
        ]

    def _raw_times(self, at: slice, vectors: Array) -> Array:
        return np.sum(
            [self.read(own) @ vectors[part] for part, own in self._pieces(at)], axis=0
        )

    def _mixed(self, raw: Array, totals: Array) -> Array:
        """From sums of what ``read`` gives to those of the features. ``totals`` are
        the same sums of a constant 1.
        """
        sums = raw if self.mixing is None else self.mixing @ raw
        return sums if self.offsets is None else sums - np.outer(self.offsets, totals)


def streamed_product(a: FeatureRows, b: FeatureRows) -> StreamedFeatures:
    """The features of the entrywise product of two Grams."""
    masses = np.outer(a.masses, b.masses) / a.n
    i, j = heaviest_pairs(masses)
    read = partial(_read_pairs, a, b, i, j)
    return StreamedFeatures(read, a.n, masses[i, j], a.signs[i] * b.signs[j])


def _read_pairs(a: FeatureRows, b: FeatureRows, i: Array, j: Array, at: Index) -> Array:
    products = a.rows(at=at)[i]
    products *= b.rows(at=at)[j]
    return products


def _read_in_order(features: FeatureRows, order: Array, at: Index) -> Array:
    return features.rows(at=order[at].clip(0)) * (order[at] >= 0)


def _raw_times(at: slice, features: StreamedFeatures, vectors: Array) -> Array:
    return features._raw_times(at, vectors[at])


def _cosines(segment: slice, features: StreamedFeatures, m: int) -> Array:
    raw = cosine_transform_by(features._raw_times, segment, m)
    return features._mixed(raw, (segment.stop - segment.start) * np.eye(m)[0])
