"""One test over many lags."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from .._features.ranks import RankProducts, can_share_products
from .._nulls.distributions import TIE, EmpiricalDistribution, PValue
from .._nulls.rotation import Rotation
from .._nulls.sampler import (
    NullSampler,
    Resampling,
    Result,
    ScanResult,
    compute_pvalue,
    draws_like,
    rare_events_for,
)
from .._nulls.shift import Shift, allowed_shifts
from .._nulls.sign_flips import SignFlipDistribution
from .._statistics.adaptive import ROUNDING, AdaptiveHSIC, skewness_of_joined
from .._statistics.base import Statistic
from .._statistics.grouped import ByUnits
from .._statistics.hsic import HSIC, GappedHSIC, with_gaps
from .._utils.arrays import Array
from .._utils.parallel import map_batches
from .base import Observed, Scan, scan_result, with_joined
from .frequencies import MIN_PAIRS_OF_A_SHIFT
from .lag_sums import summed_shifts

#: By default the lags up to the first are near. The further ones together have the
#: second as their weight of alpha, where the near ones together have 1.
NEAR_LAGS, FAR_LAGS_WEIGHT = 10, 0.1
#: The same weight for the sum over the lags on each side of 0, if those are so many.
#: Higher costs power on a link at one lag.
LAG_SUM_WEIGHT, LAGS_TO_SUM = 0.05, 3
#: The scale of the null's tail is the mean excess of this share of the shifts.
LAG_TAIL_SHARE = 0.1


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
        far = FAR_LAGS_WEIGHT * is_near.sum() / max((~is_near).sum(), 1)
        #: Each lag's weight of alpha; and the lags of each sum.
        self.weights = np.where(is_near, 1.0, min(far, 1))
        sides = (lags[is_near & (sign * lags > 0)] for sign in (1, -1) if has_sums)
        self.sums = [side for side in sides if len(side) >= LAGS_TO_SUM]

    def test(
        self, observed: Observed, sampler: NullSampler, resampling: Resampling
    ) -> Result:
        statistic, lags, units = self._statistic(observed), self.lags, observed.units
        if units is not None:
            return _by_flips(statistic, lags, units, sampler, resampling)
        if isinstance(sampler, Shift) and draws_like(sampler, Shift):
            shifts, skewness = statistic.shifts(), statistic.skewness
            return _by_shifts(statistic, shifts, self, sampler, resampling, skewness)
        # The rotation null is conditional on the pairing, and so is any estimate of the
        # variance from rare events. With gaps each lag has its own pairs. Otherwise
        # every lag has the null distribution of lag 0.
        if (
            isinstance(sampler, Rotation)
            or isinstance(statistic, GappedHSIC)
            or rare_events_for(sampler, statistic, resampling) is not None
        ):
            shared = statistic, sampler, resampling
            each = list(map_batches(_at_lag, list(lags), *shared, label="lags"))
            return _bonferroni(
                np.array([result.statistic for result in each]), each, self
            )
        at_lag_zero = compute_pvalue(statistic, sampler, resampling)
        return _bonferroni(statistic.shifts()[lags], [at_lag_zero] * len(lags), self)

    def test_together(
        self, observed: Observed, sampler: NullSampler, resampling: Resampling
    ) -> Result | None:
        _, (x, y), present, _ = observed
        if type(sampler) is not Shift or not all(map(can_share_products, (x, y))):
            return None
        statistic = self._statistic(observed)
        adaptive = AdaptiveHSIC(RankProducts(x, y, present))
        shifts = adaptive.shifts()
        if isinstance(statistic, GappedHSIC):
            shifts = shifts * statistic.shift_scale[:, None, None]
        (widest,), (joined,) = adaptive.widest_and_joined(shifts)
        skewness = skewness_of_joined(statistic.skewness, widest, joined)
        shared = self, sampler, resampling, skewness, ROUNDING * joined.max()
        results = (_by_shifts(statistic, own, *shared) for own in (widest, joined))
        return with_joined(*results)

    def _statistic(self, observed: Observed) -> HSIC:
        if any(rows is not None for rows in observed.present):
            return with_gaps(observed.grams, observed.present, self.lags)
        return HSIC(*observed.grams)


def _by_flips(
    statistic: Statistic,
    lags: Array,
    units: Array,
    sampler: NullSampler,
    resampling: Resampling,
) -> ScanResult:
    """For rows in units, where each unit's lags wrap around within it.

    The lags share their flips, so the largest z-score among them is ranked against the
    largest under each flip. Bonferroni's correction would need far more units.
    """
    shared = statistic, units, sampler, resampling
    each = list(map_batches(_at_lag_in_units, list(lags), *shared, label="lags"))
    values = np.array([result.statistic for result in each])
    table = np.array(
        [np.append(result.statistic, result.distribution.draws) for result in each]
    )
    means, spreads = table.mean(axis=1), table.std(axis=1)
    spreads[spreads <= TIE * np.abs(means)] = np.inf  # A lag that no flip changes.
    scores = (table - means[:, None]) / spreads[:, None]
    tail, n_units = each[0].distribution.tail, int(units.max()) + 1
    joint = SignFlipDistribution(scores[:, 1:].max(axis=0), tail, n_units)
    adjusted = [joint.pvalue(score) for score in scores[:, 0]]
    raw = [
        min(result.pvalue, p, key=lambda p: p.log) for result, p in zip(each, adjusted)
    ]
    best = int(scores[:, 0].argmax())
    # The joint distribution again, on the scale of the best lag's statistic.
    draws = means[best] + joint.draws * table[best].std()
    decider = replace(
        each[best],
        distribution=SignFlipDistribution(draws, tail, n_units),
        null_mean=each[best].distribution.mean,
    )
    return scan_result(values, raw, adjusted, best, decider)


def _at_lag_in_units(
    lag: int,
    statistic: HSIC,
    units: Array,
    sampler: NullSampler,
    resampling: Resampling,
) -> Result:
    in_order = statistic.in_order(later_rows(lag, statistic.n_samples, units))
    return compute_pvalue(ByUnits(in_order, units), sampler, resampling)


def later_rows(lag: int, n: int, units: Array | None) -> Array:
    """The row that lies ``lag`` after each one, wrapping around within its unit."""
    if units is None:
        return (np.arange(n) + lag) % n
    by_unit, sizes = np.argsort(units, kind="stable"), np.bincount(units)
    starts, lengths = np.repeat(sizes.cumsum() - sizes, sizes), np.repeat(sizes, sizes)
    order = np.empty_like(by_unit)
    order[by_unit] = by_unit[starts + (np.arange(n) - starts + lag) % lengths]
    return order


def _at_lag(
    lag: int, statistic: HSIC, sampler: NullSampler, resampling: Resampling
) -> Result:
    return compute_pvalue(statistic.at_lag(lag), sampler, resampling)


def _bonferroni(values: Array, each: list[Result], scan: LagScan) -> ScanResult:
    """``each`` holds the null distribution of each lag. If a far one decides, the
    statistic is the value that a near one would need to match it.
    """
    raw = [result.distribution.pvalue(value) for result, value in zip(each, values)]
    weighted = [p.times(1 / weight) for p, weight in zip(raw, scan.weights)]
    best, count = _strongest(values, weighted), round(scan.weights.sum())
    adjusted = [p.times(count) for p in weighted]
    decider = replace(each[best], multiplicity=count)
    result = scan_result(values, raw, adjusted, best, decider)
    if scan.weights[best] == 1:
        return result
    matched = decider.distribution.threshold(min(weighted[best].value, 0.5))
    return replace(result, statistic=min(matched, result.statistic))


def _by_shifts(
    statistic: HSIC,
    shifts: Array,
    scan: LagScan,
    sampler: Shift,
    resampling: Resampling,
    skewness: float,
    noise: float = 0.0,
) -> ScanResult:
    """M(0), ranked among M(c) for every other shift c, where

        M(c) = max_k T_k(c) + scale log(weight_k)

    T_k(c) is T(c + lag) for a lag, or one of the sums. The tail of T is about
    exp(-T / scale), so each k gets its weight of alpha. ``shifts`` holds T, with
    rounding errors up to ``noise``.
    """
    n, tail, lags = statistic.n_samples, resampling.tail_of(sampler), scan.lags
    is_window, is_outside = null_shifts(sampler, n, lags)
    reported = shifts[lags]
    if isinstance(statistic, GappedHSIC):
        shifts, is_full, is_full_window = _comparable(statistic, shifts, lags)
        is_outside &= is_full
        is_window &= is_full_window
        if not (is_outside.any() and is_window.any()):
            raise ValueError(
                "The gaps leave no shift with nearly as many pairs of rows as the lags "
                "under test. Pass fewer lags, or use null='rotation'."
            )
    values, outside = shifts[lags], shifts[is_outside]
    single = EmpiricalDistribution(outside, tail, skewness, noise=noise)
    rows = float(statistic.effective_rows(single.mean))
    plain = Result(
        0.0, PValue(1.0), single, sampler, n_effective=rows, null_mean=single.mean
    )
    if tail == "pareto":
        result = _bonferroni(values, [plain] * len(lags), scan)
        return replace(result, statistics=reported)
    top = np.sort(outside)[-2 - int(LAG_TAIL_SHARE * len(outside)) :]
    scale, is_near = (top - top[0]).mean(), scan.weights == 1
    near = window_maxima(shifts, lags[is_near])
    scores, largest = values + scale * np.log(scan.weights), near
    for side in lags[~is_near & (lags > 0)], lags[~is_near & (lags < 0)]:
        if len(side):
            far = window_maxima(shifts, side) + scale * np.log(scan.weights.min())
            largest = np.maximum(largest, far)
    of_sum = LAG_SUM_WEIGHT * is_near.sum()
    if scan.sums:
        sums = summed_shifts(statistic, scan.sums, outside.mean())
        largest = np.maximum(largest, sums + scale * np.log(of_sum))
    # The top rank has a place for each near lag, and for the others by their weights.
    share = (scan.weights.sum() + of_sum * len(scan.sums)) / is_near.sum()
    n_top = round(share * top_places(values[is_near] - noise, near[is_window]))
    joint = EmpiricalDistribution(
        largest[is_window], tail, skewness, noise=noise, outside=outside, n_top=n_top
    )
    adjusted = _pvalues(joint, scores, top[-1])
    raw = _pvalues(single, values, top[-1])
    # Among lags that all stand out, the weights do not say which is the strongest.
    best = int(np.where(scores >= min(scores.max(), top[-1]), values, -np.inf).argmax())
    result = scan_result(
        reported, raw, adjusted, best, replace(plain, distribution=joint)
    )
    np.minimum(result.pvalues, result.adjusted, out=result.pvalues)
    return replace(result, statistic=float(largest[0]), pvalue=joint.pvalue(largest[0]))


def _pvalues(
    null: EmpiricalDistribution, values: Array, highest: float
) -> list[PValue]:
    """``null.pvalue`` of each. Those up to the ``highest`` draw are ranked at once."""
    tied, count = values - TIE * np.abs(values) - null.tolerance, null.n_draws + 1
    ranks = ((count - np.sort(null.draws).searchsorted(tied)) / count).tolist()
    return [PValue(p) if v < highest else null.pvalue(v) for v, p in zip(values, ranks)]


def null_shifts(sampler: Shift, n: int, lags: Array) -> tuple[Array, Array]:
    """Whether each shift starts a window that is a draw; and whether it is also none of
    the lags.
    """
    is_window = np.zeros(n, dtype=bool)
    is_window[allowed_shifts(sampler, n)] = True
    is_outside = is_window.copy()
    is_outside[lags] = False
    if not is_outside.any():
        raise ValueError(
            f"Every shift of {sampler!r} is one of the lags under test. Allow more "
            "shifts, or pass fewer lags."
        )
    return is_window, is_outside


def top_places(values: Array, windows: Array) -> int:
    """The places in the top rank, for the ``values`` at the lags and the maxima of the
    other windows. Those that overlap the lags share it.
    """
    return min(1 + int(np.count_nonzero(windows >= values.max())), len(values))


def _comparable(
    statistic: GappedHSIC, shifts: Array, lags: Array
) -> tuple[Array, Array, Array]:
    """The shifts, all on the scale of the strongest lag; and whether each of them, and
    each window of them, has enough pairs of rows to be a draw.
    """
    expected = statistic.expected_shifts()
    shifts = shifts / expected
    shifts *= expected[lags[shifts[lags].argmax()]]
    pairs = statistic.pairs
    tested = pairs[lags][pairs[lags] > 0]
    is_full = pairs >= MIN_PAIRS_OF_A_SHIFT * np.median(tested)
    in_window = sum(np.roll(pairs, -lag) for lag in lags)
    return shifts, is_full, in_window >= MIN_PAIRS_OF_A_SHIFT * tested.sum()


def window_maxima(shifts: Array, lags: Array) -> Array:
    """``max(shifts[..., c + lags])`` for each c."""
    first, width = int(lags.min()), len(lags)
    if lags.max() - first + 1 == width:
        centred = maximum_filter1d(shifts, width, mode="wrap")
        return np.roll(centred, -(first + width // 2), axis=-1)
    maxima = np.full(shifts.shape, -np.inf)
    for lag in lags:
        np.maximum(maxima, np.roll(shifts, -lag, axis=-1), out=maxima)
    return maxima


def _strongest(values: Array, raw: list[PValue]) -> int:
    return min(range(len(values)), key=lambda i: (raw[i].log, -values[i]))
