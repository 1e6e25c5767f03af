"""The distribution of a statistic under the null: from values to p-values and back."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.optimize import brentq

from .._runtime import Array, lazy
from ._pvalue import PValue
from ._tails import log_beyond_largest, log_pareto

# Values closer than this share of their size are ties that rounding split.
TIE = 1e-9


class Law(ABC):
    draws: Array
    #: The smallest p-value that needs no fitted tail.
    floor: float
    #: How p-values below the floor are found, if they are.
    tail: str | None
    #: Values that differ by no more than this are rounding errors of each other.
    noise = 0.0

    @property
    def n_draws(self) -> int:
        return len(self.draws)

    @property
    def mean(self) -> float:
        return float(self.draws.mean())

    def reduced(self) -> "Law":
        """The same law, holding as little memory as it can."""
        return self

    @abstractmethod
    def pvalue(self, value: float) -> PValue: ...

    @abstractmethod
    def threshold(self, level: float) -> float:
        """Values above it have a p-value of at most ``level``."""


class SampledLaw(Law):
    """Known by its draws.

    Where the draws overlap the observed value, as windows of lags do, ``outside``
    holds those that do not, and ``n_top`` counts the places in the top rank.
    """

    def __init__(
        self,
        draws: Array,
        tail: str | None = None,
        skewness: float = 0.0,
        *,
        noise: float = 0.0,
        outside: Array | None = None,
        n_top: int = 1,
    ) -> None:
        self.draws, self.tail, self.skewness, self.noise = draws, tail, skewness, noise
        self._outside = draws if outside is None else outside
        self.floor = n_top / (len(draws) + 1)
        self.tolerance = TIE * float(np.abs(draws).mean()) + noise

    @lazy
    def _ordered(self) -> Array:
        return np.sort(self._outside)

    def pvalue(self, value: float) -> PValue:
        tied = value - TIE * abs(value) - self.tolerance
        if self.tail == "pareto":
            log = log_pareto(value, self._ordered)
            if log is not None:
                return PValue(1.0, log)
        count = np.count_nonzero(self.draws >= tied)
        if count and self._outside.max() >= tied:
            # The observed value counts as one more draw, which makes the rank exact.
            return PValue((1 + int(count)) / (1 + len(self.draws)))
        if self.tail != "exponential":
            return PValue(self.floor)
        log = log_beyond_largest(value, self._ordered, self.skewness, self.tolerance)
        return PValue(self.floor, log)

    def threshold(self, level: float) -> float:
        if level >= self.floor and self.tail != "pareto":
            rank = max(int(level * (len(self.draws) + 1) + 1e-9), 1)
            by_rank = float(np.partition(self.draws, -rank)[-rank])
            return min(by_rank, float(self._outside.max()))

        def excess(value: float) -> float:
            return self.pvalue(value).log - math.log(level)

        low = float(self.draws.min())
        step = float(self.draws.max()) - low
        for _ in range(40 if self.tail and step > 0 else 0):
            if excess(low + step) <= 0:
                return float(brentq(excess, low, low + step, xtol=1e-10 * step))
            step *= 4
        return math.inf
