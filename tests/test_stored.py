"""Estimators pickled by a release still open, whole, and work.

Run this file at a release to add that release's pickle.
"""

import pickle
from pathlib import Path

import pytest
from catalogue import ESTIMATORS, NULLS, arguments, fit, outcome, related
from numpy.testing import assert_allclose
from sklearn.base import clone

import sklearn_kerneltests as kt

STORED = Path(__file__).with_name("stored")


@pytest.mark.parametrize("path", sorted(STORED.glob("*.pickle")), ids=lambda p: p.stem)
def test_stored_estimators(path):
    for stored in pickle.loads(path.read_bytes()):
        data = arguments(type(stored), *related(60))
        fresh = clone(stored).fit(*data)
        assert set(vars(fresh)) <= set(vars(stored))
        assert_allclose(outcome(stored), outcome(fresh), rtol=1e-3)
        if isinstance(stored, kt.HSICSelector):
            assert_allclose(stored.transform(data[0]), fresh.transform(data[0]))
        else:
            assert_allclose(stored.score(*data), fresh.score(*data), rtol=1e-3)


if __name__ == "__main__":
    fitted = [fit(make, *related(60), n_resamples=39) for make in ESTIMATORS]
    fitted += [fit(kt.HSICTest, *related(60), null=n, n_resamples=39) for n in NULLS]
    (STORED / f"{kt.__version__}.pickle").write_bytes(pickle.dumps(fitted, protocol=4))
