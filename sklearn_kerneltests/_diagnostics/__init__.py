"""The last step, diagnose: warnings for when a p-value cannot be trusted.

Each subject has a file. A check returns a warning or None, so none fires twice.
"""

from ._diagnose import diagnose
from ._reference import diagnose_reference
from ._spellings import spelling_warning

__all__ = ["diagnose", "diagnose_reference", "spelling_warning"]
