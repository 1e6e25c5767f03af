"""Tuned numbers: ``tuning`` can change a p-value, and ``thresholds`` a warning.

Any other constant stands beside its code. It changes only a speed, a rounding error or
the wording, or it is a limit of the API or a part of a stored format.
"""
