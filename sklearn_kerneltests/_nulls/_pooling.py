"""Candidates on the same rows pool their evidence on memory.

Each fit of a spectrum errs now and then. Among many candidates, one that misses a real
memory gives the smallest p-value, and so decides: a false alarm. And one that finds a
memory that is not there cannot give the small p-value that its share needs.
"""

import math
from collections.abc import Sequence

from .._statistics import Projections
from ._shapes import most_cautious
from ._spectrum import Prior, fit_memory

# The rows count as having some memory, or a clear one, if a candidate's shape gains
# this much deviance. Higher gives more power on independent rows, and more false alarms
# on a weak memory (benchmarks/tables.py level, power).
_SOME, _CLEAR = 2.0, 6.0
# Long memory up to this order is too mild for each candidate to measure on its own.
_MILD_ORDER = 0.2


def pool_memory(
    series: Sequence[tuple[int, Projections]], n_columns: int
) -> tuple[Prior, Prior]:
    """What to assume for these series, each of which sees all the columns, and for
    each column alone. The first has the median bandwidth, and shows memory best.
    """
    fits = [fit_memory(own, Prior()) for own in series]
    gain = max(fit.gain for fit in fits)
    if gain <= _SOME:
        # A column must then show more than the likeliest of so many does by chance.
        doubt = 0.0 if fits[0].memory else 2 * math.log(max(n_columns, 1))
        return Prior(), Prior(doubt)
    together = Prior(may_be_white=False, faint=gain > _CLEAR)
    if gain > _CLEAR and 0 < fits[0].order <= _MILD_ORDER:
        fits = [fit_memory(own, together) for own in series]
        return Prior(fit=most_cautious(fits)), together
    return together, Prior(faint=together.faint)
