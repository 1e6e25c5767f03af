"""What the test of equal distributions has of its own."""

import pytest
from catalogue import quietly

import sklearn_kerneltests as kt
from sklearn_kerneltests.datasets import make_autoregression


def test_unequal_and_tiny_samples(rng):
    big = rng.normal(size=500)
    assert kt.mmd_test(big, rng.normal(4, size=7)).pvalue < 0.01
    assert kt.mmd_test(big, [9.0], random_state=0).pvalue < 0.02
    with pytest.raises(ValueError, match="Sample 1 has 1 row"):
        kt.mmd_test(big, [9.0], null="rotation")


@quietly
def test_paired_samples(rng):
    shared = make_autoregression(500, coefficient=0.5, random_state=rng)
    a, b = shared + 0.3 * rng.normal(size=(2, 500, 1))
    for null in ["auto", "permutation", "vb1", "vb2"]:
        assert (
            kt.mmd_test(a, b + 0.3, paired=True, null=null, random_state=0).pvalue
            < 0.02
        )
    with pytest.raises(ValueError, match="break the pairs"):
        kt.mmd_test(a, b, paired=True, null="shift")
    with pytest.raises(ValueError, match="one size"):
        kt.mmd_test(a, b[1:], paired=True)


@pytest.mark.parametrize(
    ("a", "b"), [((50, 1), 60), (50, 60), ((50, 2), (50, 2)), ((50, 1), 50)]
)
def test_two_samples_passed_as_X_and_y(a, b, rng):
    with pytest.raises(ValueError, match=r"pool_samples\(a, b\)"):
        kt.MMDTest().fit(rng.normal(size=a), rng.normal(size=b))
