"""Each column on its own scale, and the families of the adaptive kernel."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

from sklearn_kerneltests._data.table import Table
from sklearn_kerneltests._kernels.bound_kernel import BoundKernel
from sklearn_kerneltests._kernels.families import families_of
from sklearn_kerneltests._kernels.parameters import KernelChoice
from sklearn_kerneltests._kernels.scaling import rescaled


def read(values):
    return Table(values, "X", allow_1d=True).read()


def families(values):
    return families_of(BoundKernel(KernelChoice("adaptive"), read(values)), None)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.normal(5e300, 1e300, 400),
        lambda rng: 1e-300 * rng.standard_cauchy(400),
        lambda rng: np.arange(400) < 3,
        lambda rng: rng.poisson(0.1, 400),
        lambda rng: rng.choice(list("abbbbbc"), 400),
        lambda rng: rng.choice([f"town {i}" for i in range(60)], 400),
    ],
)
def test_rows_that_differ_do_so_by_a_typical_distance(draw, rng):
    squares = pdist(rescaled(read(draw(rng))).values, "sqeuclidean")
    assert squares[squares > 0].mean() == pytest.approx(2, rel=0.03)


def test_an_outlier_does_not_squeeze_the_bulk(rng):
    x = np.append(rng.normal(size=999), 1e6)
    assert rescaled(read(x)).values[:-1].std() > 0.5


def test_the_ladder_follows_the_distances(rng):
    own = families(rng.random((300, 2)))
    ladder = own.ladder([0.4, 0.1, 0.01])  # The first is too near the median.
    distances = pdist(ladder[0].variable.values)
    expected = np.quantile(distances, [0.5, 0.1, 0.01])
    assert_allclose(
        [kernel.choose_bandwidth() for kernel in ladder], expected, rtol=0.01
    )
    median, lowest = families(rng.normal(size=(300, 200))).ladder([0.1, 0.01])
    assert lowest.choose_bandwidth() == pytest.approx(median.choose_bandwidth() / 3)


def test_whitening(rng):
    (kernel,) = families(rng.normal(size=(500, 3)) @ np.tri(3)).whitened
    assert_allclose(np.cov(kernel.variable.values.T), np.eye(3), atol=0.1)
    assert families(rng.normal(size=(20, 10))).whitened == []
