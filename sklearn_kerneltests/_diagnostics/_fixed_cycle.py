"""Two series with one fixed cycle, which the cross-spectrum takes for coupling."""

import numpy as np
from scipy import fft

from .._inputs import Variable
from .._runtime import Array
from ..exceptions import NonStationarityWarning
from ._case import Case

# A cycle is fixed if one sinusoid holds this share of a column's variance, and turns
# this often. Lower also warns on a noisy cycle in a short series.
_SHARE, _FEWEST_TURNS = 0.45, 3
# Frequencies are tried this many to a turn, in this many columns.
_FINER, _MAX_COLUMNS = 4, 4


def check_fixed_cycle(case: Case) -> Warning | None:
    """Unless the rows are whole periods, any shift breaks the phase at the seam."""
    if not (case.plan.question.by_frequency and case.rejects):
        return None
    x, y = (_has_line(variable) for variable in case.variables)
    if not (x & y).any():
        return None
    period = _FINER * case.layout.n_rows / np.flatnonzero(x & y).mean()
    return NonStationarityWarning(
        f"{case.names([0, 1])} both have a fixed cycle of about {period:.3g} rows. Any "
        "two such series look coupled, so the rejection may be a false alarm. Subtract "
        "the seasonal means first."
    )


def _has_line(variable: Variable) -> Array:
    """For each frequency, whether its sinusoid makes up much of some column."""
    columns = variable.standardised[0][:, :_MAX_COLUMNS]
    columns = columns - columns.mean(axis=0)
    present = variable.present
    series = np.zeros((len(columns if present is None else present), columns.shape[1]))
    series[slice(None) if present is None else present] = columns
    power = np.square(np.abs(fft.rfft(series, _FINER * len(series), axis=0)))
    power[: _FINER * _FEWEST_TURNS] = 0
    whole = len(columns) / 2 * np.square(columns).sum(axis=0)
    return np.asarray((power > _SHARE * whole).any(axis=1))
