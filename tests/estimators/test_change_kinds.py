"""ChangePointTest beyond a step in level: trends, dynamics, known dates and panels."""

import numpy as np
import pandas as pd
import pytest
from catalogue import caught, quietly
from formulas import at_least, at_most
from scipy.signal import lfilter
from scipy.stats import ttest_ind
from sklearn.model_selection import GridSearchCV
from statsmodels.datasets import macrodata, nile

import sklearn_kerneltests as kt
from sklearn_kerneltests.exceptions import LowPowerWarning

pytestmark = quietly
T = np.arange(500)


def noise(rng, n=500, memory=0.0):
    shocks = rng.normal(size=n + 200) * (1 - memory**2) ** 0.5
    return lfilter([1], [1, -memory], shocks)[200:]


def fit(x, groups=None, **params):
    X = x[:, None] if isinstance(x, np.ndarray) else x
    return kt.ChangePointTest(**params).fit(X, groups=groups)


def first_line(test):
    return {name: cells[0] for name, cells in test.summary().table.items()}


def seasonal(rng):
    return lfilter([1], [1, *[0] * 11, -0.7], rng.normal(size=700))[200:] * 0.7


# Trends


@pytest.mark.parametrize("at", [None, 250])
def test_level_on_a_straight_trend(rng, at):
    kinds = noise, lambda rng: noise(rng, memory=0.8), seasonal
    counts = [
        sum(fit(draw(rng) + slope * T, at=at).reject_ for _ in range(60))
        for draw in kinds
        for slope in (0, 0.012)
    ]
    assert max(counts) <= at_most(60, 0.05) and sum(counts) <= at_most(360, 0.05)


def test_a_step_on_a_trend_is_the_only_change(rng):
    t = np.arange(800)
    tests = [fit(0.02 * t + noise(rng, 800) - 8 * (t >= 400)) for _ in range(20)]
    assert sum(x.change_points_.tolist() == [400] for x in tests) >= at_least(20, 0.95)
    assert first_line(tests[0])["size"] == pytest.approx(8, abs=1)
    assert "step of -" in first_line(tests[0])["change"]


@pytest.mark.parametrize("n", [600, 30_000])
def test_changes_of_slope(rng, n):
    t = np.arange(n) * 600 / n
    x = 0.3 * t - 0.3 * np.maximum(t - 200, 0) + 0.2 * np.maximum(t - 400, 0)
    test = fit(x + noise(rng, n), alpha=0.01)
    assert test.change_points_ * 600 / n == pytest.approx([200, 400], abs=4)
    assert all(words.startswith("slope") for words in test.summary().table["change"])


def test_a_change_in_the_drift_of_a_walk(rng):
    test = fit((noise(rng) + 1.5 * (T >= 250)).cumsum(), alpha=0.01)
    assert test.change_points_ == pytest.approx([250], abs=12)


def test_a_gap_in_a_trend_is_no_step(rng):
    x = pd.Series(0.1 * T + noise(rng), pd.date_range("2020", periods=500))
    is_lost = (T >= 200) & (T < 300)
    assert not fit(x[~is_lost], alpha=0.01).reject_
    assert not fit(x.mask(is_lost), alpha=0.01, nan_policy="omit").reject_


# Dynamics


def test_a_frequency_that_changes(rng):
    wave = np.sin(np.where(np.arange(1000) < 500, np.pi / 10, np.pi / 5).cumsum())
    test = fit(wave + noise(rng, 1000) / 2)
    assert test.change_points_ == pytest.approx([500], abs=20)
    assert "autocorrelation" in first_line(test)["change"]


@pytest.mark.parametrize("memory", [-0.9, 0.9])
def test_autocorrelation_that_changes_at_one_variance(rng, memory):
    tests = (fit(np.r_[noise(rng), noise(rng, memory=memory)]) for _ in range(20))
    found = sum(np.any(np.abs(test.change_points_ - 500) <= 40) for test in tests)
    assert found >= at_least(20, 0.9)


def test_the_spread_of_us_growth_fell_in_1984():
    table = macrodata.load_pandas().data
    levels = np.log(
        table.realgdp.set_axis(pd.period_range("1959", periods=203, freq="Q"))
    )
    for series in levels, levels.diff()[1:]:
        assert [date[:4] for date in fit(series).summary().table["date"]] == ["1984"]


def test_a_schedule_that_stops(rng):
    hours = pd.date_range("2024", periods=840, freq="h")
    is_open = (hours.day_of_week < 5) & (hours.hour >= 9) & (hours.hour < 17)
    x = pd.Series(rng.poisson(40, 840) * is_open, hours)
    assert not fit(x, season="week", alpha=0.01).reject_
    x.iloc[672:] = 0
    ((first, last),) = fit(x, season="week", alpha=0.01).change_intervals_
    assert first <= 672 <= last <= 690


def test_a_step_in_a_short_series_of_counts(rng):
    rates = np.where(np.arange(110) < 40, 3.1, 0.9)
    assert sum(fit(rng.poisson(rates)).reject_ for _ in range(60)) >= at_least(60, 0.92)


def test_a_tiny_bandwidth_keeps_the_level(rng):
    tests = (fit(1000 * noise(rng, 200), kernel="rbf", bandwidth=1) for _ in range(60))
    assert sum(test.reject_ for test in tests) <= at_most(60, 0.05)


# Intervals and scores


@pytest.mark.parametrize(("size", "memory"), [(1, 0), (1.5, 0.5)])
def test_the_interval_of_a_date_holds_it(rng, size, memory):
    tests = (fit(noise(rng, memory=memory) + size * (T >= 200)) for _ in range(60))
    ends = np.vstack([t.change_intervals_ for t in tests if len(t.change_points_) == 1])
    covered = np.sum((ends[:, 0] <= 200) & (ends[:, 1] >= 200))
    assert covered >= at_least(len(ends), 0.95) and np.median(np.diff(ends)) < 40


def test_intervals_are_positions_in_the_callers_order(rng):
    x = pd.Series(noise(rng) + (T >= 200), pd.date_range("2020", periods=500))
    assert (fit(x[::-1]).change_intervals_ == 499 - fit(x).change_intervals_).all()
    assert fit(np.ones(50)).change_intervals_.shape == (0, 2)


def test_the_score_is_the_evidence(rng):
    X = (noise(rng) + 2 * (T % 250 >= 100))[:, None]
    test = kt.ChangePointTest().fit(X)
    assert test.score(X) == pytest.approx(-np.log10(test.pvalue_))
    grid = {"kernel": ["delta", "adaptive"]}
    assert GridSearchCV(test, grid, cv=2).fit(X).best_params_ == {"kernel": "adaptive"}


# A known date


def test_a_known_date_is_a_row_a_date_or_a_label(rng):
    days = pd.date_range("2020", periods=500, tz="Europe/Paris")
    x = pd.Series(noise(rng) + (T >= 200), days)
    plain = fit(x, at=200)
    assert plain.change_points_.tolist() == [200]
    assert plain.change_intervals_.tolist() == [[200, 200]]
    for at in "2020-07-19", days[200], days[200].tz_convert("UTC"), days[200].date():
        assert fit(x, at=at).pvalue_ == plain.pvalue_
    assert fit(x[::-1], at=299).pvalue_ == plain.pvalue_
    flow = nile.load_pandas().data.set_index("year")
    assert fit(flow, at=1899).change_points_.tolist() == [28]


@pytest.mark.parametrize("at", [0, 499, 500, -1, "2020-01-01", "soon", 0.5, [100, 200]])
def test_a_date_that_splits_nothing_is_refused(rng, at):
    with pytest.raises((TypeError, ValueError), match="at"):
        fit(noise(rng), at=at)


def test_among_independent_rows_the_interval_is_about_students(rng):
    x = 50 + 10 * noise(rng, 240) + 9 * (np.arange(240) >= 100)
    line, plain = first_line(fit(x, at=100)), ttest_ind(x[100:], x[:100])
    assert line["mean_change"] == pytest.approx(x[100:].mean() - x[:100].mean())
    ends = line["mean_low"], line["mean_high"]
    assert ends == pytest.approx(plain.confidence_interval(), abs=0.4)


@pytest.mark.parametrize("slope", [0, 0.03])
def test_the_interval_of_the_mean_holds_its_change(rng, slope):
    draws = (noise(rng, memory=0.6) + slope * T + 2 * (T >= 300) for _ in range(60))
    lines = [first_line(fit(x, at=300)) for x in draws]
    assert sum(x["mean_low"] < 2 < x["mean_high"] for x in lines) >= at_least(60, 0.95)
    assert sum(x["significant"] for x in lines) >= at_least(60, 0.95)


@pytest.mark.parametrize("null", ["auto", "permutation"])
def test_every_column_is_told_at_a_known_date(rng, null):
    X = pd.DataFrame({"a": noise(rng), "b": noise(rng) + (T >= 99)})
    X["c"] = rng.choice(["u", "v"], 500)
    table = fit(X, at=99, null=null, alpha=0.01, random_state=0).summary().table
    assert table["column"] == ["b", "a", "c"] and table["mean_change"][2] is None
    assert table["significant"] == [True, False, False]
    assert not fit(X[["a"]], at=99, null=null, alpha=0.01).change_points_.size


# Panels


def panel(rng, step=0.0, shared=0.0, n_units=20, n=100, is_ragged=False):
    course, units = shared * noise(rng, n, 0.7) + step * (np.arange(n) >= 0.6 * n), []
    for unit in range(n_units):
        x = course + noise(rng, n, 0.5) + rng.normal(0, 5)
        rows = pd.DataFrame(
            {"x": x, "unit": unit, "day": pd.date_range("2020", periods=n)}
        )
        start = rng.integers(n // 2) * is_ragged
        units.append(rows[start : start + (n // 2 + 10 if is_ragged else n)])
    return pd.concat(units, ignore_index=True)


def test_level_on_panels(rng):
    kinds = {}, {"shared": 1}, {"is_ragged": True}
    counts = [
        sum(fit(panel(rng, **k), "unit").reject_ for _ in range(30)) for k in kinds
    ]
    assert max(counts) <= at_most(30, 0.05) and sum(counts) <= at_most(90, 0.05)


def test_a_small_change_that_the_units_share(rng):
    tests = (fit(panel(rng, step=0.6), "unit") for _ in range(20))
    found = sum(np.any(np.abs(test.change_points_ - 60) <= 5) for test in tests)
    assert found >= at_least(20, 0.9)


def test_one_units_change_is_not_shared(rng):
    draws = (panel(rng) for _ in range(20))
    moved = (X.assign(x=X.x + 8 * X.index.isin(range(60, 100))) for X in draws)
    assert sum(fit(X, "unit").reject_ for X in moved) <= at_most(20, 0.1)


def test_every_form_of_a_panel_gives_one_result(rng):
    X = panel(rng, step=2)
    plain = fit(X, "unit", alpha=0.001)
    assert plain.change_points_.tolist() == [60]
    assert (plain.labels_ == (X.index % 100 >= 60)).all()
    forms = [(X.set_index(["day", "unit"]), None), (X[["x"]], X.unit)]
    for other, groups in [*forms, (X.sample(frac=1, random_state=0), "unit")]:
        test = fit(other, groups, alpha=0.001)
        assert np.log(test.pvalue_) == pytest.approx(np.log(plain.pvalue_), rel=0.02)
    line = first_line(fit(X, "unit", at="2020-03-01"))
    assert line["mean_change"] == pytest.approx(2, abs=0.3)


def test_a_panel_of_few_dates_is_sent_to_mmd(rng):
    (record,) = caught(lambda: fit(panel(rng, n=4), "unit"))
    assert record.category is LowPowerWarning and "MMDTest" in str(record.message)


@pytest.mark.parametrize("index", ["year", ["unit", "year"]])
def test_the_years_of_a_panel_are_its_time(rng, index):
    X = panel(rng, step=2, is_ragged=True, n_units=40)
    X = X.assign(year=1899 + X.day.dt.day_of_year).drop(columns="day")
    X, groups = X.set_index(index), "unit" if index == "year" else None
    for at in None, 1960:
        assert first_line(fit(X, groups, at=at, alpha=0.001))["date"][:4] == "1960"


def test_a_column_of_years_is_the_time(rng):
    flow = nile.load_pandas().data.astype({"year": int})[::-1]
    assert first_line(fit(flow))["date"][:4] == "1899"
    X = panel(rng, step=2, n_units=40)
    X = X.assign(year=1899 + X.day.dt.day_of_year).drop(columns="day")
    assert first_line(fit(X, "unit", at=1960))["date"][:4] == "1960"


def test_a_few_units_that_span_the_change_show_it(rng):
    X = panel(rng, step=4, n_units=8)
    X = X[(X.unit < 5) | (X.index % 100 >= 85)]
    assert fit(X, "unit", alpha=0.001).change_points_.tolist() == [60]


def test_units_that_replace_each_other_on_a_trend_are_no_step(rng):
    X = panel(rng, n_units=8)
    t = X.index % 100
    X = X.assign(x=X.x + 0.2 * t, counter=t)[np.where(X.unit < 4, t < 53, t >= 50)]
    test = fit(X, "unit", alpha=0.01)
    assert not test.reject_ and test.score(X) == pytest.approx(-np.log10(test.pvalue_))


def test_a_steep_trend_hides_no_season(rng):
    x = 5 * (T % 7 > 4) + 0.2 * T + noise(rng) + 3 * (T >= 300)
    test = fit(pd.Series(x, pd.date_range("2020", periods=500)), alpha=0.01)
    assert "week" in test.summary().lines["Season"]
    assert test.change_points_ == pytest.approx([300], abs=2)


def test_the_change_of_the_mean_may_take_some_rows(rng):
    line = first_line(fit(10 * np.clip((T - 299) / 7, 0, 1) + noise(rng), at=300))
    assert line["mean_change"] == pytest.approx(9.85, abs=1)


def test_a_spike_or_a_trend_does_not_change_the_words(rng):
    x = 0.2 * T + noise(rng) + 6 * (T >= 300)
    assert first_line(fit(np.where(T == 30, 1e6, x)))["size"] == pytest.approx(6, abs=1)
    x = 0.2 * T + noise(rng) * (1 + 3 * (T >= 300))
    assert "moves" in first_line(fit(x))["change"]
    assert fit(np.abs(T - 120.0)).change_points_ == pytest.approx([120], abs=1)


def beats(rng, counts):
    """Runs of beats of 100 rows. Each run has its own shape, with the same spectrum."""

    def wiggle():
        phases = rng.uniform(0, 2 * np.pi, (6, 1))
        waves = np.cos(np.outer(np.arange(3, 9), np.arange(100)) * np.pi / 50 + phases)
        return waves.sum(axis=0) / 3**0.5

    shapes = np.repeat([wiggle() for _ in counts], counts, axis=0)
    x = np.concatenate([shape + 0.4 * wiggle() for shape in shapes])
    return x + 0.2 * rng.normal(size=len(x))


def test_a_change_in_a_long_pattern_is_dated(rng):
    found = [fit(beats(rng, [12, 14, 10])).change_points_ for _ in range(12)]
    errors = [np.abs(rows - [1200, 2600]).max() for rows in found if len(rows) == 2]
    assert np.sum(np.less(errors, 100)) >= at_least(12, 0.95)


def test_a_long_pattern_that_stays_is_no_change(rng):
    assert sum(fit(beats(rng, [30])).reject_ for _ in range(40)) <= at_most(40, 0.05)


def test_an_exact_cycle_is_no_change(rng):
    cycles = (np.sin(np.arange(2000) / rng.uniform(1, 12)) for _ in range(20))
    assert sum(fit(x).reject_ for x in cycles) <= at_most(20, 0.05)


@pytest.mark.parametrize("kind", ["model year", "constant"])
def test_years_that_repeat_are_no_time(kind, rng):
    X = pd.DataFrame({"x": noise(rng, 400) + 2 * (T[:400] >= 200), "year": 2020})
    if kind == "model year":
        X["year"] = rng.integers(2000, 2020, 400)
    test = fit(X, alpha=0.001)
    assert abs(test.change_points_[0] - 200) <= 5 and "date" not in first_line(test)


def test_a_year_names_its_row_in_a_long_record(rng):
    years = np.arange(500, 2001)
    X = pd.DataFrame({"year": years, "x": noise(rng, 1501) + (years >= 1200)})
    assert fit(X, at=1200).change_points_.tolist() == [700]


# Seasons with no dates


def with_season(rng, period):
    shape = rng.normal(size=period)
    return noise(rng, memory=0.4) + (3 * shape / shape.std())[T % period]


@pytest.mark.parametrize("period", [7, 12, 24])
def test_an_undated_season_hides_no_step(period, rng):
    found = [fit(with_season(rng, period) + 1.5 * (T >= 350)) for _ in range(10)]
    assert sum(test.reject_ for test in found) >= at_least(10, 0.95)


def test_an_undated_season_is_no_change(rng):
    found = [fit(with_season(rng, period)).reject_ for period in range(4, 44)]
    assert sum(found) <= at_most(40, 0.05)


def test_the_change_of_the_mean_is_net_of_an_undated_season(rng):
    x = 10 * np.sin(2 * np.pi * T / 24) + noise(rng) + 1.5 * (T >= 468)
    line = first_line(fit(x, at=468))
    assert 0.5 < line["mean_low"] < 1.5 < line["mean_high"] < 2.5


@pytest.mark.parametrize("rise", [50, 75])
def test_evenly_spaced_steps_are_no_season(rise, rng):
    is_high = np.arange(600) % 100 >= rise
    test = fit(noise(rng, 600) + 5 * is_high)
    assert np.abs(test.change_points_ - np.flatnonzero(np.diff(is_high)) - 1).max() <= 2


# Gradual changes


def drifting_pair(rng):
    r, (a, b) = np.linspace(-0.9, 0.9, 500), rng.normal(size=(2, 500))
    return pd.DataFrame({"a": a, "b": r * a + np.sqrt(1 - r * r) * b})


def chirp(rng):
    t = np.arange(1000)
    return np.sin(t / 5 + t * t / 5000) + 0.3 * noise(rng, 1000)


GRADUAL = {
    "spread": lambda rng: noise(rng) * (1 + 4 * T / 500),
    "spread of a series": lambda rng: noise(rng, memory=0.8) * (1 + 4 * T / 500),
    "frequency": chirp,
    "relation": drifting_pair,
}


@pytest.mark.parametrize("kind", GRADUAL)
def test_a_gradual_change_is_found_and_mostly_has_no_date(kind, rng):
    tests = [fit(GRADUAL[kind](rng)) for _ in range(20)]
    assert sum(test.reject_ for test in tests) >= at_least(20, 0.95)
    undated = [test for test in tests if test.reject_ and not len(test.change_points_)]
    assert len(undated) >= at_least(20, 0.75)
    assert "gradual" in undated[0].summary().lines["Data"]


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.poisson(2 + T / 12) * 1.0,
        lambda rng: np.exp(3 * T / 500) + 0.01 * noise(rng),
    ],
    ids=["counts", "a curve with little noise"],
)
def test_what_a_trend_takes_along_is_no_change(draw, rng):
    assert sum(fit(draw(rng)).reject_ for _ in range(40)) <= at_most(40, 0.05)


def test_gaps_that_grow_steadily_are_told(rng):
    x = np.where(rng.random(500) < 0.8 * T / 500, np.nan, noise(rng))
    test = fit(x)
    assert test.reject_ or any("gaps" in text for text in test.summary().warnings)


# Seasons


def two_years(rng, memory):
    days = pd.date_range("2021", periods=730)
    year = 5 * np.sin(2 * np.pi * np.arange(730) / 365.25)
    return pd.Series(year + noise(rng, 730, memory), days)


@pytest.mark.parametrize("row", [300, 600])
@pytest.mark.parametrize("memory", [0, 0.8])
def test_two_years_of_a_season_hide_no_large_step(row, memory, rng):
    step = 4 * (np.arange(730) >= row)
    found = [fit(two_years(rng, memory) + step).change_points_ for _ in range(10)]
    hits = sum(len(rows) == 1 and abs(rows[0] - row) <= 2 for rows in found)
    assert hits >= at_least(10, 0.9)


@pytest.mark.parametrize("rise", [0, 10])
def test_level_under_two_years_of_a_season(rise, rng):
    line = np.linspace(0, rise, 730)
    count = sum(fit(two_years(rng, 0.8) + line).reject_ for _ in range(50))
    assert count <= at_most(50, 0.05)


def test_level_of_several_columns_under_two_years_of_a_season(rng):
    tables = (
        pd.DataFrame({k: two_years(rng, 0.8) for k in range(5)}) for _ in range(30)
    )
    assert sum(fit(X).reject_ for X in tables) <= at_most(30, 0.05)


def test_a_trend_under_two_years_of_a_season_is_told(rng):
    tests = [fit(two_years(rng, 0.5) + np.linspace(0, 10, 730)) for _ in range(20)]
    told = sum("straight trend" in t.summary().lines.get("Data", "") for t in tests)
    assert told >= at_least(20, 0.97)


def test_labels_with_short_stretches_between_their_changes(rng):
    """A stretch of under 40 rows has only one feature of its labels' dynamics."""
    labels = np.repeat(["a", "b", "c"], [200, 35, 265])
    labels[rng.random(500) < 0.1] = "d"
    assert np.allclose(fit(pd.Series(labels)).change_points_, [200, 235], atol=3)


@pytest.mark.parametrize("is_dated", [True, False])
def test_a_season_whose_amplitude_steps(is_dated, rng):
    k = np.arange(240)
    x = 3 * np.sin(np.pi * k / 6) * (1 + 2 * (k >= 130)) + noise(rng, 240)
    months = pd.date_range("2000", periods=240, freq="MS")
    test = fit(pd.Series(x, months if is_dated else None))
    assert len(test.change_points_) == 1
    assert abs(test.change_points_[0] - 130) <= 6


@pytest.mark.parametrize("shape", [10 * (T >= 300), T / 50 + 4 * (T >= 300)])
def test_a_step_passes_for_no_season(shape, rng):
    notes = [fit(shape + noise(rng)).summary().lines.get("Data", "") for _ in range(40)]
    assert sum("season" in note for note in notes) <= at_most(40, 0.02)


def test_a_slow_undated_season_hides_no_step(rng):
    x = 3 * np.sin(2 * np.pi * T / 50) + 10 * (T >= 310)
    found = [fit(x + noise(rng)).change_points_.tolist() for _ in range(20)]
    assert found.count([310]) >= at_least(20, 0.9)


def test_an_unnamed_level_of_the_index_has_words(rng):
    index = pd.MultiIndex.from_product([range(8), pd.date_range("2020", periods=40)])
    test = fit(pd.DataFrame({"x": rng.normal(size=320)}, index))
    assert "None" not in test.summary().lines["Data"]
