"""The form that most statistics share: the squared norm of a sum of products.

With a feature phi_i(t) for each variable i and row t, and their tensor product xi_t,

    T = |sum_t xi_t|^2 / n = sum_st prod_i K_i[s, t] / n.

The entrywise product of the Grams is the *core*, and each variable's centred Gram is a
*margin*. Under weights w the value is w' core w / n. Rotation, sign flips and the wild
bootstrap all read the width of the null from the core. Two things mislead them, and the
margins mend both.

**Centring.** Centred features sum to 0, so any two units are slightly negatively
correlated. That is in every margin, and so their product shows it as dependence:
faintly for one column, but in most runs when the units differ in many columns.
``unit_products`` leaves it out.

**Rare events.** If the variables mark rare events, the core rests on the few rows where
they coincide. With none, which is the likeliest outcome, the products hardly vary and
their mean is just below 0, so the test would reject. ``rare_events`` gives the variance
that independent margins imply, which is a floor for the null, and the sum's skewness.
"""

from collections.abc import Iterable, Sequence
from operator import mul
from typing import Any

import numpy as np

from .._features.gram import Gram
from .._features.products import block_sums, inner
from .._time.spectrum import CosineProducts
from .._utils.arrays import Array, chunks, inverse_root, lazy
from .._utils.fourier import lagged_sums_in_units
from .base import RareEvents, Statistic

#: The bias of centring is estimated from few units, so this multiple is taken out.
#: Lower raises false alarms; higher costs power when units differ in many columns.
CENTRING_MARGIN = 1.1
# The rows from which a Gram's leading features are found. Flags, small counts and a few
# labels have no more features than that.
_LANDMARKS = 12


class SumOfProducts(Statistic):
    """The statistic sum_st prod_i K_i[s, t] / n of some Grams K_i. For centred Grams it
    is n times the squared norm of the joint central moment (Sejdinovic, Gretton and
    Bergsma, 2013).
    """

    def __init__(self, grams: Sequence[Gram]) -> None:
        self.n_samples, self.grams = grams[0].n, grams
        #: The sum is divided by the number of its terms, which gaps may lower.
        self.n_terms: float = self.n_samples
        #: The squared norm of each variable's mean feature, if that is not centred.
        self.offsets = np.zeros(len(grams))
        self._created: dict[bytes, Array] = {}

    @lazy
    def margins(self) -> Sequence[Gram]:
        """The centred Gram of each variable."""
        return self.grams

    @property
    def _random_margins(self) -> Sequence[Gram]:
        """The leading margins, which are data. Any other is fixed by design."""
        return self.margins

    @lazy
    def _core(self) -> Gram:
        return entrywise_product(self.margins)

    @lazy
    def _diagonals(self) -> list[Array]:
        return [gram.diagonal() for gram in self.margins]

    def _observed(self) -> float:
        return inner(*halves(self.grams)) / self.n_terms

    def _weighted(self, weights: Array) -> Array:
        return self._core.stored.quadratic(weights) / self.n_terms

    def cosines(self, m: int) -> CosineProducts:
        products = self._core.cosines(m, self.segments)[0] / self.n_terms
        return CosineProducts(products, products)

    @lazy
    def permutation_mean(self) -> float:  # type: ignore[override]
        """The statistic's mean over permutations. In random order, a margin has the
        mean entry v on its diagonal, and -v / (n - 1) off it.
        """
        n, on = self.n_samples, np.mean(self._diagonals, axis=1)
        off = degenerate_part(-on / (n - 1), self.offsets)
        return degenerate_part(on, self.offsets) + (n - 1) * off

    def unit_products(self, units: Array) -> Array:
        """Return the core's sums over each two units, less what centring created
        there.
        """
        has_rows = [diagonal != 0 for diagonal in self._diagonals]  # 0 marks a gap.
        if (key := units.tobytes()) not in self._created:
            self._created[key] = self._created_by_centring(units, has_rows)
        counts = np.bincount(units, np.sum(has_rows, axis=0) > 1)
        created = self._created[key] * np.outer(counts, counts)
        return (self._core_sums(units) - created) / self.n_terms

    def _core_sums(self, units: Array) -> Array:
        """Return the core's sum over each two units; shape (n_units, n_units)."""
        return block_sums(self._core, units)

    def _created_by_centring(self, units: Array, has_rows: list[Array]) -> Array:
        """Return what centring adds to the core's mean entry between each two units:

            CENTRING_MARGIN (prod_i seen_i - prod_i (seen_i - expected_i))

        ``_centring_effect`` gives the two terms for each margin.
        """
        sizes = (np.bincount(units, has) for has in has_rows)
        effects = [
            _centring_effect(g, units, own) for g, own in zip(self.margins, sizes)
        ]
        seen, expected = np.swapaxes(effects, 0, 1)
        expected[len(self._random_margins) :] = 0
        without = degenerate_part(seen - expected, self.offsets)
        return CENTRING_MARGIN * (degenerate_part(seen, self.offsets) - without)

    def rare_events(
        self, units: Array | None = None, *, is_serial: bool = True
    ) -> RareEvents | None:
        """Return the variance and the skewness that independent margins imply, or None
        if no margin marks rare events.

        With d_i the diagonal of margin i, the variance is prod_i mean(d_i) times
        ``_inflation``. The skewness is ``coincidence_skewness`` on the effective rows.
        """
        if not any(map(is_sparse, self._diagonals[: len(self._random_margins)])):
            return None
        # Each margin is put in a unit of its own, so that no square overflows.
        scales = np.abs(self._diagonals).max(axis=1) + np.abs(self.offsets)
        scales[scales == 0] = 1
        diagonals, offsets = self._diagonals / scales[:, None], self.offsets / scales
        means = diagonals.mean(axis=1)
        variance = degenerate_part(means, offsets)
        if means.min() < 0 or variance <= 0:
            return None
        inflation = self._inflation(units, means, offsets) if is_serial else 1.0
        n_effective = self.n_samples / max(inflation, 1)
        spread = degenerate_part(diagonals.var(axis=1), offsets**2)
        skewness = (spread / n_effective) ** 0.5 / variance
        variance *= inflation * scales.prod() * self.n_samples / self.n_terms
        return RareEvents(float(variance), float(skewness)) if variance > 0 else None

    def _inflation(self, units: Array | None, means: Array, offsets: Array) -> float:
        """Return the long-run variance of xi over its variance, for independent
        margins:

            sum_h (N_h / N_0) prod_i rho_i(h)

        rho_i is a margin's autocorrelation, and N_h counts the pairs of rows that lie h
        apart in one unit. ``means`` and ``offsets`` weigh the margins.
        """
        pairs = lagged_sums_in_units(np.ones((1, self.n_samples)), units).round()
        sums = [lagged_sums_in_units(sketched_features(g), units) for g in self.margins]
        covariances = (v * own / pairs / (own[0] or 1) for v, own in zip(means, sums))
        terms = degenerate_part((pairs[0] * each for each in covariances), offsets)
        inflation = long_run_factor(pairs * terms)
        if units is None or np.count_nonzero(np.diff(units)) <= units.max():
            return inflation
        # The units are interleaved, so their rows may be shuffled. Shuffled runs look
        # like units with rates of their own, but are far likelier never to meet. In any
        # order of the rows, prod_i rho_i <= rho_j for each j.
        bound = min(map(long_run_factor, sums))
        return max(inflation, bound) if self._coincidences < 1 else inflation

    @property
    def _coincidences(self) -> float:
        """How often the events coincide, as a multiple of chance."""
        by_chance = np.mean(self._diagonals, axis=1).prod()
        return float(np.prod(self._diagonals, axis=0).mean() / (by_chance or 1))


def entrywise_product(grams: Sequence[Gram]) -> Gram:
    """Return the Gram of several variables taken together. It is made as a tree, since
    a chain of hundreds would recurse too deeply.
    """
    return grams[0] if len(grams) == 1 else mul(*halves(grams))


def halves(grams: Sequence[Gram]) -> tuple[Gram, Gram]:
    """Return the Gram of the first half of the variables, and that of the others."""
    half = (len(grams) + 1) // 2
    return entrywise_product(grams[:half]), entrywise_product(grams[half:])


def degenerate_part(values: Iterable, offsets: Array) -> Any:
    """Return the terms of prod_i (offset_i + value_i) that hold two values or more.
    With no offsets, that is the product of the values, which may be numbers or arrays.
    """
    none, one, more = 1.0, 0.0, 0.0
    for value, offset in zip(values, offsets):
        more = more * (offset + value) + one * value
        none, one = none * offset, one * offset + none * value
    return more


def _centring_effect(centred: Gram, units: Array, sizes: Array) -> tuple[Array, Array]:
    """Return, for each two units, the mean entry of their block of a centred Gram, and
    the part of it that is expected from centring alone. ``sizes`` counts the units'
    rows.

    A unit with the fraction p of the rows pulls the mean towards itself. So between
    units g and h the expected entry is s (sum(p^2) - p_g - p_h) - w / n. Here w is the
    features' variance within units, which is nearly all that a narrow kernel has. Their
    variance s between units is fitted to the sum of the blocks between units.
    """
    sums, n = block_sums(centred, units), max(sizes.sum(), 1)
    entries, fractions = np.outer(sizes, sizes), sizes / n
    apart = 1 - np.eye(len(sizes))
    pattern = apart * (fractions @ fractions - fractions[:, None] - fractions)
    squares = centred.diagonal().sum() - (sums.diagonal() / sizes.clip(1)).sum()
    of_rows = -apart * squares / max(n - len(sizes), 1) / n
    between = np.vdot(apart, sums) - np.vdot(of_rows, entries)
    variance = between / (np.vdot(pattern, entries) or np.inf)
    return sums / entries.clip(1), variance * pattern + of_rows


def is_sparse(diagonal: Array) -> bool:
    """Return whether two thirds of the rows have under half the mean of a margin's
    diagonal.

    That holds for a flag that is on in under a third of the rows. No continuous column
    comes near it under a kernel with a median bandwidth.
    """
    n = len(diagonal)
    return bool(3 * np.count_nonzero(diagonal < diagonal.sum() / (2 * n)) > 2 * n)


def coincidence_skewness(*diagonals: Array) -> Any:
    """Return the skewness of the sum behind the statistic, on independent rows. For two
    flags, that sum is the count of their coincidences.

    It is prod_i cv(d_i) / sqrt(n), where cv is the coefficient of variation of a
    margin's diagonal d_i, of shape (..., n). It is large when few rows carry each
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


def long_run_factor(sums: Array) -> float:
    """Return the total of lagged sums over the lags of both signs, relative to lag
    0.
    """
    return float(2 * sums.sum() / sums[0] - 1) if sums[0] > 0 else 0.0


def sketched_features(gram: Gram) -> Array:
    """Return a few features that nearly give a centred Gram, on their principal axes
    and with the heaviest first; shape (n_features, n).

    They are Nystroem's, with landmarks at the quantiles of the diagonal, so that the
    rarest event is among them. Their autocorrelations stand in for the Gram's own.
    """
    diagonal = gram.diagonal()
    order = np.argsort(diagonal)[np.count_nonzero(diagonal <= 0) - gram.n :]
    rows = order[np.linspace(0, len(order) - 1, _LANDMARKS).astype(int)]
    kernel = np.hstack([gram.tile(rows, part) for part in chunks(gram.n, 2**14)])
    features = inverse_root(kernel[:, rows], 1e-6, absolute=True) @ kernel
    axes = np.linalg.eigh(features @ features.T)[1][:, ::-1]
    return np.asarray(axes.T @ features)
