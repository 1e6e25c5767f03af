"""Bad parameters get an error that says what to pass."""

import re

import numpy as np
import pytest
from catalogue import (
    ESTIMATORS,
    PERMUTING,
    each,
    fit,
    related,
)
from numpy.testing import assert_array_equal

import sklearn_kerneltests as kt


@each(PERMUTING)
def test_the_seed_decides_and_global_state_is_untouched(make, rng):
    X, y = rng.normal(size=(80, 2)), rng.normal(size=80)
    state = np.random.get_state()  # noqa: NPY002
    a, b = (fit(make, X, y, null="permutation", n_jobs=n) for n in (1, 2))
    name = "pvalues_" if make is kt.HSICSelector else "null_distribution_"
    assert_array_equal(getattr(a, name), getattr(b, name))
    fit(make, X, y, null="permutation", random_state=None)
    assert str(np.random.get_state()) == str(state)  # noqa: NPY002


@each(ESTIMATORS)
@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("bandwidth", value) for value in (0, np.nan, True, "mean", -1.0, None)],
        ("bandwidth_scale", np.inf),
        ("kernel", "gauss"),
        ("kernel_params", 3),
        ("null", "bootstrap"),
        ("null", kt.Shift),
        ("n_resamples", 0),
        ("n_resamples", 99.5),
        ("n_jobs", 0),
        ("verbose", -1),
        ("random_state", "seed"),
    ],
)
def test_bad_parameters(make, name, value):
    with pytest.raises(
        (ValueError, TypeError), match=f"{name}.*{re.escape(repr(value))}"
    ):
        fit(make, *related(), **{name: value})


@pytest.mark.parametrize(
    ("test", "message"),
    [
        (kt.HSICTest(alpha=5), "alpha.*below 1; got 5"),
        (kt.HSICTest(bandwidth_y=0), "bandwidth_y.*got 0"),
        (kt.HSICTest(bandwidth=1, kernel_params={"gamma": 1}), "only one"),
        (kt.HSICTest(kernel_params={"degree": 1}), "takes \\['gamma'\\]"),
        (kt.HSICTest(null=kt.WildBootstrap("vb3")), "'vb1', 'vb2'; got 'vb3'"),
        (kt.HSICTest(null=kt.WildBootstrap(block_length=np.nan)), "got nan"),
        (kt.HSICTest(null=kt.Permutation("normal")), "tail"),
        (kt.HSICTest(null=kt.Shift(max_shift=200)), "below 200"),
        (kt.LagHSICTest(lags=150), "lags=150.*up to 49"),
        (kt.HSICSelector("k_best"), "integer"),
        (kt.MMDTest(), "HSICTest"),
    ],
)
def test_more_bad_parameters(test, message):
    with pytest.raises((ValueError, TypeError), match=message):
        test.fit(*related(200))


@pytest.mark.parametrize(
    ("test", "columns", "message"),
    [
        (kt.LancasterTest(), 4, "exactly 3 variables; got 4"),
        (kt.ThreeWayHSICTest(), 2, "exactly 3 variables; got 2"),
        (kt.StreitbergTest(), 6, "2 to 5 variables.*partitions"),
        (kt.JointIndependenceTest(), 1, "at least 2"),
        (kt.LancasterTest(variables=[0, [1, 2], [2]]), 3, "overlap: column 2"),
        (kt.LancasterTest(variables=[0, 1, "z"]), 3, "unknown column 'z'"),
        (kt.DependenceGraph(variables=[0, 7]), 3, "from 0 to 2"),
        (kt.LancasterTest(kernel=["rbf", "rbf"]), 3, "2 entries for 3"),
        (kt.LancasterTest(uncentered=3), 3, "0, 1 or 2"),
        (kt.LancasterTest(correction="fdr"), 3, "'simple', 'holm'"),
        (kt.JointIndependenceTest(measure="x"), 3, "'joint', 'lancaster'"),
        (kt.DependenceGraph(lags=30), 3, "up to 12"),
        (kt.DependenceGraph(lags=[1, 1]), 3, "distinct integers"),
        (kt.AggregatedTest(kt.DependenceGraph(), {"null": ["vb1"]}), 3, "share"),
    ],
)
def test_errors_say_what_to_pass(test, columns, message, rng):
    with pytest.raises(ValueError, match=message):
        test.fit(rng.normal(size=(50, columns)))


@pytest.mark.parametrize("kernel", ["chi2", "additive_chi2"])
def test_negative_values_under_chi2_name_their_variable(kernel):
    X, y = related()
    with pytest.raises(ValueError, match=f"of y has negative.*kernel_y='{kernel}'"):
        kt.HSICTest(kernel_y=kernel).fit(np.abs(X), y)
    with pytest.raises(ValueError, match="Column 1 of X has negative"):
        kt.HSICTest(kernel=kernel).fit(np.abs(X) * [1, -1], y)


@pytest.mark.parametrize(
    ("kernel", "params"),
    [
        ("chi2", {"gamma": None}),
        ("poly", {"degree": None}),
        ("sigmoid", {"coef0": "1"}),
    ],
)
def test_kernel_params_that_are_not_numbers(kernel, params):
    X, y = related()
    with pytest.raises((TypeError, ValueError), match="kernel_params"):
        kt.HSICTest(kernel=kernel, kernel_params=params).fit(np.abs(X), y)


def test_none_is_allowed_where_it_is_the_default():
    X, y = related()
    given = kt.hsic(X, y, kernel="poly", kernel_params={"gamma": None})
    assert given == kt.hsic(X, y, kernel="poly")


def test_the_global_seed_is_not_used_and_the_docstring_says_so():
    def draws():
        np.random.seed(0)  # noqa: NPY002
        return kt.HSICTest(null="permutation").fit(*related(30)).null_distribution_

    assert not np.array_equal(draws(), draws())
    assert "np.random.seed" in kt.HSICTest.__doc__
