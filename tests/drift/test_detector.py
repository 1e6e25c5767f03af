"""DriftDetector: what it finds, what it lets pass, and what it stores."""

import pickle

import formulas as F
import numpy as np
import pandas as pd
import pytest
from catalogue import caught, may_be_inconclusive, quietly
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from scipy.stats import binom
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_kerneltests import DriftDetector, exceptions
from sklearn_kerneltests.datasets import make_autoregression


def table(rng, n):
    return pd.DataFrame(
        {
            "load": make_autoregression(n, coefficient=0.6, random_state=rng)[:, 0],
            "price": rng.lognormal(8, 1, n),
            "flag": rng.random(n) < 0.3,
            "town": rng.choice(["Ayr", "Bath", "Cork"], n),
            "fee": 9.99,
        }
    )


@pytest.fixture
def detector(rng):
    return DriftDetector().fit(table(rng, 800))


@quietly
@parametrize_with_checks(
    [DriftDetector(), DriftDetector(kernel="auto", nan_policy="omit")]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "change",
    [
        {"load": lambda t: t["load"] + 3 * (t.index >= 50)},
        {"price": 1e300},
        {"flag": True},
        {"town": "Derby"},
        {"town": lambda t: t["town"].where(t.index % 4 > 0, "Derby")},
        {"fee": lambda t: t["fee"] + t.index % 2 / 100},
    ],
)
def test_the_column_that_drifted_comes_first(change, detector, rng):
    result = detector.test(table(rng, 100).assign(**change))
    assert result.reject and result.pvalue < 1e-3 and result.columns[:1] == list(change)
    assert list(result.column_pvalues) == detector.columns_
    assert min(result.column_pvalues.values()) >= result.pvalue


def test_one_row(detector, rng):
    row = table(rng, 1).assign(load=0.0, price=3000.0)
    assert not detector.test(row).reject
    assert detector.test(row.assign(load=1e6)).columns == ["load"]


def test_one_new_label_among_many_rows_is_weak_evidence(detector, rng):
    batch = table(rng, 200)
    batch.loc[7, ["town", "fee"]] = "Derby", 5.0
    assert detector.test(batch).column_pvalues["fee"] > 0.05


def test_a_large_drift_in_a_short_batch(rng):
    detector = DriftDetector().fit(rng.normal(size=(1000, 1)))
    assert detector.test(rng.normal(5, size=(40, 1))).pvalue < 1e-4


def test_a_broken_relation_names_no_column(rng):
    X = rng.normal(rng.normal(size=(1200, 1)), 0.2, (1200, 4))
    batch = X[:1000][::5].copy()
    rng.shuffle(batch[:, 2])
    result = DriftDetector().fit(X[:1000]).test(batch)
    assert result.reject and result.columns == []


@quietly
@pytest.mark.parametrize("m", [1, 15, 200])
def test_the_level_on_series(m, rng):
    def rejects():
        a, b = make_autoregression(
            500, n_features=2, coefficient=0.85, random_state=rng
        ).T
        return DriftDetector().fit(a[:, None]).test(b[:m, None]).reject

    assert sum(rejects() for _ in range(300)) <= binom.ppf(0.999, 300, 0.05)


@quietly
def test_the_level_with_wide_tables_and_many_labels(rng):
    """Landmarks, whitening and labels must not suit the reference better than new
    rows.
    """

    def rejects():
        X = pd.DataFrame(rng.normal(size=(800, 10))).add_prefix("x")
        X["word"] = pd.Categorical(rng.zipf(1.4, 800))
        return DriftDetector().fit(X[:500]).test(X[500:]).reject

    assert sum(rejects() for _ in range(60)) <= binom.ppf(0.999, 60, 0.05)


def test_a_chosen_kernel_gives_the_statistic_of_mmd(rng):
    a, b = rng.normal(size=(1000, 1)), rng.normal(0.5, size=(100, 1))
    result = DriftDetector(kernel="rbf", bandwidth=2).fit(a).test(b)
    K = F.rbf(np.vstack([a[200:], b]), 2)  # The first fifth gave the landmarks.
    assert result.statistic == pytest.approx(F.mmd(K, np.arange(900) >= 800), rel=1e-4)
    assert result.columns == [0]


@pytest.mark.parametrize("kernel", ["auto", "laplacian", "distance", "linear"])
def test_other_kernels(kernel, rng):
    X = rng.normal(size=(600, 3))
    detector = DriftDetector(kernel=kernel).fit(X)
    assert detector.test(X[::3] + [0, 1, 0]).columns == [1]
    assert not detector.test(X[::3]).reject


def test_a_scan_is_a_test_of_each_window(detector, rng):
    stream = table(rng, 500)
    stream.loc[300:, "price"] *= 5
    scan = detector.scan(stream, window=100, step=50)
    assert_array_equal(scan.starts, range(0, 401, 50))
    results = [detector.test(stream[s : s + 100]) for s in scan.starts]
    assert_allclose(scan.pvalues, [result.pvalue for result in results])
    assert_allclose(scan.adjusted_pvalues, np.minimum(9 * scan.pvalues, 1))
    assert scan.first_alarm in (250, 300) and scan.column_pvalues["price"][-1] < 0.05
    assert detector.scan(stream[:300], window=100).first_alarm is None
    parallel = detector.set_params(n_jobs=2).scan(stream, window=100, step=50)
    assert_array_equal(parallel.pvalues, scan.pvalues)


def test_columns_are_matched_by_name_in_any_container(detector, rng):
    polars = pytest.importorskip("polars")
    batch = table(rng, 60)
    expected = detector.test(batch).pvalue
    other = (
        batch.iloc[:, ::-1].assign(extra="x").astype({"town": "category", "fee": "f4"})
    )
    for same in other, polars.from_pandas(other), batch.to_numpy():
        assert detector.test(same).pvalue == pytest.approx(expected, rel=1e-4)


def test_the_reference_says_what_is_a_label(rng):
    reference = pd.DataFrame({"zone": pd.Categorical(rng.choice([10, 20, 30], 300))})
    detector, batch = DriftDetector().fit(reference), reference[:90]
    assert detector.test(batch.astype(int)) == detector.test(batch)
    stamps = 2**60 + rng.integers(10**9, size=(300, 1))
    assert DriftDetector().fit(stamps).test(stamps + 10**9).reject


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.drop(columns="flag"), r"lacks.*\['flag'\]"),
        (lambda t: pd.concat([t, t["fee"]], axis=1), r"repeats.*\['fee'\]"),
        (lambda t: t.to_numpy()[:, :3], "3 features"),
        (lambda t: t.assign(price="high"), "'price' of X holds text"),
        (lambda t: t.assign(town=3), "'town' of X holds numbers"),
        (lambda t: t.assign(load=np.inf), "infinite"),
        (lambda t: t[:0], "0 sample"),
    ],
)
def test_bad_batches(change, message, detector, rng):
    with pytest.raises((TypeError, ValueError), match=message):
        detector.test(change(table(rng, 20)))


@quietly
def test_bad_calls(detector, rng):
    X = table(rng, 50)
    with pytest.raises(NotFittedError):
        DriftDetector().test(X)
    days = pd.date_range("2020", periods=50)
    with pytest.raises(TypeError, match="'day' of X holds dates"):
        DriftDetector().fit(X.assign(day=days, due=days.shift(9)))
    with pytest.raises(ValueError, match="'load' of X has a missing"):
        DriftDetector(nan_policy="raise").fit(X).test(X.assign(load=np.nan))
    with pytest.raises(ValueError, match="longer than the stream"):
        detector.scan(X, window=51)
    with pytest.raises(ValueError, match="fitted without groups"):
        detector.test(X, groups=range(50))
    with pytest.raises(ValueError, match="precomputed"):
        DriftDetector(kernel="precomputed").fit(X)


def weather(rng, wet):
    """A year of labels, whose chance follows the season."""
    chance = wet * (1 + 0.9 * np.cos(2 * np.pi * np.arange(365) / 365))
    return pd.DataFrame({"weather": np.where(rng.random(365) < chance, "wet", "dry")})


@quietly
def test_a_change_that_a_season_hides_is_not_missed_in_silence(rng):
    def warns(summary):
        return any("column 'weather' is large" in own for own in summary.warnings)

    hidden = 0
    for _ in range(10):
        detector = DriftDetector().fit(weather(rng, 0.5))
        dry, usual = weather(rng, 0), weather(rng, 0.5)
        for summary in (detector.test(dry).summary(), detector.scan(dry).summary()):
            assert warns(summary) != summary.lines["Verdict"].startswith("Rejected")
            hidden += warns(summary)
        assert not warns(detector.test(usual).summary())
        # A summer is dry by right, and so is no drift.
        assert not detector.test(dry[150:210]).reject
    assert hidden


def test_a_change_that_the_kernel_or_the_window_hides_is_blamed_on_those(rng):
    X = make_autoregression(1500, n_features=2, coefficient=0.7, random_state=rng)
    reference, batch = np.split(X / X.std(axis=0) * [1000, 1], [1000])
    batch[:, 1] += 1.5
    plain, adaptive = (
        DriftDetector(kernel=kernel, alpha=0.01).fit(reference)
        for kernel in ("rbf", "adaptive")
    )
    for remedy, call in {
        "kernel='adaptive'": lambda: plain.test(batch),
        "more rows or units at once": lambda: adaptive.scan(batch, window=2),
    }.items():
        with pytest.warns(exceptions.LowPowerWarning, match=f"column 1 .*{remedy}"):
            call()
    assert DriftDetector().fit(reference).test(batch).columns[0] == 1


@quietly
def test_a_scan_looks_for_a_hidden_change_in_its_last_rows(rng):
    detector = DriftDetector(alpha=1e-6).fit(weather(rng, 0.5))
    stream = pd.concat([weather(rng, wet) for wet in (0.5, 0.5, 0.5, 0)])
    for rows, warns in [(stream, True), (stream[:-1], True), (stream[:-365], False)]:
        warnings = detector.scan(rows, window=365).summary().warnings
        assert any("is inconclusive" in own for own in warnings) == warns


@may_be_inconclusive
def test_units(rng):
    def draw(count, shift=0):
        units = rng.permutation(np.repeat(np.arange(count), 10))
        return rng.normal(rng.normal(shift, size=(count, 2))[units], 0.3), units

    def fitted():
        X, units = draw(30)
        return DriftDetector().fit(X, groups=units)

    alarms = sum(fitted().test(*draw(5)).reject for _ in range(150))
    assert alarms <= binom.ppf(0.999, 150, 0.05)
    assert fitted().test(*draw(20, shift=3)).reject
    X, units = draw(40, shift=3)
    assert fitted().scan(X, window=200, groups=units).first_alarm == 0


@pytest.mark.parametrize(
    ("make", "category", "message"),
    [
        (lambda t: t.assign(load=t["load"].cumsum()), "NonStationarity", "'load'"),
        (lambda t: t.assign(flag=t.index > 300), "NonStationarity", "'flag'"),
        (lambda t: t[:20], "SerialDependence", "about 20 independent"),
        (
            lambda t: t.assign(load=np.cos(t.index * np.pi / 100)),
            "SerialDependence",
            "short for its autocorrelation",
        ),
    ],
)
def test_a_poor_reference_warns(make, category, message, rng):
    (record,) = caught(lambda: DriftDetector().fit(make(table(rng, 600))))
    assert record.category.__name__ == f"{category}Warning" and message in str(
        record.message
    )


def test_pickles_and_pipelines(detector, rng):
    batch = table(rng, 50)
    result, scan = detector.test(batch), detector.scan(batch, window=25)
    stored = pickle.dumps([detector, result, scan])
    assert b"sklearn_kerneltests." not in stored
    loaded, old_result, old_scan = pickle.loads(stored)
    assert (
        loaded.test(batch) == old_result == result
        and old_scan.first_alarm == scan.first_alarm
    )
    X = rng.normal(size=(400, 3))
    pipeline = make_pipeline(StandardScaler(), DriftDetector()).fit(X)
    assert pipeline.score(X[:50] + 2) > 4 > pipeline.score(X[:50])


def test_a_long_reference_is_streamed_and_not_kept(rng):
    X = rng.normal(size=(40_000, 2))
    before = X.copy()
    short, long = (DriftDetector(n_components=20).fit(X[:n]) for n in (12_000, 40_000))
    assert len(pickle.dumps(long)) < 1.01 * len(pickle.dumps(short))
    assert long.test(X[:5000] + [0.1, 0]).columns == [0]
    assert_array_equal(X, before)


@pytest.mark.parametrize("kernel", ["adaptive", "auto"])
def test_the_reference_has_not_drifted_from_itself(kernel, rng):
    X = rng.normal(size=(1000, 8))
    detector = DriftDetector(kernel=kernel).fit(X)
    assert detector.test(X).pvalue > 0.5
    assert detector.scan(X, window=100).first_alarm is None
    assert detector.test(np.repeat(X[:1], 100, axis=0)).reject  # A stuck sensor.


def test_a_few_values_that_the_reference_never_had(detector, rng):
    batch = table(rng, 200)
    batch.loc[::30, "town"] = "Derby"
    batch.loc[::20, "load"] = -9999
    assert detector.test(batch).columns == ["load", "town"]


@may_be_inconclusive
def test_labels_that_keep_coming_are_no_drift(rng):
    X = pd.DataFrame({"id": rng.integers(800, size=2000), "lot": np.arange(2000) // 20})
    X = X.astype("category")
    detector = DriftDetector().fit(X[:1010])
    for batch in X[:1010], X[1010:1050], X[1010:]:
        assert detector.test(batch).pvalue > 0.01
    assert detector.test(X[1010:1210].assign(id=5000)).columns == ["id"]


def test_rounding_and_calendars_are_no_drift(rng):
    hours = np.arange(1008) % 24
    detector = DriftDetector().fit(np.column_stack([np.ones(1008), hours]))
    sums = rng.dirichlet(np.ones(7), 100).sum(axis=1)
    assert not detector.test(np.column_stack([sums, hours[5:105]])).reject


@pytest.mark.parametrize(
    ("n", "step", "starts"),
    [(170, None, [0, 100]), (170, 30, [0, 30, 60, 90]), (170, 160, [0, 160])],
)
def test_the_last_rows_get_a_shorter_window(n, step, starts, detector, rng):
    stream = table(rng, n)
    stream.loc[160:, "load"] += 50
    scan = detector.scan(stream, window=100, step=step)
    assert scan.starts.tolist() == starts and scan.first_alarm == starts[-1]
    assert scan.pvalues[-1] == detector.test(stream[starts[-1] :]).pvalue
    assert scan.summary().table["rows"][-1] == n - starts[-1]


@pytest.mark.parametrize("shift", [12, 1000])
def test_the_interval_of_a_huge_shift_has_a_width(shift, rng):
    a, b = rng.normal(size=(2, 500, 1))
    low, high = DriftDetector().fit(a).test(b + shift).effect_interval
    assert 1.5 < low < high == 2


@pytest.mark.parametrize("width", [1, 5])
@pytest.mark.parametrize("kernel", ["adaptive", "rbf"])
def test_testing_for_gaps_costs_nothing_where_there_are_none(kernel, width, rng):
    X = make_autoregression(800, n_features=width, coefficient=0.5, random_state=rng)
    omit, include = (
        DriftDetector(kernel=kernel, nan_policy=policy).fit(X[:600])
        for policy in ("omit", "include")
    )
    batch = X[600:] + 1
    expected, found = omit.test(batch), include.test(batch)
    assert found.pvalue == pytest.approx(expected.pvalue, rel=1e-9, abs=0)
    assert found.column_pvalues == pytest.approx(expected.column_pvalues)
    batch = X[600:].copy()
    batch[::3, 0] = np.nan
    assert include.test(batch).columns == [0]


@quietly
def test_the_level_of_a_scan_whose_spread_comes_in_bursts(rng):
    def alarms():
        slow = make_autoregression(2000, coefficient=0.9, random_state=rng)
        X = rng.normal(size=(2000, 1)) * np.exp(0.15 * slow)
        scan = DriftDetector().fit(X[:1000]).scan(X[1000:], window=100)
        return scan.first_alarm is not None

    assert sum(alarms() for _ in range(100)) <= binom.ppf(0.999, 100, 0.05)


@pytest.mark.parametrize("n", [100, 9001])  # Held, and read in blocks.
def test_the_effect_size_of_labels_is_unbiased_mmd(n, rng):
    a, b = rng.random((n, 1)) < 0.3, rng.random((80, 1)) < 0.6
    result = DriftDetector().fit(a.astype(str)).test(b.astype(str))
    expected = 2 * ((a.mean() - b.mean()) ** 2 - a.var() / (n - 1) - b.var() / 79)
    assert result.effect_size == pytest.approx(expected)


@quietly
@pytest.mark.parametrize(
    "change",
    [lambda x, rng: rng.permutation(x), lambda x, rng: x + rng.normal(size=x.shape)],
    ids=["dynamics", "noise"],
)
def test_the_innovations_show_what_persistent_values_hide(rng, change):
    found = 0
    for x in lfilter([1], [1, -0.97], rng.normal(size=(20, 1200, 1)), axis=1):
        detector = DriftDetector().fit(x[:1000])
        found += detector.test(change(x[1000:], rng)).reject
    assert found >= binom.ppf(0.01, 20, 0.95)
    assert "innovations" in detector.summary().table["tested"][0]


def test_a_result_names_the_rows_that_moved(rng):
    X, moved = rng.normal(size=(1300, 100)), np.arange(1000, 1300, 3)
    X[moved] += rng.normal(size=100)
    detector = DriftDetector().fit(X[:1000])
    result = detector.test(X[1000:])
    assert len(result.rows) == 5 and set(result.rows) <= set(moved - 1000)
    assert detector.test(rng.normal(size=(100, 100))).rows == []
