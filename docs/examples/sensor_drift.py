"""
Where has a distribution moved?
===============================

The readings of a sensor are simulated. From the third week it saturates.
"""

import matplotlib.pyplot as plt
import pandas as pd

from sklearn_kerneltests import MMDTest, WitnessDisplay, pool_samples
from sklearn_kerneltests.datasets import make_autoregression

noise = make_autoregression(4000, coefficient=0.7, random_state=0)
readings = pd.DataFrame(20 + noise, columns=["temperature"])
readings[3000:] = readings[3000:].clip(upper=21)

calibration = readings[:1000]
for week in (1, 2, 3):
    current = readings[1000 * week : 1000 * (week + 1)]
    X, y = pool_samples(calibration, current, names=["calibration", f"week {week}"])
    # Three looks at the data share the 5%.
    test = MMDTest(bandwidth_scale=0.5, alpha=0.05 / 3).fit(X, y)
    print(f"Week {week}: p = {test.pvalue_:.2g}", "DRIFT" * test.reject_)
WitnessDisplay.from_estimator(test)
plt.show()
