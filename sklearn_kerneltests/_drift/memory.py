"""What a monitor remembers of its stream, in a fixed size; and its account of an alarm.

The last rows give a new row its past, and show where a change began. The evidence is
kept for the whole stream, in ever longer stretches, for the plot.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._estimators.changes import Profile
from .._utils.arrays import Array
from .results import TELLING_ROWS
from .signals import RELATION, Signals

#: The date of a row that has none.
NO_DATE = np.datetime64("NaT", "us")
# The rows and the stretches that are kept.
_SIZE = 1024
# An alarm names each column whose evidence is at least this, where 1 is the limit.
_NAMED_EVIDENCE = 0.75


@dataclass(eq=False)
class Memory:
    """A monitor stores the fields."""

    #: The last rows and their dates, in a ring; and how many rows it has been given,
    #: from the reference's first on.
    rows: Array
    dates: Array
    n_kept: int
    #: The highest evidence in each stretch of ``width`` rows, and a date in it.
    evidence: Array
    times: Array
    width: int = 1

    @staticmethod
    def empty() -> "Memory":
        dates = np.full(_SIZE, NO_DATE)
        return Memory(np.zeros(0), dates, 0, np.full(_SIZE, np.nan), dates.copy())

    def start_from(self, rows: Array, dates: Array) -> None:
        """Forget the last rows, and keep those of a new reference."""
        self.rows, self.n_kept = np.zeros((_SIZE, rows.shape[1])), 0
        self.dates = self.dates.copy()
        self.keep(rows, dates)

    def keep(self, rows: Array, dates: Array) -> None:
        self.n_kept += len(rows)
        places = np.arange(self.n_kept - min(len(rows), _SIZE), self.n_kept) % _SIZE
        self.rows[places], self.dates[places] = rows[-_SIZE:], dates[-_SIZE:]

    def note(self, start: int, evidence: Array, dates: Array) -> None:
        """Add the evidence at the rows from ``start`` on. When the stretches run out,
        they are joined in pairs.
        """
        while start + len(evidence) > self.width * _SIZE:
            self.evidence = _halved(self.evidence, np.nan)
            self.times, self.width = _halved(self.times, NO_DATE), 2 * self.width
        places = np.arange(start, start + len(evidence)) // self.width
        np.fmax.at(self.evidence, places, evidence)
        self.times[places] = dates

    def before(self, count: int, rows: Array, dates: Array) -> tuple[Array, int, Array]:
        """Put up to ``count`` of the last rows before these new ones. Return them all,
        the position of the first among all that were given, and their dates.
        """
        start = max(self.n_kept - min(count, _SIZE), 0)
        places = np.arange(start, self.n_kept) % _SIZE
        rows = np.concatenate([self.rows[places], rows])
        return rows, start, np.concatenate([self.dates[places], dates])


def _halved(values: Array, blank: Any) -> Array:
    """Return the larger of each pair of values, and then as many blanks."""
    return np.append(np.fmax(values[::2], values[1::2]), np.full(_SIZE // 2, blank))


def explain(
    signals: Signals, evidence: Array, seen: Array
) -> tuple[int, list[int], Array]:
    """Return for how many rows a change has lasted, the positions of its columns, and
    how many rows back those lie that show it most.

    ``evidence`` is each signal's at the alarm, and ``seen`` has the signals of the rows
    up to it, with the latest first. The change began where the sums from there on, of
    the signals of the strongest view, have the largest squared z-scores. The rows that
    show it most lie furthest along the mean of all the signals whose z-score since then
    is above 2.
    """
    sums, counts = seen.cumsum(axis=0), np.arange(1, len(seen) + 1)[:, None]
    if signals.allowed is not None:  # Only what lies beyond a tolerance counts.
        sums -= sums.clip(-counts * signals.allowed[0], counts * signals.allowed[1])
    squares = np.square(sums) / counts
    strongest, kinds = int(evidence.argmax()), signals.kinds
    members = kinds == strongest - len(kinds)
    if strongest < len(kinds):
        is_of_view = (signals.views == signals.views[strongest]) & (kinds != RELATION)
        members = is_of_view | (np.arange(len(kinds)) == strongest)
    length = 1 + int(squares[:, members].sum(axis=1).argmax())
    shift = seen[:length].mean(axis=0) * (squares[length - 1] > 4)
    # A change in one column also moves its relations, which then name no other.
    is_relational = (kinds[members] == RELATION).any()
    evidence = evidence[:-2] * ((kinds != RELATION) | is_relational)
    order = np.argsort(-evidence, kind="stable")
    order = order[: max(np.sum(evidence >= _NAMED_EVIDENCE), 1)]
    columns = list(dict.fromkeys(signals.owners[:, order].T.ravel().tolist()))
    telling = np.argsort(-seen[:length] @ shift, kind="stable")[:TELLING_ROWS]
    return length, columns, telling


def profiles_of(
    usual: dict, labels: list, raw: Array, columns: list[int]
) -> list[dict]:
    """Return the fields of the reference's profile and of these rows', in a few
    columns. All the labels that the reference lacks count as one.
    """
    levels = [labels[j] and [*labels[j], "any other"] for j in columns]
    codes, values = np.array([len(own or ()) - 1 for own in levels]), raw[:, columns]
    values = np.where((values < 0) & (codes > 0), codes, values)
    return [vars(Profile(**usual).only(columns)), vars(Profile.of(values, levels))]
