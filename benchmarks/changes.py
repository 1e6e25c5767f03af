"""Change points: false alarms, power, places and speed, beside ruptures."""

from functools import partial

import numpy as np
import pandas as pd
from common import (
    best_times,
    duration,
    header,
    main,
    peak,
    rounded,
    row,
    runs_of,
    simulate,
    with_warning,
)
from scipy.ndimage import uniform_filter1d
from series import KINDS, filtered

import sklearn_kerneltests as kt
from sklearn_kerneltests.exceptions import LowPowerWarning


def _ar(rng, n, memory=0.0):
    """Of variance 1."""
    return filtered(rng, n, [memory]) * (1 - memory**2) ** 0.5


def _columns(rng, n, count, memory=0.0):
    return np.transpose([_ar(rng, n, memory) for _ in range(count)])


def _mixed(rng, n):
    shared = _ar(rng, n, 0.7)
    return pd.DataFrame(
        {
            "smooth": _ar(rng, n, 0.9),
            "noisy": shared + _ar(rng, n),
            "skewed": np.exp(shared + _ar(rng, n, 0.3)),
            "count": KINDS["sparse counts"](rng, n),
            "flag": rng.random(n) < 0.03,
            "label": np.array(list("abc"))[np.digitize(_ar(rng, n, 0.6), [-0.5, 1])],
            "city": rng.choice(list("defghijk"), n),
        }
    )


def _with_gaps(rng, n):
    table = _mixed(rng, n).mask(rng.random((n, 7)) < 0.05)
    table.loc[n // 3 : n // 2, "smooth"] = np.nan
    return table.astype({"flag": float})


def _bursts(memory, above, rng, n):
    return np.maximum(_ar(rng, n, memory) - above, 0)


STATIONARY = {
    **KINDS,
    "bursts of AR(0.9)": partial(_bursts, 0.9, 0.5),
    "bursts of AR(0.95)": partial(_bursts, 0.95, 0.5),
    "rare bursts": partial(_bursts, 0.9, 1.5),
    "flags at 2%": lambda rng, n: rng.random(n) < 0.02,
    "flags in runs": lambda rng, n: _ar(rng, n, 0.9) > 1.3,
    "mixed table": _mixed,
    "mixed table with gaps": _with_gaps,
    "10 AR(0.8) with a shared part": lambda rng, n: (
        _columns(rng, n, 10, 0.8) + _columns(rng, n, 1, 0.9)
    ),
}


def _fit(X, **params):
    """The test, and the categories of its warnings."""
    X = X if X.ndim == 2 else X[:, None]
    return with_warning(
        kt.ChangePointTest(nan_policy="omit", random_state=0, **params).fit, X
    )


def _by_ruptures(X):
    """Its kernel method on standardised columns, with the penalty log n."""
    import ruptures

    X = pd.get_dummies(pd.DataFrame(X)).astype(float)
    X = ((X - X.mean()) / X.std()).fillna(0).to_numpy()
    return ruptures.KernelCPD("rbf").fit(X).predict(pen=np.log(len(X)))[:-1]


def _alarms(rng, draw):
    X = draw(rng, 500)
    return _fit(X)[0].reject_, bool(_by_ruptures(X))


def level(quick):
    """False alarms on stationary series of 500 rows, in 500 runs. ruptures is
    `KernelCPD` with the penalty log n.
    """
    header("Series", "Ours", "ruptures")
    for name, draw in STATIONARY.items():
        row(name, *simulate(f"{name} 500", runs_of(quick, 500), _alarms, draw).mean(0))


def _after(n, *places):
    """1 and 0 in turn, from each of these fractions of the rows on."""
    return np.searchsorted(np.multiply(places, n).round(), np.arange(n), "right") % 2


def _step(size, memory=0.0, places=(0.5,), n=300, draw=None):
    def changed(rng):
        after = _after(n, *places)
        X = draw(rng, after) if draw else _ar(rng, n, memory) + size * after
        return X, np.flatnonzero(np.diff(after)) + 1

    return changed


def _in_one(rng, after):
    table = _mixed(rng, len(after))
    table["noisy"] += 2 * after
    return table


def _related(count, rng, after):
    X = _columns(rng, len(after), count)
    X[:, 1] = np.where(after, 0.8 * X[:, 0] + 0.6 * X[:, 1], X[:, 1])
    return X


def _labels(rng, after):
    labels = rng.choice(list("abcdefgh"), len(after))
    return pd.DataFrame(np.where(rng.random(len(after)) < 0.3 * after, "a", labels))


def _of(draw, n=300):
    return _step(None, n=n, draw=draw)


CHANGES = {
    "A step of 0.5": _step(0.5),
    "A step of 1": _step(1),
    "The same after a tenth of the rows": _step(1, places=[0.1]),
    "A doubled spread": _of(lambda rng, after: _ar(rng, len(after)) * (1 + after)),
    "One of 8 labels, from 12% to 39%": _of(_labels),
    "An episode of 2, for 30 rows": _step(2, places=[0.4, 0.5]),
    "Five steps of 2": _step(2, places=[0.15, 0.3, 0.5, 0.65, 0.85]),
    "0.5 in each of 10 columns": _of(
        lambda rng, after: _columns(rng, len(after), 10) + after[:, None] / 2
    ),
    "A correlation from 0 to 0.8": _of(partial(_related, 2)),
    "The same among 10 columns": _of(partial(_related, 10)),
    "1.4 in one column of a mixed table": _of(_in_one),
    "A step of 1 in AR(0.5)": _step(1, 0.5),
    "A step of 2 in AR(0.8)": _step(2, 0.8),
    "A step of 1.5 in AR(0.95)": _step(1.5, 0.95),
    "Five steps of 3 in AR(0.5)": _step(3, 0.5, [0.15, 0.3, 0.5, 0.65, 0.85]),
    "A step of 5 that takes 10 rows, in AR(0.8)": _of(
        lambda rng, after: _ar(rng, 300, 0.8) + 5 * uniform_filter1d(after * 1.0, 10)
    ),
    "Twenty steps of 1 in 20,000 rows": _step(1, 0, np.arange(1, 21) / 21, 20_000),
}


def _found(rng, draw, permutes):
    X, truth = draw(rng)
    test, seen = _fit(X)
    cuts = test.change_points_
    is_right = len(cuts) == len(truth)
    error = np.abs(cuts - truth).mean() if is_right else np.nan
    permuted = permutes and _fit(X, null="permutation", n_resamples=199)[0].reject_
    theirs = len(X) < 1000 and bool(_by_ruptures(X))
    is_told = test.reject_ or LowPowerWarning in seen
    return test.reject_, is_told, is_right, error, permuted, theirs


def power(quick):
    """300 independent normal rows that change in the middle, unless stated; 300 runs.
    Steps are in standard deviations. The error is the median, in rows, where the count
    of changes is right.
    """
    titles = "Or inconclusive", "Right count", "Error", "Permutations", "ruptures"
    header("Change", "Rejects", *titles)
    for name, draw in CHANGES.items():
        is_long = "20,000" in name
        permutes = not (is_long or "AR(" in name or "mixed" in name)
        runs = runs_of(quick, 50 if is_long else 300)
        results = simulate(name, runs, _found, draw, permutes)
        rates, error = results.mean(axis=0), f"{np.nanmedian(results[:, 3]):.0f}"
        others = rates[4] if permutes else "", "" if is_long else rates[5]
        row(name, *rates[:3], error, *others)


def speed(quick):
    """One AR(0.5) column with three steps of 2. The peak is what the fit allocates."""
    rng, scale = np.random.default_rng(0), 10 if quick else 1
    short, long, longest = (
        _step(2, 0.5, [0.2, 0.5, 0.7], n // scale)(rng) for n in (20_000, 10**5, 10**6)
    )
    header("Rows", "Time", "Peak", "Largest error in rows", "Against", "Ratio of times")
    for (x, truth), name, other in [
        (short, "ruptures", lambda: _by_ruptures(short[0])),
        (longest, "100,000 rows", lambda: _fit(long[0])),
    ]:
        call = partial(_fit, x)
        ours, theirs = best_times(call, other, repeats=3)
        cuts = call()[0].change_points_
        error = np.abs(cuts[:, None] - truth).min(axis=1).max()
        ratio = rounded(max(ours / theirs, theirs / ours))
        words = f"{ratio} times {'faster' if ours < theirs else 'as long'}"
        row(f"{len(x):,}", duration(ours), peak(call), error, name, words)


if __name__ == "__main__":
    main(__doc__, level, power, speed)
