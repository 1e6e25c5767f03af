"""A monitor's moving averages, and their limits for a given time between false alarms.

Each signal f has an exponential moving average of each of several lengths 1 / s:

    a[t] = (1 - s) a[t - 1] + s f[t]

That is Roberts' (1959) control chart. A Gaussian average crosses z standard deviations
about s z phi(z) times a row, so z follows from the rate that the average is allowed.
Those rates add up to 1 / run_length. ``_limits`` has what real signals add to that:
autocorrelation, skewness, and the errors of a finite reference.

A small change in many columns moves no single average far. So the averages of the
columns' levels are also squared and summed, and so are those of their spreads.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri, stdtrit

from .._utils.arrays import Array, renumbered
from .signals import LEVEL, OUTSIDE, RELATION, SPREAD, Signals

#: The rows that are averaged at once, and after which an episode may end.
PERIOD = 32
# Within an episode, a new one starts only after so many rows. After the second number,
# a column that is not up has had no part in it, and gets its usual limits back.
_SAME_CHANGE, _SETTLED = 64, 256
# The s of each average. One is used if the reference is four times as long.
_STEPS = 3.0 ** -np.arange(1, 8)
# A view's rows depend on each other if some sign of that has this z-score.
_DEPENDENCE_Z = 3.0
# The weight of each sum of squares, beside about 1 for all the signals.
_SUM_WEIGHT = 0.1
# The averages overlap, so on independent rows so many crossings make one alarm.
_OVERLAP = 4.0
# The averages of the reference are looked at in up to so many rows.
_SEEN_ROWS = 4096


@dataclass(frozen=True, eq=False)
class Chart:
    """A monitor stores the fields. The last two signals are the sums of squares."""

    #: Of shape (n_lengths, 1, n_signals + 2): one over the low and the high limits,
    #: with 0 on a side that is not watched.
    low: Array
    high: Array
    #: The weight of each squared average in each sum; shape (n_lengths, n_signals + 2,
    #: 2). A sum is taken less 1, which is its mean.
    summing: Array
    #: The column of each signal, or -1 for a relation or a sum.
    columns: Array
    #: The rest is the state, which ``run`` writes to. Shaped as the limits are: the
    #: averages; the evidence at which each starts an episode; and the highest that each
    #: has had in the present one.
    averages: Array
    bars: Array
    peaks: Array
    #: Whether each signal has crossed a limit, and has not come back since; and the
    #: rows since none was up, and since the last alarm, in whole periods.
    is_up: Array
    ages: Array

    @staticmethod
    def fit(
        signals: Signals,
        reference: Array,
        run_length: float,
        signs: Array,
    ) -> "Chart":
        """Set the limits from the reference's signals, of shape (n, n_signals).

        ``signs`` has 1 or -1 for each column that is watched only up or down, and
        otherwise 0.
        """
        n, kinds = len(reference), signals.kinds
        steps = _STEPS[: max(np.sum(n * _STEPS >= 4), 2), None]
        sign = signs[signals.owners[0]] * ~signals.of_gaps
        is_kept = np.isin(kinds, [LEVEL, OUTSIDE]) | ~signs[signals.owners].any(axis=0)
        members = np.equal.outer([LEVEL, SPREAD], kinds) & is_kept
        members &= (sign == 0) & ~signals.of_gaps
        # Few columns need no sum, and a tolerance is for each column by itself.
        members &= (members.sum(axis=1, keepdims=True) > 3) & (signals.allowed is None)
        total = signals.weights @ is_kept + _SUM_WEIGHT * members.any(axis=1).sum()
        rate = 1 / (total * len(steps) * run_length)
        every = slice(None, None, 1 + n // _SEEN_ROWS)
        each = (lfilter([s], [1, s - 1], reference, axis=0) for s in steps[:, 0])
        seen = np.array([averages[every].astype("f4") for averages in each])
        rates = rate * signals.weights / (1 + (sign == 0))
        limits, units = _limits(signals, reference, seen, steps, rates)
        if signals.allowed is not None:
            limits = limits * signals.allowed[2] + signals.allowed[:2, None]
        sides = np.array([-1, 1])[:, None, None]
        inverses = np.zeros((2, len(steps), len(kinds) + 2))
        inverses[..., :-2] = sides * (is_kept & (sign != -sides)) / limits
        summing = members.T / np.square(units)[..., None] / members.sum(axis=1).clip(1)
        z = _z_for(rate * _SUM_WEIGHT, 2 * steps[:, 0])
        for k in np.flatnonzero(members.any(axis=1)):
            sums = np.einsum("stc,stc,sc->st", seen, seen, summing[..., k].astype("f4"))
            inverses[1, :, k - 2] = 1 / _limit_of_sum(reference[:, members[k]], sums, z)
        low, high = inverses[:, :, None].astype("f4")
        summing = np.pad(summing, [(0, 0), (0, 2), (0, 0)]).astype("f4")
        state = 0 * high, 1 + 0 * high, 0 * high, high[0, 0] < 0, np.zeros(2)
        owners = np.where(kinds == RELATION, -1, signals.owners[0])
        columns = np.append(owners, [-1, -1])
        return Chart(low, high, summing, columns, *state)

    def run(self, signals: Array, start: int) -> tuple[Array, list[tuple[int, Array]]]:
        """Take in the signals of the rows from ``start`` on. Return the highest
        evidence at each row; and each row at which an episode starts, with each
        signal's evidence there as a multiple of its bar.
        """
        padded = np.zeros((len(signals), len(self.is_up)), dtype="f4")
        padded[:, :-2], highest, found = signals, np.empty(len(signals)), []
        for edge in range(-(start % PERIOD), len(signals), PERIOD):
            at = slice(max(edge, 0), edge + PERIOD)
            evidence = self._advance(padded[at])
            highest[at] = evidence.max(axis=0).max(axis=1)
            if highest[at].max() > 1:
                self.is_up[(evidence > 1).any(axis=(0, 1))] = True
                beyond = (evidence / self.bars).max(axis=0)
                for k in np.flatnonzero(beyond.max(axis=1) > 1)[:1].tolist():
                    found.append((at.start + k, beyond[k]))
                    self.bars[:], self.ages[1] = np.inf, 0
            if self.ages[0]:
                np.maximum(self.peaks, evidence.max(axis=1)[:, None], out=self.peaks)
            if at.stop <= len(signals) and self.is_up.any():
                self._settle(evidence[:, -1:])
        return highest, found

    def _advance(self, signals: Array) -> Array:
        """Take in the signals of up to PERIOD rows, with two more columns for the sums.
        Return the *evidence*, which is each average as a multiple of its limit; shape
        (n_lengths, n_rows, n_signals + 2).
        """
        weights, decays = _weights(len(self.high), len(signals))
        averages = weights @ signals
        averages += decays * self.averages
        if self.high[0, 0, -2] or self.high[0, 0, -1]:
            averages[..., -2:] = np.square(averages) @ self.summing - 1
        self.averages[:] = averages[:, -1:]
        return np.asarray(np.maximum(averages * self.low, averages * self.high))

    def _settle(self, evidence: Array) -> None:
        """End a period of an episode, given the evidence at its last row.

        A signal comes down when its evidence is under a third. A long average would
        take long to forget a large change, and hide the next, so all are brought back
        within their limits. The episode is over when no signal is up.

        One that lasts must not hide a later change. So the three shortest averages can
        start another, by going a whole limit beyond all that they have shown in this
        one. The longer ones may still be on the way up from the same change, and the
        sums vary too much.
        """
        self.is_up[evidence.max(axis=(0, 1)) < 1 / 3] = False
        self.averages[:] /= evidence.clip(1)
        self.ages[:] += PERIOD
        if not self.is_up.any():
            self.bars[:], self.peaks[:], self.ages[:] = 1, 0, 0
        elif self.ages[1] > _SAME_CHANGE:
            is_quiet = ~np.isin(self.columns, [-1, *self.columns[self.is_up]])
            is_summed = self.summing[0] @ self.is_up[-2:] > 0  # In a sum that is up.
            is_quiet &= ~is_summed & (self.ages[1] > _SETTLED)
            self.bars[:3, :, :-2] = (1 + self.peaks * ~is_quiet)[:3, :, :-2]


@cache
def _weights(n_lengths: int, n_rows: int) -> tuple[Array, Array]:
    """Return W and D, for which the averages at some rows are W f + D a: W[s, t, u] is
    s (1 - s)^(t - u) for u <= t, and D[s, t] is (1 - s)^(t + 1).
    """
    s, t = _STEPS[:n_lengths, None, None], np.arange(n_rows)[:, None]
    weights, decays = np.tril(s * (1 - s) ** (t - t.T)), (1 - s) ** (t + 1)
    return weights.astype("f4"), decays.astype("f4")


def _limits(
    signals: Signals, reference: Array, seen: Array, steps: Array, rates: Array
) -> tuple[Array, Array]:
    """Return how far below and above 0 each average goes at these rates, of shape
    (2, n_lengths, n_signals); and the standard deviation of a normal average that goes
    as far. ``seen`` has the averages in the reference: (n_lengths, n_rows, n_signals).

    On independent rows an average has the variance v s / (2 - s) + v / n, where the
    last term is the error of the reference's mean. Cornish and Fisher's term,
    jump z^2 / 6, allows for its skewness; its jump is 2 s / 3 times the signal's.

    If the rows depend on each other, the variance is multiplied by the most that any
    average up to that length has shown, and z gets Student's tails for the error of
    that. The jump is then at least the one that the average itself has shown, since a
    series such as a queue can feed its own rise.
    """
    n = len(reference)
    # A flag that the reference never raised is taken to be raised twice in it.
    is_unraised = ~reference.any(axis=0)
    variance = np.where(is_unraised, 2 / n, reference.var(axis=0))
    white = variance * steps / (2 - steps)
    # The reference's own mean takes a share of a long average's variance.
    left = 1 - np.minimum(2 / (n * steps), 0.5)
    ratios = np.square(seen).mean(axis=1) / white / left
    is_dependent = _are_dependent(signals, reference, ratios, steps)
    inflation = np.maximum.accumulate(ratios.clip(1)) ** is_dependent
    remembering = signals.owners[0, is_dependent & (signals.views >= 0)]
    has_memory = np.isin(signals.owners, remembering).any(axis=0)
    normal = _z_for(rates * np.where(has_memory, 1, _OVERLAP), steps)
    degrees = np.maximum(2 * n / (1 / steps + inflation), 3)
    z = np.where(is_dependent, -stdtrit(degrees, ndtr(-normal)), normal)
    jumps = np.where(is_unraised, 1, _jumps(reference[None])) * steps * 2 / 3
    jumps = np.maximum(jumps * inflation, _jumps(seen) * is_dependent)
    limits = z * np.sqrt(inflation * (white + variance / n)) + jumps * z * z / 6
    return limits, limits.max(axis=0) / normal


def _jumps(series: Array) -> Array:
    """Return how far series with the mean 0 jump down and up. They have the shape
    (a, n_rows, b), and the result (2, a, b).

    A jump is the skewness times the standard deviation. Rare jumps either way have no
    skewness, so it is at least E f^3 / E f^2 on that side, less the value that this has
    for a normal series.
    """
    sides = [(sign * series).clip(0) for sign in (-1, 1)]
    squares = np.array([np.einsum("atb,atb->ab", f, f) for f in sides]) + 1e-12
    cubes = np.array([np.einsum("atb,atb,atb->ab", f, f, f) for f in sides])
    variance = squares.sum(axis=0) / series.shape[1]
    beyond_normal = cubes / squares - np.sqrt(8 / np.pi * variance)
    skewed = (cubes - cubes[::-1]) / squares.sum(axis=0)
    return np.asarray(np.maximum(skewed, beyond_normal).clip(0))


def _z_for(rates: Array | float, steps: Array) -> Array:
    """Return the z that an average crosses so many times a row, upwards."""
    z = np.full(np.broadcast(rates, steps).shape, 4.0)
    for _ in range(4):
        z = -ndtri(np.clip(rates / np.minimum(steps * z * z, 1), 1e-30, 0.1))
    return z


def _are_dependent(
    signals: Signals, reference: Array, ratios: Array, steps: Array
) -> Array:
    """Return whether each signal's view shows any dependence between its rows.

    One sign is an average that varies these ``ratios`` times as much as it would on
    independent rows. The other is a signal that follows the last level or spread of its
    column, as the innovations of a nonlinear series do. Either makes all the signals of
    the view suspect, and the relations of its column.
    """
    n, views, owners = len(reference), signals.views, signals.owners
    by_length = (ratios - 1) * np.sqrt(n * steps / 2)
    z = by_length[n * steps[:, 0] > 8].max(axis=0, initial=0)
    unit = reference / (reference.std(axis=0) + 1e-9)
    firsts = np.unique(owners[0], return_index=True)[1][renumbered(owners[0])]
    for leaders in firsts, np.minimum(firsts + 1, len(views) - 1):
        products = np.einsum("tc,tc->c", unit[1:], unit[:-1, leaders])
        z = np.maximum(z, np.abs(products) / n**0.5)
    is_suspect = z > _DEPENDENCE_Z
    is_suspect |= np.isin(views, views[is_suspect & (views >= 0)])
    columns = owners[0, signals.scores[is_suspect[signals.scores]]]
    return np.asarray(is_suspect | (views < 0) & np.isin(owners, columns).any(axis=0))


def _limit_of_sum(members: Array, sums: Array, z: Array) -> Array:
    """Return the limit of a mean of d squared z-scores, less 1, at each length.

    A score is an average over the deviation that ``_limits`` gives, so a rare or
    dependent signal counts less. If the scores have the correlations R, it is about (z
    sqrt(2 trace(R^2)) + z^2 max eigenvalue(R)) / d (Laurent and Massart, 2000). A weak
    autocorrelation that all share, or rare rows that move all at once, show only in the
    reference's own ``sums``. So those raise it, if they are larger on average or at
    their peak.
    """
    n, d = members.shape
    unit = members / (members.std(axis=0) + 1e-9)
    eigenvalues = np.linalg.eigvalsh(unit.T @ unit if d < n else unit @ unit.T) / n
    squares = max(eigenvalues @ eigenvalues - d * (d - 1) / n, d)
    limit = (z * np.sqrt(2 * squares) + z * z * eigenvalues[-1]) / d
    scale = np.maximum.accumulate(sums.mean(axis=1).clip(1))
    return np.asarray(np.maximum(scale * (1 + limit) - 1, 1.5 * (sums.max(axis=1) - 1)))
