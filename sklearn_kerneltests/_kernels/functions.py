"""Kernel functions, each holding its rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from .._data.variable import FAR
from .._utils.arrays import Array, Index, chunks
from .bandwidth import row_keys

# The Gaussian kernel is under 1e-15 beyond this many bandwidths.
_REACH = 8.5


class Kernel(ABC):
    """The kernel matrix of ``n`` rows, evaluated a tile at a time."""

    n: int
    #: Known to be positive semi-definite and, for few columns, of low rank.
    is_factorable = False
    #: On one column or on labels. The rank is then about the number of classes, or of
    #: bandwidths in the range, and a Cholesky residual falls slowly and then at once.
    is_univariate = False
    #: A tile costs no more than reading it from memory.
    is_cheap = False
    #: Comes from the user, so the whole matrix is made at once, and checked.
    is_user_defined = False
    #: Each row's distance from the centre, in units of the distance at which the kernel
    #: is 0 to rounding.
    radii: Array | None = None

    @abstractmethod
    def tile(self, rows: Index, cols: Index) -> Array:
        """The entries at ``rows`` by ``cols``. Callers must not write to them."""

    @abstractmethod
    def keys(self) -> Array:
        """A number for each row that depends on its values, and not on its place."""

    def diagonal(self) -> Array:
        return np.concatenate([self.tile(s, s).diagonal() for s in chunks(self.n, 128)])


class _OnPoints(Kernel):
    points: Array

    def keys(self) -> Array:
        return row_keys(self.points)


class _UnitDiagonal(_OnPoints):
    def diagonal(self) -> Array:
        return np.ones(self.n)


class Gaussian(_UnitDiagonal):
    """exp(-d^2 / 2), on points that are centred and in units of the bandwidth."""

    is_factorable = True

    def __init__(self, points: Array) -> None:
        self.n, self.is_univariate = len(points), points.shape[1] == 1
        self.points, self.is_cheap = points, points.shape[1] <= 64
        squares = np.einsum("ij,ij->i", points, points)
        self.radii = np.sqrt(squares) / _REACH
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


class LeanGaussian(_UnitDiagonal):
    """The same for ``scale * points``, with no copy of them: for a large table that
    is read in a few long tiles.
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


class Laplacian(_UnitDiagonal):
    """exp(-d_1), on points in units of the bandwidth."""

    def __init__(self, points: Array) -> None:
        self.n, self.points = len(points), points

    def tile(self, rows: Index, cols: Index) -> Array:
        return np.exp(-cdist(self.points[rows], self.points[cols], "cityblock"))


class Distance(_OnPoints):
    """(|x| + |x'| - |x - x'|) / 2."""

    def __init__(self, points: Array) -> None:
        self.n, self.points = len(points), points / 2
        self.norms = np.linalg.norm(self.points, axis=1)

    def tile(self, rows: Index, cols: Index) -> Array:
        sums = self.norms[rows, None] + self.norms[cols]
        sums -= cdist(self.points[rows], self.points[cols])
        return sums

    def diagonal(self) -> Array:
        return 2 * self.norms


class Delta(_UnitDiagonal):
    """1 within a class and 0 across, times a Gaussian kernel if one is given."""

    is_factorable = True

    def __init__(self, codes: Array, times: Kernel | None = None) -> None:
        self.n, self.codes, self.times = len(codes), codes, times
        self.is_univariate = times is None or times.is_univariate
        self.is_cheap = times is None or times.is_cheap
        self.radii = None if times is None else times.radii

    def tile(self, rows: Index, cols: Index) -> Array:
        same = self.codes[rows, None] == self.codes[cols]
        if self.times is None:
            return same.astype(float)
        return self.times.tile(rows, cols) * same

    def keys(self) -> Array:
        return self.codes + (0.0 if self.times is None else self.times.keys())


class Pairwise(_OnPoints):
    """Any function of two arrays of rows. Its every tile is checked."""

    def __init__(
        self,
        function: Callable[[Array, Array], Array],
        points: Array,
        description: str,
        *,
        is_factorable: bool,
        is_user_defined: bool,
    ) -> None:
        self.n, self.points = len(points), points
        self.function, self.description = function, description
        self.is_factorable, self.is_user_defined = is_factorable, is_user_defined
        spread = np.unique(np.linspace(0, self.n - 1, 32).astype(int))
        _check_matrix(self.tile(spread, spread), description)

    def tile(self, rows: Index, cols: Index) -> Array:
        # Copies: scikit-learn mirrors one triangle if it is given one array twice,
        # and a user's function may write to its arguments.
        a, b = self.points[rows].copy(), self.points[cols].copy()
        with np.errstate(all="ignore"):
            values = np.asarray(self.function(a, b), dtype=float)
        if not np.isfinite(values).all():
            raise ValueError(
                f"The {self.description} returned NaN or infinity. Rescale the data, "
                "or use a kernel that is defined on all of these rows."
            )
        if self.is_user_defined and values.shape == (self.n, self.n) and (a == b).all():
            _check_matrix(values, self.description)
        return values


class Precomputed(Kernel):
    """A matrix that the user gave."""

    is_user_defined = True

    def __init__(self, matrix: Array, name: str) -> None:
        self.n, self.matrix = len(matrix), matrix
        if matrix.shape != (self.n, self.n):
            raise ValueError(
                f"The precomputed kernel of {name} must be a square matrix, of the "
                f"rows under test against themselves; got shape {matrix.shape}."
            )
        _check_matrix(matrix, f"precomputed kernel of {name}")

    def tile(self, rows: Index, cols: Index) -> Array:
        return self.matrix[rows][:, cols]

    def diagonal(self) -> Array:
        return self.matrix.diagonal()

    def keys(self) -> Array:
        return self.matrix.sum(axis=1)


def gaussian_between(a: Array, b: Array) -> Array:
    """exp(-d^2 / 2) between each row of a and each of b, which lie near the origin."""
    exponent = a @ b.T
    exponent -= np.einsum("ij,ij->i", a, a)[:, None] / 2
    exponent -= np.einsum("ij,ij->i", b, b) / 2
    # Underflow is slow, and so is arithmetic on what comes close to it.
    return np.exp(exponent.clip(-50, out=exponent), out=exponent)


def distance_column(kernel: Kernel) -> Array | None:
    """The points x for which the kernel is |x| + |x'| - |x - x'|, if there are any."""
    is_one = isinstance(kernel, Distance) and kernel.points.shape[1] == 1
    return kernel.points[:, 0] if is_one else None  # type: ignore[attr-defined]


def _check_matrix(matrix: Array, description: str) -> None:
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
