"""Whether changes explain one series better than autocorrelation or a trend can.

Each passes for the other, so neither is fitted first. The statistic is the likelihood
ratio of ``whittle.py``, at the cuts that ``places.py`` finds likeliest. That is for
Gaussian cosines, and ``Band.regress`` and ``_weigh`` allow for others.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._utils.arrays import Array
from .._utils.fourier import lagged_sums
from .places import (
    LEAST_CELLS,
    LINE,
    Cut,
    best_window,
    count_sharp_jumps,
    greedy_steps,
    likeliest_steps,
    residuals,
    stepwise_cuts,
    to_the_row,
)
from .whittle import Band, Model, low_cosines

# The cosines that are fitted: at least so many, so many times the root of the rows,
# and so many for each step. More find briefer stretches, and need a closer fit of the
# spectrum.
_COSINES, _COSINES_A_ROOT, _COSINES_A_STEP = 256, 4, 10
#: The most steps that are fitted at once; the most if they are sharp jumps; and the
#: most cuts on a trend. The time is cubic in them.
MOST_STEPS, _MOST_JUMPS, _MOST_ON_TREND = 64, 256, 6
# The coarse bands of cosines; the share of the variance for which steps are weighed on
# them; and the weight of the gain there. A higher weight finds steps in more walks.
_COARSE_COSINES, _COARSE_SHARE, _COARSE_WEIGHT = (16, 32), 0.075, 0.8


class StepFit(NamedTuple):
    """Steps or bends at some cuts, as weighed on one band of cosines."""

    cuts: list[Cut]
    log_pvalue: float
    band: Band
    #: Whittle's deviance with the cuts, on that band.
    deviance: float
    #: About how many independent rows the series is worth beside them; at most m.
    n_independent: float = math.inf
    #: The share of the variance that a cut explains: the best one, or each of several.
    share: float = 0.0
    #: How far they stand out of the autocorrelation that they leave: Wald's statistic,
    #: less BIC's 2 log n for each.
    standing: float = -math.inf

    def over_trend(self) -> float:
        """Return how much less deviance the cuts leave than a smooth trend does. Each
        cut beyond the first pays 2 log n, for its size and its place.
        """
        cost = 2 * (len(self.cuts) - 1) * math.log(self.band.n)
        return float(self.band.smooth.min() - self.deviance - cost)

    @property
    def is_gradual(self) -> bool:
        """Whether a smooth trend fits as well as the cuts do."""
        return bool(self.cuts) and self.over_trend() <= 0

    @property
    def is_curve(self) -> bool:
        """Whether that trend is also clear in itself, at about p = 0.001."""
        band = self.band
        return self.is_gradual and band.plain.min() - band.smooth.min() > 12


class Asked(NamedTuple):
    """What ``fit_steps`` is to look for."""

    #: If no step would reach this level even among independent rows, none is fitted.
    #: That spares the work on most axes of a wide table.
    level: float = 1.0
    #: Whether there may be several changes; and the row of the one, if that is known.
    several: bool = True
    at: int | None = None
    on_trend: bool = False
    #: Whether to deny it the benefit of independent rows, and the coarse bands. Those
    #: raise false alarms in a series that was chosen for looking as if it changed, and
    #: in dynamics, which come in spells.
    is_strict: bool = False
    #: If a smooth curve is a change too: the degrees of freedom of its gain, which are
    #: as many as the features that the series was chosen from. Otherwise 0.
    curve_degrees: int = 0


def fit_steps(series: Array, asked: Asked) -> StepFit:
    """Return the cuts with the most evidence, in a series with the mean 0 and the
    variance 1.
    """
    band, tried = _likely_cuts(series, asked)
    if not tried or not series.any():
        return StepFit([], 0.0, band, math.inf)
    left = (residuals(series, c, asked.on_trend).var() ** (1 / len(c)) for c in tried)
    share = 1 - min(left)
    fits = [fit for cuts in tried for fit in _weigh(band, cuts, share, asked)]
    best = min(fits, key=lambda fit: fit.log_pvalue)
    boldest = max(fits, key=lambda fit: fit.standing)
    if asked.curve_degrees:
        # A new band does not take the rows as independent, as GARCH may seem to be.
        of_curve = band.first(band.m).log_pvalue_of_curve(asked.curve_degrees)
        best = best._replace(log_pvalue=min(best.log_pvalue, of_curve))
    if best.log_pvalue > math.log(0.05) and boldest.standing > 0:
        return boldest._replace(log_pvalue=best.log_pvalue)  # A warning names its cuts.
    return best._replace(standing=boldest.standing)


def has_trend(series: Array, at: int | None) -> bool:
    """Return whether a straight trend, with any cuts, explains a standardised series
    better than a level with one step does.

    The first cut pays log n, or 2 at a known place, and each other twice that. The
    trend pays its cost. But beside at most one step, which then pays 3 more, it pays
    the less, the more of the variance its line explains, and nothing from a third on.
    Without that, a rise of 3 standard deviations in AR(0.8) passes for a step twice as
    often.
    """

    def least(tried: list[list[Cut]], *line: Cut) -> tuple[float, int]:
        """Return the least deviance, and its shape."""
        price = math.log(band.n) if at is None else 2
        fits = [
            band.deviances([*line, *c])[:, -1] + price * (2 * len(c) - 1) for c in tried
        ]
        deviances = np.min([band.plain, *fits], axis=0)
        return float(deviances.min()), int(deviances.argmin())

    asked = Asked(0.05, several=False, at=at)
    band, tried = _likely_cuts(series, asked)
    if not tried:  # A trend would have shown as a step.
        return False
    (deviance, shape), cost = least(tried), band.model.trend_cost
    share = 1 - residuals(series, [], on_trend=True).var()
    sloped = min(band.straight.min(), least(tried, LINE)[0] + 3)
    if sloped + cost * max(1 - 3 * share, 0) < deviance:
        return True
    if band.corners[shape] > 8:  # Nothing slow is left to explain.
        return False
    _, steps = _likely_cuts(series, asked._replace(several=True))
    _, others = _likely_cuts(series, asked._replace(on_trend=True))
    return least(steps + others, LINE)[0] + cost < least(steps)[0]


def mean_change(
    values: Array, at: int, alpha: float, on_trend: bool, bends: bool
) -> tuple[float, float, float]:
    """Return the change of the mean at the row ``at``, and the ends of its interval.

    On a trend, that is how far the later rows lie from the earlier line, on average.
    The line keeps its slope, unless it ``bends`` there.
    """
    series = residuals(values, [], on_trend)
    if not (scale := float(series.std())):
        return 0.0, 0.0, 0.0
    band, tried = _likely_cuts(series / scale, Asked(at=at, on_trend=on_trend))
    contrast = np.array([(len(series) - at + 1) / 2] * bends + [1.0]) * scale
    if not band.model.is_white:
        # Under autocorrelation, all the cosines would measure only the jump at the very
        # row. A few of them also see a change that takes some rows.
        cells = LEAST_CELLS * band.n // min(at, band.n - at)
        band = band.first(max(_COARSE_COSINES[1], cells))
    return band.interval(tried[-1 if bends else 0], contrast, alpha)


def _likely_cuts(series: Array, asked: Asked) -> tuple[Band, list[list[Cut]]]:
    """Return the band of the series' cosines, and the sets of cuts that are worth
    weighing on it.
    """
    n, sums = len(series), np.append(0.0, series.cumsum())
    n_jumps = min(2 * count_sharp_jumps(sums), _MOST_JUMPS)
    m = min(max(_COSINES, int(_COSINES_A_ROOT * n**0.5), _COSINES_A_STEP * n_jumps), n)
    cosines, least, at = low_cosines(sums, m - 1), LEAST_CELLS * n // m, asked.at
    if at is not None:
        step, bend = Cut(at), Cut(at - 1, bends=True)
        tried = [[step], [bend, step]][: 1 + asked.on_trend]
        return _band_for(series, cosines, tried, asked), tried
    # Steps hardly move the median square, which for chi-square(1) is 0.455.
    noise = np.sort(cosines**2)[(m - 1) // 2] / 0.455 + 1e-12
    # The best step's g under white noise. Its p-value is about 0.4 sqrt(m) exp(-g / 2).
    g = (m - 5) * math.log1p(best_window(sums, 0, n, least)[0] / noise / (m - 1))
    if g < math.log(0.16 * m / asked.level**2):
        tried = []
    elif asked.on_trend:
        most = min(n // _COSINES_A_STEP, _MOST_ON_TREND if asked.several else 2)
        tried = stepwise_cuts(series, most, least)
    else:
        tried = likeliest_steps(sums, least)
    band = _band_for(series, cosines, tried, asked)
    if not (tried and asked.several):
        return band, tried
    # Even a few dozen rows can show up to 5 steps, if those are large.
    most = max(min(band.m // _COSINES_A_STEP, MOST_STEPS), n_jumps, 5)
    cuts = greedy_steps(sums, most, 2 * least, 2 * math.log(n) * noise)
    if len(cuts) > 1:
        # Of those, as many are taken as have the most evidence.
        deviances, counts = band.deviances(cuts)[:, 1:], np.arange(2, len(cuts) + 1)
        gains = band.plain.min() - deviances.min(axis=0)
        logs = band.log_pvalue(gains, counts, deviances.argmin(axis=0))
        cuts = sorted(cuts[: counts[logs.argmin()]])
        moved, _ = to_the_row(series[None], cuts)
        tried.append(moved if _shortest(moved, n) >= 2 * least else cuts)
    return band, tried


def _band_for(
    series: Array, cosines: Array, tried: list[list[Cut]], asked: Asked
) -> Band:
    """Return the band of these cosines, under the model that the first cuts leave."""
    model = Model(asked.on_trend, asked.at is not None)
    if tried and not asked.is_strict:
        model = _with_memory(model, residuals(series, tried[0], asked.on_trend))
    return Band(cosines, len(series), model)


def _with_memory(model: Model, errors: Array) -> Model:
    """Return the model with what the errors' autocorrelations show, up to the lag n /
    4.

    They are white if none of those lies 4 standard errors above 0, and no sum of the
    first ones 2.5. They recur if one does so even after an AR(1) filter. Without
    that, a seasonal autoregression has twice as many false alarms as it should.

    At a known place, the lag is 1 if there is no other, so that a slow peak may stand
    on a fast one. The evidence there then needs no confirmation.
    """
    n = len(errors := errors[:2048])
    sums = lagged_sums(errors[None], 2 * fft.next_fast_len(n))[: n // 4 + 3]
    r, count = sums / (sums[0] + 1e-200), math.isqrt(n)
    first = r[1 : count + 1].cumsum() / np.sqrt(np.arange(1, count + 1) / n)
    if first.max() < 2.5 and r[1:].max() * n**0.5 < 4:
        return model._replace(is_white=model.is_known or not model.on_trend)
    filtered = (1 + r[1] ** 2) * r[2:-1] - r[1] * (r[1:-2] + r[3:])
    filtered /= 1 - r[1] ** 2 + 1e-12
    lag = int(filtered.argmax())
    if filtered[lag] * n**0.5 < 4 or filtered[0] > filtered[lag] / 2:
        return model._replace(recurrence=(1, float(r[1]) * model.is_known))
    return model._replace(recurrence=(lag + 2, min(float(filtered[lag]), 0.9)))


def _shortest(cuts: list[Cut], n: int) -> int:
    """Return the rows of the shortest stretch between steps, or between bends."""
    kinds = ([c.row for c in cuts if c.bends == bends] for bends in (False, True))
    return min(int(np.diff([0, *rows, n]).min()) for rows in kinds)


def _weigh(
    band: Band, cuts: list[Cut], share: float, asked: Asked
) -> Iterator[StepFit]:
    """Yield a fit of the steps at these cuts for each way that may give evidence for
    them.

    If the series is white as far as the band goes, the gain on the band counts in full.
    Under autocorrelation a wild innovation looks like a step, and only the *slow*
    cosines, up to about the peak's corner, are near to Gaussian. So there the evidence
    counts as far as those confirm it, or else in part: by half for Gaussian
    innovations, and the less, the heavier their tails. Without that, four in five
    series of sticky states are rejected. At a known place, no wild innovation is
    sought.

    Large steps are also weighed on *coarse* bands alone. Those see a step that takes
    some rows, or lies under a cycle, which the full band takes for a smooth spectrum.

    Few cosines cannot tell a brief stretch from an excursion of a skewed series. So on
    them each of several stretches must span 5 cells, and a single one 12 rows.
    """
    count, shortest = len(cuts), _shortest(cuts, band.n)
    deviance, shape, gain, wald, plain, kurtosis, _ = band.regress(cuts)
    worth = float((band.inverses[shape, 0] / band.inverses[shape]).sum())
    # A bend has about the places of a step in noise. No wild innovation looks like one.
    is_bend = count == 1 and cuts[0].bends
    log = full = band.log_pvalue(gain, count, 0 if is_bend else shape)
    slow = max(1.2 * band.corners[shape], 2 + _COSINES_A_STEP * count)
    # Steps that are neither significant nor stand out need no confirmation.
    matters = full < math.log(asked.level) or wald > 2 * math.log(band.n)
    if matters and slow <= band.m and not (is_bend or band.model.is_known):
        unconfirmed = min(plain * min(1.5 / kurtosis, 1 / 2), gain)
        log = band.log_pvalue(unconfirmed, count, shape)
        few = band.first(int(slow) - 1)
        _, shape, gain, slow_wald, *_ = few.regress(cuts)
        wald = min(wald, slow_wald)
        if count == 1 or shortest * slow >= 5 * band.n:
            log = min(log, max(full, few.log_pvalue(gain, count, shape)))
    standing = wald - 2 * count * math.log(band.n)
    yield StepFit(cuts, log, band, deviance, worth, share, standing)
    for m in _COARSE_COSINES if share > _COARSE_SHARE and not asked.is_strict else ():
        m += _COSINES_A_STEP // 2 * (count - 1)
        if 2 * m < band.m and shortest >= (12 if count == 1 else 5 * band.n / m):
            few = band.first(m)
            deviance, shape, gain, *_ = few.regress(cuts)
            log = few.log_pvalue(_COARSE_WEIGHT * gain, count, shape)
            yield StepFit(cuts, log, few, deviance, worth, share)
