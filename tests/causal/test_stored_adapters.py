"""Adapters pickled by a release still open, whole, and answer.

When the stored format changes, run this file with its number to add its pickles.
"""

import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from stored_values import load_whole

from sklearn_kerneltests import Rotation, causal

STORED = Path(__file__).parents[1] / "stored" / "adapters"


def columns():
    z, e, f = np.random.RandomState(0).normal(size=(3, 120))
    return np.column_stack([z + e, z + f + e / 4, z])


def for_causal_learn():
    from causallearn.utils.cit import CIT

    return CIT(columns(), causal.for_causal_learn(bandwidth_scale=2))


def for_tigramite():
    from tigramite.data_processing import DataFrame

    test = causal.for_tigramite(mask_type="y")
    test.set_dataframe(DataFrame(columns(), mask=np.zeros((120, 3), dtype=bool)))
    return test


def for_pgmpy():
    return causal.for_pgmpy(pd.DataFrame(columns()), null=Rotation(), alpha=0.1)


def for_dowhy():
    return causal.for_dowhy(groups=np.arange(120) // 12)


def ask_pgmpy(test):
    test(0, 1, [2])
    return test.p_value_


# For each host: how to make an adapter, how to ask it, and a package that it needs.
HOSTS = {
    "causal_learn": (for_causal_learn, lambda test: test(0, 1, [2]), "causallearn"),
    "tigramite": (
        for_tigramite,
        lambda test: test.run_test([(0, 0)], [(1, 0)], [(2, 0)])[1],
        "tigramite",
    ),
    "pgmpy": (for_pgmpy, ask_pgmpy, "pgmpy"),
    "dowhy": (for_dowhy, lambda test: test(*columns().T), "numpy"),
}


@pytest.mark.parametrize("path", sorted(STORED.glob("*.pickle")), ids=lambda p: p.stem)
def test_stored_adapters(path):
    _, ask, needed = HOSTS[path.stem.partition("-")[2]]
    pytest.importorskip(needed)
    adapter, _ = load_whole(path)
    assert 0 < ask(adapter) <= 1


if __name__ == "__main__":
    for host, (make, ask, _) in HOSTS.items():
        # The stored one has not been asked, so it holds no cached answer.
        stored = pickle.dumps((make(), ask(make())), protocol=4)
        (STORED / f"{sys.argv[1]}-{host}.pickle").write_bytes(stored)
