"""The likeness between independent units that centring alone creates.

Centred features sum to 0, so any two units look slightly unalike. That is in every
Gram, and so a product of Grams shows it as dependence: faintly for one column, but in
most runs when the units differ in many columns. Sign flips must leave it out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._grams import Gram, block_sums
from .._runtime import Array

#: The effect's size is estimated from few units, and an estimate that is too low raises
#: false alarms, so a little more is taken out. Higher costs power when the units differ
#: in many columns (benchmarks/constants.py rates).
MARGIN = 1.1


class CentringEffect(NamedTuple):
    """For each two units, the mean entry of their block of a centred Gram."""

    observed: Array
    #: The part of that which is due to centring. It is 0 within a unit.
    expected: Array


def centring_effect(centred: Gram, units: Array, sizes: Array) -> CentringEffect:
    """A unit with the share p of the rows pulls the mean towards itself, so between
    units g and h the effect goes with sum(p^2) - p_g - p_h. Its size is fitted.
    """
    sums, shares = block_sums(centred, units), sizes / sizes.sum()
    entries, pattern = (
        np.outer(sizes, sizes),
        shares @ shares - shares[:, None] - shares,
    )
    np.fill_diagonal(pattern, 0)
    total = (pattern * entries).sum()
    size = (sums.sum() - sums.trace()) / total if total else 0.0
    return CentringEffect(sums / np.maximum(entries, 1), size * pattern)


def created_by_centring(
    effects: Sequence[CentringEffect], offsets: Array | None = None
) -> Array:
    """What the effects add to the mean entry of each block of a product of the Grams.

    With ``offsets``, that is the product of each Gram plus its offset, less the terms
    that have only one Gram in them.
    """
    offsets = np.zeros(len(effects)) if offsets is None else offsets
    with_effect = [offset + own.observed for offset, own in zip(offsets, effects)]
    without = [whole - own.expected for whole, own in zip(with_effect, effects)]
    alone = sum(
        own.expected * np.delete(offsets, i).prod() for i, own in enumerate(effects)
    )
    return MARGIN * (np.prod(with_effect, axis=0) - np.prod(without, axis=0) - alone)
