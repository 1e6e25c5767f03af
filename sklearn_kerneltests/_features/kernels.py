"""Kernel functions. Each holds its rows, and is their Gram matrix, made by tiles."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from .._data.variable import FAR
from .._utils.arrays import Array, Index, chunks, lazy
from .gram import Dense, Gram
from .scales import row_keys


class Kernel(Gram):
    """A kernel on some ``points``. Unless a subclass says otherwise, k(x, x) = 1."""

    points: Array
    #: Whether it is known to be positive semi-definite and, on few columns, of low
    #: rank.
    is_factorable = False
    #: Whether it is on one column or on labels. The rank is then about the number of
    #: classes, or of bandwidths in the range.
    is_univariate = False
    #: Whether a tile costs no more than reading it from memory.
    is_cheap = False

    def diagonal(self) -> Array:
        return np.ones(self.n)

    def keys(self) -> Array:
        """Return a number for each row that depends on its values, and not on its
        place.
        """
        return row_keys(self.points)


class Gaussian(Kernel):
    """The kernel exp(-d^2 / 2) of the Euclidean distance d, on points that are centred
    and in units of the bandwidth.
    """

    is_factorable = True

    def __init__(self, points: Array) -> None:
        self.n, self.is_univariate = len(points), points.shape[1] == 1
        self.points, self.is_cheap = points, points.shape[1] <= 64
        squares = np.einsum("ij,ij->i", points, points)
        if not self.is_univariate:
            # One matrix product gives the whole exponent.
            self._left = np.column_stack([points, -squares / 2, np.ones(self.n)])
            self._right = np.vstack([points.T, np.ones(self.n), -squares / 2])
            far = squares > 1e3
            self._far = far if far.any() else None

    def tile(self, rows: Index, cols: Index) -> Array:
        if self.is_univariate:
            exponent = self.points[rows] - self.points[cols, 0]
            exponent *= exponent
            exponent *= -0.5
            return np.exp(exponent, out=exponent)
        exponent = self._left[rows] @ self._right[:, cols]
        if self._far is not None:
            # The product cancels badly between two rows far from the centre.
            i, j = np.flatnonzero(self._far[rows]), np.flatnonzero(self._far[cols])
            if len(i) and len(j):
                a, b = self.points[rows][i], self.points[cols][j]
                exponent[np.ix_(i, j)] = -0.5 * cdist(a, b, "sqeuclidean")
        return np.exp(exponent, out=exponent)


class LeanGaussian(Kernel):
    """The Gaussian kernel on ``scale * points``, which keeps no scaled copy of them. It
    is for a large table that is read in a few long tiles.
    """

    is_factorable = True

    def __init__(self, points: Array, scale: float) -> None:
        self.n, self.is_univariate = len(points), points.shape[1] == 1
        self.points, self.scale = points, scale

    def tile(self, rows: Index, cols: Index) -> Array:
        first = self.points[rows]
        both = np.concatenate([first, self.points[cols]])
        both *= self.scale
        scaled = Gaussian(both.clip(-FAR, FAR, out=both))
        return scaled.tile(slice(len(first)), slice(len(first), None))


class Laplacian(Kernel):
    """The kernel exp(-d) of the city-block distance d, on points in units of the
    bandwidth.
    """

    def __init__(self, points: Array) -> None:
        self.n, self.points = len(points), points

    def tile(self, rows: Index, cols: Index) -> Array:
        return np.exp(-cdist(self.points[rows], self.points[cols], "cityblock"))


class Delta(Kernel):
    """The kernel on labels: 1 within a class and 0 across. If ``times`` is given, it is
    multiplied by that Gaussian kernel.
    """

    is_factorable = True

    def __init__(self, codes: Array, times: Kernel | None = None) -> None:
        self.n, self.codes, self.times = len(codes), codes, times
        self.is_univariate = times is None or times.is_univariate
        self.is_cheap = times is None or times.is_cheap

    def tile(self, rows: Index, cols: Index) -> Array:
        same = self.codes[rows, None] == self.codes[cols]
        if self.times is None:
            return same.astype(float)
        return self.times.tile(rows, cols) * same

    def keys(self) -> Array:
        return self.codes + (0.0 if self.times is None else self.times.keys())


class Pairwise(Kernel):
    """A kernel given by any function of two arrays of rows. Each tile is checked to be
    finite.
    """

    def __init__(
        self, function: Callable[[Array, Array], Array], points: Array, name: str
    ) -> None:
        self.n, self.points = len(points), points
        self._function, self._name = function, name
        spread = np.unique(np.linspace(0, self.n - 1, 32).astype(int))
        check_matrix(self.tile(spread, spread), name)

    def tile(self, rows: Index, cols: Index) -> Array:
        # These are copies, since scikit-learn mirrors one triangle if it is given one
        # array twice, and a user's function may write to its arguments.
        a, b = self.points[rows].copy(), self.points[cols].copy()
        with np.errstate(all="ignore"):
            values = np.asarray(self._function(a, b), dtype=float)
        if not np.isfinite(values).all():
            raise ValueError(
                f"The {self._name} returned NaN or infinity. Rescale the data, or use "
                "a kernel that is defined on all of these rows."
            )
        return values

    def diagonal(self) -> Array:
        return np.concatenate([self.tile(s, s).diagonal() for s in chunks(self.n, 128)])

    def matrix(self) -> Array:
        """Return the whole matrix. It is made in one call, so that the symmetry of all
        of it can be checked.
        """
        return check_matrix(self.tile(slice(None), slice(None)), self._name)


class Precomputed(Dense, Kernel):
    """A kernel whose Gram matrix is given."""

    def keys(self) -> Array:
        return np.asarray(self.values.sum(axis=1))


class Distance(Kernel):
    """The kernel (|x| + |x'| - |x - x'|) / 2. Under it HSIC is distance covariance, and
    MMD is energy distance.
    """

    def __init__(self, points: Array) -> None:
        self.n, self.points = len(points), points / 2
        self.norms = np.linalg.norm(self.points, axis=1)

    def tile(self, rows: Index, cols: Index) -> Array:
        sums = self.norms[rows, None] + self.norms[cols]
        sums -= cdist(self.points[rows], self.points[cols])
        return sums

    def diagonal(self) -> Array:
        return 2 * self.norms


class SortedDistance(Distance):
    """The distance kernel on one column. Sorting gives its sums in time n log n (Huo
    and Szekely, 2016).
    """

    is_cheap = True

    @lazy
    def order(self) -> Array:
        return np.argsort(self.points[:, 0])

    def distances_dot(self, vectors: Array) -> Array:
        """Return sum_j |x_i - x_j| v_j for vectors of shape (n, k), from cumulative
        sums.
        """
        x, ordered = self.points[self.order], vectors[self.order]
        below, moments = ordered.cumsum(axis=0), (x * ordered).cumsum(axis=0)
        result = np.empty(vectors.shape)
        result[self.order] = x * (2 * below - below[-1]) + moments[-1] - 2 * moments
        return result

    @lazy
    def distance_sums(self) -> Array:
        """sum_j |x_i - x_j|, for each row i."""
        return self.distances_dot(np.ones((self.n, 1)))[:, 0]

    @lazy
    def means(self) -> Array:  # type: ignore[override]
        return np.asarray(self.norms + self.norms.mean() - self.distance_sums / self.n)

    def dot(self, vectors: Array) -> Array:
        outer = np.outer(self.norms, vectors.sum(axis=0)) + self.norms @ vectors
        return np.asarray(outer - self.distances_dot(vectors))

    def quadratic(self, weights: Array) -> Array:
        return np.einsum("kt,tk->k", weights, self.dot(weights.T))


def gaussian_between(a: Array, b: Array) -> Array:
    """Return exp(-d^2 / 2) between each row of a and each of b, which lie near the
    origin.
    """
    exponent = a @ b.T
    exponent -= np.einsum("ij,ij->i", a, a)[:, None] / 2
    exponent -= np.einsum("ij,ij->i", b, b) / 2
    # Underflow is slow, and so is arithmetic on what comes close to it.
    return np.exp(exponent.clip(-50, out=exponent), out=exponent)


def check_matrix(matrix: Array, description: str) -> Array:
    """Return the matrix, or raise an error if it cannot be a Gram matrix: if it is not
    square, is not symmetric, or looks like one of distances.
    """
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(
            f"The {description} must be a square matrix, of the rows under test "
            f"against themselves; got shape {matrix.shape}."
        )
    tolerance = 1e-6 * max(matrix.max(), -matrix.min())  # float32 rounding passes
    for rows in chunks(len(matrix), 128):
        gap = np.abs(matrix[rows] - matrix[:, rows].T).max()
        if gap > tolerance:
            raise ValueError(
                f"The {description} is not symmetric: k(a, b) and k(b, a) differ by "
                f"up to {gap:.3g}. Use a symmetric kernel, such as their mean."
            )
    if matrix.min() >= -tolerance and matrix.diagonal().max() < 0.1 * matrix.max():
        raise ValueError(
            f"The {description} looks like a matrix of distances: it is near 0 on the "
            "diagonal and positive elsewhere. Pass similarities, such as "
            "np.exp(-D**2 / (2 * np.median(D)**2))."
        )
    return matrix
