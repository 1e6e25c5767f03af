"""From a finished test to its record, and from a fitted one to its summary."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._inputs import Data, step_name
from .._path import Outcome
from .._runtime import Array
from .._steps import Plan
from .._summaries import (
    Claim,
    Record,
    Summary,
    Table,
    columns_in_words,
    format_number,
    joined,
    name_in_words,
)

HSIC_EFFECT = "normalised HSIC (0 is none, 1 the most)"
_MMD_EFFECT = "squared MMD (0 is none)"


def record_of(outcome: Outcome) -> Record:
    data, plan, decider = outcome.data, outcome.plan, outcome.decision.decider
    layout, question = plan.layout, plan.question
    names, given = _names(data)
    # With lags, a series keeps the places of its missing rows.
    present = [own.present for own in plan.variables if own.present is not None]
    n_complete = int(np.all(present, axis=0).sum()) if present else layout.n_rows
    assert plan.alpha is not None
    record = Record(
        names=names,
        given=given,
        samples=sample_names([] if layout.labels is None else layout.labels),
        alpha=plan.alpha,
        n_rows=layout.n_rows,
        n_incomplete=(layout.n_read or layout.n_rows) - n_complete,
        sizes=list(layout.sizes),
        n_units=layout.n_units,
        lags=[] if question.lags is None else question.lags.tolist(),
        step=step_name(layout) if question.counts_steps else "row",
        nulls=listed_nulls(count_nulls(plan)),
        warnings=list(outcome.warnings),
    )
    if decider.effect is not None:
        record.effect_name = _MMD_EFFECT if layout.sizes else HSIC_EFFECT
        record.effect_of = _effect_of(outcome, names)
        # Memory widens the null by this factor, and the bias with it.
        widening = max(n_complete / max(decider.n_effective, 1), 1)
        record.effect_by_memory = decider.effect.bias * (widening - 1)
    return record


def _effect_of(outcome: Outcome, names: list[str]) -> str:
    """The pair and the lag, where the test picked the strongest of several."""
    question, decision = outcome.plan.question, outcome.decision
    parts = []
    if len(question.hypotheses) > 1:
        members = question.hypotheses[decision.position].members
        parts.append(joined([names[i] for i in members]))
    if question.has_lags and decision.decider.effect is not None:
        parts.append(f"lag {decision.decider.effect.lag}")
    return " at ".join(parts)


def count_nulls(plan: Plan) -> Counter[tuple[str, str]]:
    """How many hypotheses took each kind of sampler, for each reason."""
    return Counter(zip((type(null).__name__ for null in plan.nulls), plan.reasons))


def listed_nulls(counts: Counter[tuple[str, str]]) -> list[tuple[str, str, int]]:
    return [(name, reason, count) for (name, reason), count in counts.most_common()]


def sample_names(labels: Iterable[Any]) -> list[str]:
    return [own if isinstance(own, str) else f"sample {own}" for own in labels]


def _names(data: Data) -> tuple[list[str], str]:
    """Each variable in words, and the given columns."""
    variables = [*data.variables, *([] if data.given is None else [data.given])]
    columns = data.sources or [own.columns for own in variables]
    names = [
        columns_in_words(own, name) if name in ("X", "y") else name_in_words(name)
        for name, own in zip(data.names, columns)
    ]
    given = [name_in_words(column) for own in columns[len(names) :] for column in own]
    return names, joined(given)


def stored_record(fitted: Any, test: Any) -> Record:
    """The record of a fit. ``test`` is the estimator itself, or the one it wraps."""
    if (fields := vars(fitted)["_record_"]) is not None:
        return Record(**fields)
    # It was pickled before there were records, so its results must do.
    names = [columns_in_words(getattr(fitted, "feature_names_in_", ()), "X"), "y"]
    if hasattr(fitted, "variable_names_"):
        names = list(map(name_in_words, fitted.variable_names_))
    elif hasattr(test, "variables"):
        names = ["the variables"]
    return Record(
        names=names,
        samples=sample_names(getattr(fitted, "groups_", ())),
        alpha=test.alpha,
        lags=np.asarray(getattr(fitted, "lags_", ())).tolist(),
        nulls=[(type(fitted.null_).__name__, "", 1)],
    )


def summarise_test(
    fitted: Any, title: str, record: Record, claim: Claim, table: Table | None
) -> Summary:
    """``table`` is None if the test has no parts."""
    lines = {
        "Null hypothesis": f"{claim.hypothesis}.",
        "Verdict": record.verdict(fitted.reject_, claim.finding),
        "P-value": format_number(fitted.pvalue_),
        "Effect size": record.effect(fitted.effect_size_),
        "Rows": record.rows(fitted.n_effective_, fitted.reject_),
        "Null used": record.null(),
    }
    if table is not None:
        pvalues = table.get("pvalue") or table["adjusted_pvalue"]
        shown = np.argsort(pvalues, kind="stable").tolist()
        return Summary(title, lines, record.warned(), table, shown)
    whole: Table = {"hypothesis": [claim.hypothesis], "statistic": [fitted.statistic_]}
    if fitted.effect_size_ is not None:
        whole["effect_size"] = [fitted.effect_size_]
    whole |= {"pvalue": [fitted.pvalue_], "significant": [fitted.reject_]}
    return Summary(title, lines, record.warned(), whole)


def column_names(fitted: Any) -> list:
    """Those of X, or else their positions."""
    return list(getattr(fitted, "feature_names_in_", range(fitted.n_features_in_)))


def significant_columns(fitted: Any, record: Record) -> str:
    """Under the adaptive kernel, the columns that show the effect on their own."""
    pvalues, names = fitted.column_pvalues_, column_names(fitted)
    if pvalues is None or len(names) < 2:
        return ""
    found = [
        j for j in np.argsort(pvalues, kind="stable") if pvalues[j] <= record.level
    ]
    if not found:
        return "; no column shows it on its own"
    return f"; it shows in {joined([name_in_words(names[j]) for j in found])}"


def with_verdicts(table: Table, adjusted: Array, alpha: float) -> Table:
    """The table with the corrected p-values, and whether each is significant."""
    significant = (adjusted <= alpha).tolist()
    return {**table, "adjusted_pvalue": adjusted.tolist(), "significant": significant}


def independence_claim(record: Record) -> Claim:
    x, y = record.names
    given = f", given {record.given}" if record.given else ""
    return Claim(f"{x} is independent of {y}{given}", f"{x} and {y} are related{given}")


def lags_in_words(lags: list[int], step: str) -> str:
    """Such as "every lag from -3 to 3 months"."""
    if len(lags) == 1:
        return f"a lag of {lags[0]} {step}{'s' * (abs(lags[0]) != 1)}"
    if sorted(lags) == list(range(min(lags), max(lags) + 1)):
        return f"every lag from {min(lags)} to {max(lags)} {step}s"
    return f"lags of {joined([str(lag) for lag in lags])} {step}s"
