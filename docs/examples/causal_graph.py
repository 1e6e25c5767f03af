"""
Which variable causes which?
============================

causal-learn's PC search, with its linear test and with the kernel test. The data are
simulated: plants grow best at a middling heat, and with rain; growth sets the harvest.
The linear test misses the heat, whose effect rises and then falls.
"""

import matplotlib.pyplot as plt
import numpy as np
from causallearn.search.ConstraintBased.PC import pc

from sklearn_kerneltests.causal import for_causal_learn

heat, rain, luck, weather_at_harvest = np.random.default_rng(0).normal(size=(4, 600))
growth = rain - heat**2 + luck / 2
harvest = 2 * np.tanh(growth / 2) + weather_at_harvest / 2
data = np.column_stack([heat, rain, growth, harvest])
names = ["heat", "rain", "growth", "harvest"]

for label, test in {"Linear": "fisherz", "Kernel": for_causal_learn()}.items():
    graph = pc(data, 0.01, test, node_names=names, show_progress=False).G
    print(f"{label}: {', '.join(map(str, graph.get_graph_edges()))}")

_, axes = plt.subplots(1, 2, figsize=(8, 3.2), sharey=True, layout="constrained")
for ax, name, cause in zip(axes, names, (heat, rain)):
    ax.scatter(cause, growth, s=6)
    ax.set_xlabel(name)
axes[0].set_ylabel("growth")
plt.show()
