"""What every estimator here shares with the others, test or selector."""

import copy
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import validate_data

from .._inputs import Table, library
from .._kernels import KernelChoice
from .._nulls import NullSampler, Permutation, Rotation, Shift, named_sampler

E = TypeVar("E", bound=BaseEstimator)


@contextmanager
def all_or_nothing(estimator: E) -> Iterator[E]:
    """A copy to fit, whose results replace the estimator's if the fit ends well."""
    draft = copy.copy(estimator)
    for name in [name for name in vars(draft) if name.endswith("_")]:
        delattr(draft, name)
    yield draft
    estimator.__dict__ = draft.__dict__


def read_table(estimator: BaseEstimator, X: Any, *, reset: bool) -> Table:
    """X as a table, with its columns recorded or checked against the fit's."""
    table = Table(X, "X")
    check_columns(estimator, X, reset=reset)
    return table


def check_columns(estimator: BaseEstimator, X: Any, *, reset: bool) -> None:
    # scikit-learn 1.6 does not see the column names of polars 2.
    names = X.columns if library(X) == "polars" else None
    if names and not reset and hasattr(estimator, "feature_names_in_"):
        if names != list(estimator.feature_names_in_):
            raise ValueError(
                "The feature names should match those that were passed during fit, "
                f"{list(estimator.feature_names_in_)}; got {names}."
            )
        return
    validate_data(estimator, X, reset=reset, skip_check_array=True)
    if names and reset:
        estimator.feature_names_in_ = np.array(names, dtype=object)


def automatic_sampler(arrangements: Iterable[str | None]) -> NullSampler:
    """Shifts, unless the rows were arranged so that all shifts look alike."""
    found = set(arrangements)
    if "periodic" in found:
        return Rotation()
    return Permutation(tail="exponential") if "sorted" in found else Shift()


class KernelEstimator(BaseEstimator):
    """An estimator with the kernel and null parameters."""

    null: Any

    def _keep(self, arguments: dict[str, Any]) -> None:
        """Store the arguments of ``__init__``, which scikit-learn wants spelled out."""
        for name, value in arguments.items():
            if name != "self":
                setattr(self, name, value)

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
        null = params.get("null", self.null)
        if isinstance(null, str) and any(key.startswith("null__") for key in params):
            params["null"] = named_sampler(null)
            if params["null"] is None:
                raise ValueError(
                    "null='auto' has no parameters to set. Pass a sampler first, such "
                    "as null=WildBootstrap()."
                )
        return super().set_params(**params)

    def _choice(self) -> KernelChoice:
        scale = self.bandwidth_scale
        return KernelChoice(self.kernel, self.bandwidth, scale, self.kernel_params)

    def _target_choice(self) -> KernelChoice:
        scale = self.bandwidth_scale_y
        return KernelChoice(self.kernel_y, self.bandwidth_y, scale, None, "_y")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.target_tags.required = True
        return tags
