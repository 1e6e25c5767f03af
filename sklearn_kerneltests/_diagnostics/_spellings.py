"""One label that is typed in two ways, which passes for a difference."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._inputs import spelt_alike
from ..exceptions import KernelTestWarning
from ._case import Case, listed

#: A column's name, and two spellings of one of its labels.
Misspelling = tuple[Any, Any, Any]


def check_spellings(case: Case) -> Warning | None:
    if not (case.layout.sizes and case.rejects):
        return None
    return spelling_warning(list(_between_samples(case)))


def spelling_warning(found: Sequence[Misspelling]) -> Warning | None:
    if not found:
        return None
    pairs = listed(f"{a!r} and {b!r} in column {name!r}" for name, a, b in found)
    return KernelTestWarning(
        f"Some labels differ only in how they are typed: {pairs}. They count as "
        "different labels, so that alone can look like a change. If they mean the "
        "same, spell them alike in all of the data, for example with "
        "column.str.strip().str.lower()."
    )


def _between_samples(case: Case) -> Iterator[Misspelling]:
    """Where a sample lacks one spelling, and has another."""
    (variable,) = case.variables
    for name, codes, levels in zip(
        variable.columns, variable.values.T, variable.levels
    ):
        if levels is None:
            continue
        for alike in spelt_alike(levels):
            labels = levels[alike]
            has = np.array([np.isin(alike, codes[own]) for own in case.layout.segments])
            for in_sample in has:
                elsewhere = has.any(axis=0) & ~in_sample
                if in_sample.any() and elsewhere.any():
                    yield name, str(labels[in_sample][0]), str(labels[elsewhere][0])
                    break
