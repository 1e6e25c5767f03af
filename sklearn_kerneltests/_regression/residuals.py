"""What the given columns leave of x or of y, and the weights for their products."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import chain, islice

import numpy as np

from .._data.variable import Variable
from .._features.choice import (
    BoundKernel,
    KernelChoice,
    gaussian_kernel,
    kernel_features,
)
from .._features.low_rank import leading_features
from .._features.scales import NumberScale
from .._utils.arrays import Array, slices_of
from .._utils.fourier import cosine_transform
from .basis import label_points, normal_scores, standardise
from .model import Regression, Residuals

#: A column with up to so many values is kept whole, like labels. So may be one whose
#: commonest value has this fraction of the rows, since subtracting a mean smears it.
DISCRETE_VALUES, HEAVY_TIES = 10, 0.2
#: A column may be a function of the given ones only if its residual has under this
#: fraction of its variance; for classes more, since no smooth fit follows a jump.
SMALL_RESIDUAL, SMALL_CLASS_RESIDUAL = 0.02, 0.3
#: It is one if the variance between neighbours is under this fraction of its own,
NUGGET, CLASS_NUGGET = 1e-3, 0.02
#: under this fraction of that of its changes in time,
NUGGET_OF_CHANGES = 0.1
#: and under this fraction of the residual's; less if they are neighbours in time too.
ROUGHNESS, ROUGHNESS_IN_TIME = 0.6, 0.005
#: The most weight functions, and the least fraction of their variance that one has.
MAX_LINK_WEIGHTS, MIN_WEIGHT_VARIANCE = 24, 0.02
#: A weight function is slow if so many of the lowest cosines hold this much of it.
SLOW_WEIGHT_COSINES, SLOW_WEIGHT_VARIANCE = 12, 0.7

# A residual with under this fraction of a column's variance is rounding, or the trace
# of the smallest penalty.
_NOTHING = 1e-13


class Role(Enum):
    """What a variable is to its test."""

    #: One side of a single test.
    ALONE = auto()
    #: In screening: one of many columns, whose features need a few digits only; and the
    #: target that they share.
    COLUMN = auto()
    TARGET = auto()


@dataclass(frozen=True, eq=False)
class Residualised:
    """A variable less its mean."""

    #: Each column of numbers is replaced by what is left of it, on a common scale.
    variable: Variable
    #: The fitted means, each on a scale of 1.
    means: Array
    #: The degrees of freedom that its regressions spent.
    degrees_of_freedom: float
    #: Whether the given columns leave nothing of it to test.
    is_determined: bool


def without_mean(
    variable: Variable, regression: Regression, role: Role = Role.ALONE
) -> Residualised:
    """The variable less its mean, in the form that depends least on the given columns.

    Noise may add to the values, or only to some function of them, which their ranks
    then show better.
    """
    if variable not in regression.residualised:
        regress_together([variable], regression, role)
    kept: Residualised = regression.residualised[variable]
    return kept


def regress_together(
    variables: Sequence[Variable], regression: Regression, role: Role
) -> None:
    """Find what ``without_mean`` gives for each, in two passes for them all."""
    scaled = [_Scaled(variable.without_rounding, regression) for variable in variables]
    wholes = [w for each in scaled for w in each.wholes]
    are_columns = role is Role.COLUMN
    if role is Role.TARGET:
        of_values = iter(regression.closer_residuals(*wholes))
    else:
        of_values = iter(regression.residuals(*wholes))
    forms = [each.forms(list(islice(of_values, len(each.wholes)))) for each in scaled]
    kernels = [BoundKernel(KernelChoice(), f.variable) for own in forms for f in own]
    features = [kernel_features(kernel).T for kernel in kernels]
    fits = regression.residuals(*features, is_rough=are_columns)
    unexplained = list(map(_unexplained_fraction, features, fits))
    for variable, own, part in zip(variables, forms, slices_of(list(map(len, forms)))):
        best = int(np.argmax(unexplained[part]))
        form, kernel, fit = own[best], kernels[part][best], fits[part][best]
        regression.features[form.variable] = {_key(kernel): fit}
        spent = max(form.degrees_of_freedom, fit.degrees_of_freedom)
        regression.residualised[variable] = replace(form, degrees_of_freedom=spent)


def residual_features(kernel: BoundKernel, regression: Regression) -> Array:
    """The kernel's features of what ``without_mean`` left, less their own regression on
    the given columns; shape (n, n_features).
    """
    key, kept = _key(kernel), regression.features.setdefault(kernel.variable, {})
    if key not in kept:
        (kept[key],) = regression.residuals(kernel_features(kernel).T)
    return np.asarray(kept[key].values)


def _key(kernel: BoundKernel) -> tuple:
    """The variable alone decides a default bandwidth, which so need not be found."""
    if kernel.has_default_bandwidth and kernel.fitted_bandwidth is None:
        return (kernel.choice.identity,)
    return kernel.choice.identity, kernel.choose_bandwidth()


def _unexplained_fraction(features: Array, left: Residuals) -> float:
    total = np.square(features).sum()
    return float(np.square(left.values).sum() / total) if total else 0.0


class _Scaled:
    """A variable as normal scores and as plain values, before its mean is taken out."""

    def __init__(self, variable: Variable, regression: Regression) -> None:
        self._variable, self._regression = variable, regression
        numbers = variable.values[:, variable.varies & ~variable.is_label]
        counts = [np.unique(column, return_counts=True)[1] for column in numbers.T]
        self._has_few = np.array(
            [len(own) <= DISCRETE_VALUES for own in counts], dtype=bool
        )
        commonest = np.array([own.max() for own in counts])
        self._is_tied = self._has_few | (commonest > HEAVY_TIES * regression.n)
        classes = standardise(label_points(variable))
        self._is_discrete = np.append(self._is_tied, np.ones(classes.shape[1], bool))
        scales = [normal_scores] + [standardise] * (not self._has_few.all())
        #: Under each scale: a column for each column of numbers, then some for labels.
        self.wholes = [np.hstack([scale(numbers), classes]) for scale in scales]

    def forms(self, residuals: Sequence[Residuals]) -> list[Residualised]:
        """The variable less its mean, given the residuals of the ``wholes``."""
        variable, regression = self._variable, self._regression
        fits = list(zip(self.wholes, residuals))
        # A series that only grows has the ranks of its own past, whatever its noise.
        if len(fits) > 1 and follows_in_time(fits[0][1].values, regression):
            del fits[0]
        verdicts = [
            is_determined(whole, fit.values, self._is_discrete, regression)
            for whole, fit in fits
        ]
        # The closer fit decides, since the error of the other may hide a faint noise.
        errors = [np.square(fit.values).sum(axis=0) for _, fit in fits]
        determined = np.choose(np.argmin(errors, axis=0), verdicts)
        has_few, is_tied = self._has_few, self._is_tied
        forms = [_residualised(variable, *fit, has_few, determined) for fit in fits]
        if (is_tied & ~has_few).any():
            forms.append(_residualised(variable, *fits[0], is_tied, determined))
        return forms


def _residualised(
    variable: Variable,
    whole: Array,
    left: Residuals,
    stays_whole: Array,
    determined: Array,
) -> Residualised:
    """One form of the variable. ``whole`` and ``left`` have a column for each column of
    numbers, then some for the labels. A column that the given ones determine becomes 0.
    """
    values = np.where(variable.is_label, variable.values, 0.0)
    for i, j in enumerate(np.flatnonzero(variable.varies & ~variable.is_label)):
        if not determined[i]:
            column = (whole if stays_whole[i] else left.values)[:, i]
            values[:, j] = NumberScale.of(column).apply(column)[:, 0]
    if determined[len(stays_whole) :].all():
        values[:, variable.is_label] = 0
    rest, means = replace(variable, values=values), standardise(whole - left.values)
    return Residualised(rest, means, left.degrees_of_freedom, bool(determined.all()))


def is_determined(
    columns: Array, residuals: Array, is_discrete: Array, regression: Regression
) -> Array:
    """Whether each standardised column is a function of the given ones, with no noise.

    A regression leaves something even of such a column. But that is smooth in z, so
    rows that are neighbours in z have nearly the same residual, as noise would not.
    """
    left = np.square(residuals).mean(axis=0)
    found = left < _NOTHING
    is_small = left < np.where(is_discrete, SMALL_CLASS_RESIDUAL, SMALL_RESIDUAL)
    for j in np.flatnonzero(is_small & ~found) if regression.n_smooth else ():
        if is_discrete[j]:
            found[j] = _has_sharp_classes(columns[:, j], regression)
        else:
            found[j] = _is_smooth(columns[:, j], residuals[:, j], regression)
    return np.asarray(found)


def follows_in_time(residuals: Array, regression: Regression) -> bool:
    """Whether little is left of some column, and the given ones move with the time."""
    is_small = bool(np.square(residuals).mean(axis=0).min() < SMALL_RESIDUAL)
    return (
        is_small and regression.n_smooth > 0 and regression.neighbours.are_next_in_time
    )


def _has_sharp_classes(column: Array, regression: Regression) -> bool:
    """Classes are often cut from one column, along which neighbours are nearer."""
    return any(
        np.square(column[pairs.rows] - column[pairs.nearest]).mean() < 2 * CLASS_NUGGET
        for pairs in chain([regression.neighbours], regression.neighbours_by_column())
        if not pairs.are_next_in_time  # A class that lasts long proves nothing.
    )


def _is_smooth(column: Array, residual: Array, regression: Regression) -> bool:
    """Whether the residual's variogram is near 0 between nearest neighbours in z."""
    rows, nearest = neighbours = regression.neighbours
    others = np.roll(rows, 1)
    noise = _variance(residual[rows] - residual[nearest])
    spread = _variance(residual[rows] - residual[others])
    whole = _variance(column[rows] - column[others])
    most = ROUGHNESS_IN_TIME if neighbours.are_next_in_time else ROUGHNESS
    # All the noise of a persistent series is small beside the series itself, and may
    # come in a few rows, as rain does to a river.
    changes = np.square(np.diff(column)).mean()
    is_faint = (
        np.square(residual[rows] - residual[nearest]).mean()
        < NUGGET_OF_CHANGES * changes
    )
    return noise < NUGGET * whole and is_faint and noise < most * spread


def _variance(differences: Array) -> float:
    """Up to a constant factor. It ignores the few rows whose neighbour is far away."""
    return float(np.median(np.square(differences)))


def link_weights(sides: Sequence[Residualised], regression: Regression) -> Array:
    """Functions of z by which the products of residuals are weighted; shape (n_weights,
    n).

    Without them, a link that is positive for some z and negative for others would
    cancel. The first is 1, and the others together have the variance 1. They are smooth
    in z, and most of all along the sides' fitted means, which among many columns show
    the directions that matter.
    """
    # Equal given values have means that differ by rounding, in a way that follows x and
    # y. Among many ties the bandwidth would shrink to that.
    parts = [
        part[regression.first_alike] / part.shape[1] ** 0.5
        for part in (*(side.means for side in sides), regression.points)
        if part.size
    ]
    if not parts:
        return np.ones((1, regression.n))
    weights = leading_features(
        gaussian_kernel(np.hstack(parts)),
        MAX_LINK_WEIGHTS,
        MIN_WEIGHT_VARIANCE,
    )
    squares = np.square(weights).sum(axis=1)
    weights *= np.sqrt(regression.n / max(squares.sum(), 1e-300))
    return np.vstack([np.ones(regression.n), weights])


def are_slow(weights: Array) -> Array:
    """Whether each weight changes only slowly, as with a trend or a long season."""
    n = weights.shape[1]
    slow = cosine_transform(weights, min(SLOW_WEIGHT_COSINES, n))[:, 1:]
    total = n * np.square(weights).sum(axis=1)
    return np.asarray(np.square(slow).sum(axis=1) > SLOW_WEIGHT_VARIANCE * total)
