"""Draws the pictures of the manual: python docs/pictures/draw.py"""

import doctest
import io
import runpy
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image
from scipy import fft
from sklearn.datasets import load_diabetes
from sklearn.metrics.pairwise import rbf_kernel

import sklearn_kerneltests as kt
from sklearn_kerneltests.datasets import make_autoregression

HERE = Path(__file__).parent
BLUE, RED, GREY = "#4c78a8", "#c0392b", "0.6"


def panels(count, height=2.8, **options):
    return plt.subplots(
        1, count, figsize=(8.4, height), layout="constrained", **options
    )[1]


def likeness():
    x, noise = np.random.default_rng(0).normal(size=(2, 80))
    x = np.linspace(-2, 2, 80) + x / 50
    y, axes = x**2 + noise / 3, panels(3)
    axes[0].scatter(x, y, s=10, color=BLUE)
    axes[0].set(xlabel="x", ylabel="y", title="Related, but not correlated")
    for ax, name, values in zip(axes[1:], "xy", (x, y)):
        ax.imshow(rbf_kernel(values[:, None], gamma=1), "Blues")
        ax.set(title=f"Rows alike in {name}", xlabel="row", ylabel="row")


def witness():
    a, b = np.random.default_rng(0).normal(size=(2, 400))
    left, right = panels(2, 3.2, sharex=True)
    left.hist([a, 1.6 * b], 30, histtype="step", label=["narrow", "wide"])
    left.set(title="The same mean, another spread", xlabel="value", ylabel="rows")
    left.legend()
    pooled = kt.pool_samples(a, 1.6 * b, names=["narrow", "wide"])
    kt.WitnessDisplay.from_estimator(kt.MMDTest().fit(*pooled), right)
    right.set_xlabel("value")


def autocorrelation():
    x, y = make_autoregression(300, n_features=2, coefficient=0.9, random_state=2).T
    _, axes = plt.subplots(2, 3, figsize=(9.6, 5.4), sharex="row", layout="constrained")
    versions = {
        "Two unrelated series": y,
        "y shuffled": np.random.default_rng(0).permutation(y),
        "y shifted": np.roll(y, 120),
    }
    for ax, (title, version) in zip(axes[0], versions.items()):
        ax.plot(x + 12, color=GREY, linewidth=1)
        ax.plot(version, color=BLUE, linewidth=1)
        ax.set(title=title, xlabel="time", yticks=[0, 12], yticklabels=["y", "x"])
    for ax, null in zip(axes[1, 1:], ("permutation", "shift")):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # It warns against permuting.
            test = kt.HSICTest(null=null, random_state=0).fit(x[:, None], y)
        _, _, bars = ax.hist(test.null_distribution_, 25, color=BLUE)
        line = ax.axvline(test.statistic_, color=RED, linewidth=2)
        finding = "a false alarm" if test.reject_ else "nothing found"
        ax.set(title=f"p = {test.pvalue_:.1g}: {finding}", xlabel="HSIC", yticks=[])
    axes[1, 0].set_axis_off()
    axes[1, 0].legend(
        [line, bars[0]], ["as observed", "shuffled or shifted"], loc="center"
    )


def rotation():
    a, b = make_autoregression(400, n_features=2, coefficient=0.8, random_state=1).T
    left, right = panels(2)
    gap = a - b + 1.6
    sizes = fft.dct(gap, norm="ortho")
    left.plot(gap, color=GREY, linewidth=0.8)
    left.plot(fft.idct(sizes * (np.arange(400) < 16), norm="ortho"), color=BLUE)
    left.axhline(gap.mean(), color=RED)
    left.axhline(0, color="black", linewidth=0.8)
    left.set(title="One sample less the other", xlabel="time")
    right.bar(range(16), np.abs(sizes[:16]), color=[RED] + [BLUE] * 15)
    right.set_xticks([0, 5, 10, 15])
    right.set(
        title="The mean, beside the low frequencies", xlabel="half waves", ylabel="size"
    )


def diabetes():
    table = load_diabetes(as_frame=True).frame.rename(columns={"s3": "hdl"})
    kt.NullDistributionDisplay.from_estimator(
        kt.HSICTest().fit(table[["age"]], table.hdl)
    )


def shape():
    table = load_diabetes(as_frame=True).frame.rename(columns={"s3": "hdl"})
    kt.ShapeDisplay.from_estimator(kt.HSICTest().fit(table[["bmi"]], table.hdl))


def graph():
    table = load_diabetes(as_frame=True).data
    kt.DependenceGraphDisplay.from_estimator(kt.DependenceGraph().fit(table))


def changed_values():
    """What the page on drift plots before that picture."""
    page = (HERE.parent / "drift.md").read_text(encoding="utf-8")
    before_picture = page.partition("changed_values.png")[0].replace("```", "\n")
    exec(doctest.script_from_examples(before_picture), {})


def save(name):
    """With few colours, which keeps the files small."""
    plt.savefig(file := io.BytesIO(), dpi=100)
    Image.open(file).convert("RGB").quantize(96).save(
        HERE / f"{name}.png", optimize=True
    )
    plt.close("all")


if __name__ == "__main__":
    plt.switch_backend("agg")
    warnings.filterwarnings("ignore", ".*non-interactive")
    for draw in (
        likeness,
        witness,
        autocorrelation,
        rotation,
        diabetes,
        shape,
        graph,
        changed_values,
    ):
        draw()
        save(draw.__name__)
    for script in (
        "forecast_inputs",
        "monitoring",
        "nile",
        "shared_cycle",
        "which_leads",
        "within_subjects",
    ):
        runpy.run_path(str(HERE.parent / "examples" / f"{script}.py"))
        save(script)
