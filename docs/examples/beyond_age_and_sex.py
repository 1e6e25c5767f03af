"""
Which measurements add to age and sex?
======================================

The progress of diabetes in 442 patients, from Efron and others (2004), as scikit-learn
ships it. Each column that is given leaves less for the others to add.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes

from sklearn_kerneltests import HSICSelector, ScreeningDisplay

X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)

selector = HSICSelector(given=["age", "sex"]).fit(X, y)
print(selector.summary())
ScreeningDisplay.from_estimator(selector)

more = HSICSelector(given=["age", "sex", "bmi", "s5"]).fit(X, y)
print("With bmi and s5 too:", *more.get_feature_names_out())
plt.show()
