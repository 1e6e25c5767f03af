"""Screening with pairs: false discoveries, power, what a forest gains, and speed."""

from functools import partial

import numpy as np
import pandas as pd
from common import header, row, simulate
from scipy.signal import lfilter

from sklearn_kerneltests import HSICSelector

BEFORE_PAIRS = "c8fb76b"


def autoregressive(rng, n, p, a=0.95):
    return lfilter([1], [1, -a], rng.normal(size=(n + 200, p)), axis=0)[200:]


def unrelated(draw):
    """The last column is y, and none is related to it."""

    def table(rng, n, p):
        values = draw(rng, n, p + 1)
        return values[:, :-1], values[:, -1], None, 0

    return table


def following(rng, n, p, a=0):
    """Five groups of near copies, and an unrelated y."""
    sources = autoregressive(rng, n, 6, a)
    X = sources[:, np.arange(p) % 5] + rng.normal(size=(n, p)) / 10
    return X, sources[:, 5], None, 0


def copied_flags(rng, n, p):
    flags = rng.random((n, 6)) < 0.03
    return (
        (flags[:, np.arange(p) % 5] ^ (rng.random((n, p)) < 0.003)) * 1.0,
        flags[:, 5] * 1,
        None,
        0,
    )


def units(rng, n, p):
    groups = np.sort(rng.geometric(0.08, n).clip(max=30))
    values = rng.normal(size=(31, p + 1))[groups] + rng.normal(size=(n, p + 1)) / 2
    return values[:, :-1], values[:, -1], groups, 0


def beside_effects(rng, n, p, a=0):
    X = autoregressive(rng, n, p, a)
    return (
        X,
        X[:, 0] + X[:, 1] + X[:, 2] ** 2 / X.std() + rng.normal(size=n) / 3,
        None,
        3,
    )


def with_labels(rng, n, p):
    X = pd.DataFrame(rng.zipf(1.7, (n, p)) % 6).astype("category")
    return X, (rng.zipf(1.7, n) % 4).astype(str), None, 0


NULLS = {
    "Independent rows": unrelated(partial(autoregressive, a=0)),
    "AR(0.95)": unrelated(autoregressive),
    "Walks": unrelated(partial(autoregressive, a=1)),
    "Held for 10 rows": unrelated(
        lambda rng, n, p: rng.normal(size=(n // 10, p)).repeat(10, 0)
    ),
    "Rare flags": unrelated(lambda rng, n, p: (rng.random((n, p)) < 0.03) * 1.0),
    "Labels": with_labels,
    "Near copies": following,
    "Near copies of AR(0.9)": partial(following, a=0.9),
    "Near copies of rare flags": copied_flags,
    "Units of unlike sizes": units,
    "Beside three strong columns": beside_effects,
    "The same, of AR(0.9)": partial(beside_effects, a=0.9),
}


def _false_discoveries(rng, draw, p):
    X, y, groups, n_true = draw(rng, 500, p)
    selector = HSICSelector(random_state=0).fit(X, y, groups=groups)
    kept = selector.get_support()
    return kept[n_true:].sum() / max(kept.sum(), 1), (
        selector.partners_[n_true:] >= 0
    ).any()


def false_discoveries(quick):
    """The false discovery rate at a nominal 5%, on 500 rows; and the share of the runs
    in which any pair was falsely kept. There are 400 runs of 50 columns, and 100 of
    500.
    """
    header("Table", "50 columns", "Any false pair", "500 columns", "Any false pair")
    for name, draw in NULLS.items():
        sizes = [(2, 20)] * 2 if quick else [(400, 50), (100, 500)]
        found = (simulate(name, runs, _false_discoveries, draw, p) for runs, p in sizes)
        row(name, *(rate for each in found for rate in each.mean(axis=0)))
