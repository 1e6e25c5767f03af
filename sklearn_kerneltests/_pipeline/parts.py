"""Samples with missing values, tested in parts that each take the rows that they have.

The parts are all the columns together, on the complete rows; under the adaptive kernel,
each column; and under ``nan_policy="include"``, whether each column is missing. Every
part is a whole test. Simes' rule makes one p-value of theirs.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from .._constants import thresholds, tuning
from .._data.layout import Data, Design, most_missing, only_rows
from .._data.variable import Variable
from .._kernels.parameters import KernelChoice
from .._nulls.distributions import PValue
from .._nulls.multiple_testing import adjust, deciding
from .._nulls.rotation import Rotation
from .._report.words import column_in_words, joined
from .._statistics.missing_shares import (
    log_pvalue_of_shares,
    run_inflation,
    run_lengths,
)
from .._time_series.spectrum import SpectrumOptions
from .._utils.arrays import Array
from .._utils.validation import warn
from ..exceptions import KernelTestWarning, LowPowerWarning, SerialDependenceWarning
from .outcome import Outcome
from .seasons import sample_apart
from .specification import Learned, Specification

Run = Callable[[Data, Specification, set[str] | None], Outcome]


class _Kind(Enum):
    TOGETHER = auto()
    COLUMN = auto()
    GAPS = auto()


class _Part(NamedTuple):
    kind: _Kind
    column: int | None
    weight: float
    data: Data


def run_parts(data: Data, specification: Specification, run: Run) -> Outcome:
    """The outcome is that of the first part, with the decision of all."""
    parts = _weighted([*_of_values(data, specification)], [*_of_gaps(data)])
    if not parts or (specification.grid and parts[0].kind is not _Kind.TOGETHER):
        raise ValueError(
            "No column has 2 values in every sample, so nothing is left to compare."
            f"{most_missing(data.variables)} Restore the values, or drop a sample."
        )
    gaps, warned = _Gaps(data), set[str]()
    first, deciders, pvalues = None, [], []
    for part in parts:  # One at a time, so that few Grams are held.
        outcome = run(part.data, _specify(part, specification, gaps), warned)
        first = first or outcome
        deciders.append((outcome.decision.decider, outcome.decision.multiplicity))
        pvalues.append(gaps.cautious(part, outcome.decision.pvalue))
    assert first is not None
    weights = np.array([part.weight for part in parts])
    k, factor = deciding(pvalues, "simes", weights)
    pvalue, (decider, multiplicity) = pvalues[k].times(factor), deciders[k]
    if specification.wants_warnings and specification.alpha:
        _check_untested(data, specification, parts)
        gaps.check(parts, parts[k], pvalue.value <= specification.alpha)
    decision = replace(
        first.decision,
        pvalue=pvalue,
        results=[replace(decider, effect=first.decision.decider.effect)],
        multiplicity=multiplicity * factor,
        column_pvalues=_column_pvalues(parts, pvalues, gaps.width, pvalue)
        if specification.is_adaptive
        else None,
    )
    return replace(first, data=data, decision=decision)


def _of_values(data: Data, specification: Specification) -> Iterator[_Part]:
    (variable,), layout = data.variables, data.layout
    by_column = specification.is_adaptive and len(variable.columns) > 1
    fewest = (
        np.minimum(tuning.MIN_COMPLETE_ROWS, np.divide(layout.sizes, 2)) * by_column
    )
    if together := _complete(data, variable, fewest):
        share = together.layout.n_rows / layout.n_rows
        weight = (tuning.JOINT_WEIGHT + tuning.RESCALED_WEIGHT) * share
        yield _Part(_Kind.TOGETHER, None, weight, together)
    for j, column in enumerate(variable.split() if by_column else ()):
        if own := _complete(data, column, 0):
            yield _Part(_Kind.COLUMN, j, 1 / len(variable.columns), own)


def _complete(data: Data, variable: Variable, fewest: Array | int) -> Data | None:
    """The data with this variable alone, on its complete rows, if each sample has the
    ``fewest`` of them.
    """
    layout, kept = data.layout, variable.complete
    if layout.design is Design.PAIRED_SAMPLES:  # A pair goes as a whole.
        kept = np.tile(kept.reshape(2, -1).all(axis=0), 2)
    counts = np.array([kept[rows].sum() for rows in layout.segments])
    if (counts < np.maximum(fewest, tuning.MIN_SAMPLE_ROWS)).any():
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


def _weighted(of_values: list[_Part], of_gaps: list[_Part]) -> list[_Part]:
    """With weights that sum to 1, unless one kind is lacking."""
    of_all = tuning.MISSING_WEIGHT if of_gaps else 0.0
    return [
        part._replace(weight=share * part.weight / sum(each.weight for each in parts))
        for parts, share in [(of_values, 1 - of_all), (of_gaps, of_all)]
        for part in parts
    ]


def _specify(part: _Part, whole: Specification, gaps: "_Gaps") -> Specification:
    assert whole.question_for is not None
    own = replace(whole, question=whole.question_for(part.data))
    if part.kind is _Kind.TOGETHER:
        return own
    # A small part of alpha needs p-values beyond the smallest rank, as a score does.
    own = replace(
        own,
        kernels=[KernelChoice(n_components=whole.kernels[0].n_components)],
        alpha=whole.alpha and whole.alpha * part.weight,
        grid=None,
        learned=Learned([[None]], None),
        spectrum=SpectrumOptions.among(gaps.width),
        wants_effects=False,
    )
    if part.kind is _Kind.COLUMN:
        return own
    null = whole.null or (Rotation(memory="none") if gaps.is_single else None)
    return replace(own, null=null, wants_warnings=False)


def _column_pvalues(
    parts: list[_Part], pvalues: list[PValue], width: int, whole: PValue
) -> Array:
    """By Bonferroni's rule within each column, and Holm's over them."""
    if width == 1:
        return np.array([whole.value])
    totals, ratios = np.zeros(width), np.full(width, np.inf)
    for part, pvalue in zip(parts, pvalues):
        if (j := part.column) is not None:
            weight = tuning.MISSING_WEIGHT
            weight = weight if part.kind is _Kind.GAPS else 1 - weight
            totals[j] += weight
            ratios[j] = min(ratios[j], pvalue.value / weight)
    found, is_tested = np.ones(width), totals > 0
    found[is_tested] = adjust(ratios[is_tested] * totals[is_tested], "holm")
    return found


def _check_untested(
    data: Data, specification: Specification, parts: list[_Part]
) -> None:
    if parts[0].kind is _Kind.TOGETHER:
        return
    (variable,), tested = (
        data.variables,
        {p.column for p in parts if p.kind is _Kind.COLUMN},
    )
    names = [
        column_in_words(n) for j, n in enumerate(variable.columns) if j not in tested
    ]
    if not specification.is_adaptive:
        warn(
            "A sample has no complete rows, so only the shares of missing values were "
            f"compared.{most_missing([variable])} With kernel='adaptive', each column "
            "is tested on the rows that it has.",
            LowPowerWarning,
        )
    elif names:
        warn(
            f"A sample has hardly any value of {joined(names)}, so those could not be "
            "compared. The other columns were."
            + " nan_policy='include' tests how often a column is missing."
            * (not data.includes_gaps),
            KernelTestWarning,
        )


class _Gaps:
    """Missing values come in runs, of which a spectrum sees little if they are few."""

    def __init__(self, data: Data) -> None:
        (self._variable,), self._layout = data.variables, data.layout
        is_missing = np.isnan(self._variable.values)
        samples = [is_missing[rows] for rows in self._layout.segments]
        self.width = is_missing.shape[1]
        self._counts = np.array([sample.sum(axis=0) for sample in samples]).T
        self._inflation = run_inflation(samples)
        n_runs = sum(len(run_lengths(sample.sum(axis=1) > 0)) for sample in samples)
        #: Whether the table has one outage, and so nothing to show what is usual.
        self.is_single = n_runs == 1 and self._layout.units is None

    def cautious(self, part: _Part, pvalue: PValue) -> PValue:
        """At least what the lengths of the runs give, for a part on gaps."""
        is_series = self._layout.units is None and not self.is_single
        if part.kind is not _Kind.GAPS or part.column is None or not is_series:
            return pvalue
        by_runs = self._by_counts(part.column, float(self._inflation[part.column]))
        return max(pvalue, by_runs, key=lambda p: p.log)

    def _by_counts(self, j: int, inflation: float) -> PValue:
        sizes = np.array(self._layout.sizes)
        return PValue(1.0, log_pvalue_of_shares(self._counts[j], sizes, inflation))

    def check(self, parts: list[_Part], decider: _Part, rejects: bool) -> None:
        """Warn if the verdict rests on one gap, or passes over a large difference."""
        shares = self._counts / self._layout.sizes
        if rejects:
            j = decider.column
            if decider.kind is _Kind.GAPS and self.is_single and shares[j].max() < 1:
                warn(
                    "The rejection rests on a single run of missing values. If such "
                    "outages are usual, it may be chance: use samples that are long "
                    "enough to hold several.",
                    SerialDependenceWarning,
                )
            return
        names = [
            column_in_words(self._variable.columns[j])
            for kind, j, _, _ in parts
            if kind is _Kind.GAPS
            and j is not None
            and np.ptp(shares[j]) > thresholds.FAR_MORE_MISSING
            and self._by_counts(j, 1.0).value
            < thresholds.CLEARLY_SIGNIFICANT / self.width
        ]
        if names:
            warn(
                "The test did not reject, but is inconclusive. A sample has far more "
                f"missing values than another in {joined(names)}, but in a few long "
                "runs, which may be chance. To judge them by the gaps of a steady "
                "sample, fit DriftDetector on that.",
                LowPowerWarning,
            )
