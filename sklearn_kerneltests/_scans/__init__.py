"""One test over many lags or frequencies, corrected for their number.

A hypothesis carries a ``Scan``. A new kind, such as one over split points, is one more
subclass in a file of its own.
"""
