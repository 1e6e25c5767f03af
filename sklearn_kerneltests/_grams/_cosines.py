"""Cosines in time, the basis in which the rotation null and the drift check work."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from .._runtime import Array


def segment_slices(lengths: Sequence[int]) -> list[slice]:
    ends = np.cumsum(lengths)
    return [slice(int(end - size), int(end)) for size, end in zip(lengths, ends)]


def cosine_basis(n: int, m: int, rows: Array | None = None) -> Array:
    """n by m, orthogonal columns of mean square 1, of which the first is constant."""
    times = np.arange(n) if rows is None else rows
    basis = np.outer(np.pi / n * (times + 0.5), np.arange(m))
    np.cos(basis, out=basis)
    basis[:, 1:] *= np.sqrt(2)
    return basis


def cosine_transform(series: Array, m: int) -> Array:
    """``series @ cosine_basis(n, m)``, without the basis."""
    return fft.dct(series, norm="ortho")[:, :m] * np.sqrt(series.shape[1])
