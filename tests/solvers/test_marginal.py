"""The one-column fits behind the CR and PCR weights."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, sparse, special

import penreg
from penreg.families import as_family
from penreg.penalties import Lasso
from penreg.sample import Sample
from penreg.selection.pilots import PilotFits
from penreg.solvers import marginal
from penreg.solvers.marginal import largest_kappa, marginal_slopes
from penreg.spec import Spec

N, P = 120, 5
links = sm.families.links


def problem_of(X, y, family, weights=None, offset=None, factors=None, **options):
    X = sparse.csc_array(X) if sparse.issparse(X) else np.asfortranarray(X)
    sample = Sample(X, np.asarray(y, float), np.ones(len(y)) if weights is None else weights, offset)
    spec = Spec(as_family(family), Lasso(), np.ones(X.shape[1]) if factors is None else np.array(factors), **options)
    return PilotFits(spec, sample).problem(spec)


def data(kind):
    rng = np.random.default_rng(1)
    X = rng.normal(1, 1, (N, P)) * (rng.random((N, P)) < [1, 0.6, 0.4, 0.3, 0.2]) * [1, 2, 1, 50, 0.01]
    eta = 0.5 * X[:, 0] - 0.3 * X[:, 1]
    y = {
        "number": eta + rng.normal(size=N),
        "count": rng.poisson(np.exp(eta)),
        "positive": rng.gamma(5, np.exp(eta / 2) / 5),
        "binary": rng.random(N) < special.expit(eta),
        "classes": np.eye(3)[np.digitize(eta + rng.logistic(size=N), [-0.5, 1])],
    }[kind]
    return X, y.astype(float), rng.integers(0, 4, N).astype(float), rng.normal(0, 0.03, N)


FAMILIES = [
    ("gaussian", "number", sm.families.Gaussian()),
    ("poisson", "count", sm.families.Poisson()),
    ("binomial", "binary", sm.families.Binomial()),
    (penreg.Binomial("probit"), "binary", sm.families.Binomial(links.Probit())),
    (penreg.Gamma("log"), "positive", sm.families.Gamma(links.Log())),
    ("gamma", "positive", sm.families.Gamma()),
    (penreg.NegativeBinomial(2), "count", sm.families.NegativeBinomial(alpha=0.5)),
    (penreg.Quasi(lambda mu: mu, "log"), "count", sm.families.Poisson()),
]


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
@pytest.mark.parametrize(("family", "kind", "theirs"), FAMILIES)
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("plain", [True, False])
def test_cr_is_each_columns_own_glm(family, kind, theirs, form, plain):
    X, y, weights, offset = data(kind)
    offset, free, rows = (None, [], weights > 0) if plain else (offset, [0], weights > 0)
    problem = problem_of(form(X), y, family, weights, offset, [float(plain), 1, 2, 1, 1], standardize=plain)
    slopes = marginal_slopes(problem, 0.0)[0]
    for j in range(len(free), P):
        model = sm.GLM(
            y[rows],
            sm.add_constant(X[rows][:, [*free, j]]),
            theirs,
            var_weights=weights[rows],
            offset=None if plain else offset[rows],
        )
        scale = np.sqrt(np.cov(X[:, j], aweights=weights, ddof=0)) if plain else 1
        assert slopes[j] == pytest.approx(model.fit(tol=1e-14, maxiter=300).params[-1] * scale, rel=1e-6)


@pytest.mark.parametrize(
    ("family", "kind"),
    [("poisson", "count"), ("adaboost", "binary"), ("multinomial", "classes"), ("lad", "number"), ("hinge", "binary")],
)
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_pcr_is_each_columns_own_lasso(family, kind, form):
    X, y, _, _ = data(kind)
    problem = problem_of(form(X), y, family)
    top = largest_kappa(problem)
    assert not marginal_slopes(problem, top * (1 + 1e-9)).any()
    slopes = marginal_slopes(problem, top / 4)
    assert slopes.any()
    for j in range(P):
        fit = penreg.glm_fit(X[:, [j]], y.argmax(axis=1) if y.ndim == 2 else y, family, lam=top / 4)
        np.testing.assert_allclose(slopes[:, j], np.ravel(fit.params.iloc[1]) * X[:, j].std(), atol=1e-7)


def test_largest_kappa_is_the_largest_covariance_whatever_the_factors():
    X, y, _, _ = data("count")
    covariances = (y - y.mean()) @ X / X.std(axis=0) / N
    assert largest_kappa(problem_of(X, y, "poisson", factors=[9.0, 5, 1, 1, 1])) == pytest.approx(max(abs(covariances)))


def test_cox_matches_statsmodels():
    X, times, weights, _ = data("positive")
    y = np.column_stack([np.full(N, -np.inf), times, weights > 0, np.zeros(N)])
    theirs = [sm.PHReg(times, X[:, [j]], weights > 0, ties="efron").fit().params[0] for j in range(P)]
    np.testing.assert_allclose(marginal_slopes(problem_of(X, y, "cox"), 0.0)[0], theirs * X.std(axis=0), rtol=1e-6)


def test_multinomial_slopes_sum_to_zero():
    X, y, _, _ = data("classes")
    theirs = np.append(0, sm.MNLogit(y.argmax(axis=1), sm.add_constant(X[:, 0])).fit(disp=0).params[1])
    ours = marginal_slopes(problem_of(X, y, "multinomial"), 0.0)[:, 0]
    np.testing.assert_allclose(ours, (theirs - theirs.mean()) * X[:, 0].std(), rtol=1e-6)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("kappa", [0.0, 0.01])
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_a_column_that_separates_takes_a_ridge_term(family, kappa, form):
    X, y, _, _ = data("binary")
    rare = np.zeros(N)
    rare[np.flatnonzero(y == 0)[:2]] = 1
    X = np.column_stack([rare, (y == 0) * (1 + X[:, 0] ** 2), X[:, 0]])
    problem = problem_of(form(X), y, family)
    slopes, mean = marginal_slopes(problem, kappa)[0], special.expit if family == "binomial" else np.exp
    for j, ridge in enumerate([1 / N, 1 / N, 0]):
        z = (X[:, j] - X[:, j].mean()) / X[:, j].std()
        intercept = optimize.brentq(lambda a, eta: (mean(a + eta) - y).sum(), -50, 50, (slopes[j] * z,))
        gradient = z @ (mean(intercept + slopes[j] * z) - y) / N
        assert gradient + ridge * slopes[j] + kappa * np.sign(slopes[j]) == pytest.approx(0, abs=1e-9)
        assert marginal._fit_alone(problem, j, kappa)[0] == pytest.approx(slopes[j], rel=1e-6)


def test_columns_that_add_nothing_get_zero():
    X, y, _, _ = data("count")
    X[:, 1], X[:, 2] = 7.0, 3 * X[:, 0] + 1
    slopes = marginal_slopes(problem_of(X, y, "poisson", factors=[0, 1, 1, np.inf, 1]), 0.0)[0]
    assert (slopes != 0).tolist() == [False, False, False, False, True]


def test_without_an_intercept():
    X, y, _, _ = data("count")
    theirs = [sm.GLM(y, X[:, j], sm.families.Poisson()).fit(tol=1e-13).params[0] for j in range(P)]
    for form in (np.asarray, sparse.csc_array):
        ours = marginal_slopes(problem_of(form(X), y, "poisson", intercept=False), 0.0)[0]
        np.testing.assert_allclose(ours, theirs * X.std(axis=0), rtol=1e-7)


def test_cr_weights_find_nothing_in_pure_noise():
    """Weights from all the rows, which leak the held-out ones, would seem to predict it well."""
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(60, 1500)), np.arange(60) % 2
    options = {"select": penreg.CV(5, "misclass"), "n_lam": 20, "lam_min_ratio": 0.05}
    honest = penreg.glm_fit(X, y, "binomial", penreg.AdaptiveLasso("cr", power=4), **options)
    from_all_rows = marginal_slopes(problem_of(X, y, "binomial"), 0.0)[0] / X.std(axis=0)
    leaky = penreg.glm_fit(X, y, "binomial", penreg.AdaptiveLasso(from_all_rows, power=4), **options)
    assert honest.path.table["criterion"].min() > 0.5 - 2 * np.sqrt(0.25 / 60)
    assert leaky.path.table["criterion"].min() < 0.25
