"""From the parameter ``null`` to a sampler for each hypothesis.

The manual's table for ``null="auto"`` follows ``_automatic_null`` line by line.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from .._data.layout import Design, Layout, complete_rows, require_rows
from .._data.variable import Variable, run_starts, step_together
from .._features.choice import BoundKernel
from .._nulls.rotation import Rotation
from .._nulls.samplers import (
    NullSampler,
    Permutation,
    Shift,
    SignFlips,
    WildBootstrap,
    checked_copy,
    widened_permutation,
)
from .._time.persistence import autocorrelation_time, lag_one_autocorrelation, widening
from .._time.seasons import SHORT_SERIES
from .specification import Hypothesis, Question

# A sample of under so many rows cannot show a weak, slow autocorrelation, such as that
# of volatility. A sample so many times as long then stands in. Higher relies more on
# that assumption.
_MODEST_SAMPLE, _LONGER_SAMPLE_RATIO = 250, 2
# The longest does not stand in among more samples than this, unless it holds most of
# the rows; nor for a sample whose autocorrelation is this much higher.
_FEW_SAMPLES, _AUTOCORRELATION_EXCESS = 4, 0.2
# A short sample is shifted along data of so many times its length, and so many rows.
_STRETCHES_TO_SHIFT, _ROWS_TO_SHIFT = 10, 100
# A sample has as many cosines as rows, and the rotation null needs so many.
_MIN_ROWS_TO_ROTATE = 5

_NAMED = {
    "shift": Shift(),
    "rotation": Rotation(),
    "permutation": Permutation(),
    "vb1": WildBootstrap("vb1"),
    "vb2": WildBootstrap("vb2"),
}


#: A sampler, and why it was taken, in words that complete "It was chosen because".
NullChoice = tuple[NullSampler, str]
_CHOSEN = "you asked for it"
_IN_UNITS = "the rows of one unit may depend on each other in any way"


def named_sampler(null: Any) -> NullSampler | None:
    """Return a checked copy of the sampler that ``null`` stands for, or None for
    "auto".
    """
    if isinstance(null, str):
        if null.lower() == "auto":
            return None
        null = _NAMED.get(null.lower(), null)
    if not isinstance(null, NullSampler):
        raise (ValueError if isinstance(null, str) else TypeError)(
            f"null must be a NullSampler instance or one of 'auto', "
            f"{', '.join(map(repr, _NAMED))}; got {null!r}."
        )
    return checked_copy(null)


def choose_nulls(
    chosen: NullSampler | None,
    question: Question,
    layout: Layout,
    kernels: Sequence[BoundKernel],
) -> list[NullChoice]:
    """Return a sampler and its reason for each hypothesis. ``chosen`` is the user's
    sampler, or None for "auto". Hypotheses about the same variables share their choice.
    """
    _check_units(chosen, layout)
    by_members: dict[tuple[int, ...], NullChoice] = {}
    for hypothesis in question.hypotheses:
        if hypothesis.members in by_members:
            continue
        tested = [kernels[i] for i in hypothesis.members]
        variables = [kernel.variable for kernel in tested]
        has_gaps = any(variable.present is not None for variable in variables)
        if has_gaps and not hypothesis.scan.has_lags:
            kept = complete_rows(variables, layout.n_rows)
            require_rows(kept, variables)
            tested = [replace(k, variable=k.variable.only(kept)) for k in tested]
        by_members[hypothesis.members] = (
            (chosen, _CHOSEN) if chosen else _automatic_null(hypothesis, layout, tested)
        )
    return [by_members[hypothesis.members] for hypothesis in question.hypotheses]


def choose_conditional_null(chosen: NullSampler | None, layout: Layout) -> NullChoice:
    """Return the sampler and its reason for a test with given columns."""
    _check_units(chosen, layout)
    if chosen:
        return chosen, _CHOSEN
    if layout.units is not None:
        return SignFlips(), _IN_UNITS
    return Rotation(), "no reordering keeps how x and y follow the given columns"


def reads_longest(sampler: NullSampler) -> bool:
    """Return whether the null lets a long sample speak for a short one."""
    is_rotated = isinstance(sampler, Rotation) and sampler.memory == "longest"
    return is_rotated or isinstance(sampler, Shift)


def _check_units(chosen: NullSampler | None, layout: Layout) -> None:
    """Refuse sign flips without units, and any other chosen sampler with them."""
    if layout.units is None and isinstance(chosen, SignFlips):
        raise ValueError(
            f"null={chosen!r} needs each row's unit. Pass groups, or use null='auto'."
        )
    if layout.units is not None and not isinstance(chosen, SignFlips | None):
        raise ValueError(
            f"null={chosen!r} cannot use groups: it treats the rows as one series. Use "
            "null='auto', which flips the sign of each unit's part of the statistic."
        )


def _automatic_null(
    hypothesis: Hypothesis, layout: Layout, kernels: Sequence[BoundKernel]
) -> NullChoice:
    """Return the sampler for a hypothesis about the variables of these kernels, and
    why.
    """
    if required := hypothesis.scan.required_null(layout.units is not None):
        return required
    if layout.units is not None:
        return SignFlips(), _IN_UNITS
    if layout.compares_samples:
        return _for_samples(layout, kernels[0])

    variables = [kernel.variable for kernel in kernels]
    arrangements = {variable.arrangement for variable in variables}
    permutation = Permutation(tail="exponential")
    if design := design_of(variables):
        factor = max(widening(design, v) for v in variables if v is not design)
        reason = "a variable is sorted or repeats, so a shift could leave it as it is"
        return widened_permutation(factor), reason
    if "periodic" in arrangements:
        reason = (
            "a column repeats exactly, so a shift by its period would hide an effect"
        )
        return Rotation() if hypothesis.sums_rows else permutation, reason
    if any(variable.is_exchangeable for variable in variables):
        reason = "y has a pattern in time, and the column shows no autocorrelation"
        return permutation, reason
    # y is looked at first, since it is in every hypothesis and seldom has steps.
    if hypothesis.sums_rows and any(
        b.steps and step_together(a.steps, b.steps, max(len(a), len(b)))
        for a, b in combinations(variables, 2)
    ):
        reason = "two series step at the same rows, which would mislead shifts"
        return Rotation(), reason
    return Shift(), "it holds for time series and for independent rows alike"


def design_of(variables: Sequence[Variable]) -> Variable | None:
    """Return the variable that is a fixed design, and so cannot be shifted, or None.

    It is a counter, or else the sorted variable with the fewest runs. Beside a variable
    that is periodic in any other way, only a counter is a design.
    """
    if counters := [variable for variable in variables if variable.period]:
        return counters[0]
    ordered = [variable for variable in variables if variable.arrangement == "sorted"]
    if any(variable.arrangement == "periodic" for variable in variables):
        return None
    return min(ordered, key=lambda v: len(run_starts(v.values)), default=None)


def _for_samples(layout: Layout, kernel: BoundKernel) -> NullChoice:
    """Return the automatic sampler for MMD without units, and its reason."""
    # A far longer sample holds many stretches of the short one's length, and shifting
    # the labels compares the short one with each of them.
    n, others = layout.n_rows, layout.n_rows - max(layout.sizes)
    enough_rows = max(_STRETCHES_TO_SHIFT * others, _ROWS_TO_SHIFT)
    if others < SHORT_SERIES and n >= enough_rows:
        reason = "a very short sample is best compared with parts of the long one"
        return Shift(), reason
    if layout.design is Design.SAMPLES and _longest_stands_in(layout, kernel):
        reason = (
            "a sample is too short to show its autocorrelation, so the longest does"
        )
        return Rotation(memory="longest"), reason
    if min(layout.sizes) < _MIN_ROWS_TO_ROTATE:
        return Permutation(), f"a sample has under {_MIN_ROWS_TO_ROTATE} rows"
    return Rotation(), "each sample may be a time series with its own autocorrelation"


def _longest_stands_in(layout: Layout, kernel: BoundKernel) -> bool:
    """Return whether the longest sample shows an autocorrelation that the shortest
    cannot.
    """
    sizes, segments, ratio = layout.sizes, layout.segments, _LONGER_SAMPLE_RATIO
    shortest, longest = min(sizes), max(sizes)
    if longest < max(ratio * shortest, 2 * SHORT_SERIES):
        return False
    # One sample stands in for every contrast of the means, which costs too much power
    # among many samples, unless it holds most of the rows.
    if len(sizes) > _FEW_SAMPLES and longest < ratio * (layout.n_rows - longest):
        return False
    default, position = kernel.build_default(), sizes.index(longest)
    if shortest >= _MODEST_SAMPLE:
        time = autocorrelation_time(default, segments[position])
        if shortest >= SHORT_SERIES * time:
            return False
    # No other sample may be plainly more autocorrelated. On Fisher's scale a
    # correlation has the standard error 1 / sqrt(n), or less.
    rho = np.array([lag_one_autocorrelation(default, rows) for rows in segments])
    scaled = np.arctanh(rho.clip(0, 0.999))
    allowed = np.maximum(2 / np.sqrt(sizes), _AUTOCORRELATION_EXCESS)
    return bool((scaled - scaled[position] < allowed).all())
