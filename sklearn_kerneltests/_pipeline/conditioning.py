"""A test with given columns: HSIC of what a regression on those leaves of x and y.

Each side is regressed twice: first its columns, and then the kernel features of what is
left. A side that the given columns determine has nothing left, and becomes 0.

x and y are independent given z exactly when x - f(z) and y - g(z) are, for any f and g.
So the means go first. What is left depends on z only weakly, which makes a second
regression, of its kernel features on z, easy, and its bias small. If x and y are
independent given z, the products of the two residual features have mean 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from itertools import chain

import numpy as np

from .._data.layout import with_like_gaps
from .._data.variable import Variable
from .._features.choice import (
    BoundKernel,
    KernelChoice,
    gaussian_kernel,
    kernel_features,
)
from .._features.gram import Gram
from .._features.low_rank import Factored, leading_features
from .._features.scales import NumberScale
from .._nulls.rotation import Rotation
from .._nulls.samplers import NullSampler
from .._statistics.hsic import ResidualHSIC, ScreenedHSIC, TimeVaryingHSIC
from .._statistics.regression import (
    Regression,
    Residuals,
    label_points,
    normal_scores,
    regress_on,
)
from .._time.spectrum import (
    MAX_COSINES,
    SpectrumFit,
    SpectrumOptions,
    fit_shape,
    options_for_product,
    shapes_for,
)
from .._utils.arrays import Array, lazy, memoised, renumbered, slices_of, standardise
from .._utils.fourier import cosine_transform
from .specification import Hypothesis, Question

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
    is_target = role is Role.TARGET
    regress = regression.closer_residuals if is_target else regression.residuals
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
    """Return the key under which a kernel's residual features are kept. The variable
    alone decides a default bandwidth, which so need not be found.
    """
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
    commonest = np.array([own.max() for own in counts])
    is_tied = has_few | (commonest > _HEAVY_TIES * regression.n)
    # A series that only grows has the ranks of its own past, whatever its noise.
    least = np.square(fits[0][1].values).mean(axis=0).min(initial=1)
    is_close = least < _SMALL and regression.n_smooth
    if is_close and regression.are_next_in_time(*regression.neighbours):
        fits = fits[-1:]
    # The closer fit decides, since the error of the other may hide a faint noise.
    squares = [np.square(left.values).sum(axis=0) for _, left in fits]
    closest = np.argmin(squares, axis=0)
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
        is_determined = bool(determined.all())
        return Residualised(rest, means, left.degrees_of_freedom, is_determined)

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
    small = _SMALL_FOR_CLASSES if is_discrete else _SMALL
    if not regression.n_smooth or left > small:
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
    near = np.square(residual[rows] - residual[nearest])
    far = np.square(residual[rows] - residual[np.roll(rows, 1)])
    are_next = regression.are_next_in_time(rows, nearest)
    most = _ROUGHNESS_IN_TIME if are_next else _ROUGHNESS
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
    kernel = gaussian_kernel(np.hstack(parts))
    weights = leading_features(kernel, _MAX_LINK_WEIGHTS, _MIN_WEIGHT_VARIANCE)
    squares = np.square(weights).sum(axis=1)
    weights *= np.sqrt(regression.n / max(squares.sum(), 1e-300))
    return np.vstack([np.ones(regression.n), weights])


def are_slow(weights: Array) -> Array:
    """Tell whether each weight changes only slowly, as with a trend or a season."""
    n = weights.shape[1]
    slow = cosine_transform(weights, min(_SLOW_COSINES, n))[:, 1:]
    total = n * np.square(weights).sum(axis=1)
    return np.asarray(np.square(slow).sum(axis=1) > _SLOW_VARIANCE * total)


# The weight of alpha for a link that follows a slow one, whose null is less exact.
# More finds such links sooner, and steady ones later.
_TIME_VARYING_WEIGHT = 0.1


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
        """The ``link_weights``, of shape (n_weights, n). In screening they follow y
        alone.
        """
        if not self._is_screening:
            return link_weights(self.sides, self.regression)
        y, kept = self.sides[-1], self.regression.weights
        if y.variable not in kept:
            kept[y.variable] = link_weights([y], self.regression)
        return kept[y.variable]

    @lazy
    def _is_slow(self) -> Array:
        """Whether each weight changes only slowly in time. Under a slow weight, even a
        steady link would pass for autocorrelation.
        """
        return are_slow(self._weights) & (self.regression.units is None)

    def on_residuals(self, kernels: Sequence[BoundKernel]) -> list[BoundKernel]:
        """Return the kernels, each bound to its variable less that variable's fitted
        mean.
        """
        sides = (without_mean(_rows(kernel), self.regression) for kernel in kernels)
        return [replace(k, variable=side.variable) for k, side in zip(kernels, sides)]

    def question(self, null: NullSampler, x: int = 0) -> Question:
        """Return the question whether the residuals of the variable at ``x`` and of y
        are related: steadily, or in a slowly changing way.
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
        weight = _TIME_VARYING_WEIGHT
        hypotheses = [first, replace(first, statistic=varying)]
        return Question(hypotheses, alpha_weights=np.array([1 - weight, weight]))

    def spectrum_options(self, grams: Sequence[Gram]) -> SpectrumOptions:
        """Return what the residuals' Grams, of x and y, say of their products'
        spectrum.
        """
        return options_for_product(map(_own_spectrum, grams[::-1]))

    def residuals(self, kernels: Sequence[BoundKernel]) -> list[Array]:
        """Return the residual features under each kernel; shape (n, n_features)."""
        return [residual_features(kernel, self.regression) for kernel in kernels]

    def grams(self, kernels: Sequence[BoundKernel]) -> list[Gram]:
        """Return the Gram of the residual features under each kernel."""
        each = self.residuals(kernels)
        return [Factored(np.ascontiguousarray(features.T)) for features in each]


@memoised
def _own_spectrum(gram: Gram) -> SpectrumFit:
    """Return the spectrum fitted to the low cosines of one Gram's features."""
    products, _ = gram.cosines(min(MAX_COSINES, gram.n), (gram.n,))
    return fit_shape(products, shapes_for(gram.n, long_memory=False))


def _rows(kernel: BoundKernel) -> Variable:
    """Return the variable to regress for this kernel, as labels under the delta kernel.
    Refuse a kernel that cannot take residuals.
    """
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


# Before prewhitening, a screened series loses its regression on the given columns,
# unless that multiplies the variance of its changes by more. Higher keeps chance fits.
_ROUGHER_BY_FIT = 1.01


class GivenSeries:
    """Prewhitening beside given columns, which have all their rows and NaN in gaps.

    If a series follows the given ones, its innovations hold their past too, since that
    is in its own. So would those of y, and every such column would seem linked to it.
    So each series loses its mean first, and the test is then given both the levels and
    the innovations of the given columns, which between them tell of their last step.
    """

    def __init__(self, given: Variable, units: Array | None) -> None:
        self._given, self._units = given, units
        self._complete = given.take(given.complete)  # Its regression is kept with it.

    def without_means(
        self, series: Variable, choice: KernelChoice, waves: Array
    ) -> Variable:
        """Return each column of measurements less its regression on the given ones.

        ``waves`` has the harmonics of their seasons, since to share those is not to
        follow them.
        """
        if choice.name == "delta":
            return series
        values = np.where(self._given.complete[:, None], series.values, np.nan)
        result = series.values.copy()
        for positions, rows in with_like_gaps(values):
            part = series.select(positions, series.name).take(rows)
            numeric = np.flatnonzero(~part.with_classes.is_label & part.varies)
            columns = standardise(part.values[:, numeric])
            left, is_real = self._regress(columns, rows, waves[rows])
            replaced = np.array(positions)[numeric[is_real]]
            result[:, replaced] = np.nan
            result[np.ix_(rows, replaced)] = left[:, is_real]
        return replace(series, values=result)

    def _regress(
        self, columns: Array, rows: Array, waves: Array
    ) -> tuple[Array, Array]:
        """Return the residuals on these rows, and whether each column has a mean.

        Any two series that wander fit each other by chance, so a fit is judged by the
        changes from row to row. It must leave no more of them than a straight line does
        that is fitted to the changes themselves; or else that line is taken.
        """
        is_usual = np.count_nonzero(rows) == len(self._complete)
        given = self._complete if is_usual else self._given.take(rows)
        units = None if self._units is None else renumbered(self._units[rows])
        left = regress_on(given, units).residuals(columns)[0].values
        codes = np.zeros(len(given), dtype=int) if units is None else units
        order = np.argsort(codes, kind="stable")
        follows = np.diff(codes[order]) == 0

        def changes(values: Array) -> Array:
            return np.asarray(np.diff(values[order], axis=0)[follows])

        def roughness(values: Array) -> Array:
            return np.asarray(np.square(changes(values)).sum(axis=0))

        numbers = standardise(given.values[:, ~given.is_label])
        terms = np.hstack([numbers, label_points(given)])

        def off_line(values: Array, *blocks: Array) -> Array:
            terms = np.hstack([*blocks, waves])
            slopes = np.linalg.lstsq(changes(terms), changes(values), rcond=None)[0]
            return np.asarray(values - terms @ slopes)

        straight, curved = off_line(columns, terms), off_line(left, terms)
        is_curved = roughness(curved) <= _ROUGHER_BY_FIT * roughness(straight)
        left = np.where(is_curved, curved, straight)
        # Schwarz's criterion. A series that stays as it is may still be put in
        # logarithms.
        count = max(len(changes(terms)), 1)
        by_chance = count ** (terms.shape[1] / count)
        off_season = off_line(columns)
        is_real = by_chance * roughness(left) < roughness(off_season)
        return left + columns - off_season, is_real  # A season is left for the model.

    def beside(self, innovations: Variable, taken_out: list[list]) -> Variable:
        """Return the given columns, and the innovations of those that lost anything."""
        changed = [j for j, models in enumerate(taken_out) if any(models)]
        return self._given.beside(innovations.select(changed, ""))
