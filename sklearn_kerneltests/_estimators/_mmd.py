"""The test of equal distributions."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .._grams import Gram
from .._inputs import Data, Layout, read_samples
from .._nulls import NullSampler, Permutation, Shift, SignFlips, named_sampler
from .._path import Outcome
from .._runtime import Seed, check_choice, check_flag
from .._statistics import GroupDifference, PairedDifference, Statistic, witness
from .._steps import Hypothesis, Question
from .._summaries import Claim, Record, joined
from ._base import KernelTest
from ._common import reading_of
from ._docs import documented

# Enough rows for a smooth curve, and few enough to keep a pickle small.
_WITNESS_ROWS = 200


@documented
class MMDTest(KernelTest):
    """Test whether two or more groups of rows have one distribution.

    MMD, the maximum mean discrepancy, measures whether rows are more alike within the
    groups than across them. X holds the pooled rows and y their group labels, as
    :func:`pool_samples` gives them. Each group may be a time series, in its own order.

    The statistic is :math:`\\sum_g n_g {\\left\\|\\mu_g - \\mu\\right\\|}^2` over the
    groups' mean kernel features, which for two groups is :math:`n_a n_b / n` times
    squared MMD. Since y holds labels, it has no bandwidth.

    ``null="auto"`` is :class:`Rotation`, which reads each sample's memory from that
    sample. One that is too short for that is assumed to have no more memory than a much
    longer one: under 30 rows get :class:`Shift`, and others
    ``Rotation(memory="longest")``. Failing that, under 5 rows get :class:`Permutation`.

    The ``groups`` of :meth:`fit` are not these samples, but units such as subjects. A
    unit may have rows in several samples.

    Parameters
    ----------
    paired : bool, default=False
        Whether row i of one group belongs with row i of the other, as for two sensors
        read at the same times. Needs two groups of one size.
    {adaptive_kernel}
    {kernel_y}
    {n_components}
    {null}
    {alpha}
    {nan_policy}
    {running}

    Attributes
    ----------
    {results}
    {column_results}
    groups_ : ndarray of shape (n_groups,)
        The group labels.
    witness_ : ndarray of shape (n_points, n_groups)
        ``mu_g - mu`` at up to 200 rows: positive where a group has more than its
        share of the rows.
    witness_feature_ : str or int
        The column of X that the witness follows most closely.
    witness_points_ : ndarray of shape (n_points,)
        That column's values at those rows.

    See Also
    --------
    mmd_test : The test of equal distributions, as a function.
    pool_samples : Makes X and y of several samples.
    DriftDetector : New batches against a reference.
    WitnessDisplay : Plots where samples differ.

    References
    ----------
    K. Chwialkowski, D. Sejdinovic and A. Gretton (2014). A wild bootstrap for
    degenerate kernel tests.

    :ref:`Methods <rotation-null>` derives the rotation null, which was designed for
    this package.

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
        n_components: int | None = None,
        null: NullSampler | str = "auto",
        n_resamples: int = 999,
        alpha: float = 0.05,
        nan_policy: str = "raise",
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.paired = paired
        self.kernel = kernel
        self.bandwidth = bandwidth
        self.bandwidth_scale = bandwidth_scale
        self.kernel_params = kernel_params
        self.kernel_y = kernel_y
        self.bandwidth_y = bandwidth_y
        self.bandwidth_scale_y = bandwidth_scale_y
        self.n_components = n_components
        self.null = null
        self.n_resamples = n_resamples
        self.alpha = alpha
        self.nan_policy = nan_policy
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def read_data(self, X: Any, y: Any, groups: Any = None) -> Data:
        """X as samples, by the labels in y. For the package's own meta-estimators.

        :meta private:
        """
        paired = check_flag(self.paired, "paired")
        return read_samples(X, y, reading_of(self, groups), paired=paired)

    def claim(self, record: Record) -> Claim:
        """The null hypothesis in words. For the package's own meta-estimators.

        :meta private:
        """
        samples = joined(record.samples) or "the samples"
        columns = "" if record.names[0] == "X" else f" of {record.names[0]}"
        hypothesis = f"{samples} have the same distribution{columns}"
        return Claim(hypothesis, "the distributions differ")

    def _question(self, data: Data) -> Question:
        check_choice(self.kernel_y, "kernel_y, for group labels,", ("auto", "delta"))
        _check_sizes(data.layout, named_sampler(self.null))
        statistic = partial(_difference, sizes=data.layout.sizes, paired=self.paired)
        return Question(
            [Hypothesis((0,), statistic, has_effect=True)],
            grams="free",
            paired=self.paired,
            may_adapt=True,
        )

    def _store(self, outcome: Outcome) -> None:
        super()._store(outcome)
        layout, (pooled,) = outcome.data.layout, outcome.data.variables
        count = min(layout.n_rows, _WITNESS_ROWS)
        rows = np.random.default_rng(0).choice(layout.n_rows, count, replace=False)
        values = witness(outcome.deciding_grams[0], layout.sizes, rows)
        points = pooled.values[rows]
        # The column to draw against is the one along which the witness is smoothest.
        orders = np.argsort(points, axis=0, kind="stable")
        strongest = values[:, np.square(values).sum(axis=0).argmax()]
        roughness = np.square(np.diff(strongest[orders], axis=0)).sum(axis=0)
        j = int(np.where(pooled.varies, roughness, np.inf).argmin())
        column, levels = points[orders[:, j], j], pooled.levels[j]
        self.groups_ = layout.labels
        self.witness_ = values[orders[:, j]]
        self.witness_feature_ = pooled.columns[j]
        self.witness_points_ = column if levels is None else levels[column.astype(int)]


def _difference(grams: Sequence[Gram], sizes: Sequence[int], paired: bool) -> Statistic:
    return PairedDifference(grams[0]) if paired else GroupDifference(grams[0], sizes)


def _check_sizes(layout: Layout, sampler: NullSampler | None) -> None:
    sizes = dict(zip(np.asarray(layout.labels).tolist(), layout.sizes))
    if min(layout.sizes) < 2 and not isinstance(
        sampler, Permutation | Shift | SignFlips | None
    ):
        raise ValueError(
            f"Group {min(sizes, key=sizes.__getitem__)!r} has 1 sample, and "
            f"{sampler!r} needs at least 2. Use null='auto'."
        )
