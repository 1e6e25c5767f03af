"""
Does one series lead another?
=============================

US quarterly data, 1959 to 2009, from the Federal Reserve Bank of St. Louis and the
Bureau of Labor Statistics, as statsmodels ships them.
"""

import matplotlib.pyplot as plt
import pandas as pd
from statsmodels.datasets import macrodata

from sklearn_kerneltests import LagDisplay, LagHSICTest

levels = macrodata.load_pandas().data
levels.index = pd.period_range("1959Q1", periods=len(levels), freq="Q")
levels = levels.rename(columns={"realcons": "consumption", "realinv": "investment"})

test = LagHSICTest().fit(levels[["consumption"]], levels["investment"])
print(test.summary())
LagDisplay.from_estimator(test)
plt.show()
