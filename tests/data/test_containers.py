"""Every container gives the result of the plain array."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from catalogue import (
    AGAINST_Y,
    ESTIMATORS,
    each,
    fit,
    related,
    same,
)
from scipy import sparse

import sklearn_kerneltests as kt


@each(ESTIMATORS)
def test_containers(make, tmp_path):
    X, y = related(80)
    np.save(tmp_path / "X.npy", X)
    for given in [
        X.tolist(),
        np.asfortranarray(X),
        np.repeat(X, 2, axis=1)[:, ::2],
        X.astype(">f8"),
        X.astype(object),
        np.load(tmp_path / "X.npy", mmap_mode="r"),
        sparse.coo_array(X),
        pd.DataFrame(X).astype("Float64"),
        pl.DataFrame(X),
        pa.table(list(X.T), names=["u", "v"]),
        pa.record_batch(list(X.T), names=["u", "v"]),
    ]:
        same(make, (given, pl.Series(y)), (X, y))


@each(AGAINST_Y)
def test_mismatched_lengths(make):
    X, y = related(200)
    with pytest.raises(ValueError, match="200 and 199"):
        fit(make, X, y[1:])


def test_arrow_columns_are_known_by_name():
    X, y = related(80)
    table = pa.table({"u": X[:, 0], "v": X[:, 1]})
    test = kt.HSICTest().fit(table, pa.array(y))
    assert list(test.feature_names_in_) == ["u", "v"]
    assert test.score(table, pa.chunked_array([y[:9], y[9:]])) > 2
    with pytest.raises(ValueError, match="feature names should match"):
        test.score(table.select(["v", "u"]), y)
    assert kt.DependenceGraph(variables=["v", "u"]).fit(table).edges_ == [("v", "u")]


@each(ESTIMATORS)
@pytest.mark.parametrize(
    "container",
    [pd.Series, pl.Series, pa.array, list, np.array, lambda x: x.reshape(-1, 1, 1)],
)
def test_the_advice_on_a_wrong_shape_works(make, container):
    x, y = related(60)[1], np.arange(60) % 2
    X = container(x)
    with pytest.raises(ValueError, match="must be 2-D") as error:
        make().fit(X, y)
    advice = re.search(r"with (.*\))( if|\.)", str(error.value).split(" To ")[0])[1]
    assert eval(advice, {"X": X, "np": np, "pyarrow": pa}).shape == (60, 1)


@pytest.mark.parametrize("labels", [[0.5, 1.5, 4.0], [1, 2, None], ["a", "b", "c"]])
def test_a_slice_of_runs_in_arrow(labels, rng):
    plain = pa.array([labels[k] for k in rng.integers(3, size=400)])
    y, table = rng.normal(size=200), pa.table({"x": pc.run_end_encode(plain)})
    for call in kt.hsic_test, lambda x, _, **params: kt.mmd_test(x, x[:50], **params):
        expected = call(pa.table({"x": plain})[200:], y, nan_policy="omit")
        assert call(table[200:], y, nan_policy="omit") == expected


def test_frames_that_cannot_be_read_as_they_are():
    X, y = related(60)
    with pytest.raises(ValueError, match=r"repeats the column.*\['a'\].*Rename"):
        kt.hsic_test(pd.DataFrame(X, columns=["a", "a"]), y)
    with pytest.raises(TypeError, match="LazyFrame. Collect"):
        kt.hsic_test(pl.LazyFrame(X), y)
