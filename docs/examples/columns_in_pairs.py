"""
Columns that matter only together
=================================

A part fails if exactly one of two settings is high. Neither says anything alone, and 48
other columns are noise. Each selector feeds the same random forest. It sits inside the
pipeline, so cross-validation shows it the training rows only.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.ensemble import RandomForestClassifier
from sklearn.feature_selection import SelectFromModel, SelectKBest, mutual_info_classif
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from sklearn_kerneltests import HSICSelector, ScreeningDisplay

rng = np.random.default_rng(0)
X = rng.normal(size=(600, 50))
y = (X[:, 10] > 0) ^ (X[:, 20] > 0) ^ (rng.random(600) < 0.1)

forest = RandomForestClassifier(50, random_state=0)
selectors = {
    "HSIC": HSICSelector(random_state=0),
    # The others are told how many columns matter.
    "Mutual information": SelectKBest(mutual_info_classif, k=2),
    "The forest's importances": SelectFromModel(forest, threshold=0, max_features=2),
}
for name, selector in selectors.items():
    accuracy = cross_val_score(make_pipeline(selector, forest), X, y, cv=3).mean()
    print(f"{name}: accuracy {accuracy:.2f}")

ScreeningDisplay.from_estimator(selectors["HSIC"].fit(X, y), max_columns=8)
plt.show()
