"""False alarms and power beside other packages, each with its defaults.

``search`` needs tigramite, which the other sections do not import.
"""

import contextlib
import io
import time
from functools import partial

import numpy as np
import pandas as pd
import peer_data as data
from common import (
    ALPHA,
    ONE_KERNEL,
    PLAIN,
    duration,
    header,
    main,
    rejections,
    row,
    runs_of,
    simulate,
)
from differences import DIFFERENCES
from scipy.spatial.distance import pdist
from scipy.stats import chatterjeexi, false_discovery_control, ks_2samp
from series import KINDS
from sklearn.feature_selection import f_regression, mutual_info_regression

import sklearn_kerneltests as kt
from sklearn_kerneltests import datasets


def _timed(function, *arguments):
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start


def _independence(rng, draw):
    from causallearn.utils.KCI.KCI import KCI_UInd
    from hyppo.independence import Hsic

    X, y = draw(rng)
    # Screening and xi take each column alone, with Bonferroni's correction.
    return [
        kt.hsic_test(X, y).pvalue,
        kt.hsic_scores(X, y)[1].min() * X.shape[1],
        Hsic().test(X, y[:, None]).pvalue,
        KCI_UInd().compute_pvalue(X, y[:, None])[0],
        min(chatterjeexi(x, y).pvalue for x in X.T) * X.shape[1],
    ]


def _of_hyppo(name, rng):
    from hyppo.tools import SIMULATIONS

    np.random.seed(rng.integers(2**32))  # noqa: NPY002 (hyppo has no other generator)
    noise = {} if name == "multiplicative_noise" else {"noise": True}
    X, y = SIMULATIONS[name](60, 1, **noise)
    return X, y.ravel()


def independence(quick):
    """Power on 300 independent rows, in 400 runs; then on hyppo's 19 alternatives of 60
    rows, with their noise, in 200 runs.
    """
    from hyppo.tools import SIMULATIONS

    names = [name for name in SIMULATIONS if name != "multimodal_independence"]
    of_hyppo = {name: partial(_of_hyppo, name) for name in names}
    for cases, runs in (data.ALTERNATIVES, 400), (of_hyppo, 200):
        header(
            "Alternative", "Ours", "Screening", "hyppo", "causal-learn", "Chatterjee"
        )
        table = []
        for name, draw in cases.items():
            table.append(rejections(name, runs_of(quick, runs), _independence, draw))
            row(name, *table[-1])
        row("Mean", *np.mean(table, axis=0))


def _tables(rng, draw):
    a, b = draw(rng)
    return [
        kt.mmd_test(a, b, kernel="adaptive", random_state=rng).pvalue,
        kt.mmd_test(a, b, n_resamples=20, **ONE_KERNEL).pvalue,
        ks_2samp(a, b, method="asymp").pvalue.min() * a.shape[1],
    ]


def tables(quick):
    """Power on two samples of 280 to 500 rows, in 300 runs. The Kolmogorov-Smirnov test
    takes each column, with Bonferroni's correction; it is not valid on the chains.
    """
    header("Difference", "Adaptive", "One kernel", "KS")
    for name, draw in DIFFERENCES.items():
        row(name, *rejections(name, runs_of(quick, 300), _tables, draw))


def _compression(rng, n):
    from goodpoints.ctt import ctt

    a, b = rng.normal(size=(2, n, 10))
    b[:, 0] += 4.5 / n**0.5
    # Its kernel is exp(-d^2 / lam^2), so this is our median bandwidth.
    lam = 2**0.5 * np.median(pdist(a[:500]))
    seeds = dict(zip(["null_seed", "statistic_seed"], rng.integers(2**31, size=2)))
    ours = partial(kt.mmd_test, a, b, n_components=128, **ONE_KERNEL)
    return [
        _timed(lambda: ours().pvalue <= ALPHA),
        _timed(lambda: ctt(a, b, 2, lam=lam, **seeds).rejects),
    ]


def compression(quick):
    """MMD of one kernel with 128 components, and goodpoints' compress-then-test with
    g = 2, on 65,536 rows a sample. One of ten columns moves a little; 100 runs.
    """
    runs = simulate("ctt", runs_of(quick, 100), _compression, 1024 if quick else 65_536)
    header("Test", "Time", "Power")
    for name, (rejects, seconds) in zip(["Ours", "`ctt`"], runs.transpose(1, 2, 0)):
        row(name, duration(np.median(seconds)), rejects.mean())


def _conditional(rng, law, linked):
    x, y, z = law(rng, 500, linked)
    return kt.conditional_hsic_test(x, y, z, random_state=rng, **PLAIN).pvalue


def _causal_learn(rng, law, linked):
    np.random.seed(rng.integers(2**32))  # noqa: NPY002 (RCIT draws from that)
    x, y, z = law(rng, 500, linked)
    return [data.by_causal_learn(method, x, y, z) for method in ("KCI", "RCIT")]


def conditional(quick):
    """The plain conditional test on 500 rows: false alarms in 1,000 runs, and power in
    500. causal-learn's KCI and RCIT have 100 runs.
    """
    header("Case", "False alarms", "KCI", "RCIT", "Power", "KCI", "RCIT")
    for name, law in data.CONFOUNDED.items():
        rates = []
        for linked, runs in enumerate([1000, 500]):
            ours, theirs = f"{name}, n = 500, {linked = }", f"rivals {name} {linked}"
            rates += [
                *rejections(ours, runs_of(quick, runs), _conditional, law, linked),
                *rejections(theirs, runs_of(quick, 100), _causal_learn, law, linked),
            ]
        row(name, *rates)


# Cause, effect and lag of each link between the four series.
LINKS = {
    (0, 1, 1): lambda value: 0.4 * value**2,
    (1, 2, 2): lambda value: np.sin(1.5 * value),
    (0, 3, 2): lambda value: 0.7 * np.abs(value),
    (2, 3, 1): lambda value: 0.6 * np.tanh(value),
    **{(j, j, 1): lambda value: 0.5 * value for j in range(4)},
}


def _four_series(rng, n):
    series = data.gaussian(rng, n + 100, 4)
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
            series = DataFrame(_four_series(np.random.default_rng(seed), 500))
            run = partial(PCMCI(series, make()).run_pcmci, tau_min=1, tau_max=2)
            result, seconds = _timed(run)
            times.append(seconds)
            found.append(result["p_matrix"][:, :, 1:] <= ALPHA)
        shares = np.mean(found, axis=0)
        seconds = duration(np.median(times))
        row(name, seconds, shares[is_true].mean(), shares[~is_true].mean())


def _screening(rng):
    X = 0.6 * datasets.make_autoregression(
        1000, n_features=101, coefficient=0.8, random_state=rng
    )
    X, y = X[:, :-1], X[:, 0] ** 2 + np.sin(2 * X[:, 1]) + X[:, -1] / 2
    information = mutual_info_regression(X, y, random_state=0)
    selections = [
        kt.HSICSelector().fit(X, y).get_support(),
        false_discovery_control(f_regression(X, y)[1]) <= 0.05,
        information >= np.sort(information)[-2],
    ]
    return [
        [s[0], s[1], s[2:].sum(), s[2:].sum() / max(s.sum(), 1)] for s in selections
    ]


def screening(quick):
    """y = x0^2 + sin(2 x1) + noise, 100 AR(0.8) columns of 1,000 rows; 300 runs."""
    results = simulate("screening", runs_of(quick, 300), _screening).mean(axis=0)
    header("Selector", "Finds x0", "Finds x1", "False columns", "False discovery rate")
    names = [
        "`HSICSelector`",
        "`f_regression`, FDR 5%",
        "`mutual_info_regression`, told k = 2",
    ]
    for name, values in zip(names, results):
        row(name, *values)


N_TRUE = 10


def _with_copies(rng, n, d, noise=0.1):
    """Ten columns act on y. The second half of the table is the first plus noise."""
    X = rng.normal(size=(n, d // 2))
    shapes = [np.positive, np.square, lambda x: np.sin(2 * x), np.abs, np.tanh] * 2
    effects = np.array([shape(x) for shape, x in zip(shapes, X.T)])
    y = (effects / effects.std(axis=1, keepdims=True)).sum(axis=0) + rng.normal(size=n)
    return np.hstack([X, X + rng.normal(0, noise, X.shape)]), y


def _by_pyhsiclasso(X, y, count, **options):
    from pyHSICLasso import HSICLasso

    peer = HSICLasso()
    with contextlib.redirect_stdout(io.StringIO()):
        peer.input(X, y)
        peer.regression(count, **options)
    return peer


def lasso(quick):
    """Choosing 20 of 2,000 columns of 1,000 rows. A true column counts as found if it
    or its near-copy is chosen. Means of 5 data sets.
    """
    header("Selector", "Time", f"True columns found, of {N_TRUE}")
    selectors = {
        "`HSICLasso`": lambda X, y: kt.HSICLasso(20).fit(X, y).order_,
        "pyHSICLasso": lambda X, y: _by_pyhsiclasso(X, y, 20).get_index(),
    }
    width, runs = (60, 1) if quick else (2000, 5)
    for name, choose in selectors.items():
        results = []
        for seed in range(runs):
            X, y = _with_copies(np.random.default_rng(seed), 1000, width)
            chosen, seconds = _timed(choose, X, y)
            originals = set(np.array(chosen) % (width // 2))
            results.append([seconds, len(originals & set(range(N_TRUE)))])
        seconds, found = np.mean(results, axis=0)
        row(name, duration(seconds), f"{found:.1f}")


def lasso_weights(quick):
    """The largest difference from the weights of pyHSICLasso's exact B=0, in choosing 8
    of 60 standardised columns of 200 rows with bandwidths of 1, over 20 data sets.
    """
    gaps = []
    for seed in range(1 if quick else 20):
        X, y = _with_copies(np.random.default_rng(seed), 200, 60, noise=0.3)
        X, y = X / X.std(axis=0), y / y.std()
        ours = kt.HSICLasso(8, bandwidth=1, bandwidth_y=1).fit(X, y)
        peer = _by_pyhsiclasso(X, y, 8, B=0, M=1, n_jobs=1)
        gaps.append(np.abs(ours.coef_ - peer.beta[:, 0])[ours.order_].max())
    header("Data sets", "Largest difference of weights")
    row(len(gaps), f"{max(gaps):.0e}")


def _serial(rng, draw):
    from statsmodels.stats.diagnostic import acorr_ljungbox
    from statsmodels.tsa.stattools import bds

    x = draw(rng, data.N)
    ours = kt.serial_independence_test(x, n_resamples=99, random_state=rng).pvalue
    return ours, acorr_ljungbox(x, [10])["lb_pvalue"].iloc[0], float(bds(x)[1])


def serial(quick):
    """Rejections among 300 rows, in 1,000 runs. Ours, with 99 permutations, and
    Ljung-Box have 10 lags. BDS has its default dimension of 2, which is one lag.
    """
    header("Rows", "Ours", "Ljung-Box", "BDS")
    for prefix, cases in ("", data.INDEPENDENT), ("*Power:* ", data.SERIAL):
        for name, draw in cases.items():
            row(prefix + name, *rejections(name, runs_of(quick), _serial, draw))


def _changes(rng, draw, n):
    """Whether each package finds a change; whether ours finds just one; and whether its
    interval then holds the middle row.
    """
    X = pd.DataFrame(draw(rng, n))
    ours = kt.ChangePointTest(random_state=0).fit(X)
    ends, peers = ours.change_intervals_, [data.by_ruptures(X), data.by_skchange(X)]
    is_held = len(ends) == 1 and ends[0, 0] <= len(X) // 2 <= ends[0, 1]
    return ours.reject_, *map(bool, peers), len(ends) == 1, is_held


def changes(quick):
    """The share of 500 runs that find a change in 500 stationary rows; then of 300 runs
    on 300 rows that change; and of those that find one change, the share whose interval
    holds it. ruptures is `KernelCPD` with the penalty log n, and skchange is `PELT`.
    """
    header("Series", "Ours", "ruptures", "skchange", "Our interval holds")
    for name, draw in data.UNCHANGED.items():
        found = simulate(f"{name} 500", runs_of(quick, 500), _changes, draw, 500)
        row(f"*No change:* {name}", *found.mean(axis=0)[:3], "")
    for name, draw in data.CHANGED.items():
        found = simulate(name, runs_of(quick, 300), _changes, draw, 300).mean(axis=0)
        held = found[4] / found[3] if found[3] and "episode" not in name else ""
        row(name, *found[:3], held)


def _false_changes(rng, draw):
    """Whether the search rejects; whether the test of the middle row does; and whether
    that row's interval for the change of the mean misses 0.
    """
    X = draw(rng, 500)[:, None]
    known = kt.ChangePointTest(at=250).fit(X)
    table = known.summary().table
    misses = not table["mean_low"][0] <= 0 <= table["mean_high"][0]
    return kt.ChangePointTest().fit(X).reject_, known.reject_, misses


def change_levels(quick):
    """False alarms in 300 runs on 500 rows of each short-range kind, with a straight
    trend that rises by 0, 2 or 4 standard deviations.
    """
    results = ["search", "`at`", "interval misses"]
    header("Kind", *(f"{rise}: {name}" for rise in (0, 2, 4) for name in results))
    for name, kind in KINDS.items():
        if "not mixing" not in name:
            runs, draws = runs_of(quick, 300), data.on_trends(kind)
            found = [simulate(name, runs, _false_changes, draw) for draw in draws]
            row(name, *np.mean(found, axis=1).ravel())


if __name__ == "__main__":
    main(
        __doc__,
        independence,
        tables,
        compression,
        conditional,
        search,
        screening,
        lasso,
        lasso_weights,
        serial,
        changes,
        change_levels,
    )
