"""Samples that are tested in parts, of which each is a whole test.

The first is all the columns together, on the complete rows. With missing values, the
adaptive kernel adds each column on the rows that it has, and ``nan_policy="include"``
adds whether each is missing. With a season, labels and counts add whether theirs has
moved. Simes' rule makes one p-value of them all.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from .._data.layout import Data, Design, most_missing, only_rows
from .._data.variable import Variable
from .._kernels.parameters import KernelChoice
from .._nulls.distributions import PValue
from .._nulls.multiple_testing import adjust, deciding
from .._nulls.rotation import Rotation
from .._report.words import column_in_words, joined
from .._time.seasons import MOVED_SEASON_WEIGHT, may_keep_season
from .._time.spectrum import SpectrumOptions
from .._utils.arrays import Array
from .._utils.validation import warn
from ..exceptions import KernelTestWarning, LowPowerWarning
from .adaptive_kernel import JOINT_WEIGHT, RESCALED_WEIGHT
from .missing_runs import MissingRuns
from .outcome import Outcome
from .seasons import SampleSeason, sample_apart
from .specification import Learned, Specification

#: The fewest values that a column needs to be tested: in a reference, and in a sample.
MIN_REFERENCE_ROWS, MIN_SAMPLE_ROWS = 8, 2
#: All the columns are tested together if each sample has so many complete rows.
MIN_COMPLETE_ROWS = 40
#: The weight of alpha that "include" gives to the shares of missing values.
MISSING_WEIGHT = 0.25

Run = Callable[[Data, Specification, set[str] | None], Outcome]


class _Kind(Enum):
    TOGETHER = auto()
    COLUMN = auto()
    GAPS = auto()
    MOVED = auto()


# The weights of alpha that these kinds have, if there is any such part.
_EXTRAS = {_Kind.GAPS: MISSING_WEIGHT, _Kind.MOVED: MOVED_SEASON_WEIGHT}


class _Part(NamedTuple):
    kind: _Kind
    column: int
    weight: float
    data: Data


def run_parts(data: Data, specification: Specification, run: Run) -> Outcome:
    """The outcome is that of the first part, with the decision of all."""
    parts = [*_of_values(data, specification), *_of_gaps(data)]
    if not parts or (specification.grid and parts[0].kind is not _Kind.TOGETHER):
        raise ValueError(
            "No column has 2 values in every sample, so nothing is left to compare."
            f"{most_missing(data.variables)} Restore the values, or drop a sample."
        )
    parts = _weighted([*parts, *_of_seasons(data, specification, parts)])
    runs, warned = MissingRuns(data), set[str]()
    first, decisions, pvalues = None, [], []
    for part in parts:  # One at a time, so that few Grams are held.
        outcome = run(part.data, _specify(part, specification, runs), warned)
        first, pvalue = first or outcome, outcome.decision.pvalue
        decisions.append(outcome.decision)
        is_of_gaps = part.kind is _Kind.GAPS
        pvalues.append(runs.cautious(part.column, pvalue) if is_of_gaps else pvalue)
    assert first is not None
    k, factor = deciding(pvalues, "simes", np.array([part.weight for part in parts]))
    pvalue = pvalues[k].times(factor)
    if specification.wants_warnings and specification.alpha:
        _check_untested(data, parts)
        if pvalue.value > specification.alpha:
            runs.check_no_rejection(p.column for p in parts if p.kind is _Kind.GAPS)
        elif parts[k].kind is _Kind.GAPS:
            runs.check_rejection(parts[k].column)
    decision = replace(
        first.decision,
        pvalue=pvalue,
        results=[replace(decisions[k].decider, effect=first.decision.decider.effect)],
        multiplicity=decisions[k].multiplicity * factor,
        column_pvalues=None,
    )
    if specification.is_adaptive:
        found = _column_pvalues(data, parts, pvalues, first.decision.column_pvalues)
        whole = np.array([pvalue.value])
        decision = replace(decision, column_pvalues=found if len(found) > 1 else whole)
    return replace(first, data=data, decision=decision)


def _of_values(data: Data, specification: Specification) -> Iterator[_Part]:
    (variable,), layout = data.variables, data.layout
    if not data.has_gaps:
        yield _Part(_Kind.TOGETHER, -1, 1.0, data)
        return
    by_column = specification.is_adaptive and len(variable.columns) > 1
    fewest = np.minimum(MIN_COMPLETE_ROWS, np.divide(layout.sizes, 2))
    if together := _complete(data, variable, fewest * by_column):
        share = together.layout.n_rows / layout.n_rows
        weight = (JOINT_WEIGHT + RESCALED_WEIGHT) * share
        yield _Part(_Kind.TOGETHER, -1, weight, together)
    for j, column in enumerate(variable.split() if by_column else ()):
        if own := _complete(data, column):
            yield _Part(_Kind.COLUMN, j, 1 / len(variable.columns), own)


def _complete(data: Data, variable: Variable, fewest: Array | int = 0) -> Data | None:
    """The data with this variable alone, on its complete rows, if each sample has the
    ``fewest`` of them.
    """
    layout, kept = data.layout, variable.complete
    if kept.all():
        return Data([variable], data.names, layout)
    if layout.design is Design.PAIRED_SAMPLES:  # A pair goes as a whole.
        kept = np.tile(kept.reshape(2, -1).all(axis=0), 2)
    counts = np.array([kept[rows].sum() for rows in layout.segments])
    least = np.minimum(layout.sizes, MIN_SAMPLE_ROWS)
    if (counts < np.maximum(fewest, least)).any():
        return None
    part = only_rows(Data([variable], data.names, layout), kept)
    return None if layout.cycles and sample_apart(part.layout) is not None else part


def _of_gaps(data: Data) -> Iterator[_Part]:
    (variable,) = data.variables
    is_missing = np.isnan(variable.values)
    varies = is_missing.any(axis=0) & ~is_missing.all(axis=0) & data.includes_gaps
    for j in np.flatnonzero(varies).tolist():
        name, values = variable.columns[j], is_missing[:, j : j + 1] * 1.0
        levels = np.array(["present", "missing"], dtype=object)
        flags = Variable("X", values, np.ones(1, dtype=bool), (name,), (levels,))
        yield _Part(_Kind.GAPS, j, 1.0, Data([flags], data.names, data.layout))


def _of_seasons(
    data: Data, specification: Specification, parts: list[_Part]
) -> Iterator[_Part]:
    """For the columns, and the gaps, whose season only their features lose."""
    if not data.layout.cycles:
        return
    columns = [(part.column, part.data) for part in parts if part.kind is _Kind.GAPS]
    for j, column in enumerate(data.variables[0].split()):
        if specification.kernels[0].name == "delta":
            column = column.as_labels
        is_label = bool(column.is_label[0])
        if may_keep_season(column.values[:, 0], is_label=is_label) and (
            own := _complete(data, column)
        ):
            columns.append((j, own))
    for j, own in columns:
        season = SampleSeason.of(
            own.variables[0], own.layout, KernelChoice(), is_for_test=True
        )
        if season.is_kept_by_values:
            yield _Part(_Kind.MOVED, j, 1.0, own)


def _kind_weights(parts: list[_Part]) -> dict[_Kind, float]:
    """Those of the extras that there are. The values have the rest."""
    extras = {p.kind: _EXTRAS[p.kind] for p in parts if p.kind in _EXTRAS}
    rest = 1 - sum(extras.values())
    return {_Kind.TOGETHER: rest, _Kind.COLUMN: rest, **extras}


def _weighted(parts: list[_Part]) -> list[_Part]:
    """With their weights of alpha."""
    of_kinds = _kind_weights(parts)

    def total(kind: _Kind) -> float:
        kinds = {kind} if kind in _EXTRAS else {_Kind.TOGETHER, _Kind.COLUMN}
        return sum(part.weight for part in parts if part.kind in kinds)

    factors = {kind: of_kinds[kind] / total(kind) for kind in {p.kind for p in parts}}
    return [part._replace(weight=part.weight * factors[part.kind]) for part in parts]


def _specify(part: _Part, whole: Specification, runs: MissingRuns) -> Specification:
    assert whole.question_for is not None
    own = replace(
        whole, question=whole.question_for(part.data), part_weight=part.weight
    )
    if part.kind is _Kind.TOGETHER:
        return own
    choice = whole.kernels[0]
    on_ranks = choice.on_ranks if part.kind is _Kind.COLUMN else ()
    # A small part of alpha needs p-values beyond the smallest rank, as a score does.
    own = replace(
        own,
        kernels=[KernelChoice(n_components=choice.n_components, on_ranks=on_ranks)],
        alpha=whole.alpha and whole.alpha * part.weight,
        grid=None,
        learned=Learned([[None]], None),
        spectrum=SpectrumOptions.among(len(runs.has_outage)),
        is_modulated=part.kind is _Kind.MOVED,
        wants_effects=False,
        wants_warnings=whole.wants_warnings and part.kind is _Kind.COLUMN,
    )
    if part.kind is _Kind.GAPS and runs.has_outage[part.column]:
        return replace(own, null=whole.null or Rotation(memory="none"))
    return own


def _column_pvalues(
    data: Data, parts: list[_Part], pvalues: list[PValue], of_first: Array | None
) -> Array:
    """By Holm's rule within each kind of part, and Bonferroni's over the kinds. With no
    gaps, the first part has tested the columns' values itself.
    """
    found, weights = np.ones(len(data.variables[0].columns)), _kind_weights(parts)
    if not data.has_gaps and of_first is not None:
        found = np.minimum(of_first / weights[_Kind.TOGETHER], 1)
    for kind in weights.keys() - {_Kind.TOGETHER}:
        own = [k for k, part in enumerate(parts) if part.kind is kind]
        adjusted = adjust(np.array([pvalues[k].value for k in own]), "holm")
        columns = np.array([parts[k].column for k in own], dtype=int)
        np.minimum.at(found, columns, adjusted / weights[kind])
    return found


def _check_untested(data: Data, parts: list[_Part]) -> None:
    if parts[0].kind is _Kind.TOGETHER:
        return
    (variable,) = data.variables
    tested = {part.column for part in parts if part.kind is _Kind.COLUMN}
    names = [n for j, n in enumerate(variable.columns) if j not in tested]
    if not tested:
        warn(
            "A sample has hardly any complete rows, so only the shares of missing "
            f"values were compared.{most_missing([variable])} Restore those values.",
            LowPowerWarning,
        )
    elif names:
        warn(
            f"A sample has hardly any value of {joined(map(column_in_words, names))}, "
            "so those could not be compared. The other columns were. Restore those "
            "values, or drop the columns.",
            KernelTestWarning,
        )
