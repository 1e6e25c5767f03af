"""The samplers, ours and a user's."""

import formulas as F
import numpy as np
import pytest
from catalogue import PERMUTING, each, fit, outcome, related
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import sklearn_kerneltests as kt
from sklearn_kerneltests.datasets import make_autoregression

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class BlockPermutation(kt.NullSampler):
    """A user's own sampler."""

    def __init__(self, block_length=10):
        self.block_length = block_length

    def draw(self, statistic, n_draws, rng):
        n = statistic.n_samples
        blocks = np.array_split(np.arange(n), n // self.block_length)

        def order():
            return np.concatenate([blocks[i] for i in rng.permutation(len(blocks))])

        moving = range(statistic.n_moving)
        return statistic.reordered([[order() for _ in moving] for _ in range(n_draws)])


@each(PERMUTING)
def test_a_sampler_from_outside(make):
    serial, parallel = (
        fit(make, *related(200), null=BlockPermutation(), n_jobs=n) for n in (1, 2)
    )
    assert_array_equal(outcome(serial), outcome(parallel))
    assert outcome(serial)[-1] < np.log(0.05)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda s, k: np.ones(k + 1), "n_draws=5"),
        (lambda s, k: np.full(k, np.nan), "finite"),
        (lambda s, k: s.weighted(np.ones((k, 3))), "shape"),
        (lambda s, k: s.reordered(np.zeros((k, s.n_samples), int)), "once"),
    ],
)
def test_a_faulty_sampler(draw, message):
    class Faulty(kt.NullSampler):
        def draw(self, statistic, n_draws, rng):
            return draw(statistic, n_draws)

    with pytest.raises(ValueError, match=message):
        kt.HSICTest(null=Faulty(), n_resamples=5).fit(*related())


def test_rotation_agrees_with_its_own_draws(rng):
    a, b = rng.normal(size=(2, 60))
    test = kt.MMDTest(kernel="rbf", n_resamples=50_000, random_state=0).fit(
        *kt.pool_samples(a, b + 0.4)
    )
    share = np.mean(test.null_distribution_ >= test.statistic_)
    assert_allclose(test.pvalue_, share, rtol=0.1, atol=0.002)
    assert_allclose(
        np.mean(test.null_distribution_ > test.threshold_), 0.05, atol=0.006
    )


@pytest.mark.parametrize("variant", ["vb1", "vb2"])
def test_wild_draws_have_the_mean_of_their_process(variant, rng):
    x, y = make_autoregression(60, n_features=2, coefficient=0.8, random_state=rng).T
    covariance = np.exp(-np.abs(np.subtract.outer(range(60), range(60))) / 7)
    covariance = F.centre(covariance) if variant == "vb2" else covariance
    expected = F.total(F.centre(F.rbf(x)), F.centre(F.rbf(y)), covariance)
    test = kt.HSICTest(
        kernel="rbf",
        null=kt.WildBootstrap(variant, 7),
        n_resamples=20_000,
        random_state=0,
    )
    draws = test.fit(x[:, None], y).null_distribution_
    assert abs(draws.mean() - expected) < 4 * stats.sem(draws)


def test_the_automatic_block_length_follows_the_memory():
    def typical(a):
        series = (
            make_autoregression(600, n_features=2, coefficient=a, random_state=s)
            for s in range(5)
        )
        fits = [
            kt.HSICTest(null="vb1", n_resamples=20).fit(X[:, :1], X[:, 1])
            for X in series
        ]
        return np.median([test.null_.block_length for test in fits])

    assert typical(0) < 5 < typical(0.7) < typical(0.95)


def test_shift_ranges():
    X, y = related(100)
    every = kt.HSICTest(kernel="rbf").fit(X, y).null_distribution_
    for null, part in [(kt.Shift(10, 40), every[9:40]), (kt.Shift(10), every[9:90])]:
        assert_array_equal(
            kt.HSICTest(kernel="rbf", null=null).fit(X, y).null_distribution_, part
        )


def test_a_users_names_clash_with_none_of_ours():
    """A subclass may call its own attributes and methods anything public."""
    public = {name for name in vars(kt.NullSampler) if not name.startswith("_")}
    assert public == {"draw", "tail"}


def test_no_two_batches_share_their_draws():
    test = kt.HSICTest(
        kernel="rbf", null="permutation", n_resamples=500, random_state=0
    )
    assert len(set(test.fit(*related(60)).null_distribution_)) == 500


@pytest.mark.parametrize("make", [kt.HSICTest, kt.LagHSICTest])
@pytest.mark.parametrize("kind", [kt.Shift, kt.Rotation, kt.SignFlips, kt.Permutation])
def test_a_subclass_that_draws_for_itself_is_asked(kind, make, rng):
    class Marked(kind):
        def draw(self, statistic, n_draws, rng):
            return 1000 + rng.random(n_draws)

    groups = np.arange(200) // 25 if kind is kt.SignFlips else None
    test = make(null=Marked()).fit(*rng.normal(size=(2, 200, 1)), groups)
    assert test.null_distribution_.min() > 999
