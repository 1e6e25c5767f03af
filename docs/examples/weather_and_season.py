"""
Related, apart from the season?
===============================

Daily heat and rain in Seattle, 2012 to 2015, from NOAA, as vega_datasets ships them.
Both follow the year, which misleads a correlation. The test takes the season out.
"""

import matplotlib.pyplot as plt
import numpy as np
from vega_datasets import local_data

from sklearn_kerneltests import hsic_test

weather = local_data.seattle_weather().set_index("date")
heat, rain = weather.temp_max, weather.precipitation

# The rain of two years later shares the season with the heat, and nothing else.
for name, other in {"same day": rain, "other years": np.roll(rain, 730)}.items():
    correlation = np.corrcoef(heat, other)[0, 1]
    pvalue = hsic_test(heat, other).pvalue
    print(f"Rain, {name}: correlation {correlation:.2f}; HSIC p = {pvalue:.2g}")

weather[["temp_max", "precipitation"]].plot(subplots=True)
plt.show()
