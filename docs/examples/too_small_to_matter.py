"""
Significant, and too small to matter
====================================

With enough rows everything drifts. Here two simulated months of response times differ
by a twentieth of a standard deviation. ``tolerance`` says what would matter.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_kerneltests import MMDTest, WitnessDisplay, pool_samples

rng = np.random.default_rng(0)
march, april = (
    pd.DataFrame({"milliseconds": rng.normal(mean, 20, 50_000)}) for mean in (200, 201)
)
X, y = pool_samples(march, april, names=["March", "April"])

for tolerance in 0, 0.2:
    test = MMDTest(tolerance=tolerance).fit(X, y)
    print(f"Tolerance {tolerance}: p = {test.pvalue_:.2g}")
print(test.summary())
WitnessDisplay.from_estimator(test, column="milliseconds")
plt.show()
