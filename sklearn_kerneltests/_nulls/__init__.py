"""From a statistic to its null distribution and p-value.

``samplers`` and ``rotation`` make the nulls, and see only a ``Statistic``.
``distributions`` ranks a value in one. ``scans`` gives one p-value for many
bandwidths, lags or frequencies, and ``multiple_testing`` one for many hypotheses.
"""
