"""The rule behind ``null="auto"``. The manual's table follows it line by line."""

from collections.abc import Sequence
from itertools import combinations

from .._inputs import Layout, step_together
from .._kernels import BoundKernel
from .._nulls import NullSampler, Permutation, Rotation, Shift, SignFlips
from .._statistics import memory_length
from ._specification import Question

# A sample that holds fewer independent observations than this cannot show its own
# memory. Higher reads the memory of more samples from a longer one, which gives fewer
# false alarms if both have the same (benchmarks/constants.py rates).
_SHORT = 30
# How many times as long that other sample must be.
_LONGER = 2
# A sample has as many cosines as rows, and the rotation null needs this many.
_FEWEST_TO_ROTATE = 5


def automatic_null(
    question: Question, layout: Layout, kernels: Sequence[BoundKernel]
) -> NullSampler:
    """The sampler for a hypothesis about the variables of these kernels."""
    if layout.units is not None:
        return SignFlips()

    if layout.sizes:
        # A far longer sample holds many stretches of the short one's length, and
        # shifting the labels compares the short one with each of them.
        n, others = layout.n_rows, layout.n_rows - max(layout.sizes)
        if others < _SHORT and n >= max(10 * others, 100):
            return Shift()
        if not question.paired and _is_short_against_memory(layout, kernels[0]):
            return Rotation(memory="longest")
        if min(layout.sizes) < _FEWEST_TO_ROTATE:
            return Permutation()
        return Rotation()

    variables = [kernel.variable for kernel in kernels]
    arrangements = {variable.arrangement for variable in variables}
    # A shift by the period changes nothing, so it would hide a real effect.
    if "periodic" in arrangements:
        return Rotation() if question.sums_rows else Permutation(tail="exponential")
    # Nor does a small shift change a sorted variable. And if either variable has no
    # memory, permutations are exact.
    if "sorted" in arrangements or any(v.is_exchangeable for v in variables):
        return Permutation(tail="exponential")
    # Only the unshifted series would step together, so it would stand out.
    if question.sums_rows and any(
        step_together(*p) for p in combinations(variables, 2)
    ):
        return Rotation()
    return Shift()


def _is_short_against_memory(layout: Layout, kernel: BoundKernel) -> bool:
    """Whether the longest sample shows a memory that the shortest is too short for."""
    shortest, longest = min(layout.sizes), max(layout.sizes)
    if longest < _LONGER * shortest:
        return False
    rows = layout.segments[layout.sizes.index(longest)]
    memory = memory_length(kernel.build_default(), rows)
    return memory > 1 and shortest < _SHORT * memory
