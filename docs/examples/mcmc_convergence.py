"""
Has an MCMC chain converged?
============================

The chain is compared with independent draws from its target. Thinning is not needed:
the test allows for the chain's autocorrelation. This is an experiment of Chwialkowski,
Sejdinovic and Gretton (2014), so it takes one Gaussian kernel, as they do.
"""

import matplotlib.pyplot as plt

from sklearn_kerneltests import MMDTest, NullDistributionDisplay, pool_samples
from sklearn_kerneltests.datasets import make_gibbs_chain, make_gibbs_target

reference = make_gibbs_target(1000, random_state=0)
chains = {
    "Correct chain": make_gibbs_chain(2000, random_state=1),
    "Chain with a wrong mean": make_gibbs_chain(2000, mean=(2.5, 0), random_state=1),
}
_, axes = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
for ax, (name, chain) in zip(axes, chains.items()):
    test = MMDTest(kernel="rbf").fit(*pool_samples(chain, reference))
    print(f"{name}: p = {test.pvalue_:.2g}")
    NullDistributionDisplay.from_estimator(test, ax=ax)
    ax.set_title(f"{name}, p = {test.pvalue_:.2g}")
plt.show()
