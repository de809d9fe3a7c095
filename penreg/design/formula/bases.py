"""R's scale(), poly(), bs() and ns(). Each learns its state in one function, and applies it in another."""

from typing import Any

import numpy as np

from penreg.arrays import Array
from penreg.design.frames.values import Basis, Value, as_numbers
from penreg.errors import DataWarning, check_count, warn
from penreg.limits import check_size

State = dict[str, Any]


def observed(x: Value) -> Array:
    """Return the values to learn from."""
    values = one_column(x)
    values = values[np.isfinite(values)]
    if not len(values):
        raise ValueError("It has no finite values.")
    return values


def one_column(x: Value) -> Array:
    if (values := as_numbers(x)).ndim != 1:
        raise ValueError("It takes one column of numbers.")
    return values


def _whole(argument: str, value: Any, low: int = 1) -> int:
    if np.ndim(value):
        raise ValueError(f"It takes one column, and {argument} must be one number.")
    return check_count(argument, int(value) if isinstance(value, float) and value.is_integer() else value, low)


def _numbered(matrix: Array, x: Array) -> Basis:
    """Name the columns from 1, and let a missing or infinite `x` show in its row."""
    odd = ~np.isfinite(x)
    matrix[odd] = x[odd, None]
    return Basis.numbered(matrix)


def learn_scale(x: Value, center: Any = True, scale: Any = True, ddof: int = 1) -> State:
    values = observed(x)
    center = values.mean() if center is True else float(center)
    if scale is True:
        scale = np.sqrt(np.sum((values - center) ** 2) / max(1, len(values) - ddof))
    return {"center": float(center), "scale": float(scale) or 1.0}


def apply_scale(x: Value, center: float, scale: float) -> Array:
    return (one_column(x) - center) / scale


def poly_options(*unnamed: Any, degree: Any = 1, raw: bool = False) -> list[Any]:
    if len(unnamed) > 2 or any(map(np.ndim, unnamed)):
        raise ValueError("It takes one column and a degree. For two columns, write poly(x, 2) * poly(z, 2).")
    return [*unnamed, *[degree, raw][len(unnamed) :]]


def learn_poly(x: Value, *unnamed: Any, degree: Any = 1, raw: bool = False) -> State:
    """Find the recurrence p[k+1] = ((x - shifts[k]) p[k] - norms[k-1] p[k-1]) / norms[k] of orthonormal polynomials."""
    degree, raw = poly_options(*unnamed, degree=degree, raw=raw)
    values, degree = observed(x), _whole("degree", degree)
    check_size(len(values), degree, "this polynomial")
    if raw:
        return {"degree": degree}
    if degree >= (distinct := len(np.unique(values))):
        raise ValueError(f"The degree must be less than the number of distinct values, which is {distinct}.")
    center, constant = float(values.mean()), len(values) ** -0.5
    values = values - center
    shifts: list[float] = []
    norms: list[float] = []
    previous, current = np.zeros(len(values)), np.full(len(values), constant)
    for _ in range(degree):
        shifts.append(float(values @ current**2))
        following = (values - shifts[-1]) * current - (norms[-1] if norms else 0) * previous
        norms.append(float(np.linalg.norm(following)))
        previous, current = current, following / norms[-1]
    return {"degree": degree, "center": center, "constant": constant, "shifts": shifts, "norms": norms}


def apply_poly(x: Value, degree: int, **recurrence: Any) -> Basis:
    values = one_column(x)
    check_size(len(values), degree, "this polynomial")
    if not recurrence:
        return _numbered(values[:, None] ** np.arange(1, degree + 1), values)
    center, constant, shifts, norms = (recurrence[key] for key in ("center", "constant", "shifts", "norms"))
    if not len(shifts) == len(norms) == degree:
        raise ValueError("Its recurrence does not match its degree.")
    columns = [np.zeros(len(values)), np.full(len(values), constant)]
    for shift, norm, last_norm in zip(shifts, norms, [0, *norms], strict=False):
        columns.append(((values - center - shift) * columns[-1] - last_norm * columns[-2]) / norm)
    return _numbered(np.column_stack(columns[2:]), values)


def _learn_knots(x: Value, n_inner: int, knots: Any, boundary: Any) -> State:
    values = observed(x)
    check_size(len(values), n_inner, "this spline")
    ends = [values.min(), values.max()] if boundary is None else np.sort(as_numbers(boundary).ravel())
    if len(ends) != 2 or not -np.inf < ends[0] < ends[1] < np.inf:
        raise ValueError("A spline needs two different boundary knots, and so at least two distinct values.")
    if knots is None:
        inside = values[(values >= ends[0]) & (values <= ends[1])]
        knots = np.quantile(inside, np.linspace(0, 1, n_inner + 2)[1:-1])
    knots = np.sort(as_numbers(knots).ravel())
    if not ((knots >= ends[0]) & (knots <= ends[1])).all():
        raise ValueError(f"The knots must lie between the boundary knots, {ends[0]:g} and {ends[1]:g}.")
    return {"knots": knots.tolist(), "ends": [float(end) for end in ends]}


def _b_splines(x: Any, knots: list[float], ends: list[float], degree: int, derivative: int = 0) -> Array:
    """Evaluate every B-spline. A knot that falls on a boundary adds one that is 0 throughout."""
    from scipy.interpolate import BSpline

    check_size(len(x) + len(knots) + degree, len(knots) + degree, "this spline")
    inner = [knot for knot in knots if ends[0] < knot < ends[1]]
    sequence = [ends[0]] * (degree + 1) + inner + [ends[1]] * (degree + 1)
    matrix = BSpline(sequence, np.eye(len(inner) + degree + 1), degree)(x, nu=derivative)
    return np.pad(matrix, [(0, 0), (knots.count(ends[0]), knots.count(ends[1]))])


def learn_bs(
    x: Value, df: Any = None, knots: Any = None, degree: Any = 3, intercept: bool = False, boundary_knots: Any = None
) -> State:
    degree = _whole("degree", degree)
    least = degree + bool(intercept)
    n_inner = 0 if df is None else _whole("df", df, least) - least
    return _learn_knots(x, n_inner, knots, boundary_knots) | {"degree": degree, "intercept": bool(intercept)}


def apply_bs(x: Value, knots: list[float], ends: list[float], degree: int, intercept: bool) -> Basis:
    values = one_column(x)
    if (np.isfinite(values) & ((values < ends[0]) | (values > ends[1]))).any():
        warn(
            f"bs() is extrapolating beyond its boundary knots, {ends[0]:g} and {ends[1]:g}, where it is unreliable. "
            "ns() continues as a straight line.",
            DataWarning,
        )
    return _numbered(_b_splines(values, knots, ends, degree)[:, 0 if intercept else 1 :], values)


def learn_ns(x: Value, df: Any = None, knots: Any = None, intercept: bool = False, boundary_knots: Any = None) -> State:
    least = 1 + bool(intercept)
    n_inner = 0 if df is None else _whole("df", df, least) - least
    return _learn_knots(x, n_inner, knots, boundary_knots) | {"intercept": bool(intercept)}


def apply_ns(x: Value, knots: list[float], ends: list[float], intercept: bool) -> Basis:
    """Continue cubic B-splines as straight lines, and keep the combinations with no curvature at the boundaries."""
    values, first = one_column(x), 0 if intercept else 1
    inside = np.clip(values, ends[0], ends[1])
    matrix = _b_splines(inside, knots, ends, 3) + (values - inside)[:, None] * _b_splines(inside, knots, ends, 3, 1)
    rotation, _ = np.linalg.qr(_b_splines(ends, knots, ends, 3, 2)[:, first:].T, mode="complete")
    return _numbered(matrix[:, first:] @ rotation[:, 2:], values)
