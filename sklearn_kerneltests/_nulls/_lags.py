"""One test over many lags."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from .._runtime import Array, map_batches
from .._statistics import Independence, Statistic
from ._base import Evidence, NullSampler, Run, weigh
from ._laws import Law, SampledLaw
from ._pvalue import PValue
from ._rotation import Rotation
from ._shift import Shift, allowed_shifts


@dataclass(frozen=True, kw_only=True)
class LagEvidence(Evidence):
    """The evidence of the lag that decides, at position ``best``, and every lag's."""

    best: int
    statistics: Array
    pvalues: Array
    adjusted: Array


def scan_lags(
    statistic: Statistic, lags: Array, sampler: NullSampler, run: Run
) -> LagEvidence:
    """The evidence at each lag, corrected for their number."""
    assert isinstance(statistic, Independence)
    if isinstance(sampler, Shift):
        return _by_shifts(statistic, lags, sampler, run)
    laws: list[Law]
    if isinstance(sampler, Rotation):  # Its law is conditional on the pairing.
        each = list(
            map_batches(_at_lag, list(lags), statistic, sampler, run, label="lags")
        )
        values, laws = np.array([e.statistic for e in each]), [e.law for e in each]
    else:  # Under the null every lag has the law of lag 0.
        shared = weigh(statistic, sampler, run)
        values, sampler = statistic.shifts()[lags], shared.sampler
        laws = [shared.law] * len(lags)
    return _bonferroni(values, laws, sampler)


def _at_lag(
    lag: int, statistic: Independence, sampler: NullSampler, run: Run
) -> Evidence:
    return weigh(statistic.at_lag(lag), sampler, run)


def _bonferroni(values: Array, laws: list[Law], sampler: NullSampler) -> LagEvidence:
    raw = [law.pvalue(value) for law, value in zip(laws, values)]
    adjusted = [p.times(len(raw)) for p in raw]
    return _collect(values, raw, adjusted, laws, sampler, len(raw))


def _by_shifts(
    statistic: Independence, lags: Array, sampler: Shift, run: Run
) -> LagEvidence:
    """The largest statistic among the lags, against the same at every other shift."""
    n, tail = statistic.n_samples, run.tail_of(sampler)
    allowed = allowed_shifts(sampler, n)
    is_outside = np.zeros(n, dtype=bool)
    is_outside[allowed] = True
    is_outside[lags] = False
    if not is_outside.any():
        raise ValueError(
            f"Every shift of {sampler!r} is one of the lags under test. Allow more "
            "shifts, or pass fewer lags."
        )
    shifts, skewness = statistic.shifts(), statistic.skewness
    values, outside = shifts[lags], shifts[is_outside]
    single = SampledLaw(outside, tail, skewness)
    if tail == "pareto":
        return _bonferroni(values, [single] * len(lags), sampler)
    windows = _window_maxima(shifts, lags)[allowed]
    n_top = 1 + int(np.count_nonzero(windows >= values.max()))
    joint = SampledLaw(
        windows, tail, skewness, outside=outside, n_top=min(n_top, len(lags))
    )
    adjusted = [joint.pvalue(value) for value in values]
    raw = [
        min(single.pvalue(v), p, key=lambda p: p.log) for v, p in zip(values, adjusted)
    ]
    return _collect(values, raw, adjusted, [joint] * len(lags), sampler, 1)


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


def _collect(
    values: Array,
    raw: list[PValue],
    adjusted: list[PValue],
    laws: list[Law],
    sampler: NullSampler,
    multiplicity: int,
) -> LagEvidence:
    best = min(range(len(values)), key=lambda i: (raw[i].log, -values[i]))
    return LagEvidence(
        float(values[best]),
        adjusted[best],
        laws[best],
        sampler,
        multiplicity,
        best=best,
        statistics=values,
        pvalues=np.array([p.value for p in raw]),
        adjusted=np.array([p.value for p in adjusted]),
    )
