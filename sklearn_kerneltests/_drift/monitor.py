"""The monitor of a live stream: it reads rows, feeds its chart, and explains alarms.

``signals`` says what is watched, and ``chart`` when that raises an alarm. A monitor
holds only plain values of a fixed size, so it can be stored and restored at any row.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, asdict, dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data.dates import Dates, date_in_words, later_dates, read_season, require_dates
from .._data.layout import Layout
from .._data.table import Table
from .._data.timeline import ReadOptions
from .._estimators.changes import Profile
from .._estimators.parameters import all_or_nothing
from .._features.choice import KernelChoice
from .._pipeline.checks_in_time import panel_sign
from .._report.summary import Record, Summary
from .._report.warnings import warn_of_panel, warn_of_untested
from .._report.words import counted, joined, name_in_words
from .._statistics.mmd import checked_tolerance
from .._stored.migrations import StoredEstimator
from .._time.seasons import SHORT_SERIES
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
from .reading import Schema, as_dicts, plain_row, read_reference, rows_as_table
from .reference import named
from .results import TELLING_ROWS, DriftAlarm
from .signals import RELATION, Signals
from .windows import are_counts, read_period, usual_length

# What is kept of the past: the last rows, in which an alarm's start is sought; the last
# alarms; and the evidence over so many stretches of the whole stream.
_RECENT_ROWS, _ALARMS, _STRETCHES = 1024, 100, 1024
# An alarm names each column whose evidence is at least this, where 1 is the limit.
_NAMED_EVIDENCE = 0.75
_NAT = np.datetime64("NaT", "us")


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
        "day", "week", "month" or "year", by the rows' dates; a period in rows; or a list of
        those. "auto" takes each that the reference shows. A period in rows needs a
        stream that directly follows the reference, and skips no row.
    directions : dict, default=None
        For some columns of numbers, "up" or "down". Such a column is watched only for a
        change of level that way, as a model's error should be.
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
            draft._learn(rows_as_table(X, 1))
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
        check_is_fitted(self, "_record_")
        record, alarms = Record(**self._record_), self.alarms_
        found = counted(len(alarms), "alarm") + " or more" * (len(alarms) == _ALARMS)
        lines = {
            "Verdict": record.with_caution(
                f"{found} in {counted(self.n_rows_, 'row')}."
            ),
            "False alarms": f"At most one in {self._run_length_:,.0f} rows, on average.",
            "Reference": f"{counted(record.n_reference, 'row')}.",
            "Data": " ".join(record.notes),
            "Season": record.season(),
        }
        table = {
            "row": [alarm.row for alarm in alarms],
            "time": [alarm.time and str(alarm.time) for alarm in alarms],
            "began": [alarm.start for alarm in alarms],
            "columns": [joined(map(name_in_words, alarm.columns)) for alarm in alarms],
        }
        unprinted = ["time"] * (not any(table["time"]))
        shown = range(len(alarms))[::-1]
        return Summary(
            "DriftMonitor", lines, record.warned(), table, shown, unprinted, self
        )

    def _options(self) -> ReadOptions:
        return ReadOptions(
            "DriftMonitor", None, self.nan_policy, may_include=True, finds_units=False
        )

    def _start(self) -> None:
        """Check the parameters, and set the state of a stream that has had no row."""
        check_flag(self.relearn, "relearn")
        check_integer(self.n_reference, "n_reference", SHORT_SERIES)
        read_season(self.season)
        self.alarms_: list[DriftAlarm] = []
        self.n_rows_, self.drift_detected, self._last_ = 0, False, _NAT
        #: The rows of the next reference as dicts, while it is being collected.
        self._waiting_: list[dict] | None = []
        #: The highest evidence in each stretch of so many rows, and a date in it.
        self._history_ = np.full(_STRETCHES, np.nan), np.full(_STRETCHES, _NAT), 1

    def _learn(self, table: Table) -> None:
        """Make these rows the reference."""
        if table.n_rows < SHORT_SERIES:
            raise ValueError(
                f"X has {table.n_rows} sample(s), and a monitor's reference needs at least "
                f"{SHORT_SERIES}. Pass more rows, or let update collect them."
            )
        options, tolerance = (
            self._options(),
            checked_tolerance(self.tolerance, KernelChoice()),
        )
        with execution(), noting_warnings() as warnings:
            stream = read_reference(table, options)
            raw, dates, columns = stream.rows.raw, stream.dates, stream.schema.columns
            self._run_length_, signs = (
                _in_rows(self.run_length, dates),
                _signs(self.directions, stream.schema),
            )
            signals, own = Signals.fit(
                stream, self.season, options.includes, not tolerance
            )
            chart = Chart.fit(signals, own, self._run_length_, tolerance, signs)
            if sign := panel_sign(stream.layout, [stream.variable(raw)]):
                warn_of_panel(sign, "Give each unit a monitor, or a column.")
            if empty := np.flatnonzero(stream.rows.is_missing.all(axis=0)).tolist():
                warn_of_untested(named(empty, columns))
        wandering = np.unique(signals.columns[signals.filter.wanders]).tolist()
        note = f"Only sudden changes count in what trends or wanders: {named(wandering, columns)}."
        self._record_ = vars(
            Record(
                n_reference=len(raw),
                notes=[*stream.layout.notes, *[note] * bool(wandering)],
                cycles=[cycle["name"] for cycle in signals.filter.cycles],
                warnings=warnings,
            )
        )
        self.columns_, self.n_features_in_ = columns, table.n_columns
        self._schema_, self._profile_ = (
            asdict(stream.schema),
            vars(profiler(stream)(slice(None))),
        )
        self._signals_, self._chart_, self._waiting_ = (
            asdict(signals),
            vars(chart),
            None,
        )
        self._clock_ = (dates.zone, dates.usual_offset()) if dates else (None, None)
        #: The last rows and their dates, in a ring; and how many rows it has been
        #: given.
        self._recent_ = (
            np.zeros((_RECENT_ROWS, len(columns))),
            np.full(_RECENT_ROWS, _NAT),
        )
        self._n_kept_ = 0
        self._keep(raw, dates.local if dates else np.full(len(raw), _NAT))

    def _take(self, rows: Any) -> list[DriftAlarm]:
        """Watch the rows, but for those that go into a reference."""
        width = len(self.columns_) if hasattr(self, "columns_") else 0
        if (
            self._waiting_ is None
            and (plain := plain_row(rows, self._schema_)) is not None
        ):
            if not self._record_["cycles"]:
                return self._watch(plain, None, None)
        table, alarms = (
            rows_as_table(rows, width, self.n_reference, vars(self).get("_schema_")),
            [],
        )
        if not table.n_rows:
            return []
        dates = self._dates_of(table)
        while True:
            before = self.n_rows_
            if self._waiting_ is None:
                schema = Schema(**self._schema_)
                own = schema.matched(table, "DriftMonitor", dates)
                raw = schema.read(own, Layout(own.n_rows), self._options()).raw
                alarms += self._watch(raw, dates, own)
            else:
                self._collect(table, dates)
            if (count := self.n_rows_ - before) == table.n_rows:
                return alarms
            table, dates = (
                table.from_row(count),
                dates and dates.take(slice(count, None)),
            )

    def _dates_of(self, table: Table) -> Dates | None:
        """Return the dates of the next rows, on the reference's clock, once they are
        known not to go backwards.
        """
        dates = later_dates(table, vars(self).get("_schema_", {}).get("time_column"))
        if cycles := vars(self).get("_record_", {}).get("cycles"):
            require_dates(dates, f"The season of the {joined(cycles)}")
        if dates is None:
            return None
        instants = np.append(self._last_, dates.instants)
        latest = np.fmax.accumulate(instants)
        if (is_early := instants[1:] < latest[:-1]).any():
            k = int(is_early.argmax())
            raise ValueError(
                f"The dates go backwards at row {k} of these rows: from "
                f"{date_in_words(latest[k])} to {date_in_words(instants[k + 1])}. A monitor "
                "takes rows in time order. Sort them, and drop any that came late."
            )
        self._last_ = latest[-1]
        return dates.on_clock(*vars(self).get("_clock_", (None, None)))

    def _collect(self, table: Table, dates: Dates | None) -> None:
        """Add rows to the next reference, and learn it once it is full."""
        assert self._waiting_ is not None
        count = min(table.n_rows, max(self.n_reference - len(self._waiting_), 1))
        rows = as_dicts(table, dates, count, vars(self).get("_schema_"))
        waiting = [*self._waiting_, *rows]
        # A bad row is refused as it comes, and not when the reference is full.
        table = rows_as_table([*waiting[: 1 if count < len(waiting) else 0], *rows], 0)
        table.without([] if dates is None else [table.n_columns - 1]).read(
            any_labels=True, allow_missing=self._options().omits
        )
        self._waiting_, self.n_rows_ = waiting, self.n_rows_ + count
        if len(waiting) >= self.n_reference:
            self._learn(rows_as_table(waiting, 0))

    def _watch(
        self, raw: Array, dates: Dates | None, table: Table | None
    ) -> list[DriftAlarm]:
        """Feed coded rows to the chart. With ``relearn`` it stops after an alarm."""
        signals, chart, alarms = Signals(**self._signals_), Chart(**self._chart_), []
        local = np.full(len(raw), _NAT) if dates is None else dates.local
        for block in chunks(len(raw), max(BLOCK / 8 / len(signals.kinds), PERIOD)):
            found = self._signals_after(
                signals, signals.reach, raw[block], local[block]
            )[2]
            found = np.pad(found[-len(local[block]) :], [(0, 0), (0, 2)])
            evidence, start, stop = np.empty(len(found)), 0, len(found)
            while start < stop:
                end = min(start + PERIOD - (self.n_rows_ + start) % PERIOD, stop)
                each, first = chart.advance(
                    found[start:end], not (self.n_rows_ + end) % PERIOD
                )
                evidence[start:end] = each.max(axis=1)
                if first is not None:
                    rows = slice(block.start, block.start + start + first + 1)
                    alarms.append(
                        self._alarm(signals, each[first], raw[rows], local[rows])
                    )
                    alarms[-1].time = dates and date_of(dates, rows.stop - 1, table)
                    stop = start + first + 1 if self.relearn else stop
                start = end
            self._keep(raw[block][:stop], local[block][:stop])
            self._note(evidence[:stop], local[block][:stop])
            if alarms and self.relearn:
                self._waiting_ = []
                break
        return alarms

    def _signals_after(
        self, signals: Signals, n_earlier: int, raw: Array, dates: Array
    ) -> tuple[Array, Array, Array]:
        """Return these rows, their dates and their signals, with so many of the rows
        that were kept before them.
        """
        steps = np.arange(max(self._n_kept_ - n_earlier, 0), self._n_kept_)
        if len(steps):
            raw, dates = (
                np.concatenate([ring[steps % _RECENT_ROWS], new])
                for ring, new in zip(self._recent_, (raw, dates))
            )
        return raw, dates, signals.transform(raw, self._n_kept_ - len(steps), dates)

    def _keep(self, raw: Array, dates: Array) -> None:
        places = np.arange(self._n_kept_, self._n_kept_ + len(raw))[-_RECENT_ROWS:]
        for ring, new in zip(self._recent_, (raw, dates)):
            ring[places % _RECENT_ROWS] = new[-_RECENT_ROWS:]
        self._n_kept_ += len(raw)

    def _note(self, evidence: Array, dates: Array) -> None:
        """Count these rows, and add their evidence to the history. When that is full,
        its stretches are joined in pairs.
        """
        (highest, times, width), stop = self._history_, self.n_rows_ + len(evidence)
        while stop > width * _STRETCHES:
            highest = np.append(
                np.fmax(highest[::2], highest[1::2]), highest[::2] * np.nan
            )
            times, width = (
                np.append(np.fmax(times[::2], times[1::2]), [_NAT] * (_STRETCHES // 2)),
                2 * width,
            )
        places = np.arange(self.n_rows_, stop) // width
        np.fmax.at(highest, places, evidence)
        times[places] = dates
        self._history_, self.n_rows_ = (highest, times, width), stop

    def _alarm(
        self, signals: Signals, evidence: Array, raw: Array, dates: Array
    ) -> DriftAlarm:
        """Explain an alarm at the last of these new rows, given each signal's evidence.

        The change began where the sum of the strongest signal from there on has its
        largest z-score. The rows that show it most lie furthest along the mean of all
        the signals that have moved since.
        """
        row, strongest = self.n_rows_ + len(raw) - 1, int(evidence.argmax())
        n_watched = self._n_kept_ + len(raw) - self._record_["n_reference"]
        found = self._signals_after(signals, _RECENT_ROWS, raw, dates)
        count = min(n_watched, _RECENT_ROWS - signals.reach)
        raw, dates, own = (
            each[::-1][:count] for each in found
        )  # The latest comes first.
        squares = np.square(own.cumsum(axis=0)) / np.arange(1, count + 1)[:, None]
        evidence, is_sum = evidence[:-2].copy(), strongest >= len(signals.kinds)
        members = (
            signals.kinds == strongest - len(signals.kinds) if is_sum else [strongest]
        )
        length = 1 + int(squares[:, members].sum(axis=1).argmax())
        shift = own[:length].mean(axis=0) * (squares[length - 1] > 4)
        if is_sum or signals.kinds[strongest] != RELATION:
            evidence[signals.kinds == RELATION] = 0
        order = np.argsort(-evidence, kind="stable")
        order = order[: max(np.sum(evidence >= _NAMED_EVIDENCE), 1)]
        columns = list(dict.fromkeys(signals.owners[:, order].T.ravel().tolist()))
        rows = row - np.argsort(-own[:length] @ shift, kind="stable")[:TELLING_ROWS]
        alarm = DriftAlarm(
            row,
            None,
            row + 1 - length,
            [self.columns_[j] for j in columns],
            rows.tolist(),
        )
        record = replace(Record(**self._record_), n_rows=length, columns=alarm.columns)
        record.dates = [
            date_in_words(date) for date in dates[[length - 1, 0]] if date == date
        ]
        alarm.keep(
            record,
            _profiles(
                self._profile_,
                self._schema_["labels"],
                raw[:length],
                columns[:TELLING_ROWS],
            ),
        )
        return alarm


def _profiles(usual: dict, labels: list, raw: Array, columns: list[int]) -> list[dict]:
    """Return the fields of the reference's profile and of these rows', in a few
    columns. All the labels that the reference lacks count as one.
    """
    levels = [labels[j] and [*labels[j], "(new)"] for j in columns]
    codes = [len(own or ()) - 1 for own in levels]
    values = np.where(
        (raw[:, columns] < 0) & np.greater(codes, 0), codes, raw[:, columns]
    )
    return [vars(Profile(**usual).only(columns)), vars(Profile.of(values, levels))]


def _in_rows(run_length: Any, dates: Dates | None) -> float:
    """Return the run length in rows. A duration is converted at the reference's pace."""
    if not are_counts(run_length, None):
        times = require_dates(dates, f"run_length={run_length!r}").instants
        step = np.ptp(times).item() / (len(times) - 1) or timedelta.resolution
        run_length = usual_length(read_period(run_length, "run_length")) / step
    if check_positive(run_length, "run_length") < 10:
        raise ValueError(
            f"run_length must come to at least 10 rows; got {run_length:.3g}."
        )
    return float(run_length)


def _signs(directions: Any, schema: Schema) -> Array:
    """Return 1 for each column that is watched only up, -1 for down, and otherwise 0."""
    if not isinstance(directions, Mapping | None):
        raise TypeError(
            f"directions must be a dict such as {{'error': 'up'}}; got {directions!r}."
        )
    numeric = [
        name for name, labels in zip(schema.columns, schema.labels) if labels is None
    ]
    signs = np.zeros(len(schema.columns))
    for name, way in (directions or {}).items():
        check_choice(way, f"directions[{name!r}]", ("up", "down"))
        if name not in numeric:
            raise ValueError(
                f"directions has {name!r}, but the columns of numbers are {numeric[:20]}."
            )
        signs[schema.columns.index(name)] = 1 if way == "up" else -1
    return signs
