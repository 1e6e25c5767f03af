"""Test statistics, as centrings and products of Grams. Nothing here is random."""

from ._base import Projections, Statistic
from ._cross_spectrum import CrossSpectrum, frequencies_for
from ._digest import Digest, Moments, make_digest, moments
from ._effects import Effect, Spread, hsic_effect, mmd_effect, paired_effect
from ._estimates import hsic_estimate, mmd_estimate
from ._gaps import GappedIndependence, with_gaps
from ._groups import GroupDifference, PairedDifference, contrasts_of, witness
from ._independence import ColumnIndependence, Independence, independence
from ._joint import JointIndependence, JointLancaster, pair_against_third
from ._memory import cosine_power, lagged_sums, memory_length, neighbour_correlation
from ._rare_events import RareEvents, is_sparse
from ._residuals import DriftingLink, ResidualIndependence
from ._serial import clear_autocorrelations, drift_share
from ._streitberg import Streitberg, streitberg_bytes
from ._units import ByUnits, UnitSums

__all__ = [
    "ByUnits",
    "ColumnIndependence",
    "CrossSpectrum",
    "Digest",
    "DriftingLink",
    "Effect",
    "GappedIndependence",
    "GroupDifference",
    "Independence",
    "JointIndependence",
    "JointLancaster",
    "Moments",
    "PairedDifference",
    "Projections",
    "RareEvents",
    "ResidualIndependence",
    "Spread",
    "Statistic",
    "Streitberg",
    "UnitSums",
    "clear_autocorrelations",
    "contrasts_of",
    "cosine_power",
    "drift_share",
    "frequencies_for",
    "hsic_effect",
    "hsic_estimate",
    "independence",
    "is_sparse",
    "lagged_sums",
    "make_digest",
    "memory_length",
    "mmd_effect",
    "mmd_estimate",
    "moments",
    "neighbour_correlation",
    "pair_against_third",
    "paired_effect",
    "streitberg_bytes",
    "with_gaps",
    "witness",
]
