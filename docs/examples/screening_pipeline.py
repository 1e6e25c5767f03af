"""
Which of many columns matter?
=============================

Two of 200 simulated series drive the target, neither of them linearly. The F test keeps
columns that only wander as the target does.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.feature_selection import SelectFdr, f_regression
from sklearn.model_selection import TimeSeriesSplit, cross_val_score
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline

from sklearn_kerneltests import HSICSelector
from sklearn_kerneltests.datasets import make_autoregression

X = 0.6 * make_autoregression(1500, n_features=201, coefficient=0.8, random_state=0)
X, y = X[:, :-1], X[:, 0] ** 2 + np.sin(2 * X[:, 1]) + X[:, -1] / 2

selectors = {"HSIC": HSICSelector(), "F test": SelectFdr(f_regression)}
_, axes = plt.subplots(2, figsize=(6.4, 4), sharex=True, layout="constrained")
for ax, (name, selector) in zip(axes, selectors.items()):
    # Inside the pipeline, the selection sees each training fold only.
    model = make_pipeline(selector, KNeighborsRegressor())
    r2 = cross_val_score(model, X, y, cv=TimeSeriesSplit(2)).mean()
    kept = selector.fit(X, y).get_support(indices=True)
    print(f"{name}: keeps {len(kept)} columns, from {kept[:4]}; R2 = {r2:.2f}")
    evidence = -np.log10(selector.pvalues_)
    ax.plot(evidence, ".", color="0.7")
    ax.plot(kept, evidence[kept], "o", markersize=4)
    ax.set(title=f"{name}: {len(kept)} columns kept", ylabel="-log10 p")
ax.set_xlabel("column")
plt.show()
