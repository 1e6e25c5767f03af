"""Tuned numbers: ``tuning`` can change a p-value, and ``thresholds`` a warning.

Any other number stands beside its code. It sets a speed, a numerical tolerance or the
wording; or it is a round term of a rule, such as "half the draws" or "two standard
errors"; or a stored format depends on it.
"""
