"""The record that a finished test stores, and the summary that is made from it."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._data.layout import Data, complete_rows
from .._nulls.distributions import ScanResult
from .._nulls.rotation import Rotation
from .._nulls.samplers import NullSampler, Permutation, assumes_independence
from .._nulls.scans import LagScan, OwnLagScan
from .._pipeline.decide import Outcome
from .._pipeline.effects import largest_shift
from .._pipeline.plan import Plan
from .._report.summary import Claim, PairShape, Record, Summary, SummaryTable
from .._report.words import (
    columns_in_words,
    counted,
    format_number,
    joined,
    name_in_words,
    sample_name,
)
from .._time.autoregression import MAX_SEASONS
from .._time.innovations import TakenOut
from .._utils.arrays import Array
from .changes import Comparison

# So many links keep their shape for a plot. More would make a wide table's pickle
# large.
_MOST_GRIDS = 100
HSIC_EFFECT = "normalised HSIC (0 is none, 1 the most)"
MMD_EFFECT = "squared MMD (0 is none)"
ONE_KERNEL = "at one fixed bandwidth, which may see less than the test did"


def record_of(outcome: Outcome) -> Record:
    """Return all that a summary says of a test beyond its fitted attributes: the names,
    the rows, the nulls, the warnings, and what the effect size measures.
    """
    data, plan, decider = outcome.data, outcome.plan, outcome.decision.decider
    layout, question = plan.layout, plan.question
    names, given = _names(data)
    lags = question.scan.lags if plan.data.past is None else plan.data.past
    n_rows, part = _deciding_part(outcome, names)
    record = Record(
        names=names,
        given=given,
        samples=[] if layout.labels is None else list(map(sample_name, layout.labels)),
        alpha=outcome.alpha,
        correction=question.correction,
        columns=_tested_columns(data) if plan.specification.is_adaptive else [],
        n_rows=n_rows,
        rows_of=f" {part}" if part and n_rows < layout.n_rows else "",
        n_incomplete=(layout.n_read or layout.n_rows) - n_rows,
        sizes=list(layout.sizes),
        n_units=outcome.data.layout.n_units if layout.are_units_few else layout.n_units,
        lags=lags.tolist(),
        step=layout.step,
        set_aside=list(layout.set_aside),
        notes=[*layout.notes, *outcome.way.notes],
        nulls=listed_nulls(count_nulls(plan)),
        taken_out=[
            (name, taken_out_in_words(found)) for name, found in outcome.way.taken_out
        ],
        warnings=list(outcome.warnings),
        tolerance=plan.specification.tolerance,
        of_innovations=plan.data.are_innovations,
    )
    if layout.compares_samples:
        _note_samples(record, outcome)
    pairs = [[names[i] for i in each.members] for each in question.hypotheses]
    shapes = [result.shape for result in outcome.decision.results]
    record.shapes = listed_shapes(shapes, pairs, outcome.decision.pvalues)
    level = outcome.alpha / outcome.decision.multiplicity
    if decider.matched is not None and not decider.threshold(level):
        record.matched = decider.matched.tolist()
        record.matched_threshold = decider.distribution.threshold(level)
    is_one_of_many = bool(record.matched) or plan.is_search
    if decider.effect is not None:
        record.effect_name = MMD_EFFECT if layout.compares_samples else HSIC_EFFECT
        record.effect_of = ", ".join(filter(None, [part, ONE_KERNEL * is_one_of_many]))
        if plan.conditioning is not None:
            record.effect_of = "of the residuals"
        # Autocorrelation widens the null by this factor, and the bias with it.
        widening = max(n_rows / max(decider.n_effective, 1), 1)
        record.effect_by_memory = decider.effect.bias * (widening - 1)
    if layout.compares_samples and outcome.interval is not None:
        record.largest_shift, record.shift_of = largest_shift(plan, outcome.interval)
    return record


def listed_shapes(shapes: Any, pairs: Sequence[list], pvalues: Array) -> list[list]:
    """Return, for a record, the fields of a ``PairShape`` for each of the shapes that
    is not None, the strongest first. ``pairs`` has the names of each one's x and y.
    """
    listed: list[list] = []
    for k in np.argsort(pvalues, kind="stable").tolist():
        if shape := shapes[k]:
            counts = shape.counts.tolist() if len(listed) < _MOST_GRIDS else None
            listed.append([k, *pairs[k], shape.lag, shape.words, counts])
    return listed


def _note_samples(record: Record, outcome: Outcome) -> None:
    """Add the columns, cycles and sizes of the samples to the record. They come from
    the data, since the plan knows only of the first part if the test was made in parts.
    """
    data, layout = outcome.data, outcome.data.layout
    columns = data.variables[0].columns
    record.cycles, record.columns = list(layout.cycles), _tested_columns(data)
    is_adaptive = outcome.decision.column_pvalues is not None
    if data.has_gaps and is_adaptive and len(columns) > 1:
        record.by_column, record.sizes = True, list(layout.sizes)
        record.n_rows, record.n_units = layout.n_rows, layout.n_units
        record.n_incomplete = (layout.n_read or layout.n_rows) - layout.n_rows


def _tested_columns(data: Data) -> list:
    """Return the labels of X's tested columns, or [] if the estimator knows them
    anyway.
    """
    columns = data.variables[0].columns
    return list(columns) if data.layout.set_aside else own_labels(columns)


def _deciding_part(outcome: Outcome, names: list[str]) -> tuple[int, str]:
    """Return how many complete rows the strongest pair or lag has, and words that say
    which it is, such as "for a and b at lag 2".
    """
    plan, decision = outcome.plan, outcome.decision
    question, decider = plan.question, decision.decider
    members = question.hypotheses[decision.position].members
    words, lag = [], 0
    if question.needs == "any":
        words.append(f"for {joined([names[i] for i in members])}")
    if isinstance(question.scan, LagScan | OwnLagScan) and question.scan.has_lags:
        assert isinstance(decider, ScanResult)
        lag = int(question.scan.lags[decider.best])
        words.append(f"at lag {lag}")
    variables, n = [plan.variables[i] for i in members], plan.layout.n_rows
    later = np.roll(complete_rows(variables[1:] or variables, n), -lag)
    return int((complete_rows(variables[:1], n) & later).sum()), " ".join(words)


def taken_out_in_words(models: Sequence[TakenOut]) -> str:
    """Describe what prewhitening took out of one column: whatever any of its models
    found. Each long unit has a model of its own.
    """
    if not models:
        return "nothing, as it holds labels"
    seasons = dict.fromkeys(season for model in models for season in model.seasons)
    n_breaks = sum(model.n_breaks for model in models)
    parts = [
        "a trend" * any(model.trend for model in models),
        f"{counted(n_breaks, 'break')} in level" * bool(n_breaks),
        *(
            f"the season of the {s}"
            if isinstance(s, str)
            else f"a season of {s:.5g} rows"
            for s in list(seasons)[: MAX_SEASONS + 1]
        ),
        "its own past" * any(model.past for model in models),
        "a changing spread" * any(model.spread for model in models),
    ]
    *first, last = [part for part in parts if part] or ["nothing"]
    words = " and ".join(filter(None, [", ".join(first), last]))
    if all(model.is_everything for model in models):
        return "everything, as it is exactly predictable"
    words += ", in logarithms" * any(model.is_logged for model in models)
    is_random = any(model.is_randomised for model in models)
    return words + ", with ties broken at random" * is_random


def own_labels(columns: Sequence[Any]) -> list:
    """Return the columns' labels for a record, or [] if ``feature_names_in_`` or the
    positions say as much.
    """
    labels = list(columns)
    are_known = all(isinstance(label, str) for label in labels)
    return [] if are_known or labels == list(range(len(labels))) else labels


def count_nulls(plan: Plan) -> Counter[tuple[str, str]]:
    """Return how many hypotheses took each kind of sampler, for each reason."""
    return Counter((_name_of(null), reason) for null, reason in plan.null_choices)


def _name_of(null: NullSampler) -> str:
    """Return the key under which a record stores this kind of sampler."""
    if type(null) is Rotation and null.memory == "none":
        return "Rotation, no memory"  # A stored key.
    if type(null) is Permutation and not assumes_independence(null):
        return "Permutation, widened"
    return type(null).__name__


def listed_nulls(counts: Counter[tuple[str, str]]) -> list[tuple[str, str, int]]:
    """Return (sampler, reason, count) for each null that was used, commonest first."""
    return [(name, reason, count) for (name, reason), count in counts.most_common()]


def _names(data: Data) -> tuple[list[str], str]:
    """Return the name of each variable in words, and the names of the given columns as
    one text.
    """
    variables = [*data.variables, *([] if data.given is None else [data.given])]
    columns = data.sources or [variable.columns for variable in variables]
    names = []
    for name, members in zip(data.names, columns):
        if isinstance(name, str) and name in ("X", "y"):  # It has no name of its own.
            names.append(columns_in_words(members, name))
        else:
            words = joined([name_in_words(column) for column in members])
            names.append(words if len(members) == 1 else f"({words})")
    if data.has_y and names[-1] in names[:-1]:
        names[-1] += " (the target)"
    given = [name_in_words(c) for members in columns[len(names) :] for c in members]
    return names, joined(given)


def summarise_test(
    fitted: Any,
    title: str,
    record: Record,
    claim: Claim,
    table: SummaryTable | None,
    comparison: Comparison | None = None,
) -> Summary:
    """Return the summary of a fitted test.

    ``table`` has a row for each of its parts, such as lags or pairs, and is None if it
    has none. A ``comparison`` of samples adds what changed in each column.
    """
    of_means = comparison.largest_mean_shifts(record.alpha) if comparison else []
    lines = {
        "Null hypothesis": f"{claim.hypothesis}.",
        "Verdict": record.verdict(fitted.reject_, claim.finding),
        "Shape": _shape_line(record, table) if fitted.reject_ else "",
        "P-value": format_number(fitted.pvalue_),
        "Effect size": record.effect(fitted.effect_size_, fitted.effect_interval_),
        "Difference": record.difference(fitted.reject_, of_means),
        "Rows": record.rows(
            None if record.by_column else fitted.n_effective_, fitted.reject_
        ),
        "Data": " ".join(record.notes),
        "Season": record.season(),
        "Taken out": record.prewhitening(),
        "Null used": record.null(),
        "Changes": comparison.legend() if comparison else "",
    }
    changes = comparison.table(record.alpha) if comparison else {}
    if table is not None:
        pvalues = table.get("pvalue") or table["adjusted_pvalue"]
        shown = np.argsort(pvalues, kind="stable").tolist()
        return Summary(title, lines, record.warned(), table | changes, shown, of=fitted)
    whole: SummaryTable = {
        "hypothesis": [claim.hypothesis],
        "statistic": [fitted.statistic_],
    }
    if fitted.effect_size_ is not None:
        whole["effect_size"] = [fitted.effect_size_]
    whole |= {"pvalue": [fitted.pvalue_], "significant": [fitted.reject_]}
    if not changes:
        return Summary(title, lines, record.warned(), whole, of=fitted)
    names = column_names(fitted)
    table = {key: values * len(names) for key, values in whole.items()}
    shown = np.argsort(np.negative(changes["size"]), kind="stable").tolist()
    table |= {"column": names, **changes}
    return Summary(title, lines, record.warned(), table, shown, list(whole), fitted)


def _shape_line(record: Record, table: SummaryTable | None) -> str:
    """Return the summary's line on the shape of the link, or "" if there is none."""
    if table and "first" in table:
        return "In the table: how the second follows the first." * ("shape" in table)
    sentence = record.shapes and PairShape(*record.shapes[0]).sentence()
    view = ", in their innovations" * record.of_innovations
    return f"{sentence}{view}." if sentence else ""


def column_names(fitted: Any) -> list:
    """Return the names of the columns of a fitted estimator's X, or else their
    positions.
    """
    if labels := vars(fitted)["_record_"].get("columns"):
        return list(labels)
    return list(getattr(fitted, "feature_names_in_", range(fitted.n_features_in_)))


def tested_pvalues(fitted: Any, record: Record) -> Array:
    """Return ``column_pvalues_`` without the columns that were set aside, so that there
    is one for each of the ``column_names``.
    """
    return np.delete(fitted.column_pvalues_, record.set_aside)


def significant_columns(fitted: Any, record: Record) -> str:
    """Return a clause for the verdict that names the columns that show the effect on
    their own. It is empty unless the adaptive kernel tested several columns.
    """
    names = column_names(fitted)
    if fitted.column_pvalues_ is None or len(names) < 2:
        return ""
    pvalues = tested_pvalues(fitted, record)
    order = np.argsort(pvalues, kind="stable")
    found = order[pvalues[order] <= record.level].tolist()
    if not found:
        return "; no column shows it on its own"
    return f"; it shows in {joined([name_in_words(names[j]) for j in found])}"


def with_verdicts(table: SummaryTable, adjusted: Array, alpha: float) -> SummaryTable:
    """Return the table with the corrected p-values, and whether each is significant."""
    significant = (adjusted <= alpha).tolist()
    return {**table, "adjusted_pvalue": adjusted.tolist(), "significant": significant}


def independence_claim(record: Record) -> Claim:
    x, y = record.names
    given = f", given {record.given}" if record.given else ""
    return Claim(f"{x} is independent of {y}{given}", f"{x} and {y} are related{given}")


def lags_in_words(lags: list[int], step: str) -> str:
    """Describe the lags, as in "every lag from -3 to 3 months"."""
    if not lags:  # An old pickle may not say.
        return "the lags tested"
    if len(lags) == 1:
        return f"a lag of {lags[0]} {step}{'s' * (abs(lags[0]) != 1)}"
    if sorted(lags) == list(range(min(lags), max(lags) + 1)):
        return f"every lag from {min(lags)} to {max(lags)} {step}s"
    return f"lags of {joined([str(lag) for lag in lags])} {step}s"


def known_record(test: Any) -> tuple[Record, str]:
    """Return the record of a fitted test, or of one that wraps a test; and its
    hypothesis.
    """
    record = Record(**vars(test)["_record_"])
    return record, getattr(test, "test", test).claim(record).hypothesis
