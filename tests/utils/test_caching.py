"""Results that are kept as long as their owner lives."""

import gc
import weakref

import numpy as np

from sklearn_kerneltests._utils.arrays import memoised


class Owner:
    pass


def test_a_result_is_computed_once_and_goes_with_its_owner():
    calls = []

    @memoised
    def zeros(owner, size):
        calls.append(size)
        return np.zeros(size)

    first, second = Owner(), Owner()
    assert zeros(first, 2) is zeros(first, 2)
    assert zeros(second, 2) is not zeros(first, 2)
    assert (len(zeros(first, 3)), calls) == (3, [2, 2, 3])
    kept = weakref.ref(zeros(first, 2))
    del first
    gc.collect()
    assert kept() is None
