"""One p-value over several candidate statistics that share their draws."""

import math
from collections.abc import Sequence

import numpy as np

from .._runtime import Array
from ._base import Evidence
from ._lags import LagEvidence
from ._laws import TIE, SampledLaw
from ._tails import log_beyond_largest


def aggregate(candidates: Sequence[Evidence], shares: Array | None = None) -> Evidence:
    """The statistic is -log10 of the smallest rank p-value among the candidates,
    and its draws are the same minimum for each shared draw.

    A candidate with a smaller share of the level needs a smaller p-value, in
    proportion.
    """
    shares = np.ones(len(candidates)) if shares is None else shares
    weights = shares / shares.max()
    evidence = _evidence(candidates, weights).max(axis=0)
    k = strongest(candidates, weights)
    best = candidates[k]
    law = _AggregatedLaw(evidence[1:], best, weights.sum())
    pvalue = law.pvalue(evidence[0]).times(best.multiplicity)
    # Below the smallest rank, the union bound on the candidates' own tails holds.
    union = best.pvalue.times(weights.sum() / weights[k])
    if union.value < law.floor * best.multiplicity:
        pvalue = union
        own = best.pvalue.times(1 / (best.multiplicity * weights[k]))
        evidence[0] = max(evidence[0], own.evidence)
    result = Evidence(
        float(evidence[0]),
        pvalue,
        law,
        best.sampler,
        best.multiplicity,
        best.n_effective,
        effect=next((own.effect for own in candidates if own.effect), None),
    )
    if isinstance(best, LagEvidence):
        return _for_each_lag(result, best.best, candidates, weights)
    return result


def strongest(candidates: Sequence[Evidence], shares: Array) -> int:
    """The position of the candidate with the smallest p-value for its share."""
    return int(np.argmin([own.pvalue.log for own in candidates] - np.log(shares)))


def adjust_candidates(candidates: Sequence[Evidence]) -> Array:
    """Each candidate's p-value, corrected for their number: its evidence is ranked
    against the strongest of all in each shared draw (Westfall and Young).
    """
    count = len(candidates)
    evidence = _evidence(candidates, np.ones(count))
    draws, adjusted = evidence[:, 1:].max(axis=0), []
    for own, value in zip(candidates, evidence[:, 0]):
        law, union = _AggregatedLaw(draws, own, count), own.pvalue.times(count)
        by_rank = law.pvalue(value).times(own.multiplicity)
        is_beyond = union.value < law.floor * own.multiplicity
        adjusted.append(max((union if is_beyond else by_rank).value, own.pvalue.value))
    return np.array(adjusted)


def _evidence(candidates: Sequence[Evidence], weights: Array) -> Array:
    """-log10 of rank p-values over weights: a row for each candidate, which starts with
    the observed value and goes on with the draws.
    """
    logs = [
        _log_ranks(np.append(own.statistic, own.law.draws), own.law.noise)
        for own in candidates
    ]
    return (np.log(weights)[:, None] - logs) / math.log(10)


def _for_each_lag(
    result: Evidence, best: int, candidates: Sequence[Evidence], weights: Array
) -> LagEvidence:
    """The result, with each lag's evidence under the candidate that suits it."""
    scans = [own for own in candidates if isinstance(own, LagEvidence)]
    raw = np.min([own.pvalues / w for own, w in zip(scans, weights)], axis=0)
    joint = np.min([own.adjusted / w for own, w in zip(scans, weights)], axis=0)
    # The law is that of the strongest lag, or else of one lag, with a multiplicity.
    statistics = -np.log10(joint if result.multiplicity == 1 else raw)
    statistics = statistics.clip(0, result.statistic)
    by_rank = [
        result.law.pvalue(value).value * result.multiplicity for value in statistics
    ]
    adjusted = np.minimum(by_rank, joint * weights.sum()).clip(result.pvalue.value, 1)
    statistics[best], adjusted[best] = result.statistic, result.pvalue.value
    pvalues = np.minimum(raw * weights.sum(), adjusted)
    return LagEvidence(
        **vars(result),
        best=best,
        statistics=statistics,
        pvalues=pvalues,
        adjusted=adjusted,
    )


class _AggregatedLaw(SampledLaw):
    def __init__(self, draws: Array, best: Evidence, total_weight: float) -> None:
        super().__init__(draws)
        self._total_weight = total_weight
        self.floor = max(self.floor, best.law.floor)
        self.tail = "union" if best.law.tail else None

    def threshold(self, level: float) -> float:
        if level < self.floor and self.tail:
            return -math.log10(level / self._total_weight)
        return super().threshold(level)


def _log_ranks(values: Array, noise: float) -> Array:
    """Each value's log rank p-value among all, the top rank refined."""
    ordered = np.sort(values)
    tied = values - TIE * (np.abs(values) + np.abs(values).mean()) - noise
    at_least = len(values) - np.searchsorted(ordered, tied)
    logs = np.log(at_least / len(values))
    top = at_least == at_least.min()
    logs[top] += log_beyond_largest(ordered[-1], np.unique(values[~top]))
    return logs
