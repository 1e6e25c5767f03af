"""Corrections for several hypotheses, columns, windows or candidate kernels.

``adjust`` and ``deciding`` need only p-values. The min-p methods below them (Westfall
and Young, 1993) use draws that the candidates share, so those that agree cost little.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.stats import false_discovery_control

from .._utils.arrays import Array
from .distributions import (
    TIE,
    EmpiricalDistribution,
    PValue,
    Result,
    ScanResult,
    log_beyond_largest,
)


def adjust(pvalues: Array, correction: str | None, count: int | None = None) -> Array:
    """Return the p-values adjusted by "holm", "fdr" (Benjamini and Hochberg),
    "bonferroni" or None.

    Bonferroni's ``count`` of tests is their number, unless it is given.
    """
    if correction is None or not len(pvalues):
        return pvalues
    if correction == "bonferroni":
        return np.minimum(pvalues * (count or len(pvalues)), 1)
    if correction == "fdr":
        return np.atleast_1d(false_discovery_control(pvalues))
    order = np.argsort(pvalues, kind="stable")
    adjusted = np.empty(len(pvalues))
    steps = pvalues[order] * np.arange(len(pvalues), 0, -1)
    adjusted[order] = np.minimum(np.maximum.accumulate(steps), 1)
    return adjusted


def deciding(
    pvalues: Sequence[PValue], rule: str, weights: Array | None = None
) -> tuple[int, float]:
    """Return the hypothesis that decides a joint test, and the factor on its p-value.

    With p_(1) <= ... <= p_(m), the joint p-value is

        "simple"       max_k p_(k)               to reject all of them
        "holm"         max_k (m - k + 1) p_(k)   the same
        "bonferroni"   m p_(1)                   to reject any
        "simes"        min_k p_(k) / W_k         the same

    W_k is the part of alpha that the first k have: k / m, or by their ``weights``.
    """
    if len(pvalues) == 1:
        return 0, 1.0
    m, logs = len(pvalues), np.array([p.log for p in pvalues])
    order = np.argsort(logs, kind="stable")
    totals = np.arange(1, m + 1) if weights is None else weights[order].cumsum()
    factors = {
        "simple": np.ones(m),
        "holm": np.arange(m, 0.0, -1),
        "bonferroni": np.full(m, float(m)),
        "simes": totals[-1] / totals,
    }[rule]
    choose = np.argmax if rule in ("simple", "holm") else np.argmin
    position = choose(logs[order] + np.log(factors))
    return int(order[position]), float(factors[position])


def simes(pvalues: Array, weights: Array | None = None) -> Array:
    """Return Simes' p-value min_k p_(k) / W_k for each column of ``pvalues``, of shape
    (m, count). ``deciding`` defines W_k.
    """
    order = np.argsort(pvalues, axis=0)
    weights = np.ones(len(pvalues)) if weights is None else weights
    totals = weights[order].cumsum(axis=0)
    ordered = np.take_along_axis(pvalues, order, axis=0)
    return np.asarray((ordered * totals[-1] / totals).min(axis=0))


def simes_factor(pvalues: Sequence[PValue], weights: Array) -> tuple[int, float]:
    """Return the position of the p-value that is smallest for its weight, and the
    factor that raises it to Simes' p-value of them all.
    """
    k, factor = deciding(pvalues, "simes", weights)
    best = int(np.argmin([p.log for p in pvalues] - np.log(weights)))
    return best, max(factor * math.exp(pvalues[k].log - pvalues[best].log), 1.0)


def weighted_simes(weighted: Sequence[tuple[PValue, float]]) -> PValue:
    """Return Simes' p-value for pairs of a p-value and its weight of alpha. With no
    pairs it is 1.
    """
    pvalues, weights = zip(*weighted or [(PValue(1.0), 1.0)])
    best, factor = deciding(pvalues, "simes", np.array(weights))
    return PValue.times(pvalues[best], factor)


def aggregate(candidates: Sequence[Result], weights: Array | None = None) -> Result:
    """Return one result for all the candidates, which have these weights of alpha.

    The statistic is -log10 min_k (p_k / w_k), over rank p-values and weights of at most
    1. Its draws are the same minimum for each shared draw.
    """
    weights = np.ones(len(candidates)) if weights is None else weights / weights.max()
    values, k = _minus_log10_ranks(candidates, weights), strongest(candidates, weights)
    best, value = candidates[k], float(values[:, 0].max())
    null = _MinPDistribution(values[:, 1:].max(axis=0), best, weights.sum())
    weighted = best.pvalue.times(1 / weights[k])
    pvalue = null.corrected(value, weighted, best.multiplicity)
    if pvalue.value < null.floor * best.multiplicity:
        value = max(value, weighted.times(1 / best.multiplicity).minus_log10)
    effect = next((each.effect for each in candidates if each.effect), None)
    result = Result(
        value, pvalue, null, best.sampler, best.multiplicity, best.n_effective
    )
    result = replace(result, effect=effect)
    if isinstance(best, ScanResult):
        return _by_lag(result, candidates, weights)
    return result


def strongest(candidates: Sequence[Result], weights: Array) -> int:
    """Return the position of the candidate with the smallest p-value for its weight."""
    return int(np.argmin([each.pvalue.log for each in candidates] - np.log(weights)))


def adjust_columns(columns: Sequence[Result]) -> Array:
    """Return each column's p-value, corrected for their number: its rank p-value is
    compared with the smallest of all the columns' in each shared draw.
    """
    values = _minus_log10_ranks(columns, np.ones(len(columns)))
    draws, adjusted = values[:, 1:].max(axis=0), []
    for column, value in zip(columns, values[:, 0]):
        null = _MinPDistribution(draws, column, len(columns))
        pvalue = null.corrected(value, column.pvalue, column.multiplicity)
        adjusted.append(max(pvalue.value, column.pvalue.value))
    return np.array(adjusted)


def _minus_log10_ranks(candidates: Sequence[Result], weights: Array) -> Array:
    """Return -log10 (p_k / w_k), of shape (n_candidates, 1 + n_draws): first for the
    observed value, and then for each draw.
    """
    logs = [_log_ranks(each.joined or each) for each in candidates]
    return (np.log(weights)[:, None] - logs) / math.log(10)


def _by_lag(result: Result, scans: Sequence[Any], weights: Array) -> ScanResult:
    """Return the result of some scans together, with each lag taken under the candidate
    that suits it. Every lag pays the factor for that choice which the whole test paid.
    """
    raw = np.min([scan.pvalues / w for scan, w in zip(scans, weights)], axis=0)
    joint = np.min([scan.adjusted / w for scan, w in zip(scans, weights)], axis=0)
    k = strongest(scans, weights)
    # The lag that decides has the ratio 1. If a sum of lags decides, each has more.
    ratios = np.maximum(joint / (scans[k].pvalue.value / weights[k]), 1)
    adjusted = np.minimum(result.pvalue.value * ratios, 1)
    return ScanResult(
        **vars(result),
        best=scans[k].best,
        statistics=(result.statistic - np.log10(ratios)).clip(0),
        pvalues=np.minimum(raw * weights.sum(), adjusted),
        adjusted=adjusted,
    )


class _MinPDistribution(EmpiricalDistribution):
    """The distribution of -log10 min_k (p_k / w_k). It resolves no smaller p-value than
    the ``best`` candidate's own draws do, and has a tail if that one has.
    """

    def __init__(self, draws: Array, best: Result, total_weight: float) -> None:
        super().__init__(draws, "union" if best.distribution.tail else None)
        self._total_weight = total_weight
        self.floor = max(self.floor, best.distribution.floor)

    def corrected(self, value: float, weighted: PValue, multiplicity: int) -> PValue:
        """Return a candidate's p-value, corrected for the search over all of them.
        ``value`` is its -log10 (p_k / w_k) by rank, and ``weighted`` is its own p-value
        over its weight. Below the smallest rank, Bonferroni's bound on the latter
        holds.
        """
        bound = weighted.times(self._total_weight)
        if bound.value < self.floor * multiplicity:
            return bound
        return self.pvalue(value).times(multiplicity)

    def threshold(self, level: float) -> float:
        if level < self.floor and self.tail:
            return -math.log10(level / self._total_weight)
        return super().threshold(level)


def _log_ranks(result: Result) -> Array:
    """Return the log rank p-value of the statistic and of each draw, among them all.
    One that is alone at the top is refined, which orders the candidates that it would
    tie.
    """
    values = np.append(result.statistic, result.distribution.draws)
    order, logs = np.argsort(values), np.empty(len(values))
    ordered = values[order]
    tolerance = TIE * np.abs(values).mean() + result.distribution.noise
    tied = ordered - TIE * np.abs(ordered) - tolerance
    logs[order] = np.log1p(-np.searchsorted(ordered, tied) / len(values))
    logs[order[-1]] += log_beyond_largest(ordered[-1], ordered[:-1], 0.0, tolerance)
    return logs
