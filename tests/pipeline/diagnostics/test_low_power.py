"""Where a test could be blind, it sees the effect, or else says that it cannot."""

import numpy as np
import pandas as pd
import pytest
from catalogue import caught
from formulas import at_least, at_most
from sklearn.datasets import load_breast_cancer, load_digits
from sklearn.preprocessing import scale

import sklearn_kerneltests as kt
from sklearn_kerneltests.datasets import make_autoregression
from sklearn_kerneltests.exceptions import LowPowerWarning

T = np.arange(1000)
FEW = {"n_resamples": 39, "random_state": 0}


def blind_spot(call):
    """The message of the one LowPowerWarning, or "" if there is none."""
    found = [r for r in caught(call) if r.category is LowPowerWarning]
    assert len(found) <= 1
    return str(found[0].message) if found else ""


def test_spikes_in_a_column_of_small_units_are_no_episode(rng):
    def run():
        a, b = (
            kt.datasets.make_autoregression(
                300, n_features=2, coefficient=0.8, random_state=rng
            )
            for _ in range(2)
        )
        for sample in (a, b):
            sample[:, 1] *= 1e-3 / rng.normal(size=300)
        return "an episode" in blind_spot(lambda: kt.mmd_test(a, b))

    assert sum(run() for _ in range(40)) <= at_most(40, 0.02)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("change", [2 * (T >= 500), 10 * (T >= 900), T / 500])
def test_a_change_inside_a_sample(change, rng):
    a, b = rng.normal(size=(2, 1000))
    assert "a step, a ramp" in blind_spot(lambda: kt.mmd_test(a, b + change))
    assert blind_spot(lambda: kt.mmd_test(a, b + change, null="rotation"))
    assert kt.mmd_test(a, b + change, null="permutation", **FEW).pvalue < 0.05
    assert kt.mmd_test(a, (b + change)[-50:]).pvalue < 0.05


def test_a_trend_inside_a_sample_of_seasonal_counts(rng):
    hours = pd.date_range("2024", periods=4032, freq="h")
    ramp = np.clip(np.arange(4032) / 2016 - 1, 0, 1)
    counts = rng.poisson(0.5 + 0.6 * (hours.hour > 11) + 0.8 * ramp)
    X, y = pd.DataFrame({"requests": counts}, hours), np.arange(4032) >= 2016
    assert blind_spot(lambda: kt.MMDTest(alpha=0.01).fit(X, y))


def test_rows_stored_class_by_class():
    X, y = load_digits(return_X_y=True)
    a, b = np.split(X[np.argsort(y, kind="stable")], [np.sum(y < 5)])
    assert "null='permutation'" in blind_spot(lambda: kt.mmd_test(a, b))


def test_series_that_are_short_for_their_autocorrelation():
    def is_silent(seed):
        X = make_autoregression(100, n_features=2, coefficient=0.95, random_state=seed)
        return not caught(lambda: kt.mmd_test(*X.T, **FEW))

    assert sum(map(is_silent, range(100))) <= at_most(100, 0.2)
    X = make_autoregression(6000, n_features=2, coefficient=0.97, random_state=0)
    messages = [
        blind_spot(lambda i=i: kt.mmd_test(X[:5000, 0], X[i : i + 40, 1], **FEW))
        for i in range(0, 4000, 200)
    ]
    assert sum("short for their autocorrelation" in m for m in messages) >= at_least(
        20, 0.8
    )


def test_a_column_in_large_units_drowns_no_other(rng):
    a, b = (
        pd.DataFrame({"paid": rng.random(300) < share, "sum": rng.gamma(4, 40, 300)})
        for share in (0.5, 0.99)
    )
    assert kt.mmd_test(a, b).pvalue < 0.001
    X = pd.DataFrame(
        {"income": rng.lognormal(10, 1, 300), "age": rng.normal(40, 9, 300)}
    )
    assert kt.hsic_test(X, X.age).pvalue < 0.001
    assert kt.LagHSICTest().fit(X, X.age).pvalue_ < 0.001


def test_dead_columns_draw_no_warning(rng):
    a, b = rng.normal(size=(2, 200, 20)) * np.repeat([1e-9, 1], [3, 17])
    assert not caught(lambda: kt.mmd_test(a, b, **FEW))


def test_labels_that_leave_few_pairs_alike_hide_nothing(rng):
    X = pd.DataFrame(rng.choice(list("abcde"), (400, 4)), columns=list("pqrs"))
    y = np.arange(400) // 200
    X["x"] = rng.normal(y)
    assert kt.MMDTest().fit(X, y).pvalue_ < 0.001


TUMOURS, DIGITS = scale(load_breast_cancer().data), load_digits().data / 16
SOUND = {
    "independent": lambda rng: rng.normal(size=100),
    "rare events": lambda rng: rng.random(300) < 0.02,
    "a rare flag": lambda rng: (
        rng.normal(size=(200, 2)) * [1, 0] + (rng.random((200, 2)) < [0, 0.01])
    ),
    "Cauchy": lambda rng: rng.standard_cauchy((100, 3)),
    "AR(0.8)": lambda rng: make_autoregression(300, coefficient=0.8, random_state=rng),
    "AR(0.9)": lambda rng: make_autoregression(1000, coefficient=0.9, random_state=rng),
    "standardised": lambda rng: rng.choice(TUMOURS, 100),
    "pixels": lambda rng: rng.choice(DIGITS, 100),
}


@pytest.mark.parametrize("kind", SOUND)
@pytest.mark.parametrize("test", [kt.hsic_test, kt.mmd_test])
def test_no_warning_of_any_kind_where_all_is_well(kind, test, rng):
    def warns():
        return bool(caught(lambda: test(SOUND[kind](rng), SOUND[kind](rng), **FEW)))

    runs = 15 if kind in ("standardised", "pixels") else 50  # Wide tables are slow.
    assert sum(warns() for _ in range(runs)) <= at_most(runs, 0.02)
