import pickle
import warnings
from dataclasses import asdict
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from catalogue import ESTIMATORS, each, fit, quietly, related
from sklearn.exceptions import NotFittedError

import sklearn_kerneltests as kt
from sklearn_kerneltests.datasets import make_autoregression


@pytest.fixture
def farm(rng):
    rain, sun, noise = rng.normal(size=(3, 240))
    months = pd.date_range("2000", periods=240, freq="MS")
    crop = np.roll(rain, 2) + rain + noise / 3
    return pd.DataFrame({"rain": rain, "sun": sun, "crop": crop}, months)


def results(X):
    """One of everything that has a summary. Each names the first column."""
    first, second, last = X.columns
    x, two, y = X[[first]], X[[first, second]], X[last]
    detector = kt.DriftDetector().fit(X[:160])
    later = X[160:].assign(**{first: X[first] + 5})
    return [
        kt.HSICTest().fit(x, y),
        kt.HSICTest(kernel="adaptive").fit(two, y),
        kt.MMDTest().fit(x, np.where(y > 0, first, "other")),
        kt.LagHSICTest().fit(x, y),
        kt.CrossSpectrumTest().fit(x, y),
        kt.ConditionalHSICTest(given=first).fit(two, y),
        kt.GrangerTest().fit(x, y),
        kt.LancasterTest().fit(X),
        kt.ThreeWayHSICTest().fit(X),
        kt.StreitbergTest().fit(X[:60]),
        kt.JointIndependenceTest(n_resamples=39).fit(X),
        kt.DependenceGraph().fit(X),
        kt.AggregatedTest(kt.HSICTest()).fit(x, y),
        kt.HSICSelector().fit(two, y),
        kt.HSICLasso(1).fit(two, y),
        detector.test(later),
        detector.scan(later, window=40),
    ]


class Page(HTMLParser):
    def __init__(self, summary):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(summary._repr_html_())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@quietly
@pytest.mark.parametrize("name", ["<b>x</b>", "$x$", "{0}&amp;"])
def test_a_name_stays_text_everywhere(farm, name):
    for result in results(farm.rename(columns={"rain": name})):
        summary = result.summary()
        page = Page(summary)
        assert name in str(summary) and name in page.text
        assert "b" not in dict(page.tags)
        assert "mathjax_ignore" in page.tags[0][1]["class"]
        assert all(type(own) is list for own in summary.table.values())
        assert len(pd.DataFrame(summary.table))
        assert str(pickle.loads(pickle.dumps(result)).summary()) == str(summary)
        assert str(pickle.loads(pickle.dumps(summary))) == str(summary)


def test_a_name_cannot_steer_a_terminal(farm):
    X = farm.rename(columns={"rain": "a\x1b[2J\nb"})
    text = str(kt.DependenceGraph().fit(X).summary())
    assert "\x1b" not in text and r"a\x1b[2J\nb" in text


@each([*ESTIMATORS, kt.HSICLasso])
def test_not_before_a_fit(make):
    with pytest.raises(NotFittedError):
        make().summary()


def test_the_verdict(farm):
    lines = kt.HSICTest().fit(farm[["rain"]], farm.crop).summary().lines
    assert lines["Null hypothesis"] == "rain is independent of crop."
    assert lines["Verdict"] == "Rejected at the 5% level: rain and crop are related."
    test = kt.HSICTest(alpha=0.001).fit(farm[["sun"]], farm.crop)
    summary = test.set_params(alpha=0.99).summary()  # The fit's level stands.
    assert summary.lines["Verdict"].startswith("Not rejected at the 0.1% level")
    assert float(summary.lines["P-value"]) == pytest.approx(test.pvalue_, rel=0.05)
    assert summary.table["pvalue"] == [test.pvalue_]


def test_lags_with_gaps(farm):
    farm["crop"] -= farm.rain
    farm.iloc[::10, 0] = np.nan
    test = kt.LagHSICTest(lags=3, nan_policy="omit").fit(farm[["rain"]], farm.crop)
    summary = test.summary()
    assert "every lag from -3 to 3 months" in summary.lines["Null hypothesis"]
    assert "rain leads crop by 2 months" in summary.lines["Verdict"]
    assert summary.lines["Rows"].startswith("216 at lag 2")
    assert summary.table["lag"] == list(range(-3, 4))
    assert summary.table["adjusted_pvalue"] == test.adjusted_pvalues_.tolist()


def test_samples_by_name_and_columns_by_strength(farm):
    farm.iloc[:3, 0] = np.nan
    pooled = kt.pool_samples(
        farm[:100], farm[100:].assign(sun=farm.sun + 2), names=["a", "b"]
    )
    summary = kt.MMDTest().fit(*pooled).summary()
    assert summary.lines["Null hypothesis"].startswith("a and b have the same")
    assert summary.lines["Verdict"].endswith("it shows in sun.")
    assert summary.lines["Rows"].startswith("240 (a: 100 and b: 140). Some lack")
    rows = (
        kt.MMDTest(kernel="rbf", nan_policy="omit").fit(*pooled).summary().lines["Rows"]
    )
    assert rows.startswith("237 (a: 97 and b: 140)") and "took away 3 rows" in rows
    assert summary.table["column"] == list(farm)
    assert str(summary).splitlines()[-3].startswith("sun")


def test_given_columns_are_named(farm):
    X, y = farm[["rain", "sun"]], farm.crop
    given = kt.ConditionalHSICTest("sun").fit(X, y).summary()
    assert given.lines["Null hypothesis"] == "rain is independent of crop, given sun."
    past = kt.GrangerTest([1, 12], "sun").fit(X, y).summary().lines
    assert past["Null hypothesis"] == (
        "rain, at lags of 1 and 12 months, says nothing of crop beyond the past of "
        "crop and of sun."
    )
    assert "Missing" not in past["Rows"]
    assert "of the residuals" in past["Effect size"]


@quietly
@pytest.mark.parametrize(
    ("y", "groups", "null", "words"),
    [
        (None, None, "auto", "Shifts.*time series"),
        (None, None, "vb1", "Wild bootstrap.*you asked"),
        (np.arange(240) // 80, None, "auto", "Permutations.*sorted"),
        (np.arange(240) % 3, None, "auto", "Permutations.*repeats"),
        (np.resize([0, 2, 0, 1, 1], 240), None, "auto", "Rotation.*repeats"),
        (None, np.arange(240) // 20, "auto", "Sign flips.*one unit"),
    ],
)
def test_the_null_and_why(farm, y, groups, null, words):
    test = kt.HSICTest(null=null).fit(
        farm[["sun"]], farm.crop if y is None else y, groups
    )
    lines = test.summary().lines
    assert pd.Series(lines["Null used"]).str.match(words).item()
    assert ("in 12 units" in lines["Rows"]) == (groups is not None)


def test_screening_counts_its_nulls(farm):
    X = farm[["rain", "sun"]].assign(season=np.arange(240) % 4)
    selector = kt.HSICSelector().fit(X, farm.crop)
    summary = selector.summary()
    assert "for 2 columns" in summary.lines["Null used"]
    assert "for 1 column " in summary.lines["Null used"]
    assert summary.table["selected"] == selector.get_support().tolist()


@pytest.mark.parametrize("mode", ["fdr", "fwe"])
def test_adjusted_pvalues_explain_what_is_kept(mode, rng):
    y = rng.normal(size=150)
    X = rng.normal(size=(150, 60)) + np.outer(y, np.linspace(0, 0.6, 60))
    summary = kt.HSICSelector(mode).fit(X, y).summary()
    table = pd.DataFrame(summary.table)
    assert (table.selected == (table.adjusted_pvalue <= 0.05)).all()
    assert str(summary).endswith("... and 35 more, in .table.")


def test_warnings_are_kept_even_if_filtered(rng):
    walks = rng.normal(size=(400, 2)).cumsum(axis=0) + np.arange(400)[:, None]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = [
            kt.HSICTest(prewhiten=False).fit(walks[:, :1], walks[:, 1]),
            kt.HSICSelector(prewhiten=False).fit(walks[:, :1], walks[:, 1]),
            kt.DriftDetector().fit(walks).test(walks[-20:]),
        ]
    for summary in (own.summary() for own in found):
        assert any(own.startswith("NonStationarity") for own in summary.warnings)
        assert summary.lines["Verdict"].endswith("See the warnings.")
    assert not found[0].fit(*related()).summary().warnings


def test_memory_is_not_passed_off_as_an_effect():
    X = make_autoregression(600, n_features=2, coefficient=0.9, random_state=0)
    assert (
        "chance gives"
        in fit(kt.HSICTest, X[:, :1], X[:, 1], prewhiten=False)
        .summary()
        .lines["Effect size"]
    )
    assert "chance" not in fit(kt.HSICTest, *related()).summary().lines["Effect size"]


def test_drift_counts_effective_rows_and_keeps_its_fields():
    X = make_autoregression(5000, coefficient=0.8, random_state=0)
    result = kt.DriftDetector().fit(X[:4000]).test(X[4000:])
    worth = result.summary().lines["Rows"].split()[3]
    assert 1000 / 20 < int(worth) < 1000 / 3  # A mean of this series has 1 in 9.
    assert list(asdict(result))[4:] == [
        "columns",
        "effect_size",
        "effect_interval",
        "rows",
    ]
    assert kt.DriftResult(**vars(result)) == result
    rebuilt = kt.DriftResult(**asdict(result)).summary().table
    assert rebuilt.items() <= result.summary().table.items()


@pytest.mark.parametrize(
    "labels", [[1, 2, 3], [400.5, 401.5, 402.5], [("a", 1), ("a", 2), ("b", 1)]]
)
def test_labels_that_are_not_text(labels, rng):
    X = pd.DataFrame(rng.normal(size=(100, 3)), columns=pd.Index(labels))
    y = X.to_numpy()[:, 1] + rng.normal(size=100) / 3
    for test in kt.HSICTest(kernel="adaptive"), kt.HSICSelector(), kt.HSICLasso(1):
        summary = test.fit(X, y).summary()
        assert labels[1] in summary.table["column"]
        first_row = str(summary).split("\n\n")[1].splitlines()[1]
        assert first_row.strip().startswith(str(labels[1]))


def test_the_effect_is_at_the_lag_that_decided(rng):
    X = rng.normal(size=(200, 12))
    y = np.roll(np.sin(3 * X[:, 0]), 2) + rng.normal(size=200) / 5
    lines = kt.LagHSICTest(lags=3, kernel="adaptive").fit(X, y).summary().lines
    assert "by 2 rows" in lines["Verdict"]
    assert "at lag 2, at one fixed bandwidth" in lines["Effect size"]


def test_an_unclear_lead_is_called_one():
    x = make_autoregression(3001, coefficient=0.95, random_state=0)
    for prewhiten, doubt in ("auto", ""), (False, ", but lag 0 is nearly as strong"):
        test = kt.LagHSICTest(lags=3, prewhiten=prewhiten).fit(x[1:], x[:-1, 0])
        assert test.summary().lines["Verdict"].endswith(f"X leads y by 1 row{doubt}.")


def test_dates_that_differ_are_pointed_out(farm):
    test = kt.HSICTest().fit(farm[["rain"]][:-3], farm.crop[3:])
    assert "position" in test.summary().lines["Data"]
    assert "position" not in str(test.fit(farm[["rain"]], farm.crop).summary())


def test_a_scan_says_when_and_where(farm):
    stream = farm[120:230].copy()
    stream.loc["2015":, "sun"] += 4
    summary = kt.DriftDetector().fit(farm[:120]).scan(stream, window=30).summary()
    assert "from 2015-01-01, in sun" in summary.lines["Verdict"]
    assert summary.table["date"] == [
        "2010-01-01",
        "2012-07-01",
        "2015-01-01",
        "2017-07-01",
    ]
    assert summary.lines["Rows"].startswith("110,")


def test_rows_that_one_kernel_leaves_out_are_counted(farm):
    detector, batch = (
        kt.DriftDetector(kernel="rbf", nan_policy="omit").fit(farm[:140]),
        farm[140:].copy(),
    )
    batch.iloc[:40, 1] = np.nan
    assert "took away 40 rows" in detector.test(batch).summary().lines["Rows"]
    assert kt.DriftDetector().fit(farm[:140]).test(batch).columns == ["sun"]


def test_a_table_follows_its_correction(rng):
    X = rng.normal(size=(100, 3)) + rng.normal(size=(100, 1))
    holm = kt.LancasterTest(correction="holm").fit(X)
    assert max(holm.summary().table["adjusted_pvalue"]) == pytest.approx(holm.pvalue_)
    assert "not corrected" in str(
        kt.DependenceGraph(correction=None).fit(X).summary().lines
    )


@pytest.mark.parametrize(
    ("make", "fitted", "later"),
    [
        (kt.DependenceGraph, None, "holm"),
        (kt.DependenceGraph, "fdr", None),
        (kt.LancasterTest, "holm", "simple"),
        (kt.LancasterTest, "simple", "holm"),
    ],
)
def test_a_summary_keeps_the_correction_of_the_fit(make, fitted, later, rng):
    test = make(correction=fitted).fit(rng.normal(size=(100, 3)))
    before = str(test.summary())
    assert str(test.set_params(correction=later).summary()) == before
    del test._record_["correction"]  # As in a pickle whose record lacks it.
    stored = pickle.dumps(test.set_params(correction=fitted))
    assert str(pickle.loads(stored).summary()) == before


@pytest.mark.parametrize(("given", "says_given"), [([], False), ([0], True)])
def test_without_a_record_nothing_given_is_not_said_to_be(given, says_given, rng):
    X = rng.normal(size=(100, 3))
    test = kt.ConditionalHSICTest(given=given).fit(X[:, :2], X[:, 2])
    test._record_ = None
    test = pickle.loads(pickle.dumps(test))
    assert ("given" in test.summary().lines["Null hypothesis"]) == says_given


def test_the_lasso_points_to_its_warnings(rng):
    with pytest.warns(kt.exceptions.KernelTestWarning, match="y is constant"):
        lasso = kt.HSICLasso(2).fit(rng.normal(size=(50, 4)), np.ones(50))
    assert lasso.summary().lines["Verdict"].endswith("See the warnings.")
