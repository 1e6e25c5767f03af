"""What every layer may use: parameter checks, the memory budget, batches, progress.

Nothing here knows about kernels or hypotheses.
"""

from ._checks import (
    check_choice,
    check_flag,
    check_integer,
    check_positive,
    muted,
    noting_warnings,
    warn,
)
from ._lazy import lazy
from ._memory import (
    memory_budget,
    require_installed_memory,
    require_memory,
    share_memory,
)
from ._parallel import execution, map_batches, spans, sum_batches
from ._stored import StoredEstimator
from ._types import Array, Index, Seed

__all__ = [
    "Array",
    "Index",
    "Seed",
    "StoredEstimator",
    "check_choice",
    "check_flag",
    "check_integer",
    "check_positive",
    "execution",
    "lazy",
    "map_batches",
    "memory_budget",
    "muted",
    "noting_warnings",
    "require_installed_memory",
    "require_memory",
    "share_memory",
    "spans",
    "sum_batches",
    "warn",
]
