"""Estimators pickled by a release still open, whole, and work.

Run this file at a release to add that release's pickle. Version 0.1.0 has two: that of
its first commit, and that of its last, which had more estimators.
"""

import pickle
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from catalogue import ESTIMATORS, NULLS, arguments, fit, load, outcome, related
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.feature_selection import SelectKBest

import sklearn_kerneltests as kt

STORED = Path(__file__).with_name("stored")


@pytest.mark.parametrize("path", sorted(STORED.glob("*.pickle")), ids=lambda p: p.stem)
def test_stored_estimators(path):
    for stored in load(path):
        data = arguments(type(stored), *related(60))
        fresh = clone(stored).fit(*data)
        assert set(vars(fresh)) <= set(vars(stored))
        assert_allclose(outcome(stored), outcome(fresh), rtol=1e-3)
        then, now = stored.summary(), fresh.summary()
        by_lag = {"lag", "adjusted_pvalue"} if type(stored) is kt.GrangerTest else set()
        added = {"effect_size", "change", "size", *by_lag}
        if getattr(stored, "column_pvalues_", None) is None:
            added.add("column")
        assert set(then.table) >= set(now.table) - added
        has_lags = isinstance(stored, kt.LagHSICTest) or (by_lag and path.stem >= "0.3")
        assert ("lag" in then.table) == bool(has_lags)
        assert then.lines["Verdict"][:8] == now.lines["Verdict"][:8]
        assert then.lines["Verdict"][:8] in then._repr_html_()
        if hasattr(stored, "transform"):
            assert_allclose(stored.transform(data[0]), fresh.transform(data[0]))
        else:
            assert_allclose(stored.score(*data), fresh.score(*data), rtol=1e-3)


@pytest.mark.parametrize("path", sorted(STORED.glob("*.pickle")), ids=lambda p: p.stem)
def test_stored_estimators_can_be_plotted(path):
    displays = {
        "null_distribution_": kt.NullDistributionDisplay,
        "lags_": kt.LagDisplay,
        "witness_": kt.WitnessDisplay,
        "adjacency_": kt.DependenceGraphDisplay,
        "frequencies_": kt.SpectrumDisplay,
    }
    drawn = set()
    for stored in load(path):
        for needed, display in displays.items():
            if getattr(stored, needed, None) is not None:
                display.from_estimator(stored).figure_.canvas.draw()
                drawn.add(display)
                plt.close("all")
    assert len(drawn) == len(displays) - (path.stem == "0.1.0")


@pytest.mark.parametrize(
    ("new", "parameter"),
    [(kt.HSICTest(), "alpha"), (kt.HSICSelector(), "mode"), (kt.Shift(), "tail")],
)
def test_a_parameter_that_a_pickle_lacks_gets_its_default(new, parameter):
    old = clone(new)
    delattr(old, parameter)
    assert pickle.loads(pickle.dumps(old)).get_params() == new.get_params()


def test_a_result_stored_by_the_first_release():
    stored = (
        b"csklearn_kerneltests._estimators._functions\nKernelTestResult\n"
        b"(F2.0\nF0.5\ntR."
    )
    assert pickle.loads(stored).pvalue == 0.5


@pytest.mark.parametrize(
    "item",
    [
        SelectKBest(kt.hsic_scores),
        kt.hsic_test(*related(30)),
        kt.WildBootstrap(),
        kt.LagDisplay(
            lags=[0], statistics=[1], significant=[0], threshold=2, pvalue=1, best_lag=0
        ),
    ],
    ids=lambda item: type(item).__name__,
)
def test_no_pickle_names_a_private_module(item):
    stored = pickle.dumps(item)
    assert b"sklearn_kerneltests" in stored
    assert b"sklearn_kerneltests." not in stored
    assert type(pickle.loads(stored)) is type(item)


@pytest.mark.parametrize(
    "name",
    [
        "_drift._detector.DriftDetector",
        "_estimators._hsic.HSICTest",
        "_nulls._wild.WildBootstrap",
        "_plots._lag.LagDisplay",
        "_selection._lasso.HSICLasso",
        "_summaries._summary.Summary",
    ],
)
def test_the_modules_of_a_release_can_be_imported(name):
    """skops names a class by its module, and so does a pickle of the class itself. A
    new process has not imported the package when it meets that name.
    """
    module, _, kind = f"sklearn_kerneltests.{name}".rpartition(".")
    stored = f"c{module}\n{kind}\n.".encode()
    assert pickle.loads(stored) is getattr(kt, kind)
    if kind == "Summary":  # Its whole folder has moved.
        code = f"import pickle; print(pickle.loads({stored!r}).__name__)"
        assert (
            subprocess.check_output([sys.executable, "-c", code]).strip() == b"Summary"
        )


def test_adapters_keep_their_stored_names():
    stored = pickle.dumps(kt.causal.for_dowhy(), protocol=0)
    assert b"csklearn_kerneltests.causal\n_ForDowhy\n" in stored
    assert b"csklearn_kerneltests._search\nSearch\n" in stored


class Subclass(kt.HSICTest):
    pass


def test_a_subclass_is_stored_as_itself():
    assert type(pickle.loads(pickle.dumps(Subclass(alpha=0.1)))) is Subclass


def test_the_first_release_did_not_count_effective_rows():
    for stored in load(STORED / "0.1.0.pickle"):
        assert stored.n_effective_ is None


def dated():
    """Six weeks of hours. One column has a season and a step, and y follows it."""
    noise, hours = np.random.RandomState(0).normal(size=(1008, 3)), np.arange(1008)
    noise[:, 0] += np.sin(hours * np.pi / 12) + 5 * (hours >= 600)
    index = np.datetime64("2024-01-01T00") + hours.astype("m8[h]")
    X = pd.DataFrame(noise[:, :2], index.astype("M8[ns]"), ["a", "b"])
    return X, np.roll(noise[:, 1], 2) + noise[:, 2]


def with_options():
    """Estimators with what came in 0.3.0, each with what it printed."""
    X, y = dated()
    fitted = [
        kt.ChangePointTest(season="day").fit(X),
        kt.ChangePointTest(null="permutation", n_resamples=39).fit(X[["b"]]),
        kt.SerialIndependenceTest(2, n_resamples=39).fit(X[["b"]]),
        kt.LagHSICTest(lags=3, prewhiten=True).fit(X[["b"]], y),
        kt.HSICSelector(given="a", lags=2, prewhiten=True).fit(X, y),
        kt.MMDTest(season="day", tolerance=0.1).fit(X, np.arange(1008) >= 600),
    ]
    detector = kt.DriftDetector(season="day", n_components=8).fit(X[:600])
    return [(each, each.summary()) for each in fitted], detector, detector.test(X[600:])


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("options/*.pickle")), ids=lambda p: p.stem
)
def test_stored_estimators_with_options(path):
    (X, _), (fitted, detector, result) = dated(), load(path)
    for stored, then in fitted:
        now = stored.summary()
        assert_frame_equal(pd.DataFrame(now.table), pd.DataFrame(then.table), atol=0)
        assert now.lines["Verdict"][:8] == then.lines["Verdict"][:8]
    changes, selector = fitted[0][0], fitted[4][0]
    assert changes.change_points_.tolist() == [600]
    assert selector.best_lags_[1] == 2 and selector.transform(X).shape == X.shape
    assert_allclose(np.log(detector.test(X[600:]).pvalue), np.log(result.pvalue), 1e-3)
    kt.ChangePointDisplay.from_estimator(changes, X).figure_.canvas.draw()
    plt.close("all")


if __name__ == "__main__":
    fitted = [fit(make, *related(60), n_resamples=39) for make in ESTIMATORS]
    fitted += [fit(kt.HSICTest, *related(60), null=n, n_resamples=39) for n in NULLS]
    fitted += [
        fit(kt.HSICTest, *related(60), kernel="adaptive", n_resamples=39),
        fit(kt.MMDTest, *related(60), kernel="adaptive", n_resamples=39),
        fit(kt.ConditionalHSICTest, *related(60), given=1, n_resamples=39),
        fit(kt.GrangerTest, *related(60), n_resamples=39),
        kt.HSICLasso(1).fit(*related(60)),
    ]
    for path, stored in [
        (STORED / f"{kt.__version__}.pickle", fitted),
        (STORED / "options" / f"{kt.__version__}.pickle", with_options()),
    ]:
        if not path.exists():
            path.write_bytes(pickle.dumps(stored, protocol=4))
