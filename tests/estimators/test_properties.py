"""Invariances, and no surprise on any input."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from catalogue import ESTIMATORS, NULLS, supports
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from numpy.testing import assert_allclose
from scipy import sparse

import sklearn_kerneltests as kt

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@st.composite
def samples(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = draw(st.sampled_from([25, 150, 320, 601])), draw(st.integers(1, 3))
    x = rng.standard_t(draw(st.sampled_from([2, 30])), shape)
    return x, rng.normal(size=shape) + draw(st.sampled_from([0, 0.3])) * x


def one_kernel(test):
    return {"kernel": "rbf", "kernel_y": "rbf" if test is kt.hsic_test else "auto"}


@settings(max_examples=30)
@given(samples(), st.sampled_from([kt.hsic_test, kt.mmd_test]))
def test_symmetry(pair, test):
    """The adaptive kernel is not symmetric, since it tries only X's columns alone."""
    params = one_kernel(test)
    assert_allclose(test(*pair, **params), test(*pair[::-1], **params), rtol=1e-5)


@settings(max_examples=30)
@given(
    samples(),
    st.sampled_from([kt.hsic_test, kt.mmd_test]),
    st.floats(-1e5, 1e5),
    st.sampled_from([1e-150, -3.7e-5, 1, 42.1, 1e150]),
)
def test_translation_and_units(pair, test, offset, unit):
    assert_allclose(test(*[(x + offset) * unit for x in pair]), test(*pair), rtol=1e-5)


@st.composite
def anything(draw):
    n = draw(st.sampled_from([1, 2, 3, 4, 7, 24, 230]))
    dtype = draw(
        st.sampled_from(["f8", "f8", "f4", "f2", "i1", "u8", "i8", "?", "U2", "M8[s]"])
    )
    finite = {"allow_nan": False, "allow_infinity": False} if dtype[0] == "f" else None
    X = draw(arrays.arrays(dtype, (n, 2), elements=finite))
    y = draw(arrays.arrays(draw(st.sampled_from(["?", "i1", "f8"])), n))
    containers = [np.asarray, np.ndarray.tolist]
    if dtype in ("f8", "f4", "i1", "?"):
        containers += [pd.DataFrame, pl.DataFrame, sparse.csr_matrix]
    return draw(st.sampled_from(containers))(X), y


def may_be_refused(X, y, make, null, kernel):
    """Whether the manual gives a reason to refuse this call. All others must work."""
    X = X.toarray() if sparse.issparse(X) else np.asarray(X)
    counts = np.unique(y, return_counts=True)[1]
    if len(y) < 2 or X.dtype.kind == "U" or not supports(make, null):
        return True
    # A list holds a date beyond the year 9999, or before the year 1, as an integer.
    mixes_kinds = X.dtype == object and len(set(map(type, X.ravel()))) > 1
    if mixes_kinds or not np.isfinite(y).all():
        return True
    if make is kt.MMDTest:
        too_few = counts.min() < 2 and null in ("rotation", "vb1", "vb2")
        if len(counts) < 2 or 2 * len(counts) > len(y) > 20 or too_few:
            return True
    if X.dtype.kind not in "biuf":
        return bool(pd.isna(X).any())
    sizes = np.abs(np.append(X.astype(float), y))
    limit = 1e150 if kernel in ("auto", "laplacian") else 1e8
    return bool((sizes > limit).any() or (sizes[sizes > 0] < 1 / limit).any())


@settings(max_examples=300)
@given(
    anything(),
    st.sampled_from(ESTIMATORS),
    st.sampled_from(NULLS),
    st.sampled_from(
        ["auto", "auto", "laplacian", "distance", "linear", "poly", "sigmoid"]
    ),
)
def test_a_result_or_a_clear_error(data, make, null, kernel):
    try:
        fitted = make(null=null, kernel=kernel, n_resamples=9, random_state=0).fit(
            *data
        )
    except (ValueError, TypeError) as error:
        raised_in = pytest.ExceptionInfo.from_exception(error).traceback[-1]
        assert "sklearn_kerneltests" in str(raised_in.path)
        assert str(raised_in.statement).lstrip().startswith("raise")
        assert may_be_refused(*data, make, null, kernel), error
        return
    for name, value in vars(fitted).items():
        if isinstance(value, float | np.ndarray):
            assert not np.any(pd.isna(value)), name
    pvalues = fitted.pvalues_ if make is kt.HSICSelector else fitted.pvalue_
    assert np.all((pvalues > 0) & (pvalues <= 1))
