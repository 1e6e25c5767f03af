"""Effect sizes, their confidence intervals, and the shape of a dependence.

**The size** is the test's statistic, less what rows paired with themselves add to it.
The statistic covers all the rows. Only the scale that it is put on may be estimated
from some of them, so that no quadratic pass is added to a fit.

**The interval** allows for rows that depend on each other. Squared MMD and HSIC are
both |mu|^2, for the mean mu of a series in a Hilbert space. The sample mean is
m = mu + e. Its error e is seen in *replicates*, which vary as e does whatever mu is:
the series' low cosine coefficients, or its centred sums over independent units.
``MeanError.of`` reads the error from the inner products of m and the replicates, and
``norm_interval`` turns it into an interval. ``mmd_interval`` and ``hsic_interval`` only
supply those products.

**The shape** puts a dependence between two columns into words, from their ranks.
"""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from .._features.gram import Gram
from .._features.products import (
    Side,
    block_sums,
    inner,
    is_quick,
    paired_sums,
    squared_norm,
)
from .._time.spectrum import (
    CosineProducts,
    SpectrumOptions,
    fit_spectrum,
    n_flat_cosines,
)
from .._utils.arrays import Array, double_centred, random_rows, renumbered
from .._utils.fourier import cosine_basis
from .hsic import HSIC
from .mmd import MMD, SAMPLED_ROWS, PairedMMD, contrasts_of, sample_contrasts
from .products import is_sparse

Interval = tuple[float, float]
#: The most squared MMD under a kernel whose values lie between 0 and 1.
LARGEST_MMD = 2.0
# An interval sums the rows in so many blocks. HSIC's variance is at least what so many
# of the lowest cosines show, since a slow change in the link is often too faint for a
# fitted spectrum. Without that, coverage on AR(0.8) is about 2 points lower.
_BLOCKS, _SLOW_COSINES = 32, 5
# HSIC's variance is raised by this factor since the kernels are fitted to the same
# rows. A median bandwidth adds 10% on normal columns, and 35% on Cauchy ones.
_BANDWIDTH_MARGIN = 1.2
# A rise or a fall is clear from the first z-score on, and possible from the second.
_CLEAR_Z, _POSSIBLE_Z = 3.4, 2.4
# The most parts of x that are compared, and the rows that each should have.
_PARTS, _ROWS_A_PART = 8, 30
# The cells along each side of a grid.
_CELLS = 20
# What y does with x, by the clear turns of its level; and if that is flat, of its
# spread.
_WORDS: dict[tuple, tuple[str, str]] = {
    (1,): ("rises with", "spreads out with"),
    (-1,): ("falls with", "spreads less with"),
    (-1, 1): ("is U-shaped in", "spreads out at both ends of"),
    (1, -1): ("is inverse U-shaped in", "spreads out in the middle of"),
}


def hsic_estimate(a: Gram, b: Gram, *, unbiased: bool, normalize: bool) -> float:
    """Return HSIC of two centred Grams: (K * L).sum() / n^2, or the U-statistic.
    Normalised, it is divided by the root of each variable's HSIC with itself.
    """

    def estimate(x: Gram, y: Gram) -> float:
        if unbiased:
            return _unbiased_hsic(inner(x, y), x.diagonal(), y.diagonal())
        return inner(x, y) / x.n**2

    if not normalize:
        return estimate(a, b)
    scale = np.sqrt(np.maximum([estimate(a, a), estimate(b, b)], 0)).prod()
    return float(np.clip(estimate(a, b) / scale, -1, 1)) if scale else 0.0


def _unbiased_hsic(total: float, left: Array, right: Array) -> float:
    """Return the U-statistic of Song and others (2012), from ``total`` = (K * L).sum()
    for centred Grams, and their diagonals k and l:

        (total + sum(k) sum(l) / ((n - 1) (n - 2)) - n k @ l / (n - 2)) / (n (n - 3))
    """
    # The U-statistic is blind to centring, and a centred row without its diagonal
    # entry sums to minus that entry.
    n = len(right)
    traces = left.sum() * right.sum() / ((n - 1) * (n - 2))
    return float(total + (traces - n / (n - 2) * left @ right)) / (n * (n - 3))


def mmd_estimate(gram: Gram, n_first: int, *, unbiased: bool) -> float:
    """Return |mu_a - mu_b|^2, from the Gram of two samples, one after the other. The
    unbiased estimate leaves out the diagonal.
    """
    sizes = n_first, gram.n - n_first
    plain = float(gram.quadratic(contrasts_of(sizes))[0]) * mmd_scale(sizes) / gram.n
    return plain - float((_variances(gram, sizes) / sizes).sum()) if unbiased else plain


class EffectSize(NamedTuple):
    """An estimate that is unbiased if the rows are independent."""

    size: float
    #: What the plain estimate would show by chance on independent rows.
    bias: float


class GramScale(NamedTuple):
    """What an effect size needs of one variable's centred Gram."""

    diagonal: Array
    #: The root of the variable's unbiased HSIC with itself.
    norm: float

    @staticmethod
    def of(gram: Gram) -> "GramScale":
        """Return the scale of a centred Gram. Where a pass over the Gram is slow, the
        norm comes from a third of its rows, within bounds. Its relative error is about
        one over the root of their number.
        """
        if is_quick(gram):
            return GramScale.from_square(squared_norm(gram), gram.diagonal())
        count = int(np.clip(gram.n // 3, SAMPLED_ROWS, 5 * SAMPLED_ROWS))
        rows = random_rows(gram.n, count)
        sampled = GramScale.from_matrix(gram.tile(rows, rows))
        return GramScale(gram.diagonal(), sampled.norm)

    @staticmethod
    def from_matrix(K: Array) -> "GramScale":
        """Return the scale of a kernel's matrix, which need not be centred."""
        K = double_centred(K)
        return GramScale.from_square(float(np.vdot(K, K)), K.diagonal())

    @staticmethod
    def from_square(square: float, diagonal: Array) -> "GramScale":
        """Return the scale of a centred Gram, from the sum of its squared entries and
        its diagonal.
        """
        n = len(diagonal)
        with_itself = _unbiased_hsic(square, diagonal, diagonal) if n > 3 else 0
        is_rounding = with_itself <= 1e-9 * square / n**2  # No two rows are alike.
        return GramScale(diagonal, 0.0 if is_rounding else float(with_itself) ** 0.5)


def hsic_effect(statistic: float, x: GramScale, y: GramScale) -> EffectSize | None:
    """Return unbiased normalised HSIC, from the ``statistic``, which is n times the
    biased HSIC; or None for under four rows. The diagonals of x and y must be those of
    the rows that were paired.
    """
    n, scale = len(y.diagonal), x.norm * y.norm
    if n <= 3:  # The U-statistic is a mean over sets of four rows.
        return None
    if not scale:
        return EffectSize(0.0, 0.0)
    size = _unbiased_hsic(n * statistic, x.diagonal, y.diagonal) / scale
    bias = float(x.diagonal.sum() * y.diagonal.sum()) / (n**2 * (n - 1) * scale)
    return EffectSize(min(max(size, -1.0), 1.0), bias)


def mmd_effect(statistic: float, gram: Gram, sizes: Sequence[int]) -> EffectSize | None:
    """Return 2 n (statistic - sum_g (1 - n_g / n) var_g) / (n^2 - sum_g n_g^2), where
    var_g is the variance of sample g's features; or None if a sample has under two
    rows.

    That is unbiased squared MMD; for more samples, its mean over their pairs, weighted
    by size.
    """
    counts, n = np.asarray(sizes, dtype=float), gram.n
    if counts.min() < 2:
        return None
    by_chance = float((1 - counts / n) @ _variances(gram, sizes, is_quick(gram)))
    scale = mmd_scale(sizes)
    return EffectSize((statistic - by_chance) * scale, by_chance * scale)


def mmd_scale(sizes: Sequence[int]) -> float:
    """Return the factor from MMD's statistic to squared MMD: 1 / n_a + 1 / n_b for
    two.
    """
    n = sum(sizes)
    return 2 * n / (n**2 - sum(size**2 for size in sizes))


def paired_effect(statistic: float, gram: Gram) -> EffectSize | None:
    """Return squared MMD of m pairs, without the terms of a pair with itself; or None
    for under two pairs.
    """
    m, squares = gram.n // 2, gram.n * PairedMMD(gram).permutation_mean
    if m < 2:
        return None
    return EffectSize((gram.n * statistic - squares) / (m * (m - 1)), squares / m**2)


def _variances(gram: Gram, sizes: Sequence[int], is_exact: bool = True) -> Array:
    """Return the unbiased variance of the features within each sample: the mean entry
    on the diagonal, less that off it. Unless it ``is_exact``, the latter is from a few
    rows.
    """
    counts = np.asarray(sizes)
    starts = counts.cumsum() - counts
    traces = np.add.reduceat(gram.diagonal(), starts)
    if is_exact:
        sums = gram.quadratic(np.repeat(np.eye(len(sizes)), sizes, axis=1))
        return np.asarray((traces - sums / counts) / (counts - 1))
    rows = (at + random_rows(n, SAMPLED_ROWS // 2) for at, n in zip(starts, sizes))
    tiles = (gram.tile(own, own) for own in rows)
    return traces / counts - [(K.sum() - K.trace()) / (K.size - len(K)) for K in tiles]


class MeanError(NamedTuple):
    """What |m|^2 needs of the covariance C of the error: its mean is |mu|^2 + trace,
    and its variance 4 |mu|^2 along + 2 square.
    """

    #: trace(C), trace(C^2), and the variance in the direction of mu.
    trace: float
    square: float
    along: float
    degrees_of_freedom: float
    #: The skewness of the sum behind m, if it counts rare events.
    skewness: float = 0.0

    @staticmethod
    def of(products: Array, degrees_of_freedom: float | None = None) -> "MeanError":
        """Estimate the error from the inner products of m and the replicates.
        ``products`` is square, with m in row 0. By default each replicate is one degree
        of freedom.
        """
        errors, count = products[1:, 1:], len(products) - 1
        trace = max(float(errors.trace()) / count, 0)
        # The diagonal would add trace^2 / count, where the error of the trace calls for
        # square / count. In many dimensions the first is far more.
        across = np.vdot(errors, errors) - errors.diagonal() @ errors.diagonal()
        square = max(float(across), 0) * (count + 1) / (count**2 * max(count - 1, 1))
        along = 0.0
        if products[0, 0] > 0:
            along = float(products[0, 1:] @ products[0, 1:] / (count * products[0, 0]))
        if degrees_of_freedom is None:
            degrees_of_freedom = count
        return MeanError(trace, square, along, degrees_of_freedom)

    def at_least(self, trace: float) -> "MeanError":
        """Return the error with its trace raised to at least ``trace``. What the
        replicates lack of it may lie in any one direction, as does a rare event that a
        sample missed.
        """
        lack = max(trace - self.trace, 0)
        share = lack / trace if lack else 0.0
        return self._replace(
            trace=self.trace + lack,
            square=self.square + lack**2,
            along=self.along + lack * share,
        )


def norm_interval(
    estimate: float, error: MeanError, alpha: float, n_picked: int = 1
) -> Interval:
    """Return a 1 - alpha confidence interval for theta = |mu|^2, given its unbiased
    estimate |m|^2 - trace.

    |m| is nearly normal (Patnaik, 1949), with the variance and the mean

        v = (2 theta along + square) / (2 (theta + trace)),   sqrt(theta + trace - v).

    The interval holds each theta that Student's test of that mean accepts. An estimate
    below 0 counts as 0, or chance could leave nothing. For the strongest of
    ``n_picked``, it is as much wider as Bonferroni's correction makes a normal one.
    """
    trace, square, along, degrees_of_freedom, skewness = error
    estimate = max(estimate, 0.0)
    if degrees_of_freedom < 1:
        return 0.0, math.inf
    if trace <= 0:
        return estimate, estimate
    t, root = -float(stdtrit(degrees_of_freedom, alpha / 2)), (estimate + trace) ** 0.5

    t *= float(ndtri(alpha / 2 / n_picked) / ndtri(alpha / 2))
    # A larger count would vary more than this one does: Wilson's (1927) upper end.
    half = t * skewness / 2 / (1 + skewness * (estimate / trace) ** 0.5) ** 0.5

    def end(errors: float) -> float:
        theta = estimate
        for _ in range(30):  # v varies little with theta, so this settles quickly.
            v = (2 * theta * along + square) / (2 * (theta + trace))
            mean = max(root + errors * v**0.5, 0)
            theta, last = max(mean**2 + min(v, trace) - trace, 0.0), theta
            if abs(theta - last) <= 1e-6 * theta:
                break
        return theta

    return end(-t), end(t * (half + math.hypot(1, half)))


def around(size: float, interval: Interval, rejects: bool) -> Interval:
    """Return the interval as it is reported. It holds the effect size, which
    autocorrelation raises, and it starts at 0 unless the test rejects.
    """
    (low, high), size = interval, max(size, 0.0)
    return float(min(low, size) if rejects else 0), float(max(high, size))


def _series_weights(n: int, cosines: CosineProducts) -> Array:
    """Return the matrix that maps the cosine coefficients of n rows to m and the
    replicates, of shape (1 + n_replicates, n_cosines). Each is scaled to vary as cosine
    0 does, for as many as the fitted spectrum can be trusted over.
    """
    fit = fit_spectrum(n, cosines, SpectrumOptions())
    return np.diag(fit.power**-0.5)[: n_flat_cosines(fit, n)]


def _unit_weights(fractions: Array) -> Array:
    """Return the matrix that maps the blocks' sums to their total, and then to each
    replicate. A replicate is a block's sum less its fraction f of the total, over
    sqrt(1 - f) for its own pull on that total (Bell and McCaffrey, 2002). The shape is
    (1 + n_blocks, n_blocks).
    """
    count = len(fractions)
    scales = np.sqrt(count / np.maximum(1 - fractions, 1e-12))
    residuals = (np.eye(count) - fractions[:, None]) * scales[:, None]
    return np.vstack([np.ones(count), residuals])


def _blocks_of_units(units: Array, count: int) -> Array:
    """Return each row's block. Whole units go to the blocks at random, so that no
    sorting of them shows.
    """
    units = renumbered(units)
    return np.random.default_rng(0).permutation(units.max() + 1)[units] % count


def mmd_interval(
    gram: Gram,
    sizes: Sequence[int],
    units: Array | None,
    alpha: float,
    *,
    paired: bool = False,
    from_longest: bool = False,
) -> Interval:
    """Return the interval for squared MMD of samples that lie end to end: series, or
    rows in ``units``.

    ``from_longest`` lets the longest series stand in for one that is too short to
    show its autocorrelation.
    """
    statistic, k = PairedMMD(gram) if paired else MMD(gram, sizes), len(sizes)
    if units is None:
        n, cosines = statistic.low_cosines(from_longest)
        weights = _series_weights(n, cosines)
        products, degrees = weights @ cosines.products @ weights.T, len(weights) - 1.0
    else:
        products, degrees = _mmd_of_units(gram, sizes, units)
    error, observed = MeanError.of(products, degrees), float(products[0, 0])
    estimate = observed - error.trace
    if isinstance(statistic, MMD):
        if units is None and from_longest:
            ratio = statistic.spread_ratio(len(cosines.products))
            error = error._replace(along=error.along * ratio)
        # The error is at least that of independent rows, from their pooled variance.
        within = statistic.permutation_mean * (gram.n - 1) - observed * (k - 1)
        error = error.at_least(within / max(gram.n - k, 1))
    low, high = norm_interval(estimate, error, alpha)
    return low * mmd_scale(sizes), high * mmd_scale(sizes)


def _mmd_of_units(
    gram: Gram, sizes: Sequence[int], units: Array
) -> tuple[Array, float]:
    """Return the products of m and the replicates, on the statistic's scale, and their
    degrees of freedom. A cell holds the rows that one sample has in one block. Many
    samples get fewer blocks, since a sum is kept for every two cells.
    """
    k = len(sizes)
    blocks = _blocks_of_units(units, min(_BLOCKS, max(_BLOCKS**2 // k, 2)))
    count = int(blocks.max()) + 1
    cells = np.repeat(np.arange(k), sizes) * count + blocks
    counts = np.bincount(cells, minlength=k * count).reshape(k, count)
    fractions = counts / np.reshape(sizes, (k, 1))
    contrasts = sample_contrasts(tuple(sizes))
    sums = np.pad(block_sums(gram, cells), (0, k * count - 1 - cells.max()))
    sums *= np.kron(contrasts.T @ contrasts / gram.n, np.ones((count, count)))
    weights = np.hstack(list(map(_unit_weights, fractions)))
    return weights @ sums @ weights.T, 1 / np.square(fractions).sum(axis=1).max() - 1


def hsic_interval(
    x: Side, y: Side, units: Array | None, alpha: float, n_picked: int
) -> Interval:
    """Return the interval for normalised HSIC of pairs of rows: in time order, or in
    ``units``.

    The error of the scale goes with that of the numerator, and so is taken off it, by
    the delta method. The interval is found for atanh(sqrt(theta))^2, on which the error
    depends little on theta, as for a correlation. The pair is the strongest of
    ``n_picked``.
    """
    n = x.gram.n if x.rows is None else len(x.rows)
    if n <= 3:
        return 0.0, 1.0
    blocks = np.arange(n) * min(n, _BLOCKS) // n
    if units is not None:
        blocks = _blocks_of_units(units, _BLOCKS)
        order = np.argsort(blocks, kind="stable")
        units = renumbered(units[order])
        x, y = (side._replace(rows=np.asarray(side.at(order))) for side in (x, y))
    sizes = np.bincount(blocks)
    sums, squares = paired_sums(x, y, sizes)
    diagonals = [side.gram.diagonal()[side.at(slice(None))] for side in (x, y)]
    totals = squares.sum(axis=1)
    scale = math.prod(GramScale.from_square(*of).norm for of in zip(totals, diagonals))
    if not scale:  # A constant cannot show what it is related to.
        return 0.0, 1.0

    weights, degrees = _hsic_replicates(sums, sizes / n, units is None)
    products = weights @ sums @ weights.T / (n**2 * scale)
    error = MeanError.of(products, degrees)
    # The U-statistic has lost the part of the bias that independent rows would give.
    unbiased = min(_unbiased_hsic(sums.sum(), *diagonals) / scale, 1)
    own_pairs = diagonals[0] @ diagonals[1] / (n * scale)
    excess = error.trace - (own_pairs - products[0, 0]) / (n - 1)
    estimate = (unbiased - excess) / (1 - excess) if excess < 1 else 0.0
    estimate = min(max(estimate, 0), 1 - 1e-12)

    # Each replicate along m, less theta times the relative error of the scale.
    of_scale = np.add.reduceat(1 / totals @ squares, sizes.cumsum() - sizes) / 2
    influences = products[0, 1:] - products[0, 0] * (weights[1:] @ of_scale)
    powers = np.square(influences) / (abs(products[0, 0]) or np.inf)
    along = max(powers.mean(), powers[:_SLOW_COSINES].mean() * (units is None))
    error = error._replace(along=_BANDWIDTH_MARGIN * along / (1 - estimate) ** 2)
    # Rare events that never meet show no error, so it is at least that of the margins.
    by_margins = diagonals[0].sum() * diagonals[1].sum() / n**2
    is_rare = any(map(is_sparse, diagonals))
    if is_rare and (rare := HSIC(x.taken, y.taken).rare_events(units)):
        by_margins, error = rare.variance, error._replace(skewness=rare.skewness)
    error = error.at_least(by_margins * (1 - estimate) / (n * scale))
    low, high = norm_interval(math.atanh(estimate**0.5) ** 2, error, alpha, n_picked)
    return math.tanh(low**0.5) ** 2, math.tanh(high**0.5) ** 2


def _hsic_replicates(
    sums: Array, fractions: Array, is_series: bool
) -> tuple[Array, float]:
    """Return the weights from the blocks' sums to m and the replicates, and their
    degrees of freedom. The blocks have these ``fractions`` of the rows.
    """
    if not is_series:
        # Products have heavy tails, which leaves their variance about half of them.
        degrees = 1 / (fractions @ fractions) - 1
        return _unit_weights(fractions), max(degrees / 2, min(degrees, 1))
    basis = cosine_basis(len(sums), len(sums)).T
    # Blocks differ in size by a row, and the mean must not leak through that.
    basis[1:] -= (basis[1:] @ fractions)[:, None]
    products = basis @ sums @ basis.T
    weights = _series_weights(len(sums), CosineProducts(products, products))
    return weights @ basis, len(weights) - 1


class Shape(NamedTuple):
    """How y depends on x."""

    #: What stands between their names in a sentence; or nothing, if no shape is clear.
    words: str
    #: The pairs of ranks in each cell; shape (_CELLS, _CELLS).
    counts: Array
    lag: int

    @staticmethod
    def of(x: Array, y: Array, n_effective: float, lag: int) -> "Shape":
        """Find the shape from the ranks, between 0 and 1, of the rows that meet at the
        lag. y's mean rank, and then its spread, are compared among equal parts of x,
        with standard errors for ``n_effective`` independent rows.
        """
        count = np.clip(len(x) // _ROWS_A_PART, 3, _PARTS)
        parts = renumbered((x * count).astype(int))
        inflation = max(len(x) / max(n_effective, 1), 1)
        level, spread = (_turns(parts, v, inflation) for v in (y, np.square(y - 0.5)))
        words = _WORDS.get(level or spread, ("", ""))[not level]
        cells = (x * _CELLS).astype(int) * _CELLS + (y * _CELLS).astype(int)
        counts = np.bincount(cells, minlength=_CELLS**2)
        return Shape(words, counts.reshape(_CELLS, _CELLS), int(lag))


def _turns(parts: Array, values: Array, inflation: float) -> tuple[float, ...]:
    """Return the directions in which the mean of the values clearly moves from part to
    part: 1 for a rise and -1 for a fall. One move may take several parts. If a lone
    move may have a turn beside it, a 0 follows it.
    """
    sizes = np.bincount(parts)
    means = np.bincount(parts, values) / sizes
    squares = np.square(values - means[parts])
    # Each part has its own variance, but a few rows may be alike by chance.
    variances = np.maximum(np.bincount(parts, squares) / sizes, squares.mean() + 1e-12)
    errors = inflation * variances / sizes
    z = np.triu((means - means[:, None]) / np.sqrt(errors + errors[:, None]))
    # The shortest clear move that ends at each part.
    clear = (to_part[abs(to_part) > _CLEAR_Z] for to_part in z.T)
    moves = [np.sign(scores[-1]) for scores in clear if len(scores)]
    if not moves:  # A weak, steady slope shows better in all the parts together.
        weights = sizes * (np.arange(len(sizes)) - parts.mean())
        slope = weights @ means / np.sqrt(weights**2 @ errors + 1e-12)
        moves = [np.sign(slope)] * int(abs(slope) > _CLEAR_Z)
    turns = tuple(direction for direction, _ in groupby(moves))
    is_doubtful = len(turns) == 1 and (z * turns[0]).min() < -_POSSIBLE_Z
    return (*turns, 0) if is_doubtful else turns
