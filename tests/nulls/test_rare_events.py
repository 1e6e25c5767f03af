"""Nulls that read their variance from the data, where few rows carry the products."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from catalogue import caught, quietly
from formulas import assert_level, at_least, at_most
from numpy.testing import assert_allclose
from scipy.special import expit, kl_div

import sklearn_kerneltests as kt
from sklearn_kerneltests._features.low_rank import Factored
from sklearn_kerneltests._nulls.samplers import Resampling, rescaling
from sklearn_kerneltests._statistics.base import RareEvents
from sklearn_kerneltests._statistics.hsic import HSIC
from sklearn_kerneltests._statistics.lagged import CrossSpectrum
from sklearn_kerneltests._statistics.products import SumOfProducts
from sklearn_kerneltests.exceptions import SerialDependenceWarning

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

N = 300
UNITS = np.arange(N) // 15
NO_MEMORY = kt.Rotation(memory="none")
DRAWS = {"n_resamples": 99, "random_state": 0}


def joint(x, y, z, groups=None, **params):
    test = kt.JointIndependenceTest(**params, **DRAWS)
    return test.fit(np.column_stack([x, y, z]), groups=groups).pvalue_


def hsic(x, y, z, **params):
    return kt.hsic_test(x, y, **params, **DRAWS).pvalue


TESTS = {
    "rotation": partial(hsic, null="rotation"),
    "no memory": partial(hsic, null=NO_MEMORY),
    "vb1": partial(hsic, null="vb1"),
    "vb2": partial(hsic, null="vb2"),
    "units": partial(hsic, groups=UNITS),
    "listed units": partial(hsic, groups=UNITS // 2),
    "conditional": lambda x, y, z: kt.conditional_hsic_test(x, y, z).pvalue,
    "Granger": lambda x, y, z: kt.granger_test(x[1:], y[:-1], 1).pvalue,
    "joint, units": partial(joint, groups=UNITS),
    "lags": lambda x, y, z: (
        kt.LagHSICTest(lags=[0, 1], null="vb2", **DRAWS).fit(x[:, None], y).pvalue_
    ),
}


def in_runs(rng, share):
    return (rng.random((3, N)) < share)[:, (rng.random(N) < 0.25).cumsum()]


KINDS = {
    "flags": lambda rng: rng.random((3, N)) < 0.03,
    "amounts": lambda rng: (rng.random((3, N)) < 0.06) * rng.exponential(size=(3, N)),
    "labels": lambda rng: rng.choice(["a", "b", "ok"], (3, N), p=[0.02, 0.03, 0.95]),
    "runs": lambda rng: np.array([in_runs(rng, 0.08)[0] for _ in range(3)]),
}


@pytest.mark.parametrize("kind", KINDS)
def test_level(kind, rng):
    tests = [TESTS[name] for name in TESTS if (name, kind) != ("no memory", "runs")]
    counts = [
        sum(test(*KINDS[kind](rng)) <= 0.05 for _ in range(110)) for test in tests
    ]
    assert_level(counts, 110)


def test_level_of_samples_whose_events_come_in_runs(rng):
    def mmd(a, b, **params):
        return kt.mmd_test(a, b, **params, **DRAWS).pvalue

    def drift(a, b):
        return kt.DriftDetector().fit(a[:, None]).test(b[:75, None]).pvalue

    tests = [
        partial(mmd, null="vb1"),
        partial(mmd, null="vb2"),
        partial(mmd, null="vb2", paired=True),
        drift,
    ]
    counts = [
        sum(test(*KINDS["runs"](rng)[:2]) <= 0.05 for _ in range(250)) for test in tests
    ]
    assert_level(counts, 250)


def test_level_when_shuffling_hides_the_runs_within_units(rng):
    def pvalue():
        order, units = rng.permutation(1000), np.arange(1000) // 50
        x, y = np.repeat(rng.random((2, 100)) < 0.1, 10, axis=1)[:, order]
        return kt.hsic_test(x, y, groups=units[order], **DRAWS).pvalue

    assert sum(pvalue() <= 0.05 for _ in range(400)) <= at_most(400, 0.05)


@pytest.mark.parametrize(("n", "m", "count"), [(100, 20, 1), (1000, 200, 2)])
def test_all_of_a_few_events_in_the_short_sample(n, m, count):
    """The exact chance is about (m / (n + m))^count."""
    short = np.isin(np.arange(m), 7 + 50 * np.arange(count))
    pvalue = kt.mmd_test(np.zeros(n, dtype=bool), short).pvalue
    assert 1 / 4 < pvalue / (m / (n + m)) ** count < 4


def test_level_by_frequency_in_units(rng):
    def pvalue():
        x, y = rng.random((2, 2000)) < 0.01
        test = kt.CrossSpectrumTest(max_lag=4, **DRAWS)
        return test.fit(x[:, None], y, groups=np.arange(2000) // 100).pvalue_

    assert sum(pvalue() <= 0.05 for _ in range(100)) <= at_most(100, 0.05)


@pytest.mark.parametrize("size", [5, 30])
def test_the_least_power_is_the_mean_over_shifts_within_units(size, rng):
    x, y = rng.random((2, 1, N)) < 0.1
    units = np.arange(N) // size

    def spectrum(shift):
        moved = np.roll(y.reshape(-1, size), shift, axis=1).reshape(1, N)
        grams = [Factored(own - own.mean()) for own in (x, moved)]
        return CrossSpectrum(HSIC(*grams), 3)

    alone = np.eye(N // size)
    powers = [
        [s.weighted(alone).sum() for s in spectrum(k).by_units(units)]
        for k in range(size)
    ]
    assert_allclose(spectrum(0).least_power(units), np.mean(powers, axis=0))


def test_a_long_run_of_a_new_label_is_drift_beside_short_runs():
    reference = np.where(np.arange(2000) % 97 < 5, "warn", "ok")[:, None]
    detector = kt.DriftDetector().fit(reference)
    long, usual = (np.where(np.arange(200) < k, "fire", "ok") for k in (20, 5))
    assert detector.test(long[:, None]).pvalue < 0.01
    assert not detector.test(usual[:, None]).reject


@pytest.mark.parametrize("method", ["test", "scan"])
def test_drift_that_rests_on_one_run_against_a_constant_reference(method):
    judge = getattr(kt.DriftDetector().fit(np.zeros((500, 1), dtype=bool)), method)
    rows = np.arange(400)[:, None]
    with pytest.warns(SerialDependenceWarning, match="a few runs of rare events"):
        judge(abs(rows - 100) < 8)
    for events in rows % 20 == 0, rows % 20 < 3, rows > 100:
        assert not caught(partial(judge, events))


def test_one_run_is_doubted_only_if_the_reference_has_few_events():
    rows = np.arange(600)[:, None]
    few, many = (kt.DriftDetector().fit(rows % k == 5) for k in (400, 60))
    batch = rows[:150] < 20
    with pytest.warns(SerialDependenceWarning, match="a few runs of rare events"):
        assert few.test(batch).reject
    assert not caught(lambda: many.test(batch)) and many.test(batch).reject


def test_the_events_of_one_unit_are_one_run():
    detector = kt.DriftDetector().fit(np.zeros((N, 1)), groups=UNITS)
    batch = (np.arange(75)[:, None] < 15) & (np.arange(75)[:, None] % 2 == 0)
    with pytest.warns(SerialDependenceWarning, match="a few runs of rare events"):
        assert detector.test(batch, UNITS[:75]).reject


@pytest.mark.parametrize("kernel", ["auto", "adaptive"])
@pytest.mark.parametrize("n", [100, 700])
def test_flags_that_are_never_on(kernel, n):
    off = np.zeros(n, dtype=bool)
    assert kt.mmd_test(off, off, kernel=kernel).pvalue == 1
    assert kt.hsic_test(off, off, kernel=kernel).pvalue == 1


@pytest.mark.parametrize("name", TESTS)
def test_events_that_never_meet_are_no_evidence(name, rng):
    """That is the likeliest outcome for so few of them."""
    rows = 3 * rng.permutation(N // 3)[:21].reshape(3, 7)
    assert TESTS[name](*(np.isin(np.arange(N), own) for own in rows)) > 0.2


@pytest.mark.parametrize("name", TESTS)
def test_four_coincidences_among_eight_events_are_evidence(name, rng):
    """By the hypergeometric law, they have a chance of 1.4e-5."""

    def pvalue():
        rows = rng.permutation(N)
        columns = (np.isin(np.arange(N), rows[k : k + 8]) for k in (0, 4, 12))
        return TESTS[name](*columns)

    assert sum(pvalue() <= 0.05 for _ in range(30)) >= at_least(30, 0.85)


def test_level_when_both_kinds_of_event_follow_the_given_column(rng):
    def pvalue():
        z = rng.normal(size=N)
        return kt.conditional_hsic_test(
            *rng.random((2, N)) < expit(2 * z - 5), z
        ).pvalue

    assert sum(pvalue() <= 0.05 for _ in range(200)) <= at_most(200, 0.05)


@pytest.mark.parametrize(
    "params", [{"null": "vb2"}, {"groups": (UNITS, 20 + np.arange(60) // 6)}], ids=str
)
def test_a_small_sample_that_misses_every_event(params):
    a, b = np.arange(N) % 41 == 7, np.zeros(60, dtype=bool)
    assert kt.mmd_test(a, b, **params, **DRAWS).pvalue > 0.1


@pytest.mark.parametrize("name", TESTS)
@pytest.mark.parametrize("draw", ["normal", "standard_cauchy", "lognormal"])
def test_continuous_columns_are_left_alone(name, draw, rng, monkeypatch):
    columns = getattr(rng, draw)(size=(3, N))
    pvalue = TESTS[name](*columns)
    monkeypatch.setattr(SumOfProducts, "rare_events", lambda *_, **__: None)
    assert TESTS[name](*columns) == pvalue


@pytest.mark.parametrize(
    "units", [None, np.arange(N) % 7, np.sqrt(range(N)).astype(int)]
)
def test_the_variance_from_the_margins_agrees_with_its_formula(units, rng):
    a, b = (own - own.mean() for own in (KINDS["runs"](rng)[:2] * 1.0))
    statistic = HSIC(Factored(a[None]), Factored(b[None]))
    labels, total = np.zeros(N) if units is None else units, 0
    for lag in range(N):
        series = [np.array([a, b])[:, labels == unit] for unit in np.unique(labels)]
        pairs = [
            own[:, lag:] * own[:, : len(own.T) - lag]
            for own in series
            if len(own.T) > lag
        ]
        if pairs:
            products = np.hstack(pairs)
            total += (2 if lag else 1) * len(products.T) * products.mean(axis=1).prod()
    assert_allclose(statistic.rare_events(units).variance, total / N)
    assert_allclose(statistic.rare_events(is_serial=False).variance, a.var() * b.var())


@pytest.mark.parametrize(("count", "mean"), [(2, 0.2), (9, 4), (40, 0.5)])
def test_a_poisson_count_gets_its_deviance_above_the_mean(count, mean):
    counted = SimpleNamespace(rare_events=lambda **_: RareEvents(mean, mean**-0.5))
    factor = partial(rescaling, kt.Rotation(), counted, Resampling())
    statistic = (count - mean) ** 2
    variance = count * factor(statistic, count)
    assert_allclose(statistic / variance, 2 * kl_div(count, mean))
    assert_allclose(factor(mean**2, mean / 9), 9)
    # Variance that no effect accounts for stays.
    assert factor(0, count) == 1


def test_one_run_of_events_at_the_start_keeps_the_level(rng):
    alarm = np.arange(N) < 12
    series = kt.datasets.make_autoregression(
        N, n_features=100, coefficient=0.9, random_state=rng
    )
    pvalues = np.array([kt.hsic_test(x, alarm, **DRAWS).pvalue for x in series.T])
    assert (pvalues <= 0.05).sum() <= at_most(100, 0.05)
    assert kt.hsic_test(rng.normal(2.0 * alarm), alarm, **DRAWS).pvalue <= 0.01


def test_no_memory_sees_a_link_in_sorted_rows(rng):
    x, z, noise = rng.normal(size=(3, N))
    x.sort()
    y = x + z + noise
    assert kt.conditional_hsic_test(x, y, z).pvalue > 1e-3
    found = []
    test = partial(kt.conditional_hsic_test, x, y, z, null=NO_MEMORY)
    assert not caught(lambda: found.append(test().pvalue))
    assert found[0] < 1e-10


def test_a_summary_says_that_no_memory_was_assumed(rng):
    X = rng.normal(size=(N, 3))
    test = kt.ConditionalHSICTest(given=[1], null=NO_MEMORY).fit(X[:, :2], X[:, 2])
    assert "taken to be independent" in test.summary().lines["Rows"]
    assert "must be independent" in test.summary().lines["Null used"]


def test_no_memory_warns_of_autocorrelated_rows(rng):
    x, y, z = kt.datasets.make_autoregression(
        N, n_features=3, coefficient=0.8, random_state=rng
    ).T
    with pytest.warns(SerialDependenceWarning, match="taking them as independent"):
        kt.conditional_hsic_test(x, y, z, null=NO_MEMORY)


def test_level_with_no_memory(rng):
    tests = [
        lambda x, y, z: kt.conditional_hsic_test(x + z, y + z, z, null=NO_MEMORY),
        lambda x, y, z: kt.conditional_hsic_test(x + z, y, np.sort(z), null=NO_MEMORY),
        lambda x, y, z: kt.hsic_test(np.sort(x), y, null=NO_MEMORY),
        lambda x, y, z: kt.mmd_test(x, y, null=NO_MEMORY),
    ]
    counts = [
        sum(test(*rng.normal(size=(3, 120))).pvalue <= 0.05 for _ in range(250))
        for test in tests
    ]
    assert_level(counts, 250)


def test_a_joint_test_in_which_only_one_flag_is_ever_on():
    for start in range(0, 400, 20):
        flag = np.isin(np.arange(500), range(start + 3, start + 8))
        assert joint(0 * flag, flag, 0 * flag, null="rotation") == 1


@quietly
def test_rare_events_under_a_kernel_with_vast_values():
    X, y = np.zeros((24, 2)), np.arange(24) % 5 > 0
    X[0] = 1.2e13
    test = kt.LancasterTest(kernel="poly", random_state=0).fit(X, y)
    assert 0.05 < test.pvalue_ <= 1
