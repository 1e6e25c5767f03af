"""From a choice of kernel and a variable to a bandwidth and a kernel."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.metrics.pairwise import pairwise_kernels

from .._inputs import FAR, Variable
from .._runtime import Array, lazy
from ._bandwidth import median_distance
from ._choice import KernelChoice
from ._functions import (
    Delta,
    Distance,
    Gaussian,
    Kernel,
    Laplacian,
    LeanGaussian,
    Pairwise,
    Precomputed,
)
from ._sample import row_keys, spread_rows
from ._scales import on_own_scales

_METRICS = {"auto": "euclidean", "rbf": "euclidean", "laplacian": "cityblock"}
# Products of five Grams of values in this range stay within float64.
_LARGEST = 1e25
# A table of more values than this is not copied for a kernel with few features. Lower
# saves memory, and costs a little time a tile (benchmarks/scale.py linear).
_LEAN_VALUES = 2**20

_pairwise_lock = threading.RLock()


@dataclass(frozen=True, eq=False)
class BoundKernel:
    """A choice of kernel, applied to one variable."""

    choice: KernelChoice
    variable: Variable
    #: The bandwidth of an earlier fit, which is kept whatever these rows suggest.
    fitted_bandwidth: float | None = None

    @lazy
    def bandwidth(self) -> float | None:
        """The sigma that the choice comes to, or None for a kernel that has none."""
        return self.fitted_bandwidth or _resolve_bandwidth(self.choice, self._rows)

    def build(self, *, centred: bool) -> Kernel:
        """``centred`` says that the Gram is only used centred: the origin is free."""
        return _build_kernel(self.choice, self._rows, self.bandwidth, centred)

    def build_default(self) -> Kernel:
        """The variable under the default kernel, for measuring how it depends on time.

        Thresholds on those measurements would not hold at any other bandwidth.
        """
        choice, variable = self.choice, self.variable
        if choice.name == "delta":
            variable = variable.as_labels
        if choice.name == "adaptive":
            variable = on_own_scales(variable)
        if choice.name != "precomputed":
            choice = KernelChoice(n_components=choice.n_components)
        return BoundKernel(choice, variable).build(centred=True)

    @property
    def has_default_bandwidth(self) -> bool:
        """Whether the bandwidth is the median that the user left alone."""
        choice = self.choice
        is_free = choice.uses_median and choice.scale == 1 and not choice.params
        return choice.name in _METRICS and is_free

    @property
    def _rows(self) -> Variable:
        # A bandwidth follows the data's own scale, so it would magnify rounding errors.
        has_bandwidth = self.choice.name in _METRICS
        return self.variable.without_rounding if has_bandwidth else self.variable


def gaussian_kernel(points: Array) -> Kernel:
    """On points near the origin, with about their median distance as its bandwidth."""
    sample = points[spread_rows(row_keys(points), 150)]
    return Gaussian(points / median_distance(sample, "euclidean"))


def _resolve_bandwidth(choice: KernelChoice, variable: Variable) -> float | None:
    if choice.name not in _METRICS or variable.is_label.all():
        return None
    metric, gamma = _METRICS[choice.name], (choice.params or {}).get("gamma")
    if not choice.uses_median:
        sigma = choice.bandwidth
    elif gamma is not None:
        sigma = (2 * gamma) ** -0.5 if metric == "euclidean" else 1 / gamma
    else:
        sigma = _median_distance(variable, metric)
    sigma = float(sigma) * float(choice.scale)
    if not 0 < sigma < math.inf:
        raise ValueError(
            f"The bandwidth of {variable.name} comes to {sigma}, which float64 cannot "
            "work with. Rescale the data."
        )
    return sigma


def _median_distance(variable: Variable, metric: str) -> float:
    """The median of the positive distances, or 1 if there are none."""
    if metric not in variable.derived:
        points, unit = variable.standardised
        median = median_distance(points, metric) * unit if points.size else 1.0
        variable.derived[metric] = median
    return float(variable.derived[metric])


def _build_kernel(
    choice: KernelChoice, variable: Variable, bandwidth: float | None, centred: bool
) -> Kernel:
    name, labels = choice.name, variable.is_label
    if name == "adaptive":
        raise ValueError(
            f"kernel{choice.suffix}='adaptive' is a family of kernels, which needs "
            "kernel='adaptive' in HSICTest, MMDTest or LagHSICTest, hsic_test or "
            "mmd_test. Here use 'auto', and AggregatedTest to try several bandwidths."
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
    if not variable.varies.any() and (centred or name in _METRICS):
        return Delta(np.zeros(len(variable)))
    if name in _METRICS:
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
    factorable = choice.name in ("linear", "cosine", "chi2")
    if choice.name in ("poly", "polynomial"):
        whole = isinstance(params.get("degree", 3), Integral)
        factorable = whole and params.get("coef0", 1) >= 0
    return Pairwise(
        function,
        points,
        description,
        factorable=factorable,
        foreign=choice.name is None,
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
