"""Finds rows that were arranged by design, about which shifts say nothing."""

import numpy as np
from scipy import fft

from .._runtime import Array, spans
from ._labels import is_class_like

# Most series show within this many rows that they are not sorted. It saves time only.
_HEAD = 32
# Each column checked for a period costs an FFT, so a wide variable gets this many.
_MAX_COLUMNS = 64
# A table of more columns than this is checked on its first rows only, up to this many
# values. That is at least 65,536 rows, and so finds any period up to half of that.
_FEW_COLUMNS, _MAX_VALUES = 3, 2**22
# The squared change over a period, as a share of that between unrelated rows. Higher
# catches noisier designs, but sends smooth series to the less powerful rotation null
# (benchmarks/constants.py rates).
_MISMATCH = 0.05


def arrangement(values: Array, is_label: Array, present: Array | None) -> str | None:
    """ "sorted", "periodic" or None, for columns that all vary.

    ``present`` says which rows in time the values are, if there are gaps.
    """
    if not values.size:
        return None
    if _is_monotone(values) or _in_runs(values, is_label):
        return "sorted"
    values = values[:, :_MAX_COLUMNS]
    if present is None and values.shape[1] > _FEW_COLUMNS:
        values = values[: _MAX_VALUES // values.shape[1]]
    blocks = spans(values.shape[1], 2**18 / len(values))
    repeats = any(_are_periodic(values[:, own], present).any() for own in blocks)
    return "periodic" if repeats else None


def maybe_arranged(values: Array) -> Array:
    """For many columns at once, False where ``arrangement`` is sure to be None."""
    head = values[:_HEAD]
    monotone = (head[1:] >= head[:-1]).all(axis=0) | (head[1:] <= head[:-1]).all(axis=0)
    in_runs = 2 * (values[1:] != values[:-1]).sum(axis=0) < len(values)
    return monotone | in_runs | _are_periodic(values)


def _is_monotone(values: Array) -> bool:
    for rows in (values[:_HEAD], values):
        rises, falls = rows[1:] > rows[:-1], rows[1:] < rows[:-1]
        if (rises.any(axis=0) & falls.any(axis=0)).any():
            return False
    return True


def run_starts(values: Array) -> Array:
    """Where each run of equal rows starts."""
    return np.flatnonzero(np.append(True, (values[1:] != values[:-1]).any(axis=1)))


def _in_runs(values: Array, is_label: Array) -> bool:
    """Whether each class is one run. Only classes count: a Metropolis chain also
    never returns to a value.
    """
    starts = run_starts(values)
    if 2 * len(starts) > len(values):
        return False
    firsts = values[starts]
    if len(np.unique(firsts[:_HEAD], axis=0)) < len(firsts[:_HEAD]):
        return False
    numeric = values[:, ~is_label]
    distinct = len(np.unique(firsts, axis=0)) == len(starts)
    return distinct and all(map(is_class_like, numeric.T))


def _are_periodic(values: Array, present: Array | None = None) -> Array:
    """Whether each column repeats itself, or nearly, a quarter to a half of its length
    later. Any shorter period has a multiple there, and no mixing series does so.
    """
    n = len(values)
    series = np.ascontiguousarray(values.T) / 2
    series -= series[:, :1].copy()
    series /= np.abs(series).max(axis=1, keepdims=True).clip(np.finfo(float).tiny)
    series -= series.mean(axis=1, keepdims=True)
    total = np.square(series).sum(axis=1, keepdims=True)
    changes, pairs = (
        _changes(series) if present is None else _changes_with_gaps(series, present)
    )
    # Short series come close by chance, so they must repeat more exactly.
    tolerance = _MISMATCH * min(1, n / 200) ** 3
    repeats = (changes < tolerance * 2 * total * pairs / n).any(axis=1)
    # Two or three spikes can line up by chance too, so about four are needed.
    events = total[:, 0] ** 2 > 3.9 * np.square(np.square(series)).sum(axis=1)
    return repeats & events


def _far_lags(n: int) -> tuple[Array, int]:
    """The lags to look at, and a length of FFT that is enough for them."""
    lags = np.arange(max(n // 4, 2), n // 2 + 1)
    return lags, fft.next_fast_len(n + n // 2 + 1, real=True)


def _changes(series: Array) -> tuple[Array, Array]:
    """The sum of the squared changes over each far lag, and the pairs of rows in it."""
    n, (lags, length) = series.shape[1], _far_lags(series.shape[1])
    energy = np.square(series).cumsum(axis=1)
    # From 200 rows on, a repeat need not be exact, and single precision is enough.
    spectrum = fft.rfft(series.astype("f4") if n >= 200 else series, length)
    products = fft.irfft(spectrum * spectrum.conj(), length)[:, lags]
    ends = energy[:, n - 1 - lags] + energy[:, -1:] - energy[:, lags - 1]
    return ends - 2 * products, n - lags


def _changes_with_gaps(series: Array, present: Array) -> tuple[Array, Array]:
    lags, length = _far_lags(len(present))
    filled = np.zeros((len(series), len(present)))
    filled[:, present] = series
    mask, plain, squares = (fft.rfft(a, length) for a in (present, filled, filled**2))
    changes = 2 * (squares * mask.conj()).real - 2 * np.abs(plain) ** 2
    pairs = fft.irfft(np.abs(mask) ** 2, length)[lags].round()
    enough = 4 * pairs >= series.shape[1]  # A few pairs may agree by chance.
    return fft.irfft(changes, length)[:, lags[enough]], pairs[enough]
