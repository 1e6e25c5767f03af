"""
When did the Nile change?
=========================

The river's yearly flow at Aswan, 1871 to 1970, as statsmodels ships it (Cobb, 1978).
The first low year is 1899.
"""

import matplotlib.pyplot as plt
from statsmodels.datasets import nile

from sklearn_kerneltests import ChangePointDisplay, ChangePointTest

flow = nile.load_pandas().data.set_index("year")

test = ChangePointTest().fit(flow)
print(test.summary())
ChangePointDisplay.from_estimator(test, flow)
plt.show()
