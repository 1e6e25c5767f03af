"""The rule behind null="auto"."""

import warnings

import numpy as np
import pytest
from catalogue import (
    each,
    pvalue,
    quietly,
)
from formulas import at_least, at_most
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from sklearn.datasets import load_iris, load_wine
from sklearn.feature_selection import SelectFdr

import sklearn_kerneltests as kt
from sklearn_kerneltests._pipeline import choose_null
from sklearn_kerneltests.datasets import make_autoregression
from sklearn_kerneltests.exceptions import LowPowerWarning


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


def test_nearly_and_partly_periodic_variables(rng):
    labels, (x, z) = np.arange(200) % 2, rng.normal(size=(2, 200))
    assert kt.hsic_test(x + 2 * labels, np.append(1, labels[1:])).pvalue < 1e-3
    for y in labels + z / 1000, np.column_stack([labels, z]):
        assert kt.hsic_test(x + 2 * labels, y, prewhiten=False).pvalue < 1e-3
    # These are measurements, which share a season with x and nothing else.
    with pytest.warns(LowPowerWarning, match="Their values move together"):
        kt.hsic_test(x + 2 * labels, labels + z / 1000)


def null_for_values(X, y):
    return type(kt.HSICTest(prewhiten=False).fit(X, y).null_)


T = np.arange(200)


SPIKES = np.isin(T, [40, 130]) * 1.0


@quietly
@pytest.mark.parametrize(
    ("y", "expected"),
    [
        (np.sqrt(T), kt.Permutation),
        (-(T // 7), kt.Permutation),
        (np.repeat(["b", "c", "a", "d"], 50), kt.Permutation),
        (np.repeat([2, 0, 1, 5], 50), kt.Permutation),
        (T % 2, kt.Permutation),
        (T // 50 % 2, kt.Rotation),
        (np.sin(2 * np.pi * T / 12), kt.Rotation),
        (np.where(T == 150, 0.5, T % 3), kt.Rotation),
        (np.where(T > 120, T % 2, T % 3), kt.Shift),
        (np.repeat(np.cos(np.arange(25)), 8), kt.Shift),  # A chain that often stays.
        (SPIKES, kt.Shift),
    ],
)
@pytest.mark.usefixtures("screening_with_every_bandwidth")
def test_auto(y, expected, rng):
    x = rng.normal(size=(200, 1))
    assert null_for_values(x, y) is null_for_values(y[:, None], x) is expected
    alone = kt.hsic_test(y, x, random_state=0).pvalue
    assert_allclose(kt.hsic_scores(y[:, None], x)[1], alone, atol=0.05)


@quietly
@pytest.mark.parametrize(
    ("sizes", "expected"),
    [
        ((200, 200), kt.Rotation),
        ((40, 5), kt.Rotation),
        ((40, 4), kt.Permutation),
        ((500, 12), kt.Shift),
        ((500, 1), kt.Shift),
    ],
)
def test_auto_for_samples(sizes, expected, rng):
    samples = [rng.normal(size=size) for size in sizes]
    assert type(kt.MMDTest().fit(*kt.pool_samples(*samples)).null_) is expected


def test_each_pair_of_a_graph_gets_its_own_null(rng):
    x, y = rng.normal(size=(2, 200))
    X = np.column_stack([x, y, T % 2, T])
    graph = kt.DependenceGraph(random_state=0).fit(X)
    for a, b in [(0, 1), (0, 2), (1, 3)]:
        # Halves are numbers in y too, as the whole numbers of a graph are.
        alone = kt.hsic_test(X[:, a], X[:, b] + 0.5, random_state=0)
        assert_allclose(graph.pvalues_[a, b], alone.pvalue, rtol=1e-6)


def test_streitberg_permutes_where_others_rotate(rng):
    test = kt.StreitbergTest(n_resamples=39).fit(rng.normal(size=(200, 1)), T % 2)
    assert type(test.null_) is kt.Permutation


def test_the_null_is_chosen_once(monkeypatch, rng):
    calls, choose = [], choose_null._automatic_null
    monkeypatch.setattr(
        choose_null, "_automatic_null", lambda *a: calls.append(a) or choose(*a)
    )
    kt.AggregatedTest(kt.LancasterTest()).fit(rng.normal(size=(60, 3)))
    assert len(calls) == 1


def memory_of(a, b):
    return kt.MMDTest(n_resamples=20).fit(*kt.pool_samples(a, b)).null_.memory


@quietly
def test_whose_memory_mmd_reads(rng):
    def series(n, a):
        return make_autoregression(n, coefficient=a, random_state=rng)

    assert memory_of(series(1000, 0), series(100, 0)) == "longest"
    assert memory_of(series(9000, 0.97), series(400, 0.97)) == "longest"
    assert memory_of(series(1000, 0), series(400, 0)) == "each"
    assert memory_of(series(150, 0.5), series(100, 0.5)) == "each"
    assert memory_of(series(1000, 0), series(100, 0.9)) == "each"  # It has more.


@quietly
@pytest.mark.parametrize(("a", "sizes"), [(0.9, [1000, 30]), (0.95, [1000, 40, 40])])
def test_level_of_a_short_sample_against_a_long_one(a, sizes, rng):
    def rejects():
        runs = [make_autoregression(n, coefficient=a, random_state=rng) for n in sizes]
        return kt.mmd_test(*runs, n_resamples=20).pvalue <= 0.05

    assert sum(rejects() for _ in range(200)) <= at_most(200, 0.05)


@pytest.mark.parametrize("days", [[30] * 12, [31, 28, 31, 30] * 3, [3, 9, 5, 14] * 9])
def test_series_that_step_together(days, rng):
    x, y = np.repeat(rng.normal(size=(2, len(days))), days, axis=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert null_for_values(x[:, None], y) is kt.Rotation
        assert null_for_values(x[:, None], np.roll(y, 1)) is kt.Shift


@quietly
@pytest.mark.parametrize("prewhiten", ["auto", False])
def test_monthly_values_filled_to_days(prewhiten, rng):
    def rejects(slope):
        x, noise = np.repeat(rng.normal(size=(2, 36)), 30, axis=1)
        return kt.hsic_test(x, slope * x + noise, prewhiten=prewhiten).pvalue <= 0.05

    assert sum(rejects(0) for _ in range(80)) <= at_most(80, 0.05)
    assert sum(rejects(2) for _ in range(10)) >= at_least(10, 0.95)


def test_events_that_coincide_are_evidence_and_no_grid(rng):
    events = rng.random(300) < 0.03
    test = kt.HSICTest().fit(events[:, None], events)
    assert (type(test.null_), test.reject_) == (kt.Shift, True)


@quietly
def test_steps_beside_another_column_or_under_noise(rng):
    x, y = np.repeat(rng.normal(size=(2, 36)), 30, axis=1)
    for X, target in [
        (np.column_stack([rng.normal(size=1080), x]), y),
        (rng.normal(x, 0.02)[:, None], rng.normal(y, 0.02)),
    ]:
        assert null_for_values(X, target) is kt.Rotation


@quietly
@pytest.mark.parametrize("a", [0, 0.9])
def test_heavy_tails_are_no_steps(a, rng):
    x = lfilter([1], [1, -a], rng.standard_cauchy(600))
    assert type(kt.HSICTest().fit(x[:, None], rng.normal(x)).null_) is kt.Shift


@pytest.mark.parametrize(("n_short", "memory"), [(3, "longest"), (4, "each")])
def test_the_longest_sample_stands_in_for_few_others_only(n_short, memory):
    rng = np.random.default_rng(0)
    samples = [rng.normal(size=n) for n in [200] + [90] * n_short]
    assert kt.MMDTest().fit(*kt.pool_samples(*samples)).null_.memory == memory
