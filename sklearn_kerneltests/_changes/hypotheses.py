"""The hypotheses about one stretch of a series, and the series that test them.

A kernel's features are series in time, and a change in distribution is a step in their
means. Each hypothesis has a few such series, its *axes*, and a weight of alpha.

==========  ==========================================================================
Subject     Axes
==========  ==========================================================================
"values"    The principal features of one column, which are about its level, its
            spread and its skew; or those of one kernel on all the columns.
"trend"     In their place, if a column has a straight trend: what that leaves.
"dynamics"  The size of one column's innovations, their product with the row before,
            the slowest sums of many features of how it moves, and its echoes.
"season"    The products of one column's level with the season that it has lost, and
            with that season's slope. They step if its amplitude or its phase does.
"gaps"      Whether one column is missing.
"together"  The slowest sums of all the columns' levels, and of their spreads.
"relation"  Products of the levels and spreads of two columns, as in HSIC.
==========  ==========================================================================
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._data.variable import Variable
from .._features.choice import BoundKernel, KernelChoice, kernel_features
from .._features.scales import whitening_matrix
from .._nulls.samplers import NullSampler
from .._utils.arrays import Array, inverse_root, unit_rows
from .._utils.fourier import cosine_transform
from .cycles import LostSeason, by_schedule, less_own_season, seasonal_products
from .places import LEAST_CELLS
from .timing import Timing
from .views import (
    MIN_STRETCH,
    dynamics,
    echoes,
    lags_of,
    less_trend,
    less_waves,
)

# A column's bandwidth, over its median distance, and the axes that it has there. Wider
# sees large steps better, and lets heavy tails pass for them.
_BANDWIDTH, N_AXES = 2.0, 3
# The weight of alpha for all the columns together, and that for their relations.
_TABLE_WEIGHT = 0.15
# The weights of a column's dynamics and of its season, where its values have 1; and
# that of each echo among the dynamics. An echo's evidence is overstated, since two
# windows often name each other.
_DYNAMICS_WEIGHT, _SEASON_WEIGHT, _ECHO_WEIGHT = 0.2, 0.1, 0.05
# Relations are sought among so many columns. So many of their products are searched
# for steps, and so many are permuted.
_RELATED_COLUMNS, _SEARCHED, _PERMUTED = 500, 6, 200
# A scan over time cuts the rows into so many pieces. More cost time, and gain little.
PIECES = 32


class Settings(NamedTuple):
    """The checked parameters of a search."""

    kernel: KernelChoice
    alpha: float
    #: Whether a change in how often a column is missing counts.
    includes_gaps: bool
    #: None, unless the rows are permuted.
    null: NullSampler | None
    n_resamples: int
    seed: int
    #: A p-value above this level may be given as 1, which saves time.
    level: float = 1.0
    #: Whether a stretch may hold several steps.
    several: bool = True
    #: Whether the dynamics are tested.
    has_dynamics: bool = True
    #: The row of the change, if that was known beforehand.
    at: int | None = None
    #: Whether a season is sought that was not asked for.
    finds_season: bool = False


class Subject(NamedTuple):
    """What is said not to change; see the table above."""

    kind: str
    #: The position of its column, if it is about one.
    column: int | None = None


class Axis(NamedTuple):
    """One series that is searched for steps."""

    #: With the mean 0 and the variance 1; shape (n,).
    series: Array
    #: Its share of the hypothesis's alpha.
    weight: float
    #: For a product: the positions of its two columns.
    pair: Sequence[int] = ()
    #: As for ``Asked``.
    is_strict: bool = False
    #: By how many rows it may misplace a change, as it is made of rows that lie apart.
    blur: int = 0
    #: As for ``Asked``. A curve in a column's level is a trend, and so has 0.
    curve_degrees: int = 0


class NoChange(NamedTuple):
    """The claim that one subject does not change, with the series that test it."""

    subject: Subject
    #: The n rows of the stretch that have its values.
    rows: Array
    #: Centred, and chosen with no regard to the order of the rows; shape (rank, n).
    features: Array
    axes: list[Axis]
    #: Its weight of alpha, in proportion to those of the others.
    weight: float = 1.0


def hypotheses_of(
    table: Variable, timing: Timing, season: LostSeason, settings: Settings
) -> list[NoChange]:
    """Return the hypotheses about these rows, whose weights sum to 1. ``table`` may
    hold NaN.
    """
    own = list(_of_columns(table, timing, season, settings))
    joint = list(_of_table(own, len(table), permutes=settings.null is not None))
    scale = (1 - _TABLE_WEIGHT * len(joint)) / (sum(h.weight for h in own) or 1)
    own = [each._replace(weight=each.weight * scale) for each in own]
    return own + [each._replace(weight=_TABLE_WEIGHT) for each in joint]


def _of_columns(
    table: Variable, timing: Timing, season: LostSeason, settings: Settings
) -> Iterator[NoChange]:
    """Yield the hypotheses about each column, on the rows that it has. A column that is
    constant or too short has none.
    """
    columns = list(map(table.column, range(len(table.columns))))
    kernel = settings.kernel
    tested = {Subject("values"): (table, kernel)}
    if kernel.name == "adaptive":
        broad = KernelChoice(scale=_BANDWIDTH * kernel.scale)
        tested = {Subject("values", j): (x, broad) for j, x in enumerate(columns)}
    for j, x in enumerate(columns if settings.includes_gaps else ()):
        if np.count_nonzero(~x.complete) >= LEAST_CELLS:
            flags = replace(x, values=np.isnan(x.values) * 1.0).as_labels
            tested[Subject("gaps", j)] = flags, KernelChoice()
    for subject, (variable, kernel) in tested.items():
        for rows in by_schedule(variable, season.waves):
            x, own = variable.take(rows), timing.take(rows)
            if len(own.starts) >= MIN_STRETCH and x.varies.any():
                bound = BoundKernel(kernel, x)
                cycles = season.column(subject.column or 0).take(rows)
                yield from _in_views(subject, bound, rows, own, cycles, settings)


def _in_views(
    subject: Subject,
    kernel: BoundKernel,
    rows: Array,
    timing: Timing,
    season: LostSeason,
    settings: Settings,
) -> Iterator[NoChange]:
    """Yield the hypotheses about one variable on these rows: its values or its trend,
    its season and its dynamics. Gaps, and a kernel on all the columns, have only their
    values. So have permutations, which take the rows as independent.
    """
    (kind, j), x, level, left = subject, kernel.variable, None, None
    has_views = kind == "values" and j is not None and not settings.null
    is_label, waves = bool(x.is_label[0]), season.waves
    values = x.values[:, 0] if is_label or not has_views else x.standardised[0][:, 0]
    if has_views and not is_label:
        if settings.finds_season:
            level = less_own_season(values, rows)
        at = position_of(settings.at, rows[timing.starts])
        left = less_trend(values if level is None else level, timing, waves, at)
    if left is not None:
        # Other columns meet its moves from row to row, which have no trend.
        later, earlier = timing.around([0, -1], len(rows))
        moves = np.bincount(later, left[later] - left[earlier], len(rows))
        series, features = unit_rows(np.array([left, moves]))
        yield NoChange(Subject("trend", j), rows, features[None], [Axis(series, 1.0)])
    elif len(features := less_waves(kernel_features(kernel), waves, is_sorted=True)):
        if level is not None:
            steady = BoundKernel(kernel.choice, Variable.of(level[:, None]))
            features[0] = unit_rows(kernel_features(steady)[:1]) * features[0].std()
        yield NoChange(subject, rows, features, _principal_axes(features))
    if not has_views:
        return
    lost = season.lost if level is None else values - level
    if np.ptp(lost):
        plain = next(y for y in (left, level, values) if y is not None)
        inner, products = seasonal_products(plain, lost, timing)
        axes = [Axis(y, 0.5) for y in products]
        yield NoChange(
            Subject("season", j), rows[inner], products[:0], axes, _SEASON_WEIGHT
        )
    if not settings.has_dynamics:
        return
    if left is not None:
        values = left if level is None else left + values - level
    on_trend = left is not None
    inner, features = dynamics(values, timing, is_label=is_label, on_trend=on_trend)
    features = less_waves(features, waves and waves.take(inner))
    if len(inner) >= MIN_STRETCH and np.ptp(features, axis=1).any():
        axes = _moving_axes(features, lags_of(len(timing.starts)), on_trend)
        has_shapes = timing.units is None and not is_label
        for times, width in echoes(values, inner) if has_shapes else ():
            (y,) = unit_rows(times[None])
            axes.append(Axis(y, _ECHO_WEIGHT, is_strict=True, blur=width // 2))
        subject = Subject("dynamics", j)
        yield NoChange(subject, rows[inner], features[:0], axes, _DYNAMICS_WEIGHT)


def position_of(at: int | None, rows: Array) -> int | None:
    """Return how many of these rows come before a known change; or None if there is
    none, or if it leaves too few of them on one side.
    """
    position = 0 if at is None else int(rows.searchsorted(at))
    return position if LEAST_CELLS <= position <= len(rows) - LEAST_CELLS else None


def _moving_axes(features: Array, lags: Array, on_trend: bool) -> list[Axis]:
    """Return the axes of a column's dynamics: its first two features, the slowest sum
    of the sizes of its differences, and the two slowest sums of all. Among the sizes
    alone there is less to fit by chance, which counts in a short series. The sums of
    all hold the column's level too, and so may follow its trend.
    """
    first, *second = unit_rows(features[:2].astype(float))
    of_sizes, of_all = (
        unit_rows(_discriminants(each).astype(float))
        for each in (features[2 : 2 + len(lags)], features)
    )
    strict, blur = partial(Axis, weight=0.15, is_strict=True), int(lags[-1]) // 4
    return [
        # On a trend, nothing else sees the spread.
        Axis(first, 0.4, is_strict=not on_trend, curve_degrees=1),
        *(strict(y, curve_degrees=1) for y in second),
        *(strict(y, blur=blur, curve_degrees=len(lags)) for y in of_sizes[:1]),
        *(strict(y, blur=blur) for y in of_all),
    ]


def _discriminants(features: Array) -> Array:
    """Return up to two sums of the features, with the most power in the 7 lowest
    cosines against that in the next 500: Fisher's discriminants.

    They cancel what the features share from one cycle of a pattern to the next. For p
    features, chance gives a ratio of about (sqrt(p) + sqrt(7))^2 / 7, and a sum that is
    not well above it is left out.
    """
    width = features.shape[1] // 2048 + 1  # Blocks have the same low cosines.
    count = features.shape[1] // width
    strides = [features[:, k : count * width : width] for k in range(width)]
    sums = np.sum(strides, axis=0, dtype=float)
    spreads = sums.std(axis=1, keepdims=True)
    scales = 1 / np.where(spreads > 1e-5, spreads, np.inf)
    low, others = np.split(fft.dct(sums * scales)[:, 1:512], [7], axis=1)
    whitening = inverse_root(others @ others.T * (1 + 1e-3 * np.eye(len(sums))), 1e-9)
    directions, sizes, _ = np.linalg.svd(whitening @ low, full_matrices=False)
    by_chance = (len(whitening) ** 0.5 + 7**0.5) ** 2 / others.shape[1]
    mixing = directions.T[sizes**2 > 1.4 * by_chance][:2] @ whitening * scales.T
    return np.asarray(mixing.astype(features.dtype) @ features)


def _principal_axes(features: Array) -> list[Axis]:
    """Return the leading features as axes, each with a weight in proportion to its
    variance to the power 3/4. A higher power favours the level over the spread.
    ``features`` has shape (rank, n).

    Many labels have as many features of equal strength. So if the others have over a
    fifth of the weight, the slowest sum of all stands for them.
    """
    sizes = np.sqrt(np.einsum("it,it->i", features, features) / features.shape[1])
    series, weights = list(features[:N_AXES] / sizes[:N_AXES, None]), sizes**1.5
    if sizes[N_AXES:].sum() > sizes.sum() / 5:
        series += list(_slowest(features / sizes[:, None], 1))
    weights = np.append(weights[:N_AXES], weights[N_AXES:].sum())[: len(series)]
    each = enumerate(zip(series, weights / weights.sum()))
    return [Axis(y, weight, is_strict=k == N_AXES) for k, (y, weight) in each]


def _of_table(own: list[NoChange], n: int, permutes: bool) -> Iterator[NoChange]:
    """Yield the two hypotheses about several columns, "together" and "relation", on
    their complete rows among the n.

    ``own`` has the hypotheses of single columns. From the fullest column on, each takes
    part if that keeps half of the first one's rows.
    """
    columns = [each for each in own if each.subject.kind in ("values", "trend")]
    columns.sort(key=lambda each: -len(each.rows))
    is_kept, members = np.ones(n, dtype=bool), list[NoChange]()
    for each in columns:
        both = is_kept & (np.bincount(each.rows, minlength=n) > 0)
        if both.sum() >= max(len(columns[0].rows) / 2, MIN_STRETCH):
            is_kept, members = both, [*members, each]
    if len(members) < 2:
        return
    # Their leading features, each with its rank within its column, and its weight
    # there.
    leading = [(h, k) for h in members for k in range(min(len(h.axes), N_AXES))]
    features = np.array([h.features[k, is_kept[h.rows]] for h, k in leading])
    features -= features.mean(axis=1, keepdims=True)
    rows, ranks = np.flatnonzero(is_kept), np.array([k for _, k in leading])
    levels, spreads = (_whitened(features[ranks == k]) for k in (0, 1))
    slow = [*_slowest(levels, 2), *_slowest(spreads, 1)]
    axes = [Axis(y, 1 / len(slow), is_strict=True) for y in slow]
    yield NoChange(Subject("together"), rows, features, axes)
    used = (ranks < 2) & (np.cumsum(ranks == 0) <= _RELATED_COLUMNS)
    owners = np.array([h.subject.column for h, _ in leading])[used]
    shares = np.array([h.axes[k].weight for h, k in leading])[used]
    yield _of_relations(rows, _whitened(features[used]), owners, shares, permutes)


def _of_relations(
    rows: Array, factors: Array, owners: Array, shares: Array, permutes: bool
) -> NoChange:
    """Return the hypothesis that the relation between any two columns stays the same.

    Each of the ``factors`` is the level or the spread of the column in ``owners``, and
    has that share of its weight. Only the likeliest products are searched for steps,
    but they pay for all, since their weights are those that they have among all.
    Permutations take the products with the most weight, whatever the order of the rows.
    """
    a, b = np.nonzero(owners[:, None] < owners)
    weights, pairs = np.square(shares[a] * shares[b]), np.c_[owners[a], owners[b]]
    scores = _product_scores(factors, a, b) + 2 * np.log(weights)
    likeliest = np.argpartition(-scores, min(_SEARCHED, len(a) - 1))[:_SEARCHED]
    heaviest = np.argsort(-weights, kind="stable")[: _PERMUTED * permutes]
    # Products have heavy tails, so they are softly clipped at 2.
    searched, permuted = (
        unit_rows(np.tanh(factors[a[k]] * factors[b[k]] / 2))
        for k in (likeliest, heaviest)
    )
    weights = weights[likeliest] / weights.sum()
    each = zip(searched, weights, pairs[likeliest].tolist())
    axes = [Axis(*fields, curve_degrees=1) for fields in each]
    return NoChange(Subject("relation"), rows, permuted, axes)


def _product_scores(factors: Array, a: Array, b: Array) -> Array:
    """Return about the largest squared z-score of a step in each product
    ``factors[a] * factors[b]``. The noise is measured between neighbouring pieces of
    the series, so that neither a step nor short-range autocorrelation misleads it.
    """
    count, places = min(PIECES, factors.shape[1]), a * len(factors) + b
    pieces = np.array_split(factors.astype(np.float32), count, axis=1)
    means = np.array([(f @ (f.T / f.shape[1])).take(places) for f in pieces])
    means -= means.mean(axis=0)
    k = np.arange(1, count, dtype=np.float32)[:, None]
    largest = (means[:-1].cumsum(axis=0) ** 2 / (k * (1 - k / count))).max(axis=0)
    return np.asarray(largest / (np.square(np.diff(means, axis=0)).mean(0) / 2 + 1e-9))


def _slowest(features: Array, count: int) -> Array:
    """Return the ``count`` linear combinations of uncorrelated features that have the
    most power in the lowest cosines, standardised; shape (count, n).

    A step in all of them gathers there. The choice favours no pattern among those
    cosines, so by chance it gives what looks like autocorrelation, and not a step.
    """
    if not len(features):
        return features
    cosines = cosine_transform(features, MIN_STRETCH)
    directions = np.linalg.svd(cosines, full_matrices=False)[0].T
    return unit_rows(directions[:count] @ features)


def _whitened(features: Array) -> Array:
    """Return the features, of shape (count, n), with the variance 1; and with their
    correlations undone, if the rows suffice.
    """
    features = unit_rows(features)
    mixing = whitening_matrix(features.T) if len(features) > 1 else None
    return features if mixing is None else unit_rows(mixing @ features)
