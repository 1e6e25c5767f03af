"""The same bits from any workers and backend; progress; Ctrl-C."""

import os
import signal
import subprocess
import sys
import threading

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_worker
from numpy.testing import assert_array_equal

import sklearn_kerneltests as kt

X = np.random.default_rng(0).normal(size=(1700, 300))
WORK = {
    "draws": lambda **p: (
        kt.HSICTest(null="permutation", n_resamples=300, random_state=0, **p)
        .fit(X[:, :1], X[:, 1])
        .null_distribution_
    ),
    "streamed shifts": lambda **p: (
        kt.HSICTest(kernel="rbf", **p).fit(X[:, :9], X[:, 9:20]).null_distribution_
    ),
    "streamed rotation": lambda **p: (
        kt.MMDTest(kernel="rbf", **p).fit(X[:, 1:9], X[:, 0] > 0).pvalue_
    ),
    "adaptive": lambda **p: (
        kt.MMDTest(**p).fit(X[:600, 1:5], X[:600, 0] > 0).null_distribution_
    ),
    "screening": lambda **p: kt.HSICSelector(**p).fit(X[:, 1:], X[:, 0]).pvalues_,
    "graph": lambda **p: kt.DependenceGraph(**p).fit(X[:, :5]).pvalues_,
}


@pytest.mark.parametrize("work", WORK)
@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_local_backends(work, backend):
    serial = WORK[work]()
    with joblib.parallel_config(backend=backend):
        assert_array_equal(WORK[work](n_jobs=2), serial)


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        Client(cluster) as c,
    ):
        yield c


@pytest.mark.parametrize("work", WORK)
def test_dask(work, client):
    serial = WORK[work]()
    with joblib.parallel_config(backend="dask"):
        assert_array_equal(WORK[work](n_jobs=-1), serial)


def test_dask_gets_the_data_once(client):
    class Fingerprint(kt.NullSampler):
        def draw(self, statistic, n_draws, rng):
            # The same object in every batch was unpickled once.
            statistic.__dict__.setdefault("mark", float(rng.random()))
            assert get_worker()
            return np.full(n_draws, statistic.mark)

    with joblib.parallel_config(backend="dask"):
        test = kt.HSICTest(null=Fingerprint(), n_resamples=2000, n_jobs=-1, alpha=0.99)
        assert len(set(test.fit(X[:, :1], X[:, 1]).null_distribution_)) <= 2


@pytest.mark.parametrize("dies_at", [1, 5])
def test_dask_worker_dies_in_mid_run(client, tmp_path, dies_at):
    flag = tmp_path / "died"

    class Mortal(kt.Permutation):
        def draw(self, statistic, n_draws, rng):
            statistic.calls = getattr(statistic, "calls", 0) + 1
            if statistic.calls == dies_at and not flag.exists():
                flag.touch()
                os._exit(1)
            return super().draw(statistic, n_draws, rng)

    def draws(null, **params):
        test = kt.HSICTest(null=null, n_resamples=1500, random_state=0, **params)
        return test.fit(X[:, :1], X[:, 1]).null_distribution_

    client.wait_for_workers(2)
    with joblib.parallel_config(backend="dask"):
        survived = draws(Mortal(), n_jobs=-1)
    assert flag.exists()
    assert_array_equal(survived, draws(Mortal()))  # With the flag set, it lives.


@pytest.mark.parametrize("work", WORK)
def test_progress(work, capsys):
    WORK[work]()
    assert capsys.readouterr() == ("", "")
    WORK[work](verbose=1)
    shown = capsys.readouterr().err
    assert "(100%)" in shown
    assert "0:00:00 remaining" in shown


HOURS_OF_WORK = """
import numpy as np, signal, sklearn_kerneltests as kt
signal.signal(signal.SIGINT, signal.default_int_handler)
X = np.random.default_rng(0).normal(size=(8000, 20))
test = kt.HSICTest(null="permutation", n_resamples=10**5, n_jobs=2, verbose=1)
try:
    test.fit(X[:, :10], X[:, 10:])
except KeyboardInterrupt:
    print([name for name in vars(test) if name.endswith("_")])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_the_workers():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", HOURS_OF_WORK], **pipes) as process:
        watchdog = threading.Timer(120, process.kill)
        watchdog.start()
        shown = ""
        while "draws: 0/" not in shown and process.poll() is None:
            shown += process.stderr.read(1)
        threading.Timer(0.5, process.send_signal, [signal.SIGINT]).start()
        output = process.communicate()[0]
        watchdog.cancel()
    assert (output.strip(), process.returncode) == ("[]", 0)


class WhereAmI(kt.NullSampler):
    """Draws 1 in the main thread, 2 in another thread and 3 in another process."""

    def __init__(self, parent):
        self.parent = parent

    def draw(self, statistic, n_draws, rng):
        in_main = threading.current_thread() is threading.main_thread()
        return np.full(n_draws, 3.0 if os.getpid() != self.parent else 2 - in_main)


@pytest.mark.parametrize(
    ("config", "n_jobs", "place"),
    [
        ({}, None, 1),
        ({"n_jobs": 2}, None, 2),
        ({"n_jobs": 2}, 1, 1),
        ({"n_jobs": 2, "require": "sharedmem"}, None, 2),
        ({"n_jobs": 2, "prefer": "processes"}, None, 3),
        ({"n_jobs": 2, "backend": "loky"}, None, 3),
    ],
)
def test_parallel_config(config, n_jobs, place):
    test = kt.HSICTest(null=WhereAmI(os.getpid()), n_resamples=200, n_jobs=n_jobs)
    with joblib.parallel_config(**config):
        assert set(test.fit(X[:50, :1], X[:50, 1]).null_distribution_) == {place}


def test_screening_in_shared_memory():
    with joblib.parallel_config(require="sharedmem"):
        assert_array_equal(WORK["screening"](n_jobs=2), WORK["screening"]())


def test_a_kernel_starts_no_workers_of_its_own(monkeypatch):
    def refuse(*arguments, **options):
        raise AssertionError("scikit-learn started workers for one tile")

    monkeypatch.setattr("sklearn.metrics.pairwise.Parallel", refuse)
    x, y = np.abs(X[:300, :2]), X[:300, 2]
    with joblib.parallel_config(backend="threading", n_jobs=2):
        threaded = kt.hsic_test(x, y, kernel="chi2")
    assert threaded == kt.hsic_test(x, y, kernel="chi2")
