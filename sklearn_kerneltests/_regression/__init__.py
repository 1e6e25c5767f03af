"""Regression on the given columns z, which makes a test conditional.

x and y are independent given z exactly when x - f(z) and y - g(z) are, for any f and g.
So the means go first. What is left depends on z only weakly, which makes a second
regression, of its kernel features on z, easy, and its bias small. If x and y are
independent given z, the products of the two residual features have mean 0.
"""
