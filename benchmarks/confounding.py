"""Laws of x, y and z for the conditional test.

Each is called with a generator, the number of rows, and ``linked``. x and y are
independent given z unless ``linked`` is 1.
"""

from functools import partial

import numpy as np
from scipy.signal import lfilter

BURN_IN = 200
DISTORTIONS = (
    lambda value: value,
    lambda value: value**2,
    lambda value: value**3,
    np.tanh,
    lambda value: np.exp(-np.abs(value)),
)


def gaussian(rng, n, columns=1, memory=0.0):
    """Autoregressions of variance 1, one a column."""
    shocks = rng.normal(0, np.sqrt(1 - memory**2), (BURN_IN + n, columns))
    return lfilter([1], [1, -memory], shocks, axis=0)[BURN_IN:]


def noise_pair(rng, n, slope, memory=0.0):
    """The noise of x, and that of y, which takes up ``slope`` times the first."""
    of_x, own = gaussian(rng, n, 2, memory).T
    return of_x, own + slope * of_x


def post_nonlinear(rng, n, linked, columns):
    z = gaussian(rng, n, columns)
    cause = np.sqrt(columns) * z.mean(axis=1)
    x, y = (
        DISTORTIONS[rng.integers(len(DISTORTIONS))](cause + noise)
        for noise in noise_pair(rng, n, 0.45 * linked)
    )
    return x, y, z


def additive(rng, n, linked, mean, spread, columns=1):
    z = gaussian(rng, n, columns)
    x, y = (mean(z) + spread * noise for noise in noise_pair(rng, n, 0.2 * linked))
    return x, y, z


def shared_spread(rng, n, linked):
    z = rng.normal(size=n)
    x, y = (z * noise for noise in noise_pair(rng, n, 0.3 * linked))
    return x, y, z


def binary(rng, n, linked):
    z, (of_x, of_y) = gaussian(rng, n, 2), noise_pair(rng, n, 0.3 * linked)
    return of_x > -2 * z[:, 0], of_y > -z.sum(axis=1), z


def heavy_tails(rng, n, linked):
    z, of_x, own = rng.standard_t(2, size=(3, n))
    return z + of_x, z + own + 0.2 * linked * of_x, z


def slow_noise(rng, n, linked, memory, columns=1):
    z = gaussian(rng, n, columns, memory=0.9)
    of_x, of_y = noise_pair(rng, n, 0.5 * linked, memory)
    return z[:, 0] + z[:, -1] ** 2 / 2 + of_x, 2 * np.tanh(z.sum(axis=1)) + of_y, z


def with_past(cause, effect, n, lags):
    """The last n rows of a Granger test, as x, y and z."""
    pasts = [
        np.column_stack([series[-n - k : -k] for k in range(1, lags + 1)])
        for series in (cause, effect)
    ]
    return pasts[0], effect[-n:], pasts[1]


def driven(rng, n, linked, lags):
    cause = gaussian(rng, BURN_IN + n, memory=0.9)[:, 0]
    pushes, effect = rng.normal(size=BURN_IN + n), [0.0]
    pushes[1:] += 0.15 * linked * cause[:-1] ** 2
    for push in pushes[1:]:
        effect.append(0.7 * effect[-1] + np.sin(effect[-1]) / 2 + push)
    return with_past(cause, np.array(effect), n, lags)


def against_the_arrow(rng, n, linked):
    """The null asks whether the effect leads its cause."""
    cause = gaussian(rng, BURN_IN + n, memory=0.9)[:, 0]
    pushes = np.roll(cause, 1) ** 2 + rng.normal(0, 0.5, BURN_IN + n)
    pair = cause, lfilter([1], [1, -0.8], pushes)
    return with_past(*(pair if linked else pair[::-1]), n, 1)


def season(rng, n, linked):
    phase = 2 * np.pi * np.arange(n) / 50
    of_x, of_y = (1 + np.cos(phase) / 2) * noise_pair(rng, n, 0.4 * linked, 0.7)
    x = 2 * np.sin(phase) + of_x
    y = 2 * np.sin(phase + 0.5) + np.cos(2 * phase) + of_y
    return x, y, np.column_stack([np.sin(phase), np.cos(phase)])


def trend(rng, n, linked):
    time, (of_x, of_y) = np.linspace(0, 1, n), noise_pair(rng, n, 0.4 * linked, 0.7)
    return 5 * time**2 + of_x, 4 * time + np.sin(5 * time) + of_y, time


CASES = {
    "post-nonlinear, 1 given": partial(post_nonlinear, columns=1),
    "post-nonlinear, 3 given": partial(post_nonlinear, columns=3),
    "post-nonlinear, 8 given": partial(post_nonlinear, columns=8),
    "little noise": partial(additive, mean=lambda z: z[:, 0], spread=0.1),
    "shared spread": shared_spread,
    "wiggly mean": partial(additive, mean=lambda z: np.sin(3 * z[:, 0]), spread=0.3),
    "product, 3 given": partial(
        additive, mean=lambda z: z[:, 0] * z[:, 1], spread=0.5, columns=3
    ),
    "binary": binary,
    "heavy tails": heavy_tails,
    "AR(0.5) noise": partial(slow_noise, memory=0.5),
    "AR(0.9) noise": partial(slow_noise, memory=0.9),
    "AR(0.8) noise, 3 given": partial(slow_noise, memory=0.8, columns=3),
    "Granger, 1 lag": partial(driven, lags=1),
    "Granger, 3 lags": partial(driven, lags=3),
    "Granger, wrong way": against_the_arrow,
    "season": season,
    "trend": trend,
}
