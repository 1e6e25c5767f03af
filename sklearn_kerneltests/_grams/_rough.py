"""All shifts of two Grams, with full precision only where it can change a rank.

A shift null asks which draws reach the value at shift 0. So they are found in single
precision, from the heavier pairs of features; then that value and the draws near it are
found again exactly.
"""

import numpy as np

from .._runtime import Array, spans, sum_batches
from ._base import Gram
from ._correlate import Correlator
from ._factored import Factored, is_streamed
from ._features import BLOCK, FeatureRows
from ._pairs import reordered_inner
from ._shifts import features_pay, shifted_inner, sparse_shifts

# With fewer rows, or a smaller product of the ranks, there is little to save. Low ranks
# are also those of labels, whose draws tie.
_FEW_ROWS, _FEW_PAIRS = 700, 120
# The pairs that are left out hold min(_SHARE, _WORST_SHARE / n) of a typical draw,
# since one shift can have n times its share in them.
_SHARE, _WORST_SHARE = 1e-5, 0.3
# What they add to a draw stays under this many times their share of the mean draw.
_SPREAD = 4
# The error of a draw in single precision, relative to its size.
_ROUNDING = 5e-7
# With more draws than this to find again, it is faster to find them all exactly.
_MOST_REDONE = 30
# The values transformed in one call, and the most that are kept for other partners.
_IN_CACHE, _KEPT = 2**17, 2**18


def ranked_shifts(a: Gram, b: Gram) -> Array:
    """``shifted_inner`` to about 0.1%. Entry 0 is exact, and so is every other
    entry's being above or below it.
    """
    if not (isinstance(a, Factored) and isinstance(b, Factored) and _suits(a, b)):
        return shifted_inner(a, b)
    values, left_out = _roughly(a, b)
    observed = _at_shift(a, b, 0)
    error, values[0] = abs(values[0] - observed), observed
    # That is about the mean of the draws, with any memory. It is never far below that
    # of permutations.
    traces = a.features.masses.sum() * b.features.masses.sum()
    typical = max(float(values[1:].mean()), traces / a.n)
    doubt = _SPREAD * left_out * typical + _ROUNDING * (abs(observed) + typical)
    doubt += 2 * error  # A shift that repeats the pairing of the rows errs as much.
    near = np.flatnonzero(np.abs(values[1:] - observed) <= doubt) + 1
    if len(near) > _MOST_REDONE:
        return shifted_inner(a, b)
    for shift in near.tolist():
        values[shift] = _at_shift(a, b, shift)
    return values


def _at_shift(a: Factored, b: Factored, shift: int) -> float:
    if a.extra is not None or b.extra is not None:
        return float(reordered_inner(a, b, np.roll(np.arange(a.n), -shift)[None])[0])
    cross, split = np.zeros((a.rank, b.rank)), a.n - shift
    for start, stop, offset in [(0, split, shift), (split, a.n, -split)]:
        for at in spans(stop, BLOCK / (a.rank + b.rank), start):
            moved = slice(at.start + offset, at.stop + offset)
            cross += a.features.rows(at=at) @ b.features.rows(at=moved).T
    return float(a.features.signs @ np.square(cross) @ b.features.signs)


def _suits(a: Factored, b: Factored) -> bool:
    if a.n < _FEW_ROWS or a.rank * b.rank < _FEW_PAIRS:
        return False
    if is_streamed(a) or is_streamed(b):
        return False
    return features_pay(a, b, a.rank * b.rank / 4)


def _roughly(a: Factored, b: Factored) -> tuple[Array, float]:
    """The shifts, and the share of them for which its mean stands in."""
    n, traces = a.n, a.features.masses.sum() * b.features.masses.sum()
    shares = np.outer(a.features.masses, b.features.masses) / traces
    signs = np.outer(a.features.signs, b.features.signs).astype("f4")
    ordered = np.sort(shares, axis=None)
    count = np.searchsorted(ordered.cumsum(), min(_SHARE, _WORST_SHARE / n))
    is_needed = shares >= ordered[count]
    i, j = np.nonzero(is_needed)

    correlator = Correlator(n, np.complex64)
    left = _spectra(a.features, i.max() + 1, correlator, is_moving=False)
    right = _spectra(b.features, j.max() + 1, correlator, is_moving=True)
    blocks = [(i[own], j[own]) for own in spans(len(i), _IN_CACHE / n)]
    batches = [blocks[own] for own in spans(len(blocks), 16)]
    shared = left, right, signs, correlator
    values = traces * sum_batches(_squares, batches, *shared, label="shifts")
    values += sparse_shifts(a, b)
    left_out = shares[~is_needed]
    values += traces / (n - 1) * (left_out @ signs[~is_needed])
    return values, float(left_out.sum())


def _spectra(
    features: FeatureRows, count: int, correlator: Correlator, *, is_moving: bool
) -> Array:
    """Of at least that many features, at a trace of 1. In a graph each Gram meets many
    others, so those of a short series are kept.
    """
    key, n = "moving_spectra" if is_moving else "fixed_spectra", features.n
    spectra: Array = vars(features).get(key, ())
    if len(spectra) < count:
        transform = correlator.moving if is_moving else correlator.fixed
        scale = features.masses.sum() ** -0.5
        spectra = np.empty((count, correlator.size), np.complex64)
        for part in spans(count, _IN_CACHE / n):
            spectra[part] = transform((features.rows(part) * scale).astype("f4"))
        if spectra.size <= _KEPT:
            vars(features)[key] = spectra
    return spectra


def _squares(
    blocks: list[tuple[Array, Array]],
    left: Array,
    right: Array,
    signs: Array,
    correlator: Correlator,
) -> Array:
    """The signed sum of the squared cross-correlations of these pairs of features."""
    total = np.zeros(correlator.n, "f4")
    for i, j in blocks:
        if len(i) == 1:  # A long series comes one pair at a time, and needs no copy.
            cross = correlator.back(left[i[0]] * right[j[0]])
            cross *= cross
            total += cross if signs[i[0], j[0]] > 0 else -cross
        else:
            products = left[i]
            products *= right[j]
            cross = correlator.back(products)
            total += signs[i, j] @ np.square(cross, out=cross)
    return total.astype(float)
