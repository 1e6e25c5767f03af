"""A test with given columns: HSIC of what a regression on those leaves of x and y."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._data.variable import Variable
from .._features.choice import BoundKernel
from .._features.factored import Factored
from .._features.gram import Gram
from .._nulls.rotation import Rotation
from .._nulls.samplers import NullSampler
from .._regression.model import Regression
from .._regression.residuals import (
    Role,
    are_slow,
    link_weights,
    regress_together,
    residual_features,
    without_mean,
)
from .._statistics.hsic import ResidualHSIC, ScreenedHSIC, TimeVaryingHSIC
from .._time.spectrum import (
    MAX_COSINES,
    SpectrumFit,
    SpectrumOptions,
    fit_shape,
    options_for_product,
    shapes_for,
)
from .._utils.arrays import Array, lazy, memoised
from .specification import Hypothesis, Question

#: The weight of alpha for a link that follows a slow one, whose null is less exact.
#: More finds such links sooner, and steady ones later.
TIME_VARYING_WEIGHT = 0.1


class Conditioning:
    """The regression on the given columns, and what it leaves of x and of y.

    y is the last variable. In screening many single columns come before it. They are
    regressed together, and share the weights of their links, which so follow y alone.
    """

    def __init__(
        self,
        regression: Regression,
        kernels: Sequence[BoundKernel],
        *,
        is_screening: bool = False,
    ) -> None:
        self.regression, self._is_screening = regression, is_screening
        variables = list(map(_rows, kernels))
        if is_screening:
            without_mean(variables[-1], regression, Role.TARGET)
        if is_screening and len(variables) > 1:
            regress_together(variables[:-1], regression, Role.COLUMN)
        self.sides = [without_mean(variable, regression) for variable in variables]

    @lazy
    def _weights(self) -> Array:
        if not self._is_screening:
            return link_weights(self.sides, self.regression)
        y, kept = self.sides[-1], self.regression.weights
        if y.variable not in kept:
            kept[y.variable] = link_weights([y], self.regression)
        return kept[y.variable]

    @lazy
    def _is_slow(self) -> Array:
        """Under a slow weight, even a steady link would pass for autocorrelation."""
        return are_slow(self._weights) & (self.regression.units is None)

    def on_residuals(self, kernels: Sequence[BoundKernel]) -> list[BoundKernel]:
        """The same kernels, each on its variable less that one's mean."""
        return [
            replace(
                kernel, variable=without_mean(_rows(kernel), self.regression).variable
            )
            for kernel in kernels
        ]

    def question(self, null: NullSampler, x: int = 0) -> Question:
        """Whether the residuals of the variable at ``x`` and of y are related:
        steadily, or in a slowly changing way.
        """
        weights, is_slow, y = self._weights, self._is_slow, len(self.sides) - 1
        spent = min(self.sides[i].degrees_of_freedom for i in (x, y))
        inflation = self.regression.inflation(spent)
        kind = ScreenedHSIC if self._is_screening else ResidualHSIC
        steady = partial(kind, weights=weights[~is_slow], inflation=inflation)
        first = Hypothesis((x, y), steady, has_effect=True)
        if not (is_slow.any() and isinstance(null, Rotation)):
            return Question([first])
        varying = partial(TimeVaryingHSIC, weights=weights, inflation=inflation)
        weight = TIME_VARYING_WEIGHT
        return Question(
            [first, replace(first, statistic=varying)],
            alpha_weights=np.array([1 - weight, weight]),
        )

    def spectrum_options(self, grams: Sequence[Gram]) -> SpectrumOptions:
        """What the residuals' Grams, of x and y, say of their products' spectrum."""
        return options_for_product(map(_own_spectrum, grams[::-1]))

    def residuals(self, kernels: Sequence[BoundKernel]) -> list[Array]:
        """The residual features under each kernel; shape (n, n_features)."""
        return [residual_features(kernel, self.regression) for kernel in kernels]

    def grams(self, kernels: Sequence[BoundKernel]) -> list[Gram]:
        """The Grams of those."""
        return [
            Factored(np.ascontiguousarray(features.T))
            for features in self.residuals(kernels)
        ]


@memoised
def _own_spectrum(gram: Gram) -> SpectrumFit:
    products, _ = gram.cosines(min(MAX_COSINES, gram.n), (gram.n,))
    return fit_shape(products, shapes_for(gram.n, long_memory=False))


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
