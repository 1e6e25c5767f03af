"""Pairs of samples that differ, each ``f(rng)``."""

import numpy as np
from sklearn.datasets import load_breast_cancer, load_digits

from sklearn_kerneltests.datasets import make_gibbs_chain

TUMOURS = load_breast_cancer().data
# Columns for the size and the concavity of a tumour, which follow each other closely.
LINKED = [0, 2, 3, 6, 7, 20, 22]
PIXELS, DIGIT = load_digits(return_X_y=True)


def four_clusters(rng):
    """At the corners of a square of side 40. One is 1.6 times as wide in sample b."""
    corners = rng.choice([-20, 20], (2, 500, 2))
    width = np.where((corners[1] < 0).all(axis=1, keepdims=True), 1.6, 1)
    return rng.normal(corners[0]), rng.normal(corners[1], width)


def ripples(columns, height):
    """Uniform rows, against a density with a bump and a dip along each axis of each of
    2 ** columns cells.
    """

    def draw(rng):
        proposals = rng.random((2500, columns))
        quarter, within = np.divmod(4 * proposals, 1)
        bumps = np.exp(1 - 1 / (4 * within * (1 - within))) * (1 - 2 * (quarter % 2))
        cell = (quarter // 2 @ 2 ** np.arange(columns)).astype(int)
        signs = rng.choice([-1, 1], 2**columns)[cell]
        density = 1 + height * signs * bumps.prod(axis=1)
        accepted = proposals[rng.uniform(0, 2, len(proposals)) < density]
        return rng.random((500, columns)), accepted[:500]

    return draw


def _halves(rng):
    return TUMOURS[rng.choice(len(TUMOURS), (2, 280), replace=False)]


def moved_column(rng):
    (a, b), column = _halves(rng), rng.integers(TUMOURS.shape[1])
    b[:, column] += 0.3 * TUMOURS[:, column].std()
    return a, b


def unlinked_column(rng):
    a, b = _halves(rng)
    rng.shuffle(b[:, rng.choice(LINKED)])
    return a, b


def fewer_zeros(rng):
    order = rng.permutation(len(DIGIT))
    rest = order[300:]
    is_dropped = (DIGIT[rest] == 0) & (rng.random(len(rest)) > 0.15)
    return PIXELS[order[:300]], PIXELS[rest[~is_dropped][:300]]


def small_shifts(rng):
    return rng.normal(size=(300, 20)), rng.normal(0.08, size=(300, 20))


def gibbs_chains(rng):
    return [make_gibbs_chain(500, mean=(m, 0), random_state=rng) for m in (0, 2.5)]


# The first three follow Biggs, Schrab and Gretton (2023).
DIFFERENCES = {
    "One of four clusters widens": four_clusters,
    "Ripples in one uniform column": ripples(1, 0.3),
    "Ripples in two": ripples(2, 0.8),
    "Breast cancer: one column moves": moved_column,
    "Breast cancer: one column is unlinked": unlinked_column,
    "Digits: fewer zeros": fewer_zeros,
    "20 columns all move a little": small_shifts,
    "Gibbs chains": gibbs_chains,
}
