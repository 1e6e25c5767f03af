"""Scans: one p-value for a hypothesis that ranges over bandwidths, lags or frequencies.

Every hypothesis has a ``Scan``. The plain one has one statistic.
``test_every_bandwidth`` is the way in, and also ranges over the bandwidths on a
column's ranks.

The other scans are over time: the lags of two series, a series' own past, and
frequencies. ``scan_result`` ranks the largest of their values among the largest in each
draw (Westfall and Young, 1993). Under shifts, the draw for shift c is the largest value
in the window of lags around c. Windows near 0 overlap the lags under test, so they
share the top rank, and the tail is fitted to the shifts outside them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from .._data.layout import later_rows
from .._features.gram import Gram, with_empty_rows
from .._features.low_rank import features_of
from .._features.ranks import RankGram, RankProducts, can_share_products
from .._statistics.base import ByUnits, Statistic
from .._statistics.hsic import (
    HSIC,
    ROUNDING,
    AdaptiveHSIC,
    join_candidates,
    skewness_of_joined,
)
from .._statistics.lagged import CrossSpectrum, SerialHSIC, summed_shifts
from .._utils.arrays import Array
from .._utils.parallel import map_batches
from .distributions import (
    TAIL_SHARE,
    TIE,
    EmpiricalDistribution,
    PValue,
    Result,
    ScanResult,
    statistics_of,
)
from .multiple_testing import aggregate, simes, simes_factor
from .rotation import Rotation
from .samplers import (
    NullSampler,
    Permutation,
    Resampling,
    Shift,
    SignFlips,
    allowed_shifts,
    assumes_independence,
    compute_pvalue,
    draws_like,
    in_batches,
    observed_and_draws,
    rare_events_for,
    without_noise,
)

#: Builds a statistic from its variables' Grams. It is sent to workers, so must pickle.
MakeStatistic = Callable[[Sequence[Gram]], Statistic]
#: Under these samplers, columns and bandwidths share their cross-products. A subclass
#: of theirs may draw in any way.
SHARING = Shift, Permutation


class Observed(NamedTuple):
    """The data behind one hypothesis."""

    make_statistic: MakeStatistic
    grams: Sequence[Gram]
    #: Which rows each Gram has, or None if it has all.
    present: Sequence[Array | None]
    #: Each row's unit, if there are any.
    units: Array | None


class Scan:
    """What a hypothesis ranges over. This base class is no scan: one statistic."""

    #: The lags at which the variables are paired.
    lags: Array = np.zeros(0, dtype=int)

    @property
    def has_lags(self) -> bool:
        """Whether any lag other than 0 is tested."""
        return bool(self.lags.any())

    @property
    def is_plain(self) -> bool:
        """Whether ``test`` only calls ``compute_pvalue``, so that others may do so."""
        return type(self) is Scan

    def required_null(self, has_units: bool) -> tuple[NullSampler, str] | None:
        """Return what ``null="auto"`` must take, and why; or None for the usual
        choice.
        """
        return None

    def test(
        self, observed: Observed, sampler: NullSampler, resampling: Resampling
    ) -> Result:
        """Return the result under one kernel for each variable."""
        statistic = observed.make_statistic(observed.grams)
        if observed.units is not None:
            statistic = ByUnits(statistic, observed.units)
        return compute_pvalue(statistic, sampler, resampling)

    def test_together(
        self, observed: Observed, sampler: NullSampler, resampling: Resampling
    ) -> Result | None:
        """Return the result joined over every bandwidth on the ranks, or None if the
        bandwidths cannot share their cross-products under this sampler.
        """
        statistic = observed.make_statistic(observed.grams)
        if not (isinstance(statistic, HSIC) and type(sampler) in SHARING):
            return None
        if not all(map(can_share_products, statistic.grams)):
            return None
        adaptive = AdaptiveHSIC(RankProducts(statistic.grams[0], statistic.grams[1]))
        (result,) = compute_adaptive_pvalues(adaptive, sampler, resampling)
        # In full precision, and from the statistic's own formula.
        exact = without_noise(statistic.observed, statistic.noise)
        return replace(result, statistic=exact)


def test_every_bandwidth(
    scan: Scan, observed: Observed, sampler: NullSampler, resampling: Resampling
) -> Result:
    """Return the scan's result, joined over the candidate bandwidths if a variable is
    on its ranks. A statistic of three variables or more takes only the widest.
    """
    families = [gram.family for gram in observed.grams if isinstance(gram, RankGram)]
    if not families or len(families[0].shares) == 1 or len(observed.grams) > 2:
        return scan.test(observed, sampler, resampling)
    if together := scan.test_together(observed, sampler, resampling):
        return together
    shares = families[0].shares
    each = (_under_candidate(observed, k) for k in range(len(shares)))
    results = [scan.test(own, sampler, resampling) for own in each]
    join = _by_simes if isinstance(sampler, Rotation) else aggregate
    joined = with_joined(results[0], join(results, shares))
    # That joins their p-values. For scores and plots, they are matched by z-scores.
    null, z = joined.distribution, np.max(list(map(_z_scores, results)), axis=0)
    return replace(joined, matched=np.maximum(null.mean + null.deviation * z, 0))


def _z_scores(result: Result) -> Array:
    """Return each lag's statistic, standardised by the null's mean and deviation."""
    null = result.distribution
    return (statistics_of(result) - null.mean) / (null.deviation or np.inf)


def _under_candidate(observed: Observed, k: int) -> Observed:
    """Return the data with the Grams of bandwidth k. ``observed`` holds those of
    bandwidth 0, the widest.
    """
    grams = list(observed.grams)
    for side, gram in enumerate(grams):
        if k and isinstance(gram, RankGram):
            grams[side] = gram.with_weights(gram.family.weights[side, k])
    return observed._replace(grams=grams)


def _by_simes(results: Sequence[Any], shares: Array) -> Result:
    """Join the bandwidths' results by Simes' rule, with ``shares`` as their weights of
    alpha. The rotation null has a formula, so its p-values are joined with no draws.
    """
    k, factor = simes_factor([result.pvalue for result in results], shares)
    joined = replace(results[k], pvalue=results[k].pvalue.times(factor))
    if not isinstance(joined, ScanResult):
        return joined
    raw = np.array([each.pvalues for each in results])
    adjusted = np.array([each.adjusted for each in results])
    return replace(joined, pvalues=simes(raw, shares), adjusted=simes(adjusted, shares))


def with_joined(widest: Result, joined: Result) -> Result:
    """Return the widest bandwidth's statistics, with the p-values of all the
    bandwidths.
    """
    fields: dict[str, Any] = {"pvalue": joined.pvalue, "matched": statistics_of(joined)}
    if isinstance(joined, ScanResult):
        fields |= {k: getattr(joined, k) for k in ("best", "pvalues", "adjusted")}
    return replace(widest, joined=joined, **fields)


def compute_adaptive_pvalues(
    statistic: AdaptiveHSIC, sampler: NullSampler, resampling: Resampling
) -> list[Result]:
    """Return ``compute_pvalue`` for each of some columns on their ranks, under shifts
    or permutations. All the columns and bandwidths share their draws.
    """
    values = observed_and_draws(sampler, statistic, resampling)
    widest, joined, skewnesses, noises = statistic.widest_and_joined(values)
    means = widest[:, 1:].mean(axis=1) * (not assumes_independence(sampler))
    tail, results = resampling.tail_of(sampler), []
    for j, rows in enumerate(statistic.effective_rows(means).tolist()):
        settings = tail, skewnesses[j], noises[j]
        own = EmpiricalDistribution(widest[j, 1:], *settings)
        of_all = EmpiricalDistribution(joined[j, 1:], *settings)
        pvalue = of_all.pvalue(value := float(joined[j, 0]))
        result = Result(float(widest[j, 0]), pvalue, own, sampler, n_effective=rows)
        results.append(with_joined(result, Result(value, pvalue, of_all, sampler)))
    return results


def scan_result(
    values: Array,
    largest: EmpiricalDistribution,
    sampler: NullSampler,
    raw: Array | float = 1.0,
    **fields: Any,
) -> ScanResult:
    """Return the result of a scan with these values, given the null of the ``largest``.

    ``raw`` holds each value's p-value under its own null, if that is known. The
    ``fields`` of the result take the place of those found here.
    """
    adjusted, best = largest.pvalues(values), int(values.argmax())
    value = fields.pop("statistic", float(values[best]))
    found: dict[str, Any] = {"best": best, "statistics": values}
    found.update(pvalues=np.minimum(raw, adjusted), adjusted=adjusted)
    return ScanResult(value, largest.pvalue(value), largest, sampler, **found | fields)


def scan_table(
    table: Array, like: EmpiricalDistribution, sampler: NullSampler, **fields: Any
) -> ScanResult:
    """Return the result of a scan from a table of shape (n_values, 1 + n_draws). Each
    row holds an observed value, and then its draws. All the rows share their draws and
    their scale. The nulls take their tail and other settings from ``like``.
    """
    raw = np.array([replace(like, draws=row[1:]).pvalue(row[0]).value for row in table])
    largest = replace(like, draws=table[:, 1:].max(axis=0))
    return scan_result(table[:, 0], largest, sampler, raw, **fields)


#: By default the lags up to the first are near. The further ones together have the
#: second as their weight of alpha, where the near ones together have 1. The sum over
#: the near lags on each side of 0 has half as much.
NEAR_LAGS, _FAR_WEIGHT = 10, 0.1
# With gaps, a shift is a draw only if it has this fraction of the pairs of rows that
# the lags under test have. One with no pairs would be a draw of 0.
_ENOUGH_PAIRS = 0.5
# A frequency's power is relative to its usual power plus this fraction of the mean one.
# Where a smooth series has next to none, the wrap-around would be all there is.
_LEAST_POWER = 0.01


class LagScan(Scan):
    """HSIC of x at time t with y at t + lag, circularly, for each of the lags.

    Those up to ``near`` have most of alpha. If it ``has_sums``, the shift null also
    tests the sum of the near ones on each side of 0.
    """

    def __init__(
        self, lags: Array, *, near: float = np.inf, has_sums: bool = False
    ) -> None:
        self.lags = lags
        is_near = np.abs(lags) <= near
        far = _FAR_WEIGHT * is_near.sum() / max((~is_near).sum(), 1)
        #: Each lag's weight of alpha.
        self._weights = np.where(is_near, 1.0, min(far, 1))
        sides = (lags[is_near & (sign * lags > 0)] for sign in (1, -1) if has_sums)
        #: The lags of each sum. That of two would add little to the two themselves.
        self._sums = [side for side in sides if len(side) > 2]

    def test(
        self, observed: Observed, sampler: NullSampler, resampling: Resampling
    ) -> Result:
        hsic, units = _in_time(observed, self.lags), observed.units
        if isinstance(sampler, Shift) and draws_like(sampler, Shift):
            tail = resampling.tail_of(sampler)
            every = EmpiricalDistribution(hsic.shifts(), tail, hsic.skewness)
            return self._by_shifts(hsic, every, sampler)
        # The rotation null is conditional on the pairing, and so are flips, and any
        # estimate of the variance from rare events. With gaps each lag has its own
        # pairs. Otherwise every lag has the null distribution of lag 0.
        has_gaps = hsic.present is not None
        are_unlike = isinstance(sampler, Rotation | SignFlips) or has_gaps
        if not (are_unlike or rare_events_for(sampler, hsic, resampling)):
            each = [compute_pvalue(hsic, sampler, resampling)] * len(self.lags)
            return self._by_bonferroni(hsic.shifts()[self.lags], each)
        shared = hsic, units, sampler, resampling
        each = list(map_batches(_at_lag, list(self.lags), *shared, label="lags"))
        values = np.array([result.statistic for result in each])
        return self._by_bonferroni(values, each) if units is None else _by_flips(each)

    def test_together(
        self, observed: Observed, sampler: NullSampler, resampling: Resampling
    ) -> Result | None:
        _, (x, y), present, _ = observed
        if type(sampler) is not Shift or not all(map(can_share_products, (x, y))):
            return None
        hsic = _in_time(observed, self.lags)
        adaptive = AdaptiveHSIC(RankProducts(x, y, present))
        shifts = adaptive.shifts()
        if hsic.present is not None:
            shifts = shifts * (hsic.n_samples / hsic.pairs.clip(1))[:, None, None]
        (widest,), (joined,), (skewness,), (noise,) = adaptive.widest_and_joined(shifts)
        settings = resampling.tail_of(sampler), skewness, noise
        nulls = (EmpiricalDistribution(own, *settings) for own in (widest, joined))
        return with_joined(*(self._by_shifts(hsic, like, sampler) for like in nulls))

    def _by_shifts(
        self, hsic: HSIC, every: EmpiricalDistribution, sampler: Shift
    ) -> Result:
        """Return M(0), ranked among M(c) for every other shift c, where

            M(c) = max_k T_k(c) + scale log(weight_k)

        T_k(c) is T(c + lag) for a lag, or one of the sums. The tail of T is about
        exp(-T / scale), so each k gets its weight of alpha. ``every`` has T at all the
        shifts as its draws, and the settings of the null.
        """
        lags, shifts, weights = self.lags, every.draws, self._weights
        is_window, is_outside = _null_shifts(sampler, hsic, lags)
        if hsic.present is not None:  # All are put on the scale of the strongest lag.
            shifts = shifts / hsic.expected_shifts
            shifts *= hsic.expected_shifts[lags[shifts[lags].argmax()]]
        values, single = shifts[lags], replace(every, draws=shifts[is_outside])
        rows = float(hsic.effective_rows(single.mean))
        fields: dict[str, Any] = {"n_effective": rows, "null_mean": single.mean}
        if single.tail == "pareto":  # That tail is fitted to single values.
            plain = Result(0.0, PValue(1.0), single, sampler, **fields)
            result = self._by_bonferroni(values, [plain] * len(lags))
            return replace(result, statistics=every.draws[lags])
        top = np.sort(single.draws)[-2 - int(TAIL_SHARE * single.n_draws) :]
        scale, is_near = (top - top[0]).mean(), weights == 1
        near = largest = _window_maxima(shifts, lags[is_near])
        for side in lags[~is_near & (lags > 0)], lags[~is_near & (lags < 0)]:
            if len(side):
                far = _window_maxima(shifts, side) + scale * np.log(weights.min())
                largest = np.maximum(largest, far)
        of_sum = _FAR_WEIGHT / 2 * is_near.sum()
        if self._sums:
            # They hold a few features, so they are raised to the mean that all give.
            sums, mean = summed_shifts(hsic, self._sums)
            sums += max(single.mean - mean, 0) + scale * np.log(of_sum)
            largest = np.maximum(largest, sums)
        # The top rank has a place for each near lag, and for the others by weight.
        share = (weights.sum() + of_sum * len(self._sums)) / is_near.sum()
        n_near = _top_places(values[is_near] - every.noise, near[is_window])
        n_top, draws = round(share * n_near), largest[is_window]
        joint = replace(single, draws=draws, outside=single.draws, n_top=n_top)
        scores = values + scale * np.log(weights)
        # Among lags that all stand out, the weights do not say which is the strongest.
        best = np.where(scores >= min(scores.max(), top[-1]), values, -np.inf).argmax()
        fields.update(
            statistic=float(largest[0]), best=int(best), statistics=every.draws[lags]
        )
        return scan_result(scores, joint, sampler, single.pvalues(values), **fields)

    def _by_bonferroni(self, values: Array, each: list[Result]) -> ScanResult:
        """Join the lags' ``values`` by Bonferroni's correction, with their weights of
        alpha. ``each`` holds the null distribution of each lag. If a far one decides,
        the statistic is the value that a near one would need to match it.
        """
        raw = [result.distribution.pvalue(value) for result, value in zip(each, values)]
        weighted = [p.times(1 / weight) for p, weight in zip(raw, self._weights)]
        best = min(range(len(values)), key=lambda i: (weighted[i].log, -values[i]))
        value, count = float(values[best]), round(self._weights.sum())
        if self._weights[best] < 1:
            level = min(weighted[best].value, 0.5)
            value = min(each[best].distribution.threshold(level), value)
        pvalue = weighted[best].times(count)
        decider = replace(each[best], statistic=value, pvalue=pvalue)
        return ScanResult(
            **vars(replace(decider, multiplicity=count)),
            best=best,
            statistics=values,
            pvalues=np.array([p.value for p in raw]),
            adjusted=np.array([p.times(count).value for p in weighted]),
        )


def scan_columns(
    statistic: AdaptiveHSIC, lags: Array, sampler: Shift, resampling: Resampling
) -> list[ScanResult]:
    """Return what ``LagScan`` decides for each of some columns, if all the lags weigh
    the same.

    The statistics by lag are those of the widest bandwidth. The one that decides, and
    its distribution, are those that join the bandwidths. No lag gets its own p-value.
    """
    is_window, is_outside = _null_shifts(sampler, statistic, lags)
    widest, shifts, skewnesses, noises = statistic.widest_and_joined(statistic.shifts())
    windows = _window_maxima(shifts, lags).compress(is_window, axis=1)
    means, tail = widest[:, is_outside].mean(axis=1), resampling.tail_of(sampler)
    rows, results, no_pvalues = statistic.effective_rows(means), [], np.empty(0)
    for j, values in enumerate(shifts[:, lags]):
        n_top = _top_places(values - noises[j], windows[j])
        settings = tail, skewnesses[j], noises[j], shifts[j, is_outside], n_top
        null, value = EmpiricalDistribution(windows[j], *settings), float(values.max())
        result = Result(value, null.pvalue(value), null, sampler, 1, float(rows[j]))
        fields = vars(replace(result, null_mean=float(means[j]), matched=values)).copy()
        fields.update(best=int(values.argmax()), statistics=widest[j, lags])
        results.append(ScanResult(**fields, pvalues=no_pvalues, adjusted=no_pvalues))
    return results


def _in_time(observed: Observed, lags: Array) -> HSIC:
    """Return HSIC of the two series. If they have gaps, each Gram is spread over the
    steps of time, with zeros in its gaps.
    """
    if all(rows is None for rows in observed.present):
        return HSIC(*observed.grams)
    sides = zip(observed.grams, observed.present)
    present = np.array([np.ones(g.n, bool) if has is None else has for g, has in sides])
    hsic = HSIC(*map(with_empty_rows, observed.grams, present), present=present)
    if hsic.pairs[lags].max() < 2:
        raise ValueError(
            "At none of the lags do the two series have 2 pairs of rows with no "
            "missing value. Test series that cover the same time, or pass other lags."
        )
    return hsic


def _null_shifts(
    sampler: Shift, statistic: Statistic, lags: Array
) -> tuple[Array, Array]:
    """Return two masks over the n shifts. The first marks those whose window of lags is
    a draw of the maximum. The second marks those that are a draw for a single lag,
    which leaves out the lags under test.
    """
    is_window = np.zeros(statistic.n_samples, dtype=bool)
    is_window[allowed_shifts(sampler, statistic.n_samples)] = True
    is_outside = is_window.copy()
    is_outside[lags] = False
    if isinstance(statistic, HSIC) and statistic.present is not None:
        pairs, tested = statistic.pairs, statistic.pairs[lags]
        in_window = sum(np.roll(pairs, -lag) for lag in lags)
        is_outside &= pairs >= _ENOUGH_PAIRS * np.median(tested[tested > 0])
        is_window &= in_window >= _ENOUGH_PAIRS * tested.sum()
    if not (is_outside.any() and is_window.any()):
        raise ValueError(
            f"Every shift of {sampler!r} overlaps the lags under test, or the gaps "
            "leave it too few pairs of rows. Allow more shifts, or test fewer lags."
        )
    return is_window, is_outside


def _top_places(values: Array, windows: Array) -> int:
    """Return how many places the top rank has, given the ``values`` at the lags and the
    maxima of the other ``windows``. Windows that overlap the lags share that rank.
    """
    return min(1 + int(np.count_nonzero(windows >= values.max())), len(values))


def _window_maxima(shifts: Array, lags: Array) -> Array:
    """Return ``max(shifts[..., c + lags])`` for each c."""
    first, width = int(lags.min()), len(lags)
    if lags.max() - first + 1 == width:
        centred = maximum_filter1d(shifts, width, mode="wrap")
        return np.roll(centred, -(first + width // 2), axis=-1)
    maxima = np.full(shifts.shape, -np.inf)
    for lag in lags:
        np.maximum(maxima, np.roll(shifts, -lag, axis=-1), out=maxima)
    return maxima


def _at_lag(
    lag: int,
    hsic: HSIC,
    units: Array | None,
    sampler: NullSampler,
    resampling: Resampling,
) -> Result:
    """Return the result for one lag by itself. With units, the lag wraps around in
    each.
    """
    hsic = hsic.in_order(later_rows(lag, hsic.n_samples, units)) if lag else hsic
    statistic = hsic if units is None else ByUnits(hsic, units)
    return compute_pvalue(statistic, sampler, resampling)


def _table_of(each: list[Result]) -> tuple[Array, EmpiricalDistribution]:
    """Return the table and the model null that ``scan_table`` takes, from results that
    share their draws.
    """
    like = each[0].distribution
    assert isinstance(like, EmpiricalDistribution)
    return np.array([np.append(r.statistic, r.distribution.draws) for r in each]), like


def _by_flips(each: list[Result]) -> ScanResult:
    """Return the result of a scan for rows in units, from the result of each lag.

    The lags share their flips, so the largest z-score among them is ranked against the
    largest under each flip. Bonferroni's correction would need far more units. The
    z-scores are put back on the scale of the best lag's statistic.
    """
    table, like = _table_of(each)
    means, spreads = table.mean(axis=1), table.std(axis=1)
    is_fixed = spreads <= TIE * np.abs(means)  # No flip changes such a lag.
    scores = (table - means[:, None]) / np.where(is_fixed, np.inf, spreads)[:, None]
    best = int(scores[:, 0].argmax())
    fields = {
        "n_effective": each[best].n_effective,
        "null_mean": table[best, 1:].mean(),
    }
    on_scale = means[best] + scores * spreads[best]
    return scan_table(on_scale, like, each[0].sampler, statistics=table[:, 0], **fields)


class OwnLagScan(Scan):
    """HSIC of x at time t with x at t + lag. The largest is ranked among the largest
    under each permutation of the rows, which holds for independent ones.
    """

    def __init__(self, lags: Array) -> None:
        self.lags = lags

    def required_null(self, has_units: bool) -> tuple[NullSampler, str]:
        within = ", within each unit" * has_units
        return Permutation(tail="exponential"), f"that is the hypothesis{within}"

    def test(
        self, observed: Observed, sampler: NullSampler, resampling: Resampling
    ) -> Result:
        (gram,), (present,) = observed.grams, observed.present
        # All of a flag's candidates are alike.
        if isinstance(gram, RankGram) and len(np.unique(features_of(gram)[:1])) > 2:
            features, shares = gram.family.rows[:, 0], gram.family.shares
            weights = np.einsum("ki,kj->kij", *gram.family.weights)
        else:
            features, shares = features_of(gram), np.ones(1)
            weights = np.ones((1, len(features), len(features)))
        statistic = SerialHSIC(features, weights, self.lags, present, observed.units)
        at_lags = statistic.at_orders(np.arange(gram.n)[None])
        # The shape is (n_candidates, n_lags, 1 + n_draws).
        values = np.concatenate([at_lags, _own_draws(statistic, resampling)]).T
        widest, tail = values[0], resampling.tail_of(sampler)
        like = EmpiricalDistribution(widest[0], tail, statistic.skewness)
        if len(shares) == 1:
            return scan_table(widest, like, sampler, n_effective=gram.n)
        joined = join_candidates(values.reshape(len(shares), -1), shares)
        like.skewness = skewness_of_joined(like.skewness, widest.ravel(), joined)
        like.noise = ROUNDING * joined.max()
        tables = (widest, joined.reshape(widest.shape))
        each = (scan_table(own, like, sampler, n_effective=gram.n) for own in tables)
        return with_joined(*each)

    test_together = test


def _own_draws(statistic: SerialHSIC, resampling: Resampling) -> Array:
    """Return the values on shuffled rows; shape (n_resamples, n_lags, n_candidates). If
    a shuffle has many windows of lags, each of them is a draw.
    """
    if not statistic.n_windows:
        return in_batches(SerialHSIC.at_random_orders, statistic, resampling)
    count = -(-resampling.n_resamples // statistic.n_windows)
    rngs = list(map(resampling.rng, range(count)))
    each = map_batches(statistic.at_far_lags, rngs, label="draws")
    return np.concatenate(list(each))[: resampling.n_resamples]


@dataclass(frozen=True, kw_only=True)
class FrequencyResult(ScanResult):
    """The outcome of a scan over frequencies."""

    #: Each one's power, less what the null usually gives.
    excess: Array

    def peak(self, alpha: float) -> int:
        """Return the significant frequency with the most excess, or else the one that
        decides.

        With little noise the ratio is high at every frequency, and has no clear peak.
        """
        found = np.flatnonzero(self.adjusted <= alpha)
        return int(found[self.excess[found].argmax()]) if len(found) else self.best


class FrequencyScan(Scan):
    """The cross-spectrum through a window of lags, at each frequency. The statistics
    are multiples of what the null usually gives.
    """

    def __init__(self, max_lag: int, max_lag_asked: int) -> None:
        self.max_lag, self.max_lag_asked = max_lag, max_lag_asked
        self.lags = np.arange(-max_lag, max_lag + 1)

    def required_null(self, has_units: bool) -> tuple[NullSampler, str] | None:
        reason = "nothing else keeps the spectrum of each series"
        return None if has_units else (Shift(), reason)

    def test(
        self, observed: Observed, sampler: NullSampler, resampling: Resampling
    ) -> Result:
        hsic, units = _in_time(observed, self.lags), observed.units
        spectrum, width = CrossSpectrum(hsic, self.max_lag), 2 * self.max_lag
        if units is not None:
            parts = spectrum.by_units(units)
            each = [compute_pvalue(part, sampler, resampling) for part in parts]
            power, like = _table_of(each)
            means = power[:, 1:].mean(axis=1)
            floors = spectrum.least_power(units) / np.where(means > 0, means, np.inf)
            power[:, 1:] *= floors.clip(1)[:, None]
            usual, mean = power.mean(axis=1), power.mean()
            ratios = _relative(power, usual)
            null = replace(like, draws=ratios[:, 1:].max(axis=0))
        elif isinstance(sampler, Shift):
            # Up to ``width``, a shift's window shares lags with the one under test.
            overlapping = np.arange(-width, width + 1)
            is_draw, is_outside = _null_shifts(sampler, hsic, overlapping)
            power = spectrum.shifts()
            usual = np.median(power[:, np.append(True, is_draw[1:])], axis=1)
            ratios, mean = _relative(power, usual), power[:, is_outside].mean()
            largest, tail = ratios.max(axis=0), resampling.tail_of(sampler)
            # Neighbours rise and fall together, so the top rank is a window wide.
            n_above = int(np.count_nonzero(largest[is_draw] >= largest[0]))
            n_top = min(max(n_above, width), 2 * width, int(is_draw.sum())) + 1
            draws, outside = largest[is_draw], largest[is_outside]
            null = EmpiricalDistribution(draws, tail, hsic.skewness, 0, outside, n_top)
        else:
            raise ValueError(
                f"null={sampler!r} cannot keep the spectrum of each series, with which "
                "their cross-spectrum is compared. Use null='shift' or null='auto'."
            )
        rows = spectrum.effective_rows(mean)
        scan = scan_result(ratios[:, 0], null, sampler, n_effective=rows, null_mean=1.0)
        return FrequencyResult(**vars(scan), excess=power[:, 0] - usual)


def _relative(power: Array, usual: Array) -> Array:
    """Return power / (usual + _LEAST_POWER mean(usual)), of shape (n_frequencies,
    1 + n_draws). Rare events may make the usual power 0, and a constant all of it.
    """
    scale = usual + _LEAST_POWER * (usual.mean() or power.mean() or 1.0)
    return np.asarray(power / scale[:, None])
