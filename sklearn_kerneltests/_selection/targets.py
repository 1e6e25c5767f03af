"""y as screening meets it: on which rows, at which lags, and in which views.

A ``Target`` is y on some rows. A ``Screen`` says how a block of columns is read to meet
it. ``BothViews`` has one screen for the values and one for the innovations.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._data.layout import Data, Layout, require_rows
from .._data.past import inner_rows, rows_with_a_past
from .._data.variable import Variable
from .._estimators.summaries import taken_out_in_words
from .._features.choice import BoundKernel
from .._nulls.samplers import assumes_independence
from .._nulls.scans import (
    LagScan,
    Scan,
)
from .._pipeline.plan import Plan, make_plan
from .._pipeline.specification import Hypothesis, Specification
from .._pipeline.strands import Strand
from .._pipeline.views import (
    Examiner,
    Nature,
    TakenOutOf,
    named_columns,
    views_of,
)
from .._statistics.hsic import hsic_statistic
from .._statistics.regression import regress_on
from .._time.persistence import PatternedLabels
from .._utils.arrays import BLOCK, Array
from .._utils.parallel import require_installed_memory
from .base import Inputs, column_gram
from .pairs import Features, PairSearch, with_zeros
from .screen import ColumnResults, TargetGram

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
        grams = conditioning.grams([kernel]) if conditioning else [column_gram(kernel)]
        gram = TargetGram(*grams)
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
            rows = with_zeros(rows, y.present)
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
        data = _as_data([*columns, self.y], self.given, self.layout)
        return make_plan(data, specification)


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
