"""New rows, validation data, and saved state."""

import pickle

import numpy as np
import pandas as pd
import pytest
from design.designs import arrays, design, through_json
from numpy.testing import assert_allclose, assert_array_equal

from penreg import DataWarning, datasets
from penreg.storage.encoders import read_encoder, write_encoder

FORMULA = "bwt ~ age * race + ns(lwt, 3) + factor(ftv)"


def test_column_order_extra_columns_and_missing_values(births):
    fit = design(FORMULA, births)
    data = births.iloc[[9, 4, 7], ::-1].drop(columns="bwt").assign(extra="?")
    data.loc[4, "race"], data.loc[7, "lwt"] = None, np.nan
    new = fit.encoder.encode(data)
    assert (new.index.tolist(), new.missing.tolist()) == ([9, 4, 7], [False, True, True])
    assert_array_equal(new.X, fit.sample.X[[9, 4, 7]] * [[1], [0], [0]])
    assert fit.encoder.encode(data.assign(race=np.nan, age=None)).missing.all()
    assert fit.encoder.encode(data[:0]).X.shape == (0, len(fit.columns))


def test_one_row(births):
    fit = design(FORMULA, births)
    for row in (births.iloc[3], births.iloc[3].to_dict(), births[3:4]):
        assert_array_equal(fit.encoder.encode(row).X, fit.sample.X[3:4])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"race": "White"}, "'race' has the unseen level 'White'. Did you mean 'white'"),
        ({"race": 1}, "unseen level 1"),
        ({"ftv": 5}, r"'factor\(ftv\)' has the unseen level 5"),
        ({"age": "old"}, "'age'.* must hold numbers"),
        ({"age": np.inf}, "'age' is infinite"),
    ],
)
def test_bad_new_rows(change, message, births):
    with pytest.raises(ValueError, match=message):
        design(FORMULA, births).encoder.encode(births.assign(**change))


def test_bs_warns_beyond_its_knots(births):
    with pytest.warns(DataWarning, match="extrapolating"):
        design("bwt ~ bs(age)", births).encoder.encode({"age": 60})


def test_an_offset_that_the_new_data_lacks_is_an_error(births):
    in_formula, named = design("bwt ~ age + offset(lwt)", births), design("bwt ~ age", births, offset="lwt")
    given = design("bwt ~ age", births, offset=births.lwt)
    for encoder in map(through_json, (in_formula.encoder, named.encoder)):
        assert_array_equal(encoder.encode(births).offset, births.lwt)
        with pytest.raises(ValueError, match=r"offset.*'lwt'"):
            encoder.encode(births[["age"]])
    with pytest.warns(DataWarning, match="added to it"):
        assert_array_equal(in_formula.encoder.encode(births, offset=1).offset, births.lwt + 1)
    with pytest.raises(ValueError, match="Pass offset="):
        given.encoder.encode(births)
    assert_array_equal(given.encoder.encode(births, offset=births.ptl[::-1]).offset, births.ptl)
    assert_array_equal(named.encoder.encode(births, offset=0).offset, np.zeros(189))


def test_holdout_reuses_transforms_labels_weights_and_offsets(births):
    data = births.assign(low=births.low + 1)
    fit = design("low ~ poly(age, 2) + race", data, "binomial", weights="lwt", offset="ptl")
    sample = fit.holdout(data[:5].assign(age=data.age[:4]))
    for part in ("X", "y", "weights", "offset"):
        assert_array_equal(getattr(sample, part), getattr(fit.sample, part)[:4])
    with pytest.raises(ValueError, match="unseen level 3"):
        fit.holdout(data.assign(low=3))


def test_holdout_keeps_the_coding_of_a_status_or_classes():
    data = datasets.load("veteran").eval("status = status + 1")
    assert not design("Surv(time, status) ~ age", data, "cox").holdout(data[data.status == 1]).y[:, 2].any()
    fit = arrays(data[["age"]].to_numpy(), data.celltype, "multinomial")
    assert_array_equal(fit.holdout(([[50]], ["large"])).y, [[0, 1, 0, 0]])
    with pytest.raises(TypeError, match=r"pair \(X, y\)"):
        fit.holdout(data)


@pytest.mark.parametrize(
    "levels",
    [[True, False], [2.5, np.inf], [1, "a"], pd.interval_range(0, 2), pd.date_range(0, periods=2), [(1, 2), (3, 4)]],
)
def test_levels_of_any_type_survive_json(levels):
    data = pd.DataFrame({"y": [1, 2, 3], "g": pd.Categorical.from_codes([1, 0, 1], pd.Series(levels))})
    assert_array_equal(through_json(design("y ~ g", data).encoder).encode(data).X[:, 0], [1, 0, 1])


def test_the_encoder_holds_no_training_data(births):
    sizes = [len(pickle.dumps(design(FORMULA, pd.concat([births] * copies)).encoder)) for copies in (1, 20)]
    assert sizes[0] == sizes[1]


def test_a_users_function_cannot_be_saved_but_their_constants_can(births):
    context = {"double": lambda x: 2 * x, "knots": np.array([20, 30])}
    with pytest.raises(ValueError, match="your own function 'double'"):
        write_encoder(design("bwt ~ double(age)", births, context=context).encoder)
    fit = design("bwt ~ ns(age, knots=knots)", births, context=context)
    assert_array_equal(through_json(fit.encoder).encode(births).X, fit.sample.X)


@pytest.mark.parametrize("term", ["np.clip(age, 20, 30)", "age.clip(20, 30)", "I(age).clip(20, 30)"])
def test_python_code_loads_only_when_trusted(term, births):
    encoder = design(f"bwt ~ {term}", births).encoder
    with pytest.raises(ValueError, match="trusted=True"):
        through_json(encoder)
    assert_allclose(through_json(encoder, trusted=True).encode(births).X[:, 0], births.age.clip(20, 30))


@pytest.mark.parametrize("term", ["spy(age)", "log(spy(age))", "poly(age, degree=spy(age))", "age.T", "I(age)[0]"])
def test_loading_runs_nothing(term, births):
    calls = []
    saved = write_encoder(design("bwt ~ age", births).encoder)
    saved["layout"] |= {"terms": [[term]], "states": {term: {"degree": 1} if "poly" in term else {}}}
    with pytest.raises(ValueError, match="trusted=True"):
        read_encoder(saved, context={"spy": calls.append})
    read_encoder(saved, trusted=True, context={"spy": calls.append})
    assert calls == []


def test_a_name_or_level_never_becomes_code():
    calls = []
    data = pd.DataFrame({"y": [1, 2, 3], "spy(y)": [4, 5, 7], "g": ["spy(y)", "`) + spy(y", "{spy(y)}"]})
    fit = design("y ~ .^2", data, context={"spy": calls.append})
    assert_array_equal(through_json(fit.encoder).encode(data).X[:, 0], [4, 5, 7])
    assert calls == []
