"""
Are two samples the same, near enough?
======================================

"Not rejected" is no proof that two samples agree. The summary's line "Difference" can
be one: it bounds the difference in every column. Two simulated machines make the same
part, and may differ by 0.25 standard deviations. A short run cannot show that they
agree, and a long one does.
"""

import pandas as pd

from sklearn_kerneltests import MMDTest, pool_samples
from sklearn_kerneltests.datasets import make_autoregression


def parts(count, seed):
    noise = make_autoregression(count, n_features=2, coefficient=0.4, random_state=seed)
    return pd.DataFrame([25, 140] + noise * [0.02, 1.5], columns=["length", "weight"])


for count in 200, 5000:
    X, y = pool_samples(parts(count, 0), parts(count, 1), names=["old", "new"])
    test = MMDTest(tolerance=0.25, random_state=0).fit(X, y)
    print(f"{count:,} parts each: p = {test.pvalue_:.2g}.")
    print(test.summary().lines["Difference"])
