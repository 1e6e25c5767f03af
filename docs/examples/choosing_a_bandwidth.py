"""
Try several bandwidths
======================

One Gaussian kernel at the median distance is too wide to see this simulated ripple. The
default tries several bandwidths. Here are also two ways to try your own, and keep a
valid p-value.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.model_selection import GridSearchCV

from sklearn_kerneltests import AggregatedTest, HSICTest

x, noise = np.random.default_rng(0).normal(size=(2, 600))
X, y = x[:, None], np.sin(8 * x) + noise
print(f"Median bandwidth: p = {HSICTest(kernel='rbf').fit(X, y).pvalue_:.2g}")
print(f"Default: p = {HSICTest().fit(X, y).pvalue_:.2g}")

aggregated = AggregatedTest(HSICTest()).fit(X, y)
print(f"Aggregated: p = {aggregated.pvalue_:.2g} with {aggregated.best_params_}")

search = GridSearchCV(HSICTest(), {"bandwidth_scale": [1 / 8, 1 / 4, 1 / 2, 1]}, cv=3)
search.fit(X[:300], y[:300])
pvalue = 10 ** -search.score(X[300:], y[300:])
print(f"Search, then test on new rows: p = {pvalue:.2g} with {search.best_params_}")

plt.figure(figsize=(6.4, 3.2), layout="constrained")
plt.scatter(x, y, s=6)
plt.xlabel("x")
plt.ylabel("y")
plt.show()
