"""Column types, and missing values."""

import enum
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from catalogue import (
    AGAINST_Y,
    ESTIMATORS,
    TESTS,
    each,
    fit,
    related,
    same,
)
from numpy.testing import assert_allclose

import sklearn_kerneltests as kt


@each(ESTIMATORS)
@pytest.mark.parametrize("dtype", ["int8", "uint8", "int32", "uint64"])
def test_integers_near_their_limits(make, dtype, rng):
    limits = np.iinfo(dtype)
    X = rng.integers(limits.min, limits.max, (80, 3), dtype=dtype, endpoint=True)
    same(make, (X[:, :2], X[:, 2]), (X[:, :2] * 1.0, X[:, 2] * 1.0))


@pytest.mark.filterwarnings("ignore::sklearn_kerneltests.exceptions.LowPowerWarning")
@each(ESTIMATORS)
@pytest.mark.parametrize("library", [pd, pl])
def test_column_types(make, library, rng):
    counts, x, y = rng.integers(4, size=80), rng.normal(size=80), rng.normal(size=80)
    seconds, text = rng.integers(10**6, size=80), np.array(list("abcd"))[counts]
    dates = np.datetime64("2020-01-01", "ms") + seconds.astype("m8[s]")
    if library is pd:
        typed = (
            pd.Categorical(text),
            pd.array(counts, "Int64"),
            pd.to_datetime(dates, utc=True),
        )
    else:
        typed = (
            pl.Series(text, dtype=pl.Categorical),
            pl.Series(counts),
            pl.Series(dates).dt.replace_time_zone("UTC"),
        )
    labels = np.column_stack([text.astype(object), x])
    for column, plain in [
        (text, labels),
        (typed[0], labels),
        (typed[1], np.column_stack([counts, x])),
        (counts > 1, np.column_stack([counts > 1, x])),
        (dates - dates[0], np.column_stack([seconds, x])),
    ]:
        same(make, (library.DataFrame({"c": column, "x": x}), y), (plain, y))
    for column in dates, typed[2]:  # A frame's only column of dates would be its time.
        frame = library.DataFrame({"c": column, "d": dates[::-1]})
        same(make, (frame, y), (np.column_stack([seconds, seconds[::-1]]), y))


@each(ESTIMATORS)
@pytest.mark.parametrize(
    "gappy",
    [
        [0.5, np.nan],
        [0.5, -np.inf],
        ["a", None],
        pd.array([1, pd.NA], "Int64"),
        pd.Categorical(["a", None]),
        pd.to_timedelta(["1D", None]),
    ],
)
def test_missing_values(make, gappy, rng):
    column = (
        pd.Series(gappy).take(np.isin(range(40), [7, 9]) * 1).reset_index(drop=True)
    )
    frame = pd.DataFrame(rng.normal(size=(40, 2)), columns=["u", "v"])
    for X, name in [
        (frame.assign(v=column), "'v'"),
        (frame.assign(v=column).to_numpy(), "1"),
    ]:
        with pytest.raises(ValueError, match=f"Column {name} of X.*row 7.*impute"):
            make(nan_policy="raise").fit(X, rng.integers(2, size=40))
    if make in AGAINST_Y:
        with pytest.raises(ValueError, match="of y.*row 7.*impute"):
            make(nan_policy="raise").fit(frame, column)


def test_missing_values_in_other_containers():
    for x in (
        pl.Series([1.5, None, 3]),
        [1.5, None, 3],
        np.ma.array([1, 2, 3], mask=[0, 1, 0]),
    ):
        for function in (kt.hsic, kt.hsic_test):
            with pytest.raises(ValueError, match="row 1"):
                function(x, [0.1, 0.7, 0.2], nan_policy="raise")


@each(ESTIMATORS)
@pytest.mark.parametrize("kind", ["decimal commas", "whole numbers", "dates", "months"])
def test_numbers_read_as_text(make, kind, rng):
    days = pd.date_range("2020", periods=50).repeat(4)
    text = {
        "decimal commas": [f"{v:.1f}".replace(".", ",") for v in rng.normal(size=200)],
        "whole numbers": rng.integers(-40, 40, 200).astype(str),
        "dates": days.strftime("%d/%m/%Y"),
        "months": days.strftime("%d %b %Y"),
    }[kind]
    with pytest.raises(ValueError, match="Column 'odd' of X"):
        fit(
            make,
            pd.DataFrame({"x": rng.normal(size=200), "odd": text}),
            rng.normal(size=200),
        )


@each(TESTS)
def test_a_test_refuses_an_id(make):
    X, y = related()
    with pytest.raises(ValueError, match="Column 'odd' of X.*Drop it if it is an id"):
        fit(make, pd.DataFrame({"x": X[:, 0], "odd": [f"r{i}" for i in range(120)]}), y)


def test_a_selector_drops_an_id_and_names_it():
    X, y = related()
    frame = pd.DataFrame({"odd": [f"r{i}" for i in range(120)], "x": X[:, 0]})
    selector = kt.HSICSelector().fit(frame, y)
    assert selector.get_support().tolist() == [False, True]
    assert "'odd'" in selector.summary().lines["Data"]


@pytest.mark.parametrize("names", [[1, 2, 3], [2020, 2021, 2022]])
def test_whole_numbers_are_names_before_they_are_positions(names, rng):
    X, y = rng.normal(size=(100, 3)), rng.normal(size=100)
    named = kt.ConditionalHSICTest(names[:1]).fit(pd.DataFrame(X, columns=names), y)
    assert_allclose(named.pvalue_, kt.ConditionalHSICTest([0]).fit(X, y).pvalue_)


def test_a_column_of_vectors_is_refused_briefly(rng):
    frame = pd.DataFrame({"embedding": list(rng.normal(size=(40, 300)))})
    with pytest.raises(TypeError, match="'embedding' of X holds lists") as error:
        kt.hsic_test(frame, rng.normal(size=40))
    assert len(str(error.value)) < 100


def test_nanosecond_integers(rng):
    steps, y = rng.integers(100, size=80), rng.normal(size=80)
    assert kt.hsic_test(steps + 17 * 10**17, y) == kt.hsic_test(steps, y)


class Colour(str, enum.Enum):  # noqa: UP042
    RED, GREEN, BLUE = "red", "green", "blue"


Shape = enum.Enum("Shape", ["ROUND", "SQUARE", "FLAT"])


@pytest.mark.parametrize("members", [list(Colour), list(Shape)])
@pytest.mark.parametrize(
    "container", [list, partial(np.array, dtype=object), pd.Series, pd.Categorical]
)
def test_enumerations_are_labels(members, container, rng):
    codes = rng.integers(3, size=90)
    x, text = rng.normal(codes), np.array(["red", "green", "blue"])[codes]
    labels = container([members[code] for code in codes])
    assert_allclose(kt.hsic_test(x, labels), kt.hsic_test(x, text))
    assert_allclose(kt.hsic_test(labels, x), kt.hsic_test(text, x))
    assert_allclose(kt.mmd(labels[:40], labels[40:]), kt.mmd(text[:40], text[40:]))
    test = kt.MMDTest().fit(x[:, None], labels)
    assert_allclose(test.statistic_, kt.MMDTest().fit(x[:, None], text).statistic_)
    assert set(test.groups_) in ({"red", "green", "blue"}, {"ROUND", "SQUARE", "FLAT"})


def arrow_backed(array):
    return pd.Series(pd.arrays.ArrowExtensionArray(array))


@pytest.mark.parametrize("wrap", [lambda a: a, arrow_backed])
def test_arrow_columns(wrap, rng):
    counts, y = rng.choice([1, 2, 50], 80), rng.normal(size=80)
    seconds = rng.integers(10**6, size=80)
    for array, plain in [
        (pa.array(counts).dictionary_encode(), pd.Categorical(counts)),
        (pa.array(counts.astype(str)).dictionary_encode(), pd.Categorical(counts)),
        (pa.array(counts.astype(str)), pd.Categorical(counts)),
        (pa.array(counts), counts),
        (pa.array(counts > 1), counts > 1),
        (pa.array(seconds, pa.timestamp("s", "Europe/Oslo")), seconds),
        (pa.array(seconds.astype("i4"), pa.date32()), seconds),
    ]:
        column = wrap(array)
        assert_allclose(kt.hsic_test(column, y), kt.hsic_test(plain, y))
        assert_allclose(
            kt.mmd(column[:30], column[30:]), kt.mmd(plain[:30], plain[30:])
        )


@pytest.mark.parametrize("wrap", [lambda a: a, arrow_backed])
@pytest.mark.parametrize("nulls", ["mask", "encode"])
@pytest.mark.parametrize("entry", ["a", 7, 0.5])
def test_nulls_in_an_arrow_dictionary(wrap, nulls, entry):
    array = pa.array([entry, entry, None, entry]).dictionary_encode(nulls)
    with pytest.raises(ValueError, match="missing.*row 2"):
        kt.hsic(wrap(array), [0.1, 0.7, 0.2, 0.4], nan_policy="raise")


@pytest.mark.parametrize("dtype", [pl.Categorical, pl.Enum(["1.5", "2.5"])])
@pytest.mark.parametrize("convert", [pl.DataFrame, pa.table])
def test_a_categorical_type_vouches_for_labels_that_look_like_numbers(dtype, convert):
    codes, y = np.arange(60) ** 2 % 5 > 1, related(60)[1]
    labels = pl.Series("c", np.where(codes, "1.5", "2.5"), dtype=dtype)
    assert_allclose(kt.hsic(convert(labels.to_frame()), y), kt.hsic(y, codes))
