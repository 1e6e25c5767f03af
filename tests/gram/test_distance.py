"""The distance kernel by sorting, against the plain formula."""

import numpy as np
import pytest
from catalogue import caught, forced_form
from numpy.testing import assert_allclose

import sklearn_kerneltests as kt


@pytest.mark.parametrize("n", [301, 512, 513])
@pytest.mark.parametrize("unbiased", [False, True])
@pytest.mark.parametrize("kind", ["normal", "ties", "heavy", "constant"])
def test_the_distance_kernel_by_sorting(n, unbiased, kind, rng):
    x, y = rng.standard_cauchy((2, n)) if kind == "heavy" else rng.normal(size=(2, n))
    y = y + np.abs(x)
    if kind == "ties":
        x, y = x.round() + 1e9, y.round(1)
    x = np.ones(n) if kind == "constant" else x
    common = {"kernel": "distance", "unbiased": unbiased}

    def values():
        return [
            kt.hsic(x, y, kernel_y="distance", **common),
            kt.hsic(x, y, kernel_y="distance", normalize=True, **common),
            kt.hsic(x, y > 0.5, **common),
            kt.hsic(x, y, **common),
            kt.mmd(x, y[:200], **common),
        ]

    with forced_form("dense"):
        expected = values()
    assert_allclose(values(), expected, rtol=1e-6, atol=1e-14)


def test_a_long_distance_covariance_is_right_and_gives_no_warning_of_its_time():
    x, found = np.linspace(0, 1, 300_000), []
    params = {"kernel": "distance", "kernel_y": "distance"}
    assert not caught(lambda: found.append(kt.hsic(x, -x, **params)))
    assert_allclose(4 * found[0], 2 / 45, rtol=1e-4)  # That of the uniform law.
