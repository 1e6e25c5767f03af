"""The last step, diagnose: warnings for when a p-value cannot be trusted.

Each check has a file. It returns a warning or None, so none fires twice in a fit.
"""

from ._diagnose import diagnose

__all__ = ["diagnose"]
