"""One side of a conditional test, x or y, with the given columns taken out."""

from dataclasses import dataclass, replace

import numpy as np

from .._grams import leading_features
from .._inputs import Variable
from .._kernels import BoundKernel, KernelChoice, NumberScale
from .._runtime import Array
from ._determined import follows_in_time, is_determined
from ._given import Given, Residuals
from ._scores import label_points, normal_scores, standardise

# The most features of a side, unless n_components says otherwise.
_FEATURES = 40
# A column of up to this many values is like labels: its classes are features already.
_FEW_VALUES = 10
# If one value has this share of the rows, subtracting a mean may smear it over z.
_HEAVY_TIES = 0.2


@dataclass(frozen=True, eq=False)
class Side:
    """A variable less its mean."""

    #: Each column of numbers is replaced by what is left of it, on a common scale.
    variable: Variable
    #: The fitted means, each on a scale of 1.
    means: Array
    #: The degrees of freedom that its regressions spent.
    freedom: float
    #: Whether the given columns leave nothing of it to test.
    is_determined: bool


def without_mean(variable: Variable, given: Given) -> Side:
    """The variable less its mean, in the form that depends least on the given columns.

    Noise may add to the values, or only to some function of them, which their ranks
    then show better.
    """
    if variable not in given.sides:
        forms = _forms(variable.without_rounding, given)
        kernels = [BoundKernel(KernelChoice(), form.variable) for form in forms]
        features = [_features(kernel) for kernel in kernels]
        fits = given.residuals(*features)
        best = int(np.argmax(list(map(_share_left, features, fits))))
        side, left = forms[best], fits[best]
        side.variable.derived[_key(kernels[best])] = left
        given.sides[variable] = replace(side, freedom=max(side.freedom, left.freedom))
    kept: Side = given.sides[variable]
    return kept


def residual_features(kernel: BoundKernel, given: Given) -> Residuals:
    """The kernel's features of a side's variable, less their regression on z."""
    key, kept = _key(kernel), kernel.variable.derived
    if key not in kept:
        (kept[key],) = given.residuals(_features(kernel))
    left: Residuals = kept[key]
    return left


def _key(kernel: BoundKernel) -> str:
    return str((kernel.choice.identity, kernel.bandwidth))


def _features(kernel: BoundKernel) -> Array:
    """One a column."""
    count = kernel.choice.n_components or _FEATURES
    return leading_features(kernel.build(centred=True), count).T


def _share_left(features: Array, left: Residuals) -> float:
    total = np.square(features).sum()
    return float(np.square(left.values).sum() / total) if total else 0.0


def _forms(variable: Variable, given: Given) -> list[Side]:
    """The variable less its mean, as normal scores and as plain values."""
    numbers = variable.values[:, variable.varies & ~variable.is_label]
    counts = [np.unique(column, return_counts=True)[1] for column in numbers.T]
    has_few = np.array([len(own) <= _FEW_VALUES for own in counts], dtype=bool)
    commonest = np.array([own.max() for own in counts])
    is_tied = has_few | (commonest > _HEAVY_TIES * given.n)

    classes = standardise(label_points(variable))
    scales = [normal_scores] if has_few.all() else [normal_scores, standardise]
    wholes = [np.hstack([scale(numbers), classes]) for scale in scales]
    fits = list(zip(wholes, given.residuals(*wholes)))
    # A series that only grows has the ranks of its own past, whatever its noise.
    if len(fits) > 1 and follows_in_time(fits[0][1].values, given):
        del fits[0]
    is_discrete = np.append(is_tied, np.ones(classes.shape[1], dtype=bool))
    verdicts = [is_determined(own, fit.values, is_discrete, given) for own, fit in fits]
    # The closer fit decides, since the error of the other may hide a faint noise.
    closer = np.argmin([np.square(fit.values).sum(axis=0) for _, fit in fits], axis=0)
    determined = np.choose(closer, verdicts)

    forms = [_side(variable, *fit, has_few, determined) for fit in fits]
    if (is_tied & ~has_few).any():
        forms.append(_side(variable, *fits[0], is_tied, determined))
    return forms


def _side(
    variable: Variable,
    whole: Array,
    left: Residuals,
    stays_whole: Array,
    determined: Array,
) -> Side:
    """The arrays have an entry for each column of numbers, then some for the labels.
    A column that the given ones determine becomes 0.
    """
    values = np.where(variable.is_label, variable.values, 0.0)
    for i, j in enumerate(np.flatnonzero(variable.varies & ~variable.is_label)):
        if not determined[i]:
            column = (whole if stays_whole[i] else left.values)[:, i]
            values[:, j] = NumberScale.of(column).apply(column)[:, 0]
    if determined[len(stays_whole) :].all():
        values[:, variable.is_label] = 0
    rest, means = replace(variable, values=values), standardise(whole - left.values)
    return Side(rest, means, left.freedom, bool(determined.all()))
