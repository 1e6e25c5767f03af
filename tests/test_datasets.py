import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_kerneltests import datasets

N = 100_000


@pytest.mark.parametrize("name", datasets.__all__)
def test_seeding_and_length(name):
    make = getattr(datasets, name)
    assert len(make(n_samples=37, random_state=np.random.RandomState(0))) == 37
    assert_array_equal(
        make(random_state=1), make(random_state=np.random.default_rng(1))
    )
    assert not np.array_equal(make(random_state=1), make(random_state=2))
    with pytest.raises(ValueError, match="n_samples"):
        make(0)


def test_autoregression():
    x = datasets.make_autoregression(N, coefficient=0.8, random_state=0)[:, 0]
    assert_allclose([x.var(), x[1:] @ x[:-1] / (x @ x)], [1 / 0.36, 0.8], rtol=0.03)
    with pytest.raises(ValueError, match="coefficient"):
        datasets.make_autoregression(coefficient=1.5)


def test_extinct_gaussian():
    X = datasets.make_extinct_gaussian(N, extinction=0.5, coefficient=0, random_state=0)
    inside = 1 - np.exp(-0.5)
    assert_allclose(np.mean(np.hypot(*X.T) < 1), inside / (2 - inside), atol=0.005)


@pytest.mark.parametrize(
    "make", [datasets.make_gibbs_chain, datasets.make_gibbs_target]
)
def test_gibbs(make):
    X = make(N, mean=(2.5, 0), random_state=0)
    assert_allclose(X.mean(axis=0), [2.5, 0], atol=0.2)
    assert_allclose(np.cov(X.T), [[15.5, 14.5], [14.5, 15.5]], rtol=0.05)


def test_pitch_sound_has_the_power_of_its_smoothing():
    X = datasets.make_pitch_sound(N // 10, random_state=0)
    assert_allclose(X.var(), 2 * np.sqrt(np.pi), rtol=0.05)


def test_shared_volatility():
    X = datasets.make_shared_volatility(N, random_state=0)
    noise = X[1:] / np.sqrt(1 + 0.45 * np.square(X[:-1]).sum(axis=1, keepdims=True))
    assert_allclose(np.cov(noise.T), np.eye(2), atol=0.02)


def test_oscillators_have_their_frequencies():
    X = datasets.make_coupled_oscillators(N, random_state=0)
    peaks = np.abs(np.fft.rfft(X, axis=0)).argmax(axis=0) * 100 / N
    assert_allclose(peaks, [4, 20], atol=0.2)


def test_triples():
    x, y, z = datasets.make_interacting_triple(N, strength=2, random_state=0).T
    drive = (z[1:] - z[:-1] / 2) * np.sign(x * y)[1:]
    assert_allclose(drive.mean(), 2 * np.sqrt(2 / np.pi), atol=0.02)
    x, y, z = datasets.make_dataset_a(100, random_state=0).T
    assert (x * y * z > 0).all()
    x, y, z = datasets.make_dataset_b(N, random_state=0).T
    assert_allclose([z.mean(), np.mean(x * y * z)], [2 / 3, 1 / 3], atol=0.03)
