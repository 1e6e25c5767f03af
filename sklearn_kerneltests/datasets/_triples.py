"""Three variables that interact."""

import numpy as np

from .._utils.arrays import Array, Seed
from .._utils.validation import check_flag, check_integer
from ._common import autoregress, burn_in, check_between, start
from ._series import make_autoregression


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
    rng, total = start(n_samples, random_state), n_samples + burn_in(coefficient)
    check_between(strength, "strength", -1e6, 1e6)
    x, y = make_autoregression(
        total, n_features=2, coefficient=coefficient, random_state=rng
    ).T
    size, noise = rng.standard_normal((2, total))
    drive = x + y if check_flag(pairwise, "pairwise") else np.abs(size) * np.sign(x * y)
    z = autoregress(strength * drive + noise, coefficient, total)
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
    rng = start(n_samples, random_state)
    x, y, z = rng.standard_normal(
        (3, n_samples, check_integer(n_features, "n_features", 1))
    )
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
    rng = start(n_samples, random_state)
    x, y, z = rng.standard_normal(
        (3, n_samples, check_integer(n_features, "n_features", 1))
    )
    a, b = x[:, 0], y[:, 0]
    z[:, 0] = 0.1 * z[:, 0] + np.choose(
        rng.integers(3, size=n_samples), [a * a, b * b, a * b]
    )
    return np.hstack([x, y, z])
