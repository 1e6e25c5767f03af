"""The rule behind ``null="auto"``. The manual's table follows it line by line."""

from collections.abc import Sequence

from .._inputs import Layout, Variable
from .._nulls import NullSampler, Permutation, Rotation, Shift
from ._specification import Question

# A sample of fewer rows than this cannot show its own memory. Higher gives more short
# samples to the shifts, which trades the rotation null's false alarms there against its
# power (benchmarks/constants.py rates).
_SHORT = 30
# A sample has as many cosines as rows, and the rotation null needs this many.
_FEWEST_TO_ROTATE = 5


def automatic_null(
    question: Question, layout: Layout, variables: Sequence[Variable]
) -> NullSampler:
    """The sampler for a hypothesis about these variables."""
    if layout.sizes:
        # A far longer sample holds many stretches of the short one's length, and
        # shifting the labels compares the short one with each of them.
        n, others = layout.n_rows, layout.n_rows - max(layout.sizes)
        if others < _SHORT and n >= max(10 * others, 100):
            return Shift()
        if min(layout.sizes) < _FEWEST_TO_ROTATE:
            return Permutation()
        return Rotation()

    arrangements = {variable.arrangement for variable in variables}
    # A shift by the period changes nothing, so it would hide a real effect.
    if "periodic" in arrangements:
        return Rotation() if question.sums_rows else Permutation(tail="exponential")
    # Nor does a small shift change a sorted variable.
    if "sorted" in arrangements:
        return Permutation(tail="exponential")
    return Shift()
