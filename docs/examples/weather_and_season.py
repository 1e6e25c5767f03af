"""
Related, apart from the season?
===============================

Daily heat and rain in Seattle, 2012 to 2015, from NOAA, as vega_datasets ships them.
"""

import matplotlib.pyplot as plt
import numpy as np
from vega_datasets import local_data

from sklearn_kerneltests import conditional_hsic_test

weather = local_data.seattle_weather().set_index("date")
# As a point on a circle, the last day of a year lies next to the first.
angle = 2 * np.pi * weather.index.day_of_year / 365.25
season = np.column_stack([np.sin(angle), np.cos(angle)])
heat, rain = weather.temp_max.to_numpy(), weather.precipitation.to_numpy()

# The rain of two years later shares the season with the heat, and nothing else.
for name, other in {"same day": rain, "other years": np.roll(rain, 730)}.items():
    correlation = np.corrcoef(heat, other)[0, 1]
    pvalue = conditional_hsic_test(heat, other, season).pvalue
    print(f"Rain, {name}: correlation {correlation:.2f}; given season p = {pvalue:.2g}")

weather[["temp_max", "precipitation"]].plot(subplots=True)
plt.show()
