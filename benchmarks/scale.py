"""Long and wide data: time, peak memory, and the choice among the forms of a Gram."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from unittest import mock

import numpy as np
from common import ONE_KERNEL, PLAIN, best_times, duration, header, main, rounded, row
from sklearn.metrics.pairwise import rbf_kernel

import sklearn_kerneltests as kt

hsic_test = partial(kt.hsic_test, **PLAIN)
mmd_test = partial(kt.mmd_test, **ONE_KERNEL)

WORK = {
    "HSIC": lambda x, y, z: hsic_test(x, y),
    "MMD": lambda x, y, z: mmd_test(*np.array_split(x, 2)),
    "Lags": lambda x, y, z: kt.LagHSICTest(lags=int(np.log(len(x))), **PLAIN).fit(x, y),
    "Lancaster": lambda x, y, z: kt.LancasterTest(**PLAIN).fit(np.hstack([x, y, z])),
    "HSIC, y of one column": lambda x, y, z: hsic_test(x, y[:, 0]),
    "HSIC, y of two classes": lambda x, y, z: hsic_test(x, y[:, 0] > 0),
    "HSIC, 200 outliers each": lambda x, y, z: hsic_test(spiked(x), spiked(y)),
    "MMD, `n_components=256`": lambda x, y, z: mmd_test(
        *np.array_split(x, 2), n_components=256
    ),
    "HSIC against one column, `n_components=256`": lambda x, y, z: hsic_test(
        x, y[:, 0], n_components=256
    ),
    "Adaptive MMD": lambda x, y, z: kt.mmd_test(
        *np.array_split(x, 2), kernel="adaptive"
    ),
    "HSIC, `n_components=64`": lambda x, y, z: hsic_test(x, y, n_components=64),
    "The same, Cauchy": lambda x, y, z: hsic_test(
        x / z, y / np.roll(z, 1), n_components=64
    ),
    "rbf_kernel": lambda x, y, z: rbf_kernel(x),
}


def spiked(x):
    rng = np.random.default_rng(int(abs(x[0, 0]) * 1e9))
    x = x.copy()
    x[rng.choice(len(x), 200)] = rng.normal(0, 1e4, (200, 1))
    return x


def _peak():
    """In GB, on Linux. getrusage would include the peak of the parent process."""
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e9


def _measure(work, n, d, repeats, beyond_input=False):
    data = np.random.default_rng(0).normal(size=(3, n, d))
    before = _peak() if beyond_input else 0
    (time,) = best_times(lambda: WORK[work](*data), repeats=repeats)
    return time, f"{rounded(_peak() - before)} GB"


def measure(*arguments):
    """Time and peak resident memory, in a process of its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_measure, *arguments).result()


def long(quick):
    """One column each. Peak memory is that of the whole process."""
    n = 10_000 if quick else 100_000
    header("Test", f"n = {n:,}", "Peak", f"n = {10 * n:,}", "Peak", "Ratio of times")
    for work in ["HSIC", "MMD", "Lags", "HSIC, 200 outliers each"]:
        (short, low), (longer, high) = (
            measure(work, n, 1, 3),
            measure(work, 10 * n, 1, 2),
        )
        row(work, duration(short), low, duration(longer), high, rounded(longer / short))
    time, memory = measure("Lancaster", n, 1, 1)
    row("Lancaster", duration(time), memory, "", "", "")


def linear(quick):
    """With few features. Peak memory is what the process gains beyond its input."""
    n = 10_000 if quick else 100_000
    header("Test", "Columns", f"n = {n:,}", f"n = {10 * n:,}", "Peak", "Ratio of times")
    for work, d in [
        ("MMD, `n_components=256`", 50),
        ("HSIC against one column, `n_components=256`", 50),
        ("Adaptive MMD", 20),
        ("HSIC, `n_components=64`", 1),
        ("The same, Cauchy", 1),
    ]:
        short, _ = measure(work, n, d, 2, True)
        longer, peak = measure(work, 10 * n, d, 1, True)
        row(work, d, duration(short), duration(longer), peak, rounded(longer / short))


def wide(quick):
    """50 columns, against the time that rbf_kernel needs to compute the Grams once."""
    n = 4000 if quick else 20_000
    gram, memory = measure("rbf_kernel", n, 50, 3)
    header(f"Work, n = {n:,}", "Time", "Peak", "Grams", "Times `rbf_kernel`")
    row("`rbf_kernel`", duration(gram), memory, 1, "1.00")
    for work in ["HSIC", "MMD", "HSIC, y of one column", "HSIC, y of two classes"]:
        (time, memory), grams = measure(work, n, 50, 2), 1 + (work == "HSIC")
        row(work, duration(time), memory, grams, rounded(time / (grams * gram)))


def _forms(test, n, d):
    """Seconds under the automatic choice, and under each form that could win."""
    x, y = np.random.default_rng(0).normal(size=(2, n, d))
    null = {"null": "permutation", "n_resamples": 199} if "perm" in test else {}

    def run(form):
        with mock.patch.object(choose_form, "forced_form", form):
            if "MMD" in test:
                mmd_test(x[: n // 2], x[n // 2 :], **null)
            else:
                hsic_test(x, y, **null)

    forms = [None, "dense", "streamed"]
    if d <= 2 or n <= 400 or (d == 3 and "MMD" in test):  # Else the rank nears n.
        forms.append("factored")
    if d == 1 and n > 4000:
        forms = [None, "factored"]
    # Each twice in a row, as the first run pays for the memory that another gave back.
    calls = [lambda form=form: run(form) for form in forms for _ in range(2)]
    times = best_times(
        *calls, repeats=5 if n <= 400 else 2 if n <= 800 or d == 1 else 1
    )
    if times[:2].min() > 1.25 * times[2:].min():  # Tell a real gap from noise.
        times = np.minimum(times, best_times(*calls, repeats=8))
    return dict(zip(forms, times.reshape(-1, 2).min(axis=1)))


def cliff(quick):
    """The automatic choice of Gram against the best forced one; writes scaling.png."""
    import matplotlib.pyplot as plt

    lengths = [100, 200, 400, 800, 1600] + ([] if quick else [3200, 6400])
    widths = [1, 2, 3, 5, 20]
    figure, axes = plt.subplots(
        2, 4, figsize=(13, 6), sharey=True, layout="constrained"
    )
    header("Test", "Cases", "Median ratio", "Worst ratio", "Worst case")
    for (by_n, by_d), test in zip(
        axes.T, ["HSIC", "MMD", "HSIC, 199 perm.", "MMD, 199 perm."]
    ):
        ns = [n for n in lengths if n <= 800 or test != "HSIC, 199 perm."]
        times = {(n, d): _forms(test, n, d) for n in ns for d in widths}
        ratios = {k: t[None] / min(t[f] for f in t if f) for k, t in times.items()}
        worst = max(ratios, key=ratios.get)
        case = f"n = {worst[0]}, {worst[1]} column(s)"
        row(
            test,
            len(ratios),
            f"{np.median(list(ratios.values())):.2f}",
            f"{ratios[worst]:.2f}",
            case,
        )
        for d in widths:
            by_n.loglog(ns, [times[n, d][None] for n in ns], ".-", label=f"{d} col.")
        for n in ns[::2]:
            by_d.loglog(
                widths, [times[n, d][None] for d in widths], ".-", label=f"n = {n}"
            )
        by_n.set(title=test, xlabel="rows")
        by_d.set(xlabel="columns")
        for panel, ticks in [(by_n, ns), (by_d, widths)]:
            panel.set_xticks(ticks, labels=ticks)
            panel.set_xticks([], minor=True)
    for panels in axes:
        panels[0].set(ylabel="seconds")
        panels[-1].legend(loc="upper left", bbox_to_anchor=(1, 1))
    figure.savefig("scaling.png", dpi=80)


if __name__ == "__main__":
    main(__doc__, long, linear, wide, cliff)
