"""A rejection on samples that are too short to show how long they remember."""

from .._nulls import Rotation
from .._statistics import memory_length
from ..exceptions import SerialDependenceWarning
from ._case import Case, default_kernel, measured_once
from ._drift import check_drift

# A series is short if it holds fewer independent observations than this. Higher warns
# of more doubtful results, and of more sound ones (benchmarks/constants.py rates).
FEW_OBSERVATIONS = 10
# In a longer sample, a memory of that share of its length shows as drift.
_LONGEST_CHECKED = 250


def check_short_samples(case: Case) -> Warning | None:
    sampler = case.decision.decider.sampler
    if not (case.rejects and case.layout.sizes and isinstance(sampler, Rotation)):
        return None
    lengths = dict(enumerate(case.layout.sizes))
    if sampler.memory == "longest":  # The others' memory is not read from them.
        lengths = {k: n for k, n in lengths.items() if n == max(case.layout.sizes)}
    counts = [
        observations(case, 0, k) for k, n in lengths.items() if n <= _LONGEST_CHECKED
    ]
    if min(counts, default=FEW_OBSERVATIONS) >= FEW_OBSERVATIONS or check_drift(case):
        return None
    return SerialDependenceWarning(
        f"A sample is short against its memory: it holds only about {min(counts):.0f} "
        "independent observations, too few to show how much its mean varies by chance. "
        "This rejection may be a false alarm. Use longer samples, or several runs of "
        "each with groups=, or test their differences."
    )


@measured_once
def observations(case: Case, i: int, segment: int) -> float:
    """The independent observations in a series that has memory; else infinity."""
    rows = case.segments(i)[segment]
    memory = memory_length(default_kernel(case, i), rows)
    return (rows.stop - rows.start) / memory if memory > 1 else float("inf")
