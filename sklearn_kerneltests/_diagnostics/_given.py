"""Given columns that leave nothing to test, or that no regression could follow."""

from ..exceptions import KernelTestWarning
from ._case import Case, listed

# The rows that a regression needs: so many, and so many more for each column
# (benchmarks/conditional.py limits).
_LEAST_ROWS, _ROWS_A_COLUMN = 30, 8
# Both sides' residuals must be this many standard errors too alike among neighbours.
# One good regression is enough for the test to hold (benchmarks/conditional.py limits).
_MISFIT_Z = 3.0


def check_determined(case: Case) -> Warning | None:
    conditioning = case.plan.conditioning
    sides = conditioning.sides if conditioning else []
    names = [side.variable.name for side in sides if side.is_determined]
    if conditioning is None or not names:
        return None
    return KernelTestWarning(
        f"Once {conditioning.given.name} is allowed for, nothing is left of "
        f"{listed(names)}: it is constant, or a function of what is given. The p-value "
        "is 1. Leave out of the given columns any copy of it, any parts that add up to "
        "it, and any identifier of the rows."
    )


def check_rows_for_given(case: Case) -> Warning | None:
    conditioning = case.plan.conditioning
    if conditioning is None or any(side.is_determined for side in conditioning.sides):
        return None
    given = conditioning.given
    needed = _LEAST_ROWS + _ROWS_A_COLUMN * given.n_smooth + len(given.cells) - 1
    if given.n >= needed:
        return None
    return KernelTestWarning(
        f"{given.n} rows are too few to allow for {given.name}, with {given.n_smooth} "
        f"column(s) of numbers and {len(given.cells)} set(s) of labels: that takes "
        f"about {needed}, and the p-value may be far off. Use more rows, or fewer "
        "given columns or lags."
    )


def check_misfit(case: Case) -> Warning | None:
    conditioning = case.plan.conditioning
    if conditioning is None or not case.rejects:
        return None
    kernels = case.plan.candidates[case.decision.candidate]
    if any(conditioning.misfit(kernel) < _MISFIT_Z for kernel in kernels):
        return None
    return KernelTestWarning(
        f"{case.names([0, 1])} vary with {conditioning.given.name} faster than a "
        "regression on these rows can follow, so the rejection may be a false alarm. "
        "Give columns in which they are smooth, such as the sine and cosine of a "
        "cycle; pass codes as labels; or use more rows."
    )
