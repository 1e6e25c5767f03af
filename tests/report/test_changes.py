"""What changed in each column: the words, the size and the plot."""

import pickle
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from catalogue import quietly
from scipy.special import ndtri

import sklearn_kerneltests as kt

pytestmark = quietly
NORMAL = np.random.default_rng(0).permutation(ndtri(np.arange(0.5, 1000) / 1000))


def labels(**counts):
    values = np.repeat(list(counts), list(counts.values()))
    return np.random.default_rng(0).permutation(values)


def by_test(a, b, **params):
    X, y = kt.pool_samples(pd.DataFrame(a), pd.DataFrame(b), names=["old", "new"])
    return kt.MMDTest(n_resamples=39, **params).fit(X, y)


def by_detector(a, b, **params):
    return kt.DriftDetector(**params).fit(pd.DataFrame(a)).test(pd.DataFrame(b))


WAYS = pytest.mark.parametrize("compare", [by_test, by_detector])


@WAYS
@pytest.mark.parametrize(
    ("a", "b", "words"),
    [
        (15.3 + 4 * NORMAL, 17.4 + 4 * NORMAL, r"mean 15\.3 to 17\.4"),
        (
            1e9 + NORMAL,
            1e9 - 0.5 + NORMAL,
            r"mean 1,000,000,000\.00 to 999,999,999\.50",
        ),
        (1e300 * (5 + NORMAL), 1e300 * (7 + NORMAL), r"mean 5e\+300 to 7e\+300"),
        (NORMAL, 2 * NORMAL, r"spread \(s\.d\.\) 1\.00 to 2\.00"),
        (NORMAL, 3 + 3 * NORMAL, r"mean 0\.0 to 3\.0; spread \(s\.d\.\) 1\.0 to 3\.0"),
        (np.sinh(3 * NORMAL), np.sinh(3 * NORMAL) + 9, r"median 0\.0 to 9\.0"),
        (NORMAL, np.sign(NORMAL) + NORMAL / 20, r"another shape; mean .*"),
        (np.exp(NORMAL), np.exp(NORMAL) + 0.3, r"mean 1\.\d+ to 1\.9\d"),
        (NORMAL.clip(1) - 1, 10 * (NORMAL.clip(1) - 1), r".*; mean 0\.08 to 0\.83; .*"),
        (
            NORMAL,
            np.where(np.arange(1000) % 20, NORMAL, -999),
            r"5% of the rows far below; .*",
        ),
        (
            labels(**dict.fromkeys("abcd", 250)),
            labels(**dict.fromkeys("efgh", 250)),
            "4 new labels, such as '[e-h]', 100%",
        ),
        (NORMAL > 1.28, NORMAL > 0, r"mean 0\.10 to 0\.50"),
        (
            labels(rain=520, sun=380, fog=100),
            labels(rain=10, sun=800, fog=190),
            "'rain' 52% to 1%",
        ),
        (
            labels(rain=500, sun=500),
            labels(rain=460, sun=460, hail=80),
            "new label 'hail', 8%",
        ),
    ],
)
def test_words(compare, a, b, words):
    (change,) = compare({"x": a}, {"x": b}).summary().table["change"]
    assert re.fullmatch(words, change)


def test_rows_beyond_the_range():
    summary = by_detector({"x": NORMAL}, {"x": NORMAL - 50}).summary()
    assert summary.table["change"] == ["all rows below the reference's range"]
    (change,) = by_test({"x": NORMAL}, {"x": NORMAL + 50}).summary().table["change"]
    assert change == "mean 0 to 50, all rows above"


@WAYS
def test_missing_values(compare):
    gappy = np.where(np.arange(1000) % 5 < 3, np.nan, NORMAL)
    a, b = {"x": NORMAL, "y": NORMAL[::-1]}, {"x": gappy, "y": NORMAL[::-1]}
    first, second = compare(a, b, nan_policy="omit").summary().table["change"]
    assert first.startswith("missing 0% to 60%") and "missing" not in second


@WAYS
@pytest.mark.parametrize("kernel", ["auto", "adaptive", "linear"])
def test_the_size_of_a_normal_shift_is_that_shift(compare, kernel):
    shifts = np.array([0, 0.5, 1, 3, 7])
    a = np.column_stack([np.roll(NORMAL, 9 * j) for j in range(5)])
    units = 10.0 ** np.arange(5)
    table = compare(a * units, (a + shifts) * units, kernel=kernel).summary().table
    assert table["column"] == [0, 1, 2, 3, 4]
    assert table["size"] == pytest.approx(shifts, rel=0.03)


@WAYS
def test_constants(compare):
    a = {"same": np.ones(1000), "other": np.ones(1000), "x": NORMAL}
    table = compare(a, {**a, "other": np.full(1000, 2.0)}).summary().table
    assert table["size"] == [0, 10, 0]
    assert table["change"][0] == "mean 1 to 1"


def test_the_table_keeps_the_results_of_the_whole_test():
    a, b = {"x": NORMAL, "y": NORMAL}, {"x": NORMAL, "y": NORMAL + 1}
    assert by_test(a, b).summary().table["significant"] == [False, True]
    test = by_test(a, b, kernel="rbf")
    summary = test.summary()
    assert summary.table["pvalue"] == [test.pvalue_] * 2
    assert summary.lines["Changes"].startswith("From old to new")
    heading, strongest, _ = str(summary).splitlines()[-3:]
    assert heading.split()[:3] == ["column", "change", "size"] and strongest[0] == "y"


@pytest.mark.parametrize("count", [3, 9])
def test_of_many_samples_the_furthest_two_are_named(count):
    shifts = np.roll(np.linspace(0, 2, count), 2)
    X, y = kt.pool_samples(*(NORMAL[:, None] + shift for shift in shifts))
    table = kt.MMDTest().fit(X, y).summary().table
    assert table["change"] == ["mean 2.0 to 0.0 (sample 1 to sample 2)"]
    assert table["size"] == pytest.approx([2], rel=0.03)


def test_a_scan_says_what_changed_in_each_alarm():
    reference = pd.DataFrame({"x": NORMAL, "sky": labels(rain=500, sun=500)})
    stream = reference.copy()
    stream.loc[500:749, "sky"] = "hail"
    stream.loc[750:, "x"] += 2
    stream.loc[3, "sky"] = None
    detector = kt.DriftDetector(nan_policy="omit").fit(reference)
    table = detector.scan(stream, window=250).summary().table
    assert table["change"][:3] == ["", "", "sky: new label 'hail', 100%"]
    assert table["change"][3].startswith("x: mean 0.0 to ")
    assert table["size"][3] == pytest.approx(2, rel=0.15)


@WAYS
def test_they_are_stored_and_stay_text(compare):
    name, label = "<b>$x^$</b>", "<i>$y^$</i>"
    a, b = ({name: labels(**{label: k, "z": 1000 - k})} for k in (500, 0))
    fitted = pickle.loads(pickle.dumps(compare(a, b)))
    page = fitted.summary()._repr_html_()
    assert "&lt;i&gt;$y^$" in page and "<i>" not in page and "<b>" not in page
    display = kt.WitnessDisplay.from_estimator(fitted, column=name)
    display.figure_.canvas.draw()  # As mathematics, those would not parse.
    assert label in [tick.get_text() for tick in display.ax_.get_xticklabels()]
    plt.close("all")


@WAYS
def test_the_plot_has_both_distributions_in_their_units(compare):
    a = {"heat": 20 + 3 * NORMAL, "sky": labels(rain=520, sun=480), "n": NORMAL > 0}
    b = {"heat": 26 + 3 * NORMAL, "sky": labels(rain=10, sun=990), "n": NORMAL > 1.28}
    fitted = compare(a, b)
    heat, sky, count = (
        kt.WitnessDisplay.from_estimator(fitted, column=column)
        for column in ("heat", 1, -1)
    )
    assert heat.points @ heat.witness == pytest.approx([20, 26], abs=0.2)
    assert heat.ax_.get_xlabel() == "heat" and len(heat.lines_) == 2
    assert heat.ax_.get_title().startswith("heat: mean 20.0 to 26.0")
    assert dict(zip(sky.points, sky.witness.tolist()))["rain"] == [0.52, 0.01]
    assert count.witness[1] == pytest.approx([0.5, 0.1], abs=0.01)
    with pytest.raises(ValueError, match="one of 'heat', 'sky' and 'n'; got 'wind'"):
        kt.WitnessDisplay.from_estimator(fitted, column="wind")
    plt.close("all")


def test_the_plot_keeps_far_and_rare_values():
    rare = np.arange(1000)
    a = {"x": NORMAL, "flag": rare < 1}
    b = {"x": np.where(rare % 25, NORMAL, -999), "flag": rare < 3}
    x, flag = (
        kt.WitnessDisplay.from_estimator(by_test(a, b), column=j) for j in (0, 1)
    )
    assert x.witness.sum(axis=0) == pytest.approx(1) and x.points.min() > -10
    assert flag.witness[1] == pytest.approx([0.001, 0.003])
    scan = kt.DriftDetector().fit(pd.DataFrame(a)).scan(pd.DataFrame(b))
    with pytest.raises(TypeError, match="result of test"):
        kt.WitnessDisplay.from_estimator(scan, column=0)
    plt.close("all")


@pytest.mark.parametrize("names", [None, ["week 9", "week 10"]])
def test_numbered_samples_keep_their_order(names):
    X, y = kt.pool_samples(NORMAL[:300], NORMAL + 5, names=names)
    (change,) = kt.MMDTest().fit(X, y).summary().table["change"]
    assert change.startswith("mean") and change.endswith(" to 5.0")
