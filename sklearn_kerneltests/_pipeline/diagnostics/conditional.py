"""What can mislead a test that regresses on given columns."""

from ..._report.words import joined_once
from ..._utils.arrays import Array
from ...exceptions import KernelTestWarning
from .finished_test import FinishedTest

#: The rows that a regression needs: so many, and so many more for each given column.
REGRESSION_ROWS, ROWS_PER_GIVEN_COLUMN = 30, 8
#: The z-score of a mean that a regression missed.
MISFIT_Z = 2.3


def check_determined(test: FinishedTest) -> Warning | None:
    conditioning = test.plan.conditioning
    sides = conditioning.sides if conditioning else []
    names = [side.variable.name for side in sides if side.is_determined]
    if conditioning is None or not names:
        return None
    return KernelTestWarning(
        f"After allowing for {conditioning.regression.name}, nothing is left of "
        f"{joined_once(names)}: it is constant, or a function of what is given. The "
        "p-value is 1. Drop any column that copies it, parts that add up to it, and "
        "any identifier of the rows. Of a smooth series, test the innovations."
    )


def check_rows_for_given(test: FinishedTest) -> Warning | None:
    conditioning = test.plan.conditioning
    if conditioning is None:
        return None
    regression, columns = conditioning.regression, conditioning.regression.n_smooth
    linear = REGRESSION_ROWS + ROWS_PER_GIVEN_COLUMN * columns
    needed = max(linear, columns**2)
    needed += len(regression.strata) - 1
    if regression.n >= needed:
        return None
    return KernelTestWarning(
        f"{regression.n} rows are too few to allow for {regression.name}, with "
        f"{regression.n_smooth} column(s) of numbers and {len(regression.strata)} "
        f"set(s) of labels: that takes about {needed}, and the p-value may be far off. "
        "Use more rows, or fewer given columns or lags."
    )


def check_misfit(test: FinishedTest) -> Warning | None:
    conditioning = test.plan.conditioning
    if conditioning is None or not test.rejects:
        return None
    regression = conditioning.regression
    if regression.misfit(*_residuals(test)) < MISFIT_Z:
        return None
    return KernelTestWarning(
        f"{test.names([0, 1])} may vary with {regression.name} faster than a "
        "regression on these rows can follow, which would make the rejection a false "
        "alarm. Give columns in which they are smooth, such as the sine and cosine of "
        "a cycle; pass codes as labels; drop repeated rows; or use more rows."
    )


def _residuals(test: FinishedTest) -> list[Array]:
    assert test.plan.conditioning is not None
    return test.plan.conditioning.residuals(test.plan.candidates[0])
