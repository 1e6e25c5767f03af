"""The first step: whatever is done to the rows before a kernel sees them.

That is adjusting for a season, putting columns on their own scales, leaving out rows,
taking whole numbers in y as labels, and regression on the given columns. Any other
transformation of the rows belongs here too, so that every test and the choice of the
null see its result.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._data.labels import thins_out
from .._data.layout import Data, complete_rows, only_rows
from .._data.variable import Variable
from .._gram.base import Gram
from .._gram.factored import gram_from_features
from .._kernels.bound_kernel import BoundKernel
from .._kernels.parameters import KernelChoice
from .._kernels.scaling import rescaled
from .._nulls.rotation import Rotation
from .._nulls.samplers import NullSampler
from .._regression.model import Regression, regress_on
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
from .._utils.arrays import Array
from .._utils.caching import lazy, memoised
from .seasons import SampleSeason
from .specification import Hypothesis, Learned, Question, Specification

#: The weight of alpha for a link that follows a slow one, whose null is less exact.
#: More finds such links sooner, and steady ones later.
TIME_VARYING_WEIGHT = 0.1


@dataclass(frozen=True, eq=False)
class Preprocessed:
    """Each kernel of the specification, on the rows that it is to see."""

    data: Data
    kernels: list[BoundKernel]
    grid: list[list[BoundKernel]]
    conditioning: "Conditioning | None"
    season: SampleSeason | None = None


def preprocess(data: Data, specification: Specification) -> Preprocessed:
    if data.layout.are_units_few:  # They lie end to end, as one series.
        data = replace(data, layout=replace(data.layout, units=None))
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
        return Preprocessed(data, kernels, grid, None, season)
    regression = regress_on(data.given, data.layout.units)
    conditioning = Conditioning(
        regression, kernels, is_screening=specification.is_screening
    )
    kernels, *grid = map(conditioning.on_residuals, [kernels, *grid])
    return Preprocessed(data, kernels, grid, conditioning)


def bind_kernels(
    choices: Sequence[KernelChoice], data: Data, learned: Learned | None = None
) -> list[BoundKernel]:
    """Each variable with its kernel."""
    y_is_label, kernels = None if learned is None else learned.y_is_label, []
    # The adaptive kernel and the regression have scales of their own.
    keeps_units = data.given is not None or choices[0].name == "adaptive"
    for choice, variable in zip(choices, data.variables):
        if choice.finds_classes:
            variable = _with_classes(variable, choice, y_is_label)
        if choice.is_free and not is_table(variable, choice):
            variable = variable.column(int(variable.varies.argmax()))
        if choice.is_free and len(variable.columns) > 1 and not keeps_units:
            variable = rescaled(variable)
        kernels.append(BoundKernel(choice, variable))
    return kernels


def is_table(variable: Variable, choice: KernelChoice) -> bool:
    """Whether it has several columns. Constants do not keep one off its ranks."""
    return len(variable.columns) > 1 and not (
        choice.on_ranks and sum(variable.varies) == 1
    )


def _with_classes(
    variable: Variable, choice: KernelChoice, were_labels: Array | None
) -> Variable:
    """A few whole numbers are class labels, unless they are counts that can be ranked.
    A fold may hold few distinct numbers by chance, so ``score`` follows ``fit``.
    """
    if were_labels is not None and len(were_labels) == len(variable.columns):
        are_whole = (variable.values % 1 == 0).all(axis=0)
        return variable.with_labels(were_labels & are_whole)
    marked = variable.with_classes
    may_rank = marked is not variable and BoundKernel(choice, variable).is_ranked
    return variable if may_rank and thins_out(variable.values) else marked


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
            gram_from_features(np.ascontiguousarray(features.T))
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
