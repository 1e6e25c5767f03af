"""From any container to ``Variable`` objects and the ``Layout`` of their rows.

Start with ``readers``. Nothing here knows about kernels or tests.
"""
