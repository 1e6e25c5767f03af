"""What the given columns leave of x or of y, and the weights for their products.

Each side is regressed twice: first its columns, and then the kernel features of what is
left. A side that the given columns determine has nothing left, and becomes 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import chain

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
from .._utils.arrays import Array, slices_of, standardise
from .._utils.fourier import cosine_transform
from .model import Regression, Residuals, label_points, normal_scores

# A column with up to so many values is kept whole, like labels. So may be one whose
# commonest value has this fraction of the rows, since subtracting a mean smears it.
_DISCRETE_VALUES, _HEAVY_TIES = 10, 0.2
# A column may be a function of the given ones only if its residual has under this
# fraction of its variance; for classes more, since no smooth fit follows a jump.
_SMALL, _SMALL_FOR_CLASSES = 0.02, 0.3
# It is one if its typical squared difference between neighbours is under the first; and
# under the second times that between any rows, or the third if they are next in time.
_NUGGET, _ROUGHNESS, _ROUGHNESS_IN_TIME = 1e-3, 0.6, 0.005
# The most weight functions, and the least fraction of their variance that one has.
_MAX_LINK_WEIGHTS, _MIN_WEIGHT_VARIANCE = 24, 0.02
# A weight function is slow if so many of the lowest cosines hold this much of it.
_SLOW_COSINES, _SLOW_VARIANCE = 12, 0.7


class Role(Enum):
    """What a variable is to its test."""

    #: One side of a single test.
    ALONE = auto()
    #: In screening: one of many columns; and their target, which needs a closer fit.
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
    """Return the variable less its mean. The result is kept with the regression."""
    if variable not in regression.residualised:
        regress_together([variable], regression, role)
    kept: Residualised = regression.residualised[variable]
    return kept


def regress_together(
    variables: Sequence[Variable], regression: Regression, role: Role
) -> None:
    """Find what ``without_mean`` gives for each, in two passes for them all.

    Noise may add to the values, or only to some function of them, which their ranks
    then show better. So each variable takes the form whose kernel features depend least
    on the given columns.
    """
    plain = [variable.without_rounding for variable in variables]
    wholes = [_on_scales(variable) for variable in plain]
    regress = (
        regression.closer_residuals if role is Role.TARGET else regression.residuals
    )
    of_values = iter(regress(*chain(*wholes)))
    forms = [
        _forms(variable, [(whole, next(of_values)) for whole in own], regression)
        for variable, own in zip(plain, wholes)
    ]
    kernels = [BoundKernel(KernelChoice(), form.variable) for form in chain(*forms)]
    features = [kernel_features(kernel).T for kernel in kernels]
    fits = regression.residuals(*features)
    unexplained = [
        np.square(fit.values).sum() / (np.square(whole).sum() or 1)
        for whole, fit in zip(features, fits)
    ]
    for variable, own, part in zip(variables, forms, slices_of(list(map(len, forms)))):
        best = int(np.argmax(unexplained[part]))
        form, kernel, fit = own[best], kernels[part][best], fits[part][best]
        regression.features[form.variable] = {_key(kernel): fit}
        spent = max(form.degrees_of_freedom, fit.degrees_of_freedom)
        regression.residualised[variable] = replace(form, degrees_of_freedom=spent)


def residual_features(kernel: BoundKernel, regression: Regression) -> Array:
    """Return the kernel's features of what ``without_mean`` left, less their own
    regression on the given columns; shape (n, n_features).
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


def _on_scales(variable: Variable) -> list[Array]:
    """Return the variable as normal scores and as standardised values. Each has a
    column for each column of numbers, and then some for the labels.
    """
    numbers = variable.values[:, variable.varies & ~variable.is_label]
    classes = standardise(label_points(variable))
    scales = [normal_scores, standardise][: 1 + bool(numbers.size)]
    return [np.hstack([scale(numbers), classes]) for scale in scales]


def _forms(
    variable: Variable, fits: list[tuple[Array, Residuals]], regression: Regression
) -> list[Residualised]:
    """Return the forms of the variable less its mean, given it on each scale with its
    residuals. There is one more, in which heavily tied columns stay whole, if it has
    any. A column that the given ones determine becomes 0.
    """
    numeric = np.flatnonzero(variable.varies & ~variable.is_label)
    counts = [np.unique(variable.values[:, j], return_counts=True)[1] for j in numeric]
    has_few = np.array([len(own) <= _DISCRETE_VALUES for own in counts], dtype=bool)
    is_tied = has_few | np.greater(
        [own.max() for own in counts], _HEAVY_TIES * regression.n
    )
    # A series that only grows has the ranks of its own past, whatever its noise.
    if (
        np.square(fits[0][1].values).mean(axis=0).min(initial=1) < _SMALL
        and regression.n_smooth
    ):
        fits = (
            fits[-1:] if regression.are_next_in_time(*regression.neighbours) else fits
        )
    # The closer fit decides, since the error of the other may hide a faint noise.
    closest = np.argmin(
        [np.square(left.values).sum(axis=0) for _, left in fits], axis=0
    )
    is_discrete = np.append(is_tied, [True] * (len(closest) - len(numeric)))
    determined = np.array(
        [
            _is_determined(
                fits[k][0][:, j], fits[k][1].values[:, j], is_discrete[j], regression
            )
            for j, k in enumerate(closest)
        ],
        dtype=bool,
    )

    def form(whole: Array, left: Residuals, stays_whole: Array) -> Residualised:
        has_labels = not determined[len(numeric) :].all()
        values = np.where(variable.is_label & has_labels, variable.values, 0.0)
        for i in np.flatnonzero(~determined[: len(numeric)]):
            column = (whole if stays_whole[i] else left.values)[:, i]
            values[:, numeric[i]] = NumberScale.of(column).apply(column)[:, 0]
        rest, means = replace(variable, values=values), standardise(whole - left.values)
        return Residualised(
            rest, means, left.degrees_of_freedom, bool(determined.all())
        )

    forms = [form(*fit, has_few) for fit in fits[: 1 if has_few.all() else None]]
    return [*forms, form(*fits[0], is_tied)] if (is_tied & ~has_few).any() else forms


def _is_determined(
    column: Array, residual: Array, is_discrete: bool, regression: Regression
) -> bool:
    """Tell whether a standardised column is a function of z, with no noise.

    A regression leaves something even of such a column. But that is smooth in z, so
    rows that are neighbours in z have nearly the same residual, as noise would not: the
    variogram has no nugget. No smooth fit follows a jump, so classes are compared
    themselves, also along each single column, from which they are often cut.
    """
    left = np.square(residual).mean()
    if left < 1e-13:  # That is rounding, or the trace of the smallest penalty.
        return True
    if not regression.n_smooth or left > (
        _SMALL_FOR_CLASSES if is_discrete else _SMALL
    ):
        return False
    rows, nearest = regression.neighbours
    if is_discrete:
        shuffled = np.random.default_rng(0).permutation(regression.n)  # It breaks ties.
        orders = shuffled[np.argsort(regression.points[shuffled].T, kind="stable")]
        return any(
            np.square(column[i] - column[j]).mean() < 2 * _SMALL
            for i, j in [(rows, nearest), *zip(orders[:, 1:], orders[:, :-1])]
            if not regression.are_next_in_time(i, j)  # A lasting class proves nothing.
        )
    near, far = (
        np.square(residual[rows] - residual[j]) for j in (nearest, np.roll(rows, 1))
    )
    most = (
        _ROUGHNESS_IN_TIME if regression.are_next_in_time(rows, nearest) else _ROUGHNESS
    )
    # All the noise of a persistent series is small beside the series itself, and may
    # come in a few rows, as rain does to a river. So it is held against the changes.
    is_faint = near.mean() < _SMALL * np.square(np.diff(column)).mean()
    # Medians ignore the few rows whose neighbour is far away.
    return bool(is_faint and np.median(near) < min(most * np.median(far), _NUGGET))


def link_weights(sides: Sequence[Residualised], regression: Regression) -> Array:
    """Return the functions of z by which the products of residuals are weighted; shape
    (n_weights, n).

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
        gaussian_kernel(np.hstack(parts)), _MAX_LINK_WEIGHTS, _MIN_WEIGHT_VARIANCE
    )
    squares = np.square(weights).sum(axis=1)
    weights *= np.sqrt(regression.n / max(squares.sum(), 1e-300))
    return np.vstack([np.ones(regression.n), weights])


def are_slow(weights: Array) -> Array:
    """Tell whether each weight changes only slowly, as with a trend or a season."""
    n = weights.shape[1]
    slow = cosine_transform(weights, min(_SLOW_COSINES, n))[:, 1:]
    total = n * np.square(weights).sum(axis=1)
    return np.asarray(np.square(slow).sum(axis=1) > _SLOW_VARIANCE * total)
