"""What the penalties on differences mean, and what a fit with ties reports."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import programs
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse

import penreg

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"g": RNG.choice(list("abcde"), 300), "x": RNG.normal(0, 3, 300), "w": RNG.uniform(0.5, 2, 300)})
DATA["o"] = pd.Categorical(RNG.integers(4, size=300), ordered=True)
ETA = 1.2 * DATA.g.isin(["b", "d"]) + 1.0 * (DATA.o > 1) + 0.1 * DATA.x
DATA = DATA.assign(y=RNG.normal(ETA), k=RNG.poisson(np.exp(ETA)), c=np.digitize(RNG.logistic(2 * ETA), [0.5, 2]))
X = RNG.normal(size=(80, 8)) * RNG.uniform(0.5, 2, 8)
Y = X[:, :3].sum(axis=1) + RNG.normal(size=80)


@pytest.mark.parametrize("adaptive", [False, True])
def test_levels_have_the_weights_of_their_definition(adaptive):
    fit = penreg.glm(
        "y ~ g + o + x", DATA, penalty=penreg.FusedLevels(adaptive), weights="w", lam=0.03, penalty_factor={"o": 2}
    )
    Z, share, eye = fit.design_matrix().to_numpy()[:, 1:], (DATA.w / DATA.w.sum()).to_numpy(), np.eye(8)
    rows, sizes = [eye[7]], [np.sqrt(share @ (Z[:, 7] - share @ Z[:, 7]) ** 2)]
    for name, js, pairs, t in [
        ("g", range(4), np.triu_indices(5, 1), 2 / 5),
        ("o", range(4, 7), (range(3), range(1, 4)), 2),
    ]:
        effects, shares = (
            np.vstack([0 * eye[0], eye[js]]),
            pd.Series(share).groupby(DATA[name], observed=True).sum().to_numpy(),
        )
        rows += [t * (effects[a] - effects[b]) for a, b in zip(*pairs, strict=True)]
        sizes += [(1 / shares[a] + 1 / shares[b]) ** -0.5 for a, b in zip(*pairs, strict=True)]
    first = fit.update(penalty="none", lam=None).params[1:]
    A = 0.03 * np.array(rows) * (1 / np.abs(np.sign(rows) @ first) if adaptive else np.array(sizes))[:, None]
    objective = share @ fit.resid**2 / 2 + np.abs(A @ fit.params[1:]).sum()
    assert objective == pytest.approx(programs.least_squares(Z, DATA.y, share, A), rel=1e-8)


@pytest.mark.parametrize(
    ("response", "family"), [("k", "poisson"), ("c", "ordinal"), ("c", "multinomial"), ("y", "lad")]
)
def test_levels_do_not_depend_on_the_reference(response, family):
    one, other = (
        penreg.glm(f"{response} ~ {g} + x", DATA, family, "levels", lam=0.005, weights="w")
        for g in ("g", "relevel(g, 'd')")
    )
    assert_allclose(one.fittedvalues, other.fittedvalues, rtol=1e-6)


@pytest.mark.parametrize("refit", [False, True])
def test_levels_that_folds_lack_leave_the_choice_free_of_the_reference(refit):
    data = DATA.assign(g=DATA.g.mask(DATA.index == 0, "lone"), y=DATA.y + 3 * (DATA.index == 0))
    options = {"penalty": penreg.FusedLevels(False), "lam": [0.3, 0.1, 0.01], "select": penreg.CV(3, refit=refit)}
    one, other = (penreg.glm(f"y ~ relevel(g, '{level}')", data, **options) for level in ("b", "lone"))
    assert_allclose(one.path.table["criterion"], other.path.table["criterion"], rtol=1e-5)


def test_an_ordered_level_without_rows_lies_between_its_neighbours():
    fit = penreg.glm("y ~ o", DATA, penalty="levels", lam=1e-4, weights=1.0 * (DATA.o != 2))
    assert fit.params["o[T.2]"] == pytest.approx(fit.params[["o[T.1]", "o[T.3]"]].mean())
    assert "Without rows" in str(fit.summary())


def test_merged_classes_stay_so_in_a_refit():
    glass = penreg.datasets.load("glass")
    fit = penreg.glm("type ~ .", glass, "hinge", penreg.FusedClasses(0.1), lam=2.2)
    assert fit.refit().params["Con"].equals(fit.refit().params["Head"]) and fit.refit().deviance < fit.deviance
    assert fit.at(100).df_model == 0


def test_differences_that_cannot_work_are_named():
    with pytest.warns(penreg.DataWarning, match="all rows but one"):
        penreg.glm_fit(np.eye(20), Y[:20], penalty=penreg.Fused(0), n_lam=3)
    with pytest.warns(penreg.DataWarning, match="Nothing is penalized"):
        penreg.glm_fit(X[:, :2], Y, penalty=penreg.GeneralizedLasso([[1, -1]]), penalty_factor=[1, 0])
    with pytest.raises(ValueError, match="over a million"):
        penreg.glm_fit(X[:, :3] * [1e-4, 1, 1e4], Y, penalty=penreg.GeneralizedLasso([[1, -2, 1]]))


def test_a_merged_fit_reports_the_collapsed_model():
    fit = penreg.glm("k ~ g + o + x", DATA, "poisson", "levels", lam=0.1)
    assert "Merged in g: a = c = e; b = d\nMerged in o: 0 = 1; 2 = 3" in str(fit.summary())
    Z = np.column_stack([np.ones(300), DATA.g.isin(["b", "d"]), DATA.o > 1, DATA.x])
    names = ["Intercept", "g[T.d]", "o[T.3]", "x"]
    assert fit.df_model == 3 and np.isnan(fit.bse["g[T.c]"])
    assert_allclose(fit.bse[names], np.sqrt(np.diag(np.linalg.inv(Z.T * fit.fittedvalues.to_numpy() @ Z))))
    collapsed, refit = sm.GLM(DATA.k, Z, sm.families.Poisson()).fit(tol=1e-13), fit.refit()
    assert_allclose([refit.params[names], refit.bse[names]], [collapsed.params, collapsed.bse], rtol=1e-6)
    assert refit.params["g[T.b]"] == refit.params["g[T.d]"] and refit.aic == pytest.approx(collapsed.aic)
    without_g = sm.GLM(DATA.k, Z[:, [0, 2, 3]], sm.families.Poisson()).fit()
    assert_allclose(fit.drop1().loc["g", ["df_resid", "deviance"]].astype(float), [297, without_g.deviance])
    assert_allclose(
        refit.wald_test_terms().loc["g"], [collapsed.tvalues.iloc[1] ** 2, collapsed.pvalues.iloc[1], 1], rtol=1e-4
    )
    for verb in (fit.vif, lambda: fit.conf_int(method="profile"), lambda: penreg.anova(fit, fit)):
        with pytest.raises(ValueError, match="slopes are tied"):
            verb()


@pytest.mark.parametrize("family", ["gaussian", "lad"])
@pytest.mark.parametrize("order", [1, 2])
def test_a_refit_stays_on_its_face(family, order):
    D = np.diff(np.eye(8), order, axis=0)
    fit = penreg.glm_fit(X, Y, family, penreg.GeneralizedLasso(D), lam=0.2)
    B = np.linalg.svd(held := D[np.abs(D @ fit.params[1:]) < 1e-9])[2][len(held) :].T
    collapsed = penreg.glm_fit(X @ B, Y, family, "none")
    assert 0 < len(held) < len(D)
    assert_allclose(fit.refit().params[1:], B @ collapsed.params[1:], atol=1e-8)


def test_the_df_of_classes_leaves_out_their_common_shifts():
    fit = penreg.glm("c ~ g + x", DATA, "multinomial", penreg.Fused(0), n_lam=12, select="none")
    steps = np.diff(np.eye(6)[1:], axis=0)
    for df, params in zip(fit.path.table["df"], fit.path.params.to_numpy().reshape(12, 3, 6), strict=True):
        held = np.kron(np.eye(3), steps)[(params @ steps.T == 0).ravel()]
        B = np.linalg.svd(np.vstack([held, np.zeros((1, 18))]))[2][len(held) :].T
        assert df == np.linalg.matrix_rank(np.kron(np.diff(np.eye(3), axis=0), np.eye(6)) @ B, 1e-9)


@pytest.mark.parametrize("family", ["gaussian", "huber", "lad"])
def test_the_identity_is_the_lasso(family):
    options = {"penalty_factor": [1, 2, 0, 1, np.inf, 1, 0.5, 1], "n_lam": 5, "select": "none"}
    lasso = penreg.glm_fit(X, Y, family, **options)
    for penalty in (penreg.Fused(1), penreg.GeneralizedLasso(np.eye(8)), penreg.FusedLevels(False)):
        fit = penreg.glm_fit(X, Y, family, penalty, **options)
        assert_allclose([*fit.path.lam, *fit.params, *fit.bse], [*lasso.path.lam, *lasso.params, *lasso.bse], rtol=1e-6)


def test_a_common_slope_that_separates_the_classes_is_flagged():
    with pytest.warns(penreg.ConvergenceWarning) as caught:
        penreg.glm_fit(X, X.sum(axis=1) > 0, "binomial", penreg.Fused(0), lam=0.1)
    assert "no finite solution" in str(caught[0].message)


def test_a_sparse_d_stays_sparse_and_is_saved():
    p = 8000
    D, wide = (
        sparse.eye_array(p - 1, p) - sparse.eye_array(p - 1, p, k=1),
        np.random.default_rng(1).normal(size=(20, p)),
    )
    tracemalloc.start()
    fit = penreg.glm_fit(wide, Y[:20], penalty=penreg.GeneralizedLasso(D), n_lam=3, lam_min_ratio=0.5, select="none")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.converged and peak < 8 * p * p / 10
    penreg.glm_fit(X, Y, penalty=penreg.GeneralizedLasso(D := D.tocsr()[:7, :8])).save(file := io.StringIO())
    assert (penreg.load(io.StringIO(file.getvalue())).penalty.D != D).nnz == 0


def test_a_frame_of_rows_goes_by_name():
    D = pd.DataFrame({"g[T.d]": [1], "g[T.b]": [-1]})
    params = penreg.glm("y ~ g + x", DATA, penalty=penreg.GeneralizedLasso(D), lam=10).params
    assert params["g[T.b]"] == params["g[T.d]"] != params["g[T.c]"]


def test_curves_that_merge_are_drawn_together():
    pytest.importorskip("matplotlib")
    ax = penreg.glm("y ~ g + x", DATA, penalty="levels").plot("path")
    curves = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert 0.2 < np.mean((curves["g[T.b]"] == curves["g[T.d]"]) & (curves["g[T.b]"] > 0)) < 1


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ g", {"penalty": penreg.GeneralizedLasso(np.eye(5))}, "5 columns, but the model has 4 slopes"),
        ("y ~ g", {"penalty": "fused", "select": "gcv"}, "GCV is not offered"),
        ("y ~ g", {"penalty": "fused", "bounds": (0, 1)}, "bounds are not offered"),
        ("y ~ g", {"penalty": "levels", "solver": "homotopy"}, "homotopy"),
        ("y ~ C(g, contr.sum)", {"penalty": "levels"}, "treatment contrasts"),
        ("y ~ g", {"penalty": "levels", "penalty_factor": {"g[T.b]": 2}}, "one penalty_factor"),
        ("y ~ factor(row)", {"penalty": "levels"}, "at most 200.*ordered"),
        ("c ~ x", {"penalty": "classes", "family": "multinomial"}, "'hinge' and 'hinge_llw'"),
        ("I(c > 0) ~ x", {"penalty": "classes", "family": "hinge"}, "three classes"),
        ("c ~ x", {"penalty": "mcp", "family": "hinge"}, "'lasso', 'ridge' and 'classes'"),
        ("c ~ x", {"family": "hinge_llw", "select": "gdf"}, "Holdout"),
        ("c ~ x", {"family": "psi"}, "needs two"),
        ("I(c > 0) ~ x", {"family": "psi", "penalty": "enet"}, "'lasso' and 'ridge'"),
    ],
)
def test_what_is_not_offered(formula, options, message):
    with pytest.raises(ValueError, match=message):
        penreg.glm(formula, DATA.assign(row=range(300)), **options)


@pytest.mark.parametrize(
    ("D", "message"),
    [
        ([1, -1], "must be a matrix"),
        ([[1, 0], [np.nan, 1]], "in row 1"),
        ([[1], [1, 2]], "one length"),
        ([[0, 0]], "zeros"),
    ],
)
def test_a_bad_d(D, message):
    with pytest.raises(ValueError, match=message):
        penreg.GeneralizedLasso(D)


def test_merged_levels_are_drawn_at_one_place():
    ax = penreg.glm("k ~ g + x", DATA, "poisson", "levels", lam=0.1).plot("coef")
    drawn = dict(zip((name.get_text() for name in ax.get_yticklabels()), ax.lines[-1].get_xdata(), strict=True))
    assert drawn["g[T.b]"] == drawn["g[T.d]"] != 0
