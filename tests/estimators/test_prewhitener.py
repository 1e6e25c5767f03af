"""The transformer that gives innovations, and carries on from the end of its fit."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_kerneltests import HSICTest, Prewhitener, innovations

T = np.arange(900)
SERIES = {
    "AR(2)": lambda e: lfilter([1], [1, -1.2, 0.4], e),
    "walk": np.cumsum,
    "trend": lambda e: lfilter([1], [1, -0.7], e) + T / 10,
    "season": lambda e: lfilter([1], [1, -0.5], e) + 5 * np.sin(T * np.pi / 6),
    "growth": lambda e: np.exp(np.cumsum(e / 20 + 0.01)),
}


@parametrize_with_checks([Prewhitener()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("kind", SERIES)
def test_later_rows_get_their_shocks_in_a_batch_of_any_length(rng, kind):
    shocks = rng.normal(size=900)
    X = SERIES[kind](shocks)[:, None]
    model = Prewhitener()
    np.testing.assert_array_equal(model.fit_transform(X[:600]), innovations(X[:600]))
    np.testing.assert_array_equal(model.transform(X[:600]), innovations(X[:600]))
    later = model.transform(X[600:])
    assert np.corrcoef(later[:, 0], shocks[600:])[0, 1] > 0.9
    assert later.std() == pytest.approx(1, abs=0.2) and abs(later.mean()) < 0.3
    for count in 1, 2, 7:
        assert model.transform(X[600 : 600 + count]) == pytest.approx(later[:count])


def test_a_dated_batch_keeps_its_season_and_has_no_past_after_a_gap(rng):
    shocks = rng.normal(size=900)
    x = lfilter([1], [1, -0.8], shocks) + 5 * np.sin(T * np.pi / 12)
    X = pd.DataFrame(
        {"x": x, "site": "a"}, pd.date_range("2024", periods=900, freq="h")
    )
    model = Prewhitener().fit(X[:600])
    whole, later = model.transform(X[600:]), model.transform(X[707:])
    assert whole.x.corr(pd.Series(shocks, X.index)) > 0.95 and set(whole.site) == {"a"}
    assert np.isnan(later.x.iloc[0])
    assert later.x[30:].to_numpy() == pytest.approx(whole.x[137:].to_numpy())
    assert model.transform(X[600:601]).x.iloc[0] == pytest.approx(whole.x.iloc[0])
    assert "day" in model.summary().table["taken_out"][0]


def test_in_a_pipeline(rng):
    shocks = rng.normal(size=(600, 1))
    X, y = shocks.cumsum(axis=0), shocks[:, 0] + rng.normal(size=600)
    pipeline = make_pipeline(Prewhitener(), HSICTest()).fit(X[:400], y[:400])
    assert pipeline[-1].reject_ and pipeline.score(X[400:], y[400:]) > 5


def test_a_batch_is_read_as_the_fit_was(rng):
    dates = pd.date_range("2024", periods=900, freq="h", tz="Europe/Berlin")
    x = pd.Series(rng.normal(size=900) + 5 * np.sin(T * np.pi / 12), dates, name="x")
    model = Prewhitener().fit(x[:600])
    in_tokyo = model.transform(x[600:].tz_convert("Asia/Tokyo"))
    assert in_tokyo.to_numpy() == pytest.approx(model.transform(x[600:]).to_numpy())
    assert model.get_feature_names_out().tolist() == ["x"]
    with pytest.raises(ValueError, match="further apart"):
        model.transform(x[600::20])
    with pytest.raises(TypeError, match="numbers"):
        model.transform(pd.DataFrame({"x": list("abab")}))
