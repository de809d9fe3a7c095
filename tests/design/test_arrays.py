import tracemalloc

import numpy as np
import pandas as pd
import pytest
from design.designs import arrays, assert_same, design, through_json
from numpy.testing import assert_array_equal
from scipy import sparse

X = np.random.default_rng(0).poisson(1, size=(8, 3)).astype(float)
Y = np.arange(8.0)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "given",
    [X, np.asfortranarray(X), np.repeat(X, 2, 1)[:, ::2], read_only(X), X.tolist(), np.ma.array(X)]
    + [X.astype(dtype) for dtype in ("i1", "f4", ">f8", object)],
)
def test_any_dense_array(given):
    fit = arrays(given, Y[:, None])
    assert_array_equal(fit.sample.X, X)
    assert type(fit.sample.X) is np.ndarray and fit.sample.X.flags.f_contiguous and fit.sample.X.dtype == float
    assert (fit.columns, fit.terms["x2"], fit.formula) == (("x1", "x2", "x3"), (1,), None)


@pytest.mark.parametrize("form", ["csc", "csr", "coo", "lil", "dok", "bsr", "dia"])
@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csr_matrix])
def test_any_sparse_format_stays_sparse(form, kind):
    got = arrays(kind(X.astype(int)).asformat(form), Y).sample.X
    assert type(got) is sparse.csc_array and got.has_canonical_format and got.dtype == float
    assert_array_equal(got.toarray(), X)


def test_unsorted_repeated_64_bit_entries_are_mended_in_a_copy():
    given = sparse.csc_array((3, 1))
    given.data, given.indices, given.indptr = np.array([1.0, 2, 4]), np.array([2, 0, 2]), np.array([0, 3])
    got = arrays(given, Y[:3]).sample.X
    assert (got.data.tolist(), got.indices.tolist(), got.indices.dtype) == ([2, 5], [0, 2], np.int32)
    assert (given.data.tolist(), given.indices.tolist()) == ([1, 2, 4], [2, 0, 2])


def test_a_sparse_frame_stays_sparse():
    frame = pd.DataFrame(X, columns=list("abc")).astype(pd.SparseDtype(float, 0))
    fit = arrays(frame, Y)
    assert fit.columns == ("a", "b", "c") and sparse.issparse(fit.sample.X)
    assert_array_equal(through_json(fit.encoder).encode(frame[list("cab")]).X.toarray(), X)


@pytest.mark.parametrize("order", "CF")
def test_a_wide_array_is_neither_copied_nor_named(order):
    wide = np.ones((8, 1000), order=order)
    fit = arrays(wide, Y)
    assert fit.sample.X is wide
    assert "columns" not in vars(fit.encoder.layout)


@pytest.mark.parametrize("convert", [np.array, sparse.csr_array, np.ma.masked_invalid, pd.DataFrame])
def test_missing_and_infinite_values(convert):
    holed, labels = X.copy(), np.array(list("abcababa"))
    holed[2, 1] = np.nan  # in the only row of a third class, whose weight is 0
    fit = arrays(convert(holed), labels, "binomial", weights=Y != 2)
    assert fit.index.tolist() == [0, 1, 3, 4, 5, 6, 7]
    assert_array_equal(sparse.csr_array(fit.sample.X).toarray(), np.delete(X, 2, 0))
    new = fit.encoder.encode(convert(holed))
    assert_array_equal(new.missing, Y == 2)
    assert_array_equal(sparse.csr_array(new.X).toarray(), X * (Y != 2)[:, None])
    assert len(arrays(convert(holed), Y, weights=Y != 2).index) == len(Y) - 1


@pytest.mark.parametrize("convert", [np.array, sparse.csr_array])
@pytest.mark.parametrize(("value", "message"), [(-np.inf, r"'x2' is infinite \(-inf\) in row 5"), (1e200, "too large")])
@pytest.mark.filterwarnings("ignore:overflow")
def test_numbers_out_of_range(convert, value, message):
    given = X.copy()
    given[5, 1] = value
    with pytest.raises(ValueError, match=message):
        arrays(convert(given), Y)


def test_a_frame_is_read_as_a_formula_would_read_it(births):
    frame = births.drop(columns="bwt")
    assert_same(arrays(frame, births.bwt[::-1], weights="age"), design("bwt ~ .", births, weights="age"))
    assert_same(arrays(frame, births.bwt, intercept=False), design("bwt ~ 0 + .", births))


def test_frames_and_arrays_predict_for_each_other():
    frame = pd.DataFrame(X, columns=list("abc"), index=list("stuvwxyz"))
    for fit in (arrays(frame, Y), arrays(X, Y)):
        assert_array_equal(fit.encoder.encode(X).X, X)
        assert_array_equal(fit.encoder.encode(X[1]).X, X[[1]])
        assert_array_equal(fit.encoder.encode(frame.iloc[1]).X, X[[1]])
        assert fit.encoder.encode(frame).index.equals(frame.index)
        with pytest.raises(ValueError, match="has 2 columns, but the fit has 3"):
            fit.encoder.encode(X[:, :2])


def test_one_column():
    for given in (X[:, 0], pd.Series(X[:, 0]), pd.Series(X[:, 0], name="x")):
        assert_array_equal(arrays(given, Y).encoder.encode(given).X, X[:, :1])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (X[:5], "y has length 8, but the data has 5 rows"),
        (X[None], r"shape \(1, 8, 3\)"),
        ([[1, 2]] * 7 + [[1]], "rows differ in length"),
        (X * 1j, "complex"),
        (np.full((8, 2), "a"), "pass a DataFrame"),
    ],
)
def test_bad_arrays(given, message):
    with pytest.raises(ValueError, match=message):
        arrays(given, Y)


def test_a_large_frame_is_copied_once(monkeypatch):
    monkeypatch.setattr("penreg.design.frames.table._CHUNK", 20_000)
    numbers = np.random.default_rng(0).normal(size=(2000, 300))
    data = pd.DataFrame(numbers).astype({3: "f4"}).copy().assign(g=["a", "b"] * 1000).mask(numbers[:, [0] * 301] > 3)
    monkeypatch.setattr("penreg.sample.Sample.moments", arrays(X, Y).sample.moments)
    tracemalloc.start()
    fit = design("`0` ~ .", data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(fit.sample.X[:, :-1], data.dropna().iloc[:, 1:-1])
    assert peak < 1.3 * numbers.nbytes
