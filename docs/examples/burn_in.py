"""
How long is a chain's burn-in?
==============================

A Metropolis chain starts far from its normal target. Its draws are strongly
autocorrelated, which the test allows for. A chain arrives gradually, so it may
get several change points. The start of its longest stretch is the least to discard:
drop twice as much, and test the rest.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

from sklearn_kerneltests import ChangePointDisplay, ChangePointTest
from sklearn_kerneltests.exceptions import NonStationarityWarning

rng = np.random.default_rng(0)
chain = np.empty((1500, 2))
state = np.array([15.0, -9.0])
for t in range(len(chain)):
    proposal = state + rng.normal(0, 0.8, size=2)
    if proposal @ proposal - state @ state < 2 * rng.exponential():
        state = proposal
    chain[t] = state

with warnings.catch_warnings():  # It says that the approach has no sharp date.
    warnings.simplefilter("ignore", NonStationarityWarning)
    test = ChangePointTest().fit(chain)
print(f"Whole chain: p = {test.pvalue_:.2g}, changes at {test.change_points_}")
longest = np.bincount(test.labels_).argmax()
burn_in = 2 * int(np.argmax(test.labels_ == longest))
rest = ChangePointTest().fit(chain[burn_in:])
print(f"After {burn_in} draws: p = {rest.pvalue_:.2g}")
ChangePointDisplay.from_estimator(test, chain)
plt.show()
