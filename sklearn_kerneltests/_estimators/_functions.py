"""One-line tests, and the plain statistics."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._grams import Gram
from .._inputs import Data, Table, as_columns, pool_samples
from .._path import run_test
from .._runtime import Array, check_flag, execution
from .._statistics import hsic_estimate, mmd_estimate
from .._steps import build_grams, make_plan
from ._base import KernelTest
from ._common import reading_of
from ._docs import documented
from ._hsic import HSICTest
from ._mmd import MMDTest


# Pickles of version 0.1.0 name this class by this module, so it must stay here.
class KernelTestResult(NamedTuple):
    """The statistic and the p-value of a test."""

    statistic: float
    pvalue: float


def result_of(test: KernelTest, read: Callable[[], Data]) -> KernelTestResult:
    """The two numbers alone, which spares the work on a fit's other results."""
    with execution(test.n_jobs, test.verbose):
        data = read()
        decision = run_test(data, test.specify(data)).decision
    return KernelTestResult(decision.decider.statistic, decision.pvalue.value)


def hsic_test(x: Any, y: Any, *, groups: Any = None, **params: Any) -> KernelTestResult:
    """Test whether x and y are independent.

    Parameters
    ----------
    x, y : array-like of shape (n_samples,) or (n_samples, n_features)
        In time order, if they have one.
    groups : array-like of shape (n_samples,), default=None
        Each row's unit, such as a subject; see :meth:`HSICTest.fit`.
    **params
        Parameters of :class:`HSICTest`.

    Returns
    -------
    result : named tuple
        With the fields ``statistic`` and ``pvalue``.

    See Also
    --------
    HSICTest : Whether X and y are independent.
    hsic : The size of a dependence, with no test.

    References
    ----------
    K. Chwialkowski and A. Gretton (2014). A kernel independence test for random
    processes.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import hsic_test
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> hsic_test(x, x**2 + noise).pvalue < 0.001
    True
    """
    test = HSICTest(**params)
    return result_of(test, partial(test.read_data, as_columns(x, "x"), y, groups))


def mmd_test(
    a: Any, b: Any, *more: Any, groups: Any = None, **params: Any
) -> KernelTestResult:
    """Test whether two or more samples have one distribution.

    Parameters
    ----------
    a, b, *more : array-like of shape (n_rows,) or (n_rows, n_features)
        Each in time order, if it has one.
    groups : sequence of array-like, default=None
        For each sample, the unit of each of its rows, such as a subject. The same
        label in two samples is the same unit.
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
    X, y = _pooled(test, *samples)
    units = None if groups is None else _pooled_units(groups, y)
    return result_of(test, partial(test.read_data, X, y, units))


@documented
def hsic(
    x: Any,
    y: Any,
    *,
    kernel: Any = "auto",
    bandwidth: float | str = "median",
    bandwidth_scale: float = 1.0,
    kernel_params: dict | None = None,
    kernel_y: Any = "auto",
    bandwidth_y: float | str = "median",
    bandwidth_scale_y: float = 1.0,
    n_components: int | None = None,
    nan_policy: str = "raise",
    unbiased: bool = False,
    normalize: bool = False,
) -> float:
    """The Hilbert-Schmidt independence criterion of x and y, with no test.

    Parameters
    ----------
    x, y : array-like of shape (n_samples,) or (n_samples, n_features)
        The two variables.
    {kernel}
    {kernel_y}
    n_components : int, default=None
        The most features to keep for a variable, for time linear in the rows. The
        value is then that of an approximate kernel, and tends to be smaller.
    nan_policy : {"raise", "omit"}, default="raise"
        "omit" leaves out the rows that have a missing value.
    unbiased : bool, default=False
        The U-statistic, which may be negative, in place of the V-statistic.
    normalize : bool, default=False
        Divide by ``sqrt(hsic(x, x) * hsic(y, y))``: centred kernel alignment. For an
        effect size, pass ``unbiased=True`` too, or many columns look related.

    Returns
    -------
    float

    See Also
    --------
    hsic_test : The test of independence, as a function.
    mmd : The size of a difference, with no test.

    References
    ----------
    K. Chwialkowski and A. Gretton (2014). A kernel independence test for random
    processes.

    Examples
    --------
    >>> from sklearn_kerneltests import hsic
    >>> round(hsic([0.5, 1.5, 4.0], [5.5, 7.5, 12.5], normalize=True), 6)
    1.0
    """
    test = HSICTest(
        kernel=kernel,
        bandwidth=bandwidth,
        bandwidth_scale=bandwidth_scale,
        kernel_params=kernel_params,
        n_components=n_components,
        nan_policy=nan_policy,
        kernel_y=kernel_y,
        bandwidth_y=bandwidth_y,
        bandwidth_scale_y=bandwidth_scale_y,
    )
    check_flag(normalize, "normalize")
    with execution():
        K, L = _grams(test, test.read_data(as_columns(x, "x"), y))
        if check_flag(unbiased, "unbiased") and K.n < 4:
            raise ValueError(f"unbiased=True needs at least 4 rows; got {K.n}.")
        return hsic_estimate(K, L, unbiased=unbiased, normalize=normalize)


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
    nan_policy: str = "raise",
    unbiased: bool = False,
) -> float:
    """The squared maximum mean discrepancy of two samples, with no test.

    Parameters
    ----------
    a, b : array-like of shape (n_rows,) or (n_rows, n_features)
        The two samples.
    {kernel}
    n_components : int, default=None
        The most features to keep for a variable, for time linear in the rows. The
        value is then that of an approximate kernel, and tends to be smaller.
    nan_policy : {"raise", "omit"}, default="raise"
        "omit" leaves out the rows that have a missing value.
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
    test = MMDTest(
        kernel=kernel,
        bandwidth=bandwidth,
        bandwidth_scale=bandwidth_scale,
        kernel_params=kernel_params,
        n_components=n_components,
        nan_policy=nan_policy,
    )
    with execution():
        data = test.read_data(*_pooled(test, a, b))
        (K,), sizes = _grams(test, data), data.layout.sizes
        if check_flag(unbiased, "unbiased") and min(sizes) < 2:
            raise ValueError(
                f"unbiased=True needs at least 2 rows a sample; got {sizes}."
            )
        return mmd_estimate(K, sizes[0], unbiased=unbiased)


def _pooled(test: MMDTest, *samples: Any) -> tuple[Any, Any]:
    reading = reading_of(test, None)
    if reading.precomputed:
        raise ValueError(
            "Separate samples have no precomputed kernel. Pass the Gram matrix of the "
            "pooled rows and their labels to MMDTest(kernel='precomputed').fit."
        )
    pooled = pool_samples(*samples)
    for g, sample in enumerate(samples):  # So that an error names the user's own row.
        table = Table(sample, f"sample {g}", allow_1d=True, min_rows=1)
        table.read(any_labels=True, allow_missing=reading.omits)
    return pooled


def _pooled_units(groups: Any, labels: Array) -> Any:
    """Each sample's units, in the order of the pooled rows that have these labels."""
    sizes = np.bincount(labels).tolist()
    try:
        lengths = [len(own) for own in groups]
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


def _grams(test: KernelTest, data: Data) -> list[Gram]:
    """The Grams that the test would use."""
    specification = test.specify(data)
    if specification.kernels[0].name == "adaptive":
        raise ValueError(
            "kernel='adaptive' is a family of kernels, so it has no single HSIC or "
            "MMD. Use hsic_test or mmd_test, or kernel='auto'."
        )
    return build_grams(make_plan(data, specification), is_tested=False)[0]
