"""About how long work on Grams will take, so that a user can be told beforehand."""

import math
import time
from collections.abc import Sequence

from ._base import HEIGHT, WIDTH, Gram
from ._factored import Factored, has_only_features, tiled
from ._line import Line

# Seconds on one core, to a factor of about two (benchmarks/scale.py estimates): for one
# entry of a product of Grams beside the making of its tiles, for one row of one
# product of features, and for one multiply-add of a matrix product.
_AN_ENTRY, _A_FEATURE, _A_MULTIPLY_ADD = 7e-9, 5e-9, 4e-11
# n_components would not speed up two or three Grams that have no more features than
# this.
_FEW_FEATURES = 64


def seconds_for_product(grams: Sequence[Gram], n_sums: int, n_draws: int) -> float:
    """For ``n_sums`` sums over a product of the Grams, such as all its shifts, and for
    ``n_draws`` that each reorder or weight it. 0 if fewer features would not help.
    """
    n, ranks = grams[0].n, [g.rank for g in grams if isinstance(g, Factored)]
    n_wide = len(grams) - len(ranks)
    if not n_wide and len(grams) <= 3 and max(ranks) <= _FEW_FEATURES:
        return 0.0
    making = sum(_seconds_an_entry(tiled(gram)) for gram in grams)
    # A second pass centres each Gram, unless there is only one.
    a_sum = making * min(len(grams), 2) + _AN_ENTRY * len(grams)
    # A Gram that meets only thin ones takes a batch of draws in one matrix product.
    a_draw = making + _AN_ENTRY
    if n_wide == 1:
        a_draw = min(a_draw, math.prod(ranks) * (making / 64 + _A_MULTIPLY_ADD))
    by_tiles = n * n / 2 * (n_sums * a_sum + n_draws * a_draw)
    if n_wide:
        return by_tiles
    a_row = n_sums * _A_FEATURE + n_draws * _A_MULTIPLY_ADD
    return min(by_tiles, n * math.prod(ranks) * a_row)


def sums_by_sorting(grams: Sequence[Gram]) -> bool:
    """Whether one sum over their product takes n log n, since they are lines."""
    others = [gram for gram in grams if not isinstance(gram, Line)]
    are_thin = all(has_only_features(g) for g in others)
    return are_thin and len(others) < len(grams)


def _seconds_an_entry(gram: Gram) -> float:
    """Timed, since a kernel may be any function."""
    times = []
    for _ in range(2):
        start = time.perf_counter()
        size = gram.tile(slice(0, HEIGHT), slice(0, WIDTH)).size
        times.append(time.perf_counter() - start)
    return min(times) / size
