"""From a statistic to its null distribution and p-value, one sampler to a file.

``sampler`` is the base class, and ``multiple_testing`` holds every correction. Samplers
see the ``Statistic`` interface, and no kernel.
"""
