"""
A cause that no linear model shows
==================================

The wind's strength drives the waves, whichever way it blows. The data are simulated.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import lfilter
from statsmodels.tsa.api import VAR

from sklearn_kerneltests import granger_test

rng = np.random.default_rng(0)
wind = lfilter([0.8], [1, -0.6], rng.normal(size=600))
waves = lfilter([1], [1, -0.7], np.roll(wind, 1) ** 2 / 3 + rng.normal(size=600))

linear = VAR(np.column_stack([wind, waves])).fit(1).test_causality(1, 0)
print(f"Linear, wind to waves: p = {linear.pvalue:.2g}")
print(f"Kernel, wind to waves: p = {granger_test(wind, waves).pvalue:.2g}")
print(f"Kernel, waves to wind: p = {granger_test(waves, wind).pvalue:.2g}")

plt.scatter(wind[:-1], waves[1:] - 0.7 * waves[:-1], s=8)
plt.xlabel("Wind, one step before")
plt.ylabel("Waves, less what their own past explains")
plt.show()
