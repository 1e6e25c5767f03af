"""What can mislead a test that regresses on given columns."""

from dataclasses import replace

from .._runtime import Array
from ..exceptions import KernelTestWarning, SerialDependenceWarning
from ._case import Case, listed
from ._drift import check_drift

# The rows that a regression needs: so many, and so many more for each column, and
# two for each product of columns (benchmarks/conditional.py limits).
_LEAST_ROWS, _ROWS_A_COLUMN = 30, 8
# The z-scores from which a rejection is doubted: for a missed mean, and for a hidden
# memory on both sides. Lower warns of more false alarms, and of more true links
# (benchmarks/conditional.py limits and power).
_MISFIT_Z, _MEMORY_Z = 2.0, 3.0


def check_determined(case: Case) -> Warning | None:
    conditioning = case.plan.conditioning
    sides = conditioning.sides if conditioning else []
    names = [side.variable.name for side in sides if side.is_determined]
    if conditioning is None or not names:
        return None
    return KernelTestWarning(
        f"After allowing for {conditioning.given.name}, nothing is left of "
        f"{listed(names)}: it is constant, or a function of what is given. The p-value "
        "is 1. Drop any column that copies it, parts that add up to it, and any "
        "identifier of the rows. Of a smooth series, test the differences."
    )


def check_rows_for_given(case: Case) -> Warning | None:
    conditioning = case.plan.conditioning
    if conditioning is None:
        return None
    given, columns = conditioning.given, conditioning.given.n_smooth
    needed = max(_LEAST_ROWS + _ROWS_A_COLUMN * columns, columns**2)
    needed += len(given.cells) - 1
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
    given = conditioning.given
    if given.misfit(*_residuals(case)) < _MISFIT_Z:
        return None
    return KernelTestWarning(
        f"{case.names([0, 1])} may vary with {given.name} faster than a regression on "
        "these rows can follow, which would make the rejection a false alarm. "
        "Give columns in which they are smooth, such as the sine and cosine of a "
        "cycle; pass codes as labels; drop repeated rows; or use more rows."
    )


def check_interleaved_cells(case: Case) -> Warning | None:
    conditioning = case.plan.conditioning
    if conditioning is None or case.layout.units is not None:
        return None
    scores = map(conditioning.given.hidden_memory, _residuals(case))
    if not (case.rejects and min(scores) > _MEMORY_Z):
        return None
    return SerialDependenceWarning(
        f"Rows with the same labels in {conditioning.given.name} are serially "
        "dependent but lie apart, as in a panel sorted by date. That hides their "
        "memory, and gives too small a p-value. Pass each row's unit as groups=, or "
        "sort the rows by unit and then by time."
    )


def check_drifting_past(case: Case) -> Warning | None:
    """The residuals of a trending series look stationary, so check_drift is silent."""
    conditioning = case.plan.conditioning
    if conditioning is None or not (case.plan.question.uses_past and case.rejects):
        return None
    if check_drift(case):  # That has warned already.
        return None
    as_given = replace(case.plan, kernels=conditioning.originals, conditioning=None)
    return check_drift(Case(as_given, case.decision))


def _residuals(case: Case) -> list[Array]:
    assert case.plan.conditioning is not None
    return list(map(case.plan.conditioning.residuals, case.plan.candidates[0]))
