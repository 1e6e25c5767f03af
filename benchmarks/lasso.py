"""HSICLasso, beside pyHSICLasso."""

import contextlib
import io
import time

import numpy as np
from common import best_times, duration, header, main, peak, row

import sklearn_kerneltests as kt

N_TRUE = 10


def _with_copies(rng, n, d, noise=0.1):
    """Ten columns act on y. The second half of the table is the first plus noise."""
    X = rng.normal(size=(n, d // 2))
    shapes = [np.positive, np.square, lambda x: np.sin(2 * x), np.abs, np.tanh] * 2
    effects = np.array([shape(x) for shape, x in zip(shapes, X.T)])
    y = (effects / effects.std(axis=1, keepdims=True)).sum(axis=0) + rng.normal(size=n)
    return np.hstack([X, X + rng.normal(0, noise, X.shape)]), y


def _peer(X, y, count, **options):
    from pyHSICLasso import HSICLasso

    peer = HSICLasso()
    with contextlib.redirect_stdout(io.StringIO()):
        peer.input(X, y)
        peer.regression(count, **options)
    return peer


def order(quick):
    """8 of 60 standardised columns of 200 rows, which correlate at 0.96 in pairs, with
    bandwidths of 1, against B=0. That package lists its columns by weight; their order
    of entry is read from its path.
    """
    header("Data sets", "Same order of entry", "Same order by weight", "Largest gap")
    runs, results = 3 if quick else 20, []
    for seed in range(runs):
        X, y = _with_copies(np.random.default_rng(seed), 200, 60, noise=0.3)
        X, y = X / X.std(axis=0), y / y.std()
        ours = kt.HSICLasso(8, bandwidth=1, bandwidth_y=1).fit(X, y)
        peer = _peer(X, y, 8, B=0, M=1, n_jobs=1)
        chosen = np.array(peer.get_index())
        entered = chosen[np.argsort((peer.path[chosen] > 1e-7).sum(axis=1))[::-1]]
        results.append(
            [
                np.array_equal(ours.order_, entered),
                np.array_equal(np.argsort(-ours.coef_)[: len(ours.order_)], chosen),
                np.abs(ours.coef_[ours.order_] - peer.beta[ours.order_, 0]).max(),
            ]
        )
    same, gaps = np.sum(results, axis=0)[:2], np.max(results, axis=0)[2]
    row(runs, *same.astype(int), f"{gaps:.0e}")


def speed(quick):
    """Choosing 20 of 2,000 columns of 1,000 rows, each with its defaults. A true column
    counts as found if it or its near-copy is chosen. Means of 5 data sets.
    """
    header("Selector", "Time", "True columns found, of 10")
    selectors = {
        "`HSICLasso`": lambda X, y: kt.HSICLasso(20).fit(X, y).order_,
        "pyHSICLasso": lambda X, y: _peer(X, y, 20).get_index(),
        "`HSICSelector`, best 20": lambda X, y: (
            kt.HSICSelector("k_best", 20).fit(X, y).get_support(indices=True)
        ),
    }
    d, results = 200 if quick else 2000, {name: [] for name in selectors}
    for seed in range(5):
        X, y = _with_copies(np.random.default_rng(seed), 1000, d)
        for name, choose in selectors.items():
            start = time.perf_counter()
            chosen = np.array(choose(X, y)) % (d // 2)
            found = len(set(chosen[chosen < N_TRUE]))
            results[name].append([time.perf_counter() - start, found])
    for name, own in results.items():
        seconds, found = np.mean(own, axis=0)
        row(name, duration(seconds), f"{found:.1f}")


def wide(quick):
    """Choosing 20 columns of 200 rows. The peak is what the fit allocates."""
    header("Columns", "Time", "Peak")
    X, y = _with_copies(np.random.default_rng(0), 200, 2000 if quick else 50_000)

    def fit():
        kt.HSICLasso(20).fit(X, y)

    row(f"{X.shape[1]:,}", duration(best_times(fit, repeats=1)[0]), peak(fit))


if __name__ == "__main__":
    main(__doc__, order, speed, wide)
