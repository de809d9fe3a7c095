"""Simulated data for every smooth family, and the optimality conditions in plain NumPy, from their definitions."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, softmax

import penreg
from penreg.fitted import Trained
from penreg.solvers.local import LocalModel
from penreg.solvers.track import Track


@dataclass(frozen=True)
class Model:
    """A family, how to draw its response from η, and its score ∂ℓ/∂η and expected curvature."""

    family: object
    draw: object
    score: object
    curvature: object


def _glm(family, draw, mean, slope, variance):
    return Model(
        family,
        lambda rng, eta: draw(rng, mean(eta)),
        lambda y, eta: (mean(eta) - y) * slope(eta) / variance(mean(eta)),
        lambda eta: slope(eta) ** 2 / variance(mean(eta)),
    )


def _coin(rng, mu):
    return rng.binomial(1, mu).astype(float)


def _count(rng, mu):
    return rng.poisson(mu).astype(float)


def _positive(rng, mu):
    return rng.gamma(6, mu / 6)


def _bernoulli(mu):
    return mu * (1 - mu)


def _logistic_slope(eta):
    return expit(eta) * expit(-eta)


MODELS = {
    "gaussian": _glm("gaussian", lambda rng, mu: rng.normal(mu), lambda eta: eta, np.ones_like, np.ones_like),
    "binomial": Model(
        "binomial", lambda rng, eta: _coin(rng, expit(eta)), lambda y, eta: expit(eta) - y, _logistic_slope
    ),
    "probit": _glm(penreg.Binomial("probit"), _coin, stats.norm.cdf, stats.norm.pdf, _bernoulli),
    "quasibinomial": _glm("quasibinomial", lambda rng, mu: rng.binomial(5, mu) / 5, expit, _logistic_slope, _bernoulli),
    "poisson": _glm("poisson", _count, np.exp, np.exp, lambda mu: mu),
    "quasipoisson": _glm("quasipoisson", _count, np.exp, np.exp, lambda mu: mu),
    "gamma": _glm(penreg.Gamma("log"), _positive, np.exp, np.exp, lambda mu: mu**2),
    "inverse gaussian": _glm(penreg.InverseGaussian("log"), _positive, np.exp, np.exp, lambda mu: mu**3),
    "negative binomial": _glm(penreg.NegativeBinomial(2), _count, np.exp, np.exp, lambda mu: mu + mu**2 / 2),
    "tweedie": _glm(penreg.Tweedie(1.5), _count, np.exp, np.exp, lambda mu: mu**1.5),
    "own variance": _glm(penreg.Quasi(lambda mu: mu + mu**1.5, "log"), _count, np.exp, np.exp, lambda mu: mu + mu**1.5),
    "bregman": _glm(
        penreg.Bregman(lambda mu: -(mu**1.5), lambda mu: -1.5 * mu**0.5, lambda mu: -0.75 * mu**-0.5, "log"),
        _positive,
        np.exp,
        np.exp,
        lambda mu: mu**0.5 / 0.75,
    ),
    "adaboost": Model(
        "adaboost",
        lambda rng, eta: _coin(rng, expit(eta)),
        lambda y, eta: (0.5 - y) * np.exp((0.5 - y) * eta),
        lambda eta: np.sqrt(_logistic_slope(eta)) / 2,
    ),
}
FAMILIES = [*MODELS, "cox", "multinomial"]


@dataclass
class Case:
    name: str
    X: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    offset: np.ndarray | None

    @property
    def family(self):
        return MODELS[self.name].family if self.name in MODELS else self.name

    def fit(self, penalty, X=None, **options):
        X = self.X if X is None else X
        return penreg.glm_fit(X, self.y, self.family, penalty, weights=self.weights, offset=self.offset, **options)


def simulate(name, n=80, p=8, seed=0, weighted=True, offset=True, density=1.0):
    rng = np.random.default_rng(seed)
    Z = (rng.normal(size=(n, p)) + 0.6 * rng.normal(size=(n, 1))) * (rng.random((n, p)) < density)
    X = (Z + (density == 1) * rng.normal(size=p)) * rng.lognormal(size=p)
    signal = Z[:, :3] @ np.array([0.6, -0.5, 0.3])[:p]
    shift = 0.2 * rng.normal(size=n) if offset and name != "multinomial" else None
    eta = signal + (0 if shift is None else shift)
    if name == "cox":
        y = np.column_stack([np.ceil(10 * rng.exponential(np.exp(-eta))), rng.random(n) < 0.8])
    elif name == "multinomial":
        y = np.argmax(np.outer(signal, [1.5, 0, -1.5]) + rng.gumbel(size=(n, 3)), axis=1)
        y[:6] = [0, 1, 2, 0, 1, 2]
    else:
        y = MODELS[name].draw(rng, eta)
    return Case(name, X, y, rng.uniform(0.3, 2, n) if weighted else np.ones(n), shift)


def cox_derivatives(y, w, eta, Z):
    """The score by η and the Hessian's diagonal by Z's coefficients, from Efron's formula event by event."""
    (time, status), risk = y.T, w * np.exp(eta - eta.max())
    score, diagonal = -w * status, 0
    for moment in np.unique(time[status > 0]):
        tied = (time == moment) & (status > 0)
        for rank in range(tied.sum()):
            share = risk * ((time >= moment) - tied * rank / tied.sum())
            share /= share.sum()
            score = score + w[tied].mean() * share
            diagonal = diagonal + w[tied].mean() * (share @ Z**2 - (share @ Z) ** 2)
    return score / w, diagonal / w.sum()


def gradients(case, params, intercept=True, standardize=True):
    """Return the standardized slopes b, the gradient and curvature by b, the intercept's gradient, the scores' size, z.

    b, the gradient and the curvature have a row for each column, and a column for each class.
    """
    X, share = case.X, case.weights / case.weights.sum()
    params = np.asarray(params, float).reshape(len(params), -1)
    slopes, has_intercept = params[-X.shape[1] :], intercept and case.name != "cox"
    eta = X @ slopes + (params[0] if has_intercept else 0) + (0 if case.offset is None else case.offset[:, None])
    sd = np.sqrt(share @ (X - share @ X) ** 2)
    scale = np.where(sd > 0, sd, 1) if standardize else np.ones(len(sd))
    Z = (X - intercept * (share @ X)) / scale
    if case.name == "cox":
        score, v = (values[:, None] for values in cox_derivatives(case.y, case.weights, eta[:, 0], Z))
    elif case.name == "multinomial":
        mu = softmax(eta, axis=1)
        score, v = mu - np.eye(3)[case.y], (share * Z.T**2) @ (mu * (1 - mu))
    else:
        model = MODELS[case.name]
        score, v = model.score(case.y[:, None], eta), (share * Z.T**2) @ model.curvature(eta)
    size = np.sqrt(np.mean(share @ score**2))
    return slopes * scale[:, None], (share * Z.T) @ score, v, has_intercept * np.abs(share @ score).max(), size, Z


def soft(x, threshold):
    return np.sign(x) * np.maximum(np.abs(x) - threshold, 0)


def separable_violation(b, gradient, slope):
    return np.abs(np.where(b == 0, soft(gradient, slope), gradient + np.sign(b) * slope)).max()


def group_violation(b, gradient, l1, threshold):
    if not b.any():
        return max(np.linalg.norm(soft(gradient, l1)) - threshold, 0)
    return separable_violation(b, gradient + threshold * b / np.linalg.norm(b), l1)


def l1linf_violation(b, gradient, l1, linf):
    pull, cap = np.maximum(np.abs(gradient) - l1, 0), np.abs(b).max()
    if cap == 0:
        return max(pull.sum() - linf, 0)
    tied = np.abs(b) >= cap * (1 - 1e-12)
    shares = -np.sign(b[tied]) * gradient[tied] - l1
    others = separable_violation(b[~tied], gradient[~tied], l1) if not tied.all() else 0
    return max(others, -shares.min(), abs(shares.sum() - linf))


def penalties(p):
    """Each penalty, with a function of (case, lam, b, gradient, v, Z) that gives its largest violation."""
    groups, first = np.arange(p) % max(p // 3, 1), np.linspace(0.3, 1.2, p)

    def elastic(case, lam, b, gradient, v, Z):
        target = case.y - case.offset if case.name == "gaussian" and case.offset is not None else case.y
        unit = np.sqrt(np.cov(target, aweights=case.weights, ddof=0)) if case.name == "gaussian" else 1
        return separable_violation(b, gradient, lam * (0.4 + 0.6 * np.abs(b) / unit))

    def adaptive(case, lam, b, gradient, v, Z):
        scale = np.ptp(case.X, axis=0) / np.maximum(np.ptp(Z, axis=0), 1e-300)
        return separable_violation(b, gradient, lam / np.maximum(first * scale, 1e-300)[:, None])

    def orthonormal(case, lam, b, gradient, v, Z):
        worst = 0
        for members in (groups == group for group in np.unique(groups)):
            squares, axes = np.linalg.eigh((case.weights / case.weights.sum() * Z[:, members].T) @ Z[:, members])
            root, axes = np.sqrt(squares[squares > 1e-10])[:, None], axes[:, squares > 1e-10]
            turned = root * (axes.T @ b[members]), axes.T @ gradient[members] / root
            worst = max(worst, group_violation(*turned, 0, lam * np.sqrt(len(root))) if len(root) else 0)
        return worst

    def sparse_groups(case, lam, b, gradient, v, Z):
        varies = np.ptp(Z, axis=0) > 0
        parts = [(groups == group) & varies for group in np.unique(groups[varies])]
        return max(group_violation(b[m], gradient[m], 0.3 * lam, 0.7 * lam * np.sqrt(m.sum())) for m in parts)

    def by_slope(slope):
        return lambda case, lam, b, gradient, v, Z: separable_violation(b, gradient, slope(lam, np.abs(b), v))

    def capped(ratio):
        return lambda case, lam, b, gradient, v, Z: l1linf_violation(b, gradient, ratio * lam, (1 - ratio) * lam)

    def scad(lam, x):
        return np.where(x <= lam, lam, np.maximum(3.7 * lam - x, 0) / 2.7)

    return {
        "none": ("none", by_slope(lambda lam, x, v: 0)),
        "lasso": ("lasso", by_slope(lambda lam, x, v: lam)),
        "ridge": ("ridge", by_slope(lambda lam, x, v: lam * x)),
        "enet": (penreg.ElasticNet(0.4), elastic),
        "alasso": (penreg.AdaptiveLasso(first), adaptive),
        "mcp": ("mcp", by_slope(lambda lam, x, v: np.maximum(lam - v * x / 3, 0))),
        "literal mcp": (penreg.MCP(rescale=False), by_slope(lambda lam, x, v: np.maximum(lam - x / 3, 0))),
        "scad": ("scad", by_slope(lambda lam, x, v: scad(lam, v * x))),
        "literal scad": (penreg.SCAD(rescale=False), by_slope(lambda lam, x, v: scad(lam, x))),
        "group": (penreg.GroupLasso(groups), orthonormal),
        "sgl": (penreg.SparseGroupLasso(0.3, groups), sparse_groups),
        "l1linf": (penreg.L1Linf(0.3), capped(0.3)),
        "linf": ("linf", capped(0.0)),
    }


PENALTIES = list(penalties(3))


def violation(case, penalty, lam, params, **options):
    """The largest violation of the optimality conditions, relative to the size of the scores."""
    b, gradient, v, on_intercept, size, Z = gradients(case, params, **options)
    on_slopes = penalties(case.X.shape[1])[penalty][1](case, lam, b, gradient, v, Z)
    longest_column = np.sqrt(np.average(Z**2, axis=0, weights=case.weights).max())  # 1 if standardized and centred
    return max(on_slopes / longest_column, on_intercept) / size


def path_params(fit):
    """Each point's coefficients, shaped as `fit.params` is."""
    values = fit.path.params.to_numpy()
    return values.reshape(len(values), -1, len(fit.params)).transpose(0, 2, 1)


def frame(X, **others):
    """The columns as x0, x1, …, and any others by name."""
    return pd.DataFrame(X).add_prefix("x").assign(**others)


def standardized(case, fit):
    """Return z with a leading column of ones, the coefficients on it, and the expected information H."""
    b, *_, Z = gradients(case, fit.params)
    Z = np.column_stack([np.ones(len(Z)), Z])
    eta = fit.predict(which="linear").to_numpy()
    b = np.append(np.average(eta - (0 if case.offset is None else case.offset), weights=case.weights), b)
    return Z, b, (case.weights * MODELS[case.name].curvature(eta) * Z.T) @ Z


def shared_by_copies(fit, first, second):
    """Another minimum of the same lasso, in which two copies of a column share its coefficient."""
    model = fit._fit.tuned.model
    b = model.b.copy()
    b[[first, second]] = b[[first, second]].mean()
    track = Track(model.track.lams, np.arange(len(b)), b[None], *model.track[3:])
    return penreg.Results(
        Trained(fit._fit.design, replace(fit._fit.tuned, model=LocalModel(model.problem, track)), fit._fit.call)
    )
