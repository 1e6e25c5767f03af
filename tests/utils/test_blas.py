"""A fit holds BLAS at one thread, and leaves no trace of that."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from catalogue import related
from threadpoolctl import ThreadpoolController, threadpool_limits

import sklearn_kerneltests as kt

BLAS = ThreadpoolController().select(user_api="blas")
pytestmark = pytest.mark.skipif(not len(BLAS), reason="needs a BLAS with threads")


def threads():
    return {library["num_threads"] for library in BLAS.info()}


def test_another_thread_can_set_a_limit_after_a_fit():
    def limited():
        with threadpool_limits(3):
            return threads()

    kt.hsic_test(*related())
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(limited).result() == {3}


def test_fits_that_overlap_in_two_threads():
    """The first to start is the first to end."""
    first_in, second_in, first_out = (threading.Event() for _ in range(3))
    seen = []

    def fit(announce, wait_for):
        class Waiting(kt.NullSampler):
            def draw(self, statistic, n_draws, rng):
                announce.set()
                assert wait_for.wait(60)
                seen.append(threads())
                return np.ones(n_draws)

        kt.hsic_test(*related(), null=Waiting(), n_resamples=39)

    with threadpool_limits(2), ThreadPoolExecutor(2) as pool:
        first = pool.submit(fit, first_in, second_in)
        assert first_in.wait(60)
        second = pool.submit(fit, second_in, first_out)
        first.result()
        first_out.set()
        second.result()
        assert len(seen) >= 2 and all(counts == {1} for counts in seen)
        assert threads() == {2}
