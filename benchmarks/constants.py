"""What each constant trades: the package with it halved, and doubled."""

import importlib
import sys
import warnings
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from itertools import product
from types import ModuleType
from unittest import mock

import numpy as np
from cases import all_cases
from common import best_times, duration, header, main, row, simulate
from joblib import Parallel, delayed
from release import ROUNDING, largest_difference, observe
from series import KINDS, filtered

import sklearn_kerneltests as kt
from sklearn_kerneltests import exceptions
from sklearn_kerneltests._constants import tuning
from sklearn_kerneltests._drift import features
from sklearn_kerneltests._time_series import autocorrelation, spectrum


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
    """Those that hold what was computed from the constants of p-values."""
    for function in (
        spectrum.shapes_for,
        spectrum._fractional_noise,
        autocorrelation._landmark_rows,
        features._vectors,
    ):
        function.cache_clear()


def normal(*shape):
    return np.random.default_rng(0).normal(size=shape)


def spiky(n):
    x = normal(2, n)
    x[:, :600] = np.repeat(1e4 * normal(2, 100), 6, axis=1) + normal(2, 600)
    return x


WORK = {
    "HSIC, 1,200 rows": lambda: partial(kt.hsic_test, *normal(2, 1200)),
    "HSIC, 400 rows": lambda: partial(kt.hsic_test, *normal(2, 400)),
    "HSIC, 200,000 rows": lambda: partial(kt.hsic_test, *normal(2, 200_000)),
    "HSIC, outliers": lambda: partial(kt.hsic_test, *spiky(20_000)),
    "HSIC, 2 columns": lambda: partial(kt.hsic_test, *normal(2, 2000, 2)),
    "HSIC, 2 columns, permuted": lambda: partial(
        kt.hsic_test, *normal(2, 600, 2), null="permutation", n_resamples=99
    ),
    "MMD, 20 columns": lambda: partial(kt.mmd_test, *normal(2, 1500, 20)),
    "MMD, 20,000 rows each": lambda: partial(kt.mmd_test, *normal(2, 20_000)),
    "MMD, 128 features": lambda: partial(
        kt.mmd_test, *normal(2, 12_000, 10), n_components=128
    ),
    "HSIC, 64 features": lambda: partial(
        kt.hsic_test, *normal(2, 100_000, 5), n_components=64
    ),
    "Adaptive MMD": lambda: partial(
        kt.mmd_test, *normal(2, 300, 200), kernel="adaptive"
    ),
    "Lancaster": lambda: partial(kt.LancasterTest().fit, normal(3000, 3)),
    "Streitberg": lambda: partial(kt.StreitbergTest(n_resamples=3).fit, normal(400, 4)),
    "Screening": lambda: partial(kt.hsic_scores, normal(1000, 128), normal(1000)),
    "Screening, few rows": lambda: partial(kt.hsic_scores, normal(80, 512), normal(80)),
    "Screening, heavy tails": lambda: partial(
        kt.hsic_scores, normal(1000, 32) ** 3, normal(1000)
    ),
}
TIMED = {
    "_gram.base.HEIGHT": "MMD, 20 columns",
    "_gram.base.WIDTH": "MMD, 20 columns",
    "_gram.cholesky.TOLERANCE": "HSIC, 1,200 rows",
    "_gram.cholesky._MAX_OUTLIERS": "HSIC, outliers",
    "_gram.cholesky._MAX_CLUSTER": "HSIC, outliers",
    "_gram.column_batches._MAX_RANK": "Screening, heavy tails",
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


def rejects(test, draw):
    return lambda rng: test(*draw(rng), n_resamples=20, random_state=0).pvalue <= 0.05


def warns(category, test, draw, **params):
    def trial(rng):
        with warnings.catch_warnings(record=True) as records:
            warnings.simplefilter("always")
            test(*draw(rng), n_resamples=20, random_state=0, **params)
        return any(record.category is category for record in records)

    return trial


def pair(kind, n=300, m=None, shift=0):
    return lambda rng: (kind(rng, n), kind(rng, m or n) + shift)


def ar(a):
    return partial(filtered, ar=[a])


def noisy_design(rng):
    y = np.arange(300) % 2
    return rng.normal(y), rng.normal(y, 0.12)


def smooth_link(rng):
    x, noise = pair(ar(0.8))(rng)
    return x, 0.4 * x + noise


drift = partial(warns, exceptions.NonStationarityWarning, kt.hsic_test)
serial = partial(
    warns, exceptions.SerialDependenceWarning, kt.mmd_test, null="permutation"
)
ROTATION = {
    "false alarms, MMD of two time scales": rejects(
        kt.mmd_test, pair(KINDS["two time scales"])
    ),
    "power, MMD of AR(0.8)": rejects(kt.mmd_test, pair(ar(0.8), shift=1.5)),
}
DRIFT = {
    "warns on random walks": drift(pair(lambda rng, n: filtered(rng, n).cumsum())),
    "warns on AR(0.95)": drift(pair(ar(0.95))),
}
SERIAL = {
    "warns on AR(0.2)": serial(pair(ar(0.2))),
    "warns on independent rows": serial(pair(filtered)),
}


def in_units(effect):
    def trial(rng):
        units = np.repeat(np.arange(10), 1 + rng.integers(12, size=10))
        x, y = rng.normal(rng.normal(size=(2, 10, 10))[:, units], 0.5)
        return kt.hsic_test(x, y + effect * x, groups=units).pvalue <= 0.05

    return trial


def small_step(rng):
    return rng.normal(size=300), rng.normal(1.2 * (np.arange(300) >= 150))


def faint_panel(rng):
    return rng.normal(rng.normal(size=(2, 1, 20)), 2, (2, 20, 20)).reshape(2, -1)


low_power = partial(warns, exceptions.LowPowerWarning, kt.mmd_test)
dependence = partial(warns, exceptions.SerialDependenceWarning, kt.mmd_test)
BLIND = {
    "warns of a small step": low_power(small_step),
    "warns of AR(0.9)": low_power(pair(ar(0.9))),
}
LOPSIDED = {
    "false alarms, GARCH, 1,000 against 150": rejects(
        kt.mmd_test, pair(KINDS["GARCH"], 1000, 150)
    ),
    "power, 300 against 150": rejects(kt.mmd_test, pair(filtered, 300, 150, 0.35)),
}
PANEL = {
    "warns of a faint panel": dependence(faint_panel),
    "warns of seasonal AR 12": dependence(pair(KINDS["seasonal AR 12"])),
}
RATED = {
    "tuning.CENTRING_MARGIN": {
        "false alarms, 10 units of 10 columns": in_units(0),
        "power there": in_units(1),
    },
    "tuning.MODEST_SAMPLE": LOPSIDED,
    "tuning.LONGER_SAMPLE_RATIO": LOPSIDED,
    "tuning.AUTOCORRELATION_LANDMARKS": BLIND,
    "thresholds.LARGE_EFFECT": BLIND,
    "thresholds.STRETCH_OVER_NOISE": BLIND,
    "thresholds.STRETCH_OVER_STEADIEST": BLIND,
    "thresholds.PANEL_PEAK_Z": PANEL,
    "tuning.MAX_COSINES": ROTATION,
    "tuning.PARAMETER_PENALTY": ROTATION,
    "tuning.LONG_MEMORY_PENALTY": ROTATION,
    "tuning.MIN_COSINES": ROTATION,
    "tuning.MIN_LONG_MEMORY_COSINES": ROTATION,
    "tuning.NEARLY_FLAT": ROTATION,
    "tuning.SHORT_SAMPLE": {
        "false alarms, AR(0.9), 1,000 against 20": rejects(
            kt.mmd_test, pair(ar(0.9), 1000, 20)
        ),
        "power, 1,000 against 40": rejects(kt.mmd_test, pair(filtered, 1000, 40, 0.5)),
    },
    "tuning.PERIOD_MISMATCH": {
        "power, a noisy periodic label": rejects(kt.hsic_test, noisy_design),
        "power, HSIC of AR(0.8)": rejects(kt.hsic_test, smooth_link),
    },
    "thresholds.SOME_TREND": DRIFT,
    "thresholds.CLEAR_TREND": DRIFT,
    "thresholds.TREND_ROWS": DRIFT,
    "tuning.SERIAL_FIRST_Z": SERIAL,
    "tuning.SERIAL_SIZE": SERIAL,
    "tuning.SERIAL_PIECE_ROWS": SERIAL,
}


def _under_each_factor(rng, constant, trial):
    seed, found = rng.integers(2**32), []
    for factor in (0.5, 1, 2):
        with scaled(f"_constants.{constant}", factor):
            found.append(trial(np.random.default_rng(seed)))
    return found


def rates(quick):
    """Each constant on both sides of its trade; n = 300, the same 300 runs."""
    header("Constant", "Measure", "Halved", "As it is", "Doubled")
    for constant, trials in RATED.items():
        for name, trial in trials.items():
            runs = 20 if quick else 300
            found = simulate(name, runs, _under_each_factor, constant, trial)
            row(f"`{constant}`", name, *found.mean(axis=0))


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
    main(__doc__, times, rates, reach)
