"""What every estimator here shares with the others, test or selector."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import validate_data

from .._data.frames import library_of
from .._data.readers import ReadOptions
from .._data.table import as_container, is_one_dimensional
from .._kernels.parameters import KernelChoice
from .._nulls.sampler import NullSampler
from .._pipeline.choose_null import named_sampler
from .._utils.arrays import Seed
from .._utils.stored_estimator import StoredEstimator
from .._utils.validation import check_flag

E = TypeVar("E", bound=BaseEstimator)


@contextmanager
def all_or_nothing(estimator: E) -> Iterator[E]:
    """A copy to fit, whose results replace the estimator's if the fit ends well."""
    draft = copy.copy(estimator)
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
    library = library_of(X)
    names = library.names(X) if library and library.name != "pandas" else None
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


class KernelEstimator(StoredEstimator):
    """An estimator with the kernel and null parameters."""

    null: NullSampler | str
    n_resamples: int
    nan_policy: str
    n_jobs: int | None
    random_state: Seed
    verbose: int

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
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.nan_policy != "raise"
        tags.target_tags.required = True
        return tags


def kernel_choice(estimator: BaseEstimator) -> KernelChoice:
    """The estimator's kernel parameters for X."""
    return KernelChoice(
        estimator.kernel,
        estimator.bandwidth,
        estimator.bandwidth_scale,
        estimator.kernel_params,
        n_components=getattr(estimator, "n_components", None),
    )


def target_choice(estimator: KernelEstimator) -> KernelChoice:
    """The estimator's kernel parameters for y."""
    kernel = estimator.kernel_y
    return KernelChoice(
        kernel,
        estimator.bandwidth_y,
        estimator.bandwidth_scale_y,
        suffix="_y",
        finds_classes=isinstance(kernel, str) and kernel in ("auto", "adaptive"),
        n_components=getattr(estimator, "n_components", None),
    )


def prewhiten_flag(estimator: KernelEstimator) -> bool | None:
    """None if the estimator has no such parameter."""
    if not hasattr(estimator, "prewhiten"):
        return None
    return check_flag(estimator.prewhiten, "prewhiten")


def read_options(
    estimator: KernelEstimator, groups: Any, *, keeps_gaps: bool = False
) -> ReadOptions:
    """How the estimator wants its rows read."""
    kernels = estimator.kernel
    lags = getattr(estimator, "lags", getattr(estimator, "max_lag", 0))
    if not isinstance(kernels, list | tuple):
        kernels = [kernels]
    names = [
        k
        for k in (*kernels, getattr(estimator, "kernel_y", None))
        if isinstance(k, str)
    ]
    return ReadOptions(
        type(estimator).__name__,
        groups,
        estimator.nan_policy,
        keeps_gaps=keeps_gaps,
        keeps_time=prewhiten_flag(estimator) or not (np.isscalar(lags) and lags == 0),
        precomputed="precomputed" in names,
    )
