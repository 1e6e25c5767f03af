"""The warnings of a screening: the usual checks, on its strongest columns."""

from dataclasses import replace

import numpy as np

from .._data.layout import Design, Series
from .._data.readers import GIVEN
from .._data.variable import Variable
from .._nulls.distributions import PValue
from .._nulls.multiple_testing import adjust
from .._nulls.sampler import Result
from .._pipeline.checks import diagnose, warn_of_nothing_left
from .._pipeline.checks_of_power import CLEARLY_SIGNIFICANT, warn_undecided
from .._pipeline.decide import Decision, Outcome, combine
from .._pipeline.plan import Plan
from .._pipeline.specification import Specification, Way
from .._report.warnings import warn_of_untested
from .._report.words import column_in_words, joined
from .base import Inputs
from .both_views import BothViews
from .results import ColumnResults
from .screen import Screen, each_column


def diagnose_screening(
    inputs: Inputs, views: BothViews, results: ColumnResults, others: list[Variable]
) -> None:
    """Whether anything is kept rests on the strongest columns, among so many. The
    ``others`` are y and any given columns, as they were read.
    """
    screen = views.values
    specification = screen.target.specification
    pvalues = adjust(results.pvalues, specification.question.correction)
    _warn_of_untested(inputs, screen, results)
    alpha = specification.alpha or 0
    is_clear = results.unadmitted * len(results) <= alpha * CLEARLY_SIGNIFICANT
    if undecided := np.flatnonzero(is_clear & (pvalues > alpha)).tolist():
        names = [column_in_words(inputs.X.columns[inputs.tested[j]]) for j in undecided]
        warn_undecided(f"y and {joined(names)}")
    if not results.leading:
        return
    top, leading = list(results.leading), list(results.leading.values())
    corrected = [replace(r, pvalue=PValue(pvalues[j])) for j, r in zip(top, leading)]
    as_read = inputs.X.take([inputs.tested[j] for j in top]).read(
        allow_missing=inputs.omits
    )
    whole = screen.on_rows(views.strand.of(as_read))
    strictest = (
        len(results) if specification.question.correction else 1
    ) * screen.n_copies

    def check(plan: Plan, part: slice) -> None:
        series = Series([*each_column(as_read)[part], *others], inputs.layout, True)
        data = replace(
            plan.data,
            series=series,
            layout=replace(plan.layout, units=screen.target.layout.units),
        )
        way = Way(data, plan.specification, np.ones(1))
        decision = _decision(plan.specification, corrected[part], strictest)
        diagnose(Outcome(way, plan, [leading[part]], decision), warned=warned)

    warned = {"check_power"} if undecided else set()
    if screen.target.given is None:
        check(screen.target.plan(screen.target.split(whole)), slice(None))
        return
    # The checks of a regression are for one pair: here each column at its best lag.
    copies = each_column(whole)
    for k, best in enumerate(results.best[top].tolist()):
        column = copies[k * screen.n_copies + best]
        kept = column.complete
        target = screen.target.only(kept)
        if screen.lags.any():
            target = replace(target, layout=replace(target.layout, design=Design.PAST))
        check(target.plan([column.take(kept)]), slice(k, k + 1))


def _decision(
    specification: Specification, corrected: list[Result], strictest: int
) -> Decision:
    """For results that are corrected already, of which the first is the strongest."""
    return replace(
        combine(specification.question, corrected[:1]),
        pvalue=corrected[0].pvalue,
        results=corrected,
        correction=None,
        strictest=strictest * corrected[0].multiplicity,
    )


def _warn_of_untested(inputs: Inputs, screen: Screen, results: ColumnResults) -> None:
    if empty := [
        inputs.tested[j] for j in np.flatnonzero(results.n_effective == 0).tolist()
    ]:
        warn_of_untested(joined(column_in_words(inputs.X.columns[j]) for j in empty))
    if not screen.target.gram.norm and inputs.given:
        warn_of_nothing_left(GIVEN, "y")
