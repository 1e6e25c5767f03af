"""Detectors pickled by a release still open, whole, and detect.

When the stored format changes, run this file with its number to add its pickles.
"""

import pickle
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from catalogue import quietly
from stored_values import assert_works, load_whole

from sklearn_kerneltests import DriftDetector

STORED = Path(__file__).parents[1] / "stored"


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


def labels(seed, n):
    """Categoricals whose labels are not text."""
    codes = np.random.RandomState(seed).randint(4, size=(5, n))
    columns = {
        "flag": codes[0] == seed,
        "whole": codes[1] * 10,
        "fraction": codes[2] / 10,
        "decimal": [Decimal(int(code)) / 10 for code in codes[3]],
        "bytes": [b"abcd"[code:] for code in codes[4]],
    }
    return pd.DataFrame(columns).astype("category")


TABLES = {"drift": table, "drift_labels": labels}


@quietly
@pytest.mark.parametrize(
    "path",
    sorted(STORED.glob("drift*/*.pickle")),
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_stored_detectors(path):
    make = TABLES[path.parent.name]
    for detector, then in load_whole(path):
        assert_works(detector, make(2, 60))
        assert then.summary().table["column"] == detector.columns_
        rows = make(0, 200)  # Its own reference.
        assert not detector.test(rows).reject
        if detector.kernel == "adaptive":
            assert detector.test(rows.iloc[[0] * 60]).reject


if __name__ == "__main__":
    for folder, make in TABLES.items():
        fitted = [
            DriftDetector(kernel=k, n_components=8).fit(make(0, 200))
            for k in ("adaptive", "auto")
        ]
        pairs = [(detector, detector.test(make(2, 60))) for detector in fitted]
        path = STORED / folder / f"{sys.argv[1]}.pickle"
        if not path.exists():
            path.write_bytes(pickle.dumps(pairs, protocol=4))
