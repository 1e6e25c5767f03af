"""The fit of the spectrum near frequency 0."""

import numpy as np
import pytest
from scipy.stats import binom

from sklearn_kerneltests import mmd_test
from sklearn_kerneltests._time.spectrum import fit_shape, shapes_for


def fitted(power):
    return fit_shape(np.diag(power), shapes_for(1000, long_memory=False))


def test_flat_power_has_no_memory():
    shape, memory, *_ = fitted(np.ones(128))
    assert (shape == 1).all()
    assert memory == 0


def test_a_season_does_not_hide_a_peak_at_zero():
    k = np.arange(128)
    peak = 1 / (1 + (k / 5) ** 2)
    season = 30 * np.exp(-(((k - 90) / 15) ** 2))
    assert (fitted(peak + season)[0][:8] <= peak[:8]).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_long_independent_samples_get_small_pvalues(rng):
    """A spectrum fit that takes every narrow win for memory fails in 16% of runs."""
    samples = rng.normal([[0], [0.5]], size=(300, 2, 500))
    weak = sum(mmd_test(a, b, n_resamples=19).pvalue > 1e-4 for a, b in samples)
    assert weak <= binom.ppf(0.999, 300, 0.05)
