"""The HSIC tests of a block of columns against one target, which all blocks share.

``screen_columns`` tests the columns of a block, and ``ColumnResults`` holds what is
kept of them.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._features.gram import Gram
from .._features.products import inner, norm_of
from .._features.ranks import can_share_products
from .._nulls.distributions import (
    EmpiricalDistribution,
    PValue,
    Result,
    ScanResult,
    statistics_of,
)
from .._nulls.multiple_testing import simes
from .._nulls.rotation import Rotation
from .._nulls.samplers import Shift, assumes_independence, reads_grams_often
from .._nulls.scans import (
    SHARING,
    Observed,
    compute_adaptive_pvalues,
    scan_columns,
    test_every_bandwidth,
)
from .._pipeline.checks import is_large
from .._pipeline.decide import combine
from .._pipeline.effects import REPORTED_LEVEL, paired_rows, shape_of
from .._pipeline.evaluate import columns_against
from .._pipeline.plan import Plan
from .._pipeline.views import (
    Views,
)
from .._statistics.effects import GramScale, hsic_effect
from .._utils.arrays import Array
from .pairs import Features

# Screening checks so many of the smallest p-values.
_DIAGNOSED_COLUMNS = 8

_OF_A_VIEW = "lag_scores", "best", "n_effective", "effect_sizes", "shapes"

_BY_COLUMN = *_OF_A_VIEW, "pvalues", "unadmitted"


class TargetGram:
    """The centred Gram of y, made once for all the columns."""

    def __init__(self, gram: Gram) -> None:
        self.gram, self.norm, self.diagonal = gram, norm_of(gram), gram.diagonal()


class _Tested(NamedTuple):
    """The result of one column's test, with what is needed to normalise its HSIC."""

    result: Result
    #: HSIC's statistic at each lag, with no weights.
    statistics: Array
    #: The norm and the diagonal of the column's centred Gram.
    norm: float
    diagonal: Array


def screen_columns(plan: Plan, target: TargetGram) -> list[Result]:
    """Test each column of the plan against y, and return the results with their scores.

    Hypothesis j is about variable j and the last variable, which is y. Columns that can
    share their draws are tested together, and the others one by one.
    """
    count = len(plan.question.hypotheses)
    if plan.conditioning is not None:
        tested = [_given_others(plan, j, target) for j in range(count)]
    else:
        batched = dict(_in_batches(plan, target))
        tested = [batched.get(j) or _alone(plan, j, target) for j in range(count)]
    of_y = GramScale.from_square(target.norm**2, target.diagonal)
    return [_scored(plan, j, each, target, of_y) for j, each in enumerate(tested)]


def _in_batches(plan: Plan, target: TargetGram) -> Iterator[tuple[int, _Tested]]:
    """Yield the position and the test of each column that can be tested in a batch.

    A batch holds columns on their ranks, with no gaps, that take the same kind of null,
    so that they are shifted or permuted together.
    """
    nulls, kernels, scan = plan.nulls, plan.kernels, plan.question.scan
    if kernels[-1].variable.present is not None or not can_share_products(target.gram):
        return
    for kind in (Shift,) if scan.has_lags else SHARING:
        alike = [
            j
            for j, null in enumerate(nulls)
            # A permutation that was widened is that of its own column.
            if type(null) is kind
            and (kind is Shift or assumes_independence(null))
            and not (scan.has_lags and null.tail == "pareto")
            and kernels[j].is_ranked
            and kernels[j].variable.present is None
        ]
        if not alike:
            continue
        null, resampling = nulls[alike[0]], plan.resampling
        statistic = columns_against([kernels[j] for j in alike], target.gram)
        results: Sequence[Result]
        if scan.has_lags and isinstance(null, Shift):
            results = scan_columns(statistic, scan.lags, null, resampling)
        else:
            results = compute_adaptive_pvalues(statistic, null, resampling)
        scales = zip(statistic.products.norms(), statistic.products.diagonals[0])
        for j, result, scale in zip(alike, results, scales):
            yield j, _Tested(result, statistics_of(result), *scale)


def _alone(plan: Plan, j: int, target: TargetGram) -> _Tested:
    """Test column j against y by itself, under its own null and with its own gaps."""
    hypothesis, (null, _) = plan.question.hypotheses[j], plan.null_choices[j]
    gram = plan.kernels[j].gram(many_passes=reads_grams_often(null)).centre()
    present = [plan.kernels[i].variable.present for i in hypothesis.members]
    grams, units = [gram, target.gram], plan.layout.units
    observed = Observed(hypothesis.statistic, grams, present, units)
    result = test_every_bandwidth(hypothesis.scan, observed, null, plan.resampling)
    return _Tested(result, statistics_of(result), norm_of(gram), gram.diagonal())


def _given_others(plan: Plan, j: int, target: TargetGram) -> _Tested:
    """Test column j against y given the other columns, on the residuals that
    ``preprocess`` made for the block.
    """
    assert plan.conditioning is not None
    (null, _), resampling = plan.null_choices[j], plan.resampling
    (gram,) = plan.conditioning.grams([plan.kernels[j]])
    grams: list[Gram] = [gram, target.gram]
    if isinstance(null, Rotation):
        resampling = resampling.with_spectrum(plan.conditioning.spectrum_options(grams))
    question, units = plan.conditioning.question(null, j), plan.layout.units
    results = [
        h.scan.test(Observed(h.statistic, grams, [None, None], units), null, resampling)
        for h in question.hypotheses
    ]
    decision = combine(question, results)
    result = replace(decision.decider, pvalue=decision.pvalue)
    statistic = np.array([inner(*grams) / gram.n])
    return _Tested(result, statistic, norm_of(gram), gram.diagonal())


def _scored(
    plan: Plan, j: int, tested: _Tested, target: TargetGram, of_y: GramScale
) -> Result:
    """Return column j's result with its scores and, if wanted, its effect size and
    shape at the best lag.

    The score at a lag is normalised HSIC, <K, L> / (|K| |L|) for the centred Grams,
    clipped to [0, 1]. With gaps, it allows for the pairs of rows that the lag has.
    """
    result, statistics, norm, diagonal = tested
    lags, best, effect, shape = plan.question.scan.lags, 0, None, None
    if isinstance(result, ScanResult):
        best = result.best
        result = _beside_other_lags(result)
    present = [plan.kernels[i].variable.present for i in (j, -1)]
    n_pairs: Any = plan.layout.n_rows
    if any(rows is not None for rows in present):
        in_both = (paired_rows(plan, j, -1, lag)[0] for lag in lags)
        n_pairs = np.array([max(len(rows), 1) for rows in in_both])
    scale = n_pairs * (norm / len(diagonal)) * (target.norm / target.gram.n)
    # A wiggly link must outscore noise, while a smooth one keeps the widest's value.
    matched = 0 if result.matched is None else result.matched / 2
    scores = np.maximum(statistics, matched)
    scores = (scores / scale).clip(0, 1) if np.all(scale) else 0 * scores
    if plan.specification.wants_effects:
        of_x = GramScale.from_square(norm**2, diagonal)
        if len(lags):
            first, second = paired_rows(plan, j, -1, lags[best])
            of_x = GramScale(diagonal[first], of_x.norm)
            of_y = GramScale(target.diagonal[second], of_y.norm)
        effect = hsic_effect(float(statistics[best]), of_x, of_y)
        shape = shape_of(plan, plan.question.hypotheses[j], result)
    return replace(result, effect=effect, scores=scores, shape=shape)


def _beside_other_lags(result: ScanResult) -> Result:
    """Return the result with a p-value that sets aside the shifts that hold a link.

    A column that leads y is often tied to it at other lags too, or follows it. Those
    lags are among the shifts of the null, and would hold its p-value above the level
    that screening many columns needs.
    """
    if not (isinstance(result.sampler, Shift) and result.multiplicity == 1):
        return result
    tested = result.joined or result
    assert isinstance(tested.distribution, EmpiricalDistribution)
    pvalue = tested.distribution.pvalue_beside_effects(tested.statistic, result.pvalue)
    return result if pvalue is result.pvalue else replace(result, pvalue=pvalue)


@dataclass(eq=False)
class ColumnResults:
    """The results of screening, as arrays with a row for each column. A test without
    lags counts as having one, the lag 0.
    """

    #: Normalised HSIC, of shape (n_columns, n_lags); and the position of the best lag.
    lag_scores: Array
    best: Array
    pvalues: Array
    #: It is 0 for a column that had too few rows to be tested.
    n_effective: Array
    effect_sizes: Array
    #: Objects: a ``Shape``, or None.
    shapes: Array
    #: The p-value of the values where those were not admitted, and otherwise 1.
    unadmitted: Array
    #: By column, those that the warnings check. Only they keep their draws.
    leading: dict[int, Result] = field(default_factory=dict)
    #: How many tests took each kind of sampler, for each reason.
    nulls: Counter[tuple[str, str]] = field(default_factory=Counter)
    taken_out: list[str] = field(default_factory=list)
    #: The views of the columns that were tested on their innovations.
    views: set[Views] = field(default_factory=set)
    has_gaps: bool = False
    #: For a search of pairs: a block's features in each view of each strand.
    seen: list[Features | None] = field(default_factory=list)

    @staticmethod
    def untested(n_columns: int, n_lags: int, n_rows: int) -> "ColumnResults":
        """Return placeholders with the p-value 1 and the score 0, to be filled in."""
        return ColumnResults(
            lag_scores=np.zeros((n_columns, n_lags)),
            best=np.zeros(n_columns, dtype=int),
            pvalues=np.ones(n_columns),
            n_effective=np.full(n_columns, float(n_rows)),
            effect_sizes=np.zeros(n_columns),
            shapes=np.full(n_columns, None),
            unadmitted=np.ones(n_columns),
        )

    @staticmethod
    def of(
        results: Sequence[Result], nulls: Counter[tuple[str, str]]
    ) -> "ColumnResults":
        """Gather the results of ``screen_columns``, one for each column, into
        arrays.
        """
        return ColumnResults(
            lag_scores=np.array([each.scores for each in results]),
            best=np.array(
                [r.best if isinstance(r, ScanResult) else 0 for r in results]
            ),
            pvalues=np.array([each.pvalue.value for each in results]),
            n_effective=np.array([each.n_effective for each in results]),
            effect_sizes=np.array([r.effect.size if r.effect else 0 for r in results]),
            shapes=np.fromiter((each.shape for each in results), object),
            unadmitted=np.ones(len(results)),
            leading=_leading(dict(enumerate(results))),
            nulls=nulls,
        )

    def __len__(self) -> int:
        return len(self.pvalues)

    @property
    def scores(self) -> Array:
        """Each column's normalised HSIC at its best lag."""
        return self.lag_scores[np.arange(len(self)), self.best]

    def fill(self, positions: Any, part: "ColumnResults") -> None:
        """Copy in ``part``, which holds the results of the columns at these
        positions.
        """
        for name in _BY_COLUMN:
            getattr(self, name)[positions] = getattr(part, name)
        self.nulls += part.nulls
        self.taken_out += part.taken_out
        self.views |= part.views
        self.has_gaps |= part.has_gaps
        found = {int(positions[j]): result for j, result in part.leading.items()}
        self.leading = _leading(self.leading | found)

    def join(self, positions: Array, other: "ColumnResults", counts: Array) -> None:
        """Merge in a second test of the columns at ``positions``, such as that of their
        innovations.

        Where ``counts`` is True, the first test is valid, and Simes' rule joins the two
        p-values. Elsewhere the second replaces it. The scores and effects that are
        reported come from the test with more evidence; or, if both show the link and
        there is one lag, from the one with the higher score.
        """
        own, was_tested = self.pvalues[positions], other.n_effective > 0
        of_values = np.where(counts, self.unadmitted[positions], own)
        self.unadmitted[positions] = np.minimum(of_values, other.unadmitted)
        joint = np.where(counts, simes(np.array([own, other.pvalues])), other.pvalues)
        self.pvalues[positions] = np.where(was_tested, joint, own)
        is_better = ~counts | (other.pvalues < own)
        if self.lag_scores.shape[1] == 1:  # Lags are sharpest where the evidence is.
            are_clear = np.maximum(own, other.pvalues) <= REPORTED_LEVEL
            is_better[are_clear] = (other.scores > self.scores[positions])[are_clear]
        is_better &= was_tested
        for name in _OF_A_VIEW:
            getattr(self, name)[positions[is_better]] = getattr(other, name)[is_better]
        # The checks look at the other test, which holds for any series.
        for j in self.leading.keys() & set(positions.tolist()):
            self.leading[j] = replace(self.leading[j], n_effective=np.inf)
        found = self.leading | {int(positions[j]): r for j, r in other.leading.items()}
        for j, result in found.items():
            found[j] = replace(result, pvalue=PValue(self.pvalues[j]))
        self.leading = _leading(found)

    def best_of_each(self, n_lags: int) -> "ColumnResults":
        """Reduce each run of ``n_lags`` results, the lags of one column, to one result.

        Its p-value is the smallest, with Bonferroni's correction. The best lag is the
        one with the highest score, since tiny p-values rank poorly.
        """
        if n_lags == 1:
            return self
        scores = self.lag_scores.reshape(-1, n_lags)
        was_untested = self.n_effective.reshape(-1, n_lags) == 0
        pvalues = self.pvalues.reshape(-1, n_lags)
        firsts, smallest = n_lags * np.arange(len(scores)), pvalues.min(axis=1)
        # Among the lags whose evidence is at least half that of the strongest.
        is_weak = pvalues > np.sqrt(smallest)[:, None]
        best = np.lexsort([was_untested, -scores, is_weak])[:, 0]
        chosen, deciding = firsts + best, firsts + pvalues.argmin(axis=1)
        return replace(
            self,
            lag_scores=scores,
            best=best,
            pvalues=np.minimum(smallest * n_lags, 1),
            n_effective=self.n_effective[chosen],
            effect_sizes=self.effect_sizes[chosen],
            shapes=self.shapes[chosen],
            unadmitted=self.unadmitted[chosen],
            leading={
                j // n_lags: replace(result, pvalue=result.pvalue.times(n_lags))
                for j, result in self.leading.items()
                if j == deciding[j // n_lags]
            },
        )


def _leading(results: dict[int, Result]) -> dict[int, Result]:
    """Return the few results that the warnings check, from the smallest p-value on.

    A false discovery would be among the smallest p-values. A missed one would have a
    large score and yet not be significant, so the likeliest of those is added.
    """
    order = sorted(results, key=lambda j: (results[j].pvalue.log, j))
    kept, others = order[:_DIAGNOSED_COLUMNS], order[_DIAGNOSED_COLUMNS:]
    scores = {
        j: np.array(results[j].scores).max()
        for j in others
        if results[j].pvalue.value > REPORTED_LEVEL
    }
    if scores and is_large(max(scores.values()), 1):
        kept.append(max(scores, key=scores.__getitem__))
    return {j: results[j] for j in kept}
