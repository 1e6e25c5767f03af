"""A summary as one page of HTML, with its plots."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import sklearn_kerneltests as kt

NAME = "<b>$x$</b>"


def watched(X, y):
    monitor = kt.DriftMonitor().fit(X[:150])
    monitor.update(X[150:] + 9)
    return monitor


FITS = {
    "HSIC": lambda X, y: kt.HSICTest().fit(X, y),
    "aggregated": lambda X, y: kt.AggregatedTest(kt.HSICTest()).fit(X, y),
    "lags": lambda X, y: kt.LagHSICTest().fit(X, y),
    "spectrum": lambda X, y: kt.CrossSpectrumTest().fit(X, y),
    "graph": lambda X, y: kt.DependenceGraph().fit(X),
    "Lancaster": lambda X, y: kt.LancasterTest().fit(X),
    "MMD": lambda X, y: kt.MMDTest().fit(X, y > 0),
    "screening": lambda X, y: kt.HSICSelector().fit(X, y),
    "lasso": lambda X, y: kt.HSICLasso(2).fit(X, y),
    "changes": lambda X, y: kt.ChangePointTest().fit(
        pd.concat([X, X + 5], ignore_index=True)
    ),
    "batch": lambda X, y: kt.DriftDetector().fit(X[:150]).test(X[150:] + 2),
    "scan": lambda X, y: kt.DriftDetector().fit(X[:100]).scan(X[100:] + 2, 50),
    "monitor": watched,
    "alarm": lambda X, y: watched(X, y).alarms_[0],
    "detector": lambda X, y: kt.DriftDetector().fit(X),
    "prewhitener": lambda X, y: kt.Prewhitener().fit(X),
}


@pytest.mark.parametrize("kind", FITS)
def test_a_page_holds_its_plots_and_keeps_names_as_text(rng, tmp_path, kind):
    X = pd.DataFrame(rng.normal(size=(200, 3)), columns=[NAME, "b", "c"])
    summary = FITS[kind](X, np.add(X[NAME], rng.normal(size=200))).summary()
    figures = plt.get_fignums()
    summary.to_html(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    sources = re.findall(r'(?:src|href)="(.{22})', page)
    has_plots = kind not in ("detector", "prewhitener")
    assert set(sources) == ({"data:image/png;base64,"} if has_plots else set())
    assert NAME not in page and summary.title in page
    assert plt.get_fignums() == figures
