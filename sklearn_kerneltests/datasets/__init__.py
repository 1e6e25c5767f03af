"""The random processes of the papers' experiments, and plain autoregressions.

Each generator returns an array with a row for each time step, after a burn-in.
"""

from ._generators import (
    make_autoregression,
    make_coupled_oscillators,
    make_dataset_a,
    make_dataset_b,
    make_extinct_gaussian,
    make_gibbs_chain,
    make_gibbs_target,
    make_interacting_triple,
    make_pitch_sound,
    make_shared_volatility,
)

__all__ = [
    "make_autoregression",
    "make_coupled_oscillators",
    "make_dataset_a",
    "make_dataset_b",
    "make_extinct_gaussian",
    "make_gibbs_chain",
    "make_gibbs_target",
    "make_interacting_triple",
    "make_pitch_sound",
    "make_shared_volatility",
]

# A pickle names a function by its module, and the private modules may move.
for _name in __all__:
    globals()[_name].__module__ = __name__
