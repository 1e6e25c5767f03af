"""Several samples as one X and y."""

import itertools
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import sklearn_kerneltests as kt
from sklearn_kerneltests.exceptions import LowPowerWarning


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_pooled_frames_are_matched_by_name(frame, rng):
    a, b = ({"u": rng.normal(size=60), "v": rng.choice(["p", "q"], 60)} for _ in "ab")
    first, second = frame(a), frame(b)
    swapped = frame({"v": b["v"], "u": b["u"]})
    found, expected = (kt.mmd_test(first, s, random_state=0) for s in (swapped, second))
    assert found == expected
    assert list(
        kt.MMDTest().fit(*kt.pool_samples(first, second)).feature_names_in_
    ) == ["u", "v"]
    with pytest.raises(ValueError, match="different columns"):
        kt.mmd_test(first, frame({"u": b["u"], "w": b["v"]}))


def test_pooling_keeps_types_and_row_numbers():
    with pytest.raises(ValueError, match="sample 1.*row 2"):
        kt.mmd_test([1, 2, 3], [1, 2, np.nan], nan_policy="raise")
    with pytest.raises(TypeError, match="types"):
        kt.mmd_test(pl.Series([1, 2]), pl.Series(["a", "a"]))
    a, b = [1, 2] * 9, [2, 50] * 9
    assert kt.mmd(pd.Categorical(a), pd.Categorical(b)) == kt.mmd(a, b, kernel="delta")
    enums = [pl.Series(list(v * 9), dtype=pl.Enum(list(v))) for v in ("ab", "bc")]
    assert kt.mmd(*enums) == kt.mmd(a, b, kernel="delta")


STEPS = np.arange(30) % 7
COLUMNS = {
    "floats": STEPS / 2,
    "booleans": STEPS > 3,
    "text": np.array(list("abcdefg"))[STEPS],
    "dates": STEPS.astype("M8[D]").astype("M8[ns]"),
    "durations": STEPS.astype("m8[D]").astype("m8[ns]"),
}
CONTAINERS = [np.asarray, pd.Series, pl.Series, pa.array]


@pytest.mark.parametrize("first", CONTAINERS)
@pytest.mark.parametrize("second", CONTAINERS)
def test_only_like_types_are_pooled(first, second):
    for (a, left), (b, right) in itertools.combinations(COLUMNS.items(), 2):
        if (a, b) != ("floats", "booleans"):
            with pytest.raises(TypeError, match="unlike types.*sample 0.*sample 1"):
                kt.mmd_test(first(left), second(right))
    for column in COLUMNS.values():
        assert_allclose(
            kt.mmd(first(column[:10]), second(column[10:])),
            kt.mmd(column[:10], column[10:]),
        )


def test_dates_with_and_without_a_time_zone():
    naive = pd.Series(COLUMNS["dates"])
    with pytest.raises(TypeError, match="dates with a time zone in sample 1"):
        kt.mmd_test(naive, naive.dt.tz_localize("UTC"))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize("kind", COLUMNS)
def test_a_column_of_nulls_is_called_missing(frame, kind):
    samples = frame({"b": COLUMNS[kind]}), frame({"b": [None] * 27})
    with pytest.raises(ValueError, match="'b' of sample 1 has a missing"):
        kt.mmd_test(*samples, nan_policy="raise")
    with pytest.raises(ValueError, match="'b' of X has a missing"):
        kt.MMDTest(nan_policy="raise").fit(*kt.pool_samples(*samples))
    with pytest.warns(LowPowerWarning, match="too few values of column 'b'"):
        assert kt.mmd_test(*samples).pvalue < 0.05


def test_rows_are_interleaved_in_order():
    X, y = kt.pool_samples(pl.DataFrame({"v": [1, 2, 3, 4]}), pd.Series([10, 20]))
    assert X["v"].to_list() == [1, 10, 2, 3, 20, 4]
    assert y.tolist() == [0, 1, 0, 0, 1, 0]


LABELLED = [
    pd.Categorical,
    lambda codes: pa.array(codes).dictionary_encode(),
    lambda codes: pd.Series(pd.Categorical(codes)),
]


@pytest.mark.parametrize("first", LABELLED)
@pytest.mark.parametrize("second", [*LABELLED, *CONTAINERS])
def test_categories_stay_labels_in_any_mix_of_containers(first, second, rng):
    a, b = rng.choice([10001, 10002, 94110], (2, 60))
    expected = kt.mmd(a, b, kernel="delta")
    assert_allclose(kt.mmd(first(a), second(b)), expected)
    assert_allclose(kt.mmd(second(b), first(a)), expected)


@pytest.mark.parametrize("container", [pd.Series, pl.Series, pa.array])
def test_like_contents_in_types_that_a_library_cannot_stack(container):
    days = pd.date_range("2020", periods=7)[STEPS]
    zoned = days.tz_localize("UTC")
    for a, b in [
        (days.date.tolist(), days.to_pydatetime().tolist()),
        (
            zoned.to_pydatetime().tolist(),
            zoned.tz_convert("CET").to_pydatetime().tolist(),
        ),
        ((STEPS > 3).tolist(), [Decimal(int(step > 3)) for step in STEPS]),
    ]:
        assert kt.mmd_test(container(a), container(b)) == (0, 1)


def test_a_sparse_matrix_and_a_frame():
    frame = pd.DataFrame({"flag": STEPS > 3, "x": pd.array(STEPS / 2, "Float64")})
    assert kt.mmd_test(sparse.csr_matrix(frame.to_numpy(float)), frame) == (0, 1)


def test_samples_take_names():
    X, y = kt.pool_samples([1, 2, 3, 4], [10, 20], names=("old", "new"))
    assert X[y == "new"].ravel().tolist() == [10, 20]


@pytest.mark.parametrize("names", ["ab", ["a"], ["a", "a"], {"a", "b"}, 2])
def test_bad_names(names):
    with pytest.raises(ValueError, match="2 different names"):
        kt.pool_samples([1, 2], [3, 4], names=names)


@pytest.mark.parametrize("frame", [pl.from_pandas, pa.table])
def test_a_zone_survives_beside_columns_of_unlike_types(frame):
    dates = pd.date_range("2021-03-20", periods=30, tz="Europe/Oslo")
    a, b = (frame(pd.DataFrame({"when": dates, "v": v})) for v in (STEPS, STEPS / 2))
    X, y = kt.pool_samples(a, b)
    pooled = X.to_pandas()[y == 1]
    assert pooled.v.tolist() == (STEPS / 2).tolist()
    assert pooled.when.dt.tz_localize(None).tolist() == dates.tz_localize(None).tolist()


def test_categories_give_the_samples_their_order(rng):
    y = pd.Categorical(rng.choice(["before", "after"], 60), ["before", "after"])
    assert list(kt.MMDTest().fit(rng.normal(size=(60, 1)), y).groups_) == [
        "before",
        "after",
    ]
