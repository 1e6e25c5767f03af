"""Stationary series of many kinds, each ``f(rng, n)``.

Two independent runs of one kind are a true null for every test of the package.
"""

from functools import partial

import numpy as np
from scipy.signal import fftconvolve, lfilter

WARM_UP = 1000


def filtered(rng, n, ar=(), ma=(1,), degrees=None):
    size = n + WARM_UP
    noise = rng.standard_t(degrees, size) if degrees else rng.standard_normal(size)
    return lfilter(ma, np.append(1, np.negative(ar)), noise)[-n:]


def ar(coefficient):
    return partial(filtered, ar=[coefficient])


def iterate(step, start, inputs, n):
    states = [start]
    for value in inputs.tolist():
        states.append(step(states[-1], value))
    return np.array(states[-n:])


def garch(rng, n):
    shocks = rng.standard_normal(n + WARM_UP)
    variance = iterate(lambda v, z: 0.05 + (0.85 + 0.1 * z * z) * v, 1, shocks[:-1], n)
    return np.sqrt(variance) * shocks[-n:]


def sticky_states(rng, n):
    spell = (rng.random(n) < 0.1).cumsum()
    return rng.choice(4, spell[-1] + 1)[spell] * 1.0


def regimes(rng, n):
    return rng.normal(np.where(sticky_states(rng, n) < 2, 0, 1.5))


def metropolis(rng, n):
    def step(x, randomness):
        proposal = x + randomness[0]
        return proposal if proposal**2 - x**2 < 2 * randomness[1] else x

    inputs = np.column_stack([rng.normal(0, 0.8, n), rng.exponential(size=n)])
    return iterate(step, rng.normal(), inputs, n)


def threshold_ar(rng, n):
    noise = rng.standard_normal(n + WARM_UP)
    return iterate(lambda x, e: e + x * (0.85 if x > 0 else -0.4), 0, noise, n)


def logistic_map(rng, n):
    return iterate(
        lambda x, _: 3.99 * x * (1 - x), rng.uniform(0.1, 0.9), np.zeros(n + 50), n
    )


def sparse_counts(rng, n):
    return rng.poisson(np.exp(filtered(rng, n, [0.8]) / 2 - 1)) * 1.0


def two_time_scales(rng, n):
    return 0.15 * filtered(rng, n, [0.97]) + filtered(rng, n, [0.3])


def long_memory(rng, n):
    weights = np.append(1, np.cumprod(1 - 0.8 / np.arange(1, 20_000)))
    return fftconvolve(rng.standard_normal(n + len(weights) - 1), weights, "valid")


def hourly_week(rng, n):
    """A daily cycle on working days. It is not stationary, so it is no kind."""
    t = np.arange(n)
    return 2 * np.sin(t * np.pi / 12) * (t % 168 < 120) + filtered(rng, n, [0.8])


KINDS = {
    "independent": filtered,
    "AR(0.8)": partial(filtered, ar=[0.8]),
    "AR(0.95)": partial(filtered, ar=[0.95]),
    "ARMA(1,1)": partial(filtered, ar=[0.8], ma=[1, 0.5]),
    "moving average 20": partial(filtered, ma=np.ones(20)),
    "negative AR": partial(filtered, ar=[-0.8]),
    "noisy cycle": partial(filtered, ar=[1.6, -0.9]),
    "smooth AR(2)": partial(filtered, ar=[1.6, -0.64]),
    "seasonal AR 12": partial(filtered, ar=[0] * 11 + [0.7]),
    "t(2) AR": partial(filtered, ar=[0.7], degrees=2),
    "GARCH": garch,
    "sticky states": sticky_states,
    "regimes": regimes,
    "Metropolis": metropolis,
    "threshold AR": threshold_ar,
    "logistic map": logistic_map,
    "sparse counts": sparse_counts,
    "two time scales": two_time_scales,
    "long memory (not mixing)": long_memory,
}
