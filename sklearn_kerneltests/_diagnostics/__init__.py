"""The last step, diagnose: warnings for when a p-value cannot be trusted.

Each check has a file. It returns a warning or None, so none fires twice in a fit.
"""

from ._diagnose import diagnose
from ._reference import diagnose_reference

__all__ = ["diagnose", "diagnose_reference"]
