"""The monitor of a live stream: it reads rows, feeds its chart, and explains alarms.

``signals`` says what is watched, ``chart`` when that raises an alarm, and ``memory``
what is kept. A monitor holds only plain values of a fixed size, so it can be stored and
restored at any row.
"""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import KW_ONLY, asdict, dataclass, replace
from datetime import timedelta
from itertools import compress
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data.dates import Dates, date_in_words, later_dates, read_season, require_dates
from .._data.layout import Layout
from .._data.table import Table
from .._data.timeline import ReadOptions
from .._estimators.parameters import all_or_nothing
from .._features.choice import KernelChoice
from .._pipeline.checks_in_time import panel_sign
from .._report.summary import Record, Summary, SummaryTable
from .._report.warnings import warn_of_panel, warn_of_untested
from .._report.words import counted, joined, name_in_words
from .._statistics.mmd import checked_tolerance
from .._stored import StoredEstimator
from .._time.clock import require_cycles
from .._time.seasons import SHORT_SERIES, names_cycles
from .._utils.arrays import BLOCK, Array, chunks
from .._utils.parallel import execution
from .._utils.validation import (
    check_choice,
    check_flag,
    check_integer,
    check_positive,
    noting_warnings,
)
from .chart import PERIOD, Chart
from .comparing import date_of, profiler
from .memory import NO_DATE, Memory, explain, profiles_of
from .reading import TIME, Schema, as_dicts, plain_row, read_reference, rows_as_table
from .reference import named
from .results import TELLING_ROWS, DriftAlarm
from .signals import Signals
from .windows import are_counts, read_period, usual_length

# The alarms that are kept; and the rows before an alarm in which its start is sought.
_ALARMS, _SOUGHT_ROWS = 100, 900


@dataclass(eq=False, repr=False)
class DriftMonitor(StoredEstimator):
    """Watch a stream row by row, with a set mean time between false alarms.

    It sees a change in a column's level, spread, shape, dynamics, labels or missing
    values; in how columns are related; and a small one in many columns at once. The
    rows may be autocorrelated. Nothing is random, the alarms do not depend on how the
    rows are cut into calls, and neither the time for a row nor the memory grows.

    Parameters
    ----------
    run_length : float, str or timedelta, default=10_000
        The mean number of rows between false alarms, at least. If the reference has
        dates it may be a duration, such as "30D".
    tolerance : float, default=0.0
        A change that does not matter, in standard deviations, up to 2.
    season : "auto", None, float, str or list, default="auto"
        "day", "week", "month" or "year", by the rows' dates; a period in rows; or a
        list of those. "auto" takes each that the reference shows. A period in rows
        needs a stream that directly follows the reference, and skips no row.
    directions : dict, default=None
        For some columns of numbers, "up" or "down". Such a column raises an alarm only
        if its values go that way, as a model's error should.
    relearn : bool, default=False
        Whether the ``n_reference`` rows after an alarm become the new reference.
    n_reference : int, default=1000
        The rows that make a reference after an alarm, or if ``fit`` was never called.
        They raise no alarm.
    nan_policy : {"auto", "include", "omit", "raise"}, default="auto"
        Missing values are left out. "include", which "auto" is, also watches each
        column's share of them.

    Attributes
    ----------
    drift_detected : bool
        Whether the last call of ``update`` raised an alarm.
    alarms_ : list of DriftAlarm
        The last 100.
    n_rows_ : int
        The rows that ``update`` has taken since the fit.
    columns_ : list
        The reference's columns, by name or position, without that of the dates.

    See Also
    --------
    DriftDetector : Test whole batches, with a p-value for each.
    DriftDisplay : Plot the evidence over time.

    References
    ----------
    S. W. Roberts (1959). Control chart tests based on geometric moving averages.

    :ref:`Methods <drift-monitor>` describes the signals and their limits.

    Examples
    --------
    >>> from sklearn_kerneltests import DriftMonitor
    >>> from sklearn_kerneltests.datasets import make_autoregression
    >>> X = make_autoregression(3000, n_features=3, coefficient=0.8, random_state=0)
    >>> X[2500:, 1] *= 3
    >>> monitor = DriftMonitor().fit(X[:2000])
    >>> for row in X[2000:]:
    ...     for alarm in monitor.update(row):
    ...         print(500 <= alarm.row < 530, alarm.columns)
    True [1]
    """

    run_length: Any = 10_000
    _: KW_ONLY
    tolerance: float = 0.0
    season: Any = "auto"
    directions: Mapping[Any, str] | None = None
    relearn: bool = False
    n_reference: int = 1000
    nan_policy: str = "auto"

    drift_detected = False
    # Before there is a reference.
    _schema_ = _clock_ = _record_ = None  # type: Any

    def fit(self, X: Any, y: Any = None) -> "DriftMonitor":
        """Learn the reference, and start a new stream.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Rows of the unchanged process, in time order or with dates. A list of dicts,
            or one series, will do. Several hundred rows are few, and some thousands
            good.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        with all_or_nothing(self) as draft:
            draft._start()
            draft._learn(rows_as_table(X))
        return self

    def update(self, rows: Any) -> list[DriftAlarm]:
        """Take the next rows of the stream.

        An error, as for a row of the wrong type or a date that goes backwards, leaves
        the monitor as it was.

        Parameters
        ----------
        rows : number, dict, row, table or list of dicts
            Columns with names are matched by them, and a key that a dict lacks is a
            missing value. One dimension is one row, unless the reference has one
            column. Before there is a reference it is one row, unless it has
            ``n_reference`` values.

        Returns
        -------
        list of DriftAlarm
            One for each episode of drift that starts in these rows; mostly none.
        """
        with all_or_nothing(self) as draft:
            if not hasattr(draft, "alarms_"):
                draft._start()
            alarms = draft._take(rows)
            draft.alarms_ = [*draft.alarms_, *alarms][-_ALARMS:]
            draft.drift_detected = bool(alarms)
        return alarms

    def summary(self) -> Summary:
        """The stream so far in words, with a table of the alarms.

        Returns
        -------
        Summary
            It prints in a terminal, and as HTML in a notebook.
        """
        check_is_fitted(self, msg="There is no reference yet. Give it more rows.")
        record, alarms = Record(**self._record_), self.alarms_
        found = counted(len(alarms), "alarm") + " or more" * (len(alarms) == _ALARMS)
        lines = {
            "Verdict": record.with_caution(
                f"{found} in {counted(self.n_rows_, 'row')}."
            ),
            "False alarms": f"At most one in {self._run_length_:,.0f} rows on average.",
            "Reference": f"{counted(record.n_reference, 'row')}.",
            "Data": " ".join(record.notes),
            "Season": record.season(),
        }
        table: SummaryTable = {
            "row": [alarm.row for alarm in alarms],
            "time": [alarm.time and str(alarm.time) for alarm in alarms],
            "began": [alarm.start for alarm in alarms],
            "columns": [joined(map(name_in_words, alarm.columns)) for alarm in alarms],
        }
        printing = range(len(alarms))[::-1], ["time"] * (not any(table["time"]))
        return Summary("DriftMonitor", lines, record.warned(), table, *printing, self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The state is written to, so neither a copy nor a mapped file may share it."""
        written = state.keys() & {"_chart_", "_memory_", "_waiting_"}
        super().__setstate__(state | {name: deepcopy(state[name]) for name in written})

    def __sklearn_is_fitted__(self) -> bool:
        return self._schema_ is not None

    def _options(self) -> ReadOptions:
        options = ReadOptions("DriftMonitor", None, self.nan_policy, may_include=True)
        return replace(options, finds_units=False)

    def _start(self) -> None:
        """Check the parameters, and set the state of a stream that has had no row."""
        check_flag(self.relearn, "relearn")
        check_integer(self.n_reference, "n_reference", SHORT_SERIES)
        checked_tolerance(self.tolerance, KernelChoice())
        if are_counts(self.run_length, None):
            _in_rows(self.run_length, None)
        read_season(self.season)
        self.alarms_: list[DriftAlarm] = []
        self.n_rows_, self.drift_detected = 0, False
        self._memory_, self._last_date_ = vars(Memory.empty()), NO_DATE
        #: The rows of the next reference as dicts, while it is being collected.
        self._waiting_: list[dict] | None = []

    def _learn(self, table: Table) -> None:
        """Make these rows the reference."""
        if table.n_rows < SHORT_SERIES:
            raise ValueError(
                f"X has {table.n_rows} sample(s), and a monitor's reference needs at "
                f"least {SHORT_SERIES}. Pass more rows, or let update collect them."
            )
        options, tolerance = self._options(), float(self.tolerance)
        with execution(), noting_warnings() as warnings:
            stream = read_reference(table, options)
            raw, dates, columns = stream.rows.raw, stream.dates, stream.schema.columns
            self._run_length_ = _in_rows(self.run_length, dates)
            signs = _signs(self.directions, stream.schema)
            signals, own = Signals.fit(stream, self.season, options.includes, tolerance)
            chart = Chart.fit(signals, own, self._run_length_, signs)
            if sign := panel_sign(stream.layout, [stream.variable(raw)]):
                warn_of_panel(sign, "Give each unit a monitor, or a column.")
            if empty := np.flatnonzero(stream.rows.is_missing.all(axis=0)).tolist():
                warn_of_untested(named(empty, columns))
        record = Record(n_reference=len(raw), warnings=warnings)
        record.notes = [note for note in stream.layout.notes if TIME not in note]
        record.cycles = [cycle["name"] for cycle in signals.filter.cycles]
        if self.relearn and dates and names_cycles(self.season):
            short = dates.local[: self.n_reference]
            require_cycles(record.cycles, short, "a reference of n_reference rows")
        for period in sorted({p for _, own, _ in signals.filter.seasons for p in own}):
            record.notes += [f"There is a season of {period:g} rows, so skip no row."]
        if wandering := np.unique(signals.columns[signals.filter.wanders]).tolist():
            which = named(wandering, columns)
            record.notes += [f"What wanders is watched in its changes: {which}."]
        self.columns_, self.n_features_in_ = columns, table.n_columns
        self._record_, self._schema_ = vars(record), asdict(stream.schema)
        self._profile_ = vars(profiler(stream)(slice(None)))
        self._signals_, self._chart_ = asdict(signals), vars(chart)
        self._waiting_ = None
        self._clock_ = dates and (dates.zone, dates.usual_offset())
        memory = Memory(**self._memory_)
        memory.start_from(raw, dates.local if dates else np.full(len(raw), NO_DATE))
        self._memory_ = vars(memory)

    def _take(self, rows: Any) -> list[DriftAlarm]:
        """Watch the rows, but for those that go into a reference."""
        is_ready = self._waiting_ is None and not self._record_["cycles"]
        if is_ready and (plain := plain_row(rows, self._schema_)) is not None:
            return self._watch(plain, None, None)
        table, alarms = rows_as_table(rows, self._schema_, self.n_reference), []
        dates = self._dates_of(table) if table.n_rows else None
        while table.n_rows:
            before = self.n_rows_
            if self._waiting_ is None:
                schema = Schema(**self._schema_)
                own = schema.matched(table, "DriftMonitor", dates)
                raw = schema.read(own, Layout(own.n_rows), self._options()).raw
                alarms += self._watch(raw, dates, own)
            else:
                self._collect(table, dates)
            count = self.n_rows_ - before
            table = table.from_row(count)
            dates = dates and dates.take(slice(count, None))
        return alarms

    def _dates_of(self, table: Table) -> Dates | None:
        """Return the dates of the next rows, on the reference's clock, once they are
        known not to go backwards.
        """
        dates = later_dates(table, self._schema_ and self._schema_["time_column"])
        if cycles := self._record_ and self._record_["cycles"]:
            require_dates(dates, f"The season of the {joined(cycles)}")
        if dates is None:
            return None
        latest = np.fmax.accumulate(np.append(self._last_date_, dates.instants))
        for k in np.flatnonzero(dates.instants < latest[:-1])[:1]:
            raise ValueError(
                f"The dates go backwards at row {k} of these rows: from "
                f"{date_in_words(latest[k])} to {date_in_words(dates.instants[k])}. A "
                "monitor takes rows in time order. Sort them, and drop any late ones."
            )
        self._last_date_ = latest[-1]
        return dates.on_clock(*self._clock_ or (None, None))

    def _collect(self, table: Table, dates: Dates | None) -> None:
        """Add rows to the next reference, and learn it once it is full."""
        waiting = self._waiting_ or []
        count = min(table.n_rows, max(self.n_reference - len(waiting), 1))
        rows = as_dicts(table, dates, count, self._schema_)
        width = len(waiting[0] if waiting else rows[0])
        if isinstance(table.columns, range) and len(rows[0]) != width:
            raise ValueError(f"Each row must have {width} values, as the first had.")
        # A bad row is refused as it comes, beside the last value of each column.
        recent = (item for row in waiting[-PERIOD:] for item in row.items())
        known = {name: value for name, value in recent if value is not None}
        probe = rows_as_table([*rows, known] if known else rows)
        probe = probe.without([] if dates is None else [len(rows[0]) - 1])
        probe.read(any_labels=True, allow_missing=self._options().omits)
        self._waiting_, self.n_rows_ = waiting + rows, self.n_rows_ + count
        if len(self._waiting_) < self.n_reference:
            return
        whole = rows_as_table(self._waiting_)
        labelled = (j for j in range(table.n_columns) if table.column(j).categorical)
        whole.labelled = [table.columns[j] for j in labelled]
        if self._schema_:
            whole.labelled = list(compress(self.columns_, self._schema_["labels"]))
        # Only the first reference is collected with its ids.
        ids = {"ids": self._schema_.get("ids", ())} if self._schema_ else {}
        try:
            self._learn(whole)
            self._schema_ |= ids
            self._clock_ = dates and (dates.zone, dates.usual_offset())
        except (TypeError, ValueError) as error:
            waiting.clear()  # These rows would otherwise block all later ones.
            message = f"{error} The rows for the reference were dropped."
            raise type(error)(message) from None

    def _watch(
        self, raw: Array, dates: Dates | None, table: Table | None
    ) -> list[DriftAlarm]:
        """Feed coded rows to the chart. With ``relearn`` it stops after an alarm."""
        signals, chart = Signals(**self._signals_), Chart(**self._chart_)
        memory, alarms = Memory(**self._memory_), []
        self._memory_ = vars(memory)
        local = np.full(len(raw), NO_DATE) if dates is None else dates.local
        for block in chunks(len(raw), max(BLOCK / 8 / len(signals.kinds), PERIOD)):
            rows, times = raw[block], local[block]
            found = signals.transform(*memory.before(signals.reach, rows, times))
            evidence, starts = chart.run(found[-len(rows) :], self.n_rows_)
            stop = len(rows)
            for k, each in starts[: 1 if self.relearn else None]:
                recent = memory.before(len(memory.rows), rows[: k + 1], times[: k + 1])
                alarms.append(self._alarm(self.n_rows_ + k, signals, each, *recent))
                alarms[-1].time = date_of(dates, block.start + k, table)
                stop = k + 1 if self.relearn else stop
            memory.keep(rows[:stop], times[:stop])
            memory.note(self.n_rows_, evidence[:stop], times[:stop])
            self.n_rows_ += stop
            if alarms and self.relearn:
                self._waiting_ = []
                break
        return alarms

    def _alarm(
        self,
        row: int,
        signals: Signals,
        evidence: Array,
        raw: Array,
        start: int,
        dates: Array,
    ) -> DriftAlarm:
        """Return the alarm at that row, given each signal's evidence there, and the
        rows up to it as ``Memory.before`` gives them.
        """
        count = min(start + len(raw) - self._record_["n_reference"], _SOUGHT_ROWS)
        seen = signals.transform(raw, start, dates)[::-1][:count]
        length, columns, back = explain(signals, evidence, seen)
        names = [self.columns_[j] for j in columns]
        alarm = DriftAlarm(row, None, row + 1 - length, names, (row - back).tolist())
        record = replace(Record(**self._record_), notes=[signals.in_words(evidence)])
        record.dates = [date_in_words(d) for d in dates[[-length, -1]] if d == d]
        changed = self._schema_["labels"], raw[-length:], columns[:TELLING_ROWS]
        alarm.keep(record, profiles_of(self._profile_, *changed))
        return alarm


def _in_rows(run_length: Any, dates: Dates | None) -> float:
    """Return the run length in rows. A duration goes by the reference's pace."""
    if not are_counts(run_length, None):
        period = read_period(run_length, "run_length")
        times = require_dates(dates, f"run_length={run_length!r}").instants
        step = np.ptp(times).item() / (len(times) - 1) or timedelta.resolution
        run_length = usual_length(period) / step
    if check_positive(run_length, "run_length") < 10:
        raise ValueError(f"run_length must be at least 10 rows; got {run_length:.3g}.")
    return float(run_length)


def _signs(directions: Any, schema: Schema) -> Array:
    """Return 1 for each column that is watched only up, -1 for down, and else 0."""
    numeric = list(compress(schema.columns, ~schema.is_label))
    directions = {} if directions is None else directions
    if not isinstance(directions, Mapping) or set(directions) - set(numeric):
        raise ValueError(
            "directions must be a dict such as {'error': 'up'}, of the columns of "
            f"numbers, {numeric[:20]}; got {directions!r}."
        )
    for name, way in directions.items():
        check_choice(way, f"directions[{name!r}]", ("up", "down"))
    ways = np.array([directions.get(name, "") for name in schema.columns])
    return np.asarray((ways == "up") * 1 - (ways == "down"))
