"""The monitor: its run length, what it sees, the rows that it takes, and its state."""

import copy
import pickle
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.signal import lfilter
from scipy.stats import poisson
from sklearn.base import clone

from sklearn_kerneltests import DriftDisplay, DriftMonitor
from sklearn_kerneltests.datasets import make_shared_volatility


def ar(rng, n, a=0.8, columns=1):
    return lfilter([(1 - a * a) ** 0.5], [1, -a], rng.normal(size=(n, columns)), axis=0)


def queue(rng, n):
    walk = (rng.exponential(0.7, n + 200) - rng.exponential(size=n + 200)).cumsum()
    return (walk - np.minimum.accumulate(walk))[200:]


def table(rng, n):
    x = ar(rng, n)[:, 0]
    return pd.DataFrame(
        {
            "x": x,
            "follower": x + rng.normal(size=n) / 2,
            "amount": np.where(rng.random(n) < 0.1, np.nan, rng.lognormal(size=n)),
            "city": rng.choice(["Oslo", "Rome", "Lima"], n, p=[0.6, 0.3, 0.1]),
            "flag": rng.random(n) < 0.05,
        }
    )


def hours(rng, n, **zone):
    x = 3 * np.sin(np.arange(n) * np.pi / 12) + ar(rng, n, 0.5)[:, 0]
    return pd.DataFrame({"x": x}, pd.date_range("2024", periods=n, freq="h", **zone))


def alarms_of(X, n_reference=2000, run_length=10**5, **params):
    return (
        DriftMonitor(run_length, **params).fit(X[:n_reference]).update(X[n_reference:])
    )


def plainly(alarms):
    return [(alarm.row, alarm.start, alarm.columns, alarm.rows) for alarm in alarms]


def first_alarms(rng, draw, runs=40):
    """How many streams have an alarm within one run length, and the run lengths that
    were watched up to then.
    """
    found = (alarms_of(draw(rng, 2000), 1000, 1000) for _ in range(runs))
    rows = np.array([alarms[0].row if alarms else 1000 for alarms in found])
    return np.sum(rows < 1000), rows.sum() / 1000


@pytest.mark.parametrize(
    "draw",
    [ar, queue, table, hours, lambda rng, n: rng.normal(size=n).cumsum()],
    ids=["AR", "queue", "table", "season", "walk"],
)
def test_false_alarms_are_no_commoner_than_asked(rng, draw):
    count, watched = first_alarms(rng, draw)
    assert count <= poisson.ppf(0.99, watched)


def test_independent_rows_are_not_watched_too_cautiously(rng):
    count, watched = first_alarms(rng, lambda rng, n: rng.normal(size=n), 200)
    assert poisson.ppf(0.01, watched / 4) <= count <= poisson.ppf(0.99, watched)


def unlinked(later, rng):
    return rng.permutation(later.follower)


@pytest.mark.parametrize(
    ("column", "change", "delay"),
    [
        ("amount", lambda later, rng: later.amount * 4, 60),
        ("amount", lambda later, rng: later.amount.mask(later.x > 0), 120),
        ("city", lambda later, rng: rng.choice(["Oslo", "Lima"], len(later)), 80),
        ("city", lambda later, rng: "Pune", 10),
        ("flag", lambda later, rng: rng.random(len(later)) < 0.5, 60),
        ("follower", unlinked, 60),
        ("x", lambda later, rng: 0.3, 150),
    ],
    ids=["level", "gaps", "shares", "new label", "flag", "dynamics", "stuck"],
)
def test_a_change_is_found_once_and_named(rng, column, change, delay):
    X = table(rng, 3000)
    X.loc[2500:, column] = change(X[2500:], rng)
    (alarm,) = alarms_of(X)
    assert 500 <= alarm.row < 500 + delay and abs(alarm.start - 500) < 30
    assert column in alarm.columns[:2]
    assert column in str(alarm.summary())


def test_a_broken_relation_names_both_columns(rng):
    X = rng.normal(size=(3000, 4))
    X[:2500, 3] = 0.8 * X[:2500, 1] + 0.6 * X[:2500, 3]
    (alarm,) = alarms_of(X)
    assert 500 <= alarm.row < 580 and sorted(alarm.columns[:2]) == [1, 3]


def test_an_alarm_names_the_rows_that_moved_among_embeddings(rng):
    X, moved = rng.normal(size=(2600, 200)), np.arange(2300, 2600, 4)
    X[moved] += rng.normal(size=200) * 0.6
    alarm = alarms_of(X)[0]
    assert 300 <= alarm.row < 400 and set(alarm.rows[:3]) <= set(moved - 2000)


def test_a_step_under_a_season_is_found_and_dated(rng):
    X = hours(rng, 3000, tz="Europe/Paris")
    X.iloc[2500:] += 1.5
    (alarm,) = alarms_of(X, run_length="3000D")
    assert 500 <= alarm.row < 560 and alarm.time == X.index[2000 + alarm.row]
    assert pickle.loads(pickle.dumps(alarm)).time == alarm.time


def test_a_brief_storm_beyond_a_volatile_reference_is_seen(rng):
    found = 0
    for _ in range(10):
        x = make_shared_volatility(2600, random_state=rng)[:, 0]
        monitor, wildest = DriftMonitor().fit(x[:2500]), np.abs(x[:2500]).max()
        x[2550:2562] = 1.3 * wildest * rng.choice([-1, 1], 12)
        found += any(50 <= alarm.row < 62 for alarm in monitor.update(x[2500:]))
    assert found >= 8


def test_two_episodes_give_two_alarms(rng):
    x = rng.normal(size=5000)
    x[2200:2600] += 3
    x[4000:] -= 3
    assert [alarm.start for alarm in alarms_of(x)] == pytest.approx([200, 2000], abs=3)


def test_a_lasting_change_does_not_hide_one_in_another_column(rng):
    X = rng.normal(size=(6000, 6))
    X[2200:, :3] += [2, 0.6, 0.3]
    X[5000:, 4] *= 3
    first, second = alarms_of(X)
    assert first.columns[0] == 0 and second.columns == [4]
    assert second.start == pytest.approx(3000, abs=10)


def test_a_tolerance_lets_a_small_change_pass(rng):
    x = rng.normal(size=6000)
    x[2500:] += 0.4
    x[5000:] += 1.6
    assert alarms_of(x)[0].row < 1000
    (alarm,) = alarms_of(x, tolerance=0.6)
    assert 3000 <= alarm.row < 3050


def test_a_tolerance_holds_for_a_skewed_column(rng):
    x = rng.exponential(size=5000)
    x[2200:] -= 0.3
    x[4000:] += 3
    assert alarms_of(x, tolerance=0.5)[0].start == pytest.approx(2000, abs=10)


def test_a_false_alarm_does_not_hide_a_large_change(rng):
    found = 0
    for X in rng.normal(size=(20, 3100, 2)):
        X[3000:, 0] += 5
        found += any(1000 <= alarm.row < 1050 for alarm in alarms_of(X, run_length=500))
    assert found >= 15


@pytest.mark.parametrize("shift", [0.4, 0.8, 2])
def test_one_lasting_change_gives_one_alarm(rng, shift):
    streams = rng.normal(size=(10, 5000, 2))
    streams[:, 2200:, 0] += shift
    assert sum(len(alarms_of(X)) == 1 for X in streams) >= 8


def test_a_walk_shows_a_jump_across_a_gap_and_a_counter_shows_nothing(rng):
    X = np.column_stack([rng.normal(size=9000).cumsum(), np.arange(9000) / 3])
    X[8000:, 0] += 500
    X[8000] = np.nan
    assert [(a.start // 10, a.columns) for a in alarms_of(X)] == [(600, [0])]


def test_a_label_that_stops_following_a_number_is_seen(rng):
    x = rng.normal(size=2600)
    X = pd.DataFrame(
        {"x": x, "side": np.where((x > 0) ^ (np.arange(2600) > 2300), "a", "b")}
    )
    (alarm,) = alarms_of(X)
    assert 300 < alarm.row < 330 and "relations" in str(alarm.summary())


def test_a_collected_reference_is_as_a_fitted_one(rng):
    X = hours(rng, 2600, tz="Europe/Berlin").assign(kind=rng.integers(3, size=2600))
    X = X.astype({"kind": "category"})
    fitted, collected = DriftMonitor().fit(X[:1000]), DriftMonitor()
    collected.update(X[:1000])
    X.iloc[2500:, 0] += 5
    first, second = (m.update(X[1000:].tz_convert("UTC")) for m in (fitted, collected))
    assert first and [a.row + 1000 for a in first] == [a.row for a in second]


def test_bad_rows_do_not_block_a_reference(rng):
    monitor = DriftMonitor(n_reference=100)
    monitor.update([{"a": None}, {"a": 1.0}])
    with pytest.raises((TypeError, ValueError)):
        monitor.update({"a": "n/a"})
    monitor.update([{"a": value} for value in rng.normal(size=120)])
    assert monitor.columns_ == ["a"] and monitor.n_rows_ == 122


def test_a_copy_has_a_state_of_its_own(rng):
    monitor = DriftMonitor().fit(rng.normal(size=500))
    twin = copy.copy(monitor)
    assert plainly(monitor.update(np.full(50, 9.0))) == plainly(twin.update([9.0] * 50))
    assert twin.drift_detected


def test_a_direction_is_watched_one_way_only(rng):
    X = pd.DataFrame({"error": rng.normal(size=4000)})
    X[2200:3000] -= 2
    X[3500:] += 2
    (alarm,) = alarms_of(X, directions={"error": "up"})
    assert 1500 <= alarm.row < 1530


@pytest.mark.parametrize("relearn", [False, True])
@pytest.mark.parametrize("draw", [table, hours])
def test_the_cuts_between_calls_and_a_pickle_change_nothing(rng, draw, relearn):
    X = draw(rng, 2600)
    X.iloc[1100:, 0] += 4
    X.iloc[2300:, 0] -= 8
    whole = DriftMonitor(10**5, relearn=relearn, n_reference=600)
    cut, expected = clone(whole), whole.update(X)
    edges = [0, *np.sort(rng.integers(2600, size=40)), *range(2600, 2601)]
    for start, stop in zip(edges, edges[1:]):
        cut = pickle.loads(pickle.dumps(cut))
        cut.update(X[start:stop])
    assert plainly(cut.alarms_) == plainly(expected) and cut.n_rows_ == 2600
    assert expected[0].start == pytest.approx(1100, abs=10)
    assert not relearn or expected[1].start == pytest.approx(2300, abs=10)


@pytest.mark.parametrize(
    "pieces",
    [
        lambda X: X.to_dict("records"),
        lambda X: [X.to_dict("records")],
        lambda X: [{"id": 7, **row} for row in X[X.columns[::-1]].to_dict("records")],
        lambda X: (row for _, row in X.iterrows()),
        lambda X: X.itertuples(index=False),
        lambda X: X.to_numpy(),
        lambda X: X.to_numpy().tolist(),
        lambda X: [pl.DataFrame(X.to_dict("list"))],
    ],
)
@pytest.mark.parametrize("columns", [["x", "follower"], ["x", "city", "amount"]])
def test_every_form_of_rows_gives_the_same_alarms(rng, pieces, columns):
    X = table(rng, 660)[columns]
    X.loc[620:, "x"] += 6
    monitor = DriftMonitor().fit(X[:600])
    expected = copy.deepcopy(monitor).update(X[600:])
    flags = [(monitor.update(p), monitor.drift_detected) for p in pieces(X[600:])]
    assert expected and plainly(monitor.alarms_) == plainly(expected)
    assert all(bool(alarms) == flag for alarms, flag in flags)


def test_numbers_and_dated_dicts_need_no_fit(rng):
    x = rng.normal(size=300) + 5 * (np.arange(300) >= 250)
    numbers, dicts = DriftMonitor(n_reference=200), DriftMonitor(n_reference=200)
    start = datetime(2024, 1, 1)
    for k, value in enumerate(x.tolist()):
        numbers.update(value)
        dicts.update({"when": start + timedelta(seconds=k), "x": value})
    (alarm,), (dated,) = numbers.alarms_, dicts.alarms_
    assert alarm.start == dated.start == pytest.approx(
        250, abs=5
    ) and dated.columns == ["x"]
    assert dated.time == start + timedelta(seconds=alarm.row)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ({"a": "high", "b": 1.0}, "'a'"),
        ({"a": np.inf, "b": 1.0}, "'a'"),
        ({"c": 1.0}, "lacks"),
        ([1.0, 2.0, 3.0], "3 features"),
        ([{"a": 1.0, "b": 1.0}, 3], "dicts"),
        (pd.DataFrame({"a": [0.0], "b": 0.0}, pd.to_datetime(["2023"])), "backwards"),
    ],
)
def test_a_bad_row_leaves_the_state_as_it_was(rng, rows, words):
    dates = pd.date_range("2024", periods=600, freq="s")
    X = pd.DataFrame(rng.normal(size=(600, 2)), dates, ["a", "b"])
    monitor = DriftMonitor().fit(X[:500])
    monitor.update(X[500:])
    before = pickle.dumps(monitor)
    with pytest.raises((TypeError, ValueError), match=words):
        monitor.update(rows)
    assert pickle.dumps(monitor) == before


@pytest.mark.parametrize(
    "params",
    [
        {"run_length": 0},
        {"run_length": "30D"},
        {"tolerance": -1},
        {"directions": {5: "up"}},
        {"directions": {0: "left"}},
        {"n_reference": 3},
        {"relearn": "yes"},
        {"season": "day"},
    ],
)
def test_a_bad_parameter_is_named(rng, params):
    with pytest.raises((TypeError, ValueError), match=next(iter(params))):
        DriftMonitor(**params).fit(rng.normal(size=300))


def test_the_state_does_not_grow(rng):
    monitor, sizes = DriftMonitor(10**12).fit(ar(rng, 1000)), []
    for _ in range(3):
        monitor.update(ar(rng, 30_000))
        sizes.append(len(pickle.dumps(monitor)))
    assert np.ptp(sizes) < 20 and monitor.n_rows_ == 90_000


@pytest.mark.parametrize("draw", [table, hours])
def test_the_plot_marks_the_alarm_above_the_limit(rng, draw):
    X = draw(rng, 5000)
    X.iloc[4000:, 0] += 4
    monitor = DriftMonitor(10**5).fit(X[:2000])
    (alarm,) = monitor.update(X[2000:])
    evidence, _, marks = DriftDisplay.from_estimator(monitor).ax_.lines
    assert marks.get_ydata()[0] > 1 > evidence.get_ydata()[:490].max()
    assert monitor.summary().table["row"] == [alarm.row]
