"""The plan and the Grams of a test that is conditional on some given columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._grams import Gram, gram_from_features
from .._inputs import Data, Variable
from .._kernels import BoundKernel
from .._nulls import Prior, prior_of_products
from .._regression import (
    Given,
    Side,
    adjust,
    link_weights,
    regress_on,
    residual_features,
    weighted,
)
from .._runtime import Array
from .._statistics import ResidualIndependence, independence
from ._specification import Question


@dataclass(frozen=True, eq=False)
class Conditioning:
    """The regression on the given columns, and what it leaves of x and of y."""

    given: Given
    sides: Sequence[Side]

    @staticmethod
    def of(data: Data, kernels: Sequence[BoundKernel]) -> "Conditioning":
        """For data that have given columns, and the kernels of x and y."""
        assert data.given is not None
        given = regress_on(data.given, data.layout.units)
        return Conditioning(given, [adjust(_rows(kernel), given) for kernel in kernels])

    def on_residuals(self, kernels: Sequence[BoundKernel]) -> list[BoundKernel]:
        """The same kernels, each on its variable less that one's mean."""
        return [
            replace(kernel, variable=adjust(_rows(kernel), self.given).variable)
            for kernel in kernels
        ]

    def ask(self, question: Question) -> Question:
        """The question, with a statistic that allows for the regressions."""
        inflation = self.given.inflation(min(side.freedom for side in self.sides))
        statistic = partial(ResidualIndependence.of, inflation=inflation)
        (hypothesis,) = question.hypotheses
        return replace(question, hypotheses=[replace(hypothesis, statistic=statistic)])

    def prior(self, kernels: Sequence[BoundKernel]) -> Prior:
        """What the two sides' residual features say of the memory of their products."""
        grams = [gram_from_features(self._features(kernel)) for kernel in kernels]
        return prior_of_products(independence(grams))

    def misfit(self, kernel: BoundKernel) -> float:
        """A z-score of what the regressions missed in that kernel's features."""
        return self.given.misfit(residual_features(kernel, self.given).values)

    def grams(self, candidates: Sequence[Sequence[BoundKernel]]) -> list[list[Gram]]:
        """For each candidate, the Grams of x's and y's residual features."""
        x, y = self.sides
        weights, grams = link_weights(x, y, self.given), []
        for kernels in candidates:
            a, b = map(self._features, kernels)
            grams.append(list(map(gram_from_features, [weighted(a, weights), b])))
        return grams

    def _features(self, kernel: BoundKernel) -> Array:
        """One a row."""
        return np.ascontiguousarray(residual_features(kernel, self.given).values.T)


def _rows(kernel: BoundKernel) -> Variable:
    name, variable = kernel.choice.name, kernel.variable
    if name in ("precomputed", "adaptive"):
        raise ValueError(
            f"kernel{kernel.choice.suffix}={name!r} cannot be used with given columns, "
            "since the kernel applies to what a regression leaves of each column. Use "
            "'auto', which here puts every column on its own scale; AggregatedTest can "
            "try several bandwidths."
        )
    if name == "delta":
        return variable.with_labels(np.ones_like(variable.is_label))
    return variable
