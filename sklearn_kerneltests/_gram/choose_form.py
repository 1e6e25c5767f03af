"""Picks the cheapest form of a Gram."""

from collections.abc import Sequence

from .._data.variable import MAX_CLASSES
from .._kernels.functions import Delta, Kernel, distance_column
from .._kernels.ranks import RankKernel
from .._utils.parallel import require_installed_memory
from .base import Dense, Gram, Streamed, fits_dense
from .cholesky import TOLERANCE, factorise, isolated_part
from .distance import SortedDistances
from .factored import Factored, rank_that_fits
from .feature_maps import Features
from .nystroem import with_few_features
from .rank_products import RankGram

# Up to this many rows the whole matrix costs less than the steps of a factorisation
# (benchmarks/scale.py cliff).
_SMALL = 200
# Beyond this, reading a matrix back from memory is slower than a quick kernel
# (benchmarks/scale.py cliff).
_CACHED = 300
# About the rank of one column, for estimating memory. Too low lets a fit run out of it,
# and too high refuses one that would fit (benchmarks/scale.py long).
_USUAL_RANK = 32

#: Tests and timings set it to make every Gram "dense", "factored" or "streamed".
forced_form: str | None = None


def make_gram(
    kernel: Kernel,
    *,
    many_passes: bool = False,
    alone: bool = False,
    n_components: int | None = None,
) -> Gram:
    """The Gram of a kernel. ``many_passes`` says that it will be read once a draw,
    and ``alone`` that it meets no other Gram of high rank. Either makes a higher rank
    worth its factorisation. With ``n_components`` it has at most that many features.
    """
    if isinstance(kernel, RankKernel):
        return RankGram(kernel.family)
    if n_components is not None and n_components < kernel.n:
        return with_few_features(kernel, n_components, many_passes)
    form, n = forced_form, kernel.n
    points = distance_column(kernel)
    if points is not None and form is None and not many_passes and n > _CACHED:
        return SortedDistances(kernel, points)
    source = Streamed(kernel, keep=form != "streamed")
    if kernel.is_factorable:
        max_rank = n if form == "factored" else _rank_that_pays(n, many_passes, alone)
        if form in ("dense", "streamed") or max_rank < 20:
            max_rank = int(kernel.is_univariate)  # Still finds a constant, exactly.
        if form is None and isinstance(kernel, Delta) and kernel.times is None:
            max_rank = max(max_rank, MAX_CLASSES)  # Ranks need their features.
        sparse_part = isolated_part(kernel) if max_rank > 1 else None
        skip = None if sparse_part is None else sparse_part.row
        rows = factorise(kernel, max_rank, TOLERANCE, skip) if max_rank else None
        if rows is not None:
            features = Features.as_they_are(rows)
            return Factored(features, sparse_part, source, is_forced=form == "factored")
    worth_keeping = not kernel.is_cheap or many_passes or n <= _CACHED
    if form == "dense" or (form != "streamed" and worth_keeping and fits_dense(n)):
        whole = kernel.is_user_defined or n <= _SMALL
        return Dense(
            kernel.tile(slice(None), slice(None)) if whole else source.matrix()
        )
    return source


def require_room(kernels: Sequence[Kernel]) -> None:
    """Refuse to factorise more than the machine can hold."""
    n, count = kernels[0].n, sum(k.is_factorable and k.is_univariate for k in kernels)
    require_installed_memory(
        8 * n * _USUAL_RANK * (count + 2),  # The shifts need two more of that size.
        f"Holding {count} Gram matrices of {n:,} rows in factored form",
        "Use fewer rows, or fewer variables or candidates at a time",
    )


def _rank_that_pays(n: int, many_passes: bool, alone: bool) -> int:
    """Factorising costs n r^2 and the matrix n^2; ``benchmarks/scale.py cliff`` times
    both sides of the crossing.
    """
    if many_passes:
        rank = min(n / (5 if alone else 3), 14 * n**0.5)
    else:
        rank = (6 if alone else 3.3) * n**0.5 * (n > _SMALL)
    return min(int(rank), rank_that_fits(n))
