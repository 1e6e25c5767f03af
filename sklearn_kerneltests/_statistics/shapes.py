"""The shape of a dependence between two columns, from their ranks."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array, renumbered

# A rise or a fall is clear from the first z-score on, and possible from the second.
_CLEAR_Z, _POSSIBLE_Z = 3.4, 2.4
# The most parts of x that are compared, and the rows that each should have.
_PARTS, _ROWS_A_PART = 8, 30
# The cells along each side of a grid.
_CELLS = 20
# What y does with x, by the clear turns of its level; and if that is flat, of its
# spread.
_WORDS: dict[tuple, tuple[str, str]] = {
    (1,): ("rises with", "spreads out with"),
    (-1,): ("falls with", "spreads less with"),
    (-1, 1): ("is U-shaped in", "spreads out at both ends of"),
    (1, -1): ("is inverse U-shaped in", "spreads out in the middle of"),
}


class Shape(NamedTuple):
    """How y depends on x."""

    #: What stands between their names in a sentence; or nothing, if no shape is clear.
    words: str
    #: The pairs of ranks in each cell; shape (_CELLS, _CELLS).
    counts: Array
    lag: int

    @staticmethod
    def of(x: Array, y: Array, n_effective: float, lag: int) -> "Shape":
        """From the ranks, between 0 and 1, of the rows that meet at the lag."""
        count = np.clip(len(x) // _ROWS_A_PART, 3, _PARTS)
        parts = renumbered((x * count).astype(int))
        inflation = max(len(x) / max(n_effective, 1), 1)
        level, spread = (_turns(parts, v, inflation) for v in (y, np.square(y - 0.5)))
        words = _WORDS.get(level or spread, ("", ""))[not level]
        cells = (x * _CELLS).astype(int) * _CELLS + (y * _CELLS).astype(int)
        counts = np.bincount(cells, minlength=_CELLS**2)
        return Shape(words, counts.reshape(_CELLS, _CELLS), int(lag))


def _turns(parts: Array, values: Array, inflation: float) -> tuple[float, ...]:
    """The directions in which the mean of the values clearly moves from part to part:
    1 for a rise and -1 for a fall. One move may take several parts. If a lone move may
    have a turn beside it, a 0 follows it.
    """
    sizes = np.bincount(parts)
    means = np.bincount(parts, values) / sizes
    squares = np.square(values - means[parts])
    # Each part has its own variance, but a few rows may be alike by chance.
    variances = np.maximum(np.bincount(parts, squares) / sizes, squares.mean() + 1e-12)
    errors = inflation * variances / sizes
    z = np.triu((means - means[:, None]) / np.sqrt(errors + errors[:, None]))
    # The shortest clear move that ends at each part.
    clear = (to_part[abs(to_part) > _CLEAR_Z] for to_part in z.T)
    moves = [np.sign(scores[-1]) for scores in clear if len(scores)]
    if not moves:  # A weak, steady slope shows better in all the parts together.
        weights = sizes * (np.arange(len(sizes)) - parts.mean())
        slope = weights @ means / np.sqrt(weights**2 @ errors + 1e-12)
        moves = [np.sign(slope)] * int(abs(slope) > _CLEAR_Z)
    turns = tuple(direction for direction, _ in groupby(moves))
    is_doubtful = len(turns) == 1 and (z * turns[0]).min() < -_POSSIBLE_Z
    return (*turns, 0) if is_doubtful else turns
