"""The first step: whatever is done to the rows before a kernel sees them.

That is prewhitening, adjusting for a season, leaving out rows, taking whole numbers in
y as labels, and regression on the given columns. Any other transformation of the rows
belongs here too, so that every test and the choice of the null see its result.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._constants import tuning
from .._data.layout import Data, complete_rows, only_rows
from .._data.variable import Variable
from .._gram.base import Gram
from .._gram.choose_form import gram_from_features
from .._kernels.bound_kernel import BoundKernel
from .._kernels.parameters import KernelChoice
from .._nulls.rotation import Rotation
from .._nulls.sampler import NullSampler
from .._regression.model import Regression, regress_on
from .._regression.residuals import (
    are_slow,
    link_weights,
    residual_features,
    without_mean,
)
from .._statistics.conditional import ResidualHSIC, TimeVaryingHSIC
from .._statistics.hsic import HSIC
from .._time_series.spectrum import SpectrumOptions, options_for_product
from .._utils.arrays import Array
from .prewhiten import TakenOutOf, prewhiten
from .seasons import SampleSeason
from .specification import Hypothesis, Learned, Question, Specification


@dataclass(frozen=True, eq=False)
class Preprocessed:
    """Each kernel of the specification, on the rows that it is to see."""

    data: Data
    kernels: list[BoundKernel]
    grid: list[list[BoundKernel]]
    conditioning: "Conditioning | None"
    taken_out: TakenOutOf
    season: SampleSeason | None = None


def preprocess(data: Data, specification: Specification) -> Preprocessed:
    taken_out: TakenOutOf = []
    if specification.prewhiten and not data.are_innovations:
        data, taken_out = prewhiten(data, specification.kernels)
    if specification.is_adaptive and not specification.question.scan.has_lags:
        # The adaptive kernel must adapt to the rows under test, and to no others.
        data = only_rows(data, complete_rows(data.variables, data.layout.n_rows))
    season = None
    if data.layout.cycles:
        season = SampleSeason.of(
            data.variables[0], data.layout, specification.kernels[0], is_for_test=True
        )
        season = replace(season, is_modulated=specification.is_modulated)
        data = replace(data, variables=[season.adjusted(data.variables[0])])
    kernels, *grid = (
        bind_kernels(choices, data, specification.learned)
        for choices in [specification.kernels, *(specification.grid or ())]
    )
    if data.given is None:
        return Preprocessed(data, kernels, grid, None, taken_out, season)
    conditioning = Conditioning(regress_on(data.given, data.layout.units), kernels)
    kernels, *grid = map(conditioning.on_residuals, [kernels, *grid])
    return Preprocessed(data, kernels, grid, conditioning, taken_out)


def bind_kernels(
    choices: Sequence[KernelChoice], data: Data, learned: Learned | None = None
) -> list[BoundKernel]:
    """Each variable with its kernel."""
    y_is_label = None if learned is None else learned.y_is_label
    return [
        BoundKernel(
            choice,
            _with_classes(variable, y_is_label) if choice.finds_classes else variable,
        )
        for choice, variable in zip(choices, data.variables)
    ]


def _with_classes(variable: Variable, were_labels: Array | None) -> Variable:
    """A fold may hold few distinct numbers by chance, so ``score`` follows ``fit``."""
    if were_labels is None or len(were_labels) != len(variable.columns):
        return variable.with_classes
    return variable.with_labels(were_labels & (variable.values % 1 == 0).all(axis=0))


class Conditioning:
    """The regression on the given columns, and what it leaves of x and of y."""

    def __init__(self, regression: Regression, kernels: Sequence[BoundKernel]) -> None:
        self.regression = regression
        #: The kernels on x and y as they came.
        self.originals = kernels
        self.sides = x, y = [
            without_mean(_rows(kernel), regression) for kernel in kernels
        ]
        self._weights = link_weights(x, y, regression)
        spent = min(x.degrees_of_freedom, y.degrees_of_freedom)
        self._inflation = regression.inflation(spent)

    def on_residuals(self, kernels: Sequence[BoundKernel]) -> list[BoundKernel]:
        """The same kernels, each on its variable less that one's mean."""
        return [
            replace(
                kernel, variable=without_mean(_rows(kernel), self.regression).variable
            )
            for kernel in kernels
        ]

    def question(self, null: NullSampler) -> Question:
        """Whether the residuals are related: steadily, or in a slowly changing way."""
        weights, inflation = self._weights, self._inflation
        # Under a slow weight, even a steady link would pass for autocorrelation.
        is_slow = are_slow(weights) & (self.regression.units is None)
        steady = partial(ResidualHSIC, weights=weights[~is_slow], inflation=inflation)
        first = Hypothesis((0, 1), steady, has_effect=True)
        if not (is_slow.any() and isinstance(null, Rotation)):
            return Question([first])
        varying = partial(TimeVaryingHSIC, weights=weights, inflation=inflation)
        weight = tuning.TIME_VARYING_WEIGHT
        return Question(
            [first, replace(first, statistic=varying)],
            alpha_weights=np.array([1 - weight, weight]),
        )

    def spectrum_options(self, kernels: Sequence[BoundKernel]) -> SpectrumOptions:
        """What the residual features of x and y say of their products' spectrum."""
        n = self.regression.n
        hsic, count = HSIC(*self.grams(kernels)), min(tuning.MAX_COSINES, n)
        return options_for_product(n, hsic.marginal_cosines(count))

    def residuals(self, kernels: Sequence[BoundKernel]) -> list[Array]:
        """The residual features under each kernel; shape (n, n_features)."""
        return [residual_features(kernel, self.regression) for kernel in kernels]

    def grams(self, kernels: Sequence[BoundKernel]) -> list[Gram]:
        """The Grams of those."""
        return [
            gram_from_features(np.ascontiguousarray(features.T))
            for features in self.residuals(kernels)
        ]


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
