"""Monitoring: batches of new rows against one fitted reference."""

from ._detector import DriftDetector
from ._results import DriftResult, DriftScan

__all__ = ["DriftDetector", "DriftResult", "DriftScan"]
