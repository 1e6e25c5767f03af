"""
At which frequency are two series coupled?
==========================================

Two simulated signals share a rhythm of about five samples, under independent noise.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import lfilter

from sklearn_kerneltests import CrossSpectrumTest, SpectrumDisplay

shocks, noise, other_noise = np.random.default_rng(0).normal(size=(3, 1500))
rhythm = lfilter([0.5], [1, -1.9 * np.cos(2 * np.pi / 5), 0.9], shocks)
x, y = rhythm + 2 * noise, rhythm + 2 * other_noise

test = CrossSpectrumTest(max_lag=14).fit(x[:, None], y)
print(test.summary().lines["Verdict"])
SpectrumDisplay.from_estimator(test)
plt.show()
