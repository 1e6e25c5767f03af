"""Samples with gaps or a season are tested in parts, each of which is a ``Way``.

The first is all the columns together, on the complete rows. With missing values, the
adaptive kernel adds each column on the rows that it has, and whether a value is missing
is one more column. With a season, labels and counts add whether theirs has moved.

Missing values come in runs, for which the test of their shares must allow.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import xlogy
from scipy.stats import chi2

from .._data.layout import Data, Design, most_missing, only_rows
from .._data.variable import Variable
from .._features.choice import KernelChoice
from .._nulls.distributions import PValue
from .._nulls.multiple_testing import adjust
from .._nulls.rotation import Rotation
from .._time.seasons import MOVED_SEASON_WEIGHT, may_keep_season
from .._time.spectrum import SpectrumOptions
from .._utils.arrays import Array
from .adaptive_kernel import JOINT_WEIGHT, RESCALED_WEIGHT
from .decide import Outcome
from .seasons import SampleSeason, sample_apart
from .specification import Way

# A column shows how long its own gaps are if it has so many.
_MIN_GAPS = 20
# Between samples, a gap that is so many times as long as any other is no usual one.
# Lower finds more outages, and takes more chance gaps for one.
_OUTAGE_RATIO = 8


def _runs(is_missing: Array) -> tuple[Array, Array]:
    """Return the first row and the length of each gap in one column."""
    edges = np.flatnonzero(np.diff(is_missing, prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]


def without_outage(is_missing: Array) -> Array:
    """Return the mask of missing values, of shape (n_rows, n_columns), without its
    outage if it has one. An outage is a gap, in one column or in several at once, that
    is far longer than any other.
    """
    gaps = [_runs(column) for column in is_missing.T]
    longest = [
        (lengths.max(), starts[lengths.argmax()])
        for starts, lengths in gaps
        if len(starts)
    ]
    length, start = max(longest, default=(0, 0))
    usual, rows = is_missing.copy(), slice(start, start + length)
    usual[rows, 2 * is_missing[rows].sum(axis=0) > length] = False
    rest = max(_runs(column)[1].max(initial=1) for column in usual.T)
    return usual if length > _OUTAGE_RATIO * rest else is_missing


def run_inflation(samples: Sequence[Array]) -> Array:
    """Return, for each column, the factor by which runs raise the variance of its count
    of missing values. Each sample is a mask of those, of shape (n_rows, n_columns).

    For a Markov chain in which the share q is missing, and a missing value lies in a
    run of L on average, that is (L + 1) (1 - q) - 1. A column with few gaps may have
    longer ones than it has shown, so it gets at least the mean over the columns.
    """
    n_runs, counts, totals = np.zeros((3, samples[0].shape[1]))
    for sample in samples:
        for j in np.flatnonzero(sample.any(axis=0)):
            lengths = _runs(sample[:, j])[1] * 1.0
            count = lengths.sum()
            factor = (lengths @ lengths / count + 1) * (1 - count / len(sample)) - 1
            n_runs[j] += len(lengths)
            counts[j] += count
            totals[j] += count * max(factor, 1)
    own = np.maximum(totals / np.maximum(counts, 1), 1)
    pooled = totals.sum() / max(counts.sum(), 1)
    return np.where(n_runs < _MIN_GAPS, np.maximum(own, pooled), own)


def log_pvalue_of_shares(counts: Array, sizes: Array, inflation: float) -> float:
    """Return the log p-value of the G-test that all the samples have the same share of
    missing values. They have ``counts`` of those among ``sizes`` rows. The statistic is
    divided by ``inflation``, which comes from ``run_inflation``.
    """
    table = np.array([counts, sizes - counts], dtype=float)
    expected = np.outer(table.sum(axis=1), sizes) / sizes.sum()
    deviance = 2 * (xlogy(table, table) - xlogy(table, expected)).sum()
    return max(float(chi2.logsf(deviance / inflation, len(sizes) - 1)), -deviance)


#: The fewest values that a column needs to be tested: in a reference, and in a sample.
MIN_REFERENCE_ROWS, _MIN_SAMPLE_ROWS = 8, 2
# All the columns are tested together if each sample has so many complete rows.
_MIN_COMPLETE_ROWS = 40
# The weight of alpha that "include" gives to the shares of missing values.
_MISSING_WEIGHT = 0.25


def in_parts(way: Way) -> list[Way]:
    """Split a way into its parts, with their weights. Each kind of part that occurs has
    its own share of alpha.
    """
    data, specification = way.data, way.specification
    parts = [*_of_values(way), *_of_gaps(way)]
    if not parts or (specification.grid and parts[0].column is not None):
        raise ValueError(
            "No column has 2 values in every sample, so nothing is left to compare."
            f"{most_missing(data.variables)} Restore the values, or drop a sample."
        )
    parts += _of_seasons(way, [part for part in parts if part.kind == "gaps"])
    shares, found = _shares_of_kinds(parts), []
    totals = {kind: sum(p.weights for p in parts if p.kind == kind) for kind in shares}
    assert specification.question_for is not None
    for part in parts:
        weights = part.weights * shares[part.kind] / totals[part.kind]
        question = specification.question_for(part.data)
        own = replace(part.specification, question=question)
        if part.column is not None:
            choice = specification.kernels[0]
            on_ranks = choice.on_ranks if part.kind == "values" else ()
            own = replace(
                own,
                kernels=[
                    KernelChoice(n_components=choice.n_components, on_ranks=on_ranks)
                ],
                alpha=own.alpha and own.alpha * float(weights[0]),
                grid=None,
                learned=None,
                tail="exponential",  # So small a share of alpha is beyond every rank.
                spectrum=SpectrumOptions.among(len(data.variables[0].columns)),
                is_modulated=part.kind == "season",
                wants_effects=False,
            )
        found.append(replace(part, specification=own, weights=weights))
    return found


def _shares_of_kinds(parts: Sequence[Way]) -> dict[str, float]:
    """Return the share of alpha for each kind of part. The values get what is left."""
    extras = {"gaps": _MISSING_WEIGHT, "season": MOVED_SEASON_WEIGHT}
    shares = {part.kind: extras.get(part.kind, 0.0) for part in parts}
    return {**shares, "values": 1 - sum(shares.values())}  # type: ignore[dict-item]


def _of_values(way: Way) -> Iterator[Way]:
    """Yield the parts that compare values: all the columns on the complete rows, if
    those are enough; and with gaps under the adaptive kernel, each column on its own
    rows.
    """
    data, layout, (variable,) = way.data, way.data.layout, way.data.variables
    is_table = way.specification.is_adaptive and len(variable.columns) > 1
    by_column = data.has_gaps and is_table
    fewest = np.minimum(_MIN_COMPLETE_ROWS, np.divide(layout.sizes, 2)) * by_column
    if together := _complete(data, variable, fewest):
        of_table = JOINT_WEIGHT + RESCALED_WEIGHT
        weight = of_table * together.layout.n_rows / layout.n_rows
        yield replace(way, data=together, weights=way.weights * weight)
    for j, column in enumerate(variable.split() if by_column else ()):
        if own := _complete(data, column):
            weights = way.weights / len(variable.columns)
            yield replace(way, data=own, weights=weights, column=j)


def _of_gaps(way: Way) -> Iterator[Way]:
    """Yield a part for each column with gaps, which compares its flags of missing
    values.

    A spectrum sees little of runs if they are few, so the p-value is at least what
    their lengths give. One outage that dwarfs the other gaps is no usual run, and is
    taken as independent rows.
    """
    (variable,), layout = way.data.variables, way.data.layout
    is_missing = np.isnan(variable.values)
    varies = is_missing.any(axis=0) & ~is_missing.all(axis=0) & way.data.includes_gaps
    if not varies.any():
        return
    usual = without_outage(is_missing) if layout.units is None else is_missing
    inflations = run_inflation([usual[rows] for rows in layout.segments])
    for j in np.flatnonzero(varies).tolist():
        flags = Variable.of(is_missing[:, [j]] * 1.0, True, [variable.columns[j]])
        part = replace(way, data=Data([flags], ["X"], layout), kind="gaps", column=j)
        if layout.units is None:
            part = replace(part, least=chance_of_shares(part.data, inflations[j]))
        if (is_missing[:, j] & ~usual[:, j]).any():
            null = way.specification.null or Rotation(memory="none")
            part = replace(part, specification=replace(way.specification, null=null))
        yield part


def counts_of_flags(data: Data) -> Array:
    """Return how many flags are on in each sample, for data that are one column of
    flags.
    """
    flags = data.variables[0].values
    return np.array([flags[rows].sum() for rows in data.layout.segments])


def chance_of_shares(data: Data, inflation: float) -> PValue:
    """Return the p-value for equal shares of a flag in all the samples, if runs raise
    the variance of its counts by the factor ``inflation``.
    """
    sizes = np.array(data.layout.sizes)
    return PValue(1.0, log_pvalue_of_shares(counts_of_flags(data), sizes, inflation))


def _of_seasons(way: Way, of_gaps: list[Way]) -> Iterator[Way]:
    """Yield the parts that ask whether a season has moved. There is one for each
    column, and each column's gaps, whose season is taken out of its features and not
    its values.
    """
    if not way.data.layout.cycles:
        return
    columns = [(part.column, part.data) for part in of_gaps]
    for j, column in enumerate(way.data.variables[0].split()):
        if way.specification.kernels[0].name == "delta":
            column = column.as_labels
        if may_keep_season(column.values[:, 0], is_label=bool(column.is_label[0])):
            columns += [(j, own) for own in [_complete(way.data, column)] if own]
    for position, own in columns:
        (variable,) = own.variables
        season = SampleSeason.of(variable, own.layout, KernelChoice(), is_for_test=True)
        if season.is_kept_by_values:
            yield replace(way, data=own, kind="season", column=position)


def with_first_part(joined: Outcome, parts: Sequence[Outcome], whole: Way) -> Outcome:
    """Return the first part's outcome, which has the effect size, with the decision of
    all.

    The columns are corrected by Holm's rule within each kind of part, and Bonferroni's
    over the kinds. With no gaps, the first part has tested their values itself.
    """
    first, shares = parts[0].decision, _shares_of_kinds([part.way for part in parts])
    data = whole.data
    found = np.ones(len(data.variables[0].columns))
    if not data.has_gaps and first.column_pvalues is not None:
        found = np.minimum(first.column_pvalues / shares["values"], 1)
    for kind, share in shares.items():
        own = [p for p in parts if p.way.kind == kind and p.way.column is not None]
        pvalues = np.array([part.decision.pvalue.value for part in own])
        columns = np.array([part.way.column for part in own], dtype=int)
        np.minimum.at(found, columns, adjust(pvalues, "holm") / share)
    found = found if len(found) > 1 else np.array([joined.decision.pvalue.value])
    decision = replace(
        joined.decision,
        results=[replace(joined.decision.decider, effect=first.decider.effect)],
        candidate=first.candidate,
        column_pvalues=found if whole.specification.is_adaptive else None,
    )
    # If the first part is one column, its level is only a share of alpha.
    specification = replace(parts[0].way.specification, alpha=whole.specification.alpha)
    way = replace(parts[0].way, specification=specification)
    return replace(parts[0], way=way, decision=decision)


def _complete(data: Data, variable: Variable, fewest: Array | int = 0) -> Data | None:
    """Return the data with this variable alone, on its complete rows, if each sample
    has the ``fewest`` of them.
    """
    layout, kept = data.layout, variable.complete
    if kept.all():
        return Data([variable], data.names, layout, missing=data.missing)
    if layout.design is Design.PAIRED_SAMPLES:  # A pair goes as a whole.
        kept = np.tile(kept.reshape(2, -1).all(axis=0), 2)
    counts = np.array([kept[rows].sum() for rows in layout.segments])
    least = np.minimum(layout.sizes, _MIN_SAMPLE_ROWS)
    if (counts < np.maximum(fewest, least)).any():
        return None
    part = only_rows(Data([variable], data.names, layout), kept)
    return None if layout.cycles and sample_apart(part.layout) is not None else part
