"""Cheap measures of how one variable depends on time, read from its kernel."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from .._grams import cosine_basis
from .._kernels import Kernel
from .._runtime import Array, spans

# The rows on which drift is measured. More is steadier, and quadratic in time
# (benchmarks/constants.py rates).
_DRIFT_ROWS = 64
# Autocorrelations up to a monthly season are measured on a few pieces of the rows. More
# rows find weaker memory, and take more time (benchmarks/constants.py rates).
_PIECE, _MAX_PIECES, _MAX_LAG = 128, 8, 12
# An autocorrelation counts if its z-score and its size pass these. Lag 1 is the
# likeliest, so it needs the least evidence. Lower catches weaker memory, and warns more
# often on independent rows (benchmarks/constants.py rates).
_FIRST_Z, _SERIAL_Z, _SERIAL_SIZE = 3.7, 4.5, 0.1


def _centred_tile(kernel: Kernel, rows: Array | slice) -> Array:
    tile = kernel.tile(rows, rows)
    means = tile.mean(axis=0)
    means -= means.mean() / 2
    centred = tile - means - means[:, None]
    # Rounding errors of a constant are no signal.
    return centred * (np.trace(centred) > 1e-12 * abs(np.trace(tile)))


def drift_share(kernel: Kernel, segment: slice) -> float:
    """The share of the centred Gram's trace that lies in the first three cosines,
    measured on a few rows spread over the segment.
    """
    length = segment.stop - segment.start
    count = min(length, _DRIFT_ROWS)
    steps, basis = _drift_design(count)
    rows = segment.start + (steps * length / count).astype(int)
    # The cosines sum to 0, so only the trace needs centring.
    tile = kernel.tile(rows, rows)
    plain = tile.trace()
    trace = plain - tile.sum() / count
    if trace <= 1e-12 * abs(plain):  # Rounding errors of a constant are no signal.
        return 0.0
    return float(np.vdot(basis, tile @ basis) / (count * trace))


@lru_cache(maxsize=8)
def _drift_design(count: int) -> tuple[Array, Array]:
    """Where to take that many rows, and the three slowest cosines on them."""
    # The golden-ratio jitter keeps a season from aliasing into a slow wave.
    steps = np.arange(count) + (np.arange(count) * 0.618034 % 1)
    return steps, cosine_basis(count, 4)[:, 1:]


def clear_autocorrelations(kernel: Kernel, segments: Sequence[slice]) -> Array:
    """Those within segments at lags 1 to 12, with 0 for any that may be chance."""
    rho, z = serial_dependence(kernel, segments)
    needed = np.where(np.arange(len(z)), _SERIAL_Z, _FIRST_Z)
    return np.asarray(rho * ((np.abs(z) > needed) & (np.abs(rho) > _SERIAL_SIZE)))


def serial_dependence(kernel: Kernel, segments: Sequence[slice]) -> tuple[Array, Array]:
    """The kernel autocorrelation within segments at lags 1 to 12, and its z-score
    if the rows are exchangeable.
    """
    pieces = [p for s in segments for p in spans(s.stop, _PIECE, s.start)]
    pieces = [p for p in pieces if p.stop - p.start > 3]
    step = max(1, sum(p.stop - p.start for p in pieces) // (_PIECE * _MAX_PIECES))
    excess, variance, scale = np.zeros((3, _MAX_LAG))
    for piece in pieces[::step]:
        tile = _centred_tile(kernel, piece)
        m, trace = len(tile), np.trace(tile)
        mean = -trace / (m * (m - 1))
        square = np.vdot(tile, tile) - tile.diagonal() @ tile.diagonal()
        lags = np.arange(1, min(_MAX_LAG, m // 3) + 1)
        sums = np.array([tile.trace(lag) for lag in lags])
        excess[lags - 1] += sums - (m - lags) * mean
        variance[lags - 1] += (m - lags) * max(square / (m * (m - 1)) - mean**2, 0)
        scale[lags - 1] += (m - lags) * trace / m
    valid = (variance > 0) & (scale > 0)
    variance[~valid] = scale[~valid] = np.inf
    return excess / scale, excess / np.sqrt(variance)
