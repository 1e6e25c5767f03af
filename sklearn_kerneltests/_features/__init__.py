"""Kernels, their feature maps, and the sums over them that statistics are made of.

A kernel is used through its features wherever it has few: those of ``ranks`` for one
column, or a factor from ``low_rank``. Otherwise its Gram matrix is read in tiles. Both
are a ``Gram``, and ``products`` has the sums over two of them.
``choice`` leads from the user's parameters to all of that.
"""
