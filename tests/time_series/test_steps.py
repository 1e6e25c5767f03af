"""The quick ways to fit steps, against their plain formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft
from scipy.signal import lfilter
from sklearn.metrics.pairwise import rbf_kernel

from sklearn_kerneltests._changes.hypotheses import NoChange, Subject
from sklearn_kerneltests._changes.places import (
    Cut,
    _gains_on_trend,
    greedy_steps,
    to_the_row,
    trend_columns,
)
from sklearn_kerneltests._changes.stretch import _by_split, _splits
from sklearn_kerneltests._changes.whittle import Band, Model, cut_cosines, low_cosines


def cosines(series, m):
    return fft.dct(series, norm="ortho")[..., 1 : m + 1]


def sums(series):
    return np.append(0, series.cumsum())


def test_the_cosines_of_a_long_series(rng):
    series = rng.normal(size=50_021)
    quick, plain = low_cosines(sums(series), 200), cosines(series, 200)
    assert np.corrcoef(quick, plain)[0, 1] > 0.99
    assert quick.std() == pytest.approx(plain.std(), rel=0.02)


@pytest.mark.parametrize("cuts", [[30], [30, 70, 11]])
def test_deviances_are_those_of_weighted_least_squares(rng, cuts):
    band = Band(cosines(rng.normal(size=100), 60), 100, Model())
    steps = cosines((np.arange(100) >= np.c_[cuts]) * 1.0, 60)
    deviances = band.deviances(list(map(Cut, cuts)))
    for s in 0, 5, 29:  # Shapes with no floor, which pay no penalty.
        roots = np.sqrt(band.inverses[s])
        for k in range(len(cuts)):
            terms, target = (steps[: k + 1] * roots).T, band.cosines * roots
            (left,) = np.linalg.lstsq(terms, target, rcond=None)[1]
            expected = 60 * np.log(left) - np.log(band.inverses[s]).sum()
            assert deviances[s, k] == pytest.approx(expected)


@pytest.mark.parametrize("shape", [0, 3, 30])
def test_rices_formula_is_near_the_length_of_the_curve_of_steps(shape):
    band = Band(np.ones(255), 400, Model())
    points = (
        cut_cosines(400, 255, list(map(Cut, range(3, 398))))
        * band.inverses[shape] ** 0.5
    )
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    plain = np.arccos((points[1:] * points[:-1]).sum(axis=1)).sum()
    assert band._lengths[shape] == pytest.approx(plain, rel=0.25)


def test_the_place_is_that_of_generalised_least_squares(rng):
    series = lfilter([1], [1, -0.9], rng.normal(size=400)) + 7 * (np.arange(400) >= 210)
    assert to_the_row(series[None], [Cut(190)])[0] == [Cut(210)]


def test_a_brief_episode_is_cut_out(rng):
    series = rng.normal(size=30_000)
    series[12_345:12_600] += 6
    assert sorted(greedy_steps(sums(series), 9, 120, 40)) == [Cut(12_345), Cut(12_600)]


def test_the_permuted_statistic_is_the_mmd_at_each_split(rng):
    K, centring = rbf_kernel(rng.normal(size=(40, 1))), np.eye(40) - 1 / 40
    values, axes = np.linalg.eigh(centring @ K @ centring)
    features, order = (axes * values.clip(0) ** 0.5).T, rng.permutation(40)
    hypothesis, K = (
        NoChange(Subject("values"), order, features, []),
        K[order][:, order],
    )
    k = _splits(order, None)
    plain = [K[:j, :j].mean() + K[j:, j:].mean() - 2 * K[:j, j:].mean() for j in k]
    assert_allclose(
        _by_split(hypothesis, order[None], None)[0], k * (40 - k) / 40 * plain
    )


def test_the_cosines_of_a_step_and_of_a_bend():
    t = np.arange(90)
    plain = cosines(np.array([t >= 31, np.maximum(t - 31, 0)], float), 50)
    assert_allclose(cut_cosines(90, 50, [Cut(31), Cut(31, True)]), plain, atol=1e-9)


@pytest.mark.parametrize("cut", [Cut(20), Cut(70), Cut(20, True), Cut(70, True)])
def test_gains_on_a_trend_are_those_of_generalised_least_squares(rng, cut):
    series, known, t = rng.normal(size=100).cumsum(), [Cut(45, True)], np.arange(100)
    whitening = np.linalg.inv(np.linalg.cholesky(0.7 ** np.abs(t - t[:, None])))

    def left(cuts):
        terms = whitening @ trend_columns(100, cuts).T
        return np.linalg.lstsq(terms, whitening @ series, rcond=None)[1][0]

    design = trend_columns(100, known)
    gain = _gains_on_trend(series, design, 0.7)[int(cut.bends), cut.row]
    assert gain == pytest.approx(100 * np.log(left(known) / left([*known, cut])))
