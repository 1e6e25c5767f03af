"""
Within subjects, or only between them?
======================================

Subjects who sleep more are also happier and quicker. But from one day to the next,
sleep changes only their reaction time. The data are simulated.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_kerneltests import ConditionalHSICTest, HSICTest

rng = np.random.default_rng(0)
subject = np.repeat(np.arange(30), 20)
habit, last_night = rng.normal(size=30)[subject], rng.normal(size=600)
days = pd.DataFrame(
    {
        "subject": pd.Categorical(subject),
        "sleep": 7 + habit + last_night / 2,
        "mood": 5 + habit + rng.normal(size=600) / 2,
        "reaction": 300 - 20 * habit + 10 * last_night**2 + rng.normal(0, 10, 600),
    }
)

for measure in ("mood", "reaction"):
    overall = HSICTest(random_state=0)
    overall.fit(days[["sleep"]], days[measure], groups=subject)
    within = ConditionalHSICTest(given="subject", random_state=0)
    within.fit(days[["sleep", "subject"]], days[measure], groups=subject)
    print(f"{measure}: overall p = {overall.pvalue_:.2g}, within {within.pvalue_:.2g}")

_, axes = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for ax, measure in zip(axes, ("mood", "reaction")):
    ax.scatter(days.sleep, days[measure], c=subject, s=8, cmap="tab20")
    ax.set(xlabel="sleep", ylabel=measure)
plt.show()
