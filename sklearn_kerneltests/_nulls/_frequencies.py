"""One test over many frequencies."""

from dataclasses import dataclass, replace

import numpy as np

from .._runtime import Array
from .._statistics import CrossSpectrum, UnitSums
from ._base import Evidence, NullSampler, Run, weigh
from ._flips import FlipLaw
from ._lags import FULL_SHARE, LagEvidence, collect
from ._laws import SampledLaw
from ._pvalue import PValue
from ._shift import Shift, allowed_shifts

# Each frequency is measured against its usual power, plus this share of the mean one.
# Where a smooth series has next to none, the seam of the circle would be all there is.
_LEAST_POWER = 0.01


@dataclass(frozen=True, kw_only=True)
class FrequencyEvidence(LagEvidence):
    """With frequencies in the place of lags."""

    #: Each one's power, less what the null usually gives.
    excess: Array

    def peak(self, alpha: float) -> int:
        """The significant frequency with the most excess, or else the one that decides.

        With little noise the ratio is high at every frequency, and has no clear peak.
        """
        found = np.flatnonzero(self.adjusted <= alpha)
        return int(found[self.excess[found].argmax()]) if len(found) else self.best


def scan_frequencies(
    spectrum: CrossSpectrum, units: Array | None, sampler: NullSampler, run: Run
) -> FrequencyEvidence:
    """The evidence at each frequency, corrected for their number. The statistics are
    multiples of what the null usually gives.
    """
    if units is not None:
        return _by_flips(spectrum, units, sampler, run)
    if not isinstance(sampler, Shift):
        raise ValueError(
            f"null={sampler!r} cannot keep the spectrum of each series, against which "
            "their cross-spectrum is judged. Use null='shift' or null='auto'."
        )
    return _by_shifts(spectrum, sampler, run)


def _by_shifts(spectrum: CrossSpectrum, sampler: Shift, run: Run) -> FrequencyEvidence:
    """The strongest frequency, against the strongest at every other shift."""
    n, reach, tail = spectrum.n_samples, spectrum.max_lag, run.tail_of(sampler)
    is_draw = np.zeros(n, dtype=bool)
    is_draw[allowed_shifts(sampler, n)] = True
    is_draw &= spectrum.pairs >= FULL_SHARE * spectrum.pairs[0]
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
    joint = SampledLaw(largest[is_draw], tail, skewness, outside=outside, n_top=n_top)
    rows = spectrum.effective_rows(power[:, is_outside].mean())
    decider = Evidence(0.0, PValue(1.0), joint, sampler, n_effective=rows)
    return _collect(values, power[:, 0] - usual, decider)


def _by_flips(
    spectrum: CrossSpectrum, units: Array, sampler: NullSampler, run: Run
) -> FrequencyEvidence:
    products = spectrum.unit_products(units)
    each = [weigh(UnitSums(own), sampler, run) for own in products]
    table = np.array([np.append(own.statistic, own.law.draws) for own in each])
    means, least = table[:, 1:].mean(axis=1), spectrum.least_power(units)
    table[:, 1:] *= np.maximum(least / np.where(means > 0, means, np.inf), 1)[:, None]
    ratios = _relative(table, table.mean(axis=1))
    joint = FlipLaw(ratios[:, 1:].max(axis=0), each[0].law.tail, products.shape[1])
    decider = replace(
        each[0], law=joint, n_effective=spectrum.effective_rows(table.mean())
    )
    return _collect(ratios[:, 0], table[:, 0] - table.mean(axis=1), decider)


def _collect(ratios: Array, excess: Array, decider: Evidence) -> FrequencyEvidence:
    """``decider`` has the law of the largest ratio."""
    adjusted = [decider.law.pvalue(value) for value in ratios]
    scan = collect(ratios, adjusted, adjusted, int(ratios.argmax()), decider)
    return FrequencyEvidence(**vars(scan), excess=excess)


def _relative(power: Array, usual: Array) -> Array:
    """Rare events may make the usual power 0, and a constant makes all of it so."""
    scale = usual + _LEAST_POWER * (usual.mean() or power.mean() or 1.0)
    return np.asarray(power / scale[:, None])
