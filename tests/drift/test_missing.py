"""The detector on tables with missing values."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from catalogue import may_be_inconclusive, quietly
from dated import hourly, most_alarms, with_gaps

from sklearn_kerneltests import DriftDetector
from sklearn_kerneltests.datasets import make_autoregression
from sklearn_kerneltests.exceptions import KernelTestWarning

pytestmark = may_be_inconclusive


def table(rng, n):
    rows = pd.DataFrame(rng.normal(size=(n, 2)), columns=["a", "b"])
    return rows.assign(town=rng.choice(["Ayr", "Bath"], n))


def test_one_kernel_takes_the_complete_rows(rng):
    X = pd.DataFrame(with_gaps(rng, rng.normal(size=(600, 2))))
    omit = DriftDetector(kernel="rbf", nan_policy="omit").fit(X[:400])
    whole = DriftDetector(kernel="rbf").fit(X[:400].dropna())
    assert omit.test(X[400:]).statistic == whole.test(X[400:].dropna()).statistic


def test_a_mostly_empty_column_takes_no_rows_from_the_others(rng):
    X = table(rng, 2300)
    X["b"] = X["b"].where(rng.random(2300) < 0.03)
    X.loc[2000:, "a"] += 1
    result = DriftDetector(nan_policy="omit").fit(X[:2000]).test(X[2000:])
    summary = result.summary()
    assert result.pvalue < 1e-6 and result.columns == ["a"]
    assert summary.lines["Rows"].startswith("300") and "nan" not in str(summary)
    assert summary.table["size"][0] == pytest.approx(1, abs=0.25)


@quietly
@pytest.mark.parametrize("length", [1, 25])
def test_level_with_gaps(length, rng):
    def alarms():
        X = with_gaps(rng, rng.normal(size=(400, 8)), length)
        return DriftDetector(nan_policy="include").fit(X[:300]).test(X[300:]).reject

    assert sum(alarms() for _ in range(50)) <= most_alarms(50)


def test_include_tests_the_share_of_missing_values(rng):
    reference, batch = table(rng, 500), table(rng, 200)
    batch["town"] = batch["town"].where(rng.random(200) < 0.4)
    result = DriftDetector().fit(reference).test(batch)
    assert result.pvalue < 1e-6 and result.columns == ["town"]
    assert result.summary().table["change"][2].startswith("missing 0% to ")
    for params in {}, {"kernel": "auto", "bandwidth": "median"}:
        omit = DriftDetector(**params, nan_policy="omit").fit(reference)
        assert omit.test(batch).pvalue > 1e-3
        assert omit.set_params(nan_policy="include").fit(reference).test(batch).reject
    tolerant = DriftDetector(nan_policy="include", tolerance=0.3).fit(reference)
    assert tolerant.test(batch).columns == ["town"]


@pytest.mark.parametrize("policy", ["omit", "include"])
def test_a_column_that_a_batch_lacks_is_named(policy, rng):
    detector = DriftDetector(nan_policy=policy).fit(table(rng, 500))
    batch = table(rng, 100).assign(b=None, town="Ayr")
    warns = pytest.warns(KernelTestWarning, match="no value at all of column 'b'")
    with warns if policy == "omit" else nullcontext():
        result = detector.test(batch)
    assert set(result.columns) == {"town", *["b"] * (policy == "include")}
    assert result.summary().table["change"][1] == "missing 0% to 100%"


def test_a_column_that_the_reference_lacks_is_named(rng):
    with pytest.warns(KernelTestWarning, match="too few values of column 'b'"):
        detector = DriftDetector(nan_policy="omit").fit(
            table(rng, 500).assign(b=np.nan)
        )
    result = detector.test(table(rng, 100).assign(town="Ayr"))
    assert result.columns == ["town"] and result.column_pvalues["b"] == 1


def test_rows_with_no_value_at_all(rng):
    stream = rng.normal(size=(200, 2))
    stream[150:] = np.nan
    detector = DriftDetector(nan_policy="omit").fit(rng.normal(size=(400, 2)))
    with pytest.warns(KernelTestWarning, match="A window has no value at all"):
        scan = detector.scan(stream, window=50)
    assert scan.pvalues[-1] == 1 and scan.summary().table["change"][-1] == "empty"
    with pytest.raises(ValueError, match="Every row"):
        detector.test(stream[150:])


def test_gaps_that_follow_the_season_are_usual(rng):
    rows = hourly(rng, 600).assign(y=rng.normal(size=600))
    closed = rows.assign(y=rows["y"].where(rows.index.hour >= 8))
    detector = DriftDetector(season="day", nan_policy="include").fit(closed[:480])
    assert detector.test(closed[480:488]).pvalue > 1e-3
    assert detector.test(rows[480:]).columns == ["y"]
    by_day = rows.assign(y=rows["y"].where(rows.index.hour < 16))
    assert detector.test(by_day[480:]).columns == ["y"]


@quietly
def test_units_with_gaps(rng):
    def draw(shift):
        units = np.arange(400) // 10
        values = rng.normal(rng.normal(shift, size=(40, 3))[units], 0.3)
        return with_gaps(rng, values), units

    X, units = draw(0)
    detector = DriftDetector(nan_policy="include").fit(X, groups=units)
    assert detector.test(*draw(0)).pvalue > 1e-3
    assert detector.test(*draw([0, 2, 0])).columns == [1]


@quietly
def test_gaps_do_not_hide_the_autocorrelation_of_the_reference(rng):
    def alarms():
        X = make_autoregression(5300, coefficient=0.9, random_state=rng)
        X[:5000][rng.random(5000) < 0.9] = np.nan
        return DriftDetector(nan_policy="omit").fit(X[:5000]).test(X[5000:]).reject

    assert sum(alarms() for _ in range(50)) <= most_alarms(50)
