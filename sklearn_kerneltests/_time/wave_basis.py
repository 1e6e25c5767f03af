"""Some harmonics of the calendar, made orthonormal over the rows of a fit."""

from dataclasses import dataclass

import numpy as np

from .._utils.arrays import Array
from .least_squares import Terms

#: Whether the season of labels and counts has moved is seen on so many harmonics, with
#: this weight of alpha.
MOVED_HARMONICS, MOVED_SEASON_WEIGHT = 2, 0.2

# Per row, on the diagonal of the waves' products. It keeps a direction that the rows
# do not show, and gives later rows that lie along it a vast leverage.
_RIDGE = 1e-10


@dataclass(frozen=True, eq=False)
class WaveBasis:
    """For the waves W at some rows, the basis is U = (W - centre) root'. The fields are
    plain values, as a fitted detector stores them.
    """

    harmonics: Array
    centre: Array
    root: Array

    @staticmethod
    def of(terms: Terms, harmonics: Array) -> "WaveBasis":
        """``terms`` has the constant as its only column."""
        n, kept = terms.columns.shape[1], 1 + harmonics
        squares = terms.squares(np.ones(n))
        centre = squares[0, kept] / n
        products = squares[np.ix_(kept, kept)] - n * np.outer(centre, centre)
        products.flat[:: len(kept) + 1] += _RIDGE * n
        return WaveBasis(harmonics, centre, np.linalg.inv(np.linalg.cholesky(products)))

    def centred(self, terms: Terms) -> Array:
        """W - centre; shape (n, n_waves)."""
        return np.asarray(terms.waves(self.harmonics) - self.centre)

    def at(self, terms: Terms) -> Array:
        """U."""
        return np.asarray(self.centred(terms) @ self.root.T)

    def sums(self, terms: Terms, values: Array) -> Array:
        """U' values."""
        sums = terms.sums(values)
        return np.asarray(
            self.root @ (sums[1 + self.harmonics] - sums[0] * self.centre)
        )


def carrier_waves(terms: Terms, harmonics: Array) -> Array:
    """The cosine and the sine of the first few of those terms' harmonics, as unit
    vectors of shape (n, n_waves).

    A season that moves leaves residuals that cancel over a cycle. Their products with
    these waves do not.
    """
    pairs = np.array(list(dict.fromkeys(harmonics // 2))[:MOVED_HARMONICS])
    waves = terms.waves(np.add.outer(2 * pairs, [0, 1]).ravel())
    return np.asarray(waves / np.sqrt(len(pairs)))
