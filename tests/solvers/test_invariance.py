"""What must not change the answer at a given λ."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import penreg

SMOOTH = ["gaussian", "binomial", "poisson", "gamma", "cox", "multinomial"]
PIECEWISE = {"lad": ("gaussian", "lad"), "quantile": ("gaussian", penreg.Quantile(0.8)), "hinge": ("binomial", "hinge")}
EXACT = ["lasso", "alasso", "linf", penreg.L1Linf(0.4)]
MODELS = [
    *(
        (name, penalty, solver)
        for name in [*SMOOTH, *PIECEWISE]
        for penalty in EXACT
        for solver in ("auto", "homotopy")
    ),
    *((name, penalty, "greedy") for name in [*SMOOTH, *PIECEWISE] for penalty in ("none", "ridge", "enet")),
    *((name, penalty, "cyclic") for name in SMOOTH for penalty in ("mcp", "scad", "group", "sgl")),
]
# Where a penalty is flat, a number can be added to a column's slopes in every class: only probabilities are unique.
MODELS = [model for model in MODELS if not (model[0] == "multinomial" and model[1] in ("linf", "mcp", "scad"))]


def for_any_model(test):
    seeded = settings(derandomize=True, deadline=None, max_examples=40, database=None)
    return seeded(given(model=st.sampled_from(MODELS), seed=st.integers(0, 10_000))(test))


def draw(model, seed, **options):
    name = PIECEWISE[model[0]][0] if model[0] in PIECEWISE else model[0]
    return oracle.simulate(name, 70, 5, seed, **options), np.random.default_rng(seed)


def family_of(model, case):
    if model[0] == "cox":
        return penreg.Cox("breslow")  # Efron's rule tells a repeated row from a weight
    return PIECEWISE[model[0]][1] if model[0] in PIECEWISE else case.family


def fit(model, case, **options):
    options |= {"weights": case.weights, "offset": case.offset, "solver": model[2], "lam": 0.0213}
    return penreg.glm_fit(case.X, case.y, family_of(model, case), model[1], **options)


def rows_of(case, rows):
    offset = None if case.offset is None else case.offset[rows]
    return oracle.Case(case.name, case.X[rows], case.y[rows], case.weights[rows], offset)


def slopes(fit):
    return fit.params.to_numpy()[-5:].T


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-7)


def assert_same_fit(found, expected):
    assert_same(found.params, expected.params)
    assert_same(found.bse, expected.bse)
    assert_same([found.deviance, found.df_resid], [expected.deviance, expected.df_resid])


@for_any_model
def test_the_order_of_rows(model, seed):
    case, rng = draw(model, seed)
    assert_same_fit(fit(model, rows_of(case, rng.permutation(70))), fit(model, case))


@for_any_model
def test_the_order_of_columns(model, seed):
    case, rng = draw(model, seed)
    order = rng.permutation(5)
    assert_same(slopes(fit(model, replace(case, X=case.X[:, order]))), slopes(fit(model, case))[..., order])


@for_any_model
def test_the_units_and_origins_of_columns(model, seed):
    case, rng = draw(model, seed)
    units = rng.permutation([1e-12, -1e-3, 1, -7, 1e12])
    moved, plain = (
        fit(model, replace(case, X=(case.X + rng.permutation([0, 0, 5, -300, 1e6])) * units)),
        fit(model, case),
    )
    assert_same(slopes(moved) * units, slopes(plain))
    assert_same(moved.bse.to_numpy()[-5:].T * np.abs(units), plain.bse.to_numpy()[-5:].T)
    assert_same(moved.deviance, plain.deviance)


@for_any_model
def test_whole_weights_are_repeated_rows(model, seed):
    case, rng = draw(model, seed, weighted=False)
    counts = rng.integers(1, 4, 70)
    repeated = fit(model, rows_of(case, np.repeat(np.arange(70), counts)))
    assert_same(slopes(fit(model, replace(case, weights=counts))), slopes(repeated))


@for_any_model
def test_zero_weights_are_dropped_rows(model, seed):
    case, rng = draw(model, seed)
    kept = rng.permutation(70) >= 8
    wild = np.where(kept[:, None], case.X, 1e4 * case.X)
    assert_same_fit(fit(model, replace(case, X=wild, weights=case.weights * kept)), fit(model, rows_of(case, kept)))


@for_any_model
def test_the_size_of_the_weights(model, seed):
    case, rng = draw(model, seed)
    scaled = replace(case, weights=case.weights * rng.choice([1e-9, 1e9]))
    assert_same(fit(model, scaled).params, fit(model, case).params)


@for_any_model
def test_sparse_is_dense(model, seed):
    case, _ = draw(model, seed, density=0.6)
    assert_same_fit(fit(model, replace(case, X=sparse.csr_array(case.X))), fit(model, case))


@for_any_model
def test_a_formula_is_its_arrays(model, seed):
    case, _ = draw(model, seed)
    left, y = ("Surv(y, z)", {"y": case.y[:, 0], "z": case.y[:, 1]}) if case.name == "cox" else ("y", {"y": case.y})
    options = {"weights": case.weights, "offset": case.offset, "solver": model[2], "lam": 0.0213}
    formula = penreg.glm(f"{left} ~ .", oracle.frame(case.X, **y), family_of(model, case), model[1], **options)
    assert_same_fit(formula, fit(model, case))


@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize(
    ("family", "penalty"),
    [
        *(("gaussian", penalty) for penalty in ("lasso", "ridge", "enet", "alasso", "mcp", "group", "linf")),
        *(("lad", penalty) for penalty in ("lasso", "alasso")),
    ],
)
def test_the_units_and_origin_of_the_response_do_not_change_the_choice(family, penalty, unit):
    case = oracle.simulate("gaussian", 61, 5)
    plain, moved = (penreg.glm_fit(case.X, y, family, penalty, n_lam=20) for y in (case.y, (case.y + 1e6) * unit))
    assert_same(slopes(moved) / unit, slopes(plain))
    np.testing.assert_allclose(moved.tvalues[1:], plain.tvalues[1:], rtol=1e-5)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize(
    "family",
    ["quasipoisson", "gamma", "inverse_gaussian", penreg.Gamma("log"), penreg.Gaussian("log"), penreg.Tweedie()],
)
def test_the_units_of_a_positive_response_do_not_change_the_choice(family, unit):
    case = oracle.simulate("gamma", 100, 5, offset=False)
    plain, moved = (penreg.glm_fit(case.X, y, family, n_lam=20) for y in (case.y + 1, (case.y + 1) * unit))
    assert plain.selected
    assert_same(moved.fittedvalues / unit, plain.fittedvalues)
    np.testing.assert_allclose(np.abs(moved.tvalues[1:]), np.abs(plain.tvalues[1:]), rtol=1e-5)


def untidy(X):
    """A CSC array with unsorted 64-bit indices."""
    flipped = sparse.csc_array(X[::-1])
    untidy = sparse.csc_array((flipped.data, len(X) - 1 - flipped.indices, flipped.indptr), X.shape)
    untidy.indices, untidy.indptr = untidy.indices.astype(np.int64), untidy.indptr.astype(np.int64)
    return untidy


def read_only(X):
    return np.broadcast_to(np.asfortranarray(X), X.shape)


@pytest.mark.parametrize(
    "layout",
    [
        np.ascontiguousarray,
        lambda X: np.repeat(X, 2, axis=1)[:, ::2],
        lambda X: X.astype(">f8"),
        read_only,
        untidy,
        sparse.coo_matrix,
        sparse.lil_array,
    ],
)
@pytest.mark.parametrize("shape", [(60, 6), (25, 70)])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "lad"])
def test_array_layouts(family, shape, layout):
    case = oracle.simulate("binomial" if family == "binomial" else "gaussian", *shape, density=0.5)
    y, weights = (np.broadcast_to(values, len(values)) for values in (case.y, case.weights))
    options = {"weights": weights, "lam": [0.1, 0.05], "select": penreg.CV(3)}
    found, expected = (penreg.glm_fit(X, y, family, **options) for X in (layout(case.X), np.asfortranarray(case.X)))
    assert_same(found.params, expected.params)
    np.testing.assert_allclose(found.path.table["criterion"], expected.path.table["criterion"], rtol=1e-5)


@pytest.mark.parametrize(("family", "penalty"), [("gaussian", "alasso"), ("binomial", "sgl"), ("cox", "lasso")])
def test_workers_and_threads(family, penalty, monkeypatch):
    monkeypatch.setattr(
        "penreg.parallel.workers._SHORTEST_THREADED_TASK", 0
    )  # or these small folds would get no threads
    case = oracle.simulate(family, 50, 30)

    def criterion(n_jobs):
        fit = case.fit(penalty, select=penreg.CV(4), n_lam=8, lam_min_ratio=0.3, n_jobs=n_jobs)
        return fit.path.table["criterion"].to_numpy()

    with ThreadPoolExecutor(4) as pool:
        at_once = list(pool.map(criterion, [1, 2, -1, None]))
    np.testing.assert_array_equal(at_once, [criterion(1)] * 4)
