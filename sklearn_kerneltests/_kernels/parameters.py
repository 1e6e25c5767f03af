"""One variable's kernel parameters, as the user gave them."""

import inspect
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from sklearn.metrics.pairwise import kernel_metrics

from .._utils.validation import check_integer, check_positive

#: For each candidate: the cut-off of the first variable, that of the second, and its
#: weight of alpha. The first is the widest. A cut-off of 0 stands for the plain value.
Candidates = tuple[tuple[float, float, float], ...]

_NAMES = sorted(
    {"auto", "adaptive", "delta", "distance", "precomputed", *kernel_metrics()}
)


class _NotANumberError(ValueError, TypeError):
    """Both kinds, like scikit-learn's own error for a bad parameter."""


@dataclass(frozen=True)
class KernelChoice:
    """One variable's kernel parameters, checked. ``suffix`` is "_y" for y's own."""

    kernel: Any = "auto"
    bandwidth: Any = "median"
    scale: Any = 1.0
    params: Any = None
    suffix: str = ""
    #: Whether a column of a few whole numbers is taken as class labels.
    finds_classes: bool = False
    #: The most features that the Gram may have.
    n_components: Any = None
    #: Whether the user left the kernel and its bandwidth to the package. Several
    #: columns are then each on its own scale, or adaptive where the test has that.
    is_free: bool = False
    #: If there are any, a single column of numbers takes these kernels on its ranks.
    on_ranks: Candidates = ()

    @staticmethod
    def of(
        kernel: Any, bandwidth: Any, scale: Any, params: Any = None, **more: Any
    ) -> "KernelChoice":
        """From an estimator's parameters, of which "auto" and None are the defaults."""
        is_open = isinstance(bandwidth, str) and bandwidth == "auto"
        is_auto = isinstance(kernel, str) and kernel == "auto"
        return KernelChoice(
            kernel,
            "median" if is_open else bandwidth,
            1.0 if scale is None else scale,
            params,
            is_free=is_auto and is_open and scale is None and not params,
            **more,
        )

    def __post_init__(self) -> None:
        if self.name not in _NAMES and not callable(self.kernel):
            raise ValueError(
                f"kernel{self.suffix} must be a callable, a Gaussian-process kernel "
                f"or one of {', '.join(map(repr, _NAMES))}; got {self.kernel!r}."
            )
        if not self.uses_median:
            check_positive(
                self.bandwidth, f"bandwidth{self.suffix}, if not 'auto' or 'median',"
            )
        check_positive(self.scale, f"bandwidth_scale{self.suffix}")
        if not isinstance(self.params, Mapping | None):
            raise TypeError(f"kernel_params must be a dict; got {self.params!r}.")
        if self.n_components is not None:
            check_integer(self.n_components, "n_components, if not None,", 1)
        if self.name == "adaptive" and not self.uses_median:
            raise ValueError(
                f"kernel{self.suffix}='adaptive' chooses its own bandwidths; got "
                f"bandwidth{self.suffix}={self.bandwidth!r}. Leave that out, or use "
                f"kernel{self.suffix}='auto'."
            )
        if self.name and self.params:
            self._check_params()

    @property
    def name(self) -> str | None:
        return self.kernel if isinstance(self.kernel, str) else None

    @property
    def as_adaptive(self) -> "KernelChoice":
        """For a table, in a test that has the adaptive kernel."""
        return replace(self, kernel="adaptive", is_free=False) if self.is_free else self

    @property
    def identity(self) -> tuple:
        """Equal for choices that give one Gram at one bandwidth."""
        kernel = self.name or id(self.kernel)
        return kernel, repr(self.params or None), self.n_components, self.on_ranks

    @property
    def uses_median(self) -> bool:
        return isinstance(self.bandwidth, str) and self.bandwidth == "median"

    def _check_params(self) -> None:
        function = kernel_metrics().get("rbf" if self.name == "auto" else self.name)
        parameters = inspect.signature(function).parameters if function else {}
        known = list(parameters)[2:]
        unknown = [key for key in self.params if key not in known]
        if unknown:
            raise ValueError(
                f"kernel_params has {unknown}, but kernel={self.name!r} takes "
                f"{known or 'no parameters'}."
            )
        for key, value in self.params.items():
            default = parameters[key].default
            number = value[()] if isinstance(value, np.ndarray) else value
            is_number = isinstance(number, Real) and math.isfinite(number)
            if key in ("gamma", "degree", "coef0") and not is_number:
                if value is None and default is None:
                    continue
                raise _NotANumberError(
                    f"kernel_params[{key!r}] must be a finite number for "
                    f"kernel={self.name!r}; got {value!r}. Leave it out to get the "
                    f"default, {default}."
                )
        if self.params.get("gamma") is not None:
            check_positive(self.params["gamma"], "kernel_params['gamma']")
            if not self.uses_median:
                raise ValueError(
                    f"bandwidth={self.bandwidth!r} and kernel_params['gamma'] both "
                    "set the kernel's width. Pass only one of them."
                )


def with_ranks(
    choices: Sequence[KernelChoice], candidates: Candidates
) -> list[KernelChoice]:
    """The choices, with those that the user left open taking the candidates for a
    single column. A kernel or a bandwidth that was chosen for X leaves none open.
    """
    are_open = [c.as_adaptive.name == "adaptive" and c.scale == 1 for c in choices]
    return [
        replace(choice, kernel="auto", is_free=True, on_ranks=candidates)
        if is_open and are_open[0]
        else choice
        for choice, is_open in zip(choices, are_open)
    ]
