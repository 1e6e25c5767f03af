"""The test for a change within one stretch of a series.

A kernel's features are series in time, and a change in distribution is a step in their
means. Each hypothesis has a few such series, its *axes*, and a weight of alpha.

==========  ==========================================================================
Subject     Axes
==========  ==========================================================================
"values"    The principal features of one column, which are about its level, its
            spread and its skew; or those of one kernel on all the columns.
"gaps"      Whether one column is missing.
"together"  The slowest sums of all the columns' levels, and of their spreads.
"relation"  Products of the levels and spreads of two columns, as in HSIC.
==========  ==========================================================================

By default ``fit_steps`` tests each axis, and Bonferroni's rule joins them all. Under
permutations, the statistic of a hypothesis is its largest MMD between the rows before a
split and those after it (Harchaoui, Moulines and Bach, 2008).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.stats import rankdata

from .._data.variable import Variable
from .._features.choice import BoundKernel, KernelChoice, kernel_features
from .._features.scales import whitening_matrix
from .._nulls.distributions import EmpiricalDistribution, PValue
from .._nulls.samplers import NullSampler, random_orders
from .._utils.arrays import BLOCK, Array, chunks, inverse_root
from .._utils.fourier import cosine_transform
from .._utils.parallel import map_batches
from .step_fit import (
    LEAST_CELLS,
    StepFit,
    fit_steps,
    to_the_row,
)

#: Fewer rows are not tested.
MIN_STRETCH = 12
# A column's bandwidth, over its median distance, and the axes that it has there. Wider
# sees large steps better, and lets heavy tails pass for them.
_BANDWIDTH, _AXES = 2.0, 3
# The weight of alpha for all the columns together, and that for their relations.
_TABLE_WEIGHT = 0.15
# Relations are sought among so many columns. So many of their products are searched
# for steps, and so many are permuted.
_RELATED_COLUMNS, _SEARCHED, _PERMUTED = 500, 6, 200
# A scan over time cuts the rows into so many pieces. More cost time, and gain little.
_PIECES = 32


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


class Subject(NamedTuple):
    """What is said not to change; see the table above."""

    kind: str
    #: The position of its column, if it is about one.
    column: int | None = None


class _Axis(NamedTuple):
    """One series that is searched for steps."""

    #: With the mean 0 and the variance 1; shape (n,).
    series: Array
    #: Its share of the hypothesis's alpha.
    weight: float
    #: For a product: the positions of its two columns.
    pair: Sequence[int] = ()


class _Hypothesis(NamedTuple):
    """The claim that one subject does not change, with the series that test it."""

    subject: Subject
    #: The n rows of the stretch that have its values.
    rows: Array
    #: Centred, and chosen with no regard to the order of the rows; shape (rank, n).
    features: Array
    axes: list[_Axis]


@dataclass(frozen=True, eq=False)
class Finding:
    """The result for one subject, from the axis with the most evidence."""

    subject: Subject
    #: Corrected for all the hypotheses of the stretch.
    pvalue: PValue
    #: The steps in that axis, and in each axis.
    fit: StepFit
    fits: list[StepFit]
    #: The first row after each step, in the whole series, significant or not.
    rows: list[int]
    #: Whether a step comes after missing rows, and so may have been earlier.
    follows_gap: bool
    #: For a relation: the positions of its two columns.
    pair: Sequence[int]


def find_in_stretch(
    table: Variable, waves: Array | None, start: int, settings: Settings
) -> list[Finding]:
    """Return a finding for each hypothesis about these rows, the most significant
    first.

    ``table`` may hold NaN, and begins at the row ``start`` of the series. ``waves``, of
    shape (n, n_waves), are those of a season that its features are to lose.
    """
    own = list(_of_columns(table, waves, settings))
    joint = list(_of_table(own, len(table), permutes=settings.null is not None))
    weights = [(1 - _TABLE_WEIGHT * len(joint)) / len(own) for _ in own]
    hypotheses, weights = own + joint, weights + [_TABLE_WEIGHT] * len(joint)
    permuted = own and settings.null and _min_p(hypotheses, np.array(weights), settings)
    findings, level, several = [], settings.level, settings.several
    for k, (subject, rows, features, axes) in enumerate(hypotheses):
        if permuted:
            fits = [fit_steps(axis.series) for axis in axes]
            best, pvalue = int(np.argmax([fit.share for fit in fits])), permuted[k]
            in_order = _by_split(hypotheses[k], np.arange(len(rows))[None])
            cuts = [int(_splits(len(rows))[in_order.argmax()])]
        else:
            shares = weights[k] * np.array([axis.weight for axis in axes])
            fits = [
                fit_steps(a.series, level * w, several) for a, w in zip(axes, shares)
            ]
            logs = [fit.log_pvalue for fit in fits] - np.log(shares)
            best = int(logs.argmin())
            pvalue, cuts = PValue(1.0, min(logs[best], 0.0)), fits[best].cuts
        # A column's leading features place its steps together.
        series, _, pair = axes[best]
        placing = features[:_AXES] if k < len(own) and best < _AXES else series[None]
        cuts = to_the_row(placing, cuts) if pvalue.value <= level else cuts
        follows_gap = any(rows[cut] - rows[cut - 1] > 1 for cut in cuts)
        place = (start + rows[cuts]).tolist(), follows_gap, pair
        findings.append(Finding(subject, pvalue, fits[best], fits, *place))
    return sorted(findings, key=lambda finding: finding.pvalue.log)


# The hypotheses


def _of_columns(
    table: Variable, waves: Array | None, settings: Settings
) -> Iterator[_Hypothesis]:
    """Yield the hypotheses about each column's values and gaps, on the rows that it
    has. A column that is constant or too short has none.
    """
    columns = list(map(table.column, range(len(table.columns))))
    kernel = settings.kernel
    tested = {Subject("values"): (table, kernel)}
    if kernel.name == "adaptive":
        broad = KernelChoice(scale=_BANDWIDTH * kernel.scale)
        tested = {Subject("values", j): (x, broad) for j, x in enumerate(columns)}
    for j, x in enumerate(columns if settings.includes_gaps else ()):
        if not x.complete.all():
            flags = replace(x, values=np.isnan(x.values) * 1.0).as_labels
            tested[Subject("gaps", j)] = flags, KernelChoice()
    for subject, (variable, kernel) in tested.items():
        rows = np.flatnonzero(variable.complete)
        if len(rows) >= MIN_STRETCH and (x := variable.take(rows)).varies.any():
            features = kernel_features(BoundKernel(kernel, x))
            features = features if waves is None else _less_waves(features, waves[rows])
            if len(features):
                yield _Hypothesis(subject, rows, features, _principal_axes(features))


def _less_waves(features: Array, waves: Array) -> Array:
    """Return the features less their regression on the waves, from the strongest on.
    One of which only rounding errors are left is dropped.
    """
    waves = waves - waves.mean(axis=0)
    basis = inverse_root(waves.T @ waves, 1e-9) @ waves.T
    left = features - features @ basis.T @ basis
    variances = left.var(axis=1)
    order = np.argsort(-variances, kind="stable")
    return np.asarray(left[order[variances[order] > 1e-9 * features.var(axis=1).sum()]])


def _principal_axes(features: Array) -> list[_Axis]:
    """Return the leading features as axes, each with a weight in proportion to its
    standard deviation. ``features`` has shape (rank, n).

    Many labels have as many features of equal strength. So if the others have over a
    fifth of the weight, the slowest sum of all stands for them.
    """
    sizes = np.sqrt(np.einsum("it,it->i", features, features) / features.shape[1])
    series, weights = list(features[:_AXES] / sizes[:_AXES, None]), list(sizes[:_AXES])
    if sizes[_AXES:].sum() > sizes.sum() / 5:
        series += list(_slowest(features / sizes[:, None], 1))
        weights += [sizes[_AXES:].sum()]
    return [_Axis(y, w / sum(weights)) for y, w in zip(series, weights)]


def _of_table(own: list[_Hypothesis], n: int, permutes: bool) -> Iterator[_Hypothesis]:
    """Yield the two hypotheses about several columns, "together" and "relation", on
    their complete rows among the n.

    ``own`` has the hypotheses of single columns. From the fullest column on, each takes
    part if that keeps half of the first one's rows.
    """
    columns = [each for each in own if each.subject.kind == "values"]
    columns.sort(key=lambda each: -len(each.rows))
    is_kept, members = np.ones(n, dtype=bool), list[_Hypothesis]()
    for each in columns:
        both = is_kept & (np.bincount(each.rows, minlength=n) > 0)
        if both.sum() >= max(len(columns[0].rows) / 2, MIN_STRETCH):
            is_kept, members = both, [*members, each]
    if len(members) < 2:
        return
    # Their leading features, each with its rank within its column, and its weight
    # there.
    leading = [(h, k) for h in members for k in range(min(len(h.axes), _AXES))]
    features = np.array([h.features[k, is_kept[h.rows]] for h, k in leading])
    features -= features.mean(axis=1, keepdims=True)
    rows, ranks = np.flatnonzero(is_kept), np.array([k for _, k in leading])
    levels, spreads = (_whitened(features[ranks == k]) for k in (0, 1))
    slow = [*_slowest(levels, 2), *_slowest(spreads, 1)]
    axes = [_Axis(y, 1 / len(slow)) for y in slow]
    yield _Hypothesis(Subject("together"), rows, features, axes)
    used = (ranks < 2) & (np.cumsum(ranks == 0) <= _RELATED_COLUMNS)
    owners = np.array([h.subject.column for h, _ in leading])[used]
    shares = np.array([h.axes[k].weight for h, k in leading])[used]
    yield _of_relations(rows, _whitened(features[used]), owners, shares, permutes)


def _of_relations(
    rows: Array, factors: Array, owners: Array, shares: Array, permutes: bool
) -> _Hypothesis:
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
        _unit(np.tanh(factors[a[k]] * factors[b[k]] / 2)) for k in (likeliest, heaviest)
    )
    weights = weights[likeliest] / weights.sum()
    axes = list(map(_Axis, searched, weights, pairs[likeliest].tolist()))
    return _Hypothesis(Subject("relation"), rows, permuted, axes)


def _product_scores(factors: Array, a: Array, b: Array) -> Array:
    """Return about the largest squared z-score of a step in each product
    ``factors[a] * factors[b]``. The noise is measured between neighbouring pieces of
    the series, so that neither a step nor short-range autocorrelation misleads it.
    """
    count, places = min(_PIECES, factors.shape[1]), a * len(factors) + b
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
    return _unit(np.linalg.svd(cosines, full_matrices=False)[0].T[:count] @ features)


def _whitened(features: Array) -> Array:
    """Return the features, of shape (count, n), with the variance 1; and with their
    correlations undone, if the rows suffice.
    """
    features = _unit(features)
    mixing = whitening_matrix(features.T) if len(features) > 1 else None
    return features if mixing is None else _unit(mixing @ features)


def _unit(features: Array) -> Array:
    """Return each row with the mean 0 and the variance 1; or all 0, if it is
    constant.
    """
    centred = features - features.mean(axis=1, keepdims=True)
    deviations = np.sqrt(np.square(centred).mean(axis=1, keepdims=True))
    return np.asarray(centred / np.where(deviations > 1e-12, deviations, np.inf))


# The permutation null


def _min_p(
    hypotheses: list[_Hypothesis], weights: Array, settings: Settings
) -> list[PValue]:
    """Return each hypothesis's permutation p-value, corrected for all of them by
    Westfall and Young's (1993) min-p.

    Every value of a statistic, observed or drawn, is scored by -log(rank p-value /
    weight). Each observed score is then ranked among the draws' highest scores.
    """
    n = max(len(each.rows) for each in hypotheses)
    batches = chunks(settings.n_resamples + 1, min(64, 4 * BLOCK / n))
    parts = map_batches(_permuted, batches, hypotheses, settings.seed, label="draws")
    values = np.hstack(list(parts))
    # Values that only rounding has split are ties.
    values = (values / (values.max(axis=1, keepdims=True) + 1e-200)).round(9)
    ranks = rankdata(-values, "max", axis=1) / values.shape[1]
    scores = np.log(weights[:, None] / weights.min() / ranks)
    # Every hypothesis has a top rank, and among many those would all tie. So the
    # highest value also scores its lead, as it would under an exponential tail.
    leads = (values - np.sort(values)[:, -2:-1]).clip(0)
    scores += leads / (values.std(axis=1, keepdims=True) + 1e-200)
    tail = None if settings.null is None else settings.null.tail
    null = EmpiricalDistribution(scores[:, 1:].max(axis=0), tail)
    return [null.pvalue(score) for score in scores[:, 0]]


def _permuted(batch: slice, hypotheses: list[_Hypothesis], seed: int) -> Array:
    """Return each statistic in each draw of the batch; shape (n_hypotheses, n_draws).
    Draw 0 leaves the rows in order. Hypotheses with as many rows share their
    permutations.
    """
    orders = {}
    for n in {len(each.rows) for each in hypotheses}:
        rng = np.random.default_rng([batch.stop, seed])
        orders[n] = random_orders((batch.stop - batch.start, n), rng)
        if not batch.start:
            orders[n][0].sort()
    return np.array([_by_split(h, orders[len(h.rows)]).max(axis=1) for h in hypotheses])


def _splits(n: int) -> Array:
    """Return evenly spaced cuts, which leave a fiftieth of the n rows on either
    side.
    """
    least = max(LEAST_CELLS, n // 50)
    return np.unique(np.linspace(least, n - least, _PIECES).round().astype(int))


def _by_split(hypothesis: _Hypothesis, orders: Array) -> Array:
    """Return k (n - k) / n times the squared MMD at each split k; shape (n_orders,
    n_splits).

    For centred features F, that is |sum_{t < k} F[:, t]|^2 n / (k (n - k)). Only one
    relation among many may change, so of those the largest term counts, and not the
    sum.

    A sparse matrix reorders the rows and sums them from each split to the next, so the
    reordered features are never held.
    """
    (count, n), splits = orders.shape, _splits(orders.shape[1])
    ends = (splits[-1] * np.arange(count)[:, None] + splits).ravel()
    entries = np.ones(ends[-1]), orders[:, : splits[-1]].ravel(), np.append(0, ends)
    pieces = sparse.csr_array(entries, shape=(len(ends), n)) @ hypothesis.features.T
    squares = np.square(pieces.reshape(count, len(splits), -1).cumsum(axis=1))
    join = np.max if hypothesis.subject.kind == "relation" else np.sum
    return np.asarray(join(squares, axis=2) / (splits * (1 - splits / n)))
