"""Null samplers and p-values. They see a statistic's interface, and no kernel."""

from ._aggregate import adjust_candidates, aggregate, strongest
from ._base import (
    Evidence,
    NullSampler,
    Run,
    denies_memory,
    reads_grams_often,
    weigh,
    weigh_columns,
)
from ._corrections import adjust, deciding, deciding_by_shares, weighted_simes
from ._flips import SignFlips
from ._frequencies import FrequencyEvidence, scan_frequencies
from ._lags import LagEvidence, scan_lags, scan_lags_within_units
from ._laws import SampledLaw
from ._permutation import Permutation
from ._pooling import pool_memory
from ._pvalue import PValue
from ._resolve import named_sampler
from ._rotation import Rotation
from ._shapes import MAX_COSINES
from ._shift import Shift
from ._spectrum import Prior, prior_of_products, project
from ._stretch import Baseline, independent_share, make_baselines, weigh_batch
from ._wild import WildBootstrap

__all__ = [
    "MAX_COSINES",
    "Baseline",
    "Evidence",
    "FrequencyEvidence",
    "LagEvidence",
    "NullSampler",
    "PValue",
    "Permutation",
    "Prior",
    "Rotation",
    "Run",
    "SampledLaw",
    "Shift",
    "SignFlips",
    "WildBootstrap",
    "adjust",
    "adjust_candidates",
    "aggregate",
    "deciding",
    "deciding_by_shares",
    "denies_memory",
    "independent_share",
    "make_baselines",
    "named_sampler",
    "pool_memory",
    "prior_of_products",
    "project",
    "reads_grams_often",
    "scan_frequencies",
    "scan_lags",
    "scan_lags_within_units",
    "strongest",
    "weigh",
    "weigh_batch",
    "weigh_columns",
    "weighted_simes",
]
