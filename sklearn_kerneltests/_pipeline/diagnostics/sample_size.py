"""Too few draws, rows or units for the p-value to be trusted."""

import math

import numpy as np

from ..._nulls.lags import FrequencyScan
from ..._nulls.rotation import Rotation
from ..._nulls.samplers import SignFlips
from ..._time.autocorrelation import autocorrelation_time
from ..._utils.caching import memoised
from ...exceptions import ResolutionWarning, SerialDependenceWarning
from .finished_test import FinishedTest, default_kernel
from .stationarity import check_trend

#: With fewer draws, even a rejection at 5% rests on a fitted tail.
MIN_DRAWS = 19
#: A series is short if it has fewer effective rows. Samples of over so many rows are
#: not checked, since that much autocorrelation shows as a trend.
MIN_EFFECTIVE_ROWS, SHORT_SAMPLE_ROWS = 10, 250


def check_resolution(test: FinishedTest) -> Warning | None:
    distribution = test.decision.decider.distribution
    multiplicity = test.decision.strictest
    alpha, floor = test.plan.alpha, distribution.floor * multiplicity
    n_units = _units_tested(test)
    if alpha is not None and n_units and multiplicity * 2.0 ** (1 - n_units) > alpha:
        return _too_few_units(n_units, multiplicity, alpha)
    if alpha is None or (
        distribution.tail is not None and distribution.n_draws >= MIN_DRAWS
    ):
        return None
    if distribution.tail is None and np.ptp(distribution.draws):
        # Few rows have few orders, so even many draws repeat the largest value.
        repeats = np.count_nonzero(
            distribution.draws >= distribution.draws.max() * (1 - 1e-9)
        )
        if repeats > max(3, 0.05 * distribution.n_draws):
            floor = max(floor, multiplicity * repeats / distribution.n_draws)
    if floor <= alpha:
        return None
    return ResolutionWarning(
        f"The smallest p-value that {distribution.n_draws} draws of these rows resolve "
        f"is {min(floor, 1):.3g}, above alpha={alpha:g}. Raise n_resamples, use more "
        "rows, or give the sampler tail='exponential'."
    )


def check_window(test: FinishedTest) -> Warning | None:
    scan = test.plan.question.scan
    if not isinstance(scan, FrequencyScan) or scan.max_lag == scan.max_lag_asked:
        return None
    return ResolutionWarning(
        f"The series are too short for max_lag={scan.max_lag_asked}, so {scan.max_lag} "
        f"was used, which tells fewer frequencies apart. Pass max_lag={scan.max_lag}, "
        "or use longer series."
    )


def _units_tested(test: FinishedTest) -> int:
    """The units in which all the deciding variables have rows, or 0 if the null
    does not flip units.
    """
    units = test.layout.units
    if units is None or not isinstance(test.decision.decider.sampler, SignFlips):
        return 0
    has_all = np.ones(test.layout.n_units, dtype=bool)
    for i in test.plan.question.hypotheses[test.decision.position].members:
        has_all &= np.bincount(units, test.variables[i].present) > 0
    return max(int(has_all.sum()), 1)


def _too_few_units(n_units: int, multiplicity: float, alpha: float) -> Warning:
    least = min(multiplicity * 2.0 ** (1 - n_units), 1)
    needed = 1 + math.ceil(math.log2(multiplicity / alpha))
    return ResolutionWarning(
        f"With {n_units} unit(s) in groups, the smallest possible p-value is "
        f"{least:.3g}, above alpha={alpha:g}; that takes at least {needed} units. "
        "Use more units, or ask fewer questions at once."
    )


def check_short_samples(test: FinishedTest) -> Warning | None:
    sampler = test.decision.decider.sampler
    if not (
        test.rejects and test.layout.compares_samples and isinstance(sampler, Rotation)
    ):
        return None
    lengths = dict(enumerate(test.layout.sizes))
    if sampler.memory == "longest":  # The others' own spectra are not used.
        lengths = {k: n for k, n in lengths.items() if n == max(test.layout.sizes)}
    counts = [
        observations(test, 0, k) for k, n in lengths.items() if n <= SHORT_SAMPLE_ROWS
    ]
    if all(n >= MIN_EFFECTIVE_ROWS for n in counts) or check_trend(test):
        return None
    return SerialDependenceWarning(
        "A sample is short for its autocorrelation: it holds only about "
        f"{min(counts):.0f} independent observations, too few to show how much its "
        "mean varies by chance. This rejection may be a false alarm. Use longer "
        "samples, or several runs of each with groups=, or test their differences."
    )


@memoised
def observations(test: FinishedTest, i: int, segment: int) -> float:
    """The effective sample size of an autocorrelated series, or else infinity."""
    rows = test.segments(i)[segment]
    time = autocorrelation_time(default_kernel(test, i), rows)
    return (rows.stop - rows.start) / time if time > 1 else float("inf")
