"""What the detector returns for a batch and for a scan, a monitor's alarm, and their
summaries.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from importlib import import_module
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from .._estimators.changes import Comparison, Profile
from .._report.summary import Record, Summary, SummaryTable
from .._report.words import counted, format_number, joined, name_in_words
from .._statistics.mmd import as_bound
from .._stored import upgraded_result
from .._utils.arrays import Array

_NULL = "Rotation: the gap between the new rows and the reference is compared with {}."
_IN_TIME = (
    "the reference's own low frequencies. Chosen because a change within the new rows "
    "then counts as drift"
)
_IN_UNITS = (
    "how much the reference's units differ. Chosen because groups were given, and the "
    "units count as new ones"
)
_IN_SAME_UNITS = (
    "the reference's low frequencies in time, and each unit is compared with itself. "
    "Chosen because the reference's units recur"
)


#: A result names so many of the rows that show its change most.
TELLING_ROWS = 5


class _Recorded:
    """A result that the detector gives a record, which is none of its fields."""

    __slots__ = ("_profiles", "_recorded")  # So that vars() gives the fields alone.

    def __post_init__(self) -> None:
        self.keep(Record())

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_recorded": self._recorded, "_profiles": self._profiles}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in upgraded_result(state).items():
            setattr(self, name, value)

    def keep(self, record: Record, profiles: Any = None) -> None:
        """Attach the record and the profiles that a summary needs. The detector calls
        this.

        :meta private:
        """
        self._recorded, self._profiles = vars(record), profiles

    def comparison(self) -> Comparison | None:
        """Return the comparison of the batch with the reference, for summaries and
        plots, or None if the result has no profiles.

        :meta private:
        """
        return drift_comparison(self._profiles) if self._profiles else None

    def _summary(
        self, found: dict[str, str], table: SummaryTable, shown: Array, hypothesis: str
    ) -> Summary:
        """Return a summary with the lines that were ``found``, among those that a batch
        and a scan share. ``shown`` is the order in which the table's rows are printed.
        """
        record, comparison = Record(**self._recorded), self.comparison()
        within = record.beyond_tolerance()
        within = within and f", or one that does not differ from it{within}"
        null = _IN_UNITS if record.n_units else _IN_TIME
        if (count := record.n_of_new_units) is not None:
            left_out = f". New units are left out: {counted(count, 'row')}"
            null = _IN_SAME_UNITS + left_out * bool(count)
        lines = {
            "Null hypothesis": f"{hypothesis}{within}.",
            **found,
            "Rows": record.rows(record.n_effective),
            "Data": " ".join(record.notes),
            "Season": record.season(),
            "Null used": _NULL.format(null),
            "Changes": comparison.legend() if comparison else "",
        }
        title = type(self).__name__
        return Summary(title, lines, record.warned(), table, shown.tolist(), of=self)


@dataclass
class DriftResult(_Recorded):
    """The result of :meth:`DriftDetector.test`.

    Attributes
    ----------
    statistic : float
        Under ``kernel="adaptive"``, -log10 of the smallest p-value among the kernels.
        Otherwise the statistic of :class:`MMDTest`, on the detector's features.
    pvalue : float
        Never 0.
    reject : bool
        Whether ``pvalue <= alpha``: the batch has drifted.
    column_pvalues : dict
        Each column's own p-value, by name or position, corrected over the columns.
        None is below ``pvalue``.
    columns : list
        The columns that drifted, strongest first. It is empty if only the relation
        between columns changed.
    effect_size : float or None
        Squared MMD between the batch and the reference, at the reference's bandwidth.
        It is unbiased if the rows are independent. Under
        ``kernel="adaptive"`` it is that of all the columns together, at the median
        bandwidth, and None for several columns and a reference of under 40 rows.
    effect_interval : tuple of float or None
        ``(low, high)`` for the true effect size, at the confidence ``1 - alpha``, if
        the batch is as autocorrelated as the reference. ``low`` is 0 unless ``reject``.
    rows : list of int
        If the batch has drifted, the positions of up to five rows that show it most,
        the strongest first.

    See Also
    --------
    DriftDetector : New batches against a reference.
    DriftScan : The result for a stream.

    References
    ----------
    :ref:`Methods <drift-detector>` describes the test and its corrections.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import DriftDetector
    >>> X = np.random.default_rng(0).normal(size=(600, 3))
    >>> result = DriftDetector().fit(X[:500]).test(X[500:] + [0, 0, 2])
    >>> result.reject, result.columns
    (True, [2])
    """

    statistic: float
    pvalue: float
    reject: bool
    column_pvalues: dict[Any, float]
    columns: list
    effect_size: float | None = None
    effect_interval: tuple[float, float] | None = None
    rows: Sequence[int] = ()

    def summary(self) -> Summary:
        """The result in words, with a table of the columns.

        Returns
        -------
        Summary
            It prints in a terminal, and as HTML in a notebook.
        """
        finding = f"drift in {joined(list(map(name_in_words, self.columns)))}"
        if not self.columns:
            finding = "the columns have drifted together, though none has on its own"
        names, pvalues = list(self.column_pvalues), list(self.column_pvalues.values())
        ranks = {name: rank for rank, name in enumerate(self.columns)}
        table = {
            "column": names,
            "adjusted_pvalue": pvalues,
            "significant": [name in ranks for name in names],
        }
        record, of_means = Record(**self._recorded), []
        if comparison := self.comparison():
            table |= comparison.table(record.alpha)
            of_means = comparison.largest_mean_shifts(record.alpha)
        if comparison and record.seen_shift is not None and record.largest_shift:
            # A column's map is made for shifts, and sees less of a change of spread.
            largest = max(map(comparison.size, range(len(names))))
            missed = max(largest - record.seen_shift, 0)
            record.largest_shift = as_bound(record.largest_shift + missed)
        size = self.effect_size if record.alpha else None
        found = {
            "Verdict": record.verdict(self.reject, finding),
            "P-value": format_number(self.pvalue),
            "Effect size": record.effect(size, self.effect_interval),
            "Difference": record.difference(self.reject, of_means),
            "Clearest rows": joined(map(str, self.rows)) if self.rows else "",
        }
        places = [ranks.get(name, len(ranks) + p) for name, p in zip(names, pvalues)]
        hypothesis = "the batch comes from the process that made the reference"
        return self._summary(found, table, np.argsort(places), hypothesis)


@dataclass(eq=False)
class DriftScan(_Recorded):
    """The result of :meth:`DriftDetector.scan`.

    Attributes
    ----------
    starts : ndarray of shape (n_windows,)
        The position of each window's first row.
    window : int, str or duration
        As it was passed.
    pvalues : ndarray of shape (n_windows,)
        Each window's own. A period that holds no row has NaN, here and below.
    adjusted_pvalues : ndarray of shape (n_windows,)
        Those, times the number of windows that hold rows. They hold the chance of any
        false alarm in the whole scan.
    column_pvalues : dict
        For each column, its p-value in each window, corrected over both the columns and
        the windows.
    alpha : float
        The detector's level.
    first_alarm : int or None
        The first row of the first window whose adjusted p-value is at most ``alpha``.
    first_alarm_time : datetime or None
        That row's date, if the stream has dates. For pandas it is a ``Timestamp``.
    n_rows : ndarray of shape (n_windows,)
        The rows that were tested in each window.
    periods : ndarray of shape (n_windows, 2) or None
        For windows of the calendar, when each opens and closes, by the local clock.

    See Also
    --------
    DriftDetector : New batches against a reference.
    DriftDisplay : Plots a scan for drift.
    DriftResult : The result for one batch.

    References
    ----------
    :ref:`Methods <drift-detector>` describes the test and its corrections.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import DriftDetector
    >>> reference, stream = np.random.default_rng(0).normal(size=(2, 1000, 1))
    >>> stream[600:] += 1
    >>> DriftDetector().fit(reference).scan(stream, window=100).first_alarm
    600
    """

    starts: Array
    window: Any
    pvalues: Array
    adjusted_pvalues: Array
    column_pvalues: dict[Any, Array]
    alpha: float
    first_alarm_time: Any = None
    n_rows: Array | None = None
    periods: Array | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Store the date as text and the window as a ``timedelta``, since skops cannot
        load a date with every version, nor a duration of pandas.
        """
        state = super().__getstate__()
        if hasattr(self.window, "to_pytimedelta"):
            state["window"] = self.window.to_pytimedelta()
        state["_alarm"] = _stored_date(state.pop("first_alarm_time"))
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        time = _restored_date(state.pop("_alarm", None))
        super().__setstate__({"first_alarm_time": time, **state})

    @property
    def first_alarm(self) -> int | None:
        """The first row of the first window that has drifted, if any has."""
        alarms = np.flatnonzero(self.adjusted_pvalues <= self.alpha)
        return int(self.starts[alarms[0]]) if len(alarms) else None

    def summary(self) -> Summary:
        """The result in words, with a table of the windows.

        Returns
        -------
        Summary
            It prints in a terminal, and as HTML in a notebook.
        """
        alarms = self.adjusted_pvalues <= self.alpha
        record = replace(Record(**self._recorded), alpha=self.alpha)
        table: SummaryTable = {"start": self.starts.tolist()}
        if record.dates:
            table["date"] = list(record.dates)
        is_empty = np.zeros(len(alarms), dtype=bool)
        if self.n_rows is not None:
            is_empty = self.n_rows == 0
            if self.periods is not None or np.any(self.n_rows != self.window):
                table["rows"] = self.n_rows.tolist()
        table |= {
            "pvalue": _unless(is_empty, self.pvalues),
            "adjusted_pvalue": _unless(is_empty, self.adjusted_pvalues),
            "significant": alarms.tolist(),
            "columns": [self._drifted_in(k) for k in range(len(alarms))],
        }
        if record.inconclusive:
            table["inconclusive"] = list(record.inconclusive)
        if record.changes:
            changes = [
                change or ("empty" * empty, None)
                for change, empty in zip(record.changes, is_empty.tolist())
            ]
            table["change"], table["size"] = map(list, zip(*changes))
        first = int(alarms.argmax())
        when = record.dates[first] if record.dates else f"row {self.starts[first]}"
        where = f", in {table['columns'][first]}" if table["columns"][first] else ""
        finding = (
            f"drift in {alarms.sum():,} of {counted(len(alarms), 'window')}, first in "
            f"the one from {when}{where}"
        )
        if n_doubtful := sum(record.inconclusive):
            finding += f"; inconclusive, wholly or in part, in {n_doubtful:,}"
        found = {
            "Verdict": record.verdict(bool(alarms.any()), finding),
            "P-value": format_number(np.nanmin(self.adjusted_pvalues)),
            "Empty": f"{counted(int(is_empty.sum()), 'window')}, with nothing to test."
            * bool(is_empty.any()),
        }
        # The first alarms say most.
        shown = np.argsort(np.where(alarms, 0, self.pvalues), kind="stable")
        hypothesis = "every window comes from the process that made the reference"
        return self._summary(found, table, shown, hypothesis)

    def _drifted_in(self, window: int) -> str:
        """Name the columns that drifted in that window, the most significant first."""
        pvalues = {name: each[window] for name, each in self.column_pvalues.items()}
        names = sorted(pvalues, key=pvalues.__getitem__)
        return ", ".join(name_in_words(n) for n in names if pvalues[n] <= self.alpha)


@dataclass
class DriftAlarm(_Recorded):
    """The start of an episode of drift, as :meth:`DriftMonitor.update` returns it.

    Attributes
    ----------
    row : int
        The row that raised it. Rows count from 0 at the fit.
    time : datetime or None
        That row's date, if it has one.
    start : int
        The row at which the change seems to have begun; at most 900 rows back.
    columns : list
        The columns that changed, alone or in a relation, the strongest first.
    rows : list of int
        Up to five rows from ``start`` on that show the change most, the strongest
        first.

    See Also
    --------
    DriftMonitor : What raises it.

    References
    ----------
    :ref:`Methods <drift-monitor>` describes how the start and the rows are found.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import DriftMonitor
    >>> x = np.random.default_rng(0).normal(size=1200)
    >>> x[1100:] += 4
    >>> (alarm,) = DriftMonitor().fit(x[:1000]).update(x[1000:])
    >>> alarm.start, alarm.columns
    (100, [0])
    """

    row: int
    time: Any
    start: int
    columns: list
    rows: list[int]

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "time": _stored_date(self.time)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({**state, "time": _restored_date(state["time"])})

    def summary(self) -> Summary:
        """The alarm in words, with what changed in its first five columns.

        Returns
        -------
        Summary
            It prints in a terminal, and as HTML in a notebook.
        """
        record, comparison = Record(**self._recorded), drift_comparison(self._profiles)
        places = [f"row {k:,}" for k in (self.start, self.row)]
        start, now = record.dates if len(record.dates) == 2 else places
        changed = joined(map(name_in_words, self.columns))
        lines = {
            "Verdict": record.with_caution(f"Drift in {changed}, at {now}."),
            "Start": f"It seems to have begun at {start}.",
            "Seen first": f"In {record.notes[0]}.",
            "Clearest rows": joined(map(str, self.rows)),
            "Changes": "From the reference to the rows since the start, with any "
            "season left in; the size is in standard deviations.",
        }
        table = {"column": self.columns[:TELLING_ROWS], **comparison.table(None)}
        shown = range(len(table["column"]))
        return Summary("DriftAlarm", lines, record.warned(), table, shown, of=self)


def _stored_date(date: Any) -> list | None:
    """Return a date as plain values, since skops cannot load one with every version."""
    zone = date and getattr(date.tzinfo, "key", None)
    return date and [date.isoformat(), zone, type(date) is not datetime]


def _restored_date(stored: Any) -> Any:
    if not stored:
        return None
    text, zone, is_of_pandas = stored
    date = datetime.fromisoformat(text)
    date = date.astimezone(ZoneInfo(zone)) if zone else date
    return import_module("pandas").Timestamp(date) if is_of_pandas else date


def _unless(is_empty: Array, values: Array) -> list[float | None]:
    """Return the values as a list, with None for each empty window."""
    return [None if empty else value for empty, value in zip(is_empty, values.tolist())]


def drift_comparison(profiles: Sequence[dict[str, Any]]) -> Comparison:
    """Return the comparison of a batch with the reference, from the fields of the
    reference's profile and then the batch's.
    """
    names = "the reference", "the batch"
    return Comparison(names, [Profile(**of) for of in profiles], has_reference=True)
