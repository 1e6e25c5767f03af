"""Test statistics, as formulas in Grams. None uses random_state.

``base`` is what a null sampler sees of one. Most are a ``SumOfProducts``, in
``products``. ``hsic``, ``mmd``, ``interactions`` and ``lagged`` have the statistics
themselves, and ``effects`` their effect sizes and intervals. ``regression`` fits the
given columns of a conditional test.
"""
