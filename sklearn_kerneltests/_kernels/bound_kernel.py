"""From the kernel parameters and a variable to a kernel on its rows."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.metrics.pairwise import pairwise_kernels

from .._data.variable import FAR, Variable
from .._utils.arrays import Array, lazy, memoised
from .bandwidth import METRICS, median_distance, resolve_bandwidth, spread_sample
from .functions import (
    Delta,
    Distance,
    Gaussian,
    Kernel,
    Laplacian,
    LeanGaussian,
    Pairwise,
    Precomputed,
)
from .parameters import KernelChoice
from .ranks import RankFamily, RankKernel, Ranks
from .scaling import rescaled

# Products of five Grams of values in this range stay within float64.
_LARGEST = 1e25
# A table of more values than this is not copied for a kernel with few features. Lower
# saves memory, and costs a little time a tile (benchmarks/scale.py linear).
_LEAN_VALUES = 2**20

#: The kernels whose values lie between 0 and 1.
BOUNDED = (*METRICS, "delta", "adaptive")

_pairwise_lock = threading.RLock()


@dataclass(frozen=True, eq=False)
class BoundKernel:
    """A choice of kernel, applied to one variable."""

    choice: KernelChoice
    variable: Variable
    #: The bandwidth of an earlier fit, which is kept whatever these rows suggest.
    fitted_bandwidth: float | None = None

    def choose_bandwidth(self) -> float | None:
        """The sigma that the choice comes to, or None for a kernel that has none.

        Ranks need none. There it is the median distance, as a start for a search.
        """
        return self._bandwidth

    @lazy
    def _bandwidth(self) -> float | None:
        return self.fitted_bandwidth or resolve_bandwidth(self.choice, self.variable)

    @lazy
    def is_ranked(self) -> bool:
        """Whether it is the adaptive kernel of one numeric column."""
        is_label = self.variable.is_label
        return bool(self.choice.on_ranks) and len(is_label) == 1 and not is_label[0]

    def build(self, *, centred: bool) -> Kernel:
        """``centred`` says that the Gram is only used centred: the origin is free."""
        variable, choice = self.variable, self.choice
        if self.is_ranked and variable.varies[0]:
            ranks = ranks_of(variable)
            return RankKernel(RankFamily(ranks, choice.on_ranks, choice.n_components))
        if self.choice.name in METRICS:  # A bandwidth would magnify rounding errors.
            variable = variable.without_rounding
        return _build_kernel(self.choice, variable, self.choose_bandwidth(), centred)

    def build_default(self) -> Kernel:
        """The variable under the default kernel, for measuring how it depends on time.

        Thresholds on those measurements would not hold at any other bandwidth.
        """
        choice, variable = self.choice, self.variable
        if choice.name == "delta":
            variable = variable.as_labels
        if choice.name == "adaptive":
            variable = rescaled(variable)
        if choice.name != "precomputed":
            choice = KernelChoice(n_components=choice.n_components)
        return BoundKernel(choice, variable).build(centred=True)

    @property
    def relative_bandwidth(self) -> float:
        """A Gaussian kernel's bandwidth over the median distance; 1 for labels."""
        bandwidth = self.choose_bandwidth()
        median = bandwidth and resolve_bandwidth(KernelChoice(), self.variable)
        return bandwidth / median if bandwidth and median else 1.0

    @property
    def is_bounded(self) -> bool:
        """Whether its values lie between 0 and 1, whatever the units of the data."""
        return self.choice.name in BOUNDED

    @property
    def has_default_bandwidth(self) -> bool:
        """Whether the bandwidth is the median that the user left alone."""
        choice = self.choice
        is_free = choice.uses_median and choice.scale == 1 and not choice.params
        return choice.name in METRICS and is_free


@memoised
def ranks_of(variable: Variable) -> Ranks:
    """For a variable of one column."""
    return Ranks(variable.values.T)


def _build_kernel(
    choice: KernelChoice, variable: Variable, bandwidth: float | None, centred: bool
) -> Kernel:
    name, labels = choice.name, variable.is_label
    if name == "adaptive":
        raise ValueError(
            f"kernel{choice.suffix}='adaptive' is a family of kernels, which needs "
            "kernel='adaptive' in a test of HSIC or MMD, a graph or HSICSelector. "
            "Here use 'auto', and AggregatedTest to try several bandwidths."
        )
    if labels.any() and name not in ("auto", "delta"):
        raise ValueError(
            f"{variable.where(int(labels.argmax()))} holds "
            f"text or categories, but kernel{choice.suffix}={choice.kernel!r} needs "
            f"numbers. Use kernel{choice.suffix}='auto', or encode the column."
        )
    if name == "precomputed":
        return Precomputed(variable.values, variable.name)
    if name == "delta":
        return Delta(variable.codes(variable.varies))
    if not variable.varies.any() and (centred or name in METRICS):
        return Delta(np.zeros(len(variable)))
    if name in METRICS:
        return _with_bandwidth(choice, variable, bandwidth)
    points = variable.values
    if centred and name in ("linear", "distance"):
        standardised, unit = variable.standardised
        with np.errstate(over="ignore"):
            points = standardised * unit
    if name is not None:
        _check_range(points, variable, name)
    if name in ("chi2", "additive_chi2"):
        _check_not_negative(choice, variable)
    if name == "distance":
        return Distance(points)
    return _pairwise(choice, points, f"kernel {choice.kernel!r} of {variable.name}")


def _with_bandwidth(
    choice: KernelChoice, variable: Variable, bandwidth: float | None
) -> Kernel:
    points, unit = variable.standardised
    if bandwidth is None or not points.size:
        return Delta(variable.codes(variable.is_label))
    scale = min(unit / bandwidth, FAR)
    if choice.name == "laplacian":
        return Laplacian((points * scale).clip(-FAR, FAR))
    gaussian: Kernel
    if choice.n_components and points.shape[1] > 1 and points.size > _LEAN_VALUES:
        gaussian = LeanGaussian(points, scale)
    else:
        gaussian = Gaussian((points * scale).clip(-FAR, FAR))
    if variable.is_label.any():
        return Delta(variable.codes(variable.is_label), gaussian)
    return gaussian


def _check_range(points: Array, variable: Variable, name: str) -> None:
    largest = np.abs(points).max()
    if largest and not 1 / _LARGEST < largest < _LARGEST:
        column = variable.where(int(np.abs(variable.values).max(axis=0).argmax()))
        raise ValueError(
            f"{column} has values of the order of "
            f"{largest:.0e}, and products of the {name} kernel would leave the range "
            "of float64. Rescale it, for example with StandardScaler."
        )


def _check_not_negative(choice: KernelChoice, variable: Variable) -> None:
    lowest = variable.values.min(axis=0)
    if lowest.min() < 0:
        raise ValueError(
            f"{variable.where(int(lowest.argmin()))} has "
            f"negative values, but kernel{choice.suffix}={choice.name!r} is for counts "
            f"and histograms. Use kernel{choice.suffix}='auto', or subtract the "
            "column's minimum."
        )


def _pairwise(choice: KernelChoice, points: Array, description: str) -> Kernel:
    params = dict(choice.params or {})
    # The tiles are small, and already run in parallel. Without n_jobs=1, scikit-learn
    # would start the workers of the user's parallel_config for each of them.
    function: Callable[..., Any] = partial(
        _pairwise_in_turn, metric=choice.kernel, **{"n_jobs": 1, **params}
    )
    if choice.name is None and _takes_matrices(choice.kernel, points, params):
        function = partial(choice.kernel, **params)
    is_factorable = choice.name in ("linear", "cosine", "chi2")
    if choice.name in ("poly", "polynomial"):
        whole = isinstance(params.get("degree", 3), Integral)
        is_factorable = whole and params.get("coef0", 1) >= 0
    return Pairwise(
        function,
        points,
        description,
        is_factorable=is_factorable,
        is_user_defined=choice.name is None,
    )


def _pairwise_in_turn(a: Array, b: Array, **params: Any) -> Any:
    """scikit-learn checks its input inside ``warnings.catch_warnings``. Two threads in
    there at once can leave its filters on the whole process, so they take turns.
    """
    with _pairwise_lock:
        return pairwise_kernels(a, b, **params)


def _takes_matrices(kernel: Callable[..., Any], points: Array, params: dict) -> bool:
    """Whether a callable maps two arrays of rows to a matrix, as ``SVC`` wants, and
    not two rows to a number, as ``pairwise_kernels`` wants.
    """
    rows = np.resize(points, (5, points.shape[1]))
    try:
        with np.errstate(all="ignore"):
            return np.shape(kernel(rows[:2], rows[2:], **params)) == (2, 3)
    except Exception:  # A real fault shows again when it is called on two rows.
        return False


def gaussian_kernel(points: Array) -> Kernel:
    """On points near the origin, with about their median distance as its bandwidth."""
    return Gaussian(points / median_distance(points[spread_sample(points, 150)]))
