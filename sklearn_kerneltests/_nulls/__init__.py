"""From a statistic to its null distribution and p-value, one sampler to a file.

``sampler`` is the base class. ``multiple_testing`` has the corrections, except those
over lags and frequencies, in ``_scans``. Samplers see a ``Statistic``, and no kernel.
"""
