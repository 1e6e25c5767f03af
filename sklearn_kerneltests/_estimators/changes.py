"""What changed in a column from one sample to another: in words, and as a size.

A fit keeps a ``Profile`` of each sample, which takes one sort: the quantiles and
moments of numbers, and the shares of labels and of missing values. All the rest waits
for a summary or a plot, which asks a ``Comparison`` of the profiles. Two-sample tests,
the drift detector and change points share both. Neither says that a change is real.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, zip_longest
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import pdist
from scipy.special import ndtri, stdtrit

from .._data.columns import plain_label
from .._data.layout import Layout
from .._features.choice import KernelChoice
from .._pipeline.decide import Outcome
from .._pipeline.seasons import SampleSeason
from .._report.words import sample_name, shortened
from .._statistics.mmd import (
    LARGEST_SHIFT,
    PooledShiftScale,
    ShiftScale,
    normal_median_distance,
)
from .._time.least_squares import Terms
from .._time.seasons import ColumnSeason, described_table, with_whole_shifts
from .._utils.arrays import BLOCK, Array, chunks, order_statistic, renumbered

# What a profile keeps of a column: so many quantiles, or labels; and the sums of so
# many parts of the rows, which show the error of its mean. More would make a larger
# pickle.
_QUANTILES, _LABELS, _PARTS = 128, 10_000, 32
# A change is worth naming from this size on, in standard deviations; and a count from
# so many rows on, since what is expected that often is missed by under 1% of samples.
_NOTABLE_SIZE, _NOTABLE_COUNT = 0.2, 5
# A sample that is so many times as long as the other lends it its autocorrelation.
_MUCH_LONGER = 4
_LONGEST_LABEL = 24


class Numbers(NamedTuple):
    """A column of numbers in a sample of n rows."""

    n: int
    #: At the middles of equal parts of the rows.
    quantiles: Array
    mean: float
    deviation: float
    lowest: float
    highest: float


class Labels(NamedTuple):
    """A column of labels in a sample of n rows."""

    n: int
    shares: dict[str, float]


@dataclass(frozen=True, eq=False)
class Profile:
    """A sample's columns in a few numbers each. Fitted estimators store the fields."""

    n: int
    #: For each column of numbers, its lowest value, those at the middles of equal parts
    #: of the rows, and its highest; shape (n_columns, 2 + n_parts).
    quantiles: Array
    means: Array
    deviations: Array
    #: By position, for the columns of labels: the commonest as text, and their shares.
    label_columns: list[int]
    labels: list[list[str]]
    shares: list[Array]
    #: Each column's share of missing values, among all the rows that were passed.
    missing: Array
    n_passed: int
    #: How many values each column has. None is n for all.
    counts: Array | None = None
    #: For each column, sum(x - mean) / n over each part of the rows: consecutive ones,
    #: or whole units; shape (n_columns, n_parts).
    parts: Array | None = None

    @staticmethod
    def of(
        values: Array,
        levels: Sequence[Any],
        missing: Array | None = None,
        n_passed: int | None = None,
        units: Array | None = None,
    ) -> "Profile":
        """Summarise a sample of shape (n, n_columns), which may hold NaN.

        ``levels`` has the labels behind each column's codes, or None for numbers.
        ``missing`` and ``n_passed`` are for a sample from which rows were left out.
        """
        n, width = values.shape
        parts = np.arange(n) * min(n, _PARTS) // max(n, 1)
        parts = parts if units is None else renumbered(units) % _PARTS
        places = chunks(width, BLOCK / (n + 1))
        blocks = [_of_numbers(values[:, at], parts) for at in places]
        counts, quantiles, means, deviations, sums = map(np.concatenate, zip(*blocks))
        label_columns = [j for j, known in enumerate(levels) if known is not None]
        labels, shares = [], []
        for j in label_columns:
            totals = np.bincount(values[~np.isnan(values[:, j]), j].astype(int))
            kept = np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)]
            labels.append([str(plain_label(levels[j][k])) for k in kept[:_LABELS]])
            shares.append(totals[kept[:_LABELS]] / max(counts[j], 1))
        missing = 1 - counts / max(n, 1) if missing is None else missing
        numbers, texts = (quantiles, means, deviations), (label_columns, labels, shares)
        return Profile(n, *numbers, *texts, missing, n_passed or n, counts, sums)

    def only(self, columns: list[int]) -> "Profile":
        """Return the profile of those columns, without what intervals need."""
        labelled = [k for k, j in enumerate(columns) if j in self.label_columns]
        places = [self.label_columns.index(columns[k]) for k in labelled]
        numbers = self.quantiles[columns], self.means[columns], self.deviations[columns]
        texts = [self.labels[k] for k in places], [self.shares[k] for k in places]
        gaps = self.missing[columns], self.n_passed
        return Profile(self.n, *numbers, labelled, *texts, *gaps)

    def over_whole_cycle(
        self,
        seasons: Sequence[ColumnSeason],
        terms: Terms | None,
        values: Array,
        levels: Sequence[Any],
    ) -> "Profile":
        """Return the profile with each label's share less the excess that the season
        gives it at the rows' dates. ``values`` and ``levels`` are those that the
        profile was made of.
        """
        if terms is None:
            return self
        labels, shares = list(self.labels), list(self.shares)
        for k, j in enumerate(self.label_columns):
            found = dict(zip(labels[k], shares[k].tolist()))
            excess = seasons[j].excess_shares(terms, ~np.isnan(values[:, j]))
            for code, share in excess.items():
                label = str(plain_label(levels[j][code]))
                found[label] = max(found.get(label, 0.0) - share, 0.0)
            total = sum(found.values()) / (shares[k].sum() or 1)
            labels[k], shares[k] = list(found), np.divide([*found.values()], total or 1)
        return replace(self, labels=labels, shares=shares)

    def column(self, j: int) -> Numbers | Labels:
        n = self.n if self.counts is None else int(self.counts[j])
        if j in self.label_columns:
            k = self.label_columns.index(j)
            return Labels(n, dict(zip(self.labels[k], self.shares[k].tolist())))
        lowest, highest = self.quantiles[j, [0, -1]].tolist()
        moments = float(self.means[j]), float(self.deviations[j])
        return Numbers(n, self.quantiles[j, 1:-1], *moments, lowest, highest)

    def gaps(self, j: int) -> Labels:
        """Return the shares of missing and present values in column j, as two
        labels.
        """
        share = float(self.missing[j])
        return Labels(self.n_passed, {"missing": share, "present": 1 - share})


def _of_numbers(values: Array, parts: Array) -> tuple[Array, ...]:
    """Return the fields ``counts``, ``quantiles``, ``means``, ``deviations`` and
    ``parts`` of a profile.

    ``values`` has shape (n, n_columns) and may hold NaN. ``parts`` gives the part to
    which each row belongs.
    """
    if not len(values):
        values, parts = np.full((1, values.shape[1]), np.nan), np.zeros(1, dtype=int)
    columns, count = values.T.astype(float, order="C"), min(len(values), _QUANTILES)
    is_missing = np.isnan(columns)
    counts = len(values) - is_missing.sum(axis=1)
    n = np.maximum(counts, 1)[:, None]
    places = np.hstack([0 * n, np.arange(1, 2 * count, 2) * n // (2 * count), n - 1])
    quantiles = np.take_along_axis(np.sort(columns), places, axis=1)  # NaN comes last.
    quantiles[counts == 0], columns[is_missing] = 0, 0
    # In units of the largest value, nothing overflows.
    units = np.abs(quantiles).max(axis=1, keepdims=True).clip(1e-300)
    columns /= units
    means = columns.sum(axis=1, keepdims=True) / n
    columns -= means * ~is_missing
    deviations = np.sqrt(np.square(columns).sum(axis=1, keepdims=True) / n)
    sums = np.array([np.bincount(parts, column) for column in columns]) / n * units
    return counts, quantiles, (means * units)[:, 0], (deviations * units)[:, 0], sums


def profile_samples(outcome: Outcome) -> list[tuple[str, dict[str, Any]]]:
    """Return each sample's name and the fields of its profile, for a test to store.

    They come in the order in which a change is told.
    """
    data, season = outcome.data, outcome.plan.season
    layout, (pooled,) = data.layout, data.variables
    if season and (data.has_gaps or not season.has_contrasts):
        season = SampleSeason.of(pooled, layout, KernelChoice(), is_for_test=False)
    values = pooled.values
    if season:
        values = described_table(season.columns, values, season.terms)
        values = with_whole_shifts(season.columns, values, season.terms, layout.sizes)
    assert layout.labels is not None
    levels = [x if label else None for x, label in zip(pooled.levels, pooled.is_label)]
    names, samples = list(map(sample_name, layout.labels.tolist())), []
    for g in _in_order(layout):
        n_passed, missing = data.missing[g] if data.missing else (None, None)
        rows = layout.segments[g]
        units = None if layout.units is None else layout.units[rows]
        found = Profile.of(values[rows], levels, missing, n_passed, units)
        if season:
            terms = season.terms.take(rows)
            found = found.over_whole_cycle(season.columns, terms, values[rows], levels)
        samples.append((names[g], vars(found)))
    return samples


def _in_order(layout: Layout) -> list[int]:
    """Return the samples' positions in the order in which a change is told.

    Numbers keep their order, also within names that differ in nothing else. Other names
    come as their first rows do.
    """
    assert layout.labels is not None and layout.order is not None
    labels, samples = layout.labels.tolist(), range(len(layout.sizes))
    if not all(isinstance(label, str) for label in labels):
        return list(samples)
    if len({re.sub(r"\d+", "", label) for label in labels}) == 1:
        numbers = [re.findall(r"\d+", label) for label in labels]
        return sorted(samples, key=lambda g: [(len(k), k) for k in numbers[g]])
    firsts = [layout.order[rows].min() for rows in layout.segments]
    return sorted(samples, key=lambda g: firsts[g])


class Change(NamedTuple):
    """What changed in one column, in words, and by how much."""

    words: str
    #: In standard deviations.
    size: float


class Comparison(NamedTuple):
    """The profiles of two or more samples, in the order in which a change is told."""

    names: Sequence[str]
    profiles: Sequence[Profile]
    #: Whether the first is the reference of a drift detector.
    has_reference: bool = False

    def size(self, j: int, g: int = 0, h: int = 1) -> float:
        """Return the size of the change in column j's values between samples g and h,
        in standard deviations.
        """
        return _size(self.profiles[g].column(j), self.profiles[h].column(j))

    def change(self, j: int) -> Change:
        """Return the change in column j between the two samples that differ most."""
        return self._between(j, *self._pair(j))

    def _pair(self, j: int) -> tuple[int, int]:
        """Return the positions of the two samples that differ most in column j."""
        if len(self.profiles) == 2:
            return 0, 1
        pairs = combinations(self._extremes(j), 2)
        return max(pairs, key=lambda pair: self._between(j, *pair).size)

    def _between(self, j: int, g: int, h: int) -> Change:
        """Return the change in column j from sample g to sample h. Its size is that of
        the change in the share of missing values, if that is clear and is the larger.
        """
        a, b, size = self.profiles[g], self.profiles[h], self.size(j, g, h)
        of_values = _in_words(a.column(j), b.column(j), size, self.has_reference)
        if of_gaps := _gaps_in_words(a.gaps(j), b.gaps(j)):
            size = max(size, _size(a.gaps(j), b.gaps(j)))
        words = "; ".join(filter(None, [of_gaps, of_values])) or "no values to compare"
        if len(self.names) > 2:
            words += f" ({self.names[g]} to {self.names[h]})"
        return Change(words, size)

    def _extremes(self, j: int) -> Sequence[int]:
        """Return the samples that may differ most in column j. If there are many, they
        are the first two, and those at the ends of its share of gaps, its mean and its
        spread. Labels count as their codes.
        """
        table = [[p.missing[j], p.means[j], p.deviations[j]] for p in self.profiles]
        ends = [*np.argmin(table, axis=0), *np.argmax(table, axis=0)]
        return sorted({0, 1, *ends}) if len(table) > len(ends) else range(len(table))

    def _means(self, j: int, alpha: float | None) -> tuple[float, float, float] | None:
        """Return the change of a numeric column's mean, and the ends of its interval.
        Of more than two samples, it is that between the lowest mean and the highest.

        The error shows in the differences between the samples' parts. Paired rows fall
        in the same parts, so what they share cancels. A sample of m rows may be too
        short to show its autocorrelation. So it is given at least the error of m rows
        of a much longer one, up to that of a single row.
        """
        present = [p for p in self.profiles if p.column(j).n]
        having = [(p, p.parts[j]) for p in present if p.parts is not None]
        if not alpha or len(having) < 2 or j in self.profiles[0].label_columns:
            return None
        order = np.argsort([p.means[j] for p, _ in having], kind="stable")
        (a, of_a), (b, of_b) = (having[g] for g in sorted(order[[0, -1]]))
        change, count = float(b.means[j]) - float(a.means[j]), min(len(of_a), len(of_b))
        differences = np.diff(list(zip_longest(of_a, of_b, fillvalue=0)))[:, 0]
        half = _half_width(differences, count, alpha)
        if (ratio := max(a.n / b.n, b.n / a.n)) >= _MUCH_LONGER:
            longer, sums = (a, of_a) if a.n > b.n else (b, of_b)
            of_longer = _half_width(sums, count, alpha) * math.sqrt(1 + ratio)
            of_one_row = float(-ndtri(alpha / 2) * longer.deviations[j])
            half = max(half, min(of_longer, of_one_row))
        return change, change - half, change + half

    def largest_mean_shifts(self, alpha: float | None) -> list[float]:
        """Return the largest shift of each numeric column's mean that its confidence
        interval allows, in the standard deviations of the first sample.
        """
        shifts = []
        for j, deviation in enumerate(self.profiles[0].deviations.tolist()):
            if (found := self._means(j, alpha)) and (most := max(map(abs, found))):
                shifts.append(most / deviation if deviation else math.inf)
        return shifts

    def table(self, alpha: float | None) -> dict[str, list]:
        """Return the columns of a summary's table, with a row for each column of the
        data.
        """
        columns = range(len(self.profiles[0].means))
        rows = []
        for j, pair in zip(columns, map(self._pair, columns)):
            two = self._replace(profiles=[self.profiles[g] for g in pair])
            means = two._means(j, alpha) or (None,) * 3
            rows.append((*self._between(j, *pair), *means))
        headings = "change", "size", "mean_change", "mean_low", "mean_high"
        each = zip(headings, map(list, zip(*rows)))
        return {name: cells for name, cells in each if set(cells) != {None}}

    def legend(self) -> str:
        """Return a sentence that says how to read ``table``."""
        direction = f"From {self.names[0]} to {self.names[1]}"
        if len(self.names) > 2:
            direction = "Between the two samples that differ most"
        return f"{direction}; the size is in standard deviations."


def stored_comparison(test: Any) -> Comparison | None:
    """Return the comparison of a fitted test's samples, or None if it kept no
    profiles.
    """
    if not (samples := vars(test).get("_profiles_")):
        return None
    names = [name for name, _ in samples]
    return Comparison(names, [Profile(**fields) for _, fields in samples])


def _half_width(sums: Array, count: int, alpha: float) -> float:
    """Return the half-width of the 1 - alpha interval for a mean, from the centred sums
    d_k of K = ``count`` parts of the rows.

    If their correlation with the next ones is r >= 0, the variance is
    f sum_k d_k^2 K / (K - 1), with f = (1 + r) / (1 - r). Student's t has K / f - 1
    degrees of freedom.
    """
    if count < 2:
        return math.inf
    norm = math.hypot(*sums)
    r = max(float((sums[1:] / norm) @ (sums[:-1] / norm)), 0) if norm else 0
    factor = (1 + r) / (1 - r)
    t = -float(stdtrit(max(count / factor - 1, 1), alpha / 2))
    return t * norm * math.sqrt(factor * count / (count - 1))


def _size(a: Numbers | Labels, b: Numbers | Labels) -> float:
    """Return the size of the difference between two samples of one column.

    It is in standard deviations: the shift of a normal column that has the same squared
    MMD, without the bias that independent rows would give. ``aa``, ``bb`` and ``ab``
    are the mean entries of the kernel within and between the samples, so that squared
    MMD is aa + bb - 2 ab.
    """
    if not a.n * b.n:
        return 0.0
    scale: ShiftScale
    if isinstance(a, Labels):
        assert isinstance(b, Labels)
        labels = a.shares | b.shares
        p, q = (np.array([side.shares.get(k, 0) for k in labels]) for side in (a, b))
        aa, bb, ab = p @ p, q @ q, p @ q
        # If the rarest labels were not kept, these look less alike than they are.
        has_all = min(p.sum(), q.sum()) > 1 - 1e-9
        scale = PooledShiftScale(alike=max(aa, bb) if has_all else 1.0)
    else:
        assert isinstance(b, Numbers)
        unit = max(np.abs(a.quantiles).max(), np.abs(b.quantiles).max()) or 1.0
        x, y = a.quantiles / unit, b.quantiles / unit
        if not (within := _median_gap(x, y)):  # Each is constant.
            return LARGEST_SHIFT * bool(_median_gap(np.array([x[0], y[0]])))
        # A bandwidth that grows with the gap keeps far shifts apart.
        width = max(_median_gap(np.append(x, y)), abs(np.median(x) - np.median(y)) / 2)
        gaps = (np.subtract.outer(u, v) / width for u, v in ((x, x), (y, y), (x, y)))
        aa, bb, ab = (np.exp(-0.5 * gap * gap).mean() for gap in gaps)
        scale = ShiftScale(width * normal_median_distance() / within)
    own_pairs = (1 - aa) / max(a.n - 1, 1) + (1 - bb) / max(b.n - 1, 1)
    return scale.shift(float(aa + bb - 2 * ab - own_pairs))


def _median_gap(*samples: Array) -> float:
    """Return the median of the pairwise distances within the samples, whose numbers are
    at most 1 in size. Distances that are only errors of arithmetic do not count, and if
    none is left it is 0.
    """
    gaps = np.concatenate([pdist(values[:, None], "cityblock") for values in samples])
    gaps = gaps[gaps > 1e-15]
    return order_statistic(gaps, 0.5) if len(gaps) else 0.0


def _in_words(
    a: Numbers | Labels, b: Numbers | Labels, size: float, is_reference: bool
) -> str:
    """Describe the change from a to b, which lie ``size`` standard deviations apart."""
    if not a.n * b.n:
        return ""
    if isinstance(a, Labels):
        assert isinstance(b, Labels)
        return _labels_in_words(a, b)
    assert isinstance(b, Numbers)
    words = _numbers_in_words(a, b, size)
    side = "above" if b.lowest > a.highest else "below" if b.highest < a.lowest else ""
    if side and is_reference:
        return f"all rows {side} the reference's range"
    if side:
        return f"{words}, all rows {side}"
    # A code for "unknown" puts some rows of b far from all those of a.
    reach = 2 * (a.highest - a.lowest)
    below, above = b.quantiles < a.lowest - reach, b.quantiles > a.highest + reach
    share, side = max((below.mean(), "below"), (above.mean(), "above"))
    if reach and _NOTABLE_COUNT / a.n < share <= 0.5:
        return f"{_percent(share)} of the rows far {side}; {words}"
    return words


def _numbers_in_words(a: Numbers, b: Numbers, size: float) -> str:
    """Describe a change in a column of numbers by its level, its spread or else its
    shape, whichever accounts for the ``size``.
    """
    names = "mean", "spread (s.d.)"
    levels, spreads = [a.mean, b.mean], [a.deviation, b.deviation]
    # These have a value for each sample, and are halved so that nothing overflows.
    halves = (np.quantile(x.quantiles / 2, [0.1, 0.25, 0.5, 0.75, 0.9]) for x in (a, b))
    low, first, median, third, high = np.column_stack(list(halves))
    # A normal column has 2.56 standard deviations between its outer deciles. With under
    # half of that, a few far values set the moments.
    if np.any((first < third) & (high - low < np.multiply(spreads, 2.56 / 4))):
        names = "median", "spread (IQR)"
        levels = [2 * x for x in median.tolist()]
        spreads = [2 * x for x in (third - first).tolist()]
    usual = max(spreads)
    moved = abs(levels[1] / 2 - levels[0] / 2) / (usual / 2) if usual / 2 else math.inf
    # A ratio of spreads has about the MMD of a shift by its logarithm.
    widened = math.log(usual) - math.log(min(spreads)) if min(spreads) else math.inf
    if not usual or min(a.n, b.n) < 2 or len(np.union1d(a.quantiles, b.quantiles)) <= 2:
        widened = 0.0  # The mean of two values says it all.
    level = f"{names[0]} {_from_to(levels[0], levels[1], usual)}"
    spread = f"{names[1]} {_from_to(spreads[0], spreads[1], usual)}"
    # A skewed column's shift has a larger size than its standard deviation suggests.
    is_shift = abs(np.sign(np.diff([low, first, median, third])).sum()) == 4
    if size > max(2 * moved, 2 * widened, _NOTABLE_SIZE) and not is_shift:
        return f"another shape; {level}"
    if min(moved, widened) > max(_NOTABLE_SIZE, min(max(moved, widened), size) / 2):
        return f"{level}; {spread}"
    return level if moved >= widened else spread


def _from_to(a: float, b: float, spread: float) -> str:
    """Return "a to b", with the digits that show their difference, or else a hundredth
    of the spread.
    """
    largest, step = max(abs(a), abs(b)), max(abs(b / 2 - a / 2) * 2, spread / 10)
    if not (0 < step < math.inf and 0 < largest < math.inf):
        return f"{a:.6g} to {b:.6g}"
    last = math.floor(math.log10(step)) - 1
    if last >= -6 and largest < 1e12:
        decimals = max(-last, 0)
        return " to ".join(f"{round(v, decimals) + 0:,.{decimals}f}" for v in (a, b))
    digits = min(max(math.floor(math.log10(largest)) - last + 1, 1), 17)
    return f"{a:.{digits}g} to {b:.{digits}g}"


def _labels_in_words(a: Labels, b: Labels) -> str:
    """Describe a change in a column of labels. It names the label whose share moved
    most on Cohen's arcsine scale, and the new labels, unless chance would bring as
    many.
    """

    def moved(label: str) -> tuple[float, bool]:
        """Return a key that ranks the labels by how far their shares moved. Of two that
        mirror each other, a new one ranks higher.
        """
        p, q = (math.asin(side.shares.get(label, 0.0) ** 0.5) for side in (a, b))
        return round(abs(p - q), 9), label not in a.shares

    most, parts = max(a.shares | b.shares, key=moved), []
    new = [label for label in b.shares if label not in a.shares]
    share = sum(b.shares[label] for label in new)
    if most not in new:
        before, after = (_percent(side.shares.get(most, 0.0)) for side in (a, b))
        parts.append(f"'{shortened(most, _LONGEST_LABEL)}' {before} to {after}")
    # Labels that came once foretell the share of new ones (Good, 1953).
    n_single = sum(of_label * a.n < 1.5 for of_label in a.shares.values())
    if most in new or share * a.n > _NOTABLE_COUNT + 2 * n_single:
        which = "new label" if len(new) == 1 else f"{len(new):,} new labels, such as"
        example = shortened(new[0], _LONGEST_LABEL)
        parts.append(f"{which} '{example}', {_percent(min(share, 1))}")
    return "; ".join(parts)


def _gaps_in_words(a: Labels, b: Labels) -> str:
    """Describe the change in the share of missing values, or return "" unless it is
    over three standard errors.
    """
    p, q = a.shares["missing"], b.shares["missing"]
    pooled = (p * a.n + q * b.n) / (a.n + b.n)
    error = math.sqrt(pooled * (1 - pooled) * (1 / a.n + 1 / b.n))
    return f"missing {_percent(p)} to {_percent(q)}" if abs(q - p) > 3 * error else ""


def _percent(share: float) -> str:
    """Format a share as a percentage, with enough digits that it is never rounded to 0%
    or to 100%.
    """
    nearest = round(min(share, 1 - share), 12)
    digits = 0 if not 0 < nearest < 0.0095 else -math.floor(math.log10(100 * nearest))
    return f"{share:.{digits}%}"
