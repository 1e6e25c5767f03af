"""ConditionalHSICTest and its function."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from catalogue import caught, peak_mib, quietly
from formulas import at_least, at_most
from numpy.testing import assert_allclose

import sklearn_kerneltests as kt
from sklearn_kerneltests.datasets import make_autoregression
from sklearn_kerneltests.exceptions import KernelTestWarning


def confounded(rng, link=0.0, n=300):
    z, e, f = rng.normal(size=(3, n))
    return z**2 + e, np.sin(z) + z**2 + f + link * e, z


def with_memory(rng, link):
    z, e, f = make_autoregression(300, n_features=3, random_state=rng).T
    return z + e, np.tanh(z) + f + link * e, z


def shared_spread(rng, link):
    z, e, f = rng.normal(size=(3, 300))
    return z * e, z * (f + link * e), z


def short_subjects(rng, link):
    subject, (e, f) = np.arange(300) // 3, rng.normal(size=(2, 300))
    level = 3 * rng.normal(size=100)[subject]
    return level + e, level + f + link * e, [f"s{i}" for i in subject]


def labels(rng, link):
    z, e, f = rng.normal(size=(3, 300))
    return np.where(z + e > 0, "a", "b"), np.where(z + f + link * e > 0, "c", "d"), z


def heavy_tails(rng, link):
    z, e, f = rng.standard_t(2, size=(3, 300))
    return z + e, z + f + link * e, z


def changing_sign(rng, link):
    z, e, f = rng.normal(size=(3, 300))
    return e, f + link * z * e, z


def seasonal_link(rng, link):
    phase, (e, f) = np.linspace(0, 6 * np.pi, 300), rng.normal(size=(2, 300))
    z = np.column_stack([np.sin(phase), np.cos(phase)])
    return z[:, 0] + e, f + link * z[:, 1] * e, z


def nearly_equal_columns(rng, link):
    z, gap, e, f = rng.normal(size=(4, 300))
    mean = np.abs(gap) * 2
    return mean + e, mean + f + link * e, np.column_stack([z, z + gap / 20])


def one_product_of_many(rng, link):
    z, (e, f) = rng.normal(size=(300, 10)), rng.normal(size=(2, 300))
    mean = 2 * z[:, 0] * z[:, 1]
    return mean + e, mean + f + link * e, z


def panel(rng, link):
    unit = np.arange(300) // 15
    z, e, f = rng.normal(size=(3, 300)) + rng.normal(size=(3, 20))[:, unit]
    return z + e, z + f + link * e, z, unit


def rejections(law, link, runs, rng, **params):
    count = 0
    for _ in range(runs):
        x, y, z, *units = law(rng, link)
        groups = units[0] if units else None
        result = kt.conditional_hsic_test(x, y, z, groups=groups, **params)
        count += result.pvalue <= 0.05
    return count


@quietly
@pytest.mark.parametrize(
    "law",
    [
        confounded,
        with_memory,
        shared_spread,
        short_subjects,
        labels,
        heavy_tails,
        changing_sign,
        seasonal_link,
        nearly_equal_columns,
        one_product_of_many,
        panel,
    ],
)
def test_level_and_power(law, rng):
    assert rejections(law, 0.0, 70, rng) <= at_most(70, 0.05)
    assert rejections(law, 1.0, 10, rng) >= at_least(10, 0.95)


@quietly
def test_the_wild_bootstrap_holds_too(rng):
    params = {"null": "vb1", "n_resamples": 99, "random_state": rng}
    assert rejections(shared_spread, 0.0, 80, rng, **params) <= at_most(80, 0.05)
    assert rejections(shared_spread, 1.0, 10, rng, **params) >= at_least(10, 0.95)


def test_every_way_to_name_the_given_columns(rng):
    x, y, z = confounded(rng, 0.2)
    frame = pd.DataFrame({"z": z, "w": rng.normal(size=300), "x": x})
    expected = kt.conditional_hsic_test(x, y, frame[["z", "w"]])
    for X, given in [
        (frame, ["w", "z"]),
        (frame, slice("z", "w")),
        (frame, frame.columns[:2]),
        (frame.to_numpy(), [0, -2]),
        (frame.to_numpy(), slice(2)),
        (pl.DataFrame(frame.to_dict("list")), ["z", 1]),
    ]:
        test = kt.ConditionalHSICTest(given).fit(X, y)
        assert_allclose((test.statistic_, test.pvalue_), expected)
    assert isinstance(test.null_, kt.Rotation)


@pytest.mark.parametrize("nothing", [None, []])
def test_with_nothing_given_it_is_hsic(nothing, rng):
    x, y, _ = confounded(rng)
    test = kt.ConditionalHSICTest(nothing).fit(x[:, None], y)
    assert (test.statistic_, test.pvalue_) == kt.hsic_test(x, y)
    assert kt.conditional_hsic_test(x, y, np.empty((300, 0))) == kt.hsic_test(x, y)


def test_units_and_origins_do_not_matter(rng):
    x, y, z = confounded(rng, 0.2)
    moved = kt.conditional_hsic_test(1e150 * x, 1e-150 * y, 1e6 + z)
    assert_allclose(moved, kt.conditional_hsic_test(x, y, z), rtol=1e-4)


def test_results_score_and_pickle(rng):
    x, y, z = confounded(rng, 0.5)
    X = np.column_stack([x, z])
    X.flags.writeable = y.flags.writeable = False
    test = kt.ConditionalHSICTest(1).fit(X, y)
    assert test.reject_
    assert test.statistic_ > test.threshold_
    assert 100 < test.n_effective_ <= 300
    stored = pickle.dumps(test)
    assert len(stored) < 20_000
    assert_allclose(pickle.loads(stored).score(X, y), -np.log10(test.pvalue_))
    assert kt.AggregatedTest(kt.ConditionalHSICTest(1)).fit(X, y).reject_


@pytest.mark.parametrize("link", [0.0, 0.3])
def test_the_threshold_agrees_with_the_pvalue_under_a_season(link, rng):
    x, y, z = seasonal_link(rng, link)
    pvalue = kt.conditional_hsic_test(x, y, z).pvalue
    for alpha in (0.9 * pvalue, min(1.1 * pvalue, 0.999)):
        test = kt.ConditionalHSICTest([1, 2], alpha=alpha).fit(np.c_[x, z], y)
        assert test.reject_ == (pvalue <= alpha) == (test.statistic_ > test.threshold_)


def test_omit_is_dropping(rng):
    data = np.array(confounded(rng, 0.2))
    data[rng.random(data.shape) < 0.05] = np.nan
    complete = data[:, ~np.isnan(data).any(axis=0)]
    found = kt.conditional_hsic_test(*data)
    assert_allclose(found, kt.conditional_hsic_test(*complete))
    with pytest.raises(ValueError, match="nan_policy"):
        kt.conditional_hsic_test(*data, nan_policy="raise")


def test_with_groups_the_order_of_rows_does_not_matter_to_the_values(rng):
    data = np.array(panel(rng, 0.2))
    results = [
        kt.conditional_hsic_test(x, y, z, groups=unit, random_state=0, prewhiten=False)
        for x, y, z, unit in (data, rng.permutation(data, axis=1))
    ]
    assert_allclose(*results, rtol=1e-5)


@pytest.mark.parametrize(
    "function",
    [
        lambda z: z[:, 0],
        lambda z: z.sum(axis=1),
        lambda z: np.sin(2 * z[:, 0]),
        lambda z: np.exp(z[:, 0]),
        lambda z: z[:, 0] > 0,
        lambda z: np.where(z[:, 0] > 0, "up", "down"),
        lambda z: np.ones(len(z)),
    ],
)
@pytest.mark.parametrize("columns", [1, 2])
def test_a_function_of_z_gives_one_and_a_warning(function, columns, rng):
    z = rng.normal(size=(400, columns))
    other = z[:, 0] + rng.normal(size=400)
    for x, y, name in [(function(z), other, "x"), (other, function(z), "y")]:
        with pytest.warns(KernelTestWarning, match=f"nothing is left of {name}"):
            assert kt.conditional_hsic_test(x, y, z).pvalue == 1


def test_a_little_noise_is_still_tested(rng):
    z, e = rng.normal(size=(2, 300))
    assert kt.conditional_hsic_test(z + 1e-3 * e, z + e, z).pvalue < 1e-6


def test_one_determined_column_leaves_the_others(rng):
    x, y, z = confounded(rng, 1.0)
    assert kt.conditional_hsic_test(np.column_stack([z, x]), y, z).pvalue < 1e-6


def test_given_rows_in_another_order_warn(rng):
    x, y, z = map(pd.Series, confounded(rng))
    with pytest.warns(KernelTestWarning, match="x and z have the same index"):
        kt.conditional_hsic_test(x, y, z.sample(frac=1, random_state=0))


def test_a_panel_with_its_unit_given(rng):
    e, f = make_autoregression(2000, n_features=2, coefficient=0.9, random_state=rng).T
    frame = pd.DataFrame({"x": e, "y": e + f, "unit": np.arange(2000) // 20})
    test = kt.ConditionalHSICTest("unit")
    assert test.fit(frame[["x", "unit"]], frame.y).reject_
    by_date = frame.iloc[np.arange(2000).reshape(100, 20).T.ravel()]
    assert test.fit(by_date[["x", "unit"]], by_date.y).reject_
    weekday = np.arange(2000) % 7  # One series, whose memory the null does see.
    assert kt.conditional_hsic_test(e, e + f, weekday).pvalue < 1e-3


def test_too_few_rows_warn(rng):
    data = rng.normal(size=(50, 12))
    with pytest.warns(KernelTestWarning, match="50 rows are too few"):
        kt.conditional_hsic_test(data[:, 0], data[:, 1], data[:, 2:])


def test_a_mean_that_is_too_rough_warns(rng):
    z, e, f = rng.normal(size=(3, 500))
    with pytest.warns(KernelTestWarning, match="faster than a regression"):
        kt.conditional_hsic_test(np.sin(90 * z) + e / 3, np.sin(90 * z) + f / 3, z)


@pytest.mark.parametrize("link", [0.0, 1.0])
def test_warnings_are_rare(link, rng):
    def run():
        kt.conditional_hsic_test(*with_memory(rng, link))

    assert sum(bool(caught(run)) for _ in range(60)) <= at_most(60, 0.02)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"null": "shift"}, "cannot shift or permute"),
        ({"null": "permutation"}, "cannot shift or permute"),
        ({"kernel": "adaptive"}, "cannot be used with given"),
        ({"kernel_y": "chi2"}, "cannot be used with given"),
        ({"given": "w"}, "unknown column 'w'"),
        ({"given": [0, 1]}, "none is left"),
        ({"given": np.zeros(300)}, "a value for each row"),
    ],
)
def test_errors(params, message, rng):
    x, y, z = confounded(rng)
    with pytest.raises(ValueError, match=message):
        kt.ConditionalHSICTest(**{"given": 1, **params}).fit(np.c_[x, z], y)


def test_errors_of_the_function(rng):
    x, y, z = confounded(rng)
    with pytest.raises(ValueError, match="x and z.*300 and 299"):
        kt.conditional_hsic_test(x, y, z[1:])
    with pytest.raises(TypeError, match="as z"):
        kt.conditional_hsic_test(x, y, z, given=0)


def test_memory_is_not_quadratic(rng):
    data = confounded(rng, n=20_000)
    assert peak_mib(lambda: kt.conditional_hsic_test(*data)) < 400  # A Gram is 3,000.
