"""
A first test
============

Does diabetes progress with body mass? And what goes wrong if a time series is shuffled?
The 442 patients are those of Efron, Hastie, Johnstone and Tibshirani (2004), as
scikit-learn ships them.
"""

import warnings
from importlib.util import find_spec

import numpy as np
from sklearn.datasets import load_diabetes

from sklearn_kerneltests import HSICTest, NullDistributionDisplay
from sklearn_kerneltests.datasets import make_autoregression
from sklearn_kerneltests.exceptions import KernelTestWarning

X, progression = load_diabetes(return_X_y=True, scaled=False)
test = HSICTest().fit(X[:, [2]], progression)
print("X is the body mass index, and y the progression of diabetes after a year.")
print(test.summary())
if find_spec("matplotlib"):  # To see it from a script, end with pyplot.show().
    NullDistributionDisplay.from_estimator(test)

# %%
# Shuffling destroys a series' autocorrelation, so unrelated series seem related.
print("\n100 pairs of unrelated autocorrelated series: false alarms at the 5% level")
warnings.simplefilter("ignore", KernelTestWarning)  # It would warn against permuting.
for null in ("permutation", "auto"):
    test = HSICTest(null=null, n_resamples=199, random_state=0)
    pairs = (
        make_autoregression(300, n_features=2, coefficient=0.9, random_state=seed)
        for seed in range(100)
    )
    alarms = [test.fit(pair[:, :1], pair[:, 1]).reject_ for pair in pairs]
    print(f"  null={null!r:14} {np.mean(alarms):.0%}")
