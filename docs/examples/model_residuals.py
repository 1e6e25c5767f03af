"""
Has a model caught everything?
==============================

If so, its residuals are independent of their own past. Here an autoregression of the
yearly sunspot numbers, 1700 to 2008, leaves residuals with hardly any correlation. But
large ones follow large ones, so its forecast intervals are too wide in quiet years and
too narrow in active ones. The data are from the National Geophysical Data Center, as
statsmodels ships them.
"""

import matplotlib.pyplot as plt
import pandas as pd
from statsmodels.datasets import sunspots
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.ar_model import AutoReg

from sklearn_kerneltests import LagDisplay, SerialIndependenceTest

activity = sunspots.load_pandas().data["SUNACTIVITY"].to_numpy()
residuals = pd.DataFrame({"residual": AutoReg(activity, lags=9).fit().resid})

linear = acorr_ljungbox(residuals["residual"], lags=[20], model_df=9)
print(f"Ljung-Box: p = {linear['lb_pvalue'].iloc[0]:.2g}")
test = SerialIndependenceTest(lags=20, random_state=0).fit(residuals)
print(test.summary())
LagDisplay.from_estimator(test, unit="year")
plt.show()
