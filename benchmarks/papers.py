"""The synthetic experiments of the four papers, with their null and with ours.

All run the papers' plain procedure: the values as they are, under one Gaussian kernel.
Cells are rejection rates at 5%. A paper's own figure, where it prints one, follows in
brackets. docs/papers.md explains the differences.
"""

import numpy as np
from common import header, main, rejections, row
from saved import as_rate

import sklearn_kerneltests as kt
from sklearn_kerneltests import datasets

VB1, VB2 = kt.WildBootstrap("vb1", 20), kt.WildBootstrap("vb2", 20)
PLAIN = {"prewhiten": False, "kernel": "rbf", "kernel_y": "rbf"}


def _show(label, quick, runs, trial, *arguments, printed=()):
    rates = rejections(
        f"{trial.__name__} {label}", 4 if quick else runs, trial, *arguments
    )
    notes = [f" [{figure:.3f}]" for figure in printed] + [""] * len(rates)
    row(label, *(f"{as_rate(rate)}{note}" for rate, note in zip(rates, notes)))


def _mcmc(rng, first, second, mean=(0, 0)):
    a, b = first(500, random_state=rng), second(500, mean=mean, random_state=rng)
    paper = {"kernel": "rbf", "bandwidth": 1.7, "n_resamples": 199, "random_state": rng}
    nulls = [("permutation", False), (VB2, False), (VB1, True), (VB2, True)]
    results = [
        kt.mmd_test(a, b, null=null, paired=paired, **paper) for null, paired in nulls
    ]
    ours = kt.mmd_test(a, b, kernel="rbf", n_resamples=20)
    return [result.pvalue for result in (*results, ours)]


def _audio(rng, n, width):
    a = datasets.make_pitch_sound(n, random_state=rng)
    b = datasets.make_pitch_sound(2 * n // 3, width=width, random_state=rng)
    paper = {"kernel": "rbf", "bandwidth": 14, "n_resamples": 199, "random_state": rng}
    results = [kt.mmd_test(a, b, null=null, **paper) for null in ("permutation", VB2)]
    ours = kt.mmd_test(a, b, kernel="rbf", n_resamples=20)
    return [result.pvalue for result in (*results, ours)]


def two_samples(quick):
    """Table 1 of the wild bootstrap paper; 200 runs."""
    target, chain = datasets.make_gibbs_target, datasets.make_gibbs_chain
    header("MCMC", "Permutation", "MMD k,b", "Vb1", "Vb2", "Ours")
    for label, samples, printed in [
        ("i.i.d., i.i.d.", (target, target), (0.040, 0.025, 0.012, 0.070)),
        ("i.i.d., Gibbs", (target, chain), (0.528, 0.100, 0.052, 0.105)),
        ("Gibbs, Gibbs", (chain, chain), (0.680, 0.110, 0.060, 0.100)),
        ("*Power:* mean (2.5, 0)", (chain, chain, (2.5, 0)), (1, 1, 1, 1)),
    ]:
        _show(label, quick, 200, _mcmc, *samples, printed=printed)
    header("Audio", "Permutation", "MMD k,b", "Ours")
    for n, *printed in (300, 0.970, 0.145), (600, 0.965, 0.120), (900, 0.995, 0.114):
        _show(f"{n} and {2 * n // 3} rows", quick, 200, _audio, n, 0.1, printed=printed)
    for n, *printed in (300, 1, 0.600), (600, 1, 0.898), (900, 1, 0.995):
        label = f"*Power:* {n} and {2 * n // 3}"
        _show(label, quick, 200, _audio, n, 0.05, printed=printed)


def _extinct(rng, extinction, coefficient, independent):
    one, other = (
        datasets.make_extinct_gaussian(
            1200, extinction=extinction, coefficient=coefficient, random_state=rng
        )
        for _ in range(2)
    )
    x, y = one[:, 0], (other if independent else one)[:, 1]
    nulls = ["permutation", kt.Shift(100, 400, None), VB1, VB2, "auto"]
    return [
        kt.hsic_test(x, y, null=null, n_resamples=99, random_state=rng, **PLAIN).pvalue
        for null in nulls
    ]


def independence(quick):
    """The extinct Gaussian, n = 1,200, 300 runs: false alarms against the AR
    coefficient, then power against the extinction rate.
    """
    header("Setting", "Permutation", "Shifts 100 to 400", "Vb1", "Vb2", "Ours")
    for a in (0.2, 0.6, 0.8, 0.95):
        _show(f"AR {a}", quick, 300, _extinct, 0.5, a, True)
    for rate in (0.3, 0.5, 0.7, 0.9):
        _show(f"*Power:* extinction {rate}", quick, 300, _extinct, rate, 0.2, False)


def _lags(rng, process, n):
    one, other = process(n, random_state=rng), process(n, random_state=rng)
    if process is datasets.make_coupled_oscillators:  # The paper's null has C = 0.
        other = process(n, coupling=0, random_state=rng)
    paper = kt.WildBootstrap("vb2", 20, tail="pareto")
    tests = [
        kt.LagHSICTest(lags=10, null=null, n_resamples=300, random_state=rng, **PLAIN)
        for null in (paper, "auto")
    ]
    tests.append(kt.CrossSpectrumTest(**PLAIN))
    return [
        test.fit(one[:, :1], y[:, 1]).pvalue_ for y in (other, one) for test in tests
    ]


def lags(quick):
    """The two lag experiments of the wild bootstrap paper; 200 runs."""
    header(
        "Process",
        "False, paper's",
        "False, ours",
        "False, spectrum",
        "Power, paper's",
        "Power, ours",
        "Power, spectrum",
    )
    for name, process in [
        ("Shared volatility", datasets.make_shared_volatility),
        ("Oscillators", datasets.make_coupled_oscillators),
    ]:
        for n in (300, 600, 1200):
            _show(f"{name}, n = {n}", quick, 200, _lags, process, n)


def _holm(pvalues):
    return (np.sort(pvalues) * [3, 2, 1]).max()


def _triple(rng, strength, pairwise):
    X = datasets.make_interacting_triple(
        1200, strength=strength, pairwise=pairwise, random_state=rng
    )
    pvalues = []
    for make in (kt.LancasterTest, kt.ThreeWayHSICTest):
        paper = make(bandwidth=1, null=VB1, n_resamples=250, random_state=rng, **PLAIN)
        paper.fit(X)
        pvalues += [paper.pvalue_, _holm(paper.pvalues_), make(**PLAIN).fit(X).pvalue_]
    return pvalues


def _free_triple(rng, a):
    X = datasets.make_autoregression(
        1000, n_features=3, coefficient=a, random_state=rng
    )
    paper = {"bandwidth": 1, "n_resamples": 19, "random_state": rng, **PLAIN}
    tests = [kt.LancasterTest(null=null, **paper) for null in ("permutation", VB1)]
    return [test.fit(X).pvalue_ for test in (*tests, kt.LancasterTest(**PLAIN))]


def interactions(quick):
    """The Lancaster paper for random processes: power at n = 1,200 in 40 runs, and
    false alarms at n = 1,000 in 100 runs.
    """
    header(
        "Pairwise interaction",
        "Lancaster",
        "Holm",
        "Ours",
        "3-way HSIC",
        "Holm",
        "Ours",
    )
    for d in (0.1, 0.2, 0.4):
        _show(f"weak, d = {d}", quick, 40, _triple, d, False)
    for d in (0.1, 0.3):
        _show(f"strong, d = {d}", quick, 40, _triple, d, True)
    header("Free series", "Permutation", "Vb1", "Ours")
    for a in (0.5, 0.9):
        _show(f"AR {a}", quick, 100, _free_triple, a)


def _vectors(rng, process, p):
    X = process(500, n_features=p, random_state=rng)
    x, y, z = np.hsplit(X, 3)
    variables = [slice(i * p, (i + 1) * p) for i in range(3)]
    paper = {"null": "permutation", "n_resamples": 59, "random_state": rng, **PLAIN}
    lancaster, three_way = (
        make(variables=variables, correction="holm", **paper).fit(X)
        for make in (kt.LancasterTest, kt.ThreeWayHSICTest)
    )
    joint = [
        kt.JointIndependenceTest(variables=variables, measure=measure, **paper).fit(X)
        for measure in ("joint", "lancaster")
    ]
    return [
        kt.hsic_test(x, z, **paper).pvalue,
        three_way.pvalues_[2],
        lancaster.pvalues_[2],
        *(test.pvalue_ for test in (*joint, three_way, lancaster)),
        kt.LancasterTest(variables=variables, **PLAIN).fit(X).pvalue_,
        kt.conditional_hsic_test(x, y, z, **PLAIN).pvalue,
    ]


def dimension(quick):
    """Datasets A and B of the three-variable paper: n = 500, permutations, 40 runs."""
    header(
        "Data",
        "X, Z",
        "XY, Z: HSIC",
        "XY, Z: Lancaster",
        "Total: joint",
        "Total: Lancaster",
        "Factorises: HSIC",
        "Factorises: Lancaster",
        "Our Lancaster",
        "X, Y given Z",
    )
    for name, process in {
        "A": datasets.make_dataset_a,
        "B": datasets.make_dataset_b,
    }.items():
        for p in (1, 3, 7, 15):
            _show(f"{name}, p = {p}", quick, 40, _vectors, process, p)


if __name__ == "__main__":
    main(__doc__, two_samples, independence, lags, interactions, dimension)
