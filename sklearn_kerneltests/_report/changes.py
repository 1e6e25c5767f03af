"""How a column changed from one sample to another, in its own units."""

import math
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
    return _of_numbers(a, b, size) + f", all rows {side}" * bool(side)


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
    if size > max(2 * moved, 2 * widened, _WORTH_NAMING):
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
    """The label whose share moved most, by Cohen's arcsine scale; and the commonest new
    one, unless the first sample could have missed it.
    """
    named = [max({**a.shares, **b.shares}, key=lambda label: _moved(a, b, label))]
    named += [
        label
        for label, share in b.shares.items()
        if label not in a.shares and share * a.n > _SURELY_SEEN
    ][:1]
    return "; ".join(_of_label(a, b, label) for label in dict.fromkeys(named))


def _of_label(a: Labels, b: Labels, label: str) -> str:
    name = f"'{shortened(label, _LONGEST_LABEL)}'"
    before, after = (_share_in_words(side, label) for side in (a, b))
    return (
        f"new label {name}, {after}"
        if before == "0%"
        else f"{name} {before} to {after}"
    )


def _share_in_words(side: Labels, label: str) -> str:
    has_all = sum(side.shares.values()) > 1 - 1e-9  # Of many, the rarest were not kept.
    return (
        _percent(side.shares.get(label, 0.0))
        if has_all or label in side.shares
        else "rare"
    )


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
    nearest = min(share, 1 - share)
    digits = 0 if not 0 < nearest < 0.0095 else -math.floor(math.log10(100 * nearest))
    return f"{share:.{digits}%}"
