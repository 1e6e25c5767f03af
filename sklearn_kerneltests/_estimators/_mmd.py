"""The test of equal distributions."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._grams import Gram
from .._inputs import Sample, Table, read_groups
from .._nulls import (
    Evidence,
    NullSampler,
    Permutation,
    Rotation,
    Run,
    Shift,
    named_sampler,
)
from .._runtime import Array, Seed, check_choice, check_flag
from .._statistics import GroupDifference, PairedDifference, Statistic, witness
from ._base import KernelTest
from ._docs import documented

_WITNESS_ROWS = 200
_SHORT, _FEW_COSINES = 30, 5


@documented
class MMDTest(KernelTest):
    """Test whether two or more groups of rows have one distribution.

    X holds the pooled rows and y their group labels, as :func:`pool_samples` gives
    them. Each group may be a time series, in its own order. The statistic is
    ``sum(n_g * |mu_g - mu|**2)`` over the groups' mean embeddings, which for two
    groups is ``n_a * n_b / n * MMD**2``. Since y holds labels, it has no bandwidth.

    ``null="auto"`` is :class:`Rotation`. It is :class:`Shift` for under 30 rows against
    a far longer group, and otherwise :class:`Permutation` if a group has under 5 rows.

    Parameters
    ----------
    paired : bool, default=False
        Whether row i of one group belongs with row i of the other, as for two sensors
        read at the same times. Needs two groups of one size.
    {kernel}
    {kernel_y}
    {null}
    {alpha}
    {running}

    Attributes
    ----------
    {results}
    groups_ : ndarray of shape (n_groups,)
        The group labels.
    witness_ : ndarray of shape (n_points, n_groups)
        ``mu_g - mu`` at up to 200 rows: positive where a group has more than its
        share of the rows.
    witness_feature_ : str or int
        The column of X that the witness follows most closely.
    witness_points_ : ndarray of shape (n_points,)
        That column's values at those rows.

    Examples
    --------
    >>> from sklearn_kerneltests import MMDTest, pool_samples
    >>> from sklearn_kerneltests.datasets import make_autoregression
    >>> a, b = make_autoregression(400, n_features=2, random_state=0).T
    >>> MMDTest().fit(*pool_samples(a, b)).reject_
    False
    >>> MMDTest().fit(*pool_samples(a, 2 * b[:300])).reject_
    True
    """

    def __init__(
        self,
        *,
        paired: bool = False,
        kernel: Any = "auto",
        bandwidth: Any = "median",
        bandwidth_scale: Any = 1.0,
        kernel_params: Any = None,
        kernel_y: Any = "auto",
        bandwidth_y: float | str = "median",
        bandwidth_scale_y: float = 1.0,
        null: NullSampler | str = "auto",
        n_resamples: int = 999,
        alpha: float = 0.05,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self._keep(locals())

    def _check(self) -> None:
        check_flag(self.paired, "paired")
        check_choice(self.kernel_y, "kernel_y, for group labels,", ("auto", "delta"))

    def _read(self, table: Table, y: Any, is_label: Array | None = None) -> Sample:
        precomputed = self.__sklearn_tags__().input_tags.pairwise
        sample = read_groups(table, y, "MMDTest", precomputed=precomputed)
        sizes = dict(zip(np.asarray(sample.groups).tolist(), sample.sizes))
        if self.paired and sample.sizes != (sample.n // 2,) * 2:
            raise ValueError(
                f"paired=True needs two groups of one size; the sizes are {sizes}. "
                "Use paired=False, or drop the rows that have no partner."
            )
        sampler = named_sampler(self.null)
        if min(sample.sizes) < 2 and not isinstance(
            sampler, Permutation | Shift | None
        ):
            raise ValueError(
                f"Group {min(sizes, key=sizes.__getitem__)!r} has 1 sample, and "
                f"{sampler!r} needs at least 2. Use null='auto'."
            )
        return sample

    def _automatic(self, sample: Sample, members: Sequence[int]) -> NullSampler:
        smallest, rest = min(sample.sizes), sample.n - max(sample.sizes)
        # A short group cannot show its own memory, but a far longer one holds many
        # stretches of its length to compare it with.
        if rest < _SHORT and sample.n >= max(10 * rest, 100):
            return Shift()
        return Rotation() if smallest >= _FEW_COSINES else Permutation()

    def _prepare(self, gram: Gram) -> Gram:
        return gram  # The statistic centres it only if it must.

    def _statistics(self, grams: list[Gram], sample: Sample) -> Iterable[Statistic]:
        if self.paired:
            return [PairedDifference(grams[0])]
        return [GroupDifference(grams[0], sample.sizes)]

    def _store(
        self, evidence: list[Evidence], grams: list[Gram], sample: Sample, run: Run
    ) -> None:
        pooled = sample.variables[0]
        rows = np.random.default_rng(0).choice(
            sample.n, min(sample.n, _WITNESS_ROWS), False
        )
        values, points = witness(grams[0], sample.sizes, rows), pooled.values[rows]
        orders = np.argsort(points, axis=0, kind="stable")
        strongest = values[:, np.square(values).sum(axis=0).argmax()]
        roughness = np.square(np.diff(strongest[orders], axis=0)).sum(axis=0)
        j = int(np.where(pooled.varies, roughness, np.inf).argmin())
        column, levels = points[orders[:, j], j], pooled.levels[j]
        self.groups_ = sample.groups
        self.witness_ = values[orders[:, j]]
        self.witness_feature_ = pooled.columns[j]
        self.witness_points_ = column if levels is None else levels[column.astype(int)]
