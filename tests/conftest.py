import importlib
import os
import sys
import tempfile
from unittest import mock

import numpy as np
import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
# dcor compiles on import, and two test workers crash if they share that cache.
numba_cache = tempfile.TemporaryDirectory()
os.environ["NUMBA_CACHE_DIR"] = numba_cache.name
# Beside dcor's dependencies, scikit-learn 1.6 imports its checks only with this set.
# SciPy is loaded first, so that its own behaviour stays the default.
importlib.import_module("sklearn_kerneltests")
with mock.patch.dict(os.environ, SCIPY_ARRAY_API="1"):
    importlib.import_module("sklearn.utils.estimator_checks")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """In pyproject.toml, this would import the package before coverage starts."""
    ours = "error::sklearn_kerneltests.exceptions.KernelTestWarning"
    config.addinivalue_line("filterwarnings", ours)


@pytest.fixture
def rng():
    return np.random.default_rng(20140601)


@pytest.fixture
def screening_with_every_bandwidth(monkeypatch):
    """Screening tries fewer than a single test, which alone makes the two differ."""
    from sklearn_kerneltests._features.ranks import PAIR_CANDIDATES

    name = "sklearn_kerneltests._selection.selector.SCREENING_CANDIDATES"
    monkeypatch.setattr(name, PAIR_CANDIDATES)


@pytest.fixture(params=["dense", "factored", "streamed"])
def form(request):
    from catalogue import forced_form

    with forced_form(request.param):
        yield request.param


@pytest.fixture(autouse=True)
def no_figure_left_open():
    """A later test would take such a figure for the current one."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
