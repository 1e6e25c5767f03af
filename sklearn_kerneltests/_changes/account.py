"""The account of what changed at each change point, for the summary's table."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._data.layout import Data, row_names, rows_as_passed
from .._estimators.changes import Change, Comparison, Profile
from .._report.summary import SummaryTable
from .._report.words import (
    column_in_words,
    format_number,
    joined,
    joined_once,
    name_in_words,
)
from .._statistics.mmd import LARGEST_SHIFT
from .._utils.arrays import Array, unit_rows
from .places import LEAST_CELLS, Cut
from .search import Search
from .step_fit import mean_change
from .stretch import Finding
from .timing import Timing
from .views import MIN_STRETCH, lags_of, without_spikes


def changed_columns(search: Search) -> list[int]:
    """Return the positions of the columns that changed, alone or in a relation."""
    findings = [finding for found in search.changes.values() for finding in found]
    findings += search.gradual
    own = {finding.subject.column for finding in findings}
    pairs = (finding.pair for finding in findings if own.isdisjoint(finding.pair))
    return sorted(j for j in own.union(*pairs) if j is not None)


def likely_rows(search: Search) -> Array:
    """Return the first and the last likely row of each change; shape (n_changes, 2).
    They are those of the strongest finding that placed it there, or else nearest to it.
    """
    spans = []
    for row, findings in search.changes.items():
        each = (span for finding in findings for span in finding.spans.items())
        _, (first, last) = min(each, key=lambda span: abs(span[0] - row))
        is_known = search.settings.at is not None
        spans.append([row, row] if is_known else [min(first, row), max(last, row)])
    return np.array(spans, dtype=np.intp).reshape(-1, 2)


def table_of_changes(data: Data, search: Search) -> SummaryTable:
    """Return the summary's table, with a row for each change point and each thing that
    changed there. At a known date, every column has one, with the change of its mean.
    """
    table, at = search.table, search.settings.at
    changes = search.changes if at is None else {at: search.significant}
    cuts, spans = list(changes), likely_rows(search).tolist()
    levels = [of if label else None for of, label in zip(table.levels, table.is_label)]
    described = (
        search.described.copy() if search.without_own_season else search.described
    )
    for j, values in search.without_own_season.items():
        described[:, j] = values
    stretches = np.split(described, cuts) if cuts else []
    profiles = [Profile.of(values, levels) for values in stretches]
    starts, dates = rows_as_passed(data.layout, cuts).tolist(), row_names(data, cuts)
    headings = ["start", "date", "likely", "column", "change", "size"]
    headings += ["significant", "mean_change", "mean_low", "mean_high"]
    lines: list[tuple] = []
    for k, findings in enumerate(changes.values()):
        comparison = Comparison(["before", "after"], profiles[k : k + 2])
        sides = _Sides(search, comparison, stretches[k], stretches[k + 1], cuts[k])
        found: list[tuple] = list(_what_changed(sides, findings))
        if at is None:
            ends = row_names(data, spans[k]) or rows_as_passed(data.layout, spans[k])
            likely = " to ".join(dict.fromkeys(map(str, ends)))
            found = [(likely, *line, None, None, None, None) for line in found]
        else:
            found = [(None, *line) for line in _with_means(sides, found)]
        lines += [(starts[k], dates and dates[k], *line) for line in found]
    cells = {name: [line[i] for line in lines] for i, name in enumerate(headings)}
    always = {"start", "column", "change", "size"}
    return {k: v for k, v in cells.items() if k in always or set(v) - {None}}


class _Sides(NamedTuple):
    """The stretches before and after one change point, which is at the row ``cut``."""

    search: Search
    comparison: Comparison
    before: Array
    after: Array
    cut: int

    def column(self, j: int) -> tuple[Array, Timing, int, float]:
        """Return the values that a column of numbers has on both sides, in units of the
        largest; their timing; how many times come before the change; and that unit.
        """
        values = np.append(self.before[:, j], self.after[:, j])
        rows = np.flatnonzero(~np.isnan(values))
        timing = self.search.timing.take(rows + self.cut - len(self.before))
        unit = float(np.abs(values[rows]).max(initial=0)) or 1.0
        at = int(rows[timing.starts].searchsorted(len(self.before)))
        return values[rows] / unit, timing, at, unit


def _with_means(sides: _Sides, changed: list[tuple]) -> Iterator[tuple]:
    """Yield a line for each thing that changed at a known date, and then for each other
    column. They gain whether they are significant, and the change of the mean.
    """
    search, names = sides.search, list(sides.search.table.columns)
    told = [name for name, *_ in changed]
    others = [
        (x, *_of_column(sides, j, [])) for j, x in enumerate(names) if x not in told
    ]
    for k, line in enumerate(changed + others):
        means: Iterable = None, None, None
        j = names.index(line[0]) if line[0] in names else None
        if j is not None and not search.table.is_label[j]:
            values, timing, at, unit = sides.column(j)
            n_times, on_trend = len(timing.starts), j in search.trending
            if min(at, n_times - at) >= LEAST_CELLS and n_times >= MIN_STRETCH:
                series, alpha = timing.pooled(values[None])[0], search.settings.alpha
                series = timing.less_line(series) if on_trend else series
                own = (f for f in search.significant if f.subject == ("trend", j))
                bends = any(cut.bends for finding in own for cut in finding.fit.cuts)
                in_units = mean_change(series, at, alpha, on_trend, bends)
                means = (unit * x for x in in_units)
        # One kernel on all the columns says nothing of a single one.
        is_open = changed and search.settings.kernel.name != "adaptive"
        yield *line, k < len(changed) or (None if is_open else False), *means


def _of_column(sides: _Sides, j: int, findings: list[Finding]) -> Change:
    """Return the change in one column, which these findings are about."""
    by_kind = {f.subject.kind: f for f in findings if f.subject.column == j}
    plain = sides.comparison.change(j)
    if "trend" in by_kind:
        return _of_trend(sides, j, by_kind["trend"].fit.cuts)
    if not by_kind and j in sides.search.trending:
        return _of_trend(sides, j, [Cut(sides.cut)])
    if list(by_kind)[:1] == ["season"] and "values" not in by_kind:
        return Change("its season", _size_of(by_kind["season"], sides))
    if "dynamics" not in by_kind:
        return plain
    size = _size_of(by_kind["dynamics"], sides)
    is_plain = list(by_kind)[0] != "dynamics" or plain.size >= size / 2
    if len(by_kind) > 1 and is_plain and j not in sides.search.trending:
        return plain
    if sides.search.table.is_label[j]:
        return Change("how its labels follow each other", size)
    values, timing, at, unit = sides.column(j)
    if j in sides.search.trending:
        shared = timing.pooled(values[None])[0]
        values = values + (timing.less_line(shared) - shared)[timing.times]
    return Change(_dynamics_in_words(values, timing, at, unit), size)


def _of_trend(sides: _Sides, j: int, cuts: list[Cut]) -> Change:
    """Return the step and the bend in a column's trend, by a line on either side. The
    size is how far the later line lies from the earlier one, at most on average.
    """
    values, timing, at, unit = sides.column(j)
    series = without_spikes(timing.pooled(values[None])[0])
    clock = timing.clock[timing.starts]
    if min(at, len(clock) - at) < 2:
        return sides.comparison.change(j)
    design = np.column_stack([clock - clock[at], np.ones(len(clock))])
    old, new = (np.linalg.lstsq(design[k], series[k], None)[0] for k in np.s_[:at, at:])
    errors = series - np.append(design[:at] @ old, design[at:] @ new)
    gap = np.abs(design[at:] @ (new - old)).mean() / (errors.std() + 1e-200)
    numbers = (format_number(unit * float(x)) for x in (old[0], new[0], (new - old)[1]))
    words = ["a step of {2} on a trend", "slope {0} to {1} per " + timing.step]
    kinds = sorted({cut.bends for cut in cuts})
    error = 2 * errors.std() * (1 / at + 1 / (len(clock) - at)) ** 0.5
    if abs(new[1] - old[1]) < 2 * error:  # Beside a bend, so small a step is not told.
        kinds = kinds[-1:]
    text = "; ".join(words[bends] for bends in kinds).format(*numbers)
    return Change(text, min(float(gap), LARGEST_SHIFT))


def _dynamics_in_words(values: Array, timing: Timing, at: int, unit: float) -> str:
    """Describe a change in how a column moves: by the autocorrelation that moved most,
    or by the size of its moves from row to row, or else as one of pattern.
    """
    lags = lags_of(n := len(timing.starts))
    lags = lags[lags <= max(min(at, n - at) / 4, 1)]  # Either side must hold them.
    near = timing.around([0, *-lags], len(values))
    masks = timing.times[near[0]] < at, timing.times[near[-1]] >= at
    sides = [values[near[:, part]] for part in masks]
    if min(side.shape[1] for side in sides) < 2:
        return "its pattern"
    scores = [unit_rows(side) for side in sides]
    old, new = (z[1:] @ z[0] / z.shape[1] for z in scores)
    moves = [float(np.std(side[0] - side[1])) * unit for side in sides]
    ratio = (max(moves) + 1e-200) / (min(moves) + 1e-200)
    k = int(np.abs(new - old).argmax())
    if ratio > 1.2 and abs(new[0] - old[0]) < 0.2:
        return f"moves from row to row (s.d.) {' to '.join(map(format_number, moves))}"
    if abs(new[k] - old[k]) >= 0.2:
        return f"autocorrelation at lag {lags[k]} from {old[k]:.2f} to {new[k]:.2f}"
    return "its pattern"


def _size_of(finding: Finding, sides: _Sides) -> float:
    """Return the size of the step in a finding's axis, in standard deviations, from the
    share r of the variance that it explains.
    """
    r, a, b = min(finding.fit.share, 1 - 1e-6), len(sides.before), len(sides.after)
    return min((a + b) * math.sqrt(r / (1 - r) / (a * b)), LARGEST_SHIFT)


def _what_changed(
    sides: _Sides, findings: list[Finding]
) -> Iterator[tuple[Any, str, float]]:
    """Yield each thing that changed at one change point: the column or columns, what
    happened in words, and its size.

    A change in a column also moves that column's relations and the table as a whole, so
    those are then not told.
    """
    table, comparison = sides.search.table, sides.comparison
    names, changed = table.columns, dict.fromkeys(f.subject.column for f in findings)
    own = [
        (names[j], *_of_column(sides, j, findings)) for j in changed if j is not None
    ]
    yield from sorted(own, key=lambda line: -line[2])
    relations = [f for f in findings if f.pair and changed.keys().isdisjoint(f.pair)]
    if relations and (own or relations[0] is findings[0]):
        pair, words = list(relations[0].pair), "how they are related"
        before = _correlation(sides.before[:, pair])
        after = _correlation(sides.after[:, pair])
        # A smaller move, by Fisher's z, is not what made the relation change.
        is_telling = abs(after - before) > (1 - max(before**2, after**2)) / 10
        if is_telling and not table.is_label[pair].any():
            words = f"correlation from {before:.2f} to {after:.2f}"
        size = _size_of(relations[0], sides)
        yield joined(name_in_words(names[j]) for j in pair), words, size
    elif findings and not own and len(names) == 1:
        yield names[0], *comparison.change(0)
    elif findings and not own:
        sizes = np.array([comparison.change(j).size for j in range(len(names))])
        largest = np.argsort(-sizes, kind="stable")[:3]
        most = joined(name_in_words(names[j]) for j in largest)
        yield "several", f"together; most of all {most}", float(sizes.max())


def _correlation(pairs: Array) -> float:
    """Return Pearson's correlation of two columns on their complete rows, or 0 if
    either is constant there.
    """
    pairs = pairs[~np.isnan(pairs).any(axis=1)]
    if len(pairs) < 2 or (pairs == pairs[0]).all(axis=0).any():
        return 0.0
    return float(np.corrcoef((pairs / np.abs(pairs).max(axis=0)).T)[0, 1])


def subjects_in_words(
    search: Search, findings: Iterable[Finding], *, with_dynamics: bool = False
) -> str:
    """Return what the findings are about. A column's dynamics go by its name alone,
    unless ``with_dynamics``.
    """
    names, words = search.table.columns, []
    of = {
        "gaps": "the gaps of ",
        "dynamics": "the spread or dynamics of " * with_dynamics,
    }
    for finding in findings:
        kind, j = finding.subject
        if finding.pair:
            a, b = (column_in_words(names[k]) for k in finding.pair)
            words.append(f"the relation of {a} to {b}")
        elif j is None:
            words.append("the columns together")
        else:
            words.append(of.get(kind, "") + column_in_words(names[j]))
    return joined_once(words)


def notes_of(search: Search) -> Iterator[str]:
    """Yield the sentences that say what changed gradually, and what the test allowed
    for.
    """
    if search.gradual:
        names = subjects_in_words(search, search.gradual, with_dynamics=True)
        yield f"There is a gradual change in {names}."
    if trending := search.lasting_trends:
        names = joined(column_in_words(search.table.columns[j]) for j in trending)
        yield f"A straight trend in {names} was allowed for, and is no change."
    if seasonal := search.without_own_season:
        names = joined(column_in_words(search.table.columns[j]) for j in seasonal)
        yield f"Changes in {names} are net of a season."
    if search.timing.units is not None:
        yield "The series is the units' mean at each time."
        if not search.timing.has_many_units:
            yield "They are few, so the answer is about these units only."
