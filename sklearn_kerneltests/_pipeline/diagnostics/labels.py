"""Labels that are typed in two ways, or that never repeat."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._data.columns import plain_label, spelt_alike
from ..._report.words import joined_once
from ...exceptions import KernelTestWarning
from .finished_test import FinishedTest

#: Labels that are spelt alike may still differ, as genotypes do. They draw a warning if
#: one is so many times as common, among them, in one sample as in another.
SPELLING_RATIO = 10

#: A column's name, and two spellings of one of its labels.
Misspelling = tuple[Any, Any, Any]


def check_spellings(test: FinishedTest) -> Warning | None:
    if not (test.layout.compares_samples and test.rejects):
        return None
    return spelling_warning(list(_between_samples(test)))


def spelling_warning(found: Sequence[Misspelling]) -> Warning | None:
    if not found:
        return None
    pairs = joined_once(f"{a!r} and {b!r} in column {name!r}" for name, a, b in found)
    return KernelTestWarning(
        f"Some labels differ only in how they are typed: {pairs}. They count as "
        "different labels, so that alone can look like a change. If they mean the "
        "same, spell them alike in all of the data, for example with "
        "column.str.strip().str.lower()."
    )


def _between_samples(test: FinishedTest) -> Iterator[Misspelling]:
    """Where a spelling is far commoner in one sample than in another."""
    (variable,), segments = test.variables, test.layout.segments
    for name, codes, levels in zip(
        variable.columns, variable.values.T, variable.levels
    ):
        if levels is None:
            continue
        for alike in spelt_alike(levels):
            # Shape (n_samples, n_spellings), without the samples that have none.
            counts = np.array(
                [[np.sum(codes[rows] == k) for k in alike] for rows in segments]
            )
            counts = counts[counts.any(axis=1)]
            if not len(counts):
                continue
            fractions = counts / counts.sum(axis=1, keepdims=True)
            most, least = fractions.max(axis=0), fractions.min(axis=0)
            is_uneven = most > SPELLING_RATIO * least
            if is_uneven.any():
                odd = is_uneven.argmax()
                usual = fractions[fractions[:, odd].argmin()].argmax()
                texts = list(map(plain_label, levels[alike]))
                yield name, texts[usual], texts[odd]


def check_unique_rows(test: FinishedTest) -> Warning | None:
    unique = [
        f"{variable.name} (columns {list(variable.columns[:5])})"
        for variable, kernel in zip(test.variables, test.plan.kernels)
        if kernel.choice.name == "delta"
        and variable.codes(variable.varies).max() + 1 == len(variable)
    ]
    if not unique:
        return None
    return KernelTestWarning(
        f"Every row of {joined_once(unique)} is a class of its own, so the delta "
        "kernel sees no signal. Use the 'auto' kernel for measurements."
    )
