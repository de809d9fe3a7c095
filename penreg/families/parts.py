"""What a family's methods return, and the arithmetic that they share."""

from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, Literal, NamedTuple, ParamSpec, TypeVar

import numpy as np

from penreg.arrays import Array
from penreg.columns import Columns

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

LARGEST_LOG_RISK = 700


def quietly(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Let a function's values overflow to inf, or be NaN outside the family's range, without NumPy's warnings."""

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Value:
        with np.errstate(all="ignore"):
            return function(*arguments, **keywords)

    return call


class Wall(NamedTuple):
    """An end of the range of η, at which the loss of `rows` stays finite. `outward` is 1 above the range, -1 below.

    A fit must be kept from passing a finite one. Toward an infinite one it may run away.
    """

    eta: float
    outward: float
    rows: Array


class Curvature:
    """The weighted loss's second derivatives by η: `diagonal`, shaped (outputs, rows), less any coupling."""

    is_coupled = False

    def __init__(self, diagonal: Array) -> None:
        self.diagonal = diagonal

    def own_hessian(self, columns: Columns, outputs: Array, js: Array, known: int, out: Array) -> bool:
        """Fill `out` as `hessian` would, and say so, if this curvature knows a quicker way."""
        return False

    def between(self, output: int, other: int) -> Array:
        """With several outputs: each row's second derivative across two, negated. `diagonal` is the sum of these."""
        raise NotImplementedError

    def coupled_rows(self, width: int) -> Iterable[slice]:
        """The pieces in which `coupling` takes the rows of `width` columns."""
        return ()

    def coupling(self, Z: Array, outputs: Array, rows: slice, known: int, precision: Any) -> Array:
        """What these rows take from the Hessian of Z's coefficients, without its first `known` rows."""
        raise NotImplementedError

    def own_coupling(self, block: Callable[[slice], Array], width: int) -> Array | float:
        """The diagonal of `coupling`, for the `width` columns that `block` gives a few at a time."""
        return 0.0


class Layers(NamedTuple):
    """The curvatures of a sandwich's bread, and of its middle where that is model-based."""

    bread: Curvature
    middle: Curvature


class Baseline(NamedTuple):
    """The logarithm of the hazard at η = 0 that each event time adds, in order of stratum and time.

    `centre` is η at the columns' weighted means, which a saved model may lack.
    """

    strata: Array
    times: Array
    log_steps: Array
    centre: float | None

    def log_cumulative(self, stratum: float, times: Array) -> Array:
        own = self.strata == stratum
        cumulative = np.append(-np.inf, np.logaddexp.accumulate(self.log_steps[own]))
        return cumulative[self.times[own].searchsorted(times, "right")]

    def survival(self, eta: Array, strata: Array, times: Array) -> Array:
        """Return the chance to outlive each of `times`, in a row for each η."""
        out = np.ones((len(eta), len(times)))
        for stratum in np.unique(strata):
            rows, reached = strata == stratum, self.log_cumulative(stratum, times)
            out[rows] = np.exp(-np.exp(np.minimum(eta[rows, None] + reached, LARGEST_LOG_RISK)))
        return out


class ResidualView(NamedTuple):
    """What a picture of the residuals shows. The right model holds their `centre` at 0: the mean, or a quantile."""

    fitted: str = "Fitted value"
    residual: str = "Residual"
    centre: Literal["mean"] | float | None = "mean"
    is_pearson: bool = False
    is_logarithmic: bool = False


class Remark(NamedTuple):
    """A line for the summary, which may be a warning too."""

    text: str
    warns: bool = False


#: total(function) is function(y, weights, η) at a fit, summed over however many pieces the rows are in.
Total = Callable[[Callable[[Array, Array, Array], Any]], Any]


def weighted(weights: Array, values: Array) -> Array:
    """weights * values, and 0 in a row of weight 0 whatever its value."""
    return np.multiply(weights, values, out=np.zeros(np.shape(values)), where=weights > 0)


def weighted_sd(y: Array, weights: Array) -> float:
    return float(np.sqrt(np.average((y - np.average(y, weights=weights)) ** 2, weights=weights)))


def product(first: Array | float, second: Array | float) -> Array:
    """first * second, where 0 * inf is 0: a term that is absent stays so, however large its factor."""
    out = np.multiply(first, second)
    if np.isnan(out).any():
        out[np.isnan(out) & ~np.isnan(first) & ~np.isnan(second)] = 0
    return out
