"""The delta kernel on rows that never repeat."""

from ..exceptions import KernelTestWarning
from ._case import Case, listed


def check_unique_rows(case: Case) -> Warning | None:
    unique = [
        f"{variable.name} (columns {list(variable.columns[:5])})"
        for variable, kernel in zip(case.variables, case.plan.kernels)
        if kernel.choice.name == "delta"
        and variable.codes(variable.varies).max() + 1 == len(variable)
    ]
    if not unique:
        return None
    return KernelTestWarning(
        f"Every row of {listed(unique)} is a class of its own, so the delta kernel "
        "sees no signal. Use the 'auto' kernel for measurements."
    )
