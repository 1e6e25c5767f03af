"""Too few draws or rows for any value of the statistic to be significant."""

import numpy as np

from ..exceptions import ResolutionWarning
from ._case import Case

# 1 / (19 + 1) is 5%: with fewer draws, even that rejection rests on a fitted tail.
_FEW_DRAWS = 19


def check_resolution(case: Case) -> Warning | None:
    law, multiplicity = case.decision.decider.law, case.decision.strictest
    alpha, floor = case.plan.alpha, law.floor * multiplicity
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
