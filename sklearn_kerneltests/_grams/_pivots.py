"""The landmarks among a few points, and what turns their kernel into features."""

import numpy as np
from scipy.linalg import lapack

from .._runtime import Array


def pivots_and_inverse(matrix: Array, tolerance: float) -> tuple[Array, Array]:
    """Pivoted Cholesky of a small matrix, until no residual is above the tolerance: the
    positions of the pivots, and the inverse of the upper factor among them.
    """
    factor, order, rank, _ = lapack.dpstrf(matrix, tol=tolerance)
    inverse = lapack.dtrtri(np.triu(factor[:rank, :rank]))[0]
    return order[:rank].astype(np.intp) - 1, inverse
