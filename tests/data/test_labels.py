"""Labels that are equal in another type or spelling, long, or stored by skops."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from catalogue import caught, peak_mib

import sklearn_kerneltests as kt
from sklearn_kerneltests.exceptions import KernelTestWarning

CODES = np.random.default_rng(0).integers(1, 5, size=300)


def column(label, dtype="category"):
    return pd.DataFrame(
        {"v": pd.Series([label(k) for k in CODES.tolist()], dtype=dtype)}
    )


EQUAL = {
    "float32": (column(lambda k: k / 10), column(lambda k: k / 10, "f4")),
    "long float32": (column(lambda k: k / 7), column(lambda k: k / 7, "f4")),
    "float32 categories": (
        column(lambda k: k / 10, "f4").astype("category"),
        column(lambda k: k / 10),
    ),
    "decimals": (column(lambda k: k / 10), column(lambda k: Decimal(k) / 10, object)),
    "decimal categories": (column(lambda k: Decimal(k) / 10), column(lambda k: k / 10)),
    "durations": (
        column(lambda k: pd.Timedelta(days=k)),
        column(lambda k: pd.Timedelta(days=k), "m8[ns]"),
    ),
    "durations as objects": (
        column(lambda k: datetime.timedelta(days=k), object),
        column(lambda k: pd.Timedelta(days=k)),
    ),
    "bytes": (
        column(lambda k: "é" * k, object),
        column(lambda k: "é".encode() * k, object),
    ),
    "bytes categories": (column(lambda k: "a" * k), column(lambda k: b"a" * k)),
    "booleans": (column(lambda k: k > 2), column(lambda k: k > 2, int)),
    "intervals": (
        column(lambda k: pd.Interval(k, k + 1)),
        column(lambda k: pd.Interval(k * 1.0, k + 1.0)),
    ),
}


def by_detector(a, b):
    return kt.DriftDetector().fit(a).test(b).pvalue


def by_mmd(a, b):
    return kt.mmd_test(a, b).pvalue


@pytest.mark.parametrize("compare", [by_detector, by_mmd])
@pytest.mark.parametrize("kind", EQUAL)
def test_equal_labels_of_unlike_types(kind, compare):
    a, b = EQUAL[kind]
    assert compare(a, b) > 0.5
    assert compare(b, a) > 0.5


def test_close_labels_stay_apart():
    a, b = (column(lambda k, start=start: start + k / 4) for start in (1e7, 1e7 + 0.5))
    assert max(by_detector(a, b), by_mmd(a, b)) < 1e-6


@pytest.mark.parametrize("compare", [by_detector, by_mmd])
@pytest.mark.parametrize(
    "spellings",
    [("sun", "Sun "), ("New York", "new_york"), ("Zürich", "Zurich")],
)
def test_labels_that_are_typed_another_way(spellings, compare):
    a, b = (column(lambda k, own=own: own if k > 2 else "rain") for own in spellings)
    with pytest.warns(KernelTestWarning, match="spell them alike") as records:
        compare(a, b)
    assert all(repr(own) in str(records[0].message) for own in spellings)


@pytest.mark.parametrize("compare", [by_detector, by_mmd])
@pytest.mark.parametrize("kind", [str, str.encode])
def test_a_stray_spelling_does_not_hide_the_others(compare, kind):
    a, b = (
        np.array([kind(stray), *(kind(own if k > 2 else "rain") for k in CODES)])
        for stray, own in [("Sun ", "sun"), ("sun", "Sun ")]
    )
    with pytest.warns(KernelTestWarning, match=": '(sun|Sun )' and '(sun|Sun )'"):
        compare(a[:, None], b[:, None])


@pytest.mark.parametrize("compare", [by_detector, by_mmd])
def test_labels_in_which_case_counts_are_not_doubted(compare):
    a, b = (column(lambda k, least=least: "aA"[k > least]) for least in (1, 3))
    assert not caught(lambda: compare(a, b))
    assert not caught(lambda: compare(column(lambda k: "A"), column(lambda k: "A-")))


@pytest.mark.parametrize("kind", [*EQUAL, "cut"])
def test_a_detector_survives_skops(kind):
    io = pytest.importorskip("skops.io")
    table = EQUAL[kind][0] if kind in EQUAL else pd.DataFrame({"v": pd.cut(CODES, 3)})
    detector = kt.DriftDetector().fit(table[:200])
    stored = io.dumps(detector)
    loaded = io.loads(stored, trusted=io.get_untrusted_types(data=stored))
    assert loaded.test(table[200:]).pvalue == detector.test(table[200:]).pvalue


def test_labels_that_an_old_file_lost_are_reported():
    state = kt.DriftDetector().fit(column(lambda k: k > 2)).__getstate__()
    schema = {**state["_schema_"], "codes": [{True: 1}]}  # As skops gave them back.
    del schema["labels"]
    with pytest.warns(KernelTestWarning, match="lost labels of column 'v'"):
        kt.DriftDetector().__setstate__({**state, "_schema_": schema})


@pytest.mark.parametrize("container", [list, lambda own: pd.Series(own, dtype=object)])
def test_long_labels_are_not_padded(container, rng):
    labels = [f"k{code}" for code in rng.integers(3, size=20_000)]
    x, short = rng.normal(size=20_000), container(labels)
    long = container(["k" * 2000, "k" * 2000, *labels[2:]])
    for test in kt.hsic_test, lambda x, y: kt.MMDTest().fit(x[:, None], y):
        padded, plain = (peak_mib(lambda: test(x, y)) for y in (long, short))  # noqa: B023
        assert padded < plain + 20  # Padding would take 160 MB.
