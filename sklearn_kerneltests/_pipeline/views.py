"""The two views of a series, its values and its innovations, and which of them to test.

The innovations hold for any series, and see a link between its shocks best. The values
see a link that is only slow, but hold only if a series is steady. So they are admitted
when that is shown. Rows that were sorted, and counters, are no series: their values are
the question itself.

``TableModel`` shares out the rows of a table among the models, and
``_time/innovations.py`` has the steps for one column. ``Examiner`` finds what each
column is in time, and ``in_views`` makes a way to test the data of each view.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import chisquare

from .._data.dates import read_season
from .._data.layout import Design, Layout, rows_of_units
from .._data.readers import with_series
from .._data.variable import MAX_CLASSES, Variable, is_sorted_sample, step_together
from .._features.choice import KernelChoice
from .._report.words import name_in_words
from .._time.clock import Clock
from .._time.innovations import TakenOut, innovations_of
from .._time.persistence import hints_in_time, is_flat, signs_in_time
from .._utils.arrays import Array, order_statistic
from .._utils.parallel import map_batches
from .conditioning import GivenSeries
from .specification import Way

#: Each column by its name in words, with what each of its models found.
TakenOutOf = Sequence[tuple[str, list[TakenOut]]]


# The fewest rows that a model is fitted to, and that a unit needs for one of its own.
_MIN_ROWS_TO_PREWHITEN, _ROWS_FOR_OWN_MODEL = 8, 50
#: The kernels that cannot take innovations.
NEED_VALUES = "precomputed", "chi2", "additive_chi2"


class Prewhitened(NamedTuple):
    """A variable's innovations, with NaN where a row has none."""

    variable: Variable
    #: Whether each row is far enough into its unit for every column to have a past.
    has_past: Array
    #: For each column, what each of its models found. Labels have no model.
    taken_out: list[list[TakenOut]]


class TableModel:
    """What all the columns of a table share: its units, and the seasons to try."""

    def __init__(self, layout: Layout, season: Any = "auto") -> None:
        asked, dates, self._n_rows = read_season(season), layout.dates, layout.n_rows
        if dates is not None and np.isnat(dates).any():
            dates = None
        #: The rows that each model is fitted to, and their clock.
        self._parts = [
            (rows, Clock(steps, None if dates is None else dates[rows], asked))
            for rows, steps in _rows_by_model(layout)
        ]
        for (_, clock), item in product(self._parts, asked):
            if item != "auto":
                _require_cycles(item, clock)

    @property
    def waves(self) -> Array:
        """The harmonics of the seasons that a single series must have; shape (n, k)."""
        blocks = [s.harmonics[s.phases] for s in self._parts[0][1].given]
        return np.hstack([np.empty((self._n_rows, 0)), *blocks])

    def look_at(self, values: Array) -> Array:
        """Return the ``signs_in_time`` of each of the columns, in any of the units."""
        found = np.zeros((2, values.shape[1]), dtype=bool)
        for rows, clock in self._parts:
            if len(clock.steps) >= _MIN_ROWS_TO_PREWHITEN:
                cycles = [] if clock.dates is None else sum(clock.calendar, [])
                found |= signs_in_time(values[rows], [s.phases for s in cycles])
        return found

    def found_in(self, values: Array) -> list[TakenOut]:
        """Return what the model finds in each column of one series. A column that shows
        no sign of time is not modelled.
        """
        varies = np.fmin.reduce(values) < np.fmax.reduce(values)
        columns = np.flatnonzero(self.look_at(values)[0] & varies).tolist()
        found = self.apply(Variable.of(values[:, columns]), may_be_empty=True).taken_out
        by_column = {j: own for j, (own,) in zip(columns, found)}
        return [by_column.get(j, TakenOut()) for j in range(values.shape[1])]

    def apply(self, variable: Variable, *, may_be_empty: bool = False) -> Prewhitened:
        """Return the innovations of a variable that has all the rows, with NaN in its
        gaps. A column with too few is refused, or if it ``may_be_empty`` becomes NaN.
        """
        values, has_past = variable.values.copy(), np.ones(self._n_rows, dtype=bool)
        taken_out: list[list[TakenOut]] = [[] for _ in variable.columns]
        numeric = np.flatnonzero(~variable.is_label).tolist()
        tasks = [variable.values[:, j] for j in numeric]
        each = map_batches(_of_column, tasks, self._parts, label="columns")
        for j, (column, column_has_past, found) in zip(numeric, each):
            if not (found or may_be_empty):
                count = np.count_nonzero(~np.isnan(variable.values[:, j]))
                raise ValueError(
                    f"{variable.where(j)} has too few consecutive values to prewhiten. "
                    f"It has {count:,} sample(s), and at least "
                    f"{_MIN_ROWS_TO_PREWHITEN - 1} must directly follow another. Use a "
                    "longer series or a coarser step, or drop the column if it is "
                    "mostly missing."
                )
            values[:, j], taken_out[j] = column, found or [TakenOut()]
            has_past &= column_has_past
        return Prewhitened(replace(variable, values=values), has_past, taken_out)


def named_columns(variable: Variable, taken_out: list[list[TakenOut]]) -> TakenOutOf:
    """Pair each column's name with what it lost. A lone one has its array's name."""
    names = list(map(name_in_words, variable.columns))
    if variable.name in ("X", "y") and not isinstance(variable.columns[0], str):
        alone = len(names) == 1
        names = [variable.name if alone else f"{n} of {variable.name}" for n in names]
    return list(zip(names, taken_out))


def prewhiten_for(
    choice: KernelChoice,
    variable: Variable,
    model: TableModel,
    *,
    may_be_empty: bool = False,
) -> Prewhitened:
    """Return the innovations for one kernel. What that would take as labels stays as it
    is. So do whole numbers in y, if there is nothing to take out of them.
    """
    if choice.name in NEED_VALUES:
        raise ValueError(
            f"prewhiten=True gives innovations of either sign, which "
            f"kernel{choice.suffix}={choice.name!r} cannot take. Use 'auto'; or call "
            "innovations() on the series, and compute your kernel from those."
        )
    seen = variable.as_labels if choice.name == "delta" else variable
    result = model.apply(seen, may_be_empty=may_be_empty)
    if choice.finds_classes:
        classes = variable.take(variable.complete).with_classes.is_label
        stays = classes & [not any(found) for found in result.taken_out]
        result.variable.values[:, stays] = variable.values[:, stays]
    return result


def _rows_by_model(layout: Layout) -> list[tuple[Array | slice, Array]]:
    """Return the rows of each model, and the step of each row within its unit.

    A fit to T rows lets each innovation see 1 / T of its future, and over G units that
    adds up to sqrt(G / T) standard errors. So only long units get a model of their own.
    """
    if layout.units is None:
        return [(slice(None), np.arange(layout.n_rows))]
    by_unit = rows_of_units(layout.units)
    enough = max(_ROWS_FOR_OWN_MODEL, 2 * len(by_unit))
    parts = [[rows] for rows in by_unit if len(rows) >= enough]
    parts.append([rows for rows in by_unit if 0 < len(rows) < enough])
    return [
        (np.concatenate(units), np.concatenate([np.arange(len(u)) for u in units]))
        for units in parts
        if units
    ]


def _require_cycles(season: str | float, clock: Clock) -> None:
    if isinstance(season, str) and clock.dates is None:
        raise ValueError(
            f"season={season!r} needs the date of every row, as the index or as a "
            "frame's only column of dates. Or pass the period in rows, as in season=12."
        )
    if not clock.has_cycles(season):
        raise ValueError(
            f"season={season!r} needs at least 2 cycles of at least 2 rows; a series "
            f"has {len(clock.steps):,} rows, and {clock.period_of(season):.4g} in a "
            "cycle. Leave that season out, or pass season='auto'."
        )


def _of_column(
    column: Array, parts: Sequence[tuple[Array | slice, Clock]]
) -> tuple[Array, Array, list[TakenOut]]:
    """Return the innovations, which rows have a past, and what each model found."""
    values, has_past = np.full(len(column), np.nan), np.ones(len(column), dtype=bool)
    found = []
    for rows, clock in parts:
        series = np.ascontiguousarray(column[rows])
        follows = ~np.isnan(series) & clock.lagged(~np.isnan(series), 1)
        if np.count_nonzero(follows) + 1 >= _MIN_ROWS_TO_PREWHITEN:
            values[rows], reach, taken_out = innovations_of(series, clock)
            has_past[rows] = clock.steps >= reach
            found.append(taken_out)
    return values, has_past, found


class Nature(NamedTuple):
    """What a column or a variable is in time; by default, independent rows."""

    #: Whether prewhitening takes anything out of it.
    is_changed: bool = False
    #: Whether it is shown to have no season, and neither to trend nor to wander.
    is_steady: bool = True
    #: Whether it has a trend or a season; and whether it hints at one that is too weak
    #: to take out, which matters beside a series that has one.
    has_pattern: bool = False
    has_hint: bool = False
    #: Whether it is fixed by its place: classes in runs, a counter or an even grid.
    is_design: bool = False
    #: Whether it is monotone; and whether that is because undated rows were sorted.
    is_monotone: bool = False
    is_sorted: bool = False

    @staticmethod
    def of_all(columns: Sequence["Nature"]) -> "Nature":
        """Return the nature of a variable from those of its columns. A column that
        sorts it, such as an id, makes the null allow for that, so the values hold as if
        it were steady.
        """
        if len(columns) == 1:
            return columns[0]
        sorts = any(c.is_sorted or (c.is_design and c.is_monotone) for c in columns)
        return Nature(
            is_changed=any(column.is_changed for column in columns),
            is_steady=sorts or all(column.is_steady for column in columns),
            has_pattern=any(column.has_pattern for column in columns),
            has_hint=any(column.has_hint for column in columns),
            is_design=all(column.is_design for column in columns),
            is_monotone=any(c.is_monotone and not c.is_design for c in columns),
        )


class Views(NamedTuple):
    """Whether one hypothesis is tested on the values, and whether on the
    innovations.
    """

    values: bool
    innovations: bool


def views_of(natures: Sequence[Nature], layout: Layout) -> Views:
    """Return the views in which to test a hypothesis about variables of these
    natures.
    """
    if not any(nature.is_changed for nature in natures):
        return Views(values=True, innovations=False)
    # Sorting by one variable does not make the other monotone, but growth does.
    are_totals = all(nature.is_monotone for nature in natures)
    is_fixed = any(n.is_design or (n.is_sorted and not are_totals) for n in natures)
    if is_fixed and len(natures) == 2 and layout.design is not Design.PAST:
        return Views(values=True, innovations=False)
    if layout.units is not None and not layout.are_units_few:
        return Views(values=True, innovations=True)  # Flips hold for any series.
    is_wary = any(nature.has_pattern for nature in natures)
    n_unsteady = sum(
        not nature.is_steady or (is_wary and (nature.has_hint or nature.has_pattern))
        for nature in natures
    )
    return Views(values=n_unsteady < 2 and not are_totals, innovations=True)


class Examined(NamedTuple):
    """A variable's innovations, and the nature of each of its columns."""

    prewhitened: Prewhitened
    natures: list[Nature]


class Examiner:
    """Finds the innovations of the variables on one layout, beside any given columns.

    If it ``is_automatic``, a column that shows nothing to take out, or is too short for
    a model, stays as it is; and innovations get their column's own level and spread, so
    that a kernel's parameters keep their meaning.
    """

    def __init__(
        self, layout: Layout, given: Variable | None, *, is_automatic: bool
    ) -> None:
        self._model, self._is_automatic = TableModel(layout), is_automatic
        self._is_dated = layout.dates is not None
        self._series = None if given is None else GivenSeries(given, layout.units)
        if given is None or self._series is None:
            return
        found = self.examine(given, KernelChoice(), less_means=False).prewhitened
        #: The given columns beside their innovations, and what those lost.
        both = self._series.beside(found.variable, found.taken_out)
        self.given = both, named_columns(given, found.taken_out)
        if layout.units is None:
            # A series may share the given columns' seasons without following them.
            models = [model for of_column in found.taken_out for model in of_column]
            seasons = [season for model in models for season in model.seasons]
            self._model = TableModel(layout, [*seasons, "auto"])

    def examine(
        self,
        variable: Variable,
        choice: KernelChoice,
        partners: Sequence[Variable] = (),
        *,
        less_means: bool = True,
        may_be_empty: bool = False,
    ) -> Examined:
        """Return a variable's innovations, and the nature of each of its columns.

        ``variable`` has all the rows, with NaN in its gaps. With ``less_means`` it
        first loses its regression on the given columns. ``partners`` are the variables
        that it is tested against.
        """
        count = len(variable.columns)
        is_serial, has_hint = np.ones((2, count), dtype=bool)
        if self._is_automatic:
            is_serial, has_hint = self._model.look_at(variable.values)
        natures = [Nature(has_hint=hint) for hint in has_hint.tolist()]
        serial = np.flatnonzero(is_serial).tolist()
        taken_out: list[list[TakenOut]] = [[TakenOut()] for _ in range(count)]
        if not serial:
            has_past = np.ones(len(variable), dtype=bool)
            return Examined(Prewhitened(variable, has_past, taken_out), natures)
        series = variable.select(serial, variable.name)
        if self._is_automatic and choice.finds_classes:
            series = series.with_labels(_are_balanced_classes(series))
        if self._series is not None and less_means:
            series = self._series.without_means(series, choice, self._model.waves)
        may_be_empty |= self._is_automatic
        found = prewhiten_for(choice, series, self._model, may_be_empty=may_be_empty)
        if not self._is_automatic:
            return Examined(found, [Nature(is_changed=True)] * count)
        values, has_hint = variable.values.copy(), hints_in_time(found.variable.values)
        for k, j in enumerate(serial):
            own, innovations = series.values[:, k], found.variable.values[:, k]
            column, models = variable.column(j), found.taken_out[k]
            natures[j] = self._nature(column, own, models, has_hint[k])
            if natures[j].is_changed:
                values[:, j], taken_out[j] = _like(own, innovations), models
                values[_between_steps(column, partners), j] = np.nan
        are_errors = all(nature.is_changed for nature in natures)
        variable = replace(variable, values=values, may_be_arranged=not are_errors)
        return Examined(Prewhitened(variable, found.has_past, taken_out), natures)

    def _nature(
        self, column: Variable, series: Array, models: list[TakenOut], has_hint: bool
    ) -> Nature:
        """Return the nature of one column. ``series`` is what was modelled of it,
        ``models`` what was found, and ``has_hint`` whether its innovations still hint
        at a trend or a season. Labels have no model.
        """
        column = column.without_gaps()
        if len(column) < _MIN_ROWS_TO_PREWHITEN or not column.varies[0]:
            return Nature()
        is_monotone = column.arrangement == "sorted"
        most = min(MAX_CLASSES, len(column) / 2)
        is_classes = column.arrangement and len(np.unique(column.values)) <= most
        is_exact = models and all(model.is_everything for model in models)
        if column.period or is_exact or is_classes:
            # A counter is steady, so a table that holds one is tested in its values.
            is_counter = column.period > 0
            return Nature(is_steady=is_counter, is_design=True, is_monotone=is_monotone)
        may_be_sorted = is_monotone and not self._is_dated
        is_sorted = may_be_sorted and is_sorted_sample(column.values[:, 0])
        has_season = any(model.seasons for model in models) or (has_hint and not models)
        return Nature(
            is_changed=any(models),
            is_steady=not has_season and is_flat(series),
            has_pattern=has_season or any(model.trend for model in models),
            has_hint=has_hint,
            is_monotone=is_monotone,
            is_sorted=is_sorted,
        )


def in_views(way: Way) -> list[Way]:
    """Return the ways that test the values, the innovations or both. Values that are
    not admitted for a hypothesis have the weight 0 there.
    """
    data, specification = way.data, way.specification
    if not specification.prewhiten or data.series is None:
        return [way]
    (variables, layout, _) = data.series
    is_automatic = specification.prewhiten == "auto"
    # Granger's given columns are series like any other, with no kernel of their own.
    given = variables[-1] if data.given is not None and data.past is None else None
    examiner = Examiner(layout, given, is_automatic=is_automatic)
    choices = [*specification.kernels, *[KernelChoice()] * (given is None)]
    tested = [variable.without_gaps() for variable in variables[: len(data.variables)]]
    examined = [
        examiner.examine(variable, choice, tested[:i] + tested[i + 1 :])
        for i, (variable, choice) in enumerate(zip(variables, choices))
    ]
    natures = [Nature.of_all(each.natures) for each in examined]
    views = [
        views_of([natures[i] for i in hypothesis.members], data.layout)
        if is_automatic
        else Views(values=False, innovations=True)
        for hypothesis in specification.question.hypotheses
    ]
    if not any(each.innovations for each in views):
        return [way]
    found = [each.prewhitened for each in examined]
    series = [each.variable for each in found]
    named = (named_columns(each.variable, each.taken_out) for each in found)
    taken_out = [pair for pairs in named for pair in pairs]
    if given is not None:
        series = [*series, examiner.given[0]]
        taken_out = [*taken_out, *examiner.given[1]]
    kept = np.all([each.has_past for each in found], axis=0)
    series, layout = [each.take(kept) for each in series], layout.only(kept)
    layout = replace(layout, n_read=None)
    try:
        innovations = with_series(data, series, layout, are_innovations=True)
    except ValueError as error:
        raise ValueError(
            f"{error} Prewhitening also leaves out the rows that it predicts exactly, "
            "such as a long run of zeros; prewhiten='auto' then tests the values."
        ) from None
    if not is_automatic:
        return [replace(way, data=innovations, taken_out=taken_out)]
    way = replace(way, notes=[*way.notes, views_in_words(views)], taken_out=taken_out)
    if learned := specification.learned:  # Those bandwidths are the values'.
        blank = [[None] * len(each) for each in learned.bandwidths]
        learned = replace(learned, bandwidths=blank)
        specification = replace(specification, learned=learned)
    shares = np.array(views).T / np.sum(views, axis=1)
    return [
        replace(way, weights=way.weights * shares[0]),
        replace(
            way,
            data=innovations,
            specification=specification,
            weights=way.weights * shares[1],
        ),
    ]


def _are_balanced_classes(variable: Variable) -> Array:
    """Return whether each column has three classes or more, whose sizes are closer than
    chance leaves them, by the lower tail of Pearson's chi-square. Such codes were
    assigned, and are no counts to take a season out of.
    """
    variable = variable.take(variable.complete).with_classes
    found = variable.is_label.copy()
    for j in np.flatnonzero(found):
        sizes = np.unique(variable.values[:, j], return_counts=True)[1]
        found[j] = len(sizes) > 2 and chisquare(sizes)[1] > 0.999
    return found


def _between_steps(column: Variable, partners: Sequence[Variable]) -> Array:
    """Return whether each row only carries a value forward, on a grid that a partner
    shares, as monthly figures do when they are filled to days. Such rows have no
    innovation.
    """
    steps, n = column.without_gaps().steps, len(column)
    if steps and any(step_together(steps, other.steps, n) for other in partners):
        return np.append(False, column.values[1:, 0] == column.values[:-1, 0])
    return np.zeros(n, dtype=bool)


def _like(series: Array, innovations: Array) -> Array:
    """Return the innovations, with about the level and the spread of the series."""
    known = series[~np.isnan(series)]
    middle = order_statistic(known, 0.5)
    distances = np.abs(known / 2 - middle / 2)
    unit = order_statistic(distances[distances > 0], 0.68) if distances.any() else 1.0
    largest = np.finfo(float).max
    with np.errstate(over="ignore"):
        return np.asarray((middle + innovations * unit * 2).clip(-largest, largest))


def views_in_words(views: Iterable[Views]) -> str:
    """Return a sentence for the summary on which views were tested, or "" if no
    hypothesis was tested on innovations.
    """
    admitted = {each.values for each in views if each.innovations}
    if admitted == {True}:
        return "The values and the innovations were both tested, and share alpha."
    if admitted == {False}:
        return "The innovations were tested, and not the values: no series is steady."
    both = "The innovations were tested, and the values too where a series is steady."
    return both if admitted else ""
