"""Ordered levels, by cumulative links."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_expit

from penreg._compiled.losses import CumulativeLogit
from penreg.arrays import Array
from penreg.columns import Columns
from penreg.errors import match_option
from penreg.families.coordinates import Coordinates, ThresholdCoordinates
from penreg.families.domain import Domain
from penreg.families.links import LINKS, link_name
from penreg.families.multinomial import Classes
from penreg.families.parts import Curvature, quietly
from penreg.sample import Sample

_FAR = 1e150  # stands for the threshold beyond an end, where an infinity would make NaN of differences
_TRACE = 1e-9  # of the total weight
_MOST_DRAWS = 100


class _Density(NamedTuple):
    log: Callable[[Array], Array]
    log_slope: Callable[[Array], Array]


_DENSITIES = {
    "logit": _Density(lambda x: log_expit(x) + log_expit(-x), lambda x: -np.tanh(x / 2)),
    "probit": _Density(lambda x: -(x * x + np.log(2 * np.pi)) / 2, np.negative),
    "cloglog": _Density(lambda x: x - np.exp(x), lambda x: -np.expm1(np.minimum(x, 700))),
}


class _Pulls(NamedTuple):
    """With a and b a row's two thresholds less x β: ∂ℓ/∂a = -upper and ∂ℓ/∂b = lower, and the second derivatives."""

    level: Array
    upper: Array
    lower: Array
    on_upper: Array
    on_lower: Array
    across: Array

    def spread(self, outputs: int, first: Array | float, upper: Array, lower: Array) -> Array:
        """A value for the first output, and one for each of the row's own thresholds."""
        out, rows = np.zeros((outputs + 1, len(self.level))), np.arange(len(self.level))
        out[self.level + 1, rows], out[self.level, rows] = upper, lower
        out[0] = first
        return out[:-1]


class _ThresholdCurvature(Curvature):
    is_coupled = True

    def __init__(self, pulls: _Pulls, weights: Array, outputs: int) -> None:
        upper, lower, across = (weights * part for part in pulls[3:])
        super().__init__(pulls.spread(outputs, np.maximum(upper + lower + 2 * across, 0), upper, lower))
        self._with_first = pulls.spread(outputs, 0, -upper - across, -lower - across)
        self._with_next = pulls.spread(outputs, 0, 0 * across, across)

    def own_hessian(self, columns: Columns, outputs: Array, js: Array, known: int, out: Array) -> bool:
        """A threshold has one column, so all but the slopes' own block costs a product for each."""
        out[:] = 0
        owns = [np.flatnonzero(outputs == output) for output in range(len(self.diagonal))]
        for output, own in enumerate(owns):
            if (first := int(own.searchsorted(known))) < len(own):
                block = np.empty((len(own) - first, len(own)), out.dtype)
                out[own[first:, None] - known, own] = columns.gram(js[own], self.diagonal[output], first, block)
            sides = [(owns[0], self._with_first[output]), (owns[output - 1], self._with_next[output - 1])]
            for other, weights in sides[: min(output, 2)]:
                if len(own) and len(other):
                    block = columns.products(columns.block(js[own]).T * weights, js[other])
                    out[own[own >= known, None] - known, other] = block[own >= known]
                    out[other[other >= known, None] - known, own] = block.T[other >= known]
        return True


@dataclass(frozen=True)
class Ordinal(Classes):
    """Ordered levels: P(y ≤ k) = F(ζₖ - η), as in R's `MASS::polr`. `params` has the slopes, then the thresholds ζ.

    The levels are in the order of a categorical, or else sorted.

    Parameters
    ----------
    link : {"logit", "probit", "cloglog"}, default "logit"
        With "logit", exp(slope) multiplies the odds of being above any level: the proportional odds model.

    Examples
    --------
    >>> import penreg
    >>> articles = penreg.datasets.load("biochemists")
    >>> penreg.glm("kid5 ~ fem", articles, penreg.Ordinal("probit"), "none").params.round(2).to_dict()
    {'fem[T.Women]': -0.8, '0|1': 0.06, '1|2': 0.83, '2|3': 1.89}
    """

    link: str = "logit"
    name = "ordinal"
    title = "Ordinal Regression"
    domain = Domain("ordered")
    takes_partitions = False
    runaway_cause = "the levels are separated"

    def __post_init__(self) -> None:
        object.__setattr__(self, "link", match_option("link", link_name(self.link), _DENSITIES))

    @property
    def label(self) -> str:
        return f"ordinal ({self.link})"

    @property
    def ratio_name(self) -> str | None:  # type: ignore[override]
        return "odds ratio" if self.link == "logit" else None

    def coordinates(self, p: int, outputs: int, has_intercept: bool, is_unconstrained: bool) -> Coordinates:
        return ThresholdCoordinates(p, outputs)

    def covering(self, sample: Sample) -> Sample:
        """A level that a fold lacks keeps a trace of weight, which holds its thresholds in order."""
        if (totals := sample.weights @ sample.y).all():
            return sample
        weights = sample.weights.copy()
        weights[sample.y[:, totals == 0].argmax(axis=0)] += _TRACE * sample.total_weight
        return sample.with_weights(weights)

    # The loss. η holds x β, and then the thresholds.

    @staticmethod
    def _ends(eta: Array) -> Array:
        """Each threshold less x β, with those beyond the two ends."""
        far = np.full_like(eta[..., :1, :], _FAR)
        return np.concatenate([-far, (eta[..., 1:, :] - eta[..., :1, :]).clip(-_FAR / 2, _FAR / 2), far], axis=-2)

    def _log_chance(self, upper: Array, lower: Array) -> Array:
        """From the nearer tail, which keeps the digits."""
        below, above, is_low = LINKS[self.link].log_mean.value, LINKS[self.link].log_complement.value, upper + lower < 0
        large, small = np.where(is_low, below(upper), above(lower)), np.where(is_low, below(lower), above(upper))
        return np.where(large == -np.inf, large, large + np.log(-np.expm1(small - large)))

    @quietly
    def log_means(self, eta: Array) -> Array:
        ends = self._ends(eta)
        return self._log_chance(ends[..., 1:, :], ends[..., :-1, :])

    def _own_ends(self, y: Array, eta: Array) -> tuple[Array, Array, Array]:
        level, rows, ends = y.argmax(axis=1), np.arange(len(y)), self._ends(eta)
        return level, ends[..., level + 1, rows], ends[..., level, rows]

    @quietly
    def total_loss(self, y: Array, weights: Array, eta: Array) -> Array:
        return -np.where(weights > 0, self._log_chance(*self._own_ends(y, eta)[1:]), 0) @ weights

    @quietly
    def _pulls(self, y: Array, eta: Array) -> _Pulls:
        (level, a, b), density = self._own_ends(y, eta), _DENSITIES[self.link]
        log_chance = self._log_chance(a, b)
        upper, lower = (np.nan_to_num(np.exp(density.log(end) - log_chance), posinf=0) for end in (a, b))
        on_upper, on_lower = upper * (upper - density.log_slope(a)), lower * (lower + density.log_slope(b))
        return _Pulls(level, upper, lower, on_upper, on_lower, -upper * lower)

    def derivatives(self, y: Array, eta: Array) -> Array:
        pulls = self._pulls(y, eta)
        return pulls.spread(len(eta), pulls.upper - pulls.lower, -pulls.upper, pulls.lower)

    def curvature(self, y: Array, weights: Array, eta: Array) -> Curvature:
        """The observed one, which is never negative under these links."""
        return _ThresholdCurvature(self._pulls(y, eta), weights, len(eta))

    def curvature_response(self, y: Array, weights: Array, eta: Array, Z: Array, outputs: Array) -> Array:
        """Only the slopes are penalized, so only their curvature matters."""
        out, before, squares = np.empty((len(outputs),) * 2), self.curvature(y, weights, eta).diagonal[0], Z.T**2
        for output in np.unique(outputs):
            nudged = self.curvature(y, weights, eta + 1e-7 * (np.arange(len(eta)) == output)[:, None]).diagonal[0]
            out[:, outputs == output] = squares * (nudged - before) / 1e-7 @ Z[:, outputs == output]
        return out

    def compiled(self, y: Array, weights: Array) -> Any:
        if self.link != "logit":
            return super().compiled(y, weights)
        return CumulativeLogit(y.argmax(axis=1), weights / weights.sum(), y.shape[1])

    @quietly
    def score_lost(self, y: Array, weights: Array, eta: Array, move: Array) -> Array:
        """A row pulls on each of its two thresholds."""
        pulls, (_, a, b) = self._pulls(y, eta), self._own_ends(y, move)
        a, b = a * (np.abs(a) < _FAR), b * (np.abs(b) < _FAR)
        lost = (
            (pulls.on_upper * a + pulls.across * b) / pulls.upper,
            -(pulls.on_lower * b + pulls.across * a) / pulls.lower,
        )
        return np.array(lost)[:, weights > 0]

    def null_intercepts(self, y: Array, weights: Array) -> Array:
        totals = np.maximum(weights @ y, _TRACE * weights.sum()).cumsum()
        return np.append(0, LINKS[self.link].of(totals[:-1] / totals[-1]))

    # Reading a fit

    def mean(self, eta: Array) -> Array:
        return np.exp(self.log_means(eta))

    @quietly
    def mean_jacobian(self, eta: Array) -> Array:
        densities, levels = np.exp(_DENSITIES[self.link].log(self._ends(eta))), np.arange(len(eta))
        out = np.zeros((len(eta), len(eta) + 1, eta.shape[1]))
        out[levels, levels + 1], out[levels, levels] = densities[1:], -densities[:-1]
        out[:, 0] = densities[:-1] - densities[1:]
        return out[:, :-1]

    def classify(self, eta: Array) -> Array:
        return self.log_means(eta).argmax(axis=-2)

    def draw(self, eta: Array, precision: Array, rng: np.random.Generator) -> Array:
        """A threshold needs a row on each side."""
        for _ in range(_MOST_DRAWS):
            if (y := super().draw(eta, precision, rng)).any(axis=0).all():
                return y
        raise ValueError("Some levels are so rare that GDF's draws lack them. Merge levels, or choose λ by 'cv'.")
