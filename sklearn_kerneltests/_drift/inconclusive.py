"""The rule for an inconclusive test, on batches and on the windows of a scan."""

from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from .._nulls.distributions import PValue
from .._pipeline.checks_of_power import is_large, on_usual_scale, would_be_significant
from .._report.words import column_in_words, joined_once
from .._utils.validation import warn
from ..exceptions import LowPowerWarning
from .compare import BatchResult
from .feature_summary import Moments
from .gaps import Gap
from .reference import Reference


def inconclusive_columns(
    reference: Reference, result: BatchResult, alpha: float, n_windows: int = 1
) -> list[int]:
    """The columns of a batch that have not drifted, although their gap is large and
    would be significant on independent rows. -1 is for all of them together.
    """
    found, width = [], len(reference.columns)
    level = alpha / n_windows
    for k in reference.measured:
        (_, j, is_of_gaps, _), batch = reference.maps[k], result.moments[k]
        j, count = (-1, n_windows) if j is None else (j, n_windows * width)
        pvalue = result.pvalue.value if j < 0 else result.column_pvalues[j]
        if batch is None or is_of_gaps or pvalue <= level:
            continue
        baseline = reference.baselines[k]
        squared, bias = Gap.of(baseline, batch)
        beyond = max((squared + bias) ** 0.5 - reference.allowed_gap(k), 0) ** 2
        # Few rows show little of their variance, so the reference's counts too.
        error = 1 / baseline.n + 1 / batch.count + batch.timing.leverage
        bias = max(bias, baseline.second * error)
        effect = reference.scale_of(k).mmd(beyond - bias)
        if j < 0 and not reference.is_bounded:
            effect = on_usual_scale(effect, baseline.second)
        if (
            bias
            and is_large(effect, count)
            and would_be_significant(beyond / bias, 1, alpha, count)
        ):
            found.append(j)
    return [j for j in dict.fromkeys(found) if j >= 0] or found


def _warn(
    where: str,
    found: Iterable[int],
    reference: Reference,
    columns: Sequence,
    result: BatchResult,
) -> None:
    """``where`` names the rows, and ``found`` their ``inconclusive_columns``.
    ``result`` is that of the batch, or of one of the windows.
    """
    names = [
        column_in_words(columns[j]) if j >= 0 else "the columns together" for j in found
    ]
    baseline = reference.baselines[0]
    n_rows = max(batch.count for batch in result.moments if batch)
    if reference.choice.name != "adaptive" and len(columns) > 1:
        remedy = "One kernel on all the columns can miss that: use kernel='adaptive'"
    elif baseline.unit_size is not None:
        remedy = "Units may differ that much among themselves: test more at once"
    elif 2 * n_rows < baseline.n:
        remedy = "So short a stretch may stray that far: test more rows at once"
    else:
        remedy = "The reference strays that far itself: fit on a longer one"
    warn(
        f"{where} inconclusive. No drift was found, yet in {joined_once(names)} the "
        "new rows are far from the reference, as independent rows would not be by "
        f"chance. {remedy}.",
        LowPowerWarning,
    )


def check_batch(
    reference: Reference, result: BatchResult, columns: Sequence, alpha: float
) -> None:
    if found := inconclusive_columns(reference, result, alpha):
        has_drifted = result.pvalue.value <= alpha
        where = "Part of the test is" if has_drifted else "The batch is"
        _warn(where, found, reference, columns, result)


def check_windows(
    reference: Reference,
    windows: Sequence[slice],
    results: Sequence[BatchResult],
    starts: Sequence[str],
    columns: Sequence,
    alpha: float,
) -> list[list[int]]:
    """Warn of the windows that have ``inconclusive_columns``, and return those.
    ``starts`` has each one's in words.
    """
    count = len(results)
    found = [
        inconclusive_columns(reference, result, alpha, count) for result in results
    ]
    if doubtful := [k for k, of_window in enumerate(found) if of_window]:
        first = f"the one from {starts[doubtful[0]]}"
        where = f"{len(doubtful):,} of the windows, first {first}, are"
        if len(doubtful) == 1:
            where = f"Of the windows, {first} is"
        _warn(where, chain(*found), reference, columns, results[doubtful[0]])
    # Each window may be too short to show what all of them do.
    has_drifted = min(result.pvalue.value for result in results) <= alpha / count
    if doubtful or has_drifted:
        return found
    apart = _not_overlapping(windows)
    pooled = _pooled([results[k] for k in apart])
    if together := inconclusive_columns(reference, pooled, alpha):
        where = "The windows together are"
        _warn(where, together, reference, columns, results[0])
    return found


def _not_overlapping(windows: Sequence[slice]) -> list[int]:
    kept = [0]
    for k, window in enumerate(windows):
        if window.start >= windows[kept[-1]].stop:
            kept.append(k)
    return kept


def _pooled(results: Sequence[BatchResult]) -> BatchResult:
    """With the moments of all the windows' rows, and no drift found."""
    pooled: list[Moments | None] = []
    for of_map in zip(*(result.moments for result in results)):
        parts = [part for part in of_map if part is not None]
        if not parts:
            pooled.append(None)
            continue
        counts = [part.count for part in parts]
        first, second, fourth = (
            np.average([part[field] for part in parts], axis=0, weights=counts)
            for field in (1, 2, 3)
        )
        pooled.append(Moments(sum(counts), first, float(second), float(fourth)))
    ones = np.ones_like(results[0].column_pvalues)
    return results[0]._replace(pvalue=PValue(1.0), column_pvalues=ones, moments=pooled)
