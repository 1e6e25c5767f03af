"""One p-value over several candidate statistics that share their draws."""

import math
from collections.abc import Sequence

import numpy as np

from .._runtime import Array
from ._base import Evidence
from ._laws import TIE, SampledLaw
from ._tails import log_beyond_largest


def aggregate(candidates: Sequence[Evidence]) -> Evidence:
    """The statistic is -log10 of the smallest rank p-value among the candidates,
    and its draws are the same minimum for each shared draw.
    """
    logs = [_log_ranks(np.append(e.statistic, e.law.draws)) for e in candidates]
    evidence = np.abs(np.min(logs, axis=0)) / math.log(10)
    best = min(candidates, key=lambda e: e.pvalue.log)
    law = _AggregatedLaw(evidence[1:], best, len(candidates))
    pvalue = law.pvalue(evidence[0]).times(best.multiplicity)
    # Below the smallest rank, the union bound on the candidates' own tails holds.
    union = best.pvalue.times(len(candidates))
    if union.value < law.floor * best.multiplicity:
        pvalue = union
        evidence[0] = max(
            evidence[0], best.pvalue.times(1 / best.multiplicity).evidence
        )
    return Evidence(
        float(evidence[0]),
        pvalue,
        law,
        best.sampler,
        best.multiplicity,
        best.n_effective,
    )


class _AggregatedLaw(SampledLaw):
    def __init__(self, draws: Array, best: Evidence, n_candidates: int) -> None:
        super().__init__(draws)
        self._n_candidates = n_candidates
        self.floor = max(self.floor, best.law.floor)
        self.tail = "union" if best.law.tail else None

    def threshold(self, level: float) -> float:
        if level < self.floor and self.tail:
            return -math.log10(level / self._n_candidates)
        return super().threshold(level)


def _log_ranks(values: Array) -> Array:
    """Each value's log rank p-value among all, the top rank refined."""
    ordered = np.sort(values)
    tied = values - TIE * (np.abs(values) + np.abs(values).mean())
    at_least = len(values) - np.searchsorted(ordered, tied)
    logs = np.log(at_least / len(values))
    top = at_least == at_least.min()
    logs[top] += log_beyond_largest(ordered[-1], np.unique(values[~top]))
    return logs
