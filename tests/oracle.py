"""Simulated data for every smooth family, and the optimality conditions in plain NumPy, from their definitions."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import brentq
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
ORDINAL = {
    "ordinal": ("logit", stats.logistic),
    "ordinal probit": ("probit", stats.norm),
    "ordinal cloglog": ("cloglog", stats.gumbel_l),
}
OTHERS = {"cox": "cox", "multinomial": "multinomial", "theta": "negative_binomial", "responses": "gaussian"}
OTHERS |= {name: penreg.Ordinal(link) for name, (link, _) in ORDINAL.items()}
FAMILIES = [*MODELS, *OTHERS]


@dataclass
class Case:
    name: str
    X: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    offset: np.ndarray | None

    @property
    def family(self):
        return MODELS[self.name].family if self.name in MODELS else OTHERS.get(self.name, self.name)

    def fit(self, penalty, X=None, **options):
        X = self.X if X is None else X
        return penreg.glm_fit(X, self.y, self.family, penalty, weights=self.weights, offset=self.offset, **options)


def simulate(name, n=80, p=8, seed=0, weighted=True, offset=True, density=1.0):
    rng = np.random.default_rng(seed)
    Z = (rng.normal(size=(n, p)) + 0.6 * rng.normal(size=(n, 1))) * (rng.random((n, p)) < density)
    X = (Z + (density == 1) * rng.normal(size=p)) * rng.lognormal(size=p)
    signal = Z[:, :3] @ np.array([0.6, -0.5, 0.3])[:p]
    shift = 0.2 * rng.normal(size=n) if offset and name not in ("multinomial", "responses") else None
    eta = signal + (0 if shift is None else shift)
    if name == "cox":
        y = np.column_stack([np.ceil(10 * rng.exponential(np.exp(-eta))), rng.random(n) < 0.8])
    elif name == "multinomial":
        y = np.argmax(np.outer(signal, [1.5, 0, -1.5]) + rng.gumbel(size=(n, 3)), axis=1)
        y[:6] = [0, 1, 2, 0, 1, 2]
    elif name in ORDINAL:
        y = np.digitize(eta + ORDINAL[name][1].rvs(size=n, random_state=rng), [-1, 0, 0.8])
        y[:8] = [0, 1, 2, 3] * 2
    elif name == "theta":
        y = _count(rng, np.exp(1 + eta) * rng.gamma(2, 0.5, n))
    elif name == "responses":
        y = np.outer(signal, [1, -3, 0.5]) + rng.normal(size=(n, 3)) * [1, 2, 0.5] + [0, 5, -1]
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


def best_theta(y, w, mu):
    """Where the likelihood's derivative by θ is 0, or a huge number if the counts vary no more than Poisson's."""
    counts = np.arange(y.max())

    def slope(log_theta):
        theta = np.exp(log_theta)
        digammas = (counts < y[:, None]) @ (1 / (theta + counts))
        return w @ (digammas - np.log1p(mu / theta) + (mu - y) / (theta + mu))

    return np.exp(brentq(slope, -10, 14, xtol=1e-14)) if w @ ((y - mu) ** 2 - y) > 0 else 1e100


def ordinal_derivatives(distribution, y, eta, thresholds):
    """The scores by η and by each threshold, and the curvature in η."""
    ends = np.concatenate([[-200], thresholds, [200]])
    upper, lower = ends[y + 1] - eta, ends[y] - eta
    with np.errstate(all="ignore"):
        chance = np.where(
            lower > 0,
            distribution.sf(lower) - distribution.sf(upper),
            distribution.cdf(upper) - distribution.cdf(lower),
        )
    above, below = distribution.pdf(upper) / chance, distribution.pdf(lower) / chance
    log_slope = {"logistic": lambda x: -np.tanh(x / 2), "norm": np.negative, "gumbel_l": lambda x: 1 - np.exp(x)}[
        distribution.name
    ]
    own = np.eye(len(ends))
    by_thresholds = (own[y] * below[:, None] - own[y + 1] * above[:, None])[:, 1:-1]
    return above - below, by_thresholds, (above - below) ** 2 - above * log_slope(upper) + below * log_slope(lower)


class Gradients(NamedTuple):
    """`b`, `gradient` and `v` have a row for each standardized column, and a column for each class or response."""

    b: np.ndarray
    gradient: np.ndarray
    v: np.ndarray  # the curvature
    on_intercept: float
    size: float  # of the scores
    bound: float  # grpreg's, on the curvature
    Z: np.ndarray


def gradients(case, params, intercept=True, standardize=True):
    X, y, share = case.X, case.y, case.weights / case.weights.sum()
    params = np.asarray(params, float).reshape(len(params), -1)
    slopes = params[: X.shape[1]] if case.name in ORDINAL else params[-X.shape[1] :]
    has_intercept = intercept and case.name != "cox" and case.name not in ORDINAL
    eta = X @ slopes + (params[0] if has_intercept else 0) + (0 if case.offset is None else case.offset[:, None])
    sd = np.sqrt(share @ (X - share @ X) ** 2)
    scale = np.where(sd > 0, sd, 1) if standardize else np.ones(len(sd))
    Z, by_thresholds = (X - intercept * (share @ X)) / scale, None
    if case.name == "cox":
        score, v = (values[:, None] for values in cox_derivatives(y, case.weights, eta[:, 0], Z))
        h = np.ones(1)
    elif case.name == "multinomial":
        mu = softmax(eta, axis=1)
        score, h = mu - np.eye(3)[y], mu * (1 - mu)
    elif case.name in ORDINAL:
        score, by_thresholds, h = ordinal_derivatives(ORDINAL[case.name][1], y, eta[:, 0], params[X.shape[1] :, 0])
        score, h = score[:, None], h[:, None]
    elif case.name == "theta":
        spread = 1 + (mu := np.exp(eta)) / best_theta(y, share, mu[:, 0])
        score, h = (mu - y[:, None]) / spread, mu / spread
    elif case.name == "responses":
        score, h = eta - y, np.ones(y.shape)
    else:
        score, h = MODELS[case.name].score(y[:, None], eta), MODELS[case.name].curvature(eta)
    v = v if case.name == "cox" else (share * Z.T**2) @ h
    on_intercept = (
        has_intercept * np.abs(share @ score).max() if by_thresholds is None else np.abs(share @ by_thresholds).max()
    )
    bound = 0.25 if case.name in ("binomial", "quasibinomial", "multinomial") else h.max()
    size = np.sqrt(np.mean(share @ score**2))
    return Gradients(slopes * scale[:, None], (share * Z.T) @ score, v, on_intercept, size, bound, Z)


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
    """Each penalty, with a function of (case, lam, Gradients) that gives its largest violation."""
    groups, first = np.arange(p) % max(p // 3, 1), np.linspace(0.3, 1.2, p)

    def elastic(case, lam, at):
        target = case.y - case.offset if case.name == "gaussian" and case.offset is not None else case.y
        unit = np.sqrt(np.cov(target, aweights=case.weights, ddof=0)) if case.name == "gaussian" else 1
        unit = np.sqrt(np.cov(case.y.T, aweights=case.weights, ddof=0).diagonal()) if case.name == "responses" else unit
        return separable_violation(at.b, at.gradient, lam * (0.4 + 0.6 * np.abs(at.b) / unit))

    def adaptive(case, lam, at):
        b, gradient, *_, Z = at
        scale = np.ptp(case.X, axis=0) / np.maximum(np.ptp(Z, axis=0), 1e-300)
        return separable_violation(b, gradient, lam / np.maximum(first * scale, 1e-300)[:, None])

    def orthonormal(case, lam, at, slope=lambda t, x: t):
        b, gradient, *_, Z = at
        worst = 0
        for members in (groups == group for group in np.unique(groups)):
            squares, axes = np.linalg.eigh((case.weights / case.weights.sum() * Z[:, members].T) @ Z[:, members])
            root, axes = np.sqrt(squares[squares > 1e-10])[:, None], axes[:, squares > 1e-10]
            turned = root * (axes.T @ b[members]), axes.T @ gradient[members] / root
            threshold = slope(lam * np.sqrt(len(root)), at.bound * np.linalg.norm(turned[0]))
            worst = max(worst, group_violation(*turned, 0, threshold) if len(root) else 0)
        return worst

    def sparse_groups(case, lam, at):
        b, gradient, *_, Z = at
        varies = np.ptp(Z, axis=0) > 0
        parts = [(groups == group) & varies for group in np.unique(groups[varies])]
        return max(group_violation(b[m], gradient[m], 0.3 * lam, 0.7 * lam * np.sqrt(m.sum())) for m in parts)

    def by_slope(slope):
        return lambda case, lam, at: separable_violation(at.b, at.gradient, slope(lam, np.abs(at.b), at.v))

    def capped(ratio):
        return lambda case, lam, at: l1linf_violation(at.b, at.gradient, ratio * lam, (1 - ratio) * lam)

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
        "group mcp": (penreg.GroupMCP(3, groups), partial(orthonormal, slope=lambda t, x: max(t - x / 3, 0))),
        "group scad": (penreg.GroupSCAD(3.7, groups), partial(orthonormal, slope=scad)),
        "sgl": (penreg.SparseGroupLasso(0.3, groups), sparse_groups),
        "l1linf": (penreg.L1Linf(0.3), capped(0.3)),
        "linf": ("linf", capped(0.0)),
    }


PENALTIES = list(penalties(3))


def violation(case, penalty, lam, params, **options):
    """The largest violation of the optimality conditions, relative to the size of the scores."""
    at = gradients(case, params, **options)
    on_slopes = penalties(case.X.shape[1])[penalty][1](case, lam, at)
    longest_column = np.sqrt(np.average(at.Z**2, axis=0, weights=case.weights).max())  # 1 if standardized and centred
    return max(on_slopes / longest_column, at.on_intercept) / at.size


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
