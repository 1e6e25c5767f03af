"""Screening with pairs: false discoveries, power, what a forest gains, and speed."""

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
from commits import released
from common import best_times, duration, header, main, rounded, row, simulate
from scipy.signal import lfilter
from sklearn.datasets import make_classification, make_friedman1
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.feature_selection import mutual_info_classif, mutual_info_regression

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
    in which any pair was falsely kept. There are 300 runs of 50 columns, and 40 of
    500.
    """
    header("Table", "50 columns", "Any false pair", "500 columns", "Any false pair")
    for name, draw in NULLS.items():
        sizes = [(2, 20)] * 2 if quick else [(300, 50), (40, 500)]
        found = (simulate(name, runs, _false_discoveries, draw, p) for runs, p in sizes)
        row(name, *(rate for each in found for rate in each.mean(axis=0)))


def xor(rng, n=500, p=50):
    X = rng.normal(size=(n, p))
    return X, (X[:, 0] * X[:, 1] > 0) ^ (rng.random(n) < 0.1)


def single(link):
    def table(rng):
        X = rng.normal(size=(500, 50))
        return X, link(X[:, 0]) + rng.normal(size=500)

    return table


# Each table, and how many of its first columns matter.
EFFECTS = {
    "XOR, with a tenth of y flipped": (xor, 2),
    "One straight link": (single(lambda x: 0.15 * x), 1),
    "One square": (single(lambda x: 0.14 * x * x), 1),
}


def _found(rng, draw, count):
    X, y = draw(rng)
    selectors = (HSICSelector(interactions=i, random_state=0) for i in ("auto", False))
    return [selector.fit(X, y).get_support()[:count].all() for selector in selectors]


def power(quick):
    """The share of 2,000 runs that keep what matters, among 50 columns of 500 rows."""
    header("Effect", "With pairs", "Without")
    for name, effect in EFFECTS.items():
        row(name, *simulate(name, 2 if quick else 2000, _found, *effect).mean(axis=0))


def clusters(rng, n=1000, p=100):
    """This is made as Madelon was: 5 columns, and 15 mixes of them."""
    sizes = {"n_informative": 5, "n_redundant": 15, "n_clusters_per_class": 16}
    return make_classification(n, p, random_state=rng.integers(2**31), **sizes)


def friedman(rng):
    return make_friedman1(1000, 50, noise=1, random_state=rng.integers(2**31))


def _scores(rng, draw):
    X, y = draw(rng)
    is_class, half = len(np.unique(y)) == 2, len(y) // 2
    kind = RandomForestClassifier if is_class else RandomForestRegressor
    forest, train = kind(100, random_state=0), (X[:half], y[:half])
    kept = HSICSelector(random_state=0).fit(*train).get_support(indices=True)
    mutual = mutual_info_classif if is_class else mutual_info_regression
    merits = forest.fit(*train).feature_importances_, mutual(*train, random_state=0)
    choices = kept, *(np.argsort(-merit)[: len(kept)] for merit in merits)
    return [
        forest.fit(X[:half, own], y[:half]).score(X[half:, own], y[half:])
        for own in choices
    ]


def downstream(quick):
    """The accuracy or R² of a random forest on the held-out half of a table, as the
    mean of 10. It gets the selector's columns, or as many of the best by another
    measure.
    """
    header("Table", "`HSICSelector`", "The forest's importances", "Mutual information")
    tables = {"XOR": partial(xor, n=1000), "Clusters": partial(clusters, n=2000)}
    for name, draw in (tables | {"Friedman 1": friedman}).items():
        row(name, *simulate(name, 1 if quick else 10, _scores, draw).mean(axis=0))


def speed(quick):
    """Whole fits on one core. Boruta has the forest of depth 5 that it recommends, and
    its table is made as Madelon was.
    """
    from boruta import BorutaPy

    rng, cut = np.random.default_rng(0), 10 if quick else 1
    madelon = clusters(rng, 2600 // cut, 500 // cut)
    wide = rng.normal(size=(1000, 5000 // cut)), rng.normal(size=1000)
    plain = wide[0][:, :500].copy(), wide[1]
    boruta = BorutaPy(RandomForestClassifier(max_depth=5), "auto", max_iter=100 // cut)
    before = released(BEFORE_PAIRS).HSICSelector()
    header("Table", "Time", "Peer", "Times faster")
    for name, table, title, peer, turns in [
        ("2,600 by 500", madelon, "Boruta", boruta, 1),
        ("1,000 by 500", plain, "0.3.0, with no pairs", before, 15),
    ]:
        fits = (partial(each.fit, *table) for each in (HSICSelector(), peer))
        ours, theirs = best_times(*fits, repeats=turns)
        row(name, duration(ours), title, rounded(theirs / ours))
    fit = partial(HSICSelector(interactions=True).fit, *wide)
    (seconds,) = best_times(fit, repeats=1)
    tracemalloc.start()
    fit()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    row(
        "1,000 by 5,000, `interactions=True`",
        f"{duration(seconds)}, {peak:.0f} MB",
        "",
        "",
    )


if __name__ == "__main__":
    main(__doc__, false_discoveries, power, downstream, speed)
