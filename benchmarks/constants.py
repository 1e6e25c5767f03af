"""What each tuned constant trades: the package with it halved, and doubled."""

import importlib
import sys
import warnings
from contextlib import ExitStack, contextmanager
from functools import partial
from unittest import mock

import numpy as np
from common import best_times, duration, header, main, row, simulate
from series import KINDS, filtered

import sklearn_kerneltests as kt
from sklearn_kerneltests import exceptions


@contextmanager
def scaled(constant, factor):
    """Multiply "module.NAME" by a factor, wherever the package has imported it."""
    module, name = f"sklearn_kerneltests.{constant}".rsplit(".", 1)
    value = getattr(importlib.import_module(module), name)
    owners = [
        owner
        for key, owner in list(sys.modules.items())
        if key.startswith("sklearn_kerneltests.")
        and getattr(owner, name, None) is value
    ]
    with ExitStack() as stack:
        for owner in owners:
            stack.enter_context(
                mock.patch.object(owner, name, type(value)(value * factor))
            )
        yield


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
    "_grams._base.HEIGHT": "MMD, 20 columns",
    "_grams._base.WIDTH": "MMD, 20 columns",
    "_grams._cholesky.TOLERANCE": "HSIC, 1,200 rows",
    "_grams._cholesky._MAX_OUTLIERS": "HSIC, outliers",
    "_grams._cholesky._MAX_CLUSTER": "HSIC, outliers",
    "_grams._columns._MAX_RANK": "Screening, heavy tails",
    "_grams._contractions._MAX_RANK": "Streitberg",
    "_grams._correlate._LONGEST": "HSIC, 200,000 rows",
    "_grams._cosines._LONG": "MMD, 20,000 rows each",
    "_grams._features.PRUNING": "Lancaster",
    "_grams._features.BLOCK": "Lancaster",
    "_grams._landmarks._SAMPLE": "MMD, 128 features",
    "_grams._landmarks._HELD_VALUES": "MMD, 128 features",
    "_grams._streamed._PIECE": "MMD, 128 features",
    "_grams._spaced._WIDTH": "HSIC, 64 features",
    "_steps._single_columns._BLOCK_VALUES": "Adaptive MMD",
    "_grams._pairs._FLOPS_AN_ENTRY": "HSIC, 2 columns, permuted",
    "_grams._shifts._FFTS_A_DIAGONAL": "HSIC, 2 columns",
    "_grams._shifts._IN_CACHE": "Lancaster",
    "_kernels._bandwidth._EXACT_ROWS": "HSIC, 400 rows",
    "_kernels._bandwidth._PAIRS": "MMD, 20 columns",
    "_selection._blocks._BLOCK_VALUES": "Screening",
    "_selection._blocks._MAX_BLOCK_COLUMNS": "Screening, few rows",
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
    "_statistics._centring.MARGIN": {
        "false alarms, 10 units of 10 columns": in_units(0),
        "power there": in_units(1),
    },
    "_steps._automatic._SHORT_FOR_WEAK_MEMORY": LOPSIDED,
    "_steps._automatic._LONGER": LOPSIDED,
    "_statistics._memory._LANDMARKS": BLIND,
    "_statistics._memory._CLEAR_Z": BLIND,
    "_diagnostics._blind_in_time._WIDE_NULL": BLIND,
    "_diagnostics._blind_in_time._SLOW_RATIO": BLIND,
    "_diagnostics._short.FEW_OBSERVATIONS": BLIND,
    "_diagnostics._panel._PEAK_Z": PANEL,
    "_nulls._shapes.MAX_COSINES": ROTATION,
    "_nulls._shapes._PENALTY": ROTATION,
    "_nulls._shapes._LONG_MEMORY_PENALTY": ROTATION,
    "_nulls._spectrum._PEAK_BLOCK": ROTATION,
    "_nulls._spectrum._LONG_MEMORY_BLOCK": ROTATION,
    "_nulls._spectrum._NEARLY_FLAT": ROTATION,
    "_steps._automatic._SHORT": {
        "false alarms, AR(0.9), 1,000 against 20": rejects(
            kt.mmd_test, pair(ar(0.9), 1000, 20)
        ),
        "power, 1,000 against 40": rejects(kt.mmd_test, pair(filtered, 1000, 40, 0.5)),
    },
    "_inputs._arrangement._MISMATCH": {
        "power, a noisy periodic label": rejects(kt.hsic_test, noisy_design),
        "power, HSIC of AR(0.8)": rejects(kt.hsic_test, smooth_link),
    },
    "_diagnostics._drift._SOME_DRIFT": DRIFT,
    "_diagnostics._drift._CLEAR_DRIFT": DRIFT,
    "_statistics._serial._DRIFT_ROWS": DRIFT,
    "_statistics._serial._FIRST_Z": SERIAL,
    "_diagnostics._serial._SERIAL_SIZE": SERIAL,
    "_statistics._serial._PIECE": SERIAL,
}


def _under_each_factor(rng, constant, trial):
    seed, found = rng.integers(2**32), []
    for factor in (0.5, 1, 2):
        _clear_caches()
        with scaled(constant, factor):
            found.append(trial(np.random.default_rng(seed)))
    _clear_caches()
    return found


def _clear_caches():
    sys.modules["sklearn_kerneltests._nulls._shapes"].shapes_for.cache_clear()


def rates(quick):
    """Each constant on both sides of its trade; n = 300, the same 300 runs."""
    header("Constant", "Measure", "Halved", "As it is", "Doubled")
    for constant, trials in RATED.items():
        for name, trial in trials.items():
            runs = 20 if quick else 300
            found = simulate(name, runs, _under_each_factor, constant, trial)
            row(f"`{constant}`", name, *found.mean(axis=0))


if __name__ == "__main__":
    main(__doc__, times, rates)
