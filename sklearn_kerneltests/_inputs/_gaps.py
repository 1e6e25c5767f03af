"""``nan_policy="omit"``: rows with missing values are left out, never imputed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._runtime import Array
from ._data import Data
from ._variable import Variable

_NAMED = 10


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
        f"and a test needs at least 2.{most_missing(variables)} Drop the columns that "
        "are mostly missing. If you aligned series by date, check that their dates "
        "match, as month ends and month starts do not."
    )


def most_missing(variables: Sequence[Variable]) -> str:
    """A sentence, after a space, that names the columns with the most NaN; or nothing
    if the variables hold none.
    """
    counts = {
        variable.where(j): count
        for variable in variables
        for j, count in enumerate(np.isnan(variable.values).sum(axis=0).tolist())
    }
    most = max(counts.values())
    names = sorted(
        (n for n in counts if 2 * counts[n] > most), key=lambda n: -counts[n]
    )
    parts = [f"{name} lacks {counts[name]:,} values" for name in names[:_NAMED]]
    parts += [f"{len(names) - _NAMED:,} more lack many"] * (len(names) > _NAMED)
    return f" {'; '.join(parts)}." if parts else ""
