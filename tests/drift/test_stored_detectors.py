"""Detectors pickled by a release still open, and give the p-values that they gave.

When the stored format changes, run this file with its number to add its pickle.
"""

import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sklearn_kerneltests import DriftDetector

STORED = Path(__file__).parents[1] / "stored" / "drift"


def table(seed, n):
    rng = np.random.RandomState(seed)
    columns = {
        "a": rng.normal(size=n) + seed / 3,
        "b": rng.exponential(size=n),
        "few": rng.choice(list("xyz"), n),
        "many": [f"id{i}" for i in rng.randint(90, size=n)],
        "same": 2.5,
    }
    return pd.DataFrame(columns)


@pytest.mark.parametrize("path", sorted(STORED.glob("*.pickle")), ids=lambda p: p.stem)
def test_stored_detectors(path):
    for detector, then in pickle.loads(path.read_bytes()):
        now = detector.test(table(2, 60))
        assert now.pvalue == pytest.approx(then.pvalue, rel=1e-4)
        assert now.column_pvalues == pytest.approx(then.column_pvalues, rel=1e-4)
        assert now.summary().table["column"] == then.summary().table["column"]


if __name__ == "__main__":
    fitted = [
        DriftDetector(kernel=k, n_components=8).fit(table(0, 200))
        for k in ("adaptive", "auto")
    ]
    pairs = [(detector, detector.test(table(2, 60))) for detector in fitted]
    (STORED / f"{sys.argv[1]}.pickle").write_bytes(pickle.dumps(pairs, protocol=4))
