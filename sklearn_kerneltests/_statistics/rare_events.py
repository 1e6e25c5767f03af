"""What the margins alone imply for a sum of products that few rows carry.

Rotation, sign flips and the wild bootstrap read the variance of sum_t a_t b_t from the
products themselves. If a and b mark rare events, that estimate rests on the few rows
where they coincide. With none, which is the likeliest outcome, the products hardly vary
and their mean is just below 0, so the test would reject. With a few, those set their
own variance, and a real link is missed."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._data.variable import run_starts
from .._features.gram import Gram
from .._utils.arrays import Array, inverse_root, poisson_half_deviance, random_rows
from .._utils.fourier import lagged_sums_in_units

#: A column marks rare events if over this fraction of its rows has none.
EVENTLESS_ROWS = 2 / 3
#: A sum with less skewness counts as Gaussian. A Poisson count of mean 100 has this.
NEARLY_GAUSSIAN = 0.1
#: The features on which the autocorrelation of rare events is measured. Flags, small
#: counts and a few labels have no more.
RARE_EVENT_FEATURES = 16

# So many rows miss a class of 2.5% once in 150 samples.
_SAMPLE = 200


class Margin(NamedTuple):
    """One factor of the products."""

    #: Its centred Gram.
    gram: Gram
    #: Which rows it has, if not all.
    present: Array | None = None
    #: Whether it is fixed by design, as the samples of MMD are, and so marks no events.
    is_design: bool = False
    #: The lengths of its samples, if it has several, whose means are under test.
    sizes: tuple[int, ...] = ()
    #: The squared norm of its mean feature, if the products are of uncentred features.
    offset: float = 0.0


class RareEvents(NamedTuple):
    """The null distribution of a statistic |sum_t xi_t|^2 / n, from its margins."""

    #: The mean of the statistic, which is the long-run variance of xi.
    variance: float
    #: That of the sum, which for a Poisson count is 1 over the root of its mean.
    skewness: float
    #: The relative variance of ``variance``, if it rests on a few separate samples.
    uncertainty: float = 0.0

    @property
    def is_symmetric(self) -> bool:
        """Whether the sum's sign says nothing of the variance that its terms show."""
        return self.skewness < NEARLY_GAUSSIAN

    def null_variance(self, statistic: float, estimate: float) -> float:
        """The variance to use, given the ``estimate`` from the products themselves.

        For a Poisson count K with the mean m, the statistic goes with (K - m)^2, the
        margins give m and the products give K. Below m, the margins count. Above it,
        the result is the variance at which the squared z-score equals the deviance
        2 (K log(K / m) - K + m). Only so much of the excess over m is put down to the
        effect as the statistic accounts for; the rest is variance that the margins
        missed, as when both kinds of event follow a given column.
        """
        explained = self.skewness * max(statistic, 0) ** 0.5 * self.variance**0.5
        baseline = max(self.variance, estimate - explained)
        excess = estimate / baseline - 1
        if excess < 1e-4:
            return baseline
        return baseline * excess**2 / float(2 * poisson_half_deviance(excess))


def rare_events(
    margins: Sequence[Margin], units: Array | None, *, is_serial: bool
) -> RareEvents | None:
    """For the products of independent margins, or None unless few rows carry them.

    With d_i the diagonal of margin i's centred Gram, the variance is prod_i mean(d_i)
    times ``_inflation``, and the skewness is ``coincidence_skewness`` on the effective
    rows.
    """
    diagonals = list(map(_diagonal, margins))
    if not any(
        is_sparse(diagonal) and not margin.is_design
        for margin, diagonal in zip(margins, diagonals)
    ):
        return None
    offsets = np.array([margin.offset for margin in margins])
    # Each margin is in a unit of its own, a power of two, so that no square overflows.
    scales = np.ldexp(1.0, np.frexp([np.abs(each).max() for each in diagonals])[1])
    diagonals, offsets = list(map(np.divide, diagonals, scales)), offsets / scales
    means = np.array([diagonal.mean() for diagonal in diagonals])
    variance = _degenerate_part(means, offsets)
    if means.min() < 0 or variance <= 0:
        return None
    inflation = _inflation(margins, means, offsets, units) if is_serial else 1.0
    n_effective = min(map(len, diagonals)) / max(inflation, 1)

    def relative_error(spreads: Iterable[float]) -> float:
        """That of the products' mean square, from the variance of each diagonal."""
        return math.sqrt(_degenerate_part(spreads, offsets**2) / n_effective) / variance

    skewness = relative_error(diagonal.var() for diagonal in diagonals)
    # Samples of one size make the sum symmetric, though as few events carry it.
    if_lopsided = relative_error(
        max(diagonal.var(), margin.is_design * diagonal.mean() ** 2)
        for margin, diagonal in zip(margins, diagonals)
    )
    if if_lopsided < NEARLY_GAUSSIAN or inflation <= 0:
        return None
    shortest = min(
        (size for margin in margins for size in margin.sizes), default=math.inf
    )
    uncertainty = 2 * max(inflation - 1, 0) / shortest if units is None else 0.0
    variance *= inflation * scales.prod()
    return RareEvents(float(variance), float(skewness), uncertainty)


def _degenerate_part(values: Iterable, offsets: Array) -> Any:
    """The terms of prod_i (offset_i + value_i) that hold two values or more. With no
    offsets, that is the product of the values.
    """
    none, one, more = 1.0, 0.0, 0.0
    for value, offset in zip(values, offsets):
        more = more * (offset + value) + one * value
        none, one = none * offset, one * offset + none * value
    return more


def coincidence_skewness(*diagonals: Array) -> Any:
    """For two flags on independent rows, the skewness of the count of coincidences.

    It is prod_i cv(d_i) / sqrt(n), where cv is the coefficient of variation of a
    centred Gram's diagonal d_i, of shape (..., n). It is large when few rows carry each
    trace.
    """
    n = diagonals[0].shape[-1]
    squared: Any = 1 / n
    for diagonal in map(np.abs, diagonals):
        mean = diagonal.sum(axis=-1, keepdims=True) / n
        diagonal -= mean
        diagonal /= mean + (mean == 0)
        squared = squared * np.einsum("...t,...t->...", diagonal, diagonal) / n
    return np.sqrt(squared)


def coincidence_ratio(margins: Sequence[Margin]) -> float:
    """How often events coincide, as a multiple of chance.

    It is mean(prod_i d_i) / prod_i mean(d_i), for the diagonals d_i of the Grams.
    """
    diagonals = np.array([margin.gram.diagonal() for margin in margins])
    return float(diagonals.prod(axis=0).mean() / (diagonals.mean(axis=1).prod() or 1))


def _diagonal(margin: Margin) -> Array:
    diagonal = margin.gram.diagonal()
    return diagonal if margin.present is None else diagonal[margin.present]


def is_sparse(diagonal: Array) -> bool:
    """Whether two thirds of the rows have under half the mean squared norm.

    That holds for a flag that is on in under a third of the rows. No continuous column
    comes near it under a kernel with a median bandwidth.
    """
    n = len(diagonal)
    n_small = np.count_nonzero(diagonal < diagonal.sum() / (2 * n))
    return bool(n_small / n > EVENTLESS_ROWS)


def may_be_sparse(gram: Gram) -> bool:
    """Whether a sample of the rows leaves it open that ``is_sparse`` holds once the
    Gram is centred. Centring it all would take another pass over it.
    """
    rows = random_rows(gram.n, _SAMPLE)
    tile, whole = gram.tile(rows, rows), gram.diagonal()
    centred = tile.diagonal() - 2 * tile.mean(axis=0) + tile.mean()
    # The sample may miss a fortieth of the rows, each at up to twice the mean diagonal,
    # and any that have a larger diagonal.
    unseen = np.abs(whole).mean() / 20 + max(whole.mean() - whole[rows].mean(), 0)
    return bool(np.mean(centred <= 0.6 * (centred.mean() + unseen)) > 1 / 2)


def _inflation(
    margins: Sequence[Margin], variances: Array, offsets: Array, units: Array | None
) -> float:
    """The long-run variance of the products, over their variance.

    It is sum_h (N_h / N_0) prod_i rho_i(h) over all lags h, where rho_i is a margin's
    autocorrelation, and N_h counts the pairs of complete rows that lie h apart in one
    unit.
    """
    n = margins[0].gram.n
    masks = [
        np.ones(n) if margin.present is None else 1.0 * margin.present
        for margin in margins
    ]
    covariances, marginal_inflations = [], []
    for margin, mask, variance in zip(margins, masks, variances):
        pairs = lagged_sums_in_units(mask[None], units).round()
        sums = _lagged_products(margin, units)
        means = sums / np.maximum(pairs, 1)
        marginal_inflations.append(_long_run_factor(sums))
        covariances.append(means * variance / (means[0] or 1))
    terms = _degenerate_part(covariances, offsets)
    terms *= lagged_sums_in_units(np.prod(masks, axis=0)[None], units).round()
    if units is not None and _may_hide_runs(margins, units):
        # In any order of the rows, prod_i rho_i <= rho_j for each j.
        return max(_long_run_factor(terms), min(marginal_inflations))
    return _long_run_factor(terms)


def _long_run_factor(sums: Array) -> float:
    """The total of lagged sums over the lags of both signs, relative to lag 0."""
    return float(2 * sums.sum() / sums[0] - 1) if sums[0] > 0 else 0.0


def _may_hide_runs(margins: Sequence[Margin], units: Array) -> bool:
    """Whether the rows may be shuffled, and events coincide less than by chance.

    Shuffled runs look like units with rates of their own, but are far likelier never to
    meet. If they do meet, the products show the runs themselves.
    """
    if len(run_starts(units[:, None])) == len(np.unique(units)):
        return False  # Each unit's rows lie together.
    return coincidence_ratio(margins) < 1


def _lagged_products(margin: Margin, units: Array | None) -> Array:
    """``lagged_sums_in_units`` of a margin's sketched features; shape (n_lags,)."""
    features = _sketch(margin.gram)
    if units is not None or not margin.sizes:
        return lagged_sums_in_units(features, units)
    # A difference between samples must not pass for autocorrelation, so each is
    # centred. The sums then add up to 0, and are cut at the first that is not
    # positive, as in Geyer (1992) but without pairing the lags.
    for sample in np.split(features, np.cumsum(margin.sizes)[:-1], axis=1):
        sample -= sample.mean(axis=1, keepdims=True)
    sums = lagged_sums_in_units(features, None)
    return np.asarray(sums * np.logical_and.accumulate(sums > 0))


def _sketch(gram: Gram) -> Array:
    """Nystroem's features along fixed random directions; shape (n_features, n)."""
    shape = gram.n, RARE_EVENT_FEATURES
    directions = np.random.default_rng(0).standard_normal(shape)
    images = gram.dot(directions)
    return np.asarray(inverse_root(directions.T @ images, 1e-9) @ images.T)
