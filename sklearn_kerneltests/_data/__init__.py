"""The reading of any container into ``Variable`` objects and the ``Layout`` of their
rows.

Start with ``readers``, which gives the ``Data`` of ``layout``. A ``table`` reads its
``columns`` into a ``variable``, in the order that the ``timeline`` finds from its
``dates``. ``past`` makes the lags of Granger's test. Nothing here knows about kernels.
"""
