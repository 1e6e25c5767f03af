"""The regression on time: weighted least squares on some columns and on seasons.

    y[t] = sum_j b_j column_j[t] + sum_seasons sum_k (c_k cos + s_k sin)(2 pi k u[t])

u[t] is the fraction of its cycle that has passed at row t. The columns hold a constant,
and perhaps trends, steps and the series' own past. Two choices are made, both on the
normal equations alone: how many harmonics a season has, by nested likelihood ratios;
and which columns to keep, by backward elimination.

The mean of a series is fitted so, and the logarithm of its spread too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from .._utils.arrays import Array, Index, lazy, order_statistic, slices_of

#: A season that is expected is taken at this p-value, and so are further harmonics of
#: any season. Lower leaves more of a weak or a sharp one in.
EXPECTED_SEASON_LEVEL = 0.05
#: So that one outlier is no change of spread, the sizes of errors are clipped at this
#: quantile, and at so many times the expected size. So that no spread can come to 0,
#: this fraction of their mean is added to each.
CLIP_QUANTILE, _CLIP_RATIO, _LEAST_SIZE = 0.98, 6.0, 0.01

# The points of a cycle that are told apart. Stored detectors depend on this number.
_PHASES = 2**14
# It is added to the scaled normal equations, so that terms may repeat each other.
_RIDGE = 1e-11


@dataclass(frozen=True, eq=False)
class Season:
    """The harmonics of one cycle. They are held by phase and not by row, so a week of
    hours costs no more memory than one column.
    """

    #: cos(2 pi k u) and sin(2 pi k u) in turn for each k; shape (n_phases, 2 n_k).
    table: Array
    #: For each row of the series, its row of the table.
    phases: Array
    #: The rows in one cycle, and the calendar's name for it if dates gave it.
    period: float = np.inf
    name: str = ""
    #: How many of the table's first columns are in use, if not all.
    n_used: int | None = None

    @staticmethod
    def at(turns: Array, multiples: Array, n_points: int = _PHASES) -> "Season":
        """Make the harmonics k in ``multiples``, for rows at which so many cycles have
        passed. Each row is taken to the nearest of ``n_points`` in the cycle.
        """
        points = np.rint(turns % 1 * n_points).astype(np.intp) % n_points
        occurs = np.bincount(points) > 0
        first = np.exp(2j * np.pi * np.flatnonzero(occurs) / n_points)[:, None]
        powers = np.repeat(first, multiples[-1], axis=1).cumprod(axis=1)
        table = powers.take(multiples - 1, axis=1).view(float)
        return Season(table, (occurs.cumsum() - 1)[points])

    @property
    def harmonics(self) -> Array:
        return self.table[:, : self.n_used]

    def sums(self, values: Array) -> Array:
        """Return the sum over the rows of each harmonic times the values."""
        return np.bincount(self.phases, values, len(self.table)) @ self.harmonics


@dataclass(frozen=True, eq=False)
class Terms:
    """The matrix X that a series is regressed on: ``columns`` of shape (n_columns, n),
    of which the first is constant, and then the harmonics of each season.
    """

    columns: Array
    seasons: Sequence[Season] = ()
    #: The last weights, and the harmonics' products under them. That is the costly part
    #: of X' W X, and ``replace(terms, columns=...)`` shares it.
    _last: list[tuple[Array, Array]] = field(default_factory=list)

    @lazy
    def parts(self) -> list[slice]:
        """Where the columns, and then each season, lie among the terms."""
        widths = (season.harmonics.shape[1] for season in self.seasons)
        return slices_of([len(self.columns), *widths])

    def predict(self, coefficients: Array) -> Array:
        """Return X b."""
        fitted = coefficients[: len(self.columns)] @ self.columns
        for season, part in zip(self.seasons, self.parts[1:]):
            fitted += (season.harmonics @ coefficients[part])[season.phases]
        return np.asarray(fitted)

    def take(self, rows: Index) -> "Terms":
        seasons = [replace(s, phases=s.phases[rows]) for s in self.seasons]
        return Terms(self.columns[:, rows], seasons)

    def waves(self, harmonics: Array) -> Array:
        """Return some of the seasons' terms at each row, of shape (n, len(harmonics)).
        ``harmonics`` counts from the first term after the columns.
        """
        waves = np.empty((self.columns.shape[1], len(harmonics)))
        for season, part in zip(self.seasons, self.parts[1:]):
            own = harmonics + len(self.columns) - part.start
            is_own = (own >= 0) & (own < part.stop - part.start)
            waves[:, is_own] = season.table[np.ix_(season.phases, own[is_own])]
        return waves

    def sums(self, values: Array) -> Array:
        """Return X' v."""
        of_seasons = (season.sums(values) for season in self.seasons)
        return np.concatenate([self.columns @ values, *of_seasons])

    def squares(self, weights: Array) -> Array:
        """Return X' W X."""
        weighted = self.columns * weights
        own = np.asarray(weighted @ self.columns.T)
        if not self.seasons:
            return own
        if not (self._last and np.array_equal(weights, self._last[0][0])):
            self._last[:] = [(weights, _wave_products(self.seasons, weights))]
        cross = np.hstack([[s.sums(row) for row in weighted] for s in self.seasons])
        return np.block([[own, cross], [cross.T, self._last[0][1]]])


def _wave_products(seasons: Sequence[Season], weights: Array) -> Array:
    """Return H' W H for the harmonics H of all the seasons. The rows enter only through
    their total weight at each pair of phases.
    """
    blocks: list[list] = [[None] * len(seasons) for _ in seasons]
    for i, a in enumerate(seasons):
        at_phase = np.bincount(a.phases, weights, len(a.table))
        blocks[i][i] = (a.harmonics.T * at_phase) @ a.harmonics
        for j, b in enumerate(seasons[:i]):
            shape = len(a.table), len(b.table)
            meet = sparse.coo_matrix((weights, (a.phases, b.phases)), shape)
            blocks[i][j] = a.harmonics.T @ (meet @ b.harmonics)
            blocks[j][i] = blocks[i][j].T
    return np.block(blocks)


class LeastSquares:
    """The normal equations of ``target`` on the terms, which should be of order 1.

    Rows of weight 0 are left out, but must hold finite values. A set of terms is given
    as an array of their positions. If the target comes from the residuals of another
    fit, the rows count as fewer by that one's terms, ``n_spent``. Two cycles leave
    residuals of equal size at each phase, which would pass for a season in the spread.
    """

    def __init__(
        self, terms: Terms, target: Array, weights: Array, n_spent: int = 0
    ) -> None:
        self.terms, self.target, self.weights = terms, target, weights
        self.n_rows = max(int(np.count_nonzero(weights)) - n_spent, 1)
        self._squares, weighted = terms.squares(weights), weights * target
        self._ridge = _RIDGE * (self._squares.diagonal() + self._squares[0, 0])
        self._squares.flat[:: len(self._ridge) + 1] += self._ridge
        self._sums, self._total = terms.sums(weighted), float(weighted @ target)
        #: The positions of all the terms, and those of the columns.
        self.all = np.arange(len(self._sums))
        self.columns = self.all[: len(terms.columns)]

    def _factor(self, kept: Array) -> Array:
        """Return Cholesky's upper triangle R, with R' R = X' W X for those terms."""
        return np.asarray(lapack.dpotrf(self._squares.take(kept, 0).take(kept, 1))[0])

    def inverse(self, kept: Array) -> Array:
        """Return (X' W X)^(-1) for those terms."""
        root = lapack.dtrtri(self._factor(kept))[0]
        return np.asarray(root @ root.T)

    def coefficients(self, kept: Array, target: Array | None = None) -> Array:
        """Return a coefficient for every term, which is 0 unless the term is kept.
        Another ``target`` may stand in for the fit's own.
        """
        sums = self._sums if target is None else self.terms.sums(self.weights * target)
        coefficients = np.zeros(len(self.all))
        coefficients[kept] = lapack.dpotrs(self._factor(kept), sums[kept])[0]
        return coefficients

    def residuals(self, kept: Array) -> Array:
        """Return what those terms leave, times the root of each row's weight."""
        fitted = self.terms.predict(self.coefficients(kept))
        return np.asarray((self.target - fitted) * np.sqrt(self.weights))

    def nested(self, order: Array) -> tuple[Array, Array]:
        """Return the squared error that is left, and the degrees of freedom that are
        spent, as the terms come in one by one in that order.

        Term j takes off z_j^2, where R' z = X' W y. It spends nothing if it repeats
        earlier ones, as a week's harmonics do a day's; R_jj^2 is then of the order of
        the ridge.
        """
        factor = self._factor(order)
        gains = np.square(lapack.dtrtrs(factor, self._sums[order], trans=1)[0])
        least = 100 * _RIDGE * self._total + 1e-300
        is_new = np.square(factor.diagonal()) > 1000 * self._ridge[order]
        return np.maximum(self._total - gains.cumsum(), least), is_new.cumsum()

    def select(self, among: Array, penalties: Array) -> Array:
        """Return the terms that backward elimination keeps. ``penalties`` has one for
        each of ``among``, and a term with 0 stays unless it repeats earlier ones.

        A term goes if its squared t-ratio is below its penalty, the weakest first.
        Penalties of log(n) make that Schwarz's criterion. With V = (X' W X)^(-1), to
        drop term j adds b_j^2 / V_jj to the squared error, and sweeps j out of V.
        """
        left, spent = self.nested(among)
        is_new = np.diff(spent, prepend=0) > 0
        costs = penalties[is_new] * left[-1] / max(self.n_rows - spent[-1], 1)
        kept, inverse = among[is_new], self.inverse(among[is_new])
        coefficients, is_out = inverse @ self._sums[kept], np.zeros(len(kept))
        while True:
            # A term that is out has 0 / 1 - 0 here, and so is not taken again.
            worth = np.square(coefficients) / (inverse.diagonal() + is_out) - costs
            weakest = worth.argmin()
            if not worth[weakest] < 0 < costs[weakest]:
                return np.asarray(kept[is_out == 0])
            along = inverse[weakest] / inverse[weakest, weakest]
            coefficients = coefficients - along * coefficients[weakest]
            inverse = inverse - along[:, None] * inverse[weakest]
            is_out[weakest], costs[weakest] = 1, 0

    def criterion(self, kept: Array, penalties: Array) -> float:
        """Return n log(squared error) for those terms, plus the penalty of each."""
        error = self.nested(kept)[0][-1]
        return float(self.n_rows * np.log(error) + penalties[kept].sum())

    def test_season(
        self, k: int, beside: Array, level: float, means: Sequence[int] = ()
    ) -> tuple[float, int]:
        """Test the k-th season beside some other terms. Return log(p-value / level),
        which is negative if the season is shown, and how many of its terms to use.

        ``means`` are the positions of any means of the past. Without them a wandering
        level passes for slow harmonics. But slow harmonics that are fitted to noise
        leave errors which the means seem to predict. So it must pass in both ways.
        """
        log_pvalue, n_used = self._nested_test(k, beside)
        needed = -np.log(level)
        if log_pvalue + needed < 0:
            # Minus twice a log p-value is about a squared z-score.
            needed = float(raised(2 * needed, self.residuals(beside), self.n_rows)) / 2
            plain = beside[~np.isin(beside, means)]
            log_pvalue = max(log_pvalue, self._nested_test(k, plain)[0])
        return log_pvalue + needed, n_used

    def _nested_test(self, k: int, beside: Array) -> tuple[float, int]:
        """Return the least log p-value of a season's first j harmonics over all j, so
        that both a smooth season and a pulse are seen; and the number of terms to use.
        The best run of further harmonics is added for as long as it is significant.

        For d more degrees of freedom after p, Bartlett's form of the likelihood ratio,
        (n - p - d / 2) log(error before / error after), is chi-square(d). Harmonics
        that span only the slow part of a cycle, as of two years of days, remove so much
        slow noise that the past's coefficients gain too. They are charged d in place of
        d / 2.
        """
        n_phases, n_terms = self.terms.seasons[k].table.shape
        is_slow = n_phases > 2 * n_terms
        # All the terms together may spend two thirds of the rows.
        most = 2 * max((2 * self.n_rows // 3 - len(beside)) // 2, 1)
        each = self.nested(np.append(beside, self.all[self.terms.parts[k + 1]][:most]))
        left, spent = (values[len(beside) - 1 :: 2] for values in each)
        count, first = 0, None
        while count + 1 < len(left):
            added = np.maximum(spent[count + 1 :] - spent[count], 1)
            free = (self.n_rows - spent[count] - added / (1 if is_slow else 2)).clip(0)
            ratios = free * np.log(left[count] / left[count + 1 :])
            logs = log_chi_square_tail(ratios, added)
            if is_slow or not count:  # Long runs are many, and so count as more trials.
                logs += np.log(added / 2) / 2
            if count and logs.min() > np.log(EXPECTED_SEASON_LEVEL):
                break
            count, first = count + 1 + int(logs.argmin()), first or float(logs.min())
        return first or 0.0, 2 * count

    def choose(
        self, penalties: Array, level: float, means: Sequence[int] = ()
    ) -> Array:
        """Return the terms to keep: the columns that pass their ``penalties``, and the
        harmonics of the seasons that pass ``test_season`` in turn.

        A strong season hides the weak harmonics of those that were tested before it, so
        those are tested again. Single harmonics must then pass Akaike's penalty of 2.
        """
        parts = self.terms.parts[1:]
        found = [self.all[:0] for _ in parts]
        for turn, part in enumerate(parts * 2):
            k = turn % len(parts)
            if turn == k or any(map(len, found[k + 1 :])):
                beside = np.concatenate([self.columns, *found[:k], *found[k + 1 :]])
                margin, n_used = self.test_season(k, beside, level, means)
                found[k] = self.all[part][: n_used * (margin < 0)]
        among = np.concatenate([self.columns, *found])
        return self.select(among, np.append(penalties, [2] * sum(map(len, found))))

    def log_linear(self, kept: Array, sizes: Array) -> Array:
        """Return the b for which exp(X b) fits positive sizes. It is Fisher scoring for
        a gamma regression: b moves by the coefficients of sizes / exp(X b) - 1.
        """
        coefficients = self.coefficients(kept, np.log(sizes))
        for _ in range(3):
            ratios = size_ratios(sizes, self.terms.predict(coefficients))
            coefficients += self.coefficients(kept, ratios - 1)
        return coefficients


def raised(penalties: Array | float, errors: Array, n_rows: int) -> Array:
    """Return thresholds for squared z-scores that allow for heavy tails.

    Where a few large errors make up the series, as with rare flags, chance gives a
    z-score the skewness s = excess kurtosis / sqrt(n). By Cornish and Fisher's
    expansion, a threshold z is then to be z + s z^2 / 6.
    """
    squares = np.square(errors)
    kurtosis = n_rows * (squares @ squares) / (squares.sum() ** 2 + 1e-300)
    skewness = max(kurtosis - 3, 0) / n_rows**0.5
    return np.asarray(penalties * (1 + skewness * penalties**0.5 / 6) ** 2)


def clipped_sizes(errors: Array, is_known: Array) -> tuple[Array, float]:
    """Return the clipped sizes of the errors over their mean size, and that mean."""
    sizes = np.where(is_known, np.abs(errors), 0)
    known = sizes[is_known]
    sizes = np.minimum(sizes, order_statistic(known, CLIP_QUANTILE) or known.max())
    mean = float(sizes.sum() / len(known))
    return sizes / (mean or 1) + _LEAST_SIZE, mean


def size_ratios(sizes: Array, log_spread: Array) -> Array:
    """Return each size over the expected one, clipped."""
    return np.minimum(sizes * np.exp(-log_spread.clip(-30, 30)), _CLIP_RATIO)


def log_chi_square_tail(values: Array | float, degrees: Array | int) -> Array:
    """Return about log P(chi-square > value), with no underflow. For r = value /
    degrees > 1, it is the leading term of the saddlepoint approximation:

        -degrees (r - 1 - log r) / 2 - log(2 + (r - 1) sqrt(pi degrees))
    """
    excess = np.maximum(values / degrees - 1, 0)
    deviance = degrees * (excess - np.log1p(excess))
    return np.asarray(-deviance / 2 - np.log(2 + excess * np.sqrt(np.pi * degrees)))
