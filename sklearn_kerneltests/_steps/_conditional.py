"""The plan and the Grams of a test that is conditional on some given columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._grams import Gram, gram_from_features
from .._inputs import Data, Variable
from .._kernels import BoundKernel
from .._nulls import NullSampler, Prior, Rotation, prior_of_products
from .._regression import (
    Given,
    Side,
    drifting,
    link_weights,
    regress_on,
    residual_features,
    without_mean,
)
from .._runtime import Array
from .._statistics import DriftingLink, ResidualIndependence, independence
from ._specification import Hypothesis, Question

# The share of the level for a link that changes along a trend or a long season. Its
# null is the less exact one. More finds such links sooner, and steady ones later
# (benchmarks/conditional.py designs and power).
_DRIFTING_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Conditioning:
    """The regression on the given columns, and what it leaves of x and of y."""

    given: Given
    sides: Sequence[Side]
    #: The kernels on x and y as they came.
    originals: Sequence[BoundKernel]

    @staticmethod
    def of(data: Data, kernels: Sequence[BoundKernel]) -> "Conditioning":
        """For data that have given columns, and the kernels of x and y."""
        assert data.given is not None
        given = regress_on(data.given, data.layout.units)
        sides = [without_mean(_rows(kernel), given) for kernel in kernels]
        return Conditioning(given, sides, kernels)

    def on_residuals(self, kernels: Sequence[BoundKernel]) -> list[BoundKernel]:
        """The same kernels, each on its variable less that one's mean."""
        return [
            replace(kernel, variable=without_mean(_rows(kernel), self.given).variable)
            for kernel in kernels
        ]

    def ask(self, question: Question, null: NullSampler) -> Question:
        """The question, with statistics that allow for the regressions."""
        (x, y), given = self.sides, self.given
        inflation = given.inflation(min(x.freedom, y.freedom))
        weights = link_weights(x, y, given)
        # Under a weight that drifts, even a steady link would pass for memory.
        drifts = drifting(weights) & (given.units is None)
        of = partial(
            ResidualIndependence, weights=weights[~drifts], inflation=inflation
        )
        steady = Hypothesis((0, 1), of)
        if not (drifts.any() and isinstance(null, Rotation)):
            return replace(question, hypotheses=[steady])
        slow = partial(DriftingLink, weights=weights, inflation=inflation)
        return replace(
            question,
            hypotheses=[steady, Hypothesis((0, 1), slow)],
            shares=np.array([1 - _DRIFTING_SHARE, _DRIFTING_SHARE]),
        )

    def prior(self, kernels: Sequence[BoundKernel]) -> Prior:
        """What the two sides' residual features say of the memory of their products."""
        return prior_of_products(independence(self.grams(kernels)))

    def residuals(self, kernel: BoundKernel) -> Array:
        """What is left of that kernel's features, one a column."""
        return residual_features(kernel, self.given).values

    def grams(self, kernels: Sequence[BoundKernel]) -> list[Gram]:
        """Those of x's and y's residual features."""
        features = map(self.residuals, kernels)
        return [gram_from_features(np.ascontiguousarray(own.T)) for own in features]


def _rows(kernel: BoundKernel) -> Variable:
    name, variable = kernel.choice.name, kernel.variable
    if name in ("precomputed", "adaptive", "chi2", "additive_chi2", "sigmoid"):
        raise ValueError(
            f"kernel{kernel.choice.suffix}={name!r} cannot be used with given columns, "
            "which need one positive definite kernel for residuals of either sign. Use "
            "'auto', which here puts every column on its own scale; AggregatedTest can "
            "try several bandwidths."
        )
    if name == "delta":
        return variable.as_labels
    return variable
