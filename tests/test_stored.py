"""Estimators pickled by a release still open, whole, and work.

Run this file at a release to add that release's pickle. Version 0.1.0 has two: that of
its first commit, and that of its last, which had more estimators.
"""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from catalogue import ESTIMATORS, NULLS, arguments, fit, load, quietly, related
from sklearn.base import clone
from sklearn.feature_selection import SelectKBest
from stored_values import assert_works, load_whole

import sklearn_kerneltests as kt

STORED = Path(__file__).with_name("stored")


@quietly
@pytest.mark.parametrize("path", sorted(STORED.glob("*.pickle")), ids=lambda p: p.stem)
def test_stored_estimators(path):
    for stored in load_whole(path):
        assert_works(stored, *arguments(type(stored), *related(60)))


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


@quietly
@pytest.mark.parametrize(
    "path", sorted(STORED.glob("options/*.pickle")), ids=lambda p: p.stem
)
def test_stored_estimators_with_options(path):
    (X, y), (fitted, detector, result) = dated(), load_whole(path)
    b, is_late = X[["b"]], np.arange(1008) >= 600
    inputs = [[X], [b], [b], [b, y], [X, y], [X, is_late]]
    for (stored, then), data in zip(fitted, inputs):
        assert_works(stored, *data)
        assert stored.summary().lines["Verdict"][:8] == then.lines["Verdict"][:8]
    assert_works(detector, X[600:])
    assert detector.test(X[600:]).columns[0] == result.columns[0] == "a"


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
