"""Rows that are sorted, periodic or in steps, on which shifts would mislead."""

import numpy as np
from scipy import fft

from .._utils.arrays import Array, chunks
from .labels import is_class_like

#: The columns of a variable that are searched for a period or for steps.
ORDER_COLUMNS = 64
#: With more columns than the first, only so many values are searched for a period.
PERIOD_FEW_COLUMNS, PERIOD_VALUES = 3, 2**22
#: A column is periodic if its mean squared change over a period is under this fraction
#: of that between unrelated rows. Higher sends smooth series to the weaker rotation.
PERIOD_MISMATCH = 0.05
#: Shorter series, and fewer spikes, repeat by chance; so the first must match closer.
PERIOD_ROWS, PERIOD_SPIKES = 200, 3.9
#: A step under noise is this many median absolute changes: about 5 standard deviations.
STEP_JUMP = 7.5
#: Between steps, the changes must correlate below this: -1/2 is noise, and 0 a walk.
STEP_NOISE_CORRELATION = -0.35
#: More runs of one row mean isolated events. Shared steps must have this z-score.
STEP_SINGLE_ROWS, STEP_Z = 0.4, 4.0
#: A monotone column was sorted if its spacings are this ragged. Those of a sorted
#: sample have 1/2. Lower takes growing totals for sorted rows.
RAGGED_SPACINGS = 0.4

# Most series show within this many rows that they are not sorted. It saves time only.
_HEAD = 32


def arrangement(values: Array, is_label: Array, present: Array | None) -> str | None:
    """Whether columns of shape (n, d), which all vary, are "sorted", "periodic" or
    None.

    ``present`` says which rows in time the values are, if there are gaps.
    """
    if not values.size:
        return None
    if _is_monotone(values) or _in_runs(values, is_label):
        return "sorted"
    values = values[:, :ORDER_COLUMNS]
    if present is None and values.shape[1] > PERIOD_FEW_COLUMNS:
        values = values[: PERIOD_VALUES // values.shape[1]]
    blocks = chunks(values.shape[1], 2**18 / len(values))
    repeats = any(_are_periodic(values[:, block], present).any() for block in blocks)
    return "periodic" if repeats else None


def maybe_arranged(values: Array) -> Array:
    """For many columns at once, False where ``arrangement`` is sure to be None."""
    head = values[:_HEAD]
    monotone = (head[1:] >= head[:-1]).all(axis=0) | (head[1:] <= head[:-1]).all(axis=0)
    in_runs = 2 * (values[1:] != values[:-1]).sum(axis=0) < len(values)
    return monotone | in_runs | _are_periodic(values)


def _is_monotone(values: Array) -> bool:
    """Whether all the columns are; or any that has more than a few events."""
    is_monotone = np.ones(values.shape[1], dtype=bool)
    for rows in (values[:_HEAD], values):
        rows = rows[:, is_monotone]
        rises, falls = rows[1:] > rows[:-1], rows[1:] < rows[:-1]
        is_monotone[is_monotone] = ~(rises.any(axis=0) & falls.any(axis=0))
    # Among many columns of few rows, one would be so by chance.
    moves = values[len(values) // 4] != values[-1 - len(values) // 4]
    return bool(
        is_monotone.all() or (len(values) >= _HEAD and (is_monotone & moves).any())
    )


def is_sorted_sample(column: Array) -> bool:
    """Whether a monotone column is as ragged as independent rows that were sorted, and
    not as smooth as a total that grows. Neighbouring spacings d of a sorted sample are
    independent exponentials, so |d' - d| / (d' + d) is uniform, and ties raise it.

    A grid, such as a geometric one, counts too. Its spacings turn at most twice, where
    those of a total turn at two rows in three.
    """
    spacings = np.abs(np.diff(column / 4))
    sums = spacings[1:] + spacings[:-1]
    ratios = np.diff(spacings)[sums > 0] / sums[sums > 0]
    is_grid = len(ratios) >= _HEAD and np.count_nonzero(np.diff(ratios > 0)) <= 2
    return bool(is_grid or np.abs(ratios).sum() > RAGGED_SPACINGS * len(ratios))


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
    """Whether each column of an (n, d) array nearly repeats itself at some lag h:

        mean_t (x[t + h] - x[t])^2 < PERIOD_MISMATCH * 2 var(x),   n / 4 <= h <= n / 2

    Any shorter period has a multiple among those lags, and no series with short-range
    dependence comes so close.
    """
    n = len(values)
    series = np.ascontiguousarray(values.T) / 2
    series -= series[:, :1].copy()
    series /= np.abs(series).max(axis=1, keepdims=True).clip(np.finfo(float).tiny)
    series -= series.mean(axis=1, keepdims=True)
    total = np.einsum("ij,ij->i", series, series)[:, None]
    changes, pairs = (
        _changes(series) if present is None else _changes_with_gaps(series, present)
    )
    # Short series come close by chance, so they must repeat more exactly.
    tolerance = PERIOD_MISMATCH * min(1, n / PERIOD_ROWS) ** 3
    repeats = (changes < tolerance * 2 * total * pairs / n).any(axis=1)
    # For k equal spikes, (sum x^2)^2 / sum x^4 is k.
    fourth = np.square(np.square(series[repeats])).sum(axis=1)
    repeats[repeats] = total[repeats, 0] ** 2 > PERIOD_SPIKES * fourth
    return np.asarray(repeats)


def _far_lags(n: int) -> tuple[Array, int]:
    """The lags to look at, and a length of FFT that is enough for them."""
    lags = np.arange(max(n // 4, 2), n // 2 + 1)
    return lags, fft.next_fast_len(n + n // 2 + 1, real=True)


def _changes(series: Array) -> tuple[Array, Array]:
    """sum_t (x[t + h] - x[t])^2, of shape (d, n_lags), for series of shape (d, n); and
    the number of terms at each lag.
    """
    n, (lags, length) = series.shape[1], _far_lags(series.shape[1])
    first, last = lags[[0, -1]] if len(lags) else (1, 0)
    # The squares that a lag leaves out, at the start and at the end.
    heads, tails = (
        np.square(part[:, :last]).cumsum(axis=1)[:, first - 1 :]
        for part in (series, series[:, ::-1])
    )
    # In a long series a repeat need not be exact, and single precision is enough.
    is_long = n >= PERIOD_ROWS
    spectrum = fft.rfft(series.astype("f4") if is_long else series, length)
    products = fft.irfft(spectrum * spectrum.conj(), length)[:, first : last + 1]
    total = np.einsum("ij,ij->i", series, series)[:, None]
    return 2 * (total - products) - heads - tails, n - lags


def _changes_with_gaps(series: Array, present: Array) -> tuple[Array, Array]:
    """The same over the pairs of rows that are both present."""
    lags, length = _far_lags(len(present))
    filled = np.zeros((len(series), len(present)))
    filled[:, present] = series
    mask, plain, squares = (fft.rfft(a, length) for a in (present, filled, filled**2))
    changes = 2 * (squares * mask.conj()).real - 2 * np.abs(plain) ** 2
    pairs = fft.irfft(np.abs(mask) ** 2, length)[lags].round()
    enough = 4 * pairs >= series.shape[1]  # A few pairs may agree by chance.
    return fft.irfft(changes, length)[:, lags[enough]], pairs[enough]


def step_rows(values: Array, is_label: Array) -> list[Array]:
    """For each column that keeps a level for runs of rows, as monthly values do when
    they are filled to days, the rows on which a new level starts.
    """
    blocks = chunks(min(values.shape[1], ORDER_COLUMNS), 2**22 / len(values))
    return [
        rows
        for block in blocks
        for rows in _step_rows(values[:, block], is_label[block])
    ]


def _step_rows(values: Array, is_label: Array) -> list[Array]:
    series = values.T / 2  # Halved, so that no difference overflows.
    changes = series[:, 1:] - series[:, :-1]
    is_exact = 2 * np.count_nonzero(changes, axis=1) < len(values)
    # Steps under a little noise are a few changes that dwarf all the others.
    sizes = np.abs(changes)
    mean_size = (sizes / sizes.shape[1]).sum(axis=1)
    has_jumps = sizes.max(axis=1) / STEP_JUMP > mean_size
    found = []
    for j in np.flatnonzero(is_exact | (has_jumps & ~is_label)):
        rows = np.flatnonzero(changes[j]) if is_exact[j] else _jumps(changes[j])
        # Isolated events also leave long runs, but every second run is a single row.
        single_rows = np.sum(np.diff(rows) == 1)
        if len(rows) and single_rows <= STEP_SINGLE_ROWS * (len(rows) + 1):
            found.append(rows + 1)
    return found


def _jumps(changes: Array) -> Array:
    """The large changes, if between them there is only noise about a level."""
    sizes = np.abs(changes)
    is_jump = sizes / STEP_JUMP > np.median(sizes)
    rest = np.where(is_jump, 0, changes) / sizes[~is_jump].max()
    is_noise = rest[1:] @ rest[:-1] < STEP_NOISE_CORRELATION * (rest @ rest)
    return np.flatnonzero(is_jump & is_noise)


def step_together(a: list[Array], b: list[Array], n_rows: int) -> bool:
    """Whether some columns of two variables change level on the same rows. Each list is
    what ``step_rows`` gives.
    """
    return any(_coincide(first, second, n_rows) for first in a for second in b)


def _coincide(a: Array, b: Array, n_rows: int) -> bool:
    """Whether the rows in both a and b exceed their Poisson expectation, |a| |b| / n,
    by STEP_Z standard deviations plus 2, and are a third of the fewer.
    """
    shared = len(np.intersect1d(a, b, assume_unique=True))
    by_chance = len(a) * len(b) / n_rows
    # Two binary series on one grid share half of their changes.
    is_common = 3 * shared >= min(len(a), len(b))
    return is_common and shared > by_chance + STEP_Z * np.sqrt(by_chance) + 2
