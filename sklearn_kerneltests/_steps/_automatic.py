"""The rule behind ``null="auto"``. The manual's table follows it line by line."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from .._inputs import Layout, between, run_starts, step_together
from .._kernels import BoundKernel
from .._nulls import NullSampler, Permutation, Rotation, Shift, SignFlips
from .._statistics import clear_autocorrelations, memory_length, neighbour_correlation
from ._specification import Question

# A sample of fewer rows than this is too short to rotate well, and one of fewer
# independent observations cannot show its own memory. Higher trades the false alarms of
# its own rotation against an assumption (benchmarks/constants.py rates).
_SHORT = 30
# Nor can a sample of fewer rows than this show a weak, slow memory, such as that of
# volatility, so a sample this many times as long speaks for it (the same benchmark).
_SHORT_FOR_WEAK_MEMORY, _LONGER = 250, 2
# A sample has as many cosines as rows, and the rotation null needs this many.
_FEWEST_TO_ROTATE = 5

# Each reason completes "It was chosen because ...".
CHOSEN = "you asked for it"
_IN_UNITS = "the rows of one unit may depend on each other in any way"


def automatic_null(
    question: Question, layout: Layout, kernels: Sequence[BoundKernel]
) -> tuple[NullSampler, str]:
    """The sampler for a hypothesis about the variables of these kernels, and why."""
    if layout.units is not None:
        return SignFlips(), _IN_UNITS
    if question.by_frequency:
        return Shift(), "nothing else keeps the spectrum of each series"
    if layout.sizes:
        return _for_samples(question, layout, kernels[0])

    variables = [kernel.variable for kernel in kernels]
    arrangements = {variable.arrangement for variable in variables}
    permutation = Permutation(tail="exponential")
    if "periodic" in arrangements:
        reason = (
            "a column repeats exactly, so a shift by its period would hide an effect"
        )
        return Rotation() if question.sums_rows else permutation, reason
    if "sorted" in arrangements and not _is_episode_in_time(kernels):
        return permutation, "a variable is sorted, so a small shift hardly changes it"
    if any(variable.is_exchangeable for variable in variables):
        return permutation, "y has a pattern in time, and the column has no memory"
    if question.sums_rows and any(
        step_together(*pair) for pair in combinations(variables, 2)
    ):
        return (
            Rotation(),
            "two series step at the same rows, which would mislead shifts",
        )
    return Shift(), "it holds for time series and for independent rows alike"


def _is_episode_in_time(kernels: Sequence[BoundKernel]) -> bool:
    """Whether a variable only looks sorted, as rare events do if their one run is at
    the start or the end: it keeps one value for over two thirds of the rows, and
    another variable is autocorrelated within its runs.
    """
    ordered = next(k for k in reversed(kernels) if k.variable.arrangement == "sorted")
    n = len(ordered.variable)
    edges = np.append(run_starts(ordered.variable.values), n)
    if np.diff(edges).max() <= 2 * n / 3:
        return False
    for kernel in kernels:
        if kernel is ordered:
            continue
        default, whole = kernel.build_default(), slice(0, len(kernel.variable))
        runs = between(edges) if whole.stop == n else [whole]  # Their gaps may differ.
        # Screening asks this of every column, so a quick look comes first.
        is_doubtful = neighbour_correlation(default, whole) * whole.stop**0.5 > 2
        if is_doubtful and clear_autocorrelations(default, runs).any():
            return True
    return False


def _for_samples(
    question: Question, layout: Layout, kernel: BoundKernel
) -> tuple[NullSampler, str]:
    # A far longer sample holds many stretches of the short one's length, and shifting
    # the labels compares the short one with each of them.
    n, others = layout.n_rows, layout.n_rows - max(layout.sizes)
    if others < _SHORT and n >= max(10 * others, 100):
        return (
            Shift(),
            "a very short sample is best compared with parts of the long one",
        )
    if not question.paired and _longest_speaks_for_all(layout, kernel):
        reason = "a sample is too short to show its memory, so the longest stands in"
        return Rotation(memory="longest"), reason
    if min(layout.sizes) < _FEWEST_TO_ROTATE:
        return Permutation(), f"a sample has under {_FEWEST_TO_ROTATE} rows"
    return Rotation(), "each sample may be a time series with a memory of its own"


def conditional_null(layout: Layout) -> tuple[NullSampler, str]:
    """The same with given columns."""
    if layout.units is not None:
        return SignFlips(), _IN_UNITS
    return Rotation(), "no reordering keeps how both sides follow the given columns"


def _longest_speaks_for_all(layout: Layout, kernel: BoundKernel) -> bool:
    """Whether the shortest sample cannot show its memory, and the longest can."""
    sizes, segments = layout.sizes, layout.segments
    shortest, longest = min(sizes), max(sizes)
    if longest < _LONGER * shortest or longest < 2 * _SHORT:
        return False
    # One sample stands in for every contrast of the means, which costs too much power
    # among many samples, unless it holds most of the rows.
    if len(sizes) > 4 and longest < _LONGER * (layout.n_rows - longest):
        return False
    default, own = kernel.build_default(), sizes.index(longest)
    is_short = shortest < _SHORT_FOR_WEAK_MEMORY
    if not (is_short or shortest < _SHORT * memory_length(default, segments[own])):
        return False
    # No other sample may plainly have more memory. On Fisher's scale a correlation has
    # the standard error 1 / sqrt(n), or less.
    rho = np.array([neighbour_correlation(default, rows) for rows in segments])
    scaled = np.arctanh(rho.clip(0, 0.999))
    excess = scaled - scaled[own]
    return bool((excess < np.maximum(2 / np.sqrt(sizes), 0.2)).all())
