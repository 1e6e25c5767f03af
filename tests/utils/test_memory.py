"""Work stays within its budget, or is refused before it starts."""

import os
import tracemalloc
import warnings

import numpy as np
import pytest
from catalogue import (
    peak_mib,
)
from sklearn import config_context, get_config

import sklearn_kerneltests as kt
from sklearn_kerneltests._utils import parallel
from sklearn_kerneltests.exceptions import KernelTestWarning


@pytest.mark.parametrize(("kernel", "copies"), [("rbf", 0), ("auto", 12)])
def test_wide_samples_run_in_bounded_memory(kernel, copies, rng):
    """Each of the adaptive kernel's candidates holds its own copies of the rows."""
    a, b = rng.normal(size=(2, 10_000, 50))  # The Gram would take 3,052 MiB.
    tracemalloc.start()
    with config_context(working_memory=128):
        assert kt.mmd_test(a, b + 0.05, kernel=kernel).pvalue < 1e-3
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 128 * 2**20 + copies * (a.nbytes + b.nbytes)


@pytest.mark.parametrize("null", ["auto", "rotation", "permutation", "vb1"])
@pytest.mark.parametrize("make", [kt.HSICTest, kt.MMDTest])
def test_wide_data_stay_within_working_memory(make, null, rng):
    X, y = rng.normal(size=(3000, 10)), rng.integers(2, size=3000)  # A Gram: 69 MiB.
    with config_context(working_memory=32):
        assert peak_mib(lambda: make(null=null, n_resamples=20).fit(X, y)) < 32


@pytest.mark.parametrize("make", [kt.LagHSICTest, kt.LancasterTest, kt.DependenceGraph])
def test_factored_memory_is_linear(make, rng):
    X = rng.normal(size=(20_000, 3))  # A Gram: 3,052 MiB.
    columns = X[:, :1] if make is kt.LagHSICTest else X[:, :2]
    assert peak_mib(lambda: make().fit(columns, X[:, 2])) < 150


def test_work_that_cannot_fit_is_refused_before_it_starts(rng):
    X = rng.normal(size=(50_000, 4))

    def refused():
        with pytest.raises(MemoryError, match=r"[\d.]+ GiB.*fewer rows"):
            kt.StreitbergTest().fit(X)

    assert peak_mib(refused) < 10


@pytest.mark.skipif(not hasattr(os, "sysconf"), reason="reads the installed memory")
def test_more_factors_than_the_machine_holds_are_refused(rng, monkeypatch):
    monkeypatch.setattr(os, "sysconf", lambda name: 2**12)  # 16 MiB installed.
    with pytest.raises(MemoryError, match="needs about 29 MiB.*fewer variables"):
        kt.DependenceGraph().fit(rng.normal(size=(10_000, 10)))


def test_too_many_rows_are_refused_before_they_are_copied(monkeypatch):
    monkeypatch.setattr(parallel, "_container_limit", lambda: 12 * 10**9)
    x, wide = np.broadcast_to(1.0, 2 * 10**8), np.broadcast_to(1.0, (10**6, 2000))

    def refused():
        for call, a, b in [
            (kt.hsic_test, x, x),
            (kt.mmd_test, x, x),
            (kt.hsic_scores, x[:, None], x),
            (kt.hsic_test, wide, wide[:, 0]),
            (kt.mmd_test, wide, wide),
        ]:
            with pytest.raises(MemoryError, match="fewer rows"):
                call(a, b)

    assert peak_mib(refused) < 100


def test_the_limit_of_a_container_counts(rng, monkeypatch):
    monkeypatch.setattr(parallel, "_container_limit", lambda: 2**20)
    with pytest.raises(MemoryError, match="can have 1 MiB"):
        kt.hsic_test(*rng.normal(size=(2, 5000)))


def test_an_allocation_that_fails_gets_a_remedy(rng):
    class Greedy(kt.NullSampler):
        def draw(self, statistic, n_draws, rng):
            raise MemoryError("Unable to allocate")

    with pytest.raises(MemoryError, match="Unable to allocate.*fewer rows"):
        kt.hsic_test(*rng.normal(size=(2, 50)), null=Greedy())


def test_workers_get_the_callers_working_memory(rng):
    class Budget(kt.NullSampler):
        def draw(self, statistic, n_draws, rng):
            return np.full(n_draws, get_config()["working_memory"])

    with config_context(working_memory=77):
        test = kt.HSICTest(null=Budget(), n_resamples=200, n_jobs=2)
        test.fit(rng.normal(size=(50, 1)), rng.normal(size=50))
    assert set(test.null_distribution_) == {77}


def test_a_quadratic_fit_on_very_many_rows_warns_before_it_starts(rng):
    a, b = rng.normal(size=(2, 60_000, 12))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(KernelTestWarning, match="n_components"):
            kt.mmd_test(a, b, kernel="rbf")
