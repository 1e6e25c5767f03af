"""The parameters that estimators share, with their defaults.

An estimator is a dataclass of some of these groups and of its own parameters. So its
constructor stores each one unchanged, as scikit-learn asks. ``docstrings.py`` describes
them.
"""

from dataclasses import dataclass
from typing import Any

from .._nulls.samplers import NullSampler
from .._utils.arrays import Seed


@dataclass(kw_only=True, eq=False, repr=False)
class CommonParameters:
    """Every estimator has these."""

    kernel: Any = "auto"
    bandwidth: Any = "auto"
    bandwidth_scale: Any = None
    kernel_params: Any = None
    nan_policy: str = "auto"
    n_jobs: int | None = None
    verbose: int = 0


@dataclass(kw_only=True, eq=False, repr=False)
class TargetParameters:
    """The kernel of y."""

    kernel_y: Any = "auto"
    bandwidth_y: float | str = "auto"
    bandwidth_scale_y: float | None = None


@dataclass(kw_only=True, eq=False, repr=False)
class DrawParameters:
    """Those of an estimator that draws from a null."""

    n_resamples: int = 999
    random_state: Seed = None


@dataclass(kw_only=True, eq=False, repr=False)
class VerdictParameters:
    """Those of one verdict on whole variables, which the selectors lack."""

    alpha: float = 0.05
    n_components: int | None = None


@dataclass(kw_only=True, eq=False, repr=False)
class SeriesParameters:
    """What a test of dependence takes the rows to be."""

    prewhiten: bool | str = "auto"
    null: NullSampler | str = "auto"
