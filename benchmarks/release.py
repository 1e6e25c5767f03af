"""The working tree beside the last release: the same results, in no more time.

Run it in a git clone. Both versions are loaded into one process and take turns.
"""

import importlib.util
import io
import itertools
import subprocess
import sys
import tarfile
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import best_times, duration, header, main, rounded, row
from series import filtered

import sklearn_kerneltests

RELEASE = "d94c928"
NULLS = ["auto", "shift", "rotation", "permutation", "vb1", "vb2"]
_folder = tempfile.TemporaryDirectory()


@cache
def released(commit=RELEASE):
    """The package as it was at that commit."""
    command = ["git", "archive", commit, "sklearn_kerneltests"]
    archive = subprocess.check_output(command, cwd=Path(__file__).parents[1])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(Path(_folder.name, commit))
    start = Path(_folder.name, commit, "sklearn_kerneltests", "__init__.py")
    spec = importlib.util.spec_from_file_location(f"released_{commit}", start)
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


ESTIMATORS = {
    "HSIC": lambda kt, **p: kt.HSICTest(**p),
    "MMD": lambda kt, **p: kt.MMDTest(**p),
    "MMD, paired": lambda kt, **p: kt.MMDTest(paired=True, **p),
    "Lags": lambda kt, **p: kt.LagHSICTest(lags=3, **p),
    "Lancaster": lambda kt, **p: kt.LancasterTest(correction="holm", **p),
    "Lancaster, incomplete": lambda kt, **p: kt.LancasterTest(uncentered=1, **p),
    "Three-way": lambda kt, **p: kt.ThreeWayHSICTest(**p),
    "Streitberg": lambda kt, **p: kt.StreitbergTest(**p),
    "Joint": lambda kt, **p: kt.JointIndependenceTest(**p),
    "Graph": lambda kt, **p: kt.DependenceGraph(find_v_structures=True, **p),
    "Graph, lags": lambda kt, **p: kt.DependenceGraph(lags=2, correction="fdr", **p),
    "Aggregated HSIC": lambda kt, **p: kt.AggregatedTest(kt.HSICTest(**p)),
    "Aggregated MMD": lambda kt, **p: kt.AggregatedTest(kt.MMDTest(**p)),
    "Aggregated graph": lambda kt, **p: kt.AggregatedTest(
        kt.DependenceGraph(**p), {"bandwidth_scale": [0.5, 1]}
    ),
    "Selector": lambda kt, **p: kt.HSICSelector(**p),
}


def _datasets(n):
    rng = np.random.default_rng(n)
    a, b, c = (filtered(rng, n, [0.6]) for _ in range(3))
    X, time = np.column_stack([a, b]), np.arange(n)
    yield X, a * b + c
    yield rng.standard_cauchy((n, 2)), rng.integers(3, size=n)
    yield pd.DataFrame({"x": a, "label": rng.choice(list("uvw"), n)}), a + c
    yield X, time % 2
    yield X, 3 * time // n


def _arguments(name, X, y):
    if "MMD" not in name:
        return X, y
    return X, np.argsort(np.argsort(y, kind="stable")) < len(y) // 2


def _results(kt, name, null, X, y):
    """Every fitted attribute and the score, or None if the call is refused."""
    estimator = ESTIMATORS[name](kt, null=null, n_resamples=39, random_state=0)
    try:
        estimator.fit(X, y)
    except ValueError:
        return None
    found = {key: value for key, value in vars(estimator).items() if key[-1] == "_"}
    if hasattr(estimator, "score"):
        found["score"] = estimator.score(X[::-1], y[::-1])
    return found


def _gap(old, new):
    """The largest relative difference; infinity for anything else that differs."""
    try:
        old, new = np.asarray(old, dtype=float), np.asarray(new, dtype=float)
    except (TypeError, ValueError):
        if isinstance(old, list) and len(old) == len(new):
            return max(map(_gap, old, new))
        return 0.0 if repr(old) == repr(new) else np.inf
    if old.shape != new.shape:
        return np.inf
    moved = (old != new) & ~(np.isnan(old) & np.isnan(new))
    return np.max(np.abs(old[moved] / new[moved] - 1), initial=0)


def results(quick):
    """Every fitted attribute and the score, on five kinds of data under each null."""
    header("Estimator", "Fits", "Largest relative difference")
    for name in ESTIMATORS:
        gaps = []
        for n, null in itertools.product([60] if quick else [60, 260], NULLS):
            for X, y in _datasets(n):
                old, new = (
                    _results(kt, name, null, *_arguments(name, X, y))
                    for kt in (released(), sklearn_kerneltests)
                )
                if old and new:
                    gaps.append(max(_gap(old[key], new[key]) for key in old))
                elif old or new:
                    gaps.append(np.inf)
        row(name, len(gaps), f"{max(gaps):.1e}")


def times(quick):
    """Default fits, taking turns. The ratio is the median over the turns; above 1, the
    working tree is slower.
    """
    rng = np.random.default_rng(0)
    header("Estimator", "Rows", "Columns", "Release", "Now", "Ratio")
    cases = [(name, n, 2) for name in ESTIMATORS for n in (100, 1200)]
    cases += [("Selector", 100, 500), ("Selector", 1000, 200), ("Graph", 100, 12)]
    cases += [("HSIC", 2000, 20), ("MMD", 2000, 20), ("MMD", 100_000, 1)]
    for name, n, d in cases:
        X, y = _arguments(name, rng.normal(size=(n, d)), rng.normal(size=n))
        fits = [
            partial(ESTIMATORS[name](kt, n_resamples=99, random_state=0).fit, X, y)
            for kt in (released(), sklearn_kerneltests)
        ]
        seconds = (0.3 if quick else 1.5) / best_times(*fits, repeats=1).sum()
        turns = [best_times(*fits, repeats=1) for _ in range(max(int(seconds), 15))]
        old, new = np.transpose(turns)
        ratio = np.median(new / old)
        row(name, n, d, duration(old.min()), duration(new.min()), f"{ratio:.2f}")


def spots(quick):
    """Default fits on normal columns, taking turns; the best time of each."""
    rng, versions = np.random.default_rng(0), (released(), sklearn_kerneltests)
    header("Fit", "Release", "Now", "Times faster", "Largest change of a p-value")
    for name, n, d, repeats in [
        ("HSIC", 1200, 1, 300),
        ("HSIC", 100_000 if quick else 1_000_000, 1, 3),
        ("Graph", 2000, 20 if quick else 100, 2),
    ]:
        X, y = rng.normal(size=(n, d)), rng.normal(size=n)
        X[:, 1::5] += X[:, :-1:5] / 5
        tests = [kt.HSICTest() if d == 1 else kt.DependenceGraph() for kt in versions]
        old, new = best_times(*(partial(t.fit, X, y) for t in tests), repeats=repeats)
        assert d == 1 or tests[0].edges_ == tests[1].edges_
        gap = _gap(*(getattr(test, "pvalues_", test.pvalue_) for test in tests))
        label = f"{name}, {n:,} rows of {d} column(s)"
        row(label, duration(old), duration(new), rounded(old / new), f"{gap:.0e}")


if __name__ == "__main__":
    main(__doc__, results, times, spots)
