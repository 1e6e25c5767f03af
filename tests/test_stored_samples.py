"""Every public class and result, with the options that change what it stores.

Run this file at a release to add that release's pickle.
"""

import datetime
import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from catalogue import load, quietly
from scipy.signal import lfilter
from sklearn.base import clone
from stored_values import assert_works, load_whole

import sklearn_kerneltests as kt

STORED = Path(__file__).with_name("stored") / "samples"
FEW = {"n_resamples": 19, "random_state": 0}
EACH_FILE = pytest.mark.parametrize(
    "path", sorted(STORED.glob("*.pickle")), ids=lambda path: path.stem
)

pytestmark = quietly


def inputs(seed=0):
    """The arguments of ``fit``, by name. There are 96 days, or 12 units of 8 rows."""
    a, b, c, noise = np.random.RandomState(seed).normal(size=(4, 96))
    days = pd.date_range("2024-01-01", periods=96)
    X, y = pd.DataFrame({"a": a, "b": b, "c": c}, days), 3 * c + 2 * a**2 + noise
    mixed = X.assign(b=np.where(b > 0, "up", "down"))
    gaps = mixed.assign(a=np.where(np.arange(96) % 7 == 3, np.nan, a))
    units, halves = np.arange(96) // 8, np.repeat(["before", "after"], 48)
    return {
        "plain": {"X": X, "y": y},
        "array": {"X": X.to_numpy(), "y": y},
        "three": {"X": X[["a", "c"]], "y": y},
        "text": {"X": mixed, "y": np.where(y > 2, "high", "low")},
        "gaps": {"X": gaps, "y": y},
        "units": {"X": X.to_numpy(), "y": y, "groups": units},
        "samples": {"X": mixed, "y": halves},
        "samples with gaps": {"X": gaps, "y": halves},
        "samples in units": {"X": X.to_numpy(), "y": halves, "groups": units},
        "series": {"X": X[["a"]]},
        "step": {"X": gaps.assign(c=c + 6 * (units >= 6))},
        "panel": {"X": (c + 4 * (units >= 6))[:, None], "groups": np.arange(96) % 6},
        "table": {"X": gaps[["a", "b"]]},
        "series in units": {"X": a[:, None], "groups": units},
    }


def estimators():
    """For each of the ``inputs``, those that are fitted to it."""
    omit, adaptive = {"nan_policy": "omit", **FEW}, {"kernel": "adaptive", **FEW}
    grid = {"bandwidth_scale": [0.5, 1]}
    return {
        "plain": [
            kt.HSICTest(prewhiten=True, **adaptive),
            kt.HSICTest(n_components=4, **FEW),
            kt.GrangerTest(lags=2, prewhiten=True, **FEW),
            kt.ConditionalHSICTest(given="b", **FEW),
            kt.CrossSpectrumTest(max_lag=2, **FEW),
            kt.DependenceGraph(prewhiten=True, **FEW),
            kt.HSICSelector(mode="k_best", param=2, given="b", lags=2, **FEW),
            kt.HSICLasso(2),
            kt.HSICLasso(3),
        ],
        "array": [kt.HSICSelector(**FEW), kt.HSICLasso()],
        "three": [
            kt.LancasterTest(**FEW),
            kt.ThreeWayHSICTest(**FEW),
            kt.StreitbergTest(**FEW),
        ],
        "text": [kt.HSICTest(**adaptive), kt.HSICSelector(**FEW), kt.HSICLasso(2)],
        "gaps": [
            kt.HSICTest(**omit),
            kt.LagHSICTest(lags=2, **omit),
            kt.JointIndependenceTest(**omit),
            kt.DependenceGraph(**omit),
            kt.HSICSelector(**omit),
            kt.HSICLasso(2, nan_policy="omit"),
        ],
        "units": [
            kt.HSICTest(**FEW),
            kt.LagHSICTest(lags=1, **FEW),
            kt.ConditionalHSICTest(given=1, **FEW),
            kt.HSICSelector(**FEW),
        ],
        "samples": [
            kt.MMDTest(paired=True, **FEW),
            kt.MMDTest(tolerance=0.2, season="week", **adaptive),
            kt.AggregatedTest(kt.MMDTest(**FEW), grid),
        ],
        "samples with gaps": [kt.MMDTest(nan_policy="include", **adaptive)],
        "samples in units": [kt.MMDTest(**FEW)],
        "series": [
            kt.SerialIndependenceTest(2, **FEW),
            kt.DriftDetector(tolerance=0.3),
        ],
        "step": [
            kt.ChangePointTest(nan_policy="omit"),
            kt.ChangePointTest(at="2024-02-18"),
        ],
        "panel": [kt.ChangePointTest()],
        "table": [
            kt.DriftDetector(nan_policy="include", n_components=2),
            kt.DriftDetector(kernel="auto", nan_policy="omit", n_components=2),
        ],
        "series in units": [kt.DriftDetector()],
    }


def dated_stream():
    """Hours of noise, and of a seasonal series that rises at rows 700 and 1,100."""
    noise, t = np.random.RandomState(0).normal(size=(2, 1300)), np.arange(1300)
    a = lfilter([1], [1, -0.6], noise[0]) + 2 * np.sin(t * np.pi / 12)
    a += 8 * ((t >= 700) & (t < 760) | (t >= 1100))
    return pd.DataFrame(
        {"a": a, "b": noise[1]}, pd.date_range("2024", periods=1300, freq="h")
    )


def make_samples():
    data, later = inputs(), inputs(1)
    fitted = [
        (name, estimator.fit(**data[name]))
        for name, each in estimators().items()
        for estimator in each
    ]
    by_class = {type(estimator).__name__: estimator for _, estimator in fitted[::-1]}
    detector, stream = by_class["DriftDetector"], later["series"]["X"] + 3
    results = [
        estimator.test(**later[name])
        for name, estimator in fitted
        if isinstance(estimator, kt.DriftDetector)
    ]
    results += [
        detector.scan(stream, window)
        for window in (40, "MS", datetime.timedelta(days=30))
    ]
    results.append(detector.scan(stream.tz_localize("Europe/Paris"), "MS"))
    results.append(detector.scan(stream.to_numpy() - 3, 48))
    column = stream.iloc[:, :1]
    displays = [
        kt.ChangePointDisplay.from_estimator(
            by_class["ChangePointTest"], data["step"]["X"]
        ),
        kt.DependenceGraphDisplay.from_estimator(by_class["DependenceGraph"]),
        kt.DriftDisplay.from_estimator(detector, stream, 40),
        kt.LagDisplay.from_estimator(by_class["LagHSICTest"]),
        kt.NullDistributionDisplay.from_estimator(by_class["HSICTest"]),
        kt.ScreeningDisplay.from_estimator(by_class["HSICSelector"]),
        kt.ShapeDisplay.from_estimator(kt.HSICTest().fit(column, column**2)),
        kt.SpectrumDisplay.from_estimator(by_class["CrossSpectrumTest"]),
        kt.WitnessDisplay.from_estimator(by_class["MMDTest"]),
    ]
    for display in displays:  # A figure opens only in the matplotlib that drew it.
        for name in [name for name in vars(display) if name.endswith("_")]:
            delattr(display, name)
    nulls = [kt.Permutation, kt.Rotation, kt.Shift, kt.SignFlips, kt.WildBootstrap]
    X, monitor = dated_stream(), kt.DriftMonitor(1000, directions={"a": "up"})
    monitor.fit(X[:600]).update(X[600:800])
    return {
        "streams": [monitor, kt.Prewhitener().fit(X[:600])],
        "fitted": fitted,
        "unfitted": [(name, clone(estimator)) for name, estimator in fitted],
        "results": results,
        "displays": displays,
        "others": [
            *(null() for null in nulls),
            by_class["MMDTest"].summary(),
            kt.hsic_test(*data["array"].values(), **FEW),
        ],
    }


@EACH_FILE
def test_fitted_estimators_work(path):
    data = inputs(1)
    for name, estimator in load_whole(path)["fitted"]:
        assert_works(estimator, **data[name])


@EACH_FILE
def test_unfitted_estimators_can_be_fitted(path):
    data = inputs(1)
    for name, estimator in load(path)["unfitted"]:
        assert estimator.fit(**data[name]).n_features_in_


@EACH_FILE
def test_results_and_displays_work(path):
    samples = load(path)
    for result in samples["results"]:
        assert "the reference" in str(result.summary())
        if isinstance(result, kt.DriftScan):
            samples["displays"].append(kt.DriftDisplay(scan=result))
        else:
            kt.WitnessDisplay.from_estimator(result)
    for display in samples["displays"]:
        display.plot().figure_.canvas.draw()
    plt.close("all")
    times = [getattr(result, "first_alarm_time", None) for result in samples["results"]]
    assert pd.Timestamp("2024-04-01", tz="Europe/Paris") in times
    assert "Verdict" in samples["others"][-2]._repr_html_()


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("*.pickle"))[1:], ids=lambda p: p.stem
)
def test_a_monitor_and_a_prewhitener_go_on(path):
    """Those came after the first of these files."""
    (monitor, prewhitener), X = load_whole(path)["streams"], dated_stream()
    assert 700 <= monitor.alarms_[0].row + 600 < 720 and "a" in str(monitor.summary())
    assert 1100 <= monitor.update(X[800:])[0].row + 600 < 1120
    assert abs(prewhitener.transform(X[:600]).a.autocorr()) < 0.15


if __name__ == "__main__":
    path = STORED / f"{kt.__version__}.pickle"
    if not path.exists():
        STORED.mkdir(exist_ok=True)
        path.write_bytes(pickle.dumps(make_samples(), protocol=4))
