"""The pivoting solver on plain arrays, against HiGHS and against duality gaps worked out in NumPy."""

from dataclasses import dataclass, replace
from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

from penreg.columns import scaled_columns
from penreg.solvers.piecewise import working
from penreg.solvers.piecewise.certificate import certify
from penreg.solvers.piecewise.edgeworth import edgeworth
from penreg.solvers.piecewise.kernel import KernelMinimizer
from penreg.solvers.piecewise.knots import knots, null_fit
from penreg.solvers.piecewise.minimizer import Minimizer
from penreg.solvers.piecewise.program import Loss, Norm
from penreg.solvers.piecewise.screen import DualScreen

POLYHEDRAL = ["lasso", "linf", "l1linf"]
SEEDS = st.integers(0, 2**32 - 1)
STEPS = st.sampled_from(["auto", "cyclic", "greedy"])


def quick(examples):
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


@dataclass
class Case:
    X: np.ndarray
    loss: Loss
    norm: Norm

    def __post_init__(self):
        self.Z = np.column_stack([self.X, np.ones(len(self.X))])

    def columns(self, layout=np.asfortranarray):
        mean, sd = self.X.mean(axis=0), self.X.std(axis=0)
        return scaled_columns(layout(self.X), 0 * mean, 0 * mean + 1, mean, sd * (sd > 1e-14 * np.abs(mean)))

    def minimizer(self, **options):
        return Minimizer(self.columns(), self.loss, self.norm, **options)

    def null(self):
        return null_fit(self.columns(), self.loss, self.norm)

    def objective(self, lam, b):
        loss, norm, residual = self.loss, self.norm, self.loss.target - self.Z @ b
        penalty = norm.l1 @ np.abs(b) + norm.l2 @ b**2 / 2 + norm.linf * np.abs(b[norm.capped]).max(initial=0)
        return loss.above @ np.maximum(residual, 0) + loss.below @ np.maximum(-residual, 0) + lam * penalty

    def highs(self, lam):
        """The least objective, over the positive and negative parts of b and of the residuals, and the ceiling."""
        loss, norm, (n, p) = self.loss, self.norm, self.Z.shape
        capped = np.eye(p)[norm.capped]
        lower = np.r_[np.maximum(norm.lower, 0), np.maximum(-norm.upper, 0), np.zeros(2 * n + 1)]
        upper = np.r_[np.maximum(norm.upper, 0), np.maximum(-norm.lower, 0), np.full(2 * n + 1, np.inf)]
        return linprog(
            np.r_[lam * norm.l1, lam * norm.l1, loss.above, loss.below, lam * norm.linf],
            A_ub=np.c_[capped, capped, np.zeros((len(capped), 2 * n)), -np.ones(len(capped))],
            b_ub=np.zeros(len(capped)),
            A_eq=np.c_[self.Z, -self.Z, np.eye(n), -np.eye(n), np.zeros(n)],
            b_eq=loss.target,
            bounds=np.c_[lower, upper],
            options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
        ).fun

    def duality_gap(self, minimum):
        """The objective less the Lagrangian's minimum, for a penalty whose columns have a ridge term or no term."""
        loss, norm, lam = self.loss, self.norm, minimum.lam
        dual = np.clip(minimum.dual, -loss.below, loss.above)
        pull, ridge = dual @ self.Z, norm.l2 > 0
        best = np.where(np.abs(pull) > 1e-11, np.copysign(np.inf, pull), 0)
        best[ridge] = (np.sign(pull) * np.maximum(np.abs(pull) - lam * norm.l1, 0))[ridge] / (lam * norm.l2[ridge])
        best = np.clip(best, norm.lower, norm.upper)
        assert np.isfinite(best).all()
        bound = dual @ loss.target - pull @ best + lam * (norm.l1 @ np.abs(best) + norm.l2 @ best**2 / 2)
        return self.objective(lam, minimum.coef) - bound


def follow(minimizer, lams):
    minima = []
    while len(minima) < len(lams):
        minima += minimizer.advance(np.array(lams[len(minima) :], float))
    return minima


def make_norm(penalty, factors):
    factors = np.append(factors, 0.0)
    l1, l2, linf = {
        "lasso": (1, 0, 0),
        "linf": (0, 0, 1),
        "l1linf": (0.3, 0, 0.7),
        "net": (0.5, 0.5, 0),
        "ridge": (0, 1, 0),
    }[penalty]
    capped, far = (factors > 0) & (linf > 0), np.full(len(factors), np.inf)
    return Norm(l1 * factors, l2 * factors, -far, far, capped, linf * capped.any())


def lad(y):
    return Loss(y, np.full(len(y), 1 / len(y)), np.full(len(y), 1 / len(y)))


def hinge(positive):
    return Loss(2.0 * positive - 1, positive / len(positive), ~positive / len(positive))


def random_case(seed, penalty):
    """Mostly degenerate: few distinct values, repeated rows and columns, perfect fits, zero weights, rare classes."""
    rng = np.random.default_rng(seed)
    n, p = rng.choice([2, 5, 12, 40]), rng.choice([0, 1, 3, 12, 80])
    X = [rng.normal(size=(n, p)), rng.integers(-2, 3, (n, p)), rng.random((n, p)) < 0.2][rng.integers(3)] * 1.0
    X = X[:, rng.integers(p, size=p)] if p and rng.random() < 0.3 else X
    y = np.round(X[:, :3].sum(axis=1) + rng.choice([0, 1, 3]) * rng.normal(size=n), rng.choice([0, 0, 9]))
    rows = rng.integers(n, size=n) if rng.random() < 0.3 else np.arange(n)
    X, y = X[rows], y[rows]
    weights = np.append(1.0, [np.ones(n - 1), rng.integers(3, size=n - 1), rng.random(n - 1)][rng.integers(3)])
    loss = [lad(y), Loss(y, np.full(n, 0.1), np.full(n, 0.9)), hinge(y > np.quantile(y, 0.8))][rng.integers(3)]
    total = weights @ (loss.above + loss.below)
    loss = Loss(loss.target, loss.above * weights / total, loss.below * weights / total)
    norm = make_norm(penalty, rng.choice([0, 1, 1, 1, 1, 2.5], p) if rng.random() < 0.4 else np.ones(p))
    if not norm.linf and rng.random() < 0.4:
        lower, upper = np.array([(-np.inf, np.inf), (0, np.inf), (-0.5, 0), (0, 0), (0.1, 1), (-1, 0.5)]).T
        kinds = rng.integers(len(lower), size=p + 1)
        norm = replace(norm, lower=lower[kinds], upper=upper[kinds])
    return Case(X, loss, norm)


def signal(n, p, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    return X, X[:, :3].sum(axis=1) + rng.laplace(size=n)


@quick(150)
@given(SEEDS, st.sampled_from(POLYHEDRAL), STEPS)
def test_matches_highs(seed, penalty, steps):
    case = random_case(seed, penalty)
    lams = (case.null().lam or 1) * np.array([1.2, 0.7, 0.3, 0.02, 0])
    for minimum in follow(case.minimizer(steps=steps), lams):
        assert case.objective(minimum.lam, minimum.coef) == pytest.approx(case.highs(minimum.lam), abs=1e-9)
        assert minimum.optimality < 1e-10
        assert np.all((case.norm.lower <= minimum.coef) & (minimum.coef <= case.norm.upper))
        sizes, ceiling = np.abs(minimum.coef), case.norm.ceiling(minimum.coef)
        assert not np.any((sizes > 0) & (sizes < 1e-11))
        assert not np.any(case.norm.capped & (sizes < ceiling) & (sizes > ceiling - 1e-11))


@quick(150)
@given(SEEDS, st.sampled_from(["net", "ridge"]), STEPS)
def test_ridge_terms_leave_no_duality_gap(seed, penalty, steps):
    case = random_case(seed, penalty)
    for minimum in follow(case.minimizer(steps=steps), [10, 0.5, 0.1, 1e-3, 0.3]):
        assert abs(case.duality_gap(minimum)) < 1e-10
        assert minimum.optimality < 1e-9


@quick(60)
@given(SEEDS, st.sampled_from(POLYHEDRAL), st.sampled_from([1e-12, 1, 1e12]))
def test_any_start_and_any_units(seed, penalty, unit):
    case = random_case(seed, penalty)
    norm = replace(case.norm, lower=unit * case.norm.lower, upper=unit * case.norm.upper)
    scaled = Case(case.X, replace(case.loss, target=unit * case.loss.target), norm)
    start = unit * np.random.default_rng(seed).normal(size=case.Z.shape[1])
    minimum = scaled.minimizer(start=start).solve(0.05)
    assert case.objective(0.05, minimum.coef / unit) == pytest.approx(case.highs(0.05), abs=1e-9)
    assert minimum.optimality < 1e-10


@quick(100)
@given(SEEDS, st.sampled_from(POLYHEDRAL))
def test_null_fit_is_at_the_smallest_lam_that_keeps_it(seed, penalty):
    case = random_case(seed, penalty)
    null = case.null()
    penalized = (case.norm.l1 > 0) | case.norm.capped
    assert np.array_equal(null.coef[penalized], case.norm.origin[penalized])
    assert null.optimality < 1e-10
    assert case.objective(null.lam, null.coef) == pytest.approx(case.highs(null.lam), abs=1e-9)
    if null.lam > 1e-9:
        lam = 0.9999 * null.lam
        assert case.objective(lam, case.minimizer().solve(lam).coef) < case.objective(lam, null.coef) - 1e-14


@quick(50)
@given(SEEDS, st.sampled_from(POLYHEDRAL))
def test_each_piece_holds_from_knot_to_knot(seed, penalty):
    case = random_case(seed, penalty)
    null = case.null()
    path = list(knots(case.minimizer(start=null.coef), null))
    assert path[0].lam == pytest.approx(null.lam, abs=1e-10)
    assert path[-1].lam == 0
    other = case.minimizer()
    for upper, lower in pairwise(path):
        assert upper.lam > lower.lam
        assert np.abs(upper.coef - lower.coef).max() > 1e-10
        for lam in (upper.lam, lower.lam):
            assert case.objective(lam, lower.coef) < case.objective(lam, other.solve(lam).coef) + 1e-10


@pytest.mark.parametrize("steps", ["cyclic", "greedy"])
def test_li_and_arce(steps):
    x, y = np.array([(0.3, -1.0), (-0.4, -0.1), (-2.0, -2.9), (-0.9, -2.4), (-1.1, 2.2)]).T
    case, start = Case(x[:, None], lad(y), make_norm("lasso", [0])), np.array([-1.0, 3.5])
    lines = [np.linalg.solve(case.Z[list(pair)], y[list(pair)]) for pair in combinations(range(5), 2)]
    best = min(lines, key=lambda line: case.objective(0, line))
    work = case.minimizer(start=start).work
    for _ in range(10):
        edgeworth(work, 0, greedy=steps == "greedy")
    assert case.objective(0, best) + 0.01 < case.objective(0, work.coef()) < case.objective(0, start)
    assert case.minimizer(start=start, steps=steps).solve(0).coef == pytest.approx(best, abs=1e-14)


@pytest.mark.parametrize("layout", [np.asfortranarray, np.ascontiguousarray, sparse.csc_array])
def test_wide_data_in_every_layout(layout):
    X, y = signal(30, 1200)
    case = Case(X * (np.abs(X) > 0.5), lad(y), make_norm("lasso", np.ones(1200)))
    minimizer = Minimizer(case.columns(layout), case.loss, case.norm)
    minimizer.screens = minimizer.columns.is_costly_to_pass
    path = follow(minimizer, case.null().lam * np.geomspace(1, 0.05, 25))
    assert len(minimizer.work.members) < 200
    for minimum in path:
        assert np.abs(minimum.dual @ case.Z).max() <= minimum.lam + 1e-12
        assert minimum.dual @ y == pytest.approx(case.objective(minimum.lam, minimum.coef), abs=1e-12)
    assert case.objective(path[15].lam, path[15].coef) == pytest.approx(case.highs(path[15].lam), abs=1e-9)


@quick(25)
@given(SEEDS, st.sampled_from([3, 64, 700]))
def test_screen_never_hides_a_pull_beyond_its_limits(seed, n):
    rng = np.random.default_rng(seed)
    X = [rng.normal(size=(n, 200)), rng.standard_cauchy((n, 200)), rng.choice([-1.0, 1.0], (n, 200))][seed % 3]
    X[:, 0], X[:, 1] = 0, np.where(np.arange(n), 0.499, 127)  # whose rounding errors all add up
    case = Case(X * 10.0 ** rng.integers(-9, 9, 200), None, None)
    screen, dual, lengths = DualScreen(case.columns()), np.ones(n), np.linalg.norm(case.Z, axis=0)
    for step in range(80):
        truth, rounding = dual @ case.Z, 1e-13 * lengths * np.linalg.norm(dual)
        # Some limits are missed by a hair, and some are lifted for a long while, as those of members are.
        margins = lengths * np.linalg.norm(dual) * rng.choice([-1e-9, 0.02, 0.3, 3], (2, 201), p=[0.04, 0.06, 0.4, 0.5])
        margins[:, 100:150] = np.inf if 5 < step < 50 else margins[:, 100:150]
        low, high = truth - margins[0], truth + margins[1]
        pulls, beyond = screen.pulls(dual, low, high), (margins < 0).any(axis=0)
        assert np.all(np.abs(pulls - truth)[beyond] <= rounding[beyond])
        assert np.all(((low <= pulls) & (pulls <= high))[~beyond])
        dual = rng.choice([1, 0.9, -2]) * dual + rng.normal(size=n) * (rng.random(n) < 0.05)


@quick(12)
@given(SEEDS)
def test_sifted_paths_with_ties_bounds_and_zero_weights(seed):
    rng = np.random.default_rng(seed)
    X = rng.integers(-1, 2, (20, 600)) * 1.0
    y, weights = X[:, :3].sum(axis=1) + rng.integers(-1, 2, 20), np.append(1, rng.integers(3, size=19))
    loss = [lad(y), hinge(y > np.median(y))][seed % 2]
    norm = make_norm("lasso", rng.choice([1, 2.5], 600))
    norm.lower[:300], norm.upper[200:400] = 0, 0
    case = Case(X, Loss(loss.target, loss.above * weights, loss.below * weights), norm)
    minimizer = case.minimizer()
    minimizer.screens = True
    path = follow(minimizer, case.null().lam * np.geomspace(1, 0.05, 40))
    for minimum in path:
        arrays = np.array([minimum.lam]), minimum.coef[None], minimum.dual[None], minimum.dual[None] @ case.Z
        assert certify(case.columns(), case.loss, norm, *arrays)[0].optimality < 1e-10
    assert case.objective(path[12].lam, path[12].coef) == pytest.approx(case.highs(path[12].lam), abs=1e-9)


def test_null_fit_of_wide_data_with_many_unpenalized_columns():
    X, y = signal(150, 4000)
    case = Case(X, lad(y), make_norm("lasso", np.arange(4000) >= 70))
    null = case.null()
    assert case.minimizer().screens
    assert null.lam == pytest.approx(np.abs(null.dual @ X).max(), rel=1e-12)


@pytest.mark.parametrize("penalty", ["lasso", "l1linf", "ridge"])
@pytest.mark.parametrize("family", ["lad", "tied", "hinge"])
def test_tall_data_pivots_among_near_rows(family, penalty):
    X, y = signal(4000, 6)
    X = np.round(X) if family == "tied" else X
    loss = {"lad": lad(y), "tied": lad(np.round(y)), "hinge": hinge(y > 1)}[family]
    loss.above[::7] = loss.below[::7] = 0
    case = Case(X, loss, make_norm(penalty, np.ones(6)))
    minimizer = case.minimizer()
    for minimum in follow(minimizer, np.geomspace(1, 1e-3, 30)):
        assert minimum.optimality < 1e-10
        if penalty == "ridge":
            assert abs(case.duality_gap(minimum)) < 1e-11
        else:
            assert minimum.dual @ loss.target == pytest.approx(case.objective(minimum.lam, minimum.coef), abs=1e-11)
    assert np.any(np.diff(minimizer.work.rows.indices) < 0)


def test_kernel_gives_the_direct_answer():
    X, y = signal(25, 120)
    X[1] = X[0]
    loss = hinge(y > 0.5)
    loss.above[2:5] = loss.below[2:5] = 0
    case = Case(X, loss, make_norm("ridge", np.r_[0, 0, np.linspace(1, 3, 118)]))
    lams, kernel = [100, 3, 0.1], KernelMinimizer(case.columns(), case.loss, case.norm)
    for minimum, direct in zip(follow(kernel, lams), follow(case.minimizer(), lams), strict=True):
        assert abs(case.duality_gap(minimum)) < 1e-11
        assert minimum.coef[2:-1] == pytest.approx(direct.coef[2:-1], abs=1e-9)
    assert "direct" not in vars(kernel)


def test_new_weights_go_on_from_the_last_corner():
    X, y = signal(40, 100)
    case = Case(X, lad(y), make_norm("lasso", np.ones(100)))
    minimizer = case.minimizer()
    case.norm = make_norm("lasso", np.maximum(1.2 - 2 * np.abs(minimizer.solve(0.1).coef[:-1]), 0))
    minimizer.reweigh(case.norm)
    assert case.objective(0.1, minimizer.solve(0.1).coef) == pytest.approx(case.highs(0.1), abs=1e-9)


def test_a_far_outlier_and_a_huge_effect_hide_nothing():
    X, y = signal(60, 6)
    norm, near, far = make_norm("lasso", np.r_[np.ones(5), 0]), y.copy(), y + 1e6 * X[:, 5]
    near[0], far[0] = 100, 1e15
    plain, wild = Case(X, lad(near), norm), Case(X, lad(far), norm)
    assert wild.null().lam == pytest.approx(plain.null().lam, rel=1e-8)
    assert wild.minimizer().solve(0.03).coef[:5] == pytest.approx(plain.minimizer().solve(0.03).coef[:5], abs=1e-8)


def test_elastic_net_just_below_lam_max_with_a_huge_effect():
    X, y = signal(60, 12)
    case = Case(np.round(X), lad(np.round(y) + 1e6 * np.round(X[:, 0])), make_norm("net", np.ones(12)))
    lams = case.null().lam * (1 - np.array([1e-12, 1e-10, 1e-8, 1e-6]))
    assert all(minimum.optimality < 1e-9 for minimum in follow(case.minimizer(), lams))


def test_nearly_collinear_columns():
    X, y = signal(80, 5)
    norm, close = make_norm("lasso", np.ones(5)), X.copy()
    close[:, 1] = X[:, 0] + 1e-7 * X[:, 1]
    plain, hard = Case(X, lad(y), norm), Case(close, lad(y), norm)
    assert hard.objective(0, hard.minimizer().solve(0).coef) == pytest.approx(plain.highs(0), abs=1e-8)


@pytest.mark.parametrize("penalty", [*POLYHEDRAL, "net", "ridge"])
def test_certificate_sees_a_wrong_point(penalty):
    X, y = signal(50, 8)
    case = Case(X, lad(y), make_norm(penalty, np.ones(8)))
    right, other = follow(case.minimizer(), [0.1, 0.02])
    for coef, dual in [(other.coef, other.dual), (other.coef, right.dual), (1.001 * right.coef, right.dual)]:
        arrays = np.array([0.1]), coef[None], dual[None], dual[None] @ case.Z
        assert certify(case.columns(), case.loss, case.norm, *arrays)[0].optimality > 1e-3


def test_giving_up_shows_in_the_optimality(monkeypatch):
    monkeypatch.setattr(working, "PIVOT_LIMIT", 0)
    X, y = signal(30, 4)
    assert Case(X, lad(y), make_norm("lasso", np.ones(4))).minimizer().solve(0.01).optimality > 0.1
