"""The warnings of a screening: the usual checks, on its strongest columns."""

from dataclasses import replace

import numpy as np

from .._data.layout import Data, Design, Series
from .._data.past import rows_with_a_past
from .._data.readers import GIVEN, read_layout
from .._data.variable import Variable
from .._nulls.distributions import PValue
from .._nulls.multiple_testing import adjust
from .._nulls.sampler import Result
from .._pipeline.decide import Decision, combine
from .._pipeline.diagnostics.diagnose import diagnose
from .._pipeline.diagnostics.finished_test import FinishedTest
from .._pipeline.plan import make_plan
from .._pipeline.preprocess import preprocess
from .._pipeline.specification import Specification
from .._utils.validation import warn
from ..exceptions import KernelTestWarning
from .results import ColumnResults
from .screen import Inputs, Screen, each_column


def diagnose_screening(inputs: Inputs, screen: Screen, results: ColumnResults) -> None:
    """Whether anything is kept rests on the strongest columns, among so many."""
    _warn_of_untested(inputs, screen, results)
    if not results.leading:
        return
    top, question = list(results.leading), screen.target.specification.question
    adjusted = adjust(results.pvalues, question.correction)[top].tolist()
    leading = list(results.leading.values())
    corrected = [replace(r, pvalue=PValue(p)) for r, p in zip(leading, adjusted)]
    strongest = inputs.X.take([inputs.tested[j] for j in top])
    whole, series = screen.read(strongest)[0], _series(inputs, top)
    strictest = (len(results) if question.correction else 1) * screen.n_copies

    def check(data: Data, specification: Specification, part: slice) -> None:
        plan = make_plan(preprocess(data, specification), specification)
        decision = _decision(specification, corrected[part], strictest)
        test = FinishedTest(data, specification, plan, [leading[part]], decision)
        diagnose(test, warned)

    warned: set[str] = set()
    if screen.target.given is None:
        data, specification = screen.target.as_test(screen.target.split(whole))
        check(replace(data, series=series), specification, slice(None))
        return
    # The checks of a regression are for one pair: here each column at its best lag.
    copies = each_column(whole)
    for k, best in enumerate(results.best[top].tolist()):
        column = copies[k * screen.n_copies + best]
        kept = column.complete
        data, specification = screen.target.only(kept).as_test([column.take(kept)])
        x, (y, z) = series.variables[k], series.variables[-2:]
        x = _delayed(x, int(screen.lags[best]), series)
        data = replace(data, series=Series([x, y, z], series.layout, keeps_gaps=False))
        if screen.lags.any():
            data = replace(data, layout=replace(data.layout, design=Design.PAST))
        check(data, specification, slice(k, k + 1))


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
        needs_past = screen.lags.any() or target.specification.prewhiten
        rows = "too few consecutive rows" if needs_past else "under 2 rows"
        warn(
            f"{len(empty)} column(s) of X, such as {names}, have {rows} with "
            "no missing value beside y, so they were not tested. Drop them.",
            KernelTestWarning,
        )
    if not target.gram.norm and (inputs.given or target.specification.prewhiten):
        known = GIVEN if inputs.given else "its own past, trend and seasons"
        warn(
            f"After allowing for {known}, nothing is left of y, so every p-value is 1. "
            "Check that y varies, and that what is given holds no copy of it, no parts "
            "that add up to it and no identifier of the rows.",
            KernelTestWarning,
        )


def _series(inputs: Inputs, top: list[int]) -> Series:
    """Those of the tested columns, y and any given ones, with all their rows."""
    X, y, tested, given, _, options = inputs
    strongest = X.take([tested[j] for j in top]).read(allow_missing=options.omits)
    variables = [*each_column(strongest), y.read(allow_missing=options.omits)]
    if given:
        variables += [
            replace(X.take(given).read(allow_missing=options.omits), name=GIVEN)
        ]
    return Series(variables, read_layout([X, y], options), keeps_gaps=True)


def _delayed(variable: Variable, lag: int, series: Series) -> Variable:
    """Each row has the value from ``lag`` rows earlier, or NaN."""
    if not lag:
        return variable
    rows, past = rows_with_a_past(len(variable), series.layout.units, [lag])
    values = np.full(variable.values.shape, np.nan)
    values[rows] = variable.values[past[:, 0]]
    return replace(variable, values=values)
