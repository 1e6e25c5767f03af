"""Test statistics, as centrings and products of Grams. Nothing here is random."""

from ._base import Statistic
from ._estimates import hsic_estimate, mmd_estimate
from ._groups import GroupDifference, PairedDifference, witness
from ._independence import ColumnIndependence, Independence, independence
from ._joint import JointIndependence, JointLancaster, pair_against_third
from ._serial import drift_share, serial_dependence
from ._streitberg import Streitberg, streitberg_bytes

__all__ = [
    "ColumnIndependence",
    "GroupDifference",
    "Independence",
    "JointIndependence",
    "JointLancaster",
    "PairedDifference",
    "Statistic",
    "Streitberg",
    "drift_share",
    "hsic_estimate",
    "independence",
    "mmd_estimate",
    "pair_against_third",
    "serial_dependence",
    "streitberg_bytes",
    "witness",
]
