"""The warnings of a screening: the usual checks, on its strongest columns."""

from dataclasses import replace

import numpy as np

from .._data.layout import Data, Design, Series
from .._data.readers import GIVEN
from .._data.variable import Variable
from .._nulls.distributions import PValue, Result
from .._nulls.multiple_testing import adjust
from .._pipeline.decide import Decision, combine
from .._pipeline.diagnostics.diagnose import diagnose
from .._pipeline.diagnostics.finished_test import FinishedTest
from .._pipeline.diagnostics.stationarity import undecided_warning
from .._pipeline.missing_runs import CLEARLY_SIGNIFICANT
from .._pipeline.plan import make_plan
from .._pipeline.preprocess import preprocess
from .._pipeline.specification import Specification
from .._report.words import column_in_words, joined
from .._utils.validation import warn
from ..exceptions import KernelTestWarning, LowPowerWarning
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
        warn(str(undecided_warning(f"y and {joined(names)}")), LowPowerWarning)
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

    def check(data: Data, specification: Specification, part: slice) -> None:
        series = Series([*each_column(as_read)[part], *others], inputs.layout, True)
        plan = make_plan(preprocess(data, specification), specification)
        decision = _decision(specification, corrected[part], strictest)
        found = specification, plan, [leading[part]], decision
        diagnose(FinishedTest(replace(data, series=series), *found), warned)

    warned = {"check_low_power"} if undecided else set()
    if screen.target.given is None:
        check(*screen.target.as_test(screen.target.split(whole)), slice(None))
        return
    # The checks of a regression are for one pair: here each column at its best lag.
    copies = each_column(whole)
    for k, best in enumerate(results.best[top].tolist()):
        column = copies[k * screen.n_copies + best]
        kept = column.complete
        data, own = screen.target.only(kept).as_test([column.take(kept)])
        if screen.lags.any():
            data = replace(data, layout=replace(data.layout, design=Design.PAST))
        check(data, own, slice(k, k + 1))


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
    target, (empty,) = screen.target, np.nonzero(results.n_effective == 0)
    if len(empty):
        names = [inputs.X.columns[inputs.tested[j]] for j in empty[:5]]
        needs_past = screen.lags.any() or target.specification.prewhiten is True
        rows = "too few consecutive rows" if needs_past else "under 2 rows"
        warn(
            f"{len(empty)} column(s) of X, such as {names}, have {rows} with "
            "no missing value beside y, so they were not tested. Drop them.",
            KernelTestWarning,
        )
    if not target.gram.norm and inputs.given:
        warn(
            f"After allowing for {GIVEN}, nothing is left of y, so every p-value is 1. "
            "Check that y varies, and that what is given holds no copy of it, no parts "
            "that add up to it and no identifier of the rows.",
            KernelTestWarning,
        )
