"""The parameters that estimators share, and what they mean to the layers below.

An estimator is a dataclass of some of these groups and of its own parameters. So its
constructor stores each one unchanged, as scikit-learn asks. Their docstrings share the
sections below, each of which is under its name in brackets.

[kernel]
kernel : str or callable, default="auto"
    A name that :func:`sklearn.metrics.pairwise.pairwise_kernels` knows, a callable,
    a Gaussian-process kernel, "precomputed", "delta" or "distance". "auto" is a
    Gaussian kernel that takes labels too, with each column on its own scale.
{bandwidth}

[rank_kernel]
kernel : str or callable, default="auto"
    A name that :func:`sklearn.metrics.pairwise.pairwise_kernels` knows, a callable,
    a Gaussian-process kernel, "delta" or "distance". "auto" takes labels too. It
    takes one column of numbers by its ranks, and in a test tries several bandwidths
    on those. Several columns get a Gaussian kernel, each on its own scale.
{bandwidth}

[bandwidth]
bandwidth : "auto", "median" or float, default="auto"
    The sigma of ``exp(-d**2 / (2 * sigma**2))``, or of ``exp(-d1 / sigma)`` for
    "laplacian". "median" is the median of the positive pairwise distances. Giving
    it, or ``bandwidth_scale``, makes "auto" one Gaussian kernel in the columns' own
    units.
bandwidth_scale : float, default=None
    Multiplies the bandwidth.
kernel_params : dict, default=None
    Passed on to ``kernel``. A ``gamma`` takes the place of ``bandwidth``.

[kernel_y]
kernel_y : str or callable, default="auto"
    The kernel of y. "auto" also takes booleans, and up to 20 distinct whole
    numbers, as class labels; but the kernel on ranks takes counts as numbers.
bandwidth_y : "auto", "median" or float, default="auto"
    The bandwidth of y.
bandwidth_scale_y : float, default=None
    Multiplies the bandwidth of y.

[prewhiten]
prewhiten : "auto" or bool, default="auto"
    True tests each numeric column's :func:`innovations`: what its own past, a trend
    and its seasons do not predict. That holds on any series, but misses a link that
    is only slow. False tests the values, which needs a stationary series. "auto"
    tests the innovations, and the values too if a series is shown to be steady. It
    is False if you choose the ``null``.

[tolerance]
tolerance : float, default=0.0
    A difference that does not matter, in standard deviations: the shift of a normal
    column that has the same MMD. The null hypothesis is then that the difference is
    no larger, and the statistic measures what exceeds it. The adaptive kernel holds
    each column to it; one kernel on several columns, only their mean. It needs a
    Gaussian kernel, or that of labels. It may be up to 2, or 9 for the adaptive
    detector.

[n_components]
n_components : int, default=None
    The highest rank of each variable's kernel matrix, which makes the time linear
    in the rows. A higher rank is cut by Nystroem's method, which costs power but
    not the level; 256 suits up to 50 columns. None is exact, except that
    ``kernel="adaptive"`` then chooses.

[null]
null : NullSampler or str, default="auto"
    A sampler, or "shift", "rotation", "permutation", "vb1" or "vb2". "auto" is
    rotation for MMD and shifts otherwise; but rotation if a column is periodic or
    two variables step together, permutations if a variable is sorted or is a
    counter, and sign flips if the rows have units.
n_resamples : int, default=999
    The number of random draws from the null, at most 100 million.

[alpha]
alpha : float, default=0.05
    The level of the test.

[nan_policy]
nan_policy : {"auto", "omit", "raise"}, default="auto"
    "auto" and "omit" leave out the rows that have a missing value; pair by pair in
    a graph and in screening. With lags, time keeps its steps. Nothing is imputed.

[nan_policy_of_samples]
nan_policy : {"auto", "include", "omit", "raise"}, default="auto"
    Under the adaptive kernel, "omit" tests each column on the rows that it has, and
    all of them together on the complete rows if those are enough. Any other kernel
    takes the complete rows. "include", which "auto" is, also tests each column's
    share of missing values. Nothing is imputed.

[season]
season : "auto", None, "day", "week", "month", "year" or list, default="auto"
    Rows are compared with those at the same point of that cycle, by the local
    clock: in mean, in spread and in the shares of labels. A week covers the day
    too. The dates are the index, or else the only column of dates. It takes 2
    cycles, and better 3. "auto" takes each cycle that dated rows show.

[running]
n_jobs : int, default=None
    The number of joblib workers. The result does not depend on it.
random_state : int, Generator or RandomState, default=None
    Seeds the draws. None takes fresh randomness from the system: unlike in
    scikit-learn, NumPy's global seed (``np.random.seed``) is neither read nor
    changed. In :class:`MMDTest` with ``null="auto"``, None is a fixed seed.
verbose : int, default=0
    1 shows progress and the time remaining.

[variables]
variables : list, default=None
    Groups of columns: positions, names, slices or lists. None makes each column a
    variable. ``kernel``, ``bandwidth``, ``bandwidth_scale`` and ``kernel_params``
    take one value for all of them, or a list.

[correction]
correction : {"simple", "holm"}, default="simple"
    The null is rejected only if every sub-hypothesis is. "simple" reports their
    largest p-value, which is valid; "holm" the largest Holm-adjusted one.

[results]
statistic_ : float
    n times the V-statistic, unless the class says otherwise. On a column's ranks it
    is that of the widest bandwidth, as are the null's draws and the effect size.
pvalue_ : float
    Never 0.
reject_ : bool
    Whether ``pvalue_ <= alpha``.
threshold_ : float
    The statistic above which the null is rejected. It is 0 if only a narrower
    bandwidth rejects.
null_distribution_ : ndarray
    Draws of the statistic under the null.
null_ : NullSampler
    The sampler that was used, with each "auto" resolved.
effect_size_ : float or None
    Unbiased if the rows are independent: normalised HSIC, at the strongest lag or
    pair if there are several, or of the residuals if columns are given; or squared
    MMD. None for the other statistics, and for lags with ``groups``. Among many
    columns its scale may come from a sample of the rows, and is then rough.
    :meth:`summary` says if autocorrelation could account for it.
effect_interval_ : tuple of float or None
    ``(low, high)`` for the true effect size, at the confidence ``1 - alpha``. It
    allows for autocorrelation, for ``groups``, and for the number of lags or pairs.
    ``low`` is 0 unless the test rejects. None if ``effect_size_`` is.
n_effective_ : float
    How many independent rows would give this null: n times the mean of the
    permutation null over the mean of the null used, and at most n. With ``groups``
    or under rotation, a strong effect widens the null too, and so lowers this.
    Like the statistic, it belongs to the view that decided: if that is the
    innovations, it is near n. None if the estimator was pickled by a release that
    did not compute it.
n_components_ : int or None
    The most features that a variable was cut to, or None if every Gram was exact.
bandwidth_, bandwidth_y_ : float or None
    The bandwidths used, scale included; None for a kernel that has none. Ranks need
    none, and give the median distance. With ``variables``, ``bandwidth_`` is a list.

[column_results]
column_pvalues_ : ndarray of shape (n_features,) or None
    Under the adaptive kernel on a table, each column's own p-value, corrected over
    the columns. ``statistic_`` is then -log10 of the smallest rank p-value among the
    candidates, as for :class:`AggregatedTest`, and the bandwidths are those of the
    strongest candidate, in its own units.

[lag_results]
lags_, statistics_, pvalues_, adjusted_pvalues_ : ndarray of shape (n_lags,)
    The lags, and their results before and after correcting for their number.
best_lag_ : int
    The lag with the most evidence. ``statistic_`` and ``pvalue_`` are its own, and
    ``threshold_`` is corrected.
variable_names_ : list
    The names of the series, where they are single named columns.
step_ : str
    The time from one row to the next, such as "month", if an index of dates has a
    regular one. Otherwise "row".

[sub_results]
hypotheses_ : list of str
    The sub-hypotheses. The results above are those of the one that decides.
statistics_, pvalues_, thresholds_ : ndarray
    One for each sub-hypothesis, uncorrected.
null_distributions_ : list of ndarray
    One for each sub-hypothesis.

[residual_kernels]
kernel, bandwidth, bandwidth_scale, kernel_params
    As for :class:`HSICTest`. They apply to what the regression leaves of X, with
    each column on a scale of about 1, so "precomputed" and "adaptive" do not.
kernel_y, bandwidth_y, bandwidth_scale_y
    The same for y.
n_components : int, default=None
    The most features to keep for each of X and y. None is 40.
null : NullSampler or str, default="auto"
    "auto" is rotation, or sign flips if ``groups`` are given. The wild bootstrap
    works too. Shifts and permutations are refused, since they would raise false
    alarms. For rows that are known to be independent, pass
    ``Rotation(memory="none")``.
n_resamples : int, default=999
    The number of random draws from the null, at most 100 million.

[adaptive_kernel]
kernel : str or callable, default="auto"
    A name that :func:`sklearn.metrics.pairwise.pairwise_kernels` knows, a callable,
    a Gaussian-process kernel, "precomputed", "delta" or "distance". "auto" is
    "adaptive", which takes labels too, tries several bandwidths, and gives one valid
    p-value. It takes one column by its ranks. Several are each on its own scale, and
    are also tested alone.
{bandwidth}

[one_kernel]
kernel, bandwidth, bandwidth_scale, kernel_params
    As for :class:`HSICTest`. By default it is one Gaussian kernel at the median
    distance, in the columns' own units.
"""

import math
import re
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import validate_data

from .._data.table import Table, as_container, is_one_dimensional, library_of
from .._data.timeline import Ids, ReadOptions
from .._features.choice import KernelChoice
from .._nulls.samplers import NullSampler
from .._pipeline.choose_null import named_sampler
from .._pipeline.views import NEED_VALUES
from .._stored import StoredEstimator
from .._utils.arrays import Seed
from .._utils.validation import check_positive


@dataclass(kw_only=True, eq=False, repr=False)
class CommonParameters:
    """The parameters that every estimator has."""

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
    """The parameters of an estimator that draws from a null."""

    n_resamples: int = 999
    random_state: Seed = None


@dataclass(kw_only=True, eq=False, repr=False)
class VerdictParameters:
    """The parameters of one verdict on whole variables. The selectors lack them."""

    alpha: float = 0.05
    n_components: int | None = None


@dataclass(kw_only=True, eq=False, repr=False)
class SeriesParameters:
    """The parameters that say how a test of dependence allows for time."""

    prewhiten: bool | str = "auto"
    null: NullSampler | str = "auto"


E = TypeVar("E", bound=BaseEstimator)


@contextmanager
def all_or_nothing(estimator: E) -> Iterator[E]:
    """Yield a copy of the estimator to fit. Its attributes replace the estimator's only
    if the fit raises no error, so a failed fit changes nothing.
    """
    draft = object.__new__(type(estimator))
    vars(draft).update(vars(estimator))
    yield draft
    estimator.__dict__ = draft.__dict__


def check_columns(estimator: BaseEstimator, X: Any, *, reset: bool) -> Any:
    """Return X as a container. With ``reset``, record the number and the names of its
    columns on the estimator; otherwise check them against those of the fit.
    """
    X = as_container(X, "X")
    if is_one_dimensional(X) or len(X.shape) != 2:
        return X  # Reading it gives the better message.
    if reset and isinstance(X, np.ndarray):  # No names, so there is nothing to check.
        estimator.n_features_in_ = X.shape[1]
        vars(estimator).pop("feature_names_in_", None)
        return X
    # scikit-learn 1.6 sees the column names of pandas only.
    is_other = library_of(X) not in (None, "pandas")
    names = Table(X, "X", min_rows=0).columns if is_other else None
    if names and not reset and hasattr(estimator, "feature_names_in_"):
        if names != list(estimator.feature_names_in_):
            raise ValueError(
                "The feature names should match those that were passed during fit, "
                f"{list(estimator.feature_names_in_)}; got {names}."
            )
        return X
    validate_data(estimator, X, reset=reset, skip_check_array=True)
    if names and reset:
        estimator.feature_names_in_ = np.array(names, dtype=object)
    return X


class KernelEstimator(StoredEstimator, CommonParameters):
    """An estimator with the kernel and null parameters."""

    def set_params(self, **params: Any) -> Any:
        """Set parameters. ``null__...`` also works where ``null`` names a sampler.

        Parameters
        ----------
        **params : dict
            Estimator parameters.

        Returns
        -------
        self
        """
        null = params.get("null", getattr(self, "null", None))
        if isinstance(null, str) and any(key.startswith("null__") for key in params):
            params["null"] = named_sampler(null)
            if params["null"] is None:
                raise ValueError(
                    "null='auto' has no parameters to set. Pass a sampler first, such "
                    "as null=WildBootstrap()."
                )
        return super().set_params(**params)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.string = True
        tags.input_tags.categorical = True
        tags.input_tags.allow_nan = self.nan_policy != "raise"
        tags.target_tags.required = isinstance(self, TargetParameters)
        return tags


def kernel_choice(estimator: BaseEstimator) -> KernelChoice:
    """Return the estimator's kernel parameters for X."""
    return KernelChoice.of(
        estimator.kernel,
        estimator.bandwidth,
        estimator.bandwidth_scale,
        estimator.kernel_params,
        n_components=getattr(estimator, "n_components", None),
    )


def column_kernel_choice(estimator: BaseEstimator) -> KernelChoice:
    """Return the kernel parameters for X, and refuse a precomputed kernel. This is for
    estimators that build kernels on single columns, on stretches or on new rows.
    """
    choice = kernel_choice(estimator)
    if choice.name == "precomputed":
        raise ValueError(
            f"{type(estimator).__name__} needs the columns themselves, so it cannot "
            "use kernel='precomputed'. Name a kernel, or pass a callable."
        )
    return choice


def target_choice(estimator: KernelEstimator) -> KernelChoice:
    """Return the estimator's kernel parameters for y."""
    kernel = estimator.kernel_y
    return KernelChoice.of(
        kernel,
        estimator.bandwidth_y,
        estimator.bandwidth_scale_y,
        suffix="_y",
        finds_classes=isinstance(kernel, str) and kernel in ("auto", "adaptive"),
        n_components=getattr(estimator, "n_components", None),
    )


def prewhiten_mode(estimator: KernelEstimator) -> bool | str | None:
    """Return the checked ``prewhiten``: True, False or "auto"; or None if the estimator
    has no such parameter.

    A null that the user chose says what the rows are, and so turns "auto" off. So does
    a kernel that cannot take innovations.
    """
    if not hasattr(estimator, "prewhiten"):
        return None
    if isinstance(estimator.prewhiten, bool | np.bool_):
        return bool(estimator.prewhiten)
    if not (isinstance(estimator.prewhiten, str) and estimator.prewhiten == "auto"):
        raise (ValueError if isinstance(estimator.prewhiten, str) else TypeError)(
            f"prewhiten must be 'auto', True or False; got {estimator.prewhiten!r}."
        )
    is_off = named_sampler(estimator.null) or _kernel_names(estimator) & {*NEED_VALUES}
    return False if is_off else "auto"


def _kernel_names(estimator: BaseEstimator) -> set[str]:
    """Return the kernels of X and y that are given by name."""
    kernels = estimator.kernel
    each = kernels if isinstance(kernels, list | tuple) else [kernels]
    of_y = getattr(estimator, "kernel_y", None)
    return {kernel for kernel in (*each, of_y) if isinstance(kernel, str)}


def read_options(
    estimator: KernelEstimator,
    groups: Any,
    ids: Ids = "named",
    *,
    level: float | None = None,
) -> ReadOptions:
    """Return how the estimator wants its rows read. ``level`` is the smallest p-value
    that it needs, if that is not its alpha.
    """
    lags = getattr(estimator, "lags", getattr(estimator, "max_lag", 0))
    has_lags = not (np.isscalar(lags) and lags == 0)
    is_automatic = named_sampler(getattr(estimator, "null", "auto")) is None
    # The flips of G units give no p-value below 2^(1 - G).
    level = level or check_positive(getattr(estimator, "alpha", 0.5), "alpha", below=1)
    return ReadOptions(
        type(estimator).__name__,
        groups,
        estimator.nan_policy,
        keeps_gaps=getattr(estimator, "_keeps_gaps", False),
        keeps_time=has_lags or bool(prewhiten_mode(estimator)),
        needs_units=has_lags,
        precomputed="precomputed" in _kernel_names(estimator),
        finds_units=is_automatic,
        ids=ids,
        fewest_units=math.ceil(1 - math.log2(level)) * is_automatic,
    )


T = TypeVar("T")

_SECTIONS = dict(
    re.findall(r"^\[(\w+)\]\n(.*?)\n(?=\n\[|\Z)", __doc__ or "", re.M | re.S)
)


def documented(item: T) -> T:
    """Replace each docstring line ``{section}`` with that section."""
    item.__doc__ = _filled(item.__doc__ or "")
    return item


def _filled(text: str) -> str:
    """Return the text with its sections filled in, and any that those name in turn."""
    return re.sub(
        r"^( *)\{(\w+)\}$",
        lambda match: textwrap.indent(_filled(_SECTIONS[match[2]]), match[1]),
        text,
        flags=re.MULTILINE,
    )
