"""How long a variable remembers, read from a few features of its kernel."""

from functools import lru_cache

import numpy as np
from scipy import fft

from .._kernels import Kernel
from .._runtime import Array

# More landmarks and rows measure more of the kernel, in more time. The slow parts of a
# series lie in its leading features, so few are enough (benchmarks/constants.py rates).
_LANDMARKS, _MAX_ROWS = 12, 8192
# An autocorrelation counts beyond this many standard errors. Lower finds weaker memory,
# and finds some in independent rows (benchmarks/constants.py rates).
_CLEAR_Z = 3.5


def lagged_sums(series: Array, length: int) -> Array:
    """For each lag, the sum of the products of values that far apart, over all the
    series, one a row. They are padded with zeros to ``length``.
    """
    power = np.square(np.abs(fft.rfft(series, length))).sum(axis=0)
    return np.asarray(fft.irfft(power, length))


def memory_length(kernel: Kernel, segment: slice) -> float:
    """About how many rows hold one independent observation: 1 + 2 sum |rho|, over the
    clear autocorrelations. Their sizes count, since a cycle is a memory too.
    """
    rows = np.arange(segment.start, min(segment.stop, segment.start + _MAX_ROWS))
    n, length = len(rows), fft.next_fast_len(len(rows) * 4 // 3 + 1, real=True)
    products = lagged_sums(_features(kernel, rows), length)[: n // 3 + 1]
    if len(products) < 2 or products[0] <= 0:
        return 1.0
    rho = products[1:] / products[0]
    # Bartlett's standard error of each, if none beyond the earlier ones were real.
    errors = np.sqrt((1 + 2 * (np.cumsum(rho**2) - rho**2)) / n)
    clear = np.flatnonzero(np.abs(rho) > _CLEAR_Z * errors)
    if not len(clear):
        return 1.0
    # Memory fades slowly, so it is followed to twice the last lag at which it is clear.
    sizes = np.abs(rho[: 2 * (clear[-1] + 1)])
    return float(1 + 2 * sizes[sizes > 2 / np.sqrt(n)].sum())


def neighbour_correlation(kernel: Kernel, segment: slice) -> float:
    """The autocorrelation at lag 1, which even a short series can show."""
    rows = np.arange(segment.start, min(segment.stop, segment.start + _MAX_ROWS))
    features = _features(kernel, rows)
    total = np.vdot(features, features)
    return float(np.vdot(features[:, 1:], features[:, :-1]) / total) if total else 0.0


def cosine_power(kernel: Kernel, segment: slice) -> Array:
    """The share of the variation in each cosine in time; entry k has k half waves."""
    rows = np.arange(segment.start, segment.stop)
    if len(rows) > _MAX_ROWS:  # At random, so that no cycle can pass for a slow wave.
        rows = np.sort(np.random.default_rng(0).choice(rows, _MAX_ROWS, replace=False))
    cosines = fft.dct(_features(kernel, rows), norm="ortho", overwrite_x=True)
    power = np.einsum("ij,ij->j", cosines, cosines)
    return power / (power.sum() or 1)


def _features(kernel: Kernel, rows: Array) -> Array:
    """Nystroem's features, centred, one a row."""
    places = _places(len(rows))
    is_run = rows[-1] - rows[0] < len(rows)  # A slice is read faster.
    tile = kernel.tile(rows[places], slice(rows[0], rows[-1] + 1) if is_run else rows)
    values, axes = np.linalg.eigh(tile[:, places])
    kept = values > 1e-2 * abs(values[-1])
    features = (axes[:, kept] / np.sqrt(values[kept])).T @ tile
    size = np.vdot(features, features)
    features -= features.sum(axis=1, keepdims=True) / len(rows)
    # Rounding errors of a constant are no signal.
    return features * (np.vdot(features, features) > 1e-20 * size)


@lru_cache(maxsize=8)
def _places(n: int) -> Array:
    """The landmarks follow the golden ratio, which spreads them with no period."""
    return np.unique((np.arange(1, _LANDMARKS + 1) * 0.618034 % 1 * n).astype(int))
