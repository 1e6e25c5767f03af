"""How a column changed from one sample to another, in its own units."""

import math
import operator
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array
from .words import shortened

_LONGEST_LABEL = 24
# A second kind of change is named if it is this large, in standard deviations, and at
# least half of the first. Missing values are named from so many standard errors.
_WORTH_NAMING, _MISSING_Z = 0.2, 3.0
# A label that was expected so many times is missed by under 1% of samples.
_SURELY_SEEN = 5
# A value is far from a sample if it lies beyond it by so many times its range.
_STRAY_RANGES = 2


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


def change_in_words(
    a: Numbers | Labels, b: Numbers | Labels, size: float, *, is_reference: bool
) -> str:
    """From a to b, which lie ``size`` standard deviations apart."""
    if isinstance(a, Labels):
        assert isinstance(b, Labels)
        return _of_labels(a, b)
    assert isinstance(b, Numbers)
    side = "above" if b.lowest > a.highest else "below" if b.highest < a.lowest else ""
    if side and is_reference:
        return f"all rows {side} the reference's range"
    if side:
        return f"{_of_numbers(a, b, size)}, all rows {side}"
    return "; ".join(filter(None, [_of_strays(a, b), _of_numbers(a, b, size)]))


def _of_strays(a: Numbers, b: Numbers) -> str:
    """Some rows of b that lie far from all those of a, as a code for "unknown" does."""
    reach = _STRAY_RANGES * (a.highest - a.lowest)
    with np.errstate(over="ignore"):
        below, above = a.lowest - b.quantiles > reach, b.quantiles - a.highest > reach
    share, side = max((below.mean(), "below"), (above.mean(), "above"))
    if not reach or share * a.n <= _SURELY_SEEN or share > 0.5:
        return ""
    return f"{_percent(share)} of the rows far {side}"


def _of_numbers(a: Numbers, b: Numbers, size: float) -> str:
    """The level, the spread or else the shape, whichever accounts for the size."""
    names = "mean", "spread (s.d.)"
    levels, spreads = [a.mean, b.mean], [a.deviation, b.deviation]
    if _has_far_values(a) or _has_far_values(b):
        names = "median", "spread (IQR)"
        quartiles = [_at(side, 0.25, 0.5, 0.75) for side in (a, b)]
        levels = [median for _, median, _ in quartiles]
        spreads = [high - low for low, _, high in quartiles]
    usual = max(spreads)
    moved = abs(levels[1] / 2 - levels[0] / 2) / (usual / 2) if usual / 2 else math.inf
    # A ratio of spreads has about the MMD of a shift by its logarithm.
    widened = math.inf if usual else 0.0
    if min(spreads):
        widened = abs(math.log(spreads[1]) - math.log(spreads[0]))
    if min(a.n, b.n) < 2 or len(np.union1d(a.quantiles, b.quantiles)) <= 2:
        widened = 0.0  # The mean of two values says it all.
    level = f"{names[0]} {_from_to(levels[0], levels[1], usual)}"
    spread = f"{names[1]} {_from_to(spreads[0], spreads[1], usual)}"
    # A skewed column's shift has a larger size than its standard deviation suggests.
    lower = [_at(side, 0.1, 0.3, 0.5, 0.7) for side in (a, b)]
    is_shift = all(map(operator.lt, *lower)) or all(map(operator.gt, *lower))
    if size > max(2 * moved, 2 * widened, _WORTH_NAMING) and not is_shift:
        return f"another shape; {level}"
    if min(moved, widened) > max(_WORTH_NAMING, min(max(moved, widened), size) / 2):
        return f"{level}; {spread}"
    return level if moved >= widened else spread


def _has_far_values(side: Numbers) -> bool:
    """Whether a few values set the moments. A normal column has 2.56 standard
    deviations between its outer deciles; this has under half of that.
    """
    low, first, third, high = _at(side, 0.1, 0.25, 0.75, 0.9)
    return first < third and high - low < 1.28 * side.deviation


def _at(side: Numbers, *levels: float) -> list[float]:
    """Quantiles. Halves cannot overflow."""
    return [2 * half for half in np.quantile(side.quantiles / 2, levels).tolist()]


def _from_to(a: float, b: float, spread: float) -> str:
    """With the digits that show their difference, or else a hundredth of the spread."""
    largest, step = max(abs(a), abs(b)), max(abs(b / 2 - a / 2) * 2, spread / 10)
    if not (0 < step < math.inf and 0 < largest < math.inf):
        return f"{a:.6g} to {b:.6g}"
    last = math.floor(math.log10(step)) - 1
    if last >= -6 and largest < 1e12:
        return " to ".join(
            f"{round(v, max(-last, 0)) + 0:,.{max(-last, 0)}f}" for v in (a, b)
        )
    digits = min(max(math.floor(math.log10(largest)) - last + 1, 1), 17)
    return f"{a:.{digits}g} to {b:.{digits}g}"


def _of_labels(a: Labels, b: Labels) -> str:
    """The label whose share moved most, by Cohen's arcsine scale; and the new ones,
    unless chance would bring as many.
    """
    most = max({**a.shares, **b.shares}, key=lambda label: _moved(a, b, label))
    new = [label for label in b.shares if label not in a.shares]
    share = sum(b.shares[label] for label in new)
    parts = []
    if most not in new:
        before, after = (_percent(side.shares.get(most, 0.0)) for side in (a, b))
        parts.append(f"{_quoted(most)} {before} to {after}")
    # Labels that came once foretell the share of new ones (Good's estimate).
    n_single = sum(of_label * a.n < 1.5 for of_label in a.shares.values())
    if new and (most in new or share * a.n > _SURELY_SEEN + 2 * n_single):
        which = "new label" if len(new) == 1 else f"{len(new):,} new labels, such as"
        parts.append(f"{which} {_quoted(new[0])}, {_percent(min(share, 1))}")
    return "; ".join(parts)


def _quoted(label: str) -> str:
    return f"'{shortened(label, _LONGEST_LABEL)}'"


def _moved(a: Labels, b: Labels, label: str) -> tuple[float, bool]:
    """Of two labels that mirror each other, a new one is the news."""
    p, q = (math.asin(side.shares.get(label, 0.0) ** 0.5) for side in (a, b))
    return round(abs(p - q), 9), label not in a.shares


def missing_in_words(a: float, b: float, n_a: int, n_b: int) -> str:
    """From the share of missing values in so many rows, if that clearly changed."""
    pooled = (a * n_a + b * n_b) / (n_a + n_b)
    error = math.sqrt(pooled * (1 - pooled) * (1 / n_a + 1 / n_b))
    if abs(b - a) <= _MISSING_Z * error:
        return ""
    return f"missing {_percent(a)} to {_percent(b)}"


def _percent(share: float) -> str:
    """Never rounded to none or to all."""
    nearest = round(min(share, 1 - share), 12)
    digits = 0 if not 0 < nearest < 0.0095 else -math.floor(math.log10(100 * nearest))
    return f"{share:.{digits}%}"
