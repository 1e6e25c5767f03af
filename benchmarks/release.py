"""The working tree beside any commit: the same results, in no more time.

Run it in a git clone, with ``--commit`` (HEAD by default). Both versions are loaded
into one process. ``cases.py`` has the calls that are compared.
"""

import argparse
import warnings
from collections import defaultdict
from functools import partial

import numpy as np
from cases import DATA, ESTIMATORS, all_cases, fit, monitor
from commits import released
from common import best_times, duration, header, main, note, row
from joblib import Parallel, delayed
from saved import git
from sklearn.base import BaseEstimator
from tqdm import tqdm

import sklearn_kerneltests

# Of the largest value in a result. Draws in single precision can differ by about this.
ROUNDING = 1e-6


def observe(case, kt):
    """All that a user sees of a case but its wording, by name."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            seen = dict(_flattened(case(kt)))
        except (AttributeError, MemoryError, TypeError, ValueError) as error:
            return {"error": type(error).__name__}
    return {**seen, "warnings": str(sorted(w.category.__name__ for w in caught))}


def _flattened(value, name=""):
    if hasattr(value, "summary"):
        yield from _flattened(value.summary().table, f"{name}.summary")
    if isinstance(value, BaseEstimator) and hasattr(value, "fit"):
        value = {k: v for k, v in vars(value).items() if k[0] != "_" and k[-1] == "_"}
    elif hasattr(value, "__dataclass_fields__"):
        value = vars(value)
    if isinstance(value, list | tuple):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for key, part in value.items():
            yield from _flattened(part, f"{name}.{key}")
    else:
        yield name, value


def difference(old, new, name):
    """Relative to the largest value, or for p-values to the logarithm of each. It is
    infinite for anything else that differs.
    """
    if np.shape(old) != np.shape(new):
        return np.inf
    if np.asarray(old).dtype.kind != "f" or np.asarray(new).dtype.kind != "f":
        return 0.0 if repr(old) == repr(new) else np.inf
    old, new = (np.log(v) if "pvalue" in name else np.asarray(v) for v in (old, new))
    moved = (old != new) & ~(np.isnan(old) & np.isnan(new))
    scale = np.abs(old[np.isfinite(old)]).max(initial=1 if "pvalue" in name else 1e-6)
    gaps = np.abs(old[moved] - new[moved]) / scale
    return float(np.nan_to_num(gaps, nan=np.inf).max(initial=0))


def largest_difference(old, new):
    """Among the results that the older version has, and the name of that result."""
    return max(
        (difference(old[name], new[name], name) if name in new else np.inf, name)
        for name in old
    )


def _compare(case, commit):
    old, new = (observe(case, kt) for kt in (released(commit), sklearn_kerneltests))
    return "error" in old, *largest_difference(old, new)


def results(quick):
    """Fitted attributes, scores, summary tables, and kinds of warning and of error."""
    cases = all_cases()[:: 10 if quick else 1]
    tasks = (delayed(_compare)(case, COMMIT) for _, _, case in cases)
    compared = tqdm(Parallel(-1, return_as="generator")(tasks), total=len(cases))
    by_subject, moved = defaultdict(list), []
    for (subject, label, _), (is_refused, gap, name) in zip(cases, compared):
        by_subject[subject].append((is_refused, gap))
        if gap > ROUNDING:
            moved.append(f"{subject}, {label}: {name} differs by {gap:.1e}.")
    header("Subject", "Cases", "Refused by that commit", "Largest relative difference")
    for subject, found in by_subject.items():
        refused, gaps = np.transpose(found)
        row(subject, len(found), int(refused.sum()), f"{gaps.max():.0e}")
    note(f"Against {git('rev-parse', '--short', COMMIT)}, {len(moved)} cases moved.")
    for line in moved:
        note(line)


def _timed_cases():
    normal = DATA["independent"]
    for name in ESTIMATORS:
        for n in 100, 1200:
            yield f"{name}, {n:,} rows", partial(fit, name, normal, n)
    for name, n, width, params in [
        ("HSIC", 1200, 1, {}),
        ("HSIC", 200_000, 1, {}),
        ("HSIC", 2000, 20, {}),
        ("HSIC", 300, 8, {"kernel": "adaptive"}),
        ("HSIC", 300, 1, {"grid": None}),
        ("HSIC", 1200, 1, {"n_units": 20}),
        ("MMD", 100_000, 1, {}),
        ("MMD", 2000, 20, {}),
        ("MMD", 600, 30, {"kernel": "adaptive"}),
        ("MMD", 20_000, 10, {"n_components": 128}),
        ("Selector", 100, 500, {}),
        ("Selector", 1000, 200, {}),
        ("HSICLasso", 500, 200, {}),
        ("Graph", 100, 12, {}),
    ]:
        label = f"{name}, {n:,} rows of {width} column(s) {params or ''}".strip()
        yield label, partial(fit, name, partial(normal, width=width), n, **params)
    yield (
        "MMD, rare events",
        partial(fit, "MMD", DATA["rare events"], 1100, sizes=(1000, 100)),
    )
    yield "Drift, 2,000 rows", partial(monitor, partial(normal, width=5), 2000)


def times(quick):
    """Fits that take turns. The ratio is the median over the turns; above 1, the
    working tree is slower.
    """
    header("Fit", git("rev-parse", "--short", COMMIT), "Working tree", "Ratio")
    for label, case in _timed_cases():
        fits = [partial(case, kt) for kt in (released(COMMIT), sklearn_kerneltests)]
        count = (0.3 if quick else 1.5) / best_times(*fits, repeats=2).sum()
        turns = [best_times(*fits, repeats=1) for _ in range(max(int(count), 7))]
        old, new = np.transpose(turns)
        ratio = np.median(new / old)
        row(label, duration(old.min()), duration(new.min()), f"{ratio:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--commit", default="HEAD", help="the commit to compare with")
    COMMIT = parser.parse_known_args()[0].commit
    main(__doc__, results, times, parents=[parser])
