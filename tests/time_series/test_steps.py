"""The quick ways to fit steps, against their plain formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft
from sklearn.metrics.pairwise import rbf_kernel

from sklearn_kerneltests._changes.splits import OwnSplits
from sklearn_kerneltests._changes.step_fit import _low_cosines
from sklearn_kerneltests._changes.step_places import RunningSums, to_the_row
from sklearn_kerneltests._changes.step_spectra import Band, step_cosines, step_shapes
from sklearn_kerneltests._features.factored import Factored


def cosines(series, m):
    return fft.dct(series, norm="ortho")[..., 1 : m + 1]


def test_the_cosines_of_a_step():
    plain = cosines((np.arange(90) >= np.array([[7], [50]])) * 1.0, 40)
    ratios = step_cosines(90, 40, [7, 50])[:, :8] / plain[:, :8]
    assert_allclose(ratios, ratios[0, 0])


def test_the_cosines_of_a_long_series(rng):
    series = rng.normal(size=50_021)
    assert np.corrcoef(_low_cosines(series, 200), cosines(series, 200))[0, 1] > 0.99
    assert _low_cosines(series, 200).std() == pytest.approx(
        cosines(series, 200).std(), rel=0.02
    )


@pytest.mark.parametrize("cuts", [[30], [30, 70, 11]])
def test_deviances_are_those_of_weighted_least_squares(rng, cuts):
    band = Band(cosines(rng.normal(size=100), 60), 100)
    design, shapes = step_cosines(100, 60, cuts), band.shapes
    for s in 0, 5, 30:
        roots = np.sqrt(shapes.inverses[s])
        for k in range(len(cuts)):
            terms, target = (design[: k + 1] * roots).T, band.cosines * roots
            (left,) = np.linalg.lstsq(terms, target, rcond=None)[1]
            expected = 60 * np.log(left) + shapes.costs[s]
            assert band.deviances(design)[s, k] == pytest.approx(expected)


@pytest.mark.parametrize("shape", [0, 3, 30])
def test_the_length_of_the_curve_of_steps(shape):
    shapes = step_shapes(400, 255)
    points = step_cosines(400, 255, np.arange(3, 398)) * shapes.inverses[shape] ** 0.5
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    plain = np.arccos((points[1:] * points[:-1]).sum(axis=1)).sum()
    assert shapes.lengths[shape] == pytest.approx(plain, rel=0.05)


def test_the_place_is_that_of_generalised_least_squares(rng):
    series = np.zeros(400)
    for t in range(1, 400):
        series[t] = 0.9 * series[t - 1] + rng.normal()
    series[210:] += 7
    assert to_the_row(series[None], [190]) == [210]


def test_a_brief_episode_is_cut_out(rng):
    series = rng.normal(size=30_000)
    series[12_345:12_600] += 6
    cuts = RunningSums(series - series.mean()).greedy_cuts(9, 120, 40, 40)
    assert sorted(cuts) == [12_345, 12_600]


def test_the_statistic_is_the_largest_mmd_over_the_splits(rng):
    x = rng.normal(size=(40, 1))
    K, centring = rbf_kernel(x), np.eye(40) - 1 / 40
    values, axes = np.linalg.eigh(centring @ K @ centring)
    statistic = OwnSplits([Factored((axes * values.clip(0) ** 0.5).T)])

    def largest(K):
        return max(
            k
            * (40 - k)
            / 40
            * (K[:k, :k].mean() + K[k:, k:].mean() - 2 * K[:k, k:].mean())
            for k in range(3, 38)
        )

    order = rng.permutation(40)
    assert statistic.observed == pytest.approx(largest(K))
    assert statistic.reordered([order])[0] == pytest.approx(largest(K[order][:, order]))
