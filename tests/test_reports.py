"""Inputs that break kernel tests in practice, each with its right result."""

import re
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from catalogue import ESTIMATORS, NULLS, TESTS, arguments, each, fit, outcome, related
from formulas import at_least, at_most
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.datasets import load_iris, load_wine
from sklearn.feature_selection import SelectFdr
from sklearn.metrics import pairwise_distances

import sklearn_kerneltests as kt
from sklearn_kerneltests.datasets import make_autoregression
from sklearn_kerneltests.exceptions import (
    KernelTestWarning,
    NonStationarityWarning,
    ResolutionWarning,
    SerialDependenceWarning,
)

AGAINST_Y = [make for make in ESTIMATORS if make is not kt.DependenceGraph]
quietly = pytest.mark.filterwarnings("ignore::UserWarning")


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


@each(ESTIMATORS)
def test_permuting_a_time_series_warns_once_at_the_callers_line(make):
    X = make_autoregression(300, n_features=3, coefficient=0.85, random_state=0)
    estimator, data = (
        make(null="permutation", n_resamples=499),
        arguments(make, X[:, :2], X[:, 2]),
    )
    (record,) = caught(lambda: estimator.fit(*data))
    assert (record.category, record.filename) == (SerialDependenceWarning, __file__)


def test_permuting_is_right_if_one_variable_is_exchangeable(rng):
    x = make_autoregression(300, coefficient=0.9, random_state=0)
    assert not caught(lambda: kt.hsic_test(x, rng.normal(size=300), null="permutation"))


@each([kt.HSICTest, kt.HSICSelector, kt.LagHSICTest])
def test_sorted_labels_on_a_time_series_warn(make):
    X = make_autoregression(300, coefficient=0.8, random_state=0)
    with pytest.warns(SerialDependenceWarning, match="sorted"):
        make().fit(X, np.arange(300) // 150)


@each(ESTIMATORS)
def test_median_distance_of_zero(make, rng):
    x = np.where(rng.random(200) < 0.85, 0, rng.normal(size=200))
    noisy = x[:, None] + rng.normal(size=(200, 2)) / 10
    y = np.abs(x) if make is kt.MMDTest else noisy[:, 1]
    assert pvalue(fit(make, np.column_stack([x, noisy[:, 0]]), y)) < 0.01


@each([make for make in TESTS if make is not kt.JointIndependenceTest])
@pytest.mark.parametrize("null", ["auto", "permutation"])
@pytest.mark.parametrize("n", [50, 400])
def test_constant_variable(make, null, n, rng):
    test = fit(make, np.full((n, 2), 0.1), rng.normal(size=n), null=null)
    assert test.pvalue_ == 1
    assert test.statistic_ == 0 or make is kt.ThreeWayHSICTest


@pytest.mark.parametrize("null", NULLS)
@pytest.mark.parametrize("kernel", ["auto", "linear", "distance", "poly", "sigmoid"])
def test_constant_under_any_kernel(null, kernel, rng):
    x, settings = rng.normal(size=200), {"null": null, "kernel": kernel}
    assert kt.hsic_test(np.full(200, 0.1), x, **settings) == (0, 1)
    assert kt.mmd_test(np.full(30, 0.1), np.full(40, 0.1), **settings) == (0, 1)
    assert kt.mmd_test(x, x, **settings) == (0, 1) or kernel == "sigmoid"  # Indefinite


@pytest.mark.parametrize("n", [200, 900])
def test_constant_among_other_columns(n, rng):
    x, y = rng.normal(size=(2, n))
    padded = np.column_stack([x, np.full(n, 1e12)])
    assert kt.hsic_test(padded, y) == kt.hsic_test(x, y)
    assert kt.mmd_test(padded[:90], padded[90:]) == kt.mmd_test(x[:90], x[90:])
    assert kt.HSICSelector("k_best", 2).fit(padded, y).get_support().tolist() == [
        True,
        False,
    ]


@pytest.mark.parametrize("null", NULLS)
@pytest.mark.parametrize("n", [200, 100_000])
def test_pvalues_are_never_zero(null, n, rng):
    x = rng.normal(size=(n, 1))
    test = kt.HSICTest(null=null, n_resamples=20, random_state=0).fit(x, x)
    assert 0 < test.pvalue_ < 0.05
    assert 1 < test.score(x, x) < np.inf


@quietly
def test_ties_survive_rounding():
    assert kt.mmd_test([0, 1] * 4, [1, 0] * 4, null="permutation").pvalue == 1


@each(ESTIMATORS)
def test_the_seed_decides_and_global_state_is_untouched(make, rng):
    X, y = rng.normal(size=(80, 2)), rng.normal(size=80)
    state = np.random.get_state()  # noqa: NPY002
    a, b = (fit(make, X, y, null="permutation", n_jobs=n) for n in (1, 2))
    name = "pvalues_" if make is kt.HSICSelector else "null_distribution_"
    assert_array_equal(getattr(a, name), getattr(b, name))
    fit(make, X, y, null="permutation", random_state=None)
    assert str(np.random.get_state()) == str(state)  # noqa: NPY002


@pytest.mark.parametrize("null", NULLS)
def test_lag_zero_is_the_plain_test(null, rng):
    for data in related(), (rng.normal(size=(250, 2)), rng.normal(size=250)):
        lag, plain = (
            fit(kt.LagHSICTest, *data, lags=0, null=null),
            fit(kt.HSICTest, *data, null=null),
        )
        assert_allclose(outcome(lag), outcome(plain), rtol=1e-8)


@each(ESTIMATORS)
@pytest.mark.parametrize("dtype", ["int8", "uint8", "int32", "uint64"])
def test_integers_near_their_limits(make, dtype, rng):
    limits = np.iinfo(dtype)
    X = rng.integers(limits.min, limits.max, (80, 3), dtype=dtype, endpoint=True)
    same(make, (X[:, :2], X[:, 2]), (X[:, :2] * 1.0, X[:, 2] * 1.0))


@each(ESTIMATORS)
@pytest.mark.parametrize("n", [100, 600])
def test_offsets_and_units(make, n):
    X, y = related(n)
    for moved in (X + 1e9, (X + 4000).astype("f4")):
        same(make, (moved, y), (moved.astype(float) - moved[0], y), rtol=1e-4)
    for unit in (1e-300, 1e300):
        same(make, (X * unit, y * unit), (X, y), rtol=1e-4)


@each(ESTIMATORS)
def test_containers(make, tmp_path):
    X, y = related(80)
    np.save(tmp_path / "X.npy", X)
    for given in [
        X.tolist(),
        np.asfortranarray(X),
        np.repeat(X, 2, axis=1)[:, ::2],
        X.astype(">f8"),
        X.astype(object),
        np.load(tmp_path / "X.npy", mmap_mode="r"),
        sparse.coo_array(X),
        pd.DataFrame(X).astype("Float64"),
        pl.DataFrame(X),
    ]:
        same(make, (given, pl.Series(y)), (X, y))


@each(ESTIMATORS)
@pytest.mark.parametrize("library", [pd, pl])
def test_column_types(make, library, rng):
    counts, x, y = rng.integers(4, size=80), rng.normal(size=80), rng.normal(size=80)
    seconds, text = rng.integers(10**6, size=80), np.array(list("abcd"))[counts]
    dates = np.datetime64("2020-01-01", "ms") + seconds.astype("m8[s]")
    if library is pd:
        typed = (
            pd.Categorical(text),
            pd.array(counts, "Int64"),
            pd.to_datetime(dates, utc=True),
        )
    else:
        typed = (
            pl.Series(text, dtype=pl.Categorical),
            pl.Series(counts),
            pl.Series(dates).dt.replace_time_zone("UTC"),
        )
    labels = np.column_stack([text.astype(object), x])
    for column, plain in [
        (text, labels),
        (typed[0], labels),
        (typed[1], np.column_stack([counts, x])),
        (counts > 1, np.column_stack([counts > 1, x])),
        (dates, np.column_stack([seconds, x])),
        (typed[2], np.column_stack([seconds, x])),
        (dates - dates[0], np.column_stack([seconds, x])),
    ]:
        same(make, (library.DataFrame({"c": column, "x": x}), y), (plain, y))


@pytest.mark.parametrize("library", [pd, pl])
def test_pooled_frames_are_matched_by_name(library, rng):
    a, b = ({"u": rng.normal(size=60), "v": rng.choice(["p", "q"], 60)} for _ in "ab")
    first, second = library.DataFrame(a), library.DataFrame(b)
    assert kt.mmd_test(first, second[["v", "u"]]) == kt.mmd_test(first, second)
    assert list(
        kt.MMDTest().fit(*kt.pool_samples(first, second)).feature_names_in_
    ) == ["u", "v"]
    with pytest.raises(ValueError, match="different columns"):
        kt.mmd_test(first, library.DataFrame({"u": b["u"], "w": b["v"]}))


def test_unequal_and_tiny_samples(rng):
    big = rng.normal(size=500)
    assert kt.mmd_test(big, rng.normal(4, size=7)).pvalue < 0.01
    assert kt.mmd_test(big, [9.0], random_state=0).pvalue < 0.02
    with pytest.raises(ValueError, match="Group 1 has 1 sample"):
        kt.mmd_test(big, [9.0], null="rotation")


@each([kt.HSICTest, kt.LagHSICTest, kt.MMDTest])
def test_distances_passed_as_a_kernel(make):
    X, y = related()
    with pytest.raises(ValueError, match="looks like a matrix of distances"):
        fit(make, pairwise_distances(X), y, kernel="precomputed")


def test_wide_samples_run_in_bounded_memory(rng):
    import tracemalloc

    a, b = rng.normal(size=(2, 10_000, 50))  # The Gram would take 3,052 MiB.
    tracemalloc.start()
    with config_context(working_memory=128):
        assert kt.mmd_test(a, b + 0.05).pvalue < 1e-3
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 128 * 2**20


@quietly
@pytest.mark.parametrize("load", [load_wine, load_iris])
def test_rows_sorted_by_class(load):
    X, y = load(return_X_y=True)
    for make in (kt.HSICTest, kt.MMDTest, kt.LagHSICTest):
        assert make(random_state=0).fit(X, y).pvalue_ < 1e-3
    assert SelectFdr(kt.hsic_scores).fit(X, y).get_support().sum() >= X.shape[1] - 1


@each(
    [kt.HSICTest, kt.MMDTest, kt.LagHSICTest, kt.JointIndependenceTest, kt.HSICSelector]
)
def test_periodic_labels(make, rng):
    y = np.arange(200) % 2
    assert pvalue(make().fit((rng.normal(size=200) + y)[:, None], y)) < 1e-3


@pytest.mark.parametrize("test", [kt.hsic_test, kt.mmd_test])
def test_prices_where_returns_were_meant(test):
    def count(a):
        runs = (
            make_autoregression(300, n_features=2, coefficient=a, random_state=s)
            for s in range(100)
        )
        records = [
            r for X in runs for r in caught(lambda X=X: test(*X.T, n_resamples=20))
        ]
        assert all("differences" in str(record.message) for record in records)
        return len(records)

    assert count(1) >= at_least(100, 0.8)
    assert count(0.8) <= at_most(100, 0.02)


@each(ESTIMATORS)
def test_every_estimator_sees_drift(make):
    X, y = related(200)
    trend = 20 * np.linspace(0, 1, 200)
    with pytest.warns(NonStationarityWarning):
        fit(make, X + trend[:, None], y + trend, n_resamples=39)


@each(ESTIMATORS)
def test_rows_out_of_time_order(make, rng):
    X, y = related()
    dates = pd.date_range("2020", periods=len(X))
    with pytest.warns(SerialDependenceWarning, match="not in time order"):
        fit(make, pd.DataFrame(X, index=rng.permutation(dates)), y, n_resamples=39)
    newest_first = caught(
        lambda: fit(make, pd.DataFrame(X, index=dates[::-1]), y, n_resamples=39)
    )
    assert ["newest first" in str(r.message) for r in newest_first] == [True] * (
        make is kt.LagHSICTest
    )


def test_misaligned_indexes():
    X, y = related()
    with pytest.warns(SerialDependenceWarning, match="different orders"):
        kt.HSICTest().fit(pd.DataFrame(X), pd.Series(y).sort_values(key=np.sin))


@each(ESTIMATORS)
def test_too_few_draws_or_rows(make):
    with pytest.warns(ResolutionWarning, match="n_resamples"):
        fit(make, *related(), null=kt.Permutation(), n_resamples=9)
    if make is not kt.JointIndependenceTest:
        with pytest.warns(ResolutionWarning):
            fit(make, *related(10), null="shift")


@each(ESTIMATORS)
@pytest.mark.parametrize(
    "gappy",
    [
        [0.5, np.nan],
        [0.5, -np.inf],
        ["a", None],
        pd.array([1, pd.NA], "Int64"),
        pd.Categorical(["a", None]),
        pd.to_datetime(["2020", None]),
    ],
)
def test_missing_values(make, gappy, rng):
    column = (
        pd.Series(gappy).take(np.isin(range(40), [7, 9]) * 1).reset_index(drop=True)
    )
    frame = pd.DataFrame(rng.normal(size=(40, 2)), columns=["u", "v"])
    for X, name in [
        (frame.assign(v=column), "'v'"),
        (frame.assign(v=column).to_numpy(), "1"),
    ]:
        with pytest.raises(ValueError, match=f"Column {name} of X.*row 7.*impute"):
            make().fit(X, rng.integers(2, size=40))
    if make in AGAINST_Y:
        with pytest.raises(ValueError, match="of y.*row 7.*impute"):
            make().fit(frame, column)


def test_missing_values_in_other_containers():
    for x in (
        pl.Series([1.5, None, 3]),
        [1.5, None, 3],
        np.ma.array([1, 2, 3], mask=[0, 1, 0]),
    ):
        for function in (kt.hsic, kt.hsic_test):
            with pytest.raises(ValueError, match="row 1"):
                function(x, [0.1, 0.7, 0.2])


@each(ESTIMATORS)
@pytest.mark.parametrize("kind", ["decimal commas", "whole numbers", "ids", "dates"])
def test_numbers_read_as_text(make, kind, rng):
    text = {
        "decimal commas": [f"{v:.1f}".replace(".", ",") for v in rng.normal(size=200)],
        "whole numbers": rng.integers(-40, 40, 200).astype(str),
        "ids": [f"row-{i}" for i in range(200)],
        "dates": pd.date_range("2020", periods=50).repeat(4).astype(str),
    }[kind]
    with pytest.raises(ValueError, match="Column 'odd' of X"):
        fit(
            make,
            pd.DataFrame({"x": rng.normal(size=200), "odd": text}),
            rng.normal(size=200),
        )


@each([kt.HSICTest, kt.MMDTest, kt.LancasterTest, kt.HSICSelector])
def test_spikes(make):
    X, y = related(2000)
    X += 4000
    spiky = np.insert(
        X, [10, 500, 900, 1500], [[7e5, 4e3], [3e5, -6e5], [4e3, 9e4], [80, 80]], 0
    )
    with_spikes = fit(make, spiky, np.insert(y, [10, 500, 900, 1500], 0))
    assert_allclose(outcome(with_spikes)[0], outcome(fit(make, X, y))[0], rtol=0.05)


@each(ESTIMATORS)
@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("bandwidth", value) for value in (0, np.nan, True, "mean", -1.0)],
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


@each(AGAINST_Y)
def test_mismatched_lengths(make):
    X, y = related(200)
    with pytest.raises(ValueError, match="200 and 199"):
        fit(make, X, y[1:])


def test_a_few_constant_rows_are_little_evidence():
    # Two of the twenty ways to split six rows are as extreme.
    assert kt.mmd_test([0, 0, 0], [1, 1, 1], null="rotation").pvalue > 0.05
    with pytest.warns(ResolutionWarning):
        assert kt.mmd_test([1, 2], [11, 12], random_state=0).pvalue > 0.25


def test_nearly_and_partly_periodic_variables(rng):
    labels, (x, z) = np.arange(200) % 2, rng.normal(size=(2, 200))
    for y in np.append(1, labels[1:]), labels + z / 1000, np.column_stack([labels, z]):
        assert kt.hsic_test(x + 2 * labels, y).pvalue < 1e-3


def test_nanosecond_integers(rng):
    steps, y = rng.integers(100, size=80), rng.normal(size=80)
    assert kt.hsic_test(steps + 17 * 10**17, y) == kt.hsic_test(steps, y)


def test_pooling_keeps_types_and_row_numbers():
    with pytest.raises(ValueError, match="sample 1.*row 2"):
        kt.mmd_test([1, 2, 3], [1, 2, np.nan])
    with pytest.raises(TypeError, match="types"):
        kt.mmd_test(pl.Series([1, 2]), pl.Series(["a", "a"]))
    a, b = [1, 2] * 9, [2, 50] * 9
    assert kt.mmd(pd.Categorical(a), pd.Categorical(b)) == kt.mmd(a, b, kernel="delta")
    enums = [pl.Series(list(v * 9), dtype=pl.Enum(list(v))) for v in ("ab", "bc")]
    assert kt.mmd(*enums) == kt.mmd(a, b, kernel="delta")


def test_drift_is_seen_at_any_bandwidth(rng):
    x, y = rng.normal(np.linspace(0, 9, 200), size=(2, 200))
    with pytest.warns(NonStationarityWarning):
        kt.hsic_test(x, y, bandwidth=0.01, bandwidth_y=0.01)


def test_distances_from_a_callable():
    with pytest.raises(ValueError, match="looks like a matrix of distances"):
        kt.HSICTest(kernel=pairwise_distances).fit(*related())


@each(ESTIMATORS)
def test_delta_on_measurements_warns_once(make):
    (record,) = caught(lambda: fit(make, *related(), kernel="delta", n_resamples=39))
    assert "class of its own" in str(record.message)
