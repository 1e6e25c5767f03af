"""What the generators share."""

from numbers import Real
from typing import Any

import numpy as np
from scipy.signal import lfilter

from .._utils.arrays import Array, Seed
from .._utils.validation import check_integer

BURN_IN = 500


def start(n_samples: int, random_state: Seed) -> np.random.Generator:
    check_integer(n_samples, "n_samples", 1)
    if isinstance(random_state, np.random.RandomState):
        random_state = int(random_state.randint(2**31))
    return np.random.default_rng(random_state)


def check_between(value: Any, name: str, low: float, high: float) -> None:
    if not (isinstance(value, Real) and low <= float(value) <= high):
        raise ValueError(f"{name} must be from {low:g} to {high:g}; got {value!r}.")


def burn_in(coefficient: float) -> int:
    """Steps until the start is forgotten. A random walk never forgets it."""
    check_between(coefficient, "coefficient", -1, 1)
    gap = 1 - abs(coefficient)
    return int(min(max(BURN_IN, 10 / gap), 1e5)) if gap else 0


def autoregress(innovations: Array, coefficient: float, n_samples: int) -> Array:
    return lfilter([1], [1, -coefficient], innovations, axis=0)[-n_samples:]
