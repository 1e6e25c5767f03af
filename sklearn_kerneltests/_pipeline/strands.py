"""Units that are too few for sign flips, or that share something on each date.

Flips need many units, which are independent of each other. A strand is a part of the
data for which some null holds, and the strands of a panel share alpha.
"""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from .._data.layout import Layout
from .._data.readers import with_series
from .._data.variable import Variable
from .._time.innovations import TIED_SHARE, commonest_share, quantile_mapped
from .._utils.arrays import Array, at_pooled_quantiles, class_means, renumbered
from .specification import Way

# What units share on their dates is a series if there are so many dates.
_SHARED_DATES = 12


class Strand(NamedTuple):
    """A part of a panel for which some null holds.

    ``of`` makes it from a variable that has all the rows and their gaps, and
    ``of_given`` from the given columns. It is sent to workers, so those functions must
    pickle.
    """

    layout: Layout
    of: Callable[[Variable], Variable]
    of_given: Callable[[Variable], Variable]
    note: str = ""


def in_strands(way: Way) -> list[Way]:
    """Return a way for each strand. But if the units of samples share their dates, the
    plain test measures the difference, and the strands must confirm it.
    """
    data, specification = way.data, way.specification
    if data.layout.compares_samples:
        assert specification.question_for is not None
        strands, each = strands_of(data.layout, data.variables), []
        for strand in strands:
            pooled = strand.of(data.variables[0])
            own = replace(data, variables=[pooled], layout=strand.layout)
            if not strand.note:
                return [replace(way, data=own)]
            question = specification.question_for(own)
            asked = replace(specification, question=question, tolerance=0.0, null=None)
            each.append(Way(own, replace(asked, wants_effects=False), way.weights))
        return [replace(way, confirmations=each, notes=[strands[0].note])]
    if data.series is None or specification.prewhiten is None:
        return [way]
    (variables, layout, _), count = data.series, len(data.variables)
    if layout.units is None or (layout.dates is None and not layout.are_units_few):
        return [way]
    has_given, ways = data.given is not None and data.past is None, []
    for strand in strands_of(layout, variables[:count], has_given=has_given):
        of_given = strand.of_given if has_given else strand.of
        series = [*map(strand.of, variables[:count]), *map(of_given, variables[count:])]
        own = with_series(data, series, strand.layout)
        notes = [strand.note] * bool(strand.note)
        ways.append(replace(way, data=own, notes=notes))
    return ways


def strands_of(
    layout: Layout, variables: Sequence[Variable], *, has_given: bool = False
) -> list[Strand]:
    """Return the strands of a panel. Mostly there is one, which is the data as they
    are.

    Units that are too few lose what tells them apart, or join the given columns as a
    label. Units that share something on each date give a strand without the dates'
    means. Those means are a second strand, unless samples share a date.
    """
    units = layout.units
    if units is None or (layout.dates is None and not layout.are_units_few):
        return [Strand(layout, _as_it_is, _as_it_is)]
    if layout.are_units_few and has_given:
        return [Strand(layout, _as_it_is, partial(_beside_units, units=units))]
    if layout.are_units_few:
        within = partial(_within_units, layout=layout)
        return [Strand(layout, within, within)]
    assert layout.dates is not None
    dates, codes = np.unique(layout.dates, return_inverse=True)
    samples = np.repeat(range(len(layout.segments)), layout.sizes or layout.n_rows)
    series = renumbered(units * len(layout.segments) + samples)
    n_sharing = sum(_is_shared(variable, codes, series) for variable in variables)
    if n_sharing < min(len(variables), 2):
        return [Strand(layout, _as_it_is, _as_it_is)]
    note = "What the units share on each date was tested as one series of its own."
    apart = partial(_less_dates, codes=codes)
    strands = [Strand(layout, apart, partial(_beside_dates, codes=codes), note)]
    # Samples have a common series if each has dates of its own.
    keys, codes = np.unique(samples * len(dates) + codes, return_inverse=True)
    sizes = np.bincount(keys // len(dates)).tolist() if layout.sizes else []
    if len(keys) == len(dates):
        common = replace(
            layout,
            n_rows=len(keys),
            sizes=tuple(sizes),
            order=None,
            units=None,
            n_read=None,
            dates=dates[keys % len(dates)],
        )
        by_date = partial(_date_means, codes=codes)
        note += " It has the strongest link, and a row for each date."
        strands.append(Strand(common, by_date, by_date, note))
    return strands


def _as_it_is(variable: Variable) -> Variable:
    return variable


def _is_shared(variable: Variable, dates: Array, series: Array) -> bool:
    """Return whether some column's means by date vary more than independent series make
    them, by three standard errors of the F ratio. A few dates, such as the waves of a
    survey, are no series.
    """
    numbers, n_dates = variable.values[:, ~variable.is_label], dates.max() + 1
    if not numbers.size or not _SHARED_DATES <= n_dates <= len(dates) / 2:
        return False
    ranks = rankdata(numbers, axis=0, nan_policy="omit")
    ranks -= class_means(ranks, series)[series]
    between = np.nansum(np.square(class_means(ranks, dates)[dates]), axis=0) / n_dates
    within = np.nansum(np.square(ranks), axis=0) / len(dates)
    return bool((between > within * (1 + 3 * np.sqrt(2 / n_dates))).any())


def _date_means(variable: Variable, codes: Array) -> Variable:
    """Return the variable's mean on each date, given each row's date as a code. Labels
    have no mean, and so become constant.
    """
    means = class_means(variable.values, codes)
    return replace(variable, values=means * ~variable.is_label)


def _less_dates(variable: Variable, codes: Array) -> Variable:
    """Return the variable with each number less its date's mean. In a heavily tied
    column that mean would show through the ties, so its values are exchanged at random
    instead.
    """
    means = _date_means(variable, codes).values[codes]
    values = variable.values - means
    for j, column in enumerate(variable.values.T):
        known = ~np.isnan(column)
        has_numbers = known.any() and not variable.is_label[j]
        if has_numbers and commonest_share(column) > TIED_SHARE:
            distinct, ranks = np.unique(column[known], return_inverse=True)
            values[known, j] = distinct[quantile_mapped(ranks, means[known, j])]
    return replace(variable, values=values)


def _beside_dates(given: Variable, codes: Array) -> Variable:
    """Add the given numbers' means by date, since the mean by date of a column that
    follows the given ones follows those.
    """
    numbers = given.select(np.flatnonzero(~given.is_label).tolist(), given.name)
    means = class_means(given.values, codes)[codes][:, ~given.is_label]
    return given.beside(replace(numbers, values=means))


def _beside_units(given: Variable, units: Array) -> Variable:
    """Return the given columns, with each row's unit as one more label."""
    return given.beside(Variable.of(units[:, None], True, ["unit"]))


def _within_units(variable: Variable, layout: Layout) -> Variable:
    """Return the variable without what tells the units apart.

    In a test of dependence, each value is replaced by the one that has its rank in its
    unit among all the rows, with ties broken at random. Samples must keep their
    difference, so they lose only the units' means, and only if every unit is in
    several.
    """
    units, values = layout.units, variable.values.copy()
    assert units is not None
    if layout.compares_samples:
        count = layout.n_units
        is_in = [np.bincount(units[at], minlength=count) > 0 for at in layout.segments]
        if (np.sum(is_in, axis=0) > 1).all():
            offsets = class_means(values, units)[units] - class_means(values, 0 * units)
            values -= offsets * ~variable.is_label
        return replace(variable, values=values)
    for column in values.T:
        known = np.flatnonzero(~np.isnan(column))
        rng = np.random.default_rng(zlib.crc32(column[known].tobytes()))
        column[known] = at_pooled_quantiles(column[known], units[known], rng)
    return replace(variable, values=values)
