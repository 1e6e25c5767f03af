"""What each constant trades: the package with it halved, and doubled."""

import importlib
import sys
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from itertools import product
from types import ModuleType
from unittest import mock

import numpy as np
from cases import all_cases
from common import ONE_KERNEL, PLAIN, best_times, duration, header, main, row
from joblib import Parallel, delayed
from release import ROUNDING, largest_difference, observe

import sklearn_kerneltests as kt
from sklearn_kerneltests._constants import tuning

_CACHED = type(cache(print))
hsic_test = partial(kt.hsic_test, **PLAIN)
hsic_scores = partial(kt.hsic_scores, **PLAIN)
mmd_test = partial(kt.mmd_test, **ONE_KERNEL)


@contextmanager
def scaled(constant, factor):
    """Multiply "module.NAME" by a factor, wherever the package has imported it."""
    module, name = f"sklearn_kerneltests.{constant}".rsplit(".", 1)
    value = getattr(importlib.import_module(module), name)
    with ExitStack() as stack:
        for owner in _modules():
            if getattr(owner, name, None) is value:
                stack.enter_context(
                    mock.patch.object(owner, name, _times(value, factor))
                )
        stack.callback(_clear_caches)
        _clear_caches()
        yield


def _times(value, factor):
    if isinstance(value, tuple):
        return tuple(_times(part, factor) for part in value)
    return value * factor if np.ndim(value) else type(value)(value * factor)


def _modules():
    return [
        m
        for key, m in list(sys.modules.items())
        if key.startswith("sklearn_kerneltests.")
    ]


def _clear_caches():
    """They may hold what was computed from the constants."""
    for module in _modules():
        for value in list(vars(module).values()):
            if isinstance(value, _CACHED):
                value.cache_clear()


def normal(*shape):
    return np.random.default_rng(0).normal(size=shape)


def spiky(n):
    x = normal(2, n)
    x[:, :600] = np.repeat(1e4 * normal(2, 100), 6, axis=1) + normal(2, 600)
    return x


WORK = {
    "HSIC, 1,200 rows": lambda: partial(hsic_test, *normal(2, 1200)),
    "HSIC, 400 rows": lambda: partial(hsic_test, *normal(2, 400)),
    "HSIC, 200,000 rows": lambda: partial(hsic_test, *normal(2, 200_000)),
    "HSIC, outliers": lambda: partial(hsic_test, *spiky(20_000)),
    "HSIC, 2 columns": lambda: partial(hsic_test, *normal(2, 2000, 2)),
    "HSIC, 2 columns, permuted": lambda: partial(
        hsic_test, *normal(2, 600, 2), null="permutation", n_resamples=99
    ),
    "MMD, 20 columns": lambda: partial(mmd_test, *normal(2, 1500, 20)),
    "MMD, 20,000 rows each": lambda: partial(mmd_test, *normal(2, 20_000)),
    "MMD, 128 features": lambda: partial(
        mmd_test, *normal(2, 12_000, 10), n_components=128
    ),
    "HSIC, 64 features": lambda: partial(
        hsic_test, *normal(2, 100_000, 5), n_components=64
    ),
    "Adaptive MMD": lambda: partial(
        kt.mmd_test, *normal(2, 300, 200), kernel="adaptive"
    ),
    "Lancaster": lambda: partial(kt.LancasterTest(**PLAIN).fit, normal(3000, 3)),
    "Streitberg": lambda: partial(
        kt.StreitbergTest(n_resamples=3, **PLAIN).fit, normal(400, 4)
    ),
    "Screening": lambda: partial(hsic_scores, normal(1000, 128), normal(1000)),
    "Screening, few rows": lambda: partial(hsic_scores, normal(80, 512), normal(80)),
}
TIMED = {
    "_gram.base.HEIGHT": "MMD, 20 columns",
    "_gram.base.WIDTH": "MMD, 20 columns",
    "_gram.cholesky.TOLERANCE": "HSIC, 1,200 rows",
    "_gram.cholesky._MAX_OUTLIERS": "HSIC, outliers",
    "_gram.cholesky._MAX_CLUSTER": "HSIC, outliers",
    "_gram.rank_products._IN_CACHE": "Screening",
    "_gram.contractions._MAX_RANK": "Streitberg",
    "_gram.feature_maps.PRUNING": "Lancaster",
    "_gram.feature_maps.BLOCK": "Lancaster",
    "_gram.feature_maps._PIECE": "MMD, 128 features",
    "_gram.inner_products._FLOPS_AN_ENTRY": "HSIC, 2 columns, permuted",
    "_gram.nystroem._HELD_VALUES": "MMD, 128 features",
    "_gram.shifted_products._BLOCK_WIDTH": "HSIC, 64 features",
    "_gram.shifted_products._FFTS_A_DIAGONAL": "HSIC, 2 columns",
    "_gram.shifted_products._IN_CACHE": "Lancaster",
    "_time_series.correlation._LONGEST_FFT": "HSIC, 200,000 rows",
    "_time_series.cosines._LONG": "MMD, 20,000 rows each",
    "_pipeline.column_blocks._BLOCK_VALUES": "Adaptive MMD",
    "_selection.base._BLOCK_VALUES": "Screening",
    "_selection.base._MAX_BLOCK_COLUMNS": "Screening, few rows",
    "_constants.tuning.NYSTROEM_SAMPLE": "MMD, 128 features",
    "_constants.tuning.MEDIAN_EXACT_ROWS": "HSIC, 400 rows",
    "_constants.tuning.MEDIAN_PAIRS": "MMD, 20 columns",
}


def times(quick):
    """Each constant on work that depends on it. Above 1 is slower than as it is."""

    def run(constant, factor, work):
        with scaled(constant, factor):
            work()

    header("Constant", "Work", "Time", "Halved", "Doubled")
    for constant, name in TIMED.items():
        calls = [partial(run, constant, f, WORK[name]()) for f in (1, 0.5, 2)]
        own, *others = best_times(*calls, repeats=1 if quick else 4)
        row(f"`{constant}`", name, duration(own), *(f"{t / own:.2f}" for t in others))


class _Spy(ModuleType):
    """A module that notes which of its names are read."""

    read = set()

    def __getattribute__(self, name):
        _Spy.read.add(name)
        return super().__getattribute__(name)


def _constants_read(case):
    _Spy.read.clear()
    _clear_caches()
    tuning.__class__ = _Spy
    try:
        observe(case, kt)
    finally:
        tuning.__class__ = ModuleType
    return set(_Spy.read)


def _first_change(name, cases):
    """The first factor on the constant that changes a result, and that case's label."""
    usual = cache(lambda case: observe(case, kt))
    for factors in (0.5, 2), (0.1, 10):
        for (subject, label, case), factor in product(cases, factors):
            expected = usual(case)
            # Some values make no sense, such as a fraction above 1.
            with (
                scaled(f"_constants.tuning.{name}", factor),
                suppress(ArithmeticError, LookupError),
            ):
                changed = observe(case, kt)
                gap, _ = largest_difference(expected, changed)
                if "error" not in changed and gap > ROUNDING:
                    return str(factor), f"{subject}: {label}"
    return "", "None"


def reach(quick):
    """For every constant that can change a p-value, how many of the calls in cases.py
    read it; and one, of up to 300, whose results move if it is halved or doubled, or
    else multiplied by 0.1 or 10.
    """
    cases = all_cases()[:: 20 if quick else 1]
    read = Parallel(-1)(delayed(_constants_read)(case) for _, _, case in cases)
    readers = {
        name: [case for case, names in zip(cases, read) if name in names]
        for name in vars(tuning)
        if name.isupper()
    }
    tasks = (
        delayed(_first_change)(name, _spread_out(calls))
        for name, calls in readers.items()
    )
    header("Constant", "Calls that read it", "Factor", "A call that it changes")
    for (name, calls), found in zip(
        readers.items(), Parallel(-1, return_as="generator")(tasks)
    ):
        row(f"`{name}`", len(calls), *found)


def _spread_out(cases):
    """In a fixed random order, so that an unusual one comes early."""
    return [cases[i] for i in np.random.default_rng(0).permutation(len(cases))[:300]]


if __name__ == "__main__":
    main(__doc__, times, reach)
