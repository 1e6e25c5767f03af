"""The parameters that estimators share, and what they mean to the layers below.

An estimator is a dataclass of some of these groups and of its own parameters. So its
constructor stores each one unchanged, as scikit-learn asks. ``docstrings.py`` describes
them.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import validate_data

from .._data.table import Table, as_container, is_one_dimensional, library_of
from .._data.timeline import ReadOptions
from .._features.choice import KernelChoice
from .._nulls.samplers import NullSampler
from .._pipeline.choose_null import named_sampler
from .._pipeline.prewhiten import NEED_VALUES
from .._stored.migrations import StoredEstimator
from .._utils.arrays import Seed
from .._utils.validation import check_positive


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


E = TypeVar("E", bound=BaseEstimator)


@contextmanager
def all_or_nothing(estimator: E) -> Iterator[E]:
    """A copy to fit, whose results replace the estimator's if the fit ends well."""
    draft = object.__new__(type(estimator))
    vars(draft).update(vars(estimator))
    yield draft
    estimator.__dict__ = draft.__dict__


def check_columns(estimator: BaseEstimator, X: Any, *, reset: bool) -> Any:
    """X as a container, with its columns recorded or checked against the fit's."""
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
    """The estimator's kernel parameters for X."""
    return KernelChoice.of(
        estimator.kernel,
        estimator.bandwidth,
        estimator.bandwidth_scale,
        estimator.kernel_params,
        n_components=getattr(estimator, "n_components", None),
    )


def column_kernel_choice(estimator: BaseEstimator) -> KernelChoice:
    """The same, if it builds kernels on single columns, on stretches or on new rows."""
    choice = kernel_choice(estimator)
    if choice.name == "precomputed":
        raise ValueError(
            f"{type(estimator).__name__} needs the columns themselves, so it cannot "
            "use kernel='precomputed'. Name a kernel, or pass a callable."
        )
    return choice


def target_choice(estimator: KernelEstimator) -> KernelChoice:
    """The estimator's kernel parameters for y."""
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
    """True, False or "auto"; or None if the estimator has no such parameter.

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
    kernels = estimator.kernel
    each = kernels if isinstance(kernels, list | tuple) else [kernels]
    of_y = getattr(estimator, "kernel_y", None)
    return {kernel for kernel in (*each, of_y) if isinstance(kernel, str)}


def read_options(
    estimator: KernelEstimator,
    groups: Any,
    *,
    keeps_gaps: bool = False,
    level: float | None = None,
) -> ReadOptions:
    """How the estimator wants its rows read. ``level`` is the smallest p-value that it
    needs, if that is not its alpha.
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
        keeps_gaps=keeps_gaps,
        keeps_time=has_lags or bool(prewhiten_mode(estimator)),
        has_lags=has_lags,
        precomputed="precomputed" in _kernel_names(estimator),
        finds_units=is_automatic,
        fewest_units=math.ceil(1 - math.log2(level)) * is_automatic,
    )
