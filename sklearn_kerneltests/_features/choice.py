"""From the user's kernel parameters to a kernel on one variable's rows.

A ``KernelChoice`` holds the parameters, checked. A ``BoundKernel`` applies it to a
variable: it finds the bandwidth, and builds the kernel and its Gram.
"""

import inspect
import math
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.metrics.pairwise import kernel_metrics, pairwise_kernels
from sklearn.utils import check_scalar

from .._data.variable import FAR, Variable
from .._utils.arrays import BLOCK, Array, lazy, memoised
from .._utils.validation import check_integer, check_positive
from .gram import Gram
from .kernels import (
    Delta,
    Distance,
    Gaussian,
    Kernel,
    Laplacian,
    LeanGaussian,
    Pairwise,
    Precomputed,
    SortedDistance,
    check_matrix,
)
from .low_rank import leading_features, make_gram
from .ranks import Candidates, RankFamily, RankGram, Ranks
from .scales import median_distance, rescaled, spread_sample

# The kernels that have a bandwidth, and the distance that each is a function of.
_METRICS = {"auto": "euclidean", "rbf": "euclidean", "laplacian": "cityblock"}
_NAMES = sorted(
    {"auto", "adaptive", "delta", "distance", "precomputed", *kernel_metrics()}
)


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
        """Make the choice from an estimator's parameters. Their defaults are "auto" for
        the kernel and the bandwidth, and None for the scale.
        """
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
        """The choice that a table gets in a test that has the adaptive kernel:
        "adaptive" if the user left the kernel open, and otherwise this one.
        """
        return replace(self, kernel="adaptive", is_free=False) if self.is_free else self

    @property
    def identity(self) -> tuple:
        """A key that is equal for choices that give the same Gram at the same
        bandwidth.
        """
        kernel = self.name or id(self.kernel)
        return kernel, repr(self.params or None), self.n_components, self.on_ranks

    @property
    def uses_median(self) -> bool:
        return isinstance(self.bandwidth, str) and self.bandwidth == "median"

    def _check_params(self) -> None:
        """Refuse ``kernel_params`` that the named kernel does not take, or that set its
        width a second time.
        """
        function = kernel_metrics().get("rbf" if self.name == "auto" else self.name)
        known = list(inspect.signature(function).parameters)[2:] if function else []
        if unknown := [key for key in self.params if key not in known]:
            raise ValueError(
                f"kernel_params has {unknown}, but kernel={self.name!r} takes "
                f"{known or 'no parameters'}."
            )
        for key in {"degree", "coef0"} & {*self.params}:
            check_scalar(self.params[key], f"kernel_params[{key!r}]", Real)
        if self.params.get("gamma") is None and self.name != "chi2":
            return
        check_positive(self.params.get("gamma", 1), "kernel_params['gamma']")
        if not self.uses_median:
            raise ValueError(
                f"bandwidth={self.bandwidth!r} and kernel_params['gamma'] both set "
                "the kernel's width. Pass only one of them."
            )


def with_ranks(
    choices: Sequence[KernelChoice], candidates: Candidates
) -> list[KernelChoice]:
    """Return the choices, with each that the user left open set to try the
    ``candidates`` on the ranks of a single column. A kernel or a bandwidth that was
    chosen for X leaves none open.
    """
    are_open = [c.as_adaptive.name == "adaptive" and c.scale == 1 for c in choices]
    return [
        replace(choice, kernel="auto", is_free=True, on_ranks=candidates)
        if is_open and are_open[0]
        else choice
        for choice, is_open in zip(choices, are_open)
    ]


# Products of five Grams of values in this range stay within float64.
_LARGEST = 1e25
# The features that the conditional tests and change points take by default.
_LEADING_FEATURES = 40

#: The kernels whose values lie between 0 and 1.
BOUNDED = (*_METRICS, "delta", "adaptive")

_pairwise_lock = threading.RLock()


@dataclass(frozen=True, eq=False)
class BoundKernel:
    """A choice of kernel, applied to one variable."""

    choice: KernelChoice
    variable: Variable
    #: The bandwidth of an earlier fit, which is kept whatever these rows suggest.
    fitted_bandwidth: float | None = None

    def choose_bandwidth(self) -> float | None:
        """Return the sigma that the choice comes to, or None for a kernel that has
        none.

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
        """Return the kernel on the values. If it is only used ``centred``, it may move
        them to the origin that is most accurate.
        """
        variable, name = self.variable, self.choice.name
        _check_suits(self.choice, variable)
        if name == "precomputed":
            description = f"precomputed kernel of {variable.name}"
            return Precomputed(check_matrix(variable.values, description))
        is_constant = not variable.varies.any()
        if name == "delta" or (is_constant and (centred or name in _METRICS)):
            return Delta(variable.codes(variable.varies))
        if name in _METRICS:  # A bandwidth would magnify rounding errors.
            bandwidth = self.choose_bandwidth()
            return _with_bandwidth(self.choice, variable.without_rounding, bandwidth)
        points = variable.values
        if centred and name in ("linear", "distance"):
            standardised, unit = variable.standardised
            with np.errstate(over="ignore"):
                points = standardised * unit
        largest = np.abs(points).max()
        if name and largest and not 1 / _LARGEST < largest < _LARGEST:
            column = variable.where(int(np.abs(variable.values).max(axis=0).argmax()))
            raise ValueError(
                f"{column} has values of the order of {largest:.0e}, and products of "
                f"the {name} kernel would leave the range of float64. Rescale it, for "
                "example with StandardScaler."
            )
        if name == "distance":
            return SortedDistance(points) if points.shape[1] == 1 else Distance(points)
        return _pairwise(self.choice, points, variable.name)

    def gram(
        self, *, centred: bool = True, many_passes: bool = False, alone: bool = False
    ) -> Gram:
        """Return the Gram in its cheapest form, not yet centred; see ``make_gram``."""
        count = self.choice.n_components
        if self.is_ranked and self.variable.varies[0]:
            ranks = ranks_of(self.variable)
            return RankGram(RankFamily(ranks, self.choice.on_ranks, count))
        kernel = self.build(centred=centred)
        return make_gram(
            kernel, many_passes=many_passes, alone=alone, n_components=count
        )

    def build_default(self) -> Kernel:
        """Return the default kernel on the variable, for measuring how it depends on
        time.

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
        return choice.name in _METRICS and is_free


@memoised
def ranks_of(variable: Variable) -> Ranks:
    """Return the ranks of a variable of one column. They are found only once."""
    return Ranks(variable.values.T)


def kernel_features(kernel: BoundKernel) -> Array:
    """Return a variable's leading centred kernel features, of shape (rank, n). There
    are at most ``n_components``, or ``_LEADING_FEATURES`` if that is not set.
    """
    count = kernel.choice.n_components or _LEADING_FEATURES
    return leading_features(kernel.build(centred=True), count)


def _check_suits(choice: KernelChoice, variable: Variable) -> None:
    """Refuse a kernel that cannot take these columns."""
    parameter = f"kernel{choice.suffix}"
    if choice.name == "adaptive":
        raise ValueError(
            f"{parameter}='adaptive' is a family of kernels, which needs "
            "kernel='adaptive' in a test of HSIC or MMD, a graph or HSICSelector. "
            "Here use 'auto', and AggregatedTest to try several bandwidths."
        )
    if variable.is_label.any() and choice.name not in ("auto", "delta"):
        raise ValueError(
            f"{variable.where(int(variable.is_label.argmax()))} holds text or "
            f"categories, but {parameter}={choice.kernel!r} needs numbers. Use "
            f"{parameter}='auto', or encode the column."
        )
    if choice.name in ("chi2", "additive_chi2") and variable.values.min() < 0:
        lowest = int(variable.values.min(axis=0).argmin())
        raise ValueError(
            f"{variable.where(lowest)} has negative values, but {parameter}="
            f"{choice.name!r} is for counts and histograms. Use {parameter}='auto', or "
            "subtract the column's minimum."
        )


def _with_bandwidth(
    choice: KernelChoice, variable: Variable, bandwidth: float | None
) -> Kernel:
    """Return the Gaussian or Laplacian kernel on the numbers, times that of any
    labels.
    """
    points, unit = variable.standardised
    if bandwidth is None or not points.size:
        return Delta(variable.codes(variable.is_label))
    scale = min(unit / bandwidth, FAR)
    if choice.name == "laplacian":
        return Laplacian((points * scale).clip(-FAR, FAR))
    kernel: Kernel
    if choice.n_components and points.shape[1] > 1 and points.size > BLOCK:
        kernel = LeanGaussian(points, scale)
    else:
        kernel = Gaussian((points * scale).clip(-FAR, FAR))
    has_labels = variable.is_label.any()
    return Delta(variable.codes(variable.is_label), kernel) if has_labels else kernel


def _pairwise(choice: KernelChoice, points: Array, name: str) -> Kernel:
    """Return one of scikit-learn's kernels, or the user's own, on the points. ``name``
    is the variable's, for messages.
    """
    params = dict(choice.params or {})
    # The tiles are small, and already run in parallel. Without n_jobs=1, scikit-learn
    # would start the workers of the user's parallel_config for each of them.
    function: Callable[..., Any] = partial(
        _pairwise_in_turn, metric=choice.kernel, **{"n_jobs": 1, **params}
    )
    if choice.name is None and _takes_matrices(choice.kernel, points, params):
        function = partial(choice.kernel, **params)
    kernel = Pairwise(function, points, f"kernel {choice.kernel!r} of {name}")
    kernel.is_factorable = choice.name in ("linear", "cosine", "chi2")
    if choice.name in ("poly", "polynomial"):
        is_whole = isinstance(params.get("degree", 3), Integral)
        kernel.is_factorable = is_whole and params.get("coef0", 1) >= 0
    return kernel


def _pairwise_in_turn(a: Array, b: Array, **params: Any) -> Any:
    """Call ``pairwise_kernels`` under a lock. scikit-learn checks its input inside
    ``warnings.catch_warnings``. Two threads in there at once can leave its filters on
    the whole process, so they take turns.
    """
    with _pairwise_lock:
        return pairwise_kernels(a, b, **params)


def _takes_matrices(kernel: Callable[..., Any], points: Array, params: dict) -> bool:
    """Return whether a callable maps two arrays of rows to a matrix, as ``SVC`` wants,
    and not two rows to a number, as ``pairwise_kernels`` wants.
    """
    rows = np.resize(points, (5, points.shape[1]))
    try:
        with np.errstate(all="ignore"):
            return np.shape(kernel(rows[:2], rows[2:], **params)) == (2, 3)
    except Exception:  # A real fault shows again when it is called on two rows.
        return False


def gaussian_kernel(points: Array) -> Kernel:
    """Return a Gaussian kernel whose bandwidth is about the median distance between the
    points. They must lie near the origin.
    """
    return Gaussian(points / median_distance(points[spread_sample(points, 150)]))


def resolve_bandwidth(choice: KernelChoice, variable: Variable) -> float | None:
    """Return the bandwidth sigma in the variable's own units, or None for a kernel that
    has none. It is the number given, the one that ``gamma`` implies, or the median
    distance; times the choice's scale.
    """
    if choice.name not in _METRICS or variable.is_label.all():
        return None
    metric, gamma = _METRICS[choice.name], (choice.params or {}).get("gamma")
    if not choice.uses_median:
        sigma = choice.bandwidth
    elif gamma is not None:
        sigma = (2 * gamma) ** -0.5 if metric == "euclidean" else 1 / gamma
    else:
        sigma = _median_heuristic(variable.without_rounding, metric)
    sigma = float(sigma) * float(choice.scale)
    if not 0 < sigma < math.inf:
        raise ValueError(
            f"The bandwidth of {variable.name} comes to {sigma}, which float64 cannot "
            "work with. Rescale the data."
        )
    return sigma


@memoised
def _median_heuristic(variable: Variable, metric: str) -> float:
    """Return the median distance between the rows, in the variable's own units."""
    points, unit = variable.standardised
    return median_distance(points, metric) * unit if points.size else 1.0
