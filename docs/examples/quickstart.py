"""
A first test
============

Real series and a real table go in as they are, with no options. The US quarterly
figures are from the Federal Reserve Bank of St. Louis, as statsmodels ships them. The
406 cars are as vega_datasets ships them.
"""

from importlib.util import find_spec

import pandas as pd
from statsmodels.datasets import macrodata
from vega_datasets import local_data

from sklearn_kerneltests import GrangerTest, HSICSelector, ScreeningDisplay

# %%
# Consumption and investment have both grown for fifty years. Does either help to
# predict the other?
us = macrodata.load_pandas().data
us = us.rename(columns={"realcons": "consumption", "realinv": "investment"})
us.index = pd.period_range("1959Q1", periods=len(us), freq="Q")

print(GrangerTest().fit(us[["consumption"]], us["investment"]).summary())
reverse = GrangerTest().fit(us[["investment"]], us["consumption"])
print("\nThe other way round:", reverse.summary().lines["Verdict"], end="\n\n")

# %%
# Which columns matter for a car's fuel economy? The table has numbers in several units,
# text, dates and missing values.
cars = pd.read_json(local_data.cars.filepath)
economy = cars.pop("Miles_per_Gallon")

selector = HSICSelector().fit(cars, economy)
print(selector.summary())
if find_spec("matplotlib"):  # To see it from a script, end with pyplot.show().
    ScreeningDisplay.from_estimator(selector)
