"""Fixed calls that reach every estimator, null, kernel, option and algorithm.

Each case is ``f(kt)``, for any version ``kt`` of the package, and returns a fitted
estimator or a result. ``release.py`` compares them between two versions, and
``constants.py`` between two values of a constant.
"""

import itertools
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse
from series import KINDS, filtered, hourly_week
from sklearn import config_context
from sklearn.gaussian_process.kernels import Matern
from sklearn.metrics.pairwise import rbf_kernel

# Each estimator's class, and its own options.
ESTIMATORS = {
    "HSIC": ("HSICTest", {}),
    "MMD": ("MMDTest", {}),
    "MMD, paired": ("MMDTest", {"paired": True}),
    "Lags": ("LagHSICTest", {"lags": 3}),
    "Lags, listed": ("LagHSICTest", {"lags": [-2, 0, 5]}),
    "Spectrum": ("CrossSpectrumTest", {"max_lag": 4}),
    "Conditional": ("ConditionalHSICTest", {"given": 1}),
    "Granger": ("GrangerTest", {"lags": 2, "given": 1}),
    "Lancaster": ("LancasterTest", {"correction": "holm"}),
    "Lancaster, incomplete": ("LancasterTest", {"uncentered": 1}),
    "Three-way": ("ThreeWayHSICTest", {}),
    "Streitberg": ("StreitbergTest", {}),
    "Joint": ("JointIndependenceTest", {}),
    "Joint, Lancaster": ("JointIndependenceTest", {"measure": "lancaster"}),
    "Graph": ("DependenceGraph", {"find_v_structures": True}),
    "Graph, lags": ("DependenceGraph", {"lags": 2, "correction": "fdr"}),
    "Selector": ("HSICSelector", {}),
}

NULLS = {
    **{name: name for name in ("shift", "rotation", "permutation", "vb1", "vb2")},
    "some shifts": ("Shift", {"min_shift": 5, "tail": "pareto"}),
    "no autocorrelation": ("Rotation", {"memory": "none"}),
    "longest": ("Rotation", {"memory": "longest"}),
    "refined": ("Permutation", {"tail": "exponential"}),
    "blocks of 20": ("WildBootstrap", {"block_length": 20, "tail": "pareto"}),
}

KERNELS = {
    "adaptive": {"kernel": "adaptive"},
    "rbf": {"kernel": "rbf", "kernel_params": {"gamma": 0.3}},
    "fixed bandwidth": {"bandwidth": 0.7, "bandwidth_scale": 2},
    "polynomial": {"kernel": "poly", "kernel_params": {"degree": 2}},
    "Matern": {"kernel": Matern()},
    "callable": {"kernel": rbf_kernel},
    "few features": {"n_components": 8},
    **{
        name: {"kernel": name}
        for name in ("laplacian", "linear", "cosine", "sigmoid", "distance", "delta")
    },
}

# Rows on both sides of each change of algorithm.
SWITCHES = {
    "dense or factored": (200, 201),
    "adaptive permutations": (256, 257),
    "kept or streamed; sorting": (300, 301),
    "exact median": (500, 501),
    "single-precision shifts": (699, 700),
    "spaced shifts, for 39 draws": (1280, 1281),
    "adaptive features": (4096, 4097),
    "rows read for autocorrelation": (8192, 8193),
    "interpolated cosines": (2**14 - 1, 2**14),
    "blocks of adaptive columns": (2**16, 2**16 + 1),
    "folded FFT": (2**17, 2**17 + 2**12),
}


def _series(rng, n, kind="AR(0.8)", width=2):
    *columns, noise = (KINDS[kind](rng, n) for _ in range(width + 1))
    return np.column_stack(columns), 0.3 * columns[0] + noise


def _independent(rng, n, width=2):
    return _series(rng, n, "independent", width)


def _mixed(rng, n):
    X, y = _series(rng, n)
    return pd.DataFrame({"x": X[:, 0], "label": rng.choice(list("uvw"), n)}), y


def _rare(rng, n):
    X, y = _series(rng, n)
    return 1.0 * (X > 2.5), (y > 2.5) * rng.lognormal(size=n)


def _outliers(rng, n):
    X, y = _independent(rng, n, 1)
    for column in X[:, 0], y:
        column[rng.choice(n, 12)] = rng.normal(0, 1e4, 12)
    return X, y


def _gaps(rng, n):
    X, y = _series(rng, n)
    X[rng.random(n) < 0.1, 0], y[n // 3 : n // 2] = np.nan, np.nan
    return X, y


def _trend(rng, n):
    X, y = _independent(rng, n)
    X[:, 1] = np.arange(n) / n
    return X, y + X[:, 0] * (X[:, 1] - 0.5) + 3 * X[:, 1]


def _dated(rng, n):
    X, y = _series(rng, n)
    days = pd.date_range("2020", periods=n + n // 4).delete(slice(0, None, 5))[:n]
    return pd.DataFrame(X, days, ["a", "b"]), pd.Series(y, days, name="y")


def _with_target(target):
    return lambda rng, n: (_independent(rng, n)[0], target(np.arange(n)))


DATA = {
    "independent": _independent,
    "series": _series,
    "mixed": _mixed,
    "Cauchy": lambda rng, n: (rng.standard_cauchy((n, 2)), rng.integers(3, size=n)),
    "rare events": _rare,
    "gaps": _gaps,
    "trend": _trend,
    "walks": lambda rng, n: [v.cumsum(axis=0) for v in _independent(rng, n)],
    "steps": lambda rng, n: [v[np.arange(n) // 6] for v in _independent(rng, n)],
    "rounded": lambda rng, n: [v.round() for v in _series(rng, n)],
    "dated": _dated,
    "constant": lambda rng, n: (np.ones((n, 2)), rng.normal(size=n)),
    "unlike units": lambda rng, n: (_independent(rng, n)[0] * [1, 99], rng.random(n)),
    "panel": lambda rng, n: [v + 2 * v[np.arange(n) % 8] for v in _independent(rng, n)],
    "periodic": _with_target(lambda t: t % 2),
    "sorted": _with_target(lambda t: 3 * t // len(t)),
    "episode": _with_target(lambda t: t > 0.9 * len(t)),
    "patterned": _with_target(lambda t: (t % 2) | (t > 0.4 * len(t))),
}


def _gappy(rng, n):
    return np.where(rng.random(n) < 0.15, np.nan, filtered(rng, n).cumsum())


def _days(rng, n=4 * 365):
    t = np.arange(n)
    return 3 * np.sin(t * 2 * np.pi / 365.25) + (t % 7 > 4) + filtered(rng, n, [0.6])


def _panel(rng, n_units, length):
    levels, steps = (
        rng.normal(0, 3, (n_units, 1)),
        rng.normal(0.3, 1, (n_units, length)),
    )
    return (levels + steps.cumsum(axis=1)).ravel()


N = 300
TIME = np.arange(N)
_WAVE = np.sin(TIME * np.pi / 6)


# Patterns in time that prewhitening must take out.
SHAPES = {
    "A week of hours, 8 times": lambda rng: hourly_week(rng, 8 * 168),
    "4 years of days, with weekends": _days,
    "The same, with dates": lambda rng: pd.Series(
        _days(rng), pd.date_range("2020", periods=4 * 365)
    ),
    "A period of 29.53": lambda rng: (
        3 * np.sin(TIME * 2 * np.pi / 29.53) + filtered(rng, N)
    ),
    "A season that grows": lambda rng: (
        np.exp(TIME / 150) * (5 + _WAVE + filtered(rng, N) / 3)
    ),
    "A pulse of 4 rows in 52, 6 times": lambda rng: (
        2 * (TIME % 52 < 4) + filtered(rng, N)
    ),
    "A seasonal spread": lambda rng: np.exp(_WAVE) * filtered(rng, N),
    "A break of 3": lambda rng: 3 * (TIME > 100) + filtered(rng, N, [0.3]),
    "A break of 100": lambda rng: 100 * (TIME > 100) + filtered(rng, N, [0.3]),
    "Walks with outliers": lambda rng: (
        filtered(rng, N).cumsum() + 1e3 * (rng.random(N) < 0.01)
    ),
    "Walks, 15% missing": lambda rng: _gappy(rng, N),
    "Counts that grow": lambda rng: rng.poisson(0.1 + 3 * TIME / N),
    "Counts with a wandering rate": lambda rng: rng.poisson(
        np.exp(filtered(rng, N).cumsum() / 10)
    ),
    "Seasonal flags": lambda rng: rng.random(N) < 0.1 + 0.09 * _WAVE,
    "Seasonal rain": lambda rng: np.maximum(filtered(rng, N) + _WAVE - 0.5, 0) ** 2,
    "Months, filled to days": lambda rng: filtered(rng, 40).cumsum()[
        (np.arange(1200) / 30.4375).astype(int)
    ],
    "10 units of 100 rows": lambda rng: _panel(rng, 10, 100),
    "100 units of 10 rows": lambda rng: _panel(rng, 100, 10),
}


def _estimator(kt, name, params):
    """``params`` may hold a ``grid``, which is None for the default one."""
    kind, options = ESTIMATORS.get(name, (name, {}))
    params = {"n_resamples": 39, "random_state": 0, **options, **params}
    if kind == "HSICLasso":
        del params["n_resamples"], params["random_state"]
    if isinstance(params.get("null"), tuple):
        params["null"] = getattr(kt, params["null"][0])(**params["null"][1])
    if "grid" not in params:
        return getattr(kt, kind)(**params)
    grid = params.pop("grid")
    return kt.AggregatedTest(getattr(kt, kind)(**params), grid)


def fit(name, draw, n, kt, *, n_units=0, sizes=None, working_memory=1024, **params):
    """The fitted estimator, and its score on other rows."""
    rng = np.random.default_rng(n)
    (X, y), (X_new, y_new) = draw(rng, n), draw(rng, n)
    if draw is _gaps:
        params["nan_policy"] = "omit"
    groups = {"groups": np.arange(n) * n_units // n} if n_units else {}
    if "Graph" in name:  # It would ignore y.
        X, X_new = (pd.DataFrame(a).assign(y=b) for a, b in [(X, y), (X_new, y_new)])
        X.columns = X_new.columns = X.columns.astype(str)
    if "MMD" in name:
        y = y_new = (
            np.repeat(np.arange(len(sizes)), sizes) if sizes else np.arange(n) % 2
        )
    with config_context(working_memory=working_memory):
        estimator = _estimator(kt, name, params).fit(X, y, **groups)
        scores = n <= 300 and hasattr(estimator, "score")
        return estimator, scores and estimator.score(X_new, y_new, **groups)


def monitor(draw, n, kt, *, n_units=0, **params):
    """A detector's results for batches of three sizes, a moved one, and a stream."""
    rng = np.random.default_rng(n)
    reference, stream = draw(rng, n)[0], draw(rng, 400)[0]
    if draw is _gaps:
        params["nan_policy"] = "omit"

    def groups(rows):
        return np.arange(rows) * n_units // rows if n_units else None

    detector = kt.DriftDetector(**params).fit(reference, groups=groups(n))
    batches = [stream[:m] for m in (3, 30, 400)]
    if isinstance(stream, np.ndarray):
        batches += [stream + 1, stream[:50] * 20]
    results = [detector.test(batch, groups(len(batch))) for batch in batches]
    return *results, detector.scan(stream, 90, 70, groups(400))


def call(function, draw, n, kt, **params):
    X, y = draw(np.random.default_rng(n), n)
    if function.startswith("mmd"):
        X, y = X[: n // 2], X[n // 2 :]
    if function.endswith("_test"):
        params |= {"n_resamples": 39, "random_state": 0}
    data = (X[:, 0], y, X[:, 1:]) if function.startswith("conditional") else (X, y)
    return getattr(kt, function)(*data, **params)


def search(host, kt):
    """A few questions of a causal search, which share their regressions."""
    table = pd.DataFrame(
        np.column_stack(_series(np.random.default_rng(0), 200, width=3))
    )
    questions = [(0, 3, []), (0, 3, [1]), (2, 3, [1]), (0, 3, [1, 2])]
    if host == "dowhy":
        ask = kt.causal.for_dowhy()
        return [ask(table[x], table[y], table[z]) for x, y, z in questions]
    ask = kt.causal.for_pgmpy(table)
    return [(ask(*question), ask.p_value_, ask.effect_size_) for question in questions]


def _precomputed(rng, n):
    X, y = _series(rng, n)
    return rbf_kernel(X), y


def _outliers_in_pairs(rng, n):
    (x, y), (z, _) = _outliers(rng, n), _outliers(rng, n)
    y[::50] = np.nan
    return np.hstack([x, z]), y


def _sparse(rng, n):
    X, y = _independent(rng, n, 40)
    return sparse.csr_matrix(X * (X > 1)), y


def _wiggly(rng, n, width):
    X, y = _independent(rng, n, width)
    X[:, 2:] += 20 * X[:, 1:2]
    X[:, 0] += np.sin(3 * X[:, 1])
    return X, y + np.sin(3 * X[:, 1])


def _determined(rng, n):
    X, y = _independent(rng, n)
    return np.column_stack([np.abs(X[:, 1]), X[:, 1]]), X[:, 1] > 0


def _wide(width, draw=_independent):
    return lambda rng, n: draw(rng, n, width=width)


def _every_estimator():
    for name in ESTIMATORS:
        for kind, draw in DATA.items():
            yield name, kind, partial(fit, name, draw, 120)
        for label, null in NULLS.items():
            for kind, n in ("series", 60), ("rare events", 220), ("gaps", 90):
                case = partial(fit, name, DATA[kind], n, null=null)
                yield name, f"{kind}, {label}", case
        for label, params in KERNELS.items():
            for n in 60, 310:
                yield name, f"{label}, {n}", partial(fit, name, _series, n, **params)
        for kind, count in itertools.product(list(DATA)[1:6], (12, 13)):
            case = partial(fit, name, DATA[kind], 156, n_units=count)
            yield name, f"{kind}, {count} units", case
        if name != "Selector":
            for label, params in {
                "default grid": {"grid": None},
                "kernels": {"grid": {"kernel": ["auto", "delta"]}, "null": "rotation"},
            }.items():
                for kind in "rounded", "gaps":
                    case = partial(fit, name, DATA[kind], 80, **params)
                    yield "Aggregated", f"{name}, {kind}, {label}", case


def _prewhitened():
    for name in "HSIC", "Lags", "Spectrum", "Granger", "Graph", "Selector":
        for kind in "series", "mixed", "rare events", "gaps", "walks", "steps", "dated":
            case = partial(fit, name, DATA[kind], 120, prewhiten=True)
            yield "Prewhitened", f"{name}, {kind}", case
    for n_units in 2, 12:
        case = partial(fit, "HSIC", DATA["walks"], 156, n_units=n_units, prewhiten=True)
        yield "Prewhitened", f"{n_units} units", case
    for label in SHAPES:
        yield "Prewhitened", label, partial(_innovations_test, SHAPES[label])
    for kind in "series", "gaps":
        case = partial(fit, "SerialIndependenceTest", DATA[kind], 120)
        yield "Serial independence", kind, case


def _with_tolerance():
    for kernel, kind in itertools.product(["auto", "adaptive"], ["series", "mixed"]):
        case = partial(fit, "MMD", DATA[kind], 300, kernel=kernel, tolerance=0.01)
        yield "Tolerance", f"{kernel}, {kind}", case


def _innovations_test(draw, kt):
    rng = np.random.default_rng(0)
    return kt.hsic_test(draw(rng), draw(rng), prewhiten=True, nan_policy="omit")


def _both_sides_of_each_switch():
    one = _wide(1, _series)
    for n in itertools.chain(*SWITCHES.values()):
        cases = {
            "HSIC": partial(fit, "HSIC", one, n),
            "outliers": partial(fit, "HSIC", _outliers, n),
            "MMD": partial(fit, "MMD", one, 2 * n),
            "few features": partial(fit, "HSIC", _wide(4), n, n_components=16),
            "distance": partial(
                call, "hsic", one, n, kernel="distance", kernel_y="distance"
            ),
        }
        if n <= 2**16 + 1:
            cases["adaptive"] = partial(fit, "MMD", _series, n, kernel="adaptive")
            cases["selector"] = partial(fit, "Selector", _series, n)
            cases["drift"] = partial(monitor, _series, n)
        if n <= 4097:
            for name in "Lags", "Conditional", "Graph":
                cases[name] = partial(fit, name, _wide(2), n, n_components=32)
            cases["conditional"] = partial(fit, "Conditional", _series, n)
        if n <= 1281:
            for null in "auto", "permutation", NULLS["some shifts"]:
                for params in {"kernel": "adaptive"}, {"n_components": 32}:
                    case = partial(fit, "HSIC", _series, n, null=null, **params)
                    cases[f"{null}, {params}"] = case
            for name, width in ("HSIC", 5), ("MMD", 5), ("Lancaster", 2):
                cases[f"wide {name}"] = partial(fit, name, _wide(width), n)
        for label, case in cases.items():
            yield "Changes of algorithm", f"{label}, {n} rows", case


def _other_options():
    for kind in KINDS:
        draw = partial(_series, kind=kind)
        for label, case in {
            "MMD": partial(fit, "MMD", draw, 900, sizes=(450, 450)),
            "adaptive": partial(
                fit, "MMD", draw, 600, sizes=(300, 300), kernel="adaptive"
            ),
            "conditional": partial(fit, "Conditional", draw, 400),
            "drift": partial(monitor, draw, 600),
        }.items():
            yield "Kinds of series", f"{label}, {kind}", case
    for sizes in (300, 29), (300, 30), (600, 249), (600, 250), (9, 4), (90, 60, 50):
        for kind in "independent", "series", "rare events":
            case = partial(fit, "MMD", DATA[kind], sum(sizes), sizes=sizes)
            yield "MMD", f"{kind}, {sizes}", case
    for name, kind in itertools.product(["HSIC", "MMD", "Lags"], DATA):
        case = partial(fit, name, DATA[kind], 100, kernel="adaptive")
        yield name, f"adaptive, {kind}", case
    for name, null in itertools.product(["HSIC", "MMD", "Lancaster"], list(NULLS)[:4]):
        for label, params in {
            "streamed": {"working_memory": 1},
            "streamed features": {"working_memory": 1, "n_components": 64},
        }.items():
            case = partial(fit, name, _wide(2), 800, null=null, **params)
            yield "Little memory", f"{name}, {null}, {label}", case
        if name != "Lancaster":
            yield (
                name,
                f"outliers, {null}",
                partial(fit, name, _outliers, 800, null=null),
            )
    for name in "HSIC", "MMD":
        yield (
            name,
            "precomputed",
            partial(fit, name, _precomputed, 80, kernel="precomputed"),
        )
        yield name, "many units", partial(fit, name, _wide(1), 4200, n_units=2100)
        yield name, "lean", partial(fit, name, _wide(60), 18_000, n_components=128)
    for name, params in itertools.product(
        ["Lancaster", "Three-way", "Lags", "MMD"], [{}, {"n_units": 9}]
    ):
        case = partial(fit, name, _outliers_in_pairs, 900, nan_policy="omit", **params)
        yield name, f"outliers and gaps, {params}", case
    streamed = {"variables": [[0, 1], [2, 3]], "n_components": 40, "working_memory": 1}
    for name in "Lancaster", "Joint":
        case = partial(fit, name, _wide(4), 2000, n_resamples=3, **streamed)
        yield "Little memory", f"{name}, streamed products", case
    case = partial(call, "hsic", _wide(1), 400, kernel="distance")
    yield "Functions", "distance against Gaussian", case
    for width, params in itertools.product((3, 4), ({}, {"n_components": 4})):
        for name in "Streitberg", "Joint":
            case = partial(fit, name, _wide(width), 40, n_resamples=5, **params)
            yield name, f"{width + 1} variables, {params}", case
    for width in 2, 4, 9:
        case = partial(fit, "Conditional", partial(_wiggly, width=width), 500)
        yield "Conditional", f"{width - 1} given", partial(case, given=slice(1, None))
    yield "Conditional", "determined", partial(fit, "Conditional", _determined, 300)
    for mode, param in ("fwe", 0.05), ("fpr", 0.1), ("k_best", 3), ("percentile", 10):
        case = partial(fit, "Selector", _wide(700), 90, mode=mode, param=param)
        yield "Selector", mode, case
    for kind in "series", "mixed", "rare events", "gaps", "walks":
        for params in (
            {"given": 0},
            {"lags": 3},
            {"given": 0, "lags": 2, "prewhiten": True},
        ):
            case = partial(fit, "Selector", DATA[kind], 150, **params)
            yield "Selector", f"{kind}, {params}", case
    yield "Selector", "sparse", partial(fit, "Selector", _sparse, 200)
    for kind, draw in {**DATA, "wide": _wide(600), "sparse": _sparse}.items():
        yield (
            "Lasso",
            kind,
            partial(fit, "HSICLasso", draw, 120, n_features_to_select=4),
        )
        if kind in DATA:
            yield "Drift", kind, partial(monitor, draw, 300)
            yield "Drift", f"{kind}, units", partial(monitor, draw, 300, n_units=10)
    for label, params in KERNELS.items():
        yield "Drift", label, partial(monitor, _series, 200, **params)
        if label != "few features":
            yield "Lasso", label, partial(fit, "HSICLasso", _wide(12), 80, **params)
    for kind in "independent", "series", "rare events":
        case = partial(
            monitor, lambda rng, n, f=DATA[kind]: (f(rng, n)[0][:, :1],), 800
        )
        yield "Drift", f"one column, {kind}", case
    for function in "hsic", "mmd":
        for unbiased, params in itertools.product((False, True), KERNELS.values()):
            case = partial(call, function, _series, 320, unbiased=unbiased, **params)
            yield "Functions", f"{function}, {unbiased}, {params}", case
    yield "Functions", "normalised", partial(call, "hsic", _series, 90, normalize=True)
    tests = [f"{name}_test" for name in ("hsic", "mmd", "conditional_hsic", "granger")]
    for name in *tests, "hsic_scores":
        yield "Functions", name, partial(call, name, _series, 200)
    for host in "dowhy", "pgmpy":
        yield "Adapters", host, partial(search, host)


def changes(draw, n, cuts, kt, **params):
    """A test of a series whose first column steps at these fractions of its rows."""
    X = pd.DataFrame(draw(np.random.default_rng(n), n)[0]).copy()
    level = np.searchsorted(np.multiply(cuts, n), np.arange(n), "right") % 2
    X.insert(0, "stepping", KINDS["AR(0.8)"](np.random.default_rng(0), n) + 4 * level)
    test = kt.ChangePointTest(nan_policy="omit", random_state=0, **params)
    return test.fit(X.rename(columns=str))


def _change_points():
    for (kind, draw), cuts in itertools.product(
        DATA.items(), [(0.4,), (0.2, 0.5, 0.6)]
    ):
        yield "Change points", f"{kind}, {cuts}", partial(changes, draw, 300, cuts)
    for params in {"null": "permutation", "n_resamples": 99}, {"kernel": "auto"}:
        yield (
            "Change points",
            f"{params}",
            partial(changes, _series, 300, [0.1], **params),
        )
    for n in 20, 40_000:
        cuts = np.arange(1, 40) / 40 if n > 20 else [0.5]
        yield "Change points", f"{n} rows", partial(changes, _series, n, cuts)


def all_cases():
    """Each case's subject, its label, and the case."""
    parts = (
        _every_estimator,
        _prewhitened,
        _with_tolerance,
        _both_sides_of_each_switch,
        _other_options,
        _change_points,
    )
    return [case for part in parts for case in part()]
