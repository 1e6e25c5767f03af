"""Corrections for testing several hypotheses."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import false_discovery_control

from .._runtime import Array
from ._pvalue import PValue


def adjust(pvalues: Array, correction: str | None) -> Array:
    """P-values adjusted by "holm", "fdr" (Benjamini and Hochberg) or None."""
    if correction is None or not len(pvalues):
        return pvalues
    if correction == "fdr":
        return np.atleast_1d(false_discovery_control(pvalues))
    order = np.argsort(pvalues, kind="stable")
    adjusted = np.empty(len(pvalues))
    steps = pvalues[order] * np.arange(len(pvalues), 0, -1)
    adjusted[order] = np.minimum(np.maximum.accumulate(steps), 1)
    return adjusted


def deciding(pvalues: Sequence[PValue], rule: str) -> tuple[int, float]:
    """The hypothesis that decides, and the factor on its p-value.

    To reject all of them: "simple" or "holm". To reject any: "bonferroni" or "simes".
    """
    m, logs = len(pvalues), np.array([p.log for p in pvalues])
    order = np.argsort(logs, kind="stable")
    factors = {
        "simple": np.ones(m),
        "holm": np.arange(m, 0.0, -1),
        "bonferroni": np.full(m, float(m)),
        "simes": m / np.arange(1, m + 1),
    }[rule]
    pick = np.argmax if rule in ("simple", "holm") else np.argmin
    position = pick(logs[order] + np.log(factors))
    return int(order[position]), float(factors[position])


def weighted_simes(pvalues: Sequence[PValue], shares: Array) -> PValue:
    """One p-value for "any of them", where the shares of the level sum to 1.

    It needs no shared draws. Candidates that agree cost nothing, as they should.
    """
    position, factor = deciding_by_shares(pvalues, shares)
    return pvalues[position].times(factor)


def deciding_by_shares(pvalues: Sequence[PValue], shares: Array) -> tuple[int, float]:
    """The one that decides under the weighted Simes rule, and its factor."""
    logs = np.array([p.log for p in pvalues])
    order = np.argsort(logs, kind="stable")
    totals = shares[order].cumsum()
    position = np.argmin(logs[order] - np.log(totals))
    return int(order[position]), 1 / float(totals[position])
