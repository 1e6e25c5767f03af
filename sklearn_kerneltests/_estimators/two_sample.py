"""MMD: the test of equal distributions, as an estimator and as functions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._data.layout import Data, Layout, only_rows
from .._data.readers import read_samples
from .._data.table import Table, pool_samples
from .._data.timeline import Ids, ReadOptions
from .._features.gram import Gram
from .._features.ranks import SAMPLE_CANDIDATES, at_every_scale
from .._nulls.samplers import NullSampler, Permutation, Shift, SignFlips
from .._pipeline.choose_null import named_sampler
from .._pipeline.decide import Outcome
from .._pipeline.seasons import with_cycles
from .._pipeline.specification import Hypothesis, Question, Specification
from .._report.summary import Claim, Record
from .._report.words import joined
from .._statistics.base import Statistic
from .._statistics.effects import mmd_estimate
from .._statistics.mmd import MMD, PairedMMD, checked_tolerance, witness
from .._time.seasons import names_cycles
from .._utils.arrays import Array
from .._utils.parallel import execution
from .._utils.validation import check_choice, check_flag
from .base import KernelTest, KernelTestResult, grams_of, result_of
from .changes import profile_samples
from .parameters import TargetParameters, documented, kernel_choice, read_options

# Enough rows for a smooth curve, and few enough to keep a pickle small.
_WITNESS_ROWS = 200


@documented
@dataclass(kw_only=True, eq=False, repr=False)
class MMDTest(KernelTest, TargetParameters):
    """Test whether two or more samples have one distribution.

    MMD, the maximum mean discrepancy, measures whether rows are more alike within the
    samples than across them. X holds the pooled rows and y each one's sample, as
    :func:`pool_samples` gives them. Each sample may be a time series, in its own order.

    The statistic is :math:`\\sum_g n_g {\\left\\|\\mu_g - \\mu\\right\\|}^2` over the
    samples' mean kernel features, which for two samples is :math:`n_a n_b / n` times
    squared MMD. Since y holds labels, it has no bandwidth.

    ``null="auto"`` is :class:`Rotation`, which reads each sample's autocorrelation from
    that sample. One that is too short for that is assumed to have no more than a much
    longer one: under 30 rows get :class:`Shift`, and others
    ``Rotation(memory="longest")``. Failing that, under 5 rows get :class:`Permutation`.

    The ``groups`` of :meth:`fit` are not these samples, but units such as subjects. A
    unit may have rows in several samples.

    Parameters
    ----------
    paired : bool, default=False
        Whether row i of one sample belongs with row i of the other, as for two sensors
        read at the same times. Needs two samples of one size.
    {tolerance}
    {season}
    {adaptive_kernel}
    {kernel_y}
    {n_components}
    {null}
    {alpha}
    {nan_policy_of_samples}
    {running}

    Attributes
    ----------
    {results}
    {column_results}
    groups_ : ndarray of shape (n_groups,)
        The samples' labels.
    witness_ : ndarray of shape (n_points, n_groups)
        ``mu_g - mu`` at up to 200 rows: positive where a sample has more than its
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

    paired: bool = False
    tolerance: float = 0.0
    season: Any = "auto"
    null: NullSampler | str = "auto"

    def read_data(self, X: Any, y: Any, groups: Any = None, ids: Ids = "named") -> Data:
        paired = check_flag(self.paired, "paired")
        options = replace(_options(self, groups), ids=ids)
        if names_cycles(self.season) and options.precomputed:
            raise ValueError(
                "season is fitted to the columns, and a precomputed kernel has none. "
                "Pass the data themselves, or season=None."
            )
        by_column = kernel_choice(self).as_adaptive.name == "adaptive"
        data, dates = read_samples(X, y, options, paired=paired, by_column=by_column)
        return with_cycles(data, self.season, dates)

    def claim(self, record: Record) -> Claim:
        samples = joined(record.samples) or "the samples"
        columns = "" if record.names[0] == "X" else f" of {record.names[0]}"
        hypothesis = f"{samples} have the same distribution{columns}"
        if record.tolerance:
            hypothesis = f"the distributions{columns} in {samples} do not differ"
        beyond = record.beyond_tolerance()
        return Claim(hypothesis + beyond, f"the distributions differ{beyond}")

    def specify(self, data: Data, *, may_adapt: bool = True) -> Specification:
        specification = super().specify(data, may_adapt=may_adapt)
        tolerance = checked_tolerance(self.tolerance, specification.kernels[0])
        if specification.null is None and self.random_state is None:
            # Rotation draws only to join kernels, which must not make a p-value vary.
            specification = replace(specification, random_state=0)
        return replace(specification, tolerance=tolerance, question_for=self._question)

    def _question(self, data: Data) -> Question:
        check_choice(self.kernel_y, "kernel_y, for sample labels,", ("auto", "delta"))
        _check_sizes(data.layout, named_sampler(self.null))
        statistic = partial(_difference, sizes=data.layout.sizes, paired=self.paired)
        hypothesis = Hypothesis((0,), statistic, has_effect=True)
        on_ranks = () if self.tolerance else SAMPLE_CANDIDATES
        return Question([hypothesis], grams="free", may_adapt=True, on_ranks=on_ranks)

    def _store(self, outcome: Outcome) -> None:
        """Set the results, the samples' profiles, and the witness function on a fixed
        random subset of the rows, in the order of one column.
        """
        super()._store(outcome)
        layout, (pooled,) = outcome.plan.layout, outcome.plan.data.variables
        count = min(layout.n_rows, _WITNESS_ROWS)
        rows = np.random.default_rng(0).choice(layout.n_rows, count, replace=False)
        deciding = outcome.plan.candidates[outcome.decision.candidate]
        (gram,) = outcome.plan.grams_of(deciding)
        values = witness(at_every_scale(gram), layout.sizes, rows)
        points = pooled.values[rows]
        # The column to draw against is the one along which the witness is smoothest.
        orders = np.argsort(points, axis=0, kind="stable")
        strongest = values[:, np.square(values).sum(axis=0).argmax()]
        roughness = np.square(np.diff(strongest[orders], axis=0)).sum(axis=0)
        j = int(np.where(pooled.varies, roughness, np.inf).argmin())
        column, levels = points[orders[:, j], j], pooled.levels[j]
        has_columns = outcome.plan.kernels[0].choice.name != "precomputed"
        self._profiles_ = profile_samples(outcome) if has_columns else None
        self.groups_ = layout.labels
        self.witness_ = values[orders[:, j]]
        self.witness_feature_ = pooled.columns[j]
        self.witness_points_ = column if levels is None else levels[column.astype(int)]


def _options(test: MMDTest, groups: Any) -> ReadOptions:
    return replace(read_options(test, groups), may_include=True)


def _difference(grams: Sequence[Gram], sizes: Sequence[int], paired: bool) -> Statistic:
    """Return the MMD statistic on the Gram of the pooled samples."""
    return PairedMMD(grams[0]) if paired else MMD(grams[0], sizes)


def _check_sizes(layout: Layout, sampler: NullSampler | None) -> None:
    """Refuse a sample of one row, if the chosen sampler needs two."""
    sizes = dict(zip(np.asarray(layout.labels).tolist(), layout.sizes))
    takes_one_row = isinstance(sampler, Permutation | Shift | SignFlips | None)
    if min(layout.sizes) < 2 and not takes_one_row:
        raise ValueError(
            f"Sample {min(sizes, key=sizes.__getitem__)!r} has 1 row (n_samples=1), "
            f"and {sampler!r} needs at least 2. Use null='auto'."
        )


def mmd_test(
    a: Any, b: Any, *more: Any, groups: Any = None, **params: Any
) -> KernelTestResult:
    """Test whether two or more samples have one distribution.

    Parameters
    ----------
    a, b, *more : array-like of shape (n_rows,) or (n_rows, n_features)
        Each in time order, if it has one.
    groups : sequence of array-like, or str, default=None
        For each sample, the unit of each of its rows, such as a subject; or the name of
        that column. The same label in two samples is the same unit.
    **params
        Parameters of :class:`MMDTest`.

    Returns
    -------
    result : named tuple
        With the fields ``statistic`` and ``pvalue``.

    See Also
    --------
    MMDTest : Whether samples have one distribution.
    mmd : The size of a difference, with no test.

    References
    ----------
    K. Chwialkowski, D. Sejdinovic and A. Gretton (2014). A wild bootstrap for
    degenerate kernel tests.

    :ref:`Methods <rotation-null>` derives the rotation null, which was designed for
    this package.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import mmd_test
    >>> a, b = np.random.default_rng(0).normal(size=(2, 200))
    >>> mmd_test(a, 2 * b).pvalue < 0.001
    True
    """
    test, samples = MMDTest(**params), (a, b, *more)
    X, y = _pooled(test, samples)
    units = groups if isinstance(groups, str | None) else _pooled_units(groups, y)
    return result_of(test, partial(test.read_data, X, y, units))


@documented
def mmd(
    a: Any,
    b: Any,
    *,
    kernel: Any = "auto",
    bandwidth: float | str = "median",
    bandwidth_scale: float = 1.0,
    kernel_params: dict | None = None,
    n_components: int | None = None,
    nan_policy: str = "auto",
    unbiased: bool = False,
) -> float:
    """The squared maximum mean discrepancy of two samples, with no test.

    Parameters
    ----------
    a, b : array-like of shape (n_rows,) or (n_rows, n_features)
        The two samples.
    {one_kernel}
    n_components : int, default=None
        The most features to keep for a variable, for time linear in the rows. The
        value is then that of an approximate kernel, and tends to be smaller.
    nan_policy : {"auto", "omit", "raise"}, default="auto"
        "auto" and "omit" leave out the rows that have a missing value.
    unbiased : bool, default=False
        The U-statistic, which may be negative, in place of the V-statistic.

    Returns
    -------
    float

    See Also
    --------
    mmd_test : The test of equal distributions, as a function.
    hsic : The size of a dependence, with no test.

    References
    ----------
    K. Chwialkowski, D. Sejdinovic and A. Gretton (2014). A wild bootstrap for
    degenerate kernel tests.

    Examples
    --------
    >>> from sklearn_kerneltests import mmd
    >>> round(mmd([0, 2], [3, 5], kernel="linear"), 6)
    9.0
    """
    check_choice(nan_policy, "nan_policy", ("auto", "omit", "raise"))
    test = MMDTest(
        season=None,
        null="shift",  # No test is run, so the rows have no units.
        kernel=kernel,
        bandwidth=bandwidth,
        bandwidth_scale=bandwidth_scale,
        kernel_params=kernel_params,
        n_components=n_components,
        nan_policy="raise" if nan_policy == "raise" else "omit",
    )
    with execution():
        data = test.read_data(*_pooled(test, (a, b)))
        data = only_rows(data, data.variables[0].complete)
        (K,), sizes = grams_of(test, data), data.layout.sizes
        if check_flag(unbiased, "unbiased") and min(sizes) < 2:
            raise ValueError(
                f"unbiased=True needs at least 2 rows a sample; got {sizes}."
            )
        return mmd_estimate(K, sizes[0], unbiased=unbiased)


def _pooled(test: MMDTest, samples: Sequence[Any]) -> tuple[Any, Any]:
    """Check separate samples, and return them as the X and y that the test takes."""
    options = _options(test, None)
    if options.precomputed:
        raise ValueError(
            "Separate samples have no precomputed kernel. Pass the Gram matrix of the "
            "pooled rows and their labels to MMDTest(kernel='precomputed').fit."
        )
    pooled = pool_samples(*samples)
    for g, sample in enumerate(samples):  # So that an error names the user's own row.
        table = Table(sample, f"sample {g}", allow_1d=True, min_rows=1)
        table.read(any_labels=True, allow_missing=options.omits)
    return pooled


def _pooled_units(groups: Any, labels: Array) -> Any:
    """Return each sample's units, in the order of the pooled rows that have these
    labels.
    """
    sizes = np.bincount(labels).tolist()
    try:
        lengths = [len(units) for units in groups]
    except TypeError:
        lengths = []
    if lengths != sizes:
        raise ValueError(
            "groups must hold one array for each sample, with the unit of each of its "
            f"rows: lengths {sizes}. Pass groups=(units_of_a, units_of_b)."
        )
    try:
        return pool_samples(*groups)[0]
    except TypeError as error:
        raise TypeError(f"The samples' groups cannot be matched. {error}") from None
