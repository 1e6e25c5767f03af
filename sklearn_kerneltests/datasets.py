"""The random processes of the papers' experiments, and plain autoregressions.

Each generator returns an array with a row for each time step, after a burn-in.
Each process starts at 0.
"""

from numbers import Real
from typing import Any

import numpy as np
from scipy.signal import lfilter

from ._utils.arrays import Array, Seed
from ._utils.validation import check_flag, check_integer, check_positive

__all__ = [
    "make_autoregression",
    "make_coupled_oscillators",
    "make_dataset_a",
    "make_dataset_b",
    "make_extinct_gaussian",
    "make_gibbs_chain",
    "make_gibbs_target",
    "make_interacting_triple",
    "make_pitch_sound",
    "make_shared_volatility",
]


def _start(n_samples: int, random_state: Seed) -> np.random.Generator:
    """Check the number of rows, and return the generator of the draws."""
    check_integer(n_samples, "n_samples", 1)
    if isinstance(random_state, np.random.RandomState):
        random_state = int(random_state.randint(2**31))
    return np.random.default_rng(random_state)


def _check_between(value: Any, name: str, low: float, high: float) -> None:
    if not (isinstance(value, Real) and low <= float(value) <= high):
        raise ValueError(f"{name} must be from {low:g} to {high:g}; got {value!r}.")


def _burn_in(coefficient: float) -> int:
    """Return the steps until the start is forgotten: ten times the memory, and at least
    500.

    A random walk never forgets it, and has none.
    """
    _check_between(coefficient, "coefficient", -1, 1)
    gap = 1 - abs(coefficient)
    return int(min(max(500, 10 / gap), 1e5)) if gap else 0


def _autoregress(innovations: Array, coefficient: float, n_samples: int) -> Array:
    """Return the last ``n_samples`` rows of x[t] = coefficient x[t - 1] +
    innovations[t].
    """
    return lfilter([1], [1, -coefficient], innovations, axis=0)[-n_samples:]


def make_autoregression(
    n_samples: int = 300,
    *,
    n_features: int = 1,
    coefficient: float = 0.5,
    random_state: Seed = None,
) -> Array:
    """Independent series ``x[t] = coefficient * x[t - 1] + noise``.

    Parameters
    ----------
    n_samples : int, default=300
    n_features : int, default=1
    coefficient : float, default=0.5
        0 gives independent rows, and 1 a random walk.
    random_state : int, Generator or RandomState, default=None
        None takes fresh randomness, and ignores ``np.random.seed``.

    Returns
    -------
    ndarray of shape (n_samples, n_features)

    See Also
    --------
    sklearn_kerneltests.HSICTest : Whether X and y are independent.

    References
    ----------
    :doc:`/ideas` explains autocorrelation, which this process has.

    Examples
    --------
    >>> from sklearn_kerneltests.datasets import make_autoregression
    >>> make_autoregression(100, n_features=2, random_state=0).shape
    (100, 2)
    """
    rng = _start(n_samples, random_state)
    check_integer(n_features, "n_features", 1)
    shape = n_samples + _burn_in(coefficient), n_features
    return _autoregress(rng.standard_normal(shape), coefficient, n_samples)


def make_extinct_gaussian(
    n_samples: int = 300,
    *,
    extinction: float = 0.9,
    coefficient: float = 0.2,
    radius: float = 1.0,
    random_state: Seed = None,
) -> Array:
    """Two uncorrelated but dependent series (Chwialkowski and Gretton 2014).

    Parameters
    ----------
    n_samples : int, default=300
    extinction : float, default=0.9
        The chance that a pair of innovations within ``radius`` of 0 is drawn again.
        0 makes the series independent.
    coefficient : float, default=0.2
        The autoregressive coefficient of both.
    radius : float, default=1.0
        At most 3.
    random_state : int, Generator or RandomState, default=None
        None takes fresh randomness, and ignores ``np.random.seed``.

    Returns
    -------
    ndarray of shape (n_samples, 2)

    See Also
    --------
    sklearn_kerneltests.HSICTest : Whether X and y are independent.

    References
    ----------
    K. Chwialkowski and A. Gretton (2014). A kernel independence test for random
    processes.

    Examples
    --------
    >>> from sklearn_kerneltests.datasets import make_extinct_gaussian
    >>> x, y = make_extinct_gaussian(100, random_state=0).T
    """
    rng = _start(n_samples, random_state)
    _check_between(extinction, "extinction", 0, 1)
    _check_between(radius, "radius", 0, 3)
    needed, kept = n_samples + _burn_in(coefficient), np.empty((0, 2))
    while len(kept) < needed:
        pairs = rng.standard_normal((2 * needed, 2))
        survives = (np.hypot(*pairs.T) > radius) | (rng.random(len(pairs)) > extinction)
        kept = np.vstack([kept, pairs[survives]])
    return _autoregress(kept[:needed], coefficient, n_samples)


def make_gibbs_target(
    n_samples: int = 500, *, mean: Any = (0.0, 0.0), random_state: Seed = None
) -> Array:
    """Independent draws from N(0, [[15.5, 14.5], [14.5, 15.5]]).

    Parameters
    ----------
    n_samples : int, default=500
    mean : pair of float, default=(0, 0)
    random_state : int, Generator or RandomState, default=None
        None takes fresh randomness, and ignores ``np.random.seed``.

    Returns
    -------
    ndarray of shape (n_samples, 2)

    See Also
    --------
    make_gibbs_chain : A chain with that distribution.

    References
    ----------
    K. Chwialkowski, D. Sejdinovic and A. Gretton (2014). A wild bootstrap for
    degenerate kernel tests.

    Examples
    --------
    >>> from sklearn_kerneltests.datasets import make_gibbs_target
    >>> make_gibbs_target(100, random_state=0).shape
    (100, 2)
    """
    rng, covariance = _start(n_samples, random_state), [[15.5, 14.5], [14.5, 15.5]]
    return rng.multivariate_normal(mean, covariance, n_samples, method="cholesky")


def make_gibbs_chain(
    n_samples: int = 500, *, mean: Any = (0.0, 0.0), random_state: Seed = None
) -> Array:
    """A Gibbs sampler for :func:`make_gibbs_target`, a row a full sweep.

    Parameters
    ----------
    n_samples : int, default=500
    mean : pair of float, default=(0, 0)
    random_state : int, Generator or RandomState, default=None
        None takes fresh randomness, and ignores ``np.random.seed``.

    Returns
    -------
    ndarray of shape (n_samples, 2)

    See Also
    --------
    make_gibbs_target : Independent draws from the same distribution.
    sklearn_kerneltests.MMDTest : Whether samples have one distribution.

    References
    ----------
    K. Chwialkowski, D. Sejdinovic and A. Gretton (2014). A wild bootstrap for
    degenerate kernel tests.

    Examples
    --------
    >>> from sklearn_kerneltests.datasets import make_gibbs_chain
    >>> make_gibbs_chain(100, random_state=0).shape
    (100, 2)
    """
    rng, variance, rho = _start(n_samples, random_state), 15.5, 14.5 / 15.5
    # The two coordinates' updates, taken in turn, form one autoregression.
    count, deviation = 2 * n_samples, np.sqrt(variance * (1 - rho**2))
    steps = rng.normal(0, deviation, count + _burn_in(rho))
    return _autoregress(steps, rho, count).reshape(n_samples, 2) + mean


def make_pitch_sound(
    n_samples: int = 300,
    *,
    width: float = 0.1,
    coefficient: float = 0.8,
    n_features: int = 20,
    random_state: Seed = None,
) -> Array:
    """A pitch-evoking sound, a row a period (Chwialkowski, Sejdinovic, Gretton 2014).

    Parameters
    ----------
    n_samples : int, default=300
    width : float, default=0.1
        The smoothing, in periods. Less makes the sound brighter.
    coefficient : float, default=0.8
        How much of the pattern carries over from one period to the next.
    n_features : int, default=20
        Audio samples in a period.
    random_state : int, Generator or RandomState, default=None
        None takes fresh randomness, and ignores ``np.random.seed``.

    Returns
    -------
    ndarray of shape (n_samples, n_features)

    See Also
    --------
    sklearn_kerneltests.MMDTest : Whether samples have one distribution.

    References
    ----------
    K. Chwialkowski, D. Sejdinovic and A. Gretton (2014). A wild bootstrap for
    degenerate kernel tests.

    Examples
    --------
    >>> from sklearn_kerneltests.datasets import make_pitch_sound
    >>> make_pitch_sound(100, random_state=0).shape
    (100, 20)
    """
    rng = _start(n_samples, random_state)
    pattern = make_autoregression(
        n_samples + 2, n_features=n_features, coefficient=coefficient, random_state=rng
    )
    times = np.linspace(-1, 1, 2 * n_features + 1) / check_positive(width, "width")
    sound = np.convolve(pattern.ravel(), np.exp(-0.5 * times**2), "valid")
    return np.sqrt(1 - coefficient**2) * sound.reshape(n_samples, n_features)


def make_shared_volatility(n_samples: int = 300, *, random_state: Seed = None) -> Array:
    """Two uncorrelated series with the variance ``1 + 0.45 * (x**2 + y**2)[t - 1]``.

    Parameters
    ----------
    n_samples : int, default=300
    random_state : int, Generator or RandomState, default=None
        None takes fresh randomness, and ignores ``np.random.seed``.

    Returns
    -------
    ndarray of shape (n_samples, 2)

    See Also
    --------
    sklearn_kerneltests.LagHSICTest : Dependence at some lag, and which series leads.
    sklearn_kerneltests.CrossSpectrumTest : The frequencies at which two series are
        coupled.

    References
    ----------
    K. Chwialkowski, D. Sejdinovic and A. Gretton (2014). A wild bootstrap for
    degenerate kernel tests.

    Examples
    --------
    >>> from sklearn_kerneltests.datasets import make_shared_volatility
    >>> x, y = make_shared_volatility(100, random_state=0).T
    """
    rng = _start(n_samples, random_state)
    noise = rng.standard_normal((n_samples + _burn_in(2 * 0.45), 2))
    variances = [1.0]
    for size in np.square(noise[:-1]).sum(axis=1).tolist():
        variances.append(1 + 0.45 * variances[-1] * size)
    return (noise * np.sqrt(variances)[:, None])[-n_samples:]


def make_coupled_oscillators(
    n_samples: int = 300, *, coupling: float = 0.4, random_state: Seed = None
) -> Array:
    """A noisy 4 Hz wave, and a 20 Hz wave whose amplitude follows its phase, at 100 Hz.

    Parameters
    ----------
    n_samples : int, default=300
    coupling : float, default=0.4
        0 makes the series independent.
    random_state : int, Generator or RandomState, default=None
        None takes fresh randomness, and ignores ``np.random.seed``.

    Returns
    -------
    ndarray of shape (n_samples, 2)

    See Also
    --------
    sklearn_kerneltests.LagHSICTest : Dependence at some lag, and which series leads.

    References
    ----------
    K. Chwialkowski, D. Sejdinovic and A. Gretton (2014). A wild bootstrap for
    degenerate kernel tests.

    Examples
    --------
    >>> from sklearn_kerneltests.datasets import make_coupled_oscillators
    >>> x, y = make_coupled_oscillators(100, random_state=0).T
    """
    rng = _start(n_samples, random_state)
    _check_between(coupling, "coupling", -2, 2)
    steps = rng.normal(2 * np.pi * np.array([0.04, 0.2]), 0.1, (n_samples, 2))
    slow, fast = (rng.uniform(0, 2 * np.pi, 2) + steps.cumsum(axis=0)).T
    return np.column_stack([np.cos(slow), (2 + coupling * np.sin(slow)) * np.cos(fast)])


def make_interacting_triple(
    n_samples: int = 300,
    *,
    strength: float = 1.0,
    pairwise: bool = False,
    coefficient: float = 0.5,
    random_state: Seed = None,
) -> Array:
    """Independent series x and y that drive a third (Rubenstein et al. 2016).

    Parameters
    ----------
    n_samples : int, default=300
    strength : float, default=1.0
        0 makes all three independent.
    pairwise : bool, default=False
        The drive is ``x + y`` if True. Otherwise it is ``sign(x * y)`` times a random
        size, which leaves every pair independent.
    coefficient : float, default=0.5
        The autoregressive coefficient of all three.
    random_state : int, Generator or RandomState, default=None
        None takes fresh randomness, and ignores ``np.random.seed``.

    Returns
    -------
    ndarray of shape (n_samples, 3)

    See Also
    --------
    sklearn_kerneltests.LancasterTest : Whether three variables interact.

    References
    ----------
    P. K. Rubenstein, K. P. Chwialkowski and A. Gretton (2016). A kernel test for
    three-variable interactions with random processes.

    Examples
    --------
    >>> from sklearn_kerneltests.datasets import make_interacting_triple
    >>> x, y, z = make_interacting_triple(100, random_state=0).T
    """
    rng, total = _start(n_samples, random_state), n_samples + _burn_in(coefficient)
    _check_between(strength, "strength", -1e6, 1e6)
    shocks = rng.standard_normal((total + _burn_in(coefficient), 2))
    x, y = _autoregress(shocks, coefficient, total).T
    size, noise = rng.standard_normal((2, total))
    drive = x + y if check_flag(pairwise, "pairwise") else np.abs(size) * np.sign(x * y)
    z = _autoregress(strength * drive + noise, coefficient, total)
    return np.column_stack([x, y, z])[-n_samples:]


def make_dataset_a(
    n_samples: int = 500, *, n_features: int = 1, random_state: Seed = None
) -> Array:
    """Three pairwise independent, jointly dependent vectors (Sejdinovic et al. 2013).

    The first coordinate of z has the sign of the product of those of x and y.

    Parameters
    ----------
    n_samples : int, default=500
    n_features : int, default=1
        The length of each vector. All but the first coordinate are noise.
    random_state : int, Generator or RandomState, default=None
        None takes fresh randomness, and ignores ``np.random.seed``.

    Returns
    -------
    ndarray of shape (n_samples, 3 * n_features)
        x, y and z side by side.

    See Also
    --------
    make_dataset_b : A triple whose pairs are dependent.
    sklearn_kerneltests.LancasterTest : Whether three variables interact.

    References
    ----------
    D. Sejdinovic, A. Gretton and W. Bergsma (2013). A kernel test for three-variable
    interactions.

    Examples
    --------
    >>> from sklearn_kerneltests.datasets import make_dataset_a
    >>> make_dataset_a(100, n_features=2, random_state=0).shape
    (100, 6)
    """
    rng = _start(n_samples, random_state)
    check_integer(n_features, "n_features", 1)
    x, y, z = rng.standard_normal((3, n_samples, n_features))
    z[:, 0] = np.sign(x[:, 0] * y[:, 0]) * rng.exponential(np.sqrt(0.5), n_samples)
    return np.hstack([x, y, z])


def make_dataset_b(
    n_samples: int = 500, *, n_features: int = 1, random_state: Seed = None
) -> Array:
    """Three vectors, where z depends most on x and y together (Sejdinovic et al. 2013).

    In the first coordinates, z is x * x, y * y or x * y at random, plus noise.

    Parameters
    ----------
    n_samples : int, default=500
    n_features : int, default=1
        The length of each vector. All but the first coordinate are noise.
    random_state : int, Generator or RandomState, default=None
        None takes fresh randomness, and ignores ``np.random.seed``.

    Returns
    -------
    ndarray of shape (n_samples, 3 * n_features)
        x, y and z side by side.

    See Also
    --------
    make_dataset_a : A triple whose pairs are independent.
    sklearn_kerneltests.LancasterTest : Whether three variables interact.

    References
    ----------
    D. Sejdinovic, A. Gretton and W. Bergsma (2013). A kernel test for three-variable
    interactions.

    Examples
    --------
    >>> from sklearn_kerneltests.datasets import make_dataset_b
    >>> make_dataset_b(100, n_features=2, random_state=0).shape
    (100, 6)
    """
    rng = _start(n_samples, random_state)
    check_integer(n_features, "n_features", 1)
    x, y, z = rng.standard_normal((3, n_samples, n_features))
    a, b, kinds = x[:, 0], y[:, 0], rng.integers(3, size=n_samples)
    z[:, 0] = 0.1 * z[:, 0] + np.choose(kinds, [a * a, b * b, a * b])
    return np.hstack([x, y, z])
