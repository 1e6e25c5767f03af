"""Are two things related, and can the p-value be trusted on a time series?"""

import warnings

import numpy as np
from sklearn.datasets import load_diabetes

from sklearn_kerneltests import HSICTest, hsic_test, mmd_test
from sklearn_kerneltests.datasets import make_autoregression
from sklearn_kerneltests.exceptions import KernelTestWarning

# 442 patients (Efron, Hastie, Johnstone and Tibshirani 2004), shipped by scikit-learn.
X, progression = load_diabetes(return_X_y=True, scaled=False)
sex, bmi = X[:, 1], X[:, 2]
print("Diabetes data")
print(f"  progression depends on BMI:  p = {hsic_test(bmi, progression).pvalue:.2g}")
by_sex = mmd_test(progression[sex == 1], progression[sex == 2])
print(f"  progression differs by sex:  p = {by_sex.pvalue:.2g}")

print("100 pairs of unrelated autocorrelated series: false alarms at the 5% level")
warnings.simplefilter("ignore", KernelTestWarning)  # It would warn against permuting.
for null in ("permutation", "auto"):
    test = HSICTest(null=null, n_resamples=199, random_state=0)
    pairs = (
        make_autoregression(300, n_features=2, coefficient=0.9, random_state=seed)
        for seed in range(100)
    )
    alarms = [test.fit(pair[:, :1], pair[:, 1]).reject_ for pair in pairs]
    print(f"  null={null!r:14} {np.mean(alarms):.0%}")
