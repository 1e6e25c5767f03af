"""The conditional test, inside the libraries for causal discovery.

Each function takes the parameters of :class:`~sklearn_kerneltests.ConditionalHSICTest`
as keywords. A search reuses its work on a set of given columns, and gives each kind of
warning once in each process. None of the libraries is a dependency.
"""

from ._adapters import for_causal_learn, for_dowhy, for_pgmpy, for_tigramite

__all__ = ["for_causal_learn", "for_dowhy", "for_pgmpy", "for_tigramite"]
