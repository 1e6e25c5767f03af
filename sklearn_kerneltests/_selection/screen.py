"""The HSIC tests of a block of columns against one target, which all blocks share.

``screen_columns`` tests the columns of a block, and ``ColumnResults`` holds what is
kept of them. A ``Target`` is y on some rows. A ``Screen`` says how a block of columns
is read to meet it. ``BothViews`` has one screen for the values and one for the
innovations.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._data.layout import Data, Layout, require_rows
from .._data.past import inner_rows, rows_with_a_past
from .._data.variable import Variable
from .._estimators.summaries import taken_out_in_words
from .._features.choice import BoundKernel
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
    LagScan,
    Observed,
    Scan,
    compute_adaptive_pvalues,
    scan_columns,
    test_every_bandwidth,
)
from .._pipeline.decide import combine
from .._pipeline.effects import REPORTED_LEVEL, paired_rows, shape_of
from .._pipeline.evaluate import columns_against
from .._pipeline.plan import Plan, make_plan
from .._pipeline.specification import Hypothesis, Specification
from .._pipeline.strands import Strand
from .._pipeline.views import (
    Examiner,
    Nature,
    TakenOutOf,
    Views,
    named_columns,
    views_of,
)
from .._statistics.effects import GramScale, hsic_effect
from .._statistics.hsic import hsic_statistic
from .._statistics.regression import regress_on
from .._time.persistence import PatternedLabels
from .._utils.arrays import BLOCK, Array
from .._utils.parallel import require_installed_memory
from .base import Inputs, column_gram
from .pairs import Features, PairSearch

# A false discovery would be among the smallest p-values, so screening checks so many.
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
    #: By column, those with the smallest p-values. Only they keep their draws.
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
        self.unadmitted[positions] = np.minimum(
            np.where(counts, self.unadmitted[positions], own), other.unadmitted
        )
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
        self.leading = _leading(
            {j: replace(r, pvalue=PValue(self.pvalues[j])) for j, r in found.items()}
        )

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
    """Return the few results that the warnings check, from the smallest p-value on."""
    order = sorted(results, key=lambda j: (results[j].pvalue.log, j))
    return {j: results[j] for j in order[:_DIAGNOSED_COLUMNS]}


# The most columns that stand for the table, where its autocorrelation is measured.
_SAMPLED_COLUMNS = 256


@dataclass(frozen=True, eq=False)
class Target:
    """y and the given columns on some rows, ready for any columns on the same rows."""

    #: Its kernels are those of one column and of y.
    specification: Specification
    y: Variable
    given: Variable | None
    layout: Layout
    scan: Scan
    gram: TargetGram
    #: If given, a column with no autocorrelation is permuted against these labels.
    labels: PatternedLabels | None

    @staticmethod
    def of(
        specification: Specification, data: Data, scan: Scan, *, finds_labels: bool
    ) -> "Target":
        """Preprocess y, which is the only variable of the data, and build its centred
        Gram. With given columns, that is the Gram of its residuals.
        """
        (y,), of_y = data.variables, specification.kernels[1:]
        plan = make_plan(data, replace(specification, kernels=of_y))
        (kernel,), conditioning = plan.kernels, plan.conditioning
        (centred,) = (
            conditioning.grams([kernel]) if conditioning else [column_gram(kernel)]
        )
        gram = TargetGram(centred)
        labels = PatternedLabels.find(kernel.variable) if finds_labels else None
        return Target(specification, y, data.given, data.layout, scan, gram, labels)

    def only(self, kept: Array) -> "Target":
        """Return the target on the rows that are ``kept``, with its Gram built anew."""
        if kept.all():
            return self
        given = None if self.given is None else self.given.take(kept)
        rows = [self.y.only(kept)], given, self.layout.only(kept)
        data, finds_labels = _as_data(*rows), bool(self.labels)
        return Target.of(self.specification, data, self.scan, finds_labels=finds_labels)

    def search(self, columns: Features) -> PairSearch:
        """Return the search for pairs among columns on these rows. y's features are
        taken at each lag, and those all share alpha.
        """
        choice, null = self.specification.kernels[1], self.specification.null
        y = BoundKernel(choice, self.y).variable
        y = y.with_classes if choice.finds_classes else y
        rows, _, shares, _ = Features.of(y)
        if y.present is not None:
            rows = np.where(y.present, rows[:, y.present.cumsum() - 1], 0)
        lags = self.scan.lags if self.scan.has_lags else [0]
        places = np.repeat(range(len(lags)), len(rows))
        rows = np.vstack([np.roll(rows, -lag, axis=1) for lag in lags])
        shares = np.tile(shares, len(lags)) / (len(lags) * len(y.columns))
        of_y, units = Features(rows, 0 * places, shares, places), self.layout.units
        regression = None if self.given is None else regress_on(self.given, units)
        is_free = null is not None and assumes_independence(null)
        return PairSearch(columns, of_y, units, regression, is_free)

    def split(self, whole: Variable) -> list[Variable]:
        """Return each of the columns as a variable, with any gaps of its own."""
        if np.isnan(whole.values).any():
            return [column.without_gaps() for column in each_column(whole)]
        if self.labels is None:
            return whole.split()
        return whole.split(self.labels.are_exchangeable(whole.values))

    def plan(self, columns: list[Variable]) -> Plan:
        """Return the plan of a test with a hypothesis for each of the columns."""
        count, (of_x, of_y) = len(columns), self.specification.kernels
        hypotheses = [
            Hypothesis((j, count), hsic_statistic, scan=self.scan) for j in range(count)
        ]
        specification = replace(
            self.specification,
            question=replace(self.specification.question, hypotheses=hypotheses),
            kernels=[of_x] * count + [of_y],
        )
        return make_plan(
            _as_data([*columns, self.y], self.given, self.layout), specification
        )


def each_column(whole: Variable) -> list[Variable]:
    """Return each column as a variable of its own, with any NaN left in it."""
    return [whole.select([j], f"column {c!r}") for j, c in enumerate(whole.columns)]


def _as_data(variables: list[Variable], given: Variable | None, layout: Layout) -> Data:
    """Wrap the variables, of which y is the last, as the input of a test. It gets no
    ``series``, since the values or the innovations have been chosen already.
    """
    return Data(variables, [v.name for v in variables], layout, has_y=True, given=given)


class Screen:
    """The target, and how a block of columns is read to meet it.

    Shifts give every lag at once, so without given columns the lags are a scan, and
    time keeps its steps. With them, each lag of a column is a column of its own.
    """

    def __init__(
        self,
        inputs: Inputs,
        specification: Specification,
        strand: Strand,
        y: Variable,
        given: Variable | None,
    ) -> None:
        """Choose the rows to test and the lags, and build the target on those rows.

        y and the given columns belong to the strand, hold either values or innovations,
        and have NaN in their gaps.
        """
        layout = strand.layout
        self._units = layout.units
        variables = [y] if given is None else [y, given]
        kept = np.all([variable.complete for variable in variables], axis=0)
        if layout.units is not None:
            kept &= layout.units >= 0
        require_rows(kept, variables)
        #: How many rows lack a value of y or of a given column.
        self.n_incomplete = int(np.count_nonzero(~kept))
        scan, self.lags = Scan(), np.zeros(1, dtype=int)
        #: For each lag that is a column of its own, the input's row to read for each of
        #: the target's; shape (n_lags, n_rows). Otherwise it has one row.
        self._sources = np.flatnonzero(kept)[None]
        if inputs.lags is not None and inputs.lags[-1] and given is None:
            kept = inner_rows(kept, layout.units)
            self._sources = np.flatnonzero(kept)[None]
            self.lags = scanned_lags(inputs.lags, layout.only(kept))
            scan = LagScan(self.lags)
        elif inputs.lags is not None and inputs.lags[-1]:
            kept, self._sources = _lagged_rows(kept, layout.units, inputs.lags)
            require_rows(kept, variables)
            self.lags = np.array(inputs.lags)

        layout = layout.only(kept)
        rows = [y.take(kept).without_gaps()], given and given.take(kept), layout
        may_permute = specification.null is None and layout.units is None
        may_permute &= given is None and rows[0][0].present is None
        data = _as_data(*rows)
        self.target = Target.of(specification, data, scan, finds_labels=may_permute)
        if self.target.labels and not self._suits_permutations(inputs):
            self.target = replace(self.target, labels=None)

    @property
    def n_copies(self) -> int:
        """How many lagged copies ``on_rows`` makes of each column."""
        return len(self._sources)

    def on_rows(self, whole: Variable, at_once: Variable | None = None) -> Variable:
        """Return the columns on the target's rows, which may still hold NaN. The copies
        of a column lie together. ``at_once`` stands for them at lag 0, if it is given.
        """
        values = np.ascontiguousarray(whole.values.T)
        if self._sources.shape != (1, len(whole)):
            values = self._at_sources(values)
        if self.n_copies > 1:
            if at_once is not None:
                firsts = slice(None, None, self.n_copies)
                values[firsts] = self._at_sources(at_once.values.T)[firsts]
            copies = np.repeat(range(len(whole.columns)), self.n_copies).tolist()
            whole = whole.take(slice(0)).select(copies, whole.name)
        return replace(whole, values=values.T)

    def features(self, whole: Variable) -> Features:
        """Return the features of the columns on the target's rows, for pairs."""
        rows, copies, shares, _ = Features.of(self.on_rows(whole))
        owners, lags = np.divmod(copies, self.n_copies)
        return Features(rows, owners, shares / self.n_copies, lags)

    def _at_sources(self, columns: Array) -> Array:
        """Read each column at the target's rows, once for each lagged copy.

        ``columns`` has shape (count, n_input_rows), and the result (count * n_copies,
        n_rows).
        """
        values = columns.take(self._sources, axis=1)
        if self.n_copies > 1:
            # A column's lags start and end together, and so share a regression.
            for column, copies in zip(columns, values):
                if (is_missing := np.isnan(column)).any():
                    is_inner = inner_rows(~is_missing, self._units)[self._sources]
                    copies[:, ~is_inner.all(axis=0)] = np.nan
        return values.reshape(-1, values.shape[2])

    def _suits_permutations(self, inputs: Inputs) -> bool:
        """Return whether evenly spaced columns, taken together, show no
        autocorrelation.
        """
        assert self.target.labels is not None
        affordable = BLOCK // inputs.X.n_rows + 1
        count = min(len(inputs.tested), _SAMPLED_COLUMNS, affordable)
        spread = np.linspace(0, len(inputs.tested) - 1, count).astype(int)
        sample = inputs.X.take([inputs.tested[j] for j in spread])
        values = self.on_rows(sample.read(allow_missing=inputs.omits)).values
        complete = values[:, ~np.isnan(values).any(axis=0)]
        return bool(complete.size) and self.target.labels.suit_permutations(complete)


def scanned_lags(lags: Sequence[int], layout: Layout) -> Array:
    """Return the lags as an array, if the rows are enough for a scan of them."""
    length = layout.n_rows if layout.units is None else layout.typical_unit_size
    if lags[-1] > (length - 1) // 2 or len(lags) > length // 2:
        rows = f"{length:,} rows" if layout.units is None else f"units of {length} rows"
        shorter = f"lags below {length // 2:,}, or " * (length > 3)
        raise ValueError(
            f"A lag of {lags[-1]:,} is too long for {rows}, since the lags wrap "
            f"around. Use {shorter}longer series."
        )
    return np.array(lags)


def _lagged_rows(
    kept: Array, units: Array | None, lags: Sequence[int]
) -> tuple[Array, Array]:
    """Return a mask of the ``kept`` rows that have every lag within their unit, and the
    row at each of their lags, of shape (n_lags, n_kept).
    """
    require_installed_memory(
        8 * 4 * len(kept) * min(len(lags), len(kept)),
        f"Holding {len(lags):,} lags of {len(kept):,} rows",
        "Use fewer lags",
    )
    rows, past = rows_with_a_past(len(kept), units, lags)
    has_past = np.zeros_like(kept)
    has_past[rows] = True
    return kept & has_past, np.ascontiguousarray(past[kept[rows]].T)


#: Tests columns that are on a screen's rows.
Tester = Callable[[Variable, Screen], ColumnResults]


class BothViews:
    """The screens of one strand: one for the values, and one for the innovations. Each
    column is tested in the views that it calls for.
    """

    def __init__(
        self,
        inputs: Inputs,
        specification: Specification,
        strand: Strand,
        y: Variable,
        given: Variable | None,
    ) -> None:
        self.strand, (self._kernel, of_y) = strand, specification.kernels
        self._is_automatic = specification.prewhiten == "auto"
        self._wants_pairs = specification.wants_pairs
        y, given = strand.of(y), given and strand.of_given(given)
        self.values = Screen(inputs, specification, strand, y, given)
        self.innovations: Screen | None = None
        #: What prewhitening took out of y and of the given columns.
        self.taken_out: TakenOutOf = []
        if not specification.prewhiten:
            return
        self._examiner = Examiner(strand.layout, given, is_automatic=self._is_automatic)
        self._partners = [y.without_gaps()]
        (y, _, found), natures = self._examiner.examine(y, of_y)
        self._nature, self.taken_out = Nature.of_all(natures), named_columns(y, found)
        if given is not None:
            given, of_given = self._examiner.given
            self.taken_out = [*self.taken_out, *of_given]
        elif not self._nature.is_changed:
            self.innovations = self.values
            return
        try:
            self.innovations = Screen(inputs, specification, strand, y, given)
        except ValueError:  # Gaps or lags can leave too few rows that have a past.
            if not self._is_automatic:
                raise

    def test(self, block: Variable, tester: Tester) -> ColumnResults:
        """Test a block of columns on their values, their innovations or both, and
        return the joined results. ``block`` has all the rows, with NaN in its gaps.
        """
        block, screen = self.strand.of(block), self.innovations
        if screen is None:
            results = tester(self.values.on_rows(block), self.values)
            if self._wants_pairs:
                results.seen = [self.values.features(block), None]
            return results
        # Only at y's time does a column lose its mean in the given ones. At a lag, that
        # would allow for their past.
        examine = partial(
            self._examiner.examine,
            block,
            self._kernel,
            self._partners,
            may_be_empty=True,
        )
        (columns, _, found), natures = examine(less_means=not screen.lags[-1])
        at_once = None
        if screen.n_copies > 1 and not screen.lags[0]:
            at_once = examine().prewhitened.variable
        if not self._is_automatic:
            results = tester(screen.on_rows(columns, at_once), screen)
        else:
            results = tester(self.values.on_rows(block), self.values)
            views = [views_of([x, self._nature], self.strand.layout) for x in natures]
            if own := [j for j, each in enumerate(views) if each.innovations]:
                at_once = at_once and at_once.select(own, block.name)
                part = screen.on_rows(columns.select(own, block.name), at_once)
                is_admitted = np.array([views[j].values for j in own])
                results.join(np.array(own), tester(part, screen), is_admitted)
                results.views = {views[j] for j in own}
        if self._wants_pairs and not self._is_automatic:
            results.seen = [None, screen.features(columns)]
        elif self._wants_pairs:
            in_values, in_innovations = np.array(views).T
            results.seen = [self.values.features(block).of_columns(in_values), None]
            if screen is not self.values:
                results.seen[1] = screen.features(columns)
            elif own:
                results.seen[1] = screen.features(columns).of_columns(in_innovations)
        results.taken_out = list(map(taken_out_in_words, found))
        return results
