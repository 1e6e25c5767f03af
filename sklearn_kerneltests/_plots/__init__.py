"""Displays of fitted tests. They read public results, and import matplotlib late."""

from ._drift import DriftDisplay
from ._graph import DependenceGraphDisplay
from ._lag import LagDisplay
from ._null import NullDistributionDisplay
from ._spectrum import SpectrumDisplay
from ._witness import WitnessDisplay

__all__ = [
    "DependenceGraphDisplay",
    "DriftDisplay",
    "LagDisplay",
    "NullDistributionDisplay",
    "SpectrumDisplay",
    "WitnessDisplay",
]
