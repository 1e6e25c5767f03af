"""Too few draws, rows or units for any value of the statistic to be significant."""

import math

import numpy as np

from ..exceptions import ResolutionWarning
from ._case import Case

# 1 / (19 + 1) is 5%: with fewer draws, even that rejection rests on a fitted tail.
_FEW_DRAWS = 19


def check_resolution(case: Case) -> Warning | None:
    law, multiplicity = case.decision.decider.law, case.decision.strictest
    alpha, floor = case.plan.alpha, law.floor * multiplicity
    n_units = _units_tested(case)
    if alpha is not None and n_units and multiplicity * 2.0 ** (1 - n_units) > alpha:
        return _too_few_units(n_units, multiplicity, alpha)
    if alpha is None or (law.tail is not None and law.n_draws >= _FEW_DRAWS):
        return None
    if law.tail is None and np.ptp(law.draws):
        # Few rows have few orders, so even many draws repeat the largest value.
        repeats = np.count_nonzero(law.draws >= law.draws.max() * (1 - 1e-9))
        if repeats > max(3, 0.05 * law.n_draws):
            floor = max(floor, multiplicity * repeats / law.n_draws)
    if floor <= alpha:
        return None
    return ResolutionWarning(
        f"The smallest p-value that {law.n_draws} draws of these rows resolve is "
        f"{min(floor, 1):.3g}, above alpha={alpha:g}. Raise n_resamples, use more "
        "rows, or give the sampler tail='exponential'."
    )


def check_window(case: Case) -> Warning | None:
    asked, lags = case.plan.question.window_asked, case.plan.question.lags
    if asked is None or lags is None or lags.max() == asked:
        return None
    return ResolutionWarning(
        f"The series are too short for max_lag={asked}, so {lags.max()} was used, "
        f"which tells fewer frequencies apart. Pass max_lag={lags.max()}, or use "
        "longer series."
    )


def _units_tested(case: Case) -> int:
    """The units in which all the deciding variables have rows, or 0 with no groups."""
    units = case.layout.units
    if units is None:
        return 0
    has_all = np.ones(case.layout.n_units, dtype=bool)
    for i in case.plan.question.hypotheses[case.decision.position].members:
        has_all &= np.bincount(units, case.variables[i].present) > 0
    return max(int(has_all.sum()), 1)


def _too_few_units(n_units: int, multiplicity: float, alpha: float) -> Warning:
    least = min(multiplicity * 2.0 ** (1 - n_units), 1)
    needed = 1 + math.ceil(math.log2(multiplicity / alpha))
    return ResolutionWarning(
        f"With {n_units} unit(s) in groups, the smallest possible p-value is "
        f"{least:.3g}, above alpha={alpha:g}; that takes at least {needed} units. To "
        "ask instead about the rows within units, which is a conditional question, "
        "leave out groups, sort by unit, and use ConditionalHSICTest with the unit as "
        "a given column."
    )
