"""Units that recur in a reference and a batch are compared with themselves."""

import pickle

import numpy as np
import pandas as pd
import pytest
from catalogue import quietly
from formulas import at_least, at_most

from sklearn_kerneltests import DriftDetector
from sklearn_kerneltests.datasets import make_autoregression

pytestmark = quietly
STORES = [f"store {k}" for k in range(20)]


def panel(rng, n_days, levels, coefficient=0.0, shock=0.0):
    """Each store's days in turn, and the store of each row."""
    noise = make_autoregression(
        n_days, n_features=21, coefficient=coefficient, random_state=rng
    ) * np.sqrt(1 - coefficient**2)
    sales = noise[:, 1:] + shock * noise[:, :1] + levels
    days = pd.date_range("2024", periods=n_days)
    rows = pd.DataFrame({"sales": sales.T.ravel()}, np.tile(days, 20))
    return rows, np.repeat(STORES, n_days)


def are_same(result):
    return "compared with itself" in result.summary().lines["Null used"]


@pytest.mark.parametrize("shock", [0, 1])
@pytest.mark.parametrize("coefficient", [0, 0.8])
def test_level_and_power(coefficient, shock, rng):
    alarms = found = 0
    for _ in range(40):
        X, stores = panel(rng, 130, 3 * rng.normal(size=20), coefficient, shock)
        old = X.index < X.index[100]
        detector = DriftDetector().fit(X[old], groups=stores[old])
        alarms += detector.test(X[~old], stores[~old]).reject
        found += detector.test(X[~old] + 1.5, stores[~old]).reject
    assert alarms <= at_most(40, 0.05)
    assert shock or found >= at_least(40, 0.95)


def test_labels_that_are_used_again_are_new_units(rng):
    def result():
        (X, stores), later = (panel(rng, 30, rng.normal(size=20)) for _ in range(2))
        return DriftDetector().fit(X, groups=stores).test(*later)

    results = [result() for _ in range(40)]
    assert sum(map(are_same, results)) <= at_most(40, 0.01)
    assert sum(each.reject for each in results) <= at_most(40, 0.05)


def test_a_batch_may_lack_a_few_units_and_have_a_few_new_ones(rng):
    levels = 3 * rng.normal(size=20)
    (X, stores), (batch, later) = panel(rng, 60, levels), panel(rng, 10, levels)
    detector = DriftDetector().fit(X, groups=stores)
    later[:20] = "new"
    result = detector.test(batch, later)
    lines = result.summary().lines
    assert are_same(result) and "New units are left out: 20 rows" in lines["Null used"]
    assert (
        lines["Rows"].startswith("180 in 18 units") and "Missing" not in lines["Rows"]
    )
    assert not result.reject and detector.test(batch + 1, later).reject
    assert not are_same(detector.test(batch[100:], later[100:]))


@pytest.mark.parametrize("season", [None, "week"])
def test_a_scan_of_a_mixed_table(season, rng):
    X, stores = panel(rng, 140, 3 * rng.normal(size=20))
    X["region"] = np.repeat(list("nesw"), 700)
    X["visits"] = rng.poisson(np.arange(1, 21).repeat(140)) * 1.0
    X["visits"] = X["visits"].where((rng.random(2800) < 0.9) & (stores != "store 3"))
    X["sales"] += 1.5 * (X.index >= "2024-05-06")
    units = pd.DataFrame({"chain": np.arange(2800) // 1400, "store": stores})
    order = np.argsort(X.index, kind="stable")
    X, units = X.iloc[order], units.iloc[order]
    detector = DriftDetector(season=season, nan_policy="include", n_components=32)
    stored = pickle.dumps(detector.fit(X[:1960], groups=units[:1960]))
    assert b"sklearn_kerneltests." not in stored
    scan = pickle.loads(stored).scan(X[1960:], "W", groups=units[1960:])
    assert are_same(scan) and scan.first_alarm_time == pd.Timestamp("2024-05-06")
    assert scan.summary().table["columns"][-1] == "sales"


def test_undated_units_are_found_by_label_after_skops(rng):
    io = pytest.importorskip("skops.io")
    levels, units = 3 * rng.normal(size=20), np.arange(20).repeat(30)
    X, batch = (panel(rng, 30, levels)[0].to_numpy() for _ in range(2))
    stored = io.dumps(DriftDetector().fit(X, groups=units))
    detector = io.loads(stored, trusted=io.get_untrusted_types(data=stored))
    result = detector.test(batch[:29:-1] + 1.5, units[:29:-1] * 1.0)
    assert are_same(result) and result.reject
