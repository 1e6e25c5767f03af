"""A p-value that is exact as a rank and does not underflow as a tail."""

import math
import sys
from typing import NamedTuple


class PValue(NamedTuple):
    """``rank * exp(log_tail)``."""

    rank: float
    log_tail: float = 0.0

    @property
    def value(self) -> float:
        return min(max(self.rank * math.exp(self.log_tail), sys.float_info.min), 1.0)

    @property
    def log(self) -> float:
        return min(math.log(self.rank) + self.log_tail, 0.0)

    @property
    def evidence(self) -> float:
        return abs(self.log) / math.log(10)

    def times(self, factor: float) -> "PValue":
        return PValue(self.rank * factor, self.log_tail)
