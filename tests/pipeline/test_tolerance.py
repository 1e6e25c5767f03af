"""The null hypothesis that samples differ by no more than ``tolerance``."""

import numpy as np
import pandas as pd
import pytest
from catalogue import NULLS, caught, quietly
from formulas import at_least, at_most
from scipy.special import ndtri

import sklearn_kerneltests as kt
from sklearn_kerneltests._statistics.mmd import ShiftScale
from sklearn_kerneltests.exceptions import LowPowerWarning

FEW = {"n_resamples": 99, "random_state": 0}


def by_test(a, b, **params):
    return kt.mmd_test(a, b, **FEW, **params).pvalue


def by_adaptive_test(a, b, **params):
    return by_test(a, b, kernel="adaptive", **params)


def by_detector(a, b, **params):
    a, b = (pd.DataFrame(rows) for rows in (a, b))
    return kt.DriftDetector(**params).fit(a).test(b).pvalue


WAYS = pytest.mark.parametrize("pvalue", [by_test, by_adaptive_test, by_detector])


@pytest.mark.parametrize("shift", [0.2, 1, 2])
@pytest.mark.parametrize("share", [0.5, 0.1])
def test_the_scale_is_the_mmd_of_a_normal_shift(shift, share):
    a, b = (ndtri(np.arange(0.5, n) / n) for n in (4000 * share, 4000 * (1 - share)))
    found = kt.mmd(a, b + shift, bandwidth=1.3)
    assert ShiftScale(1.3).mmd(shift) == pytest.approx(found, rel=0.01)
    assert ShiftScale(1.3).shift(found) == pytest.approx(shift, rel=0.01)


@WAYS
@pytest.mark.parametrize(("n", "tolerance"), [(300, 0.5), (4000, 1.0)])
def test_level_at_the_tolerance(pvalue, n, tolerance, rng):
    pvalues = [
        pvalue(rng.normal(size=n), rng.normal(tolerance, size=n), tolerance=tolerance)
        for _ in range(60)
    ]
    assert np.sum(np.array(pvalues) <= 0.05) <= at_most(60, 0.05)


@WAYS
def test_many_rows_find_only_what_exceeds_it(pvalue, rng):
    a, b = 50 + 7 * rng.normal(size=(2, 20_000))
    assert pvalue(a, b + 7 * 0.1) < 1e-4
    assert pvalue(a, b + 7 * 0.1, tolerance=0.2) > 0.5
    assert pvalue(a, b + 7 * 0.3, tolerance=0.2) < 0.01


@WAYS
def test_labels(pvalue, rng):
    a, near, far = (
        rng.choice(["x", "y"], 5000, p=[p, 1 - p]) for p in (0.5, 0.55, 0.7)
    )
    assert pvalue(a, near) < 0.01 < pvalue(a, near, tolerance=0.3)
    assert pvalue(a, far, tolerance=0.3) < 0.01


@quietly
@pytest.mark.parametrize("null", NULLS[2:5])
@pytest.mark.parametrize("paired", [False, True])
def test_other_nulls(null, paired, rng):
    a, b = rng.normal(size=(2, 1500))
    settings = {"null": null, "paired": paired, "tolerance": 0.4}
    assert by_test(a, b + 0.25, **settings) > 0.05 >= by_test(a, b + 0.9, **settings)


@quietly
def test_a_few_units_see_what_exceeds_it(rng):
    units = np.arange(4000).reshape(2, -1) // 250

    def rejects(shift):
        a, b = rng.normal(size=(2, 2000))
        return by_test(a, b + shift, groups=units, tolerance=0.5) <= 0.05

    assert sum(rejects(0.5) for _ in range(30)) <= at_most(30, 0.05)
    assert sum(rejects(0.8) for _ in range(30)) >= at_least(30, 0.95)


def test_streamed_features_give_the_result_of_held_ones(rng):
    a, b = rng.normal(size=(2, 40_000, 3))
    assert by_test(a, b + 0.1, tolerance=0.2, n_components=32) > 0.5
    assert by_test(a, b + 0.3, tolerance=0.2, n_components=32) < 1e-4


def test_the_effect_size_is_of_the_whole_difference(rng):
    X, y = kt.pool_samples(rng.normal(size=500), rng.normal(1, size=500))
    plain = kt.MMDTest(kernel="rbf").fit(X, y)
    tolerant = kt.MMDTest(tolerance=0.3).fit(X, y)
    assert tolerant.effect_size_ == pytest.approx(plain.effect_size_)
    assert tolerant.effect_interval_ == pytest.approx(plain.effect_interval_)
    assert tolerant.threshold_ < tolerant.statistic_ < plain.statistic_
    assert "differ by more than 0.3 standard" in tolerant.summary().lines["Verdict"]


def test_one_column_of_many(rng):
    a, b = rng.normal(size=(2, 1000, 10))
    b[:, 3] += 0.7
    b[:, 4] += 0.2
    test = kt.MMDTest(tolerance=0.3).fit(*kt.pool_samples(a, b))
    assert np.flatnonzero(test.column_pvalues_ <= 0.05).tolist() == [3]
    assert kt.DriftDetector(tolerance=0.3).fit(a).test(b).columns == [3]


@pytest.mark.parametrize("width", [1, 3])
def test_samples_agree_only_if_enough_rows_say_so(width, rng):
    def lines(n):
        a, b = rng.normal(size=(2, n, width))
        test = kt.MMDTest(tolerance=0.3).fit(*kt.pool_samples(a, b))
        result = kt.DriftDetector(tolerance=0.3).fit(a).test(b)
        return [each.summary().lines["Difference"] for each in (test, result)]

    assert all(line.endswith("agree within the tolerance.") for line in lines(3000))
    assert all(line.startswith("At most") and "agree" not in line for line in lines(60))


def test_a_detector_takes_it_after_the_fit_and_in_scans(rng):
    reference, stream = rng.normal(size=(2, 6000, 2))
    stream[:, 0] += np.repeat([0.2, 1], 3000)
    stream[5] = 1e6  # A few far values are a small difference.
    detector = kt.DriftDetector().fit(reference)
    assert detector.scan(stream, window=1500).first_alarm == 0
    detector.set_params(tolerance=0.4)
    assert detector.scan(stream, window=1500).first_alarm == 3000
    assert detector.score(stream[:3000]) < 1
    assert not caught(lambda: detector.test(stream[:3000]))


@WAYS
@pytest.mark.parametrize("value", [-0.1, np.nan, np.inf, "0.2", True, None])
def test_bad_values(pvalue, value, rng):
    with pytest.raises((TypeError, ValueError), match="tolerance, in standard dev"):
        pvalue(*rng.normal(size=(2, 50)), tolerance=value)


@pytest.mark.parametrize("pvalue", [by_test, by_detector])
def test_kernels_that_have_no_such_scale(pvalue, rng):
    with pytest.raises(ValueError, match="only Gaussian kernels.*kernel='auto'"):
        pvalue(*rng.normal(size=(2, 50)), tolerance=0.2, kernel="linear")


@WAYS
@pytest.mark.parametrize("shift", [8, 50])
def test_far_shifts_exceed_a_large_tolerance(pvalue, shift, rng):
    a, b = rng.normal(size=(2, 1000))
    assert pvalue(a, b[:100] + shift, tolerance=2) <= 0.01
    with pytest.raises(ValueError, match="tolerance must be at most"):
        pvalue(a, b + shift, tolerance=10)


def test_the_detector_takes_larger_tolerances(rng):
    a, b = rng.normal(size=(2, 300, 2))
    assert by_detector(a, b + 1000, tolerance=9) <= 0.01
    assert by_detector(a[:, 0], b[:, 0] + 1000, tolerance=9) <= 0.01
    assert by_detector(a, b + 4, tolerance=9) > 0.5
    assert by_detector(a, b + 7, tolerance=9) > 0.5


@WAYS
def test_a_change_of_spread_counts_by_its_size(pvalue, rng):
    a, b = rng.normal(size=(2, 4000))  # Its size is 1.1.
    assert pvalue(a, 0.3 * b, tolerance=0.8) < 0.01 < pvalue(a, 0.3 * b, tolerance=1.2)


@WAYS
@pytest.mark.parametrize("count", [50, 120])
def test_many_labels_that_are_all_new(pvalue, count, rng):
    a, same, other = rng.integers(count, size=(3, 2000)) + [[0], [0], [count]]
    a, same, other = (np.char.add("u", codes.astype(str)) for codes in (a, same, other))
    assert pvalue(a, other, tolerance=0.4) < 0.01 < pvalue(a, same, tolerance=0.4)


def test_one_small_sample_among_large_ones(rng):
    y = np.repeat([0, 1, 2], [3000, 3000, 200])
    with pytest.warns(LowPowerWarning, match="two at a time"):
        test = kt.MMDTest(tolerance=0.6).fit(rng.normal(1.0 * (y == 2))[:, None], y)
    line = test.summary().lines["Difference"]
    assert "agree" not in line and float(line.split()[2]) > 1


@quietly
def test_no_agreement_is_claimed_beside_a_sign_of_the_contrary(rng):
    def line(a, b, **params):
        test = kt.MMDTest(**params).fit(*kt.pool_samples(a, b))
        return test.summary().lines["Difference"]

    u, z = rng.normal(size=(2, 2000))
    assert "agree" not in line(np.c_[u, -u], np.c_[z, z], tolerance=0.2)
    assert line(u, z + 50) == "It may be of any size."
    z[::2] = np.nan
    assert "complete rows agree" in line(u, z, tolerance=0.3, nan_policy="omit")
