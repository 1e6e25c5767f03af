"""The data on which the tests are compared with other packages, and the calls of those
packages that several benchmarks share.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from series import KINDS, filtered, garch, iterate

from sklearn_kerneltests import datasets

N = 300


def by_causal_learn(method, x, y, z):
    """The p-value of "KCI" or "RCIT", with its defaults."""
    from causallearn.utils.cit import CIT

    x, y, z = (np.reshape(own, (len(own), -1)).astype(float) for own in (x, y, z))
    test = CIT(np.hstack([x, y, z]), method.lower())
    # The call by positions takes only one column for RCIT's x.
    return (test.kci_ci if method == "KCI" else test.rcit).compute_pvalue(x, y, z)[0]


def by_ruptures(X):
    """Its kernel method on standardised columns, with the penalty log n."""
    import ruptures

    X = pd.get_dummies(pd.DataFrame(X)).astype(float)
    X = ((X - X.mean()) / X.std()).fillna(0).to_numpy()
    return ruptures.KernelCPD("rbf").fit(X).predict(pen=np.log(len(X)))[:-1]


# Dependence. Each is ``draw(rng)``, and gives X and y.


def _regression(function, columns=1):
    def draw(rng):
        X = rng.normal(size=(N, columns))
        return X, function(*X.T[:2], rng.normal(size=N))

    return draw


def _circle(rng):
    angle = rng.uniform(0, 2 * np.pi, N)
    x, y = rng.normal([np.cos(angle), np.sin(angle)], 0.45)
    return x[:, None], y


def _checkerboard(rng):
    x, y = rng.uniform(0, 4, (2, N))
    flip = ((x.astype(int) + y.astype(int)) % 2 == 1) & (rng.random(N) < 0.5)
    return x[:, None], np.where(flip, (y + 1) % 4, y)


def _extinct(rng):
    X = datasets.make_extinct_gaussian(N, random_state=rng)
    return X[:, :1], X[:, 1]


ALTERNATIVES = {
    "linear": _regression(lambda x, e: 0.17 * x + e),
    "quadratic": _regression(lambda x, e: 0.17 * x**2 + e),
    "step": _regression(lambda x, e: 0.35 * (x > 0) + e),
    "variance": _regression(lambda x, e: e * np.exp(0.15 * x)),
    "sin 3x": _regression(lambda x, e: 0.45 * np.sin(3 * x) + e),
    "sin 6x": _regression(lambda x, e: 0.6 * np.sin(6 * x) + e),
    "circle": _circle,
    "checkerboard": _checkerboard,
    "extinct Gaussian": _extinct,
    "spread by size": _regression(lambda x, e: e * (1 + 0.4 * np.abs(x))),
    "x1 x2 in 5 columns": _regression(lambda a, b, e: 0.6 * a * b + e, 5),
}


# Common causes. Each is ``law(rng, n, linked)``, and gives x, y and z. x and y are
# independent given z unless ``linked`` is 1.

BURN_IN = 200


DISTORTIONS = (
    lambda value: value,
    lambda value: value**2,
    lambda value: value**3,
    np.tanh,
    lambda value: np.exp(-np.abs(value)),
)


def gaussian(rng, n, columns=1, memory=0.0):
    """Autoregressions of variance 1, one a column."""
    shocks = rng.normal(0, np.sqrt(1 - memory**2), (BURN_IN + n, columns))
    return lfilter([1], [1, -memory], shocks, axis=0)[BURN_IN:]


def noise_pair(rng, n, slope, memory=0.0):
    """The noise of x, and that of y, which takes up ``slope`` times the first."""
    of_x, own = gaussian(rng, n, 2, memory).T
    return of_x, own + slope * of_x


def post_nonlinear(rng, n, linked, columns):
    z = gaussian(rng, n, columns)
    cause = np.sqrt(columns) * z.mean(axis=1)
    x, y = (
        DISTORTIONS[rng.integers(len(DISTORTIONS))](cause + noise)
        for noise in noise_pair(rng, n, 0.45 * linked)
    )
    return x, y, z


def _wiggly_mean(rng, n, linked):
    z = gaussian(rng, n)
    x, y = np.sin(3 * z[:, 0]) + 0.3 * np.array(noise_pair(rng, n, 0.2 * linked))
    return x, y, z


def _slow_noise(rng, n, linked):
    z = gaussian(rng, n, memory=0.9)[:, 0]
    of_x, of_y = noise_pair(rng, n, 0.5 * linked, 0.9)
    return z + z**2 / 2 + of_x, 2 * np.tanh(z) + of_y, z[:, None]


def _driven(rng, n, linked):
    """Three lags of a cause, its effect, and three lags of that."""
    cause = gaussian(rng, BURN_IN + n, memory=0.9)[:, 0]
    pushes = rng.normal(size=BURN_IN + n)[1:] + 0.15 * linked * cause[:-1] ** 2
    effect = iterate(lambda y, push: 0.7 * y + np.sin(y) / 2 + push, 0, pushes, n + 3)
    x, z = (np.transpose([v[-n - k : -k] for k in (1, 2, 3)]) for v in (cause, effect))
    return x, effect[-n:], z


def _season(rng, n, linked):
    phase = 2 * np.pi * np.arange(n) / 50
    of_x, of_y = (1 + np.cos(phase) / 2) * noise_pair(rng, n, 0.4 * linked, 0.7)
    x = 2 * np.sin(phase) + of_x
    y = 2 * np.sin(phase + 0.5) + np.cos(2 * phase) + of_y
    return x, y, np.column_stack([np.sin(phase), np.cos(phase)])


CONFOUNDED = {
    "post-nonlinear, 1 given": partial(post_nonlinear, columns=1),
    "post-nonlinear, 8 given": partial(post_nonlinear, columns=8),
    "wiggly mean": _wiggly_mean,
    "AR(0.9) noise": _slow_noise,
    "Granger, 3 lags": _driven,
    "season": _season,
}

# A series against its own past. Each is ``draw(rng, n)``.


def _squared_lag(rng, n):
    noise = rng.normal(size=n + 5)
    return noise[5:] + 0.5 * noise[:-5] ** 2


INDEPENDENT = {
    "Normal": filtered,
    "Normal, 30 rows": lambda rng, n: rng.normal(size=30),
    "Amounts, 90% zero": lambda rng, n: (rng.random(n) < 0.1) * rng.lognormal(size=n),
}
SERIAL = {
    "AR(0.25)": partial(filtered, ar=[0.25]),
    "GARCH": garch,
    "A squared lag 5": _squared_lag,
}

# Change points. Each is ``draw(rng, n)``.


def _ar(rng, n, memory=0.0):
    """Of variance 1."""
    return filtered(rng, n, [memory]) * (1 - memory**2) ** 0.5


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


def _after(n, places=(0.5,)):
    """0 and 1 in turn, which changes at each of these fractions of the rows."""
    return np.searchsorted(np.multiply(places, n).round(), np.arange(n), "right") % 2


def _step(size, memory=0.0, places=(0.5,)):
    return lambda rng, n: (_ar(rng, n, memory) + size * _after(n, places))[:, None]


def _in_one(rng, n):
    table = _mixed(rng, n)
    return table.assign(noisy=table.noisy + 2 * _after(n))


def _related(rng, n):
    a, b = _ar(rng, n), _ar(rng, n)
    return np.transpose([a, np.where(_after(n), 0.8 * a + 0.6 * b, b)])


def _on_trend(draw, rise):
    """With a straight trend, which rises by so many standard deviations."""

    def with_trend(rng, n):
        x = np.ravel(draw(rng, n))
        return x + rise * x.std() * np.arange(n) / n

    return with_trend


def _wave(rng, n):
    return np.sin((np.pi / 10 * (1 + _after(n))).cumsum()) + _ar(rng, n) / 2


def on_trends(kind):
    return [_on_trend(kind, rise) for rise in (0, 2, 4)]


stepping = _step(2, 0.5, [0.2, 0.5, 0.7])
UNCHANGED = {
    **{name: KINDS[name] for name in ("independent", "AR(0.8)", "GARCH")},
    "mixed table": _mixed,
    "a straight trend": _on_trend(_ar, 4),
}
CHANGED = {
    "A step of 0.5": _step(0.5),
    "A step of 1": _step(1),
    "A doubled spread": lambda rng, n: _ar(rng, n) * (1 + _after(n)),
    "An episode of 2, for 30 rows": _step(2, places=[0.4, 0.5]),
    "A correlation from 0 to 0.8": _related,
    "1.4 in one column of a mixed table": _in_one,
    "A step of 2 in AR(0.8)": _step(2, 0.8),
    "A step of 1.5 in AR(0.95)": _step(1.5, 0.95),
    "A step of 2 on a trend": lambda rng, n: (
        _ar(rng, n) + 2 * _after(n) + np.arange(n) / 30
    ),
    "A slope from 0 to 0.05": lambda rng, n: _ar(rng, n) + 0.05 * _after(n).cumsum(),
    "A doubled frequency": _wave,
    "110 rows: a step of 1": lambda rng, n: _step(1)(rng, 110),
    "110 counts: a rate from 3 to 1": lambda rng, n: rng.poisson(3 - 2 * _after(110)),
    "110 counts: a rate from 1 to 2": lambda rng, n: rng.poisson(1 + _after(110)),
}


def by_skchange(X):
    """Its default detector of changes in the mean, on standardised columns."""
    from skchange.detectors import PELT

    X = pd.get_dummies(X, dtype=float).to_numpy(float)
    return list(PELT().fit(X := X / X.std(axis=0).clip(1e-9)).predict(X))
