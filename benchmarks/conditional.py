"""The conditional test: its level, power and speed, beside causal-learn's.

It runs the plain procedure, as they do.
``search`` also needs tigramite.
"""

import time
import warnings
from functools import partial

import numpy as np
from common import (
    ALPHA,
    PLAIN,
    best_times,
    duration,
    header,
    main,
    peak,
    rejections,
    rounded,
    row,
    runs_of,
    simulate,
)
from confounding import CASES, gaussian, post_nonlinear

import sklearn_kerneltests as kt
from sklearn_kerneltests.exceptions import KernelTestWarning


def _trial(rng, law, n, linked):
    """Whether the test rejects, and whether it warns."""
    x, y, z = law(rng, n, linked)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", KernelTestWarning)
        result = kt.conditional_hsic_test(x, y, z, random_state=rng, **PLAIN)
    return result.pvalue <= ALPHA, bool(caught)


def _rates(name, law, n, linked, runs):
    """The shares of runs that reject, and that warn."""
    label = f"{name}, n = {n}, linked = {linked}"
    rejects, warns = simulate(label, runs, _trial, law, n, linked).T
    return rejects.mean(), warns.mean()


def level(quick):
    """False alarms, in 1,000 runs, or 300 at n = 3,000; and how often any warning
    is given at n = 500.
    """
    header("Case", "n = 100", "500", "3,000", "Warned")
    for name, law in CASES.items():
        small, medium, large = (
            _rates(name, law, n, 0, runs_of(quick, runs))
            for n, runs in [(100, 1000), (500, 1000), (3000, 300)]
        )
        row(name, small[0], medium[0], large[0], medium[1])


def power(quick):
    """Power at n = 500, in 500 runs."""
    header("Case", "Power", "Warned")
    for name, law in CASES.items():
        row(name, *_rates(name, law, 500, 1, runs_of(quick, 500)))


def _rival(method, x, y, z):
    from causallearn.utils.cit import CIT

    x, y, z = (np.reshape(own, (len(own), -1)).astype(float) for own in (x, y, z))
    test = CIT(np.hstack([x, y, z]), method)
    # The call by positions takes only one column for RCIT's x.
    return (test.kci_ci if method == "kci" else test.rcit).compute_pvalue(x, y, z)[0]


def _rivals(rng, law, linked):
    np.random.seed(rng.integers(2**32))  # noqa: NPY002 RCIT draws from that.
    data = law(rng, 500, linked)
    return [_rival(method, *data) for method in ("kci", "rcit")]


def rivals(quick):
    """causal-learn's tests with their defaults, at n = 500, in 100 runs."""
    header("Case", "KCI, false", "RCIT, false", "KCI, power", "RCIT, power")
    for name, law in CASES.items():
        null, linked = (
            rejections(f"rivals {name} {k}", runs_of(quick, 100), _rivals, law, k)
            for k in (0, 1)
        )
        row(name, *null, *linked)


def speed(quick):
    """One test of the post-nonlinear case."""
    header("Rows", "Given", "Time", "Peak", "KCI", "Times faster", "RCIT")
    small, large = (500, 10_000) if quick else (2000, 100_000)
    for n, columns in [(small, 1), (small, 3), (large, 1), (large, 3)]:
        data = post_nonlinear(np.random.default_rng(0), n, 0, columns)
        ours = partial(kt.conditional_hsic_test, *data, **PLAIN)
        memory = peak(ours)
        if n == large:
            seconds = best_times(ours, repeats=1)[0]
            row(f"{n:,}", columns, duration(seconds), memory, "", "", "")
            continue
        others = (partial(_rival, method, *data) for method in ("kci", "rcit"))
        kci, rcit, *own = best_times(*others, ours, ours, ours, repeats=3)
        seconds = min(own)
        against = duration(kci), rounded(kci / seconds), duration(rcit)
        row(f"{n:,}", columns, duration(seconds), memory, *against)


#: Cause, effect and lag of each link between the four series.
LINKS = {
    (0, 1, 1): lambda value: 0.4 * value**2,
    (1, 2, 2): lambda value: np.sin(1.5 * value),
    (0, 3, 2): lambda value: 0.7 * np.abs(value),
    (2, 3, 1): lambda value: 0.6 * np.tanh(value),
    **{(j, j, 1): lambda value: 0.5 * value for j in range(4)},
}


def _four_series(rng, n):
    series = gaussian(rng, n + 100, 4)
    for t in range(2, len(series)):
        for (cause, effect, lag), link in LINKS.items():
            series[t, effect] += link(series[t - lag, cause])
    return series[-n:]


def search(quick):
    """PCMCI on four nonlinear series of 500 rows, to lag 2, on 10 data sets."""
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.gpdc import GPDC
    from tigramite.pcmci import PCMCI

    is_true = np.zeros((4, 4, 3), dtype=bool)
    is_true[tuple(np.transpose(list(LINKS)))] = True
    is_true = is_true[:, :, 1:]
    header("Test", "Time a search", "True links found", "False links")
    for name, make in {"Ours": kt.causal.for_tigramite, "GPDC": GPDC}.items():
        times, found = [], []
        for seed in range(2 if quick else 10):
            data = DataFrame(_four_series(np.random.default_rng(seed), 500))
            start = time.perf_counter()
            result = PCMCI(data, make()).run_pcmci(tau_min=1, tau_max=2)
            times.append(time.perf_counter() - start)
            found.append(result["p_matrix"][:, :, 1:] <= ALPHA)
        shares = np.mean(found, axis=0)
        seconds = duration(np.median(times))
        row(name, seconds, shares[is_true].mean(), shares[~is_true].mean())


if __name__ == "__main__":
    main(__doc__, level, power, rivals, speed, search)
