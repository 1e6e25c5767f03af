"""How one variable depends on time, measured on the features phi of its kernel.

The kernel autocorrelation is rho(h) = E <phi_t, phi_{t + h}> / E |phi_t|^2, for centred
features. It sees dependence in the spread as well as in the level.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import fft

from .._features.kernels import Kernel
from .._utils.arrays import Array, chunks, double_centred, inverse_root, random_rows
from .._utils.fourier import lagged_sums

#: The kernel features, and the most rows, on which autocorrelations are measured.
AUTOCORRELATION_LANDMARKS, AUTOCORRELATION_ROWS = 12, 8192
#: An autocorrelation counts beyond so many standard errors. Lower finds weaker ones,
#: and finds some in independent rows.
AUTOCORRELATION_Z = 3.5
#: The check of exchangeability reads so many pieces of so many rows, up to this lag.
SERIAL_PIECES, SERIAL_PIECE_ROWS, SERIAL_MAX_LAG = 8, 128, 12
#: It needs this z-score at lag 1, that at other lags, and an autocorrelation this size.
SERIAL_FIRST_Z, SERIAL_Z, SERIAL_SIZE = 3.7, 4.5, 0.1


def autocorrelation_time(kernel: Kernel, segment: slice) -> float:
    """1 + 2 sum_h |rho(h)|, over the rho beyond two standard errors: about how many
    rows hold one independent observation. A cycle is dependence too, so signs go.
    """
    rows = _first_rows(segment)
    n, length = len(rows), fft.next_fast_len(len(rows) * 4 // 3 + 1, real=True)
    products = lagged_sums(landmark_features(kernel, rows), length)[: n // 3 + 1]
    if len(products) < 2 or products[0] <= 0:
        return 1.0
    rho = products[1:] / products[0]
    # Bartlett's standard error of each, if none beyond the earlier ones were real.
    errors = np.sqrt((1 + 2 * (np.cumsum(rho**2) - rho**2)) / n)
    clear = np.flatnonzero(np.abs(rho) > AUTOCORRELATION_Z * errors)
    if not len(clear):
        return 1.0
    # The tail decays slowly, so the sum goes on to twice the last significant lag.
    sizes = np.abs(rho[: 2 * (clear[-1] + 1)])
    return float(1 + 2 * sizes[sizes > 2 / np.sqrt(n)].sum())


def lag_one_autocorrelation(kernel: Kernel, segment: slice) -> float:
    """rho(1), which even a short series can show."""
    rows = _first_rows(segment)
    features = landmark_features(kernel, rows)
    total = np.vdot(features, features)
    return float(np.vdot(features[:, 1:], features[:, :-1]) / total) if total else 0.0


def cosine_power(kernel: Kernel, segment: slice) -> Array:
    """The fraction of the features' variance in each cosine in time, on at most
    AUTOCORRELATION_ROWS rows, which keep their order.
    """
    rows = np.arange(segment.start, segment.stop)
    if len(rows) > AUTOCORRELATION_ROWS:
        rows = rows[random_rows(len(rows), AUTOCORRELATION_ROWS)]
    cosines = fft.dct(landmark_features(kernel, rows), norm="ortho", overwrite_x=True)
    power = np.einsum("ij,ij->j", cosines, cosines)
    return power / (power.sum() or 1)


def _first_rows(segment: slice) -> Array:
    stop = min(segment.stop, segment.start + AUTOCORRELATION_ROWS)
    return np.arange(segment.start, stop)


def landmark_features(kernel: Kernel, rows: Array) -> Array:
    """Centred Nystroem features of these rows; shape (n_features, n)."""
    places = _landmark_rows(len(rows))
    is_run = rows[-1] - rows[0] < len(rows)  # A slice is read faster.
    tile = kernel.tile(rows[places], slice(rows[0], rows[-1] + 1) if is_run else rows)
    features = inverse_root(tile[:, places], 1e-2) @ tile
    size = np.vdot(features, features)
    features -= features.sum(axis=1, keepdims=True) / len(rows)
    # Rounding errors of a constant are no signal.
    return features * (np.vdot(features, features) > 1e-20 * size)


@lru_cache(maxsize=8)
def _landmark_rows(n: int) -> Array:
    """The landmarks follow the golden ratio, which spreads them with no period."""
    places = np.arange(1, AUTOCORRELATION_LANDMARKS + 1) * 0.618034 % 1
    return np.unique((places * n).astype(int))


def _centred_tile(kernel: Kernel, rows: Array | slice) -> Array:
    tile = kernel.tile(rows, rows)
    centred = double_centred(tile)
    # Rounding errors of a constant are no signal.
    return centred * (np.trace(centred) > 1e-12 * abs(np.trace(tile)))


def significant_autocorrelations(kernel: Kernel, segments: Sequence[slice]) -> Array:
    """rho(h) within the segments, from lag 1 on, with 0 for any that may be chance."""
    rho, z = _autocorrelations_and_scores(kernel, segments)
    needed = np.where(np.arange(len(z)), SERIAL_Z, SERIAL_FIRST_Z)
    return np.asarray(rho * ((np.abs(z) > needed) & (np.abs(rho) > SERIAL_SIZE)))


def _autocorrelations_and_scores(
    kernel: Kernel, segments: Sequence[slice]
) -> tuple[Array, Array]:
    """rho(h) from lag 1 on, and its z-score if the rows are exchangeable.

    In each piece of m rows, the h-th diagonal of the centred kernel matrix is compared
    with the mean and the variance of all its entries off the main diagonal.
    """
    length = SERIAL_PIECE_ROWS
    pieces = [p for s in segments for p in chunks(s.stop, length, s.start)]
    pieces = [p for p in pieces if p.stop - p.start > 3]
    n_rows = sum(p.stop - p.start for p in pieces)
    step = max(1, n_rows // (length * SERIAL_PIECES))
    excess, variance, scale = np.zeros((3, SERIAL_MAX_LAG))
    for piece in pieces[::step]:
        tile = _centred_tile(kernel, piece)
        m, trace = len(tile), np.trace(tile)
        mean = -trace / (m * (m - 1))
        square = np.vdot(tile, tile) - tile.diagonal() @ tile.diagonal()
        lags = np.arange(1, min(SERIAL_MAX_LAG, m // 3) + 1)
        sums = np.array([tile.trace(lag) for lag in lags])
        excess[lags - 1] += sums - (m - lags) * mean
        variance[lags - 1] += (m - lags) * max(square / (m * (m - 1)) - mean**2, 0)
        scale[lags - 1] += (m - lags) * trace / m
    valid = (variance > 0) & (scale > 0)
    variance[~valid] = scale[~valid] = np.inf
    return excess / scale, excess / np.sqrt(variance)
