"""The cosine basis in time (DCT-II), in which spectra and the rotation null work."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft

from .._utils.arrays import Array, chunks

# From this many rows on, interpolating a few cosines costs less than transforming to
# all of them.
_LONG = 2**14
# Interpolates half a period of a cosine to within rounding. Fewer lose digits, which
# the tests of long series would show.
_NODES = 16


def cosine_basis(n: int, m: int, rows: Array | None = None) -> Array:
    """B[t, k] = sqrt(2) cos(pi k (t + 1/2) / n) for k >= 1, and B[t, 0] = 1.

    The shape is (n, m), or (len(rows), m). The columns are orthogonal with mean square
    1. Cosine k has k half waves, so its frequency is k / (2 n) cycles a row.
    """
    times = np.arange(n) if rows is None else rows
    basis = np.outer(np.pi / n * (times + 0.5), np.arange(m))
    np.cos(basis, out=basis)
    basis[:, 1:] *= np.sqrt(2)
    return basis


def cosine_transform(series: Array, m: int) -> Array:
    """``series @ cosine_basis(n, m)``, from shape (count, n) to (count, m)."""
    count, n = series.shape
    if n < _LONG:
        return fft.dct(series, norm="ortho")[:, :m] * np.sqrt(n)
    to_nodes, basis = _interpolation(n, m)
    whole = n - n % m
    at_nodes = series[:, :whole].reshape(count, m, -1) @ to_nodes
    return np.hstack([at_nodes.reshape(count, -1), series[:, whole:]]) @ basis


def cosine_transform_by(
    times: Callable[[slice, Array], Array], segment: slice, m: int
) -> Array:
    """The same for series that are not held, where ``times(rows, vectors)`` is
    ``series[:, rows] @ vectors``.
    """
    n = segment.stop - segment.start
    if n < _NODES * m:
        return times(segment, cosine_basis(n, m))
    to_nodes, basis = _interpolation(n, m)
    end = segment.stop - n % m
    parts = [times(piece, to_nodes) for piece in chunks(end, n // m, segment.start)]
    if n % m:
        parts.append(times(slice(end, segment.stop), np.eye(n % m)))
    return np.hstack(parts) @ basis


@lru_cache(maxsize=4)
def _interpolation(n: int, m: int) -> tuple[Array, Array]:
    """Chebyshev interpolation of the first m cosines.

    Over an m-th of the series each of them is a polynomial, to rounding, so the rows of
    that piece can be summed onto a few nodes. Returns the weights that do so, of shape
    (n // m, n_nodes), and the basis at all the nodes and at the rows left over.
    """
    length, nodes = n // m, chebyshev.chebpts1(_NODES)
    polynomials = chebyshev.chebvander(np.linspace(-1, 1, length), _NODES - 1)
    to_nodes = polynomials @ np.linalg.inv(chebyshev.chebvander(nodes, _NODES - 1))
    times = np.add.outer(length * np.arange(m), (nodes + 1) * (length - 1) / 2)
    return to_nodes, cosine_basis(n, m, np.append(times, np.arange(m * length, n)))
