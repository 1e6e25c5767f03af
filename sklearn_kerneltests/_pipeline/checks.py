"""The warnings of a test: what in the data or the plan makes its decision doubtful.

Each check looks at an ``Outcome``, and gives at most one warning.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations, product

import numpy as np

from .._data.columns import plain_label, spelt_alike
from .._nulls.distributions import TIE
from .._nulls.lags import FrequencyScan, LagScan
from .._nulls.samplers import SignFlips
from .._report.warnings import (
    warn_inconclusive,
    warn_of_few_draws,
    warn_of_few_runs,
    warn_of_few_units,
    warn_of_spellings,
    warn_of_untested,
)
from .._report.words import column_in_words, joined, joined_once
from .._utils.validation import noting_warnings, warn
from ..exceptions import KernelTestWarning, ResolutionWarning, SerialDependenceWarning
from .checks_in_time import (
    check_panel,
    check_serial_dependence,
    check_short_samples,
    check_trend,
    names_of,
)
from .checks_of_power import CLEARLY_SIGNIFICANT, check_power, warn_undecided
from .decide import Outcome
from .parts import chance_of_shares, counts_of_flags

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
    """For the columns that could not be compared, and those whose gaps come in runs."""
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
        far += [name] * bool(
            np.ptp(shares) > 1 / 2 and if_independent < CLEARLY_SIGNIFICANT
        )
    if far and not outcome.rejects:
        remedy = "They come in a few long runs: fit DriftDetector on a steady sample."
        warn_inconclusive("The test did not reject, but", f"the {joined(far)}", remedy)


def _check_regression(test: Outcome) -> None:
    if (conditioning := test.plan.conditioning) is None:
        return
    regression, columns = conditioning.regression, conditioning.regression.n_smooth
    needed = max(_REGRESSION_ROWS + _ROWS_A_GIVEN_COLUMN * columns, columns**2)
    needed += len(regression.strata) - 1
    residuals = partial(conditioning.residuals, test.plan.candidates[0].kernels)
    if names := [
        side.variable.name for side in conditioning.sides if side.is_determined
    ]:
        warn_of_nothing_left(regression.name, joined_once(names))
    elif regression.n < needed or (
        test.rejects and regression.misfit(*residuals()) >= _MISFIT_Z
    ):
        warn(
            f"{regression.n} rows are too few to allow for {regression.name}: "
            f"{names_of(test, [0, 1])} may vary with those faster than a regression can "
            "follow, and the p-value may be far off. Use more rows, or fewer given "
            "columns or lags; give a cycle by its sine and cosine, and codes as labels.",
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
    """Dated inputs were aligned when read, but ``groups`` goes with X's rows."""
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
    """A series is related to itself at shift 0, which is then one of the draws."""
    series = test.data.series
    if series is None or not isinstance(test.plan.question.scan, LagScan):
        return
    x, *others = (variable.values for variable in series.variables)
    if len(others) == 1 and np.array_equal(x, others[0], equal_nan=True):
        warn(
            f"{names_of(test, [0, 1])} are the same series, so the p-value says nothing of "
            "its lags. To test a series against its own past, use SerialIndependenceTest.",
            KernelTestWarning,
        )


def _check_resolution(test: Outcome) -> None:
    """Whether any p-value of these units or draws could be below alpha."""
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
    if null.tail is None and np.ptp(null.draws):
        # Few rows have few orders, so even many draws repeat the largest value.
        repeats = np.count_nonzero(null.draws >= null.draws.max() * (1 - TIE))
        floor = max(
            floor, repeats / null.n_draws * (repeats > max(3, null.n_draws / 20))
        )
    if floor * count > alpha:
        warn_of_few_draws(null.n_draws, floor * count, alpha)


def _check_window(test: Outcome) -> None:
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
