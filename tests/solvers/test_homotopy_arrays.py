"""The homotopy on arrays, judged by optimality conditions that are recomputed here."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import lars_path

from penreg.solvers.homotopy.follow import knots, minimize
from penreg.solvers.homotopy.hessians import Stored
from penreg.solvers.homotopy.program import Program

seeds = st.integers(0, 2**32)
kinds = st.sampled_from(["lasso", "bounded", "l1linf", "linf"])


def least_squares(X, y, l1, linf=0.0, capped=None, lower=None, upper=None):
    n, p = X.shape
    return Program(
        hessian=Stored(X.T @ X / n),
        c=X.T @ y / n,
        l1=np.broadcast_to(l1, p).astype(float),
        linf=linf,
        capped=np.full(p, linf > 0) if capped is None else capped,
        lower=np.full(p, -np.inf) if lower is None else lower,
        upper=np.full(p, np.inf) if upper is None else upper,
    )


def random_program(seed, kind, largest=14):
    """Tall or wide, mostly of small integers, with repeated, unpenalized and excluded columns, and an intercept."""
    rng = np.random.default_rng(seed)
    n, p = rng.integers(2, largest, 2)
    draw = [rng.standard_normal, lambda size: rng.integers(0, 2, size), lambda size: rng.integers(-1, 2, size)]
    draw = draw[rng.integers(3)]
    X, y = draw((n, p)).astype(float), draw(n).astype(float)
    if rng.random() < 0.5:
        X = X[:, rng.integers(p, size=p)] * rng.choice([-1, 1], p)
    X = np.column_stack([X, np.ones(n)])
    penalized = np.append(rng.random(p) < 0.9, False)
    lower, upper = np.full(p + 1, -np.inf), np.full(p + 1, np.inf)
    if kind == "bounded":
        lower[:p] = rng.choice([-np.inf, -0.25, 0, 0.25], p)
        upper[:p] = np.maximum(lower[:p], rng.choice([-0.125, 0, 0.5, np.inf, np.inf], p))
    excluded = rng.random(p + 1) < 0.1
    lower[excluded] = upper[excluded] = 0
    linf = {"l1linf": rng.choice([0.1, 0.5, 0.9]), "linf": 1.0}.get(kind, 0.0)
    l1 = (1 - linf) * penalized * (rng.integers(1, 3, p + 1) if rng.random() < 0.3 else 1)
    return least_squares(X, y, l1, linf, penalized & (linf > 0), lower, upper)


def violation(program, lam, b):
    """The largest violation of the optimality conditions. A zero, bound or tie counts only if it is exact."""
    assert np.all((program.lower <= b) & (b <= program.upper))
    pull, slope = program.c - program.hessian.times(b), lam * program.l1
    most = np.where(b == program.upper, np.inf, np.where(b < 0, -slope, slope))
    least = np.where(b == program.lower, -np.inf, np.where(b > 0, slope, -slope))
    excess = pull - np.clip(pull, least, most)
    cap = np.abs(b[program.capped]).max(initial=0)
    tied = program.capped & (np.abs(b) == cap)
    unshared = np.abs(excess[tied]).sum() - lam * program.linf
    wrong_way = np.max(-excess[tied] * np.sign(b[tied]), initial=0)
    return max(np.abs(excess[~tied]).max(initial=0), wrong_way, abs(unshared) if cap else unshared)


def check_path(program, tolerance=1e-10):
    path = list(knots(program))
    assert path[-1][0] == 0
    for lam, b in [*path, (2 * path[0][0] + 1, path[0][1])]:
        assert violation(program, lam, b) < tolerance
        assert not np.any((b != 0) & (np.abs(b) < 1e-13))
    for (high, b_high), (low, b_low) in pairwise(path):
        assert low < high * (1 - 1e-10)
        assert violation(program, (high + low) / 2, (b_high + b_low) / 2) < tolerance
    if len(path) > 1:
        assert np.abs(path[1][1] - path[0][1]).max() > 1e-10  # λ_max is no larger than it has to be
    return path


@settings(max_examples=400, derandomize=True, deadline=None)
@given(seeds, kinds)
def test_the_path_is_optimal_at_and_between_its_knots(seed, kind):
    check_path(random_program(seed, kind))


def check_warm_start(seed, kind):
    rng = np.random.default_rng(seed)
    singular = random_program(seed, kind)
    identity = np.eye(len(singular.c))
    program = replace(singular, hessian=Stored(singular.hessian.times(identity) + 1e-3 * identity))
    b = rng.integers(-2, 3, len(program.c)) / 2
    for lam in rng.choice([0, 0.01, 0.1, 0.25, 1, 10], 3):
        b = minimize(program, lam, b)
        assert violation(program, lam, b) < 1e-10


@settings(max_examples=150, derandomize=True, deadline=None)
@given(seeds, kinds)
def test_a_walk_from_any_start_reaches_the_minimizer(seed, kind):
    check_warm_start(seed, kind)


@pytest.mark.parametrize("shape", [(60, 12), (20, 50)])
def test_lasso_knots_are_those_of_lars(shape):
    rng = np.random.default_rng(1)
    X = rng.standard_normal(shape) + rng.standard_normal((shape[0], 1))
    y = X[:, :4] @ [2, -2, 1, -1] + rng.standard_normal(shape[0])
    lams, path = zip(*knots(least_squares(X, y, 1.0)), strict=True)
    expected_lams, _, expected_path = lars_path(X, y, method="lasso")
    np.testing.assert_allclose(lams, expected_lams, atol=1e-10)
    np.testing.assert_allclose(path, expected_path.T, atol=1e-8)


@pytest.mark.parametrize("linf", [0.0, 0.5, 1.0])
def test_a_wide_path_ends_in_interpolation(linf):
    rng = np.random.default_rng(2)
    X, y = rng.integers(0, 3, (40, 200)).astype(float), rng.integers(0, 3, 40).astype(float)
    path = check_path(least_squares(X, y, 1 - linf, linf), tolerance=1e-9)
    np.testing.assert_allclose(X @ path[-1][1], y, atol=1e-9)


@pytest.mark.parametrize("linf", [0.0, 0.5])
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_units_of_y_do_not_matter(unit, linf):
    rng = np.random.default_rng(4)
    X, y = rng.integers(-1, 2, (9, 14)).astype(float), rng.integers(-2, 3, 9).astype(float)
    usual, scaled = ([lam for lam, _ in knots(least_squares(X, y * each, 1 - linf, linf))] for each in (1, unit))
    np.testing.assert_allclose(scaled, unit * np.array(usual), rtol=1e-9)
