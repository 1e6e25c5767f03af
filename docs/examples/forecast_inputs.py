"""
Which inputs, at which lags, for a forecast?
============================================

Next quarter's growth of US investment, from the levels of other series. The data are
from the Federal Reserve Bank of St. Louis and the Bureau of Labor Statistics, as
statsmodels ships them. Each fold chooses from its own training rows alone.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import TimeSeriesSplit
from statsmodels.datasets import macrodata

from sklearn_kerneltests import HSICSelector, ScreeningDisplay

levels = macrodata.load_pandas().data
levels.index = pd.period_range("1959Q1", periods=len(levels), freq="Q")
y = levels["realinv"]
X = levels[["realcons", "realgovt", "realdpi", "cpi", "m1", "tbilrate", "unemp", "pop"]]
growth = np.log(X.assign(realinv=y)).diff()

errors = {"its own last growth": [], "the chosen inputs too": []}
for train, test in TimeSeriesSplit(3, test_size=20).split(X):
    selector = HSICSelector(lags=4).fit(X.iloc[train], y.iloc[train])
    kept = selector.get_support()
    lags = dict(zip(X.columns[kept], selector.best_lags_[kept].tolist()))
    print(f"Up to {X.index[train[-1]]}: {lags}")
    # The selector does not lag the columns, so shift each by its own lag.
    for name, inputs in zip(errors, [{"realinv": 1}, {"realinv": 1, **lags}]):
        past = pd.DataFrame({c: growth[c].shift(lag) for c, lag in inputs.items()})
        known = past.iloc[train].dropna()
        model = LinearRegression().fit(known, growth.realinv[known.index])
        errors[name] += list(model.predict(past.iloc[test]) - growth.realinv.iloc[test])

for name, misses in errors.items():
    print(f"Error from {name}: {np.sqrt(np.mean(np.square(misses))):.1%}")
ScreeningDisplay.from_estimator(selector)
plt.show()
