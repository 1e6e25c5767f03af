"""What holds for every estimator."""

import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
import sklearn
from catalogue import (
    ESTIMATORS,
    NULLS,
    PERMUTING,
    TESTS,
    arguments,
    each,
    fit,
    outcome,
    related,
    supports,
)
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import sklearn_kerneltests as kt

TWO_BLOCKS = {"variables": [[0], slice(1, None)]}


@pytest.mark.filterwarnings("ignore::sklearn_kerneltests.exceptions.KernelTestWarning")
@parametrize_with_checks(
    [
        kt.HSICTest(),
        kt.MMDTest(),
        kt.LagHSICTest(),
        kt.LancasterTest(**TWO_BLOCKS),
        kt.ThreeWayHSICTest(**TWO_BLOCKS),
        kt.StreitbergTest(**TWO_BLOCKS),
        kt.JointIndependenceTest(n_resamples=19),
        kt.DependenceGraph(),
        kt.ConditionalHSICTest(),
        kt.ConditionalHSICTest(given=0),
        kt.GrangerTest(),
        kt.CrossSpectrumTest(),
        kt.SerialIndependenceTest(n_resamples=19),
        kt.HSICTest(prewhiten=True),
        kt.HSICSelector(prewhiten=True),
        kt.HSICLasso(),
        kt.HSICLasso(2, nan_policy="omit"),
        kt.AggregatedTest(kt.HSICTest()),
        kt.AggregatedTest(kt.MMDTest()),
        kt.HSICSelector(),
        kt.HSICTest(nan_policy="omit"),
        kt.HSICSelector(nan_policy="omit"),
    ]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@each(TESTS)
@pytest.mark.parametrize("null", NULLS)
def test_results_under_every_sampler(make, null):
    if not supports(make, null):
        with pytest.raises(ValueError, match="null='shift'"):
            fit(make, *related(), null=null)
        return
    found = fit(make, *related(240), null=null)
    assert 0 < found.pvalue_ <= 0.05
    assert found.reject_ is True
    assert found.statistic_ > found.threshold_
    assert isinstance(found.null_, kt.NullSampler)
    assert np.isfinite(found.null_distribution_).all()


@each(TESTS)
@pytest.mark.filterwarnings("ignore::sklearn_kerneltests.exceptions.ResolutionWarning")
@pytest.mark.parametrize("null", ["auto", "permutation"])
def test_threshold_agrees_with_the_pvalue(make, null, rng):
    null = null if supports(make, null) else "shift"
    X, y = rng.normal(size=(90, 2)), rng.normal(size=90)
    pvalue = fit(make, X, y, null=null, n_resamples=99).pvalue_
    for alpha in (0.9 * pvalue, min(1.1 * pvalue, 0.999)):
        test = fit(make, X, y, null=null, n_resamples=99, alpha=alpha)
        assert test.reject_ == (pvalue <= alpha) == (test.statistic_ > test.threshold_)


@each(PERMUTING)
@pytest.mark.parametrize("seed", [np.random.default_rng, np.random.RandomState])
def test_generators_seed_the_draws(make, seed, rng):
    X, y = rng.normal(size=(60, 2)), rng.normal(size=60)
    X = X[:, :1] if make is kt.HSICSelector else X  # A pair's p-value has no draws.
    a, b, c = (
        fit(make, X, y, null="permutation", random_state=seed(s)) for s in (1, 1, 2)
    )
    name = "pvalues_" if make is kt.HSICSelector else "null_distribution_"
    assert_array_equal(getattr(a, name), getattr(b, name))
    assert not np.array_equal(getattr(a, name), getattr(c, name))


@each(ESTIMATORS)
def test_pickles_hold_results_and_public_names_only(make):
    X, y = related(400)
    fitted = fit(make, X, y, n_resamples=50)
    stored = pickle.dumps(fitted)
    assert len(stored) < 40_000  # A Gram would take 1.3 MB.
    words = {arg for _, arg, _ in pickletools.genops(stored) if isinstance(arg, str)}
    assert {w for w in words if "sklearn_kerneltests" in w} == {"sklearn_kerneltests"}
    assert_array_equal(outcome(pickle.loads(stored)), outcome(fitted))
    assert_array_equal(
        outcome(clone(fitted).fit(*arguments(make, X, y))), outcome(fitted)
    )


@each(TESTS)
def test_score(make):
    X, y = arguments(make, *related())
    with pytest.raises(NotFittedError):
        make().score(X, y)
    fitted = make(n_resamples=99, random_state=np.random.default_rng(0)).fit(X, y)
    before = pickle.dumps(fitted)
    other = arguments(make, *related(seed=1))
    assert fitted.score(*other) == fitted.score(*other) > 1.3
    assert pickle.dumps(fitted) == before
    seeded = make(n_resamples=99, random_state=3).fit(X, y)
    assert_allclose(seeded.score(X, y), -np.log10(seeded.pvalue_))


def test_score_keeps_the_fitted_bandwidths_and_refines_the_tail():
    (X, y), (new_X, new_y) = related(), related(seed=1)
    fitted = kt.HSICTest(kernel="rbf", null="permutation", random_state=0).fit(X, y)
    fixed = kt.HSICTest(
        bandwidth=fitted.bandwidth_,
        bandwidth_y=fitted.bandwidth_y_,
        null=kt.Permutation("exponential"),
        random_state=0,
    ).fit(5 * new_X, new_y)
    assert_allclose(fitted.score(5 * new_X, new_y), -np.log10(fixed.pvalue_))
    assert fitted.score(X, y) > 3


@each(TESTS)
@pytest.mark.parametrize("routing", [False, True])
def test_last_step_of_a_pipeline(make, routing):
    X, y = arguments(make, *related())
    with sklearn.config_context(enable_metadata_routing=routing):
        pipeline = make_pipeline(StandardScaler(), make(n_resamples=99)).fit(X, y)
        assert pipeline[-1].reject_
        assert pipeline.score(X, y) > 1.3


@each(ESTIMATORS)
def test_the_callers_arrays_are_not_changed(make):
    X, y = related()
    X.flags.writeable = y.flags.writeable = False
    fit(make, X, y, n_resamples=99)
    assert_array_equal(X, related()[0])


class Interruptible(kt.Permutation):
    armed = False

    def draw(self, statistic, n_draws, rng):
        if self.armed:
            raise KeyboardInterrupt
        return super().draw(statistic, n_draws, rng)


@each(PERMUTING)
@pytest.mark.parametrize("refit", [False, True])
def test_an_interrupted_fit_leaves_no_trace(make, refit, monkeypatch):
    estimator = make(null=Interruptible("exponential"), n_resamples=39)
    if refit:
        estimator.fit(*arguments(make, *related()))
    before = pickle.dumps(estimator)
    monkeypatch.setattr(Interruptible, "armed", True)
    X, y = related(80, seed=1)
    with pytest.raises(KeyboardInterrupt):
        estimator.fit(*arguments(make, pd.DataFrame(X, columns=["u", "v"]), y))
    assert pickle.dumps(estimator) == before
    assert hasattr(estimator, "n_features_in_") == refit


@each(ESTIMATORS)
def test_a_refit_keeps_nothing_of_the_last(make):
    X, y = related()
    estimator = fit(make, pd.DataFrame(X, columns=["u", "v"]), y, n_resamples=39)
    assert not hasattr(estimator.fit(*arguments(make, X, y)), "feature_names_in_")


@pytest.mark.parametrize("base", [kt.HSICTest, kt.HSICSelector, kt.DriftDetector])
def test_a_subclass_keeps_its_own_results(base, rng):
    class Centring(base):
        def fit(self, X, y):
            self.mean_ = X.mean(axis=0)
            return super().fit(X - self.mean_, y)

    X, y = rng.normal(size=(100, 2)), rng.normal(size=100)
    fitted = Centring().fit(pd.DataFrame(X, columns=["a", "b"]), y).fit(X + 1, y)
    assert fitted.mean_ == pytest.approx(X.mean(axis=0) + 1)
    assert not hasattr(fitted, "feature_names_in_")
