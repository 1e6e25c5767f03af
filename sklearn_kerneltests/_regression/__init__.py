"""Regression on the given columns, which makes a test conditional.

x and y are independent given z exactly when x - f(z) and y - g(z) are, for any f and g.
So the means go first. What is left depends on z only weakly, which makes a second
regression, of its kernel features on z, easy, and its bias small. If x and y are
independent given z, the products of the two sides' residual features have mean 0.
"""

from ._given import Given, regress_on
from ._sides import Side, residual_features, without_mean
from ._weights import drifting, link_weights

__all__ = [
    "Given",
    "Side",
    "drifting",
    "link_weights",
    "regress_on",
    "residual_features",
    "without_mean",
]
