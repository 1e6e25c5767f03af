"""One test over many lags."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from .._runtime import Array, map_batches
from .._statistics import ByUnits, GappedIndependence, Independence, Statistic
from ._base import Evidence, NullSampler, Run, draws_like, rare_events_for, weigh
from ._flips import FlipLaw
from ._laws import TIE, SampledLaw
from ._pvalue import PValue
from ._rotation import Rotation
from ._shift import Shift, allowed_shifts

# With gaps, a shift is a draw only if it has this share of the pairs that the lags
# under test have. One with no pairs would be a draw of 0, and raise false alarms
# (benchmarks/calibration.py gaps).
FULL_SHARE = 0.5


@dataclass(frozen=True, kw_only=True)
class LagEvidence(Evidence):
    """The evidence of the lag that decides, at position ``best``, and every lag's. It
    serves for frequencies too.
    """

    best: int
    statistics: Array
    pvalues: Array
    adjusted: Array


def scan_lags(
    statistic: Statistic, lags: Array, sampler: NullSampler, run: Run
) -> LagEvidence:
    """The evidence at each lag, corrected for their number."""
    assert isinstance(statistic, Independence)
    if isinstance(sampler, Shift) and draws_like(sampler, Shift):
        return _by_shifts(statistic, lags, sampler, run)
    # The rotation null is conditional on the pairing, and so is any estimate of the
    # variance from rare events. With gaps each lag has its own pairs. Otherwise every
    # lag has the law of lag 0.
    if (
        isinstance(sampler, Rotation)
        or isinstance(statistic, GappedIndependence)
        or rare_events_for(sampler, statistic, run) is not None
    ):
        shared = statistic, sampler, run
        each = list(map_batches(_at_lag, list(lags), *shared, label="lags"))
        return _bonferroni(np.array([e.statistic for e in each]), each)
    return _bonferroni(
        statistic.shifts()[lags], [weigh(statistic, sampler, run)] * len(lags)
    )


def scan_lags_within_units(
    statistic: Statistic, lags: Array, units: Array, sampler: NullSampler, run: Run
) -> LagEvidence:
    """The same for rows in units, each of which is a circle of its own.

    The lags share their flips, so the most extreme lag is ranked against the most
    extreme one under each flip. Bonferroni's correction would need far more units.
    """
    shared = statistic, units, sampler, run
    each = list(map_batches(_at_lag_within_units, list(lags), *shared, label="lags"))
    values = np.array([e.statistic for e in each])
    table = np.array([np.append(e.statistic, e.law.draws) for e in each])
    means, spreads = table.mean(axis=1), table.std(axis=1)
    spreads[spreads <= TIE * np.abs(means)] = np.inf  # A lag that no flip changes.
    scores = (table - means[:, None]) / spreads[:, None]
    tail, n_units = each[0].law.tail, int(units.max()) + 1
    joint = FlipLaw(scores[:, 1:].max(axis=0), tail, n_units)
    adjusted = [joint.pvalue(score) for score in scores[:, 0]]
    raw = [min(e.pvalue, p, key=lambda p: p.log) for e, p in zip(each, adjusted)]
    best = int(scores[:, 0].argmax())
    # The joint law again, on the scale of the best lag's statistic.
    draws = means[best] + joint.draws * table[best].std()
    decider = replace(each[best], law=FlipLaw(draws, tail, n_units))
    return collect(values, raw, adjusted, best, decider)


def _at_lag_within_units(
    lag: int, statistic: Independence, units: Array, sampler: NullSampler, run: Run
) -> Evidence:
    by_unit, sizes = np.argsort(units, kind="stable"), np.bincount(units)
    starts, lengths = np.repeat(sizes.cumsum() - sizes, sizes), np.repeat(sizes, sizes)
    order = np.empty_like(by_unit)
    order[by_unit] = by_unit[starts + (np.arange(len(units)) - starts + lag) % lengths]
    return weigh(ByUnits(statistic.in_order(order), units), sampler, run)


def _at_lag(
    lag: int, statistic: Independence, sampler: NullSampler, run: Run
) -> Evidence:
    return weigh(statistic.at_lag(lag), sampler, run)


def _bonferroni(values: Array, each: list[Evidence]) -> LagEvidence:
    """``each`` holds the law of each lag."""
    raw = [own.law.pvalue(value) for own, value in zip(each, values)]
    adjusted, best = [p.times(len(raw)) for p in raw], _strongest(values, raw)
    decider = replace(each[best], multiplicity=len(raw))
    return collect(values, raw, adjusted, best, decider)


def _by_shifts(
    statistic: Independence, lags: Array, sampler: Shift, run: Run
) -> LagEvidence:
    """The largest statistic among the lags, against the same at every other shift."""
    n, tail = statistic.n_samples, run.tail_of(sampler)
    is_window = np.zeros(n, dtype=bool)
    is_window[allowed_shifts(sampler, n)] = True
    is_outside = is_window.copy()
    is_outside[lags] = False
    if not is_outside.any():
        raise ValueError(
            f"Every shift of {sampler!r} is one of the lags under test. Allow more "
            "shifts, or pass fewer lags."
        )
    shifts, skewness = statistic.shifts(), statistic.skewness
    reported = shifts[lags]
    if isinstance(statistic, GappedIndependence):
        shifts, is_full, is_full_window = _comparable(statistic, shifts, lags)
        is_outside &= is_full
        is_window &= is_full_window
        if not (is_outside.any() and is_window.any()):
            raise ValueError(
                "The gaps leave no shift with nearly as many pairs of rows as the lags "
                "under test. Pass fewer lags, or use null='rotation'."
            )
    values, outside = shifts[lags], shifts[is_outside]
    single = SampledLaw(outside, tail, skewness)
    rows = float(statistic.effective_rows(single.mean))
    plain = Evidence(0.0, PValue(1.0), single, sampler, n_effective=rows)
    if tail == "pareto":
        return replace(_bonferroni(values, [plain] * len(lags)), statistics=reported)
    windows = _window_maxima(shifts, lags)[is_window]
    n_top = 1 + int(np.count_nonzero(windows >= values.max()))
    joint = SampledLaw(
        windows, tail, skewness, outside=outside, n_top=min(n_top, len(lags))
    )
    adjusted = [joint.pvalue(value) for value in values]
    raw = [
        min(single.pvalue(v), p, key=lambda p: p.log) for v, p in zip(values, adjusted)
    ]
    best = _strongest(values, raw)
    return collect(reported, raw, adjusted, best, replace(plain, law=joint))


def _comparable(
    statistic: GappedIndependence, shifts: Array, lags: Array
) -> tuple[Array, Array, Array]:
    """The shifts, all on the scale of the strongest lag; and whether each of them, and
    each window of them, has enough pairs of rows to be a draw.
    """
    expected = statistic.expected_shifts()
    shifts = shifts / expected
    shifts *= expected[lags[shifts[lags].argmax()]]
    pairs = statistic.pairs
    tested = pairs[lags][pairs[lags] > 0]
    is_full = pairs >= FULL_SHARE * np.median(tested)
    in_window = sum(np.roll(pairs, -lag) for lag in lags)
    return shifts, is_full, in_window >= FULL_SHARE * tested.sum()


def _window_maxima(shifts: Array, lags: Array) -> Array:
    """``max(shifts[c + lags])`` for each c."""
    first, width = int(lags.min()), len(lags)
    if lags.max() - first + 1 == width:
        centred = maximum_filter1d(shifts, width, mode="wrap")
        return np.roll(centred, -(first + width // 2))
    maxima = np.full(len(shifts), -np.inf)
    for lag in lags:
        np.maximum(maxima, np.roll(shifts, -lag), out=maxima)
    return maxima


def _strongest(values: Array, raw: list[PValue]) -> int:
    return min(range(len(values)), key=lambda i: (raw[i].log, -values[i]))


def collect(
    values: Array,
    raw: list[PValue],
    adjusted: list[PValue],
    best: int,
    decider: Evidence,
) -> LagEvidence:
    """``decider`` has the law that goes with lag ``best``."""
    return LagEvidence(
        float(values[best]),
        adjusted[best],
        decider.law,
        decider.sampler,
        decider.multiplicity,
        decider.n_effective,
        best=best,
        statistics=values,
        pvalues=np.array([p.value for p in raw]),
        adjusted=np.array([p.value for p in adjusted]),
    )
