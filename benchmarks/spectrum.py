"""CrossSpectrumTest: its level, and the frequency that it names."""

import numpy as np
from common import header, main, rejections, row, runs_of, simulate
from series import KINDS, filtered

import sklearn_kerneltests as kt


def _level_trial(rng, kind):
    def pvalue(x, y, groups=None):
        test = kt.CrossSpectrumTest(nan_policy="omit", random_state=rng)
        return test.fit(x[:, None], y, groups).pvalue_

    x, y = (kind(rng, 300).astype(float) for _ in range(2))
    gappy_x, gappy_y = x.copy(), np.where(rng.random(300) < 0.25, np.nan, y)
    gappy_x[100:175] = np.nan
    units = (np.concatenate([kind(rng, 30) for _ in range(10)]) for _ in range(2))
    return [
        pvalue(x, y),
        pvalue(kind(rng, 1200), kind(rng, 1200)),
        pvalue(gappy_x, gappy_y),
        pvalue(*units, np.arange(300) // 30),
    ]


def level(quick):
    """False alarms, in 500 runs. The gaps take a block of x and random rows of y."""
    header("Series", "n = 300", "1,200", "300, a quarter missing", "10 units of 30")
    for name, kind in KINDS.items():
        row(name, *rejections(name, runs_of(quick, 500), _level_trial, kind))


def _cycle_trial(rng, period, noise):
    shared = filtered(rng, 1000, [1.9 * np.cos(2 * np.pi / period), -(0.95**2)])
    x, y = shared / shared.std() + noise * rng.normal(size=(2, 1000))
    test = kt.CrossSpectrumTest().fit(x[:, None], y)
    nearest = test.frequencies_[np.abs(test.frequencies_ - 1 / period).argmin()]
    return test.best_frequency_ == nearest, test.best_frequency_ == 0


def cycles(quick):
    """Two series of 1,000 rows share a noisy cycle of variance 1. How often
    best_frequency_ is the nearest to it, and in brackets 0; 100 runs.
    """
    noises = 0.3, 1, 2
    header("Period", *(f"Noise {noise}" for noise in noises))
    for period in (2.5, 3.2, 4.4, 7, 11, 20):
        shares = (
            simulate(f"{period} {s}", runs_of(quick, 100), _cycle_trial, period, s)
            for s in noises
        )
        row(str(period), *("{:.2f} ({:.2f})".format(*s.mean(axis=0)) for s in shares))


if __name__ == "__main__":
    main(__doc__, level, cycles)
