"""Rejections on samples that are short for their autocorrelation."""

from catalogue import caught
from formulas import at_most

import sklearn_kerneltests as kt
from sklearn_kerneltests.datasets import make_autoregression


def test_few_false_alarms_come_without_a_warning():
    silent = 0
    for seed in range(400):
        X = make_autoregression(60, n_features=2, coefficient=0.95, random_state=seed)
        test = kt.MMDTest(n_resamples=20)
        records = caught(lambda X=X, test=test: test.fit(*kt.pool_samples(*X.T)))
        silent += test.reject_ and not records
    assert silent <= at_most(400, 0.05)


def test_a_rejection_on_short_samples_is_doubted():
    def is_doubted(seed):
        a, b = make_autoregression(
            60, n_features=2, coefficient=0.9, random_state=seed
        ).T
        records = caught(lambda: kt.mmd_test(a, b + 3 * a.std()))
        return any("may be a false alarm" in str(r.message) for r in records)

    assert any(map(is_doubted, range(100)))
