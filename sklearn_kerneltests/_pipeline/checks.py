"""The warnings of a test: what in the data or the plan makes its decision doubtful.

Each check looks at an ``Outcome``, and gives at most one warning. Those that look at
the rows in time are in ``checks_in_time``.

A test that did not reject is *inconclusive* if that is no evidence for the null. The
effect that it sees is large, and would be significant on independent rows. So the null
was too wide: it took a step, a ramp or a sorting for autocorrelation, or the series are
too short for theirs. Between samples, a smaller effect counts too if a trend within one
of them widened the null.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations, product

import numpy as np
from scipy.special import chdtrc

from .._data.columns import plain_label, spelt_alike
from .._data.layout import complete_rows
from .._features.choice import BoundKernel
from .._features.products import inner
from .._features.ranks import USUAL_VARIANCE
from .._nulls.distributions import TIE, Result
from .._nulls.samplers import SignFlips
from .._nulls.scans import FrequencyScan, LagScan
from .._report.warnings import (
    warn_inconclusive,
    warn_of_few_draws,
    warn_of_few_runs,
    warn_of_few_units,
    warn_of_spellings,
    warn_of_untested,
)
from .._report.words import column_in_words, joined, joined_once
from .._statistics.effects import GramScale, hsic_effect, mmd_scale
from .._utils.arrays import random_rows
from .._utils.validation import noting_warnings, warn
from ..exceptions import (
    KernelTestWarning,
    LowPowerWarning,
    ResolutionWarning,
    SerialDependenceWarning,
)
from .checks_in_time import (
    Course,
    check_panel,
    check_serial_dependence,
    check_short_samples,
    check_trend,
    names_of,
)
from .decide import Outcome
from .effects import columns_beyond_tolerance
from .parts import chance_of_shares, counts_of_flags
from .plan import Plan

# Squared MMD or normalised HSIC is large from here on: a shift of 0.65 standard
# deviations, or a correlation of 0.39. Stationary series that are worth 30 independent
# rows reach it in about exp(-the second) of runs.
_LARGE_EFFECT, _LARGE_EFFECT_LOG_ODDS = 0.08, 4.0
#: To be inconclusive, an effect must be significant on independent rows at this
#: fraction of alpha, and the null so many times as wide as theirs. A near miss is no
#: sign of a blind test.
CLEARLY_SIGNIFICANT, _WIDE_NULL = 0.2, 1.2
# A sample changes within itself if the null is so many times as wide as its rows'
# nearest autocorrelation explains, and its first cosine, or its first four, have so
# many times the power of higher ones.
_WIDENED_BY_CHANGE, _TREND_RATIO, _EPISODE_RATIO = 4.0, 12.0, 16.0


def is_large(effect: float, count: int) -> bool:
    """Return whether squared MMD or normalised HSIC is large, for the largest of
    ``count``.

    What chance gives has an exponential tail, so the bound grows with log(count).
    """
    return effect > _LARGE_EFFECT * (1 + math.log(count) / _LARGE_EFFECT_LOG_ODDS)


def on_usual_scale(squared_mmd: float, variance: float) -> float:
    """Return squared MMD as if the features had ``USUAL_VARIANCE`` in place of this
    ``variance``. The effect under a kernel that has units can then be judged as others
    are.
    """
    return squared_mmd * USUAL_VARIANCE / variance if variance > 0 else 0.0


def would_be_significant(
    ratio: float, dimension: float, alpha: float, count: int
) -> bool:
    """Return whether a statistic would be clearly significant on independent rows, as
    one of ``count``. It is ``ratio`` times the mean of their null.

    That null is about chi-square(dimension) / dimension. One dimension is the cautious
    choice (Szekely and Bakirov, 2003).
    """
    level = alpha * CLEARLY_SIGNIFICANT / count
    return bool(chdtrc(dimension, dimension * max(ratio, 0)) <= level)


def check_power(test: Outcome) -> None:
    """Warn if the test, or a hypothesis or a column of it, is inconclusive."""
    plan = test.plan
    is_part = test.rejects or test.way.weights[0] < 1 and bool(test.plan.layout.sizes)
    subject = "Part of the test" if is_part else "The test did not reject, but"
    # Single columns say more than their table does, so they are looked at first.
    names = test.alpha and (
        list(_hidden_columns(test)) or list(_hidden_hypotheses(test))
    )
    if names:
        warn_inconclusive(subject, joined_once(names), _remedy(plan))
    elif (
        test.alpha
        and plan.specification.tolerance
        and len(plan.layout.sizes) > 2
        and not test.rejects
    ):
        columns = plan.variables[0].columns
        if found := list(columns_beyond_tolerance(plan, test.alpha / len(columns))):
            warn(
                f"{subject} is inconclusive. The difference in "
                f"{joined(column_in_words(columns[j]) for j in found)} is beyond the "
                "tolerance, but the test takes the mean over the samples. Test them "
                "two at a time.",
                LowPowerWarning,
            )


def warn_undecided(names: str) -> None:
    """Warn of a link that only the values show, where the values were not admitted."""
    warn(
        f"The test is inconclusive for {names}. Their values move together, but only "
        "as unrelated series with a trend, a season or a slow drift often do, and "
        "their innovations show no link. If the rows are no time series, whatever "
        "their order or their dates, use null='permutation'.",
        LowPowerWarning,
    )


def _remedy(plan: Plan) -> str:
    """Return the likely cause of an inconclusive test, and what to do about it."""
    if plan.layout.units is not None:
        return "Units differ that much among themselves: use more units."
    null = "'permutation'" if plan.conditioning is None else "Rotation(memory='none')"
    remedy = f"If the rows are independent and were only sorted, use null={null}."
    if plan.specification.prewhiten is False and plan.conditioning is None:
        remedy = "Leave prewhiten and null at 'auto', to test their innovations too."
    return (
        "The null takes a step, a ramp, an episode or a sorting for autocorrelation, "
        f"or else the series are short for their autocorrelation. {remedy}"
    )


def _hidden_columns(test: Outcome) -> Iterator[str]:
    """Yield the names of the adaptive kernel's single columns that are inconclusive."""
    plan, pvalues, alpha = test.plan, test.decision.column_pvalues, test.alpha
    count = sum(each.column is not None for each in plan.candidates)
    for (kernels, _, j), results in zip(plan.candidates, test.results):
        if j is None or (test.rejects and pvalues is not None and pvalues[j] <= alpha):
            continue
        if _is_hidden(test, kernels, results[0], count):
            yield column_in_words(plan.variables[0].columns[j])


def _hidden_hypotheses(test: Outcome) -> Iterator[str]:
    """Yield each inconclusive hypothesis, by the names of its variables."""
    plan, question, count = test.plan, test.plan.question, 1
    hypotheses = question.hypotheses
    if question.needs == "any":  # Screening checks only a few of its columns.
        n_screened = int(test.decision.strictest) * plan.specification.is_screening
        count = max(len(hypotheses), n_screened)
    are_rejected = test.decision.verdicts(question, test.alpha)
    results = test.results[plan.measured]
    measured = plan.candidates[plan.measured].kernels
    for hypothesis, result, is_rejected in zip(hypotheses, results, are_rejected):
        kernels = [measured[i] for i in hypothesis.members]
        if not is_rejected and _is_hidden(test, kernels, result, count):
            names = " with ".join(kernel.variable.name for kernel in kernels)
            yield f"the link of {names}" if len(kernels) > 1 else names


def _is_hidden(
    test: Outcome, kernels: Sequence[BoundKernel], result: Result, count: int
) -> bool:
    """Return whether the result under these kernels, as one of ``count``, is
    inconclusive.

    Its null must be wider than that of independent rows, on which the statistic would
    be significant. The effect must also be large, or a change within a sample must have
    widened the null.
    """
    plan, layout, null = test.plan, test.plan.layout, result.distribution
    variables = [k.variable for k in kernels]
    count = count * max(len(plan.question.scan.lags), 1)
    n = min(map(len, variables))
    if plan.goes_pair_by_pair:
        n = int(complete_rows(variables, layout.n_rows).sum())
    if not 0 < _WIDE_NULL * result.n_effective <= n:
        return False
    # This is the null's mean if the rows were independent.
    by_chance = (result.null_mean or null.mean) * result.n_effective / n
    # Among many columns, autocorrelation adds a nearly fixed amount. That is no effect.
    excess = result.statistic - max(by_chance, null.mean - 2 * null.deviation)
    if by_chance <= 0 or (excess <= 0 and not layout.sizes):
        return False
    if layout.sizes:
        dimension, effect = len(layout.sizes) - 1.0, excess * mmd_scale(layout.sizes)
        if not kernels[0].is_bounded:
            effect = on_usual_scale(effect, by_chance / dimension)
    elif plan.conditioning is not None:
        x, y = plan.conditioning.grams(kernels)
        size = hsic_effect(inner(x, y) / x.n, GramScale.of(x), GramScale.of(y))
        dimension, effect = 1.0, size.size if size else 0.0
    else:
        # The null has the variance 2 mean^2 / dimension, and normalised HSIC 2 / n^2.
        dimension = _dimension(kernels[0]) * _dimension(kernels[-1])
        effect = excess / by_chance * dimension**0.5 / n
    ratio = result.statistic / by_chance
    if not would_be_significant(ratio, dimension, test.alpha, count):
        return False
    are_series = bool(layout.sizes) and layout.units is None
    return is_large(effect, count) or (
        are_series
        and _changes_within(Course(kernels[0], layout), n / result.n_effective)
    )


def _changes_within(course: Course, widening: float) -> bool:
    """Return whether a trend, a step or an episode in a sample is why the null is
    ``widening`` times as wide as that of independent rows.

    It must be too wide for the samples' autocorrelation rho at lag 1. An autoregression
    would widen it by (1 + rho) / (1 - rho). But a kernel's features mix slow parts with
    fast ones, and the width is an estimate, so the bound grows as 1 / (1 - rho)^3.

    Stationary series with a slow part pass that bound too. But their low cosines have
    about the same power, whereas a trend has most of it in the first, and an episode in
    the first few.
    """
    whiteness = min(1 - course.nearest_correlation, 1)
    is_wide = widening * whiteness**3 > _WIDENED_BY_CHANGE
    return is_wide and any(
        power[1] > _TREND_RATIO * power[2:13].mean()
        or power[1:5].mean() > _EPISODE_RATIO * power[16:48].mean()
        for power in course.powers
    )


def _dimension(kernel: BoundKernel) -> float:
    """Return the effective number of features, trace(K)^2 / |K|^2 for the centred Gram
    K. It is estimated on a few dozen of the rows.
    """
    gram = kernel.gram() if kernel.is_ranked else kernel.build(centred=True)
    rows = random_rows(gram.n, 48)
    diagonal, norm = GramScale.from_matrix(gram.tile(rows, rows))
    return max(float(diagonal.mean() / norm) ** 2, 1) if norm else 1.0


# A regression needs so many rows, and so many more for each given column.
_REGRESSION_ROWS, _ROWS_A_GIVEN_COLUMN = 30, 8
# The z-score of a mean that a regression missed.
_MISFIT_Z = 2.3
#: Labels that are spelt alike may still differ, as genotypes do. They draw a warning if
#: one is so many times as common, among them, in one sample as in another.
SPELLING_RATIO = 10


def diagnose(
    outcome: Outcome, undecided: Sequence[int] = (), warned: set[str] | None = None
) -> None:
    """Run every check. Those named in ``warned`` are skipped, and those that warn are
    added to it. The hypotheses that are ``undecided`` show a link in their values
    alone.

    Of two views, the innovations are checked, since they hold for any series. Samples
    in parts have each part of their values checked.
    """
    warned = set() if warned is None else warned
    tests = [replace(outcome.safest, decision=outcome.decision)]
    if outcome.data.has_gaps or outcome.data.layout.cycles:
        tests = [each for each in outcome.each if each.way.kind == "values"]
        _check_parts(outcome)
    if undecided:
        hypotheses = outcome.plan.specification.question.hypotheses
        warn_undecided(
            names_of(outcome, [i for h in undecided for i in hypotheses[h].members])
        )
    for test, check in product(tests, _CHECKS):
        if check.__name__ not in warned and not (undecided and check is check_power):
            with noting_warnings() as given:
                check(test)
            warned.update([check.__name__] * bool(given))


def _check_parts(outcome: Outcome) -> None:
    """Warn of columns that could not be compared, and of those whose gaps come in
    runs.
    """
    columns, first = outcome.data.variables[0].columns, outcome.each[0].way
    if first.column is not None:
        tested = {part.way.column for part in outcome.each if part.way.kind == "values"}
        if names := [n for j, n in enumerate(columns) if j not in tested]:
            warn_of_untested(joined(map(column_in_words, names)), is_all=not tested)
    best = min(outcome.each, key=lambda o: o.decision.pvalue.value / o.way.weights[0])
    sizes, far = outcome.data.layout.sizes, []
    for part in (part for part in outcome.each if part.way.kind == "gaps"):
        name = f"missing values in {column_in_words(part.data.variables[0].columns[0])}"
        shares = counts_of_flags(part.data) / sizes
        has_outage = part.plan.specification.null is not first.specification.null
        if outcome.rejects and part is best and has_outage and shares.max() < 1:
            warn_of_few_runs(name)
        if_independent = chance_of_shares(part.data, 1.0).value * len(columns)
        if np.ptp(shares) > 1 / 2 and if_independent < CLEARLY_SIGNIFICANT:
            far.append(name)
    if far and not outcome.rejects:
        remedy = "They come in a few long runs: fit DriftDetector on a steady sample."
        warn_inconclusive("The test did not reject, but", f"the {joined(far)}", remedy)


def _check_regression(test: Outcome) -> None:
    """Warn if the given columns leave nothing of a variable, or if the regression on
    them has too few rows or has missed a mean that x and y share.
    """
    if (conditioning := test.plan.conditioning) is None:
        return
    regression, columns = conditioning.regression, conditioning.regression.n_smooth
    needed = max(_REGRESSION_ROWS + _ROWS_A_GIVEN_COLUMN * columns, columns**2)
    needed += len(regression.strata) - 1
    residuals = partial(conditioning.residuals, test.plan.candidates[0].kernels)
    determined = [side for side in conditioning.sides if side.is_determined]
    if names := [side.variable.name for side in determined]:
        warn_of_nothing_left(regression.name, joined_once(names))
    elif regression.n < needed or (
        test.rejects and regression.misfit(*residuals()) >= _MISFIT_Z
    ):
        warn(
            f"{regression.n} rows are too few to allow for {regression.name}: "
            f"{names_of(test, [0, 1])} may vary with those faster than a regression "
            "can follow, and the p-value may be far off. Use more rows, or fewer given "
            "columns or lags; give a cycle by its sine and cosine, and codes as "
            "labels.",
            KernelTestWarning,
        )


def warn_of_nothing_left(given: str, names: str) -> None:
    warn(
        f"After allowing for {given}, nothing is left of {names}: it is constant, or a "
        "function of what is given. The p-value is 1. Drop any column that copies it, "
        "parts that add up to it, and any identifier of the rows. Of a smooth series, "
        "test the innovations.",
        KernelTestWarning,
    )


def _check_alignment(test: Outcome) -> None:
    """Warn if two inputs have the same index in different orders. Dated inputs were
    aligned when read, but ``groups`` goes with X's rows.
    """
    layout = test.plan.layout
    for (a, left), (b, right) in combinations(layout.indexes.items(), 2):
        is_open = layout.dates is None or (a, b) == ("X", "groups")
        # ``equals`` is quick, but also tells the same labels in two types apart.
        may_be = is_open and left.is_unique and not left.equals(right)
        if may_be and set(left) == set(right) and list(left) != list(right):
            return warn(
                f"{a} and {b} have the same index in different orders, and rows are "
                f"paired by position. Use {b}.loc[{a}.index] to pair them by label.",
                SerialDependenceWarning,
            )


def _check_unique_rows(test: Outcome) -> None:
    """Warn if the delta kernel is on a variable whose rows all differ."""
    unique = [
        f"{variable.name} (columns {list(variable.columns[:5])})"
        for variable, kernel in zip(test.plan.variables, test.plan.kernels)
        if kernel.choice.name == "delta"
        and variable.codes(variable.varies).max() + 1 == len(variable)
    ]
    if unique:
        warn(
            f"Every row of {joined_once(unique)} is a class of its own, so the delta "
            "kernel sees no signal. Use the 'auto' kernel for measurements.",
            KernelTestWarning,
        )


def _check_spellings(test: Outcome) -> None:
    """Look for a spelling that is far commoner in one sample than in another."""
    if not (test.plan.layout.compares_samples and test.rejects):
        return
    (pooled,), segments, found = test.plan.variables, test.plan.layout.segments, []
    for name, codes, levels in zip(pooled.columns, pooled.values.T, pooled.levels):
        labels = [] if levels is None else list(map(plain_label, levels))
        for alike in spelt_alike(labels):
            # The shape is (n_samples, n_spellings), without the samples that have none.
            counts = np.array([(codes[at, None] == alike).sum(0) for at in segments])
            shares = np.array([own / own.sum() for own in counts if own.any()] or [0])
            is_uneven = shares.max(axis=0) > SPELLING_RATIO * shares.min(axis=0)
            if is_uneven.any():
                odd = is_uneven.argmax()
                usual = shares[shares[:, odd].argmin()].argmax()
                found.append((name, labels[alike[usual]], labels[alike[odd]]))
    warn_of_spellings(found)


def _check_own_past(test: Outcome) -> None:
    """Warn if x and y are the same series in a scan over lags. A series is related to
    itself at shift 0, which is then one of the draws.
    """
    series = test.data.series
    if series is None or not isinstance(test.plan.question.scan, LagScan):
        return
    x, *others = (variable.values for variable in series.variables)
    if len(others) == 1 and np.array_equal(x, others[0], equal_nan=True):
        warn(
            f"{names_of(test, [0, 1])} are the same series, so the p-value says "
            "nothing of its lags. To test a series against its own past, use "
            "SerialIndependenceTest.",
            KernelTestWarning,
        )


def _check_resolution(test: Outcome) -> None:
    """Warn if the units or the draws are too few for any p-value to be below alpha."""
    decision, units, alpha = test.decision, test.plan.layout.units, test.alpha
    null, count = decision.decider.distribution, decision.strictest
    if alpha and units is not None and isinstance(decision.decider.sampler, SignFlips):
        members = test.plan.question.hypotheses[decision.position].members
        rows = [np.bincount(units, test.plan.variables[i].present) for i in members]
        n_units = max(int(np.all(rows, axis=0).sum()), 1)
        if count * 2.0 ** (1 - n_units) > alpha:
            return warn_of_few_units(n_units, 1 + math.ceil(math.log2(count / alpha)))
    # With under 19 draws, even a rejection at 5% would rest on a fitted tail.
    if not alpha or (null.tail is not None and null.n_draws >= 19):
        return None
    floor = null.floor
    if null.tail is None and np.ptp(null.draws) > null.noise:
        # Few rows have few orders, so even many draws repeat the largest value.
        repeats = np.count_nonzero(null.draws >= null.draws.max() * (1 - TIE))
        if repeats > max(3, null.n_draws / 20):
            floor = max(floor, repeats / null.n_draws)
    if floor * count > alpha:
        warn_of_few_draws(null.n_draws, floor * count, alpha)


def _check_window(test: Outcome) -> None:
    """Warn if the series were too short for the ``max_lag`` that was asked for."""
    scan = test.plan.question.scan
    if isinstance(scan, FrequencyScan) and scan.max_lag < scan.max_lag_asked:
        warn(
            f"The series are too short for max_lag={scan.max_lag_asked}, so "
            f"{scan.max_lag} was used, which tells fewer frequencies apart. Pass "
            f"max_lag={scan.max_lag}, or use longer series.",
            ResolutionWarning,
        )


_CHECKS = (
    _check_regression,
    check_panel,
    _check_alignment,
    _check_unique_rows,
    _check_spellings,
    check_trend,
    check_serial_dependence,
    _check_own_past,
    check_short_samples,
    _check_resolution,
    _check_window,
    check_power,
)
