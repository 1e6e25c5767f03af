"""The non-negative lasso, by least-angle regression (Efron and others, 2004)."""

from collections.abc import Callable

import numpy as np

from .._utils.arrays import Array

# A column is in the span of those that have entered if less than this fraction of its
# squared norm is new. The products have about that many digits.
_LEAST_NEW = 2e-5
# A pass over the table costs little more for a few columns than for one, so it also
# serves those that are likely to enter next (benchmarks/lasso.py speed).
_AT_ONCE = 4


def follow_path(
    correlations: Array,
    products_with: Callable[[list[int]], Array],
    count: int,
    noise: float,
    copy_product: float = np.inf,
) -> tuple[list[int], Array]:
    """Up to ``count`` columns in the order of entry, and every column's weight at the
    point where one more would enter.

    The weights w >= 0 minimise |y - X w|^2 / 2 + lambda sum(w), as lambda falls to
    ``noise``. X's columns have norm 1 or 0. ``correlations`` is X' y, of shape (d,),
    and ``products_with(J)`` is X[:, J]' X, of shape (len(J), d). A column never
    enters if its product with one that has entered is above ``copy_product``.
    """
    left, weights = correlations.copy(), np.zeros(len(correlations))
    if not count or left.max() <= noise:
        return [], weights
    active, is_spanned = [int(left.argmax())], np.zeros(len(left), dtype=bool)
    level, leaver, is_copy = left.max(), None, np.zeros_like(is_spanned)
    known: dict[int, Array] = {}
    likely = np.argsort(-left)
    while True:
        if active[-1] not in known:
            soon = [j for j in likely[: 2 * _AT_ONCE].tolist() if j not in known]
            wanted = list(dict.fromkeys([active[-1], *soon]))[:_AT_ONCE]
            known.update(zip(wanted, products_with(wanted)))
        rows = np.array([known[j] for j in active])
        is_copy |= rows[-1] > copy_product
        is_copy[active] = False
        among = rows[:, active]
        direction = np.linalg.solve(among, np.ones(len(active)))
        rates = direction @ rows  # How fast each correlation falls; 1 for the active.
        joins = _steps((level - left).clip(0), 1 - rates)
        joins[active] = joins[is_spanned | is_copy] = np.inf
        if leaver is not None and joins[leaver] < noise:
            joins[leaver] = np.inf  # It has only just left.
        while joins.min() < level:
            shared = rows[:, joins.argmin()]
            if 1 - shared @ np.linalg.solve(among, shared) > _LEAST_NEW:
                break
            is_spanned[joins.argmin()], joins[joins.argmin()] = True, np.inf
        likely = np.argsort(joins)
        leaves = _steps(weights[active], -direction)
        step = min(joins.min(), leaves.min(), level)
        weights[active] += step * direction
        left, level, leaver = left - step * rates, level - step, None
        if level <= noise:
            return active, weights
        if step == leaves.min():
            leaver = active.pop(int(leaves.argmin()))
            weights[leaver], is_spanned[:] = 0, False
        elif len(active) == count:
            return active, weights
        else:
            active.append(int(joins.argmin()))


def _steps(distances: Array, speeds: Array) -> Array:
    """How long each takes to arrive, which is for ever unless it comes nearer."""
    never = np.full(len(distances), np.inf)
    return np.divide(distances, speeds, out=never, where=speeds > 1e-12)
