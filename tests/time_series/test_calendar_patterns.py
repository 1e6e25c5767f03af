"""Closed rows, the day of the month, and seasons that move with summer time."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import sklearn_kerneltests as kt

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_kerneltests.exceptions.KernelTestWarning"
)

DAYS = pd.date_range("2022", periods=730)
BUSINESS_DAYS = pd.bdate_range("2022", periods=520)
WEEKS = pd.date_range("2018", periods=260, freq="W")
SPRING = pd.date_range("2023-03-06", periods=6 * 168, freq="h", tz="UTC")
IS_WEEKDAY, STEPS = DAYS.day_of_week < 5, np.arange(730)
IS_PAYDAY = DAYS.isin(BUSINESS_DAYS[BUSINESS_DAYS.is_month_end])


def in_office(zone):
    local = SPRING.tz_convert(zone)
    return (local.hour >= 9) & (local.hour < 17) & (local.day_of_week < 5)


PATTERNS = {
    "weekends": (DAYS, lambda r: r.normal(100, 10, 730) * IS_WEEKDAY),
    "undated weekends": (None, lambda r: r.poisson(2, 730) * IS_WEEKDAY),
    "undated nights": (None, lambda r: r.poisson(40, 1008) * in_office("UTC")),
    "undated week": (None, lambda r: r.normal(2.0 * in_office("UTC")[:672])),
    "carried forward": (DAYS, lambda r: (r.normal(size=730) * IS_WEEKDAY).cumsum()),
    "launch": (None, lambda r: r.normal(100, 10, 730) * (STEPS > 300)),
    "month end": (DAYS, lambda r: r.normal(size=730) + 6 * DAYS.is_month_end),
    "counts at month end": (DAYS, lambda r: r.poisson(0.5 + 6 * DAYS.is_month_end)),
    "last business day": (DAYS, lambda r: r.normal(size=730) + 6 * IS_PAYDAY),
    "first week": (WEEKS, lambda r: r.normal(size=260) + 4 * (WEEKS.day <= 7)),
    "Paris": (SPRING, lambda r: r.normal(size=1008) + 5 * in_office("Europe/Paris")),
    "Sydney": (SPRING, lambda r: r.poisson(40, 1008) * in_office("Australia/Sydney")),
}


@pytest.mark.parametrize("name", PATTERNS)
def test_a_shared_pattern_is_no_link_and_hides_none(name, rng):
    index, draw = PATTERNS[name]

    def rejects(x, y):
        x, y = (pd.Series(np.asarray(v, float), index) for v in (x, y))
        return kt.HSICTest(prewhiten=True).fit(x.to_frame(), y).reject_

    # At 5%, over 5 of 25 has the chance 0.001.
    assert sum(rejects(draw(rng), draw(rng)) for _ in range(25)) <= 5
    x = draw(rng)
    assert rejects(x, x + draw(rng))


def test_closed_rows_have_no_innovation(rng):
    is_open = IS_WEEKDAY & (abs(STEPS - 300) > 60)
    found = kt.innovations(rng.normal(100, 10, 730) * is_open)
    assert np.isnan(found[~is_open]).all()
    assert np.isnan(found[is_open]).mean() < 0.05


def test_each_unit_keeps_its_own_past_between_closures(rng):
    units, is_open = np.repeat(range(30), 35), np.tile(np.arange(35) % 7 < 5, 30)
    found = kt.innovations(rng.normal(100, 10, 1050) * is_open, groups=units)
    assert np.isnan(found[~is_open]).all() and np.isnan(found[is_open]).mean() < 0.2


def test_rare_flags_and_lasting_states_keep_their_rows(rng):
    for _ in range(20):
        events = rng.random(730) < 0.02
        for series in events, events.cumsum() % 2, rng.integers(50, 700) < STEPS:
            assert not np.isnan(kt.innovations(series * 1.0)[20:]).any()


def with_month_ends(index, rng):
    return pd.DataFrame(rng.normal(size=len(index)) + 6 * index.is_month_end, index)


@pytest.mark.parametrize("index", [DAYS, BUSINESS_DAYS], ids=["days", "business days"])
def test_a_detector_allows_for_the_month(index, rng):
    rows = with_month_ends(index, rng)
    detector = kt.DriftDetector(season="month").fit(rows[:400])
    detector = pickle.loads(pickle.dumps(detector))
    later = rows[400:]
    ends = later[later.index.is_month_end]
    assert detector.test(ends).pvalue > 0.01
    assert detector.test(ends - 6).pvalue < 0.01


def test_samples_and_change_points_allow_for_the_month(rng):
    rows, is_late = with_month_ends(DAYS, rng), STEPS >= 400
    test = kt.MMDTest(season="month", random_state=0)
    assert test.fit(rows, is_late).pvalue_ > 0.01
    assert test.fit(rows.add(is_late / 2, axis=0), is_late).pvalue_ < 0.01
    search = kt.ChangePointTest(season="month", random_state=0)
    assert_array_equal(search.fit(rows.add(9 * is_late, axis=0)).change_points_, [400])


def test_monthly_dates_have_no_day_of_the_month(rng):
    rows = pd.DataFrame(
        rng.normal(size=60), pd.date_range("2020", periods=60, freq="ME")
    )
    with pytest.raises(ValueError, match="2 or more points of each month"):
        kt.DriftDetector(season="month").fit(rows)


def test_a_column_that_is_measured_only_on_mondays(rng):
    rows = pd.DataFrame(rng.normal(size=(730, 2)), DAYS)
    rows.loc[DAYS.day_of_week > 0, 1] = np.nan
    test = kt.MMDTest(
        kernel="adaptive", season="week", nan_policy="omit", random_state=0
    )
    assert test.fit(rows, STEPS >= 400).pvalue_ > 0.01
    rows.iloc[400:, 1] += 2
    assert test.fit(rows, STEPS >= 400).pvalue_ < 0.01


def test_two_cycles_show_no_season_in_the_spread(rng):
    """Their residuals have one size at each point of the cycle."""

    def alarms():
        rows = pd.DataFrame(rng.normal(np.tile(rng.normal(0, 3, 168), 6)), SPRING)
        detector = kt.DriftDetector(season="week").fit(rows[:340])
        return detector.score(rows[340:840]) > -np.log10(0.05)

    assert sum(alarms() for _ in range(25)) <= 5
