"""One test over many frequencies."""

from dataclasses import dataclass, replace

import numpy as np

from .._nulls.distributions import EmpiricalDistribution, PValue
from .._nulls.sampler import NullSampler, Resampling, Result, ScanResult, compute_pvalue
from .._nulls.shift import Shift, allowed_shifts
from .._nulls.sign_flips import SignFlipDistribution
from .._statistics.cross_spectrum import CrossSpectrum
from .._statistics.grouped import UnitSums
from .._utils.arrays import Array
from .base import Observed, Scan, scan_result

#: With gaps, a shift is a draw only if it has this fraction of the pairs of rows that
#: the lags under test have. One with no pairs would be a draw of 0.
MIN_PAIRS_OF_A_SHIFT = 0.5
#: A frequency's power is relative to its usual power plus this fraction of the mean
#: one. Where a smooth series has next to none, the wrap-around would be all there is.
MIN_SPECTRAL_POWER = 0.01


@dataclass(frozen=True, kw_only=True)
class FrequencyResult(ScanResult):
    """With frequencies in the place of lags."""

    #: Each one's power, less what the null usually gives.
    excess: Array

    def peak(self, alpha: float) -> int:
        """The significant frequency with the most excess, or else the one that decides.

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
        spectrum = CrossSpectrum(observed.grams, observed.present, self.max_lag)
        if observed.units is not None:
            return _by_flips(spectrum, observed.units, sampler, resampling)
        if not isinstance(sampler, Shift):
            raise ValueError(
                f"null={sampler!r} cannot keep the spectrum of each series, with which "
                "their cross-spectrum is compared. Use null='shift' or null='auto'."
            )
        return _by_shifts(spectrum, sampler, resampling)


def _by_shifts(
    spectrum: CrossSpectrum, sampler: Shift, resampling: Resampling
) -> FrequencyResult:
    """The strongest frequency, against the strongest at every other shift."""
    n, reach, tail = spectrum.n_samples, spectrum.max_lag, resampling.tail_of(sampler)
    is_draw = np.zeros(n, dtype=bool)
    is_draw[allowed_shifts(sampler, n)] = True
    is_draw &= spectrum.pairs >= MIN_PAIRS_OF_A_SHIFT * spectrum.pairs[0]
    # The other shifts share some lags with the window under test.
    is_outside = is_draw & (np.minimum(np.arange(n), n - np.arange(n)) > 2 * reach)
    if not is_outside.any():
        raise ValueError(
            f"{sampler!r} leaves no shift beyond twice max_lag={reach} that has enough "
            "pairs of rows. Lower max_lag, or allow more shifts."
        )
    power = spectrum.shifts()
    usual = np.median(power[:, np.append(True, is_draw[1:])], axis=1)
    ratios = _relative(power, usual)
    values, largest = ratios[:, 0], ratios.max(axis=0)
    # Neighbouring shifts rise and fall together, so the top rank is a window wide.
    n_above = int(np.count_nonzero(largest[is_draw] >= largest[0]))
    n_top = min(max(n_above, 2 * reach), 4 * reach, int(is_draw.sum())) + 1
    skewness, outside = spectrum.at_lag_zero.skewness, largest[is_outside]
    joint = EmpiricalDistribution(
        largest[is_draw], tail, skewness, outside=outside, n_top=n_top
    )
    rows = spectrum.effective_rows(power[:, is_outside].mean())
    decider = Result(0.0, PValue(1.0), joint, sampler, n_effective=rows)
    return _frequency_result(values, power[:, 0] - usual, decider)


def _by_flips(
    spectrum: CrossSpectrum, units: Array, sampler: NullSampler, resampling: Resampling
) -> FrequencyResult:
    """The strongest frequency, against the strongest under each flip of the units."""
    products = spectrum.unit_products(units)
    each = [
        compute_pvalue(UnitSums(matrix), sampler, resampling) for matrix in products
    ]
    table = np.array(
        [np.append(result.statistic, result.distribution.draws) for result in each]
    )
    means, least = table[:, 1:].mean(axis=1), spectrum.least_power(units)
    table[:, 1:] *= np.maximum(least / np.where(means > 0, means, np.inf), 1)[:, None]
    ratios = _relative(table, table.mean(axis=1))
    joint = SignFlipDistribution(
        ratios[:, 1:].max(axis=0), each[0].distribution.tail, products.shape[1]
    )
    decider = replace(
        each[0], distribution=joint, n_effective=spectrum.effective_rows(table.mean())
    )
    return _frequency_result(ratios[:, 0], table[:, 0] - table.mean(axis=1), decider)


def _frequency_result(ratios: Array, excess: Array, decider: Result) -> FrequencyResult:
    """``decider`` has the null distribution of the largest ratio."""
    adjusted = [decider.distribution.pvalue(value) for value in ratios]
    decider = replace(decider, null_mean=1.0)
    scan = scan_result(ratios, adjusted, adjusted, int(ratios.argmax()), decider)
    return FrequencyResult(**vars(scan), excess=excess)


def _relative(power: Array, usual: Array) -> Array:
    """power / (usual + MIN_SPECTRAL_POWER mean(usual)), of shape (n_frequencies, 1 +
    n_draws). Rare events may make the usual power 0, and a constant all of it.
    """
    scale = usual + MIN_SPECTRAL_POWER * (usual.mean() or power.mean() or 1.0)
    return np.asarray(power / scale[:, None])
