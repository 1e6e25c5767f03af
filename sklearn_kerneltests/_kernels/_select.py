"""From the user's kernel parameters to a kernel on a variable."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.metrics.pairwise import kernel_metrics, pairwise_kernels

from .._runtime import Array, check_positive
from ._functions import (
    Delta,
    Distance,
    Gaussian,
    Kernel,
    Laplacian,
    Pairwise,
    Precomputed,
)
from ._variable import FAR, Variable

_METRICS = {"auto": "euclidean", "rbf": "euclidean", "laplacian": "cityblock"}
_OWN = ("auto", "delta", "distance", "precomputed")
# Products of five Grams of values in this range stay within float64.
_LARGEST = 1e25


@dataclass(frozen=True)
class KernelChoice:
    """One variable's kernel parameters, checked. ``suffix`` is "_y" for y's own."""

    kernel: Any = "auto"
    bandwidth: Any = "median"
    scale: Any = 1.0
    params: Any = None
    suffix: str = ""

    def __post_init__(self) -> None:
        names = sorted({*_OWN, *kernel_metrics()})
        if self.name not in names and not callable(self.kernel):
            raise ValueError(
                f"kernel{self.suffix} must be a callable, a Gaussian-process kernel "
                f"or one of {', '.join(map(repr, names))}; got {self.kernel!r}."
            )
        if not self.uses_median:
            check_positive(self.bandwidth, f"bandwidth{self.suffix}, if not 'median',")
        check_positive(self.scale, f"bandwidth_scale{self.suffix}")
        if not isinstance(self.params, Mapping | None):
            raise TypeError(f"kernel_params must be a dict; got {self.params!r}.")
        if self.name and self.params:
            self._check_params()

    @property
    def name(self) -> str | None:
        return self.kernel if isinstance(self.kernel, str) else None

    @property
    def identity(self) -> tuple:
        """Equal for choices that give one Gram at one bandwidth."""
        return self.name or id(self.kernel), repr(self.params or None)

    @property
    def uses_median(self) -> bool:
        return isinstance(self.bandwidth, str) and self.bandwidth == "median"

    def _check_params(self) -> None:
        function = kernel_metrics().get("rbf" if self.name == "auto" else self.name)
        known = list(inspect.signature(function).parameters)[2:] if function else []
        unknown = [key for key in self.params if key not in known]
        if unknown:
            raise ValueError(
                f"kernel_params has {unknown}, but kernel={self.name!r} takes "
                f"{known or 'no parameters'}."
            )
        if self.params.get("gamma") is not None:
            check_positive(self.params["gamma"], "kernel_params['gamma']")
            if not self.uses_median:
                raise ValueError(
                    f"bandwidth={self.bandwidth!r} and kernel_params['gamma'] both "
                    "set the kernel's width. Pass only one of them."
                )


def resolve_bandwidth(choice: KernelChoice, variable: Variable) -> float | None:
    """The sigma that the choice comes to, or None for a kernel that has none."""
    if choice.name not in _METRICS or variable.is_label.all():
        return None
    metric, gamma = _METRICS[choice.name], (choice.params or {}).get("gamma")
    if not choice.uses_median:
        sigma = choice.bandwidth
    elif gamma is not None:
        sigma = (2 * gamma) ** -0.5 if metric == "euclidean" else 1 / gamma
    else:
        sigma = variable.median_distance(metric)
    sigma = float(sigma) * float(choice.scale)
    if not 0 < sigma < math.inf:
        raise ValueError(
            f"The bandwidth of {variable.name} comes to {sigma}, which float64 cannot "
            "work with. Rescale the data."
        )
    return sigma


def build_kernel(
    choice: KernelChoice, variable: Variable, bandwidth: float | None, *, centred: bool
) -> Kernel:
    """``centred`` says that the Gram is only used centred, so the origin is free."""
    name, labels = choice.name, variable.is_label
    if labels.any() and name not in ("auto", "delta"):
        raise ValueError(
            f"Column {variable.columns[labels.argmax()]!r} of {variable.name} holds "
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
        return _with_bandwidth(name, variable, bandwidth)
    points = variable.values
    if centred and name in ("linear", "distance"):
        standardised, unit = variable.standardised
        with np.errstate(over="ignore"):
            points = standardised * unit
    if name is not None:
        _check_range(points, variable, name)
    if name == "distance":
        return Distance(points)
    return _pairwise(choice, points, f"kernel {choice.kernel!r} of {variable.name}")


def _with_bandwidth(name: str, variable: Variable, bandwidth: float | None) -> Kernel:
    points, unit = variable.standardised
    if bandwidth is None or not points.size:
        return Delta(variable.codes(variable.is_label))
    points = (points * min(unit / bandwidth, FAR)).clip(-FAR, FAR)
    if name == "laplacian":
        return Laplacian(points)
    if variable.is_label.any():
        return Delta(variable.codes(variable.is_label), Gaussian(points))
    return Gaussian(points)


def _check_range(points: Array, variable: Variable, name: str) -> None:
    largest = np.abs(points).max()
    if largest and not 1 / _LARGEST < largest < _LARGEST:
        column = variable.columns[np.abs(variable.values).max(axis=0).argmax()]
        raise ValueError(
            f"Column {column!r} of {variable.name} has values of the order of "
            f"{largest:.0e}, and products of the {name} kernel would leave the range "
            "of float64. Rescale it, for example with StandardScaler."
        )


def _pairwise(choice: KernelChoice, points: Array, description: str) -> Kernel:
    params = dict(choice.params or {})
    function: Callable[..., Any] = partial(
        pairwise_kernels, metric=choice.kernel, **params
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
