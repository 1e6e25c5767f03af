"""Feature selection: each column against one target."""

from ._lasso import HSICLasso
from ._selector import HSICSelector, hsic_scores

__all__ = [
    "HSICLasso",
    "HSICSelector",
    "hsic_scores",
]
