"""A fitted reference: a flat list of hypotheses, and one p-value for them all.

All the columns together have a few feature maps, which share one half of alpha. The
columns alone share the other. Each has a hypothesis on its values, one on its
innovations if it has a past, and lighter ones on whether a value is missing, whether it
lies outside the reference, and whether a season has moved. A hypothesis with nothing to
compare is left out of a batch's list, which does not depend on where its events fall,
and so keeps the level (Tarone, 1990).

Simes' (1986) weighted rule joins the p-values, of the batch and of each column. Holm's
rule then corrects the columns for their number.
"""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from .._data.layout import Layout, most_missing
from .._data.variable import Variable
from .._features.choice import BOUNDED, KernelChoice
from .._nulls.distributions import PValue
from .._nulls.multiple_testing import adjust, weighted_simes
from .._pipeline.checks import is_large, on_usual_scale, would_be_significant
from .._pipeline.checks_in_time import panel_sign
from .._pipeline.parts import MIN_REFERENCE_ROWS, run_inflation
from .._pipeline.views import TableModel
from .._report.warnings import (
    warn_of_drift,
    warn_of_few_units,
    warn_of_panel,
    warn_of_short_series,
    warn_of_untested,
)
from .._report.words import column_in_words, joined_once
from .._statistics.mmd import LARGEST_TOLERANCE
from .._statistics.products import is_sparse
from .._time.frozen import FITTED_ROWS, Filter
from .._time.innovations import TakenOut
from .._time.persistence import AUTOCORRELATION_ROWS, drifts
from .._time.seasons import SHORT_SERIES
from .._utils.arrays import Array, random_rows
from .._utils.parallel import map_batches
from .features import FLAGS, ColumnMap, TableMap, fit_tables
from .hypothesis import Baseline, Batch, Hypothesis
from .reading import Stream
from .rows import Rows, fingerprints

# The weight of each further hypothesis on a column, beside 1 for that on its values.
_EXTRA_WEIGHT = 1 / 3
# The part of the reference that gives the landmarks, and not the null, and its most
# rows. More gives better features, and a wider null.
_HELD_OUT_SHARE, _MOST_HELD_OUT = 0.2, 2048
# To show how much it varies by chance, a reference must have so many units. It should
# have twice as many, and so many independent rows, and so many runs of a rare event.
_FEWEST_UNITS, _FEWEST_INDEPENDENT, _FEWEST_RUNS = 3, 20, 5


class BatchResult(NamedTuple):
    """The test of one batch under all the hypotheses of a reference."""

    statistic: float
    pvalue: PValue
    #: Each column's p-value, corrected; and the columns from the strongest on.
    column_pvalues: Array
    ranking: list[int]
    #: By the position of each hypothesis that was tested, the summary of its rows.
    batches: dict[int, Batch]
    #: The position of the one with the smallest p-value.
    strongest: int = 0


@dataclass(frozen=True, eq=False)
class Reference:
    """All that later rows are compared with. Detectors store the fields."""

    kernel: Any
    #: Those on all the columns come first. The very first gives the effect size.
    hypotheses: list[Hypothesis]
    #: The fingerprints of the rows that only the held-out part has.
    held_out: Array
    #: The fields of the ``Filter`` that gives the innovations, if a column has a past.
    model: dict[str, Any] | None = None

    @staticmethod
    def fit(
        stream: Stream, choice: KernelChoice, count: int, with_gaps: bool
    ) -> "Reference":
        """Fit the feature maps to the stream's rows, and then each one's baseline.

        A table's map gets up to ``count`` landmarks. The shares of missing values are
        tested if ``with_gaps``. A column with too few values has no hypothesis on them.
        """
        rows, is_adaptive = stream.rows, choice.name == "adaptive"
        table, width = stream.variable(rows.values), rows.values.shape[1]
        have = [rows.have(j) for j in range(width)]
        _require_rows(stream, have if is_adaptive else [rows.is_complete])
        tested = {
            j: ColumnMap.fit(table.column(j).take(kept))
            for j, kept in enumerate(have)
            if _are_enough(kept, rows.units)
        }
        is_held_out, n = _held_out(rows), int(rows.is_complete.sum())
        firsts, tables = np.flatnonzero(is_held_out)[:_MOST_HELD_OUT], []
        if not is_adaptive or (width > 1 and len(firsts) >= MIN_REFERENCE_ROWS):
            complete = table.take(rows.is_complete) if n < len(rows) else table
            columns, count = list(tested.values()), min(count, n)
            tables = fit_tables(complete, rows.values[firsts], columns, choice, count)
        listed = list(_hypotheses(stream, tables, tested, is_adaptive, with_gaps))
        model = _model_of_past(stream) if is_adaptive else None
        if model is not None:
            rows = _with_innovations(rows, model, are_fitted=True)
            listed += _of_innovations(rows, model, listed)
        shared = rows, ~is_held_out, stream.season
        fitted = list(map_batches(Hypothesis.fit, listed, *shared, label="kernels"))
        fitted += [_of_outside(h) for h in fitted if _is_of_values(h)]
        prints = fingerprints(rows.raw)
        held_out = np.setdiff1d(prints[firsts if tables else []], prints[~is_held_out])
        stored = asdict(model) if model else None
        return Reference(choice.kernel, fitted, held_out, stored)

    @staticmethod
    def from_state(state: dict[str, Any]) -> "Reference":
        """Rebuild a reference from the plain values that ``asdict`` gave."""
        hypotheses = list(map(Hypothesis.from_state, state["hypotheses"]))
        return Reference(state["kernel"], hypotheses, state["held_out"], state["model"])

    def in_both_views(self, rows: Rows) -> Rows:
        """Return later rows with their innovations. A batch need not follow the
        reference, so its first rows have none.
        """
        return _with_innovations(rows, Filter(**self.model)) if self.model else rows

    @property
    def is_adaptive(self) -> bool:
        return KernelChoice(self.kernel).name == "adaptive"

    @property
    def is_bounded(self) -> bool:
        """Whether its kernel lies between 0 and 1."""
        return KernelChoice(self.kernel).name in BOUNDED

    @property
    def has_scale(self) -> bool:
        """Whether the first hypothesis can tell its gap in standard deviations."""
        first = self.hypotheses[0].features
        return isinstance(first, ColumnMap) or first.relative_bandwidth is not None

    @property
    def of_values(self) -> dict[int, Hypothesis]:
        """The main hypothesis of each tested column, by the column's position."""
        return {h.column or 0: h for h in self.hypotheses if _is_of_values(h)}

    def used(self, rows: Rows) -> Array:
        """Return whether each row bears on the verdict."""
        if rows.is_complete.all():
            return rows.is_complete
        return np.any([h.takes(rows) for h in self.hypotheses if h.decides], axis=0)

    def compare(self, rows: Rows, tolerance: float, sizes: list[float]) -> BatchResult:
        """Test a batch under each hypothesis, and join the p-values.

        ``sizes`` measures each column's change, or is empty. A column's map is made
        for shifts, and sees less of a change of spread. So where a size exceeds the
        tolerance, the gap that is allowed is shortened by as much as the map missed.
        """
        rows, is_new = self.in_both_views(rows), np.ones(len(rows), dtype=bool)
        if len(self.held_out):
            # A held-out row counts as such only once, since a stuck sensor is drift.
            prints, firsts = np.unique(fingerprints(rows.raw), return_index=True)
            is_new[firsts[np.isin(prints, self.held_out)]] = False
        batches, statistics, logs, of_batch = {}, {}, {}, []
        of_columns: list[list] = [[] for _ in rows.values.T]
        for k, h in enumerate(self.hypotheses):
            if (h.has_size or not tolerance) and (batch := h.measure(rows, is_new)):
                allowed = h.allowed_gap(tolerance)
                if sizes and _is_of_values(h) and sizes[h.column or 0] > tolerance:
                    seen = h.scale.shift(batch.squared_gap)
                    allowed *= min(seen / sizes[h.column or 0], 1)
                batches[k], (statistics[k], p) = batch, h.baseline.test(batch, allowed)
                # A table's MMD levels off, and cannot be held to a large tolerance.
                can_be_held = h.column is not None or tolerance <= LARGEST_TOLERANCE
                if h.decides and can_be_held:
                    of_batch.append((p, h.weight))
                    logs[k] = p.log
                if h.column is not None:
                    of_columns[h.column].append((p, h.weight))
        pvalue, statistic = weighted_simes(of_batch), statistics.get(0, 0.0)
        if self.is_adaptive:
            statistic = max((p.minus_log10 for p, _ in of_batch), default=0.0)
        is_table = len(of_columns) > 1
        each = list(map(weighted_simes, of_columns)) if is_table else [pvalue]
        # No column is named unless the batch as a whole has drifted.
        adjusted = adjust(np.array([p.value for p in each]), "holm").clip(pvalue.value)
        ranking = np.argsort([p.log for p in each], kind="stable").tolist()
        strongest = min(logs, key=logs.__getitem__, default=0)
        return BatchResult(statistic, pvalue, adjusted, ranking, batches, strongest)

    def inconclusive(
        self, alpha: float, tolerance: float, result: BatchResult, n_windows: int
    ) -> list[int | None]:
        """Return the columns that have not drifted, although their gap is large and
        would be significant on independent rows. None stands for all of them together,
        and is given only if no single column is.
        """
        found = []
        for k, batch in result.batches.items():
            h = self.hypotheses[k]
            j, baseline, count = h.column, h.baseline, n_windows
            pvalue = result.pvalue.value if j is None else result.column_pvalues[j]
            if not h.has_size or h.sees != "values" or pvalue <= alpha / n_windows:
                continue
            count *= 1 if j is None else len(result.ranking)
            beyond = max(batch.squared_gap**0.5 - h.allowed_gap(tolerance), 0) ** 2
            # Few rows show little of their variance, so the reference's counts too.
            error = 1 / baseline.n + 1 / batch.n + batch.leverage
            bias = max(baseline.bias(batch), baseline.second * error)
            if bias and would_be_significant(beyond / bias, 1, alpha, count):
                effect = h.squared_mmd(beyond - bias)
                if j is None and not self.is_bounded:
                    effect = on_usual_scale(effect, baseline.second)
                found += [j] if is_large(effect, count) else []
        return [j for j in found if j is not None] or found

    def rests_on_runs(self, rows: Rows, j: int) -> bool:
        """Return whether these rows have a few runs of rare events in column j, and the
        reference has too few such events to show whether they usually come in runs.
        With units, the events of one unit are a run.
        """
        h = self.of_values.get(j)
        if not h or not (selected := h.select(rows, rows.is_eligible)):
            return False
        # For squared distances d from the mean, sum(d)^2 / sum(d^2) rows hold the
        # variance.
        usual, (rows, _) = h.baseline, selected
        if usual.n * usual.second**2 > _FEWEST_RUNS * usual.clustering * usual.fourth:
            return False
        distances = np.square(h.read(rows, slice(None)) - usual.mean).sum(axis=1)
        is_event = (distances > distances.mean()) & is_sparse(distances)
        runs = np.cumsum(~is_event) if rows.units is None else rows.units
        return bool(len(np.unique(runs[is_event])) < min(_FEWEST_RUNS, is_event.sum()))

    def diagnose(self, stream: Stream) -> None:
        """Warn of whatever makes the reference's own rows, in ``stream``, a poor guide
        to later ones.
        """
        layout, columns, tested = stream.layout, stream.schema.columns, self.of_values
        if untested := [j for j in range(len(columns)) if j not in tested]:
            warn_of_untested(named(untested, columns))
        used = layout.only(self.used(stream.rows))
        if layout.units is not None:
            if used.n_units < 2 * _FEWEST_UNITS:
                warn_of_few_units(used.n_units, 2 * _FEWEST_UNITS)
        elif sign := panel_sign(layout, [stream.variable(stream.rows.values)]):
            warn_of_panel(sign)
        elif used.n_rows < SHORT_SERIES:
            warn_of_short_series("the reference", used.n_rows)
        else:
            _check_steadiness(tested, stream.rows, columns)


def _hypotheses(
    stream: Stream,
    tables: list[TableMap],
    columns: dict[int, ColumnMap],
    is_adaptive: bool,
    with_gaps: bool,
) -> Iterator[Hypothesis]:
    """Yield the hypotheses that are to be fitted, each with its weight.

    Each starts with the baseline of an unraised flag, which a column without gaps
    keeps.
    """
    rows, season = stream.rows, stream.season
    n, width = int(rows.is_eligible.sum()), rows.values.shape[1]
    empty, extra = Baseline.of_unraised_flag(n), _EXTRA_WEIGHT / width
    # Tables see only the complete rows, and so deserve only that share of their weight.
    share = rows.is_complete.sum() / np.count_nonzero(~rows.is_missing.all(axis=1))
    for k, table in enumerate(tables):
        yield Hypothesis(table, None, share / len(tables), empty, has_size=not k)
    for j, column in columns.items():
        yield Hypothesis(column, j, 1 / width, empty, decides=is_adaptive)
        if is_adaptive and width == 1:
            yield Hypothesis(column.narrowed(), j, extra, empty, has_size=False)
        if season and season.columns[j].is_kept_by_values:
            yield Hypothesis(column, j, extra, empty, is_modulated=True)
    # A column with few gaps, or none, may have runs as long as the other columns'.
    for j, runs in enumerate(run_inflation([rows.is_missing]) if with_gaps else ()):
        baseline = replace(empty, clustering=float(runs))
        yield Hypothesis(FLAGS, j, extra, baseline, "missing")
        if season and season.gaps[j].is_kept_by_values:
            yield Hypothesis(FLAGS, j, extra, baseline, "missing", is_modulated=True)


def _model_of_past(stream: Stream) -> Filter | None:
    """Return the frozen model of the columns of numbers, or None if none has a past.
    Units are taken to be independent, and their rows to be in any order.
    """
    rows = stream.rows
    if rows.units is not None or rows.known is not None:
        return None
    values = np.where(stream.schema.is_label, np.nan, rows.values)[-FITTED_ROWS:]
    found = TableModel(Layout(len(values)), None).found_in(values)
    if not any(found):
        return None
    model = Filter.fit(values, [TakenOut(past=bool(each)) for each in found])
    return model if model.reach else None


def _with_innovations(rows: Rows, model: Filter, are_fitted: bool = False) -> Rows:
    values = np.where(rows.is_eligible[:, None], rows.values, np.nan)
    found = model.innovations(model.levels(values), are_fitted)
    return replace(rows, innovations=found)


def _of_innovations(
    rows: Rows, model: Filter, listed: list[Hypothesis]
) -> list[Hypothesis]:
    """Return a hypothesis on the innovations of each column that has a past. It has the
    weight of that on the column's values.
    """
    found, innovations = [], np.asarray(rows.innovations)
    for h in filter(_is_of_values, listed):
        own = innovations[:, h.column or 0]
        if model.has_past[h.column] and _are_enough(own == own, None):
            column = ColumnMap.fit(Variable.of(own[own == own, None]))
            of_past = replace(h, features=column, sees="innovations", has_size=False)
            found.append(of_past)
    return found


def _is_of_values(h: Hypothesis) -> bool:
    """Return whether it is the main hypothesis on one column's values."""
    is_plain = h.sees == "values" and h.has_size and not h.is_modulated
    return is_plain and h.column is not None


def _of_outside(h: Hypothesis) -> Hypothesis:
    """Return the hypothesis on a column's values that lie outside the reference, made
    from the main hypothesis on that column.

    A bounded kernel hardly notices a few of them, so they are also tested as flags.
    They may come in runs as the column's rare events do, or fill a whole unit.
    """
    usual, weight = h.baseline, _EXTRA_WEIGHT * h.weight
    baseline = Baseline.of_unraised_flag(usual.n, usual.unit_size or usual.clustering)
    found = Hypothesis(h.features, h.column, weight, baseline, "outside")
    return replace(found, has_size=False, decides=h.decides)


def _are_enough(kept: Array, units: Array | None) -> bool:
    """Return whether the rows that are ``kept`` can be a reference."""
    has_units = units is None or len(np.unique(units[kept])) >= _FEWEST_UNITS
    return bool(has_units and np.count_nonzero(kept) >= MIN_REFERENCE_ROWS)


def _require_rows(stream: Stream, choices: list[Array]) -> None:
    """Raise an error unless one of these masks keeps enough rows for a reference."""
    rows, most = stream.rows, max(choices, key=np.count_nonzero)
    if any(_are_enough(kept, rows.units) for kept in choices):
        return
    if rows.units is None or most.sum() < MIN_REFERENCE_ROWS:
        raise ValueError(
            f"Only {most.sum()} rows of X have no missing value, and a reference needs "
            f"at least {MIN_REFERENCE_ROWS}.{most_missing([stream.variable(rows.raw)])}"
            " Drop the columns that are mostly missing."
        )
    raise ValueError(
        f"groups has {len(np.unique(rows.units[most]))} unit(s), and it takes at least "
        f"{_FEWEST_UNITS} to show how much units differ. Fit a detector to each, "
        "without groups."
    )


def _held_out(rows: Rows) -> Array:
    """Return whether each row is kept for the landmarks: the first of the complete
    rows, or whole units.
    """
    complete = rows.is_complete & _are_enough(rows.is_complete, rows.units)
    count = min(int(_HELD_OUT_SHARE * complete.sum()), _MOST_HELD_OUT)
    if rows.units is None or not count:
        return np.asarray(complete & (complete.cumsum() <= count))
    units, sizes = np.unique(rows.units[complete], return_counts=True)
    order = np.random.default_rng(0).permutation(len(sizes))
    n_units = min(np.searchsorted(sizes[order].cumsum(), count) + 1, len(sizes) - 2)
    return np.asarray(complete & np.isin(rows.units, units[order[:n_units]]))


def _check_steadiness(
    tested: dict[int, Hypothesis], table: Rows, columns: Sequence
) -> None:
    """Warn of the columns that drift, or else of those that are worth too few rows.

    Both show in the share of the features' variance that each cosine has. A change of
    level shows best in the last feature, which for numbers is their value. A share is
    1 / n for n independent rows, so the lowest cosines tell how many the rows are
    worth.
    """
    drifting, counts = [], {}
    table = table.take(random_rows(len(table), AUTOCORRELATION_ROWS))
    for j, h in tested.items():
        selected = h.select(table, table.is_eligible)
        if not selected or len(selected[0]) < SHORT_SERIES or not h.baseline.second:
            continue
        features = h.read(selected[0], slice(None))
        power = np.square(fft.dct((features - features.mean(axis=0)).T))
        shares = [x / (x.sum() or 1) for x in (power.sum(axis=0), power[-1])]
        if any(map(drifts, shares)):
            drifting.append(j)
        elif _FEWEST_INDEPENDENT * (slow := shares[0][1:9].mean()) > 1:
            counts[j] = 1 / slow
    if drifting:
        remedy = "Fit on a steady stretch, which ChangePointTest can find."
        warn_of_drift(f"the reference's {named(drifting, columns)}", remedy)
    elif counts:
        warn_of_short_series(named(list(counts), columns), min(counts.values()))


def named(positions: Sequence[int | None], columns: Sequence) -> str:
    """Return the columns at these positions, in words. None is all of them together."""
    names = [column_in_words(columns[j]) for j in positions if j is not None]
    return joined_once(names + ["the columns together"] * (None in positions))
