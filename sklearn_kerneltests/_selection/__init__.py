"""Feature selection: each column against one target."""

from ._selector import HSICSelector, hsic_scores

__all__ = ["HSICSelector", "hsic_scores"]
