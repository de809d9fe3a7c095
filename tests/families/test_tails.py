"""Losses, scores and curvatures at any η, against their definitions in 400 digits. And fits with a far row."""

import mpmath
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from mpmath import mpf
from numpy.testing import assert_allclose
from scipy import optimize, special

import penreg
from penreg._compiled.sources import RowSource
from penreg.columns import plain_columns
from penreg.families import as_family

# μ, 1 - μ and μ′.
LINKS = {
    "log": lambda x: (mpmath.exp(x), -mpmath.expm1(x), mpmath.exp(x)),
    "logit": lambda x: (1 / (1 + mpmath.exp(-x)), 1 / (1 + mpmath.exp(x)), 1 / (2 + 2 * mpmath.cosh(x))),
    "probit": lambda x: (mpmath.ncdf(x), mpmath.ncdf(-x), mpmath.npdf(x)),
    "cloglog": lambda x: (-mpmath.expm1(-mpmath.exp(x)), mpmath.exp(-mpmath.exp(x)), mpmath.exp(x - mpmath.exp(x))),
    "cauchit": lambda x: (mpmath.atan2(1, -x) / mpmath.pi, mpmath.atan2(1, x) / mpmath.pi, 1 / (1 + x * x) / mpmath.pi),
    "identity": lambda x: (x, 1 - x, 1),
    "sqrt": lambda x: (x * x, 1 - x * x, 2 * x),
    "inverse": lambda x: (1 / x, 1 - 1 / x, -1 / x**2),
    "1/mu^2": lambda x: (x**-0.5, 1 - x**-0.5, -(x**-1.5) / 2),
}


def log_ratio(y, mu):
    return y * mpmath.log(y / mu) if y else 0


def binomial(y, mu, rest):
    """The loss, μ - y and the variance."""
    return log_ratio(y, mu) + log_ratio(1 - y, rest), (1 - y) * mu - y * rest, mu * rest


def negative_binomial(theta):
    return lambda y, mu, _: (log_ratio(y, mu) - log_ratio(y + theta, mu + theta), mu - y, mu + mu**2 / theta)


def power(p):
    def loss(y, mu):
        if p in (1, 2):
            return log_ratio(y, mu) - y + mu if p == 1 else y / mu - 1 - mpmath.log(y / mu)
        return y ** (2 - p) / (1 - p) / (2 - p) - y * mu ** (1 - p) / (1 - p) + mu ** (2 - p) / (2 - p)

    return lambda y, mu, _: (loss(y, mu), mu - y, mu**p)


COUNTS, SIZES = (0, 1, 7, 1e9), (1e-6, 1, 1e9)
CASES = [
    *[(penreg.Binomial(link), binomial, (0, 0.3, 1)) for link in ("logit", "probit", "cloglog", "cauchit", "log")],
    *[(penreg.Poisson(link), power(1), COUNTS) for link in ("log", "identity", "sqrt")],
    *[(penreg.Gamma(link), power(2), SIZES) for link in ("log", "inverse", "identity")],
    *[(penreg.InverseGaussian(link), power(3), SIZES) for link in ("log", "1/mu^2")],
    *[(penreg.NegativeBinomial(theta), negative_binomial(mpf(theta)), COUNTS) for theta in (0.5, 1e9)],
    (penreg.Tweedie(1.5), power(mpf(1.5)), COUNTS),
    (penreg.Gaussian("log"), power(0), (-2, 0, 3)),
    (penreg.Quasi("mu", "log"), power(1), COUNTS),
]


def assert_right(found, exact, unit=0.0):
    """To 10 digits of itself, or of `unit` where terms of that size cancel. Past 1e290 it need only be huge."""
    if abs(exact) > 1e290:
        assert found * mpmath.sign(exact) > 1e280
    else:
        assert abs(found - exact) <= 1e-10 * (abs(exact) + unit) + 1e-290


@pytest.mark.parametrize(("family", "definition", "responses"), CASES, ids=[case[0].label for case in CASES])
@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(size=st.floats(-3, 4) | st.floats(4, 100), sign=st.sampled_from([-1, 1]))
@example(size=1.6, sign=1)
@example(size=1.6, sign=-1)
@example(size=3, sign=1)
@example(size=3, sign=-1)
def test_loss_score_and_curvature_are_right_at_any_eta(family, definition, responses, size, sign):
    if family.has_edge:
        sign = -1 if family.link == "log" else 1
    eta = sign * 10.0 ** (min(size, 2.9) if family.link == "cloglog" and sign > 0 else size)
    with mpmath.workdps(400):
        mu, rest, slope = LINKS[family.link](mpf(eta))
        for y in responses:
            loss, gap, variance = definition(mpf(y), mu, rest)
            arrays = np.array([y], float), np.array([[eta]])
            cancelled = min(abs(y), abs(mu)) * abs(slope) / variance * (0 < y != 1 or not family.classifies)
            assert_right(family.losses(*arrays)[0, 0], loss, min(abs(gap * cancelled / slope), 1e290))
            assert_right(family.derivatives(*arrays)[0, 0], gap * slope / variance, 1e-3 * cancelled)
            assert_right(family.curvature(arrays[0], np.ones(1), arrays[1]).diagonal[0, 0], slope**2 / variance)


@pytest.mark.parametrize(("family", "responses"), [(case[0], case[2]) for case in CASES])
def test_the_observed_curvature_is_the_scores_derivative(family, responses):
    eta = np.array([[0.01, 0.4, 3, 20]]) * (-1 if family.classifies else 1)
    for y in np.repeat(np.array(responses, float)[:, None], 4, axis=1):
        above, below = (family.derivatives(y, eta * (1 + side)) for side in (1e-6, -1e-6))
        gaps = np.abs(family.observed(y, eta) - (above - below) / (2e-6 * eta))
        assert (gaps <= 1e-6 * (np.abs(family.observed(y, eta)) + np.abs(above / eta))).all()


@pytest.mark.parametrize(
    "name", ["binomial", "poisson", "multinomial", penreg.Tweedie(1.3), penreg.Gamma("log"), penreg.NegativeBinomial(2)]
)
def test_compiled_losses_agree_far_out(name):
    family, eta = as_family(name), np.array([[-1e100, -999, -40, 0.3, 40, 500] * 50])
    y = np.resize([0.0, 1, 1, 0, 1], eta.size)
    if family.domain.lower == 0 and name != "poisson":  # the kernels' exp stops at 600, far past any fit
        y, eta = 3 * y + family.domain.strict, eta.clip(-500) * (1 + (eta > 400) * family.domain.strict)
    if name == "multinomial":
        y, eta = np.column_stack([y, 1 - y, 0 * y]), np.vstack([eta, -eta, 0 * eta])
    nothing = plain_columns(np.zeros((len(y), 1), order="F"))
    for row in range(0, len(y), 23):
        weights = 1.0 * (np.arange(len(y)) == row)
        places = nothing.store(np.ones(len(eta), np.intp))
        source = RowSource(*places, np.arange(len(eta)), family.compiled(y, weights), eta, weights)
        (loss,), (scores,), _ = source.at_each(np.zeros((1, len(eta))))
        assert loss == pytest.approx(family.losses(y, eta)[:, row].sum(), rel=1e-12)
        assert_allclose(scores, family.derivatives(y, eta)[:, row], rtol=1e-12, atol=1e-300)


@pytest.mark.parametrize("link", ["probit", "cloglog"])
@pytest.mark.parametrize("y", [0.0, 0.3, 1.0])
def test_compiled_links_agree_with_scipys_functions(link, y):
    family, y = penreg.Binomial(link), np.array([y])
    for eta in np.append(np.linspace(-9, 6, 301), [-1e100, -999, -40, 0, 1e-9, 37, 500])[:, None]:
        loss, score = family.compiled(y, np.ones(1))(eta)
        assert loss == pytest.approx(family.losses(y, eta[None]).item(), rel=1e-12, abs=2e-15)
        assert score.item() == pytest.approx(family.derivatives(y, eta[None]).item(), rel=1e-11, abs=1e-200)


OWN_POISSON = penreg.Quasi(lambda mu: mu, "log")


@pytest.mark.parametrize("family", ["poisson", "quasipoisson", penreg.NegativeBinomial(2), "binomial", OWN_POISSON])
def test_a_row_whose_mean_underflows_to_its_response_adds_nothing(family):
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    y = rng.poisson(np.exp(x)).clip(0, 1 if family == "binomial" else None)
    x[0], y[0] = -999, 0
    fit, others = (penreg.glm_fit(x[start:, None], y[start:], family, "none") for start in (0, 1))
    assert_allclose(fit.params, others.params, rtol=1e-7)
    assert_allclose(fit.bse / fit.scale**0.5, others.bse / others.scale**0.5, rtol=1e-6)
    assert_allclose([fit.deviance, fit.llf, fit.resid_pearson[0]], [others.deviance, others.llf, 0], atol=1e-9)


FAR = {
    penreg.Gamma("log"): (999, lambda rng, x: rng.gamma(2, np.exp(x) / 2), lambda y, eta: y * np.exp(-eta) + eta),
    penreg.NegativeBinomial(1): (
        999,
        lambda rng, x: rng.geometric(special.expit(-x)) - 1,
        lambda y, eta: (y + 1) * np.logaddexp(eta, 0) - y * eta,
    ),
    penreg.Binomial("probit"): (
        -70,
        lambda rng, x: 1 * (rng.normal(size=len(x)) < x),
        lambda y, eta: -special.log_ndtr((2 * y - 1) * eta),
    ),
}


@pytest.mark.parametrize("family", FAR, ids=[family.label for family in FAR])
def test_a_far_row_still_pulls(family):
    (far, draw, loss), rng = FAR[family], np.random.default_rng(1)
    x = rng.normal(size=20_000)
    y = draw(rng, x)
    x[0], y[0] = far, 1
    options = {"method": "Nelder-Mead", "options": {"xatol": 1e-7, "fatol": 1e-7}}
    right = optimize.minimize(lambda b: loss(y, b[0] + b[1] * x).sum(), [0, 0.5], **options)
    fit = penreg.glm_fit(x[:, None], y, family, "none")
    assert_allclose(fit.params, right.x, atol=1e-5)
    assert abs(fit.params["x1"] * far) > (38 if family.classifies else 710)  # where μ has left a double's range


def test_your_own_variance_says_so_when_it_needs_a_mean_that_no_double_holds():
    rng = np.random.default_rng(1)
    x = rng.normal(size=2000)
    y = rng.gamma(2, np.exp(x) / 2)
    x[0] = 999
    with pytest.warns(penreg.ConvergenceWarning, match="did not converge"):
        penreg.glm_fit(x[:, None], y, penreg.Quasi(lambda mu: mu**2, "log"), "none", max_iter=30)
