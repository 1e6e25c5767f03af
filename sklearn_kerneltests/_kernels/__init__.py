"""From a variable's rows to any tile of its kernel matrix.

``parameters`` holds what the user chose, ``bandwidth`` the median heuristic, and
``binding`` makes one of the ``functions`` from those.
"""
