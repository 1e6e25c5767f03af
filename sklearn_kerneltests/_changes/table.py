"""What changed at each change point, in words and as a size."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from .._data.layout import Data, row_names, rows_as_passed
from .._estimators.changes import Comparison, Profile
from .._report.summary import SummaryTable
from .._report.words import joined, name_in_words
from .._utils.arrays import Array
from .search import Change, ChangePoints
from .stretch_test import Finding

# A smaller change of a correlation is not what made the relation change.
_TELLING_CORRELATION = 0.1
# The columns that are named where all changed a little.
_NAMED = 3

#: A column or several, what happened to it, and the size of that.
_Line = tuple[object, str, float]


def change_table(data: Data, found: ChangePoints) -> SummaryTable:
    """A row for each change point and each thing that changed there."""
    rows = [change.row for change in found.changes]
    names, table = row_names(data, rows), found.tested
    levels = [
        known if is_label else None
        for known, is_label in zip(table.levels, table.is_label)
    ]
    edges = [0, *rows, len(table)] if rows else []
    stretches = [found.described[a:b] for a, b in pairwise(edges)]
    profiles = [Profile.of(values, levels) for values in stretches]
    lines, starts = [], rows_as_passed(data.layout, rows).tolist()
    for k, change in enumerate(found.changes):
        comparison = Comparison(["before", "after"], profiles[k : k + 2])
        for line in _lines(found, change, comparison, stretches[k : k + 2]):
            lines.append((starts[k], names[k] if names else None, *line))
    headings = "start", "date", "column", "change", "size"
    result = {h: [line[i] for line in lines] for i, h in enumerate(headings)}
    if names is None:
        del result["date"]
    return result


def changed_columns(found: ChangePoints) -> list[int]:
    """The positions of those that changed, alone or in a relation."""
    findings = [finding for change in found.changes for finding in change.findings]
    own = {f.subject.column for f in findings}
    pairs = (f.pair for f in findings if f.pair and not own & {*f.pair})
    return sorted(j for j in own.union(*pairs) if j is not None)


def _lines(
    found: ChangePoints, change: Change, comparison: Comparison, sides: list[Array]
) -> Iterator[_Line]:
    """A change in a column also moves the axes of the table, so it speaks for them."""
    columns = found.tested.columns
    changed = dict.fromkeys(f.subject.column for f in change.findings)
    own = [(columns[j], *comparison.change(j)) for j in changed if j is not None]
    yield from sorted(own, key=lambda line: -line[2])
    relations = [f for f in change.findings if f.pair and not {*f.pair} & {*changed}]
    if relations and (own or relations[0] is change.findings[0]):
        yield _of_relation(found, relations[0], sides)
    elif not own:
        each = [comparison.change(j) for j in range(len(columns))]
        order = np.argsort([-one.size for one in each], kind="stable")[:_NAMED]
        if len(columns) == 1:
            yield columns[0], *each[0]
        else:
            most = joined([name_in_words(columns[j]) for j in order])
            yield "several", f"together; most of all {most}", each[order[0]].size


def _of_relation(found: ChangePoints, finding: Finding, sides: list[Array]) -> _Line:
    assert finding.pair is not None
    pair, words = list(finding.pair), "how they are related"
    if not found.tested.is_label[pair].any():
        before, after = (_correlation(values[:, pair]) for values in sides)
        if abs(after - before) > _TELLING_CORRELATION * (1 - max(before**2, after**2)):
            words = f"correlation from {before:.2f} to {after:.2f}"
    names = joined([name_in_words(found.tested.columns[j]) for j in pair])
    return names, words, finding.result.size


def _correlation(pairs: Array) -> float:
    """Pearson's, on the complete rows; 0 if a column is constant there."""
    pairs = pairs[~np.isnan(pairs).any(axis=1)]
    if len(pairs) < 2 or (pairs == pairs[0]).all(axis=0).any():
        return 0.0
    return float(np.corrcoef((pairs / np.abs(pairs).max(axis=0)).T)[0, 1])
