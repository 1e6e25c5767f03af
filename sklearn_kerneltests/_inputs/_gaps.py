"""``nan_policy="omit"``: rows with missing values are left out, never imputed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._runtime import Array
from ._data import Data
from ._variable import Variable


def complete_rows(variables: Sequence[Variable], n_rows: int) -> Array:
    """Whether each row is present in all of the variables."""
    complete = np.ones(n_rows, dtype=bool)
    for variable in variables:
        if variable.present is not None:
            complete &= variable.present
    return complete


def only_rows(data: Data, kept: Array) -> Data:
    """The data as if the other rows had never been passed."""
    if kept.all():
        return data
    require_rows(kept, data.variables)
    variables = [variable.only(kept) for variable in data.variables]
    return replace(data, variables=variables, layout=data.layout.only(kept))


def require_rows(kept: Array, variables: Sequence[Variable]) -> None:
    if kept.sum() >= 2:
        return
    names = " and ".join(variable.name for variable in variables)
    raise ValueError(
        f"Only {kept.sum()} of the {len(kept)} rows of {names} have no missing value, "
        "and a test needs at least 2. Drop the columns that are mostly missing. If you "
        "aligned series by date, check that their dates match, as month ends and month "
        "starts do not."
    )
