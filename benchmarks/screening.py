"""The speed of screening, also beside given columns and at lags."""

from functools import partial

import numpy as np
from commits import RELEASE, released
from common import (
    PLAIN,
    best_times,
    duration,
    header,
    main,
    peak,
    rounded,
    row,
)
from sklearn.feature_selection import mutual_info_regression

import sklearn_kerneltests as kt


def _curves(rng, z, count):
    """Each has the square of z's first column, and about three other terms."""
    a, b = (z / z.std(axis=0)).T
    terms = [a, a**2, np.sin(2 * a), np.tanh(2 * b), np.abs(b), a * b, np.cos(a + b)]
    terms = np.transpose([(term - term.mean()) / term.std() for term in terms])
    weights = rng.normal(size=(7, count)) * (rng.random((7, count)) < 0.4)
    return 0.7 * (terms @ weights + terms[:, [1]])


def speed(quick):
    """Normal columns of 1,000 rows against a numeric target, unless stated. The peak is
    what a call allocates.
    """
    rng, old, scale = np.random.default_rng(0), released(RELEASE), 10 if quick else 1
    X, y = rng.normal(size=(1000, 5000 // scale)), rng.normal(size=1000)
    long, long_y = rng.normal(size=(100_000, 50 // scale)), rng.normal(size=100_000)
    tenth = X[:, : X.shape[1] // 10]
    following = np.hstack(
        [X[:, :2], _curves(rng, X[:, :2], tenth.shape[1]) + tenth[::-1]]
    )
    y_given = _curves(rng, X[:, :2], 1)[:, 0] + y
    scores = kt.hsic_scores
    plain, few = (partial(scores, each, y) for each in (X, tenth))

    def one_by_one():
        for x in following.T[2:22]:
            kt.conditional_hsic_test(x, y_given, X[:, :2])

    # Each has its call, the one to compare it with, and the share of the work that
    # the latter does.
    cases = [
        ("5,000 columns", plain, "Version 0.3.0", partial(old.hsic_scores, X, y), 1),
        (
            "5,000 columns",
            plain,
            "`mutual_info_regression`",
            partial(mutual_info_regression, tenth, y),
            0.1,
        ),
        ("5,000 columns", plain, "Ten times 500 columns", few, 0.1),
        ("500 columns, one Gaussian kernel", partial(few, **PLAIN), "Default", few, 1),
        (
            "50 columns of 100,000 rows",
            partial(scores, long, long_y),
            "Version 0.3.0",
            partial(old.hsic_scores, long, long_y),
            1,
        ),
        (
            "500 columns, given 2",
            partial(scores, following, y_given, given=[0, 1]),
            "`conditional_hsic_test` on each",
            one_by_one,
            20 / tenth.shape[1],
        ),
        ("500 columns, 10 lags", partial(few, lags=10), "No lags", few, 1),
    ]
    header("Work", "Time", "Peak", "Against", "Times faster")
    for work, call, against, other, share in cases:
        ours, theirs = best_times(call, other, repeats=4)
        row(work, duration(ours), peak(call), against, rounded(theirs / share / ours))


if __name__ == "__main__":
    main(__doc__, speed)
