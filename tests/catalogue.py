"""Every test estimator, with data that it accepts, for the checks they all share."""

import pickle
import tracemalloc
import warnings
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sklearn_kerneltests as kt
from sklearn_kerneltests._features import choice, low_rank
from sklearn_kerneltests.exceptions import KernelTestWarning

TWO = [kt.HSICTest, kt.LagHSICTest]
SEVERAL = [
    kt.LancasterTest,
    kt.ThreeWayHSICTest,
    kt.StreitbergTest,
    kt.JointIndependenceTest,
    kt.DependenceGraph,
]


def aggregated(**params):
    return kt.AggregatedTest(kt.HSICTest(**params), {"bandwidth_scale": [0.5, 1]})


def spectrum(**params):
    return kt.CrossSpectrumTest(**{"max_lag": 2, **params})


TESTS = [*TWO, kt.MMDTest, *SEVERAL, aggregated, spectrum]
ESTIMATORS = [*TESTS, kt.HSICSelector]
# Those that take every sampler that reorders rows.
PERMUTING = [make for make in ESTIMATORS if make is not spectrum]
# One Gaussian kernel on the values, in their own units.
PLAIN = {"bandwidth": "median", "prewhiten": False}
NULLS = ["auto", "shift", "rotation", "permutation", "vb1", "vb2"]


def each(makers):
    return pytest.mark.parametrize("make", makers, ids=lambda make: make.__name__)


def arguments(make, X, y):
    """Two columns X and a measurement y, as the estimator's ``fit`` takes them."""
    if make is kt.MMDTest:
        return X, np.asarray(y) > np.median(y)
    return X, y


def related(n=120, seed=0):
    X = np.random.default_rng(seed).normal(size=(n, 3))
    return X[:, :2] + X[:, :1], 2 * X[:, 0] + X[:, 1] + X[:, 2] / 2


def fit(make, X, y, **params):
    params = {"random_state": 0, "n_resamples": 499, **params}
    return make(**params).fit(*arguments(make, X, y))


def outcome(fitted):
    """The numbers that two fits of the same data must share."""
    if isinstance(fitted, kt.HSICSelector):
        return np.append(fitted.scores_, np.log(fitted.pvalues_))
    if isinstance(fitted, kt.HSICLasso):
        return np.append(fitted.order_, fitted.coef_)
    return np.array([fitted.statistic_, np.log(fitted.pvalue_)])


def supports(make, null):
    if make is spectrum:
        return null in ("auto", "shift")
    return make is not kt.StreitbergTest or null not in ("rotation", "vb1", "vb2")


AGAINST_Y = [make for make in ESTIMATORS if make is not kt.DependenceGraph]


quietly = pytest.mark.filterwarnings("ignore::UserWarning")

# For a test that has too few units or rows to see the effect that its data hold.
may_be_inconclusive = pytest.mark.filterwarnings(
    "ignore::sklearn_kerneltests.exceptions.LowPowerWarning"
)


def same(make, data, clean, rtol=1e-6, **params):
    if make is kt.JointIndependenceTest:
        params["n_resamples"] = 39
    results = [outcome(fit(make, *given, **params)) for given in (data, clean)]
    assert_allclose(*results, rtol=rtol, atol=1e-12)


def pvalue(fitted):
    return (
        fitted.pvalues_.min() if isinstance(fitted, kt.HSICSelector) else fitted.pvalue_
    )


def caught(function):
    with warnings.catch_warnings(record=True) as records:
        warnings.simplefilter("always")
        function()
    return [
        record for record in records if issubclass(record.category, KernelTestWarning)
    ]


def peak_mib(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


class _AnyNumPy(pickle.Unpickler):
    def find_class(self, module, name):
        if np.__version__.startswith("1."):
            module = module.replace("numpy._core", "numpy.core")
        return super().find_class(module, name)


def load(path):
    """A stored sample. NumPy 2 wrote them, whose arrays NumPy 1.24 cannot find."""
    with path.open("rb") as file:
        return _AnyNumPy(file).load()


@contextmanager
def forced_form(form):
    """A context in which every Gram is "dense", "factored" or "streamed"."""

    def make_gram(kernel, n_components=None, **options):
        if n_components or form == "factored":
            return usual(kernel, n_components=n_components, **options)
        return kernel.stored if form == "dense" else kernel

    usual, most = low_rank.make_gram, lambda kernel, *_: kernel.n * kernel.is_factorable
    with (
        mock.patch.object(low_rank, "rank_that_pays", most),
        mock.patch.object(choice, "make_gram", make_gram),
    ):
        yield
