"""One label that is typed in two ways, which passes for a difference."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._inputs import SPELLING_RATIO, plain_label, spelt_alike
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
    """Where a spelling is far commoner in one sample than in another."""
    (variable,), segments = case.variables, case.layout.segments
    for name, codes, levels in zip(
        variable.columns, variable.values.T, variable.levels
    ):
        if levels is None:
            continue
        for alike in spelt_alike(levels):
            # Shape (n_samples, n_spellings), without the samples that have none.
            counts = np.array(
                [[np.sum(codes[own] == k) for k in alike] for own in segments]
            )
            counts = counts[counts.any(axis=1)]
            if not len(counts):
                continue
            shares = counts / counts.sum(axis=1, keepdims=True)
            is_uneven = shares.max(axis=0) > SPELLING_RATIO * shares.min(axis=0)
            if is_uneven.any():
                odd = is_uneven.argmax()
                usual = shares[shares[:, odd].argmin()].argmax()
                texts = list(map(plain_label, levels[alike]))
                yield name, texts[usual], texts[odd]
