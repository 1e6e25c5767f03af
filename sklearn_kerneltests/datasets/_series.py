"""Time series, alone and in pairs."""

from typing import Any

import numpy as np

from .._utils.arrays import Array, Seed
from .._utils.validation import check_integer, check_positive
from ._common import BURN_IN, autoregress, burn_in, check_between, start

_GIBBS_VARIANCE, _GIBBS_COVARIANCE = 15.5, 14.5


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
    rng = start(n_samples, random_state)
    shape = (
        n_samples + burn_in(coefficient),
        check_integer(n_features, "n_features", 1),
    )
    return autoregress(rng.standard_normal(shape), coefficient, n_samples)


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
    rng = start(n_samples, random_state)
    check_between(extinction, "extinction", 0, 1)
    check_between(radius, "radius", 0, 3)
    needed, kept = n_samples + burn_in(coefficient), np.empty((0, 2))
    while len(kept) < needed:
        pairs = rng.standard_normal((2 * needed, 2))
        survives = (np.hypot(*pairs.T) > radius) | (rng.random(len(pairs)) > extinction)
        kept = np.vstack([kept, pairs[survives]])
    return autoregress(kept[:needed], coefficient, n_samples)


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
    covariance = np.where(np.eye(2), _GIBBS_VARIANCE, _GIBBS_COVARIANCE)
    rng = start(n_samples, random_state)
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
    rng, rho = start(n_samples, random_state), _GIBBS_COVARIANCE / _GIBBS_VARIANCE
    # The two coordinates' updates, taken in turn, form one autoregression.
    steps = rng.normal(
        0, np.sqrt(_GIBBS_VARIANCE * (1 - rho**2)), 2 * n_samples + BURN_IN
    )
    return autoregress(steps, rho, 2 * n_samples).reshape(n_samples, 2) + mean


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
    rng = start(n_samples, random_state)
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
    noise = start(n_samples, random_state).standard_normal((n_samples + BURN_IN, 2))
    variances = [1.0]
    for size in np.square(noise[:-1]).sum(axis=1).tolist():
        variances.append(1 + 0.45 * variances[-1] * size)
    return (noise * np.sqrt(variances)[:, None])[BURN_IN:]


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
    rng = start(n_samples, random_state)
    check_between(coupling, "coupling", -2, 2)
    steps = rng.normal(2 * np.pi * np.array([0.04, 0.2]), 0.1, (n_samples, 2))
    slow, fast = (rng.uniform(0, 2 * np.pi, 2) + steps.cumsum(axis=0)).T
    return np.column_stack([np.cos(slow), (2 + coupling * np.sin(slow)) * np.cos(fast)])
