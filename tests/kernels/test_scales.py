"""Each column on its own scale, and the families of the adaptive kernel."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

from sklearn_kerneltests._data.table import Table
from sklearn_kerneltests._features.scales import rescaled, whitening_matrix


def read(values):
    return Table(values, "X", allow_1d=True).read()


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


def test_whitening(rng):
    points = rng.normal(size=(500, 3)) @ np.tri(3)
    assert_allclose(np.cov((points @ whitening_matrix(points)).T), np.eye(3), atol=0.1)
    assert whitening_matrix(rng.normal(size=(20, 10))) is None
